//! Step 1: the rows are prepared, so that neither their order, nor ties, nor replicates mislead.

use faer::{Mat, MatRef};

use super::jitter;
use super::plan::Plan;
use super::replicates::Replicates;
use crate::axes::overfit;
use crate::control::Job;
use crate::error::Result;
use crate::location::l1_median_of_rows;
use crate::math::order::{argsort, pick};
use crate::math::subset::{gather_rows, reorder_rows};
use crate::math::vector::squared_distances;
use crate::parallel;

/// What the search is given.
pub(crate) struct ReducedRows {
    /// About the columns' medians. Wide data may be in a basis of the space that their rows span.
    pub values: Mat<f64>,
    /// The columns of the data that they come from.
    pub columns: Vec<usize>,
    /// The length below which a difference is round-off.
    pub noise: f64,
    /// The step of the data's tied columns, if these are coordinates that do not show it; or else zero.
    pub hidden_step: f64,
}

impl ReducedRows {
    /// As in the data.
    pub fn shape(&self) -> (usize, usize) {
        (self.values.nrows(), self.columns.len())
    }
}

/// The rows as the search sees them. All its row numbers count these.
pub(crate) struct Sample {
    /// By increasing distance from the `center`.
    pub rows: Mat<f64>,
    /// Where each row stood before.
    pub origins: Vec<usize>,
    /// From the `center`, of the searched rows.
    pub(super) distances: Vec<f64>,
    /// The L1-median.
    pub(super) center: Vec<f64>,
    /// The rows with jitter in their discrete columns, if there are any.
    pub(super) jittered: Option<Mat<f64>>,
    /// Whether many rows share a value in some column. That is of no account in wide data.
    pub(super) has_ties: bool,
    pub replicates: Replicates,
    pub plan: Plan,
    /// As in [`ReducedRows`].
    pub columns: Vec<usize>,
    pub noise: f64,
}

pub fn prepare(rows: ReducedRows, plan: Plan, job: &Job) -> Result<Sample> {
    let ReducedRows { values: mut rows, columns, noise, hidden_step } = rows;
    let has_ties = hidden_step > 0.0 || !plan.is_wide && jitter::has_ties(rows.as_ref());
    let mut jittered = match hidden_step > 0.0 {
        // Equal noise in all columns is the same noise along any orthonormal axes.
        true => Some(jitter::with_noise(rows.as_ref(), &vec![Some(hidden_step); rows.ncols()])),
        false => has_ties.then(|| jitter::jittered(rows.as_ref(), noise)).flatten(),
    };
    let searched = jittered.as_ref().unwrap_or(&rows).as_ref();
    let center = l1_median_of_rows(searched, job)?;
    let (origins, distances) = by_distance(searched, &center);
    parallel::join(
        || reorder_rows(&mut rows, &origins),
        || jittered.iter_mut().for_each(|rows| reorder_rows(rows, &origins)),
    );
    let replicates = Replicates::find(jittered.as_ref().unwrap_or(&rows).as_ref(), job)?;
    Ok(Sample {
        rows,
        origins,
        distances,
        center,
        jittered,
        has_ties,
        replicates,
        plan,
        columns,
        noise,
    })
}

/// The rows in order of their distances from the `center`, and those in that order.
fn by_distance(rows: MatRef<'_, f64>, center: &[f64]) -> (Vec<usize>, Vec<f64>) {
    let squares = squared_distances(rows, center);
    let order = argsort(&squares);
    let distances = order.iter().map(|&i| squares[i].sqrt()).collect();
    (order, distances)
}

impl Sample {
    /// Some of the searched rows, as a sample of their own whose origins are rows of this one.
    pub(super) fn part(&self, members: &[usize], job: &Job) -> Result<Self> {
        let mut rows = gather_rows(self.searched(), members);
        let center = l1_median_of_rows(rows.as_ref(), job)?;
        let (order, distances) = by_distance(rows.as_ref(), &center);
        reorder_rows(&mut rows, &order);
        let (origins, replicates) = (pick(members, &order), Replicates::find(rows.as_ref(), job)?);
        let (plan, columns) = (self.plan.for_part(members.len(), self.columns.len()), Vec::new());
        Ok(Self {
            rows,
            origins,
            distances,
            center,
            jittered: None,
            replicates,
            plan,
            columns,
            ..*self
        })
    }

    /// The least majority of the rows.
    pub(super) fn majority(&self) -> usize {
        self.rows.nrows() / 2 + 1
    }

    /// The rows that axes and limits are learnt from.
    pub(super) fn searched(&self) -> MatRef<'_, f64> {
        self.jittered.as_ref().unwrap_or(&self.rows).as_ref()
    }

    /// The rows, with replicates counted once.
    pub(super) fn specimens(&self) -> usize {
        self.replicates.count(&Vec::from_iter(0..self.rows.nrows()))
    }

    /// One of the `members` for each specimen. Among plenty of rows, repeats do no harm.
    pub fn without_repeats(&self, members: &[usize]) -> Vec<usize> {
        let (specimens, mut count) = (self.replicates.specimens(members), 0);
        let mut kept: Vec<usize> = Vec::new();
        for (&i, specimen) in members.iter().zip(specimens) {
            if specimen == count {
                kept.push(i);
                count += 1;
            }
        }
        if !overfit::are_plenty(kept.len(), self.rows.ncols()) {
            // Equal rows are at the same distance from any centre.
            let squares = pick(&squared_distances(self.rows.as_ref(), &self.center), &kept);
            kept = pick(&kept, &argsort(&squares));
            let row = |i: usize| self.rows.row(i);
            kept.dedup_by(|a, b| (row(*a) - row(*b)).norm_l2() <= 1e-9 * row(*a).norm_l2());
            kept.sort_unstable();
        }
        kept
    }
}
