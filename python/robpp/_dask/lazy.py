"""Scores and diagnostics of Dask data that stay lazy."""

import copy
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from robpp import _core
from robpp._dask.chunks import empty_table, is_frame, whole_rows
from robpp._input.columns import make_frame
from robpp._results.diagnostics import Diagnostics
from robpp._types import Data, Floats

if TYPE_CHECKING:
    from robpp._pca import BasePCA


def _prepared(estimator: "BasePCA", X: Data) -> tuple["BasePCA", Data]:
    """A snapshot that is cheap to send and that a later refit cannot change, and the data."""
    X = whole_rows(estimator._aligned(X))
    estimator._check_width(empty_table(X).values.shape[1])
    light = copy.copy(estimator)
    vars(light).update(support_=None, estimator_=None, n_jobs=1)
    return light, X


def _scores(estimator: "BasePCA", chunk: Data) -> Floats:
    table = estimator._read(chunk, keep_single=True)
    with estimator._applying(table) as run:
        return _core.transform(estimator, table.values, run)


def _score_frame(estimator: Any, chunk: Data) -> Data:
    columns = zip(estimator.get_feature_names_out(), _scores(estimator, chunk).T, strict=True)
    return make_frame(dict(columns), "pandas", chunk.index)


def _measures(estimator: "BasePCA", level: float, chunk: Data) -> Floats:
    table = estimator._read(chunk, keep_single=True)
    with estimator._applying(table) as run:
        return _core.diagnose(estimator, table.values, level, run)[0]


def _diagnostics_frame(estimator: "BasePCA", level: float, chunk: Data) -> Data:
    return estimator.diagnose(chunk, level).to_frame().astype({"kind": object})


def _in_chunk(task: Callable[[Data], Any], chunk: Data) -> Any:
    try:
        return task(chunk)
    except ValueError as error:
        raise ValueError(f"{error} (rows are counted within their chunk)") from None


def _map_to_array(task: Callable[[Data], Floats], X: Data, width: int) -> Data:
    task, meta = functools.partial(_in_chunk, task), np.empty((0, width))
    if is_frame(X):
        return X.map_partitions(task, meta=meta)
    return X.map_blocks(task, chunks=(X.chunks[0], (width,)), meta=meta)


def _map_to_frame(task: Callable[[Data], Data], X: Data) -> Data:
    if not is_frame(X):
        import dask.dataframe

        X = dask.dataframe.from_dask_array(X)
    return X.map_partitions(functools.partial(_in_chunk, task), meta=task(X._meta))


def transform(estimator: "BasePCA", X: Data) -> Data:
    estimator, X = _prepared(estimator, X)
    if is_frame(X):
        return _map_to_frame(functools.partial(_score_frame, estimator), X)
    return _map_to_array(functools.partial(_scores, estimator), X, estimator.n_components_)


def diagnose(estimator: "BasePCA", X: Data, level: float) -> Diagnostics:
    estimator, X = _prepared(estimator, X)
    cutoffs = estimator.diagnose(np.empty((0, estimator.n_features_in_)), level).cutoffs
    measures = _map_to_array(functools.partial(_measures, estimator, level), X, len(cutoffs))
    to_frame = functools.partial(_diagnostics_frame, estimator, level)
    lazy_frame = functools.partial(_map_to_frame, to_frame, X)
    return Diagnostics(measures, list(cutoffs.values()), level, _lazy_frame=lazy_frame)
