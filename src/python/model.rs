//! The one Rust object that a fitted Python estimator holds.

use pyo3::prelude::*;

use crate::error::Result;
use crate::file::Model as Any;
use crate::model::PcaModel;
use crate::scatter::ScatterModel;
use crate::store::inconsistent;
use crate::{CommonModel, PlsModel, ScreenModel, SimcaModel};

/// Estimators share it with their copies, so only a new one is ever changed.
#[pyclass(eq, module = "robpp._core")]
#[derive(Clone, PartialEq)]
pub struct Model(pub Any);

macro_rules! kinds {
    ($($name:ident: $variant:ident($kind:ty)),*) => {$(
        pub fn $name(&self) -> Result<&$kind> {
            match &self.0 {
                Any::$variant(model) => Ok(model),
                _ => Err(inconsistent(concat!("it is no ", stringify!($kind)))),
            }
        }
    )*};
}

impl Model {
    kinds!(
        pca: Pca(PcaModel), scatter: Scatter(ScatterModel), common: Common(CommonModel),
        pls: Pls(PlsModel), simca: Simca(SimcaModel), screen: Screen(ScreenModel)
    );
}
