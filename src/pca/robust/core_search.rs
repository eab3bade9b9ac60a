//! The search for a core: at least half of the rows, and surely clean.

use super::cut::larger_side;
use super::growth::{Grown, Growth, Path};
use super::limits::View;
use super::outline::Outline;
use super::rule::excess;
use super::sample::Sample;
use super::starts;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::smallest;
use crate::parallel;

/// Fewer than this often miss a plane that holds most rows.
const CONCENTRATION_STEPS: usize = 5;
/// By then a normal core stands still, and a start with outliers in it has taken in the others.
const CORE_STEPS: usize = 8;

pub struct Core {
    pub members: Vec<usize>,
    /// The ways that the starts took.
    paths: Vec<Path>,
}

/// The search for at least half of the rows, within the limits of a normal law. They may be far
/// too few.
#[derive(Clone, Copy)]
pub struct CoreSearch<'a> {
    pub sample: &'a Sample,
    pub depth: usize,
    pub job: &'a Job,
}

impl<'a> CoreSearch<'a> {
    fn half(&self) -> usize {
        self.sample.rows.nrows() / 2 + 1
    }

    /// Sets that differ in so few rows have the same future: a cluster of that size cannot hide
    /// in either.
    fn slight(&self) -> usize {
        self.sample.rows.nrows() / 50
    }

    /// Trading members for rows that fit better expels a start's few outliers. It ends early at a
    /// half that `is_known`.
    fn concentrated(
        &self,
        mut members: Vec<usize>,
        is_known: impl Fn(&[usize]) -> bool,
    ) -> Result<(Vec<usize>, Option<View<'a>>)> {
        let (Self { sample, depth, job }, mut last) = (*self, None);
        for _ in 0..CONCENTRATION_STEPS {
            let view = View::new(sample, members, depth, last.take(), job)?;
            let view = last.insert(view);
            members = smallest(&excess(&view.measures, &view.core_limits()), self.half());
            if members == view.members || is_known(&members) {
                break;
            }
        }
        job.advance().map(|()| (members, last))
    }

    fn growth(&self) -> Growth<'a> {
        let Self { sample, depth, job } = *self;
        Growth { sample, depth, least: self.half(), steps: CORE_STEPS, job }
    }

    pub fn first_core(&self) -> Result<Core> {
        let (Self { sample, job, .. }, half) = (*self, self.half());
        // A large tight cluster fools outlyingness, as it makes the scale small in most directions,
        // but not the distance from the L1-median.
        let (start, nearest) = parallel::join(
            || starts::least_outlying(sample.searched(), half, sample.noise, job),
            || self.concentrated((0..half).collect(), |_| false),
        );
        let (start, (nearest, last)) = (start?, nearest?);
        let grow =
            |members, last| self.growth().run_while(members, last, View::core_limits, |_| true);
        let (second, first) = parallel::join(
            || grow(nearest.clone(), last),
            || {
                let has_joined = |members: &[usize]| changes(members, &nearest) <= self.slight();
                let (members, last) = self.concentrated(start, has_joined)?;
                (!has_joined(&members)).then(|| grow(members, last)).transpose()
            },
        );
        let grown = first?.into_iter().chain([second?]);
        let (cores, paths): (Vec<_>, _) = grown.map(|grown| (grown.accepted, grown.path)).unzip();
        // A set that has swallowed outliers keeps the clean rows too, so the smaller is the cleaner.
        Ok(Core { members: cores.into_iter().min_by_key(Vec::len).expect("a start"), paths })
    }

    /// A clearly smaller core, if a near cluster hides in an axis of its own within this one.
    pub fn cleaner_core(&self, core: &Core) -> Result<Option<Vec<usize>>> {
        let (Self { sample, depth, job }, rows) = (*self, self.sample.searched());
        let outline = Outline::of(rows, &core.members, depth, sample.noise, job)?;
        let Some(side) = larger_side(rows, &core.members, &outline, self.half(), job)? else {
            return Ok(None);
        };
        // A set that has joined the path of an earlier start ends where that did.
        let has_joined = |step: usize, members: &[usize]| {
            let mut earlier = core.paths.iter().filter_map(|path| path.get(step));
            earlier.any(|set| changes(set, members) <= self.slight())
        };
        let (members, last) = self.concentrated(side, |members| has_joined(0, members))?;
        if has_joined(0, &members) {
            return Ok(None);
        }
        // Nor does a growth give back the rows that it has taken in.
        let is_promising = |grown: &Grown<'_>| {
            grown.accepted.len() + self.slight() + 1 < core.members.len()
                && (grown.settled || !has_joined(grown.path.len(), &grown.accepted))
        };
        let grown = self.growth().run_while(members, last, View::core_limits, is_promising)?;
        Ok(is_promising(&grown).then_some(grown.accepted))
    }
}

/// How many rows are in only one of two increasing lists.
fn changes(first: &[usize], second: &[usize]) -> usize {
    let (mut i, mut j, mut shared) = (0, 0, 0);
    while let (Some(a), Some(b)) = (first.get(i), second.get(j)) {
        shared += usize::from(a == b);
        (i, j) = (i + usize::from(a <= b), j + usize::from(b <= a));
    }
    first.len() + second.len() - 2 * shared
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_count_the_rows_of_either_list_alone() {
        let list = |bits: usize| Vec::from_iter((0..5).filter(|i| bits >> i & 1 == 1));
        for (a, b) in (0..32).flat_map(|a| (0..32).map(move |b| (a, b))) {
            assert_eq!(changes(&list(a), &list(b)), (a ^ b).count_ones() as usize);
        }
    }
}
