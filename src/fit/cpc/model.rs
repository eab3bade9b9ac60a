//! Fitted common principal components.

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2};

use super::grouped::{Grouped, Solution, members, pooled};
use crate::control::Job;
use crate::diagnostics::Subspace;
use crate::error::{Error, Result, Warning};
use crate::fit::Components;
use crate::limits::{FittedLimits, PowerTails, Reference, SeenRows, Tail};
use crate::math::linalg::{compose, fix_signs, gather_columns, to_array, to_matrix};
use crate::math::order::{argsort_descending, pick};
use crate::memory::{Sizes, reserve};
use crate::scale::ScaleKind;
use crate::store::{Allowed, check_part, check_size, inconsistent, stored_model};
use crate::table::{Coordinates, Rows, check_finite, check_square_size, select_rows};

stored_model! {
    /// The result of [`CommonPca`](super::CommonPca).
    pub struct CommonModel {
        core {
            group_sizes: Vec<usize>,
            centers: Array2<f64>,
            center: Array1<f64>,
            components: Array2<f64>,
            explained_variance: Array2<f64>,
            limits: Vec<FittedLimits>,
            warnings: Vec<Warning>,
        }
        needed {
            feature_scale: Option<Array1<f64>>,
            references: Option<Vec<Option<Reference>>>,
            reference_tails: Option<Vec<Option<PowerTails>>>,
            tails: Option<Vec<Tail>>,
        }
        optional {
            scatters: Option<Array3<f64>>,
            weights: Option<Array1<f64>>,
            seen: Option<SeenRows>,
        }
        not_stored { threads: Option<usize>, }
    }
}

impl CommonModel {
    pub(super) fn new(
        grouped: &Grouped,
        solution: Solution,
        components: Components,
        job: &Job,
    ) -> Result<Self> {
        let (sizes, coordinates) = (grouped.sizes(), &grouped.systems[0]);
        let (groups, (p, rank)) = (sizes.len(), solution.directions.shape());
        let pooled = pooled(&solution.variances, &sizes);
        let mut order = argsort_descending(&pooled);
        order.truncate(components.choose(
            &pick(&pooled, &order),
            pooled.iter().sum(),
            "the data",
        )?);
        let mut directions = gather_columns(solution.directions.as_ref(), &order);
        fix_signs(&mut directions);
        let mut explained_variance = Array2::zeros((groups, order.len()));
        for ((group, j), variance) in explained_variance.indexed_iter_mut() {
            *variance = coordinates.restore_variance(solution.variances[group][order[j]])?;
        }
        let mut centers = Array2::zeros((groups, p));
        let mut center = Array1::zeros(p);
        for (group, mut row) in centers.rows_mut().into_iter().enumerate() {
            row.assign(&Array1::from(
                grouped.systems[group].placement.restore(&solution.centers[group]),
            ));
            center.scaled_add(sizes[group] / sizes.iter().sum::<f64>(), &row);
        }
        let scatters = solution.scatters.map(|scatters| {
            Array3::from_shape_fn((groups, p, p), |(group, i, j)| {
                scatters[group][(i, j)].midpoint(scatters[group][(j, i)])
                    * coordinates.unit
                    * coordinates.unit
            })
        });
        let weights = solution.weights.as_ref().map(|by_group| {
            let mut weights = Array1::zeros(grouped.members.iter().map(Vec::len).sum::<usize>());
            let rows = grouped.members.iter().flatten();
            rows.zip(by_group.iter().flatten()).for_each(|(&i, &weight)| weights[i] = weight);
            weights
        });
        Coordinates::warn_if_distant(solution.variances.iter().flatten().copied(), job);
        let mut model = Self {
            threads: None,
            group_sizes: grouped.members.iter().map(Vec::len).collect(),
            centers,
            center,
            components: to_array(directions.transpose()),
            explained_variance,
            scatters,
            weights,
            limits: Vec::new(),
            warnings: job.take_warnings(),
            feature_scale: None,
            references: None,
            reference_tails: None,
            tails: None,
            seen: None,
        };
        let spans_all = solution.complete
            && order.len() == rank
            && rank + groups < sizes.iter().sum::<f64>() as usize;
        model.limits = job.map(groups, |group| {
            let complete =
                spans_all && model.explained_variance.row(group).iter().all(|&v| v > 0.0);
            let subspace = model.subspace(group, model.centers.row(group));
            subspace.fitted_limits(grouped.data[group].view(), None, complete, job)
        })?;
        debug_assert_eq!(model.check(), Ok(()));
        Ok(model)
    }

    /// The model of rows that were divided by `scales`, for the rows themselves.
    pub(super) fn with_feature_scale(mut self, scales: Option<Array1<f64>>) -> Self {
        if let Some(scales) = &scales {
            self.centers *= scales;
            self.center *= scales;
        }
        Self { feature_scale: scales, ..self }
    }

