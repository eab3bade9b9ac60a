//! The extension module `robpp._core`: converts arrays, releases the GIL and maps errors.
//!
//! A fit returns a dictionary of the estimator's attributes, and later calls read them back from
//! the estimator, so its state is NumPy arrays and builtins alone.

mod bootstrap;
mod cells;
mod classical;
mod convert;
mod cpc;
mod file;
mod large;
mod left_out;
mod options;
mod pca;
mod pls;
mod report;
mod run;
mod scale;
mod scatter;
mod simca;
mod sparse;
mod state;
mod stream;
mod subgroups;
mod verdicts;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    const CELL_CUTOFF: f64 = crate::CellwisePca::CUTOFF;
    #[pymodule_export]
    const REGRESSION_KINDS: [&str; 4] = crate::fit::pls::RegressionKind::NAMES;
    #[pymodule_export]
    const ROW_KINDS: [&str; 4] = crate::diagnostics::RowKind::NAMES;
    #[pymodule_export]
    use super::bootstrap::{bootstrap, components_reaching, confidence_interval};
    #[pymodule_export]
    use super::cells::{cell_residuals, fit_cellwise, impute, least_squares_scores};
    #[pymodule_export]
    use super::classical::{fit_pca, fit_robust_sparse, projection, scores};
    #[pymodule_export]
    use super::cpc::{
        common_axes, common_covariances, common_diagnose, common_transform, fit_common,
        likelihood_ratio, resampling_test, score_correlations,
    };
    #[pymodule_export]
    use super::file::{file_contents, model_state, read_file, replace_file};
    #[pymodule_export]
    use super::large::{chunk_sums, fit_by_passes, parting_row, sample_indices};
    #[pymodule_export]
    use super::options::option_names;
    #[pymodule_export]
    use super::pca::{
        covariance, fit_pursuit, fit_robust, fit_scatter_pca, influence_cutoffs, inverse_transform,
        log_likelihoods, measures, transform,
    };
    #[pymodule_export]
    use super::pls::{
        fit_pls, pls_interval, pls_inverse_transform, pls_predict, pls_residuals, pls_transform,
        pls_validate, pls_y_scores, pls_y_weights,
    };
    #[pymodule_export]
    use super::scale::{check_finite, feature_scales, l1_median, qn_factor, scale};
    #[pymodule_export]
    use super::scatter::{fit_scatter, mahalanobis, precision, scatter_log_likelihoods, tuning};
    #[pymodule_export]
    use super::simca::{
        fit_simca, simca_likelihoods, simca_p_values, simca_predict, simca_probabilities,
    };
    #[pymodule_export]
    use super::sparse::fit_sparse;
    #[pymodule_export]
    use super::stream::{chart, lagged, partial_fit};
    #[pymodule_export]
    use super::subgroups::{locate, subgroup_labels};
    #[pymodule_export]
    use super::verdicts::{
        causes, conformal_place, contributions, correlations, cutoffs, discovery_threshold,
        discovery_warnings, fingerprints, good_row_warnings, p_values, reference,
        remaining_variances, row_kinds, rows_needed, score_shares, seen_warnings, specimens,
    };
}
