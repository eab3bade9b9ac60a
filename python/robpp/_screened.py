"""Any estimator, fitted to the rows that have no gross error."""

from collections.abc import Callable
from copy import deepcopy
from functools import wraps
from inspect import ismethod
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from sklearn.base import MetaEstimatorMixin, is_classifier
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._estimator import Estimator
from robpp._input.frames import library_of
from robpp._input.matching import are_positions
from robpp._input.mixed import MixedTable, blank_rows, joined, row_count, rows_of
from robpp._input.sparse import for_rust, is_sparse
from robpp._input.table import Table
from robpp._results import left_out
from robpp._results.summary import Summary
from robpp._running import parameters
from robpp._running.reports import Labels
from robpp._screening.estimator import WeightedIfItCanBe, renumber, to_fit, with_used_columns
from robpp._types import Bools, Data, Seed, State

#: A batch of fewer rows shows too little of what is ordinary.
_TELLING_ROWS = 50
_Method = TypeVar("_Method")


def _if_it_has(method: str) -> Callable[[_Method], _Method]:
    return cast(Any, available_if(lambda screened: hasattr(screened._wrapped, method)))  # type: ignore[no-any-return]


def _outputs(y: Data) -> list[list[Any]]:
    """The labels in each output of a classifier."""
    labels = np.asarray(y.toarray() if is_sparse(y) else y)
    outputs: list[list[Any]] = labels.reshape(len(labels), -1).T.tolist()
    return outputs


def _have_weight(params: State, n_rows: int) -> Bools:
    """All rows, unless the ``params`` of a fit give some the weight 0, and others more."""
    counted = np.ones(n_rows, bool)
    for name, weights in params.items():
        if name.endswith("sample_weight") and np.asarray(weights).shape == (n_rows,):
            counted &= np.asarray(weights) != 0
    return counted if counted.any() else ~counted


def _class_codes(outputs: list[list[Any]], n_rows: int) -> NDArray[np.uintp]:
    codes = np.empty((n_rows, len(outputs)), np.uintp)
    for place, labels in enumerate(outputs):
        known = {label: code for code, label in enumerate(dict.fromkeys(labels))}
        codes[:, place] = np.fromiter(map(known.__getitem__, labels), np.uintp, n_rows)
    return codes


