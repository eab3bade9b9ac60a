//! First-order theory: accelerations for BCa, asymptotic standard errors, influence of rows.
//!
//! The statistics are listed in one vector: p eigenvalues, p^2 loadings by component,
//! p proportions and p variances.

use std::ops::Range;

use faer::Mat;

use super::correction::Correction;
use super::equations::Equations;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, product};
use crate::math::vector::sum_of;

/// The statistics of shape eigenvalues and of eigenvectors given as columns.
pub fn statistics(variances: &[f64], directions: &Mat<f64>, squared_scale: f64) -> Vec<f64> {
    let mut values = variances.to_vec();
    (0..variances.len()).for_each(|j| values.extend(directions.col_as_slice(j)));
    let total: f64 = variances.iter().sum();
    values.extend(running_sums(variances.iter().copied()).map(|sum| sum / total));
    values.extend(variances.iter().map(|value| value * squared_scale));
    values
}

fn running_sums(values: impl Iterator<Item = f64>) -> impl Iterator<Item = f64> {
    values.scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    })
}

/// One over the gap between two eigenvalues; zero for the same one.
fn inverse_gap(values: &[f64], j: usize, k: usize) -> f64 {
    if values[j] == values[k] { 0.0 } else { 1.0 / (values[j] - values[k]) }
}

/// The statistics' derivative for a `change` of the shape matrix in its eigenvectors, and one of
/// the log squared scale. That of a variance is relative to it.
fn derivative(shape: &Axes, change: &Mat<f64>, scale: f64) -> Vec<f64> {
    let (values, p) = (&shape.variances, shape.variances.len());
    let turns = Mat::from_fn(p, p, |k, j| change[(k, j)] * inverse_gap(values, j, k));
    let loadings = product(shape.directions.as_ref(), turns.as_ref());
    let mut slopes: Vec<f64> = (0..p).map(|j| change[(j, j)]).collect();
    let (total, growth) = (values.iter().sum::<f64>(), slopes.iter().sum::<f64>());
    let sums = running_sums(values.iter().copied()).zip(running_sums(slopes.iter().copied()));
    let proportions: Vec<f64> =
        sums.map(|(sum, slope)| (slope - sum / total * growth) / total).collect();
    (0..p).for_each(|j| slopes.extend(loadings.col_as_slice(j)));
    slopes.extend(proportions);
    slopes.extend((0..p).map(|j| change[(j, j)] / values[j] + scale));
    slopes
}

/// A sixth of the skewness of each statistic's empirical influence values, over the root of n.
pub fn accelerations(
    equations: &Equations,
    correction: &Correction,
    job: &Job,
) -> Result<Vec<f64>> {
    let count = equations.p() * (equations.p() + 3);
    let on_size = equations.size.influence(equations.size.factor(|_| 1.0));
    let work = |block: Range<usize>| {
        let changes = correction.apply(equations.pulls(block.clone()).as_ref());
        let mut powers = vec![(0.0, 0.0); count];
        for (row, &scale) in on_size[block].iter().enumerate() {
            let change = equations.shape_change(changes.as_ref(), row);
            let slopes = derivative(&equations.shape, &change, scale);
            for (sums, slope) in powers.iter_mut().zip(slopes) {
                *sums = (sums.0 + slope * slope, sums.1 + slope.powi(3));
            }
        }
        Ok(powers)
    };
    let add = |a: Vec<(f64, f64)>, b: Vec<(f64, f64)>| {
        a.iter().zip(b).map(|(a, b)| (a.0 + b.0, a.1 + b.1)).collect()
    };
    let powers = job.reduce(0..equations.n(), 256, &work, &add)?;
    let acceleration = |(squares, cubes): (f64, f64)| {
        if squares > 0.0 { cubes / (6.0 * squares.powf(1.5)) } else { 0.0 }
    };
    Ok(powers.into_iter().map(acceleration).collect())
}

/// From (14), (15) and (28), with the expectations in `sigma_1` replaced by means over the rows.
///
/// The factor of (28) is `2 sigma_1`, not the paper's `(2 - 2 / p) sigma_1`, because the shape's
/// eigenvalues are correlated.
pub fn asymptotic_errors(equations: &Equations) -> Vec<f64> {
    let (n, p, stage) = (equations.n() as f64, equations.p() as f64, &equations.last);
    let (mut gamma, mut fourths) = (0.0, 0.0);
    for ((square, weight), slope) in stage.squares.iter().zip(&stage.weights).zip(&stage.slopes) {
        gamma += (weight + 2.0 * slope * square / (p + 2.0)) * square / n;
        fourths += (weight * square).powi(2) / n;
    }
    let sigma = p / (p + 2.0) * fourths / (gamma * gamma) / (n - 1.0);
    let Axes { variances: values, directions } = &equations.shape;
    let mut variances: Vec<f64> = values.iter().map(|v| (2.0 - 2.0 / p) * sigma * v * v).collect();
    for j in 0..values.len() {
        variances.extend(directions.row_iter().map(|row| {
            let term =
                |k: usize| values[j] * values[k] * (inverse_gap(values, j, k) * row[k]).powi(2);
            sigma * (0..values.len()).map(term).sum::<f64>()
        }));
    }
    let total: f64 = values.iter().sum();
    let squares = |part: &[f64]| part.iter().map(|v| (v / total).powi(2)).sum::<f64>();
    variances.extend(running_sums(values.iter().copied()).zip(1..).map(|(sum, k)| {
        let share = sum / total;
        2.0 * sigma
            * ((1.0 - share).powi(2) * squares(&values[..k])
                + share * share * squares(&values[k..]))
    }));
    // At an elliptical law the scale is independent of the shape.
    let factor = equations.size.factor(|_| 1.0);
    let of_size = sum_of(&equations.size.influence(factor), |value| value * value) / (n - 1.0) / n;
    let relative = ((2.0 - 2.0 / p) * sigma + of_size).sqrt();
    let of_variances =
        values.iter().map(|value| relative * value * equations.squared_scale * factor);
    variances.into_iter().map(f64::sqrt).chain(of_variances).collect()
}

/// The root mean square, over the components, of the length of each row's influence on the
/// classical eigenvectors, evaluated at the robust estimate so that outliers are not masked.
pub fn on_eigenvectors(equations: &Equations) -> Vec<f64> {
    let (values, p) = (&equations.shape.variances, equations.p());
    let gains =
        Mat::from_fn(p, p, |k, j| values[j] * values[k] * inverse_gap(values, j, k).powi(2));
    let squares = Mat::from_fn(equations.n(), p, |i, j| equations.last.rows[(i, j)].powi(2));
    let mixed = product(squares.as_ref(), gains.as_ref());
    (0..equations.n())
        .map(|i| (squares.row(i) * mixed.row(i).transpose() / p as f64).sqrt())
        .collect()
}
