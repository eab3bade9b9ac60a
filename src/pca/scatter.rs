//! PCA from the eigenvectors of a scatter matrix.

use ndarray::{Array1, ArrayView1, ArrayView2};

use super::model::PlacedFit;
use super::{Components, PcaModel};
use crate::control::{Control, Job};
use crate::data::{Coordinates, Placement, check_finite, check_shape};
use crate::diagnostics::Calibration;
use crate::error::Result;
use crate::math::linalg::{principal_axes, to_matrix};
use crate::scale::feature_scales;
use crate::scatter::{Scatter, check_given};

/// The eigenvectors of a robust scatter matrix; by default MM-PCA (Salibian-Barrera, Van Aelst
/// and Willems, 2006). It needs more rows than columns.
///
/// ```
/// use robpp::{ScatterPca, scatter::McdCovariance};
///
/// let data = ndarray::Array2::from_shape_fn((60, 3), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// let model = ScatterPca::new().estimator(McdCovariance::new()).fit(data.view())?;
/// assert_eq!(model.n_components(), 3);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ScatterPca {
    n_components: Components,
    estimator: Scatter,
    standardize: bool,
    whiten: bool,
    seed: u64,
    control: Control,
}

impl ScatterPca {
    /// MM-PCA with all components.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to keep.
        n_components: impl Into<Components>,
        /// The scatter estimator (default MM). It runs with this builder's seed and threads.
        estimator: impl Into<Scatter>,
        /// Whether to divide each column by its Qn first (default false).
        standardize: bool,
        /// Whether scores are scaled to unit variance (default false).
        whiten: bool,
    }
    run_setters!();

    /// Fits rows of observations.
    ///
    /// # Errors
    /// If a value is not finite, there are no more rows than columns, the components exceed the
    /// rank, a parameter is out of range, or most rows coincide.
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<PcaModel> {
        check_shape(data.dim(), 2)?;
        self.n_components.at_most(data.ncols(), "the data")?;
        self.control.run(|job| {
            check_finite(data, job)?;
            let scales = Array1::from(feature_scales(data, self.standardize, job)?);
            // A sentinel may overflow when it is divided, and stays as far out at the limit.
            let standardized = (&data / &scales).mapv_into(|v| v.clamp(f64::MIN, f64::MAX));
            let scatter = self.estimator.fit_in(standardized.view(), self.seed, job)?;
            let given = (scatter.location.view(), scatter.covariance.view());
            let mut model = self.decompose(data, scales, given, scatter.weights.as_slice(), job)?;
            model.warnings.clone_from(&scatter.warnings);
            model.scatter = Some(scatter);
            Ok(model)
        })
    }

    /// The model for the location and covariance of `data / scales`.
    pub(crate) fn decompose(
        &self,
        data: ArrayView2<'_, f64>,
        scales: Array1<f64>,
        (location, covariance): (ArrayView1<'_, f64>, ArrayView2<'_, f64>),
        weights: Option<&[f64]>,
        job: &Job,
    ) -> Result<PcaModel> {
        let p = data.ncols();
        check_given(location, covariance, p)?;
        let size = covariance.diag().fold(f64::MIN_POSITIVE, |a, &b| a.max(b));
        let axes = principal_axes(to_matrix((&covariance / size).view()), p, job)?;
        let (rank, total_variance) = (axes.variances.len(), axes.variances.iter().sum());
        let count =
            self.n_components.choose(&axes.variances, total_variance, "the scatter matrix")?;
        let origin = (&location * &scales).to_vec();
        let placement = Placement { origin, multipliers: vec![1.0; p] };
        let coordinates = Coordinates { placement, unit: size.sqrt(), noise: 0.0 };
        let (axes, calibration) = (axes.truncated(count), Calibration::default());
        let fit = PlacedFit { center: vec![0.0; p], axes, total_variance, calibration };
        let mut model = PcaModel::new(fit, &coordinates, scales.to_vec(), self.whiten, job)?;
        model.calibration = model.subspace().calibrate(data, weights, count == rank, job)?;
        Ok(model)
    }
}
