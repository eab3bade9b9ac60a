//! A table in the coordinates that the search works in, and the way back from them.

use faer::{Mat, MatRef};
use ndarray::ArrayView2;

use crate::axes::{ITERATE_FROM, are_few};
use crate::control::Job;
use crate::error::Result;
use crate::fit::Components;
use crate::location::l1_median_of_rows;
use crate::math::linalg::{gather_columns, subtract_from_rows};
use crate::math::order::indices_where;
use crate::math::subset::padded;
use crate::math::vector::{add_scaled, column};
use crate::model::ScaledFit;
use crate::select::majority::Rows;
use crate::table::{Coordinates, Reach, Span, Value};

pub struct Reduction {
    pub coordinates: Coordinates,
    /// Those of the data that vary.
    columns: Vec<usize>,
    /// For wide data: the space that the rows span, and a point in it.
    span: Option<(Span, Vec<f64>)>,
}

impl Reduction {
    pub fn new<T: Value>(
        data: ArrayView2<'_, T>,
        scales: &[f64],
        components: Components,
        job: &Job,
    ) -> Result<(Self, Rows)> {
        let coordinates = Coordinates::new(data, scales, Reach::Bulk, job)?;
        let (mut rows, mut span) = (coordinates.load(data, job)?, None);
        // Constant columns have no say in which way the search goes.
        let mut columns = indices_where(rows.ncols(), |j| {
            column(rows.as_ref(), j).iter().any(|&value| value != 0.0)
        });
        if columns.is_empty() {
            columns.extend(0..rows.ncols());
        }
        if columns.len() < rows.ncols() {
            rows = gather_columns(rows.as_ref(), &columns);
        }
        let (n, p) = rows.shape();
        // For a few axes of nearly square data, the reduction would cost more than it saves.
        let few = matches!(components, Components::Count(k) if are_few(k, (n / 2, p)));
        if p >= n && !(few && n > ITERATE_FROM && 2 * p <= 3 * n) {
            // Unlike the column medians, the L1-median lies in the rows' affine span.
            let center = l1_median_of_rows(rows.as_ref(), job)?;
            subtract_from_rows(&mut rows, &center);
            let reduced = Span::reduce(rows, coordinates.noise, job)?;
            (span, rows) = (Some((reduced.0, center)), reduced.1);
            components.at_most(rows.ncols(), "the data")?;
        }
        let rows = Rows { values: rows, columns: columns.clone(), noise: coordinates.noise };
        Ok((Self { coordinates, columns, span }, rows))
    }

    /// [`Self::new`] for a sample of many rows. It keeps every column, as other rows may vary in it.
    pub fn of_sample<T: Value>(
        sample: ArrayView2<'_, T>,
        scales: &[f64],
        job: &Job,
    ) -> Result<(Self, Rows)> {
        let coordinates = Coordinates::new(sample, scales, Reach::Bulk, job)?;
        let (values, columns) = (coordinates.load(sample, job)?, Vec::from_iter(0..sample.ncols()));
        let rows = Rows { values, columns: columns.clone(), noise: coordinates.noise };
        Ok((Self { coordinates, columns, span: None }, rows))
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

    /// A fit to the sample, in the data's columns.
    pub(in crate::fit) fn expand(&self, mut fit: ScaledFit, job: &Job) -> Result<ScaledFit> {
        fit.axes.directions = self.directions(fit.axes.directions.as_ref(), job)?;
        Ok(ScaledFit { center: self.point(&fit.center, job)?, ..fit })
    }
}
