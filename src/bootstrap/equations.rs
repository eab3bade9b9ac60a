//! The estimating equations (16) to (19), in coordinates where their solution is (0, identity).
//!
//! A location and a symmetric matrix are one vector: p entries, then the upper triangle by columns.
//! A row's *features* are its coordinates and their products, in that same order.

use std::ops::Range;

use faer::{Mat, MatRef, Side};
use ndarray::{ArrayView1, ArrayView2};

use super::fitted::Fitted;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::linalg::{
    Axes, correlation_axes, eigen, large_product, product, scaled_root_axes, to_matrix,
};
use crate::math::vector::{
    combine_rows, dominant_index, largest_magnitude, squared_row_norms, sum_of,
};
use crate::scale::{Rho, divide_columns};
use crate::scatter::Size;
use crate::table::Placement;

/// How far from solving the equations the fitted rows may be, in standard deviations.
const MISMATCH: f64 = 1e-5;
/// Below this share of the largest, a plain decomposition leaves an eigenvalue few digits.
const GRADED: f64 = 1e-7;
/// Of the largest variance: a smaller one may be the round-off of the decomposition.
const NARROWEST: f64 = 1e-30;

/// The matrix entry of each place after the first p.
pub fn entries(p: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..p).flat_map(|j| (0..=j).map(move |i| (i, j)))
}

pub fn symmetric(vector: &[f64], p: usize) -> Mat<f64> {
    Mat::from_fn(p, p, |i, j| vector[p + i.max(j) * (i.max(j) + 1) / 2 + i.min(j)])
}

/// The rows as the S- or the MM-estimate sees them.
pub struct Stage {
    /// Whitened along the estimate's own axes.
    pub rows: Mat<f64>,
    pub squares: Vec<f64>,
    /// `rho'(d) / d`.
    pub weights: Vec<f64>,
    /// The weights' derivatives in the squared distance.
    pub slopes: Vec<f64>,
}

impl Stage {
    fn new(
        data: ArrayView2<'_, f64>,
        feature_scale: ArrayView1<'_, f64>,
        (location, covariance): (ArrayView1<'_, f64>, ArrayView2<'_, f64>),
        tuning: f64,
        job: &Job,
    ) -> Result<(Self, Axes)> {
        let p = location.len();
        // Through the correlations, the columns' units cost the whitening no digits.
        let (spreads, correlation) = correlation_axes(to_matrix(covariance).as_ref())?;
        if correlation.variances.len() < p {
            let problem = "the S-estimate is singular, so the fit has no bootstrap; drop constant or \
                 dependent columns and fit again";
            return Err(Error::ExactFit(problem.to_owned()));
        }
        let power = |exponent: f64| {
            let Axes { variances, directions } = &correlation;
            Mat::from_fn(p, p, |i, j| directions[(i, j)] * variances[j].powf(exponent))
        };
        let widest = largest_magnitude(&spreads);
        let relative: Vec<f64> = spreads.iter().map(|spread| spread / widest).collect();
        let (mut axes, mut turn) = scaled_root_axes(&relative, power(0.5).as_ref())?;
        if axes.variances[p - 1] < NARROWEST * axes.variances[0] {
            let problem = "the columns' spreads are too far apart for the bootstrap, by a factor \
                           of over 1e15; standardise them";
            return Err(Error::Limit(problem.to_owned()));
        }
        for j in 0..p {
            let direction = axes.directions.col_as_slice_mut(j);
            let sign = direction[dominant_index(direction)].signum();
            direction.iter_mut().chain(turn.col_as_slice_mut(j)).for_each(|value| *value *= sign);
        }
        let multipliers = feature_scale.iter().zip(&spreads).map(|(a, b)| 1.0 / a / b).collect();
        let placement = Placement { origin: (&location * &feature_scale).to_vec(), multipliers };
        let whitener = product(power(-0.5).as_ref(), turn.as_ref());
        let rows = large_product(placement.load(data, job)?.as_ref(), whitener.as_ref(), job)?;
        let squares = squared_row_norms(rows.as_ref());
        let rests = || squares.iter().map(|square| (1.0 - square / (tuning * tuning)).max(0.0));
        let weights = rests().map(|rest| rest * rest).collect();
        let slopes = rests().map(|rest| -2.0 * rest / (tuning * tuning)).collect();
        Ok((Self { rows, squares, weights, slopes }, axes))
    }

