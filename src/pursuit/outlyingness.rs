//! Stahel-Donoho outlyingness: how far a row sticks out in the direction that is worst for it.

use faer::MatRef;

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::product;
use crate::math::order::{at_rank, median};
use crate::math::vector::{column, norm, vectorized};
use crate::scale::MAD_FACTOR;

/// Directions that share one matrix product.
const BLOCK: usize = 16;

/// Each row's largest distance from the median over the `directions` (columns), in units of the
/// `coverage`-th smallest such distance times the MAD's factor. Directions in which that is only
/// `noise` are passed over.
pub fn outlyingness(
    rows: MatRef<'_, f64>,
    directions: MatRef<'_, f64>,
    coverage: usize,
    noise: f64,
    job: &Job,
) -> Result<Vec<f64>> {
    let work = |block: std::ops::Range<usize>| {
        let directions = directions.get(.., block);
        let projections = product(rows, directions);
        let mut worst = vec![0.0; rows.nrows()];
        let mut deviations = worst.clone();
        for j in 0..directions.ncols() {
            let values = projections.col_as_slice(j);
            let center = median(values);
            vectorized!(for (deviation, value) in deviations.iter_mut().zip(values) {
                *deviation = (value - center).abs();
            });
            let spread = at_rank(&deviations, coverage - 1);
            if spread > noise * norm(column(directions, j)) {
                let inverse = 1.0 / (MAD_FACTOR * spread);
                vectorized!(for (worst, deviation) in worst.iter_mut().zip(&deviations) {
                    *worst = f64::max(*worst, deviation * inverse);
                });
            }
        }
        Ok(worst)
    };
    let larger = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a.max(b)).collect();
    job.reduce(0..directions.ncols(), BLOCK, &work, &larger)
}
