"""What every report has, around the sections of its kind of fit."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from robpp._components import ComponentsEstimator
from robpp._detector import OutlierDetector
from robpp._pls import RobustPLS
from robpp._remote.device import readable
from robpp._reporting import calibration, classes, components
from robpp._reporting.parts import Contents, Section, grid
from robpp._results.significance import USUAL_LEVEL
from robpp._screened import Screened
from robpp._simca import RobustSIMCA
from robpp._types import Data
from robpp.plot._pipelines import inner


def _warnings_of(model: Any) -> list[str]:
    fit = model.estimator_ if isinstance(model, OutlierDetector) else model
    if not fit._has_warnings:
        return ["this fit was stored without its warnings; fit it again to see them"]
    return list(map(str, fit.warnings_))


def contents(fit: Any, X: Data, y: Data, level: float | None) -> Contents:
    model, X = inner(fit, X) if isinstance(fit, Pipeline | Screened) else (fit, X)
    if not isinstance(model, ComponentsEstimator | OutlierDetector | RobustPLS | RobustSIMCA):
        raise TypeError(
            f"there is no report on a {type(model).__name__}; give a PCA fit, an OutlierDetector, "
            "a RobustPLS or a RobustSIMCA"
        )
    check_is_fitted(model)
    if model._takes_devices:
        model, X = model._on_host(), readable(X)
    level = getattr(model, "level", USUAL_LEVEL) if level is None else level
    if isinstance(model, RobustSIMCA):
        found = classes.contents(model, X, y)
    elif isinstance(model, RobustPLS):
        found = calibration.contents(model, X, y, level)
    else:
        found = components.contents(model, X, y, level)
    settings = [("estimator", type(model).__name__), *model.get_params(deep=False).items()]  # type: ignore[no-untyped-call]
    if isinstance(fit, Pipeline):
        settings.append(("pipeline", ", ".join(repr(step) for _, step in fit.steps)))
    elif isinstance(fit, Screened):
        settings.append(("pipeline", repr(fit)))
    table = grid(("setting", "value"), [(name, str(value)) for name, value in settings])
    texts = [f"{text[0].upper()}{text[1:]}." for text in _warnings_of(model) + found.warnings]
    return found._replace(warnings=texts, sections=[*found.sections, Section("Settings", [table])])
