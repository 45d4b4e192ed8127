//! The text that other programs embed in a TIFF's tags.
//!
//! ImageJ, tifffile and OME each describe the axes of a stack in the tag ImageDescription, which decides how the pages
//! form volumes. OME-XML also names the files that hold the pixels, and GDAL's XML holds statistics of the pixels, so
//! both are edited before they are copied to a result. An edit leaves the rest of the text byte for byte.

use std::ops::Range;

use quick_xml::escape::escape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::tags::{Field, GDAL_METADATA, Tags};
use crate::error::{Result, ensure};

struct Element {
    /// The name with any namespace prefix.
    qualified_name: String,
    attributes: Vec<(String, String)>,
    /// The byte range of the element in the document, including its tags.
    whole: Range<usize>,
    /// The byte range between the start tag and the end tag.
    inside: Range<usize>,
}

impl Element {
    fn from_start_tag(tag: &BytesStart<'_>, whole: Range<usize>) -> Option<Self> {
        let attributes = tag.attributes().map(|attribute| {
            let attribute = attribute.ok()?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
            Some((attribute.key.local_name().into_inner().to_string(), value.into_owned()))
        });
        let qualified_name = tag.name().into_inner().to_string();
        let inside = whole.end..whole.end;
        Some(Self { qualified_name, attributes: attributes.collect::<Option<_>>()?, whole, inside })
    }

    fn is(&self, local_name: &str) -> bool {
        self.qualified_name.rsplit(':').next() == Some(local_name)
    }

    fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }
}

/// Returns all elements in the order in which they open, if the text is well-formed XML with this root.
fn parse(xml: &str, root: &str) -> Option<Vec<Element>> {
    let mut reader = Reader::from_str(xml);
    let mut elements = Vec::new();
    let mut open = Vec::new();
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().ok()?;
        let end = reader.buffer_position() as usize;
        match event {
            Event::Start(tag) => {
                open.push(elements.len());
                elements.push(Element::from_start_tag(&tag, start..end)?);
            }
            Event::Empty(tag) => elements.push(Element::from_start_tag(&tag, start..end)?),
            Event::End(_) => {
                let element = &mut elements[open.pop()?];
                (element.inside.end, element.whole.end) = (start, end);
            }
            Event::Eof => return (open.is_empty() && elements.first()?.is(root)).then_some(elements),
            _ => {}
        }
    }
}

/// Returns whether a text starts as OME-XML does, even if it is not well-formed.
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

/// Replaces elements, which must be given in document order. An element inside a replaced one is skipped.
fn with_replaced(xml: &str, elements: Vec<&Element>, replacement: impl Fn(&Element) -> String) -> String {
    let mut result = String::new();
    let mut copied = 0;
    for element in elements {
        if element.whole.start >= copied {
            result.extend([&xml[copied..element.whole.start], &replacement(element)]);
            copied = element.whole.end;
        }
    }
    result + &xml[copied..]
}

/// A description in the Open Microscopy Environment's XML, as the OME-TIFF specification defines it.
pub(super) struct Ome<'a> {
    xml: &'a str,
    elements: Vec<Element>,
}

impl<'a> Ome<'a> {
    pub fn parse(description: &'a str) -> Option<Self> {
        // The parser does not count a byte-order mark in its positions.
        let xml = description.trim_start_matches('\u{feff}');
        Some(Self { xml, elements: parse(xml, "OME")? })
    }

    /// Returns the length of the first image along the axis `Z`, `C` or `T`.
    fn size(&self, axis: char) -> Option<usize> {
        let pixels = self.elements.iter().find(|element| element.is("Pixels"))?;
        pixels.attribute(&format!("Size{axis}"))?.trim().parse().ok()
    }

    /// Returns the `UUID` elements, each of which names the file that holds some planes.
    fn references(&self) -> Vec<&Element> {
        self.elements.iter().filter(|element| element.is("UUID")).collect()
    }

    fn uuid_in(&self, reference: &Element) -> &str {
        self.xml[reference.inside.clone()].trim()
    }

    /// Returns whether the planes lie in more than one file.
    pub fn spans_files(&self) -> bool {
        let files =
            Vec::from_iter(self.references().into_iter().map(|file| (self.uuid_in(file), file.attribute("FileName"))));
        files.iter().any(|file| *file != files[0])
    }

    /// Returns the description for a result with this file name, or for a stream.
    ///
    /// A reader takes the pixels from the files that the description names, and must not be led to the input. So a
    /// description that spans several files is kept only if the result keeps the input's name, and is otherwise `None`.
    fn for_output(&self, name: Option<&str>) -> Option<String> {
        if self.elements.iter().any(|element| element.is("BinaryOnly")) {
            return None;
        }
        let references = self.references();
        let is_own = |reference: &Element| self.elements[0].attribute("UUID") == Some(self.uuid_in(reference));
        if self.spans_files() {
            let keeps_name = references.iter().any(|file| is_own(file) && file.attribute("FileName") == name);
            return keeps_name.then(|| self.xml.into());
        }
        let attribute = name.map_or(String::new(), |name| format!(" FileName=\"{}\"", escape(name)));
        let renamed = |file: &Element| format!("<{0}{attribute}>{1}</{0}>", file.qualified_name, self.uuid_in(file));
        Some(with_replaced(self.xml, references, renamed))
    }
}

