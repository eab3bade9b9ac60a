//! Some rows of a table, as a table of their own.

use faer::{Mat, MatRef};
use ndarray::{Array2, ArrayView2};

use super::products::{Peak, Placed, Powers, Table, check_by_lengths};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::pick;

pub(crate) struct Subset<'a> {
    whole: &'a dyn Table,
    /// The whole table with products in double precision, if it stands in for that.
    double: Option<Box<dyn Table + 'a>>,
    rows: &'a [usize],
}

impl<'a> Subset<'a> {
    pub fn new(whole: &'a dyn Table, rows: &'a [usize]) -> Self {
        Self { whole, double: None, rows }
    }

    fn table(&self) -> &dyn Table {
        self.double.as_deref().unwrap_or(self.whole)
    }

    fn of(&self, rows: &[usize]) -> Vec<usize> {
        pick(self.rows, rows)
    }
}

impl Table for Subset<'_> {
    fn dim(&self) -> (usize, usize) {
        (self.rows.len(), self.whole.dim().1)
    }

    fn precision(&self) -> f64 {
        self.table().precision()
    }

    fn resolution(&self) -> f64 {
        self.whole.resolution()
    }

    fn in_double(&self) -> Option<Box<dyn Table + '_>> {
        let double = Some(self.table().in_double()?);
        Some(Box::new(Subset { whole: self.whole, double, rows: self.rows }))
    }

    fn is_sparse(&self) -> bool {
        self.whole.is_sparse()
    }

    fn if_narrower(&self, least: usize, work: &mut dyn FnMut(&dyn Table, &[usize])) {
        let mut of_whole =
            |whole: &dyn Table, columns: &[usize]| work(&Subset::new(whole, self.rows), columns);
        self.whole.if_narrower(least, &mut of_whole);
    }

    fn full_width(&self) -> usize {
        self.whole.full_width()
    }

    fn stored(&self) -> usize {
        (self.whole.stored() as f64 * self.rows.len() as f64 / self.whole.dim().0 as f64) as usize
    }

    fn footprint(&self, directions: usize, others: usize) -> f64 {
        self.whole.footprint(directions, others) + self.rows.len() as f64
    }

    /// The error counts the rows of the whole table.
    fn check_finite(&self, job: &Job) -> Result<()> {
        check_by_lengths(self.whole, self.rows, job)
    }

    fn dense(&self, rows: &[usize]) -> Array2<f64> {
        self.whole.dense(&self.of(rows))
    }

    fn mean(&self, rows: &[usize], job: &Job) -> Result<(Vec<f64>, f64)> {
        self.table().mean(&self.of(rows), job)
    }

    fn scores(
        &self,
        (rows, placement): Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        self.table().scores((&self.of(rows), placement), axes, job)
    }

    fn projections(
        &self,
        (rows, placement): Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        self.table().projections((&self.of(rows), placement), axes, job)
    }

    fn sums(
        &self,
        (rows, placement): Placed<'_>,
        weights: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        self.table().sums((&self.of(rows), placement), weights, job)
    }

    fn gram(
        &self,
        (rows, placement): Placed<'_>,
        factors: Option<&[f64]>,
        job: &Job,
    ) -> Result<(Mat<f64>, Vec<f64>)> {
        self.table().gram((&self.of(rows), placement), factors, job)
    }

    fn row_gram(&self, (rows, placement): Placed<'_>, job: &Job) -> Result<Mat<f64>> {
        self.table().row_gram((&self.of(rows), placement), job)
    }

    fn lengths(&self, (rows, placement): Placed<'_>, job: &Job) -> Result<Vec<f64>> {
        self.table().lengths((&self.of(rows), placement), job)
    }

    fn products(
        &self,
        (rows, placement): Placed<'_>,
        others: &[usize],
        job: &Job,
    ) -> Result<Array2<f64>> {
        self.table().products((&self.of(rows), placement), &self.of(others), job)
    }

    fn powers(&self, (rows, placement): Placed<'_>, weights: &[f64], job: &Job) -> Result<Powers> {
        self.table().powers((&self.of(rows), placement), weights, job)
    }

    fn peaks(&self, (rows, placement): Placed<'_>, job: &Job) -> Result<Vec<Peak>> {
        self.table().peaks((&self.of(rows), placement), job)
    }
}