class Screened(MetaEstimatorMixin, Estimator):
    """Fits any scikit-learn estimator or pipeline to the rows that have no gross error.

    The rows are judged by the rule of :class:`PCA`, with each column on its own robust scale. On
    most clean tables all rows are used, and the result is the estimator's own. Text, categories,
    dates and NaN have no say, and the estimator gets its rows in the form in which they came.

    It has the methods, attributes and tags of the estimator, and passes metadata on to it. Only
    fitting leaves rows out: ``predict`` and ``transform`` answer for every row, so ask
    :meth:`is_gross` which answers to distrust.

    Parameters
    ----------
    estimator : estimator, pipeline or None, default None
        It is cloned. With ``None`` the rows are only judged. A classifier keeps every class,
        because one that would lose most of its rows is judged by itself.
    max_outlier_fraction : float or None, default None
        The largest share of the rows that may be left out, from 0 to 0.5. ``None`` allows half,
        with a :class:`MajorityWarning` above a quarter.
    random_state : int, RandomState, Generator or None, default None
        Seeds the sample that shows what is ordinary among over 2048 rows, and whatever has no seed
        in the estimator. With ``None`` that sample is always the same, and the estimator is left as
        it is.
    n_jobs, verbose
        As in :class:`RobustPCA`, for the screen alone.

    Attributes
    ----------
    estimator_ : the fitted estimator
        Where it has a name that this class has too, such as an SVM's ``support_``, read it here.
        Its row numbers, such as those of ``kneighbors``, count only the used rows.
    support_ : ndarray of bool
        Which rows were used.
    labels_ : ndarray of shape (n,)
        If the estimator has them: those of ``fit_predict``.

    References
    ----------
    Chatterjee and Hadi (1986). Influential observations, high leverage points, and outliers in
    linear regression. Statistical Science 1, 379-393. It shows what such rows do to a linear model.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y = load_iris(return_X_y=True)
    >>> X[7, 2] = -999
    >>> model = Screened(GaussianNB()).fit(X, y)
    >>> (~model.support_).nonzero()[0], model.is_gross(X[6:8]), model.classes_
    (array([7]), array([False,  True]), array([0, 1, 2]))
    """

    support_: Bools
    _kind = "screen"
    #: The fitted table's width, and its columns' labels if it had any.
    _width: int
    _labels: list[Any] | None = None
    #: The positions of the columns that have a say; ``None`` for all.
    _judged: list[int] | None = None
    #: The positions of the rows that had a say; ``None`` for all.
    _counted: NDArray[np.intp] | None = None
    #: The labels of the rows that were left out, by their positions.
    _row_labels: dict[int, Any] | None = None
    #: For ``partial_fit``: in each output, the classes that the estimator has rows of.
    _seen_classes: list[list[Any]] | None = None
    _of_fitted_rows = ("_row_labels",)

    def __init__(
        self,
        estimator: Any = None,
        *,
        max_outlier_fraction: float | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.max_outlier_fraction = max_outlier_fraction
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def _wrapped(self) -> Any:
        return vars(self).get("estimator_", vars(self).get("estimator"))

    @property
    def _is_pairwise(self) -> bool:
        return self.estimator is not None and bool(get_tags(self).input_tags.pairwise)

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        if self.estimator is None:
            tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
            tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
            tags.no_validation = True
            return tags
        tags = deepcopy(get_tags(self.estimator))
        tags.requires_fit, tags.array_api_support = True, False
        return tags

    def get_metadata_routing(self) -> Any:
        """That of the estimator, which gets all metadata.

        Returns
        -------
        MetadataRouter or MetadataRequest
        """
        return get_routing_for_object(self.estimator)

    def __getattr__(self, name: str) -> Any:
        # Any other way to fit would go round the screen.
        fits = name in ("fit_transform", "fit_predict", "fit_resample", "partial_fit")
        is_state = name.endswith("_") and "estimator_" not in vars(self)
        if name.startswith("_") or fits or is_state or not hasattr(self._wrapped, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        found = getattr(self._wrapped, name)
        if not (ismethod(found) and found.__self__ is self._wrapped) and not name.startswith(
            "set_"
        ):
            return found
        return wraps(found)(lambda *args, **kwargs: self._call(name, args, kwargs))

    def __getitem__(self, key: Any) -> Any:
        return self._wrapped[key]

    def _call(self, name: str, args: tuple[Any, ...], kwargs: State) -> Any:
        if name.startswith("set_"):
            # A setting must outlast the next fit.
            getattr(self.estimator, name)(*args, **kwargs)
        else:
            check_is_fitted(self)
            if args and self._is_pairwise and name != "get_feature_names_out":
                args = (with_used_columns(args[0], self.support_), *args[1:])
        found = getattr(self._wrapped, name)(*args, **kwargs)
        return self if found is self._wrapped else found

    def _screen(
        self,
        X: Data,
        outputs: list[list[Any]],
        params: State,
    ) -> tuple[_core.Model, State]:
        """The model of these rows, and the attributes that go with it."""
        table = MixedTable(X)
        judged, counted = table.numeric_columns(), _have_weight(params, table.n_rows)
        values = table.numbers(judged) if judged else np.zeros((table.n_rows, 1))
        names = [table.labels[j] for j in judged] if table.labels else judged
        rows = Table(rows_of(values, counted), Labels(names))
        cap = parameters.optional_number("max_outlier_fraction", self.max_outlier_fraction)
        with self._fitting(rows) as run:
            run = run._replace(seed=0) if self.random_state is None else run
            classes = rows_of(_class_codes(outputs, table.n_rows), counted)
            model = _core.fit_screen(for_rust(rows), classes, cap, run)
        model.keep_warnings(self._emit(model.warnings, rows))
        support = np.empty(table.n_rows, bool)
        support[counted] = model.attribute("support_")
        if not counted.all():
            # A step that takes no weights still gets these rows.
            others = for_rust(Table(rows_of(values, ~counted)))
            support[~counted] = ~_core.is_gross(model, others, self._quiet_run())
        places = np.flatnonzero(~support).tolist()
        places += np.flatnonzero(counted)[model.attribute("_kept_for_class")].tolist()
        named = None if table.index is None else dict(zip(places, table.index[places], strict=True))
        return model, {
            "support_": support,
            "_width": table.width,
            "_labels": table.labels,
            "_judged": None if judged and len(judged) == table.width else judged,
            "_counted": None if counted.all() else np.flatnonzero(counted),
            "_row_labels": named,
        }

    def _classes_in(self, X: Data, y: Data) -> list[list[Any]]:
        if y is None or self.estimator is None:
            return []
        if None not in (counts := (row_count(X), row_count(y))) and counts[0] != counts[1]:
            problem = "inconsistent numbers of samples: there are {} rows in X but {} in y"
            raise Labels().error("shape", problem.format(*counts))
        return _outputs(y) if is_classifier(self.estimator) and counts[1] else []

    def _used(self, support: Bools, X: Data, y: Data, params: State) -> tuple[list[Any], State]:
        """The arguments of a fit, with only the used rows of each that has one for every row."""
        rows = rows_of(X, support)
        rows = with_used_columns(rows, support) if self._is_pairwise else rows

        def cut(value: Any) -> Any:
            return rows_of(value, support) if row_count(value) == len(support) else value

        return [rows, cut(y)], {
            name: value if name == "classes" else cut(value) for name, value in params.items()
        }

    def _fit_by(self, method: str, X: Data, y: Data, params: State) -> Any:
        """Returns what that ``method`` of the estimator gives for the used rows."""
        estimator = found = None
        if self.estimator is not None:
            estimator = to_fit(self.estimator, vars(self).get("estimator_"), self.random_state)
        model, state = self._screen(X, self._classes_in(X, y), params)
        support = state["support_"]
        if estimator is not None:
            if not support.all():
                renumber(estimator, support)
            args, kwargs = self._used(support, X, y, params)
            found, state["estimator_"] = getattr(estimator, method)(*args, **kwargs), estimator
            if hasattr(estimator, "fit_predict") and hasattr(estimator, "labels_"):
                state["labels_"] = self._predicted(estimator, estimator.labels_, X, support)
        for name in "estimator_", "labels_", "_seen_classes":
            vars(self).pop(name, None)
        vars(self._adopt(model)).update(state)
        return found

    def _others(self, X: Data, support: Bools) -> Data:
        rows = rows_of(X, ~support)
        return with_used_columns(rows, support) if self._is_pairwise else rows

    def _predicted(self, estimator: Any, of_used: Data, X: Data, support: Bools) -> Data:
        if support.all():
            return of_used
        if hasattr(estimator, "predict"):
            return joined(of_used, estimator.predict(self._others(X, support)), support)
        return joined(of_used, np.full((~support).sum(), -1), support)

    @WeightedIfItCanBe
    def fit(self, X: Data, y: Data = None, **params: Any) -> Self:
        """Finds the gross errors in ``X``, and fits a clone of the estimator to the other rows.

        Parameters
        ----------
        X : whatever the estimator takes
        y : whatever the estimator takes, default None
            Its values are not judged.
        **params : dict
            For the estimator's ``fit``. Those with an entry for each row, such as
            ``sample_weight``, are cut to match. A row of weight 0 has no say in the screen.

        Returns
        -------
        self
        """
        self._fit_by("fit", X, y, params)
        return self

    @_if_it_has("fit_transform")
    def fit_transform(self, X: Data, y: Data = None, **params: Any) -> Data:
        """Fits, and transforms all rows.

        Parameters
        ----------
        X, y, **params : as in ``fit``

        Returns
        -------
        table with a row for each row of ``X``
            The rows that were left out are NaN if the estimator cannot transform new rows.
        """
        found = self._fit_by("fit_transform", X, y, params)
        estimator, support = self.estimator_, self.support_
        if support.all():
            return found
        if isinstance(found, tuple):
            # A PLS gives the scores of y too.
            return estimator.transform(X, y)
        if hasattr(estimator, "transform"):
            found = joined(found, estimator.transform(self._others(X, support)), support)
        else:
            found = joined(found, blank_rows(found, int((~support).sum())), support)
        if library_of(found) == "pandas":
            found.index = X.index if library_of(X) == "pandas" else range(len(support))
        return found

    @_if_it_has("fit_predict")
    def fit_predict(self, X: Data, y: Data = None, **params: Any) -> Data:
        """Fits, and labels all rows.

        Parameters
        ----------
        X, y, **params : as in ``fit``

        Returns
        -------
        ndarray of shape (n,)
            The rows that were left out get -1 if the estimator cannot predict for new rows.
        """
        found = self._fit_by("fit_predict", X, y, params)
        return self._predicted(self.estimator_, found, X, self.support_)

    @_if_it_has("partial_fit")
    def partial_fit(self, X: Data, y: Data = None, classes: Data = None, **params: Any) -> Self:
        """Updates the estimator with a batch, less its gross errors.

        A batch of 50 rows or more is judged by itself, and a shorter one by :meth:`is_gross` once
        there has been such a batch. ``is_gross`` and ``summary`` go by the largest batch so far,
        and ``support_`` is that of the latest.

        Parameters
        ----------
        X, y, **params : as in ``fit``
        classes : labels or None, default None
            All classes, for a classifier's first batch.

        Returns
        -------
        self
        """
        outputs, is_started = self._classes_in(X, y), "estimator_" in vars(self)
        estimator = (
            self.estimator_ if is_started else to_fit(self.estimator, None, self.random_state)
        )
        known, model = self._fitted.attribute("n_samples_") if is_started else 0, None
        if (row_count(X) or 0) < _TELLING_ROWS <= known:
            support = ~self.is_gross(X) | self._are_of_new_classes(outputs)
        else:
            model, state = self._screen(X, outputs, params)
            support = state["support_"]
        if support.any():
            given = params if classes is None else params | {"classes": classes}
            args, kwargs = self._used(support, X, y, given)
            estimator.partial_fit(*args, **kwargs)
        if model is not None and len(support) >= known:
            vars(self._adopt(model)).update(state)
        earlier = self._seen_classes or [[] for _ in outputs]
        seen = [list(dict.fromkeys([*a, *b])) for a, b in zip(earlier, outputs, strict=False)]
        vars(self).update(estimator_=estimator, support_=support, _seen_classes=seen)
        vars(self).pop("labels_", None)
        return self

    def _are_of_new_classes(self, outputs: list[list[Any]]) -> Any:
        pairs = zip(outputs, self._seen_classes or (), strict=False)
        return np.any([[label not in seen for label in labels] for labels, seen in pairs], axis=0)

    def _fitted_labels(self) -> list[Any] | None:
        return self._labels

    def _set_labels(self, labels: list[Any] | None) -> None:
        self._labels = labels

    def _judged_places(self) -> list[int]:
        return list(range(self._width)) if self._judged is None else self._judged

    def is_gross(self, X: Data) -> Bools:
        """Whether each row has a gross error, so that what is predicted for it means nothing.

        That is a row that lies over twice as far out as the used rows reach in its direction, or
        among a group of errors that the fit has left out. The fit compared its rows with each
        other, so it may have left out a few more.

        Parameters
        ----------
        X : table with the columns of the fit

        Returns
        -------
        ndarray of bool, of shape (n,)
        """
        check_is_fitted(self)
        table, places, labels = MixedTable(X), self._judged_places(), self._labels
        if table.is_flat and self._width > 1:
            raise ValueError("expected a 2D table with one observation a row; pass X[5:6] for one")
        if labels and table.labels not in (None, labels) and not are_positions(labels):
            places = table.places_of([labels[j] for j in places])
        elif table.width != self._width:
            raise ValueError(
                f"X has {table.width} features, but {type(self).__name__} is expecting "
                f"{self._width} features as input"
            )
        if not places:
            return np.zeros(table.n_rows, bool)
        return _core.is_gross(
            self._fitted, for_rust(Table(table.numbers(places))), self._quiet_run()
        )

    def summary(self) -> Summary:
        """Each row that was left out, with the column in which it lies furthest out, and why.

        A stored fit gives the rows by their positions. The result's ``to_frame()`` has all rows.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        labels = self._labels if self._labels and not are_positions(self._labels) else None
        names = [str(labels[j]) if labels else f"x{j}" for j in self._judged_places()]
        title = (
            f"Screened: {self._fitted.attribute('n_samples_')} rows, judged by {len(names)} of "
            f"{self._width} columns"
        )

        def row_name(place: int) -> Any:
            place = place if self._counted is None else int(self._counted[place])
            return self._row_labels[place] if self._row_labels else place

        errors, far = map(self._fitted.attribute, ["_errors", "_kept_for_class"])
        return left_out.by_row(title, errors, far, names, row_name)
