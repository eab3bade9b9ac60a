from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from robpp._input.sparse import CompressedRows
from robpp._nested import Scatter
from robpp._remote.rows import RemoteRows
from robpp._running.parameters import PcaOptions, RobustOptions
from robpp._running.reports import Part
from robpp._running.run import Run
from robpp._types import Bools, Count, Fingerprints, Floats, State

_Table: TypeAlias = NDArray[np.float64] | NDArray[np.float32]
_Labels: TypeAlias = NDArray[np.uintp]
_Warnings: TypeAlias = list[tuple[str, list[Part]]]
_Distances: TypeAlias = tuple[Floats, Floats]
_ScatterFit: TypeAlias = Callable[[Floats, int | None], Scatter]

__all__ = [
    "CELL_CUTOFF",
    "MEASURES",
    "REGRESSION_KINDS",
    "ROW_KINDS",
    "SIZE_LEVEL",
    "Limits",
    "Model",
    "bootstrap",
    "calibrate",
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
    "conformal_limit",
    "contributions",
    "correlations",
    "covariance",
    "discovery_threshold",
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
    "fit_robust_remote",
    "fit_robust_sparse",
    "fit_robust_weighted",
    "fit_scatter",
    "fit_scatter_pca",
    "fit_screen",
    "fit_simca",
    "fit_sparse",
    "impute",
    "inflation",
    "influence_cutoffs",
    "inverse_transform",
    "is_gross",
    "l1_median",
    "lagged",
    "least_squares_scores",
    "likelihood_ratio",
    "locate",
    "log_likelihoods",
    "mahalanobis",
    "measures",
    "measures_by_products",
    "option_names",
    "partial_fit",
    "parting_row",
    "pls_interval",
    "pls_inverse_transform",
    "pls_predict",
    "pls_residuals",
    "pls_transform",
    "pls_validate",
    "pls_y_scores",
    "precision",
    "projection",
    "qn_factor",
    "read_file",
    "remaining_variances",
    "resampling_test",
    "row_kinds",
    "sample_indices",
    "scale",
    "scatter_score",
    "score_correlations",
    "score_shares",
    "scores",
    "simca_likelihoods",
    "simca_p_values",
    "simca_predict",
    "simca_probabilities",
    "transform",
    "tuning",
    "weighted_rows",
    "write_file",
]

CELL_CUTOFF: float
MEASURES: int
REGRESSION_KINDS: list[str]
ROW_KINDS: list[str]
SIZE_LEVEL: float

@final
class Model:
    __hash__: ClassVar[None]  # type: ignore[assignment]
    def __new__(cls, document: bytes) -> Self: ...
    def __eq__(self, value: object, /) -> bool: ...
    @staticmethod
    def from_json(text: str) -> Model: ...
    def to_json(self) -> str: ...
    def copy(self) -> Model: ...
    @property
    def kind(self) -> str: ...
    def attribute(self, name: str) -> Any: ...
    @property
    def warnings(self) -> _Warnings: ...
    def keep_warnings(self, worded: Sequence[tuple[str, str]]) -> None: ...
    def edited(self, attributes: State) -> Model | None: ...
    def round_to_single(self) -> None: ...
    def without_rows(self) -> Model: ...
    def with_limits_of(self, other: Model) -> Model: ...

@final
class Limits:
    def __new__(cls, document: bytes) -> Self: ...
    @staticmethod
    def from_json(text: str) -> Limits: ...
    @property
    def reference_rows(self) -> int | None: ...
    @property
    def least_p_value(self) -> float: ...
    @property
    def is_complete(self) -> bool: ...
    @property
    def is_held_out(self) -> bool: ...
    def without_reference(self) -> Limits: ...
    def cutoffs(self, level: float) -> list[float]: ...
    def level_warnings(self, level: float) -> _Warnings: ...
    def discovery_warnings(self) -> _Warnings: ...
    def p_values(self, score: Floats, orthogonal: Floats) -> Floats: ...
    def subgroup_labels(
        self, score: Floats, orthogonal: Floats, located: Floats | None
    ) -> NDArray[np.int32]: ...

