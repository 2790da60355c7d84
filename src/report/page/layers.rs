//! Maps as the page holds them. A large one is thinned out, never averaged, so what is shown is still exact.

use base64::prelude::{BASE64_STANDARD, Engine};
use ndarray::{ArrayD, Slice};
use serde_json::{Map, Value, json};

use crate::formats::Origin;
use crate::numeric::finite_range;
use crate::plan::Region;
use crate::problem::MapAxes;

/// A map of so many values takes 1.4 MB. A page has at most 18 and three quarter-sized ones, which is 27 MB.
const MOST_VALUES: usize = 512 * 512;

pub struct Layers<'a> {
    origin: &'a Origin,
    encoded: Map<String, Value>,
}

impl<'a> Layers<'a> {
    pub fn new(origin: &'a Origin) -> Self {
        Self { origin, encoded: Map::new() }
    }

    pub fn add(&mut self, name: &str, map: &ArrayD<f64>) {
        let layer = encode(map, &MapAxes::of(self.origin, map.shape()), &vec![1; map.ndim()], MOST_VALUES);
        self.encoded.insert(name.to_owned(), layer);
    }

    /// Adds a map that has one value for each block of the image.
    pub fn add_blocks(&mut self, name: &str, map: &ArrayD<f64>, block: &[usize]) {
        self.encoded.insert(name.to_owned(), encode(map, &MapAxes::new(self.origin), block, MOST_VALUES / 4));
    }

    /// Adds the map `regions`, which numbers them from 1. Where they overlap, the smaller shows.
    pub fn add_regions(&mut self, regions: &[Region]) {
        if regions.is_empty() {
            return;
        }
        let grid = MapAxes::new(self.origin);
        let (space, planes) = (grid.space_offsets(), grid.plane_offsets());
        let mut numbers = vec![0.0; space.len() * planes.len()];
        let mut largest_first: Vec<_> = (1..).zip(regions).collect();
        largest_first.sort_by_cached_key(|(_, each)| {
            std::cmp::Reverse(each.runs.iter().map(|run| run.len()).sum::<usize>())
        });
        for (number, region) in largest_first {
            for point in region.runs.iter().flat_map(|run| &space[run.clone()]) {
                planes.iter().for_each(|plane| numbers[plane + point] = f64::from(number));
            }
        }
        self.add("regions", &ArrayD::from_shape_vec(grid.shape, numbers).expect("one for each pixel"));
    }

    pub fn into_value(self) -> Value {
        self.encoded.into()
    }
}

/// A value is `offset + unit × f32`, which keeps the digits of data on a large offset or of any magnitude.
fn encode(map: &ArrayD<f64>, grid: &MapAxes, block: &[usize], most: usize) -> Value {
    let strides = strides(map.shape(), most);
    let shown = map.slice_each_axis(|axis| Slice::new(0, None, strides[axis.axis.index()] as isize));
    let (low, high) = finite_range(&shown).unwrap_or((0.0, 0.0));
    let offset = 0_f64.clamp(low, high);
    let unit = (high - offset).max(offset - low).max(f64::MIN_POSITIVE);
    let bytes: Vec<u8> =
        shown.iter().flat_map(|value| (((value - offset) / unit) as f32).to_le_bytes()).collect();
    json!({
        "extent": grid.shape,
        "kinds": grid.kinds,
        "shape": shown.shape(),
        "stride": strides,
        "step": strides.iter().zip(block).map(|(stride, block)| stride * block).collect::<Vec<_>>(),
        "offset": offset,
        "unit": unit,
        "base64": BASE64_STANDARD.encode(bytes),
    })
}

/// Thins out the longest axes until at most so many values are left.
fn strides(shape: &[usize], most: usize) -> Vec<usize> {
    let mut strides = vec![1; shape.len()];
    loop {
        let shown: Vec<usize> =
            shape.iter().zip(&strides).map(|(len, &stride)| len.div_ceil(stride)).collect();
        if shown.iter().product::<usize>() <= most {
            return strides;
        }
        let longest = shown.iter().copied().max().unwrap_or(1);
        strides
            .iter_mut()
            .zip(shown)
            .filter(|(_, len)| 2 * len > longest)
            .for_each(|(stride, _)| *stride += 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_shape_is_thinned_to_the_limit_and_keeps_its_channels() {
        assert_eq!(strides(&[512, 512], MOST_VALUES), [1, 1]);
        assert_eq!(strides(&[4000, 3000, 3], MOST_VALUES), [12, 12, 1]);
        for shape in [vec![1 << 28], vec![512; 3], vec![2; 24], vec![3, 1 << 24], vec![91, 109, 91, 200]] {
            let shown = shape.iter().zip(strides(&shape, MOST_VALUES)).map(|(len, by)| len.div_ceil(by));
            assert!(shown.product::<usize>() <= MOST_VALUES, "{shape:?}");
        }
    }
}
