"""The base of the PCA estimators."""

from copy import copy
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._components import ComponentsEstimator
from robpp._from_model import FromModel
from robpp._input.frames import library_of
from robpp._input.matching import order_of
from robpp._input.reading import read_table
from robpp._input.sparse import compressed
from robpp._input.table import Table
from robpp._remote.device import DeviceRows
from robpp._remote.methods import on_host, to_device_of_input, to_its_device
from robpp._remote.rows import remote_rows
from robpp._results.diagnostics import Diagnostics
from robpp._results.drift import Drift
from robpp._results.significance import USUAL_LEVEL, warn_of
from robpp._results.summary import Share, Summary
from robpp._running import parameters
from robpp._running.parameters import PcaOptions
from robpp._running.reports import warn
from robpp._running.turns import turn_of
from robpp._types import Data, Distance, Floats, State


class _InMemory(ComponentsEstimator):
    _has_cells = FromModel[bool]()

    def transform(self, X: Data) -> Data:
        return self._scores(X)

    def _scores(self, X: Data) -> Data:
        return self._transform_table(self._read(X, in_place=True))

    def _score_weights(self) -> Floats:
        """From the centred and scaled rows to their scores."""
        return np.asarray(self._model.attribute("_score_weights"))

    def _transform_table(self, table: Table) -> Floats:
        run = self._quiet_run()
        if sparse.issparse(table.values) and not self._has_cells:
            return _core.scores(self._model, compressed(table), run)
        return table.by_rows(lambda rows: _core.transform(self._model, rows, run))


class _LazyForDask:
    """Stands before scikit-learn's ``set_output`` wrapper, which would load a Dask result."""

    def transform(self: Any, X: Data) -> Data:
        """The scores of the rows; lazy for Dask input, and of unit variance with ``whiten``.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n, k)
            A frame after ``set_output``.
        """
        if library_of(X) == "dask":
            from robpp._dask import lazy

            return lazy.transform(self, X)
        return _InMemory.transform(self, X)

    def fit_transform(self: Any, X: Data, y: object = None, **fit_params: Any) -> Data:
        """Fits, and returns the scores of the same rows.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored
        **fit_params : dict
            Passed on to ``fit``.

        Returns
        -------
        ndarray of shape (n, k)
            A frame after ``set_output``.
        """
        return self.fit(X, y, **fit_params).transform(X)


