"""How far a stream has moved a model."""

from collections.abc import Sequence
from typing import Any, Self

from robpp._types import Floats


class Drift(float):
    """How far ``partial_fit`` has moved a model since its last ``fit`` or ``calibrate``.

    It is a number: the distance as a multiple of that earlier model's limit at the level 0.975.
    Above 1, that model would flag rows which are now typical.

    Attributes
    ----------
    columns : list
        Up to five columns that have moved most, in their earlier standard deviations.
    shift : ndarray of shape (p,)
        The centre less the earlier one, in the data's units.
    """

    columns: list[Any]
    shift: Floats

    def __new__(cls, ratio: float, shift: Floats, columns: Sequence[Any]) -> Self:
        drift = super().__new__(cls, ratio)
        drift.shift, drift.columns = shift, list(columns)
        return drift

    def __reduce__(self) -> tuple[type, tuple[float, Floats, list[Any]]]:
        return type(self), (float(self), self.shift, self.columns)

    def __repr__(self) -> str:
        return f"Drift({float(self):.3g}, columns={self.columns})"

    @property
    def is_alarm(self) -> bool:
        """Whether it is above 1."""
        return self > 1

    def _sentence(self) -> str:
        most = f", most in {', '.join(map(str, self.columns[:3]))}" if self.columns else ""
        return f"the model has drifted by {self:.2f} times its limit{most}"
