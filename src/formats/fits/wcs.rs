//! The world coordinates in a FITS header: what they say of the axes, and how maps inherit them.

use super::cards::{Cards, card, keyword, parse_number, value};
use crate::formats::AxisKind;

/// Keywords, less their numbers, that describe the stored data and would be false of a map. The last
/// line points to distortion tables in other HDUs, which a map does not carry. All else is kept, so
/// that any convention for world coordinates survives.
const NOT_INHERITED: &str = "SIMPLE XTENSION BITPIX NAXIS EXTEND NEXTEND PCOUNT GCOUNT GROUPS EXTNAME EXTVER INHERIT \
    BSCALE BZERO BLANK DATAMIN DATAMAX CHECKSUM DATASUM COMMENT HISTORY TFIELDS TTYPE TFORM TUNIT THEAP \
    ZIMAGE ZCMPTYPE ZBITPIX ZNAXIS ZTILE ZNAME ZVAL ZMASKCMP ZSIMPLE ZTENSION ZEXTEND ZBLOCKED ZPCOUNT ZGCOUNT \
    ZHECKSUM ZDATASUM ZQUANTIZ ZDITHER ZBLANK ZSCALE ZZERO \
    CPDIS CPERR DP D2IM D2IMDIS D2IMERR D2IMEXT AXISCORR";

/// The standard's spectral coordinates, its polarisation axis, and common older names.
const CHANNEL_TYPES: &str =
    "FREQ ENER WAVN VRAD WAVE VOPT ZOPT AWAV VELO BETA FELO STOKES WAVELENGTH LAMBDA RGB";
const TIME_TYPES: &str = "TIME UTC TAI TT TDB MJD";

fn is_among(words: &str, wanted: &str) -> bool {
    words.split(' ').any(|word| word == wanted)
}

impl Cards {
    pub(super) fn for_maps(&self) -> Self {
        let mut keep = false;
        let inherited = self.cards.iter().filter(|card| {
            // A long string goes on in CONTINUE cards, which share the fate of its first.
            if keyword(card) != "CONTINUE" {
                let stem = keyword(card).trim_end_matches(|letter: char| letter.is_ascii_digit());
                keep = !stem.is_empty() && !is_among(NOT_INHERITED, stem);
            }
            keep
        });
        Self { cards: inherited.cloned().collect() }
    }

    /// The first two axes are always the picture's, even in a spectrum taken through a slit.
    pub(super) fn axis_kinds(&self, rank: usize) -> Vec<AxisKind> {
        let kind = |axis| match self.text(&format!("CTYPE{axis}")).and_then(|name| name.split('-').next()) {
            Some(name) if axis > 2 && is_among(CHANNEL_TYPES, name) => AxisKind::Channel,
            Some(name) if axis > 2 && is_among(TIME_TYPES, name) => AxisKind::Frame,
            _ => AxisKind::Space,
        };
        (1..=rank).rev().map(kind).collect()
    }

    /// The step along each axis in C order. Steps that may differ in unit are withheld.
    pub(super) fn steps(&self, shape: &[usize], axes: &[AxisKind]) -> Vec<Option<f64>> {
        let rank = shape.len();
        let long = (1..=rank).filter(|axis| shape[rank - axis] > 1 && axes[rank - axis] == AxisKind::Space);
        let units: Vec<_> = long.map(|axis| self.text(&format!("CUNIT{axis}"))).collect();
        let comparable = units.iter().all(|unit| *unit == units[0] && (unit.is_some() || units.len() <= 2));
        (1..=rank).rev().map(|axis| self.step(axis, rank).filter(|_| comparable)).collect()
    }

    /// The length of one column of the matrix CD, or else of CDELT × PC.
    fn step(&self, axis: usize, rank: usize) -> Option<f64> {
        let number = |keyword: String| self.text(&keyword).and_then(parse_number);
        let by_cd = (1..=rank).filter_map(|row| number(format!("CD{row}_{axis}"))).reduce(f64::hypot);
        let by_pc = (1..=rank).filter_map(|row| {
            match (number(format!("CDELT{row}")), number(format!("PC{row}_{axis}"))) {
                (scale, Some(entry)) => Some(scale.unwrap_or(1.0) * entry),
                (scale, None) => scale.filter(|_| row == axis),
            }
        });
        by_cd.or_else(|| by_pc.reduce(f64::hypot))
    }

    /// Makes the pixel at the C-order index `start` the first.
    pub fn move_to(&mut self, start: &[usize]) {
        for (&offset, axis) in start.iter().rev().zip(1..).filter(|(offset, _)| **offset > 0) {
            let offset = offset as f64;
            // A description is the primary one or has a letter. Its reference pixel is 0 unless given.
            for letter in std::iter::once(String::new()).chain(('A'..='Z').map(String::from)) {
                let described = ["CTYPE", "CRVAL", "CDELT"]
                    .map(|stem| self.text(&format!("{stem}{axis}{letter}")).is_some());
                self.add(&format!("CRPIX{axis}{letter}"), -offset, described.contains(&true));
            }
            // IRAF's physical coordinates, and the corner on a digitised plate.
            self.add(&format!("LTV{axis}"), -offset, false);
            self.add(&format!("CNPIX{axis}"), offset, false);
        }
    }

    fn add(&mut self, wanted: &str, change: f64, create: bool) {
        let written = |number: f64| card(wanted, format!("{number:?}").to_uppercase());
        match self.cards.iter_mut().find(|card| keyword(card) == wanted) {
            Some(old) => *old = written(value(old).and_then(parse_number).unwrap_or(0.0) + change),
            None if create => self.cards.push(written(change)),
            None => {}
        }
    }
}
