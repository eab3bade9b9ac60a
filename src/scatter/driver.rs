//! Runs an estimator in safe coordinates, stepping down into each hyperplane that holds most rows.

use faer::{Mat, MatRef};
use ndarray::{Array1, Array2, ArrayView2};

use super::biweight::Tuning;
use super::ellipsoid::{Attempt, Ellipsoid, Failure, Hyperplane, Problem};
use super::model::{BiweightFit, RawMcd, ScatterModel};
use crate::control::Job;
use crate::data::{Coordinates, Placement, Reach, check_finite, check_tall, check_variance};
use crate::error::{Error, Result, WarningKind};
use crate::math::linalg::{
    as_row, correlation_axes, gather_columns, in_basis, principal_axes, product, row, to_matrix,
    weighted_moments,
};
use crate::math::order::indices_where;
use crate::math::vector::{add_scaled, dominant_index};
use crate::memory::{Sizes, reserve};
use crate::stored::FormatVersion;

/// Where a row outside the hyperplane is put, so that it stays an outlier within it.
const BANISHED: f64 = 1e25;

/// What an estimator finds, in the coordinates that it was given.
pub struct Estimate {
    pub ellipsoid: Ellipsoid,
    pub weights: Vec<f64>,
    /// The constants and the S-estimate of an S- or MM-estimator.
    pub biweight: Option<(Tuning, Ellipsoid)>,
    /// The raw MCD and its rows.
    pub raw: Option<(Ellipsoid, Vec<usize>)>,
}

/// A placed row is `offset + free * basis`, where `free` are the columns that are left.
struct Embedding {
    offset: Vec<f64>,
    basis: Mat<f64>,
}

impl Embedding {
    /// Gives up the column that the hyperplane determines best.
    fn restrict(&mut self, rows: MatRef<'_, f64>, plane: &Hyperplane) -> Mat<f64> {
        let bound = dominant_index(&plane.normal);
        let free = indices_where(rows.ncols(), |j| j != bound);
        let follows = row(self.basis.as_ref(), bound);
        add_scaled(&mut self.offset, plane.offset / plane.normal[bound], &follows);
        self.basis = Mat::from_fn(free.len(), follows.len(), |i, j| {
            self.basis[(free[i], j)] - plane.normal[free[i]] / plane.normal[bound] * follows[j]
        });
        let mut rows = gather_columns(rows, &free);
        for i in indices_where(rows.nrows(), |i| !plane.holds[i]) {
            rows.row_mut(i)
                .iter_mut()
                .zip(2..)
                .for_each(|(v, j)| *v = BANISHED * f64::from(j).sqrt());
        }
        rows
    }

    fn restore(
        &self,
        ellipsoid: &Ellipsoid,
        placement: &Placement,
    ) -> Result<(Array1<f64>, Array2<f64>)> {
        let mut center = row(product(as_row(&ellipsoid.center), self.basis.as_ref()).as_ref(), 0);
        add_scaled(&mut center, 1.0, &self.offset);
        let scatter = in_basis(ellipsoid.scatter.as_ref(), self.basis.as_ref());
        Ok((placement.restore(&center).into(), restore_scatter(scatter.as_ref(), placement)?))
    }
}

fn restore_scatter(scatter: MatRef<'_, f64>, placement: &Placement) -> Result<Array2<f64>> {
    let factors = &placement.multipliers;
    let restored = Array2::from_shape_fn(scatter.shape(), |(i, j)| {
        scatter[(i, j)].midpoint(scatter[(j, i)]) / factors[i] / factors[j]
    });
    (0..factors.len())
        .try_for_each(|j| check_variance(scatter[(j, j)], restored[(j, j)]).map(drop))?;
    Ok(restored)
}

