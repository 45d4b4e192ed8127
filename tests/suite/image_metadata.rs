//! An image's metadata stay true of its result, or are named as lost. `scripts/check_tiffs.py` has tifffile and GDAL
//! judge the same.

use image::ImageDecoder;
use image::codecs::png::PngDecoder;

use crate::common::Folder;
use crate::images::{grey, pair};
use crate::tiff_images::with_chunk;

const SIDE: usize = 8;
const ASCII: u16 = 2;
const SHORT: u16 = 3;
const LONG: u16 = 4;

/// A tag, its type, and its bytes.
type Field = (u16, u16, Vec<u8>);

fn text(tag: u16, text: &str) -> Field {
    (tag, ASCII, [text.as_bytes(), b"\0"].concat())
}

fn shorts(tag: u16, values: &[u16]) -> Field {
    (tag, SHORT, values.iter().flat_map(|value| value.to_le_bytes()).collect())
}

/// A little-endian TIFF with one strip for each directory, of 8 × 8 grey bytes unless its fields say otherwise.
fn tiff(directories: &[(&[u8], &[Field])]) -> Vec<u8> {
    let (mut file, mut link) = (b"II*\0\0\0\0\0".to_vec(), 4);
    for &(pixels, own) in directories {
        let long = |tag: u16, value: usize| (tag, LONG, (value as u32).to_le_bytes().to_vec());
        let usual = [
            long(256, SIDE),
            long(257, SIDE),
            shorts(258, &[8]),
            shorts(262, &[1]),
            long(273, file.len()),
            long(279, pixels.len()),
        ];
        let mut fields = Vec::from_iter(usual.into_iter().filter(|field| own.iter().all(|given| given.0 != field.0)));
        fields.extend_from_slice(own);
        fields.sort_by_key(|field| field.0);
        file.extend(pixels);
        let mut entries = (fields.len() as u16).to_le_bytes().to_vec();
        for (tag, kind, mut bytes) in fields {
            let count = bytes.len() / [1, 2, 4][usize::from(kind - ASCII)];
            if bytes.len() > 4 {
                let offset = (file.len() as u32).to_le_bytes().to_vec();
                file.extend(std::mem::replace(&mut bytes, offset));
            }
            bytes.resize(4, 0);
            entries
                .extend([&tag.to_le_bytes()[..], &kind.to_le_bytes(), &(count as u32).to_le_bytes(), &bytes].concat());
        }
        let start = file.len() as u32;
        file[link..link + 4].copy_from_slice(&start.to_le_bytes());
        file.extend(entries);
        link = file.len();
        file.extend([0; 4]);
    }
    file
}

fn ramp() -> Vec<u8> {
    (0..SIDE * SIDE).map(|at| at as u8).collect()
}

/// The result of a TIFF, in which the pixels start at byte 8, and what was said.
fn denoised(input: &[u8], flags: &str) -> (Vec<u8>, String) {
    let folder = Folder::new();
    let messages =
        folder.write("raw.tif", input).messages(&format!("denoise raw.tif --prior tv {flags} --out clean.tif"));
    (folder.bytes("clean.tif"), messages)
}

fn holds(file: &[u8], text: &str) -> bool {
    file.windows(text.len()).any(|window| window == text.as_bytes())
}

