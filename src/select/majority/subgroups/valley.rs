//! The test of whether rows are separate along a direction: a nearly empty stretch lies between.

use crate::math::order::{median, sort};
use crate::select::majority::plan::Plan;

/// The fewest rows that can lie behind a valley.
const LEAST_BEHIND: usize = 3;

#[derive(Clone, Copy)]
pub struct Valley {
    pub middle: f64,
    /// As a multiple of the range of the rows before it.
    pub width: f64,
    /// How much wider it is than chance would make it.
    pub surplus: f64,
}

/// Where a valley may lie.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// The fewest rows before it.
    pub before: usize,
    /// The fewest rows behind it.
    pub behind: usize,
    /// The least range that the rows before it are taken to have.
    pub floor: f64,
    /// Specimens for each row: below 1 if there are replicates.
    pub independence: f64,
}

/// The first valley among the `values`, where it is at its most convincing.
pub fn first(mut values: Vec<f64>, bounds: Bounds) -> Option<Valley> {
    sort(&mut values);
    let (n, least) = (values.len(), bounds.behind.max(LEAST_BEHIND));
    let mut best: Option<Valley> = None;
    for last in bounds.before - 1..n.saturating_sub(least) {
        if best.is_some_and(|valley| values[last] > valley.middle) {
            break;
        }
        let trimmed = (Plan::RANGE_TRIM * (last + 1) as f64) as usize;
        let range = (values[last - trimmed] - values[trimmed]).max(bounds.floor);
        let mut strays = 0;
        while let Some(behind) = (n - 1 - last)
            .checked_sub(strays)
            .filter(|&behind| behind >= least && strays as f64 <= Plan::STRAYS * behind as f64)
        {
            let (low, high) = (values[last], values[n - behind]);
            let width = (high - low) / range;
            let surplus = if width > Plan::LEAST_VALLEY {
                let nearer_half = (values[n - behind.div_ceil(2)] - high) / range;
                let counts = [n, behind, strays].map(|rows| bounds.independence * rows as f64);
                width - Plan::valley_by_chance(counts, nearer_half)
            } else {
                0.0
            };
            if surplus > best.map_or(0.0, |valley| valley.surplus) {
                best = Some(Valley { middle: low.midpoint(high), width, surplus });
            }
            strays = (2 * strays).max(1);
        }
    }
    best
}

/// How many of the `distances` lie behind a valley with more than this `surplus`, if they are enough for
/// a subgroup. Valleys below the `cutoff` do not count: ratings and counts leave those between their levels.
pub fn rows_behind_valley(mut distances: Vec<f64>, cutoff: f64, surplus: f64) -> usize {
    // A row that leaves a constant column is infinitely far, and has a warning of its own.
    distances.retain(|distance| distance.is_finite());
    distances.iter_mut().for_each(|distance| *distance = distance.min(1e100));
    let n = distances.len();
    let floor = if n > Plan::least_group(n) { 1e-9 * median(&distances) } else { 0.0 };
    // Most rows of an exact fit have no such distance, and so no range to measure a valley by.
    if floor <= 0.0 {
        return 0;
    }
    let before = distances.iter().filter(|&&distance| distance <= cutoff).count().max(n / 2 + 1);
    let bounds = Bounds { before, behind: Plan::least_group(n), floor, independence: 1.0 };
    let found = first(distances.clone(), bounds)
        .filter(|valley| valley.surplus > surplus && valley.middle > cutoff);
    found.map_or(0, |valley| distances.iter().filter(|&&distance| distance > valley.middle).count())
}

/// The points whose product with the `direction` is above the middle of the valley.
#[derive(Clone)]
pub struct Border {
    pub direction: Vec<f64>,
    pub valley: Valley,
}
