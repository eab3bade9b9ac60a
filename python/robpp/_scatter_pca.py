"""PCA from a robust scatter matrix."""

from typing import Any, Self

from robpp import _core
from robpp._bootstrap import BootstrapResult
from robpp._nested import NestedScatters
from robpp._pca import BasePCA
from robpp._running import parameters
from robpp._running.reports import emit
from robpp._scatter import MMCovariance, SCovariance
from robpp._types import Count, Data, Seed


class ScatterPCA(BasePCA):
    """PCA of a robust covariance matrix, with confidence intervals from :meth:`bootstrap`.

    The default is the MM-estimator of that matrix. It needs more rows than columns, and five times
    as many to be reliable.

    Parameters
    ----------
    estimator : covariance estimator or None, default None
        One from :mod:`robpp.covariance` or scikit-learn; ``None`` is ``MMCovariance()``.
    n_components, standardize, whiten, n_jobs, random_state, verbose
        As in :class:`RobustPCA`.

    Attributes
    ----------
    estimator_ : covariance estimator
        Fitted to the columns over ``feature_scale_``.
    components_, explained_variance_, explained_variance_ratio_, center_, feature_scale_
        As in :class:`RobustPCA`.

    References
    ----------
    Salibian-Barrera, Van Aelst and Willems (2006). Principal components analysis based on
    multivariate MM estimators with fast and robust bootstrap. JASA 101, 1198-1211.

    Examples
    --------
    >>> from robpp.datasets import load_banknotes
    >>> X = load_banknotes().data[100:]
    >>> result = ScatterPCA().fit(X).bootstrap(X)
    >>> result.n_components_for(0.7)
    2
    """

    estimator_: Any

    def __init__(
        self,
        n_components: Count = None,
        *,
        estimator: Any = None,
        standardize: bool = False,
        whiten: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.estimator = estimator
        self.standardize = standardize
        self.whiten = whiten
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Data, y: object = None) -> Self:
        """Fits the rows of ``X``.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        options = self._options()
        estimator = self._inner(MMCovariance() if self.estimator is None else self.estimator)
        table = self._read_training(X)
        with self._applying(table) as run:
            nested = NestedScatters(lambda: estimator)
            model = _core.fit_scatter_pca(table.values, options, nested, run)
        self._store(table, model, estimator_=estimator)
        return self

    def bootstrap(self, X: Data, n_resamples: int = 999) -> BootstrapResult:
        """The fast and robust bootstrap of all p components, for an S- or MM-estimator.

        ``X`` must hold the rows that were fitted, and at most 64 columns. ``random_state`` seeds
        the resamples.

        Parameters
        ----------
        X : table of shape (n, p)
        n_resamples : int, default 999

        Returns
        -------
        BootstrapResult
        """
        table = self._read(X)
        if not isinstance(self.estimator_, SCovariance | MMCovariance):
            raise TypeError(
                "the bootstrap needs SCovariance or MMCovariance as the estimator, not "
                + type(self.estimator_).__name__
            )
        count = parameters.integer("n_resamples", n_resamples, 2)
        with self._fitting(table) as run:
            state = _core.bootstrap(
                table.values,
                scatter=self.estimator_._model,
                scales=self.feature_scale_,
                n_resamples=count,
                run=run,
            )
        emit(state.pop("warnings"))
        state |= {"library": self._library, "features": self._feature_labels()}
        return BootstrapResult(state, self._feature_names(), table.index)

    def _notes(self) -> list[str]:
        return [f"scatter: {type(self.estimator_).__name__}"]
