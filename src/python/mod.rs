//! The extension module `robpp._core`: converts arrays, releases the GIL and maps errors.
//!
//! A fit returns a [`model::Model`], which the estimator holds and passes to every later call.

mod attributes;
mod bootstrap;
mod caller;
mod classical;
mod convert;
mod cpc;
mod file;
mod large;
mod limits;
mod model;
mod model_methods;
mod options;
mod pca;
mod pls;
mod remote;
mod report;
mod run;
mod scale;
mod scatter;
mod screen;
mod simca;
mod stream;
mod verdicts;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    const CELL_CUTOFF: f64 = crate::CellwisePca::CUTOFF;
    #[pymodule_export]
    const MEASURES: usize = crate::diagnostics::MEASURES;
    #[pymodule_export]
    const SIZE_LEVEL: f64 = crate::scatter::Size::LEVEL;
    #[pymodule_export]
    const REGRESSION_KINDS: [&str; 4] = crate::fit::pls::RegressionKind::NAMES;
    #[pymodule_export]
    const ROW_KINDS: [&str; 5] = crate::diagnostics::RowKind::NAMES;
    #[pymodule_export]
    use super::bootstrap::{bootstrap, components_reaching, confidence_interval};
    #[pymodule_export]
    use super::classical::{
        fit_pca, fit_robust_remote, fit_robust_sparse, fit_robust_weighted, measures_by_products,
        projection, scores, weighted_rows,
    };
    #[pymodule_export]
    use super::cpc::{
        common_axes, common_covariances, common_diagnose, common_transform, fit_common,
        likelihood_ratio, resampling_test, score_correlations,
    };
    #[pymodule_export]
    use super::file::{file_contents, read_file, write_file};
    #[pymodule_export]
    use super::large::{chunk_sums, fit_by_passes, parting_row, sample_indices};
    #[pymodule_export]
    use super::limits::{
        Limits, calibrate, chart, conformal_limit, discovery_threshold, fingerprints, inflation,
        influence_cutoffs, row_kinds,
    };
    #[pymodule_export]
    use super::model::Model;
    #[pymodule_export]
    use super::options::option_names;
    #[pymodule_export]
    use super::pca::{fit_cellwise, fit_pursuit, fit_robust, fit_scatter_pca, fit_sparse};
    #[pymodule_export]
    use super::pls::{
        fit_pls, pls_interval, pls_inverse_transform, pls_predict, pls_residuals, pls_transform,
        pls_validate, pls_y_scores,
    };
    #[pymodule_export]
    use super::scale::{check_finite, feature_scales, l1_median, qn_factor, scale};
    #[pymodule_export]
    use super::scatter::{fit_scatter, mahalanobis, precision, scatter_score, tuning};
    #[pymodule_export]
    use super::screen::{fit_screen, is_gross};
    #[pymodule_export]
    use super::simca::{
        fit_simca, simca_likelihoods, simca_p_values, simca_predict, simca_probabilities,
    };
    #[pymodule_export]
    use super::stream::{lagged, partial_fit};
    #[pymodule_export]
    use super::verdicts::{
        causes, cell_residuals, contributions, correlations, covariance, impute, inverse_transform,
        least_squares_scores, locate, log_likelihoods, measures, remaining_variances, score_shares,
        transform,
    };
}
