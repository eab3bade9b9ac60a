//! Errors and warnings on their way to Python: a kind, and the parts of a message to be worded there.

use pyo3::exceptions::{PyMemoryError, PyRuntimeError};
use pyo3::prelude::*;

use crate::error::{Error, Warning, WarningKind};
use crate::message::{Message, Part};

#[derive(IntoPyObject)]
pub enum Value {
    Words(String),
    Number(usize),
}

pub type Report = (&'static str, Vec<(&'static str, Value)>);

fn report(kind: &'static str, message: Message) -> Report {
    let part = |part| match part {
        Part::Words(words) => ("words", Value::Words(words)),
        Part::Row(row) => ("row", Value::Number(row)),
        Part::Column(column) => ("column", Value::Number(column)),
        Part::Group(group) => ("group", Value::Number(group)),
        Part::Response(response) => ("response", Value::Number(response)),
        Part::RowCount(count) => ("row_count", Value::Number(count)),
        Part::IncompleteFits => ("incomplete_fits", Value::Words(String::new())),
        Part::SubgroupSettings => ("subgroup_settings", Value::Words(String::new())),
        Part::WideFit => ("wide_fit", Value::Words(String::new())),
    };
    (kind, message.0.into_iter().map(part).collect())
}

const WARNING_KINDS: [(WarningKind, &str); 16] = [
    (WarningKind::Convergence, "convergence"),
    (WarningKind::ExactFit, "exact_fit"),
    (WarningKind::FewRows, "few_rows"),
    (WarningKind::Majority, "majority"),
    (WarningKind::Distribution, "distribution"),
    (WarningKind::SeenRows, "seen_rows"),
    (WarningKind::Subgroup, "subgroup"),
    (WarningKind::Range, "range"),
    (WarningKind::RareColumn, "rare_column"),
    (WarningKind::WeakFit, "weak_fit"),
    (WarningKind::SkippedBatch, "skipped_batch"),
    (WarningKind::StaleCalibration, "stale_calibration"),
    (WarningKind::Correlated, "correlated"),
    (WarningKind::OffFit, "off_fit"),
    (WarningKind::Frozen, "frozen"),
    (WarningKind::Drift, "drift"),
];

pub fn reports(warnings: &[Warning]) -> Vec<Report> {
    let of_warning = |warning: &Warning| {
        let kind = WARNING_KINDS
            .iter()
            .find(|named| named.0 == warning.kind)
            .map_or("other", |named| named.1);
        // A model that was stored has only the text.
        let has_parts = !warning.parts.0.is_empty();
        report(kind, if has_parts { warning.parts.clone() } else { warning.message.clone().into() })
    };
    warnings.iter().map(of_warning).collect()
}

/// From its kind and its text.
pub fn warning_of((kind, text): (String, String)) -> Option<Warning> {
    let known = WARNING_KINDS.iter().find(|(_, name)| *name == kind);
    known.map(|&(kind, _)| Warning::new(kind, text.into()))
}

/// `None` unless the input is at fault.
fn kind_of(error: &Error) -> Option<&'static str> {
    Some(match error {
        Error::NonFinite { .. } => "non_finite",
        Error::Weight { .. } => "weight",
        Error::EmptyColumn { .. } => "empty_column",
        Error::NonFiniteResponse { .. } => "non_finite_response",
        Error::ConstantResponse { .. } => "constant_response",
        Error::Unlinked { .. } => "unlinked",
        Error::TooFewRows { .. } => "too_few_rows",
        Error::TooManyComponents { .. } => "too_many_components",
        Error::Parameter { .. } => "parameter",
        Error::Shape(_) => "shape",
        Error::ExactFit(_) => "exact_fit",
        Error::Limit(_) => "limit",
        Error::File(_) => "file",
        Error::Group { source, .. } => return kind_of(source),
        Error::Cancelled | Error::Internal(_) | Error::OutOfMemory { .. } => return None,
    })
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        if let Error::OutOfMemory { .. } = error {
            return PyMemoryError::new_err(error.to_string());
        }
        let Some(kind) = kind_of(&error) else { return PyRuntimeError::new_err(error.to_string()) };
        refusal(kind, error.message())
    }
}

pub fn refusal(kind: &'static str, message: Message) -> PyErr {
    Python::attach(|py| {
        let module = py.import("robpp._running.reports");
        let made = module.and_then(|m| m.call_method1("refusal", report(kind, message)));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}
