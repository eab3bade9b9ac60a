"""scikit-learn's outlier interface over a robust PCA."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import OutlierMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from robpp import _core, _held_out
from robpp._estimator import Estimator
from robpp._input.reading import read_table
from robpp._input.table import Table
from robpp._pca import BasePCA
from robpp._results.diagnostics import Diagnostics
from robpp._results.significance import warn_of
from robpp._results.summary import Summary
from robpp._robust import RobustPCA
from robpp._running import parameters
from robpp._types import Data, Distance, Fingerprints, Floats, Seed


class OutlierDetector(OutlierMixin, Estimator):
    """A robust PCA behind scikit-learn's interface for outlier detection.

    It flags a row that lies too far out along the components (its score distance), or too far from
    them (its orthogonal distance).

    Parameters
    ----------
    estimator : a PCA of this package other than CommonPCA, or None, default None
        ``None`` is a ``RobustPCA`` with all components, less one if they would leave no room for an
        orthogonal distance. The detector takes NaN if the estimator does. A ``CellwisePCA`` judges
        a row without its mildly bad cells, unless it has ``bad_cells="alarm"``.
        The fitted rows with such cells then count in the ``contamination``.
    level : float, default 0.975
        The probability that a good row stays within each of the two cut-offs.
    contamination : float or None, default None
        The share of the rows to flag, above 0 and up to 0.5, in place of those past the cut-offs.
        It holds for the fitted rows, and roughly for new rows like them. The threshold comes from
        cross-validation, which takes up to 10 more fits. After ``calibrate`` it is the share of
        good rows that are flagged. With under 5 rows for each column, the default estimator then
        keeps fewer components.
    n_jobs, random_state, verbose
        As in :class:`RobustPCA`; the estimator takes those that it has left at their defaults.

    Attributes
    ----------
    estimator_ : the fitted PCA
    offset_ : float
        The value of ``score_samples`` below which a row is flagged; -1 without ``contamination``.

    References
    ----------
    Hubert, Rousseeuw and Vanden Branden (2005). ROBPCA. Technometrics 47, 64-79.

    Examples
    --------
    >>> from robpp.datasets import load_hbk
    >>> from robpp import RobustPCA
    >>> OutlierDetector(RobustPCA(2, subgroups="drop")).fit_predict(load_hbk().data)[10:18]
    array([-1, -1, -1, -1,  1,  1,  1,  1])
    """

    estimator_: BasePCA
    offset_: float
    #: The share that ``offset_`` was set for.
    _share: float | None = None
    #: The fitted rows' fingerprints, and what makes their scores like those of new rows.
    _fitted_rows: tuple[Fingerprints, float] | None = None

    def __init__(
        self,
        estimator: Any = None,
        level: float = 0.975,
        *,
        contamination: float | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.level = level
        self.contamination = contamination
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
        if isinstance(self.estimator, BasePCA):
            tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags

    def _checked_share(self) -> float | None:
        share = self.contamination
        if share is None or (isinstance(share, str) and share == "auto"):
            return None
        if not 0 < parameters.number("contamination", share) <= 0.5:
            raise ValueError(f"invalid contamination: must be above 0 and at most 0.5, got {share}")
        return float(share)

    def fit(self, X: Data, y: object = None) -> Self:
        """Fits a copy of the estimator to the rows of ``X``.

        Parameters
        ----------
        X : table of shape (n, p)
        y : ignored

        Returns
        -------
        self
        """
        if not 0 < parameters.number("level", self.level) < 1:
            raise ValueError(f"invalid level: must lie strictly between 0 and 1, got {self.level}")
        if not isinstance(self.estimator, BasePCA | None):
            raise TypeError(
                f"invalid estimator: got {self.estimator!r}; give a RobustPCA, "
                "ProjectionPursuitPCA, ScatterPCA, CellwisePCA or SparseRobustPCA"
            )
        share, table = self._checked_share(), read_table(X, in_place=True)
        estimator = self._inner(RobustPCA() if self.estimator is None else self.estimator)
        if self.estimator is None:
            # All components of few rows would put each of them at the same distance.
            estimator.set_params(n_components="auto" if share else None)._fit(X, leave_room=True)
            # So that fitting it again gives the same model.
            has_all = not share and estimator.explained_variance_ratio_.sum() > 1 - 1e-14
            if not has_all or estimator.n_components_ == estimator.n_features_in_ - 1:
                estimator.set_params(n_components=estimator.n_components_)
        else:
            estimator.fit(X)
        offset, fitted_rows = self._threshold(estimator, table, share) if share else (-1.0, None)
        self._store(
            table,
            None,
            estimator_=estimator,
            offset_=offset,
            _share=share,
            _fitted_rows=fitted_rows,
        )
        return self

    @property
    def warnings_(self) -> list[Warning]:
        """Those of the fitted PCA."""
        check_is_fitted(self)
        return self.estimator_.warnings_

    def _threshold(
        self, estimator: BasePCA, table: Table, share: float
    ) -> tuple[float, tuple[Fingerprints, float] | None]:
        """The values of ``offset_`` and ``_fitted_rows``."""
        offset = float(np.nanquantile(self._own_scores(estimator, table), share))
        if not _held_out.is_needed(*table.values.shape):
            return offset, None
        factor = _held_out.inflation(estimator, table, share, self._own_scores)
        return factor * offset, (np.unique(estimator._fingerprints(table)), factor)

    def _scores(self, estimator: BasePCA, table: Table, limits: _core.Limits) -> Floats:
        """NaN for an empty row."""
        found = estimator._diagnose(table, parameters.number("level", self.level), limits)
        return np.where(np.isnan(found.score_distance), np.nan, -found._extremity)

    def _own_scores(self, estimator: BasePCA, table: Table) -> Floats:
        """Against the fit's own cut-offs, which no reference rows change."""
        return self._scores(estimator, table, estimator._limits.without_reference())

    def _like_new_rows(self, scores: Floats, table: Table) -> Floats:
        if self._fitted_rows is None:
            return scores
        (known, factor), given = self._fitted_rows, self.estimator_._fingerprints(table)
        was_fitted = known.take(np.searchsorted(known, given), mode="clip") == given
        with np.errstate(over="ignore"):
            return np.where(was_fitted, factor * scores, scores)

    def calibrate(self, X: Data) -> Self:
        """As :meth:`RobustPCA.calibrate`; with ``contamination`` it also sets ``offset_``.

        Parameters
        ----------
        X : table of shape (m, p)
            Good rows that the fit has not seen.

        Returns
        -------
        self
        """
        table, estimator = self._read(X, in_place=True), copy(self.estimator_)
        limits, offset = estimator._calibrate(X), self.offset_
        if self._share:
            extremities = -self._own_scores(estimator, table)
            offset = -_core.conformal_limit(extremities.tolist(), 1 - self._share)
        warn_of(limits.level_warnings(1 - self._share if self._share else self.level))
        self.estimator_, self.offset_ = estimator, offset
        return self

    def diagnose(self, X: Data, level: float | None = None) -> Diagnostics:
        """The estimator's diagnostics, by default at this detector's ``level``.

        Their cut-offs do not depend on ``contamination``.

        Parameters
        ----------
        X : table of shape (n, p)
        level : float or None, default None
            The probability that a good row stays within each cut-off.

        Returns
        -------
        Diagnostics
        """
        check_is_fitted(self)
        return self.estimator_.diagnose(X, self.level if level is None else level)

    def contributions(self, X: Data, of: Distance = "orthogonal") -> Data:
        """As :meth:`RobustPCA.contributions`.

        Parameters
        ----------
        X : table of shape (n, p)
        of : {"orthogonal", "score"}, default "orthogonal"
            The distance to split.

        Returns
        -------
        ndarray or frame of shape (n, p)
        """
        check_is_fitted(self)
        return self.estimator_.contributions(X, of)

    def score_samples(self, X: Data) -> Floats:
        """Minus the larger ratio of a distance to its cut-off; lower is more outlying.

        A row with no cell to judge gets the lowest score, so that it never passes.

        A fit lies closer to its own rows than to new ones. With ``contamination``, the fitted rows
        are therefore recognised by their values, and their scores are all multiplied by the
        factor that cross-validation has found. One threshold then serves both.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        table, level = self._read(X, in_place=True), parameters.number("level", self.level)
        if self._share:
            scores = self._like_new_rows(self._own_scores(self.estimator_, table), table)
        else:
            warn_of(self.estimator_._limits.level_warnings(level))
            scores = self._scores(self.estimator_, table, self.estimator_._limits)
        return np.nan_to_num(scores, nan=np.finfo(float).min)

    def decision_function(self, X: Data) -> Floats:
        """``score_samples`` less ``offset_``, which is negative for outliers.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n,)
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Data) -> NDArray[np.int_]:
        """-1 for outliers and 1 for regular rows.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of int, of shape (n,)
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def summary(self) -> Summary:
        """The fitted PCA's summary.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        return self.estimator_.summary()
