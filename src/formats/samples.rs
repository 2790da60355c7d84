//! Converts between packed numbers of any stored type and `f64`.

use std::fmt::{self, Display};

use ndarray::{ArrayD, ArrayViewD};

use super::limits::{count_values, span};
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    pub const NATIVE: Self = if cfg!(target_endian = "big") { Self::Big } else { Self::Little };

    /// The unsigned integer of `size` bytes at `start`. One too large to be an offset saturates.
    pub fn unsigned(self, file: &[u8], start: usize, size: usize) -> Result<usize> {
        let bytes = span(file, start, size)?.iter();
        let append = |high: usize, &low: &u8| high.saturating_mul(256).saturating_add(low.into());
        Ok(if self == Self::Big { bytes.fold(0, append) } else { bytes.rfold(0, append) })
    }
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
    /// Unsigned, and stored as a signed number that is less by 2⁶³, as in FITS.
    ShiftedU64,
    F16,
    F32,
    F64,
}

impl Display for Sample {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = match self {
            Self::U8 | Self::U16 | Self::U32 | Self::U64 | Self::ShiftedU64 => "uint",
            Self::I8 | Self::I16 | Self::I32 | Self::I64 => "int",
            Self::F16 | Self::F32 | Self::F64 => "float",
        };
        write!(out, "{class}{}", 8 * self.size())
    }
}

impl Sample {
    /// From NumPy's letter for the class (`u`, `i` or `f`) and the size in bytes.
    pub fn of(class: char, size: usize) -> Option<Self> {
        let of_class: &[Self] = match class {
            'u' => &[Self::U8, Self::U16, Self::U32, Self::U64],
            'i' => &[Self::I8, Self::I16, Self::I32, Self::I64],
            'f' => &[Self::F16, Self::F32, Self::F64],
            _ => &[],
        };
        of_class.iter().copied().find(|sample| sample.size() == size)
    }

    pub fn describe(self, order: ByteOrder) -> String {
        if order == ByteOrder::Big && self.size() > 1 {
            format!("{self}, big-endian")
        } else {
            self.to_string()
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::F64)
    }

    pub fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::ShiftedU64 | Self::F64 => 8,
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
            Self::ShiftedU64 => convert(bytes, order, |b| (u64::from_le_bytes(b) ^ 1 << 63) as f64),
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

/// Samples of 1, 2 or 4 bits. The leftmost is in a byte's highest bits, and each row starts a new byte.
pub(super) fn unpack_rows(packed: &[u8], bits: usize, per_row: usize) -> Vec<f64> {
    let mask = (1 << bits) - 1;
    let unpack = |&byte: &u8| (0..8).step_by(bits).rev().map(move |shift| f64::from(byte >> shift & mask));
    packed
        .chunks((per_row * bits).div_ceil(8))
        .flat_map(|row| row.iter().flat_map(unpack).take(per_row))
        .collect()
}

/// Converts interleaved 8-bit YCbCr, with JPEG's full range, to RGB.
pub(super) fn ycbcr_to_rgb(values: &mut [f64]) {
    for pixel in values.as_chunks_mut().0 {
        let [luma, blue, red] = *pixel;
        let (blue, red) = (blue - 128.0, red - 128.0);
        let rgb = [luma + 1.402 * red, luma - 0.344_136 * blue - 0.714_136 * red, luma + 1.772 * blue];
        *pixel = rgb.map(|level| level.round().clamp(0.0, 255.0));
    }
}

/// The type in which a map is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FloatType {
    Single,
    Double,
}

impl FloatType {
    /// Double if single precision overflows, or if it changes over a tenth of the steps between
    /// neighbours by over a thousandth. Steps, unlike the range, are not swamped by a few outliers.
    pub fn enough_for(map: &ArrayViewD<'_, f64>) -> Self {
        let rounded = |value: f64| f64::from(value as f32);
        let finite = || map.iter().copied().filter(|value| value.is_finite());
        let (mut steps, mut spoilt) = (0_usize, 0_usize);
        for (left, right) in finite().zip(finite().skip(1)).filter(|(left, right)| left != right) {
            let step = right - left;
            steps += 1;
            spoilt += usize::from((rounded(right) - rounded(left) - step).abs() > 1e-3 * step.abs());
        }
        let overflows = finite().any(|value| rounded(value).is_infinite());
        if overflows || 10 * spoilt > steps { Self::Double } else { Self::Single }
    }

    pub fn sample(self) -> Sample {
        if self == Self::Single { Sample::F32 } else { Sample::F64 }
    }

    /// Appends `values` in C order.
    pub fn append(self, values: ArrayViewD<'_, f64>, order: ByteOrder, out: &mut Vec<u8>) {
        out.reserve(values.len() * self.sample().size());
        values.iter().for_each(|&value| match (self, order) {
            (Self::Single, ByteOrder::Little) => out.extend((value as f32).to_le_bytes()),
            (Self::Single, ByteOrder::Big) => out.extend((value as f32).to_be_bytes()),
            (Self::Double, ByteOrder::Little) => out.extend(value.to_le_bytes()),
            (Self::Double, ByteOrder::Big) => out.extend(value.to_be_bytes()),
        });
    }
}

/// An array from values whose last axis runs fastest.
pub(super) fn from_c_order(shape: &[usize], values: Vec<f64>) -> Result<ArrayD<f64>> {
    ArrayD::from_shape_vec(shape, values).map_err(|_| miscounted())
}

fn miscounted() -> Error {
    Error::bad_input("the file does not hold as many values as its header says").help("export the file again")
}
