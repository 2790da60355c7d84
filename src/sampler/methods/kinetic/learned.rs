//! What the learned prior asks of a chain: its force, its change of variable, and starts that are far apart.

use ndarray::ArrayD;

use super::Pixels;
use crate::model::Bounds;
use crate::model::learned::{Energy, Fit, Learned};
use crate::numeric::{Aligned, Real, Rng, Stream, fuse};

pub struct LearnedForce<T: Real> {
    prior: Learned,
    energy: Energy<T>,
    /// The prior's largest curvature at its own scale.
    curvature: f64,
    /// The factor on its scale.
    looseness: f64,
}

impl<T: Real> LearnedForce<T> {
    pub fn new(prior: &Learned) -> Self {
        Self {
            prior: prior.clone(),
            energy: Energy::new(prior),
            curvature: prior.largest_curvature(),
            looseness: 1.0,
        }
    }

    pub fn add_gradient(&mut self, z: &[T], gradient: &mut [T]) -> f64 {
        self.energy.add_gradient(z, gradient)
    }

    /// No eigenvalue of its Hessian is larger.
    pub fn curvature(&self) -> f64 {
        self.curvature / (self.looseness * self.looseness)
    }

    pub fn loosen(&mut self, looseness: f64) {
        if looseness != self.looseness {
            self.looseness = looseness;
            self.energy.refit(Fit { scale: self.prior.fit.scale * looseness, ..self.prior.fit });
        }
    }

    pub fn refit(&mut self, fit: Fit) {
        self.prior.fit = fit;
        (self.curvature, self.looseness) = (self.prior.largest_curvature(), 1.0);
        self.energy.refit(fit);
    }
}

/// The image `x = z²`, where the chain moves in `z`. The other terms see `x`.
pub struct Squares<T> {
    pub x: Aligned<T>,
    /// `‖x‖²`.
    pub squared_norm: f64,
}

impl<T: Real> Squares<T> {
    pub fn new(len: usize) -> Self {
        Self { x: Aligned::zeros(len), squared_norm: 0.0 }
    }

    /// The bounds on `z`, moved inwards by more than the rounding of a root and a square.
    pub fn bounds(Bounds { lower, upper }: Bounds) -> Bounds {
        Bounds {
            lower: lower.sqrt() * (1.0 + 4.0 * T::ROUNDOFF),
            upper: upper.sqrt() * (1.0 - 4.0 * T::ROUNDOFF),
        }
    }

    pub fn follow(&mut self, z: &[T]) {
        [self.squared_norm] = fuse([z], [&mut self.x], |[z], [x]| {
            *x = z * z;
            [*x * *x]
        });
    }

    /// Turns a gradient along `x` into one along `z`.
    pub fn pull_back(z: &[T], gradient: &mut [T]) {
        fuse([z], [gradient], |[z], [slope]| {
            *slope = (z + z) * *slope;
            []
        });
    }
}

/// Sets chains `2k` and `2k + 1` far apart in their warm-up.
///
/// They take the same steps in its first half, and so share a mode. The second is then mirrored about the centre. That
/// is the mode of a convex model, which lies between any two images that the data cannot tell apart. So the mirror
/// image fits the data as well, and has made the other choice wherever there were two. For the choices that are still
/// open, the second half gives the two opposite noise. Four independent chains would all choose alike one time in eight.
pub struct Pairing<T> {
    stream: Stream,
    warmup: u64,
    /// The centre, in the second chain of a pair.
    mirror: Option<Aligned<T>>,
}

impl<T: Real> Pairing<T> {
    pub fn new(stream: Stream, warmup: u64, centre: &ArrayD<f64>) -> Self {
        Self { stream, warmup, mirror: (stream.chain % 2 == 1).then(|| Aligned::narrow(centre)) }
    }

    /// The random numbers that both chains use in this step, if it is one of the warm-up.
    pub fn shared(&self, index: u64) -> Option<Rng> {
        /// Odd constants, which keep the seeds of different runs, pairs and steps apart.
        const MIXERS: [u64; 2] = [0x9E37_79B9_7F4A_7C15, 0xD1B5_4A32_D192_ED03];
        let pair = u64::from(self.stream.chain / 2 + 1);
        let seed = self.stream.seed ^ pair.wrapping_mul(MIXERS[0]) ^ (index + 1).wrapping_mul(MIXERS[1]);
        (index < self.warmup).then(|| Rng::reserved(seed))
    }

    /// Negates this step's noise, if the chain has been mirrored and still shares it.
    pub fn oppose(&self, index: u64, normals: &mut [T]) {
        if self.mirror.is_some() && (self.warmup / 2..self.warmup).contains(&index) {
            normals.iter_mut().for_each(|normal| *normal = -*normal);
        }
    }

    /// Mirrors the second chain after the last step of the first half. It keeps within the bounds on its own variable.
    pub(super) fn part(&self, index: u64, pixels: &mut Pixels<T>, is_of_root: bool, [lower, upper]: [T; 2]) {
        let Some(centre) = self.mirror.as_ref().filter(|_| index + 1 == self.warmup / 2) else { return };
        let Pixels { x, velocity, step, .. } = pixels;
        for at in (0..x.len()).filter(|&at| step[at] > T::ZERO) {
            let (own, twice) = (x[at].wide(), 2.0 * centre[at].wide());
            let mirrored = T::of(if is_of_root { (twice - own * own).max(0.0).sqrt() } else { twice - own });
            // On a bound itself, counts could find a mean of zero.
            x[at] = mirrored.at_least(lower + step[at]).at_most(upper - step[at]);
            velocity[at] = -velocity[at];
        }
    }
}
