//! Where the axis of rotation falls on the detector.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::kind::show_number;

/// The detector's index: in every row, or in the first and the last.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Centre {
    Upright(f64),
    Tilted([f64; 2]),
}

impl Centre {
    pub fn ends(self) -> [f64; 2] {
        match self {
            Self::Upright(centre) => [centre; 2],
            Self::Tilted(ends) => ends,
        }
    }

    pub fn of(self, slice: usize, slices: usize) -> f64 {
        let [first, last] = self.ends();
        first + (last - first) * slice as f64 / (slices - 1).max(1) as f64
    }
}

impl Default for Centre {
    fn default() -> Self {
        Self::Upright(0.0)
    }
}

impl fmt::Display for Centre {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, last] = self.ends().map(show_number);
        if first == last {
            write!(out, "{first}")
        } else {
            write!(out, "{first} in the first row and {last} in the last")
        }
    }
}