pub fn fit(
    data: ArrayView2<'_, f64>,
    job: &Job,
    estimator: impl Fn(MatRef<'_, f64>) -> Attempt<Estimate>,
) -> Result<ScatterModel> {
    let (n, p) = data.dim();
    check_tall((n, p))?;
    let Sizes { table, column, square, columns_at_work, .. } = Sizes::of((n, p));
    reserve(3.0 * table + 8.0 * (column + columns_at_work) + 100.0 * square)?;
    check_finite(data, job)?;
    let placement = Coordinates::new(data, &vec![1.0; p], Reach::BulkByColumn, job)?.placement;
    let mut rows = placement.load(data, job)?;
    let mut embedding = Embedding { offset: vec![0.0; p], basis: Mat::identity(p, p) };
    let mut members: Vec<usize> = (0..n).collect();
    let estimate = loop {
        // A dependence among all rows that are left needs no search.
        let problem = Problem { rows: rows.as_ref(), exact_rows: members.len(), job };
        let attempt = match problem.of_subset(rows.as_ref(), &members) {
            Err(failure @ Failure::ExactFit(_)) => Err(failure),
            _ => estimator(rows.as_ref()),
        };
        match attempt {
            Ok(estimate) => break estimate,
            Err(Failure::ExactFit(plane)) if rows.ncols() > 1 => {
                members = indices_where(n, |i| plane.holds[i]);
                rows = embedding.restrict(rows.as_ref(), &plane);
            }
            Err(Failure::Error(error)) => return Err(error),
            Err(Failure::ExactFit(_)) => {
                return Err(Error::ExactFit("about half of the rows or more coincide, so the scatter is zero; drop the repeated rows".to_owned()));
            }
            Err(Failure::Singular) => {
                return Err(Error::ExactFit("every trial subset of the rows was singular; remove tied or nearly dependent columns, or use a fit that needs no scatter matrix".to_owned()));
            }
        }
    };
    if rows.ncols() < p {
        let inside = members.len();
        let cause = if inside == n {
            "some columns are constant or dependent"
        } else {
            "the other rows get no weight"
        };
        let rank = rows.ncols();
        let message = format!(
            "exact fit: {inside} of {n} rows lie in a subspace of dimension {rank}, so the covariance is singular; {cause}"
        );
        job.warn(WarningKind::ExactFit, message);
    }
    let (location, covariance) = embedding.restore(&estimate.ellipsoid, &placement)?;
    let biweight = estimate.biweight.map(|(tuning, initial)| {
        let (s_location, s_covariance) = embedding.restore(&initial, &placement)?;
        Ok::<_, Error>(BiweightFit { tuning, s_location, s_covariance })
    });
    let raw = estimate.raw.map(|(raw, members)| {
        let (location, covariance) = embedding.restore(&raw, &placement)?;
        let mut support = Array1::from_elem(n, false);
        members.iter().for_each(|&i| support[i] = true);
        Ok::<_, Error>(RawMcd { location, covariance, support })
    });
    let (shape, scale) = shape_of(covariance.view(), job)?;
    Ok(ScatterModel {
        format: FormatVersion,
        location,
        covariance,
        shape,
        scale,
        weights: estimate.weights.into(),
        biweight: biweight.transpose()?,
        raw: raw.transpose()?,
        warnings: job.take_warnings(),
    })
}

/// The shape matrix and the scale.
fn shape_of(covariance: ArrayView2<'_, f64>, job: &Job) -> Result<(Array2<f64>, f64)> {
    let (matrix, p) = (to_matrix(covariance), covariance.nrows());
    let mean_log =
        |values: &[f64]| values.iter().map(|v| v.ln()).sum::<f64>() / values.len() as f64;
    let (spreads, axes) = correlation_axes(matrix.as_ref())?;
    let log_size = if axes.variances.len() == p {
        mean_log(&axes.variances) + 2.0 * mean_log(&spreads)
    } else {
        let size = covariance.diag().fold(f64::MIN_POSITIVE, |a, &b| a.max(b));
        let scaled: Mat<f64> = matrix / size;
        mean_log(&principal_axes(scaled, axes.variances.len(), job)?.variances) + size.ln()
    };
    Ok((&covariance / log_size.exp(), (log_size / 2.0).exp()))
}

pub fn classical(data: ArrayView2<'_, f64>, job: &Job) -> Result<ScatterModel> {
    let (n, p) = data.dim();
    check_tall((n, p))?;
    let Sizes { table, square, columns_at_work, .. } = Sizes::of((n, p));
    reserve(table + 3.0 * columns_at_work + 12.0 * square)?;
    check_finite(data, job)?;
    let placement = Coordinates::new(data, &vec![1.0; p], Reach::All, job)?.placement;
    let weights = vec![1.0; n];
    let (mean, scatter) = weighted_moments(placement.load(data, job)?.as_ref(), &weights, job)?;
    let covariance = restore_scatter(scatter.as_ref(), &placement)?;
    if covariance.iter().all(|&value| value == 0.0) {
        return Err(Error::ExactFit("all rows coincide".to_owned()));
    }
    let (shape, scale) = shape_of(covariance.view(), job)?;
    Ok(ScatterModel {
        format: FormatVersion,
        location: placement.restore(&mean).into(),
        covariance,
        shape,
        scale,
        weights: weights.into(),
        biweight: None,
        raw: None,
        warnings: job.take_warnings(),
    })
}
