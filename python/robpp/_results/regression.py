"""The diagnostics of a calibration's samples, with their reference values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robpp import _core
from robpp._results.diagnostics import Diagnostics
from robpp._results.frames import make_frame
from robpp._results.summary import Share, Summary
from robpp._running import parameters
from robpp._types import Bools, Data, Floats

KINDS = tuple(_core.REGRESSION_KINDS)


class RegressionDiagnostics:
    """What :meth:`RobustPLS.diagnose` returns if it is given the reference values.

    Attributes
    ----------
    spectra : Diagnostics
        Whether each spectrum is within the model's range.
    prediction, residual : ndarray of the shape of y
        The residual is the reference value less the prediction.
    residual_ratio : ndarray of the shape of y
        The residual as a multiple of its limit. A regular row has all of them between -1 and 1
        with probability ``level``.
    level : float
    index : pandas.Index or None
        The row labels of a pandas input.
    """

    def __init__(
        self,
        spectra: Diagnostics,
        reference: Floats,
        found: tuple[Floats, Floats, NDArray[np.uint8]],
        names: Sequence[str],
    ) -> None:
        self.spectra, self.level, self.index = spectra, spectra.level, spectra.index
        self.prediction, self.residual_ratio = (part.reshape(reference.shape) for part in found[:2])
        self.residual = reference - self.prediction
        self._reference, self._codes, self._names = reference.copy(), found[2], list(names)

    @property
    def score_distance(self) -> Floats:
        """The score distance of each spectrum, as in ``spectra``."""
        return np.asarray(self.spectra.score_distance)

    @property
    def orthogonal_distance(self) -> Floats:
        """The orthogonal distance of each spectrum, as in ``spectra``."""
        return np.asarray(self.spectra.orthogonal_distance)

    @property
    def kind(self) -> NDArray[np.object_]:
        """Whether a row is "regular", "good leverage", "wrong reference value" or "bad leverage".

        Leverage is a spectrum outside the model's range; it is good if the prediction agrees with
        the reference value all the same.
        """
        return np.array(KINDS, dtype=object)[self._codes]

    @property
    def is_outlier(self) -> Bools:
        """Whether the row is of another kind than "regular"."""
        return self._codes > 0

    def _by_response(self, values: Floats) -> Floats:
        return values.reshape(len(self._codes), len(self._names)).T

    def to_frame(self, causes: int = 0) -> Data:
        """The rows' measures as a pandas frame; polars if the input was.

        Parameters
        ----------
        causes : int, default 0
            Adds ``cause_1``, ``cause_2``, ...: the responses that are past their limits, and then
            the columns that put the spectrum outside the model's range.

        Returns
        -------
        frame
            With a row for each row that was diagnosed.
        """
        count, spectra = parameters.integer("causes", causes, 0), self.spectra
        columns: dict[str, Any] = {}
        for measure in "prediction", "residual", "residual_ratio":
            parts = zip(self._names, self._by_response(getattr(self, measure)), strict=True)
            for name, values in parts:
                columns[measure if len(self._names) == 1 else f"{name}_{measure}"] = values
        columns |= {
            "score_distance": self.score_distance,
            "orthogonal_distance": self.orthogonal_distance,
            "is_outlier": self.is_outlier,
            "kind": self.kind,
        }
        causes_by_rank = self._causes(count)
        frame = make_frame(columns | causes_by_rank, spectra._library, self.index)
        if spectra._library == "polars":
            return frame.cast(dict.fromkeys(causes_by_rank, str))
        return frame

    def _causes(self, count: int) -> dict[str, Any]:
        found, sizes = self.spectra._causes(count), np.abs(self._by_response(self.residual_ratio).T)
        for row in np.flatnonzero((sizes > 1).any(axis=1)):
            wrong = [self._names[j] for j in np.argsort(-sizes[row]) if sizes[row, j] > 1]
            labels = [*wrong, *(column[row] for column in found.values())]
            for column, label in zip(found.values(), labels, strict=False):
                column[row] = label
        return found

    def summary(self) -> Summary:
        """How many rows there are of each kind.

        Returns
        -------
        Summary
        """
        counts, total = np.bincount(self._codes, minlength=len(KINDS)).tolist(), len(self._codes)
        rows = [(kind, n, Share(n / max(1, total))) for kind, n in zip(KINDS, counts, strict=True)]
        title = f"Diagnostics of {total} rows at level {self.level}"
        return Summary(title, ("kind", "rows", "share"), rows)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
