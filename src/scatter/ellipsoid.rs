//! A location with a positive definite scatter, and what it means when there is none.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, MatRef, Par, Side};

use crate::control::Job;
use crate::error::Error;
use crate::math::linalg::{
    as_row, correlation, eigen, gram, in_basis, upper_product, weighted_moments,
};
use crate::math::narrow;
use crate::math::order::median_in_place;
use crate::math::subset::centered_subset;
use crate::math::vector::{dot, normalize, project, squared_row_norms};

/// A column is dependent when the others leave less than this share of its variance.
const SINGULAR: f64 = 1e-12;
/// In typical deviations of the columns: how near to a hyperplane a row on it is.
pub const THICKNESS: f64 = 1e-5;

/// Most rows satisfy `normal . row = offset`.
pub struct Hyperplane {
    pub normal: Vec<f64>,
    pub offset: f64,
    pub thickness: f64,
    /// How many rows on it defeat the estimator.
    pub needed: usize,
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

/// The upper triangular matrix that whitens.
///
/// This runs thousands of times. For few columns it is Gram-Schmidt in the scatter's inner
/// product, as faer's Cholesky factor and its inverse then cost several times as much in set-up.
fn whitener(scatter: &Mat<f64>) -> Option<Mat<f64>> {
    let p = scatter.nrows();
    let mut upper = Mat::zeros(p, p);
    if p > narrow::COLUMNS {
        let cholesky = scatter.llt(Side::Lower).ok()?;
        invert_lower_triangular(upper.as_mut().transpose_mut(), cholesky.L(), Par::Seq);
        return (0..p)
            .all(|j| SINGULAR * scatter[(j, j)] * upper[(j, j)].powi(2) < 1.0)
            .then_some(upper);
    }
    let mut current = vec![0.0; p];
    for j in 0..p {
        let covariances = scatter.col_as_slice(j);
        let mut remaining = covariances[j];
        current[..j].fill(0.0);
        current[j] = 1.0;
        for k in 0..j {
            let earlier = &upper.col_as_slice(k)[..=k];
            let along: f64 = earlier.iter().zip(covariances).map(|(a, b)| a * b).sum();
            current.iter_mut().zip(earlier).for_each(|(value, earlier)| *value -= along * earlier);
            remaining -= along * along;
        }
        if remaining.is_nan() || remaining <= SINGULAR * covariances[j] {
            return None;
        }
        let inverse = 1.0 / remaining.sqrt();
        upper
            .col_as_slice_mut(j)
            .iter_mut()
            .zip(&current[..=j])
            .for_each(|(out, value)| *out = value * inverse);
    }
    Some(upper)
}

impl Ellipsoid {
    /// Gives the scatter back if it is singular.
    fn new(center: Vec<f64>, scatter: Mat<f64>) -> Result<Self, (Vec<f64>, Mat<f64>)> {
        match whitener(&scatter) {
            Some(whitener) => {
                let log_det = -2.0 * (0..center.len()).map(|j| whitener[(j, j)].ln()).sum::<f64>();
                Ok(Self { center, scatter, whitener, log_det })
            }
            None => Err((center, scatter)),
        }
    }

    /// That of no columns.
    pub fn empty() -> Self {
        Self { center: Vec::new(), scatter: Mat::new(), whitener: Mat::new(), log_det: 0.0 }
    }

    /// The plane that it hugs, if it is as thin as the round-off of single precision leaves it.
    pub fn near_plane(&self) -> Result<Option<Hyperplane>, Error> {
        let inflation = |j: usize| self.scatter[(j, j)] * self.whitener[(j, j)].powi(2);
        if (0..self.center.len()).all(|j| inflation(j) < 1e8) {
            return Ok(None);
        }
        let normal = flattest_direction(self.scatter.as_ref())?;
        let variance = in_basis(self.scatter.as_ref(), as_row(&normal).transpose())[(0, 0)];
        let thickness = THICKNESS.max(8.0 * variance.abs().sqrt());
        Ok(Some(Hyperplane { offset: dot(&normal, &self.center), normal, thickness, needed: 0 }))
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
        upper_product(centered.as_ref(), self.whitener.as_ref())
    }

    /// Squared Mahalanobis distances.
    pub fn distances(&self, rows: MatRef<'_, f64>, job: &Job) -> Attempt<Vec<f64>> {
        let work = |block: std::ops::Range<usize>| {
            Ok(if rows.ncols() <= narrow::COLUMNS {
                narrow::whitened_squares(rows.get(block, ..), &self.center, self.whitener.as_ref())
            } else {
                squared_row_norms(self.whiten(rows.get(block, ..)).as_ref())
            })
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
        let (center, scatter) = match Ellipsoid::new(center, scatter) {
            Ok(ellipsoid) if constant.is_none() => return Ok(ellipsoid),
            Ok(ellipsoid) => (ellipsoid.center, ellipsoid.scatter),
            Err(parts) => parts,
        };
        if !scatter.is_all_finite() {
            return Err(Failure::Singular);
        }
        let normal = match constant {
            Some(column) => (0..p).map(|j| f64::from(j == column)).collect(),
            None => flattest_direction(scatter.as_ref())?,
        };
        let mut heights = vec![0.0; self.rows.nrows()];
        project(self.rows, &normal, &mut heights);
        let mean = dot(&normal, &center);
        heights.retain(|height| (height - mean).abs() <= THICKNESS);
        if heights.len() < self.exact_rows {
            return Err(Failure::Singular);
        }
        // Unlike their mean, the median of tied heights has no round-off.
        let (offset, needed) = (median_in_place(&mut heights), self.exact_rows);
        Err(Failure::ExactFit(Hyperplane { normal, offset, thickness: THICKNESS, needed }))
    }
}

fn flattest_direction(scatter: MatRef<'_, f64>) -> Result<Vec<f64>, Error> {
    let (spreads, correlation) = correlation(scatter);
    let (directions, p) = (eigen(correlation.as_ref())?.directions, spreads.len());
    let mut normal: Vec<f64> = (0..p).map(|j| directions[(j, p - 1)] / spreads[j]).collect();
    normalize(&mut normal);
    Ok(normal)
}
