"""The robust PCA that takes the place of scikit-learn's."""

from dataclasses import replace
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse
from sklearn import decomposition
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from robpp import _core, _probabilistic
from robpp._choosing import ChoosingPCA, Subgroups
from robpp._input.frames import library_of
from robpp._input.reading import read_table
from robpp._input.sparse import compressed, read_sparse
from robpp._input.table import Table
from robpp._running import parameters
from robpp._running.reports import Labels
from robpp._types import Bools, Data, Floats, Seed, State

_TRUNCATED = ("arpack", "randomized")


def _with_plain_columns(X: Data) -> Data:
    """scikit-learn takes the categories of a pandas column for numbers, if they are."""
    if library_of(X) != "pandas" or not hasattr(X, "columns"):
        return X
    coded = (name for name, kind in X.dtypes.items() if kind.name == "category")
    numeric = [name for name in coded if X[name].cat.categories.dtype.kind in "biuf"]
    return X.astype(dict.fromkeys(numeric, float)) if numeric else X


def _in_its_precision(table: Table, X: Data) -> Table:
    """A frame is read in double precision, which one of single precision is not to gain."""
    kinds = getattr(X, "dtypes", None)
    is_single = kinds is not None and all(str(kind).lower() == "float32" for kind in kinds)
    return (
        replace(table, values=table.values.astype(np.float32, copy=False)) if is_single else table
    )


def _read_dense(X: Data) -> Table:
    return _in_its_precision(read_table(_with_plain_columns(X), in_place=True), X)


