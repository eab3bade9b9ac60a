"""The base of the three PCA estimators."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._components import ComponentsEstimator
from robpp._input.frames import library_of
from robpp._input.matching import order_of
from robpp._input.reading import read_table
from robpp._input.table import Table
from robpp._results.diagnostics import Diagnostics
from robpp._results.summary import Summary
from robpp._running import parameters
from robpp._running.parameters import PcaOptions
from robpp._running.run import Run, thread_count
from robpp._types import Data, Floats


class _InMemory(ComponentsEstimator):
    def transform(self, X: Data) -> Data:
        table = self._read(X, in_place=True)
        run = Run(thread_count(self.n_jobs))
        return table.by_rows(lambda rows: _core.transform(self, rows, run))


class _LazyForDask:
    """Stands before scikit-learn's ``set_output`` wrapper, which would load a Dask result."""

    def transform(self: Any, X: Data) -> Data:
        """The scores of the rows; lazy for Dask input, and of unit variance with ``whiten``."""
        if library_of(X) == "dask":
            from robpp._dask import lazy

            return lazy.transform(self, X)
        return _InMemory.transform(self, X)

    def fit_transform(self: Any, X: Data, y: object = None, **fit_params: Any) -> Data:
        """Fits, and returns the scores of the same rows."""
        return self.fit(X, y, **fit_params).transform(X)


class BasePCA(_LazyForDask, _InMemory):
    standardize: bool
    whiten: bool
    explained_variance_ratio_: Floats
    feature_scale_: Floats
    _whitened: bool

    def _options(self) -> PcaOptions:
        return PcaOptions(
            parameters.component_count(self.n_components),
            parameters.flag("standardize", self.standardize),
            parameters.flag("whiten", self.whiten),
        )

    def inverse_transform(self, X: Data) -> Floats:
        """The rows, in the data's units, that have these scores and lie in the components' span."""
        check_is_fitted(self)
        table = read_table(X)
        order = order_of(table.columns, list(self.get_feature_names_out()), None)
        table = table.reordered(order or order_of(table.columns, self._component_labels(), None))
        with self._applying(table) as run:
            return _core.inverse_transform(self, table.values, run)

    def get_covariance(self) -> Floats:
        """The robust covariance that the components make up, in the data's units; of rank k."""
        check_is_fitted(self)
        return _core.covariance(self)

    def diagnose(self, X: Data, level: float = 0.975) -> Diagnostics:
        """Distances, influence measures and the kind of each row, new rows too.

        The cut-offs were learnt in ``fit``. A regular row passes each with probability
        ``1 - level``, so at the default about 5% of them are flagged.
        """
        level = parameters.number("level", level)
        if library_of(X) == "dask":
            from robpp._dask import lazy

            return lazy.diagnose(self, X, level)
        return self._diagnose(self._read(X, in_place=True), level)

    def _diagnose(self, table: Table, level: float) -> Diagnostics:
        run = Run(thread_count(self.n_jobs))
        measures = table.by_rows(lambda rows: _core.measures(self, rows, level, run))
        cutoffs = _core.cutoffs(self, level)
        return Diagnostics(measures, cutoffs, level, index=table.index, _library=table.library)

    def score(self, X: Data, y: object = None) -> float:
        """The median log-likelihood of the rows under probabilistic PCA, for model selection."""
        table, run = self._read(X, in_place=True), Run(thread_count(self.n_jobs))
        return float(np.median(table.by_rows(lambda rows: _core.log_likelihoods(self, rows, run))))

    def summary(self) -> Summary:
        """Each component's variance, share and largest loadings."""
        check_is_fitted(self)
        shares = self.explained_variance_ratio_
        rows = zip(
            self._component_labels(),
            self.explained_variance_,
            (f"{share:.1%}" for share in shares),
            (f"{share:.1%}" for share in shares.cumsum()),
            self._largest_loadings(),
            strict=True,
        )
        header = ("", "variance", "share", "cumulative", "largest loadings")
        return Summary(self._title(), header, rows, self._notes())

    def _notes(self) -> list[str]:
        return []
