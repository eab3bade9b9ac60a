//! What the user asks of the choice of rows.

use super::majority::passes::Filter;
use super::majority::{Plan, Subgroups};
use crate::error::{Error, Result};
use crate::math::random::{Purpose, sample, stream};
use crate::memory::Sizes;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Selector {
    /// The largest share of the rows that may be left out, if the user has set one.
    pub cap: Option<f64>,
    pub subgroups: Subgroups,
    pub seed: u64,
    pub columns: Columns,
}

/// What the columns of the rows are.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Columns {
    /// Any of them could be wrong by itself.
    #[default]
    Measurements,
    /// Along orthonormal axes, which hide the ties of the measurements. Those move in such a `step`,
    /// which is zero unless they are mostly tied.
    Coordinates { step: f64 },
}

impl Selector {
    pub fn check_cap(cap: Option<f64>) -> Result<()> {
        cap.filter(|share| !(0.0..=0.5).contains(share)).map_or(Ok(()), |share| {
            let problem = format!("must lie between 0 and 0.5, got {share}");
            Err(Error::parameter("max_outlier_fraction", problem))
        })
    }

    /// The rows to search, in increasing order: all of them unless there are many.
    pub fn sample_indices(self, (n, p): (usize, usize)) -> Vec<usize> {
        sample(&mut stream(self.seed, Purpose::Sample, 0), n, Plan::sample_rows(p))
    }

    /// The values that the search and the verdicts on all rows take in memory.
    pub fn footprint((n, p): (usize, usize)) -> f64 {
        let Sizes { table, column, row, square, .. } = Sizes::of((n.min(Plan::sample_rows(p)), p));
        let passes = if n > Plan::sample_rows(p) { Filter::footprint((n, p)) } else { 0.0 };
        3.0 * table + 11.0 * square + 150.0 * column + 23.0 * row + 2.0 * n as f64 + passes
    }
}
