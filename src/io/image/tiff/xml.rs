//! The XML that TIFFs hold: OME's description of a microscope's image, and GDAL's metadata.

use std::ops::Range;

use quick_xml::escape::escape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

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
