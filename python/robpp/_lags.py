"""Earlier rows as further columns."""

import hashlib
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._estimator import Estimator
from robpp._input.table import Table
from robpp._results.frames import make_table
from robpp._results.summary import Summary
from robpp._running import parameters
from robpp._running.reports import Labels
from robpp._types import Data, Floats, Seed, State

_MOST_LAGS = 100_000
#: So many different rows do not come twice by chance.
_TELLING_ROWS = 8


def _fingerprint(table: Table) -> str:
    ends = "" if table.index is None or not table.n_rows else repr(table.index[[0, -1]].tolist())
    return hashlib.blake2b(table.values.tobytes() + ends.encode(), digest_size=16).hexdigest()


def _tells_its_time(table: Table) -> bool:
    """Whether another table with these rows and labels can only be the same batch."""
    has_labels = table.index is not None and list(table.index) != list(range(table.n_rows))
    return has_labels or len(np.unique(table.values, axis=0)) >= _TELLING_ROWS


class Lags(TransformerMixin, Estimator):
    """Adds the rows before each row as further columns, so that a PCA sees how a process moves.

    The column ``flow`` is followed by ``flow_lag1``, ``flow_lag2`` and so on. Each row stays, and
    where the rows before it are not known, the oldest known row stands in.

    Parameters
    ----------
    n_lags : int, default 1
        How many earlier rows, up to 100,000.
    carry : bool, default False
        Whether each table follows the one before it, as the batches of a stream do. ``fit`` and
        ``transform`` then remember their last rows, as ``partial_fit`` always does. The same batch
        twice in a row gets the same lags. A short batch that only equals the one before it is new,
        unless it is the same object or has the same row labels. Only with ``carry`` does a file or
        a pickle hold rows.
    n_jobs, random_state, verbose
        As every estimator has them. They change nothing here.

    Attributes
    ----------
    n_samples_, n_features_in_ : int

    References
    ----------
    Ku, Storer and Georgakis (1995). Disturbance detection and isolation by dynamic principal
    component analysis. Chemometrics and Intelligent Laboratory Systems 30, 179-196.

    Examples
    --------
    >>> lags = Lags(2, carry=True).fit([[1], [2], [3]])
    >>> lags.transform([[4]]).tolist(), lags.transform([[5]]).tolist()
    ([[4.0, 3.0, 2.0]], [[5.0, 4.0, 3.0]])
    """

    _count: int
    #: The rows before the latest batch, and the rows before the next.
    _before: Floats
    _last_rows: Floats
    _latest_batch: str | None
    #: That batch as it was given.
    _given: Data = None
    _of_fitted_rows = ("_given",)

    def __init__(
        self,
        n_lags: int = 1,
        *,
        carry: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.n_lags = n_lags
        self.carry = carry
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __getstate__(self) -> State:
        state = super().__getstate__()
        if self.carry or "_last_rows" not in state:
            return state
        none = np.empty((0, self.n_features_in_))
        return state | {"_before": none, "_last_rows": none, "_latest_batch": None}

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
        # A row's result depends on the rows before it.
        tags.non_deterministic = tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Data, y: object = None) -> Self:
        """Learns the columns, and forgets any earlier rows.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        count, table = parameters.integer("n_lags", self.n_lags, 0), self._read_training(X)
        carries, none = parameters.flag("carry", self.carry), np.empty((0, table.values.shape[1]))
        if count > _MOST_LAGS:
            problem = f"invalid n_lags: got {count}; it must be at most {_MOST_LAGS:,}"
            raise Labels().error("parameter", problem)
        if not table.n_rows:
            raise Labels().error("too_few_rows", "too few rows: got n_samples=0")
        state: State = {"_count": count, "_before": none, "_last_rows": none, "_latest_batch": None}
        self._store(table, None, **state)
        if carries:
            self._advance(X, table)
        return self

    def partial_fit(self, X: Data, y: object = None) -> Self:
        """Remembers the last rows of a batch, for the first rows of the next.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        if not hasattr(self, "n_features_in_"):
            self.fit(X)
        self._advance(X, self._read(X))
        return self

    def _is_latest(self, X: Data, table: Table) -> bool:
        if self._latest_batch is None or _fingerprint(table) != self._latest_batch:
            return False
        are_arrays = isinstance(X, np.ndarray) and isinstance(self._given, np.ndarray)
        is_same = np.shares_memory(X, self._given) if are_arrays else X is self._given
        return is_same or _tells_its_time(table)

    def _advance(self, X: Data, table: Table) -> None:
        if table.n_rows and not self._is_latest(X, table):
            rows = np.r_[self._last_rows, table.values[max(0, table.n_rows - self._count) :]]
            self._before, self._last_rows = self._last_rows, rows[max(0, len(rows) - self._count) :]
            self._latest_batch = _fingerprint(table)
        self._given = X if table.n_rows else self._given

    def transform(self, X: Data) -> Data:
        """The rows, each with the ones before it.

        Parameters
        ----------
        X : table of shape (n, p)
            In the order of time.

        Returns
        -------
        ndarray of shape (n, p * (n_lags + 1))
            A frame with the index of ``X`` if that is one.
        """
        table = self._read(X)
        if self.carry:
            self._advance(X, table)
        earlier = self._before if self._is_latest(X, table) else self._last_rows
        if self._latest_batch is None and 0 < table.n_rows <= self._count:
            Labels().warn(
                "few_rows",
                f"{table.n_rows} rows are too few for {self._count} lags, so the first row stands "
                "in for the earlier ones; for the batches of a stream, set carry=True",
            )
        values, names = (
            _core.lagged(table.values, self._count, earlier),
            self.get_feature_names_out(),
        )
        return make_table(values, names.tolist(), table.library, table.index)

    def get_feature_names_out(self, input_features: Data = None) -> NDArray[np.object_]:
        """The columns' names, and then each with ``_lag1``, ``_lag2`` and so on.

        Parameters
        ----------
        input_features : sequence of str or None, default None
            The names to use, if the fitted table had none.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        names: list[Any] = self._feature_names()
        if input_features is not None:
            # scikit-learn's checks look for these words.
            if len(input_features) != len(names):
                raise ValueError(f"input_features should have length equal to {len(names)}")
            if hasattr(self, "feature_names_in_") and list(input_features) != names:
                raise ValueError("input_features is not equal to feature_names_in_")
            names = list(map(str, input_features))
        lagged = [f"{name}_lag{lag}" for lag in range(1, self._count + 1) for name in names]
        return np.array(names + lagged, dtype=object)

    def summary(self) -> Summary:
        """The number of columns that come in and go out.

        Returns
        -------
        Summary
        """
        rows = [("out", len(self.get_feature_names_out())), ("in", self.n_features_in_)]
        return Summary(f"Lags: {self._count} earlier rows", ("", "columns"), rows[::-1])
