//! What earlier releases have stored otherwise.

use serde_json::Value;

use super::numbers::children;
use crate::model::PcaModel;
use crate::scatter::ScatterModel;

/// Takes the label out of the one warning that named a fitted row in format 1.
pub fn drop_row_labels(value: &mut Value) {
    if let Value::String(text) = value
        && let Some(row) = text.find("most of them equal row ")
        && let Some(start) = text[row..].find(" (").map(|at| row + at)
        && let Some(end) = text.rfind("). They may be junk").filter(|&end| end > start)
    {
        text.replace_range(start..=end, "");
    }
    children(value).for_each(drop_row_labels);
}

/// Before its format 8, a model had only its parts to show its estimator.
pub fn pca_estimator(pca: &PcaModel) -> &'static str {
    match pca {
        PcaModel { scatter: Some(_), .. } => "ScatterPCA",
        PcaModel { oblique: Some(_), .. } => "SparseRobustPCA",
        PcaModel { cells: Some(cells), .. } if cells.repairs => "CellwisePCA",
        PcaModel { support: Some(_), .. } => "RobustPCA",
        _ => "ProjectionPursuitPCA",
    }
}

pub fn scatter_estimator(scatter: &ScatterModel) -> &'static str {
    match &scatter.biweight {
        Some(fit) if fit.tuning.c0 == fit.tuning.c1 => "SCovariance",
        Some(_) => "MMCovariance",
        None if scatter.raw.is_some() => "MCDCovariance",
        None => "Covariance",
    }
}
