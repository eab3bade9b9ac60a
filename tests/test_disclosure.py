"""No file, pickle or report holds a fitted row, or the label of one."""

import copy
import pickle
import struct
import uuid
from pathlib import Path

import numpy as np
import pytest
from helpers import subspace_angle
from numpy.testing import assert_array_equal
from saved_fits import FITS, X, Y
from sklearn.base import clone

import robpp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STORED = Path(__file__).parent / "stored"
#: Every cell has digits of its own. The first rows are errors, and the next have wrong classes.
ROWS = (X + np.random.default_rng(0).uniform(-0.04, 0.04, X.shape)).rename(
    index="patient-{}".format
)
ROWS.iloc[:3] *= np.c_[[3, 100, 1.1]]
CLASSES = np.where(np.isin(np.arange(200), [5, 6, 7]), Y[150], Y)
VALUES = (ROWS.Top * ROWS.Bottom).to_numpy()


def assert_discloses_nothing(contents):
    assert b"patient" not in contents
    for value in np.r_[ROWS.to_numpy().ravel(), VALUES].tolist():
        # As text, as NumPy has it, and as MessagePack does.
        forms = repr(value).encode(), struct.pack("<d", value), struct.pack(">d", value)
        assert not any(form in contents for form in forms), value


def stored(fit, tmp_path):
    robpp.save(fit, tmp_path / "model.json")
    return (tmp_path / "model.json").read_bytes() + pickle.dumps(fit)


@pytest.mark.parametrize("name", FITS)
def test_no_estimator_discloses_its_rows(name, tmp_path):
    fit, y = clone(FITS[name]), VALUES if name == "pls" else CLASSES
    if name == "lags":
        fit.set_params(carry=False)
    if name in ("stream", "lags"):
        fit.partial_fit(ROWS[:60]).partial_fit(ROWS[60:90])
    else:
        fit.fit(ROWS, y, **({"groups": ROWS.index} if name in ("pls", "simca") else {}))
    assert_discloses_nothing(stored(fit, tmp_path))
    if name == "scatter":
        assert_discloses_nothing(pickle.dumps(fit.bootstrap(ROWS, 20)))
    if name == "pls":
        assert fit.y_scores_[:, 0].tobytes()[:8] not in pickle.dumps(fit)
    if name != "lags" and not hasattr(fit, "mahalanobis"):
        robpp.report(fit, X, tmp_path / "page.html", y=Y if name == "common" else None)
        assert_discloses_nothing((tmp_path / "page.html").read_bytes())


def test_lags_that_carry_hold_their_last_rows_alone(tmp_path):
    contents = stored(robpp.Lags(2, carry=True).fit(ROWS), tmp_path)
    held = [at for at, value in enumerate(ROWS.Top) if repr(value).encode() in contents]
    assert held == [198, 199]


def test_class_models_name_their_rows_only_live_and_in_a_report_on_those(tmp_path):
    simca = robpp.RobustSIMCA(2).fit(ROWS, CLASSES)
    for live in simca, copy.copy(simca), copy.deepcopy(simca):
        assert "patient-5" in live.wrong_labels().index
    places = pickle.loads(pickle.dumps(simca)).wrong_labels().index
    assert_array_equal(ROWS.index[places], simca.wrong_labels().index)
    for rows in ROWS, X, ROWS[:50]:
        robpp.report(simca, rows, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        _, heading, rest = page.partition("that their class left out")
        assert bool(heading) == ("patient-5<" in rest) == (rows is ROWS)
    robpp.save(
        simca.fit(ROWS.rename(index=lambda _: uuid.uuid4()), CLASSES), tmp_path / "model.json"
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_what_an_earlier_release_disclosed_is_not_passed_on(tmp_path):
    """These hold a warning that names a row, left-out rows' labels, and a young stream's rows."""
    contents = (STORED / "disclosing.pickle").read_bytes()
    files = sorted((STORED / "files").glob("disclosing_*.json"))
    assert all(b"patient" in found for found in (contents, *(f.read_bytes() for f in files[:2])))
    for fit in *pickle.loads(contents), *map(robpp.load, files):
        assert_discloses_nothing(stored(fit, tmp_path))
        assert "patient" not in str(fit.warnings_)
        if isinstance(fit, robpp.RobustSIMCA):
            assert "patient-5" in fit.wrong_labels().index


@pytest.mark.parametrize("first", [8, 30])
@pytest.mark.parametrize("seed", range(8))
def test_a_young_stream_goes_on_from_its_model(first, seed, outside):
    rows = outside("tennessee.npz")["normal"].astype(float)
    rows = rows[np.random.default_rng(seed).permutation(len(rows))]
    pca = robpp.RobustPCA(3).partial_fit(rows[:first])
    assert_array_equal(pickle.loads(pickle.dumps(pca)).transform(rows), pca.transform(rows))
    for start in range(first, 760, 20):
        pca = pickle.loads(pickle.dumps(pca)).partial_fit(rows[start : start + 20])
    assert pca.n_support_ > 0.9 * pca.n_samples_
    assert pca.diagnose(rows[780:]).is_outlier.mean() < 0.12
    assert subspace_angle(pca.components_, robpp.PCA(3).fit(rows[:780]).components_) < 0.1


@pytest.mark.parametrize(("first", "size"), [(150, 50), (20, 20), (3, 3), (3, 1)])
def test_a_stored_stream_whose_first_rows_mislead_starts_anew(first, size, rng):
    rows = rng.normal(size=(1200, 6))
    # One sensor starts late.
    rows[:first, 5] = 0
    pca = pickle.loads(pickle.dumps(robpp.RobustPCA().partial_fit(rows[:first])))
    with pytest.warns(UserWarning, match="starts anew"):  # noqa: PT031
        for start in range(first, 700, size):
            pca.partial_fit(rows[start : start + size])
    assert pca.n_components_ == 6
    assert pca.diagnose(rows[800:]).is_outlier.mean() < 0.08
