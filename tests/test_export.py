"""Models travel without pickle: as ONNX graphs, and through skops and MLflow."""

import numpy as np
import pandas as pd
import pytest
from helpers import factors
from numpy.testing import assert_allclose, assert_array_equal
from saved_fits import FITS, Y
from saved_fits import X as NOTES
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import robpp
from robpp import PCA, OutlierDetector, RobustPCA, RobustPLS, Screened, to_onnx

onnx = pytest.importorskip("onnx")
onnxruntime = pytest.importorskip("onnxruntime")
skops = pytest.importorskip("skops.io")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

_rng = np.random.default_rng(0)
X, NEW = (100 + factors(_rng, 300, 6) for _ in range(2))
VALUES = X @ np.arange(6.0) + _rng.normal(size=300)
CLASSES = np.where(X[:, 1] > 100, "high", "low")
X[:6] *= 100
X[6:12] = 0
NEW[:40] += _rng.normal(size=(40, 6)) * np.geomspace(1, 300, 40)[:, None]
NEW[40] = 1e-9

PCAS = [
    PCA(2),
    PCA(3, whiten=True),
    PCA(),
    RobustPCA(2, standardize=True, whiten=True),
    RobustPCA(),
    robpp.ProjectionPursuitPCA(2),
    robpp.ScatterPCA(3),
    robpp.SparseRobustPCA(2, n_nonzero=3, whiten=True),
]


def run(fit, rows, **options):
    model = to_onnx(fit, rows[:1], **options)
    onnx.checker.check_model(model, full_check=True)
    session = onnxruntime.InferenceSession(model.SerializeToString())
    names = [given.name for given in session.get_inputs()]
    if names == ["X"]:
        inputs = {"X": np.asarray(rows)}
    else:
        cells = [rows[[name]].to_numpy() for name in rows]
        cells = [c.astype(float) if c.dtype.kind == "i" else c for c in cells]
        inputs = dict(zip(names, cells, strict=True))
    return dict(
        zip([out.name for out in session.get_outputs()], session.run(None, inputs), strict=True)
    )


def first(outputs):
    return next(iter(outputs.values()))


def assert_diagnoses(outputs, wanted, rtol=1e-9):
    assert_allclose(outputs["score_distance"], wanted.score_distance, rtol=rtol)
    assert_allclose(outputs["orthogonal_distance"], wanted.orthogonal_distance, rtol=rtol)
    assert_array_equal(outputs["is_outlier"], wanted.is_outlier)
    assert 0 < wanted.is_outlier.sum() < len(wanted.is_outlier) / 2


@pytest.mark.parametrize("pca", PCAS, ids=str)
@pytest.mark.parametrize(("kind", "rtol"), [(np.float64, 1e-9), (np.float32, 1e-6)])
def test_a_pca_gives_its_scores_distances_and_flags(pca, kind, rtol):
    pca, rows = clone(pca).fit(X), NEW.astype(kind)
    outputs = run(pca, rows, diagnose=True, level=0.99)
    assert first(outputs).dtype == kind
    assert_allclose(first(outputs), pca.transform(rows.astype(float)), rtol=rtol, atol=1e-10)
    assert_diagnoses(outputs, pca.diagnose(rows, 0.99), rtol)
    assert len(run(pca, rows, target_opset=13)) == 1


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_constant_and_dependent_columns_raise_no_false_alarm(standardize, kind):
    def widened(rows):
        return np.c_[rows, np.full(len(rows), 72.3), rows[:, 0] - rows[:, 1]]

    pca, rows = RobustPCA(standardize=standardize).fit(widened(X[12:])), widened(NEW).astype(kind)
    rows[50, 6] = 73
    assert_diagnoses(run(pca, rows, diagnose=True), pca.diagnose(rows), 1e-6)


def test_a_calibration_predicts_or_transforms_by_its_place():
    pls = RobustPLS(3, standardize=True).fit(X, np.c_[VALUES, -VALUES])
    outputs = run(pls, NEW, diagnose=True)
    assert_allclose(first(outputs), pls.predict(NEW))
    assert_diagnoses(outputs, pls.diagnose(NEW))
    model = make_pipeline(make_union(RobustPLS(2), PCA(2)), Ridge()).fit(X, VALUES)
    outputs = run(model, NEW, diagnose=True)
    assert_allclose(first(outputs).ravel(), model.predict(NEW))
    assert {"is_outlier", "is_outlier_2"} <= outputs.keys()


def test_common_components_give_their_pooled_scores():
    common = robpp.CommonPCA(2, standardize=True).fit(X, np.arange(300) % 2)
    assert_allclose(first(run(common, NEW)), common.transform(NEW))


@pytest.mark.parametrize("contamination", [None, 0.1])
@pytest.mark.parametrize("calibrates", [False, True])
@pytest.mark.parametrize("pca", [None, PCA()])
def test_a_detector_gives_its_labels_and_its_decisions(contamination, calibrates, pca):
    detector = OutlierDetector(pca, 0.99, contamination=contamination).fit(X)
    if calibrates:
        detector.calibrate(100 + factors(np.random.default_rng(1), 200, 6))
    outputs = run(detector, NEW, diagnose=True)
    assert_array_equal(outputs["label"].ravel(), detector.predict(NEW))
    assert_allclose(outputs["scores"].ravel(), detector.decision_function(NEW), atol=1e-9)
    assert_diagnoses(outputs, detector.diagnose(NEW))
    outputs = run(detector, np.full((1, 6), np.nan), diagnose=True)
    assert (outputs["label"].item(), outputs["is_outlier"].item()) == (-1, True)