def option_names() -> dict[str, list[str]]: ...
def scale(
    data: Floats, name: str, finite_correction: bool, breakdown: float, run: Run
) -> Floats: ...
def qn_factor(n: int) -> float: ...
def l1_median(data: Floats, run: Run) -> tuple[Floats, _Warnings]: ...
def feature_scales(data: Floats, run: Run) -> Floats: ...
def check_finite(data: Floats, run: Run) -> None: ...
def fit_pursuit(
    data: Floats,
    options: PcaOptions,
    scale: str,
    search: str,
    center: str | Floats | None,
    max_candidates: int | None,
    run: Run,
) -> Model: ...
def fit_robust(data: _Table, options: RobustOptions, run: Run) -> Model: ...
def fit_cellwise(data: _Table, options: RobustOptions, bad_cells: str, run: Run) -> Model: ...
def fit_sparse(
    data: Floats, options: RobustOptions, n_nonzero: int | list[int] | None, run: Run
) -> Model: ...
def fit_robust_remote(
    data: RemoteRows, options: RobustOptions, scales: Sequence[float], run: Run
) -> Model: ...
def measures_by_products(
    model: Model, data: CompressedRows | RemoteRows, level: float, run: Run
) -> tuple[Floats, Floats | None]: ...
def fit_pca(
    data: _Table | CompressedRows | RemoteRows,
    weights: Floats | None,
    options: RobustOptions,
    solver: str,
    run: Run,
) -> Model: ...
def fit_robust_sparse(data: CompressedRows, options: RobustOptions, run: Run) -> Model: ...
def fit_robust_weighted(
    data: _Table | CompressedRows, weights: Floats, options: RobustOptions, run: Run
) -> Model: ...
def weighted_rows(weights: Floats, shape: tuple[int, int]) -> int: ...
def fit_screen(
    data: _Table | CompressedRows, classes: _Labels, max_outlier_fraction: float | None, run: Run
) -> Model: ...
def is_gross(model: Model, data: _Table | CompressedRows, run: Run) -> Bools: ...
def scores(model: Model, data: _Table | CompressedRows, run: Run) -> Floats: ...
def projection(
    data: _Table | CompressedRows, center: Floats, components: Floats, run: Run
) -> Floats: ...
def impute(model: Model, data: _Table, outliers: bool, run: Run) -> Floats: ...
def least_squares_scores(model: Model, data: _Table, run: Run) -> Floats: ...
def cell_residuals(model: Model, data: _Table, run: Run) -> Floats: ...
def fit_scatter_pca(
    data: Floats, options: PcaOptions, fit_scatter: _ScatterFit, run: Run
) -> Model: ...
def transform(model: Model, data: _Table, run: Run) -> Floats: ...
def inverse_transform(model: Model, scores: Floats, run: Run) -> Floats: ...
def covariance(model: Model) -> Floats: ...
def log_likelihoods(model: Model, data: _Table, run: Run) -> Floats: ...
def measures(model: Model, data: _Table, level: float, run: Run) -> Floats: ...
def conformal_limit(extremities: list[float], level: float) -> float: ...
def discovery_threshold(p_values: Floats, fdr: float, run: Run) -> float: ...
def fingerprints(data: _Table, run: Run) -> Fingerprints: ...
def inflation(
    data: Floats,
    scales: Sequence[float],
    fitted: Sequence[float],
    share: float,
    held_out: Callable[[list[int], list[int]], list[float]],
    run: Run,
) -> float | None: ...
def contributions(model: Model, data: _Table, of: str, group: int | None, run: Run) -> Floats: ...
def score_shares(model: Model, data: Floats, group: int | None, run: Run) -> Floats: ...
def causes(
    model: Model, data: Floats, level: float, count: int, group: int | None, run: Run
) -> list[list[int]]: ...
def correlations(model: Model, data: Floats, group: int | None, run: Run) -> Floats: ...
def remaining_variances(model: Model, data: Floats, run: Run) -> Floats: ...
def influence_cutoffs(dimension: int, level: float) -> tuple[float, float]: ...
def sample_indices(shape: tuple[int, int], options: RobustOptions, seed: int) -> _Labels: ...
def fit_by_passes(
    sample: Floats,
    n_rows: int,
    options: RobustOptions,
    scales: Sequence[float],
    add_up: Callable[[Sequence[Floats]], Floats],
    verdicts: tuple[NDArray[np.int32], Bools] | None,
    run: Run,
) -> tuple[Model, int]: ...
def chunk_sums(
    filter: Sequence[Floats], data: Floats, run: Run
) -> tuple[Floats, NDArray[np.int32], Bools]: ...
def locate(model: Model, data: _Table, run: Run) -> Floats: ...
def parting_row(start: int, stop: int) -> int | None: ...
def row_kinds(
    score: Floats,
    orthogonal: Floats,
    minor: Floats,
    score_cutoff: Floats,
    orthogonal_cutoff: Floats,
) -> NDArray[np.uint8]: ...
def fit_scatter(data: Floats, name: str, options: dict[str, Any], run: Run) -> Model: ...
def mahalanobis(model: Model, data: Floats, run: Run) -> Floats: ...
def precision(model: Model, run: Run) -> Floats: ...
def tuning(
    dimension: int, breakdown: float, efficiency: float | None, of: str
) -> tuple[float, float, float]: ...
def bootstrap(
    data: Floats, scatter: Model, scales: Floats, n_resamples: int, run: Run
) -> State: ...
def confidence_interval(
    draws: State, level: float, method: str, alternative: str
) -> tuple[Floats, Floats]: ...
def components_reaching(draws: State, proportion: float, level: float, method: str) -> int: ...
def fit_common(
    data: Floats,
    groups: _Labels,
    n_components: Count,
    options: dict[str, Any],
    fit_scatter: _ScatterFit,
    run: Run,
) -> Model: ...
def resampling_test(
    data: Floats,
    groups: _Labels,
    options: dict[str, Any],
    resampling: dict[str, Any],
    fit_scatter: _ScatterFit,
    run: Run,
) -> State: ...
def common_covariances(model: Model) -> Floats: ...
def common_transform(model: Model, data: Floats, groups: _Labels | None, run: Run) -> Floats: ...
def common_diagnose(
    model: Model, data: Floats, groups: _Labels, level: float, run: Run
) -> tuple[Floats, list[float]]: ...
def score_correlations(
    model: Model, data: Floats, groups: _Labels, scale: str, run: Run
) -> Floats: ...
def common_axes(matrices: Floats, sizes: Sequence[int], run: Run) -> State: ...
def likelihood_ratio(matrices: Floats, sizes: Sequence[int]) -> tuple[float, int, float]: ...
def fit_pls(
    data: _Table,
    responses: Floats,
    groups: _Labels | None,
    weights: Floats | None,
    options: RobustOptions,
    run: Run,
) -> Model: ...
def pls_transform(model: Model, data: _Table, run: Run) -> Floats: ...
def pls_predict(model: Model, data: _Table, run: Run) -> Floats: ...
def pls_interval(model: Model, data: _Table, level: float, run: Run) -> Floats: ...
def pls_residuals(
    model: Model, data: Floats, responses: Floats, level: float, run: Run
) -> tuple[Floats, Floats, NDArray[np.uint8]]: ...
def pls_validate(
    model: Model, data: Floats, responses: Floats, level: float, run: Run
) -> list[list[float]]: ...
def pls_y_scores(model: Model, responses: Floats, scores: Floats | None) -> Floats: ...
def pls_inverse_transform(model: Model, scores: Floats, of_responses: bool) -> Floats: ...
def fit_simca(
    data: Floats,
    classes: _Labels,
    groups: _Labels | None,
    n_components: Sequence[Count],
    standardize: bool,
    limits: tuple[float, float | None],
    run: Run,
) -> Model: ...
def simca_p_values(model: Model, data: _Table, run: Run) -> Floats: ...
def simca_likelihoods(model: Model, data: _Table, run: Run) -> Floats: ...
def simca_probabilities(model: Model, data: _Table, run: Run) -> Floats: ...
def simca_predict(model: Model, data: _Table, run: Run) -> _Labels: ...
def partial_fit(
    earlier: tuple[Model, int, int] | None,
    held: Floats,
    data: Floats,
    options: RobustOptions,
    half_life: float | None,
    run: Run,
) -> Model: ...
def lagged(data: Floats, count: int, earlier: Floats) -> Floats: ...
def chart(
    p_values: Floats,
    good: Floats | None,
    length: int | None,
    smoothing: float,
    memory: list[float],
    level: float,
    run: Run,
) -> tuple[Floats, float, list[float]]: ...
def file_contents(entry: tuple[Any, ...]) -> bytes: ...
def read_file(contents: bytes) -> State: ...
def write_file(path: str, contents: bytes) -> None: ...
def scatter_score(model: Model, data: Floats, run: Run) -> float: ...
def calibrate(
    model: Model,
    distances: _Distances,
    fingerprints: Fingerprints,
    group: tuple[int, str] | None,
    run: Run,
) -> tuple[Floats | None, _Warnings]: ...
