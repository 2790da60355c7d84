//! The part of a scan that `data.crop` and `data.slice` choose. It is also taken of the flats, darks and angles.

use std::ops::Range;

use ndarray::Axis;

use crate::config::{Request, Source};
use crate::error::Result;
use crate::formats::{Choice, Image};
use crate::problem::reading;

/// A range whose end may be left open.
type Span = (usize, Option<usize>);
const WHOLE: Span = (0, None);

/// A slice is a row of the detector.
pub struct Part {
    pub views: Span,
    rows: Span,
    detectors: Span,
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
        whole: Choice,
    ) -> Result<Image> {
        let text =
            |(start, end): Span| format!("{start}:{}", end.map(|end| end.to_string()).unwrap_or_default());
        let crop = Some(format!(":,{},{}", text(self.rows), text(self.detectors)));
        // A large stack is cut as it is read. Arrays with other axes are cut below, which also explains any failure.
        if self.rows != WHOLE
            && let Ok(image) = source.read(&Choice { crop, ..whole.clone() })
        {
            return Ok(image);
        }
        let mut image = reading::read_source(request, key, source, &whole)?;
        let has_rows = image.values.ndim() > if key == "data.observed" { 2 } else { 1 };
        if !has_rows {
            within(request, self.rows, 1)?;
        }
        let spans = [self.detectors, if has_rows { self.rows } else { WHOLE }];
        for (axis, span) in (0..image.values.ndim()).rev().zip(spans) {
            let range = within(request, span, image.values.shape()[axis])?;
            image.values.slice_axis_inplace(Axis(axis), range.into());
        }
        Ok(image)
    }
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
