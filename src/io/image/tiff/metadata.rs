//! Which of a page's tags stay true of its result. Only those on a list are copied, and the rest are named.

use super::tags::{self, Tags};
use super::xml::{Ome, gdal_without_statistics, starts_as_ome};

/// The form of the pixels (TIFF 6.0): size, samples, colours, orientation, resolution and position.
const OF_FORM: [u16; 28] = [
    254, 255, 256, 257, 258, 262, 274, 277, 282, 283, 284, 286, 287, 290, 291, 296, 297, 301, 318, 319, 320, 332, 333,
    334, 336, 338, 339, 532,
];
/// Words on where the image is from: its name, maker, software, date, author and copyright, XMP and IPTC.
pub(super) const OF_PROVENANCE: [u16; 11] = [269, 271, 272, 285, 305, 306, 315, 316, 700, 33432, 33723];
/// GeoTIFF's coordinates, GDAL's metadata and no-data value, and rational polynomial coefficients.
const OF_MAPS: [u16; 10] = [33550, 33920, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50844];
/// The colour profile; ImageJ's metadata; and the settings of Zeiss's and FEI's electron microscopes, which are text.
const OF_CALIBRATION: [u16; 6] = [34675, 50838, 50839, 34118, 34680, 34682];

/// How the pixels were stored, which the writer says anew.
const OF_STORAGE: [u16; 22] = [
    259, 263, 266, 273, 278, 279, 288, 289, 292, 293, 317, 322, 323, 324, 325, 347, 529, 530, 531, 32997, 32998, 50674,
];

/// What some tags that are not copied hold. They describe the old pixels, or point to places in the old file.
const NAMES: [(&[u16], &str); 11] = [
    (&[280, 281, 340, 341], "statistics"),
    (&[330], "sub-images"),
    (&[513, 514], "thumbnail"),
    (&[33628, 33629, 33630, 33631], "MetaMorph data"),
    (&[34377], "Photoshop resources"),
    (&[34412], "LSM data, with the axes and the pixel size"),
    (&[34665, 40965], "EXIF data"),
    (&[34853], "GPS data"),
    (&[37706], "TVIPS data"),
    (&[37724], "Photoshop layers"),
    (&[51123], "Micro-Manager data"),
];

/// Takes out the tags that are not known to stay true, and says what they held.
pub(super) fn keep_true_tags(tags: &mut Tags) -> Vec<String> {
    let mut lost = Vec::new();
    tags.fields.retain(|tag, _| {
        let is_kept = [&OF_FORM[..], &OF_PROVENANCE, &OF_MAPS, &OF_CALIBRATION].iter().any(|list| list.contains(tag));
        if !is_kept && !OF_STORAGE.contains(tag) {
            let name = NAMES.iter().find(|(tags, _)| tags.contains(tag));
            lost.push(name.map_or_else(|| format!("tag {tag}"), |(_, name)| name.to_string()));
        }
        is_kept
    });
    if let Some(given) = tags.fields.get(&tags::GDAL_METADATA).map(tags::Field::text) {
        match gdal_without_statistics(&given) {
            Some(kept) if kept == given => {}
            Some(kept) => {
                tags.fields.insert(tags::GDAL_METADATA, tags::Field::of_text(&kept));
                lost.push("statistics".into());
            }
            None => {
                tags.fields.remove(&tags::GDAL_METADATA);
                lost.push("GDAL metadata, which are not well-formed XML".into());
            }
        }
    }
    lost
}

/// Makes any OME description name the file that it is written to. Says what is lost if that cannot be done.
pub(super) fn describe_own_file(tags: &mut Tags, name: Option<&str>) -> Option<String> {
    let count = tags.descriptions.len();
    tags.descriptions.retain_mut(|field| {
        let given = field.text();
        match Ome::parse(&given).map(|ome| ome.for_file(name)) {
            None if starts_as_ome(&given) => return false,
            Some(None) => return false,
            Some(Some(renamed)) if renamed != given => *field = tags::Field::of_text(&renamed),
            _ => {}
        }
        true
    });
    (tags.descriptions.len() < count)
        .then(|| "OME description, which takes pixels from other files or is not well-formed XML".into())
}
