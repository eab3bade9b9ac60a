"""Scores and diagnostics of Dask data that stay lazy. A pickled result names these functions."""

import functools
from collections.abc import Callable
from copy import copy
from typing import Any, Protocol, TypeVar

import dask
import numpy as np

from robpp import _core
from robpp._dask.chunks import empty_table, is_frame, whole_rows
from robpp._input.reading import read_table
from robpp._input.table import Table
from robpp._results.diagnostics import Diagnostics
from robpp._results.frames import make_frame
from robpp._results.significance import USUAL_LEVEL, warn_of
from robpp._running.reports import InputError
from robpp._running.run import ONE_THREAD
from robpp._types import Data, Fingerprints, Floats


class Model(Protocol):
    """What these functions need of a fitted PCA."""

    n_features_in_: int

    @property
    def _model(self) -> _core.Model: ...
    def get_feature_names_out(self) -> Any: ...
    def _order_of(self, X: Data) -> list[int] | None: ...
    def _check_width(self, width: int) -> None: ...
    def _transform_table(self, table: Table) -> Floats: ...
    def _fingerprints(self, table: Table) -> Fingerprints: ...
    def _diagnose_cells(self, table: Table, level: float) -> Diagnostics: ...
    def _located(self, table: Table) -> Floats: ...
    def _contributions(self, table: Table, of: str) -> Data: ...


class ImputingModel(Model, Protocol):
    def _impute(self, X: Data, outliers: bool) -> Data: ...
    def _least_squares_scores(self, table: Table) -> Floats: ...


_Model = TypeVar("_Model", bound=Model)


def _prepared(model: _Model, X: Data) -> tuple[_Model, Data]:
    """A snapshot that is cheap to send and that a later refit cannot change, and the data."""
    if (order := model._order_of(X)) is not None:
        X = X.map_partitions(_reordered, order, meta=_reordered(X._meta, order))
    X = whole_rows(X)
    model._check_width(empty_table(X).values.shape[1])
    light = copy(model)
    rows = dict.fromkeys(["support_", "subgroup_labels_", "estimator_"])
    vars(light).update(rows, _fitted=model._model.without_rows(), n_jobs=1)
    # These follow from the count of the used rows, which that model lacks.
    for name in ("singular_values_", "noise_variance_"):
        vars(light).pop(name, None)
    return light, X


def _reordered(chunk: Data, order: list[int]) -> Data:
    return chunk.iloc[:, order]


def _scores(model: Model, chunk: Data) -> Floats:
    # The columns are in the fit's order already.
    return model._transform_table(read_table(chunk, in_place=True))


def _score_frame(model: Model, chunk: Data) -> Data:
    columns = zip(model.get_feature_names_out(), _scores(model, chunk).T, strict=True)
    return make_frame(dict(columns), "pandas", chunk.index)


def _measures(model: Model, level: float, chunk: Data) -> Floats:
    table = read_table(chunk, in_place=True)
    return table.by_rows(lambda rows: _core.measures(model._model, rows, level, ONE_THREAD))


def _to_calibrate(model: Model, chunk: Data) -> tuple[Floats, Fingerprints]:
    given = model._fingerprints(read_table(chunk, in_place=True))
    return _measures(model, USUAL_LEVEL, chunk)[:, :2].copy(), given


def _diagnostics_frame(model: Model, level: float, chunk: Data, causes: int | None = None) -> Data:
    """A graph stored before format 3 gives no ``causes``, and expects no p-values."""
    table = read_table(chunk, in_place=True).labelled(index=chunk.index)
    frame = model._diagnose_cells(table, level).to_frame(causes or 0)
    frame = frame.drop(columns="p_value") if causes is None else frame
    # From an empty column of objects, Parquet could not tell its type.
    return frame.astype({name: "string" for name in frame if name.startswith(("kind", "cause"))})


def _lazy_frame(model: Model, level: float, X: Data, causes: int) -> Data:
    return _map_to_frame(functools.partial(_diagnostics_frame, model, level, causes=causes), X)


def _contributions(model: Model, of: str, chunk: Data) -> Data:
    return model._contributions(read_table(chunk, in_place=True), of)


def _cell_residuals(model: Model, chunk: Data) -> Floats:
    table = read_table(chunk, in_place=True)
    return table.by_rows(lambda rows: _core.cell_residuals(model._model, rows, ONE_THREAD))


def _located(model: Model, chunk: Data) -> Floats:
    return model._located(read_table(chunk, in_place=True))


def _imputed(model: ImputingModel, outliers: bool, chunk: Data) -> Data:
    return model._impute(chunk, outliers)


def _least_squares_scores(model: ImputingModel, chunk: Data) -> Floats:
    return model._least_squares_scores(read_table(chunk, in_place=True))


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
        from dask.dataframe import from_dask_array

        X = from_dask_array(X)
    return X.map_partitions(functools.partial(_in_chunk, task), meta=task(X._meta))


def transform(model: Model, X: Data) -> Data:
    model, X = _prepared(model, X)
    if is_frame(X):
        return _map_to_frame(functools.partial(_score_frame, model), X)
    return _map_to_array(functools.partial(_scores, model), X, len(model.get_feature_names_out()))


def diagnose(model: Model, X: Data, level: float) -> Diagnostics:
    model, X = _prepared(model, X)
    attribute = model._model.attribute
    limits = attribute("_limits")
    cutoffs = limits.cutoffs(level)
    warn_of(limits.level_warnings(level))
    measures = _map_to_array(functools.partial(_measures, model, level), X, _core.MEASURES)
    lazy_frame = functools.partial(_lazy_frame, model, level, X)
    found = Diagnostics(measures, cutoffs, level, _lazy_frame=lazy_frame, _limits=[limits])
    found._has_subgroups = attribute("_subgroups") is not None
    if attribute("_has_regions"):
        found._located = _map_to_array(functools.partial(_located, model), X, 2)
    if attribute("_has_cells"):
        task = functools.partial(_cell_residuals, model)
        found.cell_residuals = _map_to_array(task, X, model.n_features_in_)
    return found


def measures_and_fingerprints(model: Model, X: Data) -> tuple[Floats, Fingerprints]:
    """Of all rows, in one pass."""
    model, X = _prepared(model, X)
    task = functools.partial(_in_chunk, functools.partial(_to_calibrate, model))
    chunks = X.to_delayed() if is_frame(X) else X.to_delayed().ravel()
    parts = dask.compute(*map(dask.delayed(task), chunks))
    measures, given = map(np.concatenate, zip(*parts, strict=True))
    return measures, given


def impute(model: ImputingModel, X: Data, outliers: bool) -> Data:
    # Each chunk is put into the fit's order and back.
    task, X = functools.partial(_imputed, _prepared(model, X)[0], outliers), whole_rows(X)
    return _map_to_frame(task, X) if is_frame(X) else _map_to_array(task, X, model.n_features_in_)


def least_squares_scores(model: ImputingModel, X: Data) -> Data:
    model, X = _prepared(model, X)
    return _map_to_array(
        functools.partial(_least_squares_scores, model), X, len(model.get_feature_names_out())
    )


def contributions(model: Model, X: Data, of: str) -> Data:
    model, X = _prepared(model, X)
    task = functools.partial(_contributions, model, of)
    return _map_to_frame(task, X) if is_frame(X) else _map_to_array(task, X, model.n_features_in_)
