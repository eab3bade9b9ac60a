//! The mean and the spread of the clean rows, and their leading axes by the cheaper way.

use faer::{Mat, MatRef};

use super::leave_one_out::with_spare;
use super::{Accuracy, ITERATE_FROM, Iteration, are_few, krylov};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, large_gram};
use crate::math::spectrum::{PLAIN_SHARE, leading_eigen, principal_axes};
use crate::math::spread::{ScaledRows, Spread};
use crate::math::subset::subset_gram;
use crate::math::vector::combine_rows;

/// The mean and the leading axes of some rows.
#[derive(Clone)]
pub(crate) struct SubsetPca {
    pub mean: Vec<f64>,
    pub axes: Axes,
}

pub struct Moments<'a> {
    pub count: usize,
    pub mean: Vec<f64>,
    pub second: Second<'a>,
}

pub enum Second<'a> {
    Covariance(Mat<f64>),
    /// With many columns, a few axes cost less than the covariance would.
    Rows(ScaledRows<'a>),
}

impl<'a> Moments<'a> {
    pub fn of(rows: MatRef<'a, f64>, members: &[usize], job: &Job) -> Result<Self> {
        let count = members.len();
        if rows.ncols() < ITERATE_FROM {
            let (gram, mean) = subset_gram(rows, members, job)?;
            return Ok(Self { count, mean, second: Second::Covariance(gram / (count - 1) as f64) });
        }
        let centered = ScaledRows::of_members(rows, members);
        Ok(Self { count, mean: centered.center.clone(), second: Second::Rows(centered) })
    }

    /// With a weight for each of the `rows`, or else as [`Self::of`].
    pub fn weighted(
        rows: MatRef<'a, f64>,
        members: &[usize],
        weights: Option<&[f64]>,
        job: &Job,
    ) -> Result<Self> {
        let Some(weights) = weights else { return Self::of(rows, members, job) };
        let (total, mut shares) =
            (members.iter().map(|&i| weights[i]).sum::<f64>(), vec![0.0; rows.nrows()]);
        members.iter().for_each(|&i| shares[i] = weights[i] / total);
        let (count, mean) = (members.len(), combine_rows(rows, &shares));
        let factors = shares.iter().map(|share| (share * count as f64).sqrt()).collect();
        Ok(Self {
            count,
            mean: mean.clone(),
            second: Second::Rows(ScaledRows::new(rows, mean, factors)),
        })
    }

    pub fn total_variance(&self) -> f64 {
        match &self.second {
            Second::Covariance(matrix) => matrix.diagonal().column_vector().sum(),
            Second::Rows(rows) => rows.sum_of_squares() / (self.count - 1) as f64,
        }
    }

    /// A copy of the covariance, which is formed at most once.
    pub fn covariance(&mut self, job: &Job) -> Result<Mat<f64>> {
        let matrix = match &self.second {
            Second::Covariance(matrix) => return Ok(matrix.clone()),
            Second::Rows(rows) => {
                large_gram(rows.to_matrix().as_ref(), job)? / (self.count - 1) as f64
            }
        };
        self.second = Second::Covariance(matrix.clone());
        Ok(matrix)
    }

    /// With the axes that explain this `share` of the variance, and some spare ones. `None` if they
    /// are too small beside the first for a plain decomposition.
    pub fn pca_reaching(&mut self, share: f64, noise: f64, job: &Job) -> Result<Option<SubsetPca>> {
        let (mut left, most) = (share * self.total_variance(), self.count - 1);
        let count = |variances: &[f64]| {
            let needed = variances.iter().take_while(|&&variance| {
                left -= variance;
                left >= 0.0
            });
            let least = PLAIN_SHARE * variances[0];
            let plain = variances
                .iter()
                .take(most)
                .take_while(|&&variance| variance > least.max(noise * noise))
                .count();
            Some(with_spare(needed.count() + 1)).filter(|&count| count <= plain).unwrap_or(0)
        };
        let axes = leading_eigen(self.covariance(job)?, count, job)?;
        Ok((!axes.variances.is_empty()).then(|| SubsetPca { mean: self.mean.clone(), axes }))
    }

    /// With up to `wanted` axes that are longer than the `noise`.
    pub fn pca(
        mut self,
        wanted: usize,
        noise: f64,
        accuracy: Accuracy,
        job: &Job,
    ) -> Result<SubsetPca> {
        let iterate = |search: Iteration<'_>| match search.few_axes(wanted, accuracy, job)? {
            None if accuracy == Accuracy::Exact => krylov::instead_of_all(search.0, wanted, job),
            found => Ok(found),
        };
        let found = match &self.second {
            _ if !are_few(wanted, (self.count, self.mean.len())) => None,
            Second::Covariance(matrix) => iterate(Iteration(&Spread::Matrix(matrix.as_ref())))?,
            Second::Rows(rows) => iterate(Iteration(rows))?,
        };
        let axes = match found {
            Some(axes) => axes,
            None => principal_axes(self.covariance(job)?, wanted.min(self.count - 1), job)?,
        };
        Ok(SubsetPca { mean: self.mean, axes: axes.above(noise) })
    }
}