class BasePCA(_LazyForDask, _InMemory):
    standardize: bool
    whiten: bool
    explained_variance_ratio_ = FromModel[Floats]()
    _kind = "pca"
    #: Those that are separate from the main population, if the fit has looked for any.
    _subgroups = FromModel[list[State] | None]()
    _has_regions = FromModel[bool]()
    #: Those of the reference rows, in their order; not before format 8.
    _good_p_values: Floats | None = None

    def _adopt(self, model: _core.Model) -> Self:
        vars(self).pop("_good_p_values", None)
        return super()._adopt(model)

    @property
    def _limits(self) -> _core.Limits:
        limits: _core.Limits = self._model.attribute("_limits")
        return limits

    def _drift_if_any(self) -> Drift | None:
        return None

    def _options(self) -> PcaOptions:
        return PcaOptions(
            parameters.component_count(self.n_components),
            parameters.flag("standardize", self.standardize),
            parameters.flag("whiten", self.whiten),
        )

    @to_device_of_input
    def inverse_transform(self, X: Data) -> Floats:
        """The rows, in the data's units, that have these scores and lie in the components' span.

        Parameters
        ----------
        X : table of shape (n, k)
            Scores, as ``transform`` gives them.

        Returns
        -------
        ndarray of shape (n, p)
        """
        check_is_fitted(self)
        table = read_table(X)
        order = order_of(table.columns, list(self.get_feature_names_out()), None)
        table = table.reordered(order or order_of(table.columns, self._component_labels(), None))
        with self._applying(table) as run:
            return _core.inverse_transform(self._model, table.values, run)

    @to_its_device
    def get_covariance(self) -> Floats:
        """The robust covariance that the components make up, in the data's units; of rank k.

        Returns
        -------
        ndarray of shape (p, p)
        """
        check_is_fitted(self)
        return _core.covariance(self._model)

    def diagnose(self, X: Data, level: float = 0.975) -> Diagnostics:
        """Says which rows are outliers, and of what kind. They may be fitted rows or new ones.

        Each row gets a score distance, along the components, and an orthogonal distance, from them.
        Their cut-offs were learnt in ``fit`` or ``calibrate``. A good row stays within each with
        probability ``level``, so at the default about 5% of them are flagged.

        Parameters
        ----------
        X : table of shape (n, p)
        level : float, default 0.975
            The probability that a good row stays within each cut-off.

        Returns
        -------
        Diagnostics
        """
        level = parameters.number("level", level)
        if library_of(X) == "dask":
            from robpp._dask import lazy

            return lazy.diagnose(self, X, level)
        table = self._read(X, in_place=True)
        found = self._diagnose_cells(table, level)
        found._good_p_values, found._drift = self._good_p_values, self._drift_if_any()
        found._has_subgroups = self._subgroups is not None
        if self._has_regions and found._located is None:
            found._located = self._located(table)
        warn_of(found._limits[0].level_warnings(level))
        return self._shown(found, X)

    def _shown(self, found: Diagnostics, X: Data) -> Diagnostics:
        return found

    def _diagnose(
        self, table: Table, level: float, limits: _core.Limits | None = None
    ) -> Diagnostics:
        run, model, twin = self._quiet_run(), self._model, copy(self)
        limits = limits or model.attribute("_limits")
        is_sparse, located = sparse.issparse(table.values), None
        if (is_sparse or isinstance(table.values, DeviceRows)) and not self._has_cells:
            with table.labelled_errors():
                data = compressed(table) if is_sparse else remote_rows(table)
                measures, located = _core.measures_by_products(model, data, level, run)
        else:
            measures = table.by_rows(lambda rows: _core.measures(model, rows, level, run))
        found = Diagnostics(
            measures,
            limits.cutoffs(level),
            level,
            index=table.index,
            _library=table.library,
            _limits=[limits],
            _explain=lambda rows, count: twin._causes(table, rows, level, count, None),
        )
        found._located = located
        return found

    def _diagnose_cells(self, table: Table, level: float) -> Diagnostics:
        found = self._diagnose(table, level)
        if self._has_cells:
            run = self._quiet_run()
            found.cell_residuals = table.by_rows(
                lambda rows: _core.cell_residuals(self._model, rows, run)
            )
            found._feature_names = list(map(str, table.columns or self._feature_labels()))
        return found

    def _located(self, table: Table, columns: slice = slice(2)) -> Floats:
        """Each row's region, whether it is within it, and its place along each direction."""
        run = self._quiet_run()
        return table.by_rows(lambda rows: _core.locate(self._model, rows, run)[:, columns].copy())

    def calibrate(self, X: Data) -> Self:
        """Takes the cut-offs and p-values from rows known to be good.

        The rate of false alarms then holds for any distribution, if new good rows come from the
        same population as these. It holds on average: the fewer the rows, the further a single set
        of them can be off. Beyond the last of them, a tail that is fitted to them takes over.

        Gross errors among the rows are left out, with a warning that counts them. There is also a
        warning if consecutive rows are so alike that they are worth few independent ones, or if a
        group of them lies apart from the rest, as faults would.

        Parameters
        ----------
        X : table of shape (m, p)
            Good rows that the fit has not seen; there is a warning if it has. At least 10 are
            needed, and several hundred are better. The limits replace earlier ones, and
            last until the next ``fit``.

        Returns
        -------
        self
        """
        with turn_of(self):
            warn_of(self._calibrate(X).level_warnings(USUAL_LEVEL))
        return self

    def _calibrate(self, X: Data) -> _core.Limits:
        if library_of(X) == "dask":
            from robpp._dask import lazy

            measures, given = lazy.measures_and_fingerprints(self, X)
            distances = measures[:, 0], measures[:, 1]
        else:
            table = self._read(X, in_place=True)
            found, given = self._diagnose(table, USUAL_LEVEL), self._fingerprints(table)
            distances = found.score_distance, found.orthogonal_distance
        model = self._model.copy()
        p_values, doubts = _core.calibrate(model, distances, given, None, self._quiet_run())
        warn_of(doubts)
        self._fitted, self._good_p_values = model, p_values
        return self._limits

    @to_device_of_input
    def contributions(self, X: Data, of: Distance = "orthogonal") -> Data:
        """Each row's squared distance, split up by column.

        Parameters
        ----------
        X : table of shape (n, p)
        of : {"orthogonal", "score"}, default "orthogonal"
            The distance to split. "orthogonal" gives the squared residuals. Contributions to
            "score" can be negative, and those of nearly dependent columns can be huge and cancel.
            The causes of ``diagnose(X).to_frame`` allow for that.

        Returns
        -------
        ndarray of shape (n, p)
            A frame with the labels of ``X`` if that is one, and lazy for Dask input.
        """
        name = parameters.choice("of", of)
        check_is_fitted(self)
        if name == "orthogonal" and self._n_features_out == self.n_features_in_:
            warn(
                "the fit has all components, so no row has an orthogonal distance and these "
                'contributions are all zero; pass of="score", or see the causes in '
                "diagnose(X).to_frame(causes=2)"
            )
        if library_of(X) == "dask":
            from robpp._dask import lazy

            return lazy.contributions(self, X, name)
        return self._contributions(self._read(X, in_place=True), name)

    def _contributions(self, table: Table, of: str) -> Data:
        run = self._quiet_run()
        parts = table.by_rows(
            lambda X: _core.contributions(self._model, X, of=of, group=None, run=run)
        )
        return self._like_rows(parts, table)

    def correlations(self, X: Data) -> Data:
        """Each column's correlation with each component's scores.

        Rows of ``X`` that are outliers at the level 0.999 do not count. Unlike loadings,
        correlations are free of the columns' units.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        frame of shape (p, k), as :meth:`loadings`
        """
        return self._by_feature(self._correlations(X).T)

    def _correlations(self, X: Data) -> Floats:
        table = self._read(X)
        with self._applying(table) as run:
            return _core.correlations(self._model, table.values, group=None, run=run)

    def remaining_variances(self, X: Data) -> Floats:
        """The variances that further components would have among the regular rows of ``X``.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray
            In decreasing order.
        """
        table = self._read(X)
        with self._applying(table) as run:
            return _core.remaining_variances(self._model, table.values, run)

    def score(self, X: Data, y: object = None) -> float:
        """The median log-likelihood of the rows under probabilistic PCA, for model selection.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        float
            Higher is better.
        """
        table, run = self._read(X, in_place=True), self._quiet_run()
        likelihoods = table.by_rows(lambda rows: _core.log_likelihoods(self._model, rows, run))
        return float(np.nanmedian(likelihoods))

    @on_host
    def summary(self) -> Summary:
        """Each component's variance, share and largest loadings.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        # The components may have been cut short.
        shares = self.explained_variance_ratio_[: self._n_features_out]
        rows = zip(
            self._component_labels(),
            self.explained_variance_[: self._n_features_out],
            map(Share, shares),
            map(Share, shares.cumsum()),
            self._largest_loadings(),
            strict=True,
        )
        header = ("", "variance", "share", "cumulative", "largest loadings")
        notes = self._notes() + (self._scale_hint(shares[0]) if len(shares) else [])
        if count := self._fitted.attribute("_limits").reference_rows:
            notes.append(f"calibrated on {count} rows")
        if drift := self._drift_if_any():
            notes.append(drift._sentence())
        return Summary(self._title(), header, rows, notes)

    def _notes(self) -> list[str]:
        return []
