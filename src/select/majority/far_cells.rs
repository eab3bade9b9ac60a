//! Cells that are grossly far in their own column.
//!
//! A search along all axes finds those by itself. Along the leading ones it does not if the column
//! has small units, as the other columns' residuals drown it. So each column then gets a bound.

use std::ops::Range;

use faer::MatRef;

use super::plan::{Plan, Subgroups};
use super::speed;
use crate::math::distributions::t_quantile;
use crate::math::order::{for_each_where, median_in_place, sort};
use crate::math::vector::{column, vectorized};
use crate::parallel;
use crate::scale::MAD_FACTOR;

/// How far a cell may lie from each column's median. There may be none at all.
#[derive(Clone, Default)]
pub(crate) struct Bounds(pub Vec<f64>);

/// The largest size of the `values` that is within this `limit`.
fn largest_up_to(values: &[f64], limit: f64) -> f64 {
    // The bits of sizes are in their order, and a maximum of integers fills the vectors.
    let bits = |value: &f64| if value.abs() <= limit { value.abs().to_bits() as i64 } else { 0 };
    f64::from_bits(vectorized!(values.iter().map(bits).fold(0, i64::max)) as u64)
}

impl Bounds {
    /// For `rows` about their medians, whose columns have these typical `deviations`; zero for one that
    /// has too few to tell.
    pub fn of(rows: MatRef<'_, f64>, deviations: &[f64], subgroups: Subgroups) -> Self {
        let (n, p) = rows.shape();
        // The median deviation of few rows can be small by chance.
        let degrees = (Plan::MAD_EFFICIENCY * n as f64).max(1.0);
        let by_chance = MAD_FACTOR * t_quantile(1.0 - Plan::CHANCE_CELLS / (n * p) as f64, degrees);
        let most = if subgroups == Subgroups::Keep { Plan::least_group(n) } else { n };
        // No tail ends before the largest cell of a typical row. Where most rows have a far cell
        // somewhere, as in video or with many long tails, one says nothing against its row.
        let units = deviations.iter().map(|&usual| if usual > 0.0 { usual } else { f64::INFINITY });
        let mut peaks = FarCells::new(Self(units.collect()), rows).excess;
        let usual_peak = median_in_place(&mut peaks).sqrt();
        let of_column = |j: usize| {
            let (values, usual) = (column(rows, j), deviations[j]);
            if usual == 0.0 {
                return f64::INFINITY;
            }
            // On a logarithmic scale, the gap is as wide as the way from the median to the tail's end.
            let after = |end: f64| usual * usual_peak.max(end / usual).powi(2).max(by_chance);
            let (near, mut far) = (after(0.0), Vec::new());
            let mut end = largest_up_to(values, near);
            for_each_where(
                (values, values),
                |value, _| value.abs() > near,
                |i| far.push(values[i].abs()),
            );
            sort(&mut far);
            for (at, &next) in far.iter().enumerate() {
                if next > after(end) && far.len() - at < most {
                    break;
                }
                end = next;
            }
            after(end)
        };
        Self(parallel::map(p, speed::share(n), of_column).collect())
    }

    /// Raises each row's `excess` to the largest square of one of its cells over that one's bound.
    pub fn raise(&self, excess: &mut [f64], rows: MatRef<'_, f64>) {
        for (j, bound) in self.0.iter().enumerate().filter(|(_, bound)| bound.is_finite()) {
            let inverse = 1.0 / bound;
            vectorized!(for (excess, value) in excess.iter_mut().zip(column(rows, j)) {
                let square = (value * inverse).powi(2);
                *excess = if square > *excess { square } else { *excess };
            });
        }
    }
}

/// The bounds of a sample, and the excess of each of its rows in the order in which they were given.
#[derive(Default)]
pub(crate) struct FarCells {
    pub bounds: Bounds,
    pub excess: Vec<f64>,
}

impl FarCells {
    pub fn new(bounds: Bounds, rows: MatRef<'_, f64>) -> Self {
        let of_columns = |part: Range<usize>| {
            let (mut excess, some) =
                (vec![0.0; rows.nrows()], Bounds(bounds.0[part.clone()].to_vec()));
            some.raise(&mut excess, rows.get(.., part));
            excess
        };
        let (middle, p) = (rows.ncols() / 2, rows.ncols());
        let (first, second) = parallel::join(|| of_columns(0..middle), || of_columns(middle..p));
        let excess = first.into_iter().zip(second).map(|(a, b)| a.max(b)).collect();
        Self { bounds, excess }
    }
}
