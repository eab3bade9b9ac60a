"""The result of the fast and robust bootstrap."""

from typing import Any, Literal

from robpp import _core
from robpp._estimator import FORMAT_VERSION, check_format
from robpp._results.summary import Summary
from robpp._running import parameters
from robpp._types import Floats, State

Statistic = Literal["eigenvalues", "loadings", "explained"]
Method = Literal["bca", "basic", "percentile", "asymptotic"]
STATISTICS = ("eigenvalues", "loadings", "explained")
_METHODS = parameters.CHOICES["interval"]


class BootstrapResult:
    """What :meth:`ScatterPCA.bootstrap` returns. It covers all p components.

    Wherever a method takes ``what``, that is "eigenvalues" (of the shape matrix), "loadings"
    (p x p, a component a row) or "explained" (cumulative proportions, of which the last is 1).

    Attributes
    ----------
    eigenvalues, loadings, explained : ndarray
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
    """

    def __init__(self, state: State, feature_names: list[str], index: Any) -> None:
        self._draws: dict[str, State] = {name: state[name] for name in STATISTICS}
        self._format_version = FORMAT_VERSION
        self.angles: Floats = state["angles"]
        self.influence: Floats = state["influence"]
        self.distances: Floats = state["distances"]
        self.n_dropped: int = state["n_dropped"]
        self.feature_names, self.index = feature_names, index

    def __setstate__(self, state: State) -> None:
        check_format(state)
        vars(self).update(state)

    def _of(self, what: str) -> State:
        return self._draws[parameters.choice("what", what, STATISTICS)]

    def _shaped(self, what: str, values: Floats) -> Floats:
        p = len(self.feature_names)
        return values.reshape(*values.shape[:-1], p, p) if what == "loadings" else values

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
        """The values in each resample."""
        return self._shaped(what, self._of(what)["resampled"])

    def estimate(self, what: Statistic) -> Floats:
        """The fit's own values."""
        return self._shaped(what, self._of(what)["estimate"])

    def standard_error(self, what: Statistic) -> Floats:
        """The standard deviations over the resamples."""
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
        """The fewest components that explain at least ``proportion``, with confidence ``level``."""
        return _core.components_reaching(
            self._of("explained"),
            proportion=parameters.number("proportion", proportion),
            level=parameters.number("level", level),
            method=parameters.choice("method", method, _METHODS),
        )

    def summary(self, level: float = 0.95, method: Method = "bca") -> Summary:
        """Eigenvalues and cumulative proportions with their intervals, and the mean angles."""

        def intervals(what: Statistic, style: str) -> list[str]:
            ends = zip(*self.confidence_interval(what, level, method), strict=True)
            return [f"{low:{style}} to {high:{style}}" for low, high in ends]

        rows = zip(
            (f"PC{j + 1}" for j in range(len(self.feature_names))),
            self.estimate("eigenvalues"),
            intervals("eigenvalues", ".3g"),
            (f"{share:.1%}" for share in self.estimate("explained")),
            intervals("explained", ".1%"),
            (f"{angle:.3f}" for angle in self.angles.mean(axis=0)),
            strict=True,
        )
        header = ("", "shape eigenvalue", "interval", "cumulative", "interval", "mean angle")
        title = f"Bootstrap of {len(self.angles)} resamples, {100 * level:g}% intervals ({method})"
        return Summary(title, header, rows, [f"{self.n_dropped} resamples dropped"])

    def __repr__(self) -> str:
        return str(self.summary())
