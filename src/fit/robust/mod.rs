//! The recommended fit: find the clean majority, then use every row that agrees with it.

mod by_products;
pub(super) mod completed_table;
mod counts;
mod finish;
pub(super) mod incomplete;
mod sparse;
mod wander;
mod weighted;

use ndarray::ArrayView2;

pub(crate) use self::counts::{count_for_groups, count_for_table};
pub(super) use self::finish::{footprint, limits_of_all};
use super::{Components, DetectionLimit};
use crate::axes::Moments;
use crate::control::{Control, Job};
use crate::error::{Error, Result};
use crate::fit::stream::covariance_to_keep;
use crate::math::linalg::Axes;
use crate::memory::reserve;
use crate::model::{PcaModel, Standing};
use crate::scale::feature_scales;
use crate::select::majority::Subgroups;
use crate::select::majority::passes::{LabelsAndSupport, Sums};
use crate::select::{Choice, RowSearch, Selector};
use crate::table::{
    Coordinates, Dense, Value, check_finite, check_shape, has_missing, select_rows,
};

/// From so many columns on, products in single precision repay their further passes over a table.
const SINGLE_COLUMNS: usize = 256;

/// What [`RobustPca`] does about NaN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NanPolicy {
    /// Refuses it.
    #[default]
    Raise,
    /// Takes it for a missing cell, in the fit and in new rows. The fit of a complete table is the
    /// same as without this, and gains [`PcaModel::impute`].
    Impute,
}

option_names!(NanPolicy, "nan_policy", { "raise" => Self::Raise, "impute" => Self::Impute });

/// Ordinary PCA of the good rows of a table, of which nearly half may be bad.
///
/// It finds a half of the rows that is surely good, and adds every row that could belong to the same
/// population. Those rows are in [`PcaModel::support`]. They do not depend on the number
/// of components. Up to 8192 rows, their order has no say either. More are searched on a seeded sample
/// and then judged block by block, in time linear in the rows.
///
/// ```
/// let mut data = ndarray::Array2::from_shape_fn((80, 5), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// data.row_mut(3).fill(1e30);
/// let model = robpp::RobustPca::new().n_components(2).fit(data.view())?;
/// assert!(model.diagnose(data.view(), 0.975)?.is_outlier()[3]);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct RobustPca {
    pub(super) n_components: Components,
    pub(super) standardize: bool,
    pub(super) whiten: bool,
    pub(super) max_outlier_fraction: Option<f64>,
    pub(super) nan_policy: NanPolicy,
    detection_limit: DetectionLimit,
    pub(super) subgroups: Subgroups,
    pub(super) half_life: Option<f64>,
    /// See [`finish::Count`].
    pub(crate) leave_room: bool,
    pub(super) seed: u64,
    pub(crate) control: Control,
}

