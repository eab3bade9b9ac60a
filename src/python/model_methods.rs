//! What Python does with a [`Model`]: stores it, reads its attributes, and applies its user's edits.

use std::borrow::Cow;

use ndarray::s;
use pyo3::prelude::*;

use super::attributes;
use super::convert::{Dict, Reduced, changed, packed, unpacked};
use super::model::Model;
use super::report::{Report, reports, warning_of};
use crate::error::Result;
use crate::file::Model as Any;
use crate::model::PcaModel;
use crate::scatter::ScatterModel;
use crate::store::inconsistent;
use crate::{CommonModel, PlsModel, SimcaModel};

/// Applies each edit that differs from its field to a copy of the `$model`.
macro_rules! edit {
    ($model:ident, $edits:ident, { $($name:literal => $field:ident),* $(,)? }) => {$(
        if let Some(array) = changed($edits, $name, &$model.$field)? {
            $model.to_mut().$field = array;
        }
    )*};
}

#[pymethods]
impl Model {
    /// From a pickle's document.
    #[new]
    fn new(py: Python<'_>, document: &[u8]) -> PyResult<Self> {
        Ok(Self(py.detach(|| unpacked(document))?))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Reduced<'py>> {
        Ok((py.get_type::<Self>(), (packed(py, &self.0)?,)))
    }

    /// From any format, under the name of its kind.
    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Self> {
        Ok(Self(serde_json::from_str(text).map_err(inconsistent)?))
    }

    fn to_json(&self) -> PyResult<String> {
        Ok(serde_json::to_string(&self.0).map_err(inconsistent)?)
    }

    fn copy(&self) -> Self {
        self.clone()
    }

    #[getter]
    fn kind(&self) -> &'static str {
        match self.0 {
            Any::Pca(_) => "pca",
            Any::Scatter(_) => "scatter",
            Any::Common(_) => "common",
            Any::Pls(_) => "pls",
            Any::Simca(_) => "simca",
            Any::Screen(_) => "screen",
        }
    }

    /// A copy of what the estimator shows under this name.
    fn attribute<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        attributes::of(py, &self.0, name)
    }

    #[getter]
    fn warnings(&self) -> Vec<Report> {
        reports(match &self.0 {
            Any::Pca(model) => &model.warnings,
            Any::Scatter(model) => &model.warnings,
            Any::Common(model) => &model.warnings,
            Any::Pls(model) => &model.warnings,
            Any::Simca(model) => &model.warnings,
            Any::Screen(model) => &model.warnings,
        })
    }

    /// Takes each warning's kind, and its text with the table's labels.
    fn keep_warnings(&mut self, worded: Vec<(String, String)>) {
        let warnings = match &mut self.0 {
            Any::Pca(model) => &mut model.warnings,
            Any::Scatter(model) => &mut model.warnings,
            Any::Common(model) => &mut model.warnings,
            Any::Pls(model) => &mut model.warnings,
            Any::Simca(model) => &mut model.warnings,
            Any::Screen(model) => &mut model.warnings,
        };
        *warnings = worded.into_iter().filter_map(warning_of).collect();
    }

    /// With those of the estimator's `attributes` that its user may change; `None` if none differs.
    fn edited(&self, attributes: &Dict<'_>) -> PyResult<Option<Self>> {
        Ok(match &self.0 {
            Any::Pca(model) => checked(edited_pca(model, attributes)?, PcaModel::check),
            Any::Scatter(model) => {
                let mut model = Cow::Borrowed(model);
                edit!(model, attributes, { "location_" => location, "covariance_" => covariance });
                checked(model, ScatterModel::check)
            }
            Any::Common(model) => checked(edited_common(model, attributes)?, CommonModel::check),
            Any::Pls(model) => {
                let mut model = Cow::Borrowed(model);
                edit!(model, attributes, {
                    "center_" => center, "y_center_" => response_center, "x_weights_" => x_weights,
                    "x_loadings_" => x_loadings, "x_rotations_" => x_rotations,
                    "y_loadings_" => y_loadings, "vip_" => vip,
                });
                checked(model, PlsModel::check)
            }
            Any::Simca(model) => checked(edited_simca(model, attributes)?, SimcaModel::check),
            Any::Screen(_) => Ok(None),
        }?)
    }

    /// Rounds a new PCA's arrays to single precision, but for variances outside its range.
    fn round_to_single(&mut self) {
        let Any::Pca(pca) = &mut self.0 else { return };
        let rounded = |value: f64| f64::from(value as f32);
        pca.components.mapv_inplace(rounded);
        pca.explained_variance_ratio.mapv_inplace(rounded);
        if pca
            .explained_variance
            .iter()
            .all(|&variance| variance == 0.0 || (variance as f32).is_normal())
        {
            pca.explained_variance.mapv_inplace(rounded);
        }
    }

    /// A PCA that is cheap to send to a worker.
    fn without_rows(&self) -> PyResult<Self> {
        let mut pca = PcaModel { support: None, ..self.pca()?.clone() };
        pca.subgroups.iter_mut().for_each(|subgroups| subgroups.labels = None);
        Ok(Self(pca.into()))
    }

    /// A PCA with the limits of an `other`.
    fn with_limits_of(&self, other: &Self) -> PyResult<Self> {
        let PcaModel { limits, long_tails, .. } = *other.pca()?;
        Ok(Self(PcaModel { limits, long_tails, ..self.pca()?.clone() }.into()))
    }
}

