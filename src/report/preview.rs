//! Pictures of maps, side by side, each with a title and a scale bar in its own units.

use ndarray::{ArrayD, ArrayView1, ArrayView2, Axis, Ix1, Ix2};

use super::canvas::{Align, Canvas, Colour};
use crate::numeric::finite_range;

/// The longer side of an image is drawn between these sizes, at a whole zoom where it can be.
const SIDE: (usize, usize) = (384, 1024);
const PLOT_HEIGHT: usize = 240;
const MARGIN: usize = 16;
const TITLE_HEIGHT: usize = 40;
const FOOTER_HEIGHT: usize = 84;
const INK: Colour = [32, 32, 32];
const FAINT_INK: Colour = [110, 110, 110];
const ALERT: Colour = [190, 30, 30];
/// For undefined values. No colour map holds it.
const UNDEFINED: Colour = [120, 200, 255];

/// The colour maps are all perceptually ordered.
#[derive(Clone, Copy)]
pub enum Scale {
    /// Grey, over a given range.
    Intensity((f64, f64)),
    /// Magma, over the map's own range.
    Spread,
    /// Viridis, over the map's own range.
    Diagnostic,
}

impl Scale {
    fn colour(self, share: f64) -> Colour {
        match self {
            _ if share.is_nan() => UNDEFINED,
            Self::Intensity(_) => [(255.0 * share.clamp(0.0, 1.0)).round() as u8; 3],
            Self::Spread => colorous::MAGMA.eval_continuous(share).into_array(),
            Self::Diagnostic => colorous::VIRIDIS.eval_continuous(share).into_array(),
        }
    }
}

pub struct Panel<'a> {
    pub title: &'a str,
    pub scale: Scale,
    pub values: &'a ArrayD<f64>,
}

