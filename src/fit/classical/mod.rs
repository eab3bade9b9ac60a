//! Classical PCA of the rows that are no gross errors, for dense and sparse tables of any rank.

mod cut_offs;
mod decomposition;
mod empty_columns;
mod left_out;

use ndarray::ArrayView2;

pub(super) use self::decomposition::{Manner, decompose, decomposition_footprint};
pub(super) use self::empty_columns::without_empty_columns;
use super::Components;
use crate::axes::CHEAP_CELLS;
use crate::control::{Control, Job};
use crate::error::{Error, Result};
use crate::memory::reserve;
use crate::model::{ErrorGroup, LeftOut, PcaModel};
use crate::select::gross::{self, Reason};
use crate::select::majority::{Plan, Subgroups};
use crate::select::{Choice, Selector};
use crate::table::{AnyRows, Dense, Sparse, SparseRows, Subset, Table, Weights, check_shape};

/// A stand-in for plain PCA. It leaves out gross errors, keeps long tails and rare classes, and fits
/// any table. [`PcaModel::left_out`] says what it has left out, and why.
///
/// Unlike [`RobustPca`](crate::RobustPca), it gives as many components as are asked for, up to the smaller side of the
/// table; those beyond the rank have no variance. With a `max_outlier_fraction` of 0 it is plain PCA.
///
/// ```
/// let mut data = ndarray::Array2::from_shape_fn((80, 5), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// data.row_mut(3).fill(1e30);
/// let model = robpp::Pca::new().n_components(2).fit(data.view())?;
/// assert!(!model.support().unwrap()[3] && model.explained_variance()[0] < 2.0);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Pca {
    n_components: Components,
    max_outlier_fraction: Option<f64>,
    subgroups: Subgroups,
    exact: bool,
    double_precision: bool,
    seed: u64,
    pub(crate) control: Control,
}

impl Default for Pca {
    fn default() -> Self {
        Self {
            n_components: Components::All,
            max_outlier_fraction: None,
            subgroups: Subgroups::Keep,
            exact: false,
            double_precision: false,
            seed: 0,
            control: Control::default(),
        }
    }
}

