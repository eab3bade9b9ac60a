"""Class models: one robust PCA for each class."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._estimator import Estimator
from robpp._from_model import FromModel
from robpp._input import grouping
from robpp._input.table import Table
from robpp._input.targets import read_classes, read_specimens
from robpp._results.frames import make_frame
from robpp._results.summary import Share, Summary
from robpp._robust import RobustPCA
from robpp._running import parameters
from robpp._running.reports import Labels, shown, warn
from robpp._types import Bools, Count, Data, Floats, Seed, State


def _labels_of(y: Data, table: Table) -> grouping.GroupLabels:
    if y is None:
        return np.zeros(table.n_rows, int)
    if getattr(y, "shape", ())[1:] == (1,):
        # scikit-learn's checks look for these words.
        message = "A column-vector y was passed when a 1d array was expected; pass y.ravel()"
        warn(message, DataConversionWarning)
    labels = read_classes(y, table)
    if any(
        isinstance(label, float | np.floating) and not label.is_integer() for label in set(labels)
    ):
        raise ValueError(
            "Unknown label type: y is continuous or infinite; give each row's class, or use "
            "RobustPLS to predict a quantity"
        )
    return labels


def _class_models(simca: "RobustSIMCA") -> list[RobustPCA]:
    def of_class(model: _core.Model) -> RobustPCA:
        pca = RobustPCA(model.attribute("n_components_"), standardize=simca.standardize)
        pca.n_samples_ = model.attribute("n_samples_")
        return pca._adopt(model)._labelled_like(simca)

    return [of_class(model) for model in simca._fitted.attribute("_classes")]


class RobustSIMCA(ClassifierMixin, Estimator):
    """Class models: each class says whether a row is like its own, so several may, or none.

    Each class is described by a PCA of its rows. A row is left out of it if it lies far from the
    other rows of its class, or if another class fits it better. One class alone works, for
    authentication.

    Parameters
    ----------
    n_components : int, float, "auto" or mapping, default "auto"
        As in :class:`RobustPCA`, for each class. A mapping gives each class's own by its label.
    standardize : bool, default False
        Divide each column by its Qn, a robust standard deviation, within the classes. Use it when
        the columns have different units.
    level : float, default 0.95
        The share of its own new rows that a class should accept.
    max_outlier_fraction : float or None, default None
        The largest share of each class's rows that may be left out, from 0 to 0.5. ``None`` allows
        half, with a :class:`MajorityWarning` above a third.
    n_jobs : int or None, default None
        Threads, as in :class:`RobustPCA`. The result is the same to the bit for any number.
    random_state : int, RandomState, Generator or None, default 0
        Draws the sample that the search starts from, if a class has over 2048 rows.
    verbose : bool, default False
        Show a progress bar.

    Attributes
    ----------
    classes_ : ndarray
    estimators_ : list of RobustPCA
        The model of each class, with its loadings, ``diagnose`` and plots.
    support_ : ndarray of bool
        Which rows their class has used. :meth:`wrong_labels` lists the others.
    n_samples_, n_features_in_ : int

    References
    ----------
    Wold (1976). Pattern recognition by means of disjoint principal components models. Pattern
    Recognition 8, 127-139.

    Vanden Branden and Hubert (2005). Robust classification in high dimensions based on the SIMCA
    method. Chemometrics and Intelligent Laboratory Systems 79, 10-21.

    Guo, Pleiss, Sun and Weinberger (2017). On calibration of modern neural networks. Proceedings of
    the 34th International Conference on Machine Learning.

    Examples
    --------
    >>> from robpp.datasets import load_banknotes
    >>> X, y = load_banknotes(return_X_y=True)
    >>> simca = RobustSIMCA(2).fit(X, y)
    >>> simca.classes_.tolist(), simca.accepts(X[[1, 101]]).tolist()
    (['counterfeit', 'genuine'], [[False, True], [True, False]])
    """

    classes_: NDArray[Any]
    estimators_ = FromModel[list[RobustPCA]](_class_models)
    _kind = "simca"
    support_ = FromModel[Bools]()
    _level = FromModel[float]()
    #: For each fitted row, the place of the class that fits it better, or -1.
    _better_classes = FromModel[NDArray[np.int64]]()
    #: The place of each left-out row's own class, and that row's label.
    _left_out_classes = FromModel[NDArray[np.uintp]]()
    #: The labels of the rows that were left out, if they had any.
    _left_out_rows: list[Any] | None = None
    _of_fitted_rows = ("_left_out_rows",)
    #: A splitter's groups are the specimens that the fit must hold out together too.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        n_components: Count | Mapping[Any, Count] = "auto",
        *,
        standardize: bool = False,
        level: float = 0.95,
        max_outlier_fraction: float | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.standardize = standardize
        self.level = level
        self.max_outlier_fraction = max_outlier_fraction
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def _class_labels(self) -> list[Any]:
        """``tolist`` would turn NumPy's dates into other kinds of date, or into integers."""
        classes = self.classes_
        return list(classes if classes.dtype.kind in "mM" else classes.tolist())

    def _counts(self, classes: NDArray[Any]) -> list[Count]:
        given = self.n_components
        if not isinstance(given, Mapping):
            return [parameters.component_count(given)] * len(classes)
        if lacking := [label for label in classes if label not in given]:
            problem = f"invalid n_components: it has no number for class {shown(lacking[0])}"
            raise Labels().error("parameter", problem)
        return [parameters.component_count(given[label]) for label in classes]

    def fit(self, X: Data, y: Data = None, groups: Data = None) -> Self:
        """Fits a model to each class.

        Parameters
        ----------
        X : table of shape (n, p)
        y : labels of shape (n,) or None, default None
            Each row's class, of any hashable type. Without it, all rows are of the class 0. There
            may be up to 1000 classes.
        groups : labels of shape (n,) or None, default None
            Each row's specimen. The scans of one specimen are held out together, or the limits
            would be too tight. Without ``groups``, rows that are plainly replicates are detected
            and treated so.

        Returns
        -------
        self
        """
        table = self._read_training(X)
        cap = parameters.optional_number("max_outlier_fraction", self.max_outlier_fraction)
        labels, specimens = _labels_of(y, table), read_specimens(groups, table)
        classes = grouping.distinct(labels) if table.n_rows else np.zeros(0)
        codes, table = grouping.encode(labels, classes), table.labelled(group_word="class")
        table = table.labelled(groups=classes)
        with self._fitting(table) as run:
            model = _core.fit_simca(
                table.values,
                codes,
                specimens,
                n_components=self._counts(classes),
                standardize=parameters.flag("standardize", self.standardize),
                limits=(parameters.number("level", self.level), cap),
                run=run,
            )
        is_left_out = ~model.attribute("support_")
        left_out = None if table.index is None else table.index[is_left_out].tolist()
        self._store(table, model, classes_=classes, _left_out_rows=left_out)
        return self

    def _edits(self) -> State:
        """Once the classes' models have been read, the user may have calibrated one."""
        classes = vars(self).get("estimators_")
        return {"_classes": [pca._model for pca in classes]} if classes else {}

    def p_values(self, X: Data) -> Floats:
        """For each row and class, the probability that a row of that class is as far from it.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n, n_classes)
            The columns are in the order of ``classes_``.
        """
        return self._p_values(self._read(X, in_place=True))

    def _p_values(self, table: Table) -> Floats:
        run = self._quiet_run()
        return table.by_rows(lambda rows: _core.simca_p_values(self._model, rows, run))

    def accepts(self, X: Data) -> Bools:
        """For each row and class, whether the p-value is above ``1 - level``.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of bool, of shape (n, n_classes)
        """
        return self.p_values(X) > 1 - self._level

    def predict(self, X: Data) -> NDArray[Any]:
        """The class under which each row is most likely, even if no class accepts it.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        codes = self._predicted(self._read(X, in_place=True))
        return self.classes_.take(codes)

    def _predicted(self, table: Table) -> NDArray[np.intp]:
        run = self._quiet_run()
        return table.by_rows(lambda rows: _core.simca_predict(self._model, rows, run)).astype(
            np.intp
        )

    def decision_function(self, X: Data) -> Floats:
        """Each row's log-likelihood under each class, up to a constant that the classes share.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n, n_classes), or (n,) for two classes
            With two classes, it is that of the second less that of the first.
        """
        table, run = self._read(X, in_place=True), self._quiet_run()
        found = table.by_rows(lambda rows: _core.simca_likelihoods(self._model, rows, run))
        return found[:, 1] - found[:, 0] if len(self.classes_) == 2 else found

    def predict_proba(self, X: Data) -> Floats:
        """The probability of each class, if the row belongs to one and all are equally common.

        A row of no known class can be all but certain of the nearest; :meth:`accepts` shows that.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n, n_classes)
        """
        table, run = self._read(X, in_place=True), self._quiet_run()
        return table.by_rows(lambda rows: _core.simca_probabilities(self._model, rows, run))

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The share of the rows that ``predict`` gives their own class.

        Parameters
        ----------
        X : table of shape (n, p)
        y : labels of shape (n,)
        sample_weight : numbers of shape (n,) or None, default None

        Returns
        -------
        float
        """
        table = self._read(X, in_place=True)
        places = {label: place for place, label in enumerate(self._class_labels)}
        given = [places.get(label, -1) for label in grouping.read_labels(y, table, "class")]
        return float(accuracy_score(given, self._predicted(table), sample_weight=sample_weight))

    def wrong_labels(self) -> Data:
        """The fitted rows that their class left out, each with the class that fits it better.

        Returns
        -------
        frame
            Indexed by the rows' labels, or by their positions if they had none or the fit has been
            stored; a polars frame has those as ``row``.
            ``fits_better`` is missing where the row is only far from its own class.
        """
        check_is_fitted(self)
        classes = np.fromiter([*self._class_labels, None], dtype=object)
        columns: dict[str, Any] = {
            "label": self.classes_[self._left_out_classes],
            "fits_better": classes[self._better_classes[~self.support_]],
        }
        places = np.flatnonzero(~self.support_)
        if self._library == "polars":
            columns = {"row": places} | columns
        return make_frame(columns, self._library, self._left_out_rows or places.tolist())

    def acceptances(self, X: Data, y: Data) -> Summary:
        """For the rows with each label, the share that each class accepts.

        Parameters
        ----------
        X : table of shape (n, p)
            Rows that the fit has not seen, for a fair figure.
        y : labels of shape (n,)
            They may include classes that have no model.

        Returns
        -------
        Summary
            With the shares that no class accepts and that several do.
        """
        table = self._read(X, in_place=True)
        labels, accepted = read_classes(y, table), self._p_values(table) > 1 - self._level
        found, counts = grouping.distinct(labels), accepted.sum(axis=1)
        verdicts = np.column_stack([accepted, counts == 0, counts > 1])
        rows = [
            (found[code], len(in_class), *map(Share, verdicts[in_class].mean(axis=0)))
            for code, in_class in grouping.members(grouping.encode(labels, found))
        ]
        header = ["label", "rows", *map(str, self.classes_), "none", "several"]
        return Summary(f"Share accepted by each class at level {self._level}", header, rows)

    def summary(self) -> Summary:
        """Each class's rows and components.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        better = self._better_classes[~self.support_] >= 0
        rows = [
            (
                label,
                pca.n_samples_,
                pca.n_samples_ - pca.n_support_,
                int(better[self._left_out_classes == code].sum()),
                pca.n_components_,
                Share(pca.explained_variance_ratio_.sum()),
            )
            for code, (label, pca) in enumerate(zip(self.classes_, self.estimators_, strict=True))
        ]
        header = "class", "rows", "left out", "like another class", "components", "explained"
        title = (
            f"RobustSIMCA: {len(rows)} class{'es' * (len(rows) > 1)} of {self.n_samples_} rows x "
            f"{self.n_features_in_} columns"
        )
        return Summary(title, header, rows)
