//! An RGB picture with rectangles and text.

use std::io::{self, Write};

use ab_glyph::{Font, FontRef, ScaleFont, point};

pub type Colour = [u8; 3];

/// For text and axes.
pub const INK: Colour = [32; 3];
/// Channels are drawn side by side, up to so many.
pub const MOST_CHANNELS: usize = 8;

#[derive(Clone, Copy)]
pub enum Align {
    Left,
    Centre,
    Right,
}

pub struct Canvas {
    width: usize,
    pixels: Vec<Colour>,
    font: FontRef<'static>,
}

impl Canvas {
    pub fn white(width: usize, height: usize) -> Self {
        let font = FontRef::try_from_slice(dejavu::sans::regular()).expect("the font is built in");
        Self { width, pixels: vec![[255; 3]; width * height], font }
    }

    /// Pictures in rows of so many.
    pub fn tiled(tiles: &[Self], columns: usize) -> Self {
        let size = |tile: &Self| (tile.width, tile.pixels.len() / tile.width);
        let (width, height) = tiles.iter().map(size).fold((1, 1), |a, b| (a.0.max(b.0), a.1.max(b.1)));
        let mut whole = Self::white(width * columns, height * tiles.len().div_ceil(columns));
        for (at, tile) in tiles.iter().enumerate() {
            let corner = (at % columns * width, at / columns * height);
            whole.paint(corner, size(tile), |x, y| tile.pixels[y * tile.width + x]);
        }
        whole
    }

    /// A straight line with round ends and soft edges.
    pub fn stroke(&mut self, from: (f64, f64), to: (f64, f64), thickness: f64, colour: Colour) {
        let reach = thickness / 2.0 + 0.5;
        let span = |a: f64, b: f64| (a.min(b) - reach) as usize..=(a.max(b) + reach) as usize;
        let (dx, dy) = (to.0 - from.0, to.1 - from.1);
        for (x, y) in span(from.1, to.1).flat_map(|y| span(from.0, to.0).map(move |x| (x, y))) {
            let (px, py) = (x as f64 - from.0, y as f64 - from.1);
            let along = ((px * dx + py * dy) / (dx * dx + dy * dy).max(1e-12)).clamp(0.0, 1.0);
            self.blend(x, y, (reach - (px - along * dx).hypot(py - along * dy)) as f32, colour);
        }
    }

    fn blend(&mut self, x: usize, y: usize, cover: f32, colour: Colour) {
        for (channel, ink) in self.pixel(x, y).into_iter().flatten().zip(colour) {
            let old = f32::from(*channel);
            *channel = (old + cover.clamp(0.0, 1.0) * (f32::from(ink) - old)) as u8;
        }
    }

    fn pixel(&mut self, x: usize, y: usize) -> Option<&mut Colour> {
        self.pixels.get_mut(y * self.width + x).filter(|_| x < self.width)
    }

    /// Colours a rectangle by each point's place within it.
    pub fn paint(
        &mut self,
        (left, top): (usize, usize),
        (width, height): (usize, usize),
        colour: impl Fn(usize, usize) -> Colour,
    ) {
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            if let Some(pixel) = self.pixel(left + x, top + y) {
                *pixel = colour(x, y);
            }
        }
    }

    pub fn text(
        &mut self,
        text: &str,
        (x, baseline): (usize, usize),
        size: f32,
        align: Align,
        colour: Colour,
    ) {
        let font = self.font.clone().into_scaled(size);
        let width: f32 = text.chars().map(|letter| font.h_advance(font.glyph_id(letter))).sum();
        let mut pen = x as f32
            - match align {
                Align::Left => 0.0,
                Align::Centre => width / 2.0,
                Align::Right => width,
            };
        for letter in text.chars() {
            let glyph = font.glyph_id(letter).with_scale_and_position(size, point(pen, baseline as f32));
            pen += font.h_advance(glyph.id);
            let Some(outline) = font.outline_glyph(glyph) else { continue };
            let corner = outline.px_bounds().min;
            outline.draw(|dx, dy, cover| {
                self.blend((corner.x + dx as f32) as usize, (corner.y + dy as f32) as usize, cover, colour);
            });
        }
    }

    pub fn write_png(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut encoder = png::Encoder::new(out, self.width as u32, (self.pixels.len() / self.width) as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_deflate_compression(png::DeflateCompression::Level(2));
        encoder.set_filter(png::Filter::Up);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        Ok(writer.finish()?)
    }
}
