//! An RGB picture with rectangles and text.

use std::io::{self, Write};

use ab_glyph::{Font, FontRef, ScaleFont, point};

pub type Colour = [u8; 3];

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
                if let Some(pixel) =
                    self.pixel((corner.x + dx as f32) as usize, (corner.y + dy as f32) as usize)
                {
                    for (channel, ink) in pixel.iter_mut().zip(colour) {
                        *channel = (f32::from(*channel)
                            + cover.min(1.0) * (f32::from(ink) - f32::from(*channel)))
                            as u8;
                    }
                }
            });
        }
    }

    pub fn write_png(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut encoder = png::Encoder::new(out, self.width as u32, (self.pixels.len() / self.width) as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        Ok(writer.finish()?)
    }
}
