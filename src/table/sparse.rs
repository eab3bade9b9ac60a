//! A sparse table, which is centred only within its products.

use std::ops::Range;

use faer::{Mat, MatRef};
use ndarray::{Array2, ArrayView2, Axis, aview1};

use super::Placement;
use super::gram::{Side, gram_of};
use super::products::{PARTS, Peak, Placed, Powers, Table, added_powers};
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
const BLOCK: usize = 256;

pub(crate) struct Sparse<'a> {
    rows: SparseRows<'a>,
    /// The columns that about half of the rows or more have stored. Only these can lie far from zero
    /// beside their spread, so they are centred cell by cell, which keeps their digits.
    filled: Vec<usize>,
    /// Each column's place among those.
    places: Vec<Option<u32>>,
    full_width: usize,
}

/// Reads each placed row as what it adds to a row that all have in common.
struct Reader<'a> {
    table: &'a Sparse<'a>,
    placement: &'a Placement,
    filled: Vec<f64>,
    /// The latest row, if the table has filled columns.
    cells: (Vec<usize>, Vec<f64>),
}

/// Products are taken for so many directions at a time, which stay in the registers.
const LANES: usize = 8;
type Lanes = [f64; LANES];

/// The `cells` of a matrix of this `shape`, row after row, each filled up to whole [`Lanes`].
fn in_lanes((rows, width): (usize, usize), cells: impl Fn(usize, usize) -> f64) -> Vec<Lanes> {
    let lanes = |i: usize, first: usize| {
        std::array::from_fn(|a| if first + a < width { cells(i, first + a) } else { 0.0 })
    };
    (0..rows).flat_map(|i| (0..width).step_by(LANES).map(move |first| lanes(i, first))).collect()
}

#[inline(always)]
fn add_times(sums: &mut Lanes, factor: f64, lanes: &Lanes) {
    (0..LANES).for_each(|a| sums[a] += factor * lanes[a]);
}

