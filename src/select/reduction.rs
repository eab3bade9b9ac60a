//! A table in the coordinates that the search works in, and the way back from them.

use faer::{Mat, MatRef};
use ndarray::ArrayView2;

use super::majority::ReducedRows;
use crate::axes::{ITERATE_FROM, are_few};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::location::l1_median_of_rows;
use crate::math::linalg::{gather_columns, subtract_from_rows};
use crate::math::order::indices_where;
use crate::math::subset::padded;
use crate::math::vector::{add_scaled, column};
use crate::table::{Coordinates, Reach, Span, Value, coinciding};

pub struct Reduction {
    pub coordinates: Coordinates,
    /// Those of the data that vary.
    columns: Vec<usize>,
    /// For wide data: the space that the rows span, and a point in it.
    span: Option<(Span, Vec<f64>)>,
}

impl Reduction {
    /// Of all rows `data / scales`, for so many `axes` or all.
    pub fn new<T: Value>(
        data: ArrayView2<'_, T>,
        scales: &[f64],
        axes: Option<usize>,
        job: &Job,
    ) -> Result<(Self, ReducedRows)> {
        let coordinates = Coordinates::new(data, scales, Reach::Bulk, job)?;
        let rows = coordinates.load(data, job)?;
        Self::of_placed(coordinates, rows, data.nrows(), axes, job)
    }

    /// The same for placed `rows`, which are a `total` of rows or a sample of those.
    pub fn of_placed(
        coordinates: Coordinates,
        mut rows: Mat<f64>,
        total: usize,
        axes: Option<usize>,
        job: &Job,
    ) -> Result<(Self, ReducedRows)> {
        let mut span = None;
        // Constant columns have no say in which way the search goes. Other rows may vary in a sample's.
        let mut columns = indices_where(rows.ncols(), |j| {
            rows.nrows() < total || column(rows.as_ref(), j).iter().any(|&value| value != 0.0)
        });
        if columns.is_empty() {
            columns.extend(0..rows.ncols());
        }
        if columns.len() < rows.ncols() {
            rows = gather_columns(rows.as_ref(), &columns);
        }
        let (n, p) = rows.shape();
        // For a few axes of nearly square data, the reduction would cost more than it saves.
        let few = axes.is_some_and(|count| are_few(count, (n / 2, p)));
        if p >= total && !(few && n > ITERATE_FROM && 2 * p <= 3 * n) {
            // Unlike the column medians, the L1-median lies in the rows' affine span.
            let center = l1_median_of_rows(rows.as_ref(), job)?;
            subtract_from_rows(&mut rows, &center);
            let reduced = Span::reduce(rows, coordinates.noise, job)?;
            (span, rows) = (Some((reduced.0, center)), reduced.1);
            match (axes, rows.ncols()) {
                (_, 0) => return Err(coinciding()),
                (Some(requested), rank) if requested > rank => {
                    return Err(Error::TooManyComponents { requested, rank, what: "the data" });
                }
                _ => {}
            }
        }
        let noise = coordinates.noise;
        let rows = ReducedRows { values: rows, columns: columns.clone(), noise, hidden_step: 0.0 };
        Ok((Self { coordinates, columns, span }, rows))
    }

    /// How many columns of the data are not constant.
    pub fn varying_columns(&self) -> usize {
        self.columns.len()
    }

    /// Whether the data have constant columns besides.
    pub fn lacks_constants(&self) -> bool {
        self.columns.len() < self.coordinates.placement.origin.len()
    }

    /// Directions among the sample's columns, in those columns of the data that vary.
    pub fn unreduced(&self, directions: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        match &self.span {
            Some((span, _)) => span.expand(directions, job),
            None => Ok(directions.to_owned()),
        }
    }

    /// Directions among the sample's columns, in the data's.
    pub fn directions(&self, directions: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        Ok(self.with_constants(self.unreduced(directions, job)?))
    }

    /// The same for a point.
    pub fn point(&self, point: &[f64], job: &Job) -> Result<Vec<f64>> {
        let mut point = self.unreduced(faer::ColRef::from_slice(point).as_mat(), job)?;
        if let Some((_, center)) = &self.span {
            add_scaled(point.col_as_slice_mut(0), 1.0, center);
        }
        Ok(self.with_constants(point).col_as_slice(0).to_vec())
    }

    fn with_constants(&self, vectors: Mat<f64>) -> Mat<f64> {
        let p = self.coordinates.placement.origin.len();
        if self.lacks_constants() { padded(vectors.as_ref(), &self.columns, p) } else { vectors }
    }
}
