//! Rows that are read a block at a time, for work that needs their values and not their products.

use ndarray::{ArrayView2, CowArray, Ix2};

use super::cells::select_rows;
use super::products::Table;
use crate::control::Job;
use crate::error::Result;

pub(crate) type Block<'a> = CowArray<'a, f64, Ix2>;

pub(crate) trait Source {
    fn shape(&self) -> (usize, usize);

    /// These random `rows`, or about as many others that are as random.
    fn sample(&self, rows: &[usize], job: &Job) -> Result<Block<'_>>;

    /// How many blocks hold all rows, in their order.
    fn blocks(&self) -> usize;

    fn block(&self, index: usize, job: &Job) -> Result<Block<'_>>;
}

impl Source for ArrayView2<'_, f64> {
    fn shape(&self) -> (usize, usize) {
        self.dim()
    }

    fn sample(&self, rows: &[usize], _: &Job) -> Result<Block<'_>> {
        Ok(if rows.len() < self.nrows() {
            select_rows(*self, rows).into()
        } else {
            self.view().into()
        })
    }

    fn blocks(&self) -> usize {
        1
    }

    fn block(&self, _: usize, _: &Job) -> Result<Block<'_>> {
        Ok(self.view().into())
    }
}

/// The rows of a table that are made dense at a time.
const DENSE_ROWS: usize = 8192;

impl Source for &dyn Table {
    fn shape(&self) -> (usize, usize) {
        self.dim()
    }

    fn sample(&self, rows: &[usize], _: &Job) -> Result<Block<'_>> {
        Ok(self.dense(rows).into())
    }

    fn blocks(&self) -> usize {
        self.dim().0.div_ceil(DENSE_ROWS)
    }

    fn block(&self, index: usize, _: &Job) -> Result<Block<'_>> {
        let rows = index * DENSE_ROWS..self.dim().0.min((index + 1) * DENSE_ROWS);
        Ok(self.dense(&Vec::from_iter(rows)).into())
    }
}
