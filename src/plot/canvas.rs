//! A drawing as a list of primitives, and its rendering as SVG or PNG by plotters.
//!
//! Coordinates are in points, from the top left corner. The module `pdf` renders the same list as PDF.

use std::sync::Once;

use base64::Engine;
use image::{Rgb, RgbImage, imageops};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::error::{Error, Result};

pub(super) const POINTS_PER_INCH: f64 = 72.0;
/// The resolution of a PNG, which is what journals ask of a colour figure.
const PNG_DOTS_PER_INCH: f64 = 300.0;
/// The pixels per point at which plotters draws. It has integer coordinates and no anti-aliasing, so it needs a grid
/// that is twice as fine as a PNG's.
const SUPERSAMPLING: f64 = 2.0 * PNG_DOTS_PER_INCH / POINTS_PER_INCH;
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
/// plotters sizes a font by its line height. Its bitmaps take that from the font, and its SVG from a constant. Both are in ems.
const BITMAP_LINE_HEIGHT: f64 = 1.164;
const SVG_LINE_HEIGHT: f64 = 1.24;
/// plotters centres a bitmap's text this many ems higher than the SVG's and the PDF's.
const BITMAP_TEXT_RISE: f64 = 0.2;
/// The font size of tick labels and legends, in points. No text is smaller, since most journals ask for at least 7.
pub(super) const LABEL_SIZE: f64 = 7.0;
/// The font size of titles and of the labels of axes.
pub(super) const CAPTION_SIZE: f64 = 7.5;
/// The distance between two lines of text.
pub(super) const LINE_SPACING: f64 = 9.0;
/// A text that needs more lines than this is cut short.
const MAX_LINES: usize = 3;

pub(super) type Colour = [u8; 3];
pub(super) type Point = [f64; 2];
pub(super) const INK: Colour = [30, 30, 30];

#[derive(Clone, Copy)]
pub(super) struct Rect {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Rect {
    /// Shrinks the rectangle by a margin on each side.
    pub fn inset(self, [left, top, right, bottom]: [f64; 4]) -> Self {
        Self {
            left: self.left + left,
            top: self.top + top,
            width: self.width - left - right,
            height: self.height - top - bottom,
        }
    }

    /// The point at these fractions of the width and the height, measured from the bottom left corner.
    pub fn point(self, across: f64, up: f64) -> Point {
        [self.left + across * self.width, self.top + (1.0 - up) * self.height]
    }
}

/// Which part of a text lies at its anchor. Across the line, a text is always centred.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Align {
    Start,
    Middle,
    End,
    /// The text is centred and reads upwards.
    Vertical,
}

/// The opacity of a [`Primitive::Shade`], through which other shades and the grid lines show.
pub(super) const SHADE_OPACITY: f64 = 0.2;

pub(super) enum Primitive {
    Line { points: Vec<Point>, colour: Colour, width: f64 },
    Dot { centre: Point, colour: Colour, radius: f64 },
    Block { area: Rect, colour: Colour },
    Shade { outline: Vec<Point>, colour: Colour },
    Text { anchor: Point, text: String, size: f64, align: Align },
}

pub(super) struct Canvas {
    /// The width and the height, in points.
    pub size: [f64; 2],
    pub primitives: Vec<Primitive>,
    pub rasters: Vec<(Rect, RgbImage)>,
}

fn font(size: f64, line_height: f64) -> FontDesc<'static> {
    static REGISTER: Once = Once::new();
    REGISTER.call_once(|| {
        assert!(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).is_ok())
    });
    (FONT, line_height * size * SUPERSAMPLING).into_font()
}

pub(super) fn text_width(text: &str, size: f64) -> f64 {
    font(size, BITMAP_LINE_HEIGHT).box_size(text).map_or(0.0, |(width, _)| f64::from(width) / SUPERSAMPLING)
}

/// Breaks a text into lines no wider than `max_width`, at spaces where it can.
pub(super) fn wrap(text: &str, size: f64, max_width: f64) -> Vec<String> {
    let mut lines = Vec::new();
    let mut rest = text.trim();
    while !rest.is_empty() {
        let ends = rest.char_indices().map(|(start, character)| start + character.len_utf8());
        let fits = |&(index, end): &(usize, usize)| index == 0 || text_width(&rest[..end], size) <= max_width;
        let end = ends.enumerate().take_while(fits).last().map_or(0, |(_, end)| end);
        if end < rest.len() && lines.len() + 1 == MAX_LINES {
            lines.push(format!("{}…", &rest[..rest.floor_char_boundary(end.saturating_sub(2))]));
            break;
        }
        let ends_word = end == rest.len() || rest[end..].starts_with(' ');
        let end = if ends_word { end } else { rest[..end].rfind(' ').unwrap_or(end) };
        lines.push(rest[..end].into());
        rest = rest[end..].trim_start();
    }
    lines
}

