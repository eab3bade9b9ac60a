//! The covariance of some rows of a table, and its leading axes by the cheapest way.

use faer::{Mat, MatRef};
use ndarray::Axis;

use super::iteration::{Iteration, Stop, are_few, width_for};
use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::linalg::{
    Axes, failed, large_eigen, large_gram, product, scale_rows, to_array, to_matrix,
};
use crate::math::random::{Purpose, normal, stream};
use crate::math::spread::{Products, Spread};
use crate::math::vector::{add_squares, dot};
use crate::table::{Placed, Table, gram_footprint};

/// A table of up to so many cells is as well copied.
pub const COPIED_CELLS: usize = 1 << 22;
/// Work on so many cells is cheap enough to do in double precision, and once for each fold.
pub const CHEAP_CELLS: usize = 1 << 20;
/// Up to so many columns, a full decomposition of their covariance costs little.
const FEW_COLUMNS: usize = 512;
/// The residual at which an axis counts as exact. Its variance is then right to round-off.
const RESIDUAL: f64 = 1e-9;
/// The products that an iteration may take, unless it is to be exact, and if it is.
const MOST_PRODUCTS: [usize; 2] = [16, 400];
/// A covariance gives the variances down to this share of its largest one: with ten digits in double
/// precision, and with four in single.
const RESOLVED: f64 = 1e-6;
const RESOLVED_IN_SINGLE: f64 = 1e-4;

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

/// What the `known` orthonormal axes leave of a matrix.
struct Deflated<'a> {
    whole: &'a dyn Products,
    known: MatRef<'a, f64>,
}

impl Deflated<'_> {
    fn outside(&self, columns: MatRef<'_, f64>) -> Mat<f64> {
        columns - product(self.known, product(self.known.transpose(), columns).as_ref())
    }
}

impl Products for Deflated<'_> {
    fn shape(&self) -> (usize, usize) {
        self.whole.shape()
    }

    fn sums(&self, weights: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        Ok(self.outside(self.whole.sums(weights, job)?.as_ref()))
    }

    fn times(&self, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        Ok(self.outside(self.whole.times(self.outside(basis).as_ref(), job)?.as_ref()))
    }
}

/// Which axes of a table are asked for.
pub struct Request<'a> {
    /// They are about their mean.
    pub rows: Placed<'a>,
    /// What each is multiplied by, if they have weights.
    pub factors: Option<&'a [f64]>,
    /// How many axes, if that is known before their variances are.
    pub count: Option<usize>,
    /// How many of some axes are wanted, given the total variance.
    pub wanted: &'a (dyn Fn(&Axes, f64) -> usize + Sync),
    /// Without it, a flat spectrum gets axes that are nearly the best.
    pub is_exact: bool,
}

/// How the axes of a table are found.
#[derive(Clone, Copy)]
enum Route {
    /// So many, by iteration on the rows.
    Products(usize),
    SingularValues,
    /// By iteration on the covariance for so many, or else by its eigenvalues.
    Covariance(Option<usize>),
}

impl Route {
    /// For `n` rows of the `table`.
    fn of(table: &dyn Table, n: usize, count: Option<usize>) -> Self {
        let p = table.dim().1;
        // Each product reads the table twice, for half as many directions again as are wanted.
        let by_products = |count: usize| {
            6 * MOST_PRODUCTS[0] * (count + 8) * (table.stored() / table.dim().0).max(1)
        };
        match count.filter(|&count| are_few(count, (n, p))) {
            Some(count)
                if n * p > COPIED_CELLS
                    && (p > n || p > FEW_COLUMNS && by_products(count) < p * p) =>
            {
                Self::Products(count)
            }
            _ if p > n => Self::SingularValues,
            few => Self::Covariance(few.filter(|_| p > FEW_COLUMNS)),
        }
    }
}

