//! The steps that give each row its weight.

use super::counts::{Bounds, ByCount, FIRST_TRIED};
use super::responses::{Responses, Training};
use super::screening::Screening;
use super::search::{ABSURD, Search, TRUSTED_WEIGHT, Verdict};
use crate::control::Job;
use crate::error::{Result, WarningKind};
use crate::fit::Components;
use crate::fit::specimens::{SAMPLE_ROWS, Specimens};
use crate::math::order::{argsort, indices_where, pick};
use crate::math::random::{Purpose, sample, stream};
use crate::math::subset::gather_rows;
use crate::message::{Part, message};
use crate::select::majority::{Plan, Subgroups};

/// The share of the rows that the search takes to be right, unless a cap allows for more bad ones.
const CORE_SHARE: f64 = 0.7;

/// With the settings of the fit.
pub struct Weighing {
    pub n_components: Components,
    pub max_outlier_fraction: Option<f64>,
    pub subgroups: Subgroups,
    pub seed: u64,
}

impl Weighing {
    /// `scanned` has the specimens that are known from more than a shared reference value. The rows that
    /// `are_gross` are asked for only if some far ones seem to fit.
    pub fn run(
        &self,
        table: &Specimens,
        scanned: &[usize],
        responses: &Responses,
        are_gross: &dyn Fn() -> Result<Vec<bool>>,
        job: &Job,
    ) -> Result<Verdict> {
        if self.max_outlier_fraction == Some(0.0) {
            return Ok(Verdict::of_right_rows(table.rows.nrows()));
        }
        job.begin("odd spectra", 0);
        let mut screening = Screening::new(table, scanned, self.subgroups, self.seed, job)?;
        let core_share = CORE_SHARE.min(1.0 - self.max_outlier_fraction.unwrap_or(0.0));
        let training = responses.training(table);
        let all = Search { training, screening: &screening, core_share, job };
        let (mut verdict, count) = self.search(table, all)?;
        let errors = all.gross_errors(&verdict.weights, count, are_gross)?;
        if !errors.is_empty() {
            errors.iter().for_each(|&i| screening.extremity[i] = ABSURD);
            verdict =
                self.search(table, Search { training, screening: &screening, core_share, job })?.0;
            errors.iter().for_each(|&i| (verdict.weights[i], verdict.misfits[i]) = (0.0, f64::MAX));
        }
        self.warn_of_subgroups(&screening.are_separate, &verdict.weights, job);
        Ok(self.capped(verdict, job))
    }

    /// Chooses the components if it must, and weighs `all` rows of the `table` with so many.
    fn search(&self, table: &Specimens, all: Search<'_>) -> Result<(Verdict, usize)> {
        let (n, screening, job) = (table.rows.nrows(), all.screening, all.job);
        let sampled = sample(&mut stream(self.seed, Purpose::Sample, 0), n, SAMPLE_ROWS);
        let [rows, values] = [all.training.rows, all.training.responses]
            .map(|table_part| gather_rows(table_part, &sampled));
        let training = Training { rows: rows.as_ref(), responses: values.as_ref(), ..all.training };
        let some = Search { training, screening: &screening.select(&sampled), ..all };
        let (Bounds { usual, most }, is_auto) =
            (Bounds::of(table, &sampled), self.n_components == Components::Auto);
        let first = usual.min(FIRST_TRIED);
        let search = |count: usize| {
            job.begin("weights", 12);
            let most = if is_auto { count.max(first) } else { count };
            let (mut verdict, errors) = some.majority(count, most)?;
            some.admit_second_kind(&mut verdict, &errors, most)?;
            Result::Ok(verdict)
        };
        let count = match self.n_components {
            Components::Count(count) => count,
            // Too few components would leave residuals so large that wrong values hide in them.
            _ => {
                let weights = search(first)?.weights;
                ByCount::past_the_best(training, &table.labels(&sampled), &weights, most, 2, job)?
                    .best_count(f64::INFINITY, usual)
            }
        };
        let mut verdict = search(count)?;
        let used = indices_where(sampled.len(), |at| verdict.weights[at] > 0.0);
        if sampled.len() < n {
            job.begin("weights of all rows", 2);
            let is_curved = some.allow_for_curves(&mut verdict, count)?;
            verdict = all.grow(&pick(&sampled, &used), count, 2)?.0;
            if !is_curved {
                return Ok((verdict, count));
            }
        } else if usual < most && used.len() < n {
            let most = if is_auto { most } else { count };
            // The rows that the search has chosen must fit with a row to spare.
            let fewer = (Bounds::of(table, &used).most - 1).clamp(1, most);
            all.admit_all(&mut verdict, fewer, most)?;
        }
        all.allow_for_curves(&mut verdict, count)?;
        Ok((verdict, count))
    }

    /// Of separate spectra that are predicted well, and yet too light to be in the model's range.
    fn warn_of_subgroups(&self, are_separate: &[bool], weights: &[f64], job: &Job) {
        let is_light = |i: usize| weights[i] > 0.0 && weights[i] < TRUSTED_WEIGHT;
        let count = (0..weights.len()).filter(|&i| are_separate[i] && is_light(i)).count();
        let share = count as f64 / weights.len().min(SAMPLE_ROWS) as f64;
        if self.subgroups == Subgroups::Auto && share >= Plan::LARGE_SUBGROUP {
            let message = message![
                format!(
                    "{:.0}% of the spectra form a separate group. They count little in the \
                     calibration and lie outside its range, so diagnose will flag new samples of \
                     their kind. They may be a second kind of sample rather than bad scans. Set ",
                    100.0 * share
                ),
                Part::SubgroupSettings,
                " to treat them as odd spectra with no warning",
            ];
            job.warn(WarningKind::Subgroup, message);
        }
    }

    /// Takes back the rows that are left out beyond the cap, those that fit best first.
    fn capped(&self, mut verdict: Verdict, job: &Job) -> Verdict {
        let n = verdict.weights.len();
        let left_out = indices_where(n, |i| verdict.weights[i] == 0.0);
        let most = (self.max_outlier_fraction.unwrap_or(0.5) * n as f64 + 1e-9) as usize;
        let order = pick(&left_out, &argsort(&pick(&verdict.misfits, &left_out)));
        for &i in &order[..order.len().saturating_sub(most)] {
            verdict.weights[i] = 1.0;
        }
        if self.max_outlier_fraction.is_none() && 4 * left_out.len() > n {
            let message = format!(
                "{} of {n} rows were left out, as the others do not predict their reference \
                 values. They may be a second kind of sample that needs its own calibration, or \
                 subgroups set to \"keep\"; to accept this many, set max_outlier_fraction to 0.5",
                left_out.len().min(most)
            );
            job.warn(WarningKind::Majority, message);
        }
        verdict
    }
}
