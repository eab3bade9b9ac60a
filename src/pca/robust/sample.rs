//! The rows that the search sees, prepared so that their order has no say in its result.

use faer::{Mat, MatRef};

use super::coarse;
use super::replicates::Replicates;
use crate::control::Job;
use crate::error::Result;
use crate::location::l1_median_of_rows;
use crate::math::linalg::{gather_rows, subtract_from_rows};
use crate::math::order::argsort;
use crate::math::vector::squared_row_norms;

pub struct Sample {
    /// By increasing distance from their L1-median.
    pub rows: Mat<f64>,
    /// Where each row stood in the data.
    pub origins: Vec<usize>,
    /// The rows with coarse columns blurred, if there are any.
    pub smoothed: Option<Mat<f64>>,
    /// Whether many rows share a value in some column.
    pub tied: bool,
    pub replicates: Replicates,
    /// Whether the data had at least as many columns as rows, and were reduced to their span.
    pub wide: bool,
    /// The length below which a difference is round-off.
    pub noise: f64,
}

impl Sample {
    pub fn new(rows: Mat<f64>, wide: bool, noise: f64, job: &Job) -> Result<Self> {
        let tied = !wide && coarse::has_ties(rows.as_ref());
        let smoothed = tied.then(|| coarse::smoothed(rows.as_ref(), job)).flatten();
        let origins = {
            let mut centered = smoothed.as_ref().unwrap_or(&rows).clone();
            let center = l1_median_of_rows(centered.as_ref(), job)?;
            subtract_from_rows(&mut centered, &center);
            argsort(&squared_row_norms(centered.as_ref()))
        };
        let sorted = |rows: Mat<f64>| gather_rows(rows.as_ref(), &origins);
        let (rows, smoothed) = (sorted(rows), smoothed.map(sorted));
        let replicates = Replicates::find(smoothed.as_ref().unwrap_or(&rows).as_ref(), job)?;
        Ok(Self { rows, origins, smoothed, tied, replicates, wide, noise })
    }

    /// The rows that shapes and limits are learnt from.
    pub fn searched(&self) -> MatRef<'_, f64> {
        self.smoothed.as_ref().unwrap_or(&self.rows).as_ref()
    }
}
