//! Cells that a stream lacks. They are drawn from the model, so they teach it nothing.

use faer::Mat;
use ndarray::{Array2, ArrayView2, Axis, concatenate};

use super::moments::Moments;
use crate::cells::{CellModel, LEAST_NOISE, MOST_FACTORS};
use crate::error::Result;
use crate::math::linalg::{
    Axes, as_row, compose, eigen, gram, product, scale_rows, subtract_from_rows, to_matrix,
};
use crate::math::random::{Rng, normal};
use crate::math::subset::gather_rows;
use crate::math::vector::{combine_rows, squared_row_norms, times};
use crate::table::Placement;

/// A variance is at least this share of the first, so that an exact relation has a precision.
const LEAST_VARIANCE: f64 = 1e-12;
/// The variance of a new factor, beside that of one column's noise.
const SPARE_STRENGTH: f64 = 0.1;

/// Replaces the `frozen` cells of some rows by a normal draw, given its other cells. The `moments` are of rows in
/// this `placement`, and their first variance is 1.
pub fn draw_frozen(
    batch: &mut Array2<f64>,
    frozen: &[(usize, Vec<usize>)],
    moments: &Moments,
    placement: &Placement,
    rng: &mut Rng,
) -> Result<()> {
    let Axes { variances, directions } = &moments.axes;
    let is_whole = variances.len() == directions.nrows();
    let of_noise = if is_whole { 0.0 } else { 1.0 / moments.noise().max(LEAST_VARIANCE) };
    let precisions = Vec::from_iter(
        variances.iter().map(|variance| 1.0 / variance.max(LEAST_VARIANCE) - of_noise),
    );
    let Placement { origin, multipliers } = placement;
    for alike in frozen.chunk_by(|a, b| a.1 == b.1) {
        let columns = &alike[0].1;
        let loadings = gather_rows(directions.as_ref(), columns);
        let mut weighted = loadings.transpose().to_owned();
        scale_rows(&mut weighted, &precisions);
        let mut among_them = product(loadings.as_ref(), weighted.as_ref());
        (0..columns.len()).for_each(|j| among_them[(j, j)] += of_noise);
        let among_them = eigen(among_them.as_ref())?;
        let pulls = product(
            directions.as_ref(),
            product(weighted.as_ref(), among_them.directions.as_ref()).as_ref(),
        );
        for &(i, _) in alike {
            let mut row = batch.row_mut(i);
            let mut placed =
                Vec::from_iter((0..row.len()).map(|j| (row[j] - origin[j]) * multipliers[j]));
            columns.iter().for_each(|&j| placed[j] = 0.0);
            let draw = |(pull, precision): (f64, &f64)| {
                // No direction varies more than the first.
                let variance = 1.0 / precision.max(1.0);
                variance.sqrt() * normal(rng) - variance * pull
            };
            let along = Vec::from_iter(
                combine_rows(pulls.as_ref(), &placed)
                    .into_iter()
                    .zip(&among_them.variances)
                    .map(draw),
            );
            for (&j, value) in columns.iter().zip(times(among_them.directions.as_ref(), &along)) {
                let value = origin[j] + value / multipliers[j];
                row[j] = if value.is_finite() { value } else { row[j] };
            }
        }
    }
    Ok(())
}

/// Gives the model of the `cells` a faint factor, unless it has one that is no stronger than so many `rows` of
/// noise would make it. A relation that comes up later has that to grow from.
pub fn keep_a_spare_factor(
    cells: &mut CellModel,
    rows: usize,
    fixed: &[usize],
    rng: &mut Rng,
) -> Result<()> {
    let (p, count) = cells.loadings.dim();
    let by_chance = 2.0 * (1.0 + (p as f64 / rows.max(1) as f64).sqrt()).powi(2);
    let weakest = || eigen(gram(to_matrix(cells.loadings.view()).as_ref()).as_ref());
    if count + 1 < p.min(MOST_FACTORS)
        && (count == 0 || weakest()?.variances[count - 1] > by_chance)
    {
        let size = (SPARE_STRENGTH / p as f64).sqrt();
        let mut spare = Array2::from_shape_fn((p, 1), |(j, _)| {
            f64::from(cells.noise[j] > 0.0) * size * normal(rng)
        });
        fixed.iter().for_each(|&j| spare[(j, 0)] = 0.0);
        cells.loadings = concatenate![Axis(1), cells.loadings, spare];
    }
    Ok(())
}

/// Moves the model of the `cells` towards complete `rows`, which have these `shares` of all weight. The
/// `fixed` columns stay as they are.
///
/// It is one step of EM on the covariance of the model and the rows together. The factors may take any
/// covariance in that step (Liu, Rubin and Wu), or strong ones would hardly change their size.
pub fn follow(
    cells: &mut CellModel,
    rows: ArrayView2<'_, f64>,
    shares: &[f64],
    fixed: &[usize],
) -> Result<()> {
    let (p, earlier) = (rows.ncols(), (1.0 - shares.iter().sum::<f64>()).max(0.0));
    let mut moves = Vec::from_iter(cells.noise.iter().map(|&noise| noise > 0.0));
    fixed.iter().for_each(|&j| moves[j] = false);
    let mut placed = Mat::from_fn(rows.nrows(), p, |i, j| {
        if moves[j] { (rows[(i, j)] - cells.center[j]) / cells.noise[j] } else { 0.0 }
    });
    let mean = combine_rows(placed.as_ref(), shares);
    subtract_from_rows(&mut placed, &mean);
    scale_rows(&mut placed, &Vec::from_iter(shares.iter().map(|share| share.sqrt())));
    // The earlier rows' centre is now off the mean, and counts as one more row.
    let placed = faer::concat![[placed], [as_row(&mean) * earlier.sqrt()]];

    let mut loadings = to_matrix(cells.loadings.view());
    let (of_model, of_rows) = (
        squared_row_norms(loadings.as_ref()),
        Vec::from_iter(placed.col_iter().map(|column| column.squared_norm_l2())),
    );
    if loadings.ncols() > 0 {
        let power = |matrix: Mat<f64>, of: fn(f64) -> f64| {
            let Axes { variances, directions } = eigen(matrix.as_ref())?;
            Ok(compose(directions.as_ref(), &Vec::from_iter(variances.into_iter().map(of))))
        };
        let posterior: Result<_> =
            power(gram(loadings.as_ref()), |strength| 1.0 / (1.0 + strength));
        let posterior = posterior?;
        let weights = product(loadings.as_ref(), posterior.as_ref());
        let scores = product(placed.as_ref(), weights.as_ref());
        let crossed = loadings * earlier + product(placed.transpose(), scores.as_ref());
        let of_factors = posterior + product(weights.transpose(), crossed.as_ref());
        loadings =
            product(crossed.as_ref(), power(of_factors, |variance| variance.powf(-0.5))?.as_ref());
    }
    for (j, shared) in squared_row_norms(loadings.as_ref()).into_iter().enumerate() {
        let variance = earlier * (1.0 + of_model[j]) + of_rows[j];
        let noise = (variance - shared).max((LEAST_NOISE * variance).min(1.0)).sqrt();
        if moves[j] && noise.is_normal() {
            cells.center[j] += cells.noise[j] * mean[j];
            cells.noise[j] *= noise;
            let row = cells.loadings.row_mut(j);
            row.into_iter().zip(loadings.row(j).iter()).for_each(|(to, from)| *to = from / noise);
        }
    }
    Ok(())
}
