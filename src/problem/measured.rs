//! A measurement and its settings as potentials, one for each plane.

use std::collections::BTreeMap;

use ndarray::{ArrayD, Axis, Slice};

use super::forward::Map;
use super::noise::CORRELATION;
use super::{Custom, Layout, Noise, OperatorSettings, PriorSettings};
use crate::config::PerPlane;
use crate::estimate::correlation::complement;
use crate::estimate::windows::part;
use crate::model::operators::convolution;
use crate::model::term::{Linear, Term};
use crate::model::{Blur, Convolved, Correlation, Domain, Likelihood, NoiseLevel, Potential};
use crate::numeric::narrow;

/// The arrays of what was measured, without axes of length 1.
#[derive(Clone, Default)]
pub struct Measurement {
    /// NaN where nothing was measured.
    pub observed: ArrayD<f64>,
    /// The noise's sd, where it varies.
    pub sigma: Option<ArrayD<f64>>,
    /// The operator's own arrays, such as a PSF, under names of its choice. The run folder stores them.
    pub of_operator: BTreeMap<String, ArrayD<f64>>,
    /// The noise's own arrays, by the keys that they belong to. The first axis runs over the planes, and has length 1
    /// where they are all alike.
    pub of_noise: BTreeMap<String, ArrayD<f64>>,
    /// A library user's parts of the model. They are code, and so are not stored.
    pub custom: Custom,
}

/// What was measured, and how.
pub struct Measured<'a> {
    pub operator: &'a OperatorSettings,
    pub layout: &'a Layout,
    pub domain: &'a Domain,
    pub spacing: &'a [f64],
    pub data: &'a Measurement,
}

/// The part of the measurement that belongs to one plane of the unknown.
pub struct Plane<'a> {
    pub index: usize,
    pub observed: ArrayD<f64>,
    pub sigma: Option<ArrayD<f64>>,
    /// Where it starts in the whole plane, once it is cut.
    corner: Vec<usize>,
    /// Whether noise has been added that leaves no correlation.
    is_drowned: bool,
    measured: &'a Measured<'a>,
}

impl Measurement {
    /// Keeps an array of the noise for each plane. All have one shape.
    pub fn keep_of_noise(&mut self, key: &str, planes: &[ArrayD<f64>]) {
        let distinct = if planes.iter().all(|plane| *plane == planes[0]) { &planes[..1] } else { planes };
        let stacked = ndarray::stack(Axis(0), &distinct.iter().map(|plane| plane.view()).collect::<Vec<_>>());
        self.of_noise.insert(key.to_owned(), stacked.expect("one shape").as_standard_layout().into_owned());
    }
}

impl Measured<'_> {
    pub fn planes(&self) -> Vec<Plane<'_>> {
        let split = |values| self.operator.split(self, values).into_iter();
        let mut maps = self.data.sigma.iter().flat_map(split);
        let plane = |(index, observed)| Plane {
            index,
            observed,
            sigma: maps.next(),
            corner: Vec::new(),
            is_drowned: false,
            measured: self,
        };
        split(&self.data.observed).enumerate().map(plane).collect()
    }

    pub fn potentials(&self, noise: &Noise, prior: &PriorSettings) -> Vec<Potential> {
        let potential = |plane: &Plane<'_>| Potential {
            domain: self.domain.clone(),
            likelihood: noise.likelihood(plane),
            prior: prior.of(plane.index, self),
            user_terms: self.data.custom.terms.clone(),
        };
        self.planes().iter().map(potential).collect()
    }
}

