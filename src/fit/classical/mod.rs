//! Classical PCA of the rows that are no gross errors, for dense and sparse tables of any rank.

mod cut_offs;
mod left_out;
mod sparse;

use ndarray::{Array2, ArrayView2};

use super::Components;
use crate::axes::{Request, TINY, completed};
use crate::control::{Control, Job};
use crate::error::{Error, Result};
use crate::limits::remembered_rows;
use crate::math::linalg::{Axes, to_matrix};
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::model::{ErrorGroup, LeftOut, PcaModel, ScaledFit};
use crate::select::gross::{self, Reason};
use crate::select::majority::{Plan, Subgroups};
use crate::select::{Choice, Selector};
use crate::table::{
    Coordinates, Dense, Placement, Sparse, SparseRows, Table, check_columns, check_shape,
    power_of_two,
};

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
        /// How many components to keep. They explain more than a fraction.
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

    pub(crate) fn fit_table(&self, table: &dyn Table) -> Result<PcaModel> {
        let (n, p) = table.dim();
        check_shape((n, p), 1)?;
        self.n_components.at_most(n.min(p), "the data")?;
        Selector::check_cap(self.max_outlier_fraction)?;
        let Self { max_outlier_fraction: cap, subgroups, seed, .. } = *self;
        let selector = Selector { cap, subgroups, seed, ..Selector::default() };
        self.control.run(|job| {
            table.check_finite(job)?;
            let (choice, groups) = choose(selector, table, job)?;
            // Single precision saves a small table nothing worth having.
            let double = table.in_double().filter(|_| self.double_precision || n * p <= TINY);
            let manner =
                Manner { components: self.n_components, is_lenient: true, is_exact: self.exact };
            let table = double.as_deref().unwrap_or(table);
            let (model, variance_share) = fit(table, choice, manner, job)?;
            let left_out = Some(LeftOut { variance_share, groups });
            Ok(PcaModel { estimator: Some("PCA".into()), left_out, ..model })
        })
    }
}

/// The rows that [`Pca`] uses, and the gross errors among the others.
fn choose(selector: Selector, table: &dyn Table, job: &Job) -> Result<(Choice, Vec<ErrorGroup>)> {
    let n = table.dim().0;
    let least = Plan::least_kept(n, selector.cap);
    let verdicts = gross::find(table, least, selector.seed, job)?;
    if selector.subgroups != Subgroups::Keep && least < n {
        let has_no_code = |j: usize| {
            let mut reasons = verdicts.groups.iter().map(|group| group.reason);
            !reasons.any(|reason| matches!(reason, Reason::Column { column, .. } if column == j))
        };
        match selector.choose_in_table(table, &has_no_code, job) {
            // Where most rows coincide, there is no main population to set subgroups against.
            Err(Error::ExactFit(_)) => {}
            found => return Ok((found?, Vec::new())),
        }
    }
    left_out::described(selector, table, verdicts, job)
}

#[derive(Clone, Copy)]
struct Manner {
    components: Components,
    /// Whether it takes any table, as [`Pca`] does.
    is_lenient: bool,
    is_exact: bool,
}

/// The PCA of the chosen rows, and the share of the variance that the others have taken with them.
fn fit(
    table: &dyn Table,
    Choice { used, subgroups }: Choice,
    manner: Manner,
    job: &Job,
) -> Result<(PcaModel, f64)> {
    let (n, p) = table.dim();
    let members = indices_where(n, |i| used[i]);
    let (origin, reach) = table.mean(&members, job)?;
    let unit = power_of_two(reach);
    let placement = Placement { origin, multipliers: vec![1.0 / unit; p] };
    let rows = (&members[..], &placement);
    let count = manner.components.count();
    let wanted = |axes: &Axes, total: f64| match manner.components {
        Components::Count(count) => count,
        Components::Fraction(share) if manner.is_lenient => {
            let shares = axes.variances.iter().scan(0.0, |sum, variance| {
                *sum += variance / total;
                Some(*sum)
            });
            (1 + shares.take_while(|&sum| sum <= share).count()).min(n.min(p))
        }
        _ => n.min(p),
    };
    let request = Request { rows, count, wanted: &wanted, is_exact: manner.is_exact };
    let (mut axes, mut total) = request.axes(table, job)?;
    let double = table.in_double().filter(|_| !request.is_met_in_single(&axes, total));
    let table = double.as_deref().unwrap_or(table);
    if double.is_some() {
        (axes, total) = request.axes(table, job)?;
    }
    let axes = axes.truncated(members.len() - 1);
    let kept = match manner.is_lenient {
        true => wanted(&axes, total),
        false => {
            let found = (&axes, (members.len(), p));
            let decided = manner.components.decided(found, None, &super::automatic::as_they_are)?;
            decided.choose(&axes.variances, total, "the rows that are not outliers")?
        }
    };
    let axes = completed(axes, kept);
    let limits = cut_offs::limits(table, rows, (&axes, total), job)?;
    let others = (&indices_where(n, |i| !used[i])[..], &placement);
    let share = left_out::variance_share(table, others, total * (members.len() - 1) as f64, job)?;
    let total_variance = total.max(f64::MIN_POSITIVE);
    let found = ScaledFit { center: vec![0.0; p], axes, total_variance, limits };
    let coordinates = Coordinates { placement, unit, noise: 0.0 };
    let mut model = PcaModel::new(found, &coordinates, vec![1.0; p], false, job)?;
    // A last look needs few rows, and of a wide table can afford no more.
    let remembered = remembered_rows(n);
    let remembered = pick(&remembered, &evenly_spaced(remembered.len(), (TINY / p).max(16)));
    let seen = table.dense(&remembered);
    model.settle_constants(seen.view());
    model.study_rows((seen.view(), n), Some(&pick(&used, &remembered)), false, job)?;
    Ok((PcaModel { support: Some(used.into()), subgroups: Some(subgroups), ..model }, share))
}

/// The products of all placed rows with the `axes`, which are rows, in the table's own precision.
pub(crate) fn projected(
    table: &dyn Table,
    (placement, axes): (&Placement, ArrayView2<'_, f64>),
    job: &Job,
) -> Result<Array2<f64>> {
    let (n, p) = table.dim();
    check_columns(p, placement.origin.len())?;
    let rows = (&Vec::from_iter(0..n)[..], placement);
    let (scores, squares) = table.scores(rows, to_matrix(axes.t()).as_ref(), job)?;
    if !squares.iter().all(|square| square.is_finite()) {
        table.check_finite(job)?;
    }
    Ok(scores)
}

impl PcaModel {
    /// The scores of a model that has no model of its cells.
    pub(crate) fn scores_of(&self, table: &dyn Table, job: &Job) -> Result<Array2<f64>> {
        let multipliers = self.feature_scale.iter().map(|scale| 1.0 / scale).collect();
        let placement = Placement { origin: self.center.to_vec(), multipliers };
        let weights = self.oblique.as_ref().map_or(&self.components, |oblique| &oblique.weights);
        Ok(self.whitened(projected(table, (&placement, weights.view()), job)?))
    }
}
