//! A set of rows takes in those within its limits, step by step.

use super::limits::View;
use super::rule::excess;
use super::sample::Sample;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{indices_where, smallest};

/// After this many steps no member leaves, so rows at the limit cannot go in and out for ever.
pub const FREE_STEPS: usize = 12;

/// The rows within the limits, or the `least` best if those are fewer.
pub fn within(excess: &[f64], least: usize) -> Vec<usize> {
    let accepted = indices_where(excess.len(), |i| excess[i] <= 1.0);
    if accepted.len() < least { smallest(excess, least) } else { accepted }
}

pub struct Growth<'a> {
    pub sample: &'a Sample,
    pub depth: usize,
    pub least: usize,
    pub steps: usize,
    pub job: &'a Job,
}

/// The members at each step.
pub type Path = Vec<Vec<usize>>;

/// The last step of a [`Growth`].
pub struct Grown<'a> {
    pub view: View<'a>,
    pub limits: Vec<f64>,
    pub accepted: Vec<usize>,
    pub settled: bool,
    pub path: Path,
}

impl<'a> Growth<'a> {
    /// Replaces the members by the rows within their limits, until a set comes round again or
    /// next to nothing changes.
    pub fn run(
        &self,
        members: Vec<usize>,
        limits_of: impl Fn(&View<'a>) -> Vec<f64>,
    ) -> Result<Grown<'a>> {
        self.run_while(members, None, limits_of, |_| true)
    }

    /// [`Self::run`] that follows an `earlier` view, and also stops after a step that is not `promising`.
    pub fn run_while(
        &self,
        mut members: Vec<usize>,
        mut earlier: Option<View<'a>>,
        limits_of: impl Fn(&View<'a>) -> Vec<f64>,
        is_promising: impl Fn(&Grown<'a>) -> bool,
    ) -> Result<Grown<'a>> {
        let mut path = Path::new();
        loop {
            let view = View::new(self.sample, members, self.depth, earlier, self.job)?;
            let limits = limits_of(&view);
            let mut excess = excess(&view.measures, &limits);
            if path.len() >= FREE_STEPS {
                view.members.iter().for_each(|&i| excess[i] = 0.0);
            }
            let accepted = within(&excess, self.least);
            let stayed = view.members.iter().filter(|&&i| excess[i] <= 1.0).count();
            let changed = view.members.len() + accepted.len() - 2 * stayed;
            path.push(view.members.clone());
            let settled = changed <= excess.len() / 200 || path.contains(&accepted);
            let grown = Grown { view, limits, accepted, settled, path };
            if settled || grown.path.len() == self.steps || !is_promising(&grown) {
                return Ok(grown);
            }
            (members, path, earlier) = (grown.accepted, grown.path, Some(grown.view));
        }
    }
}
