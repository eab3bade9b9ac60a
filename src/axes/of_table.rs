//! The covariance of some rows of a table, and its leading axes by the cheapest way.

use faer::{Mat, MatRef};

use super::centered::Centered;
use super::iteration::{Iteration, Stop, are_few, width_for};
use super::krylov;
use super::leave_one_out::with_spare;
use super::products::{Deflated, Transposed, Weighted};
use super::small::{above_resolution, are_met_in_single, resolved, resolved_count};
use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::linalg::{Axes, eigen, gram, large_gram, large_product, scale_rows, to_matrix};
use crate::math::spectrum::{large_eigen, leading_eigen};
use crate::math::spread::{Products, Spread};
use crate::math::vector::{dot, normalize};
use crate::table::{Table, gram_footprint};

/// A table of up to so many cells is as well copied.
pub const COPIED_CELLS: usize = 1 << 22;
/// Work on so many cells is cheap enough to do in double precision, and once for each fold.
pub const CHEAP_CELLS: usize = 1 << 20;
/// Up to this order, a full decomposition costs little.
const SMALL_ORDER: usize = 256;
/// The residual at which an axis counts as exact. Its variance is then right to round-off.
const RESIDUAL: f64 = 1e-9;
/// The products that an iteration may take, unless it is to be exact, and if it is.
const MOST_PRODUCTS: [usize; 2] = [10, 400];
/// A sparse product takes so many times as long for each cell as a dense one.
const SPARSE_COST: usize = 2;

/// Which axes of a table are asked for.
pub struct Request<'a> {
    pub members: &'a [usize],
    /// As in [`Centered::new`].
    pub weights: Option<&'a [f64]>,
    pub scales: Option<&'a [f64]>,
    /// How many axes, if that is known before their variances are.
    pub count: Option<usize>,
    /// How many axes with these variances are wanted, given the total variance.
    pub wanted: &'a (dyn Fn(&[f64], f64) -> usize + Sync),
    /// Without it, a flat spectrum gets axes that are nearly the best.
    pub is_exact: bool,
}

/// At least the wanted axes, but for those that are round-off.
pub struct Decomposition<'a> {
    pub rows: Centered<'a>,
    pub axes: Axes,
    pub total: f64,
}

/// How many axes by iteration on the `n` rows of a `table`, if that costs less than the products of its
/// shorter side with itself.
fn by_products(table: &dyn Table, n: usize, count: Option<usize>) -> Option<usize> {
    let (p, filled) = (table.dim().1, (table.stored() / table.dim().0).max(1));
    let cost = if table.is_sparse() { SPARSE_COST * filled } else { p };
    count.filter(|&count| {
        let of_products = 4 * MOST_PRODUCTS[0] * width_for(count) * cost;
        are_few(count, (n, p)) && n.min(p) > 2 * SMALL_ORDER && of_products < p * n.min(p)
    })
}

impl<'a> Request<'a> {
    /// The values that so many axes of half or more of the rows take in memory.
    pub fn footprint(table: &dyn Table, count: Option<usize>) -> f64 {
        let (n, p) = table.dim();
        let of_rows = |n: usize| match by_products(table, n, count) {
            Some(count) => {
                table.footprint(width_for(count), 0)
                    + 6.0 * (width_for(count) * p) as f64
                    + krylov::footprint(count, n.min(p))
            }
            None => {
                let (order, axes) = (n.min(p), count.map_or(n, with_spare).min(n).min(p));
                let small =
                    if p > n { 4 * axes * p } else { 2 * (n * p).min(COPIED_CELLS.max(1024 * p)) };
                gram_footprint(order)
                    + 5.0 * (order as f64).powi(2)
                    + small as f64
                    + table.footprint(0, 0)
            }
        };
        of_rows(n).max(of_rows(n / 2 + 1))
    }