    /// The features of a block of rows, each row times its `factor`.
    pub fn features(&self, block: Range<usize>, factor: impl Fn(usize) -> f64) -> Mat<f64> {
        let (rows, p) = (self.rows.get(block.clone(), ..), self.rows.ncols());
        let factors: Vec<f64> = block.map(factor).collect();
        let pairs: Vec<_> = entries(p).collect();
        Mat::from_fn(rows.nrows(), p + pairs.len(), |i, place| match place.checked_sub(p) {
            None => factors[i] * rows[(i, place)],
            Some(k) => factors[i] * rows[(i, pairs[k].0)] * rows[(i, pairs[k].1)],
        })
    }

    pub fn total_weight(&self) -> f64 {
        sum_of(&self.weights, |weight| weight)
    }

    /// Each diagonal entry of the weighted sum of outer products, at the solution.
    pub fn diagonal(&self) -> f64 {
        crate::math::vector::dot(&self.weights, &self.squares) / self.rows.ncols() as f64
    }
}

pub struct Equations {
    pub initial: Stage,
    pub last: Stage,
    /// The S-estimator's `rho(d) - rho'(d) d` of each row.
    pub remainders: Vec<f64>,
    pub b: f64,
    /// The eigenvalues and eigenvectors of the shape matrix.
    pub shape: Axes,
    /// What turns those eigenvalues into the scatter matrix's. The `size`'s factor makes them variances.
    pub squared_scale: f64,
    pub size: Size,
}

impl Equations {
    pub fn new(fitted: &Fitted<'_>, data: ArrayView2<'_, f64>, job: &Job) -> Result<Self> {
        let (fit, tuning) = (fitted.biweight, fitted.biweight.tuning);
        let stage = |estimate, c| Stage::new(data, fitted.feature_scale, estimate, c, job);
        let (initial, _) = stage((fit.s_location.view(), fit.s_covariance.view()), tuning.c0)?;
        let (last, mut shape) =
            stage((fitted.location.view(), fitted.covariance.view()), tuning.c1)?;
        let size = (sum_of(&shape.variances, f64::ln) / shape.variances.len() as f64).exp();
        shape.variances.iter_mut().for_each(|variance| *variance /= size);
        // The stage's variances were relative to the widest column's.
        let squared_scale = size * fitted.covariance.diag().fold(0.0, |a, &b| f64::max(a, b));
        let bound = tuning.c0 * tuning.c0;
        let remainder = |(square, weight): (&f64, &f64)| {
            bound / 6.0 * Rho::Biweight.loss(square / bound) - weight * square
        };
        let remainders = initial.squares.iter().zip(&initial.weights).map(remainder).collect();
        let mut rows = data.to_owned();
        divide_columns(&mut rows, &fitted.feature_scale.to_owned());
        let size = Size::of(fitted.location, fitted.covariance, rows.view(), job)?;
        let equations = Self { initial, last, remainders, b: tuning.b, shape, squared_scale, size };
        equations.check_solved(job)?;
        Ok(equations)
    }

    fn check_solved(&self, job: &Job) -> Result<()> {
        let sum = |block: Range<usize>| {
            Ok(combine_rows(self.terms(block.clone()).as_ref(), &vec![1.0; block.len()]))
        };
        let add = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        let step = self.step(&job.reduce(0..self.n(), 256, &sum, &add)?);
        if step.is_some_and(|step| step.iter().all(|value| value.abs() <= MISMATCH)) {
            return Ok(());
        }
        Err(Error::parameter(
            "data",
            "these rows differ from those of the fit; the bootstrap needs exactly the rows that \
             the model was fitted to",
        ))
    }

    pub fn n(&self) -> usize {
        self.remainders.len()
    }

    pub fn p(&self) -> usize {
        self.shape.variances.len()
    }

    /// The length of one stage's vector.
    pub fn width(&self) -> usize {
        self.p() * (self.p() + 3) / 2
    }

    /// What each row adds to the sums: both stages' weighted features, both weights, the remainder.
    pub fn terms(&self, block: Range<usize>) -> Mat<f64> {
        let [initial, last] =
            [&self.initial, &self.last].map(|s| s.features(block.clone(), |i| s.weights[i]));
        let columns = [&self.initial.weights, &self.last.weights, &self.remainders];
        let scalars = Mat::from_fn(block.len(), 3, |i, j| columns[j][block.start + i]);
        faer::concat![[initial, last, scalars]]
    }

