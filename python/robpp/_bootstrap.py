"""The result of the fast and robust bootstrap."""

from typing import Any, Literal

import numpy as np

from robpp import _core
from robpp._estimator import FORMAT_VERSION, check_format
from robpp._results.frames import make_frame
from robpp._results.summary import Share, Span, Summary
from robpp._running import parameters
from robpp._types import Data, Floats, State

Statistic = Literal["eigenvalues", "loadings", "explained", "variances"]
Method = Literal["bca", "basic", "percentile", "asymptotic"]
STATISTICS = ("eigenvalues", "loadings", "explained", "variances")
_METHODS = parameters.CHOICES["interval"]


class BootstrapResult:
    """What :meth:`ScatterPCA.bootstrap` returns. It covers all p components.

    Wherever a method takes ``what``, that is "variances" (the fit's ``explained_variance_``),
    "eigenvalues" (of the shape matrix, whose product is 1), "loadings" (p x p, a component a row)
    or "explained" (cumulative proportions, of which the last is 1).

    Attributes
    ----------
    variances, eigenvalues, loadings, explained : ndarray
        The resampled values, a resample along the first axis. Loadings point the same way as
        the estimate's.
    angles : ndarray of shape (resamples, p)
        In radians, between each resample's eigenvectors and the estimate's.
    n_dropped : int
        Resamples that were not positive definite, and so are left out of everything.
    influence, distances : ndarray of shape (n,)
        How much each row would turn the eigenvectors of a classical PCA of the clean rows, and
        its robust distance (not squared).
    feature_names : list of str
    index : pandas.Index or None
        The labels of the fitted rows, which a pickle lacks.
    """

    #: Of the fit's data, and the labels of its columns; a result of format 1 has neither.
    _library: str | None = None
    _features: list[Any] | None = None

    def __init__(self, state: State, feature_names: list[str], index: Any) -> None:
        self._draws: dict[str, State] = {name: state[name] for name in STATISTICS if name in state}
        self._library, self._features = state.get("library"), state.get("features")
        self._format_version = FORMAT_VERSION
        self.angles: Floats = state["angles"]
        self.influence: Floats = state["influence"]
        self.distances: Floats = state["distances"]
        self.n_dropped: int = state["n_dropped"]
        self.feature_names, self.index = feature_names, index

    def __getstate__(self) -> State:
        return vars(self) | {"index": None}

    def __setstate__(self, state: State) -> None:
        check_format(state)
        vars(self).update(state)

    def _of(self, what: str) -> State:
        if parameters.choice("what", what, STATISTICS) not in self._draws:
            raise ValueError(f"this result was stored without {what}; run the bootstrap again")
        return self._draws[what]

    def _component_labels(self) -> list[str]:
        return [f"PC{j + 1}" for j in range(len(self.feature_names))]

    def _shaped(self, what: str, values: Floats) -> Floats:
        p = len(self.feature_names)
        return values.reshape(*values.shape[:-1], p, p) if what == "loadings" else values

    @property
    def variances(self) -> Floats:
        return self.resampled("variances")

    @property
    def eigenvalues(self) -> Floats:
        return self.resampled("eigenvalues")

    @property
    def loadings(self) -> Floats:
        return self.resampled("loadings")

    @property
    def explained(self) -> Floats:
        return self.resampled("explained")

    def resampled(self, what: Statistic) -> Floats:
        """The values in each resample.

        Parameters
        ----------
        what : {"variances", "eigenvalues", "loadings", "explained"}

        Returns
        -------
        ndarray
            With the resamples along its first axis.
        """
        return self._shaped(what, self._of(what)["resampled"])

    def estimate(self, what: Statistic) -> Floats:
        """The fit's own values.

        Parameters
        ----------
        what : {"variances", "eigenvalues", "loadings", "explained"}

        Returns
        -------
        ndarray
            Of shape (p,), or (p, p) for the loadings.
        """
        return self._shaped(what, self._of(what)["estimate"])

    def standard_error(self, what: Statistic) -> Floats:
        """The standard deviations over the resamples.

        Parameters
        ----------
        what : {"variances", "eigenvalues", "loadings", "explained"}

        Returns
        -------
        ndarray
            Of shape (p,), or (p, p) for the loadings.
        """
        return self._shaped(what, self._of(what)["standard_error"])

    def confidence_interval(
        self,
        what: Statistic,
        level: float = 0.95,
        method: Method = "bca",
        alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    ) -> tuple[Floats, Floats]:
        """The lower and the upper ends.

        ``method="asymptotic"`` uses normal theory for elliptical data (EASV) and no resamples.
        As in SciPy, "less" has minus infinity as its lower end, and "greater" infinity above.

        Parameters
        ----------
        what : {"variances", "eigenvalues", "loadings", "explained"}
        level : float, default 0.95
            The confidence level.
        method : {"bca", "basic", "percentile", "asymptotic"}, default "bca"
        alternative : {"two-sided", "less", "greater"}, default "two-sided"

        Returns
        -------
        tuple of two ndarrays
            Each with the shape of the estimate.
        """
        low, high = _core.confidence_interval(
            self._of(what),
            level=parameters.number("level", level),
            method=parameters.choice("method", method, _METHODS),
            alternative=parameters.choice("alternative", alternative),
        )
        return self._shaped(what, low), self._shaped(what, high)

    def n_components_for(
        self, proportion: float, level: float = 0.95, method: Method = "bca"
    ) -> int:
        """The fewest components that explain at least ``proportion``, with confidence ``level``.

        Parameters
        ----------
        proportion : float
            Of the total variance, between 0 and 1.
        level : float, default 0.95
            The confidence level.
        method : {"bca", "basic", "percentile", "asymptotic"}, default "bca"

        Returns
        -------
        int
        """
        return _core.components_reaching(
            self._of("explained"),
            proportion=parameters.number("proportion", proportion),
            level=parameters.number("level", level),
            method=parameters.choice("method", method, _METHODS),
        )

    def to_frame(
        self, what: Statistic = "variances", level: float = 0.95, method: Method = "bca"
    ) -> Data:
        """The ``estimate``, ``standard_error``, ``low`` and ``high`` end for each component.

        Loadings have a row for each component and feature. These labels are the index of a pandas
        frame, or the first columns of a polars frame if the fit was to one.

        Parameters
        ----------
        what : {"variances", "eigenvalues", "loadings", "explained"}, default "variances"
        level : float, default 0.95
            The confidence level.
        method : {"bca", "basic", "percentile", "asymptotic"}, default "bca"

        Returns
        -------
        frame
        """
        values = [self.estimate(what), self.standard_error(what)]
        values += self.confidence_interval(what, level, method)
        names = "estimate", "standard_error", "low", "high"
        columns = {name: array.ravel() for name, array in zip(names, values, strict=True)}
        labels = {"component": np.array(self._component_labels(), dtype=object)}
        if what == "loadings":
            features = np.fromiter(self._features or self.feature_names, dtype=object)
            labels["component"] = labels["component"].repeat(len(features))
            labels["feature"] = np.tile(features, len(features))
        frame = make_frame(labels | columns, self._library)
        return frame if self._library == "polars" else frame.set_index(list(labels))

    def summary(self, level: float = 0.95, method: Method = "bca") -> Summary:
        """Variances, shape eigenvalues and cumulative proportions with intervals; mean angles.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        method : {"bca", "basic", "percentile", "asymptotic"}, default "bca"

        Returns
        -------
        Summary
        """
        columns: list[tuple[str, Any]] = [("", self._component_labels())]
        names: dict[Statistic, str] = {
            "variances": "variance",
            "eigenvalues": "shape eigenvalue",
            "explained": "cumulative",
        }
        for what, name in names.items():
            if what in self._draws:
                kind = Share if what == "explained" else float
                ends = zip(*self.confidence_interval(what, level, method), strict=True)
                columns += [
                    (name, map(kind, self.estimate(what))),
                    ("interval", [Span(kind(low), kind(high)) for low, high in ends]),
                ]
        columns.append(("mean angle", self.angles.mean(axis=0)))
        header, cells = zip(*columns, strict=True)
        title = f"Bootstrap of {len(self.angles)} resamples, {100 * level:g}% intervals ({method})"
        notes = [f"{self.n_dropped} resamples dropped"]
        return Summary(title, header, zip(*cells, strict=True), notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
