//! Convolution with a point spread function (PSF), and doubts about the PSF and the boundary.

use ndarray::{ArrayD, Axis};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Configured, Forward, Inputs, Map, Measured, Measurement, inputs};
use crate::config::{AUTO, Form::*, Key, Request};
use crate::error::{Result, show_shape};
use crate::formats::{AxisKind, Image};
use crate::model::psf::{self, Builtin};
use crate::model::{Domain, psf_repair};
use crate::numeric::finite_range;
use crate::problem::layout::{Layout, squeezed};
use crate::warning::Warning;

const KEY: &str = "operator.psf";
/// A pedestal that holds more of the PSF's sum than this is worth a warning.
const NOTABLE_BACKGROUND: f64 = 0.25;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Blur {
    psf: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    psf_background: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    psf_centre: Option<String>,
}

impl Configured for Blur {
    const KEYS: &[Key] =
        &[Key::new(KEY, &[Prefixed(&["box:", "gaussian:"], "\"box:5\" or \"gaussian:1.5\""), File])];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        let psf = request.get(KEY).ok_or_else(|| {
            request
                .refuse("operator.kind", "a blur needs a PSF")
                .help("for a blur, set operator.psf; for none, leave out both operator.psf and operator.kind")
        })?;
        Ok(Self {
            psf,
            psf_background: request.value("operator.psf_background"),
            psf_centre: request.get("operator.psf_centre"),
        })
    }
}

/// Other kinds pass over these, so that they can stay in a file while the PSF is tried with and without.
pub const REPAIR_KEYS: &[Key] = &[
    Key::new("operator.psf_background", &[AUTO, Number(-1e100, 1e100, "a number")]),
    Key::new("operator.psf_centre", &[Word("middle"), Word("centroid"), Word("peak")]),
];

impl Forward for Blur {
    fn inputs(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs> {
        let mut inputs = Inputs::of_image(request, observed)?;
        let (psf, warnings) = read_psf(request, &self.psf, &inputs.layout)?;
        inputs.warnings.extend(warnings);
        Ok(inputs.keeping("psf", psf))
    }

    fn map<'a>(&self, measured: &Measured<'a>, _: usize) -> Map<'a> {
        Map::Convolution(measured.data.of_operator.get("psf"))
    }

    fn describe(&self, _: &str, boundary: &str) -> String {
        let psf = match self.psf.split_once(':') {
            Some(("box", width)) => format!("a box of width {width} pixels"),
            Some(("gaussian", sd)) => format!("a Gaussian of sd {sd} pixels"),
            _ => format!("the point spread function in {}", self.psf),
        };
        format!(
            "convolution with {psf}, with {} {boundary} boundary",
            if boundary == "open" { "an" } else { "a" }
        )
    }

    fn domain(&self, inputs: &Inputs, is_periodic: bool) -> Domain {
        Domain::of_image(&inputs.layout.frame(), inputs.data.of_operator.get("psf"), is_periodic)
    }

    fn is_on_measurement_grid(&self) -> bool {
        true
    }

    fn has_negative_weights(&self, data: &Measurement) -> bool {
        data.of_operator["psf"].iter().any(|&weight| weight < 0.0)
    }

    fn doubts(&self, measured: &Measured<'_>, estimate: &ArrayD<f64>) -> Vec<Warning> {
        let wrapped = measured.domain.periodic.then(|| measured.planes());
        let edges = wrapped.into_iter().flatten().find_map(|plane| edges_not_periodic(&plane.observed));
        edges.into_iter().chain(negative_lobes(&measured.data.observed, estimate)).collect()
    }
}

fn read_psf(request: &Request<'_>, name: &str, layout: &Layout) -> Result<(ArrayD<f64>, Vec<Warning>)> {
    let (frame, place) = (layout.frame(), request.place(KEY));
    let Some(mut psf) = read_file(request, layout)? else {
        let builtin = Builtin::parse(name).and_then(|builtin| builtin.weights(&frame));
        return Ok((builtin.map_err(|error| error.at(place))?, Vec::new()));
    };
    // Refuses what no repair can mend, before any is tried.
    psf::normalise(psf.clone()).map_err(|error| error.at(&place))?;

    let mut warnings = Vec::new();
    let share = psf_repair::background_share(&psf);
    if let Some(level) = request.value("operator.psf_background") {
        let level = level.as_f64().unwrap_or_else(|| psf_repair::background(&psf));
        psf = psf_repair::subtract(psf, level);
        if psf.sum() <= 0.0 {
            return Err(request
                .refuse(
                    "operator.psf_background",
                    format!("nothing is left of the PSF once {level} is subtracted"),
                )
                .help("give the level round the PSF, in the units of its file, or leave the key out"));
        }
    } else if share > NOTABLE_BACKGROUND {
        let (level, percent) = (psf_repair::background(&psf), 100.0 * share);
        warnings.push(Warning::new(
            "psf_background",
            format!(
                "the PSF seems to sit on a background of {level:.3e}, which is {percent:.0}% of its sum; \
                 operator.psf_background = \"auto\" subtracts it, and 0 keeps it"
            ),
        ));
    }
    psf = psf::normalise(psf).map_err(|error| error.at(&place))?;

    match request.get::<String>("operator.psf_centre").as_deref() {
        Some("middle") => {}
        Some(centre) => psf = psf_repair::recentre(psf, centre == "peak", &frame),
        None => warnings.extend(psf_repair::far_offset(&psf).map(|offset| {
            Warning::new(
                "psf_off_centre",
                format!(
                    "the PSF's mass sits {offset:.1?} pixels from its centre, so the maps are shifted against the \
                     measurement; operator.psf_centre = \"centroid\" moves it there, and \"middle\" keeps the shift"
                ),
            )
        })),
    }
    Ok((psf::fit(psf, &frame).map_err(|error| error.at(place))?, warnings))
}

