"""Saving a fitted estimator, and loading it.

The crate's model holds the numbers. Of the other attributes, a file has those that the model does
not give back.
"""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from robpp import _core
from robpp._drop_in import PCA
from robpp._estimator import Estimator
from robpp._running.reports import InputError, Labels
from robpp._saving.kinds import BY_NAME, MODELS, attributes_of, parameters_of
from robpp._saving.values import decoded, encoded
from robpp._simca import RobustSIMCA
from robpp._types import State

#: The labels have their own place, and scikit-learn's routing is no part of a fit. The scores of
#: the fitted rows would disclose those.
_NOT_ATTRIBUTES = {
    "feature_names_in_",
    "_column_labels",
    "_format_version",
    "_metadata_request",
    "_fitted_scores",
}


class Entry(NamedTuple):
    estimator: str
    #: The parameters, the columns and the attributes, as a JSON array.
    notes: str
    #: Which model it has, if any, and the estimator to read it from.
    model: tuple[str, Estimator] | None
    parts: dict[str, list["Entry"]]


def _check_ours(value: object, where: str) -> None:
    if type(value) not in MODELS:
        name = f"{type(value).__module__}.{type(value).__qualname__}"
        others = "robpp's own estimators; store pipelines and other estimators with pickle"
        what = others if hasattr(value, "fit") else "numbers, text and dates"
        raise TypeError(f"cannot save {where}: it is or holds a {name}, and a file takes {what}")


def _encoded(value: Any, where: str) -> Any:
    def estimator(other: Any) -> Any:
        _check_ours(other, where)
        return {"estimator": [type(other).__name__, _parameters(other)]}

    return encoded(value, estimator)


def _parameters(fit: Any) -> State:
    given = fit.get_params(deep=False)
    return {name: _encoded(value, f"the parameter {name}") for name, value in given.items()}


def _same(a: Any, b: Any) -> bool:
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        return a.dtype == b.dtype and np.array_equal(a, b, equal_nan=a.dtype.kind == "f")
    if isinstance(a, Estimator):
        return _same(vars(a), vars(b))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b)


def _is_single(value: Any, known: Any) -> bool:
    """Whether it is the ``known`` array in single precision."""
    return getattr(value, "dtype", None) == np.float32 and _same(value.astype(float), known)


def _entry(fit: Any) -> Entry:
    parameters, kind, source = _parameters(fit), MODELS[type(fit)], fit._snapshot()
    if isinstance(fit, PCA):
        source._whitened = bool(fit.whiten)
    derived = attributes_of(fit, _core.model_state(kind, source)) if kind else {}
    if isinstance(fit, RobustSIMCA):
        derived["estimators_"] = [fit._class_model(own) for own in derived["estimators_"]]
    attributes, parts = {}, {}
    for name in sorted((vars(fit).keys() | derived.keys()) - parameters.keys() - _NOT_ATTRIBUTES):
        value, known = getattr(fit, name, derived.get(name)), derived.get(name)
        if name in derived and _same(value, known):
            continue
        if name in ("estimator_", "estimators_") and value:
            nested = value if isinstance(value, list) else [value]
            for own in nested:
                _check_ours(own, name)
            parts[name] = [_entry(own) for own in nested]
        elif isinstance(known, np.ndarray) and _is_single(value, known):
            attributes[name] = {"float32": None}
        else:
            attributes[name] = _encoded(value, name)
    notes = [parameters, _encoded(fit._fitted_labels(), "the columns' labels"), attributes]
    text = json.dumps(notes, allow_nan=False)
    return Entry(type(fit).__name__, text, (kind, source) if kind else None, parts)


def save(fit: Any, path: str | os.PathLike[str]) -> None:
    """Writes a fitted estimator as one JSON file, which :func:`load` and the Rust crate read.

    The file appears whole or not at all, and opens in every later release.

    Parameters
    ----------
    fit : fitted estimator
        One of this package's, as any that is nested in it must be.
    path : str or path

    Returns
    -------
    None
    """
    _check_ours(fit, "this")
    check_is_fitted(fit)
    write(path, _core.file_contents(_entry(fit)))


def write(path: str | os.PathLike[str], contents: bytes) -> None:
    """The file appears whole or not at all."""
    try:
        _core.replace_file(os.fspath(path), contents)
    except OSError as error:
        raise type(error)(f"cannot write {os.fspath(path)!r}: {error}") from None


def _new(name: str, parameters: State) -> Any:
    if name not in BY_NAME or not parameters.keys() <= set(BY_NAME[name]._get_param_names()):  # type: ignore[attr-defined]
        problem = f"this file is of a newer robpp (its {name[:60]} is not known); upgrade robpp"
        raise Labels().error("file", problem)
    return BY_NAME[name](**{key: _decoded(value) for key, value in parameters.items()})


def _decoded(value: Any) -> Any:
    def estimator(kind: str, content: Any) -> Any:
        if kind != "estimator":
            raise ValueError(f"a value is of the kind {kind[:40]!r}")
        return _new(*content)

    return decoded(value, estimator)


def _restored(entry: State) -> Any:
    parameters, columns, attributes = json.loads(entry["notes"])
    fit, (kind, state) = _new(entry["estimator"], parameters), entry["model"] or (None, None)
    if kind != MODELS[type(fit)]:
        raise ValueError(f"a {entry['estimator']} cannot have this model")
    state = attributes_of(fit, state) if state else {}
    if not parameters:
        fit.set_params(**parameters_of(type(fit), state))
    for name, value in attributes.items():
        if hasattr(getattr(type(fit), name, None), "__get__") or name.startswith("__"):
            raise ValueError(f"it sets {name[:40]!r}")
        is_single = value == {"float32": None}
        state[name] = state[name].astype(np.float32) if is_single else _decoded(value)
    fit._amend(**PCA._migrated(state) if isinstance(fit, PCA) else state)
    labels = _decoded(columns)
    if labels is not None and len(labels) != fit.n_features_in_:
        raise ValueError("it does not have a label for each column")
    fit._set_labels(labels)
    if isinstance(fit, RobustSIMCA):
        fit.estimators_ = [fit._class_model(own) for own in state["estimators_"]]
    for name, nested in entry["parts"].items():
        found = [_restored(own) for own in nested]
        vars(fit)[name] = {"estimator_": found[0], "estimators_": found}[name]
    # It reads most of a fit's attributes.
    fit.summary()
    return fit


def load(path: str | os.PathLike[str]) -> Any:
    """Reads a file that :func:`save` or the Rust crate has written. It runs no code from the file.

    A file that is cut, edited, foreign, nested too deeply or of a newer release raises a
    ``ValueError`` that says which.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    fitted estimator
        It gives the answers that it gave, to the bit.
    """
    contents = Path(path).read_bytes()
    try:
        return _restored(_core.read_file(contents))
    except InputError as error:
        problem = str(error)
    except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
        problem = f"this file has been edited or damaged ({str(error)[:200]}); save the model again"
    raise Labels().error("file", f"cannot load {os.fspath(path)!r}: {problem}")