    /// Whether the parts fit each other, as those of a loaded or edited model may not.
    pub(crate) fn check(&self) -> Result<()> {
        let ((k, p), groups) = (self.components.dim(), self.centers.nrows());
        if groups == 0 {
            return Err(inconsistent("it has no group"));
        }
        check_part("components", self.components.view(), &[k, p.max(1)], Allowed::Any)?;
        check_part("centers", self.centers.view(), &[groups, p], Allowed::Any)?;
        check_part("center", self.center.view(), &[p], Allowed::Any)?;
        if let Some(scales) = &self.feature_scale {
            check_part("feature_scale", scales.view(), &[p], Allowed::NotZero)?;
        }
        let variances = self.explained_variance.view();
        check_part("explained_variance", variances, &[groups, k], Allowed::NotNegative)?;
        check_size("the list of cut-offs", &[self.limits.len()], &[groups])?;
        if let Some(references) = &self.references {
            check_size("the list of reference rows", &[references.len()], &[groups])?;
            references.iter().flatten().try_for_each(Reference::check)?;
        }
        if let Some(tails) = &self.reference_tails {
            check_size("the list of the reference rows' tails", &[tails.len()], &[groups])?;
            tails.iter().flatten().try_for_each(PowerTails::check)?;
        }
        if let Some(tails) = &self.tails {
            check_size("the list of tails", &[tails.len()], &[groups])?;
            tails.iter().try_for_each(|tail| tail.check())?;
        }
        self.limits.iter().try_for_each(FittedLimits::check)
    }

    getters! {
        /// The rows in each group.
        group_sizes: [usize],
        /// Each group's centre, as a row.
        centers: Array2<f64>,
        /// The mean of the centres, weighted by the groups' sizes.
        center: Array1<f64>,
        /// Orthonormal rows by decreasing pooled variance, each with its largest entry positive.
        components: Array2<f64>,
        /// Groups by components.
        explained_variance: Array2<f64>,
        /// What the fit wants its user to know.
        warnings: [Warning],
    }

    /// What each column is divided by after centring, if the fit was standardised.
    pub fn feature_scale(&self) -> Option<&Array1<f64>> {
        self.feature_scale.as_ref()
    }

    model_threads!();

    /// What a unit of each score adds to a row.
    pub(super) fn loadings(&self) -> Array2<f64> {
        self.feature_scale().map_or_else(|| self.components.clone(), |s| &self.components * s)
    }

    /// The matrices that went into the likelihood equations, of the standardised columns; none
    /// after pursuit alone.
    pub fn scatters(&self) -> Option<&Array3<f64>> {
        self.scatters.as_ref()
    }

    /// Each fitted row's weight, if the fit was reweighted.
    pub fn weights(&self) -> Option<&Array1<f64>> {
        self.weights.as_ref()
    }

    /// Each group's covariance under the model, in the data's units: groups by p by p, each of rank k.
    ///
    /// # Errors
    /// If they would take more than 4 GiB.
    pub fn covariances(&self) -> Result<Array3<f64>> {
        check_square_size(self.centers.nrows(), self.center.len())?;
        reserve((self.centers.nrows() + 4) as f64 * (self.center.len() as f64).powi(2))?;
        let directions = to_matrix(self.loadings().t());
        let mut all = Array3::zeros((self.centers.nrows(), directions.nrows(), directions.nrows()));
        for (mut one, variances) in all.outer_iter_mut().zip(self.explained_variance.rows()) {
            one.assign(&to_array(compose(directions.as_ref(), &variances.to_vec()).as_ref()));
        }
        Ok(all)
    }

    pub(super) fn subspace(&self, group: usize, center: ArrayView1<'_, f64>) -> Subspace {
        let scales = self.feature_scale().map(|scales| scales.view());
        Subspace::new(
            center,
            scales,
            self.components.view(),
            self.explained_variance.row(group),
            None,
        )
    }