impl Pca {
    /// With all components, and [`Subgroups::Keep`].
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to keep. For a fraction, they are the fewest that explain more than it.
        n_components: impl Into<Components>,
        /// As in [`RobustPca::max_outlier_fraction`](crate::RobustPca::max_outlier_fraction).
        max_outlier_fraction: impl Into<Option<f64>>,
        /// With [`Subgroups::Keep`], only gross errors are left out. Otherwise the rows are chosen as
        /// [`RobustPca`](crate::RobustPca) chooses them.
        subgroups: Subgroups,
        /// Whether a few components of over 512 columns are sought until they converge (default false).
        /// Otherwise the search ends after a fixed effort, so that components whose variances nearly tie
        /// with later ones are only nearly the best.
        exact: bool,
        /// Whether [`Self::fit_f32`] takes all products in double precision (default false).
        double_precision: bool,
    }
    run_setters!();

    /// Fits rows of observations, which are not copied if they are many.
    ///
    /// # Errors
    /// If a value is not finite, there is no row, the components outnumber the rows or the columns, or
    /// `max_outlier_fraction` is outside its range.
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<PcaModel> {
        self.fit_table(&Dense::new(data))
    }

    /// [`Self::fit`] with the large products in single precision, unless that is too coarse for
    /// the smallest variance that is wanted.
    ///
    /// # Errors
    /// As [`Self::fit`].
    pub fn fit_f32(&self, data: ArrayView2<'_, f32>) -> Result<PcaModel> {
        self.fit_table(&Dense::new(data))
    }

    /// [`Self::fit`] for a sparse table. A large one is never made dense.
    ///
    /// # Errors
    /// As [`Self::fit`].
    pub fn fit_sparse(&self, data: SparseRows<'_>) -> Result<PcaModel> {
        self.fit_table(&Sparse::new(data))
    }

    /// [`Self::fit`] for dense or sparse rows that each stand for so many observations. Whole `weights`
    /// give the result of repeated rows. A row of weight zero has no say in anything, and may hold NaN.
    /// Any other counts once in the choice of rows, so that no weight excuses a gross error.
    ///
    /// # Errors
    /// As [`Self::fit`], or unless each row has a finite weight of zero or more, and some are above zero.
    pub fn fit_weighted<'a>(
        &self,
        data: impl Into<AnyRows<'a>>,
        weights: &[f64],
    ) -> Result<PcaModel> {
        self.fit_table_weighted(&*data.into().table(), weights)
    }

    pub(crate) fn fit_table_weighted(
        &self,
        table: &dyn Table,
        weights: &[f64],
    ) -> Result<PcaModel> {
        let weights = Weights::new(weights, table.dim().0)?;
        let subset = Subset::new(table, &weights.rows);
        let table = if weights.rows.len() < weights.given { &subset } else { table };
        let model = self.fit_rows(table, Some(&weights).filter(|all| !all.are_ones()))?;
        Ok(model.of_all_given_rows(&weights))
    }

    pub(crate) fn fit_table(&self, table: &dyn Table) -> Result<PcaModel> {
        self.fit_rows(table, None)
    }

    fn fit_rows(&self, table: &dyn Table, weights: Option<&Weights>) -> Result<PcaModel> {
        let (n, p) = table.dim();
        check_shape((n, p), 1)?;
        let rows = weights.map_or(n, |all| all.rows_worth(p, CHEAP_CELLS));
        self.n_components.at_most(rows.min(p), "the data")?;
        Selector::check_cap(self.max_outlier_fraction)?;
        self.control.run(|job| {
            let fit = |table: &dyn Table| self.fit_checked(table, weights, job);
            without_empty_columns(table, self.n_components, job, fit)
        })
    }

    fn fit_checked(
        &self,
        table: &dyn Table,
        weights: Option<&Weights>,
        job: &Job,
    ) -> Result<PcaModel> {
        let Self { max_outlier_fraction: cap, subgroups, seed, .. } = *self;
        let (selector, (n, p)) =
            (Selector { cap, subgroups, seed, ..Selector::default() }, table.dim());
        let of_search = (subgroups != Subgroups::Keep).then(|| Selector::footprint_in_table(table));
        let of_choice = gross::footprint(table).max(of_search.unwrap_or(0.0));
        reserve(of_choice.max(decomposition_footprint(table, self.n_components)))?;
        let (choice, groups) = choose(selector, table, job)?;
        // Single precision saves a small table nothing worth having.
        let double = table.in_double().filter(|_| self.double_precision || n * p <= CHEAP_CELLS);
        let manner = Manner {
            components: self.n_components,
            is_lenient: true,
            is_exact: self.exact,
            are_gross: !groups.is_empty(),
            weights,
            scales: None,
        };
        let table = double.as_deref().unwrap_or(table);
        let (mut model, variance_share) = decompose(table, choice, manner, job)?;
        if let Some(subgroups) = model.subgroups.as_mut().filter(|_| manner.are_gross) {
            // They were measured from the mean of a sample.
            let origin = &subgroups.origin;
            subgroups.groups.iter_mut().for_each(|group| group.shift += &(origin - &model.center));
        }
        let left_out = Some(LeftOut { variance_share, groups });
        Ok(PcaModel { estimator: Some("PCA".into()), left_out, ..model })
    }
}

/// The rows that [`Pca`] uses, and the gross errors among the others.
fn choose(selector: Selector, table: &dyn Table, job: &Job) -> Result<(Choice, Vec<ErrorGroup>)> {
    let n = table.dim().0;
    let least = Plan::least_kept(n, selector.cap);
    let verdicts = gross::find(table, least, selector.seed, job)?;
    if selector.subgroups != Subgroups::Keep && least < n {
        let may_be_dummy = |j: usize| {
            let mut reasons = verdicts.groups.iter().map(|group| group.reason);
            !reasons.any(|reason| matches!(reason, Reason::Column { column, .. } if column == j))
        };
        match selector.choose_in_table(table, &may_be_dummy, job) {
            // Where most rows coincide, there is no main population to set subgroups against.
            Err(Error::ExactFit(_)) => {}
            found => return Ok((found?, Vec::new())),
        }
    }
    left_out::described(selector, table, verdicts, job)
}
