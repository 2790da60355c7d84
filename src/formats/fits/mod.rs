//! FITS images: the primary HDU, image extensions and tile-compressed images.

mod cards;
mod rice;
mod tiles;
mod wcs;

use ndarray::ArrayViewD;

use super::image::listed;
use super::limits::damaged;
use super::origin::Geometry;
use super::samples::{ByteOrder, FloatType, Sample, from_c_order};
use super::{Choice, Container, Format, Hdu, Image};
use crate::error::{Error, Result, show_shape};
pub(super) use cards::Cards;
use cards::{CARD, card};

/// Headers and data are each padded to whole blocks.
const BLOCK: usize = 2880;

/// A header and data unit.
struct Unit {
    index: usize,
    header: Cards,
    data_start: usize,
}

impl Unit {
    /// A compressed image is a table whose header describes the image under keywords that start with Z.
    fn prefix(&self) -> &'static str {
        if self.header.text("ZIMAGE") == Some("T") { "Z" } else { "" }
    }

    fn image_shape(&self) -> Option<Vec<usize>> {
        let is_image =
            self.index == 0 || self.header.text("XTENSION") == Some("IMAGE") || self.prefix() == "Z";
        self.header
            .shape(self.prefix())
            .ok()
            .filter(|shape| is_image && !shape.is_empty() && !shape.contains(&0))
    }

    fn data_size(&self) -> Result<usize> {
        let mut shape = self.header.shape("")?;
        if shape.is_empty() {
            return Ok(0);
        }
        // Random groups mark themselves with NAXIS1 = 0, which does not count.
        if self.header.text("GROUPS") == Some("T") {
            shape.pop();
        }
        let group = shape
            .into_iter()
            .fold(1, usize::saturating_mul)
            .saturating_add(self.header.count_or("PCOUNT", 0)?);
        let values = group.saturating_mul(self.header.count_or("GCOUNT", 1)?);
        Ok(values.saturating_mul(self.header.sample("BITPIX")?.size()))
    }

    fn is(&self, wanted: &Hdu) -> bool {
        match wanted {
            Hdu::Index(index) => self.index == *index,
            Hdu::Name(name) => self.name().eq_ignore_ascii_case(name),
        }
    }

    fn name(&self) -> &str {
        self.header.text("EXTNAME").unwrap_or(if self.index == 0 { "PRIMARY" } else { "unnamed" })
    }
}

/// All units up to the first that cannot be read, and what is wrong with that one.
fn units(bytes: &[u8]) -> (Vec<Unit>, Result<()>) {
    let mut units = Vec::new();
    let mut read_all = || {
        let mut start = 0;
        while let Some(rest) = bytes.get(start..).filter(|rest| start == 0 || rest.starts_with(b"XTENSION")) {
            let (header, length) = Cards::parse(rest)?;
            let unit =
                Unit { index: units.len(), header, data_start: start + length.next_multiple_of(BLOCK) };
            start = unit.data_start.saturating_add(unit.data_size()?.div_ceil(BLOCK).saturating_mul(BLOCK));
            units.push(unit);
        }
        Ok(())
    };
    let outcome = read_all();
    (units, outcome)
}

pub(super) struct Fits;

impl Container for Fits {
    const NAME: &str = "FITS";
    const MAGIC: &[u8] = b"SIMPLE  =";

    fn decode(bytes: &[u8], choice: &Choice) -> Result<Image> {
        let ((units, outcome), wanted) = (units(bytes), choice.hdu.as_ref());
        let images: Vec<_> = units.iter().filter_map(|unit| Some((unit, unit.image_shape()?))).collect();
        let menu = listed(
            images
                .iter()
                .map(|(unit, shape)| format!("{} ({}, {})", unit.index, unit.name(), show_shape(shape))),
        );
        let Some((unit, shape)) = images.iter().find(|(unit, _)| wanted.is_none_or(|wanted| unit.is(wanted)))
        else {
            outcome?;
            return Err(match wanted {
                Some(wanted) if !images.is_empty() => {
                    Error::bad_input(format!("the file has no image in HDU {wanted}"))
                        .help(format!("set hdu to one of {menu}"))
                }
                _ => Error::bad_input("the FITS file holds no image")
                    .help("save the data as an image HDU, not a table"),
            });
        };
        let header = &unit.header;
        let sample = header.sample(&format!("{}BITPIX", unit.prefix()))?;
        let (mut values, stored) = if unit.prefix() == "Z" {
            let codec = header.text("ZCMPTYPE").unwrap_or_default();
            (
                tiles::decode(header, bytes, unit.data_start, shape, sample)?,
                format!("{sample}, {codec} tiles"),
            )
        } else {
            (sample.decode_image(bytes, unit.data_start, shape, ByteOrder::Big)?, sample.to_string())
        };
        if let Some(blank) = header.number("BLANK")?.filter(|_| !sample.is_float()) {
            values.iter_mut().filter(|value| **value == blank).for_each(|value| *value = f64::NAN);
        }
        let axes = header.axis_kinds(shape.len());
        let steps = header.steps(shape, &axes);
        let mut image = Image::new(Format::Fits, from_c_order(shape, values)?, axes, stored)
            .noting("HDU", format!("{} ({})", unit.index, unit.name()));
        if images.len() > 1 {
            image = image.noting("image HDUs", menu);
        }
        let (slope, intercept) =
            (header.number("BSCALE")?.unwrap_or(1.0), header.number("BZERO")?.unwrap_or(0.0));
        if slope == 0.0 {
            return Err(damaged("FITS", "BSCALE is 0").help("correct or remove that card"));
        }
        Ok(image.scaled(slope, intercept).placed(Geometry::Fits(header.for_maps()), steps))
    }
}

pub(super) fn encode(kept: &Cards, map: ArrayViewD<'_, f64>, precision: FloatType) -> Vec<u8> {
    let bitpix = if precision.sample() == Sample::F32 { -32 } else { -64 };
    let mut cards = vec![card("SIMPLE", "T"), card("BITPIX", bitpix), card("NAXIS", map.ndim())];
    cards.extend(
        map.shape().iter().rev().zip(1..).map(|(length, axis)| card(&format!("NAXIS{axis}"), length)),
    );
    let cards = cards.iter().chain(&kept.cards).map(String::as_str).chain(["END"]);
    let mut bytes: Vec<u8> = cards.flat_map(|card| format!("{card:CARD$.CARD$}").into_bytes()).collect();
    bytes.resize(bytes.len().next_multiple_of(BLOCK), b' ');
    precision.append(map, ByteOrder::Big, &mut bytes);
    bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
    bytes
}
