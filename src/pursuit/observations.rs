//! The best of many candidate directions, found without scoring most of them.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use faer::{Mat, MatRef};

use super::cloud::Cloud;
use super::objective::{Objective, Scored, TIE, projections, take_best};
use super::screen::{Bar, Scratch, Screen};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::dot;
use crate::parallel::lock;

/// Projections in one block: with the rows they stay in the second-level cache.
const BLOCK_VALUES: usize = 1 << 16;

/// The candidates that were scored and may still take one of the places.
///
/// Threads race to raise the bar, which changes how much is screened out but not the winners:
/// the bar stays below every candidate that ties with a placed one.
struct Leaders {
    places: usize,
    /// The most by which an entry's value can be off.
    error: f64,
    entries: Vec<(usize, Scored)>,
    bar: Bar,
}

impl Leaders {
    fn enter(&mut self, index: usize, scored: Scored) {
        let place = self.entries.partition_point(|(_, entry)| entry.value >= scored.value);
        self.entries.insert(place, (index, scored));
        if let Some((_, last)) = self.entries.get(self.places - 1) {
            let value = last.value * (1.0 - 100.0 * TIE) - 2.0 * self.error;
            self.bar = Bar { value, scales: last.scales.clone() };
            self.entries.retain(|(_, entry)| entry.value >= value);
        }
    }

    /// `exact` scores a candidate anew, if the values were not exact.
    fn winners(mut self, exact: impl Fn(usize) -> Scored + Sync, job: &Job) -> Result<Vec<Scored>> {
        self.entries.sort_by_key(|&(index, _)| index);
        let mut entries = match self.error > 0.0 {
            true => job.map(self.entries.len(), |place| Ok(exact(self.entries[place].0)))?,
            false => self.entries.into_iter().map(|(_, entry)| entry).collect(),
        };
        Ok((0..self.places.min(entries.len())).map(|_| take_best(&mut entries)).collect())
    }
}

/// The order of the rows along the best direction that a thread has scored.
///
/// A direction that nearly ties with it is mostly near it too, and then all but shares that order.
#[derive(Default)]
struct Favourite {
    value: f64,
    direction: Vec<f64>,
    order: Vec<usize>,
    /// Directions that were tried since it became the best.
    trials: usize,
    /// The rows in that order, once the trials have been so many as to repay the copy.
    ordered: Option<Mat<f64>>,
}

impl Favourite {
    /// Copying a column costs what putting one trial's projections in order does, so this many
    /// trials repay as many columns.
    const COPY_AFTER: usize = 32;

    /// Each thread has a copy, so only a table of a few megabytes gets one.
    fn is_worth_copying((n, p): (usize, usize)) -> bool {
        p <= Self::COPY_AFTER && n * p <= 1 << 18
    }

    /// Scores a direction, unless an exact test shows sooner that it stays below `bar`.
    fn try_out(
        &mut self,
        rows: MatRef<'_, f64>,
        objective: &Objective,
        direction: Vec<f64>,
        bar: f64,
    ) -> Option<Scored> {
        if objective.counted_group().is_none() {
            return Some(objective.score(rows, direction));
        }
        let is_opposite = !self.order.is_empty() && dot(&direction, &self.direction) < 0.0;
        let facing: Vec<f64> =
            direction.iter().map(|&v| if is_opposite { -v } else { v }).collect();
        self.trials += 1;
        if self.trials == Self::COPY_AFTER
            && !self.order.is_empty()
            && Self::is_worth_copying(rows.shape())
        {
            self.ordered = Some(gather_rows(rows, &self.order));
        }
        let mut values = match &self.ordered {
            Some(ordered) => projections(ordered.as_ref(), &facing),
            None if self.order.is_empty() => projections(rows, &facing),
            None => pick(&projections(rows, &facing), &self.order),
        };
        if !self.order.is_empty() && stays_below(objective, &mut values, bar) {
            return None;
        }
        let scored = objective.score_projected(direction, values);
        if scored.value > self.value * (1.0 + 100.0 * TIE) {
            let order = argsort(&projections(rows, &facing));
            *self = Self { value: scored.value, direction: facing, order, ..Self::default() };
        }
        Some(scored)
    }
}

/// True only if the value along a direction with these projections is at most `bar`. It may reorder
/// them.
fn stays_below(objective: &Objective, values: &mut [f64], bar: f64) -> bool {
    objective
        .counted_group()
        .is_some_and(|group| bar > 0.0 && group.kernel.stays_within(values, bar / group.factor))
}

/// The best `places` directions through the `candidates` rows, best first.
pub fn best(
    cloud: &Cloud,
    objective: &Objective,
    candidates: &[usize],
    places: usize,
    job: &Job,
) -> Result<Vec<Scored>> {
    let screen = Screen::through_rows(cloud, objective, candidates);
    let direction = |index: usize| cloud.direction_of(candidates[index]);
    best_of(cloud, objective, &screen, candidates.len(), &direction, places, job)
}

/// The best `places` of `count` unit vectors, best first.
pub fn best_of(
    cloud: &Cloud,
    objective: &Objective,
    screen: &Screen<'_>,
    count: usize,
    direction: &(impl Fn(usize) -> Vec<f64> + Sync),
    places: usize,
    job: &Job,
) -> Result<Vec<Scored>> {
    let rows = cloud.rows();
    let block = (BLOCK_VALUES / rows.nrows()).clamp(12, 48) / 12 * 12;
    // Where the projections are nearly known, only the last few in the race need the rows.
    let known = objective.counted_group().zip(screen.known_error());
    let error = known.map_or(0.0, |(group, error)| 2.0 * group.factor * error);
    let leaders = Mutex::new(Leaders { places, error, entries: Vec::new(), bar: Bar::default() });
    let next = AtomicUsize::new(0);
    job.map(rayon::current_num_threads().min(count.div_ceil(block)), |_| {
        let (mut scratch, mut favourite) = (Scratch::new(), Favourite::default());
        loop {
            let first = next.fetch_add(block, Ordering::Relaxed);
            if first >= count {
                return Ok(());
            }
            let block = first..count.min(first + block);
            screen.project(block.clone(), direction, &mut scratch);
            let mut bar = lock(&leaders).bar.clone();
            for index in block {
                job.check()?;
                if screen.rejects(index - first, &bar, &mut scratch) {
                    continue;
                }
                let scored = match (error > 0.0).then(|| screen.known_projections(index)).flatten()
                {
                    Some(mut values) => (!stays_below(objective, &mut values, bar.value))
                        .then(|| objective.score_projected(Vec::new(), values)),
                    None => favourite.try_out(rows, objective, direction(index), bar.value),
                };
                if let Some(scored) = scored {
                    let mut leaders = lock(&leaders);
                    leaders.enter(index, scored);
                    bar.clone_from(&leaders.bar);
                }
            }
        }
    })?;
    let leaders = leaders.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner);
    leaders.winners(|index| objective.score(rows, direction(index)), job)
}
