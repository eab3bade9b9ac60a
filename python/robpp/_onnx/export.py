"""A fit or a pipeline as an ONNX graph."""

from typing import Any

from sklearn.base import is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.utils.validation import check_is_fitted

from robpp._input.mixed import MixedTable
from robpp._running import parameters
from robpp._running.reports import Labels
from robpp._types import Data

#: The first in which ONNX has all of our operations in double precision.
_LEAST_OPSET = 13


def _check_columns(fit: Any, table: MixedTable) -> None:
    """The graph takes its columns by position, where the fit would have matched their labels."""
    fitted, width = getattr(fit, "feature_names_in_", None), getattr(fit, "n_features_in_", None)
    if width not in (None, table.width):
        raise Labels().error("shape", f"X has {table.width} columns, but the fit has {width}")
    if fitted is not None and table.labels not in (None, list(fitted)):
        raise Labels().error("labels", "X must have the columns of the fit, in the same order")


def _inputs(X: Data, table: MixedTable, by_column: bool) -> list[tuple[str, Any]]:
    from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType, StringTensorType

    numeric = table.numeric_columns()
    kinds = X.dtypes if hasattr(X, "dtypes") else [getattr(X, "dtype", "float64")]
    floats = {str(kind).lower() for kind in kinds} & {"float32", "float64"}
    numbers = FloatTensorType if floats == {"float32"} else DoubleTensorType
    if table.labels and (by_column or 0 < len(numeric) < table.width):
        types = [numbers if j in numeric else StringTensorType for j in range(table.width)]
        return [
            (str(name), kind([None, 1])) for name, kind in zip(table.labels, types, strict=True)
        ]
    if 0 < len(numeric) < table.width:
        raise TypeError("an ONNX tensor has one type; pass text and numbers together as a frame")
    return [("X", (numbers if numeric else StringTensorType)([None, table.width]))]


def to_onnx(
    fit: Any,
    X: Data,
    *,
    diagnose: bool = False,
    level: float | None = None,
    target_opset: int | dict[str, int] | None = None,
) -> Any:
    """Converts a fit, or a pipeline that has some in it, to ONNX. It needs the extra ``onnx``.

    It takes the PCAs, :class:`RobustPLS`, :class:`OutlierDetector` and :class:`Screened`, beside
    whatever skl2onnx converts. A fit that takes missing cells is refused, and so is any other
    estimator of this package.

    onnxruntime has some of scikit-learn's steps, such as imputers, only in single precision, so
    pass a table of ``float32`` for those. A graph cannot raise an error, so a row with NaN gets NaN
    scores. ``is_outlier`` flags it, whereas NaN has no say in ``is_gross``. A detector's graph
    takes every row for a new one.

    Parameters
    ----------
    fit : fitted estimator, pipeline or search
    X : table with the columns of the fit
        Only its types matter. The graph has one input ``X``, in single precision if the table has
        that. A frame that has text, or goes to a ``ColumnTransformer``, has an input of one column
        for each of its own instead. Whole numbers and booleans are given as floats.
    diagnose : bool, default False
        Add the outputs ``score_distance``, ``orthogonal_distance`` and ``is_outlier`` of each fit's
        ``diagnose``, and ``is_gross`` of a :class:`Screened`. A second output of one name ends in
        ``_2``.
    level : float or None, default None
        Of ``is_outlier``. ``None`` is the default of the fit's ``diagnose``.
    target_opset : int, dict or None, default None
        The version of ONNX's operations, from 13, or one for each domain.
        ``None`` is the latest that skl2onnx has.

    Returns
    -------
    onnx.ModelProto
        Its first outputs are the scores or the predictions. A classifier has the labels and the
        probabilities, and a detector the labels and its ``decision_function``.
    """
    try:
        from skl2onnx import convert_sklearn

        from robpp._onnx.steps import Request, estimators_in, with_steps
    except ImportError as error:
        raise ImportError('to_onnx needs skl2onnx: pip install "robpp[onnx]"') from error

    check_is_fitted(fit)
    request = Request(
        parameters.flag("diagnose", diagnose), parameters.optional_number("level", level)
    )
    if request.level is not None and not 0 < request.level < 1:
        raise ValueError(f"invalid level: must lie strictly between 0 and 1, got {level}")
    version = target_opset.get("") if isinstance(target_opset, dict) else target_opset
    if version is not None:
        parameters.integer("target_opset", version, _LEAST_OPSET)
    table, model = MixedTable(X), with_steps(fit, request)
    _check_columns(fit, table)
    by_column = any(isinstance(part, ColumnTransformer) for part, _ in estimators_in(fit))
    found = convert_sklearn(
        model,
        type(fit).__name__,
        _inputs(X, table, by_column),
        target_opset=target_opset,
        options={id(model): {"zipmap": False}} if is_classifier(model) else None,
    )
    if request.diagnoses and not request.outputs:
        raise ValueError("diagnose=True needs one of this package's fits in the model")
    found.graph.output.extend(request.outputs)
    return found
