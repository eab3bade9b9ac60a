from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from robpp._input.sparse import CompressedRows
from robpp._nested import Scatter
from robpp._passes import RobustOptions
from robpp._results.significance import Laws
from robpp._running.parameters import PcaOptions
from robpp._running.reports import Part
from robpp._running.run import Run
from robpp._types import Bools, Count, Fingerprints, Floats, State

_Table: TypeAlias = NDArray[np.float64] | NDArray[np.float32]
_Labels: TypeAlias = NDArray[np.uintp]
_Warnings: TypeAlias = list[tuple[str, list[Part]]]
_ScatterFit: TypeAlias = Callable[[Floats, int | None], Scatter]

__all__ = [
    "CELL_CUTOFF",
    "REGRESSION_KINDS",
    "ROW_KINDS",
    "bootstrap",
    "causes",
    "cell_residuals",
    "chart",
    "check_finite",
    "chunk_sums",
    "common_axes",
    "common_covariances",
    "common_diagnose",
    "common_transform",
    "components_reaching",
    "confidence_interval",
    "conformal_place",
    "contributions",
    "correlations",
    "covariance",
    "cutoffs",
    "discovery_threshold",
    "discovery_warnings",
    "feature_scales",
    "file_contents",
    "fingerprints",
    "fit_by_passes",
    "fit_cellwise",
    "fit_common",
    "fit_pca",
    "fit_pls",
    "fit_pursuit",
    "fit_robust",
    "fit_robust_sparse",
    "fit_scatter",
    "fit_scatter_pca",
    "fit_simca",
    "fit_sparse",
    "good_row_warnings",
    "impute",
    "influence_cutoffs",
    "inverse_transform",
    "l1_median",
    "lagged",
    "least_squares_scores",
    "likelihood_ratio",
    "locate",
    "log_likelihoods",
    "mahalanobis",
    "measures",
    "model_state",
    "option_names",
    "p_values",
    "partial_fit",
    "parting_row",
    "pls_interval",
    "pls_inverse_transform",
    "pls_predict",
    "pls_residuals",
    "pls_transform",
    "pls_validate",
    "pls_y_scores",
    "pls_y_weights",
    "precision",
    "projection",
    "qn_factor",
    "read_file",
    "reference",
    "remaining_variances",
    "replace_file",
    "resampling_test",
    "row_kinds",
    "rows_needed",
    "sample_indices",
    "scale",
    "scatter_log_likelihoods",
    "score_correlations",
    "score_shares",
    "scores",
    "seen_warnings",
    "simca_likelihoods",
    "simca_p_values",
    "simca_predict",
    "simca_probabilities",
    "specimens",
    "subgroup_labels",
    "transform",
    "tuning",
]

CELL_CUTOFF: float
REGRESSION_KINDS: list[str]
ROW_KINDS: list[str]

