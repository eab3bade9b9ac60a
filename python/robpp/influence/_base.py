"""From an estimator's law to influence functions and variances in the data's coordinates."""

from dataclasses import dataclass, field

import numpy as np

from robpp._input.reading import read_array, read_table
from robpp._running.reports import warn
from robpp._types import Data, Floats
from robpp.influence._biweight import BiweightLaw
from robpp.influence._laws import InfluenceTerms

#: Scores are cut off here, so that a sentinel times a weight of zero is zero.
_FAR = 1e50


class TheoryWarning(UserWarning):
    """The theory holds for this fit only in part; the message says which results to distrust."""


@dataclass(frozen=True)
class Influence:
    """Influence functions at n rows. With groups they are partial: each row disturbs its own.

    Attributes
    ----------
    eigenvalues : ndarray of shape (n, k), or (n, groups, k)
    eigenvectors : ndarray of shape (n, k, p)
    shape_eigenvalues : ndarray of shape (n, k), or None
        For S and MM.
    """

    eigenvalues: Floats
    eigenvectors: Floats
    shape_eigenvalues: Floats | None
    _variances: Floats = field(repr=False)
    _components: Floats = field(repr=False)

    @property
    def covariance(self) -> Floats:
        """The influence on the covariance, of shape (n, p, p), or (n, groups, p, p)."""
        axes = self._components
        turned = np.einsum("...j,nja,jb->n...ab", self._variances, self.eigenvectors, axes)
        stretched = np.einsum("n...j,ja,jb->n...ab", self.eigenvalues, axes, axes)
        return np.asarray(stretched + turned + turned.swapaxes(-1, -2))


@dataclass(frozen=True)
class Uncertainty:
    """Asymptotic variances or standard errors.

    Attributes
    ----------
    eigenvalues : ndarray
        Shaped as ``explained_variance_``.
    loadings : ndarray
        Shaped as ``components_``. NaN, with a warning, where the theory gives none.
    shape_eigenvalues : ndarray or None
        For S and MM.
    """

    eigenvalues: Floats
    loadings: Floats
    shape_eigenvalues: Floats | None = None


def checked(name: str, given: Data, shape: tuple[int, ...]) -> Floats:
    values = read_array(given)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"invalid {name}: expected finite numbers of shape {shape}")
    return values


class Theory:
    """An estimator at a normal model. Internally there is always an axis for the groups."""

    _law: InfluenceTerms
    _biweight: BiweightLaw | None = None
    #: Why the eigenvectors have no theory, if the law has none for them.
    _obstacle = "the influence function of this scale jumps, so they converge slower than root n"

    def __init__(
        self, variances: Data, components: Data, centers: Data, sizes: Data, *, grouped: bool
    ) -> None:
        values = read_array(variances)
        if values.ndim != 1 + grouped or not (values.size and np.all(values > 0)):
            raise ValueError(f"invalid variances: expected a {1 + grouped}D array of positives")
        self._grouped = grouped
        self._variances = np.atleast_2d(checked("variances", values, values.shape))
        groups, k = self._variances.shape
        axes = np.eye(k) if components is None else np.atleast_2d(read_array(components))
        self._components = checked("components", axes, (k, axes.shape[1]))
        if not np.allclose(axes @ axes.T, np.eye(k), atol=1e-6):
            raise ValueError("invalid components: the rows must be orthonormal")
        shape = (*values.shape[:-1], axes.shape[1])
        centers = np.zeros(shape) if centers is None else checked("center", centers, shape)
        self._centers = np.atleast_2d(centers)
        sizes = np.ones(groups) if sizes is None else checked("sizes", sizes, (groups,))
        if not (sizes > 0).all():
            raise ValueError("invalid sizes: they must be positive")
        self._shares = sizes / sizes.sum()
        #: How many of the components to report.
        self._kept = k

    def _has_eigenvectors(self) -> bool:
        k, p = self._components.shape
        obstacle = self._obstacle
        if self._law.terms and k < p:
            obstacle = "they depend on all p components; fit them all, to independent columns"
        elif self._law.terms or p == 1:
            return True
        warn(f"the eigenvectors' results are NaN: {obstacle}", TheoryWarning)
        return False

    def _ungrouped(self, values: Floats) -> Floats:
        return (values if self._grouped else values[..., 0, :])[..., : self._kept]

    def _shape_eigenvalues(self) -> Floats:
        return np.asarray(self._variances[0] / np.exp(np.log(self._variances).mean()))

    def _influence(self, X: Data, groups: Data) -> Influence:
        rows, (count, k) = read_table(X).values, self._variances.shape
        rows = checked("X", rows, (len(rows), self._components.shape[1]))
        codes = np.broadcast_to(0 if groups is None and count == 1 else groups, len(rows))
        if codes.dtype.kind not in "iu" or ((codes < 0) | (codes >= count)).any():
            raise ValueError(f"invalid groups: give each row's group as 0 to {count - 1}")
        spreads = np.sqrt(self._variances[codes])
        reach = _FAR * spreads.max(axis=1, keepdims=True)
        z = np.clip(rows - self._centers[codes], -reach, reach) @ self._components.T / spreads
        z = np.clip(z, -_FAR, _FAR)
        eigenvalues = np.zeros((len(rows), count, k))
        eigenvalues[np.arange(len(rows)), codes] = self._variances[codes] * self._law.level(z)
        turns = np.full((len(rows), k, k), 0.0 if self._has_eigenvectors() else np.nan)
        for gains, score in self._law.terms:
            turns += gains[codes] * score(z)[:, :, None] * z[:, None, :]
        shape = None
        if self._biweight:
            shape = (self._shape_eigenvalues() * self._biweight.shape_influence(z))[:, : self._kept]
        return Influence(
            self._ungrouped(eigenvalues),
            (turns - turns.swapaxes(1, 2))[:, : self._kept] @ self._components,
            shape,
            self._ungrouped(self._variances),
            self._components[: self._kept],
        )

    def _turn_variances(self) -> Floats:
        """Of the rotations between each two axes, which are uncorrelated."""
        k, terms = self._variances.shape[1], self._law.terms
        variances = np.full((k, k), 0.0 if self._has_eigenvectors() else np.nan)
        for a, (first, _) in enumerate(terms):
            for b, (second, _) in enumerate(terms):
                # Two terms may list a pair of axes in opposite orders.
                both = (first - first.swapaxes(1, 2)) * (second - second.swapaxes(1, 2))
                variances += self._law.moments[a, b] * np.tensordot(1 / self._shares, both, 1)
        return variances

    def _errors(self, turns: Floats, n: float) -> Uncertainty:
        """The standard errors with ``n`` rows in all."""
        relative = np.sqrt(self._law.level_variance / (n * self._shares[:, None]))
        shape = None
        if law := self._biweight:
            spread = np.sqrt((2 - 2 / law.p) * law.sigma1 / n)
            shape = spread * self._shape_eigenvalues()[: self._kept]
        loadings = np.sqrt(turns[: self._kept] @ self._components**2 / n)
        return Uncertainty(self._ungrouped(relative * self._variances), loadings, shape)
