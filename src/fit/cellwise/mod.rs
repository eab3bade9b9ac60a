//! The fit for tables with missing cells, bad cells and bad rows at once.

mod fit;

use ndarray::ArrayView2;

use super::{Components, DetectionLimit, NanPolicy, RobustPca};
use crate::control::Control;
use crate::error::Result;
use crate::memory::reserve;
use crate::model::PcaModel;
use crate::select::majority::Subgroups;
use crate::table::Value;

/// What a bad cell does to the verdict on its row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BadCells {
    /// It counts as under [`Self::Alarm`] if it misses its prediction by ten standard deviations of its
    /// column, and is otherwise ignored.
    #[default]
    Gross,
    /// Nothing: the row is judged by its other cells.
    Ignore,
    /// It counts in the row's distances, and is given what it adds to them as its contribution.
    Alarm,
}

option_names!(BadCells, "bad_cells", { "gross" => Self::Gross, "ignore" => Self::Ignore, "alarm" => Self::Alarm });

/// Robust PCA that takes missing cells (NaN), and sets bad cells aside without losing their rows.
///
/// A factor model predicts each cell from the rest of its row. Cells over three standard deviations
/// from their prediction count as missing, as do infinities. Cells that deviate together in the same
/// rows are structure, and stay. [`RobustPca`]'s search then leaves out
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
    detection_limit: DetectionLimit,
    bad_cells: BadCells,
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
            detection_limit: DetectionLimit::None,
            bad_cells: BadCells::Gross,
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
        /// What the missing cells lie below.
        detection_limit: impl Into<DetectionLimit>,
        /// Whether a bad cell can make its row an outlier in [`PcaModel::diagnose`]. The components and
        /// the scores are the same either way.
        bad_cells: BadCells,
    }
    run_setters!();

    /// Fits rows of observations. Empty rows are skipped, and so are columns with too few values,
    /// with a [`WarningKind::RareColumn`](crate::WarningKind::RareColumn).
    ///
    /// # Errors
    /// If no cell is finite, some columns share no row with the others, fewer than 2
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
        let pca = RobustPca::new()
            .n_components(n_components)
            .standardize(standardize)
            .whiten(whiten)
            .subgroups(subgroups)
            .seed(seed)
            .nan_policy(NanPolicy::Impute)
            .detection_limit(self.detection_limit.clone());
        pca.check(data.dim())?;
        let mut model = self.control.run(|job| {
            reserve(pca.footprint(data.dim()))?;
            fit::fit(&pca, data, job)
        })?;
        if self.bad_cells == BadCells::Alarm {
            model.cell_rules.get_or_insert_default().alarms = true;
        }
        let gross_alarms = self.bad_cells == BadCells::Gross;
        model.cell_verdicts.iter_mut().for_each(|verdicts| verdicts.gross_alarms = gross_alarms);
        Ok(PcaModel { estimator: Some("CellwisePCA".into()), ..model })
    }
}
