"""The base of the PCA estimators."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._components import ComponentsEstimator
from robpp._input.frames import library_of
from robpp._input.matching import order_of
from robpp._input.reading import read_table
from robpp._input.sparse import compressed
from robpp._input.table import Table
from robpp._results.diagnostics import Diagnostics
from robpp._results.significance import USUAL_LEVEL, Laws
from robpp._results.summary import Share, Summary
from robpp._running import parameters
from robpp._running.parameters import PcaOptions
from robpp._running.reports import warn
from robpp._types import Bools, Data, Distance, Floats, State


class _InMemory(ComponentsEstimator):
    def transform(self, X: Data) -> Data:
        return self._transform_table(self._read(X, in_place=True))

    def _transform_table(self, table: Table) -> Floats:
        run = self._quiet_run()
        if sparse.issparse(table.values) and getattr(self, "_cells", None) is None:
            return _core.scores(self, compressed(table), run)
        return table.by_rows(lambda rows: _core.transform(self, rows, run))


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
    explained_variance_ratio_: Floats
    _whitened: bool
    _calibration: Any
    _reference: Floats | None = None
    #: Those of the calibration's own rows, in their order; not before format 8.
    _good_p_values: Floats | None = None
    #: The model of the cells, if the fit takes missing ones.
    _cells: State | None = None
    #: What it knows of them besides; not before format 7.
    _cell_rules: State | None = None
    #: What components need that are not orthogonal.
    _oblique: State | None = None
    #: The subgroups and where they lie, if the fit chooses its rows; not before format 6.
    _subgroups: State | None = None
    #: Models before format 5 lack these two.
    _constant_columns: list[int] | None = None
    _tail: tuple[float, bool] | None = None

    def _store(self, state: State, table: Table) -> None:
        super()._store(state | {"_good_p_values": None}, table)

    @property
    def _laws(self) -> Laws:
        count = int(np.count_nonzero(self.explained_variance_))
        return Laws(self._calibration, count, self._reference, self._tail)

    def _options(self) -> PcaOptions:
        return PcaOptions(
            parameters.component_count(self.n_components),
            parameters.flag("standardize", self.standardize),
            parameters.flag("whiten", self.whiten),
        )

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
            return _core.inverse_transform(self, table.values, run)

    def get_covariance(self) -> Floats:
        """The robust covariance that the components make up, in the data's units; of rank k.

        Returns
        -------
        ndarray of shape (p, p)
        """
        check_is_fitted(self)
        return _core.covariance(self)

    def diagnose(self, X: Data, level: float = 0.975) -> Diagnostics:
        """Says which rows are outliers, and of what kind. They may be fitted rows or new ones.

        Each row gets a score distance, along the components, and an orthogonal distance, from them.
        Their cut-offs were learnt in ``fit`` or ``calibrate``. A regular row stays within each with
        probability ``level``, so at the default about 5% of them are flagged.

        Parameters
        ----------
        X : table of shape (n, p)
        level : float, default 0.975
            The probability that a regular row stays within each cut-off.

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
        found._good_p_values = self._good_p_values
        found._has_subgroups = self._subgroups is not None
        found._located = self._located(table) if self._has_regions else None
        found._laws[0].warn_if_too_few(level)
        return found

    def _diagnose(self, table: Table, level: float) -> Diagnostics:
        run, laws, model = self._quiet_run(), self._laws, self._snapshot()
        measures = table.by_rows(lambda rows: _core.measures(self, rows, level, run))
        return Diagnostics(
            measures,
            _core.cutoffs(laws, level),
            level,
            index=table.index,
            _library=table.library,
            _laws=[laws],
            _explain=lambda rows, count: model._causes(table, rows, level, count, None),
        )

    def _diagnose_cells(self, table: Table, level: float) -> Diagnostics:
        found = self._diagnose(table, level)
        if self._cells is not None:
            run = self._quiet_run()
            found.cell_residuals = table.by_rows(lambda rows: _core.cell_residuals(self, rows, run))
            found._feature_names = list(map(str, table.columns or self._feature_labels()))
        return found

    @property
    def _has_regions(self) -> bool:
        return bool(self._subgroups and self._subgroups["regions"])

    def _located(self, table: Table, columns: slice = slice(2)) -> Floats:
        """Each row's region, whether it is within it, and its place along each direction."""
        run = self._quiet_run()
        return table.by_rows(
            lambda rows: np.asarray(_core.locate(self, rows, run))[:, columns].copy()
        )

    def calibrate(self, X: Data) -> Self:
        """Takes the cut-offs and p-values from rows known to be good.

        The rate of false alarms then holds for any distribution, if new regular rows come from the
        same population as these. It holds on average: the fewer the rows, the further a single
        calibration can be off. There is a warning if consecutive rows are so alike that they are
        worth few independent ones, or if a group of them lies far from the rest, as faults would.

        Parameters
        ----------
        X : table of shape (m, p)
            Good rows that the fit has not seen; there is a warning if it has. A level needs
            ``level / (1 - level)`` of them: 39 for 0.975. The calibration replaces an earlier one,
            and lasts until the next ``fit``.

        Returns
        -------
        self
        """
        self._calibrate(X).warn_if_too_few(USUAL_LEVEL)
        return self

    def _uncalibrated(self) -> Self:
        plain = self._snapshot()
        plain._reference = plain._good_p_values = None
        return plain

    def _counted(self, distances: Floats) -> Bools:
        """All rows but empty ones, which alone have no distance of either kind."""
        return np.asarray((distances > 0) | (self._cells is None))

    def _calibrate(self, X: Data) -> Laws:
        if library_of(X) == "dask":
            from robpp._dask import lazy

            score, orthogonal, given = lazy.distances_and_fingerprints(self._uncalibrated(), X)
        else:
            table = self._read(X, in_place=True)
            found, given = (
                self._uncalibrated()._diagnose(table, USUAL_LEVEL),
                self._fingerprints(table),
            )
            score, orthogonal = found.score_distance, found.orthogonal_distance
        rows = self._counted(np.maximum(score, orthogonal))
        seen = self._warn_if_seen(given[rows])
        doubts = self._laws.warn_of_good_rows(score[rows], orthogonal[rows])
        laws = self._laws.calibrated(score[rows], orthogonal[rows])
        # Each of these rows has itself among the good ones, as a new row would not.
        own = laws.p_values(score[rows], orthogonal[rows]) - 1 / (1 + np.count_nonzero(rows))
        self._amend(_reference=laws.reference, _good_p_values=own)
        if self._warnings is not None:
            kinds = "correlated", "distribution", "seen_rows", "stale_calibration"
            self._warnings = self._warnings_without(*kinds) + doubts + seen
        return self._laws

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
        if name == "orthogonal" and len(self.components_) == self.n_features_in_:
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
        parts = table.by_rows(lambda X: _core.contributions(self, X, of=of, group=None, run=run))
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
            return _core.correlations(self, table.values, group=None, run=run)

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
            return _core.remaining_variances(self, table.values, run)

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
        return float(np.median(table.by_rows(lambda rows: _core.log_likelihoods(self, rows, run))))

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
        if self._reference is not None:
            notes.append(f"calibrated on {self._reference.shape[1]} rows")
        return Summary(self._title(), header, rows, notes)

    def _notes(self) -> list[str]:
        return []
