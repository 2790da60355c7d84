//! The kinds of prior. Any of them can be used together.

mod bounds;
mod custom;
mod huber;
pub mod learned;
pub mod nuclear;
mod pixelwise;
pub mod trend;
mod tv;
pub mod wavelet;

use serde::{Deserialize, Serialize};

use super::family::Configured;
use super::{Measured, Noise};
use crate::config::{Key, PerPlane, Request};
use crate::error::Result;
use crate::kind::{Description, Listed};
use crate::model::{Bounds, Domain, Prior};

macro_rules! priors {
    ($($file:ident::$kind:ident,)+) => {
        /// The table `prior`: the settings of every kind, side by side.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub struct PriorSettings {
            $(#[serde(flatten)] pub $file: $file::$kind,)+
        }

        $(impl Listed for $file::$kind {})+

        impl PriorSettings {
            pub fn keys() -> impl Iterator<Item = &'static Key> {
                [$($file::$kind::KEYS),+].into_iter().flatten()
            }

            fn read(request: &Request<'_>) -> Result<Self> {
                Ok(Self { $($file: Configured::from_request(request)?,)+ })
            }

            fn kinds(&self) -> impl Iterator<Item = &dyn PriorKind> {
                [$(&self.$file as &dyn PriorKind),+].into_iter()
            }
        }
    };
}

// Checkpoints hold the terms' arrays in this order, so a new kind goes last.
priors! {
    tv::TotalVariation,
    pixelwise::Pixelwise,
    bounds::Limits,
    trend::Trend,
    wavelet::Wavelets,
    nuclear::LowRank,
    custom::UserTerms,
    huber::HuberVariation,
    learned::LearnedPrior,
}

/// All that the set-up and the report need to know of a kind of prior. One that is not asked for adds nothing.
trait PriorKind: Listed {
    fn add_to(&self, prior: &mut Prior, plane: usize, domain: &Domain);
    fn describe(&self) -> Vec<Description>;
    /// Whether it was chosen in TV's place, so that TV is off unless it is asked for.
    fn replaces_tv(&self) -> bool {
        false
    }

    fn check(&self, _: &Request<'_>, _: &Measured<'_>) -> Result<()> {
        Ok(())
    }
}

impl PriorSettings {
    /// With TV's weight still to be estimated, unless it is given.
    pub fn from_request(request: &Request<'_>, measured: &Measured<'_>, noise: &Noise) -> Result<Self> {
        let mut settings = Self::read(request)?;
        settings.custom.custom.clone_from(&measured.data.custom.term_parts);
        if !request.has("prior.lower") {
            settings.bounds.lower = measured.operator.default_lower();
        }
        if noise.needs_positivity() {
            settings.bounds.require_positivity(request)?;
        }
        settings.kinds().try_for_each(|kind| kind.check(request, measured))?;
        measured.operator.check_prior(request, &settings.for_pilots(measured), measured.domain)?;
        if !settings.is_log_concave() {
            // TV stands in for the learned prior in the set-up, whatever its weight is to be afterwards.
            settings.tv.tv = PerPlane::Auto;
            return Ok(settings);
        }
        let is_replaced = !request.has("prior.tv") && settings.kinds().any(PriorKind::replaces_tv);
        settings.tv.fall_back_on(measured.operator.default_tv().or(is_replaced.then_some(0.0)));
        Ok(settings)
    }

    pub fn is_log_concave(&self) -> bool {
        self.learned.experts.is_none()
    }

    pub fn bounds(&self) -> Bounds {
        self.bounds.get()
    }

    pub fn of(&self, plane: usize, measured: &Measured<'_>) -> Prior {
        let mut prior = self.for_pilots(measured);
        self.kinds().for_each(|kind| kind.add_to(&mut prior, plane, measured.domain));
        prior
    }

    /// The part that the pilots sample under: `l2`, and TV with its weight still to be set.
    pub fn for_pilots(&self, measured: &Measured<'_>) -> Prior {
        let mut prior = Prior {
            isotropic: self.tv.is_isotropic(),
            ..Prior::new(0.0, self.pixelwise.l2, measured.spacing)
        };
        if measured.operator.is_complex() {
            prior.axis_weights.insert(0, 0.0);
        }
        prior
    }

    pub fn describe(&self) -> Vec<Description> {
        self.kinds().flat_map(PriorKind::describe).collect()
    }
}

/// A weight, if it is above zero.
fn weight(request: &Request<'_>, key: &str) -> Option<f64> {
    request.get(key).filter(|&weight| weight > 0.0)
}

const DIFFERENCES: &str = "D takes the differences of neighbours.";
