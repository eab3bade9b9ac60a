//! Dense or sparse rows, for work that reads their cells as well as their products.

use ndarray::{Array2, ArrayView2};

use super::{Dense, Rows, Sparse, SparseRows, Table, with_view};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::memory::reserve;

/// Rows in any form: a view of `f64` or of `f32` converts to it, and so do [`SparseRows`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum AnyRows<'a> {
    /// With every cell stored.
    Dense(Rows<'a>),
    /// With zeros in the cells that are not stored.
    Sparse(SparseRows<'a>),
}

impl<'a> From<ArrayView2<'a, f64>> for AnyRows<'a> {
    fn from(view: ArrayView2<'a, f64>) -> Self {
        Self::Dense(view.into())
    }
}

impl<'a> From<ArrayView2<'a, f32>> for AnyRows<'a> {
    fn from(view: ArrayView2<'a, f32>) -> Self {
        Self::Dense(view.into())
    }
}

impl<'a> From<SparseRows<'a>> for AnyRows<'a> {
    fn from(rows: SparseRows<'a>) -> Self {
        Self::Sparse(rows)
    }
}

/// The columns that a thread takes at a time. They fill a cache line of each row.
const TILE: usize = 16;

impl<'a> AnyRows<'a> {
    pub(crate) fn dim(self) -> (usize, usize) {
        match self {
            Self::Dense(rows) => rows.dim(),
            Self::Sparse(rows) => (rows.nrows(), rows.ncols()),
        }
    }

    pub(crate) fn table(self) -> Box<dyn Table + 'a> {
        match self {
            Self::Dense(rows) => with_view!(rows, view => Box::new(Dense::new(view))),
            Self::Sparse(rows) => Box::new(Sparse::new(rows)),
        }
    }

    /// Visits the stored cells of row `i`.
    pub(crate) fn for_cells(self, i: usize, mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Dense(Rows::Double(view)) => {
                view.row(i).iter().enumerate().for_each(|(j, &value)| visit(j, value));
            }
            Self::Dense(Rows::Single(view)) => {
                view.row(i).iter().enumerate().for_each(|(j, &value)| visit(j, value.into()));
            }
            Self::Sparse(rows) => rows.cells(i).for_each(|(j, value)| visit(j, value)),
        }
    }

    /// A `summary` of each column in these `rows`. It gets the stored cells, and the count of the others.
    pub(crate) fn by_column<T: Clone + Default + Send>(
        self,
        rows: &[usize],
        job: &Job,
        summary: impl Fn(&mut Vec<f64>, usize) -> T + Sync,
    ) -> Result<Vec<T>> {
        let mut found = vec![T::default(); self.dim().1];
        match self {
            Self::Dense(data) => job.fill(found.chunks_mut(TILE), |tile, found| {
                let mut columns = vec![vec![0.0; rows.len()]; found.len()];
                with_view!(data, view => gather(view, (rows, tile * TILE), &mut columns));
                found
                    .iter_mut()
                    .zip(&mut columns)
                    .for_each(|(out, cells)| *out = summary(cells, 0));
                Ok(())
            })?,
            Self::Sparse(data) => {
                let (mut starts, all) =
                    (vec![0; found.len() + 2], || rows.iter().flat_map(|&i| data.cells(i)));
                all().for_each(|(j, _)| starts[j + 2] += 1);
                (2..starts.len()).for_each(|j| starts[j] += starts[j - 1]);
                let mut values = vec![0.0; starts[found.len() + 1]];
                for (j, value) in all() {
                    values[starts[j + 1]] = value;
                    starts[j + 1] += 1;
                }
                let size = TILE * (1 + found.len() / 1024);
                job.fill(found.chunks_mut(size), |part, found| {
                    let mut cells = Vec::new();
                    for (out, ends) in found.iter_mut().zip(starts[part * size..].windows(2)) {
                        values[ends[0]..ends[1]].clone_into(&mut cells);
                        *out = summary(&mut cells, rows.len() - (ends[1] - ends[0]));
                    }
                    Ok(())
                })?;
            }
        }
        Ok(found)
    }

    /// Runs `work` on these rows with their column's `filler` in the place of each NaN. Infinity gets that
    /// too, or else becomes the largest number if it `counts`.
    pub(crate) fn when_finite<T>(
        self,
        (fillers, counts): (&[f64], bool),
        job: &Job,
        work: impl FnOnce(AnyRows<'_>) -> Result<T>,
    ) -> Result<T> {
        let finite = |j: usize, value: f64| match value.is_nan() || value.is_infinite() && !counts {
            true => fillers[j],
            false => value.clamp(f64::MIN, f64::MAX),
        };
        match (self.table().check_finite(job), self) {
            (Err(Error::NonFinite { .. }), Self::Dense(rows)) => {
                reserve(rows.nrows() as f64 * fillers.len() as f64)?;
                let mut copy: Array2<f64> = rows.in_double().into_owned();
                for mut row in copy.rows_mut() {
                    row.iter_mut().enumerate().for_each(|(j, value)| *value = finite(j, *value));
                }
                work(copy.view().into())
            }
            (Err(Error::NonFinite { .. }), Self::Sparse(rows)) => {
                reserve(rows.values().len() as f64)?;
                work(rows.with_values(&rows.changed(finite)).into())
            }
            (checked, _) => checked.and_then(|()| work(self)),
        }
    }
}

/// Fills the `columns` from the `first` on with their cells in these `rows`.
fn gather<T: super::Value>(
    data: ArrayView2<'_, T>,
    (rows, first): (&[usize], usize),
    columns: &mut [Vec<f64>],
) {
    for (at, &i) in rows.iter().enumerate() {
        let row = data.row(i);
        columns.iter_mut().enumerate().for_each(|(j, cells)| cells[at] = row[first + j].into());
    }
}
