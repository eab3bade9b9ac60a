import json

import numpy as np
import pytest
import scipy

from robpp import CommonPCA, ProjectionPursuitPCA, RobustPCA, ScatterPCA
from robpp.covariance import MCDCovariance, MMCovariance, SCovariance, StahelDonohoCovariance

#: For a test whose data have a group of outliers, of which a fit rightly warns.
has_a_subgroup = pytest.mark.filterwarnings("ignore::robpp.SubgroupWarning")

SCATTERS = [SCovariance, MMCovariance, MCDCovariance, StahelDonohoCovariance]
#: Fits that allow more columns than rows, then the others.
WIDE = {
    "pursuit": lambda **options: ProjectionPursuitPCA(2, **options),
    "refined": lambda **options: ProjectionPursuitPCA(2, search="refined", **options),
    "robust": lambda **options: RobustPCA(2, **options),
    "common": lambda **options: CommonPCA(2, **options),
}
ALL = WIDE | {
    "mm": lambda **options: ScatterPCA(2, **options),
    "mcd": lambda **options: ScatterPCA(2, estimator=MCDCovariance(), **options),
    "sd": lambda **options: ScatterPCA(2, estimator=StahelDonohoCovariance(), **options),
    "plugin": lambda **options: CommonPCA(2, method="plugin", **options),
}


def fit(name, X, **options):
    """Every fit gets two groups, which the PCA fits ignore."""
    return ALL[name](**options).fit(X, np.arange(len(X)) % 2)


def diagnose(model, X):
    if isinstance(model, CommonPCA):
        return model.diagnose(X, np.arange(len(X)) % 2)
    return model.diagnose(X)


def rotation(rng, p):
    return np.linalg.qr(rng.standard_normal((p, p)))[0]


def sample(rng, n, p):
    """Normal rows with two strong axes, the first two coordinates."""
    return rng.standard_normal((n, p)) * np.r_[6, 3, np.linspace(0.6, 0.3, p - 2)]


def classical(X):
    _, singular, components = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    return singular**2 / (len(X) - 1), components


def subspace_angle(a, b):
    return np.arcsin(min(1, np.linalg.norm(a - a @ b.T @ b, 2)))


def assert_same_axes(found, wanted, atol):
    wanted = np.asarray(wanted)
    signs = np.sign((found * wanted).sum(axis=1, keepdims=True))
    np.testing.assert_allclose(found * signs, wanted, atol=atol, rtol=0)


def sections(fit):
    """Those of a fit's stored model, with its arrays as NumPy's."""

    def read(found):
        return np.reshape(found["data"], found["dim"]) if "dim" in found else found

    return json.loads(fit._model.to_json(), object_hook=read)[fit._kind]["sections"]


def with_sections(fit, change):
    """Lets `change` edit those sections as JSON."""
    document = json.loads(fit._model.to_json())
    change(document[fit._kind]["sections"])
    return fit._adopt(type(fit._model).from_json(json.dumps(document)))


def factors(rng, n, p, turn=0.0):
    """Three factors. The first has turned by this angle towards the fourth column."""
    rows = rng.normal(0, 0.5, (n, p))
    rows[:, 1:3] += rng.standard_normal((n, 2)) * [4, 3]
    rows[:, [0, 3]] += rng.normal(0, 6, (n, 1)) * [np.cos(turn), np.sin(turn)]
    return rows


#: scikit-learn refuses to dispatch to other arrays with an older SciPy.
CAN_DISPATCH = np.lib.NumpyVersion(scipy.__version__) >= "1.14.0"
