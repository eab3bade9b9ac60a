//! The rows that the search sees, prepared so that their order has no say in its result.

use faer::{Mat, MatRef};

use super::coarse;
use super::replicates::Replicates;
use crate::control::Job;
use crate::diagnostics::distances_from_axes;
use crate::error::Result;
use crate::location::{l1_median_of_rows, near_l1_median_of_rows};
use crate::math::leading::{ITERATE_FROM, Spread};
use crate::math::linalg::{eigen, large_gram, scale_rows, subtract_from_rows};
use crate::math::order::{argsort, evenly_spaced, median};
use crate::math::subset::{gather_rows, reorder_rows};
use crate::math::vector::{row_norms, vectorized};
use crate::parallel;

/// Half of these support all axes of up to 95 columns with 4 rows each.
/// Fewer would be faster for narrow tables, but miss more of the clusters that lie near.
const SKETCH_ROWS: usize = 768;
/// The search's 20 axes and a few that outliers may bring. With the distance from them they are as
/// many columns as the fast kernels take.
const SKETCH_AXES: usize = 23;
/// From this many columns the fewer repay the work of finding them.
const COMPRESS_FROM: usize = 33;

pub struct Sample {
    /// By increasing distance from their L1-median.
    pub rows: Mat<f64>,
    /// Where each row stood in the data.
    pub origins: Vec<usize>,
    center: Vec<f64>,
    /// The rows with coarse columns blurred, if there are any.
    pub smoothed: Option<Mat<f64>>,
    /// Whether many rows share a value in some column.
    pub tied: bool,
    pub replicates: Replicates,
    /// Whether the data had at least as many columns as rows, so that each distance averages many.
    pub wide: bool,
    /// The length below which a difference is round-off.
    pub noise: f64,
}

impl Sample {
    pub fn new(mut rows: Mat<f64>, wide: bool, noise: f64, job: &Job) -> Result<Self> {
        let tied = !wide && coarse::has_ties(rows.as_ref());
        let mut smoothed = tied.then(|| coarse::smoothed(rows.as_ref(), noise, job)).flatten();
        let searched = smoothed.as_ref().unwrap_or(&rows);
        // Its last digits make the order the same for rotated rows, which a blur has given up.
        let locate = if smoothed.is_some() { near_l1_median_of_rows } else { l1_median_of_rows };
        let center = locate(searched.as_ref(), job)?;
        let mut squares = vec![0.0; rows.nrows()];
        for (j, &middle) in center.iter().enumerate() {
            let values = searched.col_as_slice(j);
            vectorized!(for (square, value) in squares.iter_mut().zip(values) {
                *square += (value - middle) * (value - middle);
            });
        }
        let origins = argsort(&squares);
        parallel::join(
            || reorder_rows(&mut rows, &origins),
            || smoothed.iter_mut().for_each(|rows| reorder_rows(rows, &origins)),
        );
        let replicates = Replicates::find(smoothed.as_ref().unwrap_or(&rows).as_ref(), job)?;
        Ok(Self { rows, origins, center, smoothed, tied, replicates, wide, noise })
    }

    /// A smaller table with the same core, unless this one is small: evenly spaced rows, by their
    /// scores on the leading axes and their distance from those. Its origins are rows of this one.
    pub fn sketch(&self, job: &Job) -> Result<Option<Self>> {
        let (n, dimension) = self.rows.shape();
        let count = if self.replicates.is_empty() { n.min(SKETCH_ROWS) } else { n };
        if count == n && dimension < COMPRESS_FROM {
            return Ok(None);
        }
        let origins = evenly_spaced(n, count);
        let mut rows = gather_rows(self.searched(), &origins);
        subtract_from_rows(&mut rows, &self.center);
        if dimension >= COMPRESS_FROM {
            rows = self.compressed(rows, job)?;
        }
        let (center, replicates) = (vec![0.0; rows.ncols()], self.replicates.clone());
        Ok(Some(Self { rows, origins, center, smoothed: None, replicates, ..*self }))
    }

    /// For the axes, the outer half of the centred rows is drawn in to the median's length, so that
    /// no outlier has more say than a typical row.
    fn compressed(&self, rows: Mat<f64>, job: &Job) -> Result<Mat<f64>> {
        let lengths = row_norms(rows.as_ref());
        let typical = median(&lengths).max(self.noise).max(1e-100);
        let weights: Vec<f64> = lengths.iter().map(|length| 1.0 / length.max(typical)).collect();
        let mut capped = rows.clone();
        scale_rows(&mut capped, &weights);
        let axes = if rows.ncols() < ITERATE_FROM {
            eigen(large_gram(capped.as_ref(), job)?.as_ref())?.truncated(SKETCH_AXES)
        } else {
            let spread = Spread::Rows(capped.as_ref());
            spread.rough_axes(spread.start(0..rows.nrows(), SKETCH_AXES, job)?, 1, job)?
        };
        let found = distances_from_axes(rows, axes.directions.as_ref());
        let mut scores = found.scores;
        let (count, last) = scores.shape();
        scores.resize_with(count, last + 1, |i, _| found.squared_orthogonal[i].sqrt());
        Ok(scores)
    }

    /// The rows that shapes and limits are learnt from.
    pub fn searched(&self) -> MatRef<'_, f64> {
        self.smoothed.as_ref().unwrap_or(&self.rows).as_ref()
    }
}
