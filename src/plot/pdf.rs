//! Renders a canvas as a PDF of one page, with lines as paths and text as text that can be searched and copied.
//!
//! The file embeds a subset of DejaVu Sans with only the glyphs that the figure uses.

use miniz_oxide::deflate::compress_to_vec_zlib;
use pdf_writer::types::{CidFontType, FontFlags, LineCapStyle, LineJoinStyle, SystemInfo, UnicodeCmap};
use pdf_writer::{Content, Filter, Finish, Name, Pdf, Rect, Ref, Str};
use subsetter::GlyphRemapper;
use ttf_parser::{Face, GlyphId};

use super::canvas::{Align, Canvas, Colour, INK, Point, Primitive, SHADE_OPACITY, enlarged, render_error};
use crate::error::Result;

const FONT: Name<'_> = Name(b"Text");
const TRANSLUCENT: Name<'_> = Name(b"Translucent");
/// The distance from the baseline to the middle of a line of text, in ems.
const BASELINE_TO_MIDDLE: f32 = 0.3;

impl Canvas {
    pub fn to_pdf(&self) -> Result<Vec<u8>> {
        let mut pdf = Pdf::new();
        // Nothing here needs a later version, of which pdfTeX warns.
        pdf.set_version(1, 4);
        let mut next = Ref::new(1);
        let [catalog, pages, page, drawing, font, translucent] = std::array::from_fn(|_| next.bump());
        let [width, height] = self.size.map(|side| side as f32);
        let mut painter = Painter { content: Content::new(), font: FontSubset::new()?, height };
        painter.content.set_line_join(LineJoinStyle::RoundJoin);

        let mut images = Vec::new();
        for (area, image) in &self.rasters {
            let image = enlarged(image);
            let name = format!("Image{}", images.len());
            let id = next.bump();
            let samples = compressed(image.as_raw());
            let mut object = pdf.image_xobject(id, &samples);
            object.filter(Filter::FlateDecode);
            object.width(image.width() as i32).height(image.height() as i32).bits_per_component(8);
            object.color_space().device_rgb();
            let [left, bottom] = painter.to_page(area.point(0.0, 0.0));
            let stretch = [area.width as f32, 0.0, 0.0, area.height as f32, left, bottom];
            painter.content.save_state().transform(stretch).x_object(Name(name.as_bytes())).restore_state();
            images.push((name, id));
        }
        for primitive in &self.primitives {
            painter.paint(primitive);
        }
        pdf.stream(drawing, &compressed(&painter.content.finish())).filter(Filter::FlateDecode);
        painter.font.embed(&mut pdf, font, &mut next)?;

        pdf.ext_graphics(translucent).non_stroking_alpha(SHADE_OPACITY as f32);
        pdf.catalog(catalog).pages(pages);
        pdf.pages(pages).kids([page]).count(1);
        let mut page = pdf.page(page);
        page.parent(pages).media_box(Rect::new(0.0, 0.0, width, height)).contents(drawing);
        let mut resources = page.resources();
        resources.fonts().pair(FONT, font);
        resources.ext_g_states().pair(TRANSLUCENT, translucent);
        resources.x_objects().pairs(images.iter().map(|(name, id)| (Name(name.as_bytes()), *id)));
        resources.finish();
        page.finish();
        Ok(pdf.finish())
    }
}

/// The content stream of the page, while it is being written.
struct Painter {
    content: Content,
    font: FontSubset,
    height: f32,
}

impl Painter {
    /// Converts a point to the page's coordinates, in which y runs upwards. Rounding to a hundredth of a point, which
    /// is finer than any printer, keeps the file small.
    fn to_page(&self, [x, y]: Point) -> [f32; 2] {
        [x as f32, self.height - y as f32].map(|value| (100.0 * value).round() / 100.0)
    }

    fn paint(&mut self, primitive: &Primitive) {
        match primitive {
            Primitive::Line { points, .. } if points.len() < 2 => {}
            Primitive::Line { points, colour, width } => self.stroke(points, *colour, *width, LineCapStyle::ButtCap),
            // A line of zero length with round caps is a disc.
            Primitive::Dot { centre, colour, radius } => {
                self.stroke(&[*centre; 2], *colour, 2.0 * radius, LineCapStyle::RoundCap)
            }
            Primitive::Block { area, colour } => {
                self.stroke(&[area.point(0.5, 0.0), area.point(0.5, 1.0)], *colour, area.width, LineCapStyle::ButtCap);
            }
            Primitive::Shade { outline, colour } => {
                let [red, green, blue] = unit_rgb(*colour);
                self.content.save_state().set_parameters(TRANSLUCENT).set_fill_rgb(red, green, blue);
                self.trace(outline);
                self.content.fill_nonzero().restore_state();
            }
            Primitive::Text { anchor, text, size, align } => {
                let [x, y] = self.to_page(*anchor);
                let size = *size as f32;
                let codes = self.font.encode(text);
                let length = self.font.width_in_ems(text) * size;
                let drop = BASELINE_TO_MIDDLE * size;
                let text_matrix = match align {
                    Align::Start => [1.0, 0.0, 0.0, 1.0, x, y - drop],
                    Align::Middle => [1.0, 0.0, 0.0, 1.0, x - length / 2.0, y - drop],
                    Align::End => [1.0, 0.0, 0.0, 1.0, x - length, y - drop],
                    Align::Vertical => [0.0, 1.0, -1.0, 0.0, x + drop, y - length / 2.0],
                };
                let [red, green, blue] = unit_rgb(INK);
                self.content.set_fill_rgb(red, green, blue).begin_text().set_font(FONT, size);
                self.content.set_text_matrix(text_matrix).show(Str(&codes)).end_text();
            }
        }
    }

