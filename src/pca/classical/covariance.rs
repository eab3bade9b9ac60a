//! The covariance of some rows of a table, and its leading axes by the cheapest way.

use faer::{Mat, MatRef};
use ndarray::Axis;

use crate::control::Job;
use crate::data::{Placed, Table};
use crate::error::Result;
use crate::math::leading::{Iteration, are_few};
use crate::math::linalg::{Axes, failed, principal_axes, to_array, to_matrix};
use crate::math::random::{Purpose, normal, stream};
use crate::math::spread::{Products, Spread};
use crate::memory::reserve;

/// A table of up to so many cells is as well copied.
pub const SMALL: usize = 1 << 22;
/// Up to so many, it is also worth a search in all its columns, and cut-offs from held-out rows.
pub const TINY: usize = 1 << 20;
/// Up to so many columns, a full decomposition of their covariance costs little.
const FEW_COLUMNS: usize = 512;
/// The residual at which an axis counts as exact. Its variance is then right to round-off.
const RESIDUAL: f64 = 1e-9;
/// The products that an iteration may take, unless it is to be exact, and if it is.
const MOST_PRODUCTS: [usize; 2] = [16, 400];

/// The sum of the rows' products with themselves, each times the square of its factor.
pub struct Weighted<'a> {
    pub table: &'a dyn Table,
    pub rows: Placed<'a>,
    pub factors: Vec<f64>,
}

impl Products for Weighted<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.factors.len(), self.table.dim().1)
    }

    fn sums(&self, weights: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let weights = to_array(weights) * ndarray::aview1(&self.factors).insert_axis(Axis(1));
        self.table.sums(self.rows, weights.view(), job)
    }

    fn times(&self, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let mut scores = self.table.scores(self.rows, basis, job)?.0;
        for (mut row, factor) in scores.rows_mut().into_iter().zip(&self.factors) {
            row *= factor * factor;
        }
        self.table.sums(self.rows, scores.view(), job)
    }
}

/// The leading `count` axes of the `rows`, which are about their mean, or else all that are
/// not round-off; and their total variance. Unless `is_exact`, a flat spectrum gets axes that are nearly the best.
pub fn axes(
    table: &dyn Table,
    rows: Placed<'_>,
    count: Option<usize>,
    is_exact: bool,
    job: &Job,
) -> Result<(Axes, f64)> {
    let (n, p) = (rows.0.len(), table.dim().1);
    let (share, few) = (1.0 / (n.max(2) - 1) as f64, count.filter(|&count| are_few(count, (n, p))));
    let iterate = |spread: &dyn Products, count: usize, most: usize| {
        let tolerance = RESIDUAL.max(30.0 * table.precision());
        let (axes, has_converged) = Iteration(spread).best_axes(count, tolerance, most, job)?;
        if is_exact && !has_converged {
            job.warn_not_converged("the search for the components", most);
        }
        let round_off = (4.0 * f64::EPSILON * axes.variances[0].max(0.0)).sqrt();
        Result::Ok(axes.above(round_off))
    };
    let most = MOST_PRODUCTS[usize::from(is_exact)];
    // Each product reads the table twice, for half as many directions again as are wanted.
    let by_products =
        |count: usize| 6 * MOST_PRODUCTS[0] * (count + 8) * (table.stored() / table.dim().0).max(1);
    job.begin("components", 0);
    match few {
        Some(count)
            if n * p > SMALL && (p > n || p > FEW_COLUMNS && by_products(count) < p * p) =>
        {
            let squares = table.scores(rows, Mat::zeros(p, 0).as_ref(), job)?.1;
            let spread = Weighted { table, rows, factors: vec![share.sqrt(); n] };
            Ok((iterate(&spread, count, most)?, share * squares.iter().sum::<f64>()))
        }
        _ if p > n => {
            reserve(6.0 * (n * p) as f64)?;
            let placed = rows.1.load(table.dense(rows.0).view(), job)?;
            let total = share * placed.squared_norm_l2();
            let axes = job.decompose(n, move || {
                let found = placed.transpose().thin_svd().map_err(failed)?;
                let variances = found.S().column_vector().iter().map(|s| share * s * s).collect();
                Ok(Axes { variances, directions: found.U().to_owned() })
            })?;
            let round_off = 4.0 * f64::EPSILON * (p as f64 * total).sqrt();
            Ok((axes.above(round_off), total))
        }
        _ => {
            let covariance = table.gram(rows, job)? * share;
            let total = covariance.diagonal().column_vector().sum();
            if let Some(count) = few.filter(|_| p > FEW_COLUMNS && !is_exact && total > 0.0) {
                return Ok((
                    iterate(&Spread::Matrix(covariance.as_ref()), count, 2 * most)?,
                    total,
                ));
            }
            reserve(5.0 * (p * p) as f64)?;
            let axes = principal_axes(covariance, count.unwrap_or(p), job)?;
            Ok((axes.above(0.0), total))
        }
    }
}

/// With further orthonormal axes of no variance, up to `count`.
pub fn completed(mut axes: Axes, count: usize) -> Axes {
    let (p, known) = axes.directions.shape();
    if known < count {
        let mut rng = stream(0, Purpose::Directions, 3);
        let more = ndarray::Array2::from_shape_simple_fn((p, count - known), || normal(&mut rng));
        axes.directions =
            faer::concat![[axes.directions, to_matrix(more.view())]].qr().compute_thin_Q();
        axes.variances.resize(count, 0.0);
    }
    axes.truncated(count)
}
