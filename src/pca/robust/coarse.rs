//! Ratings, counts and 0/1 columns, whose gaps must not be taken for a border with outliers.

use faer::{Mat, MatRef};

use crate::control::Job;
use crate::error::WarningKind;
use crate::math::order::{argsort, median_in_place, select, to_deviations};
use crate::math::random::{Purpose, normal, stream};
use crate::math::vector::{column, project, squared_row_norms};
use crate::scale::MAD_FACTOR;

/// A column whose middle value holds most rows is coarse only if its step is at most this many
/// standard deviations of the widest column. With a larger step, the others are outliers.
/// Standardising makes the step of a 0/1 column with a tenth of ones 3.3.
const SMALL_STEP: f64 = 4.0;
/// The blur's standard deviation, in steps: two normal laws that are two apart have one mode.
const BLUR: f64 = 0.5;

struct Coarse {
    index: usize,
    step: f64,
    mostly_one_value: bool,
}

/// Whether a tenth of the rows, but not all, share a column's middle value.
pub fn has_ties(rows: MatRef<'_, f64>) -> bool {
    (0..rows.ncols()).any(|j| tied_middle(column(rows, j)).is_some())
}

/// The middle value and its count, if a tenth of the values are equal to it, but not all.
fn tied_middle(values: &[f64]) -> Option<(f64, usize)> {
    let middle = select(&mut values.to_vec(), values.len() / 2);
    let tied = values.iter().filter(|&&value| value == middle).count();
    (2.max(values.len() / 10)..values.len()).contains(&tied).then_some((middle, tied))
}

/// The middle value is tied, and so is the next one.
fn coarse(rows: MatRef<'_, f64>, index: usize) -> Option<Coarse> {
    let values = column(rows, index);
    let (middle, tied) = tied_middle(values)?;
    let count = |gap: f64| values.iter().filter(|&&value| (value - middle).abs() == gap).count();
    let step = values
        .iter()
        .map(|value| (value - middle).abs())
        .filter(|&gap| gap > 0.0)
        .reduce(f64::min)?;
    (count(step) > 1).then_some(Coarse { index, step, mostly_one_value: 2 * tied > values.len() })
}

/// The rows with each coarse value blurred over its step, for the search alone.
/// `None` if no column is coarse.
pub fn smoothed(rows: MatRef<'_, f64>, job: &Job) -> Option<Mat<f64>> {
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
    let at_medians = squared_row_norms(rows).iter().filter(|&&s| s == 0.0).count();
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
    // The noise is dealt out by the rows' values, so that their order has no say.
    let mut rng = stream(0, Purpose::Directions, 1);
    let direction: Vec<f64> = (0..rows.ncols()).map(|_| normal(&mut rng)).collect();
    let mut keys = vec![0.0; rows.nrows()];
    project(rows, &direction, &mut keys);
    let (order, mut smoothed) = (argsort(&keys), rows.to_owned());
    for Coarse { index, step, .. } in columns {
        let mut rng = stream(0, Purpose::Simulation, index);
        let values = smoothed.col_as_slice_mut(index);
        order.iter().for_each(|&i| values[i] += BLUR * step * normal(&mut rng));
    }
    Some(smoothed)
}
