"""scikit-learn's outlier interface over a robust PCA."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from robpp._estimator import Estimator
from robpp._input.reading import read_table
from robpp._pca import BasePCA
from robpp._results.summary import Summary
from robpp._robust import RobustPCA
from robpp._running import parameters
from robpp._types import Data, Floats, Seed


class OutlierDetector(OutlierMixin, Estimator):
    """Flags the rows whose score distance or orthogonal distance passes its cut-off.

    Parameters
    ----------
    estimator : RobustPCA, ProjectionPursuitPCA, ScatterPCA or None, default None
        ``None`` is a ``RobustPCA`` with all components, less one if they would leave no room for
        an orthogonal distance.
    level : float, default 0.975
        As in ``diagnose``.
    n_jobs, random_state, verbose
        As in :class:`RobustPCA`; the estimator takes those that it has left at their defaults.

    Attributes
    ----------
    estimator_ : the fitted PCA
    offset_ : float
        -1, the value of ``score_samples`` at the cut-off.

    Examples
    --------
    >>> from robpp.datasets import load_hbk
    >>> OutlierDetector().fit_predict(load_hbk().data)[10:18]
    array([-1, -1, -1, -1,  1,  1,  1,  1])
    """

    estimator_: BasePCA
    offset_: float

    def __init__(
        self,
        estimator: Any = None,
        level: float = 0.975,
        *,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.level = level
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Data, y: object = None) -> Self:
        """Fits a copy of the estimator to the rows of ``X``; ``y`` is ignored."""
        if not 0 < parameters.number("level", self.level) < 1:
            raise ValueError(f"invalid level: must lie strictly between 0 and 1, got {self.level}")
        if not isinstance(self.estimator, BasePCA | None):
            raise TypeError(
                f"invalid estimator: got {self.estimator!r}; give a RobustPCA, "
                "ProjectionPursuitPCA or ScatterPCA"
            )
        table = read_table(X, in_place=True)
        estimator = self._inner(RobustPCA() if self.estimator is None else self.estimator)
        if self.estimator is None:
            estimator._fit(X, leave_room=True)
            # So that fitting it again gives the same model.
            if estimator.n_components_ == estimator.n_features_in_ - 1:
                estimator.set_params(n_components=estimator.n_components_)
        else:
            estimator.fit(X)
        self._store({"estimator_": estimator, "offset_": -1.0}, table)
        return self

    def score_samples(self, X: Data) -> Floats:
        """Minus the larger of the two distances over its cut-off; lower is more outlying."""
        table = self._read(X, in_place=True)
        return -self.estimator_._diagnose(table, parameters.number("level", self.level))._extremity

    def decision_function(self, X: Data) -> Floats:
        """Negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Data) -> NDArray[np.int_]:
        """-1 for outliers and 1 for regular rows."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def summary(self) -> Summary:
        """The fitted PCA's summary."""
        check_is_fitted(self)
        return self.estimator_.summary()
