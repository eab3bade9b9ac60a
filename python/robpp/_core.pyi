from collections.abc import Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from robpp._running.run import Run
from robpp._types import Floats, State

_Table: TypeAlias = NDArray[np.float64] | NDArray[np.float32]
_Labels: TypeAlias = NDArray[np.uintp]
_Shared: TypeAlias = tuple[float | None, bool, bool]
_Warnings: TypeAlias = list[tuple[str, str]]

__all__ = [
    "LargeFit",
    "bootstrap",
    "check_finite",
    "check_square_size",
    "check_tall",
    "chunk_sums",
    "common_axes",
    "common_diagnose",
    "common_transform",
    "components_reaching",
    "confidence_interval",
    "diagnose",
    "feature_scales",
    "fit_common",
    "fit_pursuit",
    "fit_robust",
    "fit_scatter",
    "fit_scatter_pca",
    "influence_cutoffs",
    "inverse_transform",
    "l1_median",
    "likelihood_ratio",
    "mahalanobis",
    "qn_factor",
    "sample_indices",
    "scale",
    "score_correlations",
    "transform",
    "tuning",
]

def scale(
    data: Floats, name: str, finite_correction: bool, breakdown: float, run: Run
) -> Floats: ...
def qn_factor(n: int) -> float: ...
def l1_median(data: Floats, run: Run) -> tuple[Floats, _Warnings]: ...
def feature_scales(data: Floats, run: Run) -> tuple[Floats, _Warnings]: ...
def check_finite(data: Floats, run: Run) -> None: ...
def check_square_size(count: int, p: int) -> None: ...
def check_tall(shape: tuple[int, ...]) -> None: ...
def fit_pursuit(
    data: Floats,
    shared: _Shared,
    scale: str,
    search: str,
    center: str | Floats | None,
    max_candidates: int | None,
    run: Run,
) -> State: ...
def fit_robust(
    data: _Table, shared: _Shared, max_outlier_fraction: float | None, leave_room: bool, run: Run
) -> State: ...
def fit_scatter_pca(
    data: Floats,
    shared: _Shared,
    scales: Floats,
    location: Floats,
    covariance: Floats,
    weights: Floats | None,
    run: Run,
) -> State: ...
def transform(estimator: object, data: _Table, run: Run) -> Floats: ...
def inverse_transform(estimator: object, scores: Floats, run: Run) -> Floats: ...
def diagnose(
    estimator: object, data: _Table, level: float, run: Run
) -> tuple[Floats, list[float]]: ...
def influence_cutoffs(dimension: int, level: float) -> tuple[float, float]: ...
def sample_indices(
    shape: tuple[int, int], shared: _Shared, max_outlier_fraction: float | None, seed: int
) -> _Labels: ...
def chunk_sums(filter: State, data: Floats, run: Run) -> tuple[int, Floats, Floats, Floats]: ...

@final
class LargeFit:
    def __new__(
        cls,
        sample: Floats,
        n_rows: int,
        shared: _Shared,
        max_outlier_fraction: float | None,
        scales: Sequence[float],
        run: Run,
    ) -> Self: ...
    def filter(self) -> State: ...
    def absorb(
        self, count: int, sum: Floats, products: Floats, refused: Sequence[float], run: Run
    ) -> State | None: ...

def fit_scatter(data: Floats, name: str, options: dict[str, Any], run: Run) -> State: ...
def mahalanobis(location: Floats, covariance: Floats, data: Floats, run: Run) -> Floats: ...
def tuning(
    dimension: int, breakdown: float, efficiency: float | None, of: str
) -> tuple[float, float, float]: ...
def bootstrap(
    scatter: object, scales: Floats, data: Floats, n_resamples: int, run: Run
) -> State: ...
def confidence_interval(
    draws: State, level: float, method: str, alternative: str
) -> tuple[Floats, Floats]: ...
def components_reaching(draws: State, proportion: float, level: float, method: str) -> int: ...
def fit_common(
    data: Floats,
    groups: _Labels,
    count: float | None,
    options: Sequence[str],
    given: Sequence[tuple[Floats, Floats]] | None,
    run: Run,
) -> State: ...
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
