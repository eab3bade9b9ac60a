"""The estimators at normal models with given parameters."""

from typing import Any

from sklearn.covariance import EmpiricalCovariance

from robpp._running import parameters
from robpp._scatter import MMCovariance, SCovariance
from robpp._types import Data
from robpp.influence import _laws
from robpp.influence._base import Theory
from robpp.influence._biweight import BiweightLaw, biweight_law


def scatter_law(estimator: Any, p: int) -> BiweightLaw | None:
    """``None`` stands for the classical covariance."""
    if isinstance(estimator, MMCovariance):
        return biweight_law(p, estimator.breakdown, estimator.efficiency, estimator.efficiency_of)
    if isinstance(estimator, SCovariance):
        return biweight_law(p, estimator.breakdown, None, "shape")
    if type(estimator) is EmpiricalCovariance:
        return None
    raise TypeError(
        f"the theory does not cover {type(estimator).__name__}; it covers MMCovariance, "
        "SCovariance and EmpiricalCovariance"
    )


class PursuitTheory(Theory):
    """Projection pursuit that reaches the maximum.

    Parameters
    ----------
    variances : array-like of shape (k,)
        The eigenvalues, which must differ.
    components : array-like of shape (k, p), optional
        Orthonormal rows; by default the coordinate axes.
    center : array-like of shape (p,), optional
    scale : str, default "qn"
    """

    def __init__(
        self, variances: Data, components: Data = None, center: Data = None, *, scale: str = "qn"
    ) -> None:
        super().__init__(variances, components, center, None, grouped=False)
        self._law = _laws.pursuit(self._variances, self._shares, scale, log=False)


class MMTheory(Theory):
    """PCA of an S- or MM-estimate.

    Parameters
    ----------
    variances, components, center
        As in :class:`PursuitTheory`, for all p eigenvalues of the covariance.
    estimator : MMCovariance, SCovariance or EmpiricalCovariance, optional
        Its parameters are read; by default ``MMCovariance()``.
    """

    def __init__(
        self,
        variances: Data,
        components: Data = None,
        center: Data = None,
        *,
        estimator: Any = None,
    ) -> None:
        super().__init__(variances, components, center, None, grouped=False)
        self._biweight = scatter_law(estimator or MMCovariance(), _dimension(self))
        self._law = _laws.plugin(self._variances, self._shares, self._biweight)


class CommonTheory(Theory):
    """Common principal components.

    Parameters
    ----------
    variances : array-like of shape (groups, k)
    components : array-like of shape (k, p), optional
    centers : array-like of shape (groups, p), optional
    sizes : array-like of shape (groups,), optional
        Only their proportions matter; by default equal.
    method, scale, criterion, estimator, reweight, weight
        As in :class:`robpp.CommonPCA`, with ``reweight`` true or false.
    """

    def __init__(
        self,
        variances: Data,
        components: Data = None,
        centers: Data = None,
        sizes: Data = None,
        *,
        method: str = "pursuit",
        scale: str = "m",
        criterion: str = "log",
        estimator: Any = None,
        reweight: bool = True,
        weight: str = "min",
    ) -> None:
        super().__init__(variances, components, centers, sizes, grouped=True)
        if parameters.choice("method", method) == "pursuit":
            log = parameters.choice("criterion", criterion) == "log"
            self._law = _laws.pursuit(self._variances, self._shares, scale, log)
        else:
            scatter = scatter_law(estimator or MMCovariance(), _dimension(self))
            self._law = _laws.plugin(self._variances, self._shares, scatter)
        if parameters.flag("reweight", reweight):
            _dimension(self)
            weight = parameters.choice("weight", weight)
            self._law = _laws.reweighted(self._law, self._variances, self._shares, weight)


def _dimension(theory: Theory) -> int:
    k, p = theory._components.shape
    if k < p:
        raise ValueError(
            f"this estimator's theory needs all {p} components and has {k}; fit with "
            "n_components=None to columns that are independent"
        )
    return int(p)
