//! Flury's likelihood equations, solved by the plane rotations of Flury and Gautschi.

use faer::{Mat, Side};
use ndarray::{Array1, Array2, ArrayView2};

use super::grouped::pooled;
use crate::control::{Control, Job};
use crate::error::{Error, Result, Warning};
use crate::fit::Components;
use crate::math::distributions::chi2_sf;
use crate::math::linalg::{
    correlation_axes, failed, fix_signs, gather_columns, in_basis, to_array, to_matrix,
};
use crate::math::order::{argsort_descending, pick};
use crate::math::spectrum::large_eigen;
use crate::math::vector::vectorized;
use crate::memory::reserve;
use crate::scatter::check_given;

/// A guard only: nearly tied axes are what makes the sweeps many.
const MAX_SWEEPS: usize = 5000;
/// After this many sweeps each turn overshoots, which speeds up the slow modes of nearly tied
/// axes. Below twice its angle, a turn still cannot lower the likelihood.
const PLAIN_SWEEPS: usize = 15;
const OVERSHOOT: f64 = 1.6;
/// On an equation's left side, which has no unit, with the group sizes as shares.
const TOLERANCE: f64 = 1e-14;
/// Up to this many matrix entries in all, each group's own axes are a start too.
const MULTISTART_ENTRIES: usize = 2000;

/// Above that size, after this many sweeps, pairs of axes that are both to be dropped are left as
/// they are. Among axes of noise the equations take thousands of sweeps, and the basis that they
/// reach there has next to no say in the other axes.
const FULL_SWEEPS: usize = 2;

/// The axes that diagonalise several matrices best.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CommonAxes {
    /// Orthonormal rows, by decreasing pooled variance.
    pub components: Array2<f64>,
    /// Groups by components.
    pub variances: Array2<f64>,
    /// Whether the iteration stopped at its limit.
    pub warnings: Vec<Warning>,
}

/// Flury's test of common axes against unrelated covariance matrices, for normal data.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LikelihoodRatio {
    /// Chi-squared if the axes are common.
    pub statistic: f64,
    /// `(groups - 1) p (p - 1) / 2`.
    pub degrees_of_freedom: usize,
    /// Small values speak against common axes.
    pub p_value: f64,
}

