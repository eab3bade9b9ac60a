"""What the fits have that choose their rows."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from robpp._from_model import FromModel
from robpp._pca import BasePCA
from robpp._results.subgroups import Subgroup
from robpp._results.summary import MOST_ROWS
from robpp._running import parameters
from robpp._running.parameters import RobustOptions
from robpp._types import State

Subgroups: TypeAlias = Literal["auto", "keep", "drop"]


class ChoosingPCA(BasePCA):
    subgroups: Subgroups
    subgroup_labels_ = FromModel[NDArray[np.int32] | None]()
    n_support_ = FromModel[int]()
    _empty_rows: int = 0
    #: What the fit has made of its rows' weights, if they had any.
    _weighting = FromModel[State | None]()

    @property
    def _divisor(self) -> float:
        """Of the used rows' sum of squares."""
        return float(self._weighting["divisor"] if self._weighting else self.n_support_ - 1)

    @property
    def _observations(self) -> float:
        """How many the used rows stand for."""
        return max(self.n_support_, self._divisor + 1)

    @property
    def _side(self) -> int:
        """The most components that those have."""
        return round(min(self._observations, self.n_features_in_))

    @property
    def _n_outliers(self) -> int:
        weightless: int = self._weighting["weightless"] if self._weighting else 0
        return self.n_samples_ - self.n_support_ - self._empty_rows - weightless

    def _subgroups_option(self) -> str:
        return parameters.choice("subgroups", self.subgroups)

    def _choosing_options(self, nan_policy: object, cap: object = None) -> RobustOptions:
        share = parameters.optional_number("max_outlier_fraction", cap)
        imputes = parameters.choice("nan_policy", nan_policy) == "impute"
        return RobustOptions(self._options(), share, imputes, self._subgroups_option())

    @property
    def subgroups_(self) -> list[Subgroup]:
        """The groups of rows that are separate from the main population, largest first."""
        check_is_fitted(self)
        if self._subgroups is None:
            raise AttributeError("this fit was stored without its subgroups; fit it again")
        labels = self._fitted_labels() or range(self.n_features_in_)
        return [
            replace(Subgroup(**group), columns=[labels[j] for j in group["columns"]])
            for group in self._subgroups
        ]

    def _notes(self) -> list[str]:
        note = f"{self.n_support_} rows used, {self._n_outliers} left out as outliers"
        if weighting := self._weighting:
            note += f" ({weighting['left_out']:.1%} of the weight)" * (self._n_outliers > 0)
            note += f", {weighting['weightless']} of weight 0" * (weighting["weightless"] > 0)
        groups = (self._subgroups or [])[:MOST_ROWS]
        empty = f", {self._empty_rows} empty" * (self._empty_rows > 0)
        return [note + empty, *map(self._described, groups)]

    def _described(self, group: State) -> str:
        names, size = self._feature_names(), group["size"]
        shifts = ", ".join(f"{names[j]} {group['shift'][j]:+.3g}" for j in group["columns"][:3])
        return (
            f"subgroup {group['label']}: {size} rows ({size / self.n_samples_:.0%}), "
            f"{'used' if group['used'] else 'left out'}, gap {group['gap']:.2g}; {shifts}"
        )
