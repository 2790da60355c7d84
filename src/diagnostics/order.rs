//! The one sort that a variable's ranks, folded ranks and quantiles all come from.

const DIGIT_BITS: u32 = 10;
const BUCKETS: usize = 1 << DIGIT_BITS;

/// Draws in ascending order, each with the place that it came from.
#[derive(Default)]
pub struct Order {
    pub sorted: Vec<(f64, u32)>,
    keyed: [Vec<(u32, u32)>; 2],
}

impl Order {
    /// Sorts finite values that lie in `[low, high]`. Two radix passes on a coarse linear key do nearly all
    /// the work; the few values that share a key are then compared exactly.
    pub fn sort(&mut self, values: &[f64], (low, high): (f64, f64)) {
        let scale = (BUCKETS * BUCKETS - 1) as f64 / (high - low);
        let key = |value: f64| (((value - low) * scale) as u32).min((BUCKETS * BUCKETS - 1) as u32);
        let [keyed, spare] = &mut self.keyed;
        keyed.clear();
        keyed.extend(values.iter().zip(0..).map(|(&value, place)| (key(value), place)));
        spare.resize(values.len(), (0, 0));
        radix_pass(keyed, spare, 0);
        radix_pass(spare, keyed, DIGIT_BITS);

        self.sorted.clear();
        self.sorted.extend(keyed.iter().map(|&(_, place)| (values[place as usize], place)));
        let mut start = 0;
        for equal_keys in keyed.chunk_by(|a, b| a.0 == b.0) {
            if equal_keys.len() > 1 {
                self.sorted[start..start + equal_keys.len()].sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            }
            start += equal_keys.len();
        }
    }

    /// Linear interpolation between order statistics: NumPy's default, and type 7 in R.
    pub fn quantile(&self, probability: f64) -> f64 {
        let Some(last) = self.sorted.len().checked_sub(1) else { return f64::NAN };
        let position = probability * last as f64;
        let (below, above) = (self.sorted[position as usize].0, self.sorted[position.ceil() as usize].0);
        below + (above - below) * position.fract()
    }
}

fn radix_pass(from: &[(u32, u32)], to: &mut [(u32, u32)], shift: u32) {
    let digit = |key: u32| (key >> shift) as usize % BUCKETS;
    let mut next = [0_u32; BUCKETS];
    from.iter().for_each(|&(key, _)| next[digit(key)] += 1);
    let mut total = 0;
    for slot in &mut next {
        total += std::mem::replace(slot, total);
    }
    for &entry in from {
        let slot = &mut next[digit(entry.0)];
        to[*slot as usize] = entry;
        *slot += 1;
    }
}

/// The distances of sorted values from their median, in ascending order: a merge of the two halves.
pub fn fold(sorted: &[(f64, u32)], folded: &mut Vec<(f64, u32)>) {
    let median = (sorted[(sorted.len() - 1) / 2].0 + sorted[sorted.len() / 2].0) / 2.0;
    folded.resize(sorted.len(), (0.0, 0));
    // Going inward from both ends, the two sides meet without running out. Which is farther is a coin toss,
    // so a branch would be mispredicted half the time.
    let (mut low, mut high) = (0, sorted.len() - 1);
    for slot in folded.iter_mut().rev() {
        let low_is_farther = median - sorted[low].0 > sorted[high].0 - median;
        let (value, place) = sorted[std::hint::select_unpredictable(low_is_farther, low, high)];
        *slot = ((value - median).abs(), place);
        low += usize::from(low_is_farther);
        high = high.wrapping_sub(usize::from(!low_is_farther));
    }
}
