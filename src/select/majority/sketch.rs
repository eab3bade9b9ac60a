//! Step 2: a smaller table with the same core, as the search for that takes dozens of steps.

use faer::{Mat, MatRef, reborrow::ReborrowMut};

use super::plan::Plan;
use super::sample::Sample;
use crate::axes::{Iteration, distances_from_axes};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{block_rows, centered, row_blocks, zeros};
use crate::math::order::{evenly_spaced, median, pick};
use crate::math::spread::ScaledRows;
use crate::math::subset::gather_rows;

/// Evenly spaced rows of the `sample`, in few columns; `None` if that is small already.
/// Replicates are never parted, so a sample that has any keeps all its rows.
pub fn of(sample: &Sample, job: &Job) -> Result<Option<Sample>> {
    let n = sample.rows.nrows();
    let count = if sample.replicates.is_empty() { n.min(Plan::SKETCH_ROWS) } else { n };
    let origins = evenly_spaced(n, count);
    let chosen = (count < n).then(|| gather_rows(sample.searched(), &origins));
    let distances = pick(&sample.distances, &origins);
    let rows = match chosen {
        _ if sample.plan.compresses => compressed(
            chosen.as_ref().map_or(sample.searched(), Mat::as_ref),
            &distances,
            sample,
            job,
        )?,
        Some(rows) => rows,
        None => return Ok(None),
    };
    let (center, columns, replicates) = (Vec::new(), Vec::new(), sample.replicates.clone());
    let mut sketch =
        Sample { rows, origins, distances, center, jittered: None, replicates, columns, ..*sample };
    sketch.plan = Plan { least: sketch.majority(), has_many_columns: false, ..sample.plan };
    Ok(Some(sketch))
}

/// The `rows`' scores on the leading axes, and their distance from those as a last column.
///
/// For the axes, the outer half of the centred rows is drawn in to the median's length, so that
/// no outlier has more say than a typical row.
fn compressed(
    rows: MatRef<'_, f64>,
    lengths: &[f64],
    sample: &Sample,
    job: &Job,
) -> Result<Mat<f64>> {
    let typical = median(lengths).max(sample.noise).max(1e-100);
    let factors = lengths.iter().map(|length| 1.0 / length.max(typical)).collect();
    let drawn_in = ScaledRows::new(rows, sample.center.clone(), factors);
    let (search, count) = (Iteration(&drawn_in), Plan::MOST_AXES - 1);
    let axes = search.rough_axes(search.start(0..rows.nrows(), count, job)?, 1, job)?;
    let (last, size) = (axes.variances.len(), block_rows(rows.ncols() * count));
    let mut compressed = zeros(rows.nrows(), last + 1);
    job.fill(row_blocks(compressed.as_mut(), size), |index, mut out| {
        let block = centered(rows.subrows(index * size, out.nrows()), &sample.center);
        let found = distances_from_axes(block, axes.directions.as_ref());
        out.rb_mut().subcols_mut(0, last).copy_from(found.scores);
        let distances = out.col_mut(last).iter_mut().zip(found.squared_orthogonal);
        distances.for_each(|(distance, square)| *distance = square.sqrt());
        Ok(())
    })?;
    Ok(compressed)
}
