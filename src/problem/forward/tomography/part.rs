//! The part of a scan that `data.crop` and `data.slice` choose, with its axes put in order. It is also taken of the
//! flats, darks, angles and mask.

use std::ops::Range;

use ndarray::{ArrayD, Axis};

use crate::config::{Request, Source};
use crate::error::{Result, show_shape};
use crate::formats::{self, Choice, Image};
use crate::problem::layout::squeezed;
use crate::problem::reading;

/// A range whose end may be left open.
type Span = (usize, Option<usize>);
pub const WHOLE: Span = (0, None);
const AXES: &str = "data.axes";
/// The letters of the views, the rows and the detectors.
pub const STANDARD: &str = "tyx";

/// A slice is a row of the detector.
pub struct Part {
    pub views: Span,
    rows: Span,
    detectors: Span,
}

/// The order of the measurement's axes, if `data.axes` or its file gives one.
pub fn order_of_views(request: &Request<'_>) -> Result<Option<String>> {
    let Some(letters) = request.get::<String>(AXES) else {
        return Ok(request.source("data.observed").as_ref().and_then(stated_order));
    };
    // An image's letters serve too: a sinogram's y and a stack's z count the views.
    let order = letters.to_lowercase().replace(if letters.len() == 2 { ['y', 'z'] } else { ['z'; 2] }, "t");
    let has = |letter| order.contains(letter);
    if has('t') && has('x') && order.len() == 2 + usize::from(has('y')) {
        return Ok(Some(order));
    }
    Err(request
        .refuse(AXES, format!("the axes {letters:?} have no meaning for a scan"))
        .help("write t for the views, y for any rows and x for the detectors, in the file's order, as in \"xt\" or \"ytx\""))
}

/// Data Exchange names the axes as in `y:theta:x`.
pub fn stated_order(source: &Source<'_>) -> Option<String> {
    let Source::File(path) = source else { return None };
    let letter = |name: &str| match name.trim().to_lowercase().as_str() {
        "x" => Some('x'),
        "y" => Some('y'),
        name => (name.starts_with("theta") || name.contains("angle")).then_some('t'),
    };
    let order: String =
        formats::attribute(path, "axes").ok()??.split([':', ',']).map(letter).collect::<Option<_>>()?;
    (order.contains('x') && order.chars().all(|letter| order.matches(letter).count() == 1)).then_some(order)
}

/// With its axes in the standard order. A single frame may lack the views' axis, and a single row the rows'.
pub fn arranged(values: ArrayD<f64>, order: &str) -> ArrayD<f64> {
    let long = squeezed(values.shape());
    let values = match values.ndim() > order.len() && long.len() <= order.len() {
        true => values.into_shape_clone(long).expect("the same number of values"),
        false => values,
    };
    let order = if values.ndim() < order.len() { order.replace('t', "") } else { order.to_owned() };
    if values.ndim() != order.len() {
        return values;
    }
    let axes: Vec<usize> = STANDARD.chars().filter_map(|letter| order.find(letter)).collect();
    if axes.is_sorted() { values } else { values.permuted_axes(axes).as_standard_layout().into_owned() }
}

impl Part {
    pub fn of(request: &Request<'_>) -> Result<Self> {
        let Choice { crop, slice, .. } = request.choice();
        let span = |text: &str| -> Option<Span> {
            let (start, end) = text.split_once(':')?;
            let bound = |text: &str| {
                if text.trim().is_empty() { Some(None) } else { text.trim().parse().ok().map(Some) }
            };
            Some((bound(start)?.unwrap_or(0), bound(end)?))
        };
        let spans: Option<Vec<Span>> = crop.as_deref().unwrap_or(":,:").split(',').map(span).collect();
        let row = slice.map(|row| (row, Some(row + 1)));
        match spans.as_deref() {
            Some(&[views, detectors]) => Ok(Self { views, rows: row.unwrap_or(WHOLE), detectors }),
            Some(&[views, rows, detectors]) => Ok(Self { views, rows: row.unwrap_or(rows), detectors }),
            _ => Err(request
                .refuse("data.crop", "the crop of a scan has two ranges, or three for a stack")
                .help("give start:end for the views, the rows and the detectors, as in \":,100:104,:\"")),
        }
    }

    /// The chosen rows and detectors of every frame.
    pub fn read(
        &self,
        request: &Request<'_>,
        key: &str,
        source: &Source<'_>,
        order: Option<&str>,
    ) -> Result<Image> {
        // A large stack is cut as it is read. Arrays with other axes are cut below, which also explains any failure.
        if [self.rows, self.detectors] != [WHOLE; 2]
            && let Some(image) = self.read_frames(request, key, source, order, WHOLE)
        {
            return Ok(image);
        }
        let (is_views, whole) = (key == "data.observed", uncut(request, key));
        let mut image = reading::read_source(request, key, source, &whole)?;
        if let Some(order) = order {
            let shape = image.values.shape();
            if is_views && ![shape.len(), squeezed(shape).len()].contains(&order.len()) {
                return Err(request
                    .refuse(AXES, format!("{} axes are named, and the scan is {}", order.len(), show_shape(shape)))
                    .help("give data.axes a letter for each axis: t for the views, y for any rows, x for the detectors"));
            }
            image.values = arranged(image.values, order);
        }
        let has_rows = image.values.ndim() > if is_views { 2 } else { 1 };
        image.values = self.cut(request, image.values, has_rows)?;
        Ok(image)
    }

    /// The chosen rows and detectors of some frames of a stack, without reading the rest.
    pub fn read_frames(
        &self,
        request: &Request<'_>,
        key: &str,
        source: &Source<'_>,
        order: Option<&str>,
        frames: Span,
    ) -> Option<Image> {
        let text = |letter| {
            let (start, end) = match letter {
                'y' => self.rows,
                'x' => self.detectors,
                _ => frames,
            };
            format!("{start}:{}", end.map(|end| end.to_string()).unwrap_or_default())
        };
        let letters = Some(order.unwrap_or(STANDARD)).filter(|letters| letters.len() == 3)?;
        let crop = Some(letters.chars().map(text).collect::<Vec<_>>().join(","));
        let mut image =
            reading::read_source(request, key, source, &Choice { crop, ..uncut(request, key) }).ok()?;
        image.values = arranged(image.values, letters);
        Some(image)
    }

    /// Its last axis is the detectors', and the one before it may be the rows'.
    pub fn cut(&self, request: &Request<'_>, mut values: ArrayD<f64>, has_rows: bool) -> Result<ArrayD<f64>> {
        if !has_rows {
            within(request, self.rows, 1)?;
        }
        let spans = [self.detectors, if has_rows { self.rows } else { WHOLE }];
        for (axis, span) in (0..values.ndim()).rev().zip(spans) {
            let range = within(request, span, values.shape()[axis])?;
            values.slice_axis_inplace(Axis(axis), range.into());
        }
        Ok(values)
    }
}

fn uncut(request: &Request<'_>, key: &str) -> Choice {
    Choice { hdu: request.choice().hdu.filter(|_| key == "data.observed"), ..Choice::default() }
}

pub fn within(request: &Request<'_>, (start, end): Span, len: usize) -> Result<Range<usize>> {
    let range = start..end.unwrap_or(len);
    if range.is_empty() || range.end > len {
        let key = if request.get("data.slice") == Some(start) { "data.slice" } else { "data.crop" };
        return Err(request
            .refuse(key, format!("{}:{} is empty, or outside the scan's 0:{len}", range.start, range.end))
            .help("the axes are the views, the rows and the detectors, and data.slice is a row"));
    }
    Ok(range)
}
