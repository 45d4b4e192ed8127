//! The XML that TIFFs hold: OME's description of a microscope's image, and GDAL's metadata.

use super::tags::{self, Tags};
use crate::error::{Result, ensure};
use quick_xml::escape::escape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use std::ops::Range;

struct Element {
    /// With any prefix of a namespace.
    qualified_name: String,
    attributes: Vec<(String, String)>,
    /// The places in the document of all of it, and of what stands between its tags.
    whole: Range<usize>,
    inside: Range<usize>,
}

impl Element {
    fn opened_by(tag: &BytesStart<'_>, whole: Range<usize>) -> Option<Self> {
        let attributes = tag.attributes().map(|attribute| {
            let attribute = attribute.ok()?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
            Some((attribute.key.local_name().into_inner().to_string(), value.into_owned()))
        });
        let (qualified_name, inside) = (tag.name().into_inner().to_string(), whole.end..whole.end);
        Some(Self { qualified_name, attributes: attributes.collect::<Option<_>>()?, whole, inside })
    }

    fn is(&self, local_name: &str) -> bool {
        self.qualified_name.rsplit(':').next() == Some(local_name)
    }

    fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }
}

/// All elements in the order in which they open, if the text is well-formed XML with this root.
fn parse(xml: &str, root: &str) -> Option<Vec<Element>> {
    let (mut reader, mut elements, mut open) = (Reader::from_str(xml), Vec::new(), Vec::new());
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().ok()?;
        let end = reader.buffer_position() as usize;
        match event {
            Event::Start(tag) => {
                open.push(elements.len());
                elements.push(Element::opened_by(&tag, start..end)?);
            }
            Event::Empty(tag) => elements.push(Element::opened_by(&tag, start..end)?),
            Event::End(_) => {
                let element = &mut elements[open.pop()?];
                (element.inside.end, element.whole.end) = (start, end);
            }
            Event::Eof => return (open.is_empty() && elements.first()?.is(root)).then_some(elements),
            _ => {}
        }
    }
}

/// Whether a text starts as OME-XML does, well-formed or not.
pub(super) fn starts_as_ome(description: &str) -> bool {
    let mut reader = Reader::from_str(description);
    loop {
        match reader.read_event() {
            Ok(Event::Start(tag) | Event::Empty(tag)) => return tag.local_name().into_inner() == "OME",
            Ok(Event::Eof) | Err(_) => return false,
            Ok(_) => {}
        }
    }
}

/// The document with some elements replaced. They come in order, and one inside another goes with that.
fn with_replaced<'a>(xml: &str, replacements: impl Iterator<Item = (&'a Element, String)>) -> String {
    let (mut result, mut copied) = (String::new(), 0);
    for (element, replacement) in replacements {
        if element.whole.start >= copied {
            result.extend([&xml[copied..element.whole.start], &replacement]);
            copied = element.whole.end;
        }
    }
    result + &xml[copied..]
}

/// A description in OME-XML (the OME-TIFF specification).
pub(super) struct Ome<'a> {
    xml: &'a str,
    elements: Vec<Element>,
}

impl<'a> Ome<'a> {
    pub fn parse(description: &'a str) -> Option<Self> {
        // The parser does not count a byte-order mark among its places.
        let xml = description.trim_start_matches('\u{feff}');
        Some(Self { xml, elements: parse(xml, "OME")? })
    }

    /// The length of the first image along `Z`, `C` or `T`.
    pub fn size(&self, axis: char) -> Option<usize> {
        let pixels = self.elements.iter().find(|element| element.is("Pixels"))?;
        pixels.attribute(&format!("Size{axis}"))?.trim().parse().ok()
    }

    fn references(&self) -> Vec<&Element> {
        self.elements.iter().filter(|element| element.is("UUID")).collect()
    }

    fn uuid_in(&self, reference: &Element) -> &str {
        self.xml[reference.inside.clone()].trim()
    }

    /// Whether its planes lie in more than one file.
    pub fn spans_files(&self) -> bool {
        let files =
            Vec::from_iter(self.references().into_iter().map(|file| (self.uuid_in(file), file.attribute("FileName"))));
        files.iter().any(|file| *file != files[0])
    }

    /// The description for a copy of this file under another name, or with none. A reader takes the pixels from the
    /// files that it names. So it is `None` if it names other files too, unless the copy keeps its name among them.
    pub fn for_file(&self, name: Option<&str>) -> Option<String> {
        if self.elements.iter().any(|element| element.is("BinaryOnly")) {
            return None;
        }
        let (references, uuid) = (self.references(), |reference: &Element| self.uuid_in(reference));
        let is_own = |reference: &Element| self.elements[0].attribute("UUID") == Some(uuid(reference));
        if self.spans_files() {
            let keeps_name =
                references.iter().any(|reference| is_own(reference) && reference.attribute("FileName") == name);
            return keeps_name.then(|| self.xml.into());
        }
        let attribute = name.map_or(String::new(), |name| format!(" FileName=\"{}\"", escape(name)));
        let renamed =
            |reference: &Element| format!("<{0}{attribute}>{1}</{0}>", reference.qualified_name, uuid(reference));
        Some(with_replaced(self.xml, references.into_iter().map(|reference| (reference, renamed(reference)))))
    }
}

