"""The recommended robust PCA."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from robpp import _core, _probabilistic
from robpp._choosing import Subgroups
from robpp._from_model import FromModel
from robpp._imputing import ImputingPCA
from robpp._input.frames import library_of
from robpp._input.matching import order_of
from robpp._input.sparse import compressed, for_rust, read_sparse
from robpp._input.table import Table
from robpp._input.targets import read_weights
from robpp._on_device import DevicePCA
from robpp._passes import fit_table
from robpp._remote.device import hosted
from robpp._remote.methods import on_host, to_device_of_input, to_its_device
from robpp._results.drift import Drift
from robpp._running import parameters
from robpp._running.reports import InputError, texts_of, warn
from robpp._running.turns import turn_of
from robpp._types import Bools, Count, Data, DetectionLimit, Floats, Seed, State

#: The kinds of warning that are about one batch.
_OF_A_BATCH = "skipped_batch", "frozen"


class RobustPCA(ImputingPCA, DevicePCA):
    """Ordinary PCA of the good rows of a table, of which nearly half may be bad.

    It finds a half of the rows that is surely good, and adds every row that could belong to the
    same population. The other rows are left out, and ``support_`` says which. On a table without
    outliers, the result is nearly that of plain PCA.

    The table may have more columns than rows. Memory maps are read in place, Dask arrays and frames
    chunk by chunk, and large sparse tables without being made dense. Under ``array_api_dispatch``,
    the arrays of PyTorch, CuPy and JAX stay where they are.

    Parameters
    ----------
    n_components : int, float, "auto" or None, default None
        How many components to keep. A fraction keeps enough to explain that share of the good rows'
        variance, "auto" keeps those that stand out from the noise, and ``None`` keeps all.
    standardize : bool, default False
        First divide each column by its Qn, which is a standard deviation that outliers cannot
        inflate. Use it when the columns have different units.
    whiten : bool, default False
        Scale the scores to unit variance.
    max_outlier_fraction : float or None, default None
        The largest share of the rows that may be left out, from 0 to 0.5. ``None`` allows half,
        with a :class:`MajorityWarning` above a quarter. Set 0.5 if you know that many outliers lie
        close to the good rows. By default, over 15% of the rows are left out only if they are far
        away or clearly separate.
    nan_policy : {"raise", "impute"}, default "raise"
        With "impute", NaN marks a missing cell, in the fit and in new rows, and the fit gains
        :meth:`impute`. The rows must then be in memory. A complete table gets the same components
        either way. If single cells are bad too, use :class:`CellwisePCA`.
    detection_limit : float, sequence, mapping or None, default None
        A missing cell is known to lie below this value, in the fit and in new rows. Give one
        number, or one for each column: in their order with NaN for none, or by their labels. It
        needs ``nan_policy="impute"``.
    subgroups : {"auto", "keep", "drop"}, default "auto"
        What to do with a cluster of rows that is clearly separate from the main population. "keep"
        uses all such groups, so that only scattered outliers are left out. "drop" leaves them all
        out, up to half of the rows. "auto" leaves out the far ones and the small, very distinct
        ones, with a :class:`SubgroupWarning` if one has 5% of the rows. ``max_outlier_fraction``
        caps all three.
    half_life : float or None, default None
        For ``partial_fit``: after this many further rows, a row counts half. With ``None`` all
        rows count alike.
    n_jobs : int or None, default None
        The number of threads. ``None`` is all cores, or as many as scikit-learn's own loops may use
        in a joblib worker or under ``threadpool_limits``; negative values count as in joblib. The
        result is the same to the bit for any number.
    random_state : int, RandomState, Generator or None, default 0
        The seed. It matters only for a table of over 8192 rows, of which a random sample is
        searched, and for the missing or frozen cells of a stream.
    verbose : bool, default False
        Show a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (k, p)
        The components, as orthonormal rows by decreasing variance. Each one's largest entry is
        positive.
    explained_variance_ : ndarray of shape (k,)
        The variance along each component, among the rows that were used.
    explained_variance_ratio_ : ndarray of shape (k,)
        The same as a share of those rows' total variance.
    center_ : ndarray of shape (p,)
        The mean of the rows that were used, in the data's units.
    feature_scale_ : ndarray of shape (p,)
        What each column is divided by after centring; ones unless standardised.
    support_ : ndarray of bool, or None after a fit to Dask data
        Which rows were used. It does not depend on ``n_components``, so a row that was left out
        can be regular in ``diagnose``, which sees only two distances.
    subgroup_labels_ : ndarray of int, or None after a fit to Dask data
        For each row: 0 in the main population, 1, 2, ... in a subgroup, and -1 for a lone outlier.
    drift_ : Drift
        How far ``partial_fit`` has moved the model since the last ``fit`` or ``calibrate``, as a
        multiple of that model's limit, with the ``columns`` that moved most. Above 1 it is an
        alarm.
    n_components_, n_support_, n_samples_, n_features_in_ : int

    References
    ----------
    Hubert, Rousseeuw and Vanden Branden (2005). ROBPCA. Technometrics 47, 64-79. The two distances
    of ``diagnose`` are from there.

    Rousseeuw and Van Driessen (1999). A fast algorithm for the minimum covariance determinant
    estimator. Technometrics 41.

    Hawkins and Wixley (1986). A note on the transformation of chi-squared variables to normality.
    The American Statistician 40.

    Hyvärinen (1999). Fast and robust fixed-point algorithms for independent component analysis.
    IEEE Transactions on Neural Networks 10.

    Gavish and Donoho (2014). The optimal hard threshold for singular values is 4/sqrt(3). IEEE
    Transactions on Information Theory 60.

    Onatski (2010). Determining the number of factors from empirical distribution of eigenvalues.
    The Review of Economics and Statistics 92.

    Examples
    --------
    >>> from robpp.datasets import load_hbk
    >>> X = load_hbk().data
    >>> pca = RobustPCA(2, subgroups="drop").fit(X)
    >>> (~pca.support_).nonzero()[0]
    array([ 0,  1,  2,  3,  4,  5,  6,  7,  8,  9, 10, 11, 12, 13])
    >>> [group.size for group in pca.subgroups_]
    [10]
    """

    support_ = FromModel[Bools | None]()
    #: Under metadata routing, the weights that a pipeline is given reach this fit only on request.
    __metadata_request__fit: ClassVar = {"sample_weight": False}
    _of_fitted_rows = ("_held",)
    #: The first rows of a stream, while they are too few for a fit.
    _held: Table | None = None

    def __init__(
        self,
        n_components: Count = None,
        *,
        standardize: bool = False,
        whiten: bool = False,
        max_outlier_fraction: float | None = None,
        nan_policy: Literal["raise", "impute"] = "raise",
        detection_limit: DetectionLimit = None,
        subgroups: Subgroups = "auto",
        half_life: float | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.standardize = standardize
        self.whiten = whiten
        self.max_outlier_fraction = max_outlier_fraction
        self.nan_policy = nan_policy
        self.detection_limit = detection_limit
        self.subgroups = subgroups
        self.half_life = half_life
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _takes_nan(self) -> bool:
        return self.nan_policy == "impute"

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
        if sample_weight is None:
            return self._fit(X, leave_room=False)
        if library_of(X) == "dask":
            raise TypeError("a fit with sample_weight needs its rows in memory; pass X.compute()")
        table = read_sparse(X) if sparse.issparse(X) else self._read_whole(X)
        limits = self._detection_limits(self.detection_limit, table)
        options = self._robust_options()._replace(detection_limit=limits)
        weights = read_weights(hosted(sample_weight), table)
        with self._fitting(table) as run:
            model = _core.fit_robust_weighted(for_rust(table), weights, options, run)
        if sparse.issparse(X) and options.imputes:
            table = table.block(0, table.n_rows)
        self._store(table, model, weights > 0)
        self._keep_on_device_of(X)
        return self

    def partial_fit(self, X: Data, y: object = None) -> Self:
        """Updates the model with a batch of new rows, less its outliers.

        It can follow ``fit``, or start by fitting the batch. First batches that are too short for a
        fit are held until there are enough rows, and an empty batch changes nothing. Threads that
        share the model take turns.

        If most of a batch raises an alarm, none of it is learnt, and there is a
        :class:`SkippedBatchWarning`. Repeated rows and frozen sensors teach nothing, and give a
        :class:`FrozenFeedWarning`. A slow fault is followed like any drift, so watch ``drift_``.
        The limits from ``calibrate`` stay, with a warning once the model has learnt more since then
        than it knew before.

        Afterwards ``support_`` is that of this batch, and ``n_samples_`` and ``n_support_`` count
        the whole stream. The columns' scales and the number of components are settled by ``fit``,
        or by the first 200 rows or so. A stream that is stored before then lacks those rows, and
        goes on from the model that they have given.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        with turn_of(self):
            if not hasattr(self, "n_features_in_"):
                self._start(self._read_training(X))
            elif (table := self._read(X)).n_rows:
                self._update(table)
            if hasattr(self, "n_features_in_") and self._device is None:
                self._keep_on_device_of(X)
        return self

    def _learn(self, table: Table, held: Floats) -> _core.Model:
        half_life = parameters.optional_number("half_life", self.half_life)
        options, earlier = self._robust_options(), None
        if hasattr(self, "n_features_in_"):
            earlier = self._model, self.n_samples_, self.n_support_
        if self.detection_limit is not None:
            limits = self._detection_limits(self.detection_limit, table)
            options = options._replace(detection_limit=limits)
        with self._fitting(table) as run:
            return _core.partial_fit(earlier, held, table.values, options, half_life, run)

    def _start(self, table: Table) -> None:
        held = self._held or replace(table, values=table.values[:0])
        problem = "the columns differ from those of the first batch"
        table = table.reordered(order_of(table.columns, held.columns, problem, strict=True))
        if (width := table.values.shape[1]) != held.values.shape[1]:
            raise ValueError(f"X has {width} columns, and the first batch {held.values.shape[1]}")
        try:
            model = self._learn(table, held.values)
        except InputError as error:
            if error.kind != "too_few_rows":
                raise
            if table.n_rows:
                self._held = replace(held, values=np.r_[held.values, table.values])
            return
        self._store(table.labelled(columns=held.columns), model)
        self.n_samples_ = model.attribute("n_samples_")

    def _update(self, table: Table) -> None:
        model = self._learn(table, table.values[:0])
        # The first rows are fitted anew each time; later, the fit's warnings still hold.
        held = [] if self._fitted.attribute("_holds_first_rows") else self._fitted.warnings
        kept = texts_of(warning for warning in held if warning[0] not in _OF_A_BATCH)
        model.keep_warnings(kept + self._emit(model.warnings, table))
        good = self._good_p_values
        self._adopt(model)
        self.n_samples_, self._good_p_values = model.attribute("n_samples_"), good

    def __getstate__(self) -> State:
        if self._held:
            warn(
                f"this stream holds {self._held.n_rows} rows that are too few for a fit, and no "
                "stored model holds rows, so the copy lacks them; store it after some tens of rows"
            )
        return super().__getstate__()

    def _adopt(self, model: _core.Model) -> Self:
        vars(self).pop("_held", None)
        return super()._adopt(model)

    @property
    def drift_(self) -> Drift:
        """How far ``partial_fit`` has moved the model since the last ``fit`` or ``calibrate``."""
        check_is_fitted(self)
        ratio, shift, columns = self._fitted.attribute("_drift")
        labels = self._feature_labels()
        return Drift(ratio, np.array(shift), [labels[j] for j in columns])

    def _drift_if_any(self) -> Drift | None:
        return self.drift_ if self._fitted.attribute("_has_baseline") else None

    def _robust_options(self) -> parameters.RobustOptions:
        return self._choosing_options(self.nan_policy, self.max_outlier_fraction)

    def _fit(self, X: Data, *, leave_room: bool) -> Self:
        """With ``leave_room``, components that would span all columns are one fewer."""
        options = self._robust_options()._replace(leave_room=leave_room)
        imputes = self._takes_nan()
        if library_of(X) == "dask" and not imputes and self.detection_limit is None:
            from robpp._dask.fit import fit_chunks

            fit_chunks(self, X, options)
            return self
        if sparse.issparse(X):
            table = read_sparse(X)
        else:
            table = self._read_whole(X) if imputes else self._read_training(X, in_place=True)
        options = options._replace(
            detection_limit=self._detection_limits(self.detection_limit, table)
        )
        with self._fitting(table) as run:
            if sparse.issparse(X):
                model = _core.fit_robust_sparse(compressed(table), options, run)
                table = table.block(0, table.n_rows) if imputes else table
            else:
                model = fit_table(table, options, run)
        self._store(table, model)
        self._keep_on_device_of(X)
        return self

    @property
    def mean_(self) -> Floats:
        """``center_``, by scikit-learn's name."""
        return self.center_

    @property
    @to_its_device
    def singular_values_(self) -> Floats:
        """The singular values of the rows used, centred and divided by ``feature_scale_``."""
        return np.asarray(np.sqrt(self.explained_variance_ * self._divisor))

    @property
    @on_host
    def noise_variance_(self) -> float:
        """The mean variance of the components that were not kept; 0 if there are none."""
        total = self.explained_variance_[0] / self.explained_variance_ratio_[0]
        return _probabilistic.noise_variance(self.explained_variance_, total, self._side)

    @to_its_device
    def get_precision(self) -> Floats:
        """The precision of probabilistic PCA, in the data's units.

        It has ``noise_variance_`` across the components, which ``get_covariance`` leaves out, so it
        is that matrix's inverse only with all components. With no noise, it ignores those
        directions.

        Returns
        -------
        ndarray of shape (p, p)
        """
        check_is_fitted(self)
        noise, scales = self.noise_variance_, self.feature_scale_
        variances = np.maximum(self.explained_variance_, noise)
        return (
            _probabilistic.precision(self.components_, variances, noise) / scales / scales[:, None]
        )

    @to_device_of_input
    def score_samples(self, X: Data) -> Floats:
        """The log-likelihood of each row under probabilistic PCA; ``score`` is their median.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        table, run = self._read(X, in_place=True), self._quiet_run()
        return table.by_rows(lambda rows: _core.log_likelihoods(self._model, rows, run))
