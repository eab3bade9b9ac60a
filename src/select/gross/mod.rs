//! Which rows of a table are gross errors, as opposed to its long tails and rare classes.
//!
//! A row far from the bulk is real if a chain of similar rows leads to it, or if it has close company
//! that bears no mark of an error. All distances here are in units of the kept rows' typical one.
//!
//! | File | Step |
//! |---|---|
//! | `plan` | the distances and shares that decide |
//! | `bulk` | the centre, and a core of rows that are surely good |
//! | `ruler` | how far a row is from those |
//! | `panel` | the rows that stand for a large table |
//! | `company` | what the other rows say of a far one |
//! | `columns` | rows that are far in one column alone |
//! | `screen` | the verdicts, in rounds that each measure by the rows kept so far |
//! | `reasons` | why the rows were left out |

mod bulk;
mod columns;
mod company;
mod panel;
mod plan;
mod reasons;
mod ruler;
mod screen;

pub(crate) use self::bulk::Bulk;
pub(crate) use self::columns::is_all_nines;
use self::panel::Panel;
pub(crate) use self::plan::TRUSTED;
pub(crate) use self::reasons::Group;
pub use self::reasons::Reason;
use self::screen::Screen;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, indices_where};
use crate::memory::Sizes;
use crate::table::{Placement, Table};

pub(crate) struct Verdicts {
    pub used: Vec<bool>,
    /// The other rows, largest group first.
    pub groups: Vec<Group>,
    /// Centres a row, and gives each column the weight that it had in the verdicts.
    pub ruler: Placement,
}

impl Verdicts {
    pub fn of_good_rows(count: usize, ruler: Placement) -> Self {
        Self { used: vec![true; count], groups: Vec::new(), ruler }
    }
}

/// The values that [`find`] takes in memory.
pub(crate) fn footprint(table: &dyn Table) -> f64 {
    let Sizes { column, row, .. } = Sizes::of(table.dim());
    let panel = table.dim().0.min(bulk::SAMPLE_ROWS + panel::ADDED_ROWS);
    table.footprint(1, panel) + (panel * panel) as f64 + 6.0 * column + 30.0 * row
}

/// Judges the rows of a `table`, or reports its first value that is not finite. At `least` so many are used, the nearest ones if need be.
pub(crate) fn find(table: &dyn Table, least: usize, seed: u64, job: &Job) -> Result<Verdicts> {
    let (n, p) = table.dim();
    let found = (least < n).then(|| find_in_units(table, &vec![1.0; p], least, seed, job));
    match found.transpose()?.flatten() {
        Some(verdicts) => Ok(verdicts),
        None => table.check_finite(job).map(|()| Verdicts::of_good_rows(n, Placement::none(p))),
    }
}

/// [`find`] with the columns divided by their `scales`. `None` if too few rows differ for any to be far.
pub(crate) fn find_in_units(
    table: &dyn Table,
    scales: &[f64],
    least: usize,
    seed: u64,
    job: &Job,
) -> Result<Option<Verdicts>> {
    let n = table.dim().0;
    job.begin("gross errors", 0);
    let Some(bulk) = Bulk::of(table, scales, seed, job)? else { return Ok(None) };
    let (core, ruler) = bulk.core(table, job)?;
    let panel = Panel::draw(table, &bulk, &core, &ruler, seed, job)?;
    let screen = Screen::learn(table, &bulk, &panel, ruler, job)?;
    let mut used = screen.judge_all(table, &panel, job)?;
    let mut left_out = indices_where(n, |i| !used[i]);
    if let Some(surplus) = (least + left_out.len()).checked_sub(n).filter(|&count| count > 0) {
        let lengths = table.lengths((&left_out, &bulk.placement), job)?;
        argsort(&lengths).into_iter().take(surplus).for_each(|at| used[left_out[at]] = true);
        left_out.retain(|&i| !used[i]);
    }
    let groups = reasons::groups(table, &left_out, &screen.ruler, job)?;
    Ok(Some(Verdicts { used, groups, ruler: screen.ruler.placement }))
}
