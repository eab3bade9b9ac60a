//! The best of many candidate directions, found without scoring most of them.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use faer::Mat;

use super::cloud::Cloud;
use super::objective::{Objective, Scored, TIE, take_best};
use super::screen::{Bar, Scratch, Screen};
use crate::control::{Job, lock};
use crate::error::Result;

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

/// The best `places` directions through the `candidates` rows, best first.
pub fn best(
    cloud: &Cloud,
    objective: &Objective,
    candidates: &[usize],
    places: usize,
    job: &Job,
) -> Result<Vec<Scored>> {
    let screen = Screen::new(cloud, objective, candidates);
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
        let mut scratch = Scratch::new();
        loop {
            let first = next.fetch_add(block, Ordering::Relaxed);
            if first >= count {
                return Ok(());
            }
            let mut directions = Mat::zeros(rows.ncols(), block.min(count - first));
            for j in 0..directions.ncols() {
                directions.col_as_slice_mut(j).copy_from_slice(&direction(first + j));
            }
            screen.project(directions.as_ref(), &mut scratch);
            let mut bar = lock(&leaders).bar.clone();
            for j in 0..directions.ncols() {
                job.check()?;
                if !screen.rejects(j, &bar, &mut scratch) {
                    let scored = objective.score(rows, directions.col_as_slice(j).to_vec());
                    let mut leaders = lock(&leaders);
                    leaders.enter(first + j, scored);
                    bar.clone_from(&leaders.bar);
                }
            }
        }
    })?;
    Ok(leaders.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner).winners())
}
