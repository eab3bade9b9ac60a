"""Projection-pursuit PCA."""

from typing import Literal, Self

from robpp import _core
from robpp._input.frames import column_labels, is_series, library_of
from robpp._input.matching import order_of
from robpp._input.reading import read_array
from robpp._input.table import Table
from robpp._pca import BasePCA
from robpp._running import parameters
from robpp._types import Count, Data, Floats, Seed

ScaleName = Literal["qn", "mad", "mad_star", "sn", "m", "std"]
SearchName = Literal["observations", "refined"]


class ProjectionPursuitPCA(BasePCA):
    """Components that maximise a robust scale, one after another.

    A robust scale is a standard deviation that outliers cannot inflate. No row is left out. The
    defaults give the estimator of Croux and Ruiz-Gazen (2005), computed as the RAPCA of Hubert,
    Rousseeuw and Verboven (2002). :class:`RobustPCA` is more accurate.

    Parameters
    ----------
    n_components : int, float, "auto" or None, default None
        As in :class:`RobustPCA`. ``None`` keeps all with a variance above zero. The search stops at
        that number, so fewer are quicker.
    scale : {"qn", "mad", "mad_star", "sn", "m", "std"}, default "qn"
        The scale to maximise. "m" is Huber's M-scale, and "std" is not robust.
    search : {"observations", "refined"}, default "observations"
        "observations" tries the direction from the centre through each row. "refined" also climbs
        from the best of those to a maximum, which takes longer.
    center : {"l1_median", "median", "mean"}, array or None, default "l1_median"
        The L1-median is the point with the least sum of distances to the rows. An array is in the
        data's units, and a Series is matched to the columns by its labels. ``None`` takes the data
        as centred.
    max_candidates : int or None, default 5000
        With more rows than this, a seeded sample of them gives the directions.
    standardize, whiten, n_jobs, random_state, verbose
        As in :class:`RobustPCA`.

    Attributes
    ----------
    components_, explained_variance_, explained_variance_ratio_, center_, feature_scale_
        As in :class:`RobustPCA`. A variance is the squared scale of its scores.

    References
    ----------
    Croux and Ruiz-Gazen (2005). High breakdown estimators for principal components: the projection-
    pursuit approach revisited. Journal of Multivariate Analysis 95, 206-226.

    Hubert, Rousseeuw and Verboven (2002). A fast method for robust principal components with
    applications to chemometrics. Chemometrics and Intelligent Laboratory Systems 60, 101-111.

    Rousseeuw and Croux (1993). Alternatives to the median absolute deviation. Journal of the
    American Statistical Association 88.

    Examples
    --------
    >>> from robpp.datasets import load_hbk
    >>> ProjectionPursuitPCA().fit(load_hbk().data).explained_variance_.round(2)
    array([3.45, 2.61, 2.45, 0.67])
    """

    _method: dict[str, str]

    def __init__(
        self,
        n_components: Count = None,
        *,
        scale: ScaleName = "qn",
        search: SearchName = "observations",
        center: Literal["l1_median", "median", "mean"] | Data | None = "l1_median",
        standardize: bool = False,
        whiten: bool = False,
        max_candidates: int | None = 5000,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.scale = scale
        self.search = search
        self.center = center
        self.standardize = standardize
        self.whiten = whiten
        self.max_candidates = max_candidates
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
        scale = parameters.choice("scale", self.scale)
        search = parameters.choice("search", self.search)
        limit = self.max_candidates
        if limit is not None:
            limit = parameters.integer("max_candidates", limit, 1)
        table = self._read_training(X)
        center = self._checked_center(table)
        with self._fitting(table) as run:
            model = _core.fit_pursuit(table.values, options, scale, search, center, limit, run)
        self._store(table, model, _method={"scale": scale, "search": search})
        return self

    def _checked_center(self, table: Table) -> str | Floats | None:
        if self.center is None or isinstance(self.center, str):
            return self.center
        try:
            point = read_array(self.center).ravel()
        except (TypeError, ValueError) as error:
            raise TypeError(f"invalid center: give a name, an array or None; {error}") from None
        labels = column_labels(self.center)
        if is_series(self.center) and library_of(self.center) == "pandas":
            labels = list(getattr(self.center, "index", range(len(point))))
        order = order_of(labels, table.columns, "the labels of center differ from the columns")
        return point if order is None or len(order) != len(point) else point[order]
