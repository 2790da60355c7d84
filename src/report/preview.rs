//! Pictures of maps, side by side, each with a title and a scale bar in its own units.

use ndarray::{Array2, ArrayD, ArrayView1, ArrayView2, ArrayViewD, Axis, Ix1, Ix2};

use super::canvas::{Align, Canvas, Colour, INK, MOST_CHANNELS};
use super::stretch::Stretch;
use crate::formats::{AxisKind, Origin};
use crate::numeric::finite_range;
use crate::problem::MapAxes;

/// The longer side of an image is drawn between these sizes, at a whole zoom where it can be.
const SIDE: (usize, usize) = (384, 1024);
const PLOT_HEIGHT: usize = 240;
const MARGIN: usize = 16;
const TITLE_HEIGHT: usize = 40;
const FOOTER_HEIGHT: usize = 84;
const FAINT_INK: Colour = [110, 110, 110];
const ALERT: Colour = [190, 30, 30];
/// For undefined values. No colour map holds it.
const UNDEFINED: Colour = [120, 200, 255];

/// The colour maps are all perceptually ordered.
#[derive(Clone, Copy)]
pub enum Scale {
    /// Grey, over a given range. Inverted, low values are white. With a softening, the scale is asinh.
    Intensity { range: (f64, f64), inverted: bool, softening: Option<f64> },
    /// Cividis, from 0 to 1.
    Probability,
    /// Magma, over the map's own range, on an asinh scale if it is mostly dark.
    Spread,
    /// Viridis, over the map's own range.
    Diagnostic,
    /// Blue below the centre and red above it.
    Signed { centre: f64, reach: f64 },
}

impl Scale {
    fn colour(self, share: f64) -> Colour {
        match self {
            _ if share.is_nan() => UNDEFINED,
            Self::Intensity { inverted, .. } => {
                [(255.0 * if inverted { 1.0 - share } else { share }.clamp(0.0, 1.0)).round() as u8; 3]
            }
            Self::Probability => colorous::CIVIDIS.eval_continuous(share).into_array(),
            Self::Spread => colorous::MAGMA.eval_continuous(share).into_array(),
            Self::Signed { .. } => colorous::RED_BLUE.eval_continuous(1.0 - share).into_array(),
            Self::Diagnostic => colorous::VIRIDIS.eval_continuous(share).into_array(),
        }
    }
}

pub struct Panel<'a> {
    pub title: &'a str,
    pub scale: Scale,
    pub values: &'a ArrayD<f64>,
}

/// What one place in a picture shows: a plane, or the red, green and blue planes of a colour image.
struct Tile<'a> {
    title: String,
    caption: String,
    scale: Scale,
    planes: Vec<ArrayViewD<'a, f64>>,
}

impl Tile<'_> {
    fn size(&self) -> (usize, usize) {
        match self.planes[0].shape() {
            &[rows, columns] => drawn_size(rows, columns),
            _ => (SIDE.0, PLOT_HEIGHT),
        }
    }
}

