//! The rows that the search sees, prepared so that their order has no say in its result.

use faer::{Mat, MatRef, reborrow::ReborrowMut};

use super::coarse;
use super::replicates::Replicates;
use crate::control::Job;
use crate::diagnostics::distances_from_axes;
use crate::error::Result;
use crate::location::{l1_median_of_rows, near_l1_median_of_rows};
use crate::math::leading::{ITERATE_FROM, Iteration};
use crate::math::linalg::{block_rows, eigen, large_gram, row_blocks, subtract_from_rows, zeros};
use crate::math::order::{argsort, evenly_spaced, median};
use crate::math::spread::ScaledRows;
use crate::math::subset::{gather_rows, reorder_rows};
use crate::math::vector::squared_distances;
use crate::parallel;
use crate::pca::held_out;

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
    /// Whether the data have constant columns besides.
    pub lacks_constants: bool,
    /// The data's column of each of its own, unless it is wide.
    pub columns: Vec<usize>,
    /// The length below which a difference is round-off.
    pub noise: f64,
}

impl Sample {
    /// The `rows` come from these `columns` of a table of this `width`.
    pub fn new(
        mut rows: Mat<f64>,
        (columns, width): (Vec<usize>, usize),
        noise: f64,
        job: &Job,
    ) -> Result<Self> {
        let (wide, lacks_constants) = (columns.len() >= rows.nrows(), columns.len() < width);
        let tied = !wide && coarse::has_ties(rows.as_ref());
        let mut smoothed =
            tied.then(|| coarse::smoothed(rows.as_ref(), &columns, noise, job)).flatten();
        let searched = smoothed.as_ref().unwrap_or(&rows);
        // Its last digits make the order the same for rotated rows, which a blur has given up.
        let locate = if smoothed.is_some() { near_l1_median_of_rows } else { l1_median_of_rows };
        let center = locate(searched.as_ref(), job)?;
        let origins = argsort(&squared_distances(searched.as_ref(), &center));
        parallel::join(
            || reorder_rows(&mut rows, &origins),
            || smoothed.iter_mut().for_each(|rows| reorder_rows(rows, &origins)),
        );
        let replicates = Replicates::find(smoothed.as_ref().unwrap_or(&rows).as_ref(), job)?;
        Ok(Self {
            rows,
            origins,
            center,
            smoothed,
            tied,
            replicates,
            wide,
            lacks_constants,
            columns,
            noise,
        })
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
        let chosen = (count < n).then(|| gather_rows(self.searched(), &origins));
        let rows = match chosen {
            Some(mut rows) if dimension < COMPRESS_FROM => {
                subtract_from_rows(&mut rows, &self.center);
                rows
            }
            _ => self.compressed(chosen.as_ref().map_or(self.searched(), Mat::as_ref), job)?,
        };
        let (center, replicates) = (vec![0.0; rows.ncols()], self.replicates.clone());
        Ok(Some(Self {
            rows,
            origins,
            center,
            smoothed: None,
            replicates,
            columns: Vec::new(),
            ..*self
        }))
    }

    /// For the axes, the outer half of the centred rows is drawn in to the median's length, so that
    /// no outlier has more say than a typical row.
    fn compressed(&self, rows: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let squares = squared_distances(rows, &self.center);
        let lengths: Vec<f64> = squares.into_iter().map(f64::sqrt).collect();
        let typical = median(&lengths).max(self.noise).max(1e-100);
        let factors = lengths.iter().map(|length| 1.0 / length.max(typical)).collect();
        let capped = ScaledRows::new(rows, self.center.clone(), factors);
        let axes = if rows.ncols() < ITERATE_FROM {
            eigen(large_gram(capped.to_matrix().as_ref(), job)?.as_ref())?.truncated(SKETCH_AXES)
        } else {
            let search = Iteration(&capped);
            search.rough_axes(search.start(0..rows.nrows(), SKETCH_AXES, job)?, 1, job)?
        };
        let (last, size) = (axes.variances.len(), block_rows(rows.ncols() * SKETCH_AXES));
        let mut compressed = zeros(rows.nrows(), last + 1);
        job.fill(row_blocks(compressed.as_mut(), size), |index, mut out| {
            let mut block = rows.subrows(index * size, out.nrows()).to_owned();
            subtract_from_rows(&mut block, &self.center);
            let found = distances_from_axes(block, axes.directions.as_ref());
            out.rb_mut().subcols_mut(0, last).copy_from(found.scores);
            let distances = out.col_mut(last).iter_mut().zip(found.squared_orthogonal);
            distances.for_each(|(distance, square)| *distance = square.sqrt());
            Ok(())
        })?;
        Ok(compressed)
    }

    /// One of the `members` for each specimen. Among plenty of rows, repeats do no harm.
    pub fn without_repeats(&self, members: &[usize]) -> Vec<usize> {
        let (specimens, mut count) = (self.replicates.specimens(members), 0);
        let mut kept: Vec<usize> = Vec::new();
        for (&i, specimen) in members.iter().zip(specimens) {
            if specimen == count {
                kept.push(i);
                count += 1;
            }
        }
        if !held_out::are_plenty(kept.len(), self.rows.ncols()) {
            // Equal rows are at the same distance, and so next to each other.
            let row = |i: usize| self.rows.row(i);
            kept.dedup_by(|a, b| (row(*a) - row(*b)).norm_l2() <= 1e-9 * row(*a).norm_l2());
        }
        kept
    }

    /// The rows that shapes and limits are learnt from.
    pub fn searched(&self) -> MatRef<'_, f64> {
        self.smoothed.as_ref().unwrap_or(&self.rows).as_ref()
    }
}
