//! Columns that were constant in the fit, where a new value is either the same or not.

use faer::Mat;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use crate::math::order::{at_rank_in_place, indices_where};
use crate::table::{Placement, Value};

/// A loading below this is the round-off of zero.
const NO_LOADING: f64 = 1e-12;

pub struct Constant {
    pub column: usize,
    /// The placed value of the same constant in the other precision, or of the zero whose round-off
    /// the centre is.
    twin: f64,
    /// Placed values up to this are round-off.
    slack: f64,
    /// Whether the fit was standardised. The column's true scale is then zero, so any other value
    /// is infinitely far in whatever unit.
    is_strict: bool,
}

impl Constant {
    /// Whether [`settle`] can change a row's distances.
    pub fn has_rules(&self) -> bool {
        self.is_strict || self.twin != 0.0
    }

    /// The largest placed value that counts as the constant, and whether any other is infinitely far.
    #[cfg(feature = "python")]
    pub fn tolerance(&self) -> (f64, bool) {
        (self.twin.abs() + self.slack, self.is_strict)
    }
}

/// 72.3 in double precision for 72.3 in single, and the other way round.
fn twin_of(value: f64) -> f64 {
    match value as f32 {
        0.0 => value,
        single if f64::from(single) == value => single.to_string().parse().unwrap_or(value),
        single => f64::from(single),
    }
}

fn has_no_loading(loadings: ArrayView1<'_, f64>) -> bool {
    loadings.iter().all(|loading| loading.abs() < NO_LOADING)
}

/// The columns that have no loading, and in which about half of the fitted `rows` or more hold the
/// centre. In a standardised fit, their centres and loadings lose their round-off.
pub fn settle_constants<T: Value>(
    center: &mut Array1<f64>,
    components: &mut Array2<f64>,
    feature_scale: ArrayView1<'_, f64>,
    unit: f64,
    data: ArrayView2<'_, T>,
    rows: &[usize],
) -> Vec<usize> {
    let is_standardised = feature_scale.iter().any(|&scale| scale != 1.0);
    let mut columns = indices_where(center.len(), |j| has_no_loading(components.column(j)));
    columns.retain(|&j| {
        let cells = rows.iter().map(|&i| data[(i, j)].into()).filter(|cell: &f64| !cell.is_nan());
        let slack = 1e-9 * unit * feature_scale[j] + 1e-14 * center[j].abs();
        let mut near =
            Vec::from_iter(cells.clone().filter(|cell| (cell - center[j]).abs() <= slack));
        // A sample may hold fewer than the half that the table has.
        let is_constant = 5 * near.len() >= 2 * cells.count();
        if is_constant && is_standardised && !near.is_empty() {
            let middle = near.len() / 2;
            center[j] = at_rank_in_place(&mut near, middle);
            components.column_mut(j).fill(0.0);
        }
        is_constant
    });
    columns
}

/// Those that the fit has found to be `settled`; without that list, all columns with no loading.
pub fn find(
    placement: &Placement,
    feature_scale: Option<ArrayView1<'_, f64>>,
    components: ArrayView2<'_, f64>,
    settled: Option<&[usize]>,
) -> Vec<Constant> {
    let scales = feature_scale.filter(|scales| scales.iter().any(|&scale| scale != 1.0));
    let constant = |(column, loadings): (usize, ArrayView1<'_, f64>)| {
        let (origin, multiplier) = (placement.origin[column], placement.multipliers[column]);
        // Where the loadings have round-off, the centre may have it too.
        let leak = if loadings.iter().all(|&loading| loading == 0.0) { 0.0 } else { NO_LOADING };
        let may_be_zero = settled.is_none() && (origin * multiplier).abs() < NO_LOADING;
        Constant {
            column,
            twin: (if may_be_zero { 0.0 } else { twin_of(origin) } - origin) * multiplier,
            slack: 4.0 * f64::EPSILON * (origin * multiplier).abs() + leak,
            is_strict: scales.is_some_and(|scales| scales[column] == 1.0),
        }
    };
    let columns = components.columns().into_iter().enumerate();
    columns
        .filter(|(j, loadings)| {
            has_no_loading(*loadings) && settled.is_none_or(|all| all.binary_search(j).is_ok())
        })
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
