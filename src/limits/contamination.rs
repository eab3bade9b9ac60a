//! A threshold that a given share of new rows falls below, although a fit lies closer to its own rows.

use super::held_out::{FOLDS, Fold, folds};
use crate::math::order::{argsort, indices_where, pick, sort};

/// Folds are fitted until this many held-out rows lie beyond the quantile, or all have been.
const ROWS_BEYOND: f64 = 50.0;
/// A quantile for new rows lies at most this many times as far out as the sample's own. If it is the
/// last of a group of outliers, the threshold should stay near the other rows.
const MOST_EXTRAPOLATED: f64 = 1.25;

/// The specimens are dealt out by their `scores`, so that each fold has its share of the outliers.
fn balanced_folds(specimens: &[usize], scores: &[f64], share: f64) -> Vec<Fold> {
    let mut least = vec![0.0_f64; specimens.iter().max().map_or(0, |last| last + 1)];
    specimens.iter().zip(scores).for_each(|(&at, &score)| least[at] = least[at].min(score));
    let mut ranks = vec![0; least.len()];
    argsort(&least).into_iter().enumerate().for_each(|(rank, specimen)| ranks[specimen] = rank);
    let (rows, count) = (Vec::from_iter(0..scores.len()), FOLDS.min(least.len()));
    let mut all =
        Vec::from_iter(folds(&rows, &pick(&ranks, specimens), count).into_iter().enumerate());
    // From the middle outwards, as the first fold has the lowest score of every ten.
    all.sort_by_key(|(index, _)| (2 * index + 1).abs_diff(FOLDS));
    let needed = (FOLDS as f64 * ROWS_BEYOND / (share * scores.len() as f64)).ceil();
    all.into_iter().take(needed as usize).map(|(_, fold)| fold).collect()
}

/// The value at this `place` among `sorted` ones, which may lie between two of them.
fn interpolated(sorted: &[f64], place: f64) -> f64 {
    let place = place.clamp(0.0, (sorted.len() - 1) as f64);
    let (below, above) = (sorted[place as usize], sorted[place.ceil() as usize]);
    below + place.fract() * (above - below)
}

/// The `share` quantile of the rows' scores when they are held out, over that of their `fitted` scores.
/// `None` if no row could be held out.
///
/// Scores are negative, or NaN for a row that has no say. `held_out` gives those of a fold's held rows.
pub fn inflation<E>(
    specimens: &[usize],
    fitted: &[f64],
    share: f64,
    mut held_out: impl FnMut(&Fold) -> Result<Vec<f64>, E>,
) -> Result<Option<f64>, E> {
    let mut new = vec![f64::NAN; fitted.len()];
    for fold in balanced_folds(specimens, fitted, share) {
        fold.held.iter().zip(held_out(&fold)?).for_each(|(&i, score)| new[i] = score);
    }
    let rows = indices_where(new.len(), |i| !new[i].is_nan() && !fitted[i].is_nan());
    if rows.is_empty() {
        return Ok(None);
    }
    let (mut new, mut fitted, n) = (pick(&new, &rows), pick(fitted, &rows), rows.len() as f64);
    sort(&mut new);
    sort(&mut fitted);
    // Of n rows, the k-th lowest has k / (n + 1) of new ones below it.
    let (usual, unbiased) = (share * (n - 1.0), share * (n + 1.0) - 1.0);
    let quantile = interpolated(&new, unbiased).max(MOST_EXTRAPOLATED * interpolated(&new, usual));
    Ok(Some(quantile / interpolated(&fitted, usual)))
}
