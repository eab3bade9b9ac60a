"""Scores and diagnostics of Dask data that stay lazy. A pickled result names these functions."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from robpp import _core
from robpp._components import ComponentsEstimator
from robpp._dask.chunks import empty_table, is_frame, whole_rows
from robpp._input.reading import read_table
from robpp._results.diagnostics import Diagnostics
from robpp._results.frames import make_frame
from robpp._running.reports import InputError
from robpp._running.run import ONE_THREAD
from robpp._types import Data, Floats


def _prepared(model: ComponentsEstimator, X: Data) -> tuple[ComponentsEstimator, Data]:
    """A snapshot that is cheap to send and that a later refit cannot change, and the data."""
    if (order := model._order_of(X)) is not None:
        X = X.map_partitions(_reordered, order, meta=_reordered(X._meta, order))
    X = whole_rows(X)
    model._check_width(empty_table(X).values.shape[1])
    light = copy.copy(model)
    vars(light).update(support_=None, estimator_=None)
    return light, X


def _reordered(chunk: Data, order: list[int]) -> Data:
    return chunk.iloc[:, order]


def _scores(model: ComponentsEstimator, chunk: Data) -> Floats:
    table = read_table(chunk, in_place=True)
    return table.by_rows(lambda rows: _core.transform(model, rows, ONE_THREAD))


def _score_frame(model: ComponentsEstimator, chunk: Data) -> Data:
    columns = zip(model.get_feature_names_out(), _scores(model, chunk).T, strict=True)
    return make_frame(dict(columns), "pandas", chunk.index)


def _measures(model: ComponentsEstimator, level: float, chunk: Data) -> Floats:
    table = read_table(chunk, in_place=True)
    return table.by_rows(lambda rows: _core.measures(model, rows, level, ONE_THREAD))


def _diagnostics_frame(model: ComponentsEstimator, level: float, chunk: Data) -> Data:
    cutoffs = _core.cutoffs(model, level)
    found = Diagnostics(_measures(model, level, chunk), cutoffs, level, index=chunk.index)
    # From an empty column of objects, Parquet could not tell its type.
    return found.to_frame().astype({"kind": "string"})


def _in_chunk(task: Callable[[Data], Any], chunk: Data) -> Any:
    try:
        return task(chunk)
    except InputError as error:
        error.args = (f"{error} (rows are counted within their chunk)",)
        raise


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


def transform(model: ComponentsEstimator, X: Data) -> Data:
    model, X = _prepared(model, X)
    if is_frame(X):
        return _map_to_frame(functools.partial(_score_frame, model), X)
    return _map_to_array(functools.partial(_scores, model), X, model.n_components_)


def diagnose(model: ComponentsEstimator, X: Data, level: float) -> Diagnostics:
    model, X = _prepared(model, X)
    cutoffs = _core.cutoffs(model, level)
    measures = _map_to_array(functools.partial(_measures, model, level), X, len(cutoffs))
    to_frame = functools.partial(_diagnostics_frame, model, level)
    lazy_frame = functools.partial(_map_to_frame, to_frame, X)
    return Diagnostics(measures, cutoffs, level, _lazy_frame=lazy_frame)