/// The panels show arrays of one shape.
pub fn draw(panels: &[Panel<'_>], alert: Option<&str>) -> Canvas {
    let (first, _) = middle_slice(panels[0].values);
    let size = match first.shape() {
        &[rows, columns] => drawn_size(rows, columns),
        _ => (SIDE.0, PLOT_HEIGHT),
    };
    let width = size.0.max(SIDE.0);
    let height = TITLE_HEIGHT + size.1 + FOOTER_HEIGHT;
    let mut canvas =
        Canvas::white(MARGIN + panels.len() * (width + MARGIN), height + alert.map_or(0, |_| 26));
    for (index, panel) in panels.iter().enumerate() {
        let left = MARGIN + index * (width + MARGIN);
        let (shown, mut caption) = middle_slice(panel.values);
        let range = match panel.scale {
            Scale::Intensity(range) if shown.ndim() == 2 => Some(range),
            _ => finite_range(&shown),
        };
        // A constant map still needs a scale of some width.
        let range = range
            .map(|(low, high)| if low < high { (low, high) } else { (low, low + low.abs().max(1.0) * 1e-3) });
        canvas.text(panel.title, (left + width / 2, 28), 20.0, Align::Centre, INK);
        let (corner, bottom) = ((left + (width - size.0) / 2, TITLE_HEIGHT), TITLE_HEIGHT + size.1);
        if let Ok(image) = shown.view().into_dimensionality::<Ix2>() {
            draw_image(&mut canvas, corner, size, image, panel.scale, range.unwrap_or((0.0, 1.0)));
            range.inspect(|&range| {
                draw_scale_bar(&mut canvas, (left, bottom + 10), width, panel.scale, range)
            });
        } else if let (Ok(signal), Some(range)) = (shown.view().into_dimensionality::<Ix1>(), range) {
            draw_signal(&mut canvas, corner, size, signal, range);
        }
        if shown.iter().any(|value| value.is_nan()) {
            caption += if shown.ndim() == 2 { "; light blue is undefined" } else { "; gaps are undefined" };
        }
        canvas.text(&caption, (left + width / 2, bottom + 70), 14.0, Align::Centre, FAINT_INK);
    }
    if let Some(alert) = alert {
        canvas.text(alert, (MARGIN, height + 12), 18.0, Align::Left, ALERT);
    }
    canvas
}

/// At most two axes of an array, through the middle of its shortest ones, and the words for that.
fn middle_slice(values: &ArrayD<f64>) -> (ndarray::ArrayViewD<'_, f64>, String) {
    let mut shortest_first: Vec<usize> = (0..values.ndim()).collect();
    shortest_first.sort_by_key(|&axis| values.shape()[axis]);
    let cut = &shortest_first[..values.ndim().saturating_sub(2)];
    let (mut view, mut index) = (values.view(), vec![":".to_owned(); values.ndim()]);
    for axis in (0..values.ndim()).rev().filter(|axis| cut.contains(axis)) {
        view = view.index_axis_move(Axis(axis), values.shape()[axis] / 2);
        index[axis] = (values.shape()[axis] / 2).to_string();
    }
    let size = crate::error::show_shape(values.shape());
    let caption = match values.ndim() {
        1 => format!("{size} samples"),
        2 => format!("{size} pixels"),
        _ => format!("slice [{}] of {size}", index.join(", ")),
    };
    (view, caption)
}

/// Width and height on the canvas.
fn drawn_size(rows: usize, columns: usize) -> (usize, usize) {
    let longer = rows.max(columns);
    let drawn = (SIDE.0.div_ceil(longer) * longer).min(SIDE.1);
    ((columns * drawn / longer).max(1), (rows * drawn / longer).max(1))
}

/// The indices that point `at` of `drawn` covers, on an axis of length `len`.
fn covered(at: usize, drawn: usize, len: usize) -> std::ops::Range<usize> {
    let first = at * len / drawn;
    first..((at + 1) * len / drawn).clamp(first + 1, len)
}

fn draw_image(
    canvas: &mut Canvas,
    corner: (usize, usize),
    size: (usize, usize),
    image: ArrayView2<'_, f64>,
    scale: Scale,
    (low, high): (f64, f64),
) {
    canvas.paint(corner, size, |x, y| {
        let block =
            image.slice(ndarray::s![covered(y, size.1, image.nrows()), covered(x, size.0, image.ncols())]);
        scale.colour((block.sum() / block.len() as f64 - low) / (high - low))
    });
}

fn draw_scale_bar(
    canvas: &mut Canvas,
    (left, top): (usize, usize),
    width: usize,
    scale: Scale,
    range: (f64, f64),
) {
    let (inset, height) = (28, 12);
    let span = width - 2 * inset - 1;
    canvas.paint((left + inset - 1, top - 1), (span + 3, height + 2), |_, _| FAINT_INK);
    canvas.paint((left + inset, top), (span + 1, height), |x, _| scale.colour(x as f64 / span as f64));
    for (share, label) in ticks(range) {
        let x = left + inset + (share * span as f64).round() as usize;
        canvas.paint((x, top + height), (1, 5), |_, _| INK);
        canvas.text(&label, (x, top + height + 21), 15.0, Align::Centre, INK);
    }
}

fn draw_signal(
    canvas: &mut Canvas,
    (left, top): (usize, usize),
    (width, height): (usize, usize),
    signal: ArrayView1<'_, f64>,
    range: (f64, f64),
) {
    let marks = ticks(range);
    let inset = 10 + 8 * marks.iter().map(|(_, label)| label.chars().count()).max().unwrap_or(0);
    let (left, width) = (left + inset, width - inset);
    let row = |share: f64| top + ((1.0 - share.clamp(0.0, 1.0)) * (height - 2) as f64).round() as usize;
    for (share, label) in marks {
        canvas.paint((left, row(share)), (width, 1), |_, _| [220; 3]);
        canvas.text(&label, (left - 6, row(share) + 5), 15.0, Align::Right, INK);
    }
    for x in 0..width {
        // Reaching back to the last column's sample joins the line up.
        let samples =
            covered(x.saturating_sub(1), width, signal.len()).end - 1..covered(x, width, signal.len()).end;
        if let Some((low, high)) = finite_range(signal.slice(ndarray::s![samples])) {
            let [below, above] = [low, high].map(|value| row((value - range.0) / (range.1 - range.0)));
            canvas.paint((left + x, above), (1, below - above + 2), |_, _| [40, 80, 160]);
        }
    }
    canvas.text("0", (left, top + height + 20), 15.0, Align::Left, INK);
    canvas.text(&(signal.len() - 1).to_string(), (left + width, top + height + 20), 15.0, Align::Right, INK);
}

/// Round values within the range, as shares of it, with labels that tell them apart.
fn ticks((low, high): (f64, f64)) -> Vec<(f64, String)> {
    let rough = (high - low) / 5.0;
    let power = 10_f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * power)
        .into_iter()
        .find(|&step| step >= rough)
        .unwrap_or(rough);
    let (finest, largest) = ((step * 1.001).log10().floor(), low.abs().max(high.abs()).log10().floor());
    let label = |value: f64| match value {
        0.0 => "0".to_owned(),
        _ if (-4.0..7.0).contains(&largest) => format!("{value:.*}", (-finest).clamp(0.0, 17.0) as usize),
        _ => format!("{value:.*e}", (largest - finest).clamp(0.0, 17.0) as usize),
    };
    let values =
        (0..6).map(|index| ((low / step).ceil() + f64::from(index)) * step).filter(|&value| value <= high);
    values.map(|value| ((value - low) / (high - low), label(value).replace('-', "−"))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tick_labels_read_back_as_their_places_at_any_scale_and_offset() {
        for (low, high) in [
            (0.0, 1.0),
            (-0.04, 0.93),
            (999_999.1, 1_000_001.2),
            (1.0001, 1.012),
            (2e-19, 7e-18),
            (-3e9, 4e9),
        ] {
            let marks = ticks((low, high));
            assert!(marks.len() >= 2, "{low} to {high}");
            for (share, label) in marks {
                let value: f64 = label.replace('−', "-").parse().unwrap();
                assert!(((value - low) / (high - low) - share).abs() < 1e-6, "{label}");
            }
        }
    }
}
