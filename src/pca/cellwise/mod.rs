//! The fit for tables with missing cells, bad cells and bad rows at once.

mod fit;

use ndarray::ArrayView2;

use super::{Components, PcaModel, RobustPca, Subgroups};
use crate::control::Control;
use crate::data::Value;
use crate::error::Result;

/// Robust PCA that takes missing cells (NaN), and sets bad cells aside without losing their rows.
///
/// A factor model predicts each cell from the rest of its row. Cells over three standard deviations
/// from their prediction count as missing, as do infinities. [`RobustPca`]'s search then leaves out
/// the rows that are bad as a whole, and the components are those of the others. The model takes
/// such rows in every method, and has [`PcaModel::impute`] and [`PcaModel::cell_residuals`].
///
/// ```
/// let mut data = ndarray::Array2::from_shape_fn((80, 8), |(i, j)| {
///     (i as f64).sin() * (j + 1) as f64 + 0.1 * ((i * i + j * j * i) as f64).cos()
/// });
/// let truth = data[(5, 2)];
/// (data[(5, 2)], data[(9, 4)]) = (f64::NAN, 30.0);
/// let model = robpp::CellwisePca::new().fit(data.view())?;
/// assert!((model.impute(data.view(), false)?[(5, 2)] - truth).abs() < 0.3);
/// assert!(model.cell_residuals(data.view())?[(9, 4)] > robpp::CellwisePca::CUTOFF);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct CellwisePca {
    n_components: Components,
    standardize: bool,
    whiten: bool,
    subgroups: Subgroups,
    seed: u64,
    pub(crate) control: Control,
}

impl Default for CellwisePca {
    fn default() -> Self {
        let (n_components, control) = (Components::Auto, Control::default());
        Self {
            n_components,
            standardize: false,
            whiten: false,
            subgroups: Subgroups::Auto,
            seed: 0,
            control,
        }
    }
}

impl CellwisePca {
    /// A cell is flagged if its residual is larger than this in size.
    pub const CUTOFF: f64 = crate::cells::CUTOFF;

    /// With [`Components::Auto`].
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to keep. The verdicts on cells do not depend on it.
        n_components: impl Into<Components>,
        /// Whether to divide each completed column by its Qn first (default false).
        standardize: bool,
        /// Whether scores are scaled to unit variance (default false).
        whiten: bool,
        /// What becomes of the groups of rows that are separate from the main population.
        subgroups: Subgroups,
    }
    run_setters!();

    /// Fits rows of observations. Empty rows are skipped.
    ///
    /// # Errors
    /// If a column has no finite value, some columns share no row with the others, fewer than 2
    /// rows have values, the components exceed the rank of the clean rows, or most rows coincide.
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

    pub(crate) fn fit_values<T: Value>(&self, data: ArrayView2<'_, T>) -> Result<PcaModel> {
        let Self { n_components, standardize, whiten, subgroups, seed, .. } = *self;
        let pca =
            RobustPca::new().n_components(n_components).standardize(standardize).whiten(whiten);
        pca.check(data.dim())?;
        self.control.run(|job| fit::fit(&pca.subgroups(subgroups).seed(seed), data, job))
    }
}
