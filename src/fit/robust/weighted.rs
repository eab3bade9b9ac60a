//! [`RobustPca`] of rows that have weights. They are chosen as without, and then decomposed anew.

use ndarray::{ArrayView2, Axis, aview1};

use super::incomplete::IncompleteFit;
use super::{NanPolicy, RobustPca};
use crate::control::Job;
use crate::error::Result;
use crate::fit::classical::{Manner, decompose, decomposition_footprint};
use crate::math::order::{argsort, indices_where, pick};
use crate::memory::reserve;
use crate::model::PcaModel;
use crate::select::Choice;
use crate::table::{
    AnyRows, Dense, Float, Sparse, Subset, Table, Value, Weights, column_values, has_missing,
    with_view,
};

/// Up to so many observations, a column's scale is that of its repeated values.
const MOST_REPEATS: f64 = (1 << 18) as f64;

/// About a `count` of these `values`, each as often as its weight says.
fn resampled(values: &[f64], weights: &[f64], count: f64) -> Vec<f64> {
    let (factor, mut sum, mut found) = (count / weights.iter().sum::<f64>(), 0.0, Vec::new());
    for i in argsort(values) {
        sum += factor * weights[i];
        found.resize(sum.round() as usize, values[i]);
    }
    found
}

impl RobustPca {
    /// [`Self::fit`] with weights, which act as in [`Pca::fit_weighted`](crate::Pca::fit_weighted). Dense
    /// rows are copied if any has the weight zero.
    ///
    /// # Errors
    /// As [`Self::fit`] and [`Self::fit_sparse`], or unless each row has a finite weight of zero or more,
    /// and some are above zero.
    pub fn fit_weighted<'a>(
        &self,
        data: impl Into<AnyRows<'a>>,
        weights: &[f64],
    ) -> Result<PcaModel> {
        let data = data.into();
        let weights = Weights::new(weights, data.dim().0)?;
        let model = match data {
            AnyRows::Dense(rows) => with_view!(rows, view => {
                let found = self.fit_rows_weighted(weights.select(view).view(), &weights);
                found.map_err(|error| weights.located(error))
            }),
            AnyRows::Sparse(rows) => {
                let whole = Sparse::new(rows);
                let table = Subset::new(&whole, &weights.rows);
                if self.nan_policy == NanPolicy::Raise {
                    self.control.run(|job| table.check_finite(job))?;
                }
                self.fit_products(&table, Some(&weights)).map_err(|error| weights.located(error))
            }
        };
        Ok(model?.of_all_given_rows(&weights))
    }

    /// Of rows that all have a weight.
    pub(super) fn fit_rows_weighted<T: Float>(
        &self,
        data: ArrayView2<'_, T>,
        weights: &Weights,
    ) -> Result<PcaModel> {
        let plain = self.fit_values(data)?;
        if weights.are_ones() {
            return Ok(plain);
        }
        let single = Dense::new(data);
        let double = single.in_double();
        let table = double.as_deref().unwrap_or(&single);
        let model = self.control.run(|job| {
            reserve(
                self.footprint(data.dim()).max(decomposition_footprint(table, self.n_components)),
            )?;
            let used = plain.support.clone().unwrap_or_default();
            let choice = Choice {
                used: used.to_vec(),
                subgroups: plain.subgroups.clone().unwrap_or_default(),
            };
            let scales = self
                .standardize
                .then(|| self.weighted_scales(data, weights, &plain, job))
                .transpose()?;
            if self.nan_policy == NanPolicy::Impute && has_missing(data, job)? {
                let scales = scales.unwrap_or_else(|| vec![1.0; data.ncols()]);
                return IncompleteFit::start(self, data, false, job)?
                    .weighted(choice, weights, scales, job);
            }
            let manner = Manner {
                components: self.n_components,
                is_lenient: false,
                is_exact: true,
                are_gross: false,
                weights: Some(weights),
                scales: scales.as_deref(),
            };
            let mut model = decompose(table, choice, manner, job)?.0;
            if self.nan_policy == NanPolicy::Impute {
                model.adopt_cells(self.cells_of(data, &used, job)?);
                model.study_cells(data, false, job)?;
            }
            Ok(model)
        })?;
        let PcaModel { warnings, history, whiten, .. } = plain;
        Ok(PcaModel { warnings, history, whiten, ..model })
    }

    /// Those of the `plain` fit, under the `weights`. A row that it has left out weighs at most as much
    /// as the average used one, or a single error could set the scales.
    fn weighted_scales<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        weights: &Weights,
        plain: &PcaModel,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let is_used = |i: usize| plain.support.as_ref().is_some_and(|all| all[i]);
        let members = indices_where(data.nrows(), is_used);
        let average = weights.totals(&members).sum / members.len() as f64;
        let capped =
            |(i, &value): (usize, &f64)| if is_used(i) { value } else { value.min(average) };
        let capped = Vec::from_iter(weights.values.iter().enumerate().map(capped));
        let is_whole = |&value: &f64| (weights.restored(value) + 1e-9).fract() < 2e-9;
        let are_counts = weights.values.iter().all(is_whole);
        let scale =
            |values: &[f64]| Result::Ok(self.scales(aview1(values).insert_axis(Axis(1)), job)?[0]);
        job.map(data.ncols(), |j| {
            let values = column_values(data, j);
            let known = indices_where(values.len(), |i| !values[i].is_nan());
            if known.is_empty() {
                return Ok(plain.feature_scale[j]);
            }
            let (values, capped) = (pick(&values, &known), pick(&capped, &known));
            let total = weights.restored(capped.iter().sum());
            let count =
                if are_counts && total <= MOST_REPEATS { total } else { known.len() as f64 };
            let weighted = scale(&resampled(&values, &capped, count))?;
            // The plain scale also knows what the missing cells would have been.
            Ok(match known.len() < data.nrows() {
                true => plain.feature_scale[j] * weighted / scale(&values)?,
                false => weighted,
            })
        })
    }
}