def option_names() -> dict[str, list[str]]: ...
def scale(
    data: Floats, *, name: str, finite_correction: bool, breakdown: float, run: Run
) -> Floats: ...
def qn_factor(n: int) -> float: ...
def l1_median(data: Floats, run: Run) -> tuple[Floats, _Warnings]: ...
def feature_scales(data: Floats, run: Run) -> tuple[Floats, _Warnings]: ...
def check_finite(data: Floats, run: Run) -> None: ...
def fit_pursuit(
    data: Floats,
    *,
    options: PcaOptions,
    scale: str,
    search: str,
    center: str | Floats | None,
    max_candidates: int | None,
    run: Run,
) -> State: ...
def fit_robust(data: _Table, *, options: RobustOptions, run: Run) -> State: ...
def fit_cellwise(
    data: _Table,
    *,
    options: PcaOptions,
    subgroups: str,
    detection_limit: float | list[float] | None,
    bad_cells: str,
    run: Run,
) -> State: ...
def fit_sparse(
    data: Floats,
    *,
    options: PcaOptions,
    n_nonzero: int | list[int] | None,
    max_outlier_fraction: float | None,
    subgroups: str,
    imputes: bool,
    run: Run,
) -> State: ...
def fit_pca(
    data: _Table | CompressedRows,
    *,
    n_components: Count,
    max_outlier_fraction: float | None,
    subgroups: str,
    solver: str,
    run: Run,
) -> State: ...
def fit_robust_sparse(data: CompressedRows, *, options: RobustOptions, run: Run) -> State: ...
def scores(estimator: object, data: _Table | CompressedRows, run: Run) -> Floats: ...
def projection(
    data: _Table | CompressedRows, center: Floats, components: Floats, run: Run
) -> Floats: ...
def impute(estimator: object, data: _Table, outliers: bool, run: Run) -> Floats: ...
def least_squares_scores(estimator: object, data: _Table, run: Run) -> Floats: ...
def cell_residuals(estimator: object, data: _Table, run: Run) -> Floats: ...
def fit_scatter_pca(
    data: Floats, *, options: PcaOptions, fit_scatter: _ScatterFit, run: Run
) -> State: ...
def transform(estimator: object, data: _Table, run: Run) -> Floats: ...
def inverse_transform(estimator: object, scores: Floats, run: Run) -> Floats: ...
def covariance(estimator: object) -> Floats: ...
def log_likelihoods(estimator: object, data: _Table, run: Run) -> Floats: ...
def measures(estimator: object, data: _Table, level: float, run: Run) -> Floats: ...
def cutoffs(laws: Laws, level: float) -> list[float]: ...
def conformal_place(level: float, count: int) -> int: ...
def rows_needed(level: float) -> int: ...
def p_values(laws: Laws, score: Floats, orthogonal: Floats, run: Run) -> Floats: ...
def reference(laws: Laws, score: Floats, orthogonal: Floats, run: Run) -> Floats: ...
def good_row_warnings(laws: Laws, score: Floats, orthogonal: Floats, run: Run) -> _Warnings: ...
def discovery_threshold(p_values: Floats, fdr: float, run: Run) -> float: ...
def discovery_warnings(laws: Laws) -> _Warnings: ...
def fingerprints(data: _Table, run: Run) -> Fingerprints: ...
def specimens(data: Floats, scales: Sequence[float], run: Run) -> _Labels: ...
def seen_warnings(seen: tuple[Fingerprints, int], given: Fingerprints) -> _Warnings: ...
def contributions(
    estimator: object, data: _Table, *, of: str, group: int | None, run: Run
) -> Floats: ...
def score_shares(estimator: object, data: Floats, *, group: int | None, run: Run) -> Floats: ...
def causes(
    estimator: object, data: Floats, *, level: float, count: int, group: int | None, run: Run
) -> list[list[int]]: ...
def correlations(estimator: object, data: Floats, *, group: int | None, run: Run) -> Floats: ...
def remaining_variances(estimator: object, data: Floats, run: Run) -> Floats: ...
def influence_cutoffs(dimension: int, level: float) -> tuple[float, float]: ...
def sample_indices(shape: tuple[int, int], *, options: RobustOptions, seed: int) -> _Labels: ...
def fit_by_passes(
    sample: Floats,
    *,
    n_rows: int,
    options: RobustOptions,
    scales: Sequence[float],
    add_up: Callable[[Sequence[Floats]], Floats],
    run: Run,
) -> State: ...
def chunk_sums(
    filter: Sequence[Floats], data: Floats, run: Run
) -> tuple[Floats, NDArray[np.int32], Bools]: ...
def locate(estimator: object, data: _Table, run: Run) -> Floats | None: ...
def subgroup_labels(
    laws: Laws, score: Floats, orthogonal: Floats, located: Floats | None, run: Run
) -> NDArray[np.int32]: ...
def parting_row(start: int, stop: int) -> int | None: ...
def row_kinds(
    score: Floats, orthogonal: Floats, score_cutoff: Floats, orthogonal_cutoff: Floats
) -> NDArray[np.uint8]: ...
def fit_scatter(data: Floats, *, name: str, options: dict[str, Any], run: Run) -> State: ...
def mahalanobis(estimator: object, data: Floats, run: Run) -> Floats: ...
def precision(estimator: object, run: Run) -> Floats: ...
def scatter_log_likelihoods(estimator: object, data: Floats, run: Run) -> Floats: ...
def tuning(
    dimension: int, breakdown: float, efficiency: float | None, of: str
) -> tuple[float, float, float]: ...
def bootstrap(
    data: Floats, *, scatter: object, scales: Floats, n_resamples: int, run: Run
) -> State: ...
def confidence_interval(
    draws: State, *, level: float, method: str, alternative: str
) -> tuple[Floats, Floats]: ...
def components_reaching(draws: State, *, proportion: float, level: float, method: str) -> int: ...
def fit_common(
    data: Floats,
    *,
    groups: _Labels,
    n_components: Count,
    options: dict[str, Any],
    fit_scatter: _ScatterFit,
    run: Run,
) -> State: ...
def resampling_test(
    data: Floats,
    *,
    groups: _Labels,
    options: dict[str, Any],
    resampling: dict[str, Any],
    fit_scatter: _ScatterFit,
    run: Run,
) -> State: ...
def common_covariances(estimator: object) -> Floats: ...
def common_transform(
    estimator: object, data: Floats, groups: _Labels | None, run: Run
) -> Floats: ...
def common_diagnose(
    estimator: object, data: Floats, groups: _Labels, level: float, run: Run
) -> tuple[Floats, list[float]]: ...
def score_correlations(
    estimator: object, data: Floats, groups: _Labels, scale: str, run: Run
) -> Floats: ...
def common_axes(matrices: Floats, sizes: Sequence[int], run: Run) -> State: ...
def likelihood_ratio(matrices: Floats, sizes: Sequence[int]) -> tuple[float, int, float]: ...
def fit_pls(
    data: _Table,
    responses: Floats,
    groups: _Labels | None,
    *,
    options: PcaOptions,
    max_outlier_fraction: float | None,
    subgroups: str,
    run: Run,
) -> State: ...
def pls_transform(estimator: object, data: _Table, run: Run) -> Floats: ...
def pls_predict(estimator: object, data: _Table, run: Run) -> Floats: ...
def pls_interval(
    estimator: object, data: _Table, level: float, run: Run
) -> tuple[Floats, Floats]: ...
def pls_residuals(
    estimator: object, data: Floats, responses: Floats, level: float, run: Run
) -> tuple[Floats, Floats, NDArray[np.uint8]]: ...
def pls_validate(
    estimator: object, data: Floats, responses: Floats, level: float, run: Run
) -> list[list[float]]: ...
def pls_y_weights(estimator: object) -> Floats: ...
def pls_y_scores(estimator: object, responses: Floats, scores: Floats | None) -> Floats: ...
def pls_inverse_transform(estimator: object, scores: Floats, of_responses: bool) -> Floats: ...
def fit_simca(
    data: Floats,
    classes: _Labels,
    groups: _Labels | None,
    *,
    n_components: Sequence[Count],
    standardize: bool,
    limits: tuple[float, float | None],
    run: Run,
) -> State: ...
def simca_p_values(estimator: object, data: _Table, run: Run) -> Floats: ...
def simca_likelihoods(estimator: object, data: _Table, run: Run) -> Floats: ...
def simca_probabilities(estimator: object, data: _Table, run: Run) -> Floats: ...
def simca_predict(estimator: object, data: _Table, run: Run) -> _Labels: ...
def partial_fit(
    earlier: object, data: Floats, *, options: RobustOptions, half_life: float | None, run: Run
) -> State: ...
def lagged(data: Floats, count: int, earlier: Floats) -> Floats: ...
def chart(
    p_values: Floats,
    good: Floats | None,
    *,
    length: int | None,
    smoothing: float,
    level: float,
    run: Run,
) -> tuple[Floats, float]: ...
def model_state(kind: str, estimator: object) -> State: ...
def file_contents(entry: tuple[Any, ...]) -> bytes: ...
def read_file(contents: bytes) -> State: ...
def replace_file(path: str, contents: bytes) -> None: ...
