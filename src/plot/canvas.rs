//! A list of primitives, measured in points, that plotters renders as SVG or PNG.

use std::sync::Once;

use base64::Engine;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{Rgb, RgbImage};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::error::{Error, Result};

/// plotters has whole coordinates and hard edges, so it draws this much finer than a point.
pub(super) const FINENESS: f64 = 4.0;
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";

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
    pub fn inset(self, [left, top, right, bottom]: [f64; 4]) -> Self {
        Self {
            left: self.left + left,
            top: self.top + top,
            width: self.width - left - right,
            height: self.height - top - bottom,
        }
    }

    /// From shares of the width and height, counted from the bottom left corner.
    pub fn at(self, across: f64, up: f64) -> Point {
        [self.left + across * self.width, self.top + (1.0 - up) * self.height]
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Align {
    Start,
    Middle,
    End,
    /// Centred, and reading upwards.
    Upright,
}

pub(super) enum Primitive {
    Line(Vec<Point>, Colour, f64),
    Dot(Point, Colour, f64),
    Block(Rect, Colour),
    Text(Point, String, f64, Align),
}

pub(super) struct Canvas {
    pub size: (u32, u32),
    pub primitives: Vec<Primitive>,
    pub rasters: Vec<(Rect, RgbImage)>,
}

fn font(size: f64) -> FontDesc<'static> {
    static REGISTER: Once = Once::new();
    REGISTER.call_once(|| {
        assert!(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).is_ok())
    });
    // plotters sizes a font by its line, which is this much taller than its em.
    (FONT, 1.2 * size * FINENESS).into_font()
}

pub(super) fn text_width(text: &str, size: f64) -> f64 {
    font(size).box_size(text).map_or(0.0, |(width, _)| f64::from(width) / FINENESS)
}

fn fine([x, y]: Point) -> (i32, i32) {
    ((x * FINENESS).round() as i32, (y * FINENESS).round() as i32)
}

pub(super) fn failed(error: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("the figure could not be drawn ({error}); try another format"))
}

/// For viewers that blur an image whatever they are told.
pub(super) fn enlarged(image: &RgbImage) -> RgbImage {
    let zoom = |side: u32| side * (256 / side).max(1);
    image::imageops::resize(image, zoom(image.width()), zoom(image.height()), image::imageops::Nearest)
}

fn encode_png(image: &RgbImage) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    image
        .write_with_encoder(PngEncoder::new_with_quality(&mut bytes, CompressionType::Default, FilterType::Up))
        .map_err(failed)?;
    Ok(bytes)
}

impl Canvas {
    pub fn new(width: f64, height: f64) -> Self {
        Self {
            size: (width as u32 * FINENESS as u32, height as u32 * FINENESS as u32),
            primitives: Vec::new(),
            rasters: Vec::new(),
        }
    }

    pub fn line(&mut self, points: impl Into<Vec<Point>>, colour: Colour, width: f64) {
        self.primitives.push(Primitive::Line(points.into(), colour, width));
    }

    pub fn frame(&mut self, area: Rect) {
        self.line(
            [area.at(0.0, 0.0), area.at(1.0, 0.0), area.at(1.0, 1.0), area.at(0.0, 1.0), area.at(0.0, 0.0)],
            INK,
            0.75,
        );
    }

    pub fn dot(&mut self, centre: Point, colour: Colour, radius: f64) {
        self.primitives.push(Primitive::Dot(centre, colour, radius));
    }

    pub fn block(&mut self, area: Rect, colour: Colour) {
        self.primitives.push(Primitive::Block(area, colour));
    }

