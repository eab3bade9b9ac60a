//! Classical PCA of the rows that are not junk, for dense and sparse tables of any rank.

mod choice;
mod classes;
mod copies;
mod covariance;
mod cut_offs;
mod sparse;

use ndarray::{Array2, ArrayView2};

use super::model::ScaledFit;
use super::{Components, PcaModel, RobustPca, Subgroups};
use crate::control::{Control, Job};
use crate::data::{
    Coordinates, Placement, SparseRows, Table, check_columns, check_shape, power_of_two,
};
use crate::diagnostics::remembered_rows;
use crate::error::Result;
use crate::math::linalg::to_matrix;
use crate::math::order::{evenly_spaced, indices_where, pick};

/// A stand-in for plain PCA. It leaves out junk rows, keeps every subgroup, and fits any table.
///
/// Unlike [`RobustPca`], it gives as many components as are asked for, up to the smaller side of the
/// table; those beyond the rank have no variance. Columns of two values have no say in which rows
/// are used. With a `max_outlier_fraction` of 0 it is plain PCA.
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
    seed: u64,
    pub(crate) control: Control,
}

impl Default for Pca {
    fn default() -> Self {
        let (n_components, control) = (Components::All, Control::default());
        let subgroups = Subgroups::Keep;
        Self { n_components, max_outlier_fraction: None, subgroups, exact: false, seed: 0, control }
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
        /// As in [`RobustPca::max_outlier_fraction`].
        max_outlier_fraction: impl Into<Option<f64>>,
        /// What becomes of the groups of rows that are separate from the main population.
        subgroups: Subgroups,
        /// Whether a few components of over 512 columns are sought until they converge (default false).
        /// Otherwise the search ends after a fixed effort, so that components whose variances nearly tie
        /// with later ones are only nearly the best.
        exact: bool,
    }
    run_setters!();

    /// Fits rows of observations, which are not copied if they are many.
    ///
    /// # Errors
    /// If a value is not finite, there is no row, the components outnumber the rows or the columns, or
    /// `max_outlier_fraction` is outside its range.
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<PcaModel> {
        self.fit_table(&data)
    }

    /// [`Self::fit`] with the large products in single precision.
    ///
    /// # Errors
    /// As [`Self::fit`].
    pub fn fit_f32(&self, data: ArrayView2<'_, f32>) -> Result<PcaModel> {
        self.fit_table(&data)
    }

    /// [`Self::fit`] for a sparse table. A large one is never made dense.
    ///
    /// # Errors
    /// As [`Self::fit`].
    pub fn fit_sparse(&self, data: SparseRows<'_>) -> Result<PcaModel> {
        self.fit_table(&data)
    }

    pub(crate) fn fit_table(&self, table: &dyn Table) -> Result<PcaModel> {
        let (n, p) = table.dim();
        check_shape((n, p), 1)?;
        self.n_components.at_most(n.min(p), "the data")?;
        let pca = RobustPca::new().n_components(self.n_components).subgroups(self.subgroups);
        let pca = pca.max_outlier_fraction(self.max_outlier_fraction).seed(self.seed);
        pca.check((n.max(2), p))?;
        self.control
            .run(|job| fit(&pca, table, Manner { is_lenient: true, is_exact: self.exact }, job))
    }
}

#[derive(Clone, Copy)]
struct Manner {
    /// Whether it takes any table, as [`Pca`] does.
    is_lenient: bool,
    is_exact: bool,
}

fn fit(pca: &RobustPca, table: &dyn Table, manner: Manner, job: &Job) -> Result<PcaModel> {
    let (n, p) = table.dim();
    table.check_finite(job)?;
    let (used, subgroups) = choice::choose(pca, table, manner.is_lenient, job)?;
    let members = indices_where(n, |i| used[i]);
    let (origin, reach) = table.mean(&members, job)?;
    let unit = power_of_two(reach);
    let placement = Placement { origin, multipliers: vec![1.0 / unit; p] };
    let rows = (&members[..], &placement);
    let count = if let Components::Count(count) = pca.n_components { Some(count) } else { None };
    let (mut axes, total) = covariance::axes(table, rows, count, manner.is_exact, job)?;
    let rank = axes.variances.iter().take(members.len() - 1).filter(|&&own| own > 0.0).count();
    axes.variances[rank..].fill(0.0);
    let kept = match pca.n_components {
        Components::All if manner.is_lenient => n.min(p),
        Components::Count(count) if manner.is_lenient => count,
        Components::Fraction(share) if manner.is_lenient => {
            let shares = axes.variances[..rank].iter().scan(0.0, |sum, own| {
                *sum += own / total;
                Some(*sum)
            });
            (1 + shares.take_while(|&sum| sum <= share).count()).min(n.min(p))
        }
        components => {
            let live = axes.clone().truncated(rank);
            let decided = components.decided(
                (&live, (members.len(), p)),
                None,
                &super::automatic::as_they_are,
            )?;
            decided.choose(&live.variances, total, "the rows that are not outliers")?
        }
    };
    let axes = covariance::completed(axes, kept);
    let calibration = cut_offs::calibration(table, rows, (&axes, total), job)?;
    let total_variance = total.max(f64::MIN_POSITIVE);
    let found = ScaledFit { center: vec![0.0; p], axes, total_variance, calibration };
    let coordinates = Coordinates { placement, unit, noise: 0.0 };
    let mut model = PcaModel::new(found, &coordinates, vec![1.0; p], pca.whiten, job)?;
    // A last look needs few rows, and of a wide table can afford no more.
    let remembered = remembered_rows(n);
    let remembered =
        pick(&remembered, &evenly_spaced(remembered.len(), (covariance::TINY / p).max(16)));
    let seen = table.dense(&remembered);
    model.settle_constants(seen.view());
    model.study_rows((seen.view(), n), Some(&pick(&used, &remembered)), false, job)?;
    Ok(PcaModel { support: Some(used.into()), subgroups: Some(subgroups), ..model })
}

impl PcaModel {
    /// The scores of a model whose components are orthogonal and that has no model of its cells,
    /// by products in the table's own precision.
    pub(crate) fn scores_of(&self, table: &dyn Table, job: &Job) -> Result<Array2<f64>> {
        let (n, p) = table.dim();
        check_columns(p, self.center.len())?;
        let multipliers = self.feature_scale.iter().map(|scale| 1.0 / scale).collect();
        let placement = Placement { origin: self.center.to_vec(), multipliers };
        let weights = self.oblique.as_ref().map_or(&self.components, |own| &own.weights);
        let (scores, squares) = table.scores(
            (&Vec::from_iter(0..n), &placement),
            to_matrix(weights.t()).as_ref(),
            job,
        )?;
        if !squares.iter().all(|square| square.is_finite()) {
            table.check_finite(job)?;
        }
        Ok(self.whitened(scores))
    }
}
