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

/// The width of a PDF's page in inches, and the size of each of its texts in points.
pub fn width_and_font_sizes(pdf: &[u8]) -> (f64, Vec<f32>) {
    let document = lopdf::Document::load_mem(pdf).unwrap();
    let page = document.page_iter().next().unwrap();
    let points =
        document.get_dictionary(page).unwrap().get(b"MediaBox").unwrap().as_array().unwrap()[2].as_float().unwrap();
    let operations = document.get_and_decode_page_content(page).unwrap().operations;
    let fonts = operations.iter().filter(|operation| operation.operator == "Tf");
    ((f64::from(points) / 0.72).round() / 100.0, fonts.map(|font| font.operands[1].as_float().unwrap()).collect())
}

#[test]
fn a_figure_has_the_width_that_is_asked_for_in_every_format_and_its_text_keeps_its_size() {
    let folder = Folder::new();
    for format in ["pdf", "svg", "png"] {
        folder.run(&format!("export grey --width 2.5 --out f.{format}"));
    }
    let (width, sizes) = width_and_font_sizes(&folder.bytes("f.pdf"));
    assert!(width == 2.5 && sizes.len() > 20 && sizes.iter().all(|size| (7.0..8.0).contains(size)));
    assert!(folder.text("f.svg").contains("width=\"180.00pt\""));
    let png = png::Decoder::new(std::io::Cursor::new(folder.bytes("f.png"))).read_info().unwrap();
    assert_eq!((png.info().width, png.info().pixel_dims.unwrap().xppu), (750, 11_811));
}
