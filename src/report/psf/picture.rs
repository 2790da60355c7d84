//! The picture of a PSF: its sections and profiles through the peak, or the whole grid of a varying one.

use ndarray::{Array2, ArrayD, Axis};

use super::Psf;
use crate::model::psf::nodes;
use crate::model::psf::widths::peak;
use crate::report::canvas::{Align, Canvas, Colour, INK, MOST_CHANNELS};

const SIDE: usize = 300;
/// A grid is drawn within this size, and no node larger than half of `SIDE`.
const GRID_SIDE: usize = 960;
const MARGIN: usize = 16;
const TOP: usize = 64;
const LINE: usize = 20;
const FAINT: Colour = [200, 200, 200];
const CURVES: [Colour; 3] = [[0, 114, 178], [213, 94, 0], [0, 158, 115]];

pub fn draw(psf: &Psf) -> Canvas {
    let channels = psf.of_channels.len().min(MOST_CHANNELS);
    Canvas::tiled(&(0..channels).map(|channel| of_channel(psf, channel)).collect::<Vec<_>>(), 1)
}

fn of_channel(psf: &Psf, channel: usize) -> Canvas {
    let psfs = &psf.of_channels[channel];
    let (each, [rows, columns]) = (nodes::each(psfs), [0, 1].map(|axis| psfs.shape()[axis]));
    // The axes down and across each section.
    let sections: Vec<[usize; 2]> = match psf.order().as_deref() {
        Some(&[y, x]) => vec![[y, x]],
        Some(&[z, y, x]) => vec![[y, x], [z, x]],
        _ => Vec::new(),
    };
    let is_grid = each.len() > 1;
    let side = if is_grid { (GRID_SIDE / rows.max(columns)).clamp(8, SIDE / 2) } else { SIDE };
    let (block, tall, words) = (columns * side + MARGIN, rows * side, psf.widths_in_words(psfs));
    let width = MARGIN + block * (sections.len() + usize::from(!is_grid));
    let mut canvas = Canvas::white(width.max(2 * SIDE + 3 * MARGIN), TOP + tall + LINE * (words.len() + 2));
    canvas.text(&psf.title(channel), (MARGIN, 26), 20.0, Align::Left, INK);
    for (number, &axes) in sections.iter().enumerate() {
        let left = MARGIN + number * block;
        let [down, across] = axes.map(|axis| psf.axis_name(axis));
        let caption = format!("{down} down, {across} across; square-root scale");
        canvas.text(&caption, (left, TOP - 8), 14.0, Align::Left, INK);
        for (node, values) in each.iter().enumerate() {
            let corner = (left + node % columns * side, TOP + node / columns * side);
            draw_section(
                &mut canvas,
                corner,
                side - 2,
                &section(values, axes),
                axes.map(|axis| psf.spacing[axis]),
            );
        }
    }
    if !is_grid {
        draw_profiles(&mut canvas, MARGIN + sections.len() * block, psf, &each[0]);
    }
    for (line, text) in words.iter().enumerate() {
        canvas.text(text, (MARGIN, TOP + tall + LINE * (line + 1) + 12), 15.0, Align::Left, INK);
    }
    canvas
}

/// Through the peak, as shares of it.
fn section(psf: &ArrayD<f64>, [down, across]: [usize; 2]) -> Array2<f64> {
    let (top, mut place) = (psf[&peak(psf)[..]], peak(psf));
    Array2::from_shape_fn((psf.len_of(Axis(down)), psf.len_of(Axis(across))), |at| {
        (place[down], place[across]) = at;
        psf[&place[..]] / top
    })
}

/// In its true proportions, in the middle of a square.
fn draw_section(
    canvas: &mut Canvas,
    corner: (usize, usize),
    side: usize,
    shares: &Array2<f64>,
    spacing: [f64; 2],
) {
    let extent = [0, 1].map(|axis| shares.shape()[axis] as f64 * spacing[axis]);
    let [height, width] = extent.map(|own| ((side as f64 * own / extent[0].max(extent[1])) as usize).max(1));
    let colours = shares.mapv(|share| colorous::MAGMA.eval_continuous(share.max(0.0).sqrt()).into_array());
    canvas.paint((corner.0 + (side - width) / 2, corner.1 + (side - height) / 2), (width, height), |x, y| {
        colours[[y * shares.nrows() / height, x * shares.ncols() / width]]
    });
}

/// Along each axis through the peak, against pixels from the PSF's centre.
fn draw_profiles(canvas: &mut Canvas, left: usize, psf: &Psf, values: &ArrayD<f64>) {
    let (place, height) = (peak(values), SIDE - LINE);
    let reach = values.shape().iter().map(|len| len / 2).max().unwrap_or(0).max(1);
    let point = |step: f64, share: f64| {
        let across = (step / reach as f64 + 1.0) / 2.0;
        (left as f64 + across * (SIDE - 1) as f64, TOP as f64 + (1.0 - share.clamp(0.0, 1.0)) * height as f64)
    };
    for share in [0.0, 0.5, 1.0] {
        canvas.paint((left, point(0.0, share).1 as usize), (SIDE, 1), |_, _| FAINT);
    }
    canvas.text("Profiles, with a line at half the peak", (left, TOP - 8), 14.0, Align::Left, INK);
    let marks = [(format!("−{reach}"), 0, Align::Left), ("0".to_owned(), SIDE / 2, Align::Centre)];
    for (label, at, align) in marks.into_iter().chain([(format!("{reach} pixels"), SIDE, Align::Right)]) {
        canvas.text(&label, (left + at, TOP + SIDE - 2), 14.0, align, INK);
    }
    for (axis, &colour) in (0..values.ndim()).zip(CURVES.iter().cycle()) {
        let (len, mut index) = (values.len_of(Axis(axis)), place.clone());
        let at = |step: usize| {
            index[axis] = step;
            point(step as f64 - (len / 2) as f64, values[&index[..]] / values[&place[..]])
        };
        let points: Vec<_> = (0..len).map(at).collect();
        points.windows(2).for_each(|pair| canvas.stroke(pair[0], pair[1], 1.5, colour));
        canvas.text(&psf.axis_name(axis), (left + SIDE, TOP + LINE * (axis + 1)), 15.0, Align::Right, colour);
    }
}
