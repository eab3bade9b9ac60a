"""Saving a fitted estimator, and loading it.

The crate's model holds the numbers. Of the other attributes, a file has those that the model does
not give back.
"""

import json
import os
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from robpp import _core, _earlier
from robpp._from_model import are_same, is_from_model
from robpp._running.reports import InputError, Labels
from robpp._saving.kinds import BY_NAME, parameters_of, stand_ins
from robpp._saving.values import decoded, encoded
from robpp._types import State

#: The labels have their own place, and scikit-learn's routing is no part of a fit.
_NOT_ATTRIBUTES = {
    "feature_names_in_",
    "_column_labels",
    "_labels",
    "_fitted",
    "_format_version",
    "_metadata_request",
}


class Entry(NamedTuple):
    estimator: str
    #: The parameters, the columns and the attributes, as a JSON array.
    notes: str
    model: _core.Model | None
    parts: dict[str, list["Entry"]]


def _check_ours(value: object, where: str) -> None:
    if type(value) not in BY_NAME.values():
        name = f"{type(value).__module__}.{type(value).__qualname__}"
        others = "robpp's own estimators; store pipelines and other estimators with skops or pickle"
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


def _is_single(value: Any, known: Any) -> bool:
    """Whether it is the ``known`` array in single precision."""
    return getattr(value, "dtype", None) == np.float32 and are_same(value.astype(float), known)


def _entry(fit: Any) -> Entry:
    parameters, model = _parameters(fit), fit._model if fit._kind else None
    twin = copy(fit)._adopt(model) if model else None
    attributes, parts = {}, {}
    for name, value in sorted(fit.__getstate__().items()):
        if name in parameters or name in _NOT_ATTRIBUTES:
            continue
        if name in ("estimator_", "estimators_") and value:
            nested = value if isinstance(value, list) else [value]
            for part in nested:
                _check_ours(part, name)
            parts[name] = [_entry(part) for part in nested]
        elif is_from_model(fit, name) and _is_single(value, getattr(twin, name)):
            attributes[name] = {"float32": None}
        else:
            attributes[name] = _encoded(value, name)
    notes = [parameters, _encoded(fit._fitted_labels(), "the columns' labels"), attributes]
    return Entry(type(fit).__name__, json.dumps(notes, allow_nan=False), model, parts)


def save(fit: Any, path: str | os.PathLike[str]) -> None:
    """Writes a fitted estimator as one JSON file, which :func:`load` and the Rust crate read.

    The file appears whole or not at all, and opens in every later release. It holds no fitted
    row, nor the label of one.

    Labels keep their types, such as text, numbers, tuples, dates, periods and intervals. One that
    has no stored form is refused by name. Tools such as ``jq`` may rewrite the file.

    A link is followed, and a pipe or a device is written through. A file that is replaced keeps its
    permissions, and its owner where the system allows; other hard links keep the old contents. The
    folder must be writable, and a read-only file is refused. A failure is an ``OSError``.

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
    _core.write_file(os.fspath(path), _core.file_contents(_entry(fit)))


def _new(name: str, parameters: State) -> Any:
    if name not in BY_NAME or not parameters.keys() <= set(BY_NAME[name]._get_param_names()):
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
    fit, model = _new(entry["estimator"], parameters), entry["model"]
    if fit._kind != (model and model.kind):
        raise ValueError(f"a {entry['estimator']} cannot have this model")
    state = {"_library": None} | (stand_ins(fit._adopt(model)) if model else {})
    if model and not parameters:
        fit.set_params(**parameters_of(fit))
    for name, value in attributes.items():
        is_method = hasattr(getattr(type(fit), name, None), "__get__")
        if (
            name.startswith("__")
            or name == "_fitted"
            or (is_method and not is_from_model(fit, name))
        ):
            raise ValueError(f"it sets {name[:40]!r}")
        is_single = value == {"float32": None}
        state[name] = getattr(fit, name).astype(np.float32) if is_single else _decoded(value)
    vars(fit).update(_earlier.attributes(state))
    labels = _decoded(columns)
    if labels is not None and len(labels) != vars(fit).get(
        "_width", vars(fit).get("n_features_in_")
    ):
        raise ValueError("it does not have a label for each column")
    fit._set_labels(labels)
    for name, nested in entry["parts"].items():
        found = [_restored(part) for part in nested]
        vars(fit)[name] = {"estimator_": found[0], "estimators_": found}[name]
    return fit


def load(path: str | os.PathLike[str]) -> Any:
    """Reads a file that :func:`save` or the Rust crate has written. It runs no code from the file.

    A file that is cut, edited, foreign or of a newer release raises a
    ``ValueError`` that says which.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    fitted estimator
        It gives the answers that it gave.
    """
    contents = Path(path).read_bytes()
    try:
        return _restored(_core.read_file(contents))
    except InputError as error:
        problem = str(error)
    except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
        problem = f"this file has been edited or damaged ({str(error)[:200]}); save the model again"
    raise Labels().error("file", f"cannot load {os.fspath(path)!r}: {problem}")