fn to_pixels([x, y]: Point) -> (i32, i32) {
    ((x * SUPERSAMPLING).round() as i32, (y * SUPERSAMPLING).round() as i32)
}

pub(super) fn render_error(error: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("the figure could not be drawn ({error}); try another format"))
}

/// Enlarges a small image by repeating its pixels, because some viewers interpolate whatever they are told.
pub(super) fn enlarged(image: &RgbImage) -> RgbImage {
    let zoom = |side: u32| side * (256 / side).max(1);
    imageops::resize(image, zoom(image.width()), zoom(image.height()), imageops::Nearest)
}

fn encode_png(image: &RgbImage) -> Result<Vec<u8>> {
    const METRES_PER_INCH: f64 = 0.0254;
    let dots_per_metre = (PNG_DOTS_PER_INCH / METRES_PER_INCH).round() as u32;
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, image.width(), image.height());
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_filter(png::Filter::Up);
    encoder.set_pixel_dims(Some(png::PixelDimensions {
        xppu: dots_per_metre,
        yppu: dots_per_metre,
        unit: png::Unit::Meter,
    }));
    encoder.write_header().and_then(|mut writer| writer.write_image_data(image.as_raw())).map_err(render_error)?;
    Ok(bytes)
}

impl Canvas {
    pub fn new(width: f64, height: f64) -> Self {
        Self { size: [width, height], primitives: Vec::new(), rasters: Vec::new() }
    }

    /// The width and the height in supersampled pixels. Both are even, so that they can be halved.
    fn pixels(&self) -> (u32, u32) {
        self.size.map(|side| 2 * (0.5 * side * SUPERSAMPLING).round() as u32).into()
    }

    pub fn line(&mut self, points: impl Into<Vec<Point>>, colour: Colour, width: f64) {
        self.primitives.push(Primitive::Line { points: points.into(), colour, width });
    }

