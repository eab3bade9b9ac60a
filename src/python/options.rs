//! The parameters of the estimators, which Python passes by name.

use std::collections::HashMap;

use pyo3::prelude::*;

use crate::bootstrap::{self, Alternative};
use crate::diagnostics::Distance;
use crate::fit::cpc::{self, Weight};
use crate::fit::{BadCells, Center, Components, DetectionLimit, NanPolicy, RobustPca};
use crate::scale::{Rho, ScaleKind};
use crate::scatter::EfficiencyOf;
use crate::select::majority::Subgroups;
use crate::{Criterion, Search};

/// The names that each option of a few choices may have.
#[pyfunction]
pub fn option_names() -> HashMap<&'static str, &'static [&'static str]> {
    HashMap::from([
        ("alternative", Alternative::NAMES),
        ("bad_cells", BadCells::NAMES),
        ("center", Center::NAMES),
        ("criterion", Criterion::NAMES),
        ("efficiency_of", EfficiencyOf::NAMES),
        ("interval", bootstrap::Method::NAMES),
        ("method", cpc::Method::NAMES),
        ("nan_policy", NanPolicy::NAMES),
        ("of", Distance::NAMES),
        ("rho", Rho::NAMES),
        ("scale", ScaleKind::NAMES),
        ("search", Search::NAMES),
        ("subgroups", Subgroups::NAMES),
        ("weight", Weight::NAMES),
    ])
}

#[derive(Clone, Copy, FromPyObject)]
pub enum Count {
    Exactly(usize),
    Fraction(f64),
    Auto(#[pyo3(from_py_with = automatic)] ()),
}

/// The package has refused any other word.
fn automatic(word: &Bound<'_, PyAny>) -> PyResult<()> {
    word.extract::<String>().map(drop)
}

impl<'py> FromPyObject<'_, 'py> for Subgroups {
    type Error = PyErr;

    fn extract(name: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        Ok(name.extract::<String>()?.parse()?)
    }
}

impl<'py> FromPyObject<'_, 'py> for DetectionLimit {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        match given.extract::<Option<f64>>() {
            Ok(limit) => Ok(limit.map_or(Self::None, Self::Common)),
            Err(_) => given.extract().map(Self::Each),
        }
    }
}

pub fn components(count: Option<Count>) -> Components {
    match count {
        None => Components::All,
        Some(Count::Exactly(count)) => Components::Count(count),
        Some(Count::Fraction(share)) => Components::Fraction(share),
        Some(Count::Auto(())) => Components::Auto,
    }
}

/// What all PCA fits have: the package's `PcaOptions`.
#[derive(Clone, Copy, FromPyObject)]
pub struct PcaOptions {
    pub n_components: Option<Count>,
    pub standardize: bool,
    pub whiten: bool,
}

/// A builder with its [`PcaOptions`] set.
macro_rules! configured {
    ($builder:ty, $options:expr) => {
        <$builder>::new()
            .n_components($crate::python::options::components($options.n_components))
            .standardize($options.standardize)
            .whiten($options.whiten)
    };
}
pub(crate) use configured;

/// The package's `RobustOptions`.
#[derive(FromPyObject)]
pub struct RobustOptions {
    pub pca: PcaOptions,
    pub max_outlier_fraction: Option<f64>,
    leave_room: bool,
    imputes: bool,
    pub subgroups: Subgroups,
    pub detection_limit: DetectionLimit,
}

impl RobustOptions {
    pub fn nan_policy(&self) -> NanPolicy {
        if self.imputes { NanPolicy::Impute } else { NanPolicy::Raise }
    }

    pub fn builder(self, seed: u64) -> RobustPca {
        let mut pca = configured!(RobustPca, self.pca).subgroups(self.subgroups);
        pca.leave_room = self.leave_room;
        pca.max_outlier_fraction(self.max_outlier_fraction)
            .nan_policy(self.nan_policy())
            .detection_limit(self.detection_limit)
            .seed(seed)
    }
}
