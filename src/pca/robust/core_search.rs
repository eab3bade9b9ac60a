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

/// Concentrated members, and the view that chose them.
type Half<'a> = (Vec<usize>, Option<View<'a>>);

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

    /// Sets that differ in so few rows end alike, as a cluster needs more rows than that to hide.
    fn slight(&self) -> usize {
        self.sample.rows.nrows() / 50
    }

    /// Trading members for rows that fit better expels a start's few outliers. It ends early at a
    /// half that `is_known`.
    fn concentrated(
        &self,
        mut members: Vec<usize>,
        is_known: impl Fn(&[usize]) -> bool,
    ) -> Result<Half<'a>> {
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
        let (grown, other) = parallel::join(
            || self.growth().run_while(nearest.clone(), last, View::core_limits, |_| true),
            || self.concentrated(start, |members| changes(members, &nearest) <= self.slight()),
        );
        let Grown { accepted, path, .. } = grown?;
        let mut core = Core { members: accepted, paths: vec![path] };
        if let Some(Grown { accepted, path, .. }) = self.rival(other?, &core, usize::MAX)? {
            core.paths.push(path);
            // A set that has swallowed outliers keeps the clean rows too, so the smaller is the
            // cleaner.
            if accepted.len() <= core.members.len() {
                core.members = accepted;
            }
        }
        Ok(core)
    }

    /// A clearly smaller core, if a near cluster hides in an axis of its own within this one.
    pub fn cleaner_core(&self, core: &Core) -> Result<Option<Vec<usize>>> {
        let (Self { sample, depth, job }, rows) = (*self, self.sample.searched());
        let outline = Outline::of(rows, &core.members, depth, sample.noise, job)?;
        let Some(side) = larger_side(rows, &core.members, &outline, self.half(), job)? else {
            return Ok(None);
        };
        let half = self.concentrated(side, |members| self.has_joined(core, 0, members))?;
        let most = core.members.len().saturating_sub(self.slight() + 2);
        Ok(self.rival(half, core, most)?.map(|grown| grown.accepted))
    }

    fn has_joined(&self, core: &Core, step: usize, members: &[usize]) -> bool {
        let mut earlier = core.paths.iter().filter_map(|path| path.get(step));
        earlier.any(|set| changes(set, members) <= self.slight())
    }

    /// The growth from a half. `None` once it has over `most` rows, as it will not give them back,
    /// or has joined a path of the `core`, as it will end where that did.
    fn rival(
        &self,
        (members, last): Half<'a>,
        core: &Core,
        most: usize,
    ) -> Result<Option<Grown<'a>>> {
        if self.has_joined(core, 0, &members) {
            return Ok(None);
        }
        let is_promising = |grown: &Grown<'_>| {
            grown.accepted.len() <= most
                && (grown.settled || !self.has_joined(core, grown.path.len(), &grown.accepted))
        };
        let grown = self.growth().run_while(members, last, View::core_limits, is_promising)?;
        Ok(Some(grown).filter(is_promising))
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