impl Request<'_> {
    /// The values that so many axes of half or more of the rows take in memory.
    pub fn footprint(table: &dyn Table, count: Option<usize>) -> f64 {
        let (n, p) = table.dim();
        let of_rows = |n: usize| match Route::of(table, n, count) {
            Route::Products(count) => {
                table.footprint(width_for(count), 0) + 6.0 * (width_for(count) * p) as f64
            }
            Route::SingularValues => 6.0 * n as f64 * p as f64,
            Route::Covariance(_) => {
                let scores = (n * p).min(COPIED_CELLS.max(1024 * p));
                gram_footprint(p) + 4.0 * (p as f64).powi(2) + 2.0 * scores as f64
            }
        };
        of_rows(n).max(of_rows(n / 2 + 1))
    }

    /// At least the wanted axes, but for those that are round-off; and the total variance.
    pub fn axes(&self, table: &dyn Table, job: &Job) -> Result<(Axes, f64)> {
        let (rows, p, share) = (self.rows, table.dim().1, self.share());
        let most = MOST_PRODUCTS[usize::from(self.is_exact)];
        job.begin("components", 0);
        let (axes, total) = match Route::of(table, rows.0.len(), self.count) {
            Route::Products(count) => {
                let squares = table.scores(rows, Mat::zeros(p, 0).as_ref(), job)?.1;
                let axes = self.by_iteration(table, None, (count, most), job)?;
                let weighted =
                    squares.iter().enumerate().map(|(at, square)| self.factor(at).powi(2) * square);
                (axes, share * weighted.sum::<f64>())
            }
            Route::SingularValues => self.by_singular_values(table, job)?,
            Route::Covariance(few) => {
                let covariance = table.gram(rows, self.factors, job)? * share;
                let total = covariance.diagonal().column_vector().sum();
                match few.filter(|_| !self.is_exact && total > 0.0) {
                    Some(count) => {
                        let known = Some(covariance.as_ref());
                        (self.by_iteration(table, known, (count, 2 * most), job)?, total)
                    }
                    None => (self.by_eigenvalues(table, (covariance, total), job)?, total),
                }
            }
        };
        Ok((self.above_resolution(axes, table.resolution()), total))
    }

    /// Whether single precision has given the wanted `axes`, and the variance that they leave.
    pub fn is_met_in_single(&self, axes: &Axes, total: f64) -> bool {
        let (wanted, variances) = ((self.wanted)(axes, total), &axes.variances);
        let least = RESOLVED_IN_SINGLE * variances.first().unwrap_or(&0.0);
        let is_whole = wanted >= self.rows.1.origin.len();
        variances.get(wanted - 1).is_some_and(|&last| last >= least)
            && (is_whole || total - variances[..wanted].iter().sum::<f64>() >= 10.0 * least)
    }

    fn factor(&self, place: usize) -> f64 {
        self.factors.map_or(1.0, |all| all[place])
    }

    fn share(&self) -> f64 {
        1.0 / (self.rows.0.len().max(2) - 1) as f64
    }

    fn by_singular_values(&self, table: &dyn Table, job: &Job) -> Result<(Axes, f64)> {
        let (n, p, share) = (self.rows.0.len(), table.dim().1, self.share());
        let mut placed = self.rows.1.load(table.dense(self.rows.0).view(), job)?;
        self.factors.into_iter().for_each(|factors| scale_rows(&mut placed, factors));
        let total = share * placed.squared_norm_l2();
        let axes = job.decompose(n, move || {
            let found = placed.transpose().thin_svd().map_err(failed)?;
            let variances = found.S().column_vector().iter().map(|s| share * s * s).collect();
            Ok(Axes { variances, directions: found.U().to_owned() })
        })?;
        Ok((axes.above(4.0 * f64::EPSILON * (p as f64 * total).sqrt()), total))
    }

    fn by_eigenvalues(
        &self,
        table: &dyn Table,
        (covariance, total): (Mat<f64>, f64),
        job: &Job,
    ) -> Result<Axes> {
        let axes = large_eigen(covariance, job)?;
        let wanted = (self.wanted)(&axes, total);
        resolved(axes, (wanted, table), |axes, known, _| {
            let small = axes.directions.get(.., known..);
            let mut gram = Mat::zeros(small.ncols(), small.ncols());
            for block in blocks(self.rows.0.len(), (COPIED_CELLS / small.ncols()).max(1024)) {
                let rows = (&self.rows.0[block.clone()], self.rows.1);
                let mut scores = to_matrix(table.scores(rows, small, job)?.0.view());
                self.factors
                    .into_iter()
                    .for_each(|all| scale_rows(&mut scores, &all[block.clone()]));
                gram += large_gram(scores.as_ref(), job)?;
            }
            let within = large_eigen(gram * self.share(), job)?;
            Ok(Axes { directions: product(small, within.directions.as_ref()), ..within })
        })
    }

    /// For `count` axes, by the `most` products with the rows, or with their `covariance` if it is known.
    fn by_iteration(
        &self,
        table: &dyn Table,
        covariance: Option<MatRef<'_, f64>>,
        (count, most): (usize, usize),
        job: &Job,
    ) -> Result<Axes> {
        let factors =
            (0..self.rows.0.len()).map(|at| self.share().sqrt() * self.factor(at)).collect();
        let whole = Weighted { table, rows: self.rows, factors };
        let iterate = |spread: &dyn Products, count: usize, round_off: f64| {
            let stop = Stop { tolerance: RESIDUAL.max(30.0 * round_off), most, may_give_up: false };
            let (axes, has_converged) = Iteration(spread).leading_axes(count, stop, job)?;
            if self.is_exact && !has_converged {
                job.warn_not_converged("the search for the components", most);
            }
            Result::Ok(axes)
        };
        let axes = match covariance {
            Some(matrix) => iterate(&Spread::Matrix(matrix), count, table.precision())?,
            None => iterate(&whole, count, table.precision())?,
        };
        resolved(axes, (count, table), |axes, known, floor| {
            let rest = Deflated { whole: &whole, known: axes.directions.get(.., ..known) };
            let probe = Iteration(&rest).start(0..self.rows.0.len(), 1, job)?;
            let probe = probe.qr().compute_thin_Q();
            let image = rest.times(probe.as_ref(), job)?;
            let rough = dot(probe.col_as_slice(0), image.col_as_slice(0));
            // The search among round-off would never converge.
            match rough > floor {
                true => {
                    let round_off = f64::EPSILON * (axes.variances[0] / rough).sqrt();
                    iterate(&rest, count - known, round_off)
                }
                false => Ok(axes.clone().truncated(0)),
            }
        })
    }

    /// Without the last axes, if they hold only the rounding of the stored values.
    fn above_resolution(&self, axes: Axes, resolution: f64) -> Axes {
        let Axes { variances, directions } = &axes;
        let small = variances.partition_point(|&variance| variance >= RESOLVED * variances[0]);
        if small == variances.len() {
            return axes;
        }
        let placement = self.rows.1.origin.iter().zip(&self.rows.1.multipliers);
        let mut squares = Vec::from_iter(placement.map(|(a, b)| (a * b).powi(2)));
        (0..small)
            .for_each(|a| add_squares(&mut squares, variances[a], directions.col_as_slice(a)));
        // Noise has its largest variance so far above its mean one (Marchenko and Pastur).
        let edge = (1.0 + (squares.len() as f64 * self.share()).sqrt()).powi(2);
        let rounding = edge * resolution * resolution / 8.0;
        let is_real = |&a: &usize| {
            let sizes =
                directions.col_as_slice(a).iter().zip(&squares).map(|(v, square)| v * v * square);
            variances[a] > rounding * sizes.sum::<f64>()
        };
        let count = (small..variances.len()).rfind(is_real).map_or(small, |last| last + 1);
        axes.truncated(count)
    }
}

