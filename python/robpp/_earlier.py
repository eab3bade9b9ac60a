"""Reads the pickles before format 9, which held a model as the estimator's attributes."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from robpp import _core
from robpp._types import State

#: For each class: its parameters that came later, with the values that its fits had before.
_LATER_PARAMETERS: dict[str, State] = {
    "CellwisePCA": {"detection_limit": None, "bad_cells": "ignore"},
    "ChoosingPCA": {"subgroups": "auto"},
    "CommonPCA": {"standardize": False},
    "OutlierDetector": {"contamination": None},
    "RobustPCA": {
        "max_outlier_fraction": None,
        "nan_policy": "raise",
        "detection_limit": None,
        "half_life": None,
    },
    "RobustPLS": {"subgroups": "auto"},
    "RobustSIMCA": {"max_outlier_fraction": None},
    "SparseRobustPCA": {"nan_policy": "raise"},
}
#: The attributes whose values are now the model's alone.
_GONE = re.compile(
    "_(calibrations?|references?|tails?|seen|constant_columns|oblique|cells|cell_rules|stream"
    "|subgroups|range_state|residuals|score_lengths|total_weight|warnings|whitened|whitens"
    "|format_version)"
)
#: In the one warning that named a fitted row.
_ROW_LABEL = re.compile(r"(equal row \d+) \(.*\)(?=\. They may be junk)", re.DOTALL)


def _plain(value: Any) -> Any:
    """As serde has it in JSON, which lacks infinity."""
    if isinstance(value, np.ndarray):
        return {"v": 1, "dim": value.shape, "data": np.nan_to_num(value).ravel().tolist()}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return np.nan_to_num(value).item() if isinstance(value, float | np.number) else value


def _fields(state: State, names: str) -> State:
    """Those that the attributes of these ``names`` have, but for their underscores."""
    return {name.strip("_"): state.get(name) for name in names.split()}


def _document(fields: State) -> State:
    return {"format": 1, "warnings": []} | fields


def _seen(state: State) -> Any:
    return state.get("_seen") and (state["_seen"][0].tolist(), state["_seen"][1])


def _pca(state: State) -> State:
    rules, subgroups = state.get("_cell_rules"), state.get("_subgroups")
    if rules is not None:
        limits = [None if np.isnan(limit) else limit for limit in rules["detection_limits"]]
        rules = rules | {"widths": rules["widths"].tolist(), "detection_limits": limits}
    # A user may have cut some of these short.
    names = "components_", "explained_variance_", "explained_variance_ratio_"
    count = min(len(state[name]) for name in names)
    return _document(
        _fields(state, "_calibration support_ _reference _cells _oblique _constant_columns _tail")
        | {name[:-1]: np.asarray(state[name], float)[:count] for name in names}
        | {name[:-1]: np.asarray(state[name], float) for name in ("center_", "feature_scale_")}
        | {"whiten": state["_whitened"], "seen": _seen(state), "stream": state.get("_stream")}
        | {"subgroups": subgroups and subgroups | {"labels": state.get("subgroup_labels_")}}
        | {"cell_rules": rules}
    )


def _scatter(state: State) -> State:
    fields = _fields(state, "location_ covariance_ shape_ scale_ weights_")
    if "b_" in state:
        tuning = _fields(state, "b_ c0_ c1_")
        fields["biweight"] = _fields(state, "s_location_ s_covariance_") | {"tuning": tuning}
    if "raw_support_" in state:
        parts = "location", "covariance", "support"
        fields["raw"] = {name: state[f"raw_{name}_"] for name in parts}
    return _document(fields)


def _common(state: State) -> State:
    count = min(len(state["components_"]), state["explained_variance_"].shape[1])
    return _document(
        _fields(state, "centers_ center_ scatters_ weights_ feature_scale_")
        | _fields(state, "_calibrations _references _tails")
        | {"group_sizes": state["group_sizes_"].tolist(), "seen": _seen(state)}
        | {"components": state["components_"][:count]}
        | {"explained_variance": state["explained_variance_"][:, :count]}
    )


def _pls(state: State) -> State:
    return _document(
        _fields(state, "center_ x_weights_ x_loadings_ x_rotations_ y_loadings_ weights_ vip_")
        | _fields(state, "_score_lengths _total_weight _rmsecv _residuals")
        | {"response_center": state["y_center_"], "range": _pca(state["_range_state"])}
    )


def _simca(state: State) -> State:
    return _document(
        {
            "classes": [json.loads(pca._fitted.to_json())["pca"] for pca in state["estimators_"]],
            "better_classes": [None if c < 0 else c for c in state["_better_classes"].tolist()],
            "left_out_classes": state["_left_out_classes"].tolist(),
        }
        | _fields(state, "_level support_")
    )


#: For each kind of model: an attribute that every fit had, and what reads them all.
_READERS: dict[str | None, tuple[str, Callable[[State], State]]] = {
    "pca": ("_calibration", _pca),
    "scatter": ("shape_", _scatter),
    "common": ("_calibrations", _common),
    "pls": ("_range_state", _pls),
    "simca": ("_left_out_classes", _simca),
}


def attributes(state: State) -> State:
    """Today's attributes for those of an earlier pickle or model file."""
    kept = {name: value for name, value in state.items() if not _GONE.fullmatch(name)}
    if state.get("_warnings", []) is None:
        kept["_has_warnings"] = False
    if "_whitens" in state:
        # A PCA went on whitening or not, whatever became of its parameter.
        kept["whiten"] = state["_whitens"]
    if "groups_" in state and "_method" in state:
        kept["_method"] = {"standardize": False} | state["_method"]
    return kept


def migrated(fit: Any, state: State) -> State:
    """The ``state`` of a pickle of this ``fit``, as today's format has it."""
    for base in type(fit).__mro__:
        state = _LATER_PARAMETERS.get(base.__name__, {}) | state
        if base.__name__ == "StahelDonohoCovariance":
            # A fit that was stored without this parameter was made without it.
            state = {"trim": "covariance_" not in state} | state
    mark, read = _READERS.get(fit._kind, (None, _document))
    if mark in state and "_fitted" not in state:
        model = _core.Model.from_json(json.dumps({fit._kind: _plain(read(state))}))
        warnings = state.get("_warnings") or []
        model.keep_warnings([(kind, _ROW_LABEL.sub(r"\1", text)) for kind, text in warnings])
        state = {"_warnings": None} | state | {"_fitted": model}
        if "mean_" in state:
            # A PCA's own is in double precision, and so it is the model's.
            del state["center_"]
    return attributes(state)


def limits(fitted: Any, components: int, reference: Any, tail: Any = None) -> _core.Limits:
    """Those of pickled diagnostics."""
    tail = tail or (30.0, False)
    fields = {"fitted": fitted, "components": components, "reference": reference, "tail": tail}
    return _core.Limits.from_json(json.dumps(_plain(fields | {"format": 1})))
