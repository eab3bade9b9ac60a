//! Ratings, counts and 0/1 columns, whose gaps must not be taken for a border with outliers.

use faer::{Mat, MatRef};
use rand::RngExt;

use crate::control::Job;
use crate::error::WarningKind;
use crate::math::order::{median_in_place, select, to_deviations};
use crate::math::random::{Purpose, stream};
use crate::math::vector::column;
use crate::scale::MAD_FACTOR;

/// A column whose middle value holds most rows is coarse only if its step is at most this many
/// standard deviations of the widest column. With a larger step, the others are outliers.
const SMALL_STEP: f64 = 1.25;

struct Coarse {
    index: usize,
    step: f64,
    mostly_one_value: bool,
}

/// A tenth of the rows share the middle value, and the next value is tied too.
fn coarse(rows: MatRef<'_, f64>, index: usize) -> Option<Coarse> {
    let values = column(rows, index);
    let middle = select(&mut values.to_vec(), values.len() / 2);
    let count = |gap: f64| values.iter().filter(|&&value| (value - middle).abs() == gap).count();
    let tied = count(0.0);
    if tied < 2.max(values.len() / 10) {
        return None;
    }
    let step = values
        .iter()
        .map(|value| (value - middle).abs())
        .filter(|&gap| gap > 0.0)
        .reduce(f64::min)?;
    (count(step) > 1).then_some(Coarse { index, step, mostly_one_value: 2 * tied > values.len() })
}

/// The rows with each coarse value spread evenly over its step, for the search alone.
/// `None` if no column is coarse.
pub fn smoothed(rows: MatRef<'_, f64>, seed: u64, job: &Job) -> Option<Mat<f64>> {
    let mut columns: Vec<Coarse> = (0..rows.ncols()).filter_map(|j| coarse(rows, j)).collect();
    let least_step = columns.iter().map(|column| column.step).reduce(f64::min)?;
    let spread = |j: usize| {
        let mut values = column(rows, j).to_vec();
        to_deviations(&mut values);
        MAD_FACTOR * median_in_place(&mut values)
    };
    let widest = (0..rows.ncols()).map(spread).fold(0.0, f64::max);
    let widest = if widest > 0.0 { widest } else { least_step };
    columns.retain(|column| !column.mostly_one_value || column.step <= SMALL_STEP * widest);
    let at_medians =
        crate::math::vector::squared_row_norms(rows).iter().filter(|&&s| s == 0.0).count();
    if 2 * at_medians > rows.nrows() {
        return None;
    }
    if let Some(Coarse { index, .. }) = columns.iter().find(|column| column.mostly_one_value) {
        let message = format!(
            "exact fit: over half of the rows share one value in column {index}; its steps are \
             small, so it is taken as a coarse measurement and the other rows are kept"
        );
        job.warn(WarningKind::ExactFit, message);
    }
    let mut smoothed = rows.to_owned();
    for Coarse { index, step, .. } in columns {
        let mut rng = stream(seed, Purpose::Simulation, index);
        let values = smoothed.col_as_slice_mut(index);
        values.iter_mut().for_each(|value| *value += step * rng.random_range(-0.5..0.5));
    }
    Some(smoothed)
}
