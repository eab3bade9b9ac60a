"""The first-order behaviour of each estimator, in one form.

For a row of group i with standardised scores z, an estimator's influence on the logarithm of
that group's j-th eigenvalue is ``level(z)[j]``, and it turns axis j towards axis m by the sum over
its terms of ``gains[i, j, m] * score(z)[j] * z[m]``, less the same with j and m exchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from robpp import _core
from robpp._types import Floats
from robpp.influence._biweight import BiweightLaw
from robpp.influence._scales import pursuit_efficiency, scale_law

Score = Callable[[Floats], Floats]
#: Eigenvalues closer than this, in relative terms, are tied.
_TIE = 1e-8
_JAGGED = 2.3


@dataclass(frozen=True)
class InfluenceTerms:
    level: Score
    level_variance: float
    #: Pairs of gains and a score; none if the eigenvectors have no influence function.
    terms: list[tuple[Floats, Score]]
    #: The second moments of ``score(z)[j] * z[m]`` between the terms.
    moments: Floats
    #: Whether the criterion is so jagged along the directions that samples stray from this theory.
    is_jagged: bool = False

    def in_a_sample(self, turns: Floats, n: float) -> Floats:
        """The asymptotic variances of the ``turns`` between axes, as they are with ``n`` rows.

        Qn is one of n^2 distances, which change places as a direction turns. That moves its
        maximum by the order of n^(-2/3), as in Kim and Pollard (1990). The factor is from
        simulation.
        """
        if not self.is_jagged:
            return turns
        factor = _JAGGED * np.sqrt(len(turns)) * self.moments[0, 0] ** (2 / 3)
        return np.asarray(turns + factor * np.cbrt(turns / n))


def _refuse_ties(separation: Floats, before: Floats) -> None:
    for j, m in np.argwhere((separation <= _TIE) & (before > 0)):
        raise ValueError(
            f"components {j + 1} and {m + 1} have tied eigenvalues, or are not where the criterion "
            "is largest, so their axes are not identified and the theory does not hold; "
            "give eigenvalues that differ"
        )


def pursuit(variances: Floats, shares: Floats, scale: str, log: bool) -> InfluenceTerms:
    """Croux and Ruiz-Gazen (3.2) and (3.3); for groups, (27) of the reweighted paper."""
    law = scale_law(scale)
    slopes = 1 / variances if log else np.ones_like(variances)
    criterion = shares @ (np.log(variances) if log else variances)
    place = np.argsort(np.argsort(-criterion, kind="stable"))
    before = (place[:, None] < place).astype(float)
    mixed = (shares[:, None] * slopes).T @ variances
    gaps = np.diag(mixed)[:, None] - mixed
    _refuse_ties(gaps / np.diag(mixed)[:, None], before)
    spreads = np.sqrt(variances)
    gains = (shares[:, None] * slopes * spreads)[:, :, None] * spreads[:, None, :]
    gains *= before / np.where(before, gaps, 1)
    efficiency = pursuit_efficiency(scale)
    return InfluenceTerms(
        lambda z: 2 * law.influence(z),
        2 / efficiency.eigenvalue,
        [] if law.jumps else [(gains, law.derivative)],
        np.array([[1 / (efficiency.eigenvector or np.nan)]]),
        is_jagged=scale == "qn",
    )


def _likelihood_gains(variances: Floats, shares: Floats) -> Floats:
    """How Flury's equations turn an off-diagonal entry of a scatter into a rotation."""
    spreads = np.sqrt(variances)
    contrasts = spreads[:, :, None] / spreads[:, None] - spreads[:, None] / spreads[:, :, None]
    information = np.tensordot(shares, contrasts**2, 1)
    before = np.triu(np.ones_like(information), 1)
    _refuse_ties(np.sqrt(information), before)
    return np.asarray(shares[:, None, None] * contrasts * before / np.where(before, information, 1))


def plugin(variances: Floats, shares: Floats, scatter: BiweightLaw | None) -> InfluenceTerms:
    """(12) and (13) of the MM paper; for groups, Theorem 1 of Boente et al. (2002)."""
    gains = _likelihood_gains(variances, shares)
    if scatter is None:
        return InfluenceTerms(lambda z: z * z - 1, 2.0, [(gains, lambda z: z)], np.ones((1, 1)))

    def square(z: Floats) -> Floats:
        return np.asarray((z * z).sum(axis=1, keepdims=True))

    return InfluenceTerms(
        lambda z: scatter.shape_influence(z) + scatter.size_influence(square(z)),
        scatter.eigenvalue_variance,
        [(gains, lambda z: scatter.alpha(square(z)) * z)],
        np.array([[scatter.sigma1]]),
    )


def _row_weights(p: int, weight: str) -> Score:
    """The weights (21), as a column."""
    starts, ends = (
        np.array([np.sqrt(chdtri(p, 1 - level)), *_core.influence_cutoffs(p, level)])
        for level in (0.95, 0.975)
    )
    widths = np.maximum(ends - starts, 1e-100) / (p + 1)

    def weigh(z: Floats) -> Floats:
        squares = z * z
        r, fourths = squares.sum(axis=1), (squares * squares).sum(axis=1)
        measures = np.sqrt(np.maximum([r, (fourths - 2 * r + p) / 2, r * r - fourths], 0)).T
        distance, iml, imb = np.exp(-(np.clip((measures - starts) / widths, 0, 50) ** 2) / 2).T
        by_name = {"min": np.minimum(iml, imb), "product": iml * imb, "mahalanobis": distance}
        return np.asarray(by_name[weight][:, None])

    return weigh


def reweighted(
    start: InfluenceTerms, variances: Floats, shares: Floats, weight: str
) -> InfluenceTerms:
    """Corollary 3.2 of the reweighted paper, in a form that needs no derivative of the weights.

    If the data and the start move together, the result moves with them. So the start passes on
    what the data, seen through fixed weights, do not: one less a normal moment of the weights.
    """
    from scipy.stats import qmc

    p = variances.shape[1]
    weigh_anew = _row_weights(p, weight)
    power = int(np.clip(20 - np.log2(p), 14, 18))
    sample = z = ndtri(qmc.Sobol(p, seed=0).random_base2(power) + 2.0**-32)
    weights = weigh_anew(z)
    mass = weights.mean()
    kappa = mass / (weights * z * z).mean()

    def weigh(z: Floats) -> Floats:
        return weights if z is sample else weigh_anew(z)

    def direct(z: Floats) -> Floats:
        return np.asarray(weigh(z) * (kappa * z * z - 1) / mass)

    def score(z: Floats) -> Floats:
        return np.asarray(weigh(z) * kappa / mass * z)

    def over_others(values: Floats) -> Floats:
        return np.asarray((values.sum(axis=1, keepdims=True) - values) / max(p - 1, 1))

    other_squares = over_others(z * z)
    along, other = (direct(z) * z * z).mean() / 2, (direct(z) * other_squares).mean() / 2

    def level(z: Floats) -> Floats:
        initial = start.level(z)
        return np.asarray(
            direct(z) + (1 - along) * initial - other * (p - 1) * over_others(initial)
        )

    passed = 1 - (score(z) * z * other_squares).mean()
    terms = [(passed * gains, initial) for gains, initial in start.terms]
    if terms:
        terms.append((_likelihood_gains(variances, shares), score))
    scores = [function(z) for _, function in terms]
    moments = np.array([[(a * b * other_squares).mean() for b in scores] for a in scores])
    return InfluenceTerms(level, float((level(z) ** 2).mean()), terms, moments)