    /// The scores of each row about its group's centre, or without `groups` about the pooled one.
    ///
    /// # Errors
    /// If the shapes do not match the fit, a group is unknown, or a value is not finite.
    pub fn transform<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        groups: Option<&[usize]>,
    ) -> Result<Array2<f64>> {
        let data = data.into();
        self.control().run(|job| self.transform_in(data.in_double().view(), groups, job))
    }

    pub(crate) fn transform_in(
        &self,
        data: ArrayView2<'_, f64>,
        groups: Option<&[usize]>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let Some(groups) = groups else {
            return self.subspace(0, self.center.view()).scores(data, job);
        };
        reserve(data.len() as f64 + (data.nrows() * (2 * self.components.nrows() + 2)) as f64)?;
        check_finite(data, job)?;
        let mut scores = Array2::zeros((data.nrows(), self.components.nrows()));
        for (group, rows) in members(groups, data.nrows(), self.centers.nrows())?.iter().enumerate()
        {
            let part = self
                .subspace(group, self.centers.row(group))
                .scores(select_rows(data, rows).view(), job)?;
            rows.iter().zip(part.rows()).for_each(|(&i, row)| scores.row_mut(i).assign(&row));
        }
        Ok(scores)
    }

    /// For rows of any groups: their measures, then the cut-offs of the two distances.
    #[cfg(feature = "python")]
    pub(crate) fn diagnose_each(
        &self,
        data: ArrayView2<'_, f64>,
        groups: &[usize],
        level: f64,
        job: &Job,
    ) -> Result<Array2<f64>> {
        reserve(data.len() as f64 + 8.0 * data.nrows() as f64)?;
        check_finite(data, job)?;
        let mut table = Array2::zeros((data.nrows(), crate::diagnostics::MEASURES + 2));
        let members = members(groups, data.nrows(), self.centers.nrows())?;
        for (group, rows) in members.iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
            let found = self.diagnose_in(select_rows(data, rows).view(), group, level, job)?;
            for (place, &i) in rows.iter().enumerate() {
                let (measures, cutoffs) = (found.measures().map(|all| all[place]), &found.cutoffs);
                let limits = [cutoffs.score_distance, cutoffs.orthogonal_distance];
                let values = measures.into_iter().chain(limits);
                table.row_mut(i).iter_mut().zip(values).for_each(|(cell, value)| *cell = value);
            }
        }
        Ok(table)
    }

    /// Of IML and IMB, for the group that varies along the most components.
    #[cfg(feature = "python")]
    pub(crate) fn influence_cutoffs(&self, level: f64) -> Result<(f64, f64)> {
        crate::error::check_probability("level", level)?;
        let live =
            |row: ArrayView1<'_, f64>| row.iter().filter(|&&variance| variance > 0.0).count();
        let most = self.explained_variance.rows().into_iter().map(live).max().unwrap_or(0);
        Ok(crate::limits::InfluenceLaw::of(most.max(1)).quantiles(level))
    }

    /// Correlations of the scores within each group, which are near zero if the axes are common.
    ///
    /// They come from the `scale` of sums and differences of standardised scores (Gnanadesikan and
    /// Kettenring), and with [`ScaleKind::Std`] are Pearson's.
    ///
    /// # Errors
    /// As [`Self::transform`], or if a group has too few rows here or zero scale on a component.
    pub fn score_correlations<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        groups: &[usize],
        scale: ScaleKind,
    ) -> Result<Array3<f64>> {
        let data = data.into();
        self.control()
            .run(|job| self.score_correlations_in(data.in_double().view(), groups, scale, job))
    }

    pub(crate) fn score_correlations_in(
        &self,
        data: ArrayView2<'_, f64>,
        groups: &[usize],
        scale: ScaleKind,
        job: &Job,
    ) -> Result<Array3<f64>> {
        let (count, k) = self.explained_variance.dim();
        let Sizes { table, column, columns_at_work, .. } = Sizes::of(data.dim());
        reserve(table + 2.0 * k as f64 * column + 8.0 * columns_at_work + (count * k * k) as f64)?;
        let scores = self.transform_in(data, Some(groups), job)?;
        let mut correlations = Array3::ones((count, k, k));
        for (group, rows) in members(groups, data.nrows(), count)?.iter().enumerate() {
            let kernel = scale.kernel(rows.len(), k);
            let spread = |values: Array1<f64>| kernel.compute(&mut values.to_vec());
            let mut scores =
                select_rows(scores.view(), rows).mapv_into(|t| t.clamp(f64::MIN, f64::MAX));
            for mut column in scores.columns_mut() {
                let size = spread(column.to_owned());
                if size == 0.0 {
                    let problem =
                        "too few distinct rows to correlate the scores; pass more rows of this \
                         group"
                            .to_owned();
                    return Err(Error::ExactFit(problem).in_group(group));
                }
                column.mapv_inplace(|t| (t / size).clamp(-1e100, 1e100));
            }
            let pairs: Vec<(usize, usize)> =
                (0..k).flat_map(|j| (0..j).map(move |i| (i, j))).collect();
            let values = job.map(pairs.len(), |pair| {
                let (a, b) = (scores.column(pairs[pair].0), scores.column(pairs[pair].1));
                let (sum, difference) = (spread(&a + &b).powi(2), spread(&a - &b).powi(2));
                Ok(if sum == difference { 0.0 } else { (sum - difference) / (sum + difference) })
            })?;
            for ((i, j), value) in pairs.into_iter().zip(values) {
                (correlations[(group, i, j)], correlations[(group, j, i)]) = (value, value);
            }
        }
        Ok(correlations)
    }
}