@pytest.mark.parametrize("last", [LogisticRegression(), KMeans(3, random_state=0)])
@pytest.mark.parametrize("diagnose", [False, True])
def test_a_screened_pipeline_in_a_search(last, diagnose):
    model = Screened(make_pipeline(StandardScaler(), PCA(), last))
    search = GridSearchCV(model, {"estimator__pca__n_components": [2, 3]}, cv=2).fit(X, CLASSES)
    outputs, best = run(search, NEW, diagnose=diagnose), search.best_estimator_
    assert_array_equal(first(outputs), search.predict(NEW))
    if hasattr(last, "predict_proba"):
        assert_allclose(outputs["probabilities"], search.predict_proba(NEW), atol=1e-9)
    if diagnose:
        assert_array_equal(outputs["is_gross"], best.is_gross(NEW))
        assert_diagnoses(outputs, best[1].diagnose(best[0].transform(NEW)))


def test_the_screen_knows_its_spots_and_skips_nan(rng):
    rows = 1.5 + rng.standard_normal((400, 40))
    rows[:30], new = 0, np.r_[np.zeros((1, 40)), 1.5 + rng.standard_normal((9, 40))]
    new[1, 0], new[2, :2] = np.nan, [np.nan, 99]
    model = Screened(make_pipeline(SimpleImputer(), PCA(2))).fit(rows.astype(np.float32))
    flags = run(model, new.astype(np.float32), diagnose=True)["is_gross"]
    assert flags.tolist() == model.is_gross(new).tolist() == [True, False, True] + [False] * 7


def test_a_frame_with_text_goes_through_a_column_transformer():
    names = [f"sensor {j}" for j in range(6)]
    frame, new = (pd.DataFrame(rows, columns=names) for rows in (X, NEW))
    for table in frame, new:
        table.insert(2, "site", ["north", "south"] * 150)
        table["shift"] = np.arange(300) % 3
    numbers = make_pipeline(StandardScaler(), RobustPCA(2))
    columns = make_column_transformer((OneHotEncoder(), ["site"]), (numbers, [*names, "shift"]))
    model = Screened(make_pipeline(columns, Ridge())).fit(frame, VALUES)
    outputs = run(model, new, diagnose=True)
    assert_allclose(first(outputs).ravel(), model.predict(new), rtol=1e-6)
    assert_array_equal(outputs["is_gross"], model.is_gross(new))
    with pytest.raises(ValueError, match="same order"):
        to_onnx(model, new[new.columns[::-1]])


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (robpp.CellwisePCA(2), "CellwisePCA to ONNX: it fills missing cells"),
        (make_pipeline(RobustPCA(2, nan_policy="impute"), Ridge()), "RobustPCA to ONNX: it fills"),
        (OutlierDetector(robpp.CellwisePCA(2)), "OutlierDetector to ONNX: it fills"),
        (Screened(robpp.RobustSIMCA(2)), "RobustSIMCA"),
        (make_pipeline(robpp.Lags(), PCA(2)), "Lags"),
        (robpp.covariance.MCDCovariance(), "MCDCovariance"),
        (robpp.CommonPCA(2), "CommonPCA to ONNX: its distances need"),
        (Screened(), "Screened"),
    ],
)
def test_what_cannot_be_converted_is_refused_by_name(fit, message):
    with pytest.raises(NotFittedError):
        to_onnx(fit, X)
    with pytest.raises(TypeError, match=message):
        to_onnx(clone(fit).fit(X, np.arange(300) % 2), X, diagnose=True)


def answers(fit):
    method = next(m for m in ("predict", "transform", "mahalanobis") if hasattr(fit, m))
    return np.asarray(getattr(fit, method)(NOTES))


def reloaded(fit):
    stored = skops.dumps(fit)
    kinds = skops.get_untrusted_types(data=stored)
    assert {kind.split(".")[0] for kind in kinds} <= {"robpp", "numpy"}
    return skops.loads(stored, trusted=kinds)


@pytest.mark.parametrize("name", FITS)
def test_every_estimator_goes_through_skops(name):
    fit = clone(FITS[name]).fit(NOTES, NOTES.Top * NOTES.Left if name == "pls" else Y)
    twin = reloaded(fit)
    assert_array_equal(answers(twin), answers(fit))
    assert str(twin.summary()) == str(fit.summary())


def test_a_pipeline_goes_through_skops_and_mlflow(tmp_path, monkeypatch):
    model = Screened(make_pipeline(StandardScaler(), PCA(3), LogisticRegression())).fit(X, CLASSES)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    flavor, kinds = (
        pytest.importorskip("mlflow.sklearn"),
        skops.get_untrusted_types(data=skops.dumps(model)),
    )
    flavor.save_model(
        model, tmp_path / "model", skops_trusted_types=kinds, pip_requirements=["robpp"]
    )
    assert not list(tmp_path.rglob("*.pkl"))
    for twin in reloaded(model), flavor.load_model(tmp_path / "model"):
        assert_array_equal(twin.predict_proba(NEW), model.predict_proba(NEW))
        assert_array_equal(twin.is_gross(NEW), model.is_gross(NEW))