impl Reader<'_> {
    /// The columns and the values of [`Self::for_cells`], before their multipliers.
    #[inline(always)]
    fn row(&mut self, i: usize) -> (&[usize], &[f64]) {
        let Sparse { rows, filled, places, .. } = self.table;
        let stored = rows.starts[i]..rows.starts[i + 1];
        let (columns, values) = (&rows.columns[stored.clone()], &rows.values[stored]);
        if filled.is_empty() {
            return (columns, values);
        }
        // The filled columns come first, and a stored cell overwrites the zero that stands there.
        let (out_columns, out_values) = &mut self.cells;
        out_columns.clone_from(filled);
        out_columns.resize(filled.len() + columns.len(), 0);
        out_values.clear();
        out_values.resize(out_columns.len(), 0.0);
        let mut count = filled.len();
        for (&j, &value) in columns.iter().zip(values) {
            let at = places[j].map_or(count, |place| place as usize);
            (out_columns[at], out_values[at]) = (j, value);
            count += usize::from(at == count);
        }
        filled
            .iter()
            .zip(&mut *out_values)
            .for_each(|(&j, value)| *value -= self.placement.origin[j]);
        (&out_columns[..count], &out_values[..count])
    }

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
        Self { rows, filled, places, full_width: p }
    }

    fn reader<'b>(&'b self, placement: &'b Placement) -> Reader<'b> {
        Reader {
            table: self,
            placement,
            filled: vec![0.0; self.filled.len()],
            cells: Default::default(),
        }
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

    fn is_sparse(&self) -> bool {
        true
    }

    fn if_narrower(&self, least: usize, work: &mut dyn FnMut(&dyn Table, &[usize])) {
        let mut places = vec![0; self.rows.width];
        // Beyond the rows' ends, the lists may hold anything.
        let stored = self.rows.starts[0]..self.rows.starts[self.rows.nrows()];
        self.rows.columns[stored].iter().for_each(|&j| places[j] = 1);
        let occupied = indices_where(places.len(), |j| places[j] > 0);
        if occupied.len() > least && 2 * occupied.len() <= places.len() {
            occupied.iter().enumerate().for_each(|(place, &j)| places[j] = place);
            let renumbered = |&j: &usize| places.get(j).copied().unwrap_or_default();
            let columns = &Vec::from_iter(self.rows.columns.iter().map(renumbered));
            drop(places);
            let narrow = Sparse::new(SparseRows { width: occupied.len(), columns, ..self.rows });
            work(&Sparse { full_width: self.full_width, ..narrow }, &occupied);
        }
    }

    fn full_width(&self) -> usize {
        self.full_width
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
        let common = self.common_row(placement);
        let mut squares = vec![dot(&common, &common); rows.len()];
        job.fill(squares.chunks_mut(BLOCK).zip(rows.chunks(BLOCK)), |_, (squares, rows)| {
            let mut reader = self.reader(placement);
            for (square, &i) in squares.iter_mut().zip(rows) {
                reader.for_cells(i, |j, value| *square += value * (value + 2.0 * common[j]));
            }
            Ok(())
        })?;
        Ok((self.projections((rows, placement), axes, job)?, squares))
    }

    fn projections(
        &self,
        (rows, placement): Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let (width, parts) = (axes.ncols(), axes.ncols().div_ceil(LANES));
        let mut scores = Array2::zeros((rows.len(), width));
        if width == 0 {
            return Ok(scores);
        }
        let of_common = combine_rows(axes, &self.common_row(placement));
        let by_column = in_lanes(axes.shape(), |j, a| placement.multipliers[j] * axes[(j, a)]);
        let blocks = scores.axis_chunks_iter_mut(Axis(0), BLOCK).zip(rows.chunks(BLOCK));
        job.fill(blocks, |_, (mut scores, rows)| {
            let (mut reader, outs) =
                (self.reader(placement), scores.as_slice_mut().expect("a standard layout"));
            vectorized!(for (out, &i) in outs.chunks_exact_mut(width).zip(rows) {
                let (columns, values) = reader.row(i);
                out.copy_from_slice(&of_common);
                for (part, out) in out.chunks_mut(LANES).enumerate() {
                    let mut sums = [0.0; LANES];
                    for (&j, &value) in columns.iter().zip(values) {
                        add_times(&mut sums, value, &by_column[j * parts + part]);
                    }
                    out.iter_mut()
                        .zip(std::hint::black_box(sums))
                        .for_each(|(out, sum)| *out += sum);
                }
            });
            Ok(())
        })?;
        Ok(scores)
    }

    fn sums(
        &self,
        (rows, placement): Placed<'_>,
        weights: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let (p, width, parts) =
            (self.rows.ncols(), weights.ncols(), weights.ncols().div_ceil(LANES));
        let of_rows = |some: Range<usize>| {
            let (mut sums, mut reader) = (vec![[0.0; LANES]; p * parts], self.reader(placement));
            let by_row = in_lanes((some.len(), width), |at, a| weights[(some.start + at, a)]);
            vectorized!(for (&i, of_row) in rows[some].iter().zip(by_row.chunks(parts.max(1))) {
                let (columns, values) = reader.row(i);
                for (part, &lanes) in of_row.iter().enumerate() {
                    for (&j, &value) in columns.iter().zip(values) {
                        add_times(&mut sums[j * parts + part], value, &lanes);
                    }
                }
            });
            Ok(sums)
        };
        let merged = |mut sums: Vec<Lanes>, more: Vec<Lanes>| {
            add_scaled(sums.as_flattened_mut(), 1.0, more.as_flattened());
            sums
        };
        // A part must have several cells for each column, or adding it up would cost more than it saves.
        let count = (self.stored() / (16 * p)).clamp(1, PARTS);
        let size = rows.len().div_ceil(1 << count.ilog2()).max(1);
        let sums = job.reduce(0..rows.len(), size, &of_rows, &merged)?;
        let (sums, totals, common) =
            (sums.as_flattened(), weights.sum_axis(Axis(0)), self.common_row(placement));
        let of_column = |j: usize, a: usize| placement.multipliers[j] * sums[j * parts * LANES + a];
        Ok(Mat::from_fn(p, width, |j, a| of_column(j, a) + common[j] * totals[a]))
    }

    fn gram(
        &self,
        (rows, placement): Placed<'_>,
        factors: Option<&[f64]>,
        job: &Job,
    ) -> Result<(Mat<f64>, Vec<f64>)> {
        let common = self.common_row(placement);
        let load = |block: Range<usize>, buffer: &mut Mat<f64>| {
            let mut reader = self.reader(placement);
            for (at, place) in block.enumerate() {
                let (out, factor) =
                    (buffer.col_as_slice_mut(at), factors.map_or(1.0, |all| all[place]));
                out.iter_mut().zip(&common).for_each(|(out, value)| *out = factor * value);
                reader.for_cells(rows[place], |j, value| out[j] += factor * value);
            }
        };
        gram_of(Side::Columns { rows: rows.len(), columns: self.rows.ncols() }, load, job)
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
