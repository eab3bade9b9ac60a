//! The estimator of a model that was stored before format 8, which has only its parts to show it.

use crate::model::PcaModel;
use crate::scatter::ScatterModel;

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
