//! Common principal components: one set of axes for several groups, each with its own variances.
//!
//! The robust estimators are those of Boente, Pires and Rodrigues: projection pursuit or Flury's
//! likelihood equations on robust scatter matrices, then a reweighting step for efficiency.
//!
//! ```
//! let data = ndarray::Array2::from_shape_fn((80, 3), |(i, j)| ((i * i + j * j * i) as f64).sin());
//! let groups: Vec<usize> = (0..80).map(|i| i % 2).collect();
//! let model = robpp::CommonPca::new().fit(data.view(), &groups)?;
//! assert_eq!(model.explained_variance().dim(), (2, 3));
//! # Ok::<(), robpp::Error>(())
//! ```

pub(crate) mod flury;
mod grouped;
mod held_out;
mod model;
mod resampling;
mod reweight;
mod start;
mod verdicts;

use ndarray::{Array1, ArrayView2};

pub use self::flury::{CommonAxes, LikelihoodRatio, common_axes, likelihood_ratio_test};
use self::grouped::{Grouped, Solution, checked_members};
pub use self::model::CommonModel;
pub use self::resampling::{Resampling, ResamplingTest};
pub use self::reweight::Weight;
use super::Components;
use super::robust::count_for_groups;
use crate::axes::overfit::are_plenty;
use crate::control::{Control, Job};
use crate::error::{Error, Result, WarningKind};
use crate::memory::{Sizes, reserve, threads};
use crate::message::{Part, message};
use crate::pursuit::{Criterion, DEFAULT_CANDIDATES, Pursuit, Search, Settings};
use crate::scale::{ScaleKind, divide_columns, pooled_scales};
use crate::scatter::{Given, Scatter};
use crate::table::{Reach, check_finite, check_shape, check_tall, select_rows};

/// Rows for each column that every group needs before [`Reweight::Auto`] reweights.
const ROWS_PER_COLUMN: usize = 5;

/// How the first estimate is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Projection pursuit about each group's L1-median. It allows more columns than rows.
    Pursuit,
    /// Flury's likelihood equations on each group's scatter matrix.
    Plugin,
}

option_names!(Method, "method", { "pursuit" => Self::Pursuit, "plugin" => Self::Plugin });

/// Whether the first estimate is followed by a reweighting step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reweight {
    /// If every group has at least 5 rows for each column.
    Auto,
    /// Always; it is an error if that cannot be done.
    Always,
    /// Never.
    Never,
}

option_names!(Reweight, "reweight", {
    "auto" => Self::Auto, "always" => Self::Always, "never" => Self::Never
});

/// Robust common principal components.
#[derive(Clone, Debug)]
pub struct CommonPca {
    n_components: Components,
    method: Method,
    scale: ScaleKind,
    criterion: Criterion,
    search: Search,
    estimator: Scatter,
    reweight: Reweight,
    weight: Weight,
    standardize: bool,
    seed: u64,
    pub(crate) control: Control,
}

impl Default for CommonPca {
    fn default() -> Self {
        Self {
            n_components: Components::All,
            method: Method::Pursuit,
            scale: ScaleKind::M,
            criterion: Criterion::Log,
            search: Search::Refined,
            estimator: Scatter::default(),
            reweight: Reweight::Auto,
            weight: Weight::Min,
            standardize: false,
            seed: 0,
            control: Control::default(),
        }
    }
}