/// The PSF's file, with the axes of a plane.
fn read_file(request: &Request<'_>, layout: &Layout) -> Result<Option<ArrayD<f64>>> {
    let Some(image) = inputs::read(request, KEY)? else { return Ok(None) };
    let mut values = image.values;
    // Many programs save a grey picture with three equal colours, and an opaque alpha.
    if let Some(axis) = image.axes.iter().position(|&kind| kind == AxisKind::Channel).map(Axis) {
        let colours = if values.len_of(axis) < 3 { 1 } else { 3 };
        if values.len_of(axis) > 4
            || values.axis_iter(axis).take(colours).any(|colour| colour != values.index_axis(axis, 0))
        {
            return Err(request.refuse(KEY, "the PSF has several channels that differ").help(
                "give one PSF for all channels, or run each channel with data.channel and its own PSF",
            ));
        }
        values.collapse_axis(axis, 0);
    }
    let (given, frame) = (squeezed(values.shape()), layout.frame());
    psf::match_axes(values, &layout.within).map(Some).ok_or_else(|| {
        let (psf, image) = (show_shape(&given), show_shape(&frame));
        if given.len() == 2 && frame.len() > 2 {
            return request
                .refuse(KEY, format!("a stack ({image}) with a 2-D PSF ({psf}) is ambiguous: it may be a volume, or separate images"))
                .help("set data.stack = \"planes\" to treat each plane on its own, or pick one with data.slice; a volume needs a 3-D PSF");
        }
        request
            .refuse(KEY, format!("the PSF ({psf}) and the image ({image}) have different numbers of axes"))
            .help("give the PSF one axis for each of the image's, of length 1 where it does not blur")
    })
}

/// Warns where the step across the wrap is far larger than the steps between neighbours.
fn edges_not_periodic(plane: &ArrayD<f64>) -> Option<Warning> {
    let disagrees = |axis: Axis| {
        let len = plane.len_of(axis);
        let step = |from: usize, to: usize| {
            let steps = (&plane.index_axis(axis, from) - &plane.index_axis(axis, to)).abs();
            steps.iter().filter(|step| !step.is_nan()).sum::<f64>()
        };
        if len < 4 {
            return false;
        }
        let near_edges = (step(0, 1) + step(len - 2, len - 1)) / 2.0;
        let overall = (1..len).map(|at| step(at - 1, at)).sum::<f64>() / (len - 1) as f64;
        // The second term allows for chance, which counts where an edge has few pixels.
        step(0, len - 1) > near_edges.max(overall) * (2.0 + 4.0 / ((plane.len() / len) as f64).sqrt())
    };
    (0..plane.ndim()).map(Axis).any(disagrees).then(|| {
        Warning::new(
            "edges_not_periodic",
            "opposite edges of the image disagree, so a periodic boundary makes the estimate ring; \
             set operator.boundary = \"open\"",
        )
    })
}

/// Deblurring darkens what lies beside a bright feature, but hardly by more than the measurement's whole range. Where
/// nothing measured is negative, that depth is the mark of a PSF or a noise level that does not fit the data.
fn negative_lobes(observed: &ArrayD<f64>, estimate: &ArrayD<f64>) -> Option<Warning> {
    let ((darkest, brightest), (deepest, _)) = (finite_range(observed)?, finite_range(estimate)?);
    (darkest >= 0.0 && deepest < darkest - brightest).then(|| {
        Warning::new(
            "negative_lobes",
            format!(
                "the measurement is not negative, but the estimate rings down to {deepest:.2e}; the PSF may be less \
                 exact than the noise level implies: raise noise.sigma, or set prior.lower to the dark level"
            ),
        )
    })
}
