"""What a fit of several groups says about rows, each against its own group."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from robpp import _core
from robpp._components import ComponentsEstimator
from robpp._input import grouping
from robpp._input.table import Table
from robpp._results.diagnostics import Diagnostics
from robpp._results.significance import USUAL_LEVEL, warn_of
from robpp._running import parameters
from robpp._running.reports import InputError, Labels, muted
from robpp._types import Data, Distance, Floats


class GroupVerdicts(ComponentsEstimator):
    groups_: NDArray[Any]
    _kind = "common"

    def _read_grouped(self, X: Data, groups: Data) -> tuple[Table, NDArray[np.uintp]]:
        table = self._read(X).labelled(groups=list(self.groups_))
        return table, grouping.encode(grouping.read_labels(groups, table), self.groups_)

    def diagnose(self, X: Data, groups: Data, level: float = 0.975) -> Diagnostics:
        """As :meth:`RobustPCA.diagnose`, with each row against its own group.

        Parameters
        ----------
        X : table of shape (n, p)
        groups : labels of shape (n,)
            Each row's group.
        level : float, default 0.975
            The probability that a good row stays within each cut-off.

        Returns
        -------
        Diagnostics
        """
        level = parameters.number("level", level)
        return self._diagnose(*self._read_grouped(X, groups), level)

    def _diagnose(self, table: Table, codes: NDArray[np.uintp], level: float) -> Diagnostics:
        with self._applying(table) as run:
            found, influence = _core.common_diagnose(self._model, table.values, codes, level, run)
        limits, model = self._model.attribute("_limits"), copy(self)
        for code in np.unique(codes) if any(group.reference_rows for group in limits) else ():
            warn_of(limits[code].level_warnings(level), self.groups_[code])

        def explain(rows: NDArray[np.intp], count: int) -> list[list[Any]]:
            causes: dict[int, list[Any]] = {}
            for code, places in grouping.members(codes[rows]):
                named = model._causes(table, rows[places], level, count, code)
                causes.update(zip(places, named, strict=True))
            return [causes[place] for place in range(len(rows))]

        return Diagnostics(
            found,
            [found[:, -2], found[:, -1], *influence],
            level,
            index=table.index,
            groups=self.groups_[codes],
            _library=table.library,
            _limits=limits,
            _group_codes=codes,
            _explain=explain,
        )

    def calibrate(self, X: Data, groups: Data) -> Self:
        """As :meth:`RobustPCA.calibrate`, for each group that has rows here.

        Parameters
        ----------
        X : table of shape (m, p)
            Good rows that the fit has not seen.
        groups : labels of shape (m,)
            Each row's group.

        Returns
        -------
        self
        """
        table, codes = self._read_grouped(X, groups)
        with muted():
            found = self._diagnose(table, codes, USUAL_LEVEL)
        if not len(found.iml):
            raise Labels().error("too_few_rows", "too few rows: there are none to calibrate on")
        model, given, run = self._model.copy(), self._fingerprints(table), self._quiet_run()
        for code, rows in grouping.members(codes):
            distances = found.score_distance[rows], found.orthogonal_distance[rows]
            group = code, table.labels.word("group", code)
            doubts = _core.calibrate(model, distances, given[rows], group, run)[1]
            too_few = model.attribute("_limits")[code].level_warnings(USUAL_LEVEL)
            warn_of([*doubts, *too_few], self.groups_[code])
        self._fitted = model
        return self

    def contributions(self, X: Data, groups: Data, of: Distance = "orthogonal") -> Data:
        """As :meth:`RobustPCA.contributions`, with each row against its own group.

        Parameters
        ----------
        X : table of shape (n, p)
        groups : labels of shape (n,)
            Each row's group.
        of : {"orthogonal", "score"}, default "orthogonal"
            The distance to split.

        Returns
        -------
        ndarray or frame of shape (n, p)
        """
        name, (table, codes) = parameters.choice("of", of), self._read_grouped(X, groups)
        parts = np.empty(table.values.shape)
        with self._applying(table) as run:
            _core.check_finite(table.values, run)
            for code, rows in grouping.members(codes):
                values = table.values[rows]
                parts[rows] = _core.contributions(self._model, values, of=name, group=code, run=run)
        return self._like_rows(parts, table)

    def correlations(self, X: Data, groups: Data) -> Floats:
        """As :meth:`RobustPCA.correlations`, within each group: of shape (groups, p, k).

        A group with fewer than 3 regular rows here has NaN.

        Parameters
        ----------
        X : table of shape (n, p)
        groups : labels of shape (n,)
            Each row's group.

        Returns
        -------
        ndarray of shape (groups, p, k)
        """
        table, codes = self._read_grouped(X, groups)
        found = np.full((len(self.groups_), *self.components_.T.shape), np.nan)
        with self._applying(table) as run:
            _core.check_finite(table.values, run)
            for code, rows in grouping.members(codes):
                try:
                    found[code] = _core.correlations(
                        self._model, table.values[rows], group=code, run=run
                    )
                except InputError as error:
                    if error.kind != "too_few_rows":
                        raise
        return found
