//! The user's choice of an HDU, slice, frame, channel or crop.

use std::fmt::{self, Display};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::image::{axes_of, listed};
use super::{AxisKind, Format, Image};
use crate::error::{Error, Result, show_shape};

/// Which part of a file to read. The default is all of it. Indices count from 0.
#[derive(Default, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Choice {
    /// The HDU of a FITS file. The default is the first that holds an image.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hdu: Option<Hdu>,
    /// One plane of a volume: along the third axis in NIfTI, and the third space axis from the end elsewhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slice: Option<usize>,
    /// One time point.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<usize>,
    /// One colour or component.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channel: Option<usize>,
    /// A range `start:end` for each space axis, such as `"10:74,0:64"`. The end is excluded, either
    /// bound may be left out, and axes of length 1 need no range.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crop: Option<String>,
}

/// One header and data unit of a FITS file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "an HDU is a number from 0, or a name such as \"SCI\"")]
#[non_exhaustive]
pub enum Hdu {
    /// Its position. The primary HDU is 0.
    Index(usize),
    /// Its `EXTNAME`, in either case. The first match is taken.
    Name(String),
}

impl Display for Hdu {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Index(index) => write!(out, "{index}"),
            Self::Name(name) => write!(out, "{name:?}"),
        }
    }
}

impl Choice {
    pub(super) fn apply(&self, mut image: Image) -> Result<Image> {
        if self.hdu.is_some() && image.origin.format != Format::Fits {
            let cause = format!("hdu applies to FITS files, and this one is read as {}", image.origin.format);
            return Err(Error::bad_input(cause).help("leave hdu out"));
        }
        let whole = image.values.shape().to_vec();
        let mut ranges: Vec<_> = whole.iter().map(|&length| 0..length).collect();
        let space = axes_of(&image.axes, AxisKind::Space);
        let longest_of = |kind| axes_of(&image.axes, kind).into_iter().rev().max_by_key(|&axis| whole[axis]);
        for (key, index, axis) in [
            ("slice", self.slice, slice_axis(&image, &space)),
            ("frame", self.frame, longest_of(AxisKind::Frame)),
            ("channel", self.channel, longest_of(AxisKind::Channel)),
        ] {
            match (index, axis) {
                (Some(index), Some(axis)) if index < whole[axis] => ranges[axis] = index..index + 1,
                (Some(index), Some(axis)) => return Err(out_of_range(key, index, whole[axis])),
                (Some(index), None) => check_absent_axis(key, index, &image)?,
                (None, _) => {}
            }
        }
        if let Some(crop) = &self.crop {
            narrow(&mut ranges, &space, crop)?;
        }
        let (start, shape): (Vec<_>, Vec<_>) = ranges.iter().map(|range| (range.start, range.len())).unzip();
        if shape == whole {
            return Ok(image);
        }
        let part = image.values.slice_each_axis(|axis| ranges[axis.axis.index()].clone().into());
        image.values = part.as_standard_layout().into_owned();
        image.origin.crop(&start, &shape);
        let ranges = listed(ranges.iter().map(|range| format!("{}:{}", range.start, range.end)));
        Ok(image.noting("chosen", format!("[{ranges}] of {}", show_shape(&whole))))
    }
}

fn long_axes(image: &Image, axes: &[usize]) -> Vec<usize> {
    axes.iter().copied().filter(|&axis| image.values.shape()[axis] > 1).collect()
}

fn slice_axis(image: &Image, space: &[usize]) -> Option<usize> {
    if image.origin.format.slices_last() {
        space.get(2).copied()
    } else {
        long_axes(image, space).into_iter().nth_back(2)
    }
}

/// An absent axis is one of length 1. But a stack's planes may be the frames or channels that the
/// user means, and then reading all of them would be a surprise.
fn check_absent_axis(key: &str, index: usize, image: &Image) -> Result<()> {
    let is_stack = long_axes(image, &axes_of(&image.axes, AxisKind::Space)).len() > 2;
    if is_stack && !image.origin.format.slices_last() {
        let (shape, axes) = (show_shape(image.values.shape()), listed(&image.axes));
        let cause = format!("the file marks no {key} axis: it is read as {shape} ({axes})");
        return Err(
            Error::bad_input(cause).help("choose a plane of the stack with slice, or any part with crop")
        );
    }
    if index == 0 { Ok(()) } else { Err(out_of_range(key, index, 1)) }
}

fn out_of_range(key: &str, index: usize, length: usize) -> Error {
    let remedy = match length {
        1 => format!("the only {key} is 0: leave {key} out"),
        _ => format!("choose a {key} from 0 to {}", length - 1),
    };
    Error::bad_input(format!("{key} {index} is out of range: the file has {length}")).help(remedy)
}

fn narrow(ranges: &mut [Range<usize>], space: &[usize], crop: &str) -> Result<()> {
    let long: Vec<_> = space.iter().copied().filter(|&axis| ranges[axis].len() > 1).collect();
    let widest = long.iter().map(|&axis| format!("0:{}", ranges[axis].end)).collect::<Vec<_>>().join(",");
    let refuse = |cause: String| {
        Error::bad_input(format!("crop {crop:?} {cause}"))
            .help(format!("give start:end for each axis, with the end excluded, within \"{widest}\""))
    };
    let parts: Vec<_> = crop.split(',').map(str::trim).collect();
    let axes = if parts.len() == space.len() { space } else { &long };
    if parts.len() != axes.len() {
        return Err(refuse(format!("needs {} ranges, not {}", long.len(), parts.len())));
    }
    for (part, &axis) in parts.into_iter().zip(axes) {
        let within = &ranges[axis];
        let range =
            parse_range(part, within).ok_or_else(|| refuse(format!("has {part:?}, which is not a range")))?;
        if range.is_empty() || range.start < within.start || range.end > within.end {
            return Err(refuse(format!(
                "has {part}, which is empty or outside {}:{}",
                within.start, within.end
            )));
        }
        ranges[axis] = range;
    }
    Ok(())
}

fn parse_range(text: &str, whole: &Range<usize>) -> Option<Range<usize>> {
    let bound = |text: &str, default| if text.is_empty() { Some(default) } else { text.parse().ok() };
    let (start, end) = text.split_once(':')?;
    Some(bound(start.trim(), whole.start)?..bound(end.trim(), whole.end)?)
}