    pub fn run(&self, table: &dyn Table, job: &Job) -> Result<Decomposition<'a>> {
        let (n, p) = (self.members.len(), table.dim().1);
        job.begin("components", 0);
        let few = by_products(table, n, self.count);
        let is_one_pass = few.is_none() && p <= n && self.weights.is_none();
        let guessed =
            is_one_pass.then(|| Centered::with_gram(table, self.members, self.scales, job));
        let (rows, gram) = match guessed.transpose()?.flatten() {
            Some((rows, gram)) => (rows, Some(gram)),
            None => (Centered::new(table, self.members, self.weights, self.scales, job)?, None),
        };
        let factors = (0..n).map(|at| rows.share().sqrt() * rows.factor(at)).collect();
        let search =
            Search { request: self, whole: Weighted { table, rows: rows.rows(), factors }, job };
        let (axes, total) = match few {
            Some(count) => (search.by_iteration(None, count)?, search.total_variance()?),
            None => search.by_matrix(search.matrix(&rows, gram)?)?,
        };
        Ok(Decomposition { axes: above_resolution(axes, &rows, table.resolution()), rows, total })
    }

    /// Whether single precision has given the wanted axes, and the variance that they leave.
    pub fn is_met_in_single(
        &self,
        Decomposition { rows, axes, total }: &Decomposition<'_>,
    ) -> bool {
        let wanted = axes.variances.get(..(self.wanted)(&axes.variances, *total));
        wanted.is_some_and(|wanted| are_met_in_single(wanted, *total, rows.placement.origin.len()))
    }
}

/// A request's rows, each times the root of its share in their covariance.
struct Search<'a> {
    request: &'a Request<'a>,
    whole: Weighted<'a>,
    job: &'a Job,
}

