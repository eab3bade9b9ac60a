"""What every estimator has: reading data, running in Rust, keeping the fitted state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from robpp._input.frames import column_labels, library_of
from robpp._input.matching import are_positions, order_of
from robpp._input.reading import read_table
from robpp._input.sparse import read_sparse
from robpp._input.table import STRICT_LIBRARIES, Table
from robpp._running.reports import emit, texts_of
from robpp._running.run import ProgressBar, Run, seed_of
from robpp._running.threads import thread_count
from robpp._types import Data, Seed, State

#: Of a fitted estimator's attributes. A release that changes them raises this and migrates.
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
    #: The kind and the text of each of the fit's warnings; not before format 8.
    _warnings: list[tuple[str, str]] | None = None
    _takes_sparse = False

    def __setstate__(self, state: State) -> None:
        check_format(state)
        super().__setstate__(state)  # type: ignore[no-untyped-call]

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

    def _store(self, state: State, table: Table) -> None:
        """Called last, so that a fit that fails leaves the one before it whole."""
        self._emit(state, table)
        self.n_samples_, self.n_features_in_ = table.values.shape
        self._set_labels(table.columns)
        vars(self).update(state, _library=table.library, _format_version=FORMAT_VERSION)

    @staticmethod
    def _emit(state: State, table: Table) -> None:
        """Raises the warnings of a fit's ``state``, and leaves their texts in it."""
        found = state.pop("warnings", [])
        emit(found, table.labels)
        state["_warnings"] = texts_of(found, table.labels)

    def _warnings_without(self, *kinds: str) -> list[tuple[str, str]]:
        return [own for own in self._warnings or [] if own[0] not in kinds]

    def _set_labels(self, labels: list[Any] | None) -> None:
        vars(self).pop("feature_names_in_", None)
        self._column_labels = labels
        if labels is not None and all(isinstance(label, str) for label in labels):
            self.feature_names_in_, self._column_labels = np.array(labels, dtype=object), None

    def _amend(self, **state: Any) -> None:
        """Adds to a fit, which may have been stored in an earlier format."""
        vars(self).update(state, _format_version=FORMAT_VERSION)

    def _labelled_like(self, fit: "Estimator") -> Self:
        """Takes the columns and the threads of a ``fit`` that this one is a part of."""
        names = "n_features_in_", "feature_names_in_", "_column_labels", "_library", "n_jobs"
        vars(self).update({name: vars(fit)[name] for name in names if name in vars(fit)})
        return self

    def _snapshot(self) -> Self:
        """A copy that a later fit cannot change. ``copy.copy`` would cost more than a row does."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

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
        own = inner.get_params(deep=False)
        seed = seed_of(self.random_state)
        if isinstance(inner, Estimator):
            unset = {"n_jobs": None, "random_state": 0, "verbose": False}
            given = {"n_jobs": self.n_jobs, "random_state": seed, "verbose": self.verbose}
            vars(inner).update({key: given[key] for key in unset if own[key] == unset[key]})
        elif own.get("random_state", 0) is None:
            inner.set_params(random_state=seed % 2**32)
        return inner
