//! `g(x) = w·Σ|detail coefficients of Wx|`, for an orthogonal, separable, periodic wavelet transform `W`.
//!
//! A level splits each axis of the coarse block into its smooth half and its detail half. If an axis has an odd length,
//! its last sample is left out of the next level. So `W` is orthogonal at any size, and `g` ignores a constant.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use ndarray::{ArrayD, Slice};
use serde::{Deserialize, Serialize};

use super::{Configured, PriorKind, weight};
use crate::config::{
    Form::{Integer, Word},
    Key, Request, WEIGHT,
};
use crate::error::Result;
use crate::kind::{Description, show_number};
use crate::model::functions::{Absolute, Within};
use crate::model::operators::identity;
use crate::model::term::{Approximation, Function, Term};
use crate::model::{Domain, Prior};
use crate::numeric::{FilterBank, Lines};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wavelets {
    #[serde(skip_serializing_if = "Option::is_none")]
    wavelet: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    wavelet_family: Option<Family>,
    #[serde(skip_serializing_if = "Option::is_none")]
    wavelet_levels: Option<u32>,
}

impl Configured for Wavelets {
    const KEYS: &[Key] = &[
        Key::new("prior.wavelet", &[WEIGHT]).or("0"),
        Key::new("prior.wavelet_family", &[Word("haar"), Word("db2"), Word("db4")]).or("'db2'"),
        Key::new("prior.wavelet_levels", &[Integer(1, 30)]).or("4"),
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        let wavelet = weight(request, "prior.wavelet");
        Ok(Self {
            wavelet,
            wavelet_family: wavelet.and(request.get("prior.wavelet_family")),
            wavelet_levels: wavelet.and(request.get("prior.wavelet_levels")),
        })
    }
}

impl Wavelets {
    fn chosen(&self) -> Option<(Wavelet, f64)> {
        Some((Wavelet { family: self.wavelet_family?, levels: self.wavelet_levels? }, self.wavelet?))
    }
}

impl PriorKind for Wavelets {
    fn add_to(&self, prior: &mut Prior, _: usize, domain: &Domain) {
        let term = self.chosen().map(|(wavelet, weight)| term(wavelet, weight, prior, domain));
        prior.terms.extend(term);
    }

    fn describe(&self) -> Vec<Description> {
        Vec::from_iter(self.chosen().map(|(Wavelet { family, levels }, weight)| {
            let (family, weight) = (format!("{family:?}").to_lowercase(), show_number(weight));
            Description::new("ω ‖Wx‖_{1}", format!("an ℓ1 term on the details Wx of up to {levels} levels of {family} wavelets (ω = {weight})"))
        }))
    }

    fn replaces_tv(&self) -> bool {
        self.wavelet.is_some()
    }
}

pub fn term(wavelet: Wavelet, weight: f64, prior: &Prior, domain: &Domain) -> Term {
    let axes: Vec<bool> = prior.axis_weights.iter().map(|&weight| weight > 0.0).collect();
    let norm = Within::support(domain, WaveletNorm::new(wavelet, weight, &domain.support, &axes));
    Term::new(identity(&domain.grid), norm, Approximation::of_kinks(weight, 1.0))
}

/// Daubechies's wavelets with one, two and four vanishing moments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    Haar,
    Db2,
    Db4,
}

impl Family {
    fn low_pass(self) -> &'static [f64] {
        match self {
            Self::Haar => &[FRAC_1_SQRT_2; 2],
            Self::Db2 => &[
                0.482_962_913_144_534_1,
                0.836_516_303_737_807_9,
                0.224_143_868_042_013_4,
                -0.129_409_522_551_260_37,
            ],
            Self::Db4 => &[
                0.230_377_813_308_896_5,
                0.714_846_570_552_915_6,
                0.630_880_767_929_858_9,
                -0.027_983_769_416_859_854,
                -0.187_034_811_719_093_1,
                0.030_841_381_835_560_764,
                0.032_883_011_666_885_2,
                -0.010_597_401_785_069_032,
            ],
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Wavelet {
    pub family: Family,
    pub levels: u32,
}

#[derive(Clone)]
pub struct WaveletNorm {
    bank: FilterBank,
    /// Of each level and axis.
    passes: Arc<[Lines]>,
    details: Absolute,
    coefficients: Vec<f64>,
}

impl WaveletNorm {
    /// `axes` says along which axes it transforms.
    pub fn new(wavelet: Wavelet, weight: f64, shape: &[usize], axes: &[bool]) -> Self {
        let stride = |axis: usize| shape[axis + 1..].iter().product::<usize>();
        let (mut block, mut passes, mut weights) = (shape.to_vec(), Vec::new(), ArrayD::zeros(shape));
        for _ in 0..wavelet.levels {
            let long: Vec<usize> = (0..shape.len()).filter(|&axis| axes[axis] && block[axis] > 1).collect();
            for &axis in &long {
                let (half, mut across) = (block[axis] / 2, block.clone());
                across[axis] = 1;
                let start = |at: ndarray::IxDyn| (0..shape.len()).map(|axis| at[axis] * stride(axis)).sum();
                let starts = ndarray::indices(across).into_iter().map(start).collect();
                passes.push(Lines { starts, stride: stride(axis), length: 2 * half });
                let detail =
                    |other: usize| Slice::from(if other == axis { half..2 * half } else { 0..block[other] });
                weights.slice_each_axis_mut(|each| detail(each.axis.index())).fill(weight);
            }
            long.into_iter().for_each(|axis| block[axis] /= 2);
        }
        Self {
            bank: FilterBank::new(wavelet.family.low_pass(), shape.iter().copied().max().unwrap_or(0)),
            passes: passes.into(),
            coefficients: vec![0.0; weights.len()],
            details: Absolute::about_zero(weights.into_iter().collect()),
        }
    }

    fn analyse(&mut self, x: &[f64]) {
        self.coefficients.copy_from_slice(x);
        self.passes.iter().for_each(|lines| self.bank.analyse(lines, &mut self.coefficients));
    }
}

impl Function for WaveletNorm {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.analyse(x);
        self.details.value(&self.coefficients)
    }

    fn prox(&mut self, x: &mut [f64], step: f64) {
        self.analyse(x);
        self.details.prox(&mut self.coefficients, step);
        x.copy_from_slice(&self.coefficients);
        self.passes.iter().rev().for_each(|lines| self.bank.synthesise(lines, x));
    }
}