impl CommonPca {
    /// Pursuit of the logarithm of the M-scale, reweighted where the groups are large enough.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to keep; a fraction is of the pooled variance.
        n_components: impl Into<Components>,
        /// The first estimate (default: pursuit).
        method: Method,
        /// The scale of the pursuit (default M).
        scale: ScaleKind,
        /// How the pursuit averages the groups (default: the logarithm).
        criterion: Criterion,
        /// The directions that the pursuit tries (default: refined).
        search: Search,
        /// The scatter estimator of the plug-in (default MM). It runs with this builder's seed.
        estimator: impl Into<Scatter>,
        /// Whether to reweight (default: where the groups are large enough).
        reweight: Reweight,
        /// The weights of that step (default: the smaller of those from IML and IMB).
        weight: Weight,
        /// Whether to divide each column by its Qn, pooled within the groups (default false).
        standardize: bool,
    }
    run_setters!();

    /// Fits rows whose `groups` are numbered from 0, in any order.
    ///
    /// # Errors
    /// [`Error::Group`] if a group is too small, has a singular scatter, or has zero scale under
    /// the logarithm. Otherwise as the PCA fits.
    pub fn fit(&self, data: ArrayView2<'_, f64>, groups: &[usize]) -> Result<CommonModel> {
        self.fit_with(data, groups, |_, rows| self.own_scatter(rows))
    }

    fn own_scatter(&self, rows: ArrayView2<'_, f64>) -> Result<Given> {
        Ok(self.control.run(|job| self.estimator.fit_in(rows, self.seed, job))?.into())
    }

    /// [`Self::fit`] with any estimator for a plug-in. `scatter` gets a group and its rows, on the
    /// calling thread.
    pub(crate) fn fit_with(
        &self,
        data: ArrayView2<'_, f64>,
        groups: &[usize],
        mut scatter: impl FnMut(usize, ArrayView2<'_, f64>) -> Result<Given>,
    ) -> Result<CommonModel> {
        check_shape(data.dim(), 2)?;
        let most = self.n_components.at_most(data.ncols(), "the data")?;
        let members = checked_members(groups, data.nrows())?;
        let sizes = Vec::from_iter(members.iter().map(Vec::len));
        if self.n_components == Components::Auto {
            let (rows, ranges) = self.control.run(|job| {
                reserve(5.0 * Sizes::of(data.dim()).table)?;
                check_finite(data, job)?;
                let grouped = self.grouped(data, members, job)?.0;
                Ok((grouped.levelled(), grouped.ranges))
            })?;
            let count = count_for_groups(rows, &ranges, self.seed, &self.control)?;
            return self.clone().n_components(count).fit_with(data, groups, scatter);
        }
        let job = Job::default();
        let (grouped, scales) = self.control.resume(&job, |job| {
            reserve(self.footprint(&sizes, data.dim(), most))?;
            check_finite(data, job)?;
            self.grouped(data, members, job)
        })?;
        let reweight = self.reweights(&sizes, data.ncols());
        let mut given = Vec::new();
        for (group, rows) in
            grouped.data.iter().enumerate().filter(|_| self.method == Method::Plugin)
        {
            let found = check_tall(rows.dim())
                .and_then(|()| scatter(group, rows.view()))
                .and_then(|found| found.check(rows.dim()).map(|()| found))
                .map_err(|error| error.in_group(group))?;
            for warning in &found.warnings {
                job.warn(warning.kind, message![Part::Group(group), ": ", warning.parts.clone()]);
            }
            given.push(found);
        }
        self.control.resume(&job, |job| {
            // The weights of a later step depend on every axis.
            let wanted = if reweight { Components::All } else { self.n_components };
            let mut solution = match self.method {
                Method::Pursuit => {
                    start::pursuit(&grouped, self.settings(), self.n_components, reweight, job)?
                }
                Method::Plugin => start::plugin(&grouped, &given, wanted, job)?,
            };
            if reweight {
                solution = self.reweighted(&grouped, solution, job)?;
            }
            let mut model = CommonModel::new(&grouped, solution, self.n_components, job)?;
            let count = model.components.nrows();
            let by_pursuit = self.method == Method::Pursuit && model.weights.is_none();
            if by_pursuit && held_out::is_needed(count, &model.group_sizes) {
                let refit = |part: &Grouped, job: &Job| {
                    start::pursuit_up_to(part, self.settings(), count, job)
                };
                held_out::set_limits(&mut model, &grouped, job, refit)?;
            }
            let are_rough = by_pursuit && !are_plenty(data.nrows(), data.ncols());
            model.with_feature_scale(scales).study_rows(data, &grouped.members, are_rough, job)
        })
    }

    /// The groups' rows, and what their columns were divided by.
    fn grouped(
        &self,
        data: ArrayView2<'_, f64>,
        members: Vec<Vec<usize>>,
        job: &Job,
    ) -> Result<(Grouped, Option<Array1<f64>>)> {
        let mut parts: Vec<_> = members.iter().map(|rows| select_rows(data, rows)).collect();
        let mut scales = None;
        if self.standardize {
            let views: Vec<_> = parts.iter().map(|rows| rows.view()).collect();
            let scales = &*scales.insert(Array1::from(pooled_scales(&views, job)?));
            parts.iter_mut().for_each(|rows| divide_columns(rows, scales));
        }
        let classical = self.method == Method::Pursuit && self.scale == ScaleKind::Std;
        let reach = if classical { Reach::All } else { Reach::Bulk };
        Ok((Grouped::new(members, parts, reach, job)?, scales))
    }

    fn settings(&self) -> Settings {
        let Self { scale, criterion, search, seed, .. } = *self;
        Settings { scale, criterion, search, max_candidates: Some(DEFAULT_CANDIDATES), seed }
    }

    /// For groups of these `sizes` in `p` columns.
    fn reweights(&self, sizes: &[usize], p: usize) -> bool {
        match self.reweight {
            Reweight::Auto => sizes.iter().all(|&size| size >= ROWS_PER_COLUMN * p),
            choice => choice == Reweight::Always,
        }
    }

    /// The values that a fit of up to `count` components holds at most.
    fn footprint(&self, sizes: &[usize], shape: (usize, usize), count: usize) -> f64 {
        let Sizes { table, column, row, columns_at_work, .. } = Sizes::of(shape);
        let groups = sizes.len() as f64;
        let grouped = 2.0 * (table + column + columns_at_work) + (10.0 + 2.0 * groups) * row;
        if self.method == Method::Plugin || self.reweights(sizes, shape.1) {
            return grouped
                + Pursuit::footprint(shape, shape.1)
                + (12.0 + 6.0 * groups) * row * row;
        }
        let at_once =
            if held_out::is_needed(count, sizes) { threads().min(held_out::FOLDS) } else { 1 };
        grouped + at_once as f64 * Pursuit::footprint(shape, count)
    }

    fn reweighted(&self, grouped: &Grouped, start: Solution, job: &Job) -> Result<Solution> {
        match reweight::refit(grouped, &start, self.weight, self.n_components, job) {
            Err(error @ Error::Group { .. }) if self.reweight == Reweight::Auto => {
                job.warn(
                    WarningKind::ExactFit,
                    message!["the fit was not reweighted: ", error.message()],
                );
                Ok(start)
            }
            outcome => outcome,
        }
    }
}