    pub fn frame(&mut self, area: Rect) {
        let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [0.0, 0.0]];
        self.line(corners.map(|[across, up]| area.point(across, up)), INK, 0.5);
    }

    pub fn dot(&mut self, centre: Point, colour: Colour, radius: f64) {
        self.primitives.push(Primitive::Dot { centre, colour, radius });
    }

    pub fn block(&mut self, area: Rect, colour: Colour) {
        self.primitives.push(Primitive::Block { area, colour });
    }

    pub fn shade(&mut self, outline: Vec<Point>, colour: Colour) {
        self.primitives.push(Primitive::Shade { outline, colour });
    }

    pub fn text(&mut self, anchor: Point, text: &str, size: f64, align: Align) {
        // XML has no way to write most control characters.
        let printable: String = text
            .chars()
            .map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c })
            .collect();
        if !printable.is_empty() {
            self.primitives.push(Primitive::Text { anchor, text: printable, size, align });
        }
    }

    /// Draws lines of text, of which the first has this anchor.
    pub fn paragraph(&mut self, [x, y]: Point, lines: &[String], size: f64, align: Align) {
        for (index, line) in lines.iter().enumerate() {
            let advance = index as f64 * LINE_SPACING;
            self.text(if align == Align::Vertical { [x + advance, y] } else { [x, y + advance] }, line, size, align);
        }
    }

    /// Stretches an image over the area, with sharp pixels. Images lie beneath all primitives.
    pub fn raster(&mut self, area: Rect, image: RgbImage) {
        self.rasters.push((area, image));
    }

    /// Draws the primitives. The bitmap backend draws a spike at a sharp corner, so on it each segment
    /// of a line is drawn alone, and each join is a disc.
    fn paint<B: DrawingBackend>(&self, target: &DrawingArea<B, Shift>, is_svg: bool) -> Result<()> {
        let rgb = |[red, green, blue]: Colour| RGBColor(red, green, blue);
        let disc = |centre: Point, colour: Colour, radius: f64| {
            let circle = Circle::new(to_pixels(centre), (radius * SUPERSAMPLING) as i32, rgb(colour).filled());
            target.draw(&circle).map_err(render_error)
        };
        let path = |points: &[Point], colour: Colour, width: f64| {
            let stroke = rgb(colour).stroke_width((width * SUPERSAMPLING).round().max(1.0) as u32);
            let pixels = Vec::from_iter(points.iter().copied().map(to_pixels));
            target.draw(&PathElement::new(pixels, stroke)).map_err(render_error)
        };
        for primitive in &self.primitives {
            match primitive {
                Primitive::Line { points, colour, width } if is_svg => path(points, *colour, *width)?,
                Primitive::Line { points, colour, width } => {
                    for ends in points.windows(2) {
                        path(ends, *colour, *width)?;
                        disc(ends[1], *colour, 0.4 * width)?;
                    }
                }
                Primitive::Dot { centre, colour, radius } => disc(*centre, *colour, *radius)?,
                Primitive::Block { area, colour } => {
                    let corners = [area.point(0.0, 1.0), area.point(1.0, 0.0)].map(to_pixels);
                    target.draw(&Rectangle::new(corners, rgb(*colour).filled())).map_err(render_error)?;
                }
                Primitive::Shade { outline, colour } => {
                    let corners = Vec::from_iter(outline.iter().copied().map(to_pixels));
                    target.draw(&Polygon::new(corners, rgb(*colour).mix(SHADE_OPACITY))).map_err(render_error)?;
                }
                Primitive::Text { anchor, text, size, align } => {
                    let (position, rotation) = match align {
                        Align::Start => (HPos::Left, FontTransform::None),
                        Align::Middle => (HPos::Center, FontTransform::None),
                        Align::End => (HPos::Right, FontTransform::None),
                        Align::Vertical => (HPos::Center, FontTransform::Rotate270),
                    };
                    let font = font(*size, if is_svg { SVG_LINE_HEIGHT } else { BITMAP_LINE_HEIGHT });
                    let style = font.transform(rotation).color(&rgb(INK)).pos(Pos::new(position, VPos::Center));
                    let ([x, y], drop) = (*anchor, if is_svg { 0.0 } else { BITMAP_TEXT_RISE * size });
                    let anchor = if *align == Align::Vertical { [x + drop, y] } else { [x, y + drop] };
                    target.draw_text(text, &style, to_pixels(anchor)).map_err(render_error)?;
                }
            }
        }
        target.present().map_err(render_error)
    }

    pub fn to_svg(&self) -> Result<Vec<u8>> {
        let mut drawn = String::new();
        self.paint(&SVGBackend::with_string(&mut drawn, self.pixels()).into_drawing_area(), true)?;
        let (width, height) = self.pixels();
        // This root element replaces the one from plotters, so that the size is in points and the images come first.
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{:.2}pt\" height=\"{:.2}pt\" \
             viewBox=\"0 0 {width} {height}\" stroke-linejoin=\"round\">\n<rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>",
            self.size[0], self.size[1]
        );
        for (area, image) in &self.rasters {
            let (x, y) = to_pixels([area.left, area.top]);
            let (width, height) = to_pixels([area.width, area.height]);
            svg += &format!(
                "\n<image x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" \
                 style=\"image-rendering:pixelated\" xlink:href=\"data:image/png;base64,{}\"/>",
                base64::engine::general_purpose::STANDARD.encode(encode_png(&enlarged(image))?)
            );
        }
        Ok((svg + drawn.split_once('>').map_or("", |(_, primitives)| primitives)).into_bytes())
    }

    /// Renders a PNG that records its resolution. Each pixel is the mean of four supersampled pixels, which smooths the edges.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let size = self.pixels();
        let mut drawn = RgbImage::from_pixel(size.0, size.1, Rgb([255; 3]));
        for (area, image) in &self.rasters {
            let (left, top) = to_pixels([area.left, area.top]);
            let (width, height) = to_pixels([area.width, area.height]);
            let filter = if image.width() > width as u32 { imageops::Triangle } else { imageops::Nearest };
            let resized = imageops::resize(image, width as u32, height as u32, filter);
            imageops::replace(&mut drawn, &resized, left.into(), top.into());
        }
        self.paint(&BitMapBackend::with_buffer(&mut drawn, size).into_drawing_area(), false)?;
        let mean = |x: u32, y: u32, channel: usize| {
            (0..4).map(|corner| u32::from(drawn[(2 * x + corner % 2, 2 * y + corner / 2)][channel])).sum::<u32>() / 4
        };
        encode_png(&RgbImage::from_fn(size.0 / 2, size.1 / 2, |x, y| {
            Rgb([0, 1, 2].map(|channel| mean(x, y, channel) as u8))
        }))
    }
}