/// A volume is cut through the index `focus`.
pub fn draw(panels: &[Panel<'_>], origin: &Origin, focus: &[usize], alert: Option<&str>) -> Canvas {
    let tiles: Vec<Tile<'_>> = panels
        .iter()
        .flat_map(|panel| tiles(panel, &MapAxes::of(origin, panel.values.shape()), focus))
        .collect();
    let (width, tallest) =
        tiles.iter().map(Tile::size).fold((SIDE.0, 0), |a, b| (a.0.max(b.0), a.1.max(b.1)));
    let height = TITLE_HEIGHT + tallest + FOOTER_HEIGHT;
    let mut canvas = Canvas::white(MARGIN + tiles.len() * (width + MARGIN), height + alert.map_or(0, |_| 26));
    for (index, tile) in tiles.iter().enumerate() {
        let (left, size, shown) = (MARGIN + index * (width + MARGIN), tile.size(), &tile.planes[0]);
        let range = match tile.scale {
            Scale::Intensity { range, .. } if shown.ndim() == 2 => Some(range),
            Scale::Probability => Some((0.0, 1.0)),
            Scale::Signed { centre, reach } if shown.ndim() == 2 => Some((centre - reach, centre + reach)),
            _ => finite_range(shown),
        };
        // A constant map still needs a scale of some width.
        let range = range
            .map(|(low, high)| if low < high { (low, high) } else { (low, low + low.abs().max(1.0) * 1e-3) });
        let softening = match tile.scale {
            Scale::Intensity { softening, .. } if shown.ndim() == 2 => softening,
            Scale::Spread if shown.ndim() == 2 => {
                range.and_then(|range| Stretch::softening_for(shown, range))
            }
            _ => None,
        };
        let stretch = Stretch { range: range.unwrap_or((0.0, 1.0)), softening };
        canvas.text(&tile.title, (left + width / 2, 28), 20.0, Align::Centre, INK);
        let (corner, bottom) = ((left + (width - size.0) / 2, TITLE_HEIGHT), TITLE_HEIGHT + tallest);
        let images: Vec<_> =
            tile.planes.iter().flat_map(|plane| plane.view().into_dimensionality::<Ix2>()).collect();
        if !images.is_empty() {
            draw_image(&mut canvas, corner, size, &images, tile.scale, stretch);
            range.inspect(|_| draw_scale_bar(&mut canvas, (left, bottom + 10), width, tile.scale, stretch));
        } else if let (Ok(signal), Some(range)) = (shown.view().into_dimensionality::<Ix1>(), range) {
            draw_signal(&mut canvas, corner, size, signal, range);
        }
        let mut caption = tile.caption.clone() + softening.map_or("", |_| "; asinh scale");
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

/// Every channel of the two longest axes of space, through the focus on all other axes.
fn tiles<'a>(panel: &Panel<'a>, grid: &MapAxes, focus: &[usize]) -> Vec<Tile<'a>> {
    let (shape, scale) = (&grid.shape, panel.scale);
    let through =
        |axis: usize| focus.get(axis).copied().filter(|&at| at < shape[axis]).unwrap_or(shape[axis] / 2);
    let mut by_preference: Vec<usize> = (0..shape.len()).collect();
    by_preference.sort_by_key(|&axis| (grid.is_space(axis), shape[axis]));
    let cut = &by_preference[..shape.len() - grid.space_shape().len().clamp(1, 2)];
    let channel_axis = cut.iter().copied().find(|&axis| grid.kinds[axis] == AxisKind::Channel);
    let plane = |channel: usize| {
        (0..shape.len()).rev().filter(|axis| cut.contains(axis)).fold(panel.values.view(), |view, axis| {
            view.index_axis_move(Axis(axis), if Some(axis) == channel_axis { channel } else { through(axis) })
        })
    };
    let is_sliced = |axis: usize| cut.contains(&axis) && Some(axis) != channel_axis;
    let index = |axis: usize| if is_sliced(axis) { through(axis).to_string() } else { ":".to_owned() };
    let size = crate::error::show_shape(shape);
    let caption = match plane(0).ndim() {
        _ if (0..shape.len()).any(is_sliced) => {
            format!("slice [{}] of {size}", (0..shape.len()).map(index).collect::<Vec<_>>().join(", "))
        }
        1 => format!("{size} samples"),
        _ => format!("{size} pixels"),
    };
    let tile = |title: String, planes| Tile { title, caption: caption.clone(), scale, planes };
    match channel_axis.map(|axis| shape[axis]) {
        None => vec![tile(panel.title.to_owned(), vec![plane(0)])],
        Some(3) if matches!(scale, Scale::Intensity { .. }) && plane(0).ndim() == 2 => {
            vec![tile(panel.title.to_owned(), (0..3).map(plane).collect())]
        }
        Some(channels) => (0..channels.min(MOST_CHANNELS))
            .map(|channel| tile(format!("{}, channel {channel}", panel.title), vec![plane(channel)]))
            .collect(),
    }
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
    planes: &[ArrayView2<'_, f64>],
    scale: Scale,
    stretch: Stretch,
) {
    // An enlarged pixel's colour is worked out once.
    let (rows, columns) = (size.1.min(planes[0].nrows()), size.0.min(planes[0].ncols()));
    let colours = Array2::from_shape_fn((rows, columns), |(y, x)| {
        let share = |image: &ArrayView2<'_, f64>| {
            let block =
                image.slice(ndarray::s![covered(y, rows, image.nrows()), covered(x, columns, image.ncols())]);
            // Scattered unobserved pixels should not blank out a reduced picture.
            let defined = block.iter().filter(|value| !value.is_nan());
            stretch.share(defined.clone().sum::<f64>() / defined.count() as f64)
        };
        match planes {
            [red, green, blue] => match [red, green, blue].map(share) {
                shares if shares.iter().any(|share| share.is_nan()) => UNDEFINED,
                shares => shares.map(|share| scale.colour(share)[0]),
            },
            _ => scale.colour(share(&planes[0])),
        }
    });
    let across: Vec<usize> = (0..size.0).map(|x| x * columns / size.0).collect();
    canvas.paint(corner, size, |x, y| colours[[y * rows / size.1, across[x]]]);
}

fn draw_scale_bar(
    canvas: &mut Canvas,
    (left, top): (usize, usize),
    width: usize,
    scale: Scale,
    stretch: Stretch,
) {
    let (inset, height) = (28, 12);
    let span = width - 2 * inset - 1;
    canvas.paint((left + inset - 1, top - 1), (span + 3, height + 2), |_, _| FAINT_INK);
    canvas.paint((left + inset, top), (span + 1, height), |x, _| scale.colour(x as f64 / span as f64));
    for (share, label) in stretched_ticks(stretch) {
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

fn stretched_ticks(stretch: Stretch) -> Vec<(f64, String)> {
    let (low, high) = stretch.range;
    let Some(round) = stretch.softening.map(|_| stretch.round_values()) else { return ticks(stretch.range) };
    if round.len() < 2 {
        // On a large offset no power of ten is in range.
        let even = ticks(stretch.range);
        let ends = [even.first(), even.last()].into_iter().flatten();
        return ends
            .map(|(share, label)| (stretch.share(low + share * (high - low)), label.clone()))
            .collect();
    }
    let label = |value: f64| match value.abs().log10().floor() {
        _ if value == 0.0 => "0".to_owned(),
        order @ -4.0..5.0 => format!("{value:.*}", (-order).max(0.0) as usize),
        _ => format!("{value:.0e}"),
    };
    round.into_iter().map(|value| (stretch.share(value), label(value).replace('-', "−"))).collect()
}

/// Round values within the range, as shares of it, with labels that tell them apart.
pub fn ticks((low, high): (f64, f64)) -> Vec<(f64, String)> {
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
