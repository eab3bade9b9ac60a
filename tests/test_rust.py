"""A Rust program and Python get the same numbers."""

import copy
import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import has_a_subgroup
from numpy.testing import assert_array_equal
from saved_fits import fitted

from robpp import (
    CellwisePCA,
    CommonPCA,
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    RobustPLS,
    RobustSIMCA,
    ScatterPCA,
    SparseRobustPCA,
    load,
    save,
)
from robpp.covariance import (
    MCDCovariance,
    MMCovariance,
    SCovariance,
    SpatialSignCovariance,
    StahelDonohoCovariance,
)
from robpp.datasets import load_banknotes


def python_numbers(X, groups):
    """Those of examples/numbers.rs."""
    options = {"n_components": 3, "standardize": True, "whiten": True, "random_state": 7}
    for name, pca in [
        ("robust", RobustPCA(**options)),
        ("imputing", RobustPCA(nan_policy="impute", **options)),
        ("cellwise", CellwisePCA(**options)),
        ("sparse", SparseRobustPCA(n_nonzero=3, **options)),
        ("spherical", ScatterPCA(estimator=SpatialSignCovariance(), **options)),
        ("pursuit", ProjectionPursuitPCA(search="refined", max_candidates=50, **options)),
        ("mm", ScatterPCA(**options)),
        ("mcd", ScatterPCA(estimator=MCDCovariance(), **options)),
    ]:
        found = pca.fit(X[100:]).diagnose(X, 0.99)
        yield f"{name} scores", pca.transform(X)
        yield f"{name} covariance", pca.get_covariance()
        yield f"{name} score", pca.score(X[1:])
        yield f"{name} distances", found.orthogonal_distance / found.orthogonal_distance_cutoff
        yield f"{name} p-values", found.p_value
        yield f"{name} contributions", pca.contributions(X, "score")
        found = copy.copy(pca).calibrate(X[1:]).diagnose(X, 0.9)
        yield f"{name} calibrated", found.p_value * found.score_distance_cutoff
        if found.subgroup is not None:
            yield f"{name} labels", found.subgroup
            yield f"{name} gaps", [group.gap for group in pca.subgroups_]
        if name in ("imputing", "cellwise"):
            yield f"{name} imputed", pca.impute(np.where(X % 1 == 0, np.nan, X), outliers=True)
            yield f"{name} cells", found.cell_residuals
        if name == "mm":
            yield "bootstrap", pca.bootstrap(X[100:], 99).confidence_interval("explained", 0.9)[0]
    for name, kind in [("s", SCovariance), ("mm", MMCovariance), ("sd", StahelDonohoCovariance)]:
        scatter = kind(random_state=7).fit(X[100:])
        yield f"{name} scatter", scatter.covariance_
        yield f"{name} scatter score", scatter.score(X[1:])
    for method in "pursuit", "plugin":
        common = CommonPCA(3, method=method, random_state=7).fit(X, groups)
        yield f"common {method} scores", common.transform(X, groups)
        yield f"common {method} covariances", common.covariances_
    pls = RobustPLS(random_state=7).fit(X[:, :4], X[:, 4:])
    yield "pls intervals", pls.predict_interval(X[:, :4], 0.9)[0]
    yield "pls residuals", pls.diagnose(X[:, :4], X[:, 4:], 0.9).residual_ratio
    simca = RobustSIMCA(random_state=7).fit(X, groups)
    yield "simca p-values", simca.p_values(X)
    yield "simca classes", simca.predict(X)
    stream = RobustPCA(2, half_life=300, random_state=7).partial_fit(X).partial_fit(X[1:])
    yield "stream", stream.diagnose(X, 0.9).p_value


SHARED_FILES = [
    "robust",
    "stream",
    "cellwise",
    "sparse",
    "scatter",
    "detector",
    "contaminated",
    "common",
    "pls",
    "simca",
]


def numbers_of(name, fit, X):
    """Those that examples/numbers.rs gives for a file."""
    if hasattr(fit, "mahalanobis"):
        yield f"{name} answers", fit.mahalanobis(X)
    elif isinstance(fit, RobustSIMCA):
        yield f"{name} answers", fit.p_values(X)
    elif isinstance(fit, RobustPLS):
        yield f"{name} answers", fit.predict(X[:, : fit.n_features_in_])
    elif isinstance(fit, CommonPCA):
        yield f"{name} answers", fit.transform(X)
    else:
        is_detector = isinstance(fit, OutlierDetector)
        yield f"{name} answers", (fit.estimator_ if is_detector else fit).transform(X)
        yield f"{name} verdicts", fit.predict(X) < 0 if is_detector else fit.diagnose(X).is_outlier


@pytest.mark.skipif(not shutil.which("cargo"), reason="needs Rust")
@pytest.mark.filterwarnings("ignore:the fit has seen", "ignore:each of these")
@pytest.mark.filterwarnings("ignore:.* lie much further out", "ignore:.* are outliers to the fit")
@has_a_subgroup
def test_every_fit_gives_the_numbers_of_the_crate_and_each_reads_the_others_files(tmp_path):
    files = {name: fitted(name) for name in SHARED_FILES}
    for name, fit in files.items():
        save(fit, tmp_path / f"python {name}.json")
    X, groups = load_banknotes(return_X_y=True)
    groups = np.unique(groups, return_inverse=True)[1]
    # The Makefile passes the options that it has built the example with.
    options = shlex.split(os.environ.get("CARGO_OPTIONS", "--release --features serde"))
    done = subprocess.run(
        ["cargo", "run", "--quiet", *options, "--example", "numbers", tmp_path],
        input=json.dumps([X.tolist(), groups.tolist()]),
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    rust, python = json.loads(done.stdout), dict(python_numbers(X, groups))
    for name, fit in files.items():
        python |= dict(numbers_of(f"python {name}", fit, X))
    written = sorted(tmp_path.glob("rust *.json"))
    assert len(written) == 15
    for path in written:
        python |= dict(numbers_of(path.stem, load(path), X))
    assert load(tmp_path / "rust mm.json").bootstrap(X[100:], 20).summary()
    assert rust.keys() == python.keys()
    for name, values in python.items():
        assert_array_equal(np.ravel(values), rust[name], err_msg=name)
