//! A location with a positive definite scatter, and what it means when there is none.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, MatRef, Par, Side};

use crate::control::Job;
use crate::error::Error;
use crate::math::linalg::{
    as_row, centered_subset, correlation, eigen, gram, product, weighted_moments,
};
use crate::math::vector::{dot, normalize, project, vectorized};

/// A column is dependent when the others leave less than this share of its variance.
const SINGULAR: f64 = 1e-12;
/// In typical deviations of the columns: how near to a hyperplane a row on it is.
const THICKNESS: f64 = 1e-5;

/// Most rows satisfy `normal . row = offset`.
pub struct Hyperplane {
    pub normal: Vec<f64>,
    pub offset: f64,
    pub holds: Vec<bool>,
}

pub enum Failure {
    /// These rows happen to be dependent; others may do.
    Singular,
    /// The estimator's solution is singular.
    ExactFit(Hyperplane),
    Error(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub type Attempt<T> = Result<T, Failure>;

#[derive(Clone)]
pub struct Ellipsoid {
    pub center: Vec<f64>,
    pub scatter: Mat<f64>,
    /// Centred rows times this have the identity as their scatter.
    pub whitener: Mat<f64>,
    pub log_det: f64,
}

impl Ellipsoid {
    pub fn new(center: Vec<f64>, scatter: &Mat<f64>) -> Option<Self> {
        let p = center.len();
        let cholesky = scatter.llt(Side::Lower).ok()?;
        let lower = cholesky.L();
        if (0..p).any(|j| lower[(j, j)].powi(2) <= SINGULAR * scatter[(j, j)]) {
            return None;
        }
        let mut whitener = Mat::zeros(p, p);
        invert_lower_triangular(whitener.as_mut().transpose_mut(), lower, Par::Seq);
        let log_det = 2.0 * (0..p).map(|j| lower[(j, j)].ln()).sum::<f64>();
        Some(Self { center, scatter: scatter.clone(), whitener, log_det })
    }

    /// With its scatter times `factor`.
    pub fn scaled(mut self, factor: f64) -> Self {
        self.scatter *= factor;
        self.whitener *= 1.0 / factor.sqrt();
        self.log_det += self.center.len() as f64 * factor.ln();
        self
    }

    pub fn with_log_det(self, log_det: f64) -> Self {
        let factor = ((log_det - self.log_det) / self.center.len() as f64).exp();
        self.scaled(factor)
    }

    pub fn whiten(&self, rows: MatRef<'_, f64>) -> Mat<f64> {
        let mut centered = rows.to_owned();
        crate::math::linalg::subtract_from_rows(&mut centered, &self.center);
        product(centered.as_ref(), self.whitener.as_ref())
    }

    /// Squared Mahalanobis distances.
    pub fn distances(&self, rows: MatRef<'_, f64>, job: &Job) -> Attempt<Vec<f64>> {
        let shifts = product(as_row(&self.center), self.whitener.as_ref());
        let work = |block: std::ops::Range<usize>| {
            let whitened = product(rows.get(block, ..), self.whitener.as_ref());
            let mut squares = vec![0.0; whitened.nrows()];
            vectorized!(for j in 0..whitened.ncols() {
                let shift = shifts[(0, j)];
                for (square, value) in squares.iter_mut().zip(whitened.col_as_slice(j)) {
                    *square += (value - shift) * (value - shift);
                }
            });
            Ok(squares)
        };
        Ok(job.reduce(0..rows.nrows(), 1024, &work, &|a, b| [a, b].concat())?)
    }
}

/// The whole data, against which a singular scatter is judged.
pub struct Problem<'a> {
    pub rows: MatRef<'a, f64>,
    /// How many rows on a hyperplane make an exact fit.
    pub exact_rows: usize,
    pub job: &'a Job,
}

impl Problem<'_> {
    /// The mean and the covariance (divisor n) of some of `rows`.
    pub fn of_subset(&self, rows: MatRef<'_, f64>, members: &[usize]) -> Attempt<Ellipsoid> {
        let (centered, mean) = centered_subset(rows, members);
        self.ellipsoid(mean, gram(centered.as_ref()) * (1.0 / members.len() as f64))
    }

    pub fn of_weights(&self, rows: MatRef<'_, f64>, weights: &[f64]) -> Attempt<Ellipsoid> {
        let (mean, scatter) = weighted_moments(rows, weights, self.job)?;
        self.ellipsoid(mean, scatter)
    }

    fn ellipsoid(&self, center: Vec<f64>, scatter: Mat<f64>) -> Attempt<Ellipsoid> {
        let p = center.len();
        // Columns have a typical deviation near 1, so this is the round-off of a mean.
        let constant = (0..p).find(|&j| scatter[(j, j)] <= 1e-26 * (1.0 + center[j] * center[j]));
        if constant.is_none()
            && let Some(ellipsoid) = Ellipsoid::new(center.clone(), &scatter)
        {
            return Ok(ellipsoid);
        }
        if !scatter.is_all_finite() {
            return Err(Failure::Singular);
        }
        let mut normal: Vec<f64> = match constant {
            Some(column) => (0..p).map(|j| f64::from(j == column)).collect(),
            None => {
                let (spreads, correlation) = correlation(scatter.as_ref());
                let directions = eigen(correlation.as_ref())?.directions;
                (0..p).map(|j| directions[(j, p - 1)] / spreads[j]).collect()
            }
        };
        normalize(&mut normal);
        let offset = dot(&normal, &center);
        let mut heights = vec![0.0; self.rows.nrows()];
        project(self.rows, &normal, &mut heights);
        let holds: Vec<bool> = heights.iter().map(|h| (h - offset).abs() <= THICKNESS).collect();
        if holds.iter().filter(|&&holds| holds).count() < self.exact_rows {
            return Err(Failure::Singular);
        }
        Err(Failure::ExactFit(Hyperplane { normal, offset, holds }))
    }
}
