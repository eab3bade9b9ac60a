//! How far the good cells of a table reach, from their predictions and from their columns' centres.

use std::f64::consts::SQRT_2;

use ndarray::{Array2, ArrayView1, ArrayView2, aview1};

use super::block::Predictor;
use super::verdicts::CellVerdicts;
use super::{CUTOFF, trimmed_shares};
use crate::control::Job;
use crate::error::Result;
use crate::math::vector::sum_of;
use crate::table::Value;

/// A tail has ended where a doubling of the residuals holds under this share of the cells.
const THIN: f64 = 0.001;
/// Normal residuals within the cut-off have a kurtosis of 2.8, and up to 3.3 with many bad cells among them.
const PEAKED: f64 = 3.5;
/// The fewest cells beyond the cut-off that show a tail on one side of a column.
const LEAST_CELLS: usize = 3;

impl Predictor<'_> {
    /// Those of [`Judged::residuals`](super::Judged::residuals), for all `rows`.
    pub fn all_residuals<T: Value>(
        &self,
        rows: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        self.tabulate(rows, rows.ncols(), job, |rows, _, mut out| {
            for (i, mut out) in out.rows_mut().into_iter().enumerate() {
                out.assign(&aview1(&rows.residuals(i)));
            }
            Ok(())
        })
    }

    /// From some good `rows`. The edges of objects would pass for a tail, so a table that `has_objects` has none.
    pub fn learn_verdicts<T: Value>(
        &self,
        rows: ArrayView2<'_, T>,
        has_objects: bool,
        job: &Job,
    ) -> Result<CellVerdicts> {
        let (mut verdicts, mut residuals) =
            (CellVerdicts::NONE.clone(), self.all_residuals(rows, job)?);
        let sizes = Vec::from_iter(
            residuals.iter().map(|residual| residual.abs()).filter(|&size| size > 0.0),
        );
        if let Some(end) = tail_end(&sizes).filter(|_| !has_objects) {
            let ends = |column: ArrayView1<'_, f64>| {
                [-1.0, 1.0].map(|side| {
                    let in_tail = column
                        .iter()
                        .filter(|&residual| (CUTOFF..end).contains(&(side * residual)));
                    if in_tail.count() >= LEAST_CELLS { end } else { CUTOFF }
                })
            };
            verdicts.tail_ends = residuals.columns().into_iter().map(ends).collect();
            residuals = self.clone().with_verdicts(&verdicts).all_residuals(rows, job)?;
        }
        let reach = |j: usize| {
            let (center, spread) = (self.model.center[j], self.model.noise[j] * self.spreads[j]);
            let cells = rows.column(j).into_iter().zip(residuals.column(j));
            let good = cells.filter(|(_, residual)| residual.abs() <= CUTOFF);
            let scores = good.map(|(&value, _)| (value.into() - center) / spread);
            let farthest = |[low, high]: [f64; 2], score: f64| [low.max(-score), high.max(score)];
            scores.fold([1.0; 2], farthest).map(|reach| reach.ceil().min(f64::MAX))
        };
        Ok(CellVerdicts { reach: (0..rows.ncols()).map(reach).collect(), ..verdicts })
    }
}

/// Of residuals with these `sizes`, if they have a long tail. That thins out from the cut-off on, whereas
/// bad cells do not.
fn tail_end(sizes: &[f64]) -> Option<f64> {
    let count = |from: f64, ratio: f64| {
        sum_of(sizes, |size| f64::from(size > from && size <= ratio * from))
    };
    let [within, squares, fourths] = [0, 2, 4]
        .map(|power| sum_of(sizes, |size| if size <= CUTOFF { size.powi(power) } else { 0.0 }));
    let is_peaked = within * fourths / (squares * squares) > PEAKED + 3.0 * (24.0 / within).sqrt();
    let (first, by_chance) = (count(CUTOFF, SQRT_2), trimmed_shares(CUTOFF).0 * sizes.len() as f64);
    let is_thinning = first > 2.0 * by_chance + 3.0 * by_chance.sqrt()
        && count(SQRT_2 * CUTOFF, SQRT_2) < first - 2.0 * first.sqrt();
    // Real tails are lumpy, so a doubling need only be thinner than the first one.
    let goes_on = |end: f64| {
        let (next, most) = (count(end, 2.0), count(end / 2.0, 2.0).max(count(CUTOFF, 2.0)));
        next > THIN * sizes.len() as f64 && next < most
    };
    let mut ends = std::iter::successors(Some(2.0 * CUTOFF), |end| Some(2.0 * end));
    (is_thinning || is_peaked).then(|| ends.find(|&end| !goes_on(end)))?
}
