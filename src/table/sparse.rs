//! A sparse table, which is centred only within its products.

use std::ops::Range;

use faer::{Mat, MatRef};
use ndarray::{Array2, ArrayView2, Axis, aview1};

use super::Placement;
use super::products::{PARTS, Peak, Placed, Powers, Table, added, added_powers, gram_of};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::order::indices_where;
use crate::math::vector::{add_scaled, combine_rows, dot, vectorized};
use crate::memory::{Sizes, threads};

/// A table in compressed sparse rows, as SciPy, `sprs` and `faer` store one.
#[derive(Clone, Copy, Debug)]
pub struct SparseRows<'a> {
    width: usize,
    starts: &'a [usize],
    columns: &'a [usize],
    values: &'a [f64],
}

impl<'a> SparseRows<'a> {
    /// Of a table with `width` columns. Row `i` has the `columns` and the `values` from `starts[i]` up
    /// to `starts[i + 1]`.
    ///
    /// # Errors
    /// If the lists do not fit each other, or a row's columns do not increase or pass the `width`.
    pub fn new(
        width: usize,
        starts: &'a [usize],
        columns: &'a [usize],
        values: &'a [f64],
    ) -> Result<Self> {
        if starts.is_empty() || columns.len() != values.len() {
            let problem = "sparse rows need one start more than rows, and a column for each value";
            return Err(Error::Shape(problem.to_owned()));
        }
        let is_sound = |ends: &[usize]| {
            let row = columns.get(ends[0]..ends[1]);
            row.is_some_and(|row| row.is_sorted_by(|a, b| a < b) && row.last() < Some(&width))
        };
        match starts.windows(2).position(|ends| !is_sound(ends)) {
            None => Ok(Self { width, starts, columns, values }),
            Some(row) => Err(Error::Shape(format!(
                "sparse row {row} must lie within the values, with increasing columns below {width}"
            ))),
        }
    }

    pub(crate) fn nrows(self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn ncols(self) -> usize {
        self.width
    }

    pub(super) fn values(self) -> &'a [f64] {
        self.values
    }

    /// Each stored value after a `change`, which gets its column too.
    pub(super) fn changed(self, change: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        self.columns.iter().zip(self.values).map(|(&j, &value)| change(j, value)).collect()
    }

    /// With as many other `values`.
    pub(super) fn with_values(self, values: &'a [f64]) -> Self {
        Self { values, ..self }
    }

    pub(super) fn cells(self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + 'a {
        let stored = self.starts[row]..self.starts[row + 1];
        self.columns[stored.clone()].iter().copied().zip(self.values[stored].iter().copied())
    }
}

/// The rows that a thread takes at a time.
const BLOCK: usize = 512;

pub(crate) struct Sparse<'a> {
    rows: SparseRows<'a>,
    /// The columns that about half of the rows or more have stored. Only these can lie far from zero
    /// beside their spread, so they are centred cell by cell, which keeps their digits.
    filled: Vec<usize>,
    /// Each column's place among those.
    places: Vec<Option<u32>>,
}

/// Reads each placed row as what it adds to a row that all have in common.
struct Reader<'a> {
    table: &'a Sparse<'a>,
    placement: &'a Placement,
    filled: Vec<f64>,
}

impl Reader<'_> {
    /// Visits the columns in which row `i` differs from the common row, with the differences.
    #[inline(always)]
    fn for_cells(&mut self, i: usize, mut visit: impl FnMut(usize, f64)) {
        let Placement { origin, multipliers } = self.placement;
        let has_filled = !self.filled.is_empty();
        for (j, value) in self.table.rows.cells(i) {
            match has_filled.then(|| self.table.places[j]).flatten() {
                Some(place) => self.filled[place as usize] = value,
                None => visit(j, value * multipliers[j]),
            }
        }
        for (&j, value) in self.table.filled.iter().zip(&mut self.filled) {
            visit(j, (std::mem::take(value) - origin[j]) * multipliers[j]);
        }
    }
}

impl<'a> Sparse<'a> {
    pub fn new(rows: SparseRows<'a>) -> Self {
        let (n, p) = (rows.nrows(), rows.ncols());
        let (mut counts, mut places) = (vec![0; p], vec![None; p]);
        (0..n).flat_map(|i| rows.cells(i)).for_each(|(j, _)| counts[j] += 1);
        let filled = indices_where(p, |j| 5 * counts[j] > 2 * n);
        (0..).zip(&filled).for_each(|(place, &j)| places[j] = Some(place));
        Self { rows, filled, places }
    }

    fn reader<'b>(&'b self, placement: &'b Placement) -> Reader<'b> {
        Reader { table: self, placement, filled: vec![0.0; self.filled.len()] }
    }

