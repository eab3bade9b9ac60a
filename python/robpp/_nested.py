"""Scatter estimators that run inside another fit, when Rust asks for their matrices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from robpp._input.table import Table
from robpp._running.reports import InputError, Report, refusal
from robpp._scatter import BaseCovariance
from robpp._types import Floats, State


class Scatter(NamedTuple):
    location: Floats
    covariance: Floats
    weights: Floats | None


class NestedScatters:
    """Fits a new estimator, one of ours or scikit-learn's, to each set of rows."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make
        self._warnings: list[Report] = []
        self.estimators: list[Any] = []

    def __call__(self, rows: Floats, group: int | None) -> Scatter:
        self.estimators.append(estimator := self._make())
        try:
            self._fit(estimator, rows, group)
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
        return Scatter(location, covariance, weights)

    def _fit(self, estimator: Any, rows: Floats, group: int | None) -> None:
        if type(estimator).fit is not BaseCovariance.fit:
            estimator.fit(rows)
            return
        # The outer fit has the labels for the warnings.
        state = estimator._estimate(rows)
        self._warnings += [Report(*report).in_group(group) for report in state.pop("warnings")]
        estimator._store(state, Table(rows))

    def with_warnings(self, state: State) -> State:
        return state | {"warnings": [*state["warnings"], *self._warnings]}
