//! A stretch of the rows where the model is poor, as at a sharp turn or in a skewed end.
//!
//! Wrong values strike at random. So where the misses pile up, they are the model's own.

use std::ops::Range;

use faer::Mat;

use super::responses::observed;
use crate::math::order::{argsort, median, pick, sort};
use crate::math::vector::mean;
use crate::scale::MAD_FACTOR;

/// A row is missed by so many robust deviations.
const MISSED: f64 = 2.5;
/// Of the spectra. Along further ones, more piles of bad spectra pass than misfits are found.
const AXES: usize = 3;
/// A stretch is a run of these equal parts of the rows.
const PARTS: usize = 16;
/// The gain in log-likelihood from which the densest stretch along one direction is not chance.
const PLAIN_GAIN: f64 = 10.0;
/// This share of the core at either end is too sparse to tell misfit from far spectra.
const SPARSE_END: f64 = 0.03;
/// Rows within so many robust deviations of the middle are not far.
const NEAR: f64 = 1.5;

/// Of so many `misses` among so many `rows`, at their own rate.
fn log_likelihood(misses: usize, rows: usize) -> f64 {
    let term = |count: usize| count as f64 * (count.max(1) as f64 / rows.max(1) as f64).ln();
    term(misses) + term(rows - misses)
}

/// The stretch in which the rows that `are_missed` pile up most plainly, and its gain in log-likelihood.
fn pile(are_missed: &[bool]) -> (f64, Range<usize>) {
    let n = are_missed.len();
    let edges = Vec::from_iter((0..=PARTS).map(|part| {
        let place = part * n / PARTS;
        (place, are_missed[..place].iter().filter(|&&is_missed| is_missed).count())
    }));
    let all = edges[PARTS].1;
    let (even, mut best) = (log_likelihood(all, n), (0.0, 0..0));
    for (at, &(start, before)) in edges.iter().enumerate() {
        for &(end, until) in &edges[at + 1..] {
            let (misses, rows) = (until - before, end - start);
            let gain = log_likelihood(misses, rows) + log_likelihood(all - misses, n - rows) - even;
            if misses * n > all * rows && gain > best.0 {
                best = (gain, start..end);
            }
        }
    }
    best
}

/// Those of the `regular` rows whose `places` lie within the bulk: among those of the `core`, or near
/// the middle of all. Bad spectra with wrong values pile up beyond it.
fn within_bulk(places: &[f64], regular: &[usize], core: &[usize]) -> Vec<usize> {
    let mut sorted = observed(&pick(places, core));
    sort(&mut sorted);
    let skipped = (SPARSE_END * sorted.len() as f64) as usize;
    let [low, .., high] = sorted[skipped..sorted.len() - skipped] else { return Vec::new() };
    let all = pick(places, regular);
    let middle = median(&all);
    let spread = MAD_FACTOR * median(&Vec::from_iter(all.iter().map(|at| (at - middle).abs())));
    let is_within = |at: f64| (low..=high).contains(&at) || (at - middle).abs() <= NEAR * spread;
    regular.iter().copied().filter(|&i| is_within(places[i])).collect()
}

pub struct Misses<'a> {
    /// Of the rows' residuals.
    pub sizes: &'a [f64],
    /// No size counts for more than this.
    pub greatest: f64,
    /// The rows whose spectra are not odd, and those that the search has started from.
    pub regular: &'a [usize],
    pub core: &'a [usize],
}

impl Misses<'_> {
    /// The rows of the plainest such stretch along the `predictions` or the leading `scores` of the
    /// spectra, and their noise.
    pub fn poor_stretch(
        &self,
        predictions: &[f64],
        scores: &Mat<f64>,
    ) -> Option<(Vec<usize>, f64)> {
        let axes = (0..scores.ncols().min(AXES)).map(|axis| scores.col_as_slice(axis));
        let directions = Vec::from_iter(axes.chain([predictions]));
        let Self { sizes, greatest, regular, core } = *self;
        let usual = (!regular.is_empty()).then(|| MAD_FACTOR * median(&pick(sizes, regular)))?;
        let is_missed = |i: usize| sizes[i] > MISSED * usual;
        let along = |places: &&[f64]| {
            let rows = within_bulk(places, regular, core);
            let rows = pick(&rows, &argsort(&pick(places, &rows)));
            let (gain, stretch) = pile(&Vec::from_iter(rows.iter().map(|&i| is_missed(i))));
            (gain, rows[stretch].to_vec())
        };
        let (gain, rows) = directions.iter().map(along).max_by(|a, b| a.0.total_cmp(&b.0))?;
        if usual == 0.0 || gain <= PLAIN_GAIN + (directions.len() as f64).ln() {
            return None;
        }
        // The stretch has its share of wrong values too, which the other rows show.
        let missed = |rows: &[usize]| rows.iter().filter(|&&i| is_missed(i)).count() as f64;
        let rate = (missed(regular) - missed(&rows)) / (regular.len() - rows.len()) as f64;
        let wrong = (rate * rows.len() as f64) as usize;
        let mut squares = Vec::from_iter(rows.iter().map(|&i| sizes[i].min(greatest).powi(2)));
        sort(&mut squares);
        squares.truncate(rows.len() - wrong);
        Some((rows, mean(&squares).sqrt()))
    }
}
