"""What every estimator has: reading data, running in Rust, keeping the fitted state."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from robpp import _core, _earlier
from robpp._from_model import are_same, is_from_model
from robpp._input.frames import column_labels, library_of
from robpp._input.matching import are_positions, order_of
from robpp._input.reading import read_table
from robpp._input.sparse import read_sparse
from robpp._input.table import STRICT_LIBRARIES, Table
from robpp._remote.device import Device
from robpp._running.reports import Found, InputError, emit, texts_of, warnings_of
from robpp._running.run import ProgressBar, Run, seed_of
from robpp._running.threads import thread_count
from robpp._types import Data, Seed, State

#: Of pickles. A release that changes what they hold beside the model raises this and migrates.
FORMAT_VERSION = 9


def check_format(state: State) -> None:
    if (version := state.get("_format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise ValueError(
            f"this object has format {version}, and this robpp reads {FORMAT_VERSION}; "
            "upgrade robpp"
        )


class Estimator(BaseEstimator):
    n_jobs: int | None
    random_state: Seed
    verbose: bool
    n_features_in_: int
    n_samples_: int
    feature_names_in_: NDArray[np.object_]
    _library: str | None
    #: The columns' labels, unless they are the ``feature_names_in_``.
    _column_labels: list[Any] | None = None
    #: Which kind of Rust model it has, if any, and that model as it was fitted.
    _kind: ClassVar[str | None] = None
    _fitted: _core.Model
    #: The earliest pickles were stored without them.
    _has_warnings = True
    _takes_sparse = _takes_devices = False
    #: Where its arrays are, unless that is the host.
    _device: Device | None = None
    #: The attributes that would disclose fitted rows, and so are never stored.
    _of_fitted_rows: ClassVar[tuple[str, ...]] = ()

    @property
    def _model(self) -> _core.Model:
        """The fitted model, with any changes that the user has made to the attributes."""
        return self._fitted.edited(self._on_host()._edits()) or self._fitted

    def _on_host(self) -> Self:
        """This fit with NumPy's arrays."""
        return self

    def _edits(self) -> State:
        return vars(self)

    def _adopt(self, model: _core.Model) -> Self:
        for name in [name for name in list(vars(self)) if is_from_model(self, name)]:
            delattr(self, name)
        self._fitted = model
        return self

    def __getstate__(self) -> State:
        """The model, and all that cannot be read from it."""
        state = {name: v for name, v in vars(self).items() if name not in self._of_fitted_rows}
        state["_format_version"] = FORMAT_VERSION
        if "_fitted" not in state:
            return state
        # Changes that do not fit each other stay beside the model.
        with suppress(InputError):
            state["_fitted"] = self._model
        twin = copy(self)._adopt(state["_fitted"])
        return {
            name: value
            for name, value in state.items()
            if not (is_from_model(self, name) and are_same(value, getattr(twin, name)))
        }

    def __setstate__(self, state: State) -> None:
        check_format(state)
        super().__setstate__(_earlier.migrated(self, state))  # type: ignore[no-untyped-call]

    def __copy__(self) -> Self:
        """Unlike a pickle, a copy lacks nothing. Only a new model is ever changed."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = self.__copy__()
        others = {name: value for name, value in vars(self).items() if name != "_fitted"}
        vars(twin).update(deepcopy(others, memo))
        return twin

    @property
    def warnings_(self) -> list[Warning]:
        """The warnings of the fit, and of ``calibrate``. They name rows by their positions."""
        check_is_fitted(self)
        return warnings_of(self._fitted.warnings) if self._kind else []

    @contextmanager
    def _running(self) -> Iterator[Run]:
        bar = ProgressBar(type(self).__name__) if self.verbose else None
        run = Run(thread_count(self.n_jobs), seed_of(self.random_state), bar)
        finished = False
        try:
            yield run
            finished = True
        finally:
            if bar:
                bar.close(finished)

    @contextmanager
    def _fitting(self, table: Table) -> Iterator[Run]:
        with table.labelled_errors(), self._running() as run:
            yield run

    def _quiet_run(self) -> Run:
        """For work that draws nothing at random and shows no progress."""
        return Run(thread_count(self.n_jobs))

    @contextmanager
    def _applying(self, table: Table) -> Iterator[Run]:
        with table.labelled_errors():
            yield self._quiet_run()

    def _read_training(self, X: Data, *, in_place: bool = False) -> Table:
        table = read_table(X, in_place=in_place)
        table.check_measurements()
        return table

    def _store(self, table: Table, model: _core.Model | None, **notes: Any) -> None:
        """Called last, so that a fit that fails leaves the one before it whole.

        The ``notes`` are the attributes that the model does not give.
        """
        if model is not None:
            model.keep_warnings(self._emit(model.warnings, table))
            self._adopt(model)
        self.n_samples_, self.n_features_in_ = table.values.shape
        self._set_labels(table.columns)
        vars(self).pop("_has_warnings", None)
        vars(self).update(notes, _library=table.library)

    @staticmethod
    def _emit(found: Sequence[Found], table: Table) -> list[tuple[str, str]]:
        """Raises these warnings, and returns their texts without the labels of any rows."""
        emit(found, table.labels)
        return texts_of(found, replace(table.labels, index=None))

    def _set_labels(self, labels: list[Any] | None) -> None:
        vars(self).pop("feature_names_in_", None)
        self._column_labels = labels
        if labels is not None and all(isinstance(label, str) for label in labels):
            self.feature_names_in_, self._column_labels = np.array(labels, dtype=object), None

    def _labelled_like(self, fit: "Estimator") -> Self:
        """Takes the columns and the threads of a ``fit`` that this one is a part of."""
        names = "n_features_in_", "feature_names_in_", "_column_labels", "_library", "n_jobs"
        vars(self).update({name: vars(fit)[name] for name in names if name in vars(fit)})
        return self

    def _fitted_labels(self) -> list[Any] | None:
        # The full check costs as much as a row's scores do.
        if not hasattr(self, "n_features_in_"):
            check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        return self._column_labels if names is None else list(names)

    def _order_of(self, X: Data) -> list[int] | None:
        """Where the fit's columns stand in ``X``; None if they are to be taken as they stand."""
        fitted, given = self._fitted_labels(), column_labels(X)
        strict = (
            given is not None
            and hasattr(self, "feature_names_in_")
            and {self._library, library_of(X)} <= set(STRICT_LIBRARIES)
            and any(isinstance(label, str) for label in given)
        )
        return order_of(given, fitted, "the columns differ from those of the fit", strict=strict)

    def _check_width(self, width: int) -> None:
        if width != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input"
            )

    def _read(self, X: Data, *, in_place: bool = False) -> Table:
        order = self._order_of(X)
        if in_place and self._takes_sparse and sparse.issparse(X):
            table = read_sparse(X)
        else:
            table = read_table(X, in_place=in_place).reordered(order)
        self._check_width(table.values.shape[1])
        return table

    def _feature_labels(self) -> list[Any]:
        labels = self._fitted_labels()
        if labels is None or are_positions(labels):
            return [f"x{j}" for j in range(self.n_features_in_)]
        return labels

    def _feature_names(self) -> list[str]:
        """Those labels as text."""
        return [str(label) for label in self._feature_labels()]

    def _inner(self, estimator: Any) -> Any:
        """A copy of a nested estimator, whose unset threads, seed and verbosity are this one's."""
        if not (hasattr(estimator, "fit") and hasattr(estimator, "get_params")):
            raise TypeError(f"invalid estimator: got {estimator!r}; give an estimator or None")
        inner = clone(estimator)
        inner_parameters = inner.get_params(deep=False)
        seed = seed_of(self.random_state)
        if isinstance(inner, Estimator):
            unset = {"n_jobs": None, "random_state": 0, "verbose": False}
            given = {"n_jobs": self.n_jobs, "random_state": seed, "verbose": self.verbose}
            vars(inner).update(
                {key: given[key] for key in unset if inner_parameters[key] == unset[key]}
            )
        elif inner_parameters.get("random_state", 0) is None:
            inner.set_params(random_state=seed % 2**32)
        return inner
