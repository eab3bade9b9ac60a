"""How well a calibration predicts a test set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robpp._results.summary import Share, Summary
from robpp._types import Data, Floats

_HEADER = "response", "rows", "RMSEP", "bias", "SEP", "slope", "R2", "RPD", "coverage"


class Validation:
    """What :meth:`RobustPLS.validate` returns. It prints as a table.

    Each figure is a number, or an array with one for each response if ``y`` was a table in ``fit``.
    Every row that has a reference value counts.

    Attributes
    ----------
    rmsep : float or ndarray
        The root mean squared error of prediction.
    bias : float or ndarray
        The mean of the predictions less the reference values.
    sep : float or ndarray
        The standard error of prediction, which is the standard deviation of those differences.
    slope : float or ndarray
        Of the line that gives the reference values from the predictions. It is 1 at best.
    r2 : float or ndarray
        The share of the reference values' variance that the predictions explain.
    rpd : float or ndarray
        The reference values' standard deviation over ``sep``.
    coverage : float or ndarray
        The share of the reference values that lie within their prediction intervals.
    level : float
        The level of those intervals.
    """

    def __init__(self, figures: Floats, names: Sequence[str], level: float, is_flat: bool) -> None:
        self._figures, self._names, self.level = figures, list(names), level
        by_figure: Any = figures[0, 1:].tolist() if is_flat else np.transpose(figures)[1:]
        self.rmsep, self.bias, self.sep, self.slope, self.r2, self.rpd, self.coverage = by_figure

    def summary(self) -> Summary:
        """The figures, with a row for each response.

        Returns
        -------
        Summary
        """
        rows = [
            (name, int(count), *figures, Share(coverage))
            for name, (count, *figures, coverage) in zip(
                self._names, self._figures.tolist(), strict=True
            )
        ]
        return Summary(f"Validation, with {100 * self.level:g}% intervals", _HEADER, rows)

    def to_frame(self) -> Data:
        """The figures as a pandas frame, with a row for each response.

        Returns
        -------
        pandas.DataFrame
        """
        return self.summary().to_frame()

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