    pub fn text(&mut self, at: Point, text: &str, size: f64, align: Align) {
        // XML has no way to write most control characters.
        let printable: String = text
            .chars()
            .map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c })
            .collect();
        if !printable.is_empty() {
            self.primitives.push(Primitive::Text(at, printable, size, align));
        }
    }

    /// Centred text, made smaller and then cut short if it is wider than `room`.
    pub fn caption(&mut self, at: Point, text: &str, room: f64, align: Align) {
        let size = (12.0 * room / text_width(text, 12.0)).clamp(9.0, 12.0);
        let mut shown: Vec<char> = text.chars().take(200).collect();
        while text_width(&String::from_iter(&shown), size) > room + 4.0 && shown.len() > 2 {
            shown.splice(shown.len() - 2.., ['…']);
        }
        self.text(at, &String::from_iter(shown), size, align);
    }

    /// An image stretched over the area, with sharp pixels. It lies under all else.
    pub fn raster(&mut self, area: Rect, image: RgbImage) {
        self.rasters.push((area, image));
    }

    fn paint<B: DrawingBackend>(&self, target: &DrawingArea<B, Shift>, joins_lines: bool) -> Result<()> {
        let style = |[red, green, blue]: Colour| RGBColor(red, green, blue);
        let disc = |centre: Point, colour: Colour, radius: f64| {
            target.draw(&Circle::new(fine(centre), (radius * FINENESS) as i32, style(colour).filled()))
        };
        for primitive in &self.primitives {
            match primitive {
                Primitive::Line(points, colour, width) => {
                    let stroke = style(*colour).stroke_width((width * FINENESS).round().max(1.0) as u32);
                    let path = |points: &[Point]| {
                        target.draw(&PathElement::new(points.iter().copied().map(fine).collect::<Vec<_>>(), stroke))
                    };
                    // The bitmap backend draws a spike at a sharp corner, so there each join is a disc.
                    if joins_lines {
                        path(points)
                    } else {
                        points
                            .windows(2)
                            .try_for_each(|ends| path(ends).and_then(|()| disc(ends[1], *colour, 0.4 * width)))
                    }
                }
                Primitive::Dot(centre, colour, radius) => disc(*centre, *colour, *radius),
                Primitive::Block(area, colour) => target
                    .draw(&Rectangle::new([fine(area.at(0.0, 1.0)), fine(area.at(1.0, 0.0))], style(*colour).filled())),
                Primitive::Text(at, text, size, align) => {
                    let anchor = match align {
                        Align::Start => HPos::Left,
                        Align::End => HPos::Right,
                        Align::Middle | Align::Upright => HPos::Center,
                    };
                    let turn = if *align == Align::Upright { FontTransform::Rotate270 } else { FontTransform::None };
                    target.draw_text(
                        text,
                        &font(*size).transform(turn).color(&style(INK)).pos(Pos::new(anchor, VPos::Center)),
                        fine(*at),
                    )
                }
            }
            .map_err(failed)?;
        }
        target.present().map_err(failed)
    }

    pub fn to_svg(&self) -> Result<Vec<u8>> {
        let mut drawn = String::new();
        self.paint(&SVGBackend::with_string(&mut drawn, self.size).into_drawing_area(), true)?;
        let ((width, height), scale) = (self.size, FINENESS as u32);
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{}\" height=\"{}\" \
             viewBox=\"0 0 {width} {height}\" stroke-linejoin=\"round\">\n<rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>",
            width / scale,
            height / scale
        );
        for (area, image) in &self.rasters {
            let ((x, y), (width, height)) = (fine([area.left, area.top]), fine([area.width, area.height]));
            svg += &format!(
                "\n<image x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" \
                 style=\"image-rendering:pixelated\" xlink:href=\"data:image/png;base64,{}\"/>",
                base64::engine::general_purpose::STANDARD.encode(encode_png(&enlarged(image))?)
            );
        }
        Ok((svg + drawn.split_once('>').map_or("", |(_, primitives)| primitives)).into_bytes())
    }

    /// Two pixels a point, each the mean of four that were drawn.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let mut drawn = RgbImage::from_pixel(self.size.0, self.size.1, Rgb([255; 3]));
        for (area, image) in &self.rasters {
            let ((left, top), (width, height)) = (fine([area.left, area.top]), fine([area.width, area.height]));
            let filter =
                if image.width() > width as u32 { image::imageops::Triangle } else { image::imageops::Nearest };
            image::imageops::replace(
                &mut drawn,
                &image::imageops::resize(image, width as u32, height as u32, filter),
                left.into(),
                top.into(),
            );
        }
        self.paint(&BitMapBackend::with_buffer(&mut drawn, self.size).into_drawing_area(), false)?;
        let mean = |x: u32, y: u32, channel: usize| {
            (0..4).map(|corner| u32::from(drawn[(2 * x + corner % 2, 2 * y + corner / 2)][channel])).sum::<u32>() / 4
        };
        encode_png(&RgbImage::from_fn(self.size.0 / 2, self.size.1 / 2, |x, y| {
            Rgb([0, 1, 2].map(|channel| mean(x, y, channel) as u8))
        }))
    }
}
