"""A fit of every kind, and all that it answers."""

import warnings
from copy import copy

import numpy as np
from sklearn.base import clone

import robpp
from robpp import covariance

X, Y = robpp.datasets.load_banknotes(return_X_y=True, as_frame=True)
HOLED = X.mask(X % 1 == 0)
FITS = {
    "screened": robpp.Screened(robpp.PCA(2)),
    "robust": robpp.RobustPCA(3, standardize=True, whiten=True),
    "stream": robpp.RobustPCA(2, half_life=300),
    "single": robpp.PCA(3, whiten=True),
    "cellwise": robpp.CellwisePCA(2, detection_limit={"Top": 8.0}),
    "sparse": robpp.SparseRobustPCA(2, n_nonzero=[2, 3]),
    "pursuit": robpp.ProjectionPursuitPCA(2, center=np.arange(6.0)),
    "scatter": robpp.ScatterPCA(2, estimator=covariance.SCovariance(breakdown=0.4)),
    "detector": robpp.OutlierDetector(robpp.RobustPCA(2), level=0.9),
    "contaminated": robpp.OutlierDetector(contamination=0.1),
    "common": robpp.CommonPCA(2, method="plugin"),
    "pls": robpp.RobustPLS(),
    "simca": robpp.RobustSIMCA({"genuine": 2, "counterfeit": 3}),
    "lags": robpp.Lags(2, carry=True),
    **{name: getattr(covariance, name)() for name in covariance.__all__},
}


def quiet(function):
    def call(argument):
        with warnings.catch_warnings(action="ignore"):
            return function(argument)

    return call


@quiet
def fitted(name):
    fit = clone(FITS[name])
    match name:
        case "robust" | "detector":
            return fit.fit(X[100:]).calibrate(X[100:] + 0.05)
        case "stream" | "lags":
            return fit.partial_fit(X).partial_fit(X[::-2])
        case "single":
            return fit.fit(X.astype(np.float32))
        case "cellwise":
            return fit.fit(HOLED)
        case "common":
            return fit.fit(X, Y).calibrate(X[::2] + 0.05, Y[::2])
        case "pls":
            return fit.fit(X, X.Top * X.Bottom)
    return fit.fit(X, Y)


@quiet
def answers(fit):
    found = {
        "summary": str(fit.summary()),
        "warnings": str([(warning.kind, str(warning)) for warning in fit.warnings_]),
    }
    for name in "transform", "predict", "decision_function", "mahalanobis", "p_values":
        if hasattr(fit, name):
            found[name] = np.asarray(getattr(fit, name)(X.astype(np.float32)))
    if hasattr(fit, "diagnose"):
        rows = fit.diagnose(X, Y) if isinstance(fit, robpp.CommonPCA) else fit.diagnose(X)
        found |= {
            "p_value": rows.p_value,
            "causes": rows.to_frame(causes=1).cause_1.fillna("").to_numpy(str),
            "subgroup": str(rows.subgroup),
            "chart": rows.chart(run=2).limit,
        }
    match fit:
        case robpp.CellwisePCA():
            found["imputed"] = fit.impute(HOLED).to_numpy()
        case robpp.ScatterPCA():
            found["bootstrap"] = fit.bootstrap(X, 30).confidence_interval("eigenvalues")[0]
        case robpp.RobustPLS():
            found["interval"] = fit.predict_interval(X)[0]
        case robpp.RobustSIMCA():
            found["wrong"] = str(fit.wrong_labels().to_numpy().tolist())
        case robpp.RobustPCA():
            found["next"] = copy(fit).partial_fit(X[100::2]).components_
    return found
