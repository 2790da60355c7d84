//! Open boundaries, masks, noise maps and voxel sizes, against exact posteriors.

use ndarray::{ArrayD, arr2, s};

use crate::support::exact::{Posterior, Score, frame_of, measure, rms};
use crate::support::{Project, scene};

struct Case {
    scene: ArrayD<f64>,
    psf: ArrayD<f64>,
    observed: ArrayD<f64>,
    sigma: ArrayD<f64>,
    spacing: Vec<f64>,
}

impl Case {
    fn new(shape: &[usize], psf: ArrayD<f64>, sigma: f64) -> Self {
        let scene = scene(shape);
        let observed = frame_of(&measure(&scene, &psf, sigma), &psf);
        Self { sigma: observed.mapv(|_| sigma), spacing: vec![1.0; shape.len()], scene, psf, observed }
    }

    fn skewed(sigma: f64) -> Self {
        Self::new(
            &[16, 19],
            arr2(&[[4.0, 1.0, 0.0, 0.5], [1.0, 3.0, 2.0, 0.5], [0.5, 1.0, 1.0, 0.0]]).into_dyn(),
            sigma,
        )
    }

    fn with_gaps(mut self) -> Self {
        self.observed.slice_mut(s![3..8, 6..11]).fill(f64::NAN);
        self.observed.iter_mut().step_by(7).for_each(|value| *value = f64::NAN);
        self
    }

    fn with_uneven_noise(mut self) -> Self {
        self.sigma
            .iter_mut()
            .zip(0..)
            .for_each(|(sigma, i)| *sigma *= 1.0 + f64::from(i % 3) + f64::from(i) / 100.0);
        self
    }

    fn check(&self, tv: f64, l2: f64) {
        let project = Project::empty();
        project.save("observed.npy", &self.observed);
        project.save("psf.npy", &self.psf);
        project.save("variance.npy", &self.sigma.pow2());
        project.ok(&format!(
            "run --observed observed.npy --psf psf.npy --out run --strict --set noise.variance=variance.npy \
             --set prior.tv={tv:e} --set prior.l2={l2:e} --set data.spacing={}",
            format!("{:?}", self.spacing).replace(' ', "")
        ));
        let weights: Vec<f64> = self.spacing.iter().map(|size| tv / size).collect();
        let posterior = Posterior::open(&self.observed, &self.psf, &self.sigma, &weights, l2);
        let (mean, sd) =
            if tv == 0.0 { posterior.gaussian_moments() } else { posterior.moments(&self.scene, 100_000) };
        let exact = (frame_of(&mean, &self.psf), frame_of(&sd, &self.psf));
        let score = Score::of(&project.map("run", "mean"), &project.map("run", "sd"), &exact);
        println!("{score:?}, {} steps", project.summary("run")["steps"]);
        assert!(score.holds());
        for (end, z) in [("lower", -1.959_964), ("upper", 1.959_964)].into_iter().filter(|_| tv == 0.0) {
            assert!(rms((project.map("run", end) - &exact.0) / &exact.1 - z) < 0.15, "{end}");
        }
    }
}

#[test]
fn an_open_boundary_matches_the_dense_gaussian() {
    Case::skewed(0.02).check(0.0, 4.0);
}

#[test]
fn gaps_match_the_dense_gaussian_with_and_without_a_blur() {
    Case::skewed(0.05).with_gaps().check(0.0, 4.0);
    Case::new(&[13, 14], ArrayD::ones(vec![1, 1]), 0.05).with_gaps().check(0.0, 4.0);
}

#[test]
fn a_variance_map_matches_the_dense_gaussian() {
    Case::skewed(0.02).with_uneven_noise().check(0.0, 4.0);
}

#[test]
fn a_volume_matches_the_dense_gaussian() {
    let psf = ArrayD::from_shape_fn(vec![2, 3, 3], |at| (1 + at[0] + 2 * at[1] * at[2]) as f64);
    Case::new(&[6, 7, 11], psf, 0.05).with_uneven_noise().check(0.0, 4.0);
}

#[test]
fn total_variation_matches_the_exact_sampler_with_an_open_boundary_gaps_and_uneven_noise() {
    Case::skewed(0.03).check(8.0, 0.0);
    Case::skewed(0.03).with_gaps().with_uneven_noise().check(8.0, 0.0);
}

#[test]
fn total_variation_is_weighted_by_voxel_size() {
    Case { spacing: vec![3.0, 1.0, 1.5], ..Case::new(&[5, 7, 9], ArrayD::ones(vec![2, 2, 2]), 0.05) }
        .check(6.0, 0.0);
}