    /// Where a row of zeros is placed, but for the filled columns.
    fn common_row(&self, Placement { origin, multipliers }: &Placement) -> Vec<f64> {
        let mut row = Vec::from_iter(origin.iter().zip(multipliers).map(|(a, b)| -a * b));
        self.filled.iter().for_each(|&j| row[j] = 0.0);
        row
    }
}

impl Table for Sparse<'_> {
    fn dim(&self) -> (usize, usize) {
        (self.rows.nrows(), self.rows.ncols())
    }

    fn precision(&self) -> f64 {
        f64::EPSILON
    }

    fn stored(&self) -> usize {
        self.rows.starts[self.rows.nrows()] - self.rows.starts[0]
    }

    fn footprint(&self, directions: usize, others: usize) -> f64 {
        let Sizes { column, row, .. } = Sizes::of(self.dim());
        // The others are the longest rows.
        let cells = (self.stored() as f64 * (4.0 * others as f64 / column).min(1.0))
            + (others * self.filled.len()) as f64;
        let sums = (3 * threads().min(PARTS) + 2) as f64 * row;
        (directions as f64 + 1.0) * (column + sums) + 6.0 * cells
    }

    fn check_finite(&self, _: &Job) -> Result<()> {
        (0..self.rows.nrows()).try_for_each(|row| {
            match self.rows.cells(row).find(|cell| !cell.1.is_finite()) {
                Some((column, value)) => Err(Error::NonFinite { row, column, value }),
                None => Ok(()),
            }
        })
    }

    fn dense(&self, rows: &[usize]) -> Array2<f64> {
        let mut table = Array2::zeros((rows.len(), self.rows.ncols()));
        for (at, &i) in rows.iter().enumerate() {
            self.rows.cells(i).for_each(|(j, value)| table[(at, j)] = value);
        }
        table
    }

    fn mean(&self, rows: &[usize], _: &Job) -> Result<(Vec<f64>, f64)> {
        // About one of the rows, a constant column keeps its exact value.
        let (p, share) = (self.rows.ncols(), 1.0 / rows.len() as f64);
        let mut first = Placement::none(p);
        let filled = self.rows.cells(rows[0]).filter(|&(j, _)| self.places[j].is_some());
        filled.for_each(|(j, value)| first.origin[j] = value);
        let (mut mean, mut reach, mut reader) = (vec![0.0; p], 0.0_f64, self.reader(&first));
        for &i in rows {
            reader.for_cells(i, |j, step| {
                (mean[j], reach) = (mean[j] + share * step, reach.max(step.abs()));
            });
        }
        add_scaled(&mut mean, 1.0, &first.origin);
        Ok((mean, 2.0 * reach))
    }

    fn scores(
        &self,
        (rows, placement): Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        let (common, width) = (self.common_row(placement), axes.ncols());
        let (of_common, common_square) = (combine_rows(axes, &common), dot(&common, &common));
        let by_column = Mat::from_fn(width, axes.nrows(), |a, j| axes[(j, a)]);
        let (mut scores, mut squares) = (Array2::zeros((rows.len(), width)), vec![0.0; rows.len()]);
        let parts = scores
            .axis_chunks_iter_mut(Axis(0), BLOCK)
            .zip(squares.chunks_mut(BLOCK))
            .zip(rows.chunks(BLOCK));
        job.fill(parts, |_, ((mut scores, squares), rows)| {
            let (mut sum, mut reader) = (vec![0.0; width], self.reader(placement));
            for ((mut out, square), &i) in scores.rows_mut().into_iter().zip(squares).zip(rows) {
                sum.copy_from_slice(&of_common);
                *square = common_square;
                vectorized!(reader.for_cells(
                    i,
                    #[inline(always)]
                    |j, value| {
                        *square += value * (value + 2.0 * common[j]);
                        sum.iter_mut()
                            .zip(by_column.col_as_slice(j))
                            .for_each(|(sum, a)| *sum += value * a);
                    }
                ));
                out.assign(&aview1(&sum));
            }
            Ok(())
        })?;
        Ok((scores, squares))
    }

    fn sums(
        &self,
        (rows, placement): Placed<'_>,
        weights: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let (p, width, common) = (self.rows.ncols(), weights.ncols(), self.common_row(placement));
        // The last column is the sum of the weights.
        let of_part = |part: Range<usize>| {
            let (mut sums, mut reader) = (Mat::<f64>::zeros(width, p + 1), self.reader(placement));
            for at in part {
                let row_weights = weights.row(at).to_vec();
                add_scaled(sums.col_as_slice_mut(p), 1.0, &row_weights);
                vectorized!(reader.for_cells(
                    rows[at],
                    #[inline(always)]
                    |j, value| {
                        sums.col_as_slice_mut(j)
                            .iter_mut()
                            .zip(&row_weights)
                            .for_each(|(sum, w)| *sum += value * w);
                    }
                ));
            }
            Ok(sums)
        };
        // A part must have several cells for each column, or adding it up would cost more than it saves.
        let parts = (self.stored() / (32 * p)).clamp(1, PARTS);
        let sums = job.reduce(0..rows.len(), rows.len().div_ceil(parts), &of_part, &added)?;
        Ok(Mat::from_fn(p, width, |j, a| sums[(a, j)] + common[j] * sums[(a, p)]))
    }

    fn gram(
        &self,
        (rows, placement): Placed<'_>,
        factors: Option<&[f64]>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let common = self.common_row(placement);
        gram_of::<f64>(
            (rows.len(), self.rows.ncols()),
            factors,
            |block, buffer| {
                let mut reader = self.reader(placement);
                for (at, &i) in rows[block].iter().enumerate() {
                    let out = buffer.col_as_slice_mut(at);
                    out.copy_from_slice(&common);
                    reader.for_cells(i, |j, value| out[j] += value);
                }
            },
            job,
        )
    }

    fn products(
        &self,
        (rows, placement): Placed<'_>,
        others: &[usize],
        job: &Job,
    ) -> Result<Array2<f64>> {
        let (common, mut reader) = (self.common_row(placement), self.reader(placement));
        let count: usize =
            others.iter().map(|&i| self.rows.cells(i).len() + self.filled.len()).sum();
        // With the others' cells by column, a row meets only those that it shares a column with.
        let (mut by_column, mut of_common) = (Vec::with_capacity(count), vec![0.0; others.len()]);
        for (at, &i) in others.iter().enumerate() {
            reader.for_cells(i, |j, value| {
                by_column.push((j, at, value));
                of_common[at] += value * common[j];
            });
        }
        by_column.sort_by_key(|cell| cell.0);
        let mut starts = vec![0; common.len() + 1];
        by_column.iter().for_each(|cell| starts[cell.0 + 1] += 1);
        (1..starts.len()).for_each(|j| starts[j] += starts[j - 1]);
        let (common_square, of_common) = (dot(&common, &common), aview1(&of_common));
        let mut products = Array2::zeros((rows.len(), others.len()));
        let parts = products.axis_chunks_iter_mut(Axis(0), 64).zip(rows.chunks(64));
        job.fill(parts, |_, (mut out, rows)| {
            let mut reader = self.reader(placement);
            for (mut out, &i) in out.rows_mut().into_iter().zip(rows) {
                let mut with_common = common_square;
                out.assign(&of_common);
                reader.for_cells(i, |j, value| {
                    with_common += value * common[j];
                    let shared = &by_column[starts[j]..starts[j + 1]];
                    shared.iter().for_each(|&(_, at, other)| out[at] += value * other);
                });
                out += with_common;
            }
            Ok(())
        })?;
        Ok(products)
    }

    fn powers(&self, (rows, placement): Placed<'_>, weights: &[f64], job: &Job) -> Result<Powers> {
        job.check()?;
        let (common, mut reader) = (self.common_row(placement), self.reader(placement));
        let powers_of = |value: f64| [value, value * value, value.powi(4)];
        let mut sums = [(); 3].map(|()| vec![0.0; common.len()]);
        let mut unstored = vec![weights.iter().sum::<f64>(); common.len()];
        for (&i, weight) in rows.iter().zip(weights) {
            reader.for_cells(i, |j, value| {
                let powers = powers_of(common[j] + value);
                sums.iter_mut().zip(powers).for_each(|(sum, power)| sum[j] += weight * power);
                unstored[j] -= weight;
            });
        }
        let of_zeros = |power: usize| {
            common
                .iter()
                .zip(&unstored)
                .map(|(&placed_zero, count)| count * powers_of(placed_zero)[power])
                .collect()
        };
        Ok(added_powers(sums, [0, 1, 2].map(of_zeros)))
    }

    /// A zero of a column that is not filled lies near its centre, and is never taken for the peak.
    fn peaks(&self, (rows, placement): Placed<'_>, job: &Job) -> Result<Vec<Peak>> {
        let (common, mut peaks) = (self.common_row(placement), vec![Peak::default(); rows.len()]);
        let common_square = dot(&common, &common);
        job.fill(peaks.chunks_mut(BLOCK).zip(rows.chunks(BLOCK)), |_, (peaks, rows)| {
            let mut reader = self.reader(placement);
            for (peak, &i) in peaks.iter_mut().zip(rows) {
                let mut of_zeros = common_square;
                reader.for_cells(i, |j, value| {
                    *peak = peak.with(j, common[j] + value);
                    of_zeros -= common[j] * common[j];
                });
                peak.rest += of_zeros.max(0.0);
            }
            Ok(())
        })?;
        Ok(peaks)
    }
}
