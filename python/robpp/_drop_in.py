"""The robust PCA that takes the place of scikit-learn's."""

from copy import copy
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Literal, Self

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA as PlainPCA
from sklearn.utils.validation import check_is_fitted

from robpp import _core, _probabilistic
from robpp._choosing import Subgroups
from robpp._from_model import FromModel
from robpp._input.frames import is_single_frame, library_of
from robpp._input.reading import read_table
from robpp._input.sparse import (
    compressed,
    is_sparse_frame,
    read_sparse,
    read_sparse_frame,
)
from robpp._input.table import Table
from robpp._input.targets import read_weights
from robpp._on_device import DevicePCA
from robpp._remote.device import DeviceRows, hosted, readable
from robpp._remote.methods import on_host, to_device_of_input, to_its_device
from robpp._remote.rows import remote_rows
from robpp._results import left_out
from robpp._running import parameters
from robpp._running.parameters import PcaOptions, RobustOptions
from robpp._running.reports import Labels, warn
from robpp._types import Bools, Data, Floats, Seed, State

#: ``PlainPCA`` is the original even where a program has put ours in its place.
__all__ = ["PCA", "PlainPCA"]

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
    if not is_single_frame(X):
        return table
    return replace(table, values=table.values.astype(np.float32, copy=False))


def _read_any(X: Data) -> tuple[Table, Any]:
    """The table, and what Rust is given of it."""
    if library_of(X) == "dask":
        from robpp._dask import products

        return products.remote_rows(X)
    if sparse.issparse(X) or is_sparse_frame(X):
        table = read_sparse(X) if sparse.issparse(X) else read_sparse_frame(X)
        return table, compressed(table)
    table = _in_its_precision(read_table(_with_plain_columns(readable(X)), in_place=True), X)
    if table.block_size is None:
        return table, table.values
    if isinstance(X, np.ndarray) and not isinstance(X, np.memmap):
        table = table.block(0, table.n_rows)
        return table, table.values
    return table, remote_rows(table)


@np.errstate(over="ignore", under="ignore")
def _narrowed(values: Floats, kind: Any) -> Floats:
    """As this ``kind``, unless they lie outside its range, as the squares of its values can."""
    narrow = values.astype(kind)
    fits = np.isfinite(narrow) & ((narrow >= np.finfo(kind).tiny) | (values == 0))
    return narrow if fits.all() else values


def _singular_values(pca: "PCA") -> Floats:
    return np.asarray(np.sqrt(pca.explained_variance_ * pca._divisor))


def _noise_variance(pca: "PCA") -> float:
    variances, shares = pca.explained_variance_, pca.explained_variance_ratio_
    total = variances[0] / shares[0] if shares[:1].any() else 0.0
    # The rows that were left out add no axes.
    return _probabilistic.noise_variance(variances, total, pca._side)


