//! A histogram of each pixel's draws, which needs no guess of their place or spread.
//!
//! The bins' width is the least power of two of which 31 span the draws so far, and their edges are its multiples.
//! The value `x` counts in slot `⌊x / width⌋ mod 32`, so the bins never move. When the draws spread further,
//! neighbouring bins join. The counts are therefore exact, whatever the order of the draws, and those of several
//! chains add up exactly on the widest of their grids.

use multiversion::multiversion;

use crate::numeric::{PART, Strips, in_parts};

pub const BINS: usize = 32;
/// Draws are counted so many at a time, which shares the journey of the counts from memory.
const HELD_DRAWS: usize = 4;
/// Pixels are taken so many at a time.
const STRETCH: usize = 256;
/// Added to a whole number of at most 22 bits, it leaves that number in the low bits.
const TO_INTEGER: f32 = 12_582_912.0;

/// One pixel's histogram, as checkpoints hold it.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Histogram {
    /// The least and the largest draw.
    pub range: [f32; 2],
    counts: [u16; BINS],
}

/// One over the width of the bins. It never grows as the range does.
#[inline(always)]
pub fn fineness([low, high]: [f32; 2]) -> f32 {
    let larger = |a: f32, b: f32| if a > b { a } else { b };
    // The floors keep a bin's number small and the result finite while all draws are nearly equal.
    let floor = larger(larger(low.abs(), high.abs()) / 65_536.0, 1e-35);
    let share = larger(high - low, floor) * (1.0 / 30.99);
    f32::from_bits((253_u32 << 23).wrapping_sub(share.to_bits() & 0x7f80_0000))
}

/// The number of the bin that holds a value.
#[inline(always)]
pub fn bin(value: f32, fineness: f32) -> i32 {
    ((value * fineness).floor() + TO_INTEGER).to_bits().wrapping_sub(TO_INTEGER.to_bits()) as i32
}

fn slot(bin: i32) -> usize {
    bin as usize % BINS
}

impl Histogram {
    const EMPTY: Self = Self { range: [f32::INFINITY, f32::NEG_INFINITY], counts: [0; BINS] };

    pub fn is_empty(&self) -> bool {
        self.range[0] > self.range[1]
    }

    /// Visits each bin from the lowest to the highest, with its number on a grid that is as fine or coarser.
    #[inline(always)]
    pub fn each_bin(&self, coarser: f32, mut visit: impl FnMut(i32, u16)) {
        if self.is_empty() {
            return;
        }
        let own = fineness(self.range);
        let halvings = (own.to_bits() >> 23).wrapping_sub(coarser.to_bits() >> 23).min(31);
        for number in (bin(self.range[0], own)..).take(BINS) {
            if self.counts[slot(number)] > 0 {
                visit(number >> halvings, self.counts[slot(number)]);
            }
        }
    }

    #[cold]
    fn coarsen(&mut self, fineness: f32) {
        let mut counts = [0; BINS];
        self.each_bin(fineness, |number, count| counts[slot(number)] += count);
        self.counts = counts;
    }

    /// Each bin's odd count is carried on to the next, so no share of the draws moves by more than one draw.
    fn halve(&mut self) {
        let (first, mut carry) = (bin(self.range[0], fineness(self.range)), 0);
        for number in (first..).take(BINS) {
            let count = &mut self.counts[slot(number)];
            if *count > 0 {
                (*count, carry) = ((*count + carry) / 2, (*count + carry) % 2);
            }
        }
    }
}

pub struct Histograms {
    pixels: Vec<Histogram>,
    /// Draws that are not counted yet, one after another.
    held: Vec<f32>,
}

impl Histograms {
    /// No bin can overflow with so many draws.
    pub const MOST_DRAWS: u64 = 60_000;
    pub const BYTES_PER_PIXEL: usize = size_of::<Histogram>() + 4 * HELD_DRAWS;

    pub fn new(pixels: usize) -> Self {
        Self { pixels: vec![Histogram::EMPTY; pixels], held: Vec::with_capacity(HELD_DRAWS * pixels) }
    }

    pub fn add(&mut self, draw: &[f32]) {
        self.held.extend_from_slice(draw);
        if self.held.len() == HELD_DRAWS * draw.len() {
            self.settled();
        }
    }

    /// Makes room for as many draws again. Later ones must then be added half as often.
    pub fn halve(&mut self) {
        self.settled().iter_mut().for_each(Histogram::halve);
    }

    /// With every draw counted.
    pub fn settled(&mut self) -> &mut [Histogram] {
        let (held, pixels) = (&self.held, self.pixels.len());
        if !held.is_empty() {
            in_parts(pixels.div_ceil(PART), [Strips::new(&mut self.pixels, 1, PART)], &|part, [mut own]| {
                for (stretch, histograms) in own.strip(0).chunks_mut(STRETCH).enumerate() {
                    count(histograms, &held[part * PART + stretch * STRETCH..], pixels);
                }
                []
            });
        }
        self.held.clear();
        &mut self.pixels
    }
}

/// The draws of these pixels start `stride` apart. Each stage is a loop of its own, so that it is vectorised.
#[multiversion(targets("x86_64+avx2+fma"))]
fn count(histograms: &mut [Histogram], draws: &[f32], stride: usize) {
    let width = histograms.len().min(STRETCH);
    let draws = || draws.chunks(stride).map(|draw| &draw[..width]);
    let (mut lows, mut highs, mut before, mut after) =
        ([0.0; STRETCH], [0.0; STRETCH], [0.0; STRETCH], [0.0; STRETCH]);
    for at in 0..width {
        [lows[at], highs[at]] = histograms[at].range;
    }
    for at in 0..width {
        before[at] = fineness([lows[at], highs[at]]);
    }
    for draw in draws() {
        for at in 0..width {
            // Adding zero turns −0 into +0, so that the range does not depend on the order of the draws.
            let value = draw[at] + 0.0;
            // Comparisons would become masked stores, which are slow on AMD's processors.
            (lows[at], highs[at]) = (lows[at].min(value), highs[at].max(value));
        }
    }
    for at in 0..width {
        after[at] = fineness([lows[at], highs[at]]);
    }
    for at in 0..width {
        if after[at].to_bits() != before[at].to_bits() {
            histograms[at].coarsen(after[at]);
        }
        histograms[at].range = [lows[at], highs[at]];
    }
    let mut bins = [0; STRETCH];
    for draw in draws() {
        for at in 0..width {
            bins[at] = bin(draw[at], after[at]);
        }
        for at in 0..width {
            let count = &mut histograms[at].counts[slot(bins[at])];
            *count = count.wrapping_add(1);
        }
    }
}
