//! Runs an estimator in safe coordinates, again and again until no hyperplane holds most rows.

use faer::{Mat, MatRef};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::biweight::Tuning;
use super::ellipsoid::{Attempt, Ellipsoid, Failure, Hyperplane, Problem, THICKNESS};
use super::model::{BiweightFit, RawMcd, ScatterModel, mahalanobis};
use super::multistart;
use super::reduction::Reduction;
use super::singular::Singularity;
use super::ties::{Levels, has_imploded};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::linalg::{to_matrix, weighted_moments};
use crate::math::spectrum::{large_correlation_axes, principal_axes};
use crate::math::vector::{column, squared_row_norms};
use crate::memory::{Sizes, reserve};
use crate::message::{Message, Part, message};
use crate::table::{
    Coordinates, Placement, Reach, check_finite, check_tall, check_variance, coinciding,
};

/// What an estimator finds, in the coordinates that it was given.
pub struct Estimate {
    pub ellipsoid: Ellipsoid,
    pub weights: Vec<f64>,
    /// The constants and the S-estimate of an S- or MM-estimator.
    pub biweight: Option<(Tuning, Ellipsoid)>,
    /// The raw MCD and its rows' weights.
    pub raw: Option<(Ellipsoid, Vec<f64>)>,
    /// A plane that the estimate has closed in on, though it holds too few rows for an exact fit.
    pub flat: Option<Hyperplane>,
}

impl Estimate {
    pub fn new(ellipsoid: Ellipsoid, weights: Vec<f64>) -> Self {
        Self { ellipsoid, weights, biweight: None, raw: None, flat: None }
    }
}

pub fn restore_scatter(scatter: MatRef<'_, f64>, placement: &Placement) -> Result<Array2<f64>> {
    let factors = &placement.multipliers;
    let restored = Array2::from_shape_fn(scatter.shape(), |(i, j)| {
        scatter[(i, j)].midpoint(scatter[(j, i)]) / factors[i] / factors[j]
    });
    (0..factors.len())
        .try_for_each(|j| check_variance(scatter[(j, j)], restored[(j, j)]).map(drop))?;
    Ok(restored)
}

