"""The estimator that a screen fits, and its parameters that go by the rows."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit
from sklearn.utils.validation import has_fit_parameter

from robpp._input.frames import library_of
from robpp._input.mixed import rows_of
from robpp._input.sparse import is_sparse
from robpp._running.run import seed_of
from robpp._types import Bools, Data, Seed, State


class WeightedIfItCanBe:
    """A ``fit`` that names ``sample_weight`` if the estimator's does. Ensembles look for it."""

    def __init__(self, fit: Callable[..., Any]) -> None:
        self._fit = fit

    def __get__(self, screened: Any, owner: type | None = None) -> Any:
        if screened is None or not has_fit_parameter(screened.estimator, "sample_weight"):
            return self._fit.__get__(screened, owner)

        def fit(X: Data, y: Data = None, sample_weight: Data = None, **params: Any) -> Any:
            weights = {} if sample_weight is None else {"sample_weight": sample_weight}
            return self._fit(screened, X, y, **weights, **params)

        fit.__doc__ = self._fit.__doc__
        return fit


def _named(estimator: Any, name: str) -> State:
    """The parameters of this name, at any depth."""
    given = estimator.get_params().items()
    return {path: value for path, value in given if path.rpartition("__")[2] == name}


def to_fit(estimator: Any, earlier: Any, random_state: Seed) -> Any:
    """A clone of the ``estimator``, or for a warm start the ``earlier`` fit with its parameters."""
    if not hasattr(estimator, "fit"):
        raise TypeError(f"invalid estimator: got {estimator!r}; give one that has fit")
    found = clone(estimator)
    if any(_named(found, "warm_start").values()) and type(earlier) is type(found):
        given = found.get_params()
        # The steps themselves stay, as they hold what has been learnt.
        owners = {path.rpartition("__")[0] for path in given}
        holders = {"steps", "transformers", "transformer_list", "estimators"}
        leaves = (p for p in given if p not in owners and p.rpartition("__")[2] not in holders)
        found = deepcopy(earlier).set_params(**{path: given[path] for path in leaves})
    if random_state is not None:
        unset = [path for path, seed in _named(found, "random_state").items() if seed is None]
        found.set_params(**dict.fromkeys(unset, seed_of(random_state) % 2**32))
    return found


def with_used_columns(X: Data, support: Bools) -> Data:
    """A table of kernels, distances or links has a column for each fitted row."""
    if support.all() or np.shape(X)[1:] != support.shape:
        return X
    if library_of(X) == "pandas":
        return X.loc[:, support]
    return (X.tocsr() if is_sparse(X) else np.asarray(X))[:, support]


def renumber(estimator: Any, support: Bools) -> None:
    """Makes the parameters that list rows count only the used ones."""
    places, every = support.cumsum() - 1, np.arange(len(support))
    for path, cv in _named(estimator, "cv").items():
        if isinstance(cv, PredefinedSplit | list | tuple):
            splits = cv.split() if isinstance(cv, PredefinedSplit) else cv
            folds = [[every[np.asarray(rows)] for rows in split] for split in splits]
            folds = [[places[rows[support[rows]]] for rows in split] for split in folds]
            estimator.set_params(**{path: [split for split in folds if len(split[1])]})
    for path, links in _named(estimator, "connectivity").items():
        if np.shape(links) == (len(support),) * 2:
            estimator.set_params(**{path: with_used_columns(rows_of(links, support), support)})
