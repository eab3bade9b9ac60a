//! Stahel-Donoho outlyingness: how far a row sticks out in the direction that is worst for it.

use faer::MatRef;

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::product;
use crate::math::order::{at_rank_in_place, to_deviations};
use crate::math::subset::gather;
use crate::math::vector::{column, norm, vectorized};
use crate::scale::MAD_FACTOR;

/// Directions that share one matrix product.
const BLOCK: usize = 16;

/// Each row's largest distance from the median over the `directions` (columns), in units of the
/// `coverage`-th smallest such distance times the MAD's factor. Directions in which that is only
/// `noise` are passed over. The median and that distance are of the `gauges`, or else of all rows.
pub fn outlyingness(
    rows: MatRef<'_, f64>,
    directions: MatRef<'_, f64>,
    gauges: Option<&[usize]>,
    coverage: usize,
    noise: f64,
    job: &Job,
) -> Result<Vec<f64>> {
    let work = |block: std::ops::Range<usize>| {
        let directions = directions.get(.., block);
        let projections = product(rows, directions);
        let mut worst = vec![0.0; rows.nrows()];
        let mut deviations = vec![0.0; gauges.map_or(rows.nrows(), <[usize]>::len)];
        for j in 0..directions.ncols() {
            let values = projections.col_as_slice(j);
            match gauges {
                Some(gauges) => gather(values, gauges, &mut deviations),
                None => deviations.copy_from_slice(values),
            }
            let center = to_deviations(&mut deviations);
            let spread = at_rank_in_place(&mut deviations, coverage - 1);
            if spread > noise * norm(column(directions, j)) {
                let inverse = 1.0 / (MAD_FACTOR * spread);
                vectorized!(for (worst, value) in worst.iter_mut().zip(values) {
                    *worst = f64::max(*worst, (value - center).abs() * inverse);
                });
            }
        }
        Ok(worst)
    };
    let larger = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a.max(b)).collect();
    job.reduce(0..directions.ncols(), BLOCK, &work, &larger)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::random::normal_matrix;

    #[test]
    fn all_rows_are_measured_by_the_median_and_the_spread_of_the_gauges() {
        let (rows, directions) = (normal_matrix(101, 3, 0), normal_matrix(3, 20, 1));
        let (projections, all) = (&rows * &directions, Vec::from_iter(0..101));
        for gauges in [None, Some(&all[30..65])] {
            let run =
                |job: &Job| outlyingness(rows.as_ref(), directions.as_ref(), gauges, 20, 0.0, job);
            let (found, gauges) = (Control::default().run(run).unwrap(), gauges.unwrap_or(&all));
            let at = |rank: usize, value: &dyn Fn(usize) -> f64| {
                let mut values = Vec::from_iter(gauges.iter().map(|&i| value(i)));
                values.sort_by(f64::total_cmp);
                values[rank]
            };
            let along = |i: usize, j: usize| {
                let center = at(gauges.len() / 2, &|i| projections[(i, j)]);
                let deviation = |i: usize| (projections[(i, j)] - center).abs();
                deviation(i) / (MAD_FACTOR * at(19, &deviation))
            };
            for (i, found) in found.into_iter().enumerate() {
                assert!((found - (0..20).map(|j| along(i, j)).fold(0.0, f64::max)).abs() < 1e-12);
            }
        }
    }
}
