//! Reads a scan: its views, and the angles, flats and darks that are given or that its file brings.

use ndarray::{Array3, ArrayD, Axis, s};

use super::containers::{Brought, brought};
use super::part::{Part, within};
use super::{DARKS, FLATS, angles};
use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::formats::{Choice, Image};
use crate::problem::layout::squeezed;
use crate::problem::reading;

const OBSERVED: &str = "data.observed";

/// Each array has the axes (frame, row, detector).
pub struct Scan {
    pub views: Array3<f64>,
    /// In degrees.
    pub angles: Vec<f64>,
    pub flats: Option<Array3<f64>>,
    pub darks: Option<Array3<f64>>,
    /// Whether the file is a Data Exchange or NXtomo scan.
    pub describes_itself: bool,
}

/// Reads the frames that a key names, and notes their hash. That of the views also covers what their file brings.
pub fn read_frames(request: &Request<'_>, key: &str) -> Result<Option<Image>> {
    let Some(source) = request.source(key) else { return Ok(None) };
    let hdu = request.choice().hdu.filter(|_| key == OBSERVED);
    let image = Part::of(request)?.read(request, key, &source, Choice { hdu, ..Choice::default() })?;
    let mut hashed = vec![&image.values];
    let brought = if key == OBSERVED { brought(request, &image)? } else { Brought::default() };
    let lists = [brought.angles, brought.marks].map(|list| Some(ndarray::Array1::from(list?).into_dyn()));
    hashed.extend(lists.iter().chain([&brought.flats, &brought.darks]).flatten());
    reading::note_hash(request, key, &hashed);
    Ok(Some(image))
}

impl Scan {
    /// `observed` comes from [`read_frames`].
    pub fn new(request: &Request<'_>, observed: Image) -> Result<Self> {
        let Brought { angles: mut own_angles, flats, darks, marks } = brought(request, &observed)?;
        let describes_itself = own_angles.is_some();
        let shape = match (observed.values.shape(), &squeezed(observed.values.shape())[..]) {
            (&[views, rows, detectors], _) | (_, &[views, rows, detectors]) if detectors > 1 => {
                [views, rows, detectors]
            }
            (&[views, detectors], _) | (_, &[views, detectors]) if detectors > 1 => [views, 1, detectors],
            (other, _) => {
                return Err(request
                    .refuse(OBSERVED, format!("an array of {} is not a sinogram", show_shape(other)))
                    .help("give the axes (angle, detector), or (angle, row, detector) for a stack"));
            }
        };
        let mut views = observed.values.into_shape_clone(shape).expect("the same number of values");
        let fields = |key: &str, own: Option<ArrayD<f64>>| {
            let values = read_frames(request, key)?.map(|image| image.values).or(own);
            values.map(|values| like_views(request, key, values, shape)).transpose()
        };
        let (mut flats, mut darks) = (fields(FLATS, flats)?, fields(DARKS, darks)?);
        if let Some(marks) = marks {
            let marked = |mark: f64| (0..marks.len()).filter(|&at| marks[at] == mark).collect::<Vec<_>>();
            if marks.len() != shape[0] || marked(0.0).is_empty() {
                return Err(request
                    .refuse(
                        OBSERVED,
                        "the file's image_key does not mark each frame, or marks none as a view",
                    )
                    .help("mend it, or save the views, flats and darks as arrays of their own"));
            }
            let frames =
                |mark| Some(views.select(Axis(0), &marked(mark))).filter(|frames| !frames.is_empty());
            (flats, darks) = (flats.or_else(|| frames(1.0)), darks.or_else(|| frames(2.0)));
            if let Some(angles) = own_angles.as_mut().filter(|angles| angles.len() == marks.len()) {
                *angles = marked(0.0).into_iter().map(|at| angles[at]).collect();
            }
            views = views.select(Axis(0), &marked(0.0));
        }
        if flats.is_none() && request.has(DARKS) {
            return Err(request.refuse(DARKS, "darks are given without flats").help("give data.flats too"));
        }
        let mut angles = angles::given(request)?.or(own_angles).ok_or_else(|| {
            request.refuse(angles::KEY, "the angles of the views are not known").help(format!(
                "set operator.angles to a file of degrees, or to START:END:COUNT, as in \"0:180:{}\"",
                views.dim().0
            ))
        })?;
        let chosen = within(request, Part::of(request)?.views, views.dim().0)?;
        if angles.len() == views.dim().0 {
            angles = angles[chosen.clone()].to_vec();
        }
        let views = views.slice_move(s![chosen, .., ..]);
        angles::check(request, &angles, views.dim().into())?;
        Ok(Self { views, angles, flats, darks, describes_itself })
    }
}

/// Flats or darks, of which there may be one frame or several.
fn like_views(
    request: &Request<'_>,
    key: &str,
    values: ArrayD<f64>,
    views: [usize; 3],
) -> Result<Array3<f64>> {
    let (shape, frame) = (squeezed(values.shape()), squeezed(&views[1..]));
    if shape != frame && shape[1..] != frame {
        let (found, wanted) = (show_shape(&shape), show_shape(&frame));
        return Err(request
            .refuse(key, format!("{key} ({found}) does not hold frames of the views' shape ({wanted})"))
            .help("give one such frame, or several along a first axis"));
    }
    let frames = values.len() / (views[1] * views[2]);
    Ok(values.into_shape_clone([frames, views[1], views[2]]).expect("the same number of values"))
}
