//! Which of an array's axes run over space, and which over channels or frames.

use crate::formats::{AxisKind, Origin};

/// The axes of one of a run's arrays, which have none of length 1.
#[derive(Clone, Debug)]
pub struct MapAxes {
    pub shape: Vec<usize>,
    pub kinds: Vec<AxisKind>,
}

impl MapAxes {
    /// The grid of the maps.
    pub fn new(origin: &Origin) -> Self {
        let long = origin.shape.iter().zip(&origin.axes).filter(|(len, _)| **len != 1);
        let (shape, kinds): (Vec<_>, _) = long.map(|(&len, &kind)| (len, kind)).unzip();
        if shape.is_empty() { Self::spatial(&[1]) } else { Self { shape, kinds } }
    }

    /// The grid of any array. Of one that is not shaped like the maps, nothing is known.
    pub fn of(origin: &Origin, shape: &[usize]) -> Self {
        Some(Self::new(origin)).filter(|grid| grid.shape == shape).unwrap_or_else(|| Self::spatial(shape))
    }

    /// A grid whose axes are all space.
    pub fn spatial(shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), kinds: vec![AxisKind::Space; shape.len()] }
    }

    pub fn is_space(&self, axis: usize) -> bool {
        self.kinds[axis] == AxisKind::Space
    }

    pub fn space_shape(&self) -> Vec<usize> {
        (0..self.shape.len()).filter(|&axis| self.is_space(axis)).map(|axis| self.shape[axis]).collect()
    }

    /// Where each point of space lies within a plane, in row-major order.
    pub fn space_offsets(&self) -> Vec<usize> {
        self.offsets(true)
    }

    /// Where each plane starts. A plane is all of space, for one channel of one frame.
    pub fn plane_offsets(&self) -> Vec<usize> {
        self.offsets(false)
    }

    fn offsets(&self, space: bool) -> Vec<usize> {
        (0..self.shape.len()).filter(|&axis| self.is_space(axis) == space).fold(vec![0], |offsets, axis| {
            let stride: usize = self.shape[axis + 1..].iter().product();
            offsets.iter().flat_map(|base| (0..self.shape[axis]).map(move |at| base + at * stride)).collect()
        })
    }

    /// The index of the value at this place in row-major order.
    pub fn index(&self, place: usize) -> Vec<usize> {
        let along = |axis: usize| place / self.shape[axis + 1..].iter().product::<usize>() % self.shape[axis];
        (0..self.shape.len()).map(along).collect()
    }

    /// Such as `frame 3, channel 0`. It is empty where there is one plane.
    pub fn plane_name(&self, place: usize) -> String {
        let named = self.index(place).into_iter().enumerate().filter(|&(axis, _)| !self.is_space(axis));
        named.map(|(axis, at)| format!("{} {at}", self.kinds[axis])).collect::<Vec<_>>().join(", ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn planes_and_space_together_reach_each_value_of_a_colour_image() {
        let grid = MapAxes {
            shape: vec![2, 2, 3],
            kinds: vec![AxisKind::Space, AxisKind::Space, AxisKind::Channel],
        };
        assert_eq!((grid.space_offsets(), grid.plane_offsets()), (vec![0, 3, 6, 9], vec![0, 1, 2]));
        assert_eq!((grid.index(11), grid.plane_name(2).as_str()), (vec![1, 1, 2], "channel 2"));
    }
}
