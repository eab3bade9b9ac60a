"""The scatter estimators."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._estimator import Estimator
from robpp._from_model import FromModel
from robpp._input.table import Table
from robpp._results.summary import Summary
from robpp._running import parameters
from robpp._types import Bools, Data, Floats, Seed


class BaseCovariance(Estimator):
    _name: ClassVar[str]
    _kind = "scatter"
    location_ = FromModel[Floats]()
    covariance_ = FromModel[Floats]()
    shape_ = FromModel[Floats]()
    scale_ = FromModel[float]()
    weights_ = FromModel[Floats]()
    dist_: Floats

    def _checked_options(self) -> dict[str, Any]:
        return {}

    def fit(self, X: Data, y: object = None) -> Self:
        """Fits the rows of ``X``, which must outnumber its columns unless the estimator shrinks.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        table = self._read_training(X)
        with table.labelled_errors():
            model = self._estimate(table.values)
        self._store_with_distances(table, model)
        return self

    def _store_with_distances(self, table: Table, model: _core.Model) -> None:
        self._store(table, model, dist_=_core.mahalanobis(model, table.values, self._quiet_run()))

    def _estimate(self, rows: Floats) -> _core.Model:
        options = self._checked_options()
        with self._running() as run:
            return _core.fit_scatter(rows, name=self._name, options=options, run=run)

    @property
    def precision_(self) -> Floats:
        """The inverse of ``covariance_``, or after an exact fit its pseudo-inverse."""
        check_is_fitted(self)
        return _core.precision(self._model, self._quiet_run())

    def get_precision(self) -> Floats:
        """``precision_``, as scikit-learn's covariance estimators give it.

        Returns
        -------
        ndarray of shape (p, p)
        """
        return self.precision_

    def mahalanobis(self, X: Data) -> Floats:
        """Squared robust distances. After an exact fit, rows off the subspace are at infinity.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        table = self._read(X)
        with self._applying(table) as run:
            return _core.mahalanobis(self._model, table.values, run)

    def score(self, X: Data, y: object = None) -> float:
        """The median normal log-likelihood of the rows, for model selection.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        float
            Higher is better.
        """
        table = self._read(X)
        with self._applying(table) as run:
            return _core.scatter_score(self._model, table.values, run)

    def summary(self) -> Summary:
        """Each feature's robust location and standard deviation.

        Returns
        -------
        Summary
        """
        features = self._feature_names()
        rows = zip(features, self.location_, np.sqrt(np.diag(self.covariance_)), strict=True)
        title = f"{type(self).__name__} of {self.n_samples_} rows x {len(features)} columns"
        note = f"{(self.weights_ < 0.1).sum()} rows have a weight below 0.1"
        return Summary(title, ("", "location", "standard deviation"), rows, [note])


class _Biweight(BaseCovariance):
    b_ = FromModel[float]()
    c0_ = FromModel[float]()
    c1_ = FromModel[float]()
    s_location_ = FromModel[Floats]()
    s_covariance_ = FromModel[Floats]()


class SCovariance(_Biweight):
    """A robust mean and covariance by the S-estimator.

    It is the smallest ellipsoid whose distances have a given mean under Tukey's biweight loss. With
    few columns it is imprecise on clean data, so prefer :class:`MMCovariance`.

    Parameters
    ----------
    breakdown : float, default 0.5
        The share of outliers that it withstands, at most 0.5.
    n_jobs, random_state, verbose
        As in :class:`robpp.RobustPCA`.

    Attributes
    ----------
    location_, covariance_, precision_, shape_, scale_, weights_, dist_, b_, c0_
        As in :class:`MMCovariance`.

    References
    ----------
    Salibian-Barrera, Van Aelst and Willems (2006). Principal components analysis based on
    multivariate MM estimators with fast and robust bootstrap. JASA 101, 1198-1211.
    """

    _name = "s"

    def __init__(
        self,
        breakdown: float = 0.5,
        *,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.breakdown = breakdown
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _checked_options(self) -> dict[str, Any]:
        return {"breakdown": parameters.number("breakdown", self.breakdown)}


class MMCovariance(_Biweight):
    """A robust mean and covariance that is nearly as precise as the ordinary one on clean data.

    The MM-estimator keeps the size of an S-estimate, and so withstands as many outliers. It then
    refines the centre and the shape.

    Parameters
    ----------
    breakdown : float, default 0.5
    efficiency : float, default 0.95
        The precision on normal data, relative to that of the ordinary estimate. Where the
        S-estimator has it already (from 15 columns), that is kept.
    efficiency_of : {"shape", "location"}, default "shape"
    n_jobs, random_state, verbose
        As in :class:`robpp.RobustPCA`.

    Attributes
    ----------
    location_ : ndarray of shape (p,)
    covariance_ : ndarray of shape (p, p)
        Scaled to be right for normal data.
    precision_ : ndarray of shape (p, p)
        Its inverse, or after an exact fit its pseudo-inverse.
    shape_, scale_ : ndarray and float
        ``covariance_`` is ``scale_**2 * shape_``, and the shape has determinant 1.
    weights_ : ndarray of shape (n,)
        From 1 at the centre to 0 for outliers.
    dist_ : ndarray of shape (n,)
        The squared distances of the fitted rows.
    b_, c0_, c1_ : float
        The S-estimator's mean loss and tuning constant, and the final step's constant.
    s_location_, s_covariance_ : ndarray
        The S-estimate.

    References
    ----------
    Salibian-Barrera, Van Aelst and Willems (2006). Principal components analysis based on
    multivariate MM estimators with fast and robust bootstrap. JASA 101, 1198-1211.

    Examples
    --------
    >>> from robpp.datasets import load_banknotes
    >>> round(MMCovariance().fit(load_banknotes().data[100:]).scale_, 4)
    0.3669
    """

    _name = "mm"

    def __init__(
        self,
        breakdown: float = 0.5,
        efficiency: float = 0.95,
        efficiency_of: Literal["shape", "location"] = "shape",
        *,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.breakdown = breakdown
        self.efficiency = efficiency
        self.efficiency_of = efficiency_of
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _checked_options(self) -> dict[str, Any]:
        return {
            "breakdown": parameters.number("breakdown", self.breakdown),
            "efficiency": parameters.number("efficiency", self.efficiency),
            "efficiency_of": parameters.choice("efficiency_of", self.efficiency_of),
        }


class MCDCovariance(BaseCovariance):
    """The mean and covariance of the subset of rows whose covariance has the least determinant.

    Parameters
    ----------
    support_fraction : float or None, default None
        The subset's share of the rows, from 0.5 to 1. It has at least ``(n + p + 1) // 2`` rows.
    reweight : bool, default True
        Refit on all rows within the 97.5% limits, which allow for a small sample.
    n_jobs, random_state, verbose
        As in :class:`robpp.RobustPCA`.

    Attributes
    ----------
    location_, covariance_, precision_, shape_, scale_, weights_, dist_
        As in :class:`MMCovariance`; the weights are 0 or 1.
    support_ : ndarray of shape (n,)
        Whether a row's weight is 1.
    raw_location_, raw_covariance_, raw_support_ : ndarray
        The subset's mean, its covariance corrected for the trimming and the sample's size, and
        its rows.

    References
    ----------
    Rousseeuw and Van Driessen (1999). A fast algorithm for the minimum covariance determinant
    estimator. Technometrics 41, 212-223.
    """

    _name = "mcd"
    raw_location_ = FromModel[Floats]()
    raw_covariance_ = FromModel[Floats]()
    raw_support_ = FromModel[Bools]()

    def __init__(
        self,
        support_fraction: float | None = None,
        reweight: bool = True,
        *,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.support_fraction = support_fraction
        self.reweight = reweight
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def support_(self) -> Bools:
        check_is_fitted(self)
        return self.weights_ > 0

    def _checked_options(self) -> dict[str, Any]:
        share = parameters.optional_number("support_fraction", self.support_fraction)
        return {"support_fraction": share, "reweight": parameters.flag("reweight", self.reweight)}


class StahelDonohoCovariance(BaseCovariance):
    """A mean and covariance in which rows weigh less the further they stick out.

    A row's outlyingness r is its largest robust z-score in any direction. Its weight is
    ``min(1, (c / r)**2)``, where ``c**2`` is the 95% point of chi-squared. The covariance is scaled
    so that the median distance of the rows with any weight is that of normal rows.

    Parameters
    ----------
    trim : bool, default True
        Give a row past ``c`` no weight if it is also past the 99% limit of the rows within ``c``.
        Without that, as in the literature, each far row still adds as much variance as a row at
        ``c``.
    n_jobs, random_state, verbose
        As in :class:`robpp.RobustPCA`.

    Attributes
    ----------
    location_, covariance_, precision_, shape_, scale_, weights_, dist_
        As in :class:`MMCovariance`.

    References
    ----------
    Maronna and Yohai (1995). The behavior of the Stahel-Donoho robust multivariate estimator. JASA
    90, 330-341.
    """

    _name = "stahel_donoho"

    def __init__(
        self,
        *,
        trim: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.trim = trim
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _checked_options(self) -> dict[str, Any]:
        return {"trim": parameters.flag("trim", self.trim)}


class SpatialSignCovariance(BaseCovariance):
    """A robust covariance from the rows' directions alone, as seen from a robust centre.

    Its axes are those of the rows scaled to unit length, and its variances the squared
    :func:`robpp.qn` along them. In :class:`robpp.ScatterPCA` it gives spherical PCA. It is quick
    and draws nothing at random, but it depends on the columns' units, and a cluster of outliers
    pulls on the axes in proportion to its size.

    Parameters
    ----------
    n_jobs, random_state, verbose
        As in :class:`robpp.RobustPCA`.

    Attributes
    ----------
    location_, covariance_, precision_, shape_, scale_, dist_
        As in :class:`MMCovariance`.
    weights_ : ndarray of shape (n,)
        1 up to the median distance from the centre, and falling with its square beyond.

    References
    ----------
    Locantore et al. (1999). Robust principal component analysis for functional data. Test 8, 1-73.
    """

    _name = "spatial_sign"

    def __init__(
        self, *, n_jobs: int | None = None, random_state: Seed = 0, verbose: bool = False
    ) -> None:
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose


class RobustLedoitWolf(BaseCovariance):
    """A covariance for about as many columns as rows, or more, which the other estimators refuse.

    :class:`robpp.RobustPCA`'s search chooses the rows. Their covariance is then shrunk towards a
    multiple of the identity, as by scikit-learn's ``LedoitWolf``. So the columns should share a
    unit.

    Parameters
    ----------
    n_jobs, random_state, verbose
        As in :class:`robpp.RobustPCA`.

    Attributes
    ----------
    location_, covariance_, precision_, shape_, scale_, dist_
        As in :class:`MMCovariance`.
    weights_ : ndarray of shape (n,)
        1 for the rows that were used, and 0 for the others.
    support_ : ndarray of bool
        Which rows were used.
    shrinkage_ : float
        The weight of the multiple of the identity.

    References
    ----------
    Ledoit and Wolf (2004). A well-conditioned estimator for large-dimensional covariance matrices.
    Journal of Multivariate Analysis 88, 365-411.
    """

    _name = "ledoit_wolf"
    shrinkage_ = FromModel[float]()

    def __init__(
        self, *, n_jobs: int | None = None, random_state: Seed = 0, verbose: bool = False
    ) -> None:
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def support_(self) -> Bools:
        return self.weights_ > 0
