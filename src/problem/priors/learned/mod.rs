//! The learned prior, whose mathematics is in [`crate::model::learned`].
//!
//! `weights.npy` comes from `ipula train`. The folder `weights/` of the repository has its recipe and credits.

use serde::{Deserialize, Serialize};

use super::{Configured, Measured, PriorKind};
use crate::config::{AUTO, Form::*, Key, NOISE_LEVEL, PerPlane, Request};
use crate::error::{Result, show_shape};
use crate::formats::{self, Choice};
use crate::kind::Description;
use crate::model::learned::{Fit, Learned, Weights};
use crate::model::{Domain, Prior};
use crate::problem::reading;

pub const SCALE: &str = "prior.learned";
pub const SMOOTHNESS: &str = "prior.smoothness";
const WEIGHTS: &str = "prior.weights";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LearnedPrior {
    #[serde(rename = "learned", skip_serializing_if = "Option::is_none")]
    pub scale: Option<PerPlane>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub smoothness: Option<PerPlane>,
    /// The name of the file.
    #[serde(skip_serializing_if = "Option::is_none")]
    weights: Option<String>,
    /// Whether the prior acts on `√x`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub square_root: Option<bool>,
    /// The run's own copy of the weights, which a later release's built-in ones do not change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub experts: Option<Weights>,
}

impl Configured for LearnedPrior {
    const KEYS: &[Key] = &[
        Key::new(SCALE, &[AUTO, Word("none"), NOISE_LEVEL]),
        Key::new(SMOOTHNESS, &[AUTO, Number(Fit::LEAST_SMOOTHNESS, 100.0, "a number from −0.06 to 100")]),
        Key::new(WEIGHTS, &[File]),
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        let is_asked = Self::asking_key(request).is_some();
        let setting = |key| is_asked.then(|| PerPlane::or_auto(request.get(key)));
        Ok(Self {
            scale: setting(SCALE),
            smoothness: setting(SMOOTHNESS),
            weights: request.get(WEIGHTS).filter(|_| is_asked),
            square_root: None,
            experts: is_asked.then(|| weights(request)).transpose()?,
        })
    }
}

impl LearnedPrior {
    /// Any of its keys asks for it, unless the scale is `"none"`.
    pub fn asking_key(request: &Request<'_>) -> Option<&'static str> {
        let is_off = request.get::<String>(SCALE).as_deref() == Some("none");
        Self::KEYS.iter().map(|key| key.name).find(|key| !is_off && request.has(key))
    }

    pub fn built_in() -> Weights {
        let table =
            formats::decode(include_bytes!("weights.npy"), &Choice::default()).expect("a NumPy file").values;
        Weights::from_table(table.into_dimensionality().expect("a table").view()).expect("sound weights")
    }

    /// The values of a plane that are known: the scale, and the smoothness.
    pub fn known(&self, plane: usize) -> [Option<f64>; 2] {
        [&self.scale, &self.smoothness].map(|setting| setting.as_ref()?.known(plane))
    }
}

fn weights(request: &Request<'_>) -> Result<Weights> {
    let Some(image) = reading::read(request, WEIGHTS)? else { return Ok(LearnedPrior::built_in()) };
    let table = image.values.view().into_dimensionality().map_err(|_| "they are no table");
    table.and_then(Weights::from_table).map_err(|cause| {
        let shape = show_shape(image.values.shape());
        request
            .refuse(
                WEIGHTS,
                format!("these values ({shape}) cannot serve as the learned prior's weights: {cause}"),
            )
            .help("give a file that `ipula train` wrote, or remove prior.weights to use the built-in ones")
    })
}

impl PriorKind for LearnedPrior {
    /// It adds nothing until the set-up has settled its variable.
    fn add_to(&self, prior: &mut Prior, plane: usize, domain: &Domain) {
        if let (Some(weights), Some(is_of_root), [Some(scale), Some(smoothness)]) =
            (&self.experts, self.square_root, self.known(plane))
        {
            let fit = Fit { scale, smoothness };
            prior.learned = Some(Learned::new(weights.clone(), fit, is_of_root, domain, &prior.axis_weights));
        }
    }

    fn describe(&self) -> Vec<Description> {
        let Some((scale, smoothness)) = self.scale.as_ref().zip(self.smoothness.as_ref()) else {
            return Vec::new();
        };
        let (z, of) = if self.square_root == Some(true) {
            ("√x", " on the square root of the image")
        } else {
            ("x", "")
        };
        let source = self
            .weights
            .as_ref()
            .map_or("the built-in weights".to_owned(), |file| format!("weights from {file}"));
        let formula = format!("½ Σ_{{ij}} α_{{j}} ln(1 + Σ_{{k}} M_{{jk}} (f_{{k}} ∗ B{z}/s)_{{i}}²)");
        let words = format!(
            "a learned field of experts{of}, which is not log-concave ({source}, {}, {})",
            scale.in_words("s"),
            smoothness.in_words("t")
        );
        let note = "The filters f and the weights M and α were learned from clean images. B is I − tΔ, scaled to a \
                    determinant of 1. The convergence theory of iPULA does not apply to this prior. The posterior \
                    can have several modes, and the chains can all miss one.";
        vec![Description::new(formula, words).noting(note)]
    }

    fn check(&self, request: &Request<'_>, measured: &Measured<'_>) -> Result<()> {
        let frame = measured.layout.frame();
        match Self::asking_key(request) {
            Some(key) if !(2..=3).contains(&frame.len()) => Err(request
                .refuse(
                    key,
                    format!(
                        "the learned prior is for images and volumes, and the unknown is {}",
                        show_shape(&frame)
                    ),
                )
                .help(format!(
                    "remove {key}; prior.tv and prior.trend suit a signal, and prior.l1 a regression"
                ))),
            _ => Ok(()),
        }
    }
}
