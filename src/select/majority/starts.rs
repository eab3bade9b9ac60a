//! Halves of the rows that may be free of outliers.

use faer::Mat;
use rand::RngExt;

use super::plan::Plan;
use super::sample::Sample;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{evenly_spaced, smallest};
use crate::math::random::{Purpose, stream};
use crate::pursuit::outlyingness::outlyingness;

/// The rows nearest to the L1-median. A large tight cluster does not fool these, whereas it makes
/// the spread small in most directions and so fools the outlyingness.
pub fn nearest(sample: &Sample) -> Vec<usize> {
    (0..sample.majority()).collect()
}

/// The rows of least Stahel-Donoho outlyingness over directions through two rows, as in ROBPCA.
pub fn least_outlying(sample: &Sample, job: &Job) -> Result<Vec<usize>> {
    let (rows, n) = (sample.searched(), sample.rows.nrows());
    let mut rng = stream(0, Purpose::Directions, 0);
    let mut directions = Mat::zeros(rows.ncols(), Plan::DIRECTIONS);
    for j in 0..Plan::DIRECTIONS {
        let first = rng.random_range(0..n);
        let second = (first + rng.random_range(1..n)) % n;
        directions.col_mut(j).copy_from((rows.row(first) - rows.row(second)).transpose());
    }
    let noise = sample.noise + 1e-12;
    // The rows come in order of distance, so evenly spaced ones hold their share of any far group.
    let gauges = evenly_spaced(n, Plan::DIRECTIONS);
    let coverage = gauges.len() / 2 + 1;
    let found = outlyingness(rows, directions.as_ref(), Some(&gauges), coverage, noise, job)?;
    Ok(smallest(&found, sample.majority()))
}