impl Search<'_> {
    fn is_wide(&self) -> bool {
        self.whole.shape().1 > self.whole.shape().0
    }

    fn total_variance(&self) -> Result<f64> {
        let Weighted { table, rows, factors } = &self.whole;
        let lengths = table.lengths(*rows, self.job)?;
        Ok(lengths.iter().zip(factors).map(|(length, factor)| (length * factor).powi(2)).sum())
    }

    /// The products of the shorter side with itself. Those of the columns may be `known`.
    fn matrix(&self, rows: &Centered<'_>, known: Option<Mat<f64>>) -> Result<Mat<f64>> {
        let Weighted { table, factors, .. } = &self.whole;
        let mut matrix = match known {
            Some(gram) => gram,
            None if self.is_wide() => table.row_gram(rows.rows(), self.job)?,
            None => table.gram(rows.rows(), rows.factors.as_deref(), self.job)?.0,
        };
        for (b, factor) in factors.iter().enumerate().take(matrix.ncols()) {
            let cells = matrix.col_as_slice_mut(b).iter_mut();
            match self.is_wide() {
                true => cells.zip(factors).for_each(|(cell, other)| *cell *= factor * other),
                false => cells.for_each(|cell| *cell *= rows.share()),
            }
        }
        Ok(matrix)
    }

    fn by_matrix(&self, matrix: Mat<f64>) -> Result<(Axes, f64)> {
        let (order, total) = (matrix.nrows(), matrix.diagonal().column_vector().sum());
        let few = self.request.count.filter(|&count| are_few(count, (order, order)));
        if let Some(count) =
            few.filter(|_| order > SMALL_ORDER && !self.request.is_exact && total > 0.0)
        {
            return Ok((self.by_iteration(Some(matrix.as_ref()), count)?, total));
        }
        let mut wanted = 0;
        let count = |variances: &[f64]| {
            wanted = (self.request.wanted)(variances, total);
            let known = resolved_count(variances);
            if wanted <= known { with_spare(wanted).min(known) } else { order }
        };
        let axes = leading_eigen(matrix, count, self.job)?;
        let axes = match self.is_wide() {
            true => self.through_rows(axes, wanted)?,
            false => resolved(axes, wanted, self.whole.table, |axes, known, _| {
                self.within(axes.directions.get(.., known..))
            })?,
        };
        Ok((axes, total))
    }

    /// The axes within the span of some `small` ones.
    fn within(&self, small: MatRef<'_, f64>) -> Result<Axes> {
        let (Weighted { table, rows, factors }, job) = (&self.whole, self.job);
        let mut gram = Mat::zeros(small.ncols(), small.ncols());
        for block in blocks(rows.0.len(), (COPIED_CELLS / small.ncols()).max(1024)) {
            let mut scores =
                to_matrix(table.scores((&rows.0[block.clone()], rows.1), small, job)?.0.view());
            scale_rows(&mut scores, &factors[block]);
            gram += large_gram(scores.as_ref(), job)?;
        }
        let within = large_eigen(gram, job)?;
        Ok(Axes { directions: large_product(small, within.directions.as_ref(), job)?, ..within })
    }

    /// From axes among the rows to those among the columns.
    fn through_rows(&self, axes: Axes, wanted: usize) -> Result<Axes> {
        // Until it is resolved, a direction has the root of its variance for its length.
        let with_lengths = |variances: Vec<f64>, mut directions: Mat<f64>| {
            (0..resolved_count(&variances))
                .for_each(|a| _ = normalize(directions.col_as_slice_mut(a)));
            Axes { variances, directions }
        };
        // Centred rows span one direction fewer than they are.
        let (wanted, job) = (wanted.min(self.whole.shape().0 - 1), self.job);
        let axes = with_lengths(axes.variances, self.whole.sums(axes.directions.as_ref(), job)?);
        resolved(axes, wanted, self.whole.table, |axes, known, _| {
            let (large, rest) = axes.directions.split_at_col(known);
            let along = large_product(large.transpose(), rest, job)?;
            let rest = rest - large_product(large, along.as_ref(), job)?;
            let within = large_eigen(large_gram(rest.as_ref(), job)?, job)?;
            Ok(with_lengths(
                within.variances,
                large_product(rest.as_ref(), within.directions.as_ref(), job)?,
            ))
        })
    }

    fn iterate(
        &self,
        spread: &dyn Products,
        count: usize,
        most: usize,
        round_off: f64,
    ) -> Result<Axes> {
        let stop = Stop { tolerance: RESIDUAL.max(30.0 * round_off), most, may_give_up: false };
        if self.request.is_exact
            && self.whole.table.is_sparse()
            && let Some(axes) =
                krylov::exact_axes(spread, count, stop.tolerance, 4 * most, self.job)?
        {
            return Ok(axes);
        }
        let (axes, has_converged) = Iteration(spread).leading_axes(count, stop, self.job)?;
        if self.request.is_exact && !has_converged {
            self.job.warn_not_converged("the search for the components", most);
        }
        Ok(axes)
    }

    /// For `count` axes, by products with the rows, or with the `matrix` of their shorter side.
    fn by_iteration(&self, matrix: Option<MatRef<'_, f64>>, count: usize) -> Result<Axes> {
        let (Self { whole, job, .. }, transposed) = (self, Transposed(&self.whole));
        let (most, matrix) =
            (MOST_PRODUCTS[usize::from(self.request.is_exact)], matrix.map(Spread::Matrix));
        let (spread, products): (&dyn Products, _) = match &matrix {
            // These are cheap beside the matrix, which has taken a pass over the longer side.
            Some(matrix) => (
                matrix,
                (whole.shape().0.max(whole.shape().1) / width_for(count)).clamp(most, 4 * most),
            ),
            None if self.is_wide() => (&transposed, most),
            None => (whole, most),
        };
        let mut axes = self.iterate(spread, count, products, whole.table.precision())?;
        if self.is_wide() {
            axes = self.best_through_rows(spread, axes)?;
        }
        resolved(axes, count, whole.table, |axes, known, floor| {
            let rest = Deflated { whole, known: axes.directions.get(.., ..known) };
            let probe = Iteration(&rest).start(0..whole.shape().0, 1, job)?;
            let probe = probe.qr().compute_thin_Q();
            let image = rest.times(probe.as_ref(), job)?;
            let rough = dot(probe.col_as_slice(0), image.col_as_slice(0));
            // The search among round-off would never converge.
            match rough > floor {
                true => {
                    let round_off = f64::EPSILON * (axes.variances[0] / rough).sqrt();
                    self.iterate(&rest, count - known, most, round_off)
                }
                false => Ok(axes.clone().truncated(0)),
            }
        })
    }

    /// The best axes among the columns that some `axes` of the rows' products lead to. Those that are not
    /// resolved get no direction.
    fn best_through_rows(&self, spread: &dyn Products, mut axes: Axes) -> Result<Axes> {
        let known = resolved_count(&axes.variances);
        let root = |a: usize| axes.variances[a].sqrt();
        let weights =
            Mat::from_fn(axes.directions.nrows(), known, |i, a| axes.directions[(i, a)] / root(a));
        let mut turned = Mat::zeros(weights.nrows(), axes.variances.len());
        if known > 0 {
            let within = eigen(gram(spread.times(weights.as_ref(), self.job)?.as_ref()).as_ref())?;
            turned.get_mut(.., ..known).copy_from(weights * within.directions);
            axes.variances[..known].copy_from_slice(&within.variances);
        }
        Ok(Axes { directions: self.whole.sums(turned.as_ref(), self.job)?, ..axes })
    }
}
