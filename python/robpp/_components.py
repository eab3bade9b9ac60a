"""What every fit with components has: output names and labelled loadings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._estimator import Estimator
from robpp._from_model import FromModel
from robpp._input.matching import are_positions
from robpp._input.table import STRICT_LIBRARIES, Table
from robpp._remote.methods import on_host
from robpp._results.frames import make_frame, make_table
from robpp._types import Count, Data, Fingerprints, Floats


class ComponentsEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    n_components: Count
    components_ = FromModel[Floats]()
    center_ = FromModel[Floats]()
    feature_scale_ = FromModel[Floats]()
    explained_variance_ = FromModel[Floats]()
    n_components_ = FromModel[int]()

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def get_feature_names_out(self, input_features: Data = None) -> NDArray[np.object_]:
        """The names of the scores. ``input_features`` are only checked against those of the fit.

        Parameters
        ----------
        input_features : sequence of str or None, default None

        Returns
        -------
        ndarray of str, of shape (k,)
        """
        check_is_fitted(self)
        is_loose = self._library not in STRICT_LIBRARIES and input_features is not None
        if is_loose and len(input_features) == self.n_features_in_:
            input_features = None
        return np.asarray(super().get_feature_names_out(input_features))  # type: ignore[no-untyped-call]

    @on_host
    def loadings(self) -> Data:
        """The components as a frame with a row for each feature and a column for each component.

        It is a polars frame with a ``feature`` column if the fit was to one, or else pandas.

        Returns
        -------
        frame of shape (p, k)
        """
        check_is_fitted(self)
        return self._by_feature(self.components_)

    def _by_feature(self, rows: Floats) -> Data:
        features = self._feature_labels()
        columns = dict(zip(self._component_labels(), rows, strict=True))
        if self._library == "polars":
            return make_frame({"feature": np.array(features, dtype=object)} | columns, "polars")
        return make_frame(columns, "pandas", features)

    def _causes(
        self, table: Table, rows: Any, level: float, count: int, group: int | None
    ) -> list[list[Any]]:
        values, run, labels = table.rows(rows), self._quiet_run(), self._feature_labels()
        if self._fitted_labels() is None and table.columns and not are_positions(table.columns):
            labels = table.columns
        found = _core.causes(self._model, values, level=level, count=count, group=group, run=run)
        return [[labels[j] for j in columns] for columns in found]

    def _fingerprints(self, table: Table) -> Fingerprints:
        run = self._quiet_run()
        return table.by_rows(lambda rows: _core.fingerprints(rows, run))

    def _like_rows(self, values: Floats, table: Table) -> Data:
        """A value for each cell of a table, in the order of the fit's columns."""
        return make_table(values, table.columns, table.library, table.index)

    def _scale_hint(self, share: float) -> list[str]:
        """``share`` is the first component's, of the variance."""
        first = np.abs(self.components_[0])
        if len(first) < 2 or (self.feature_scale_ != 1).any() or share < 0.5 or first.max() < 0.95:
            return []
        name = self._feature_names()[first.argmax()]
        return [f"PC1 is almost only {name}; if the columns' units differ, set standardize=True"]

    def _component_labels(self) -> list[str]:
        return [f"PC{j + 1}" for j in range(self._n_features_out)]

    def _largest_loadings(self) -> list[str]:
        features = self._feature_names()
        return [
            ", ".join(
                f"{features[j]} {row[j]:+.2f}" for j in np.argsort(-np.abs(row))[:3] if row[j]
            )
            for row in self.components_
        ]

    def _title(self) -> str:
        count = self._n_features_out
        return (
            f"{type(self).__name__}: {count} component{'s' * (count > 1)}"
            f" of {self.n_samples_} rows x {self.n_features_in_} columns"
        )
