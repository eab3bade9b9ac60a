//! The choice of rows: which of them belong to the clean majority. Those are a fit's *support*.
//!
//! Every step compares all rows with a [`subset`] of them, by their squared [`distances`] from the
//! PCA of that subset. A row belongs with the subset if each of its distances is within a limit.
//! The steps differ in the subset that they start from, and in where they put the limits.
//!
//! A further step looks for [`subgroups`], which the user may want kept or left out as a whole.
//!
//! [`find`] has the steps and [`Plan`] their numbers. [`FarCells`] are found before, in the data's own
//! columns. Of a table with very
//! many rows only a sample is searched, and [`passes`] then applies the result to all rows.

mod clean_core;
mod collapse;
mod cut;
pub(crate) mod distances;
mod far_cells;
mod far_tail;
mod gap;
mod growth;
mod jitter;
mod limits;
pub(crate) mod passes;
mod plan;
mod replicates;
mod rule;
mod sample;
mod sketch;
pub(crate) mod speed;
mod starts;
mod subgroups;
mod subset;
mod subset_pca;
mod support;
mod tails;

pub(crate) use self::far_cells::{Bounds, FarCells};
pub(crate) use self::plan::Plan;
pub use self::plan::Subgroups;
pub(crate) use self::replicates::{Replicates, independence, renumbered, seem_replicated};
pub(crate) use self::rule::Rule;
pub(crate) use self::sample::{ReducedRows, Sample, prepare};
pub(crate) use self::subgroups::{region, rows_behind_valley};
pub(crate) use self::support::Support;
use crate::control::Job;
use crate::error::Result;

/// The rows that belong to the clean majority, and the rule that tells them from the others.
pub(crate) fn find(
    rows: ReducedRows,
    far_cells: FarCells,
    plan: Plan,
    job: &Job,
) -> Result<Support> {
    job.begin("clean majority", 4);
    let sample = sample::prepare(rows, plan, job)?;
    let sketch = sketch::of(&sample, job)?;
    let core = clean_core::find(sketch.as_ref().unwrap_or(&sample), job)?;
    let grown = tails::grow(&sample, sketch.as_ref(), core, job)?;
    let goes_on = grown.accepted.len() < sample.rows.nrows() && !plan.expects_many_errors();
    let stretches = if goes_on { far_tail::stretches(&grown.subset) } else { Vec::new() };
    let rule = collapse::check(grown, job);
    let majority = support::apply(rule, far_cells, sample, job)?;
    let mut support = subgroups::settle(majority, job)?;
    far_tail::take_in(&mut support, stretches);
    Ok(support)
}