class PCA(ChoosingPCA):
    """scikit-learn's ``PCA`` of the rows that are not junk, with the same arguments.

    It leaves out scattered outliers, and keeps every cluster of rows, since that may be a class.
    ``support_`` says which rows were used. The other steps of a pipeline still get all rows. It
    fits whatever plain PCA fits, sparse tables too. With ``max_outlier_fraction=0`` it is plain
    PCA.

    Parameters
    ----------
    n_components : int, float, "mle" or None, default None
        As in scikit-learn: a count, or a share of the variance to exceed. "mle" is Minka's
        estimate, and ``None`` keeps all.
    whiten : bool, default False
        Scale the scores to unit variance.
    svd_solver : {"auto", "full", "covariance_eigh", "arpack", "randomized"}, default "auto"
        Checked as in scikit-learn. The method follows from the table's shape. Where scikit-learn
        would use "randomized", a few components of over 512 columns get a limited effort;
        otherwise they are exact.
    copy, tol, iterated_power, n_oversamples, power_iteration_normalizer
        Checked as in scikit-learn, and without effect. The input is never changed.
    random_state : int, RandomState, Generator or None, default None
        The seed. Of over 8192 rows, a random sample is searched for junk. ``None`` is 0, so that
        fits repeat.
    subgroups : {"keep", "auto", "drop"}, default "keep"
        As in :class:`RobustPCA`.
    max_outlier_fraction, n_jobs, verbose
        As in :class:`RobustPCA`.

    Attributes
    ----------
    components_, explained_variance_, explained_variance_ratio_, singular_values_, mean_ : ndarray
        As in scikit-learn, of the rows used, and in single precision for such input.
    noise_variance_ : float
        The mean variance of the other components.
    support_, subgroup_labels_, center_, feature_scale_
        As in :class:`RobustPCA`.
    n_components_, n_support_, n_samples_, n_features_in_ : int

    References
    ----------
    Tipping and Bishop (1999). Probabilistic principal component analysis. Journal of the Royal
    Statistical Society B 61, 611-622.

    Minka (2000). Automatic choice of dimensionality for PCA. Advances in Neural Information
    Processing Systems 13, 598-604.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X = load_iris().data
    >>> X[7] *= 10
    >>> pca = PCA(2).fit(X)
    >>> pca.explained_variance_ratio_.round(2), (~pca.support_).nonzero()[0]
    (array([0.92, 0.05]), array([7]))
    """

    support_: Bools
    mean_: Floats
    singular_values_: Floats
    noise_variance_: float
    _whitens: bool
    _takes_sparse = True

    def __init__(
        self,
        n_components: int | float | Literal["mle"] | None = None,
        *,
        copy: bool = True,
        whiten: bool = False,
        svd_solver: str = "auto",
        tol: float = 0.0,
        iterated_power: int | Literal["auto"] = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: Seed = None,
        subgroups: Subgroups = "keep",
        max_outlier_fraction: float | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components  # type: ignore[assignment]
        self.copy = copy
        self.whiten = whiten
        self.svd_solver = svd_solver
        self.tol = tol
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.random_state = random_state
        self.subgroups = subgroups
        self.max_outlier_fraction = max_outlier_fraction
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]  # type: ignore[union-attr]
        tags.input_tags.sparse = self.svd_solver not in ("full", "randomized")
        return tags

    def _check_keywords(self) -> None:
        plain: Any = decomposition.PCA()
        names = plain.get_params().keys() - {"random_state"}
        plain.set_params(**{name: getattr(self, name) for name in names})._validate_params()

    def _solver_for(self, shape: tuple[int, int], is_sparse: bool) -> str:
        """The one that scikit-learn would take, which decides what ``n_components`` may be."""
        (n, p), count = shape, self.n_components
        if is_sparse and self.svd_solver in ("full", "randomized"):
            raise TypeError(
                f'svd_solver="{self.svd_solver}" takes no sparse input; leave it at "auto"'
            )
        if self.svd_solver != "auto" or is_sparse:
            return self.svd_solver.replace("auto", "arpack")
        if 10 * p <= n and p <= 1000:
            return "covariance_eigh"
        is_few = isinstance(count, Integral) and 1 <= count < 0.8 * min(shape)
        return "randomized" if is_few and max(shape) > 500 else "full"

    def _count_for(self, shape: tuple[int, int], solver: str) -> Any:
        """Programs match these messages, so they have scikit-learn's phrases."""
        count: Any = self.n_components
        least, side = int(solver in _TRUNCATED), min(shape)
        bound = f"min(n_samples, n_features)={side} with svd_solver='{solver}'"
        count = side - (solver == "arpack") if count is None else count
        if count == "mle" and least:
            problem = f"cannot be a string with svd_solver='{solver}'"
        elif count == "mle":
            problem = "is only supported if n_samples >= n_features" * (shape[0] < shape[1])
        elif not least <= count <= side:
            problem = f"must be between {least} and {bound}"
        else:
            is_whole = solver == "arpack" and count == side
            problem = f"must be strictly less than {bound}" if is_whole else ""
        if problem:
            raise Labels().error("parameter", f"n_components={count!r} {problem}")
        return count

    def fit(self, X: Data, y: object = None) -> Self:
        """Fits the rows of ``X``.

        Parameters
        ----------
        X : table of shape (n, p), dense or sparse
        y : ignored

        Returns
        -------
        self
        """
        self._check_keywords()
        table = self._whole(read_sparse(X) if sparse.issparse(X) else _read_dense(X))
        shape = table.values.shape
        if shape[0] == 0:
            raise Labels().error("too_few_rows", "too few rows: got n_samples=0")
        solver = self._solver_for(shape, sparse.issparse(X))
        count = self._count_for(shape, solver)
        data = compressed(table) if sparse.issparse(X) else table.values
        cap = parameters.optional_number("max_outlier_fraction", self.max_outlier_fraction)
        with self._fitting(table) as run:
            run = run._replace(seed=0) if self.random_state is None else run

            def fitted(count: Any) -> State:
                return _core.fit_pca(
                    data,
                    n_components=parameters.component_count(count),
                    max_outlier_fraction=cap,
                    subgroups=self._subgroups_option(),
                    exact=solver != "randomized",
                    run=run,
                )

            if count == "mle":
                whole = fitted(None)
                variances = whole["explained_variance_"]
                count = _probabilistic.most_likely_count(variances, whole["n_support_"])
            state = fitted(count or 1)
        state = self._in_sklearns_terms(state, count == 0, min(shape), table.values.dtype)
        self._store(state | {"_fit_svd_solver": solver}, table)
        return self

    def _read(self, X: Data, *, in_place: bool = False) -> Table:
        table = super()._read(_with_plain_columns(X), in_place=in_place)
        return _in_its_precision(table, X) if in_place else table

    @staticmethod
    def _whole(table: Table) -> Table:
        is_read = table.block_size is None or sparse.issparse(table.values)
        return table if is_read else table.block(0, table.n_rows)

    def _in_sklearns_terms(self, state: State, is_empty: bool, side: int, kind: Any) -> State:
        variances, shares = state["explained_variance_"], state["explained_variance_ratio_"]
        total, kept = variances[0] / shares[0] if shares[0] else 0.0, slice(0 if is_empty else None)
        # The rows that were left out add no axes.
        side = min(side, state["n_support_"])
        arrays = {
            "components_": state["components_"][kept],
            "explained_variance_": variances[kept],
            "explained_variance_ratio_": shares[kept],
            "singular_values_": np.sqrt(variances[kept] * (state["n_support_"] - 1)),
            "mean_": state["center_"],
        }
        return (
            state
            | {name: values.astype(kind) for name, values in arrays.items()}
            | {
                "n_components_": len(variances[kept]),
                "noise_variance_": _probabilistic.noise_variance(variances[kept], total, side),
                "_whitens": bool(self.whiten),
            }
        )

    def _transform_table(self, table: Table) -> Floats:
        run = self._quiet_run()
        if sparse.issparse(table.values):
            scores = super()._transform_table(table)
        else:
            scores = table.by_rows(lambda rows: _core.scores(self, rows, run))
        is_single = table.values.dtype == self.components_.dtype == np.float32
        scores = scores.astype(np.float32 if is_single else np.float64, copy=False)
        if self._whitens:
            # Along a component of no variance there is only round-off.
            spreads = np.sqrt(self.explained_variance_)
            scores /= np.where(spreads > 0, spreads, np.inf)
        return scores

    def inverse_transform(self, X: Data) -> Floats:
        """The rows that have these scores and lie in the components' span.

        Parameters
        ----------
        X : table of shape (n, k)

        Returns
        -------
        ndarray of shape (n, p)
        """
        check_is_fitted(self)
        scores = self._whole(read_table(X, in_place=True)).values
        if scores.shape[1] != self.n_components_:
            problem = f"the scores have {scores.shape[1]} columns, but the model has"
            raise Labels().error("shape", f"{problem} {self.n_components_} components")
        spreads = np.sqrt(self.explained_variance_)[:, None] if self._whitens else 1
        return np.asarray(scores @ (spreads * self.components_) + self.mean_)

    def _variances(self) -> Floats:
        return np.asarray(np.maximum(self.explained_variance_, self.noise_variance_))

    def get_covariance(self) -> Floats:
        """The covariance of probabilistic PCA: the components, and noise in all other directions.

        Returns
        -------
        ndarray of shape (p, p)
        """
        check_is_fitted(self)
        variances = self._variances()
        return _probabilistic.with_variances(self.components_, variances, self.noise_variance_)

    def get_precision(self) -> Floats:
        """The inverse of ``get_covariance()``, or its pseudo-inverse if it is singular.

        Returns
        -------
        ndarray of shape (p, p)
        """
        check_is_fitted(self)
        return _probabilistic.precision(self.components_, self._variances(), self.noise_variance_)

    def score_samples(self, X: Data) -> Floats:
        """The log-likelihood of each row under probabilistic PCA.

        Directions in which the model has no variance at all are left out of it.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        table = self._read(X, in_place=True)
        variances, noise = self._variances().astype(np.float64), self.noise_variance_
        live, others = variances > 0, self.n_features_in_ - self.n_components_
        constant = np.log(2 * np.pi * variances[live]).sum()
        constant += others * np.log(2 * np.pi * noise) if noise else 0

        def of_block(rows: Floats) -> Floats:
            scores = _core.scores(self, np.asarray(rows, np.float64), self._quiet_run())
            squares = (scores[:, live] ** 2 / variances[live]).sum(axis=1)
            if noise:
                residuals = rows - self.center_ - scores @ self.components_
                squares += (residuals**2).sum(axis=1) / noise
            return np.asarray(-(squares + constant) / 2)

        return table.by_rows(of_block)

    def score(self, X: Data, y: object = None) -> float:
        """The mean of ``score_samples``. Outliers among the rows count in it.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        float
            Higher is better.
        """
        return float(self.score_samples(X).mean())

    def _scale_hint(self, share: float) -> list[str]:
        hints = super()._scale_hint(share)
        return [hint.replace("set standardize=True", "scale them first") for hint in hints]
