"""The outlier diagnostics of a fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robpp import _core
from robpp._input.frames import library_of
from robpp._results.frames import make_frame
from robpp._results.summary import Summary
from robpp._running import parameters
from robpp._types import Data, Floats

MEASURES = ("score_distance", "orthogonal_distance", "iml", "imb")
KINDS = ("regular", "good leverage", "orthogonal outlier", "bad leverage")


def _kind_names(codes: Any) -> Any:
    return np.array(KINDS, dtype=object)[codes]


class Diagnostics:
    """What ``diagnose`` returns. For Dask input the arrays are lazy.

    Attributes
    ----------
    score_distance : ndarray
        The Mahalanobis distance within the components.
    orthogonal_distance : ndarray
        The distance from their span, in the units of the (standardised) data.
    iml, imb : ndarray
        The influence on classical eigenvalues and eigenvectors (Boente et al., 2002).
    score_distance_cutoff, orthogonal_distance_cutoff, iml_cutoff, imb_cutoff : float
        What a regular row passes with probability ``1 - level``. With groups, the first two
        are arrays that give each row its group's cut-off.
    level : float
    index : pandas.Index or None
        The row labels of a pandas input.
    groups : ndarray or None
        Each row's group, from :class:`CommonPCA`.
    """

    def __init__(
        self,
        measures: Any,
        cutoffs: Sequence[Any],
        level: float,
        *,
        index: Any = None,
        groups: Any = None,
        _library: str | None = None,
        _lazy_frame: Callable[[], Data] | None = None,
    ) -> None:
        self.score_distance, self.orthogonal_distance = measures[:, 0], measures[:, 1]
        self.iml, self.imb = measures[:, 2], measures[:, 3]
        self.score_distance_cutoff, self.orthogonal_distance_cutoff = cutoffs[:2]
        self.iml_cutoff, self.imb_cutoff = cutoffs[2:]
        self.level, self.index, self.groups = level, index, groups
        self._library, self._lazy_frame = _library, _lazy_frame

    @property
    def cutoffs(self) -> dict[str, Any]:
        """The four cut-offs by the name of their measure."""
        return {name: getattr(self, f"{name}_cutoff") for name in MEASURES}

    @property
    def _codes(self) -> Any:
        far = self.score_distance > self.score_distance_cutoff
        return far + 2 * (self.orthogonal_distance > self.orthogonal_distance_cutoff)

    @property
    def _extremity(self) -> Floats:
        """The larger distance as a multiple of its cut-off."""
        with np.errstate(all="ignore"):
            within = self.score_distance / self.score_distance_cutoff
            outside = self.orthogonal_distance / self.orthogonal_distance_cutoff
        # With no orthogonal complement the second is 0 / 0.
        return np.asarray(np.nan_to_num(np.fmax(within, outside)))

    @property
    def is_outlier(self) -> Any:
        """Whether the score distance or the orthogonal distance passes its cut-off."""
        return self._codes > 0

    @property
    def kind(self) -> Any:
        """One of "regular", "good leverage", "orthogonal outlier" and "bad leverage" a row."""
        if library_of(codes := self._codes) == "dask":
            return codes.map_blocks(_kind_names, dtype=object)
        return _kind_names(codes)

    def to_frame(self) -> Data:
        """The rows' measures as a pandas frame; polars or Dask if the input was."""
        if self._lazy_frame:
            return self._lazy_frame()
        columns = {name: getattr(self, name) for name in (*MEASURES, "is_outlier", "kind")}
        if self.groups is not None:
            columns = {"group": self.groups} | columns
        return make_frame(columns, self._library, self.index)

    def summary(self) -> Summary:
        """How many rows there are of each kind. This computes lazy diagnostics."""
        counts = np.asarray(np.bincount(self._codes, minlength=len(KINDS))).tolist()
        total = max(1, sum(counts))
        rows = [(kind, n, f"{n / total:.1%}") for kind, n in zip(KINDS, counts, strict=True)]
        title = f"Diagnostics of {sum(counts)} rows at level {self.level}"
        return Summary(title, ("kind", "rows", "share"), rows)

    def __repr__(self) -> str:
        return f"Diagnostics(lazy, level={self.level})" if self._lazy_frame else str(self.summary())


def _cutoffs(dimension: int, level: float) -> tuple[float, float]:
    count = parameters.integer("dimension", dimension, 1)
    return _core.influence_cutoffs(count, parameters.number("level", level))


def iml_cutoff(dimension: int, level: float = 0.975) -> float:
    """The ``level`` quantile of IML for normal rows with ``dimension`` components."""
    return _cutoffs(dimension, level)[0]


def imb_cutoff(dimension: int, level: float = 0.975) -> float:
    """The ``level`` quantile of IMB for normal rows with ``dimension`` components."""
    return _cutoffs(dimension, level)[1]
