"""The influence functions of the scales at the standard normal distribution."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize
from scipy.special import ndtr, ndtri

from robpp._input.reading import read_array
from robpp._running import parameters
from robpp._types import Data, Floats

Curve = Callable[[Any], Any]
_QUARTILE = float(ndtri(0.75))


class ScaleLaw(NamedTuple):
    influence: Curve
    derivative: Curve
    #: The positive places where either is not smooth.
    breaks: Sequence[float] = ()
    #: Whether the influence function jumps, which leaves eigenvectors without a root-n law.
    jumps: bool = False


def _density(y: Any) -> Any:
    return np.exp(-np.square(np.clip(y, -50, 50)) / 2) / math.sqrt(2 * math.pi)


def _expect_even(curve: Curve, breaks: Sequence[float]) -> float:
    area = integrate.quad(lambda y: curve(y) * _density(y), 0, 12, points=list(breaks) or None)
    return 2 * float(area[0])


def _qn() -> ScaleLaw:
    gap = math.sqrt(2) * ndtri(5 / 8)
    gain = math.sqrt(2) / (gap * _density(gap / math.sqrt(2)))
    return ScaleLaw(
        lambda y: gain * (1 / 4 - ndtr(y + gap) + ndtr(y - gap)),
        lambda y: gain * (_density(y - gap) - _density(y + gap)),
    )


def _mad() -> ScaleLaw:
    height = 1 / (4 * _QUARTILE * _density(_QUARTILE))
    return ScaleLaw(
        lambda y: height * np.sign(np.abs(y) - _QUARTILE), np.zeros_like, [_QUARTILE], jumps=True
    )


def _sn() -> ScaleLaw:
    """Sn is the median distance from a quartile; both the quartile and that distance move."""
    q = _QUARTILE
    reach = optimize.brentq(lambda g: ndtr(q + g) - ndtr(q - g) - 1 / 2, 0, 2, xtol=1e-14)
    near, far = _density(q - reach), _density(q + reach)

    def influence(y: Any) -> Any:
        outer = (near - far) / _density(q) * np.sign(np.abs(y) - q)
        inner = np.sign(np.abs(y - q) - reach) + np.sign(np.abs(y + q) - reach)
        return (outer + inner) / (4 * reach * (near + far))

    return ScaleLaw(influence, np.zeros_like, [reach - q, q, q + reach], jumps=True)


def _m_scale(power: int, breakdown: float) -> ScaleLaw:
    """The loss is ``1 - (1 - u)**power``: Huber's for 1, the biweight for 3."""

    def rest(y: Any, c: float) -> Any:
        return 1 - np.minimum(np.abs(y) / c, 1) ** 2

    def excess(c: float) -> float:
        return _expect_even(lambda y: 1 - rest(y, c) ** power, [min(c, 11)]) - breakdown

    c = optimize.brentq(excess, 0.1, 1e4, xtol=1e-13)

    def slope(y: Any) -> Any:
        return 2 * power / c**2 * np.where(np.abs(y) < c, y, 0) * rest(y, c) ** (power - 1)

    breaks = [min(c, 11)]
    gain = 1 / _expect_even(lambda y: slope(y) * y, breaks)
    return ScaleLaw(
        lambda y: gain * (1 - rest(y, c) ** power - breakdown), lambda y: gain * slope(y), breaks
    )


def scale_law(scale: str, breakdown: float = 0.5) -> ScaleLaw:
    name = parameters.choice(
        "scale", scale, (*parameters.CHOICES["scale"], *parameters.CHOICES["rho"])
    )
    if not 1e-6 <= parameters.number("breakdown", breakdown) <= 0.5:
        raise ValueError(f"invalid breakdown: must lie between 1e-6 and 0.5, got {breakdown}")
    return _law(name, breakdown)


@functools.lru_cache
def _law(name: str, breakdown: float) -> ScaleLaw:
    if name in ("m", "huber", "biweight"):
        return _m_scale(3 if name == "biweight" else 1, breakdown)
    if name == "std":
        return ScaleLaw(lambda y: (np.square(y) - 1) / 2, lambda y: 1.0 * y)
    return {"qn": _qn, "sn": _sn, "mad": _mad, "mad_star": _mad}[name]()


def _points(y: Data) -> Floats:
    if np.isnan(values := read_array(y)).any():
        raise ValueError("y contains NaN; the influence is defined at numbers alone")
    return values


def scale_influence(y: Data, scale: str = "qn", *, breakdown: float = 0.5) -> Any:
    """The influence function of a scale at the standard normal distribution.

    ``scale`` is one of those of :class:`robpp.ProjectionPursuitPCA`, or "biweight".
    ``breakdown`` is that of the two M-scales.

    Parameters
    ----------
    y : array-like
        Where the mass is added.
    scale : str, default "qn"
        The name of a scale.
    breakdown : float, default 0.5
        The share of outliers withstood, at most 0.5.

    Returns
    -------
    ndarray
        With the shape of ``y``.
    """
    return scale_law(scale, breakdown).influence(_points(y))


def scale_influence_derivative(y: Data, scale: str = "qn", *, breakdown: float = 0.5) -> Any:
    """The derivative of :func:`scale_influence`; zero between the jumps of MAD and Sn.

    Parameters
    ----------
    y : array-like
        Where the mass is added.
    scale : str, default "qn"
        The name of a scale.
    breakdown : float, default 0.5
        The share of outliers withstood, at most 0.5.

    Returns
    -------
    ndarray
        With the shape of ``y``.
    """
    return scale_law(scale, breakdown).derivative(_points(y))


class PursuitEfficiency(NamedTuple):
    """Relative to classical PCA at the normal model, in any dimension."""

    eigenvalue: float
    eigenvector: float


def pursuit_efficiency(scale: str = "qn", *, breakdown: float = 0.5) -> PursuitEfficiency:
    """The efficiencies of projection pursuit. For MAD and Sn that of the eigenvectors is 0.

    Parameters
    ----------
    scale : str, default "qn"
        The name of a scale.
    breakdown : float, default 0.5
        The share of outliers withstood, at most 0.5.

    Returns
    -------
    PursuitEfficiency
    """
    law = scale_law(scale, breakdown)
    variance = _expect_even(lambda y: law.influence(y) ** 2, law.breaks)
    roughness = _expect_even(lambda y: law.derivative(y) ** 2, law.breaks)
    return PursuitEfficiency(1 / (2 * variance), 0.0 if law.jumps else 1 / roughness)
