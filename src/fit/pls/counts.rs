//! The choice of the number of components.

use super::responses::Training;
use super::validation::{CrossValidation, Errors};
use crate::control::Job;
use crate::error::Result;
use crate::fit::specimens::Specimens;

/// The components that are tried first. More follow while the later ones are best.
pub const FIRST_TRIED: usize = 15;
/// Up to so many are tried even on a few specimens.
const MOST_CONSTITUENTS: usize = 10;

/// How many components some rows can bear.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// One for every three specimens.
    pub usual: usize,
    /// A few mixtures need one for each constituent, and a fold spans no more than this.
    pub most: usize,
}

impl Bounds {
    pub fn of(table: &Specimens, rows: &[usize]) -> Self {
        let (count, p) = (table.count(rows), table.rows.ncols());
        let usual = (count / 3).clamp(1, p);
        Self { usual, most: count.saturating_sub(2).min(MOST_CONSTITUENTS).min(p).max(usual) }
    }
}

/// The held-out errors of fits with 1, 2, ... components.
#[derive(Default)]
pub struct ByCount {
    pub errors: Vec<Errors>,
    /// Their root mean squares, for each response.
    pub sizes: Vec<Vec<f64>>,
}

impl ByCount {
    pub fn up_to(
        training: Training<'_>,
        specimens: &[usize],
        weights: &[f64],
        count: usize,
        job: &Job,
    ) -> Result<Self> {
        let mut found = Self::default();
        found.extend(
            CrossValidation::new(training, specimens, weights).extend(count, job)?,
            weights,
        );
        Ok(found)
    }

    fn extend(&mut self, errors: Vec<Errors>, weights: &[f64]) {
        self.sizes.extend(errors.iter().map(|of_count| of_count.root_mean_squares(weights)));
        self.errors.extend(errors);
    }

    /// Until the `most` have been tried, or as many again as the best number, up to this `lead`.
    pub fn past_the_best(
        training: Training<'_>,
        specimens: &[usize],
        weights: &[f64],
        most: usize,
        lead: usize,
        job: &Job,
    ) -> Result<Self> {
        let (mut folds, mut found) =
            (CrossValidation::new(training, specimens, weights), Self::default());
        let mut count = most.min(FIRST_TRIED);
        while count > found.sizes.len() {
            found.extend(folds.extend(count - found.sizes.len(), job)?, weights);
            let best = found.best_count(f64::INFINITY, most);
            count = most.min(best + best.min(lead));
        }
        Ok(found)
    }

    /// Those of the best number.
    pub fn into_best(mut self) -> Errors {
        self.errors.swap_remove(self.best_count(f64::INFINITY, usize::MAX) - 1)
    }

    /// The fewest components whose errors over so many `rows`, on average over the responses, are near
    /// their least. More than the `usual` number could win by chance, so they must halve the error.
    pub fn best_count(&self, rows: f64, usual: usize) -> usize {
        let errors = &self.sizes;
        // So many rows do not tell errors apart that differ by less.
        let near = 1.0 + (0.5 / rows.sqrt()).max(0.02);
        /// Of the error with one component: any less is round-off.
        const EXACT: f64 = 1e-8;
        let floored = |of_count: &[f64], j: usize| {
            of_count[j].max(EXACT * errors[0][j]).max(f64::MIN_POSITIVE)
        };
        let responses = || 0..errors[0].len();
        let least =
            Vec::from_iter(responses().map(|j| {
                errors.iter().map(|of_count| floored(of_count, j)).fold(f64::MAX, f64::min)
            }));
        let ratios = Vec::from_iter(
            errors
                .iter()
                .map(|of_count| responses().map(|j| floored(of_count, j) / least[j]).sum::<f64>()),
        );
        let least_of = |count: usize| ratios.iter().take(count).copied().fold(f64::MAX, f64::min);
        let (best, of_usual) = (least_of(ratios.len()), least_of(usual));
        let best = if 2.0 * best < of_usual { best } else { of_usual };
        1 + ratios.iter().position(|&ratio| ratio <= near * best).unwrap_or(0)
    }
}
