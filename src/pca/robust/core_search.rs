//! The search for a core: at least half of the rows, and surely clean.

use super::cut::larger_side;
use super::growth::Growth;
use super::limits::View;
use super::outline::Outline;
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

/// The search for at least half of the rows, within the limits of a normal law. They may be far
/// too few.
#[derive(Clone, Copy)]
pub struct CoreSearch<'a> {
    pub sample: &'a Sample,
    pub depth: usize,
    pub job: &'a Job,
}

impl CoreSearch<'_> {
    fn half(&self) -> usize {
        self.sample.rows.nrows() / 2 + 1
    }

    fn core_from(&self, mut members: Vec<usize>) -> Result<Vec<usize>> {
        let Self { sample, depth, job } = *self;
        // Trading members for rows that fit better expels a start's few outliers.
        for _ in 0..CONCENTRATION_STEPS {
            let view = View::new(sample, members, depth, None, job)?;
            members = smallest(&excess(&view.measures, &view.core_limits()), self.half());
            if members == view.members {
                break;
            }
        }
        let growth = Growth { sample, depth, least: self.half(), steps: CORE_STEPS, job };
        let grown = growth.run(members, View::core_limits)?;
        job.advance().map(|()| grown.accepted)
    }

    pub fn first_core(&self) -> Result<Vec<usize>> {
        let (Self { sample, job, .. }, half) = (*self, self.half());
        // A large tight cluster fools outlyingness, as it makes the scale small in most directions,
        // but not the distance from the L1-median.
        let starts = [
            starts::least_outlying(sample.searched(), half, sample.noise, job)?,
            (0..half).collect(),
        ];
        let cores = job.map(starts.len(), |start| self.core_from(starts[start].clone()))?;
        // A set that has swallowed outliers keeps the clean rows too, so the smaller is the cleaner.
        Ok(cores.into_iter().min_by_key(Vec::len).expect("two starts"))
    }

    /// A clearly smaller core, if a near cluster hides in an axis of its own within this one.
    pub fn cleaner_core(&self, core: &[usize]) -> Result<Option<Vec<usize>>> {
        let (Self { sample, depth, job }, rows) = (*self, self.sample.searched());
        let outline = Outline::of(rows, core, depth, None, sample.noise, job)?;
        let side = larger_side(rows, core, &outline, self.half(), job)?;
        let split = side.map(|side| self.core_from(side)).transpose()?;
        Ok(split.filter(|split| split.len() + rows.nrows() / 50 + 1 < core.len()))
    }
}
