"""Robust PCA of tables with missing cells and bad cells."""

from typing import Literal, Self

from robpp import _core
from robpp._choosing import Subgroups
from robpp._from_model import FromModel
from robpp._imputing import ImputingPCA
from robpp._running import parameters
from robpp._types import Bools, Count, Data, DetectionLimit, Seed


class CellwisePCA(ImputingPCA):
    """Robust PCA for missing cells, bad cells and bad rows at once, tall or wide.

    Each cell is predicted from the rest of its row. A cell over three standard deviations from its
    prediction is flagged and counts as missing, as does an infinity; its row keeps its other cells.
    Cells that deviate together in the same rows, such as the marker genes of a cell type, are not
    errors and stay. Rows that are bad as a whole are left out, as in :class:`RobustPCA`. Every
    method takes rows with missing cells.

    Parameters
    ----------
    n_components : int, float, "auto" or None, default "auto"
        As in :class:`RobustPCA`. Flags and imputed values do not depend on it.
    standardize : bool, default False
        First divide each completed column by its Qn, a robust standard deviation. Use it when the
        columns have different units.
    whiten : bool, default False
        Scale the scores to unit variance.
    detection_limit : float, sequence, mapping or None, default None
        As in :class:`RobustPCA`. A missing cell that the rest of its row puts far above the limit
        counts as missing by chance.
    bad_cells : {"gross", "ignore", "alarm"}, default "gross"
        What a bad cell does to the verdict on its row. With "alarm" it counts in the row's
        distances and is named as their cause, as monitoring needs. With "gross" it does so if it is
        off by ten standard deviations of its column. With "ignore" the row is always judged without
        it. The components and the scores are the same.
    random_state : int, RandomState, Generator or None, default 0
        The seed of the sample that a table of over 8192 rows is learnt from. The fit of a smaller
        one does not depend on it.
    subgroups, n_jobs, verbose
        As in :class:`RobustPCA`.

    Attributes
    ----------
    components_, explained_variance_, explained_variance_ratio_, center_, feature_scale_
        As in :class:`RobustPCA`: what the good rows would give if all their cells were known.
    support_ : ndarray of bool
        Which rows were used. Empty rows are not.
    subgroup_labels_ : ndarray of int
        As in :class:`RobustPCA`, for the rows with their bad cells set aside. Empty rows get -1.
    n_components_, n_support_, n_samples_, n_features_in_ : int

    References
    ----------
    Hubert, Rousseeuw and Van den Bossche (2019). MacroPCA. Technometrics 61, 459-473.

    Raymaekers and Rousseeuw (2024). The cellwise minimum covariance determinant estimator. JASA
    119, 2610-2621.

    Bergmann, Ihmels and Barkai (2003). Iterative signature algorithm for the analysis of large-
    scale gene expression data. Physical Review E 67.

    Smyth (2004). Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments. Statistical Applications in Genetics and Molecular Biology 3.

    Minka (2001). Expectation propagation for approximate Bayesian inference. Uncertainty in
    Artificial Intelligence 17.

    Marchenko and Pastur (1967). Distribution of eigenvalues for some sets of random matrices.
    Mathematics of the USSR-Sbornik 1.

    Candès, Li, Ma and Wright (2011). Robust principal component analysis? Journal of the ACM 58.

    Examples
    --------
    >>> import numpy as np
    >>> from robpp.datasets import load_banknotes
    >>> X = load_banknotes().data[:100].copy()
    >>> X[3, 1], X[7, 2] = np.nan, 192.7
    >>> pca = CellwisePCA().fit(X)
    >>> pca.diagnose(X).cell_is_outlier[7]
    array([False, False,  True, False, False, False])
    >>> pca.impute(X, outliers=True)[[3, 7], [1, 2]].round()
    array([130., 129.])
    """

    support_ = FromModel[Bools]()

    def __init__(
        self,
        n_components: Count = "auto",
        *,
        standardize: bool = False,
        whiten: bool = False,
        detection_limit: DetectionLimit = None,
        bad_cells: Literal["gross", "ignore", "alarm"] = "gross",
        subgroups: Subgroups = "auto",
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.standardize = standardize
        self.whiten = whiten
        self.detection_limit = detection_limit
        self.bad_cells = bad_cells
        self.subgroups = subgroups
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _takes_nan(self) -> bool:
        return True

    def fit(self, X: Data, y: object = None) -> Self:
        """Fits a table in memory.

        Parameters
        ----------
        X : table of shape (n, p)
            NaN marks a missing cell. A column with too few values is skipped, with a warning. Any
            other needs rows that link it with the rest.
        y : ignored

        Returns
        -------
        self
        """
        options, table = self._choosing_options("impute"), self._read_whole(X)
        limits = self._detection_limits(self.detection_limit, table)
        bad_cells = parameters.choice("bad_cells", self.bad_cells)
        with self._fitting(table) as run:
            options = options._replace(detection_limit=limits)
            model = _core.fit_cellwise(table.values, options, bad_cells, run)
        self._store(table, model)
        return self
