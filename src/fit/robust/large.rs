//! The fit of many rows: a search on a sample, then passes over all of them.

use ndarray::{Array2, ArrayView2};

use super::RobustPca;
use super::finish::finish;
use super::reduction::Reduction;
use super::subgroups::{self, Shift};
use crate::axes::{Moments, Second};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::limits::remembered_rows;
use crate::math::order::pick;
use crate::math::random::{Purpose, sample, stream};
use crate::model::PcaModel;
use crate::model::subgroups::SubgroupModel;
pub(crate) use crate::select::majority::passes::{Filter, Sums};
#[cfg(feature = "python")]
pub(crate) use crate::select::majority::speed::BLOCK;
use crate::select::majority::{Plan, Support, passes};
use crate::table::{Value, select_rows};

impl RobustPca {
    /// The rows to search on, in increasing order: all of them unless there are many.
    pub(crate) fn sample_indices(&self, (n, p): (usize, usize)) -> Vec<usize> {
        sample(&mut stream(self.seed, Purpose::Sample, 0), n, Plan::sample_rows(p))
    }
}

pub(crate) struct LargeFit {
    parameters: RobustPca,
    reduction: Reduction,
    scales: Vec<f64>,
    found: Support,
    shifts: Vec<Shift>,
    /// The sample's remembered rows as they were given, and where they stood in it.
    remembered: (Array2<f64>, Vec<usize>),
    /// The rows of the whole data.
    total: usize,
}

impl LargeFit {
    /// Searches the rows at [`RobustPca::sample_indices`] of `total` rows. They must be finite.
    pub fn start<T: Value>(
        parameters: &RobustPca,
        sample: ArrayView2<'_, T>,
        total: usize,
        scales: Vec<f64>,
        job: &Job,
    ) -> Result<Self> {
        let places = remembered_rows(sample.nrows());
        let remembered = (select_rows(sample, &places).mapv(Into::into), places);
        let (reduction, rows) = Reduction::of_sample(sample, &scales, job)?;
        let found = parameters.search(rows, total, job)?;
        let shifts = subgroups::shifts(sample, &found, job)?;
        Ok(Self {
            parameters: parameters.clone(),
            reduction,
            scales,
            found,
            shifts,
            remembered,
            total,
        })
    }

    /// Has each `pass` over all rows made, and returns the last one's result.
    pub fn passes<T, E: From<Error>>(
        &mut self,
        pass: impl FnMut(&Filter) -> std::result::Result<(Sums, T), E>,
    ) -> std::result::Result<(Sums, T), E> {
        passes::run(&mut self.found, &self.reduction.coordinates.placement, pass)
    }

    /// From the sums of the last pass. It knows neither its support nor its rows' labels.
    pub fn model(self, sums: Sums, job: &Job) -> Result<PcaModel> {
        let Self { parameters, reduction, found, remembered: (rows, places), .. } = &self;
        let (count, (mean, covariance)) = (sums.count(), sums.moments(found));
        let subgroups = self.subgroups(&sums, true, job)?;
        drop(sums);
        let moments = Moments { count, mean, second: Second::Covariance(covariance) };
        let fit = finish(&found.sample, &found.members, moments, parameters, reduction, job)?;
        let mut model = PcaModel::new(
            fit,
            &reduction.coordinates,
            self.scales.clone(),
            parameters.whiten,
            job,
        )?;
        model.settle_constants(rows.view());
        model.study_rows(
            (rows.view(), self.total),
            Some(&pick(&found.mask(), places)),
            false,
            job,
        )?;
        Ok(PcaModel { subgroups: Some(subgroups), ..model })
    }

    /// With the sizes that a pass has found. With `warns`, it speaks of the rows left out.
    pub fn subgroups(&self, sums: &Sums, warns: bool, job: &Job) -> Result<SubgroupModel> {
        let mut model = subgroups::model(&self.found, self.shifts.clone(), &self.reduction, job)?;
        let sizes = sums.subgroup_sizes(&self.found);
        model.groups.iter_mut().zip(sizes).for_each(|(group, size)| group.size = size);
        if warns {
            self.parameters.warn_of_left_out(
                &self.found,
                &model.groups,
                (sums.count(), self.total),
                job,
            );
        }
        Ok(model)
    }
}