    /// Equations (20) to (23) less the estimate, from a resample's sums of [`Self::terms`]: the
    /// S-stage's vector, then the MM-stage's. `None` if the resample is singular.
    pub fn step(&self, sums: &[f64]) -> Option<Vec<f64>> {
        let (p, width) = (self.p(), self.width());
        let (mut step, scalars) = (sums[..2 * width].to_vec(), &sums[2 * width..]);
        let (initial, last) = step.split_at_mut(width);
        let cholesky = symmetric(last, p).llt(Side::Lower).ok()?;
        let size = ((0..p).map(|j| cholesky.L()[(j, j)].ln()).sum::<f64>() * 2.0 / p as f64).exp();
        let total = self.n() as f64 * self.b;
        for j in 0..p {
            initial[j] /= scalars[0];
            last[j] /= scalars[1];
        }
        for ((i, j), place) in entries(p).zip(p..) {
            let identity = f64::from(i == j);
            initial[place] = (p as f64 * initial[place] + identity * scalars[2]) / total - identity;
            last[place] = last[place] / size - identity;
        }
        step.iter().all(|value| value.is_finite()).then_some(step)
    }

    /// The derivative of [`Self::step`] towards each row of a block, as columns.
    pub fn pulls(&self, block: Range<usize>) -> Mat<f64> {
        let (n, p, width) = (self.n() as f64, self.p(), self.width());
        let mut pulls = self.terms(block).transpose().to_owned();
        let totals = [self.initial.total_weight(), self.last.total_weight()];
        let diagonal = self.last.diagonal();
        for row in 0..pulls.ncols() {
            let (step, scalars) = pulls.col_as_slice_mut(row).split_at_mut(2 * width);
            let (initial, last) = step.split_at_mut(width);
            initial[..p].iter_mut().for_each(|value| *value *= n / totals[0]);
            for ((i, j), value) in entries(p).zip(&mut initial[p..]) {
                *value =
                    p as f64 * *value / self.b + f64::from(i == j) * (scalars[2] / self.b - 1.0);
            }
            normalize_last(last, p, totals[1] / n, diagonal / n);
        }
        pulls.subrows(0, 2 * width).to_owned()
    }

    /// The axes of the shape matrix after a `change` of the MM-stage's vector, in the estimate's
    /// eigenvectors. `None` unless it is positive definite.
    pub fn changed_axes(&self, change: MatRef<'_, f64>, column: usize) -> Result<Option<Axes>> {
        let (p, values) = (self.p(), &self.shape.variances);
        if values[p - 1] > GRADED * values[0] {
            let mut shape = self.shape_change(change, column);
            values.iter().enumerate().for_each(|(k, value)| shape[(k, k)] += value);
            return Ok(Some(eigen(shape.as_ref())?).filter(|axes| axes.variances[p - 1] > 0.0));
        }
        let whitened = symmetric(crate::math::vector::column(change, column), p);
        let Ok(root) = (whitened + Mat::<f64>::identity(p, p)).llt(Side::Lower) else {
            return Ok(None);
        };
        let spreads: Vec<f64> = values.iter().map(|value| value.sqrt()).collect();
        Ok(Some(scaled_root_axes(&spreads, root.L())?.0))
    }

    /// What a `change` of the MM-stage's vector adds to the shape matrix, in the estimate's
    /// eigenvectors.
    pub fn shape_change(&self, change: MatRef<'_, f64>, column: usize) -> Mat<f64> {
        let whitened = symmetric(crate::math::vector::column(change, column), self.p());
        let values = &self.shape.variances;
        Mat::from_fn(self.p(), self.p(), |i, j| whitened[(i, j)] * (values[i] * values[j]).sqrt())
    }
}

/// From a change of the MM-stage's weighted sums to the change of its location and shape.
pub fn normalize_last(change: &mut [f64], p: usize, total_weight: f64, diagonal: f64) {
    let (location, shape) = change.split_at_mut(p);
    location.iter_mut().for_each(|value| *value /= total_weight);
    let trace: f64 = entries(p).zip(&*shape).filter(|((i, j), _)| i == j).map(|(_, v)| v).sum();
    for ((i, j), value) in entries(p).zip(shape) {
        *value = (*value - f64::from(i == j) * trace / p as f64) / diagonal;
    }
}
