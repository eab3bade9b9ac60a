//! What a model file holds: a model, and what Python knows of it besides.

use std::collections::BTreeMap;

use ndarray::{Array1, ArrayView2};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{earlier, numbers};
use crate::diagnostics::RowKind;
use crate::error::{Error, Result};
use crate::limits::{USUAL_LEVEL, fingerprints};
use crate::scatter::ScatterModel;
use crate::{CommonModel, PcaModel, PlsModel, ScreenModel, SimcaModel};

/// The part of a detector or of a [`ScatterPca`](crate::ScatterPca) that is its nested fit.
const NESTED: &str = "estimator_";

/// Any of the models.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "a file holds few, and a box would hinder matching")]
pub enum Model {
    /// Of any PCA, also of the one in Python's `OutlierDetector`.
    Pca(PcaModel),
    /// Of a scatter estimator.
    Scatter(ScatterModel),
    /// Of common components.
    Common(CommonModel),
    /// Of a calibration.
    Pls(PlsModel),
    /// Of class models.
    Simca(SimcaModel),
    /// Of a screen, also of the one in Python's `Screened`.
    Screen(ScreenModel),
}

/// A fitted estimator as a file holds it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedFit {
    pub(crate) estimator: String,
    pub(crate) parameters: Map<String, Value>,
    pub(crate) columns: Option<Vec<Value>>,
    pub(crate) model: Option<Model>,
    pub(crate) attributes: Map<String, Value>,
    pub(crate) parts: BTreeMap<String, Vec<Self>>,
}

fn as_text(label: &Value) -> String {
    label.as_str().map_or_else(|| label.to_string(), str::to_owned)
}

impl SavedFit {
    /// Makes what it holds beside its models fit to be written.
    pub(super) fn prepare_notes(&mut self) {
        // A file of format 1 may have brought these labels.
        self.attributes.remove("_left_out_rows");
        let named = self.parameters.values_mut().chain(self.attributes.values_mut());
        named.chain(self.columns.iter_mut().flatten()).for_each(numbers::protect);
        self.parts.values_mut().flatten().for_each(Self::prepare_notes);
    }

    /// The name of its class in Python, such as `RobustPCA`.
    pub fn estimator(&self) -> &str {
        &self.estimator
    }

    /// One of that class's parameters, if the file has it.
    pub fn parameter(&self, name: &str) -> Option<&Value> {
        self.parameters.get(name)
    }

    /// The labels of the columns that the model takes, in their order, if the fitted table had any.
    pub fn columns(&self) -> Option<Vec<String>> {
        self.columns.as_ref().map(|labels| labels.iter().map(as_text).collect())
    }

    /// The labels of the classes or of the groups, in the order of their numbers, if Python fitted them.
    pub fn classes(&self) -> Option<Vec<String>> {
        let labels = self.attributes.get("classes_").or(self.attributes.get("groups_"))?;
        Some(labels["array"]["data"].as_array()?.iter().map(as_text).collect())
    }

    /// The fit within a `Screened`, a detector or a `ScatterPCA`.
    pub fn nested(&self) -> Option<&Self> {
        self.parts.get(NESTED)?.first()
    }

    /// The model; that of Python's `Lags` is `None`.
    pub fn model(&self) -> Option<Model> {
        let nested = self.nested().and_then(Self::model);
        match (self.model.clone(), nested) {
            (Some(Model::Pca(pca)), Some(Model::Scatter(scatter)))
                if scatter.location.len() == pca.center.len() =>
            {
                Some(Model::Pca(PcaModel { scatter: Some(scatter), ..pca }))
            }
            (outer, nested) => outer.or(nested),
        }
    }

    /// The verdicts that Python gives: those of a detector's `predict`, of a screen's `is_gross`, or else of `diagnose` at its
    /// default level.
    ///
    /// # Errors
    /// As [`PcaModel::diagnose`], or if the model is no PCA, calibration or screen.
    pub fn is_outlier(&self, data: ArrayView2<'_, f64>) -> Result<Array1<bool>> {
        let mut pca = match self.model() {
            Some(Model::Pca(pca)) => pca,
            Some(Model::Pls(pls)) => pls.range,
            Some(Model::Screen(screen)) => return screen.is_gross(data),
            _ => {
                return Err(Error::File(format!(
                    "a {} does not flag rows by itself; use its model",
                    self.estimator
                )));
            }
        };
        let level = self.parameter("level").and_then(Value::as_f64).unwrap_or(USUAL_LEVEL);
        let attribute = |name: &str| self.attributes.get(name).unwrap_or(&Value::Null);
        if attribute("_share").is_null() {
            let kinds = pca.diagnose(data, level)?.kinds();
            return Ok(kinds.into_iter().map(|kind| kind != RowKind::Regular).collect());
        }
        // With a contamination, the threshold is on the extremity under the fit's own cut-offs.
        pca.reference = None;
        let mut extremity = pca.diagnose(data, level)?.extremity();
        let fitted = &attribute("_fitted_rows")["tuple"];
        if let (Some(known), Some(factor)) =
            (fitted[0]["array"]["data"].as_array(), fitted[1].as_f64())
        {
            let known = Vec::from_iter(known.iter().filter_map(Value::as_u64));
            let given = pca.control().run(|job| fingerprints(data, job))?;
            let rows = extremity.iter_mut().zip(given);
            rows.filter(|(_, print)| known.binary_search(print).is_ok())
                .for_each(|(ratio, _)| *ratio *= factor);
        }
        let offset = attribute("offset_").as_f64().unwrap_or(f64::NEG_INFINITY);
        Ok(extremity.mapv(|ratio| ratio.is_nan() || -ratio < offset))
    }
}

impl Model {
    /// The Python class that a model of the crate is loaded as.
    fn estimator(&self) -> &str {
        match self {
            Self::Pca(pca) => {
                pca.estimator.as_deref().unwrap_or_else(|| earlier::pca_estimator(pca))
            }
            Self::Scatter(scatter) => {
                scatter.estimator.as_deref().unwrap_or_else(|| earlier::scatter_estimator(scatter))
            }
            Self::Common(_) => "CommonPCA",
            Self::Pls(_) => "RobustPLS",
            Self::Simca(_) => "RobustSIMCA",
            Self::Screen(_) => "Screened",
        }
    }
}

impl From<Model> for SavedFit {
    fn from(mut model: Model) -> Self {
        let (estimator, mut parts) = (model.estimator().to_owned(), BTreeMap::new());
        if let Model::Pca(pca) = &mut model {
            parts.extend(
                pca.scatter.take().map(|scatter| (NESTED.to_owned(), vec![scatter.into()])),
            );
        }
        Self {
            estimator,
            parameters: Map::new(),
            columns: None,
            model: Some(model),
            attributes: Map::new(),
            parts,
        }
    }
}

macro_rules! saved_from {
    ($($variant:ident: $model:ty),*) => {$(
        impl From<$model> for Model {
            fn from(model: $model) -> Self {
                Self::$variant(model)
            }
        }

        impl From<$model> for SavedFit {
            fn from(model: $model) -> Self {
                Model::$variant(model).into()
            }
        }
    )*};
}

saved_from!(Pca: PcaModel, Scatter: ScatterModel, Common: CommonModel, Pls: PlsModel, Simca: SimcaModel, Screen: ScreenModel);