/// The small variances of a covariance drown in the round-off of its large ones. Where one of the
/// `wanted` axes is that small, those after the known ones are found anew by `of_rest`, from the rows
/// without the known axes. It gets their count, and the variance up to which nothing is left.
fn resolved(
    mut axes: Axes,
    (wanted, table): (usize, &dyn Table),
    of_rest: impl Fn(&Axes, usize, f64) -> Result<Axes>,
) -> Result<Axes> {
    let (mut first, mut floor) = (0, 0.0_f64);
    // In single precision, the whole fit is taken again instead.
    while table.precision() == f64::EPSILON
        && let Some(&largest) = axes.variances.get(first).filter(|&&largest| largest > floor)
    {
        let is_resolved = |variance: &&f64| **variance >= RESOLVED * largest;
        let known = first + axes.variances[first..].iter().take_while(is_resolved).count();
        if known >= wanted.min(axes.variances.len()) {
            break;
        }
        // The other axes lean towards the known ones by round-off, and so have some of their variance.
        floor = floor.max((16.0 * f64::EPSILON * largest).powi(2) / axes.variances[known - 1]);
        let rest = of_rest(&axes, known, floor)?;
        axes = axes.truncated(known);
        axes.variances.extend(rest.variances);
        (axes.directions, first) = (faer::concat![[axes.directions, rest.directions]], known);
    }
    Ok(axes.above(floor.sqrt()))
}

/// With further orthonormal axes of no variance, up to `count`.
pub fn padded_to(mut axes: Axes, count: usize) -> Axes {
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
