//! The rows that a fit would use, of a table that is given in parts.

use ndarray::{ArrayView2, CowArray, Ix2};

use super::large::{LargeFit, Sums};
use super::reduction::Reduction;
use super::{RobustPca, finish, subgroups};
use crate::control::Job;
use crate::error::Result;
use crate::fit::Components;
use crate::limits::FittedLimits;
use crate::math::vector::add_scaled;
use crate::model::subgroups::SubgroupModel;
use crate::select::majority::{self, Plan, Subgroups};

/// Of each row, whether a fit would use it; and the subgroups.
pub type Choice = (Vec<bool>, SubgroupModel);

/// Rows, and what each of their columns is divided by.
type Scaled<'a> = (ArrayView2<'a, f64>, &'a [f64]);

impl RobustPca {
    /// Among the `total` rows of so many `parts`, from a random `sample` of them. If there is one part,
    /// that is the sample. With `warns`, it speaks of the rows that are left out.
    pub(crate) fn choose<'a>(
        &self,
        (sample, scales): Scaled<'_>,
        (total, parts): (usize, usize),
        part: impl Fn(usize) -> Result<CowArray<'a, f64, Ix2>>,
        warns: bool,
        job: &Job,
    ) -> Result<Choice> {
        if parts == 1 {
            return self.choose_in_whole((sample, scales), warns, job);
        }
        let mut fit = LargeFit::start(self, sample, total, scales.to_vec(), job)?;
        let (sums, (labels, support)) = fit.passes(|filter| {
            let mut sums = Sums(Vec::new());
            let (mut labels, mut used) = (Vec::with_capacity(total), Vec::with_capacity(total));
            job.begin("reweighting", parts);
            for index in 0..parts {
                let rows = part(index)?;
                let (more, verdicts) = job.quietly(|job| filter.visit(rows.view(), false, job))?;
                sums.0.resize(more.0.len(), 0.0);
                add_scaled(&mut sums.0, 1.0, &more.0);
                labels.extend(verdicts.0);
                used.extend(verdicts.1);
                job.advance()?;
            }
            Result::Ok((sums, (labels, used)))
        })?;
        let subgroups = fit.subgroups(&sums, warns, job)?;
        Ok((support, SubgroupModel { labels: Some(labels.into()), ..subgroups }))
    }

    /// The same for rows that are all searched.
    pub(crate) fn choose_in_whole(
        &self,
        (data, scales): Scaled<'_>,
        warns: bool,
        job: &Job,
    ) -> Result<Choice> {
        self.clone().n_components(1).reserve_search(data.dim())?;
        let (reduction, rows) = Reduction::new(data, scales, Components::Count(1), job)?;
        let found = self.search(rows, data.nrows(), job)?;
        let subgroups = subgroups::of_whole(data, &found, &reduction, job)?;
        if warns {
            let counts = (found.members.len(), data.nrows());
            self.warn_of_left_out(&found, &subgroups.groups, counts, job);
        }
        Ok((found.mask(), subgroups))
    }
}

/// The cut-offs for so many components of rows that are all used.
pub fn limits_of_all(data: ArrayView2<'_, f64>, count: usize, job: &Job) -> Result<FittedLimits> {
    let n = data.nrows();
    RobustPca::new().n_components(count).reserve_search(data.dim())?;
    let (reduction, rows) = Reduction::new(data, &vec![1.0; data.ncols()], Components::All, job)?;
    let plan = Plan::new(rows.shape(), n, None, Subgroups::Keep);
    let sample = majority::prepare(rows, plan, job)?;
    let found = finish::limits_of(&sample, &Vec::from_iter(0..n), (count, n), &reduction, job)?;
    Ok(found.rescaled(reduction.coordinates.unit))
}