/// Solves the likelihood equations for positive definite `matrices` from samples of these `sizes`.
///
/// # Errors
/// If the shapes disagree, a size is below 2, or a matrix is not symmetric positive definite.
pub fn common_axes(matrices: &[ArrayView2<'_, f64>], sizes: &[usize]) -> Result<CommonAxes> {
    Control::default().run(|job| common_axes_in(matrices, sizes, job))
}

pub(crate) fn common_axes_in(
    matrices: &[ArrayView2<'_, f64>],
    sizes: &[usize],
    job: &Job,
) -> Result<CommonAxes> {
    let matrices = checked(matrices, sizes)?;
    let sizes: Vec<f64> = sizes.iter().map(|&size| size as f64).collect();
    let (directions, variances) = solve(&matrices, &sizes, Components::All, job)?;
    let order = argsort_descending(&pooled(&variances, &sizes));
    let mut directions = gather_columns(directions.as_ref(), &order);
    fix_signs(&mut directions);
    let variances =
        Array2::from_shape_fn((sizes.len(), order.len()), |(i, j)| variances[i][order[j]]);
    Ok(CommonAxes {
        components: to_array(directions.transpose()),
        variances,
        warnings: job.take_warnings(),
    })
}

/// Tests whether classical covariance `matrices` share their axes. A group counts with its size
/// less one, as in Flury (1988), and the divisor of the matrices does not matter.
///
/// # Errors
/// As [`common_axes`], or if there is only one group or one column.
pub fn likelihood_ratio_test(
    matrices: &[ArrayView2<'_, f64>],
    sizes: &[usize],
) -> Result<LikelihoodRatio> {
    let matrices = checked(matrices, sizes)?;
    let p = matrices[0].nrows();
    let degrees_of_freedom = (sizes.len() - 1) * p * (p - 1) / 2;
    if degrees_of_freedom == 0 {
        return Err(Error::Shape("the test needs at least 2 groups and 2 columns".to_owned()));
    }
    let counts: Vec<f64> = sizes.iter().map(|&size| (size - 1) as f64).collect();
    let (_, variances) =
        Control::default().run(|job| solve(&matrices, &counts, Components::All, job))?;
    let mut statistic = 0.0;
    for ((matrix, variances), count) in matrices.iter().zip(&variances).zip(&counts) {
        let cholesky = matrix.llt(Side::Lower).map_err(failed)?;
        let excess = |j: usize| variances[j].ln() - 2.0 * cholesky.L()[(j, j)].ln();
        statistic += count * (0..p).map(excess).sum::<f64>();
    }
    let p_value = chi2_sf(statistic, degrees_of_freedom as f64);
    Ok(LikelihoodRatio { statistic: statistic.max(0.0), degrees_of_freedom, p_value })
}

fn checked(matrices: &[ArrayView2<'_, f64>], sizes: &[usize]) -> Result<Vec<Mat<f64>>> {
    let p = matrices.first().map_or(0, ArrayView2::nrows);
    if p == 0 || matrices.len() != sizes.len() {
        return Err(Error::Shape(
            "expected one or more square matrices, and a sample size for each".to_owned(),
        ));
    }
    reserve((12 + 5 * sizes.len()) as f64 * (p as f64).powi(2))?;
    let check = |(group, (matrix, &found)): (usize, (&ArrayView2<'_, f64>, &usize))| {
        if found < 2 {
            return Err(Error::TooFewRows { found, needed: 2, advice: "" }.in_group(group));
        }
        check_given(Array1::zeros(p).view(), *matrix, p).map_err(|error| error.in_group(group))?;
        Ok(to_matrix(*matrix))
    };
    matrices.iter().zip(sizes).enumerate().map(check).collect()
}

/// The common directions as columns, and each group's variances along them. Only the
/// `wanted` ones need be exact.
pub fn solve(
    matrices: &[Mat<f64>],
    sizes: &[f64],
    wanted: Components,
    job: &Job,
) -> Result<(Mat<f64>, Vec<Vec<f64>>)> {
    let (p, total) = (matrices[0].nrows(), sizes.iter().sum::<f64>());
    let shares: Vec<f64> = sizes.iter().map(|size| size / total).collect();
    let (mut normalized, mut mean) = (Vec::new(), Mat::zeros(p, p));
    for (group, matrix) in matrices.iter().enumerate() {
        if p == 0
            || !matrix.is_all_finite()
            || correlation_axes(matrix.as_ref())?.1.variances.len() < p
        {
            let problem = "the scatter matrix is singular or not positive definite; drop columns \
                           that are constant or dependent in this group, or use pursuit without \
                           reweighting";
            return Err(Error::ExactFit(problem.to_owned()).in_group(group));
        }
        normalized.push(matrix / matrix.diagonal().column_vector().sum());
        mean += &normalized[group] * shares[group];
    }
    // The likelihood can have several maxima.
    let mut starts = vec![&mean];
    let is_small = matrices.len() * p * p <= MULTISTART_ENTRIES;
    let wanted = if is_small { Components::All } else { wanted };
    let traces = matrices.iter().map(|matrix| matrix.diagonal().column_vector().sum());
    let weights: Vec<f64> = traces.zip(&shares).map(|(trace, share)| trace * share).collect();
    if matrices.len() > 1 && is_small {
        starts.extend(&normalized);
    }
    let solutions = job.map(starts.len(), |start| {
        let mut rotations = Rotations::new(
            large_eigen(starts[start].clone(), job)?.directions,
            &normalized,
            &shares,
        );
        rotations
            .converge(wanted, &weights, job)
            .map(|converged| (rotations.deviance(), converged, rotations.basis))
    })?;
    let best = solutions.into_iter().reduce(|a, b| if b.0 < a.0 - 1e-10 { b } else { a });
    let (_, converged, basis) = best.expect("at least one start");
    if !converged {
        job.warn_not_converged("the Flury-Gautschi algorithm", MAX_SWEEPS);
    }
    let diagonal = |matrix: &Mat<f64>| {
        in_basis(matrix.as_ref(), basis.as_ref())
            .diagonal()
            .column_vector()
            .iter()
            .copied()
            .collect()
    };
    let variances = matrices.iter().map(diagonal).collect();
    Ok((basis, variances))
}

struct Rotations<'a> {
    basis: Mat<f64>,
    /// The matrices in that basis.
    rotated: Vec<Mat<f64>>,
    shares: &'a [f64],
}

fn rotate_columns(matrix: &mut Mat<f64>, m: usize, j: usize, (sin, cos): (f64, f64)) {
    let (left, right) = matrix.as_mut().split_at_col_mut(j);
    let (a, b) =
        (crate::math::linalg::column_mut(left, m), crate::math::linalg::column_mut(right, 0));
    vectorized!(for (a, b) in a.iter_mut().zip(b) {
        (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
    });
}

impl<'a> Rotations<'a> {
    fn new(basis: Mat<f64>, matrices: &[Mat<f64>], shares: &'a [f64]) -> Self {
        let rotated = matrices.iter().map(|m| in_basis(m.as_ref(), basis.as_ref())).collect();
        Self { basis, rotated, shares }
    }

    fn deviance(&self) -> f64 {
        let log_diagonal = |t: &Mat<f64>| (0..t.nrows()).map(|j| t[(j, j)].ln()).sum::<f64>();
        self.rotated.iter().zip(self.shares).map(|(t, share)| share * log_diagonal(t)).sum()
    }

    /// Which axes are `wanted`, by their variances summed with the groups' `weights`.
    fn kept(&self, wanted: Components, weights: &[f64]) -> Vec<bool> {
        let p = self.basis.ncols();
        let pool = |j: usize| self.rotated.iter().zip(weights).map(|(t, w)| w * t[(j, j)]).sum();
        let pooled: Vec<f64> = (0..p).map(pool).collect();
        let order = argsort_descending(&pooled);
        let count = wanted.choose(&pick(&pooled, &order), pooled.iter().sum(), "").unwrap_or(p);
        let mut kept = vec![false; p];
        order[..count].iter().for_each(|&j| kept[j] = true);
        kept
    }

    fn converge(&mut self, wanted: Components, weights: &[f64], job: &Job) -> Result<bool> {
        for sweep in 0..MAX_SWEEPS {
            let reach = if sweep < PLAIN_SWEEPS { 1.0 } else { OVERSHOOT };
            let kept =
                self.kept(if sweep < FULL_SWEEPS { Components::All } else { wanted }, weights);
            let mut moved = false;
            for j in 1..self.basis.ncols() {
                job.check()?;
                for m in (0..j).filter(|&m| kept[m] || kept[j]) {
                    if let Some(angle) = self.angle(m, j) {
                        self.rotate(m, j, (reach * angle).sin_cos());
                        moved = true;
                    }
                }
            }
            if !moved {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The turn of axes `m` and `j`, unless their equation holds.
    ///
    /// The product of the two variances is a constant plus the squared covariance. Bounding its
    /// logarithm by the tangent leaves a weighted sum of squares whose minimum is explicit, so no
    /// turn lowers the likelihood.
    fn angle(&self, m: usize, j: usize) -> Option<f64> {
        let (mut equation, mut curvature) = (0.0, 0.0);
        for (t, share) in self.rotated.iter().zip(self.shares) {
            let (a, b, c) = (t[(m, m)], t[(j, j)], t[(m, j)]);
            let weight = share / (a * b);
            equation += weight * (a - b) * c;
            curvature += weight * ((a - b) * (a - b) / 4.0 - c * c);
        }
        let solved = equation.abs() <= TOLERANCE && curvature > -TOLERANCE;
        (!solved).then(|| equation.atan2(curvature) / 4.0).filter(|angle| angle.abs() > 1e-17)
    }

    fn rotate(&mut self, m: usize, j: usize, (sin, cos): (f64, f64)) {
        rotate_columns(&mut self.basis, m, j, (sin, cos));
        for t in &mut self.rotated {
            let (a, b, c) = (t[(m, m)], t[(j, j)], t[(m, j)]);
            rotate_columns(t, m, j, (sin, cos));
            t[(m, m)] = cos * cos * a + 2.0 * sin * cos * c + sin * sin * b;
            t[(j, j)] = sin * sin * a - 2.0 * sin * cos * c + cos * cos * b;
            t[(m, j)] = (cos * cos - sin * sin) * c - sin * cos * (a - b);
            t[(j, m)] = t[(m, j)];
            for i in 0..t.nrows() {
                (t[(m, i)], t[(j, i)]) = (t[(i, m)], t[(i, j)]);
            }
        }
    }
}