class PCA(DevicePCA, PlainPCA):
    """scikit-learn's ``PCA`` of the rows that are no gross errors; a subclass of it.

    It leaves out rows such as failed scans, rows in a wrong unit and rows with a code in some
    column. It keeps long tails, clusters and rare classes, so on most clean tables it uses every
    row and gives scikit-learn's result. ``support_`` says which rows were used, and ``summary()``
    why the others were not. The other steps of a pipeline still get all rows. It fits whatever
    plain PCA fits, sparse tables too. Dask data and tables on disk are read block by block, and
    under ``array_api_dispatch`` the arrays of PyTorch, CuPy and JAX stay where they are.
    A pandas frame stays sparse if all its columns are sparse and filled with zeros.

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
        The seed. Of over 2048 rows, a random sample shows what is ordinary. ``None`` is 0, so that
        fits repeat.
    subgroups : {"keep", "auto", "drop"}, default "keep"
        "keep" leaves out gross errors only. With the others, the rows are chosen as
        :class:`RobustPCA` chooses them, which also trims long tails.
    max_outlier_fraction : float or None, default None
        The largest share of the rows that may be left out, from 0 to 0.5. With 0 this is plain PCA.
        ``None`` allows up to half, and warns above a quarter.
    n_jobs, verbose
        As in :class:`RobustPCA`.

    Attributes
    ----------
    components_, explained_variance_, explained_variance_ratio_, singular_values_, mean_ : ndarray
        As in scikit-learn, of the rows used, and in single precision for such input. Changes to
        them after the fit act as they do there.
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

    Kish (1965). Survey Sampling. Wiley.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X = load_iris().data
    >>> X[7] *= 10
    >>> pca = PCA(2).fit(X)
    >>> pca.explained_variance_ratio_.round(2), (~pca.support_).nonzero()[0]
    (array([0.92, 0.05]), array([7]))
    """

    svd_solver: str
    power_iteration_normalizer: str
    support_ = FromModel[Bools]()
    mean_ = FromModel[Floats](lambda pca: pca._fitted.attribute("center_"))
    singular_values_ = FromModel[Floats](_singular_values)
    noise_variance_ = FromModel[float](_noise_variance)
    #: Their share of the variance, and their groups by reason; not before format 9.
    _left_out = FromModel[State | None]()
    #: Under metadata routing, the weights that a pipeline is given reach this fit only on request.
    __metadata_request__fit: ClassVar = {"sample_weight": False}
    _parameter_constraints: ClassVar[State] = {  # type: ignore[misc]
        **PlainPCA._parameter_constraints,
        "random_state": "no_validation",
    }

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
        super().__init__(  # type: ignore[no-untyped-call]
            n_components,
            copy=copy,
            whiten=whiten,
            svd_solver=svd_solver,
            tol=tol,
            iterated_power=iterated_power,
            n_oversamples=n_oversamples,
            power_iteration_normalizer=power_iteration_normalizer,
            random_state=random_state,
        )
        self.subgroups = subgroups
        self.max_outlier_fraction = max_outlier_fraction
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _edits(self) -> State:
        return vars(self) | {"center_": self.center_, "_whitens": self.whiten}

    @property
    @to_its_device
    def center_(self) -> Floats:
        """``mean_`` in double precision, with all the digits of the fit unless it was changed."""
        mean = np.atleast_1d(self.mean_)
        fitted = self._fitted.attribute("center_") if "_fitted" in vars(self) else mean
        is_rounded = mean.dtype == np.float32 and np.array_equal(mean, fitted.astype(np.float32))
        center = np.asarray(fitted if is_rounded else mean, np.float64)
        if not np.shares_memory(center, mean):
            # A change to this copy would be lost.
            center.flags.writeable = False
        return center

    @center_.setter
    def center_(self, center: Floats) -> None:
        self.mean_ = center

    @property
    def _n_features_out(self) -> int:
        return int(np.shape(self.components_)[0])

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

    def fit(self, X: Data, y: object = None, sample_weight: Data = None) -> Self:
        """Fits the rows of ``X``.

        Parameters
        ----------
        X : table of shape (n, p), dense or sparse
        y : ignored
        sample_weight : numbers of shape (n,) or None, default None
            How many observations each row stands for, so that whole weights give the result of
            repeated rows. A row of weight 0 has no say in anything. Any other counts once in the
            choice of rows, so no weight excuses a gross error.

        Returns
        -------
        self
        """
        self._validate_params()  # type: ignore[no-untyped-call]
        table, data = _read_any(X)
        if isinstance(table.values, DeviceRows):
            self._check_solver_on_device()
        shape = table.values.shape
        if shape[0] == 0:
            raise Labels().error("too_few_rows", "too few rows: got n_samples=0")
        solver, weights = self._solver_for(shape, sparse.issparse(X)), None
        if sample_weight is not None:
            weights = read_weights(hosted(sample_weight), table)
            with table.labelled_errors():
                shape = _core.weighted_rows(weights, shape), shape[1]
        count = self._count_for(shape, solver)
        cap = parameters.optional_number("max_outlier_fraction", self.max_outlier_fraction)
        with self._fitting(table) as run:
            run = run._replace(seed=0) if self.random_state is None else run

            def fitted(count: Any) -> _core.Model:
                pca = PcaOptions(parameters.component_count(count), False, False)
                options = RobustOptions(pca, cap, False, self._subgroups_option())
                return _core.fit_pca(data, weights, options, solver, run)

            if count == "mle":
                whole = fitted(None)
                variances = whole.attribute("explained_variance_")
                count = _probabilistic.most_likely_count(
                    variances, round(copy(self)._adopt(whole)._observations)
                )
            model = fitted(count or 1)
        self._store(table, model, _fit_svd_solver=solver)
        self._keep_sklearns_attributes(
            count == 0, np.float32 if table.values.dtype == np.float32 else np.float64
        )
        self._keep_on_device_of(X)
        return self

    def _check_solver_on_device(self) -> None:
        """Programs match these messages too."""
        lacks_lu, normalizer = (
            "Array API does not support LU factorization",
            self.power_iteration_normalizer,
        )
        setting = "Set `power_iteration_normalizer='QR'`"
        if self.svd_solver == "arpack":
            raise ValueError("PCA with svd_solver='arpack' is not supported for Array API inputs.")
        if self.svd_solver == "randomized" and normalizer == "LU":
            raise ValueError(f"{lacks_lu}. {setting} instead.")
        if self.svd_solver == "randomized" and normalizer == "auto":
            warn(
                f"{lacks_lu}, falling back to QR instead. {setting} explicitly to "
                "silence this warning."
            )

    def _read(self, X: Data, *, in_place: bool = False) -> Table:
        if in_place and is_sparse_frame(X):
            order = self._order_of(X)
            self._check_width(X.shape[1])
            return read_sparse_frame(X if order is None else X.iloc[:, order])
        table = super()._read(_with_plain_columns(X), in_place=in_place)
        return _in_its_precision(table, X) if in_place else table

    def _check_width(self, width: int) -> None:
        # People also set the arrays of an estimator that was never fitted.
        if hasattr(self, "n_features_in_"):
            super()._check_width(width)

    def _keep_sklearns_attributes(self, is_empty: bool, kind: Any) -> None:
        """In the precision of the input, which the model then has too."""
        variances, shares = self.explained_variance_, self.explained_variance_ratio_
        kept, side = slice(0 if is_empty else None), self._side
        total = variances[0] / shares[0] if shares[0] else 0.0
        vars(self).update(
            noise_variance_=_probabilistic.noise_variance(variances[kept], total, side),
            singular_values_=_narrowed(self.singular_values_[kept], kind),
            explained_variance_=_narrowed(variances[kept], kind),
            explained_variance_ratio_=shares[kept].astype(kind),
            mean_=self.mean_.astype(kind),
        )
        if kind == np.float32:
            self._fitted.round_to_single()
        name = "_single_components" if kind == np.float32 else "components_"
        self.components_ = self._fitted.attribute(name)[kept]
        if is_empty:
            self._fitted = self._model

    def _projected(self, rows: Any) -> Floats:
        axes = np.asarray(self.components_, np.float64)
        return _core.projection(rows, self.center_, axes, self._quiet_run())

    def _score_weights(self) -> Floats:
        spreads = (
            np.sqrt(self.explained_variance_) if self.whiten else np.ones(self._n_features_out)
        )
        return np.asarray(self.components_.T / np.where(spreads > 0, spreads, np.inf), np.float64)

    def _divisors(self) -> Floats:
        return np.ones(len(self.center_))

    @on_host
    def _transform_table(self, table: Table) -> Floats:
        if sparse.issparse(table.values):
            with table.labelled_errors():
                scores = self._projected(compressed(table))
        else:
            scores = table.by_rows(self._projected)
        if self.whiten:
            # Along a component of no variance there is only round-off.
            spreads = np.sqrt(self.explained_variance_)
            scores /= np.where(spreads > 0, spreads, np.inf)
        is_single = table.values.dtype == np.asarray(self.components_).dtype == np.float32
        return scores.astype(np.float32 if is_single else np.float64, copy=False)

    @to_device_of_input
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
        table = read_table(X, in_place=True)
        scores = np.asarray(table.values)
        if scores.shape[1] != self._n_features_out:
            problem = f"the scores have {scores.shape[1]} columns, but the model has"
            raise Labels().error("shape", f"{problem} {self._n_features_out} components")
        spreads = np.sqrt(self.explained_variance_)[:, None] if self.whiten else 1
        return np.asarray(scores @ (spreads * self.components_) + self.mean_)

    def _variances(self) -> Floats:
        return np.asarray(np.maximum(self.explained_variance_, self.noise_variance_))

    @to_its_device
    def get_covariance(self) -> Floats:
        """The covariance of probabilistic PCA: the components, and noise in all other directions.

        Returns
        -------
        ndarray of shape (p, p)
        """
        check_is_fitted(self)
        variances = self._variances()
        return _probabilistic.with_variances(self.components_, variances, self.noise_variance_)

    @to_its_device
    def get_precision(self) -> Floats:
        """The inverse of ``get_covariance()``, or its pseudo-inverse if it is singular.

        Returns
        -------
        ndarray of shape (p, p)
        """
        check_is_fitted(self)
        return _probabilistic.precision(self.components_, self._variances(), self.noise_variance_)

    @to_device_of_input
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
        live, others = variances > 0, self.n_features_in_ - self._n_features_out
        constant = np.log(2 * np.pi * variances[live]).sum()
        constant += others * np.log(2 * np.pi * noise) if noise else 0

        def of_block(rows: Floats) -> Floats:
            scores = self._projected(np.asarray(rows, np.float64))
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
        return float(self.score_samples(readable(X)).mean())

    def _notes(self) -> list[str]:
        counts, *subgroups = super()._notes()
        if self._left_out is None or not self._n_outliers:
            return [counts, *subgroups]
        return [f"{counts}, {left_out.share(self._left_out)}", *(self._reasons() or subgroups)]

    def _reasons(self) -> list[str]:
        if self._left_out is None or self._subgroups is None:
            return []
        groups, subgroups = self._left_out["groups"], self._subgroups
        return left_out.reasons(groups, self._feature_names(), subgroups)

    def _scale_hint(self, share: float) -> list[str]:
        hints = super()._scale_hint(share)
        return [hint.replace("set standardize=True", "scale them first") for hint in hints]
