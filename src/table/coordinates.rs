//! Working coordinates in which the bulk of the data is near zero and of size one.
//!
//! This is what makes fits equivariant in floating point, and deaf to sentinels such as -1.7e308.

use std::ops::Range;

use faer::{Mat, MatMut, reborrow::*};
use ndarray::{ArrayView1, ArrayView2, Axis, s};

use super::Value;
use crate::control::Job;
use crate::error::{Error, Result, WarningKind};
use crate::math::linalg::{column_mut, row_blocks, zeros};
use crate::math::order::{indices_where, median_in_place, pick, to_deviations};
use crate::math::vector::{largest_magnitude, normalize, squared_row_norms, vectorized};
use crate::memory::threads;
use crate::message::{Part, message};

/// Rows further out than this are pulled in along their ray. No robust fit can tell the
/// difference, and fourth powers stay finite.
const LONGEST_ROW: f64 = (1u128 << 100) as f64;

/// Beside a cell of this size, an ordinary one still has seven digits.
const DISTANT: f64 = (1u64 << 30) as f64;

#[derive(Clone, Copy, Default)]
pub(crate) struct ColumnSummary {
    median: f64,
    median_deviation: f64,
    /// The median deviation, or under heavy ties the median of the nonzero ones.
    pub typical: f64,
    largest: f64,
    /// Whether at least a tenth of the values differ from the median.
    varies_often: bool,
}

impl ColumnSummary {
    /// Columns are read several at a time, as row-major data keep them in one cache line.
    pub fn of_all<T: Value>(data: ArrayView2<'_, T>, job: &Job) -> Result<Vec<Self>> {
        // Long columns go singly, to bound the memory.
        let widest = ((1 << 17) / data.nrows().max(1)).clamp(1, 8);
        // Few columns are shared out evenly.
        let width = data.ncols().div_ceil(threads()).clamp(1, widest);
        // A thread without a heap of its own would take a page for each tile's result.
        let mut summaries = vec![Self::default(); data.ncols()];
        job.fill(summaries.chunks_mut(width), |tile, summaries| {
            let tile = data.slice(s![.., tile * width..tile * width + summaries.len()]);
            let mut columns = (0..tile.ncols())
                .map(|_| Vec::with_capacity(data.nrows()))
                .collect::<Vec<Vec<f64>>>();
            for block in tile.axis_chunks_iter(Axis(0), 128) {
                for (values, source) in columns.iter_mut().zip(block.columns()) {
                    values.extend((0..source.len()).map(|i| source[i].into()));
                }
            }
            summaries.iter_mut().zip(columns).for_each(|(out, values)| *out = Self::of(values));
            Ok(())
        })?;
        Ok(summaries)
    }

    pub fn of(mut values: Vec<f64>) -> Self {
        let median = to_deviations(&mut values);
        let median_deviation = median_in_place(&mut values);
        let largest = largest_magnitude(&values);
        let (mut typical, mut varies_often) = (median_deviation, median_deviation > 0.0);
        if typical == 0.0 && largest > 0.0 {
            let nonzero = indices_where(values.len(), |i| values[i] > 0.0);
            typical = median_in_place(&mut pick(&values, &nonzero));
            varies_often = 10 * nonzero.len() >= values.len();
        }
        Self { median, median_deviation, typical, largest, varies_often }
    }

    /// The typical deviation, or zero if few rows have any.
    pub fn usual_deviation(&self) -> f64 {
        if self.varies_often { self.typical } else { 0.0 }
    }
}

/// The map `(x - origin) * multipliers`.
#[derive(Clone, Debug)]
pub(crate) struct Placement {
    pub origin: Vec<f64>,
    pub multipliers: Vec<f64>,
}

impl Placement {
    /// Leaves so many columns as they are.
    pub fn none(p: usize) -> Self {
        Self { origin: vec![0.0; p], multipliers: vec![1.0; p] }
    }

