"""Arithmetic on the tensors of a graph that skl2onnx is building."""

from typing import Any, TypeAlias

import numpy as np
from onnx import TensorProto

from robpp._types import Floats

#: The name of a tensor in the graph, or a constant.
Operand: TypeAlias = str | float | Floats


class Graph:
    """It computes in double precision, as the estimators do, whatever its input has."""

    def __init__(self, scope: Any, container: Any) -> None:
        self._scope, self._container = scope, container

    def _named(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        values, name = (
            np.asarray(operand, np.float64),
            self._scope.get_unique_variable_name("known"),
        )
        self._container.add_initializer(name, TensorProto.DOUBLE, values.shape, values.ravel())
        return str(name)

    def __call__(self, operation: str, *operands: Operand, out: str = "", **attributes: Any) -> str:
        """Adds one of ONNX's operations, and returns the name of its result."""
        out = out or self._scope.get_unique_variable_name(operation.lower())
        name, inputs = (
            self._scope.get_unique_operator_name(operation),
            list(map(self._named, operands)),
        )
        self._container.add_node(operation, inputs, out, name=name, op_version=None, **attributes)
        return out

    def cast(self, tensor: str, to: int = TensorProto.DOUBLE, out: str = "") -> str:
        return self("Cast", tensor, to=to, out=out)

    def rows(self, columns: list[str]) -> str:
        """The table that has these tensors side by side."""
        doubles = [self.cast(column) for column in columns]
        return doubles[0] if len(doubles) == 1 else self("Concat", *doubles, axis=1)

    def columns(self, rows: str, places: list[int]) -> str:
        name = self._scope.get_unique_variable_name("places")
        self._container.add_initializer(name, TensorProto.INT64, [len(places)], places)
        return self("Gather", rows, name, axis=1)

    def as_column(self, values: str) -> str:
        name = self._scope.get_unique_variable_name("shape")
        self._container.add_initializer(name, TensorProto.INT64, [2], [-1, 1])
        return self("Reshape", values, name)

    def sums(self, rows: str, factors: Floats) -> str:
        """Of each row's cells, times their columns' ``factors``."""
        return self("MatMul", rows, factors)

    def lengths(self, rows: str, width: int) -> str:
        return self("Sqrt", self.sums(self("Mul", rows, rows), np.ones(width)))

    def exceeds(self, values: Operand, limit: Operand) -> str:
        """NaN does too, so that no row passes for want of a value."""
        return self("Not", self("LessOrEqual", values, limit))

    def zero_unless(self, keeps: str, values: str) -> str:
        return self("Where", keeps, values, 0.0)
