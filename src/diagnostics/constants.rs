//! Columns that were constant in the fit, where a new value is either the same or not.

use faer::Mat;
use ndarray::{ArrayView1, ArrayView2};

use crate::data::Placement;

/// A loading below this is the round-off of zero.
const NO_LOADING: f64 = 1e-12;

pub struct Constant {
    pub column: usize,
    /// The placed value of the same constant in the other precision.
    twin: f64,
    /// Placed values up to this are round-off.
    slack: f64,
    /// Whether the fit was standardised. The column's true scale is then zero, so any other value
    /// is infinitely far in whatever unit.
    is_strict: bool,
}

/// 72.3 in double precision for 72.3 in single, and the other way round.
fn twin_of(value: f64) -> f64 {
    match value as f32 {
        0.0 => value,
        single if f64::from(single) == value => single.to_string().parse().unwrap_or(value),
        single => f64::from(single),
    }
}

pub fn find(
    placement: &Placement,
    feature_scale: Option<ArrayView1<'_, f64>>,
    components: ArrayView2<'_, f64>,
) -> Vec<Constant> {
    let scales = feature_scale.filter(|scales| scales.iter().any(|&scale| scale != 1.0));
    let constant = |(column, loadings): (usize, ArrayView1<'_, f64>)| {
        let (origin, multiplier) = (placement.origin[column], placement.multipliers[column]);
        // Where the loadings have round-off, the centre may have it too.
        let leak = if loadings.iter().all(|&loading| loading == 0.0) { 0.0 } else { NO_LOADING };
        Constant {
            column,
            twin: (twin_of(origin) - origin) * multiplier,
            slack: 4.0 * f64::EPSILON * (origin * multiplier).abs() + leak,
            is_strict: scales.is_some_and(|scales| scales[column] == 1.0),
        }
    };
    let columns = components.columns().into_iter().enumerate();
    columns
        .filter(|(_, loadings)| loadings.iter().all(|l| l.abs() < NO_LOADING))
        .map(constant)
        .collect()
}

/// Makes the cells that hold their column's constant exactly zero. Returns the row and column of
/// each that is infinitely far from it.
pub fn settle(constants: &[Constant], rows: &mut Mat<f64>) -> Vec<(usize, usize)> {
    let mut departures = Vec::new();
    for &Constant { column, twin, slack, is_strict } in constants {
        for (i, value) in rows.col_as_slice_mut(column).iter_mut().enumerate() {
            if (*value - twin).abs() <= slack.min(twin.abs() / 2.0) {
                *value = 0.0;
            } else if is_strict && value.abs() > slack {
                departures.push((i, column));
            }
        }
    }
    departures
}
