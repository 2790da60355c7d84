//! The stored draws as arrays.

use ndarray::{Array2, ArrayD};

use super::Reader;
use super::layout::STATISTICS;
use crate::error::{Error, ErrorKind, Result};
use crate::run::{Control, Run};

/// What [`Run::export`] writes for ArviZ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Draws {
    /// The draws, with axes (chain, draw, …).
    pub values: ArrayD<f64>,
    /// A name for each of those axes.
    pub axes: Vec<String>,
    /// The numbers of the chains. One that has no draw is left out.
    pub chains: Vec<usize>,
    /// The steps between draws.
    pub spacing: u64,
    /// Named figures of each draw's step, with axes (chain, draw). `lp` is the log density, up to a constant.
    pub statistics: Vec<(&'static str, ArrayD<f64>)>,
    /// The measurement.
    pub observed: ArrayD<f64>,
    /// A name for each of its axes.
    pub observed_axes: Vec<String>,
}

impl Run {
    /// Reads the stored draws into memory, at 8 bytes a value. Longer chains are cut to the shortest.
    ///
    /// A streamed run keeps only a few whole draws, and logs a warning of that.
    pub fn draws(&self, control: &Control) -> Result<Draws> {
        self.read_draws(control, |pool| Reader::new(self, &pool, control)?.read_all())
    }
}

impl Reader<'_> {
    fn read_all(&self) -> Result<Draws> {
        let (shape, mut values) = (self.shape(), Vec::new());
        let count: usize = shape.iter().product();
        values.try_reserve_exact(count).map_err(|_| {
            Error::new(ErrorKind::Io, format!("there is no memory for {} MB of draws", count / 125_000))
                .help("write them to a file with `ipula export`, which needs little memory")
        })?;
        for first in (0..count).step_by(self.run.centre().len()) {
            values.resize(first + self.run.centre().len(), 0.0);
            self.read(first, &mut values[first..])?;
        }
        let records =
            self.chains.iter().map(|&chain| self.pool.chains[chain].records_every(self.pool.spacing));
        let records = records.collect::<Result<Vec<_>>>()?;
        let statistics = STATISTICS.map(|(name, figure)| {
            let at = |(chain, draw): (usize, usize)| figure(&records[chain][draw]);
            (name, Array2::from_shape_fn((shape[0], shape[1]), at).into_dyn())
        });
        let (observed, observed_axes) = self.observed();
        Ok(Draws {
            values: ArrayD::from_shape_vec(shape, values).expect("one for each place"),
            axes: self.axes(),
            chains: self.chains.clone(),
            spacing: self.pool.spacing,
            statistics: statistics.into(),
            observed: observed.to_owned(),
            observed_axes,
        })
    }
}
