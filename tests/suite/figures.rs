//! Figures as PDF, read back by an independent parser.

use crate::common::Folder;

#[test]
fn a_pdf_embeds_its_font_and_keeps_a_users_text() {
    let (folder, name) = (Folder::new(), "a)Tj(\\σ温度");
    folder.write("y.csv", format!("{name}\n1.5\n2\n7\n8\n"));
    folder.run(&format!("denoise y.csv --column {name} --prior tv --lambda 1 --plot y.pdf"));
    let document = lopdf::Document::load_mem(&folder.bytes("y.pdf")).unwrap();
    let text = document.extract_text(&[1]).unwrap();
    assert!([name, "fit", "sample"].iter().all(|words| text.contains(words)), "{text}");

    let descriptor = document.objects.values().find_map(|object| object.as_dict().ok()?.get(b"FontFile2").ok());
    let program =
        document.dereference(descriptor.unwrap()).unwrap().1.as_stream().unwrap().decompressed_content().unwrap();
    assert!((10..60).contains(&ttf_parser::Face::parse(&program, 0).unwrap().number_of_glyphs()));
}

#[test]
fn a_pdf_holds_a_heatmap_and_its_colour_bar() {
    let folder = Folder::new();
    folder.run("export images --out filters.pdf");
    let document = lopdf::Document::load_mem(&folder.bytes("filters.pdf")).unwrap();
    assert_eq!(document.get_page_images(document.page_iter().next().unwrap()).unwrap().len(), 2);
}