fn ome(prefix: &str, inside: &str) -> String {
    let pixels = format!(r#"<{prefix}Pixels SizeZ = '1' SizeC="2" SizeT="1">{inside}</{prefix}Pixels>"#);
    format!(
        r#"<?xml version="1.0"?><{prefix}OME UUID="urn:uuid:1"><{prefix}Image>{pixels}</{prefix}Image></{prefix}OME>"#
    )
}

#[test]
fn an_ome_tiff_names_itself_and_never_a_noisy_file() {
    let of = |description: &str| denoised(&tiff(&[(&ramp(), &[text(270, description)])]), "--lambda 1");
    for prefix in ["", "ome:"] {
        let reference = |name: &str| format!(r#"<{prefix}UUID FileName="{name}">urn:uuid:1</{prefix}UUID>"#);
        let (result, messages) = of(&ome(prefix, &reference("raw.tif")));
        assert!(holds(&result, &ome(prefix, &reference("clean.tif"))) && !messages.contains("warning"));
    }
    let of_two_files = r#"<UUID FileName="raw.tif">urn:uuid:1</UUID><UUID FileName="next.tif">urn:uuid:2</UUID>"#;
    for inside in [of_two_files, r#"<UUID FileName="next.tif" Name="a & b">"#] {
        let (result, messages) = of(&ome("", inside));
        assert!(!holds(&result, "next.tif") && messages.contains("OME description"), "{messages}");
    }
    // A thumbnail is one of the images that the description counts.
    let thumbnail = [shorts(254, &[1]), shorts(256, &[4]), shorts(257, &[4])];
    let (result, _) = denoised(&tiff(&[(&ramp(), &[text(270, &ome("", ""))]), (&[9; 16], &thumbnail)]), "--lambda 1");
    assert_eq!(result[8 + 64..][..16], [9; 16]);
}

#[test]
fn the_channels_of_an_ome_tiff_are_no_volume_with_or_without_a_prefix() {
    for prefix in ["", "ome:"] {
        let file = tiff(&[(&ramp(), &[text(270, &ome(prefix, ""))]), (&ramp(), &[])]);
        Folder::new().write("a.tif", file).fail("denoise a.tif --prior tv --volume --out b.tif", 1, &["no volume"]);
    }
}

#[test]
fn both_descriptions_are_kept() {
    let descriptions = [ome("", ""), "ImageJ=1.51\n".into()];
    let (result, _) = denoised(&tiff(&[(&ramp(), &descriptions.clone().map(|own| text(270, &own)))]), "--lambda 1");
    assert!(descriptions.iter().all(|description| holds(&result, description)));
}

#[test]
fn a_rare_encoding_is_read_as_libtiff_reads_it_or_refused() {
    let (result, _) = denoised(&tiff(&[(&ramp(), &[shorts(317, &[2])])]), "--lambda 0");
    assert_eq!(result[8..][..64], ramp());
    let two_bands = [shorts(258, &[8, 8]), shorts(259, &[7]), shorts(277, &[2]), shorts(338, &[0])];
    let folder = Folder::new();
    folder.write("a.tif", tiff(&[(&ramp(), &two_bands)])).fail("denoise a.tif --out b.tif", 1, &["2 bands in JPEG"]);
}

#[test]
fn pixels_without_data_are_gaps_in_every_encoding() {
    // Every pixel but the first two has one value, so a result that they reached would differ from it.
    let floats =
        |first: f32| Vec::from_iter([&[first; 2][..], &[50.0; 62]].concat().into_iter().flat_map(f32::to_le_bytes));
    let mut colours = vec![0; 768];
    (colours[1], colours[256 + 2], colours[512 + 255]) = (60_000, 60_000, 60_000);
    let cases = [
        (floats(f32::MIN), floats(50.0), vec![shorts(258, &[32]), shorts(339, &[3]), text(42113, "-3.402823e+38")]),
        ([&[0xff][..], &[0x33; 31]].concat(), vec![0x33; 32], vec![shorts(258, &[4]), text(42113, "15")]),
        (
            [&[255; 2][..], &[1; 62]].concat(),
            vec![1; 64],
            vec![shorts(262, &[3]), shorts(320, &colours), text(42113, "255")],
        ),
    ];
    for (pixels, filled, fields) in cases {
        let file = tiff(&[(&pixels, &fields)]);
        assert_eq!(denoised(&file, "--lambda 1000").0[8..][..pixels.len()], pixels);
        assert_eq!(denoised(&file, "--lambda 1000 --fill").0[8..][..pixels.len()], filled);
    }
}

#[test]
fn a_mask_gives_gaps_and_overviews_are_dropped() {
    let (pixels, mask) = ([&[200; 2][..], &[50; 62]].concat(), [&[0x3f][..], &[0xff; 7]].concat());
    let overview = [shorts(254, &[1]), shorts(256, &[4]), shorts(257, &[4])];
    let file = tiff(&[
        (&pixels, &[]),
        (&mask, &[shorts(254, &[4]), shorts(258, &[1]), shorts(262, &[4])]),
        (&[9; 16], &overview),
    ]);
    let (result, messages) = denoised(&file, "--lambda 1000");
    assert!(result[8..].starts_with(&[pixels, mask].concat()) && !holds(&result, &"\t".repeat(16)));
    assert!(messages.contains("2 gaps") && messages.contains("does not get the input's overviews"), "{messages}");
    assert!(denoised(&file, "--lambda 1000 --fill").0[8..].starts_with(&[&[50; 64][..], &[0xff; 8]].concat()));
    Folder::new().write("a.tif", file).run("denoise a.tif --prior tv --lambda 1 --out a.npy");
}

#[test]
fn stale_and_unknown_tags_are_dropped_and_named_in_one_line() {
    let gdal = |items: &str| format!(r#"<GDALMetadata>{items}<Item name="UNIT" sample="0">m</Item></GDALMetadata>"#);
    let fields = [
        text(315, "the author"),
        text(42112, &gdal("<Item sample='0' name='STATISTICS_MAXIMUM'>900</Item>")),
        text(37706, "stale TVIPS"),
        text(37724, "stale layers"),
        text(51123, "stale summary"),
        text(65123, "stale secret"),
    ];
    let (result, messages) = denoised(&tiff(&[(&ramp(), &fields)]), "--lambda 1");
    assert!(holds(&result, "the author") && holds(&result, &gdal("")) && !holds(&result, "stale"));
    let named = "input's Micro-Manager data; Photoshop layers; TVIPS data; statistics; tag 65123\n";
    assert!(messages.contains(named), "{messages}");
}

#[test]
fn what_a_png_or_a_jpeg_loses_is_named() {
    let (folder, levels) = (Folder::new(), grey(&pair(16, 16).1));
    let said = |name: &str| folder.messages(&format!("denoise {name} --prior tv --lambda 0 --out out.png"));
    ["a.png", "a.jpg"].iter().for_each(|name| levels.save(folder.path(name)).unwrap());
    assert!(!said("a.png").contains("warning") && !said("a.jpg").contains("warning"));

    let chunks: [(&[u8; 4], &[u8]); 3] = [(b"sBIT", &[6]), (b"prVt", b"mine"), (b"tRNS", &[0, 0])];
    folder.write("b.png", chunks.iter().fold(folder.bytes("a.png"), |png, (name, data)| with_chunk(&png, name, data)));
    assert!(["sBIT", "prVt", "tRNS"].iter().all(|name| said("b.png").contains(name)));

    let segment = |marker: u8, data: &[u8]| [&[0xff, marker], &(data.len() as u16 + 2).to_be_bytes(), data].concat();
    let for_inks = [&b"ICC_PROFILE\0\x01\x01"[..], &[0; 12], b"prtrCMYK", &[0; 108]].concat();
    let segments =
        [segment(0xfe, b"scale"), segment(0xe1, b"http://ns.adobe.com/xap/1.0/\0<x/>"), segment(0xe2, &for_inks)];
    let jpeg = folder.bytes("a.jpg");
    folder.write("b.jpg", [&jpeg[..2], &segments.concat(), &jpeg[2..]].concat());
    assert!(["comment", "XMP", "colour profile"].iter().all(|name| said("b.jpg").contains(name)));
    assert_eq!(PngDecoder::new(std::io::Cursor::new(folder.bytes("out.png"))).unwrap().icc_profile().unwrap(), None);
}

#[test]
fn gdals_files_beside_a_tiff_are_named() {
    let (folder, line) = (Folder::new(), "denoise a.tif --prior tv --lambda 1 --out");
    folder.write("a.tif", tiff(&[(&ramp(), &[])])).write("a.tfw", "30").write("a.tif.ovr", "small");
    assert!(folder.messages(&format!("{line} b.tif")).contains("input's sidecar a.tfw; sidecar a.tif.ovr"));
    let over_itself = folder.messages(&format!("{line} a.tif"));
    assert!(over_itself.contains("a.tif.ovr is of the old pixels") && !over_itself.contains("tfw"), "{over_itself}");
    folder.write("a.tif.msk", "mask").fail(&format!("{line} b.tif"), 1, &["a.tif.msk", "gdal_translate"]);
}
