//! The transpose of a part of a table into a part of another.

/// Copies `[rows, columns]` values, so that `to[column * stride + row] = from[row * stride + column]`, where each
/// table has a stride of its own. Eight rows are taken together, which makes the writes long.
pub fn transpose_rows<T: Copy>(
    [rows, columns]: [usize; 2],
    (from, from_stride): (&[T], usize),
    (to, to_stride): (&mut [T], usize),
) {
    const TOGETHER: usize = 8;
    let whole = rows - rows % TOGETHER;
    for first in (0..whole).step_by(TOGETHER) {
        let lines: [&[T]; TOGETHER] =
            std::array::from_fn(|row| &from[(first + row) * from_stride..][..columns]);
        for column in 0..columns {
            to[column * to_stride + first..][..TOGETHER].copy_from_slice(&lines.map(|line| line[column]));
        }
    }
    for row in whole..rows {
        (0..columns).for_each(|column| to[column * to_stride + row] = from[row * from_stride + column]);
    }
}
