//! Reads a scan: its views, and the angles, flats and darks that are given or that its file brings.

use std::ops::Range;

use ndarray::{Array3, ArrayD, Axis, s};

use super::angles;
use super::containers::Container;
use super::frames::{DARKS, FLATS, Field, OBSERVED};
use super::part::{Part, STANDARD, arranged, order_of_views, within};
use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::estimate::scan::fields::Timing;
use crate::formats::Image;
use crate::kind::show_number;
use crate::problem::layout::{reshaped, squeezed};
use crate::problem::reading;
use crate::warning::Warning;

/// Each array has the axes (frame, row, detector).
pub struct Scan {
    pub views: Array3<f64>,
    /// In degrees.
    pub angles: Vec<f64>,
    pub flats: Option<Array3<f64>>,
    pub darks: Option<Array3<f64>>,
    pub timing: Timing,
    /// Whether the file is a Data Exchange or NXtomo scan.
    pub describes_itself: bool,
    pub selection: Selection,
    /// What the file declares, and what was made of it.
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
}

/// Which of the file's frames were taken.
pub struct Selection {
    /// Of all frames, with the chosen rows and detectors.
    shape: [usize; 3],
    /// The file's own frames, before any were cut.
    whole_frame: Vec<usize>,
    /// The frames that are views, and the chosen ones among those.
    views: Vec<usize>,
    chosen: Range<usize>,
}

impl Scan {
    /// `observed` comes from [`super::frames::read_views`].
    pub fn new(request: &Request<'_>, observed: Image) -> Result<Self> {
        let container =
            request.source(OBSERVED).map(|source| Container::of(&source, &observed)).unwrap_or_default();
        let (mut own_angles, marks, mut notes) = (container.angles()?, container.marks()?, Vec::new());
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
        let whole_frame =
            match (observed.whole_shape(), order_of_views(request)?.as_deref().unwrap_or(STANDARD)) {
                (whole @ [_, _, _], order) => {
                    "yx".chars().filter_map(|letter| Some(whole[order.find(letter)?])).collect()
                }
                _ => Vec::new(),
            };
        let frames = observed.values.into_shape_clone(shape).expect("the same number of values");
        let is_view = |at: &usize| marks.as_ref().is_none_or(|marks| marks.get(*at) == Some(&0.0));
        let views: Vec<usize> = (0..shape[0]).filter(is_view).collect();
        if views.is_empty() || marks.as_ref().is_some_and(|marks| marks.len() != shape[0]) {
            return Err(request
                .refuse(OBSERVED, "the file's image_key does not mark each frame, or marks none as a view")
                .help("mend it, or save the views, flats and darks as arrays of their own"));
        }
        let chosen = within(request, Part::of(request)?.views, views.len())?;

        let marked = |field: &Field| {
            Some(field.among(marks.as_ref()?)).filter(|at| field.is_open(request) && !at.is_empty())
        };
        let mut read = |field: &Field| -> Result<Option<Array3<f64>>> {
            let values =
                field.given(request)?.map(|image| image.values).or(field.beside(request, &container)?);
            let found = values.map(|values| like_views(request, field.key, values, shape)).transpose()?;
            let found = found.or_else(|| Some(frames.select(Axis(0), &marked(field)?)));
            let is_blank =
                field.is_open(request) && found.iter().flatten().all(|&value| value == 0.0 || value.is_nan());
            let Some(level) = container.level(field.word).filter(|_| is_blank) else {
                notes.extend(
                    (is_blank && found.is_some()).then(|| format!("the file's {}s are all zero", field.word)),
                );
                if found.as_ref().is_some_and(|frames| frames.iter().all(|value| value.is_nan())) {
                    return Err(request
                        .refuse(field.key, format!("the {}s are all absent or NaN", field.word))
                        .help(format!(
                            "give {0} as another file, or do without: {0} = \"none\"",
                            field.key
                        )));
                }
                return Ok(found);
            };
            notes.push(format!(
                "the {0}s are the file's {0}_field_value, {1}",
                field.word,
                show_number(level)
            ));
            Ok(Some(Array3::from_elem([1, shape[1], shape[2]], level)))
        };
        let (flats, darks) = (read(&FLATS)?, read(&DARKS)?);
        if flats.is_none() && request.source(DARKS.key).is_some() {
            return Err(request
                .refuse(DARKS.key, "darks are given without flats")
                .help("give data.flats too"));
        }
        let time = |frame: usize| views.partition_point(|&view| view < frame) as f64 - chosen.start as f64;
        let times = marked(&FLATS).map(|at| at.into_iter().map(time).collect::<Vec<_>>());
        let timing = Timing {
            flats: times.filter(|times| flats.as_ref().is_some_and(|flats| flats.dim().0 == times.len())),
            ends: [time(0), time(shape[0])],
        };

        if let Some(angles) = own_angles.as_mut().filter(|angles| angles.len() == shape[0]) {
            *angles = views.iter().map(|&at| angles[at]).collect();
        }
        let mut angles = angles::given(request, &mut notes)?.or(own_angles).ok_or_else(|| {
            request.refuse(angles::KEY, "the angles of the views are not known").help(format!(
                "set operator.angles to a file of degrees, or to START:END:COUNT, as in \"0:180:{}\"",
                views.len()
            ))
        })?;
        if angles.len() == views.len() {
            angles = angles[chosen.clone()].to_vec();
        }
        angles::check(request, &angles, [chosen.len(), shape[1], shape[2]])?;
        let warnings = angles::odd_one(&angles).into_iter().collect();
        let taken = if marks.is_some() { frames.select(Axis(0), &views) } else { frames };
        let (views, selection) =
            (taken.slice_move(s![chosen.clone(), .., ..]), Selection { shape, whole_frame, views, chosen });
        let mut scan =
            Self { views, angles, flats, darks, timing, describes_itself, selection, notes, warnings };
        scan.mount(request, &container).map(|()| scan)
    }

