//! The axes whose variances are so small that round-off can drown them, or be all that they have.

use super::centered::Centered;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, large_product, product, to_matrix};
use crate::math::random::{Purpose, normal, stream};
use crate::math::vector::add_squares;
use crate::table::Table;

/// A covariance gives the variances down to this share of its largest one: with ten digits in double
/// precision, and with four in single.
pub const RESOLVED: f64 = 1e-6;
pub const RESOLVED_IN_SINGLE: f64 = 1e-4;

/// Whether single precision gives these wanted `variances`, and what they leave of the `total` variance of
/// so many `columns`.
pub fn are_met_in_single(variances: &[f64], total: f64, columns: usize) -> bool {
    let least = RESOLVED_IN_SINGLE * variances.first().unwrap_or(&0.0);
    variances.last().is_some_and(|&last| last >= least)
        && (variances.len() >= columns || total - variances.iter().sum::<f64>() >= 10.0 * least)
}

/// How many of the decreasing `variances` a covariance in double precision has resolved.
pub fn resolved_count(variances: &[f64]) -> usize {
    variances
        .iter()
        .take_while(|&&variance| variance > 0.0 && variance >= RESOLVED * variances[0])
        .count()
}

/// The small variances of a covariance drown in the round-off of its large ones. Where one of the
/// `wanted` axes is that small, those after the known ones are found anew by `of_rest`, from the rows
/// without the known axes. It gets their count, and the variance up to which nothing is left.
pub fn resolved(
    mut axes: Axes,
    wanted: usize,
    table: &dyn Table,
    of_rest: impl Fn(&Axes, usize, f64) -> Result<Axes>,
) -> Result<Axes> {
    let (mut known, mut floor) = (0, 0.0_f64);
    while let Some(&largest) = axes.variances.get(known).filter(|&&largest| largest > floor) {
        known += resolved_count(&axes.variances[known..]);
        // In single precision, the whole fit is taken again instead.
        if known >= wanted.min(axes.variances.len()) || table.precision() > f64::EPSILON {
            break;
        }
        // The other axes lean towards the known ones by round-off, and so have some of their variance.
        floor = floor.max((16.0 * f64::EPSILON * largest).powi(2) / axes.variances[known - 1]);
        let rest = of_rest(&axes, known, floor)?;
        axes = axes.truncated(known);
        axes.variances.extend(rest.variances);
        axes.directions = faer::concat![[axes.directions, rest.directions]];
    }
    Ok(axes.truncated(known).above(floor.sqrt()))
}

/// Without the last axes, if they hold only the rounding of values that are stored with this `resolution`.
pub fn above_resolution(axes: Axes, rows: &Centered<'_>, resolution: f64) -> Axes {
    let Axes { variances, directions } = &axes;
    let small = variances.partition_point(|&variance| variance >= RESOLVED * variances[0]);
    if small == variances.len() {
        return axes;
    }
    let placement = rows.placement.origin.iter().zip(&rows.placement.multipliers);
    let mut squares = Vec::from_iter(placement.map(|(a, b)| (a * b).powi(2)));
    (0..small).for_each(|a| add_squares(&mut squares, variances[a], directions.col_as_slice(a)));
    // Noise has its largest variance so far above its mean one (Marchenko and Pastur).
    let edge = (1.0 + (squares.len() as f64 * rows.share()).sqrt()).powi(2);
    let rounding = edge * resolution * resolution / 8.0;
    let is_real = |&a: &usize| {
        let sizes =
            directions.col_as_slice(a).iter().zip(&squares).map(|(v, square)| v * v * square);
        variances[a] > rounding * sizes.sum::<f64>()
    };
    let count = (small..variances.len()).rfind(is_real).map_or(small, |last| last + 1);
    axes.truncated(count)
}

/// With further orthonormal axes of no variance, up to `count`.
pub fn padded_to(mut axes: Axes, count: usize, job: &Job) -> Result<Axes> {
    let (p, known) = axes.directions.shape();
    if known < count {
        let mut rng = stream(0, Purpose::Directions, 3);
        let more = ndarray::Array2::from_shape_simple_fn((p, count - known), || normal(&mut rng));
        let mut more = to_matrix(more.view());
        // The second time removes what round-off has left.
        for _ in 0..2 {
            let along = product(axes.directions.transpose(), more.as_ref());
            more -= large_product(axes.directions.as_ref(), along.as_ref(), job)?;
            more = more.qr().compute_thin_Q();
        }
        axes.directions.resize_with(p, count, |j, a| more[(j, a - known)]);
        axes.variances.resize(count, 0.0);
    }
    Ok(axes.truncated(count))
}
