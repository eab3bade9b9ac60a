"""Robust components with exact zeros among their loadings."""

import textwrap
from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from robpp import _core
from robpp._choosing import Subgroups
from robpp._from_model import FromModel
from robpp._imputing import ImputingPCA
from robpp._results.summary import MOST_ROWS
from robpp._running import parameters
from robpp._types import Bools, Count, Data, Floats, Seed

#: A summary names so many columns of a component, or so many runs of them.
_MOST_NAMED = 30


def _listed(names: Sequence[str], used: NDArray[np.intp]) -> str:
    if len(used) <= _MOST_NAMED:
        return ", ".join(names[j] for j in used.tolist())
    runs = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)
    named = [names[run[0]] + f" to {names[run[-1]]}" * (len(run) > 1) for run in runs[:_MOST_NAMED]]
    more = sum(map(len, runs[_MOST_NAMED:]))
    return ", ".join(named) + f" and {more} more" * (more > 0)


class SparseRobustPCA(ImputingPCA):
    """Robust components that each use few columns, for tall or wide data.

    The good rows are chosen as in :class:`RobustPCA`. Each component then has loadings on a few
    columns and exact zeros on the others. A local search makes them explain as much variance as it
    can.

    Parameters
    ----------
    n_components : int, float, "auto" or None, default "auto"
        As in :class:`RobustPCA`. A fraction is of what dense components would explain.
    n_nonzero : "auto", int or sequence of int, default "auto"
        The most loadings of each component that are not zero. "auto" keeps those that stand out
        from their sampling error. A sequence sets the components' number and order. With all
        columns, the fit is :class:`RobustPCA`'s.
    standardize, whiten, max_outlier_fraction, nan_policy, subgroups, n_jobs, random_state, verbose
        As in :class:`RobustPCA`.

    Attributes
    ----------
    components_ : ndarray of shape (k, p)
        Of unit length, but not always orthogonal. ``transform`` gives the least-squares coordinates
        in their span, which ``inverse_transform`` undoes.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (k,)
        What each component adds to the span of the earlier ones, so nothing counts twice.
    score_covariance_ : ndarray of shape (k, k)
        Of the clean rows' scores, before whitening.
    n_nonzero_ : ndarray of int, of shape (k,)
    used_features_ : ndarray of bool, of shape (p,)
        The columns with a loading in some component. Only these reach the scores; the orthogonal
        distance is over all.
    center_, feature_scale_, support_, subgroup_labels_
        As in :class:`RobustPCA`.
    n_components_, n_support_, n_samples_, n_features_in_ : int

    References
    ----------
    Hubert, Reynkens, Schmitt and Verdonck (2016). Sparse PCA for high-dimensional data with
    outliers. Technometrics 58, 424-434.

    Shen and Huang (2008). Sparse principal component analysis via regularized low rank matrix
    approximation. Journal of Multivariate Analysis 99, 1015-1034.

    Examples
    --------
    >>> from robpp.datasets import load_banknotes
    >>> X = load_banknotes().data[:100]
    >>> SparseRobustPCA(1, n_nonzero=2).fit(X).components_.round(2)
    array([[ 0.  ,  0.  ,  0.  , -0.7 ,  0.71,  0.  ]])
    """

    support_ = FromModel[Bools]()
    n_nonzero_ = FromModel[NDArray[np.intp]](lambda pca: np.count_nonzero(pca.components_, axis=1))
    used_features_ = FromModel[Bools](lambda pca: pca.components_.any(axis=0))
    score_covariance_ = FromModel[Floats]()

    def __init__(
        self,
        n_components: Count = "auto",
        *,
        n_nonzero: Literal["auto"] | int | Sequence[int] = "auto",
        standardize: bool = False,
        whiten: bool = False,
        max_outlier_fraction: float | None = None,
        nan_policy: Literal["raise", "impute"] = "raise",
        subgroups: Subgroups = "auto",
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero = n_nonzero
        self.standardize = standardize
        self.whiten = whiten
        self.max_outlier_fraction = max_outlier_fraction
        self.nan_policy = nan_policy
        self.subgroups = subgroups
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _takes_nan(self) -> bool:
        return self.nan_policy == "impute"

    def _checked_counts(self) -> int | list[int] | None:
        given: object = self.n_nonzero
        if isinstance(given, str):
            parameters.choice("n_nonzero", given, ["auto"])
            return None
        if isinstance(given, Collection) and np.ndim(given) == 1:  # type: ignore[arg-type]
            return [parameters.integer("n_nonzero", count, 1) for count in given]
        if isinstance(given, Integral):
            return parameters.integer("n_nonzero", given, 1)
        raise TypeError(
            f"invalid n_nonzero: got {given!r}; give 'auto', an integer, or one for each component"
        )

    def fit(self, X: Data, y: object = None) -> Self:
        """Fits a table in memory.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        options = self._choosing_options(self.nan_policy, self.max_outlier_fraction)
        counts, table = self._checked_counts(), self._read_training(X)
        with self._fitting(table) as run:
            model = _core.fit_sparse(table.values, options, counts, run)
        self._store(table, model)
        return self

    def _notes(self) -> list[str]:
        names, notes = self._feature_names(), super()._notes()
        notes.append(f"{self.used_features_.sum()} of {len(names)} columns used")
        labels = self._component_labels()[:MOST_ROWS]
        for label, loadings in zip(labels, self.components_, strict=False):
            used = np.flatnonzero(loadings)
            listed = "all" if len(used) == len(names) else _listed(names, used)
            line = f"{label} has {len(used)}: {listed}"
            notes += textwrap.wrap(line, 100, subsequent_indent="    ", break_on_hyphens=False)
        return notes