    /// Takes the rays of some views and rows as not measured, and warns of it with the `cause`.
    pub fn leave_out(&mut self, cause: &str, is_absent: impl Fn(usize, usize) -> bool) {
        let mut absent = Vec::new();
        for (view, mut frame) in self.views.outer_iter_mut().enumerate() {
            let rows: Vec<usize> = (0..frame.nrows()).filter(|&row| is_absent(view, row)).collect();
            rows.iter().for_each(|&row| frame.row_mut(row).fill(f64::NAN));
            absent.extend(rows.first().map(|_| view));
        }
        self.warnings.extend(absent.first().map(|first| {
            let message = format!(
                "{} view(s), from view {first} on, {cause} in some or all rows, as after an aborted scan or with a closed \
                 shutter. They count as not measured; data.mask or data.crop can leave them out",
                absent.len()
            );
            Warning::new("blank_views", message)
        }));
    }

    /// Follows what the file says of its detector. Rows and detectors keep their numbers in the file.
    fn mount(&mut self, request: &Request<'_>, container: &Container) -> Result<()> {
        let mounting = container.mounting()?;
        if mounting.is_mirrored {
            // A mirrored parallel view is the opposite one. A mirrored fan is that of the mirrored object, turned backwards.
            let is_fan = request.has("operator.source_to_axis");
            self.angles.iter_mut().for_each(|angle| *angle = if is_fan { -*angle } else { *angle + 180.0 });
            let effect =
                if is_fan { "so each slice is mirrored left to right" } else { "which the slices allow for" };
            self.notes.push(format!("the file's detector is flipped left to right, {effect}"));
        }
        if mounting.is_upside_down {
            self.notes.push(
                "the file's detector is flipped upside down; the slices keep the order of its rows"
                    .to_owned(),
            );
        }
        self.warnings.extend(mounting.other.map(|name| {
            let message = format!(
                "the file turns its detector by {name:?}, which is no flip, and the model leaves that out; \
                 turn the frames back before the run"
            );
            Warning::new("detector_turned", message)
        }));
        // Taking it would change the unit of every length and weight that a configuration gives.
        if let Some((size, unit)) =
            container.pixel_size().filter(|_| !request.has("operator.detector_spacing"))
        {
            let size = show_number(size);
            self.notes.push(format!(
                "the attenuation is for each detector's width; the file's pixel size of {size} {unit} is used only with \
                 operator.detector_spacing = {size}"
            ));
        }
        Ok(())
    }
}

impl Selection {
    /// A mask or a noise map for the chosen rays, from one of the detector's shape or of the whole scan's.
    pub fn companion(&self, request: &Request<'_>, key: &str) -> Option<ArrayD<f64>> {
        let order = order_of_views(request).ok()?.unwrap_or(STANDARD.to_owned());
        let values = arranged(reading::read(request, key).ok()??.values, &order);
        let shape = [self.chosen.len(), self.shape[1], self.shape[2]];
        let (fits, has_rows) = (
            |values: &ArrayD<f64>, shape| squeezed(values.shape()) == squeezed(shape),
            squeezed(values.shape()).len() > 1,
        );
        // With as many rows as views, the detector has the shape of one row's sinogram.
        if fits(&values, &shape[..]) && !(has_rows && values.shape() == self.whole_frame) {
            return Some(reshaped(values.view(), &squeezed(&shape)));
        }
        let values = match fits(&values, &shape[1..]) {
            true => values,
            false if has_rows => Part::of(request).ok()?.cut(request, values, true).ok()?,
            false => {
                Part::of(request).ok()?.cut(request, values.flatten().into_owned().into_dyn(), false).ok()?
            }
        };
        let frames = like_views(request, key, values, shape).ok()?;
        let taken = match frames.dim().0 {
            1 => vec![0; shape[0]],
            count if count == self.views.len() => self.chosen.clone().collect(),
            count if count == self.shape[0] => self.views[self.chosen.clone()].to_vec(),
            _ => return None,
        };
        Some(reshaped(frames.select(Axis(0), &taken).view().into_dyn(), &squeezed(&shape)))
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
    if shape != frame && shape.get(1..) != Some(&frame) {
        let (found, wanted) = (show_shape(&shape), show_shape(&frame));
        return Err(request
            .refuse(key, format!("{key} ({found}) does not hold frames of the views' shape ({wanted})"))
            .help("give one such frame, or several along a first axis"));
    }
    let frames = values.len() / (views[1] * views[2]);
    Ok(values.into_shape_clone([frames, views[1], views[2]]).expect("the same number of values"))
}