/// `estimator` gets rows of no columns if all of them are coarse.
pub fn fit(
    data: ArrayView2<'_, f64>,
    job: &Job,
    estimator: impl Fn(MatRef<'_, f64>) -> Attempt<Estimate>,
) -> Result<ScatterModel> {
    let (n, p) = data.dim();
    check_tall((n, p))?;
    let Sizes { table, column, square, columns_at_work, .. } = Sizes::of((n, p));
    // An exact fit takes three more copies of the table.
    let search = multistart::footprint((n, p)).max(3.0 * table);
    reserve(3.0 * table + 8.0 * (column + columns_at_work) + 20.0 * square + search)?;
    check_finite(data, job)?;
    let placement = Coordinates::new(data, &vec![1.0; p], Reach::BulkByColumn, job)?.placement;
    let mut reduction = Reduction::new(placement.load(data, job)?);
    let estimate = reduce_and_estimate(&mut reduction, &placement, job, estimator)?;
    let restore = |ellipsoid: &Ellipsoid, weights: &[f64]| {
        let (center, scatter) = reduction.restore(ellipsoid, weights, job)?;
        let location = Array1::from(placement.restore(&center));
        Ok::<_, Error>((location, restore_scatter(scatter.as_ref(), &placement)?))
    };
    let (location, covariance) = restore(&estimate.ellipsoid, &estimate.weights)?;
    if covariance.iter().all(|&value| value == 0.0) {
        return Err(coinciding());
    }
    warn_of_tied_columns(&reduction, &estimate, job);
    let placed = estimate.ellipsoid.scatter.diagonal().column_vector();
    Coordinates::warn_if_distant(placed.iter().copied(), job);
    exact_fit_warning(location.view(), covariance.view(), data, job)?;
    let biweight = estimate.biweight.map(|(tuning, initial)| {
        let (s_location, s_covariance) = restore(&initial, &estimate.weights)?;
        Ok::<_, Error>(BiweightFit { tuning, s_location, s_covariance })
    });
    let raw = estimate.raw.map(|(raw, weights)| {
        let (location, covariance) = restore(&raw, &weights)?;
        let support = reduction.for_all_rows(&weights).iter().map(|&w| w > 0.0).collect();
        Ok::<_, Error>(RawMcd { location, covariance, support })
    });
    let (shape, scale) = shape_of(covariance.view(), job)?;
    Ok(ScatterModel {
        estimator: None,
        shrinkage: None,
        threads: None,
        location,
        covariance,
        shape,
        scale,
        weights: reduction.for_all_rows(&estimate.weights).into(),
        biweight: biweight.transpose()?,
        raw: raw.transpose()?,
        warnings: job.take_warnings(),
    })
}

fn reduce_and_estimate(
    reduction: &mut Reduction,
    placement: &Placement,
    job: &Job,
    estimator: impl Fn(MatRef<'_, f64>) -> Attempt<Estimate>,
) -> Result<Estimate> {
    let n = reduction.rows.nrows();
    let squares = squared_row_norms(reduction.rows.as_ref());
    let at_medians = squares.iter().filter(|&&square| square <= THICKNESS * THICKNESS).count();
    let units: Vec<f64> = placement.multipliers.iter().map(|factor| 1.0 / factor).collect();
    let mut least = None;
    while reduction.rows.ncols() > 0 {
        let (rows, members) = (reduction.rows.as_ref(), reduction.members.len());
        // A dependence among all rows that are left needs no search.
        let problem = Problem { rows, exact_rows: members, job };
        let attempt = match problem.of_subset(rows, &Vec::from_iter(0..members)) {
            Err(failure @ Failure::ExactFit(_)) => Err(failure),
            _ => estimator(rows),
        };
        let planes = match attempt {
            Ok(mut estimate) => match coarse_planes(rows, &mut estimate)? {
                planes if planes.is_empty() => return Ok(estimate),
                planes => planes,
            },
            Err(Failure::ExactFit(plane)) if at_medians >= plane.needed.max(n / 2 + 1) => {
                return Err(coinciding());
            }
            Err(Failure::ExactFit(plane)) => {
                let levels = Levels::of(rows, plane);
                least = least.or((!levels.holds_all()).then_some(levels.plane.needed));
                let tied =
                    if levels.holds_all() { Vec::new() } else { Levels::of_tied_columns(rows) };
                if tied.is_empty() { vec![levels] } else { tied }
            }
            Err(Failure::Error(error)) => return Err(error),
            Err(Failure::Singular) => return Err(all_singular()),
        };
        reduction.remove(&planes, least.unwrap_or(0).max(n / 2 + 1), &units);
        // They were about an attempt that is given up.
        job.take_warnings();
    }
    estimator(reduction.rows.as_ref()).map_err(|_| all_singular())
}

/// The coarse measurements that an estimate has closed in on, short of an exact fit.
fn coarse_planes(rows: MatRef<'_, f64>, estimate: &mut Estimate) -> Result<Vec<Levels>> {
    let plane = estimate.flat.take().or(estimate.ellipsoid.near_plane()?);
    Ok(match plane.map(|plane| Levels::of(rows, plane)).filter(Levels::has_common_steps) {
        Some(levels) => vec![levels],
        // A smooth loss does not do so, and its fit of all columns has a bootstrap.
        None if estimate.biweight.is_some() => Vec::new(),
        None => Levels::of_slighted_columns(rows, &estimate.weights),
    })
}

fn all_singular() -> Error {
    let problem = "every trial subset of the rows was singular; remove tied or nearly dependent \
                   columns, or use a fit that needs no scatter matrix";
    Error::ExactFit(problem.to_owned())
}

fn warn_of_tied_columns(reduction: &Reduction, estimate: &Estimate, job: &Job) {
    if !reduction.lopsided.is_empty() {
        let mut columns = reduction.lopsided.clone();
        columns.sort_unstable();
        job.warn_of_ties(message![
            "over half of the rows share one value in ",
            Message::columns(&columns),
            "; the variance there is the ordinary one, of the rows that the other columns \
             accept. That suits counts and 0/1 columns; if the other values are errors, correct \
             them or drop such columns",
        ]);
    }
    let imploded = |(j, &index): (usize, &usize)| {
        let (values, variance) =
            (column(reduction.rows.as_ref(), j), estimate.ellipsoid.scatter[(j, j)]);
        has_imploded(values, &estimate.weights, variance).then_some(index)
    };
    let columns: Vec<usize> = reduction.columns.iter().enumerate().filter_map(imploded).collect();
    if !columns.is_empty() {
        job.warn_of_ties(message![
            "so many rows share one value in ",
            Message::columns(&columns),
            " that the fit has closed in on them: the variance there is far too small, and many \
             other rows count as outliers. Lower the breakdown point, or use ",
            Part::WideFit,
        ]);
    }
}

/// Warns if the covariance is singular.
pub fn exact_fit_warning(
    location: ArrayView1<'_, f64>,
    covariance: ArrayView2<'_, f64>,
    data: ArrayView2<'_, f64>,
    job: &Job,
) -> Result<()> {
    if let Some(singularity) = Singularity::of(covariance, job)? {
        let squares = mahalanobis(location, covariance, data.into(), job)?;
        let inside = squares.iter().filter(|square| square.is_finite()).count();
        job.warn_of_ties(exact_fit_message(&singularity, inside, data.nrows()));
    }
    Ok(())
}

fn exact_fit_message(singularity: &Singularity, inside: usize, n: usize) -> Message {
    let rank = singularity.rank;
    message![
        format!("exact fit: {inside} of {n} rows lie in a subspace of dimension {rank}, where "),
        singularity.cause(),
        ", so the covariance is singular",
        if inside < n { " and the other rows are infinitely far" } else { "" },
        "; for an invertible one, drop constant or dependent columns",
    ]
}

/// The shape matrix and the scale.
pub fn shape_of(covariance: ArrayView2<'_, f64>, job: &Job) -> Result<(Array2<f64>, f64)> {
    let (matrix, p) = (to_matrix(covariance), covariance.nrows());
    let mean_log =
        |values: &[f64]| values.iter().map(|v| v.ln()).sum::<f64>() / values.len() as f64;
    let (spreads, axes) = large_correlation_axes(matrix.as_ref(), job)?;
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
        estimator: None,
        shrinkage: None,
        threads: None,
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