impl<'a> Plane<'a> {
    pub fn map(&self) -> Map<'a> {
        self.measured.operator.map_of_window(self.measured, self.index, &self.corner)
    }

    /// Leaves only this window of it.
    pub fn cut(&mut self, window: &[Slice]) {
        self.corner = window.iter().map(|slice| slice.start as usize).collect();
        self.observed = part(&self.observed, window).to_owned();
        self.sigma = self.sigma.as_ref().map(|sigma| part(sigma, window).to_owned());
    }

    fn kept(&self, key: &str) -> Option<ArrayD<f64>> {
        let planes = self.measured.data.of_noise.get(key)?;
        Some(planes.index_axis(Axis(0), self.index % planes.len_of(Axis(0))).to_owned())
    }

    /// The noise's map that belongs to a key, in the shape of `observed`.
    pub fn of_noise(&self, key: &str) -> Option<ArrayD<f64>> {
        let map = self.kept(key)?;
        let along = |(&start, len): (&usize, &usize)| Slice::from(start..start + len);
        let window: Vec<Slice> = self.corner.iter().zip(self.observed.shape()).map(along).collect();
        Some(if window.is_empty() { map } else { part(&map, &window).to_owned() })
    }

    /// The autocorrelation of the noise, unless that is white.
    pub fn correlation(&self) -> Option<ArrayD<f64>> {
        self.kept(CORRELATION).filter(|_| !self.is_drowned)
    }

    /// For the pilots of a prior: adds the noise that makes correlated noise white, and keeps the sum's sd as a map.
    pub fn drown_correlation(&mut self, sigmas: &PerPlane) {
        let Some(correlation) = self.correlation() else { return };
        let levels = self.levels(sigmas.known(self.index).unwrap_or(1.0));
        let (noise, sd) = complement(Correlation(&correlation), self.observed.shape());
        self.observed += &(noise * &levels);
        (self.sigma, self.is_drowned) = (Some(levels * sd), true);
    }

    /// Residuals in units of their sds, without that correlation.
    pub fn whitened(&self, residual: ArrayD<f64>) -> ArrayD<f64> {
        let is_periodic = self.measured.domain.periodic && self.sigma.is_none();
        self.correlation()
            .iter()
            .fold(residual, |residual, of| Correlation(of).whiten(&residual, is_periodic))
    }

    /// The same plane on another domain.
    pub fn within<'b>(self, measured: &'b Measured<'b>) -> Plane<'b> {
        let Self { index, observed, sigma, corner, is_drowned, .. } = self;
        Plane { index, observed, sigma, corner, is_drowned, measured }
    }

    /// The PSF, if the operator is a blur. Of a varying one it is the mean, which serves for estimates.
    pub fn psf(&self) -> Option<&'a ArrayD<f64>> {
        self.measured.operator.usual_psf(self.measured, self.index)
    }

    /// [`Plane::gaussian`] for a window that has this domain.
    pub fn gaussian_in(&self, window: &[Slice], domain: &Domain, sigma: f64) -> Likelihood {
        let measured = &Measured { domain, ..*self.measured };
        let (observed, corner) = (self.observed.clone(), Vec::new());
        let mut plane =
            Plane { index: self.index, observed, sigma: self.sigma.clone(), corner, measured, ..*self };
        plane.cut(window);
        plane.gaussian(sigma)
    }

    /// Its part of an array that the operator keeps with one entry for each plane along a first axis, unless there is one plane.
    pub fn of_operator(&self, name: &str) -> ArrayD<f64> {
        let all = &self.measured.data.of_operator[name];
        if all.ndim() > self.observed.ndim() {
            all.index_axis(Axis(0), self.index).to_owned()
        } else {
            all.clone()
        }
    }

    /// The sd of each value: the noise map's, or else `sigma`.
    pub fn levels(&self, sigma: f64) -> ArrayD<f64> {
        self.sigma.clone().unwrap_or_else(|| ArrayD::from_elem(self.observed.shape(), sigma))
    }

    /// The likelihood of Gaussian noise, whose sd is the noise map's or else `sigma`.
    pub fn gaussian(&self, sigma: f64) -> Likelihood {
        let domain = self.measured.domain;
        if let Some(correlation) = self.correlation() {
            let (correlation, levels) = (Correlation(&correlation), self.levels(sigma));
            return match self.map() {
                Map::Convolution(psf) => correlation.convolved(domain, &self.observed, psf, &levels),
                Map::General(operator) => {
                    let data = correlation.through(operator, &domain.grid, &self.observed, &levels);
                    let power = self.measured.operator.most_power(self.measured, self.index);
                    let power = power.map(|power| power / correlation.spectrum(&domain.grid));
                    power.iter().fold(data, |data, power| data.enveloped(&domain.grid, power))
                }
                Map::Unavailable => Likelihood::Absent,
            };
        }
        match self.map() {
            Map::Convolution(psf) => {
                let noise = self.sigma.as_ref().map_or(NoiseLevel::Uniform(sigma), NoiseLevel::Map);
                Likelihood::Convolved(Convolved::new(domain, &self.observed, psf, noise))
            }
            Map::General(operator) => {
                let is_matrix_free = self.measured.operator.is_matrix_free(self.measured.data);
                let through = if is_matrix_free { Likelihood::applied } else { Likelihood::through };
                let data =
                    through(operator, &domain.grid, &narrow(&self.observed), &narrow(&self.levels(sigma)));
                if self.measured.operator.crowds_frequencies() {
                    return data.closely_enveloped(&domain.grid);
                }
                let power = self.measured.operator.most_power(self.measured, self.index);
                power.iter().fold(data, |data, power| data.enveloped(&domain.grid, power))
            }
            Map::Unavailable => Likelihood::Absent,
        }
    }

    /// The likelihood of any other noise. `term` gets the operator, and `arrays` laid out as its output is. They come
    /// in the measurement's shape, and are NaN where the output was not measured.
    pub fn non_gaussian<const N: usize>(
        &self,
        arrays: [&ArrayD<f64>; N],
        term: impl FnOnce(Linear, [Vec<f64>; N]) -> Term,
    ) -> Likelihood {
        let (domain, grid) = (self.measured.domain, &self.measured.domain.grid[..]);
        Likelihood::NonGaussian(match self.map() {
            Map::Convolution(psf) => {
                let embedded = |values| narrow(&domain.embed(values, ArrayD::from_elem(grid, f64::NAN)));
                term(convolution(&Blur::of(psf, grid), grid), arrays.map(embedded))
            }
            Map::General(operator) => term(Linear::probed(operator, grid), arrays.map(narrow)),
            Map::Unavailable => return Likelihood::Absent,
        })
    }
}

/// Of a complex image whose first axis holds its two parts.
pub fn magnitude(parts: &ArrayD<f64>) -> ArrayD<f64> {
    parts.pow2().sum_axis(Axis(0)).sqrt()
}
