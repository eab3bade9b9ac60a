//! The tails of a fit's own rows, where those are longer than its distributions say.
//!
//! The search leaves out the far end of a long tail along with the errors. New good rows have that end too,
//! so the rows that were left out count here, unless they are gross errors or belong to a subgroup.

use ndarray::{Array1, ArrayView2};

use super::PcaModel;
use crate::axes::overfit::as_if_left_out;
use crate::control::Job;
use crate::error::Result;
use crate::limits::power_tail::end_of_tail;
use crate::limits::{PowerTail, PowerTails};
use crate::math::order::{argsort, indices_where, pick, sort};
use crate::math::vector::mean;
use crate::scale::divide_columns;
use crate::select::gross;
use crate::table::{Dense, Value, select_rows};

/// The rows that stand for all, at evenly spaced ranks.
const RANKS: usize = 1024;
/// A lone outlier is no part of the tail behind a break of at least this ratio.
const LEAST_BREAK: f64 = 1.1;
/// The p-value below which too many used rows show a long tail.
const FAR_P_VALUE: f64 = 1e-3;

/// What a fit has made of a row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Used,
    /// Left out, and perhaps only far.
    Lone,
    /// A gross error, or in a subgroup that was left out.
    Foreign,
}

impl Standing {
    pub fn of_rows<'a>(
        used: impl IntoIterator<Item = &'a bool>,
        labels: impl IntoIterator<Item = &'a i32>,
    ) -> Vec<Self> {
        let of_row = |(&is_used, &label): (&bool, &i32)| match is_used {
            true => Self::Used,
            false if label > 0 => Self::Foreign,
            false => Self::Lone,
        };
        used.into_iter().zip(labels).map(of_row).collect()
    }
}

impl PcaModel {
    /// From `data` with these `standings`, of which the fit has used so many rows in all. `None` unless
    /// their tails are known to be long, or show it here.
    pub(super) fn learn_long_tails<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        standings: &[Standing],
        used: usize,
        are_long: bool,
        job: &Job,
    ) -> Result<Option<PowerTails>> {
        let limits = self.current_limits();
        // So many components put every fitted row at about the same distance.
        if 2 * limits.components > used {
            return Ok(None);
        }
        let [mut score, mut orthogonal, ..] = self.measures_in(data, job)?;
        let is_used = |i: usize| standings[i] == Standing::Used && !score[i].is_nan();
        let members = indices_where(data.nrows(), is_used);
        for &i in &members {
            let (within, outside) = as_if_left_out(score[i].powi(2), 1.0, used);
            (score[i], orthogonal[i]) = (within.sqrt(), orthogonal[i] * outside.sqrt());
        }
        if limits.fitted.fitted_rows.is_none() {
            // So few rows lie quite otherwise in their own fit than new ones, which the distributions are of.
            for (all, law) in [
                (&mut score, limits.fitted.score),
                (&mut orthogonal, Some(limits.fitted.orthogonal)),
            ] {
                let root = mean(&Vec::from_iter(members.iter().map(|&i| all[i].cbrt().powi(2))));
                let factor =
                    law.filter(|_| root > 0.0).map_or(1.0, |law| (law.location / root).powf(1.5));
                members.iter().for_each(|&i| all[i] *= factor);
            }
        }
        let usual = limits.tail_units();
        let extremity =
            Vec::from_iter(score.iter().zip(&orthogonal).map(|(&a, &b)| usual.extremity(a, b)));
        let p_value = limits.fitted.p_value(limits.components, limits.tail);
        let is_far =
            |&&i: &&usize| extremity[i] > 1.0 && p_value(score[i], orthogonal[i]) < FAR_P_VALUE;
        let by_chance = FAR_P_VALUE * members.len() as f64;
        if !are_long
            && members.iter().filter(is_far).count() as f64
                <= by_chance + 3.0 * by_chance.sqrt() + 1.0
        {
            return Ok(None);
        }

        let counts = |i: usize| standings[i] != Standing::Foreign && !extremity[i].is_nan();
        let all = indices_where(data.nrows(), counts);
        let all = pick(&all, &argsort(&pick(&extremity, &all)));
        let size = all.len().min(RANKS);
        let mut rows =
            Vec::from_iter((0..size).map(|rank| all[(2 * rank + 1) * all.len() / (2 * size)]));
        if rows.iter().any(|&i| standings[i] == Standing::Lone) {
            let is_real = self.are_no_gross_errors(select_rows(data, &rows).view(), job)?;
            rows = pick(
                &rows,
                &indices_where(size, |at| is_real[at] || standings[rows[at]] == Standing::Used),
            );
            let end = end_of_tail(&pick(&extremity, &rows), |_| LEAST_BREAK);
            rows.retain(|&i| extremity[i] < end || standings[i] == Standing::Used);
        }
        let tail = |values: &Array1<f64>, unit: f64| {
            let mut ratios = Vec::from_iter(
                rows.iter().map(|&i| if values[i] > 0.0 { values[i] / unit } else { 0.0 }),
            );
            sort(&mut ratios);
            PowerTail::of(&ratios)
        };
        let (within, outside) =
            (tail(&score, usual.score_distance), tail(&orthogonal, usual.orthogonal_distance));
        let tails = PowerTails::new([within, outside, tail(&extremity.into(), 1.0)]);
        Ok(tails.extremity.map(|_| tails))
    }

    /// By the rule of [`Pca`](crate::Pca), among `rows` that are not empty.
    fn are_no_gross_errors<T: Value>(
        &self,
        rows: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<Vec<bool>> {
        let mut rows = self.completed(rows.mapv(Into::into).view(), job)?.into_owned();
        divide_columns(&mut rows, &self.feature_scale);
        let least = rows.nrows() / 2 + 1;
        Ok(job.quietly(|job| gross::find(&Dense::new(rows.view()), least, 0, job))?.used)
    }
}
