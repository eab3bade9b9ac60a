"""What every fit with components has: output names and labelled loadings."""

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from robpp._estimator import Estimator
from robpp._input.table import STRICT_LIBRARIES
from robpp._results.frames import make_frame
from robpp._types import Data, Floats


class ComponentsEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    n_components: int | float | None
    components_: Floats
    center_: Floats
    explained_variance_: Floats
    n_components_: int

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def get_feature_names_out(self, input_features: Data = None) -> NDArray[np.object_]:
        """The names of the scores. ``input_features`` are only checked against those of the fit."""
        check_is_fitted(self)
        is_loose = self._library not in STRICT_LIBRARIES and input_features is not None
        if is_loose and len(input_features) == self.n_features_in_:
            input_features = None
        return np.asarray(super().get_feature_names_out(input_features))  # type: ignore[no-untyped-call]

    def loadings(self) -> Data:
        """The components as a frame with a row for each feature and a column for each component.

        It is a polars frame with a ``feature`` column if the fit was to one, or else pandas.
        """
        features = self._feature_labels()
        columns = dict(zip(self._component_labels(), self.components_, strict=True))
        if self._library == "polars":
            return make_frame({"feature": np.array(features, dtype=object)} | columns, "polars")
        return make_frame(columns, "pandas", features)

    def _component_labels(self) -> list[str]:
        return [f"PC{j + 1}" for j in range(self.n_components_)]

    def _largest_loadings(self) -> list[str]:
        features = self._feature_names()
        return [
            ", ".join(f"{features[j]} {row[j]:+.2f}" for j in np.argsort(-np.abs(row))[:3])
            for row in self.components_
        ]

    def _title(self) -> str:
        return (
            f"{type(self).__name__}: {self.n_components_} component{'s' * (self.n_components_ > 1)}"
            f" of {self.n_samples_} rows x {self.n_features_in_} columns"
        )