    fn stroke(&mut self, points: &[Point], colour: Colour, width: f64, cap: LineCapStyle) {
        let [red, green, blue] = unit_rgb(colour);
        self.content.set_stroke_rgb(red, green, blue).set_line_width(width as f32).set_line_cap(cap);
        self.trace(points);
        self.content.stroke();
    }

    fn trace(&mut self, points: &[Point]) {
        for (index, &point) in points.iter().enumerate() {
            let [x, y] = self.to_page(point);
            if index == 0 {
                self.content.move_to(x, y)
            } else {
                self.content.line_to(x, y)
            };
        }
    }
}

fn unit_rgb(colour: Colour) -> [f32; 3] {
    colour.map(|channel| f32::from(channel) / 255.0)
}

const CHARACTER_COLLECTION: SystemInfo<'_> =
    SystemInfo { registry: Str(b"Adobe"), ordering: Str(b"Identity"), supplement: 0 };

/// Compresses the bytes of a stream that has the filter [`Filter::FlateDecode`].
fn compressed(bytes: &[u8]) -> Vec<u8> {
    compress_to_vec_zlib(bytes, 6)
}

/// The font of a figure, with the characters that have been used so far.
struct FontSubset {
    face: Face<'static>,
    /// A character's code is its index here plus 1. A character that the font lacks has a code too, so that it can
    /// still be copied from the PDF.
    characters: Vec<char>,
}

impl FontSubset {
    fn new() -> Result<Self> {
        Ok(Self { face: Face::parse(dejavu::sans::regular(), 0).map_err(render_error)?, characters: Vec::new() })
    }

    /// Returns the text as codes of two bytes, and adds any new characters to the subset.
    fn encode(&mut self, text: &str) -> Vec<u8> {
        let code = |character: char| {
            let index = self.characters.iter().position(|&known| known == character).unwrap_or_else(|| {
                self.characters.push(character);
                self.characters.len() - 1
            });
            (index as u16 + 1).to_be_bytes()
        };
        text.chars().flat_map(code).collect()
    }

    fn width_in_ems(&self, text: &str) -> f32 {
        text.chars().map(|character| self.width(character)).sum::<f32>() / 1000.0
    }

    fn glyph(&self, character: char) -> GlyphId {
        self.face.glyph_index(character).unwrap_or_default()
    }

    fn width(&self, character: char) -> f32 {
        self.thousandths(self.face.glyph_hor_advance(self.glyph(character)).unwrap_or(0))
    }

    /// Converts the font's design units to thousandths of an em, in which a PDF measures glyphs.
    fn thousandths(&self, units: impl Into<f32>) -> f32 {
        1000.0 * units.into() / f32::from(self.face.units_per_em())
    }

    /// The font's name, after a tag of six letters that depends on the characters. Two subsets of one font need
    /// different names, in case they meet in one paper.
    fn name(&self) -> String {
        let hash = self.characters.iter().fold(0, |hash: u32, &next| hash.wrapping_mul(31).wrapping_add(next.into()));
        (0..6).map(|digit| char::from(b'A' + (hash / 26u32.pow(digit) % 26) as u8)).collect::<String>() + "+DejaVuSans"
    }

    /// Writes the font as the object `id`, and numbers its parts from `next` on.
    fn embed(&self, pdf: &mut Pdf, id: Ref, next: &mut Ref) -> Result<()> {
        let [glyphs, descriptor, program, to_glyph, to_unicode] = std::array::from_fn(|_| next.bump());
        let name = self.name();
        let name = Name(name.as_bytes());
        let mut kept = GlyphRemapper::new();
        // The table from codes to glyphs starts with the two bytes of the unused code 0.
        let mut glyph_ids = vec![0; 2];
        let mut unicode_map = UnicodeCmap::new(Name(b"Text"), CHARACTER_COLLECTION);
        for (&character, code) in self.characters.iter().zip(1u16..) {
            glyph_ids.extend(kept.remap(self.glyph(character).0).to_be_bytes());
            unicode_map.pair(code, character);
        }
        let subset = subsetter::subset(dejavu::sans::regular(), 0, &kept).map_err(render_error)?;
        pdf.stream(program, &compressed(&subset))
            .filter(Filter::FlateDecode)
            .pair(Name(b"Length1"), subset.len() as i32);
        pdf.stream(to_glyph, &glyph_ids);
        pdf.cmap(to_unicode, &unicode_map.finish());

        let mut font = pdf.type0_font(id);
        font.base_font(name).encoding_predefined(Name(b"Identity-H")).descendant_font(glyphs).to_unicode(to_unicode);
        font.finish();
        let mut font = pdf.cid_font(glyphs);
        font.subtype(CidFontType::Type2).base_font(name).system_info(CHARACTER_COLLECTION);
        font.font_descriptor(descriptor).cid_to_gid_map_stream(to_glyph);
        font.widths().consecutive(1, self.characters.iter().map(|&character| self.width(character)));
        font.finish();

        let face = &self.face;
        let bounds = face.global_bounding_box();
        let [left, bottom, right, top, ascent, descent] =
            [bounds.x_min, bounds.y_min, bounds.x_max, bounds.y_max, face.ascender(), face.descender()]
                .map(|units| self.thousandths(units));
        let mut metrics = pdf.font_descriptor(descriptor);
        metrics.name(name).flags(FontFlags::SYMBOLIC).bbox(Rect::new(left, bottom, right, top)).italic_angle(0.0);
        metrics.ascent(ascent).descent(descent).cap_height(ascent).stem_v(80.0).font_file2(program);
        Ok(())
    }
}
