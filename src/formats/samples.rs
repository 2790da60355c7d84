//! Turns packed numbers of any stored type into `f64`.

use ndarray::{ArrayD, ShapeBuilder};

use super::limits::{count_values, span};
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sample {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F16,
    F32,
    F64,
}

impl Sample {
    pub fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    /// Every whole sample in `bytes`.
    pub fn decode(self, bytes: &[u8], order: ByteOrder) -> Vec<f64> {
        match self {
            Self::U8 => convert(bytes, order, |b| u8::from_le_bytes(b).into()),
            Self::I8 => convert(bytes, order, |b| i8::from_le_bytes(b).into()),
            Self::U16 => convert(bytes, order, |b| u16::from_le_bytes(b).into()),
            Self::I16 => convert(bytes, order, |b| i16::from_le_bytes(b).into()),
            Self::U32 => convert(bytes, order, |b| u32::from_le_bytes(b).into()),
            Self::I32 => convert(bytes, order, |b| i32::from_le_bytes(b).into()),
            Self::U64 => convert(bytes, order, |b| u64::from_le_bytes(b) as f64),
            Self::I64 => convert(bytes, order, |b| i64::from_le_bytes(b) as f64),
            Self::F16 => convert(bytes, order, |b| half_to_f64(u16::from_le_bytes(b))),
            Self::F32 => convert(bytes, order, |b| f32::from_le_bytes(b).into()),
            Self::F64 => convert(bytes, order, f64::from_le_bytes),
        }
    }

    /// The samples of an image at `start`. Its size is checked against the file before anything is allocated.
    pub fn decode_image(
        self,
        file: &[u8],
        start: usize,
        shape: &[usize],
        order: ByteOrder,
    ) -> Result<Vec<f64>> {
        Ok(self.decode(span(file, start, count_values(shape)? * self.size())?, order))
    }
}

fn convert<const N: usize>(bytes: &[u8], order: ByteOrder, from_little: impl Fn([u8; N]) -> f64) -> Vec<f64> {
    let value = |&(mut sample): &[u8; N]| {
        if order == ByteOrder::Big {
            sample.reverse();
        }
        from_little(sample)
    };
    bytes.as_chunks().0.iter().map(value).collect()
}

/// IEEE 754 binary16: a sign, 5 bits of exponent biased by 15, and 10 bits of fraction.
fn half_to_f64(bits: u16) -> f64 {
    let fraction = f64::from(bits & 0x3ff) / 1024.0;
    let magnitude = match i32::from(bits >> 10 & 0x1f) {
        0 => fraction * 2_f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => (1.0 + fraction) * 2_f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

/// An array from values whose last axis runs fastest.
pub(super) fn from_c_order(shape: &[usize], values: Vec<f64>) -> Result<ArrayD<f64>> {
    ArrayD::from_shape_vec(shape, values).map_err(|_| miscounted())
}

/// A C-order array from values whose first axis runs fastest.
pub(super) fn from_fortran_order(shape: &[usize], values: Vec<f64>) -> Result<ArrayD<f64>> {
    Ok(standard_layout(ArrayD::from_shape_vec(shape.f(), values).map_err(|_| miscounted())?))
}

pub(super) fn standard_layout(values: ArrayD<f64>) -> ArrayD<f64> {
    if values.is_standard_layout() { values } else { values.as_standard_layout().into_owned() }
}

fn miscounted() -> Error {
    Error::bad_input("the file does not hold as many values as its header says").help("export the file again")
}