/// Makes any OME description name the output, or removes it if it cannot. Returns a description of any loss.
pub(super) fn update_ome_file_name(tags: &mut Tags, name: Option<&str>) -> Option<String> {
    let count = tags.descriptions.len();
    tags.descriptions.retain_mut(|field| {
        let original = field.text();
        let Some(ome) = Ome::parse(&original) else { return !starts_as_ome(&original) };
        let Some(updated) = ome.for_output(name) else { return false };
        if updated != original {
            *field = Field::from_text(&updated);
        }
        true
    });
    (tags.descriptions.len() < count)
        .then(|| "OME description, which takes pixels from other files or is not well-formed XML".into())
}

/// Removes the statistics of the old pixels from GDAL's metadata. Returns a description of any loss.
pub(super) fn remove_gdal_statistics(tags: &mut Tags) -> Option<String> {
    let xml = tags.field(GDAL_METADATA)?.text();
    let Some(elements) = parse(&xml, "GDALMetadata") else {
        tags.fields.remove(&GDAL_METADATA.to_u16());
        return Some("GDAL metadata, which are not well-formed XML".into());
    };
    let is_statistic = |item: &&Element| {
        item.is("Item") && item.attribute("name").is_some_and(|name| name.to_uppercase().starts_with("STATISTICS_"))
    };
    let kept = with_replaced(&xml, elements.iter().filter(is_statistic).collect(), |_| String::new());
    if kept == xml {
        return None;
    }
    tags.fields.insert(GDAL_METADATA.to_u16(), Field::from_text(&kept));
    Some("statistics".into())
}

/// Looks up a count in ImageJ's description, which has one `key=value` on each line.
fn imagej_count(description: &str, key: &str) -> Option<usize> {
    let mut lines = description.strip_prefix("ImageJ=")?.lines();
    lines.find_map(|line| line.strip_prefix(key)?.strip_prefix('=')?.trim().parse().ok())
}

/// Parses the description that Python's tifffile writes, and returns the array's shape and the whole JSON object.
fn parse_tifffile(description: &str) -> Option<(Vec<usize>, serde_json::Value)> {
    let json: serde_json::Value = serde_json::from_str(description).ok()?;
    Some((serde_json::from_value(json.get("shape")?.clone()).ok()?, json))
}

fn element_count(shape: &[usize]) -> usize {
    shape.iter().copied().fold(1, usize::saturating_mul)
}

/// Returns the number of pages that a file's only directory stands for.
///
/// ImageJ and tifffile may write a directory for the first page alone, with the pixels of the others following its own.
pub(super) fn contiguous_pages(descriptions: &[String], page_samples: usize) -> usize {
    let declared_pages = |description: &String| {
        imagej_count(description, "images").or_else(|| {
            let (shape, json) = parse_tifffile(description)?;
            (json["truncated"] == true).then(|| element_count(&shape) / page_samples)
        })
    };
    descriptions.iter().find_map(declared_pages).unwrap_or(1).max(1)
}

/// Returns whether a description lays the pages along one axis of depth or time, or says nothing about them.
fn has_one_axis(description: &str, pages: usize, page_samples: usize) -> bool {
    if let Some((shape, json)) = parse_tifffile(description) {
        let pages_are_channels =
            json["axes"].as_str().is_some_and(|axes| axes.chars().zip(&shape).any(|axis| axis == ('C', &pages)));
        return !pages_are_channels && element_count(&shape) == pages * page_samples && shape.contains(&pages);
    }
    !starts_as_ome(description)
        || Ome::parse(description).is_some_and(|ome| [ome.size('Z'), ome.size('T')].contains(&Some(pages)))
}

/// Returns the pages of each volume: the slices of one channel at one time, or its times if there are no slices.
///
/// In an ImageJ hyperstack the channel varies fastest, then the slice, and then the time.
pub(crate) fn volumes(descriptions: &[String], pages: usize, page_samples: usize) -> Result<Vec<Vec<usize>>> {
    let [channels, slices] =
        ["channels", "slices"].map(|key| descriptions.iter().find_map(|description| imagej_count(description, key)));
    let is_hyperstack = channels.or(slices).is_some();
    let has_volumes =
        is_hyperstack || descriptions.iter().all(|description| has_one_axis(description, pages, page_samples));
    let [channels, slices] = [channels, slices].map(|count| count.unwrap_or(1).clamp(1, pages));
    let depth = if slices > 1 { slices } else { pages / channels };
    ensure!(
        (has_volumes || pages == 1) && pages.is_multiple_of(channels * depth),
        "has pages along other axes than one of depth or time, so they make no volume; save it as an ImageJ hyperstack, or each volume as a file"
    );
    let first_pages = (0..pages).filter(|page| page / channels % depth == 0);
    Ok(first_pages.map(|first| (first..).step_by(channels).take(depth).collect()).collect())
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
