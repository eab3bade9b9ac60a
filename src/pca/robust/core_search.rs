//! The search for a core: at least half of the rows, and surely clean.

use super::cut::larger_side;
use super::growth::{Grown, Growth, Path};
use super::limits::View;
use super::outline::{Lead, Outline};
use super::rule::excess;
use super::sample::Sample;
use super::starts;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::smallest;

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

    /// The growth from `members`, for as long as it is `promising`.
    fn grown_from(
        &self,
        mut members: Vec<usize>,
        is_promising: impl Fn(&Grown<'_>) -> bool,
    ) -> Result<Grown<'a>> {
        let (Self { sample, depth, job }, mut lead) = (*self, Lead::default());
        // Trading members for rows that fit better expels a start's few outliers.
        for _ in 0..CONCENTRATION_STEPS {
            let view = View::new(sample, members, depth, &mut lead, job)?;
            members = smallest(&excess(&view.measures, &view.core_limits()), self.half());
            if members == view.members {
                break;
            }
        }
        let growth = Growth { sample, depth, least: self.half(), steps: CORE_STEPS, job };
        let grown = growth.run_while(members, lead, View::core_limits, is_promising)?;
        job.advance().map(|()| grown)
    }

    pub fn first_core(&self) -> Result<Core> {
        let (Self { sample, job, .. }, half) = (*self, self.half());
        // A large tight cluster fools outlyingness, as it makes the scale small in most directions,
        // but not the distance from the L1-median.
        let starts = [
            starts::least_outlying(sample.searched(), half, sample.noise, job)?,
            (0..half).collect(),
        ];
        let grown = job.map(starts.len(), |start| {
            let grown = self.grown_from(starts[start].clone(), |_| true)?;
            Ok((grown.accepted, grown.path))
        })?;
        let (cores, paths): (Vec<_>, _) = grown.into_iter().unzip();
        // A set that has swallowed outliers keeps the clean rows too, so the smaller is the cleaner.
        Ok(Core { members: cores.into_iter().min_by_key(Vec::len).expect("two starts"), paths })
    }

    /// A clearly smaller core, if a near cluster hides in an axis of its own within this one.
    pub fn cleaner_core(&self, core: &Core) -> Result<Option<Vec<usize>>> {
        let (Self { sample, depth, job }, rows) = (*self, self.sample.searched());
        let outline = Outline::of(rows, &core.members, depth, sample.noise, job)?;
        let Some(side) = larger_side(rows, &core.members, &outline, self.half(), job)? else {
            return Ok(None);
        };
        // A growth that has joined an earlier one ends where that did, and one that has taken
        // rows in does not give them back.
        let is_promising = |grown: &Grown<'_>| {
            let has_joined = |path: &Path| path.get(grown.path.len()) == Some(&grown.accepted);
            grown.accepted.len() + rows.nrows() / 50 + 1 < core.members.len()
                && (grown.settled || !core.paths.iter().any(has_joined))
        };
        let grown = self.grown_from(side, is_promising)?;
        Ok(is_promising(&grown).then_some(grown.accepted))
    }
}
