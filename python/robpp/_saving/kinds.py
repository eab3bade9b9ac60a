"""The estimators that a file can hold, and what each one's model alone says of it."""

from typing import Any, Self

import numpy as np

from robpp import covariance
from robpp._cellwise import CellwisePCA
from robpp._common import CommonPCA
from robpp._detector import OutlierDetector
from robpp._drop_in import PCA
from robpp._estimator import FORMAT_VERSION
from robpp._lags import Lags
from robpp._pls import RobustPLS
from robpp._projection_pursuit import ProjectionPursuitPCA
from robpp._robust import RobustPCA
from robpp._running.reports import texts_of
from robpp._scatter import BaseCovariance
from robpp._scatter_pca import ScatterPCA
from robpp._simca import RobustSIMCA
from robpp._sparse import SparseRobustPCA
from robpp._types import Data, Seed, State


class Covariance(BaseCovariance):
    """A scatter model of the crate that does not say which estimator made it."""

    def __init__(
        self, *, n_jobs: int | None = None, random_state: Seed = 0, verbose: bool = False
    ) -> None:
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    def fit(self, X: Data, y: object = None) -> Self:
        raise TypeError("the file does not say how this was fitted; choose from robpp.covariance")


#: Each class with the name of its model, if it has one of its own.
MODELS: dict[type, str | None] = {
    **dict.fromkeys(
        [PCA, RobustPCA, CellwisePCA, SparseRobustPCA, ProjectionPursuitPCA, ScatterPCA], "pca"
    ),
    **dict.fromkeys([getattr(covariance, name) for name in covariance.__all__], "scatter"),
    Covariance: "scatter",
    CommonPCA: "common",
    RobustPLS: "pls",
    RobustSIMCA: "simca",
    OutlierDetector: None,
    Lags: None,
}
BY_NAME = {kind.__name__: kind for kind in MODELS}


def _rows_of(state: State) -> int:
    for name in "support_", "weights_":
        if state.get(name) is not None:
            return len(state[name])
    return int(state["_seen"][1]) if state.get("_seen") else 0


def attributes_of(fit: Any, state: State) -> State:
    """From the ``state`` of a model. What the crate does not know gets a plain stand-in."""
    first = state["estimators_"][0] if isinstance(fit, RobustSIMCA) else state
    common = {
        "_warnings": texts_of(state.pop("warnings")),
        "n_features_in_": len(first["location_" if "location_" in first else "center_"]),
        "n_samples_": _rows_of(state),
        "_library": None,
        "_format_version": FORMAT_VERSION,
    }
    match fit:
        case SparseRobustPCA():
            state |= fit._sparsity(state)
        case ProjectionPursuitPCA():
            state["_method"] = {"scale": "unknown", "search": "unknown"}
        case CommonPCA():
            method = "pursuit" if state["scatters_"] is None else "plugin"
            state["groups_"], state["estimators_"] = np.arange(len(state["centers_"])), None
            state["_method"] = CommonPCA(method=method)._checked_method()  # type: ignore[arg-type]
        case RobustPLS():
            del state["_range_state"]["warnings"]
            count = len(state["y_center_"])
            state["_is_flat"], state["_fitted_scores"] = count == 1, None
            state["_response_labels"] = None if count == 1 else list(range(count))
        case RobustSIMCA():
            state["classes_"] = np.arange(len(state["estimators_"]))
            state["_left_out_rows"] = np.flatnonzero(~state["support_"]).tolist()
    return common | state


def parameters_of(kind: type, state: State) -> State:
    """For a model of the crate, whose file has none: those that its attributes show."""
    found = {
        "n_components": state.get("n_components_"),
        "whiten": state.get("_whitened"),
        "standardize": bool(np.any(state.get("feature_scale_", 1) != 1)),
        "nan_policy": "impute" if state.get("_cells") else None,
        "level": state.get("_level"),
    }
    known = kind._get_param_names()  # type: ignore[attr-defined]
    return {name: value for name, value in found.items() if name in known and value is not None}
