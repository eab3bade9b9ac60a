"""Plots of the PCA inside a scikit-learn pipeline."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from typing import Any, ParamSpec

from matplotlib.axes import Axes
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from robpp._detector import OutlierDetector
from robpp._estimator import Estimator
from robpp._input.frames import library_of
from robpp._remote.device import readable
from robpp._results.frames import make_table
from robpp._screened import Screened
from robpp._types import Data

_Arguments = ParamSpec("_Arguments")


def takes_pipeline(plot: Callable[_Arguments, Axes]) -> Callable[_Arguments, Axes]:
    """Lets ``model`` be a pipeline, and ``X`` the rows that go into it."""
    signature = inspect.signature(plot)

    @functools.wraps(plot)
    def unwrapped(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Axes:
        bound = signature.bind(*arguments, **options)
        given = bound.arguments
        if isinstance(given["model"], Pipeline | Screened):
            given["model"], X = inner(given["model"], given.get("X"))
            given.update({} if X is None else {"X": X})
        if getattr(given["model"], "_takes_devices", False):
            given["model"] = given["model"]._on_host()
            given.update({"X": readable(given["X"])} if "X" in given else {})
        return plot(*bound.args, **bound.kwargs)

    return unwrapped


def _steps(model: Any) -> Iterator[Any]:
    if isinstance(model, Screened):
        check_is_fitted(model)
        yield from _steps(model._wrapped)
    elif isinstance(model, Pipeline):
        for _, step in model.steps:
            yield from _steps(step)
    else:
        yield model


def inner(pipeline: Any, X: Data) -> tuple[Any, Data]:
    """The last of our steps, and the rows as it sees them, both with their labels if they can."""
    pipeline = Pipeline([(str(i), step) for i, step in enumerate(_steps(pipeline))])
    places = [i for i, (_, step) in enumerate(pipeline.steps) if isinstance(step, Estimator)]
    if not places:
        raise TypeError("the pipeline has no robpp estimator among its steps")
    model, earlier = pipeline.steps[places[-1]][1], pipeline[: places[-1]]
    check_is_fitted(model)
    if not earlier.steps:
        return model, X
    if model._fitted_labels() is None:
        # Not every step knows the names of its output.
        with suppress(AttributeError):
            names, model = list(earlier.get_feature_names_out()), copy(model)
            model._column_labels = names
            if isinstance(model, OutlierDetector):
                model.estimator_ = copy(model.estimator_)
                model.estimator_._column_labels = names
    if X is None:
        return model, None
    # A pipeline of stateless steps would call itself unfitted.
    rows = X
    for _, step in earlier.steps:
        rows = rows if step in (None, "passthrough") else step.transform(rows)
    if library_of(X) == "pandas" and library_of(rows) != "pandas":
        rows = make_table(rows, model._fitted_labels(), "pandas", X.index)
    return model, rows
