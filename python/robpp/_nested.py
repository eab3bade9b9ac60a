"""Scatter estimators that run inside another fit, when Rust asks for their matrices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from robpp import _core
from robpp._input.table import Table
from robpp._running.reports import InputError, Report, muted, refusal
from robpp._scatter import BaseCovariance
from robpp._types import Floats


class Scatter(NamedTuple):
    location: Floats
    covariance: Floats
    weights: Floats | None
    #: Of one of ours, whose warnings the outer fit raises with its labels.
    model: _core.Model | None


class NestedScatters:
    """Fits a new estimator, one of ours or scikit-learn's, to each set of rows."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make
        self.estimators: list[Any] = []

    def __call__(self, rows: Floats, group: int | None) -> Scatter:
        self.estimators.append(estimator := self._make())
        try:
            model = self._fit(estimator, rows)
        except ValueError as error:
            if group is None:
                raise
            report = error._report if isinstance(error, InputError) else None
            report = report or Report("estimator", [("words", str(error))])
            raise refusal(*report.in_group(group)) from None
        if not (hasattr(estimator, "location_") and hasattr(estimator, "covariance_")):
            raise TypeError(
                f"invalid estimator: {type(estimator).__name__} has no location_ and covariance_; "
                "give one from robpp.covariance or sklearn.covariance"
            )
        location, covariance = np.asarray(estimator.location_), np.asarray(estimator.covariance_)
        if (location.ndim, covariance.ndim) != (1, 2):
            raise TypeError("invalid estimator: its location_ must be 1D and its covariance_ 2D")
        weights = getattr(estimator, "weights_", None) if group is None else None
        return Scatter(location, covariance, weights, model)

    @staticmethod
    def _fit(estimator: Any, rows: Floats) -> _core.Model | None:
        if type(estimator).fit is not BaseCovariance.fit:
            estimator.fit(rows)
            return None
        model: _core.Model = estimator._estimate(rows)
        with muted():
            estimator._store_with_distances(Table(rows), model.copy())
        return model
