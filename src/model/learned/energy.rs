//! The prior's value and gradient, in a chain's precision.

use super::{Fit, Learned, Weights};
use crate::numeric::{Aligned, Bank, Experts, Margins, Real, Sites, dot, fuse};

/// One pixel for the taps, and one for `B`.
const MARGIN: usize = 2;

pub struct Energy<T: Real> {
    prior: Learned,
    margins: Margins,
    /// For each orientation of a plane.
    experts: Vec<Experts<T>>,
    sites: Sites<T>,
    /// `B/s`.
    sharpening: Stencil,
    /// Two arrays in the layout of the margins.
    work: [Aligned<T>; 2],
}

/// `own·z + Σ_axes along·(2z − the two neighbours)`.
#[derive(Clone, Copy)]
struct Stencil {
    own: f64,
    along: [f64; 3],
}

impl Stencil {
    /// `identity·I + laplacian·(−Δ)`.
    fn new(prior: &Learned, identity: f64, laplacian: f64) -> Self {
        let along =
            std::array::from_fn(|axis| prior.shares.get(axis).map_or(0.0, |share| laplacian * share * share));
        Self { own: identity, along }
    }

    /// It is its own adjoint. Both arrays begin and end with margins, and `to` gets 0 in the outermost.
    fn apply<T: Real>(self, strides: &[usize], from: &[T], to: &mut [T]) {
        let (edge, len) = (strides[0], from.len() - 2 * strides[0]);
        let shifted = |by: isize| &from[edge.wrapping_add_signed(by)..][..len];
        let pair = |axis: usize| [-1, 1].map(|sign| shifted(sign * strides[axis] as isize));
        let (own, [first, second, third]) = (T::of(self.own), self.along.map(T::of));
        let ([a, b], [c, d]) = (pair(0), pair(1));
        to[..edge].fill(T::ZERO);
        to[edge + len..].fill(T::ZERO);
        let to = &mut to[edge..][..len];
        fuse([shifted(0), a, b, c, d], [to], move |[z, a, b, c, d], [to]| {
            *to = own * z + (first * ((z - a) + (z - b)) + second * ((z - c) + (z - d)));
            []
        });
        if strides.len() == 3 {
            let [e, f] = pair(2);
            fuse([shifted(0), e, f], [to], move |[z, e, f], [to]| {
                *to = *to + third * ((z - e) + (z - f));
                []
            });
        }
    }
}

impl Learned {
    /// The values that an [`Energy`] holds: two arrays to work in and the sites' weights, each with margins.
    pub fn working_values(&self) -> usize {
        3 * self.parts * self.support.iter().map(|len| len + 2 * MARGIN).product::<usize>()
    }
}

impl<T: Real> Energy<T> {
    pub fn new(prior: &Learned) -> Self {
        let Learned { weights, parts, grid, support, is_periodic, .. } = prior;
        let margins = Margins::new(*parts, grid, support, *is_periodic, MARGIN);
        // The stencil's adjoint writes to all of the margins, and so leaves out one more layer at each end.
        let len = margins.len + 2 * margins.strides[0] + Sites::<T>::OVERRUN;
        let on_plane = |axes: [usize; 2]| {
            let bank = Bank {
                filters: weights.filters(axes.map(|axis| prior.shares[axis])),
                mixing: &weights.0.mixing / *parts as f64,
                exponents: &weights.0.exponents * (*parts as f64 / prior.orientations().len() as f64),
            };
            Experts::new(
                &bank,
                Weights::offsets(axes.map(|axis| margins.strides[axis])),
                margins.parts.clone(),
            )
        };
        let mut energy = Self {
            experts: prior.orientations().iter().copied().map(on_plane).collect(),
            sites: Sites::new(margins.of_pixels(len, |_| 1.0)),
            sharpening: Stencil::new(prior, 0.0, 0.0),
            work: [(); 2].map(|()| Aligned::zeros(len)),
            prior: prior.clone(),
            margins,
        };
        energy.refit(prior.fit);
        energy
    }

    pub fn refit(&mut self, fit: Fit) {
        self.prior.fit = fit;
        let factor = self.prior.factor();
        self.sharpening = Stencil::new(&self.prior, factor, factor * fit.smoothness);
    }

    /// Adds `∇R(z)` to `gradient`, and returns `R(z)`.
    pub fn add_gradient(&mut self, z: &[T], gradient: &mut [T]) -> f64 {
        let value = self.pull(z);
        let [pulls, spare] = &mut self.work;
        self.sharpening.apply(&self.margins.strides, pulls, spare);
        self.margins.gather(&spare[self.margins.strides[0]..], gradient);
        value
    }

    /// Leaves the gradient along `u` in the first array, and `u` in the second.
    fn pull(&mut self, z: &[T]) -> f64 {
        let ([pulls, u], edge) = (&mut self.work, self.margins.strides[0]);
        self.margins.spread(z, &mut pulls[edge..]);
        self.sharpening.apply(&self.margins.strides, pulls, u);
        pulls.fill(T::ZERO);
        self.experts
            .iter()
            .map(|experts| experts.add_gradient(&self.sites, &u[edge..], &mut pulls[edge..]))
            .sum()
    }

    /// Gives each pixel of the grid a weight in [`Energy::slopes`]. Their sum is 1.
    pub fn vote(&mut self, votes: &[f64]) {
        self.sites.weights = self.margins.of_pixels(self.sites.weights.len(), |at| votes[at]);
    }

    /// The slopes of `−ln p(z)` along `ln s` and `t`, for each value, after [`Energy::vote`].
    ///
    /// The prior's normalising constant is `sⁿ` whatever `t` is. So their mean over the posterior is the slope of the
    /// marginal likelihood.
    pub fn slopes(&mut self, z: &[T]) -> [f64; 2] {
        self.pull(z);
        let ([pulls, u], edge) = (&mut self.work, self.margins.strides[0]);
        let along_u = dot(pulls, u);
        Stencil::new(&self.prior, 0.0, self.prior.factor()).apply(&self.margins.strides, pulls, u);
        self.margins.spread(z, &mut pulls[edge..]);
        let along_t = dot(pulls, u) - along_u * self.prior.log_gain()[1];
        let parts = self.prior.parts as f64;
        [1.0 - along_u / parts, along_t / parts]
    }
}