fn checked<M: Clone + Into<Any>>(
    model: Cow<'_, M>,
    check: fn(&M) -> Result<()>,
) -> Result<Option<Model>> {
    match model {
        Cow::Borrowed(_) => Ok(None),
        Cow::Owned(model) => check(&model).map(|()| Some(Model(model.into()))),
    }
}

fn edited_pca<'a>(model: &'a PcaModel, attributes: &Dict<'_>) -> PyResult<Cow<'a, PcaModel>> {
    let mut model = Cow::Borrowed(model);
    edit!(model, attributes, {
        "center_" => center, "feature_scale_" => feature_scale, "components_" => components,
        "explained_variance_" => explained_variance,
        "explained_variance_ratio_" => explained_variance_ratio,
    });
    if let Some(whiten) =
        attributes.get_item("_whitens")?.map(|flag| flag.is_truthy()).transpose()?
        && whiten != model.whiten
    {
        model.to_mut().whiten = whiten;
    }
    // Cutting off variances drops their components.
    let count = model.explained_variance.len();
    if count < model.components.nrows() {
        model.to_mut().components.slice_collapse(s![..count, ..]);
    }
    Ok(model)
}

fn edited_common<'a>(
    model: &'a CommonModel,
    attributes: &Dict<'_>,
) -> PyResult<Cow<'a, CommonModel>> {
    let scales = changed(attributes, "feature_scale_", &attributes::common_scales(model))?;
    let mut model = Cow::Borrowed(model);
    edit!(model, attributes, {
        "centers_" => centers, "center_" => center, "components_" => components,
        "explained_variance_" => explained_variance,
    });
    if scales.is_some() {
        model.to_mut().feature_scale = scales;
    }
    let count = model.explained_variance.ncols();
    if count < model.components.nrows() {
        model.to_mut().components.slice_collapse(s![..count, ..]);
    }
    Ok(model)
}

/// A class may have been calibrated.
fn edited_simca<'a>(model: &'a SimcaModel, attributes: &Dict<'_>) -> PyResult<Cow<'a, SimcaModel>> {
    let Some(given) = attributes.get_item("_classes")? else { return Ok(Cow::Borrowed(model)) };
    let given: Vec<PyRef<'_, Model>> = given.extract()?;
    let classes = given.iter().map(|class| class.pca()).collect::<Result<Vec<_>>>()?;
    Ok(match classes.iter().copied().eq(&model.classes) {
        true => Cow::Borrowed(model),
        false => Cow::Owned(SimcaModel {
            classes: classes.into_iter().cloned().collect(),
            ..model.clone()
        }),
    })
}
