//! The size of a pixel, in TIFF's terms. PNG and JPEG use it too, since their maps are TIFF.

use std::fmt::Display;

use serde::{Deserialize, Serialize};
use tiff::decoder::ifd::Value;
use tiff::tags::Tag;

use super::Reader;
use super::stack::{imagej, ome, tifffile};
use crate::error::Result;
use crate::formats::guard::guarded;
use crate::formats::image::axes_of;
use crate::formats::origin::Geometry;
use crate::formats::samples::from_c_order;
use crate::formats::{AxisKind, Format, Image};

/// A numerator and a denominator.
type Ratio = [u32; 2];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    pub(super) resolution: Option<Resolution>,
    /// A unit from the description, which overrides the resolution's own. Printable ASCII.
    pub(super) unit: Option<String>,
    pub(super) slice_spacing: Option<f64>,
    pub(super) frame_interval: Option<f64>,
}

/// Pixels per unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resolution {
    pub x: Ratio,
    pub y: Ratio,
    pub unit: u16,
}

impl Calibration {
    pub const NO_UNIT: u16 = 1;
    const INCH: u16 = 2;
    pub const CENTIMETRE: u16 = 3;

    pub fn from_resolution(x: Ratio, y: Ratio, unit: u16) -> Self {
        let is_valid =
            !x.contains(&0) && !y.contains(&0) && (Self::NO_UNIT..=Self::CENTIMETRE).contains(&unit);
        Self { resolution: is_valid.then_some(Resolution { x, y, unit }), ..Self::default() }
    }

    /// The values are usable without a calibration, so one that is unreadable counts as absent.
    pub(super) fn read(reader: &mut Reader<'_>, description: &str) -> Self {
        if let Some(calibration) = Self::from_ome(description) {
            return calibration;
        }
        let mut calibration = Self::from_tags(reader).unwrap_or_default();
        let setting = |key| {
            let member = || {
                tifffile(description, key)
                    .map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
            };
            imagej(description, key).map(str::to_owned).or_else(member)
        };
        let number = |key| setting(key)?.parse().ok().filter(|number: &f64| number.is_normal());
        calibration.unit = setting("unit").map(|unit| to_ascii(&unit));
        calibration.slice_spacing = number("spacing");
        calibration.frame_interval = number("finterval");
        calibration
    }

    fn from_tags(reader: &mut Reader<'_>) -> Option<Self> {
        let mut tag = |tag| guarded("TIFF", || reader.find_tag(tag)).ok().flatten();
        let mut ratio = |name| match tag(name)? {
            Value::Rational(numerator, denominator) => Some([numerator, denominator]),
            _ => None,
        };
        let (x, y) = (ratio(Tag::XResolution)?, ratio(Tag::YResolution)?);
        let unit = tag(Tag::ResolutionUnit).and_then(|unit| unit.into_u16().ok());
        Some(Self::from_resolution(x, y, unit.unwrap_or(Self::INCH)))
    }

    fn from_ome(description: &str) -> Option<Self> {
        let microns = |axis: &str| {
            let factor = match ome(description, &format!("PhysicalSize{axis}Unit")) {
                None | Some("µm" | "μm" | "um" | "&#181;m") => 1.0,
                Some("nm") => 1e-3,
                Some("mm") => 1e3,
                Some(_) => return None,
            };
            let size: f64 = ome(description, &format!("PhysicalSize{axis}"))?.parse().ok()?;
            Some(size * factor).filter(|size| size.is_normal())
        };
        // The larger of the two integers is 10⁹, which keeps about nine digits.
        let inverse = |size: f64| {
            if size < 1.0 { [1e9, 1e9 * size] } else { [1e9 / size, 1e9] }.map(|part| part.round() as u32)
        };
        let in_plane = Self::from_resolution(inverse(microns("X")?), inverse(microns("Y")?), Self::NO_UNIT);
        Some(Self { unit: Some("micron".to_owned()), slice_spacing: microns("Z"), ..in_plane })
    }

    /// A single picture of rows, columns and channels with this calibration.
    pub fn picture(
        self,
        format: Format,
        shape: [usize; 3],
        values: Vec<f64>,
        stored: impl Display,
    ) -> Result<Image> {
        let rank = if shape[2] == 1 { 2 } else { 3 };
        let axes = [AxisKind::Space, AxisKind::Space, AxisKind::Channel][..rank].to_vec();
        Ok(self.attach(Image::new(format, from_c_order(&shape[..rank], values)?, axes, stored)))
    }

    pub(super) fn attach(self, mut image: Image) -> Image {
        let size = |[pixels, units]: Ratio| f64::from(units) / f64::from(pixels);
        let mut steps: Vec<_> =
            image.axes.iter().map(|&kind| self.frame_interval.filter(|_| kind == AxisKind::Frame)).collect();
        let given = [
            self.resolution.as_ref().map(|resolution| size(resolution.x)),
            self.resolution.as_ref().map(|resolution| size(resolution.y)),
            // ImageJ leaves out a spacing of one unit.
            self.slice_spacing.or(self.unit.as_ref().map(|_| 1.0)),
        ];
        for (axis, step) in axes_of(&image.axes, AxisKind::Space).into_iter().rev().zip(given) {
            steps[axis] = step;
        }
        let tag_unit = match self.resolution.as_ref().map(|resolution| resolution.unit) {
            Some(Self::INCH) => Some("inch"),
            Some(Self::CENTIMETRE) => Some("cm"),
            _ => None,
        };
        if let Some(unit) = self.unit.as_deref().or(tag_unit) {
            image = image.noting("unit", unit.replace("\\u00B5", "µ"));
        }
        image.placed(Geometry::Tiff(self), steps)
    }
}

/// TIFF's strings are ASCII, and this is how ImageJ escapes the rest.
fn to_ascii(text: &str) -> String {
    let escape = |letter| {
        if matches!(letter, ' '..='~') {
            String::from(letter)
        } else {
            format!("\\u{:04X}", u32::from(letter))
        }
    };
    text.chars().map(escape).collect()
}
