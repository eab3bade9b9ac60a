//! Dense and sparse tables that are known by their products, and so are never copied whole.

use faer::traits::RealField;
use faer::{Mat, MatRef};
use ndarray::{Array2, ArrayView2, Axis, aview1, s};

use super::{Placement, Squares, Value};
use crate::control::{Job, blocks};
use crate::error::{Error, Result};
use crate::math::linalg::{to_array, to_matrix};
use crate::math::order::{indices_where, pick};
use crate::math::vector::add_scaled;

/// The rows of a table that a call works on, and how they are centred and scaled as they are read.
pub(crate) type Placed<'a> = (&'a [usize], &'a Placement);

/// The scores, or the cells, that are held at a time.
const HELD: usize = 1 << 20;

pub(crate) trait Table: Sync {
    fn dim(&self) -> (usize, usize);

    /// The relative round-off of its products.
    fn precision(&self) -> f64;

    /// The relative round-off of its stored values.
    fn resolution(&self) -> f64 {
        self.precision()
    }

    /// The same table with products in double precision, unless it has those already.
    fn in_double(&self) -> Option<Box<dyn Table + '_>> {
        None
    }

    /// Whether a product costs by the cells that are not zero.
    fn is_sparse(&self) -> bool {
        false
    }

    /// Calls `work` with a table that lacks the columns in which nothing is stored, and with the places of
    /// its own columns in this one. It does not if that saves little, or leaves no more than `least`.
    fn if_narrower(&self, _least: usize, _work: &mut dyn FnMut(&dyn Table, &[usize])) {}

    /// Its columns, with any that [`Self::if_narrower`] has dropped.
    fn full_width(&self) -> usize {
        self.dim().1
    }

    /// The cells that a product reads.
    fn stored(&self) -> usize;

    /// The values that its scores and sums along so many `directions` take in memory, and its products
    /// with so many of its rows as `others`.
    fn footprint(&self, directions: usize, others: usize) -> f64;

    /// Reports the first NaN or infinity.
    fn check_finite(&self, job: &Job) -> Result<()>;

    fn dense(&self, rows: &[usize]) -> Array2<f64>;

    /// The mean of at least one row, and a bound on the distance of their cells from it.
    fn mean(&self, rows: &[usize], job: &Job) -> Result<(Vec<f64>, f64)>;

    /// The rows' products with the `axes`, and their squared lengths.
    fn scores(
        &self,
        rows: Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<(Array2<f64>, Vec<f64>)>;

    /// [`Self::scores`] without the lengths.
    fn projections(
        &self,
        rows: Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        Ok(self.scores(rows, axes, job)?.0)
    }

    /// The `axes` times the sum of the rows' products with themselves, under these `weights`.
    fn times(
        &self,
        rows: Placed<'_>,
        weights: &[f64],
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let scores = self.projections(rows, axes, job)? * aview1(weights).insert_axis(Axis(1));
        self.sums(rows, scores.view(), job)
    }

    /// Along orthonormal `axes`. The `weights` have a row for each of those.
    fn squares(
        &self,
        rows: Placed<'_>,
        axes: MatRef<'_, f64>,
        weights: &Array2<f64>,
        job: &Job,
    ) -> Result<Squares> {
        squares_by_scores(self, rows, axes, weights, job)
    }

    /// The sum of the rows under each column of `weights`, as columns.
    fn sums(&self, rows: Placed<'_>, weights: ArrayView2<'_, f64>, job: &Job) -> Result<Mat<f64>>;

    /// The columns' products with each other and the sum of the rows, after each row has been
    /// multiplied by any `factors`.
    fn gram(
        &self,
        rows: Placed<'_>,
        factors: Option<&[f64]>,
        job: &Job,
    ) -> Result<(Mat<f64>, Vec<f64>)>;

    /// The rows' products with each other.
    fn row_gram(&self, rows: Placed<'_>, job: &Job) -> Result<Mat<f64>> {
        Ok(to_matrix(self.products(rows, rows.0, job)?.view()))
    }

    /// The rows' products with some `others`, which are placed alike.
    fn products(&self, rows: Placed<'_>, others: &[usize], job: &Job) -> Result<Array2<f64>>;

    /// Each column's sums of its cells' first, second and fourth powers, under the rows' `weights`.
    fn powers(&self, rows: Placed<'_>, weights: &[f64], job: &Job) -> Result<Powers>;

    fn peaks(&self, rows: Placed<'_>, job: &Job) -> Result<Vec<Peak>>;

    /// The rows' lengths. One that overflows is infinite.
    fn lengths(&self, rows: Placed<'_>, job: &Job) -> Result<Vec<f64>> {
        let squares = self.scores(rows, Mat::zeros(self.dim().1, 0).as_ref(), job)?.1;
        Ok(squares.into_iter().map(root_of).collect())
    }

    /// The same, but NaN and infinity among the cells are errors. That saves a pass to look for them.
    fn checked_lengths(&self, rows: Placed<'_>, job: &Job) -> Result<Vec<f64>> {
        let lengths = self.lengths(rows, job)?;
        if lengths.contains(&f64::INFINITY) {
            self.check_finite(job)?;
        }
        Ok(lengths)
    }
}

/// From the rows' scores and lengths. Only rows that lie very near the axes are made dense.
fn squares_by_scores(
    table: &(impl Table + ?Sized),
    (rows, placement): Placed<'_>,
    axes: MatRef<'_, f64>,
    weights: &Array2<f64>,
    job: &Job,
) -> Result<Squares> {
    let ((p, k), last) = (axes.shape(), weights.ncols() + 1);
    let mut found = Array2::zeros((rows.len(), last + 1));
    // Each product prepares the axes anew, which must be worth it.
    for block in blocks(rows.len(), (HELD / k.max(1)).max(p)) {
        let (some, mut out) = (&rows[block.clone()], found.slice_mut(s![block, ..]));
        let (scores, lengths) = table.scores((some, placement), axes, job)?;
        let squares = scores.pow2();
        out.slice_mut(s![.., 1..last]).assign(&squares.dot(weights));
        out.column_mut(last).assign(&squares.map_axis(Axis(1), |row| {
            let terms = row.iter().zip(weights.column(0)).map(|(square, weight)| square * weight);
            terms.fold((0.0, 0.0), |(sum, pairs), term| (sum + term, pairs + sum * term)).1
        }));
        if k == p {
            continue;
        }
        out.column_mut(0).assign(&(&aview1(&lengths) - squares.sum_axis(Axis(1))));
        // A smaller difference has under half of the digits.
        let least = table.precision().sqrt();
        let near = indices_where(some.len(), |at| out[(at, 0)] < least * lengths[at]);
        let axes = if near.is_empty() { continue } else { to_array(axes) };
        for places in near.chunks((HELD / p).max(1)) {
            job.check()?;
            let cells = table.dense(&pick(some, places)) - aview1(&placement.origin);
            let fitted = scores.select(Axis(0), places).dot(&axes.t());
            let residuals = cells * aview1(&placement.multipliers) - fitted;
            for (&at, row) in places.iter().zip(residuals.rows()) {
                out[(at, 0)] = row.dot(&row);
            }
        }
    }
    Ok(Squares(found))
}

/// Reports the first NaN or infinity in these `rows`, and reads the cells only of those that may have one.
pub(crate) fn check_by_lengths(table: &dyn Table, rows: &[usize], job: &Job) -> Result<()> {
    let p = table.dim().1;
    let lengths = table.lengths((rows, &Placement::none(p)), job)?;
    let doubtful = pick(rows, &indices_where(rows.len(), |at| lengths[at].is_infinite()));
    doubtful.chunks((HELD / p).max(1)).try_for_each(|some| {
        let cells = table.dense(some);
        let wrong = cells.indexed_iter().find(|(_, value)| !value.is_finite());
        wrong.map_or(job.check(), |((at, column), &value)| {
            Err(Error::NonFinite { row: some[at], column, value })
        })
    })
}

/// The length that has this `square`, which overflow may have made NaN, and round-off negative.
pub(crate) fn root_of(square: f64) -> f64 {
    if square.is_nan() { f64::INFINITY } else { square.max(0.0).sqrt() }
}

pub(crate) type Powers = [Vec<f64>; 3];

pub(super) fn added_powers(mut sums: Powers, more: Powers) -> Powers {
    sums.iter_mut().zip(&more).for_each(|(sum, more)| add_scaled(sum, 1.0, more));
    sums
}

/// A placed row's largest cell.
#[derive(Clone, Copy, Default)]
pub(crate) struct Peak {
    pub column: usize,
    pub value: f64,
    /// The squared length of its other cells.
    pub rest: f64,
}

impl Peak {
    /// Larger cells count as this, whose square is finite.
    pub const LARGEST: f64 = 1e100;

    /// With a further cell.
    pub(super) fn with(self, column: usize, value: f64) -> Self {
        let value = value.clamp(-Self::LARGEST, Self::LARGEST);
        match value.abs() > self.value.abs() {
            true => Self { column, value, rest: self.rest + self.value * self.value },
            false => Self { rest: self.rest + value * value, ..self },
        }
    }
}

/// A precision that products are taken in.
pub(crate) trait Float: Value + RealField {
    const ROUND_OFF: f64;
    fn of(value: f64) -> Self;
    fn in_double(matrix: Mat<Self>) -> Mat<f64>;
}

impl Float for f64 {
    const ROUND_OFF: f64 = Self::EPSILON;
    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    fn in_double(matrix: Mat<Self>) -> Mat<f64> {
        matrix
    }
}

impl Float for f32 {
    const ROUND_OFF: f64 = Self::EPSILON as f64;
    #[inline(always)]
    fn of(value: f64) -> Self {
        value as Self
    }

    fn in_double(matrix: Mat<Self>) -> Mat<f64> {
        Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].into())
    }
}

/// A sum over many rows is split into so many parts, whatever the threads. Each holds a result.
pub(super) const PARTS: usize = 8;

pub(super) fn added<F: Float>(mut sum: Mat<F>, more: Mat<F>) -> Mat<F> {
    sum += more;
    sum
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;

    use super::*;
    use crate::control::Control;
    use crate::math::linalg::to_array;
    use crate::math::random::normal_matrix;
    use crate::math::vector::dominant_index;
    use crate::table::{Dense, Sparse, SparseRows};

    /// Compares each product of a `table` of these `cells` with its definition.
    fn check(table: &dyn Table, cells: &Array2<f64>, job: &Job) -> Result<()> {
        let (rows, others) = (Vec::from_iter((0..cells.nrows()).step_by(2)), [5, 0, 77]);
        let origin = table.mean(&rows, job)?.0;
        let multipliers = Vec::from_iter((0..cells.ncols()).map(|j| 1.0 + j as f64 / 7.0));
        let all = (cells - &aview1(&origin)) * aview1(&multipliers);
        let (chosen, placement) = (all.select(Axis(0), &rows), Placement { origin, multipliers });
        let (placed, weights) = ((&rows[..], &placement), Array1::linspace(1.0, 2.0, rows.len()));
        let assert_near = |found: Vec<f64>, wanted: Vec<f64>| {
            assert_eq!(found.len(), wanted.len());
            assert!(found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-8 * (1.0 + b.abs())));
        };
        assert!(chosen.sum_axis(Axis(0)).iter().all(|sum| sum.abs() < 1e-4));
        let products = chosen.dot(&all.select(Axis(0), &others).t());
        let found = table.products(placed, &others, job)?;
        assert_near(found.iter().copied().collect(), products.iter().copied().collect());
        for (found, power) in
            table.powers(placed, &weights.to_vec(), job)?.into_iter().zip([1, 2, 4])
        {
            assert_near(found, weights.dot(&chosen.powi(power)).to_vec());
        }
        let squares = chosen.pow2().sum_axis(Axis(1));
        assert_near(table.lengths(placed, job)?, squares.sqrt().to_vec());
        for ((peak, row), square) in
            table.peaks(placed, job)?.iter().zip(chosen.rows()).zip(squares)
        {
            assert_near(
                vec![peak.value, peak.rest],
                vec![row[peak.column], square - peak.value.powi(2)],
            );
            assert!(square < 4.0 || peak.column == dominant_index(&row.to_vec()));
        }
        Ok(())
    }

    #[test]
    fn dense_and_sparse_tables_give_the_plain_products_beside_a_huge_offset() {
        let mut cells = to_array(normal_matrix(300, 9, 0).as_ref());
        cells.indexed_iter_mut().for_each(|((_, j), cell)| match j {
            0 => *cell += 1e9,
            _ if *cell < j as f64 / 3.0 - 1.0 => *cell = 0.0,
            _ => {}
        });
        let stored = cells.indexed_iter().filter(|(_, value)| **value != 0.0);
        let ((rows, columns), values): ((Vec<_>, Vec<_>), Vec<f64>) = stored.unzip();
        let starts = Vec::from_iter((0..=300).map(|i| rows.partition_point(|&row| row < i)));
        let sparse = SparseRows::new(9, &starts, &columns, &values).unwrap();
        let both: [&dyn Table; 2] = [&Dense::new(cells.view()), &Sparse::new(sparse)];
        for table in both {
            Control::default().run(|job| check(table, &cells, job)).unwrap();
        }
    }
}
