"""What stands in for each of our fits in the model that skl2onnx converts."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
from onnx import TensorProto, helper
from skl2onnx import update_registered_converter
from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType, Int64TensorType
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline

from robpp._components import ComponentsEstimator
from robpp._detector import OutlierDetector
from robpp._estimator import Estimator
from robpp._onnx import formulas
from robpp._onnx.graph import Graph
from robpp._pls import RobustPLS
from robpp._results.significance import USUAL_LEVEL, warn_of
from robpp._screened import Screened


class Request:
    """What the user asks for besides the results, and the outputs that have been made for it."""

    def __init__(self, diagnoses: bool, level: float | None) -> None:
        self.diagnoses, self.level = diagnoses, level
        self.outputs: list[Any] = []

    def add(self, graph: Graph, name: str, tensor: str, kind: int) -> None:
        taken = [output.name for output in self.outputs]
        count = sum(other.rstrip("_0123456789") == name for other in taken)
        name = graph.cast(tensor, kind, out=f"{name}_{count + 1}" if count else name)
        self.outputs.append(helper.make_tensor_value_info(name, kind, [None]))


class Step(BaseEstimator):
    """Gives the scores of a fit if it ``transforms``, and else what it predicts."""

    def __init__(self, fitted: Any, transforms: bool, request: Request) -> None:
        self.fitted, self.transforms, self.request = fitted, transforms, request

    @property
    def predicts(self) -> bool:
        return isinstance(self.fitted, RobustPLS) and not self.transforms

    @property
    def width(self) -> int:
        if isinstance(self.fitted, Screened | OutlierDetector):
            return 1
        return len(self.fitted.y_center_) if self.predicts else int(self.fitted._n_features_out)


def _parse(scope: Any, step: Step, inputs: list[Any], custom_parsers: Any = None) -> list[Any]:
    operator = scope.declare_local_operator("RobppStep", step)
    operator.inputs = inputs
    is_single = all(isinstance(given.type, FloatTensorType) for given in inputs)
    floats = (FloatTensorType if is_single else DoubleTensorType)([None, step.width])
    if isinstance(step.fitted, OutlierDetector):
        operator.outputs.append(scope.declare_local_variable("label", Int64TensorType([None, 1])))
    name = "scores" if isinstance(step.fitted, OutlierDetector) else "variable"
    operator.outputs.append(scope.declare_local_variable(name, floats))
    # A screen only looks at the rows on their way.
    return inputs if isinstance(step.fitted, Screened) else list(operator.outputs)


def _judged_rows(graph: Graph, screened: Screened, inputs: list[Any]) -> str:
    names, places = [given.full_name for given in inputs], screened._judged_places()
    if len(inputs) == screened._width:
        return graph.rows([names[j] for j in places])
    return graph.columns(graph.rows(names), places)


def _diagnose(graph: Graph, rows: str, step: Step, kind: int) -> None:
    fit, request = step.fitted, step.request
    pca = fit.estimator_ if isinstance(fit, OutlierDetector) else getattr(fit, "_range", fit)
    level = getattr(fit, "level", USUAL_LEVEL) if request.level is None else request.level
    found = formulas.distances(graph, rows, pca._model)
    flags = formulas.is_outlier(graph, found, pca._limits, level)
    warn_of(pca._limits.level_warnings(level))
    request.add(graph, "score_distance", found.score, kind)
    request.add(graph, "orthogonal_distance", found.orthogonal, kind)
    request.add(graph, "is_outlier", flags, TensorProto.BOOL)


def _convert(scope: Any, operator: Any, container: Any) -> None:
    graph, step, result = Graph(scope, container), operator.raw_operator, operator.outputs[-1]
    fit, is_single = step.fitted, isinstance(result.type, FloatTensorType)
    kind = TensorProto.FLOAT if is_single else TensorProto.DOUBLE
    if isinstance(fit, Screened):
        rows, envelope = (
            _judged_rows(graph, fit, operator.inputs),
            fit._fitted.attribute("_envelope"),
        )
        flags = formulas.is_gross(graph, rows, envelope)
        step.request.add(graph, "is_gross", flags, TensorProto.BOOL)
        graph.cast(flags, kind, out=result.full_name)
        return
    rows = graph.rows([given.full_name for given in operator.inputs])
    if isinstance(fit, OutlierDetector):
        found = formulas.distances(graph, rows, fit.estimator_._model)
        values = graph.as_column(formulas.decisions(graph, found, fit))
        labels = graph("Where", graph("Less", values, 0.0), -1.0, 1.0)
        graph.cast(labels, TensorProto.INT64, out=operator.outputs[0].full_name)
    else:
        values = (formulas.predictions if step.predicts else formulas.scores)(graph, rows, fit)
    graph.cast(values, kind, out=result.full_name)
    if step.request.diagnoses:
        _diagnose(graph, rows, step, kind)


def _set_shapes(operator: Any) -> None:
    for output in operator.outputs:
        output.type.shape = [None, operator.raw_operator.width]


update_registered_converter(Step, "RobppStep", _set_shapes, _convert, parser=_parse)


def _check_linear(fit: Any, request: Request) -> None:
    name, pca = type(fit).__name__, fit.estimator_ if isinstance(fit, OutlierDetector) else fit
    if isinstance(fit, Screened):
        problem = "it has no estimator"
    elif not isinstance(pca, ComponentsEstimator | RobustPLS):
        problem = "only the PCAs, RobustPLS, OutlierDetector and Screened can be converted"
    elif getattr(pca, "_has_cells", False):
        problem = (
            "it fills missing cells and repairs bad ones by a search in each row; fit a RobustPCA "
            'with nan_policy="raise" after an imputer'
        )
    elif request.diagnoses and pca._kind == "common":
        problem = "its distances need each row's group; convert it without diagnose"
    elif isinstance(pca, ComponentsEstimator) and not len(pca.components_):
        problem = "it has no components"
    else:
        return
    raise TypeError(f"cannot convert {name} to ONNX: {problem}. skops can store it without pickle")


def _holds_others(value: Any) -> bool:
    """scikit-learn also keeps fits in objects that are no estimators."""
    is_theirs = type(value).__module__.startswith("sklearn.") and hasattr(value, "estimator")
    return is_theirs or (isinstance(value, BaseEstimator) and not isinstance(value, Estimator))


def estimators_in(value: Any, transforms: bool = False) -> Iterator[tuple[Any, bool]]:
    """Each estimator after those within it, with whether what it passes on is its ``transform``."""
    if isinstance(value, list | tuple | dict) or (
        isinstance(value, np.ndarray) and value.dtype == object
    ):
        for item in value.values() if isinstance(value, dict) else value:
            yield from estimators_in(item, transforms)
    elif isinstance(value, Pipeline):
        yield from estimators_in(value.steps[:-1], True)
        yield from estimators_in(value.steps[-1], transforms)
    elif isinstance(value, Screened):
        yield from estimators_in(vars(value).get("estimator_"), transforms)
    elif _holds_others(value):
        joins = isinstance(value, ColumnTransformer | FeatureUnion)
        yield from estimators_in(vars(value), transforms or joins)
    if isinstance(value, BaseEstimator):
        yield value, transforms


def with_steps(model: Any, request: Request) -> Any:
    """A copy in which a :class:`Step` stands for each of our fits, and a search for its result."""
    stand_ins: dict[int, Any] = {}
    for fit, transforms in estimators_in(model):
        if isinstance(fit, Screened) and "estimator_" in vars(fit):
            inner = deepcopy(fit.estimator_, stand_ins)
            steps = [("screen", Step(fit, True, request)), ("estimator", inner)]
            judges = request.diagnoses and fit._judged_places()
            stand_ins[id(fit)] = Pipeline(steps) if judges else inner
        elif isinstance(fit, Estimator) and {"n_features_in_", "_fitted"} & vars(fit).keys():
            _check_linear(fit._on_host(), request)
            stand_ins[id(fit)] = Step(fit._on_host(), transforms, request)
        elif "best_estimator_" in vars(fit):
            stand_ins[id(fit)] = deepcopy(fit.best_estimator_, stand_ins)
    return deepcopy(model, stand_ins)