/// GDAL's metadata without the statistics of the old pixels. `None` if they cannot be parsed.
pub(super) fn gdal_without_statistics(xml: &str) -> Option<String> {
    let elements = parse(xml, "GDALMetadata")?;
    let is_statistic = |item: &&Element| {
        item.is("Item") && item.attribute("name").is_some_and(|name| name.to_uppercase().starts_with("STATISTICS_"))
    };
    Some(with_replaced(xml, elements.iter().filter(is_statistic).map(|item| (item, String::new()))))
}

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

/// ImageJ's description has one `key=value` a line.
fn image_j(description: &str, key: &str) -> Option<usize> {
    let mut lines = description.strip_prefix("ImageJ=")?.lines();
    lines.find_map(|line| line.strip_prefix(key)?.strip_prefix('=')?.trim().parse().ok())
}

/// tifffile's description is JSON.
fn shaped(description: &str) -> Option<(Vec<usize>, serde_json::Value)> {
    let json: serde_json::Value = serde_json::from_str(description).ok()?;
    Some((serde_json::from_value(json.get("shape")?.clone()).ok()?, json))
}

/// The pages of this many samples that lie one after another behind a file's only directory.
pub(super) fn frames(descriptions: &[String], samples: usize) -> usize {
    let in_description = |description: &String| {
        let truncated = || shaped(description).filter(|(_, json)| json["truncated"] == true);
        let in_shape = || truncated().map(|(shape, _)| shape.into_iter().fold(1, usize::saturating_mul) / samples);
        image_j(description, "images").or_else(in_shape)
    };
    descriptions.iter().find_map(in_description).unwrap_or(1).max(1)
}

/// Whether a description lays the pages along one axis of depth or time, or says nothing of them.
fn has_one_axis(description: &str, pages: usize, samples: usize) -> bool {
    if let Some((shape, json)) = shaped(description) {
        let is_channel =
            json["axes"].as_str().is_some_and(|axes| axes.chars().zip(&shape).any(|axis| axis == ('C', &pages)));
        let size = shape.iter().fold(1, |product, &side| side.saturating_mul(product));
        return !is_channel && size == pages * samples && shape.contains(&pages);
    }
    !starts_as_ome(description)
        || Ome::parse(description).is_some_and(|ome| [ome.size('Z'), ome.size('T')].contains(&Some(pages)))
}

/// The pages of each volume: the slices of one channel at one time, or without slices its times.
pub(crate) fn volumes(descriptions: &[String], pages: usize, samples: usize) -> Result<Vec<Vec<usize>>> {
    let [channels, slices] =
        ["channels", "slices"].map(|key| descriptions.iter().find_map(|description| image_j(description, key)));
    let is_hyperstack = channels.or(slices).is_some();
    let has_volumes = is_hyperstack || descriptions.iter().all(|description| has_one_axis(description, pages, samples));
    let [channels, slices] = [channels, slices].map(|count| count.unwrap_or(1).clamp(1, pages));
    let depth = if slices > 1 { slices } else { pages / channels };
    ensure!(
        (has_volumes || pages == 1) && pages.is_multiple_of(channels * depth),
        "has pages along other axes than one of depth or time, so they make no volume; save it as an ImageJ hyperstack, or each volume as a file"
    );
    let firsts = (0..pages).filter(|page| page / channels % depth == 0);
    Ok(firsts.map(|first| (first..).step_by(channels).take(depth).collect()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channels_and_times_never_share_a_volume() {
        let volumes = |description: &str, pages, samples| volumes(&[description.into()], pages, samples);
        let hyperstack = "ImageJ=1.11a\nimages=8\nchannels=2\nslices=2\nframes=2\n";
        assert_eq!(volumes(hyperstack, 8, 9).unwrap(), [[0, 2], [1, 3], [4, 6], [5, 7]]);
        assert_eq!(volumes("", 3, 9).unwrap(), [[0, 1, 2]]);
        assert_eq!(volumes(r#"{"shape": [2, 3, 3]}"#, 2, 9).unwrap(), [[0, 1]]);
        for mixed in [
            r#"{"shape": [2, 2, 3, 3]}"#,
            r#"{"shape": [4, 3, 3], "axes": "CYX"}"#,
            r#"<OME><Pixels SizeZ="2" SizeC="2"/></OME>"#,
        ] {
            assert!(volumes(mixed, 4, 9).is_err());
        }
    }
}
