//! What few rows leave unknown of each column's noise.
//!
//! Columns in one unit lend each other their noise level, as in Smyth's (2004) moderated t-statistics.
//! What doubt remains widens the column's cut-off, as Student's distribution does.

use super::CUTOFF;
use crate::math::distributions::t_quantile;
use crate::math::order::{indices_where, median_in_place, pick, to_deviations};
use crate::math::vector::mean;
use crate::scale::MAD_FACTOR;

/// Fewer columns do not show how much their noise varies.
pub const LEAST_COLUMNS: usize = 10;
/// The most degrees of freedom that a column borrows, so that its own cells soon prevail.
const MOST_BORROWED: f64 = 30.0;
/// A column borrows less and less between so many standard deviations below the others' logarithms,
/// or above them. The logarithm of a variance has a long lower tail.
const UNLIKE: [(f64, f64); 2] = [(3.5, 5.0), (2.0, 3.0)];
/// The most good cells that may be flagged. From 60 degrees of freedom [`CUTOFF`] keeps to it.
const FALSE_FLAGS: f64 = 0.004;

/// How well the cells that a model was learnt from have determined it.
#[derive(Clone)]
pub struct Doubt {
    /// The degrees of freedom of each column's noise.
    pub freedom: Vec<f64>,
    /// Each column's parameters and its own degrees of freedom, over the latter.
    overfit: Vec<f64>,
}

impl Doubt {
    /// For columns with so many cells, each regressed on at most so many of all `factors`. There
    /// are `independence` specimens for each row.
    pub fn new(counts: &[f64], most_factors: &[usize], factors: usize, independence: f64) -> Self {
        let of_column = |(count, &most): (&f64, &usize)| {
            let used = (1 + most.min(factors)) as f64;
            let freedom = (count * independence - used).max(1.0);
            // A constant column has no cells, and nothing is in doubt.
            if *count > 0.0 { (freedom, 1.0 + used / freedom) } else { (f64::MAX, 1.0) }
        };
        let (freedom, overfit) = counts.iter().zip(most_factors).map(of_column).unzip();
        Self { freedom, overfit }
    }

    /// Moderates the `variances`, which are in units of this `noise`. That of a column which `lacks`
    /// factors holds their variance too, and is not lowered.
    pub fn moderate(
        &mut self,
        variances: &mut [f64],
        noise: &[f64],
        lacks: impl Fn(usize) -> bool,
    ) {
        let unbiased = |j: usize| (variances[j] * self.overfit[j]).ln() + 2.0 * noise[j].ln();
        let logarithms = Vec::from_iter((0..noise.len()).map(unbiased));
        for (j, (factor, borrowed)) in moderate(&logarithms, &self.freedom).into_iter().enumerate()
        {
            variances[j] *= factor.max(f64::from(lacks(j)));
            self.freedom[j] += borrowed;
        }
    }

    /// By how much the model's own errors widen the residuals of other cells in column `j`.
    pub fn widening(&self, j: usize) -> f64 {
        (2.0 * self.overfit[j] - 1.0).sqrt()
    }
}

/// For estimates of the columns' noise with these `logarithms` of their variance and degrees of
/// `freedom`: the factor that moderates each, and the degrees of freedom that it gains. A column
/// without noise has a logarithm that is not finite.
pub fn moderate(logarithms: &[f64], freedom: &[f64]) -> Vec<(f64, f64)> {
    let live = indices_where(freedom.len(), |j| logarithms[j].is_finite());
    let mut found = vec![(1.0, 0.0); freedom.len()];
    if live.len() < LEAST_COLUMNS {
        return found;
    }
    // The median and the variance of the logarithm of a chi-squared variable over its mean.
    let unbiased = |j: usize| logarithms[j] - 3.0 * (1.0 - 2.0 / 9.0 / freedom[j]).ln();
    let by_chance = Vec::from_iter(freedom.iter().map(|freedom| 2.0 / (freedom - 0.5)));
    let mut deviations = Vec::from_iter(live.iter().map(|&j| unbiased(j)));
    let center = to_deviations(&mut deviations);
    let total = (MAD_FACTOR * median_in_place(&mut deviations)).powi(2);
    let usual = mean(&pick(&by_chance, &live));
    // One standard error is added, as columns can agree by chance.
    let between = (total - usual).max(0.0) + 2.3 * total.max(usual) / (live.len() as f64).sqrt();
    for j in live {
        let excess = unbiased(j) - center;
        let (from, to) = UNLIKE[usize::from(excess > 0.0)];
        let likeness = (to - excess.abs() / (between + by_chance[j]).sqrt()) / (to - from);
        let borrowed = (2.0 / between).min(MOST_BORROWED) * likeness.clamp(0.0, 1.0);
        let pull = borrowed / (borrowed + freedom[j]);
        found[j] = ((pull * (center - logarithms[j])).exp(), borrowed);
    }
    found
}

/// [`CellRules::widths`](super::CellRules::widths) for noise with these degrees of `freedom`.
pub fn widths(freedom: &[f64]) -> Vec<f64> {
    /// Beyond so many the width is 1.
    const PLENTY: usize = 64;
    let mut known = [None; PLENTY + 1];
    let mut at = |freedom: usize| {
        let width = || (t_quantile(1.0 - FALSE_FLAGS / 2.0, freedom as f64) / CUTOFF).max(1.0);
        *known[freedom].get_or_insert_with(width)
    };
    let of_column = |&freedom: &f64| {
        let freedom = freedom.clamp(1.0, (PLENTY - 1) as f64);
        let low = at(freedom as usize);
        low * (at(freedom as usize + 1) / low).powf(freedom.fract())
    };
    let widths = Vec::from_iter(freedom.iter().map(of_column));
    if widths.iter().all(|&width| width == 1.0) { Vec::new() } else { widths }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::normal_matrix;
    use crate::math::vector::{mean_and_deviation, squared_row_norms};

    #[test]
    fn like_columns_share_their_noise_and_unlike_ones_keep_theirs() {
        let squares = squared_row_norms(normal_matrix(2000, 8, 0).as_ref());
        let mut logarithms = Vec::from_iter(squares.iter().map(|sum| (sum / 8.0).ln()));
        (logarithms[0], logarithms[1]) = (-9.0, 9.0);
        let found = moderate(&logarithms, &[8.0; 2000]);
        assert_eq!(found[..2], [(1.0, 0.0); 2]);
        let moderated = Vec::from_iter((2..2000).map(|j| logarithms[j] + found[j].0.ln()));
        let (center, spread) = mean_and_deviation(&moderated);
        assert!(center.abs() < 0.05 && spread < 0.15, "{center} {spread}");

        let units = Vec::from_iter((0..2000).map(|j| logarithms[j] + (j % 20) as f64));
        assert!(moderate(&units, &[8.0; 2000]).iter().all(|&(_, borrowed)| borrowed < 0.1));
    }

    #[test]
    fn widths_are_students_quantiles() {
        // R's qt(0.998, c(4, 20)).
        let found = widths(&[4.0, 20.0, 1000.0]);
        assert!((3.0 * found[0] - 5.951).abs() < 1e-3 && (3.0 * found[1] - 3.251).abs() < 1e-3);
        assert_eq!((found[2], widths(&[60.0, 1000.0])), (1.0, Vec::new()));
    }
}