    /// Places a block of rows. Returns the rows that were pulled in, each with the factor by
    /// which it shrank; the factor may be infinite.
    pub fn place<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        rows: Range<usize>,
        mut out: MatMut<'_, f64>,
    ) -> Result<Vec<(usize, f64)>> {
        let block = data.slice(s![rows.clone(), ..]);
        let done = block.as_slice().map_or(0, |cells| self.place_row_major(cells, out.rb_mut()));
        let rest = block.slice(s![done.., ..]);
        for (j, (&origin, &multiplier)) in self.origin.iter().zip(&self.multipliers).enumerate() {
            let target = ndarray::aview_mut1(&mut column_mut(out.rb_mut(), j)[done..]);
            ndarray::Zip::from(target)
                .and(rest.column(j))
                .for_each(|target, &value| *target = (value.into() - origin) * multiplier);
        }
        let mut pulled = Vec::new();
        for (i, square) in squared_row_norms(out.rb()).into_iter().enumerate() {
            if !Self::is_near(square) {
                let (row, factor) = self.pull_in(block.row(i), rows.start + i)?;
                out.rb_mut().row_mut(i).iter_mut().zip(row).for_each(|(out, value)| *out = value);
                pulled.push((i, factor));
            }
        }
        Ok(pulled)
    }

    /// Places whole tiles of rows, and counts those rows. Read a column at a time, they would not
    /// be fetched ahead.
    fn place_row_major<T: Value>(&self, cells: &[T], mut out: MatMut<'_, f64>) -> usize {
        /// They fill a cache line of each column.
        const TILE: usize = 8;
        let p = self.origin.len();
        let mut columns: Vec<&mut [[f64; TILE]]> = (out.rb_mut().col_iter_mut())
            .map(|column| column_mut(column.as_mat_mut(), 0).as_chunks_mut().0)
            .collect();
        let (columns, multipliers) = (&mut columns[..p], &self.multipliers[..p]);
        vectorized!(for (index, tile) in cells.chunks_exact(TILE * p).enumerate() {
            let rows: [&[T]; TILE] = std::array::from_fn(|i| &tile[i * p..][..p]);
            for j in 0..p {
                let mut placed = [0.0; TILE];
                for i in 0..TILE {
                    placed[i] = (rows[i][j].into() - self.origin[j]) * multipliers[j];
                }
                columns[j][index] = placed;
            }
        });
        out.nrows() - out.nrows() % TILE
    }

    /// False for a squared length that is too large, and for NaN.
    #[inline(always)]
    pub fn is_near(square: f64) -> bool {
        square <= LONGEST_ROW * LONGEST_ROW
    }

    /// A far row at the largest allowed length, and the factor by which it shrank.
    pub fn pull_in<T: Value>(
        &self,
        row: ArrayView1<'_, T>,
        index: usize,
    ) -> Result<(Vec<f64>, f64)> {
        let steepest = largest_magnitude(&self.multipliers);
        let mut placed = Vec::with_capacity(row.len());
        for (column, &value) in row.iter().enumerate() {
            let value: f64 = value.into();
            if !value.is_finite() {
                return Err(Error::NonFinite { row: index, column, value });
            }
            let half = value / 2.0 - self.origin[column] / 2.0;
            placed.push(half * (self.multipliers[column] / steepest));
        }
        let largest = largest_magnitude(&placed);
        placed.iter_mut().for_each(|value| *value /= largest);
        let length = normalize(&mut placed);
        placed.iter_mut().for_each(|value| *value *= LONGEST_ROW);
        Ok((placed, largest / LONGEST_ROW * steepest * (2.0 * length)))
    }

    /// Places all rows.
    pub fn load<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<Mat<f64>> {
        // Each long row lies on a page of its own, and few pages are quick to reach at a time.
        let block = if data.ncols() < 256 { 256 } else { 48 };
        let mut rows = zeros(data.nrows(), data.ncols());
        job.fill(row_blocks(rows.as_mut(), block), |index, out| {
            self.place(data, index * block..index * block + out.nrows(), out).map(drop)
        })?;
        Ok(rows)
    }

    /// A point back in the data's units.
    pub fn restore(&self, point: &[f64]) -> Vec<f64> {
        (0..point.len()).map(|j| self.origin[j] + point[j] / self.multipliers[j]).collect()
    }
}

/// Which rows set the unit of the [`Coordinates`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// The bulk, with one unit for all columns: for orthogonally equivariant fits.
    Bulk,
    /// The bulk, with a unit for each column: for affine equivariant fits.
    BulkByColumn,
    /// All rows, so that none is pulled in: for fits that are not robust.
    All,
}

/// A [`Placement`] about the column medians.
#[derive(Clone, Debug)]
pub(crate) struct Coordinates {
    pub placement: Placement,
    /// The power of two by which the (standardised) data were divided.
    pub unit: f64,
    /// How much of a placed row is the round-off of storing it so far from zero.
    pub noise: f64,
}

/// Dividing by this is exact.
pub(crate) fn power_of_two(size: f64) -> f64 {
    if size > 0.0 { 2f64.powi(size.log2().clamp(-1000.0, 1000.0) as i32) } else { 1.0 }
}

impl Coordinates {
    /// Those of finite `data` whose columns are to be divided by `feature_scales`.
    pub fn new<T: Value>(
        data: ArrayView2<'_, T>,
        feature_scales: &[f64],
        reach: Reach,
        job: &Job,
    ) -> Result<Self> {
        Ok(Self::of_columns(&ColumnSummary::of_all(data, job)?, feature_scales, reach))
    }

