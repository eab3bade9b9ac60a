"""The asymptotics of S- and MM-estimators at the normal model."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import integrate, optimize
from scipy.special import chdtr, chdtri

from robpp import _core
from robpp._running import parameters
from robpp._types import Floats


def _weight(square: Any, c: float) -> Any:
    return (1 - np.minimum(square / c**2, 1)) ** 2


def _loss(square: Any, c: float) -> Any:
    return c**2 / 6 * (1 - (1 - np.minimum(square / c**2, 1)) ** 3)


class BiweightLaw:
    """Everything is a function of the squared distance."""

    def __init__(self, p: int, c0: float, c1: float) -> None:
        self.p, self.c0, self.c1 = p, c0, c1
        self._b = self._expect(lambda r: _loss(r, c0))
        # Stein's identity gives the paper's gamma_1 without a second derivative.
        self._gamma1 = self._expect(lambda r: _weight(r, c1) * r * r) / (p + 2)
        self._gamma3 = self._expect(lambda r: _weight(r, c0) * r)

    def _kinks(self) -> set[float]:
        return {self.c0, self.c1}

    def _expect(self, function: Callable[[float], Any]) -> float:
        p = self.p
        constant = (p / 2 - 1) * math.log(2) + math.lgamma(p / 2)

        def integrand(d: float) -> Any:
            return function(d * d) * math.exp((p - 1) * math.log(d) - d * d / 2 - constant)

        low, high = np.sqrt(chdtri(p, [1 - 1e-15, 1e-18]))
        kinks = [c for c in self._kinks() if low < c < high] or None
        return float(integrate.quad(integrand, low, high, points=kinks, limit=200)[0])

    def alpha(self, square: Any) -> Any:
        return self.p * _weight(square, self.c1) / self._gamma1

    def shape_influence(self, z: Floats) -> Floats:
        """On the logarithms of the shape's eigenvalues, at standardised scores."""
        square = (z * z).sum(axis=1, keepdims=True)
        return np.asarray(self.alpha(square) * (z * z - square / self.p))

    def size_influence(self, square: Any) -> Any:
        return 2 * (_loss(square, self.c0) - self._b) / self._gamma3

    @property
    def sigma1(self) -> float:
        return self._expect(lambda r: (self.alpha(r) * r) ** 2) / (self.p * (self.p + 2))

    @property
    def eigenvalue_variance(self) -> float:
        sigma3 = self._expect(lambda r: self.size_influence(r) ** 2)
        return (2 - 2 / self.p) * self.sigma1 + sigma3

    @property
    def location_variance(self) -> float:
        spread = self._expect(lambda r: _weight(r, self.c1) ** 2 * r)
        return self.p * spread / self._expect(lambda r: _weight(r, self.c1) * r) ** 2


class RescaledLaw(BiweightLaw):
    """With the size that ``ScatterPCA`` takes from the rows within a limit."""

    def __init__(self, law: BiweightLaw) -> None:
        self._limit = limit = float(chdtri(law.p, 1 - _core.SIZE_LEVEL))
        self._mean = law.p * float(chdtr(law.p + 2, limit)) / _core.SIZE_LEVEL
        # The limit moves with the size, and takes rows in as it does.
        inflow = law.p * float(chdtr(law.p, limit) - chdtr(law.p + 2, limit)) / 2
        self._slope = self._mean * _core.SIZE_LEVEL - inflow * (limit - self._mean)
        super().__init__(law.p, law.c0, law.c1)

    def _kinks(self) -> set[float]:
        return super()._kinks() | {math.sqrt(self._limit)}

    def size_influence(self, square: Any) -> Any:
        return np.where(square <= self._limit, square - self._mean, 0) / self._slope


def biweight_law(p: int, breakdown: float, efficiency: float | None, part: str) -> BiweightLaw:
    if efficiency is not None:
        efficiency = parameters.number("efficiency", efficiency)
    part = parameters.choice("efficiency_of", part)
    _, c0, c1 = _core.tuning(p, parameters.number("breakdown", breakdown), efficiency, part)
    return BiweightLaw(p, c0, c1)


class MMEfficiency(NamedTuple):
    """At the normal model. ``shape`` is also that of the eigenvectors, and ``variance`` that of
    the covariance's diagonal and eigenvalues."""

    location: float
    shape: float
    variance: float


def _efficiencies(law: BiweightLaw) -> MMEfficiency:
    return MMEfficiency(1 / law.location_variance, 1 / law.sigma1, 2 / law.eigenvalue_variance)


def mm_efficiency(
    p: int,
    breakdown: float = 0.5,
    efficiency: float | None = 0.95,
    efficiency_of: Literal["shape", "location"] = "shape",
    *,
    keep_s: bool = True,
) -> MMEfficiency:
    """The efficiencies of ``MMCovariance`` in ``p`` dimensions; of S if ``efficiency`` is None.

    Where the S-estimator is more efficient than asked, ``MMCovariance`` keeps it. With
    ``keep_s=False`` the final step lowers the efficiency instead, as in the paper's table.

    Parameters
    ----------
    p : int
        The number of columns.
    breakdown : float, default 0.5
        The share of outliers withstood, at most 0.5.
    efficiency : float or None, default 0.95
        At the normal model.
    efficiency_of : {"shape", "location"}, default "shape"
    keep_s : bool, default True

    Returns
    -------
    MMEfficiency
    """
    law = biweight_law(parameters.integer("p", p, 1), breakdown, efficiency, efficiency_of)
    if not keep_s and efficiency is not None and law.c1 == (c0 := law.c0):

        def surplus(c1: float) -> float:
            return float(getattr(_efficiencies(BiweightLaw(p, c0, c1)), efficiency_of) - efficiency)

        law = BiweightLaw(p, c0, optimize.brentq(surplus, math.sqrt(p) / 2, c0))
    return _efficiencies(law)
