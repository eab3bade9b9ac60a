"""The estimators that a file can hold, and what each one's model alone says of it."""

from typing import Any, Self

import numpy as np

from robpp import covariance
from robpp._cellwise import CellwisePCA
from robpp._common import CommonPCA
from robpp._detector import OutlierDetector
from robpp._drop_in import PCA
from robpp._lags import Lags
from robpp._pls import RobustPLS
from robpp._projection_pursuit import ProjectionPursuitPCA
from robpp._robust import RobustPCA
from robpp._scatter import BaseCovariance
from robpp._scatter_pca import ScatterPCA
from robpp._screened import Screened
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


_PCAS = PCA, RobustPCA, CellwisePCA, SparseRobustPCA, ProjectionPursuitPCA, ScatterPCA
_SCATTERS = Covariance, *(getattr(covariance, name) for name in covariance.__all__)
_OTHERS = CommonPCA, RobustPLS, RobustSIMCA, OutlierDetector, Lags, Screened
BY_NAME: dict[str, Any] = {kind.__name__: kind for kind in (*_PCAS, *_SCATTERS, *_OTHERS)}


def stand_ins(fit: Any) -> State:
    """For the attributes that a file lacks if the crate has written it."""
    state = {name: fit._fitted.attribute(name) for name in ("n_features_in_", "n_samples_")}
    match fit:
        case Screened():
            return {
                "_width": state["n_features_in_"],
                "support_": fit._fitted.attribute("support_"),
            }
        case ProjectionPursuitPCA():
            state["_method"] = {"scale": "unknown", "search": "unknown"}
        case CommonPCA():
            method = "pursuit" if fit.scatters_ is None else "plugin"
            state["groups_"], state["estimators_"] = np.arange(len(fit.centers_)), None
            state["_method"] = CommonPCA(method=method)._checked_method()  # type: ignore[arg-type]
        case RobustPLS():
            count = len(fit.y_center_)
            state["_is_flat"] = count == 1
            state["_response_labels"] = None if count == 1 else list(range(count))
        case RobustSIMCA():
            state["classes_"] = np.arange(len(fit._fitted.attribute("_classes")))
    return state


def parameters_of(fit: Any) -> State:
    """For a model of the crate, whose file has none: those that the model shows."""
    found = {
        "n_components": getattr(fit, "n_components_", None),
        "whiten": fit._kind == "pca" and fit._fitted.attribute("_whitens"),
        "standardize": bool(np.any(getattr(fit, "feature_scale_", 1) != 1)),
        "nan_policy": "impute" if getattr(fit, "_has_cells", False) else None,
        "level": getattr(fit, "_level", None),
    }
    known = fit.get_params(deep=False)
    return {name: value for name, value in found.items() if name in known and value is not None}
