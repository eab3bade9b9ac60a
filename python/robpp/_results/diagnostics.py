"""The outlier diagnostics of a fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robpp import _core
from robpp._input.frames import library_of
from robpp._input.grouping import members
from robpp._results.chart import Chart
from robpp._results.drift import Drift
from robpp._results.frames import make_frame
from robpp._results.significance import discovery_threshold, warn_of
from robpp._results.summary import Share, Summary
from robpp._running import parameters
from robpp._running.run import ONE_THREAD
from robpp._types import Data, Floats, State

MEASURES = ("score_distance", "orthogonal_distance", "iml", "imb")
#: The quadrants of the outlier map, and the kind of a row that has no verdict.
*KINDS, EMPTY = _core.ROW_KINDS
CELL_CUTOFF = _core.CELL_CUTOFF


def _kind_codes(score: Any, orthogonal: Any, within: Any, outside: Any, minor: Any = 0.0) -> Any:
    parts = [np.asarray(part, np.float64) for part in (score, orthogonal, minor, within, outside)]
    return _core.row_kinds(*(np.broadcast_to(part, parts[0].shape) for part in parts))


def _kind_names(codes: Any) -> Any:
    return np.array(_core.ROW_KINDS, dtype=object)[codes]


class Diagnostics:
    """What ``diagnose`` returns. For Dask input the arrays are lazy.

    Attributes
    ----------
    score_distance : ndarray
        How far out a row lies along the components, in standard deviations. Its square is
        Hotelling's T2.
    orthogonal_distance : ndarray
        How far a row lies from the components, in the units of the (standardised) data. Its square
        is Q, the squared prediction error.
    iml, imb : ndarray
        How far a row would move the variances (IML) and the axes (IMB) of plain PCA (Boente et al.,
        2002).
    score_distance_cutoff, orthogonal_distance_cutoff, iml_cutoff, imb_cutoff : float
        What a good row stays within with probability ``level``. With groups, the first two
        are arrays that give each row its group's cut-off.
    p_value : ndarray
        The probability that a good row is as far out, by both distances together.
    cell_residuals : ndarray of shape (n, p), or None
        If the fit takes missing cells: how many standard deviations each cell lies above its
        prediction from the good cells of its row. NaN where it is missing.
    level : float
    index : pandas.Index or None
        The row labels of a pandas input.
    groups : ndarray or None
        Each row's group, from :class:`CommonPCA`.

    References
    ----------
    Wilson and Hilferty (1931). The distribution of chi-square. Proceedings of the National Academy
    of Sciences 17.

    Mardia (1970). Measures of multivariate skewness and kurtosis with applications. Biometrika 57.

    Hill (1975). A simple general approach to inference about the tail of a distribution. The Annals
    of Statistics 3.

    Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of the Royal
    Statistical Society B 57.

    Vovk, Gammerman and Shafer (2005). Algorithmic Learning in a Random World. Springer.

    Alcala and Qin (2009). Reconstruction-based contribution for process monitoring. Automatica 45.

    Roberts (1959). Control chart tests based on geometric moving averages. Technometrics 1.
    """

    cell_residuals: Any = None
    #: What stands in for the orthogonal distance if there is none, and whether a row is far for its
    #: bad cells alone. A stored result may lack them.
    _minor_distance: Any = 0.0
    _is_excused: Any = False
    _feature_names: Sequence[str] = ()
    #: One for each group, and each row's place among them. A stored result may lack them.
    _limits: Sequence[_core.Limits] = ()
    _group_codes: Any = None
    #: Whether the fit has looked for subgroups, and where each row lies if it has found any.
    _has_subgroups = False
    _located: Any = None
    #: Those of the reference rows, in their order.
    _good_p_values: Floats | None = None
    _drift: Drift | None = None
    #: Gives the labels of up to so many causes for each of the chosen rows.
    _explain: Callable[[Any, int], list[list[Any]]] | None = None

    def __init__(
        self,
        measures: Any,
        cutoffs: Sequence[Any],
        level: float,
        *,
        index: Any = None,
        groups: Any = None,
        _library: str | None = None,
        _lazy_frame: Callable[..., Data] | None = None,
        _limits: Sequence[_core.Limits] = (),
        _group_codes: Any = None,
        _explain: Callable[[Any, int], list[list[Any]]] | None = None,
    ) -> None:
        self.score_distance, self.orthogonal_distance = measures[:, 0], measures[:, 1]
        self.iml, self.imb = measures[:, 2], measures[:, 3]
        self._minor_distance, self._is_excused = measures[:, 4], measures[:, 5] > 0
        self.score_distance_cutoff, self.orthogonal_distance_cutoff = cutoffs[:2]
        self.iml_cutoff, self.imb_cutoff = cutoffs[2:]
        self.level, self.index, self.groups = level, index, groups
        self._library, self._lazy_frame = _library, _lazy_frame
        self._limits, self._group_codes, self._explain = _limits, _group_codes, _explain

    def __getstate__(self) -> State:
        # The causes would take the whole table with them.
        return vars(self) | {"_explain": None}

    def __setstate__(self, state: State) -> None:
        vars(self).update(state)
        if "_laws" in state:
            self._limits = vars(self).pop("_laws")

    @property
    def cutoffs(self) -> dict[str, Any]:
        """The four cut-offs by the name of their measure."""
        return {name: getattr(self, f"{name}_cutoff") for name in MEASURES}

    @property
    def _codes(self) -> Any:
        distances = self.score_distance, self.orthogonal_distance
        cutoffs = self.score_distance_cutoff, self.orthogonal_distance_cutoff
        parts = *distances, *cutoffs, self._minor_distance
        if library_of(self.score_distance) == "dask":
            import dask.array

            meta = np.empty(0, np.uint8)
            return dask.array.map_blocks(_kind_codes, *parts, meta=meta)
        return _kind_codes(*parts)

    @property
    def _ratios(self) -> tuple[Floats, Floats]:
        """The two distances as multiples of their cut-offs."""
        with np.errstate(all="ignore"):
            within = self.score_distance / self.score_distance_cutoff
            outside = self.orthogonal_distance / self.orthogonal_distance_cutoff
        # With no orthogonal complement the second is 0 / 0.
        return np.nan_to_num(within), np.nan_to_num(outside)

    @property
    def _extremity(self) -> Floats:
        return np.asarray(np.maximum(*self._ratios))

    @property
    def p_value(self) -> Any:
        # In Python 3.11 a cached_property holds a lock, which a forked child may find taken.
        if "p_value" not in vars(self):
            self.p_value = self._p_values()
        return vars(self)["p_value"]

    @p_value.setter
    def p_value(self, values: Any) -> None:
        vars(self)["p_value"] = values

    def _p_values(self) -> Any:
        if not self._limits:
            raise AttributeError("these diagnostics were stored without p-values; diagnose again")
        score, orthogonal = self.score_distance, self.orthogonal_distance
        if library_of(score) == "dask":
            import dask.array

            return dask.array.map_blocks(
                self._limits[0].p_values, score, orthogonal, meta=np.empty(0)
            )
        if self._group_codes is None:
            return self._limits[0].p_values(score, orthogonal)
        found = np.empty(len(score))
        for code, rows in members(self._group_codes):
            found[rows] = self._limits[code].p_values(score[rows], orthogonal[rows])
        return found

    def discoveries(self, fdr: float = 0.05) -> Any:
        """The outliers that stand out even among so many rows.

        ``is_outlier`` flags a fixed share of the good rows, however many there are. This limits
        the share of false alarms among the rows found, by Benjamini and Hochberg's procedure.
        Unless the fit was calibrated, the rate is sure for normal rows alone. If the fitted rows
        have longer tails and something is found, there is a warning.

        Parameters
        ----------
        fdr : float, default 0.05
            On average, at most this share of the rows found are regular.

        Returns
        -------
        ndarray of bool, lazy for Dask input
        """
        fdr, p_values = parameters.number("fdr", fdr), self.p_value
        least = max(limits.least_p_value for limits in self._limits)
        if library_of(p_values) != "dask":
            found = p_values <= discovery_threshold(p_values, fdr, least)
            self._warn_if_not_normal(np.flatnonzero(found))
            return found
        import dask.array

        # A bad rate is refused now, and not when the result is computed.
        discovery_threshold(np.empty(0), fdr, least)
        warn_of(self._limits[0].discovery_warnings())
        threshold = dask.delayed(discovery_threshold)(p_values, fdr, least)
        return p_values <= dask.array.from_delayed(threshold, (), float)

    def chart(
        self, *, smoothing: float | None = None, run: int | None = None, after: Chart | None = None
    ) -> Chart:
        """Joins the p-values of consecutive rows, which finds a small lasting change more surely.

        Each p-value is turned into a normal score, which is standard normal for a good row.
        After ``calibrate``, the limit comes from the good rows in their order, so it allows for
        their correlation. Otherwise the rows are taken to be independent.

        Parameters
        ----------
        smoothing : float or None, default None
            For an exponentially weighted mean of the scores: the newest one's weight, such as 0.2.
        run : int or None, default None
            For a run rule: an alarm needs this many consecutive scores above the limit.
        after : Chart or None, default None
            That of the batch before these rows, by the same rule. This one carries on from it.

        Returns
        -------
        Chart
        """
        if (smoothing is None) == (run is None):
            raise ValueError("a chart has one rule; give smoothing, such as 0.2, or else run")
        if library_of(self.iml) == "dask":
            raise TypeError("a chart needs its rows in memory; diagnose the computed rows")
        if not isinstance(after, Chart | None):
            raise TypeError(f"invalid after: got {after!r}; give the chart of the batch before")
        if after is not None and after._rule != (smoothing, run):
            raise ValueError("the chart in after has another rule; give the same smoothing or run")
        statistic, limit, memory = _core.chart(
            self.p_value,
            self._good_p_values,
            length=None if run is None else parameters.integer("run", run, 1),
            smoothing=parameters.optional_number("smoothing", smoothing) or 0.0,
            memory=list(after._memory) if after else [],
            level=self.level,
            run=ONE_THREAD,
        )
        return Chart(statistic, limit, self._drift, (smoothing, run), tuple(memory))

    def _warn_if_not_normal(self, rows: Any) -> None:
        """Of each group that these rows are in."""
        if self._group_codes is not None:
            for code, places in members(self._group_codes[rows]):
                warn_of(self._limits[code].discovery_warnings(), self.groups[rows[places[0]]])
        elif len(rows) and self._limits:
            warn_of(self._limits[0].discovery_warnings())

    @property
    def is_outlier(self) -> Any:
        """Whether the score distance or the orthogonal distance exceeds its cut-off."""
        codes = self._codes
        return (codes > 0) & (codes < len(KINDS))

    @property
    def subgroup(self) -> Any:
        """Each row's label as in ``subgroup_labels_``; None if the fit has no such labels.

        A row outside all subgroups gets -1 if it is past one of the fit's cut-offs at 0.9999.
        """
        if not self._has_subgroups:
            return None
        labels = self._limits[0].subgroup_labels
        score = np.where(self._is_excused, 0.0, self.score_distance)
        orthogonal = np.where(self._is_excused, 0.0, self.orthogonal_distance)
        if library_of(self.score_distance) != "dask":
            return labels(score, orthogonal, self._located)
        import dask.array

        located = self._located, None if self._located is None else "ij"
        return dask.array.blockwise(
            labels,
            "i",
            score,
            "i",
            orthogonal,
            "i",
            *located,
            concatenate=True,
            align_arrays=False,
            meta=np.empty(0, np.int32),
        )

    @property
    def cell_is_outlier(self) -> Any:
        """Whether each cell's residual is beyond 3 in size; None if there are no residuals."""
        if (residuals := self.cell_residuals) is None:
            return None
        return (residuals > CELL_CUTOFF) | (residuals < -CELL_CUTOFF)

    @property
    def kind(self) -> Any:
        """Each row's kind, by the cut-offs that it is past.

        That is "regular" for neither, "good leverage" for that of the score distance, "orthogonal
        outlier" for that of the orthogonal distance, and "bad leverage" for both. If the components
        leave no orthogonal distance, a row that is also far along the minor ones alone is "bad
        leverage". A row with no cell to judge is "empty", and its measures are NaN.
        """
        if library_of(codes := self._codes) == "dask":
            return codes.map_blocks(_kind_names, dtype=object)
        return _kind_names(codes)

    def to_frame(self, causes: int = 0) -> Data:
        """The rows' measures as a pandas frame; polars or Dask if the input was.

        Parameters
        ----------
        causes : int, default 0
            Adds ``cause_1``, ``cause_2``, ...: for each flagged row, the columns that contribute
            most to the distances past their cut-offs. They are found now, from the table that
            was diagnosed, so it must not have been changed.

        Returns
        -------
        frame
            With a row for each row that was diagnosed.
        """
        count = parameters.integer("causes", causes, 0)
        if self._lazy_frame and self._limits:
            return self._lazy_frame(count)
        if self._lazy_frame and not count:
            return self._lazy_frame()
        names = (*MEASURES, "is_outlier", "kind", *["p_value"] * bool(self._limits))
        columns = {name: getattr(self, name) for name in names}
        if self.cell_residuals is not None:
            columns["flagged_cells"] = self.cell_is_outlier.sum(axis=1)
        columns |= self._causes(count)
        if self.groups is not None:
            columns = {"group": self.groups} | columns
        frame = make_frame(columns, self._library, self.index)
        if self._library == "polars" and count:
            # Columns with no cause would have no type.
            return frame.cast({f"cause_{rank + 1}": str for rank in range(count)})
        return frame

    def _causes(self, count: int) -> dict[str, Any]:
        if not count:
            return {}
        if self._explain is None:
            raise ValueError("stored diagnostics do not hold the rows; diagnose again for causes")
        table, flagged = np.full((count, len(self.iml)), None), np.flatnonzero(self.is_outlier)
        for row, labels in zip(flagged, self._explain(flagged, count), strict=True):
            for rank, label in enumerate(labels):
                table[rank, row] = label
        return {f"cause_{rank + 1}": column for rank, column in enumerate(table)}

    def summary(self) -> Summary:
        """How many rows there are of each kind. This computes lazy diagnostics.

        Returns
        -------
        Summary
        """
        *counts, empty = np.asarray(np.bincount(self._codes, minlength=len(KINDS) + 1)).tolist()
        kinds = [*zip(KINDS, counts, strict=True), *[(EMPTY, empty)] * bool(empty)]
        total = sum(counts) + empty
        rows = [(kind, n, Share(n / max(1, total))) for kind, n in kinds]
        title, notes = f"Diagnostics of {total} rows at level {self.level}", []
        if self.cell_residuals is not None:
            flagged = np.asarray(self.cell_is_outlier.sum(axis=1))
            missing = int(np.asarray(np.isnan(self.cell_residuals).sum(axis=1)).sum())
            cells = f"cells: {flagged.sum()} flagged, in {np.count_nonzero(flagged)} rows"
            notes.append(f"{cells}; {missing} missing")
        return Summary(title, ("kind", "rows", "share"), rows, notes)

    def __repr__(self) -> str:
        return f"Diagnostics(lazy, level={self.level})" if self._lazy_frame else str(self.summary())

    def _repr_html_(self) -> str | None:
        return None if self._lazy_frame else self.summary()._repr_html_()


def _cutoffs(dimension: int, level: float) -> tuple[float, float]:
    count = parameters.integer("dimension", dimension, 1)
    return _core.influence_cutoffs(count, parameters.number("level", level))


def iml_cutoff(dimension: int, level: float = 0.975) -> float:
    """The ``level`` quantile of IML for normal rows with ``dimension`` components.

    Parameters
    ----------
    dimension : int
        From 1 to 100,000.
    level : float, default 0.975
        The probability that a good row stays within each cut-off.

    Returns
    -------
    float
    """
    return _cutoffs(dimension, level)[0]


def imb_cutoff(dimension: int, level: float = 0.975) -> float:
    """The ``level`` quantile of IMB for normal rows with ``dimension`` components.

    Parameters
    ----------
    dimension : int
        From 1 to 100,000.
    level : float, default 0.975
        The probability that a good row stays within each cut-off.

    Returns
    -------
    float
    """
    return _cutoffs(dimension, level)[1]
