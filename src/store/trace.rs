//! The record of every step, warm-up included.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use crate::sampler::StepInfo;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TraceRecord {
    pub potential: f64,
    pub certificate: f64,
    pub inner_iterations: u32,
    pub met_tolerance: bool,
}

impl From<StepInfo> for TraceRecord {
    fn from(StepInfo { potential, certificate, inner_iterations, met_tolerance, .. }: StepInfo) -> Self {
        Self { potential, certificate, inner_iterations, met_tolerance }
    }
}

impl TraceRecord {
    /// Of the same step of two parts of an image.
    pub fn joined(self, other: Self) -> Self {
        Self {
            potential: self.potential + other.potential,
            certificate: self.certificate.hypot(other.certificate),
            inner_iterations: self.inner_iterations.max(other.inner_iterations),
            met_tolerance: self.met_tolerance && other.met_tolerance,
        }
    }

    pub fn to_bytes(self) -> [u8; 24] {
        let counts = u64::from(self.inner_iterations) | u64::from(self.met_tolerance) << 32;
        bytemuck::cast([self.potential.to_bits(), self.certificate.to_bits(), counts])
    }

    /// Streams the first `steps` records of a trace.
    pub fn read_all(path: &Path, steps: u64) -> io::Result<impl Iterator<Item = io::Result<Self>> + use<>> {
        let mut file = BufReader::new(File::open(path)?);
        Ok((0..steps).map(move |_| {
            let mut words = [0_u64; 3];
            file.read_exact(bytemuck::cast_slice_mut(&mut words))?;
            Ok(Self {
                potential: f64::from_bits(words[0]),
                certificate: f64::from_bits(words[1]),
                inner_iterations: words[2] as u32,
                met_tolerance: words[2] >> 32 != 0,
            })
        }))
    }
}