    pub fn of_columns(columns: &[ColumnSummary], feature_scales: &[f64], reach: Reach) -> Self {
        let sizes = |size: fn(&ColumnSummary) -> f64| {
            let sizes = columns.iter().zip(feature_scales).map(move |(c, scale)| size(c) / scale);
            sizes.filter(|&size| size > 0.0)
        };
        let size = match reach {
            Reach::All => sizes(|column| column.largest).reduce(f64::max),
            // In a tied column the nonzero deviations may all be sentinels.
            Reach::Bulk => sizes(|column| column.median_deviation)
                .reduce(f64::max)
                .or_else(|| sizes(|column| column.typical).reduce(f64::min)),
            Reach::BulkByColumn => None,
        };
        let unit = power_of_two(size.unwrap_or(1.0));
        let multiplier = |(column, scale): (&ColumnSummary, &f64)| match reach {
            Reach::BulkByColumn => 1.0 / power_of_two(column.typical),
            _ => 1.0 / unit / scale,
        };
        let multipliers: Vec<f64> = columns.iter().zip(feature_scales).map(multiplier).collect();
        let noise = columns.iter().zip(&multipliers).map(|(column, multiplier)| {
            // The cap keeps a huge constant or exactly stored column from drowning the others.
            let error = (f64::EPSILON * column.median.abs()).min(1e-5 * column.median_deviation);
            (error * multiplier).powi(2)
        });
        let noise = 2.0 * noise.sum::<f64>().sqrt();
        let origin = columns.iter().map(|column| column.median).collect();
        Self { placement: Placement { origin, multipliers }, unit, noise }
    }

    /// One system for each group of rows: its own origin, and the unit and noise of the widest.
    pub fn for_groups(
        groups: &[ndarray::Array2<f64>],
        reach: Reach,
        job: &Job,
    ) -> Result<Vec<Self>> {
        let of_group = |rows: &ndarray::Array2<f64>| {
            Self::new(rows.view(), &vec![1.0; rows.ncols()], reach, job)
        };
        let mut systems = groups.iter().map(of_group).collect::<Result<Vec<_>>>()?;
        let varies =
            |rows: &ndarray::Array2<f64>| rows.rows().into_iter().any(|row| row != rows.row(0));
        let units = systems
            .iter()
            .zip(groups)
            .filter(|(_, rows)| varies(rows))
            .map(|(coordinates, _)| coordinates.unit);
        let unit = units.reduce(f64::max).unwrap_or(1.0);
        let noise = systems
            .iter()
            .map(|coordinates| coordinates.noise * (coordinates.unit / unit))
            .fold(0.0, f64::max);
        for coordinates in &mut systems {
            coordinates.placement.multipliers.fill(1.0 / unit);
            (coordinates.unit, coordinates.noise) = (unit, noise);
        }
        Ok(systems)
    }

    /// Places all rows for a fit that projects them.
    ///
    /// Beside 1e30 the other cells of a row would round away, and such rows would all tie. So the
    /// huge cells of a row shrink together to just beyond [`DISTANT`], and the others stay.
    pub fn load<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<Mat<f64>> {
        let Placement { origin, multipliers } = &self.placement;
        let mut rows = self.placement.load(data, job)?;
        let squares = squared_row_norms(rows.as_ref());
        for i in indices_where(squares.len(), |i| squares[i] > DISTANT * DISTANT) {
            let length = squares[i].sqrt();
            // Rows at different distances stay apart.
            let shrink = DISTANT * (1.0 + (length / DISTANT).log2() / 64.0) / length;
            for (j, &value) in data.row(i).iter().enumerate() {
                let cell = (value.into() - origin[j]) * multipliers[j];
                rows[(i, j)] =
                    if cell.abs() < DISTANT / 1024.0 { cell } else { rows[(i, j)] * shrink };
            }
        }
        Ok(rows)
    }

    /// Warns if one of the placed `variances` comes from cells that [`Self::load`] has shrunk, or
    /// nearly so.
    pub fn warn_if_distant(mut variances: impl Iterator<Item = f64>, job: &Job) {
        if variances.any(|variance| variance > (DISTANT / 1024.0).powi(2)) {
            let message = "some of the rows that the fit used hold cells over a million times the \
                           columns' typical spread, such as codes for a failed reading. They \
                           make up the first components, whose variances mean nothing; replace \
                           such cells by NaN. ";
            job.warn(WarningKind::Range, message![message, Part::IncompleteFits, " takes NaN"]);
        }
    }

    /// A variance back in the (standardised) data's units.
    pub fn restore_variance(&self, variance: f64) -> Result<f64> {
        check_variance(variance, variance * self.unit * self.unit)
    }
}

/// Refuses a variance that overflowed or underflowed on its way back from working coordinates.
pub(crate) fn check_variance(placed: f64, restored: f64) -> Result<f64> {
    if placed == 0.0 || restored.is_normal() {
        return Ok(restored);
    }
    Err(Error::Limit(
        "a variance of these data lies outside the range of float64; rescale the data".to_owned(),
    ))
}
