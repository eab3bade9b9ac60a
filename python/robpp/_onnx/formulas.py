"""What each fit computes, in the operations of ONNX. The numbers are those of its Rust model."""

from typing import Any, NamedTuple

import numpy as np
from onnx import TensorProto

from robpp import _core
from robpp._detector import OutlierDetector
from robpp._onnx.graph import Graph
from robpp._pls import RobustPLS
from robpp._types import Floats, State

#: An orthogonal distance below this share of the row's length is round-off.
_ROUND_OFF = 1e-11


class Distances(NamedTuple):
    score: str
    orthogonal: str


def _score_weights(fit: Any) -> Floats:
    """From the centred and scaled rows to their scores."""
    if isinstance(fit, RobustPLS):
        return fit.x_rotations_
    if fit._kind == "common":
        return np.asarray(fit.components_.T)
    return np.asarray(fit._score_weights())


def scores(graph: Graph, rows: str, fit: Any) -> str:
    weights = _score_weights(fit) / fit.feature_scale_[:, None]
    return graph("MatMul", graph("Sub", rows, fit.center_), weights)


def predictions(graph: Graph, rows: str, pls: RobustPLS) -> str:
    return graph("Add", graph("MatMul", scores(graph, rows, pls), pls.y_loadings_.T), pls.y_center_)


def _single_round_off(graph: Graph, rows: str, scales: Floats) -> str:
    """How far storing each row in single precision has moved it at most, if it may have been."""
    moved = graph("Sub", rows, graph.cast(graph.cast(rows, TensorProto.FLOAT)))
    is_single = graph("LessOrEqual", graph.lengths(moved, len(scales)), 0.0)
    sizes = graph.lengths(graph("Div", rows, scales), len(scales))
    return graph.zero_unless(is_single, graph("Mul", sizes, float(np.finfo(np.float32).eps)))


def distances(graph: Graph, rows: str, model: _core.Model) -> Distances:
    """Of a PCA's ``model``."""
    geometry, scales = model.attribute("_geometry"), model.attribute("feature_scale_")
    variances, width = geometry["variances"], len(scales)
    tolerances, are_strict = (np.array(part, float) for part in geometry["constants"])
    placed = graph("Div", graph("Sub", rows, model.attribute("center_")), scales)
    differs = graph.exceeds(graph("Abs", placed), tolerances)
    placed = graph.zero_unless(differs, placed)
    # A component of no variance counts as part of the orthogonal complement.
    axes = geometry["axes"] * (variances > 0)[:, None]
    along = graph("MatMul", placed, axes.T)
    spreads = np.sqrt(np.where(variances > 0, variances, 1))
    within = graph.lengths(graph("Div", along, spreads), len(axes))
    outside = graph.lengths(graph("Sub", placed, graph("MatMul", along, axes)), width)
    floors = [geometry["floor"], graph("Mul", graph.lengths(along, len(axes)), _ROUND_OFF)]
    floors += [_single_round_off(graph, rows, scales)] if geometry["is_complete"] else []
    outside = graph.zero_unless(graph.exceeds(outside, graph("Max", *floors)), outside)
    if are_strict.any():
        departs = graph("Greater", graph.sums(graph.cast(differs), are_strict), 0.0)
        outside = graph("Where", departs, np.inf, outside)
    return Distances(within, outside)


def is_outlier(graph: Graph, found: Distances, limits: _core.Limits, level: float) -> str:
    cutoffs = limits.cutoffs(level)[:2]
    return graph("Or", *map(graph.exceeds, found, cutoffs))


def decisions(graph: Graph, found: Distances, detector: OutlierDetector) -> str:
    """Its ``decision_function`` for new rows."""
    limits, largest = detector.estimator_._limits, float(np.finfo(float).max)
    limits = limits.without_reference() if detector._share else limits
    # Without an orthogonal complement, that distance and its cut-off are both zero.
    cutoffs = np.maximum(limits.cutoffs(detector.level)[:2], np.finfo(float).tiny)
    ratios = [graph("Div", *pair) for pair in zip(found, cutoffs, strict=True)]
    finite = [graph("Where", graph.exceeds(ratio, largest), largest, ratio) for ratio in ratios]
    return graph("Sub", -detector.offset_, graph("Max", *finite))


def is_gross(graph: Graph, rows: str, envelope: State) -> str:
    origin, multipliers = envelope["origin"], envelope["multipliers"]
    rows = graph("Where", graph("IsNaN", rows), origin, rows)

    def placed_about(center: Floats) -> str:
        return graph("Mul", graph("Sub", rows, center), multipliers)

    placed, width = placed_about(origin), len(origin)
    lengths = graph.lengths(placed, width)
    found, least_gap = (
        graph.exceeds(lengths, envelope["near"]),
        graph("Mul", lengths, envelope["gap"]),
    )
    for radius, low, high in envelope["reaches"]:
        gaps = graph.lengths(
            graph("Sub", placed, graph("Min", graph("Max", placed, low), high)), width
        )
        is_beyond = graph("Or", graph.exceeds(least_gap, radius), graph.exceeds(gaps, least_gap))
        found = graph("And", found, is_beyond)
    for center, radius in envelope["spots"]:
        found = graph(
            "Or", found, graph("Less", graph.lengths(placed_about(center), width), radius)
        )
    return found
