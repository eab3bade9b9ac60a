"""Robust principal component analysis: components that a minority of bad rows cannot move.

Start with :class:`RobustPCA`, or with :class:`PCA` in the place of scikit-learn's. Plots are in
:mod:`robpp.plot`, which needs matplotlib.
"""

import importlib
import importlib.metadata
import types

from robpp import _moved, covariance, datasets, influence
from robpp._bootstrap import BootstrapResult
from robpp._cellwise import CellwisePCA
from robpp._common import CommonPCA
from robpp._detector import OutlierDetector
from robpp._drop_in import PCA
from robpp._flury import LikelihoodRatio, ResamplingTest, common_components
from robpp._lags import Lags
from robpp._onnx.export import to_onnx
from robpp._pls import RobustPLS
from robpp._projection_pursuit import ProjectionPursuitPCA
from robpp._reporting.page import report
from robpp._results.chart import Chart
from robpp._results.diagnostics import Diagnostics, imb_cutoff, iml_cutoff
from robpp._results.drift import Drift
from robpp._results.regression import RegressionDiagnostics
from robpp._results.subgroups import Subgroup
from robpp._results.summary import Summary
from robpp._results.validation import Validation
from robpp._robust import RobustPCA
from robpp._running.reports import (
    DriftWarning,
    ExactFitWarning,
    FrozenFeedWarning,
    InputError,
    MajorityWarning,
    SkippedBatchWarning,
    SubgroupWarning,
)
from robpp._saving.files import load, save
from robpp._scale import l1_median, m_scale, mad, qn, sn
from robpp._scatter_pca import ScatterPCA
from robpp._screened import Screened
from robpp._simca import RobustSIMCA
from robpp._sparse import SparseRobustPCA

_moved.register()

__version__ = importlib.metadata.version("robpp")

__all__ = [
    "PCA",
    "BootstrapResult",
    "CellwisePCA",
    "Chart",
    "CommonPCA",
    "Diagnostics",
    "Drift",
    "DriftWarning",
    "ExactFitWarning",
    "FrozenFeedWarning",
    "InputError",
    "Lags",
    "LikelihoodRatio",
    "MajorityWarning",
    "OutlierDetector",
    "ProjectionPursuitPCA",
    "RegressionDiagnostics",
    "ResamplingTest",
    "RobustPCA",
    "RobustPLS",
    "RobustSIMCA",
    "ScatterPCA",
    "Screened",
    "SkippedBatchWarning",
    "SparseRobustPCA",
    "Subgroup",
    "SubgroupWarning",
    "Summary",
    "Validation",
    "common_components",
    "covariance",
    "datasets",
    "imb_cutoff",
    "iml_cutoff",
    "influence",
    "l1_median",
    "load",
    "m_scale",
    "mad",
    "qn",
    "report",
    "save",
    "sn",
    "to_onnx",
]


def __getattr__(name: str) -> types.ModuleType:
    # matplotlib is optional and slow to import.
    if name == "plot":
        return importlib.import_module("robpp.plot")
    raise AttributeError(f"module 'robpp' has no attribute {name!r}")
