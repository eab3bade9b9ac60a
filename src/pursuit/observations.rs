//! The best of many candidate directions, found without scoring most of them.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use faer::MatRef;

use super::cloud::Cloud;
use super::objective::{Objective, Scored, TIE, projections, take_best};
use super::screen::{Bar, Scratch, Screen};
use crate::control::{Job, lock};
use crate::error::Result;
use crate::math::order::{argsort, pick};
use crate::math::vector::dot;

/// Projections in one block: with the rows they stay in the second-level cache.
const BLOCK_VALUES: usize = 1 << 16;

/// The candidates that were scored and may still take one of the places.
///
/// Threads race to raise the bar, which changes how much is screened out but not the winners:
/// the bar stays below every candidate that ties with a placed one.
struct Leaders {
    places: usize,
    entries: Vec<(usize, Scored)>,
    bar: Bar,
}

impl Leaders {
    fn enter(&mut self, index: usize, scored: Scored) {
        let place = self.entries.partition_point(|(_, entry)| entry.value >= scored.value);
        self.entries.insert(place, (index, scored));
        if let Some((_, last)) = self.entries.get(self.places - 1) {
            let value = last.value * (1.0 - 100.0 * TIE);
            self.bar = Bar { value, scales: last.scales.clone() };
            self.entries.retain(|(_, entry)| entry.value >= value);
        }
    }

    fn winners(mut self) -> Vec<Scored> {
        self.entries.sort_by_key(|&(index, _)| index);
        let mut entries: Vec<Scored> = self.entries.into_iter().map(|(_, entry)| entry).collect();
        (0..self.places.min(entries.len())).map(|_| take_best(&mut entries)).collect()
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
}

impl Favourite {
    /// Scores a direction, unless an exact test shows sooner that it stays below `bar`.
    fn try_out(
        &mut self,
        rows: MatRef<'_, f64>,
        objective: &Objective,
        direction: &[f64],
        bar: f64,
    ) -> Option<Scored> {
        let values = projections(rows, direction);
        if objective.counted_group().is_none() {
            return Some(objective.score_projected(direction.to_vec(), values));
        }
        if !self.order.is_empty() {
            let mut ordered = pick(&values, &self.order);
            if dot(direction, &self.direction) < 0.0 {
                ordered.reverse();
            }
            if stays_below(objective, (ordered, 0.0), bar) {
                return None;
            }
        }
        let scored = objective.score_projected(direction.to_vec(), values.clone());
        if scored.value > self.value * (1.0 + 100.0 * TIE) {
            *self = Self {
                value: scored.value,
                direction: direction.to_vec(),
                order: argsort(&values),
            };
        }
        Some(scored)
    }
}

/// True only if the value along a direction with these projections, each off by up to `error`, is
/// at most `bar`.
fn stays_below(objective: &Objective, (mut values, error): (Vec<f64>, f64), bar: f64) -> bool {
    objective.counted_group().is_some_and(|group| {
        let gap = bar / group.factor - 2.0 * error;
        gap > 0.0 && group.kernel.stays_within(&mut values, gap)
    })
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
    let leaders = Mutex::new(Leaders { places, entries: Vec::new(), bar: Bar::default() });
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
                if !screen.rejects(index - first, &bar, &mut scratch)
                    && !screen
                        .known_projections(index)
                        .is_some_and(|known| stays_below(objective, known, bar.value))
                    && let Some(scored) =
                        favourite.try_out(rows, objective, &direction(index), bar.value)
                {
                    let mut leaders = lock(&leaders);
                    leaders.enter(index, scored);
                    bar.clone_from(&leaders.bar);
                }
            }
        }
    })?;
    Ok(leaders.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner).winners())
}
