"""Calibration by robust partial least squares."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._choosing import Subgroups
from robpp._estimator import Estimator
from robpp._from_model import FromModel
from robpp._input.matching import order_of
from robpp._input.reading import read_table
from robpp._input.table import Table
from robpp._input.targets import Responses, read_responses, read_specimens, read_weights
from robpp._pca import BasePCA
from robpp._results.diagnostics import Diagnostics
from robpp._results.regression import RegressionDiagnostics
from robpp._results.summary import Summary
from robpp._results.validation import Validation
from robpp._running import parameters
from robpp._running.parameters import PcaOptions, RobustOptions
from robpp._types import Bools, Data, Distance, Floats, Seed


class RobustPLS(ClassNamePrefixFeaturesOutMixin, TransformerMixin, RegressorMixin, Estimator):
    """Partial least squares regression that wrong reference values and bad spectra cannot move.

    Each row gets a weight. It is 0 if the other rows do not predict the row's reference value, and
    below 1 if the row's spectrum is odd. The model is then weighted PLS, so with all weights 1 it
    is scikit-learn's ``PLSRegression``, whose ``scale`` is ``standardize``.

    Parameters
    ----------
    n_components : int or "auto", default "auto"
        "auto" takes the fewest components whose cross-validated error is about as low as any.
    standardize : bool, default False
        Divide each column and each response by its standard deviation under the weights. Use it
        when the columns have different units, and not for spectra.
    max_outlier_fraction : float or None, default None
        The largest share of the rows that may be left out, from 0 to 0.5. With 0 every weight is
        1. ``None`` allows half, with a :class:`MajorityWarning` above a quarter.
    subgroups : {"auto", "keep", "drop"}, default "auto"
        What to make of a group of spectra that is clearly separate from the others. With "keep" it
        is a second kind of sample: it gets its full weight, and is within the model's range. With
        "drop" its spectra count as odd ones. "auto" does that for the far groups, with a
        :class:`SubgroupWarning` if the range then lacks 5% of the rows.
    n_jobs : int or None, default None
        Threads, as in :class:`RobustPCA`. The result is the same to the bit for any number.
    random_state : int, RandomState, Generator or None, default 0
        Draws the sample that the search starts from, if there are over 2048 rows.
    verbose : bool, default False
        Show a progress bar.

    Attributes
    ----------
    coef_ : ndarray of shape (n_responses, p)
    intercept_ : ndarray of shape (n_responses,)
        The prediction is ``X @ coef_.T + intercept_``, in the data's units.
    weights_ : ndarray of shape (n,)
        Each row's weight, from 0 to 1.
    support_ : ndarray of bool
        Which rows have a weight above 0.
    rmsecv_ : ndarray of shape (n_tried,), or (n_tried, n_responses) if y is a table
        The root mean squared error of 10-fold cross-validation under the weights, with 1, 2, ...
        components. That of the model is ``rmsecv_[n_components_ - 1]``. The same rows have chosen
        the weights, so the error on new samples is usually a little higher.
    vip_ : ndarray of shape (p,)
        The variable importance in projection. Columns above 1 matter more than the average one.
    x_weights_, x_loadings_, x_rotations_ : ndarray of shape (p, k)
        As in ``PLSRegression``.
    y_loadings_ : ndarray of shape (n_responses, k)
        The responses' slopes in the scores, in their own units.
    center_, feature_scale_ : ndarray of shape (p,)
    y_center_ : ndarray of shape (n_responses,)
    n_components_, n_samples_, n_features_in_ : int

    References
    ----------
    Wold, Sjöström and Eriksson (2001). PLS-regression: a basic tool of chemometrics. Chemometrics
    and Intelligent Laboratory Systems 58, 109-130.

    Hubert and Vanden Branden (2003). Robust methods for partial least squares regression. Journal
    of Chemometrics 17, 537-549. It has the regression outlier map.

    Examples
    --------
    >>> from robpp.datasets import load_banknotes
    >>> notes = load_banknotes().data
    >>> X, diagonal = notes[:, :5], notes[:, 5]
    >>> diagonal[7] += 10
    >>> pls = RobustPLS(3).fit(X, diagonal)
    >>> bool(pls.support_[7]), pls.diagnose(X, diagonal).kind[7]
    (False, 'wrong reference value')
    """

    coef_ = FromModel[Floats]()
    intercept_ = FromModel[Floats]()
    weights_ = FromModel[Floats]()
    vip_ = FromModel[Floats]()
    center_ = FromModel[Floats]()
    feature_scale_ = FromModel[Floats]()
    y_center_ = FromModel[Floats]()
    x_weights_ = FromModel[Floats]()
    x_loadings_ = FromModel[Floats]()
    x_rotations_ = FromModel[Floats]()
    y_loadings_ = FromModel[Floats]()
    support_ = FromModel[Bools]()
    n_components_ = FromModel[int]()
    _rmsecv = FromModel[Floats]()
    _range_model = FromModel[_core.Model]()
    _kind = "pls"
    _response_labels: list[Any] | None
    _is_flat: bool
    _weightless_rows = 0
    #: A model of format 1 lacks these.
    _curvature = FromModel[Floats | None]()
    _x_shares = FromModel[Floats | None]()
    _y_shares = FromModel[Floats | None]()
    #: The fitted rows' scores of X and of y. They would disclose those rows, so no file holds them.
    _fitted_scores: tuple[Floats, Floats] | None = None
    _of_fitted_rows = ("_fitted_scores",)
    #: A splitter's groups are the specimens that the fit must hold out together too.
    __metadata_request__fit: ClassVar = {"groups": True, "sample_weight": False}

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        standardize: bool = False,
        max_outlier_fraction: float | None = None,
        subgroups: Subgroups = "auto",
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.standardize = standardize
        self.max_outlier_fraction = max_outlier_fraction
        self.subgroups = subgroups
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Data, y: Data, groups: Data = None, sample_weight: Data = None) -> Self:
        """Fits the rows of ``X`` to their reference values.

        Parameters
        ----------
        X : table of shape (n, p)
        y : values of shape (n,), or table of shape (n, n_responses)
            A table may have NaN, as long as each row has some value.
        groups : labels of shape (n,) or None, default None
            Each row's specimen. The scans of one specimen are held out together, or they would
            vouch for each other. Without ``groups``, rows that are plainly replicates are treated
            so, and so are a few rows that share their reference values.
        sample_weight : numbers of shape (n,) or None, default None
            How many observations each row stands for. A row of weight 0 has no say in anything.
            Any other counts once in the search for wrong rows, and then with its weight times
            that in ``weights_``.

        Returns
        -------
        self
        """
        count = parameters.component_count(self.n_components)
        options = RobustOptions(
            PcaOptions(count, parameters.flag("standardize", self.standardize), whiten=False),
            parameters.optional_number("max_outlier_fraction", self.max_outlier_fraction),
            imputes=False,
            subgroups=parameters.choice("subgroups", self.subgroups),
        )
        table = self._read_training(X)
        responses, specimens = read_responses(y, table), read_specimens(groups, table)
        table = table.labelled(responses=responses.names)
        weights = None if sample_weight is None else read_weights(sample_weight, table)
        with self._fitting(table) as run:
            model = _core.fit_pls(table.values, responses.values, specimens, weights, options, run)
        self._store(
            table,
            model,
            _response_labels=responses.names,
            _is_flat=responses.is_flat,
            _weightless_rows=0 if weights is None else int((weights == 0).sum()),
        )
        self._fitted_scores = self._scores_of(table.values, responses.values, weights)
        return self

    def _scores_of(self, X: Floats, y: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        """NaN for the rows of weight 0, which may hold anything."""
        counted: Any = slice(None) if weights is None else weights > 0
        of_x, of_y = np.full((2, len(X), self.n_components_), np.nan)
        of_x[counted] = _core.pls_transform(self._fitted, X[counted], self._quiet_run())
        of_y[counted] = _core.pls_y_scores(self._fitted, y[counted], of_x[counted])
        return of_x, of_y

    def _known(self, value: Any, remedy: str = "fit it again") -> Any:
        check_is_fitted(self)
        if value is None:
            raise AttributeError(f"this fit was stored without that attribute; {remedy}")
        return value

    @property
    def x_explained_variance_ratio_(self) -> Floats:
        """Each component's share of the variance of X, under the weights."""
        return np.asarray(self._known(self._x_shares))

    @property
    def y_explained_variance_ratio_(self) -> Floats:
        """Each component's share of the variance of y, under the weights."""
        return np.asarray(self._known(self._y_shares))

    @property
    def x_scores_(self) -> Floats:
        """The scores of the fitted rows, as in ``PLSRegression``. A stored fit lacks them."""
        return np.asarray(self._known(self._fitted_scores, "call transform")[0])

    @property
    def y_scores_(self) -> Floats:
        """The scores of their responses, as in ``PLSRegression``. A stored fit lacks them."""
        return np.asarray(self._known(self._fitted_scores, "call transform")[1])

    @property
    def y_weights_(self) -> Floats:
        """``y_loadings_`` of the standardised responses, as in ``PLSRegression``."""
        return np.asarray(self._known(self._model.attribute("_y_weights")))

    @property
    def _range(self) -> BasePCA:
        """The spectra that the model knows, as a PCA within the span of the components."""
        return object.__new__(BasePCA)._adopt(self._range_model)._labelled_like(self)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    @property
    def _response_names(self) -> list[str]:
        labels = self._response_labels or ["y"]
        return [f"y{label}" if isinstance(label, int) else str(label) for label in labels]

    @property
    def rmsecv_(self) -> Floats:
        """The cross-validated error with 1, 2, ... components."""
        return self._like_y(self._rmsecv)

    def _like_y(self, values: Floats) -> Floats:
        return values[..., 0] if self._is_flat else values

    def transform(self, X: Data, y: Data = None) -> Data:
        """The scores of the rows, and with ``y`` those of their responses too.

        Parameters
        ----------
        X : table of shape (n, p)
        y : reference values as in ``fit``, or None, default None

        Returns
        -------
        ndarray of shape (n, k), or a pair of those
            The first is a frame after ``set_output``. A row that lacks a response has NaN in the
            second.
        """
        table, run = self._read(X, in_place=True), self._quiet_run()
        scores = table.by_rows(lambda rows: _core.pls_transform(self._model, rows, run))
        if y is None:
            return scores
        responses = self._read_responses(y, table)
        with table.labelled(responses=responses.names).labelled_errors():
            return scores, _core.pls_y_scores(self._model, responses.values, None)

    def inverse_transform(self, X: Data, y: Data = None) -> Data:
        """The rows that have these scores, and with ``y`` the responses that have those.

        Parameters
        ----------
        X, y : tables of shape (n, k)
            Scores, as ``transform`` gives them. ``y`` may be None.

        Returns
        -------
        ndarray of shape (n, p), or that and one of shape (n, n_responses)
        """
        check_is_fitted(self)
        rows = _core.pls_inverse_transform(self._model, read_table(X).values, False)
        if y is None:
            return rows
        return rows, _core.pls_inverse_transform(self._model, read_table(y).values, True)

    def predict(self, X: Data) -> Floats:
        """The responses of the rows. :meth:`diagnose` tells whether they can be trusted.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,), or (n, n_responses) if y was a table
        """
        return self._predicted(self._read(X, in_place=True))

    def _predicted(self, table: Table) -> Floats:
        run = self._quiet_run()
        return self._like_y(table.by_rows(lambda rows: _core.pls_predict(self._model, rows, run)))

    def predict_interval(self, X: Data, level: float = 0.95) -> tuple[Floats, Floats]:
        """Intervals for the reference values of new rows, from the held-out residuals.

        They widen for rows with extreme scores, and at values where the errors are plainly larger.
        They hold for rows within the model's range.

        Parameters
        ----------
        X : table of shape (n, p)
        level : float, default 0.95
            The probability that an interval holds its value.

        Returns
        -------
        lower, upper : ndarray
            Each of the shape of the predictions.
        """
        level, table = parameters.number("level", level), self._read(X, in_place=True)
        run = self._quiet_run()
        ends = table.by_rows(lambda rows: _core.pls_interval(self._model, rows, level, run))
        return self._like_y(ends[:, 0]), self._like_y(ends[:, 1])

    def diagnose(
        self, X: Data, y: Data = None, level: float = 0.975
    ) -> Diagnostics | RegressionDiagnostics:
        """Whether each spectrum is within the model's range, and with ``y``, whether it fits.

        Parameters
        ----------
        X : table of shape (n, p)
        y : reference values as in ``fit``, or None, default None
        level : float, default 0.975
            The probability that a good row stays within each cut-off.

        Returns
        -------
        Diagnostics, or RegressionDiagnostics if ``y`` is given
            Without ``y``, the rows with ``is_outlier`` are outside the range, whatever their
            ``kind``.
        """
        level = parameters.number("level", level)
        if y is None:
            table = self._read(X, in_place=True)
            return self._range._diagnose(table, level)
        return self._diagnose_with(self._read(X), y, level)

    def validate(self, X: Data, y: Data, level: float = 0.95) -> Validation:
        """The errors of the predictions on a test set, and the coverage of their intervals.

        Parameters
        ----------
        X : table of shape (n, p)
            Rows that the fit has not seen. All of them count, so remove any known to be wrong.
        y : reference values as in ``fit``
        level : float, default 0.95
            Of the intervals.

        Returns
        -------
        Validation
        """
        level, table = parameters.number("level", level), self._read(X)
        values, names, _ = self._read_responses(y, table)
        with self._applying(table.labelled(responses=names)) as run:
            figures = np.array(_core.pls_validate(self._model, table.values, values, level, run))
        return Validation(figures, self._response_names, level, self._is_flat)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The mean R² of the responses, each over the rows that have its value.

        Parameters
        ----------
        X : table of shape (n, p)
        y : reference values as in ``fit``
        sample_weight : numbers of shape (n,) or None, default None

        Returns
        -------
        float
        """
        table = self._read(X, in_place=True)
        values = self._read_responses(y, table).values
        predictions = self._predicted(table).reshape(len(values), -1)
        weights = np.ones(len(values)) if sample_weight is None else np.asarray(sample_weight)
        scores = [
            r2_score(reference[is_known], predicted[is_known], sample_weight=weights[is_known])
            for reference, predicted in zip(values.T, predictions.T, strict=True)
            if (is_known := ~np.isnan(reference)).any()
        ]
        return float(np.mean(scores))

    def _read_responses(self, y: Data, table: Table) -> Responses:
        """In the order of the fit's."""
        found, problem = read_responses(y, table), "the responses differ from those of the fit"
        if not found.is_flat and (order := order_of(found.names, self._response_labels, problem)):
            return found._replace(values=found.values[:, order], names=self._response_labels)
        return found

    def _diagnose_with(self, table: Table, y: Data, level: float) -> RegressionDiagnostics:
        values, names, _ = self._read_responses(y, table)
        with self._applying(table.labelled(responses=names)) as run:
            found = _core.pls_residuals(self._model, table.values, values, level, run)
        spectra = self._range._diagnose(table, level)
        return RegressionDiagnostics(spectra, self._like_y(values), found, self._response_names)

    def contributions(self, X: Data, of: Distance = "orthogonal") -> Data:
        """As :meth:`RobustPCA.contributions`, for the two distances of :meth:`diagnose`.

        Parameters
        ----------
        X : table of shape (n, p)
        of : {"orthogonal", "score"}, default "orthogonal"
            The distance to split.

        Returns
        -------
        ndarray or frame of shape (n, p)
        """
        name, table = parameters.choice("of", of), self._read(X, in_place=True)
        return self._range._contributions(table, name)

    def summary(self) -> Summary:
        """The cross-validated error by components, and what became of the rows.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        k, names, weights = self.n_components_, self._response_names, self.weights_
        rows = [
            (count, *errors, "<- model" * (count == k))
            for count, errors in enumerate(self._rmsecv.tolist(), 1)
        ]
        header = ["components", *(f"RMSECV of {name}" for name in names), ""]
        title = (
            f"RobustPLS: {k} component{'s' * (k > 1)} of {self.n_samples_} rows x "
            f"{self.n_features_in_} columns"
        )
        features: NDArray[np.object_] = np.array(self._feature_names(), dtype=object)
        left_out = np.count_nonzero(weights == 0) - self._weightless_rows
        unweighted = f", {self._weightless_rows} of sample_weight 0" * (self._weightless_rows > 0)
        notes = [
            f"{np.count_nonzero(weights)} rows used, {left_out} left out{unweighted}; "
            f"{np.count_nonzero((weights > 0) & (weights < 0.5))} have a weight below 0.5",
            f"largest VIP: {', '.join(features[np.argsort(-self.vip_, kind='stable')[:3]])}",
            *self._advice(),
        ]
        return Summary(title, header, rows, notes)

    def _advice(self) -> list[str]:
        if self._curvature is None or self._x_shares is None or self._y_shares is None:
            return []
        shares = (by_component.sum() for by_component in (self._x_shares, self._y_shares))
        remedies = {1: ("high", "its logarithm or square root"), -1: ("low", "its square")}
        return [
            "the components explain {:.1%} of the variance of X and {:.1%} of y".format(*shares),
            *(
                f"the residuals of {name} curve or grow towards its {remedies[sign][0]} values; "
                f"try fitting {remedies[sign][1]}"
                for name, sign in zip(self._response_names, self._curvature, strict=True)
                if sign in remedies
            ),
        ]
