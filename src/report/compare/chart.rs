//! A chart of several lines, with its axes and legend.

use crate::numeric::finite_range;
use crate::report::canvas::{Align, Canvas, Colour, INK};
use crate::report::preview::ticks;

const SIZE: (usize, usize) = (620, 420);
/// The sides of the plot within the picture.
const LEFT: usize = 84;
const RIGHT: usize = SIZE.0 - 28;
const TOP: usize = 44;
const BOTTOM: usize = SIZE.1 - 92;
const RULE: Colour = [228; 3];

pub struct Line {
    pub name: &'static str,
    pub colour: Colour,
    pub points: Vec<(f64, f64)>,
}

pub struct Chart {
    pub title: &'static str,
    pub across: &'static str,
    /// Whether the axis across is.
    pub is_logarithmic: bool,
    pub lines: Vec<Line>,
}

impl Chart {
    pub fn draw(&self) -> Canvas {
        let mut canvas = Canvas::white(SIZE.0, SIZE.1);
        let scaled = |x: f64| if self.is_logarithmic { x.log10() } else { x };
        let points = || self.lines.iter().flat_map(|line| &line.points);
        let width = points().map(|point| scaled(point.0)).fold(1.0, f64::max);
        let (low, high) = finite_range(points().map(|point| &point.1)).unwrap_or((0.0, 1.0));
        let margin = (0.04 * (high - low)).max(1e-9 * high.abs()).max(1e-300);
        let (low, high) = (low - margin, high + margin);
        let column = |share: f64| LEFT as f64 + share * (RIGHT - LEFT) as f64;
        let row = |share: f64| BOTTOM as f64 - share * (BOTTOM - TOP) as f64;

        canvas.text(self.title, ((LEFT + RIGHT) / 2, 28), 20.0, Align::Centre, INK);
        for (share, label) in ticks((low, high)) {
            canvas.paint((LEFT, row(share) as usize), (RIGHT - LEFT, 1), |_, _| RULE);
            canvas.text(&label, (LEFT - 8, row(share) as usize + 5), 15.0, Align::Right, INK);
        }
        let decades =
            (0..=width as u32).map(|power| (f64::from(power) / width, 10_u64.pow(power).to_string()));
        for (share, label) in if self.is_logarithmic { decades.collect() } else { ticks((0.0, width)) } {
            canvas.paint((column(share) as usize, TOP), (1, BOTTOM - TOP + 5), |_, _| RULE);
            canvas.text(&label, (column(share) as usize, BOTTOM + 21), 15.0, Align::Centre, INK);
        }
        canvas.text(self.across, ((LEFT + RIGHT) / 2, BOTTOM + 42), 15.0, Align::Centre, INK);

        let slot = (SIZE.0 - 20) / self.lines.len().max(5);
        for (at, line) in self.lines.iter().enumerate() {
            // Each line is thinner than the one before, so none hides another.
            let thickness = 1.3 + 5.0 * (self.lines.len() - 1 - at) as f64 / self.lines.len() as f64;
            let place = |&(x, y): &(f64, f64)| (column(scaled(x) / width), row((y - low) / (high - low)));
            let places: Vec<_> = line.points.iter().filter(|point| point.1.is_finite()).map(place).collect();
            for (&from, &to) in places.iter().zip(places.iter().skip(1).chain(places.last())) {
                canvas.stroke(from, to, thickness, line.colour);
            }
            let left = (SIZE.0 - slot * self.lines.len()) / 2 + at * slot;
            let (x, y) = (left as f64, (BOTTOM + 66) as f64);
            canvas.stroke((x + 6.0, y), (x + 22.0, y), thickness.max(3.0), line.colour);
            canvas.text(line.name, (left + 30, BOTTOM + 71), 15.0, Align::Left, INK);
        }
        canvas
    }
}
