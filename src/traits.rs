//! What all estimators and all models have in common, for code that is generic over them.

use ndarray::{Array2, ArrayView2};

use crate::scatter::{
    McdCovariance, MmCovariance, SCovariance, ScatterModel, SpatialSignCovariance,
    StahelDonohoCovariance,
};
use crate::{
    CellwisePca, CommonModel, CommonPca, Pca, PcaModel, PlsModel, ProjectionPursuitPca, Result,
    RobustLedoitWolf, RobustPca, RobustPls, RobustSimca, ScatterPca, Screen, ScreenModel,
    SimcaModel, SparseRobustPca,
};

/// An estimator that learns a model from `Data`: a view of rows, or for [`CommonPca`] a pair of
/// such a view and each row's group. It does what the estimator's own `fit` does.
///
/// ```
/// use robpp::ndarray::Array2;
/// use robpp::{Fit, ProjectionPursuitPca, RobustPca, Transform};
///
/// fn scores<D: Copy>(pca: impl Fit<D, Model: Transform<D>>, data: D) -> robpp::Result<Array2<f64>> {
///     pca.fit(data)?.transform(data)
/// }
///
/// let data = Array2::from_shape_fn((80, 5), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// assert_eq!(scores(RobustPca::new().n_components(2), data.view())?.dim(), (80, 2));
/// assert_eq!(scores(ProjectionPursuitPca::new().n_components(3), data.view())?.dim(), (80, 3));
/// # Ok::<(), robpp::Error>(())
/// ```
pub trait Fit<Data> {
    /// What a fit returns.
    type Model;

    /// Learns the model.
    ///
    /// # Errors
    /// As the estimator's own `fit`.
    fn fit(&self, data: Data) -> Result<Self::Model>;
}

/// A model that turns `Data` into scores. It does what the model's own `transform` does.
pub trait Transform<Data> {
    /// The scores, with a row for each row of the data.
    ///
    /// # Errors
    /// As the model's own `transform`.
    fn transform(&self, data: Data) -> Result<Array2<f64>>;
}

type Rows<'a> = ArrayView2<'a, f64>;

macro_rules! fit_of_rows {
    ($model:ty: $($estimator:ty),*) => {$(
        impl Fit<Rows<'_>> for $estimator {
            type Model = $model;

            fn fit(&self, data: Rows<'_>) -> Result<$model> {
                self.fit(data)
            }
        }
    )*};
}

fit_of_rows!(PcaModel: Pca, RobustPca, CellwisePca, SparseRobustPca, ProjectionPursuitPca, ScatterPca);
fit_of_rows!(ScreenModel: Screen);
fit_of_rows!(
    ScatterModel: RobustLedoitWolf, SCovariance, MmCovariance, McdCovariance, StahelDonohoCovariance,
    SpatialSignCovariance
);

impl Fit<(Rows<'_>, &[usize])> for CommonPca {
    type Model = CommonModel;

    fn fit(&self, (data, groups): (Rows<'_>, &[usize])) -> Result<CommonModel> {
        self.fit(data, groups)
    }
}

/// The rows, and their responses.
impl Fit<(Rows<'_>, Rows<'_>)> for RobustPls {
    type Model = PlsModel;

    fn fit(&self, (data, responses): (Rows<'_>, Rows<'_>)) -> Result<PlsModel> {
        self.fit(data, responses)
    }
}

/// The rows, and their classes.
impl Fit<(Rows<'_>, &[usize])> for RobustSimca {
    type Model = SimcaModel;

    fn fit(&self, (data, classes): (Rows<'_>, &[usize])) -> Result<SimcaModel> {
        self.fit(data, classes)
    }
}

impl Transform<Rows<'_>> for PlsModel {
    fn transform(&self, data: Rows<'_>) -> Result<Array2<f64>> {
        self.transform(data)
    }
}

impl Transform<Rows<'_>> for PcaModel {
    fn transform(&self, data: Rows<'_>) -> Result<Array2<f64>> {
        self.transform(data)
    }
}

/// About the pooled centre.
impl Transform<Rows<'_>> for CommonModel {
    fn transform(&self, data: Rows<'_>) -> Result<Array2<f64>> {
        self.transform(data, None)
    }
}

/// About each row's own group's centre.
impl Transform<(Rows<'_>, &[usize])> for CommonModel {
    fn transform(&self, (data, groups): (Rows<'_>, &[usize])) -> Result<Array2<f64>> {
        self.transform(data, Some(groups))
    }
}