impl RobustPca {
    /// With all components.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to keep.
        n_components: impl Into<Components>,
        /// Whether to divide each column by its Qn first (default false).
        standardize: bool,
        /// Whether scores are scaled to unit variance (default false).
        whiten: bool,
        /// The largest share of the rows that may be left out, from 0 to 0.5. By default it is up
        /// to half, with a [`WarningKind::Majority`](crate::WarningKind::Majority) above a quarter.
        max_outlier_fraction: impl Into<Option<f64>>,
        /// What becomes of the groups of rows that are separate from the main population.
        subgroups: Subgroups,
        /// Whether NaN is an error (the default) or a missing cell.
        nan_policy: NanPolicy,
        /// What the missing cells lie below. It needs [`NanPolicy::Impute`].
        detection_limit: impl Into<DetectionLimit>,
        /// For [`Self::partial_fit`]: after how many further rows a row counts half. By default all count alike.
        half_life: impl Into<Option<f64>>,
    }
    run_setters!();

    /// Fits rows of observations. Large data are not copied, so the view may be of a memory map.
    ///
    /// # Errors
    /// If a value is not finite, there are fewer than 2 rows, the components exceed the rank of
    /// the clean rows, most rows coincide, or `max_outlier_fraction` is outside its range. With
    /// [`NanPolicy::Impute`], NaN is an error only as in [`CellwisePca::fit`](super::CellwisePca::fit).
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<PcaModel> {
        self.fit_values(data)
    }

    /// [`Self::fit`] for single precision, with the result of the same values as `f64`.
    ///
    /// # Errors
    /// As [`Self::fit`].
    pub fn fit_f32(&self, data: ArrayView2<'_, f32>) -> Result<PcaModel> {
        self.fit_values(data)
    }

    pub(crate) fn check(&self, shape: (usize, usize)) -> Result<()> {
        check_shape(shape, 2)?;
        Selector::check_cap(self.max_outlier_fraction)?;
        if self.detection_limit != DetectionLimit::None && self.nan_policy == NanPolicy::Raise {
            let problem = "it describes missing cells, so set nan_policy to \"impute\" too";
            return Err(Error::parameter("detection_limit", problem));
        }
        self.detection_limit.for_columns(shape.1)?;
        self.n_components.at_most(shape.1, "the data").map(drop)
    }

    /// The values that a fit takes in memory.
    pub(crate) fn footprint(&self, shape: (usize, usize)) -> f64 {
        let of_cells = (self.nan_policy == NanPolicy::Impute).then(|| self.cells_footprint(shape));
        footprint(shape, self.n_components) + of_cells.unwrap_or(0.0)
    }

    pub(crate) fn selector(&self) -> Selector {
        let Self { max_outlier_fraction: cap, subgroups, seed, .. } = *self;
        Selector { cap, subgroups, seed, ..Selector::default() }
    }

    pub(crate) fn fit_values<T: Value>(&self, data: ArrayView2<'_, T>) -> Result<PcaModel> {
        self.check(data.dim())?;
        self.control.run(|job| {
            reserve(self.footprint(data.dim()))?;
            self.in_order(data, self.fit_rows(data, job)?, job)
        })
    }

    /// Whatever their order is.
    fn fit_rows<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<PcaModel> {
        if self.nan_policy == NanPolicy::Raise {
            check_finite(data, job)?;
            return self.fit_complete(data, job);
        }
        if has_missing(data, job)? {
            return self.fit_incomplete(data, job);
        }
        let mut model = self.fit_complete(data, job)?;
        if let Some(good) = &model.support {
            model.adopt_cells(self.cells_of(data, good, job)?);
        }
        model.study_cells(data, false, job)?;
        model.warnings.extend(job.take_warnings());
        Ok(model)
    }

    /// Tied columns are ordinary to this fit, so their scales need no warning.
    fn scales<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<Vec<f64>> {
        job.quietly(|job| feature_scales(data, self.standardize, job))
    }

    fn fit_complete<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<PcaModel> {
        let (scales, n) = (self.scales(data, job)?, data.nrows());
        let sampled = self.selector().sample_indices(data.dim());
        // The smallest of all components are seldom within the reach of single precision.
        let are_leading =
            matches!(self.n_components, Components::Count(_) | Components::Fraction(_));
        if let Some(view) = T::if_single(data)
            && are_leading
            && 2 * sampled.len() < n
            && data.ncols() >= SINGLE_COLUMNS
        {
            return self.fit_by_products(&Dense::new(view), &scales, job);
        }
        let copy = (sampled.len() < n).then(|| select_rows(data, &sampled));
        let sample = copy.as_ref().map_or(data.view(), |rows| rows.view());
        let mut search = self.search(sample, &scales, n, job)?;
        let judged = search.judge_all(|filter| filter.visit(data, true, job))?;
        self.model(search, judged, sample, scales, job)
    }

    /// Of a `sample` of the `total` rows, or of all.
    pub(crate) fn search<T: Value>(
        &self,
        sample: ArrayView2<'_, T>,
        scales: &[f64],
        total: usize,
        job: &Job,
    ) -> Result<RowSearch> {
        RowSearch::new(self.selector(), sample, scales, total, self.n_components.count(), job)
    }

    /// Decomposes the rows that the `search` of this `sample` has chosen, and sets the limits.
    pub(crate) fn model<T: Value>(
        &self,
        search: RowSearch,
        judged: Option<(Sums, LabelsAndSupport)>,
        sample: ArrayView2<'_, T>,
        scales: Vec<f64>,
        job: &Job,
    ) -> Result<PcaModel> {
        let (Choice { used, subgroups }, sums) = search.choice(judged, job)?;
        let RowSearch { reduction, found, total, .. } = &search;
        let mut moments = match sums {
            Some(sums) => sums.moments(found),
            None => Moments::of(found.sample.rows.as_ref(), &found.members, job)?,
        };
        let (kept, total, sampled) =
            (moments.count, *total, Standing::of_rows(&found.mask(), &found.labels()));
        let count = finish::Count { components: self.n_components, leave_room: self.leave_room };
        let covariance = covariance_to_keep(&mut moments, reduction, job)?;
        let fit = finish::finish(&found.sample, &found.members, moments, count, reduction, job)?;
        self.warn_if_distant(&fit.axes, job);
        search.warn(&subgroups, kept, job);
        let mut model = PcaModel::new(fit, &reduction.coordinates, scales, self.whiten, job)?;
        drop(search);
        model.covariance = covariance.filter(|all| all.nrows() > model.n_components());
        model.settle_constants(sample);
        model.study_rows(sample, total, Some(&sampled), false, job)?;
        Ok(PcaModel { support: Some(used.into()), subgroups: Some(subgroups), ..model })
    }

    /// A user who has capped the rows left out has asked for the far ones beyond that.
    fn warn_if_distant(&self, axes: &Axes, job: &Job) {
        if self.max_outlier_fraction.is_none_or(|cap| cap == 0.5) {
            Coordinates::warn_if_distant(axes.variances.iter().copied(), job);
        }
    }
}
