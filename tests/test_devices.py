"""Arrays on a device, which array-api-strict simulates. The fits on the host are the reference."""

import copy
import pickle
import threading

import numpy as np
import pytest
import sklearn
from helpers import CAN_DISPATCH
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.utils import estimator_checks

import robpp
from robpp import PCA, RobustPCA, plot
from robpp._remote import device, products, rows

xp = pytest.importorskip("array_api_strict")
if not CAN_DISPATCH:
    pytest.skip("scikit-learn's dispatch needs SciPy 1.14", allow_module_level=True)
pytestmark = pytest.mark.filterwarnings("ignore::robpp.SubgroupWarning")

SECOND = xp.Device("device1")
FITS = [
    PCA(3),
    PCA(),
    PCA(0.9, whiten=True),
    RobustPCA(3),
    RobustPCA(standardize=True, whiten=True),
]


@pytest.fixture(autouse=True)
def dispatch(monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    monkeypatch.setattr(device, "BLOCK_SIZE", 1 << 16)
    with sklearn.config_context(array_api_dispatch=True):
        yield


def there(values):
    return xp.asarray(values, device=SECOND)


def back(array):
    assert array.device == SECOND
    return np.asarray(array.to_device(xp.Device("CPU_DEVICE")))


def dirty(n=30_000, p=12, kind=np.float64):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) / np.arange(1, p + 1) ** 0.7 + 3
    X[::97] *= 100
    X[5::31, 2] = -999
    X[11] = 1e30
    return X.astype(kind)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("fit", FITS, ids=repr)
def test_a_device_gives_the_results_of_the_host(fit, kind):
    X, close = dirty(kind=kind), 1e-3 if kind == np.float32 else 1e-7
    here, far = clone(fit).fit(X), clone(fit).fit(there(X))
    assert 1200 < (~here.support_).sum() < 1400
    for name in ("support_", "subgroup_labels_"):
        assert_array_equal(back(getattr(far, name)), getattr(here, name))
    for name in ("components_", "explained_variance_", "mean_", "center_", "singular_values_"):
        assert back(getattr(far, name)).dtype == getattr(here, name).dtype
        assert_allclose(back(getattr(far, name)), getattr(here, name), rtol=close, atol=close)
    good = X[here.support_]
    for some in (X, good):
        assert_allclose(
            back(far.transform(there(some))), here.transform(some), rtol=5 * close, atol=50 * close
        )
    # One model, so that the distances are compared alone.
    found, wanted = here.diagnose(there(X)), here.diagnose(X)
    for name in ("score_distance", "orthogonal_distance", "iml", "imb", "p_value"):
        assert_allclose(
            back(getattr(found, name)), getattr(wanted, name), rtol=close, atol=2 * close
        )
    assert (back(found.is_outlier) != wanted.is_outlier).sum() <= 2
    assert_array_equal(back(found.subgroup), wanted.subgroup)
    assert_array_equal(
        found.to_frame(causes=1).cause_1[5::31], wanted.to_frame(causes=1).cause_1[5::31]
    )
    assert back(found.discoveries())[~here.support_].all()
    assert (back(far.diagnose(there(X)).is_outlier) != wanted.is_outlier).mean() < 2e-3


@pytest.mark.parametrize("fit", [PCA(4), RobustPCA(4)], ids=repr)
def test_few_cells_come_to_the_host(fit, monkeypatch):
    X, cells = dirty(100_000, 200, np.float32), []

    def counted(array):
        found = to_host(array)
        cells.append(found.size * (found.ndim == 2 and found.shape[1] == 200 and len(found) != 201))
        threads.add(threading.get_ident())
        return found

    to_host, threads = device.to_host, set()
    for module in (device, products, rows):
        monkeypatch.setattr(module, "to_host", counted)
    monkeypatch.setattr(device, "BLOCK_SIZE", 1 << 22)
    fit = clone(fit).fit(there(X))
    fit.diagnose(there(X))
    assert 0.01 < sum(cells) / X.size < 0.15
    assert threads == {threading.get_ident()}
    assert_array_equal(back(fit.support_), clone(fit).fit(X).support_)


def test_small_variances_and_constant_columns_keep_their_digits():
    X = np.random.default_rng(0).normal(size=(20_000, 6)) * [1, 1, 1e-2, 1e-4, 1e-5, 0] + [
        0,
        0,
        0,
        0,
        0,
        72.3,
    ]
    X = (X @ np.linalg.qr(np.eye(6) + np.pad(np.ones((5, 5)), (0, 1)))[0]).astype(np.float32)
    for fit in (PCA(5), RobustPCA(5), RobustPCA(5, standardize=True)):
        here, far = clone(fit).fit(X), clone(fit).fit(there(X))
        assert_allclose(back(far.explained_variance_), here.explained_variance_, rtol=1e-3)
        new = X[:5000].copy()
        new[7, 5] += 0.5
        found, wanted = (
            back(far.diagnose(there(new)).orthogonal_distance),
            here.diagnose(new).orthogonal_distance,
        )
        assert_array_equal(np.flatnonzero(found), [7])
        assert_allclose(found, wanted, rtol=1e-3)


@pytest.mark.parametrize("fit", [PCA(3), RobustPCA(3)], ids=repr)
def test_a_large_offset_costs_no_digits(fit):
    X = np.delete(dirty(), 11, axis=0).astype(np.float32) + np.float32(1e5)
    fit = clone(fit).fit(X)
    found, wanted = fit.diagnose(there(X)).orthogonal_distance, fit.diagnose(X).orthogonal_distance
    assert_allclose(back(found), wanted, rtol=1e-4)
    assert_allclose(back(fit.transform(there(X))), fit.transform(X), rtol=1e-4, atol=1e-4)


def test_a_stream_stays_on_its_device():
    X, here, far = dirty(900), RobustPCA(2), RobustPCA(2)
    for batch in np.split(X, 3):
        assert_allclose(
            back(far.partial_fit(there(batch)).components_), here.partial_fit(batch).components_
        )


def test_few_components_of_many_columns_are_found_by_iteration():
    X = dirty(6000, 1500, np.float32)
    here, far = PCA(2).fit(X), PCA(2).fit(there(X))
    assert_array_equal(back(far.support_), here.support_)
    assert_allclose(back(far.components_), here.components_, atol=1e-4)


def test_whole_numbers_and_weights():
    X, weights = np.random.default_rng(0).poisson([1, 5, 20], (9000, 3)), np.arange(9000) % 3
    for fit in (PCA(2), RobustPCA(2)):
        far = clone(fit).fit(there(X), sample_weight=there(weights))
        assert_allclose(
            back(far.components_), fit.fit(X, sample_weight=weights).components_, atol=1e-9
        )


@pytest.mark.parametrize("fit", [PCA(3), RobustPCA(3)], ids=repr)
def test_bad_input_is_named(fit):
    X, fit = dirty(), clone(fit)
    fit.fit(there(X))
    X[20_000, 4] = np.nan
    for call in (clone(fit).fit, fit.transform, fit.diagnose):
        with pytest.raises(ValueError, match=r"row 20000.*column 4"):
            call(there(X))
    with pytest.raises(ValueError, match="5 features"):
        fit.transform(there(X[:, :5]))
    with pytest.raises(ValueError, match="2D"):
        fit.fit(there(X[0]))
    with pytest.raises(ValueError, match="must use the same namespace"):
        fit.transform(X[:5])


def test_an_exception_on_the_device_ends_the_fit_and_keeps_the_last(monkeypatch):
    fit, calls = PCA(2).fit(there(dirty())), []
    before, taken = back(fit.components_), device.DeviceRows.taken

    def failing(self, rows):
        calls.append(rows)
        if len(calls) > last:
            raise KeyboardInterrupt
        return taken(self, rows)

    monkeypatch.setattr(device.DeviceRows, "taken", failing)
    for last in (0, 1, 7, 9, 14):  # noqa: B007
        calls.clear()
        with pytest.raises(KeyboardInterrupt):
            fit.fit(there(dirty()[::-1] * 2))
        assert_array_equal(back(fit.components_), before)


@pytest.mark.parametrize("fit", [PCA(3), RobustPCA(3)], ids=repr)
def test_the_rest_of_the_package_takes_a_fit_on_a_device(fit, tmp_path):
    X = dirty(2000, kind=np.float32)
    here, far = clone(fit).fit(X), clone(fit).fit(there(X))
    assert str(far.summary()) == str(here.summary())
    assert_allclose(far.loadings(), here.loadings(), atol=1e-6)
    assert_allclose(
        back(far.contributions(there(X[12:]))), here.contributions(X[12:]), rtol=1e-3, atol=1e-3
    )
    assert_array_equal(back(copy.deepcopy(far).components_), back(far.components_))
    robpp.save(far, tmp_path / "fit.json")
    for stored in (pickle.loads(pickle.dumps(far)), robpp.load(tmp_path / "fit.json")):
        assert_array_equal(stored.components_, back(far.components_))
        assert_array_equal(back(stored.transform(there(X))), back(far.transform(there(X))))
    found = far.diagnose(there(X))
    assert_array_equal(pickle.loads(pickle.dumps(found)).iml, back(found.iml))
    assert plot.outlier_map(far, there(X)).lines
    robpp.report(far, there(X), path=tmp_path / "report.html")
    good = dirty(4000, kind=np.float32)[2000:]
    good = good[(abs(good) < 20).all(axis=1)]
    cutoffs = far.calibrate(there(good)).diagnose(there(X)).cutoffs
    assert cutoffs == pytest.approx(here.calibrate(good).diagnose(X).cutoffs, rel=1e-3)
    far.components_ = -far.components_
    assert_allclose(back(far.transform(there(good))), -here.transform(good), atol=1e-4)
    assert isinstance(far.fit(X).components_, np.ndarray)


@pytest.mark.parametrize("fit", [PCA(), RobustPCA()], ids=repr)
def test_scikit_learns_checks(fit):
    checks = [
        check
        for _, check in estimator_checks.estimator_checks_generator(fit)
        if "array_api" in check.func.__name__
        and "array_api_strict" in str(getattr(check, "keywords", check))
    ]
    assert checks
    for check in checks:
        check(fit)


class OnlyDlpack:
    def __init__(self, values, place=1):
        self.__dlpack__, self.__dlpack_device__ = values.__dlpack__, lambda: (place, 0)


def test_without_dispatch_only_the_host_is_read():
    X = dirty(300)
    with sklearn.config_context(array_api_dispatch=False):
        for given in (OnlyDlpack(X), xp.asarray(X)):
            assert_array_equal(PCA(2).fit(given).components_, PCA(2).fit(X).components_)
        with pytest.raises(TypeError, match="array_api_dispatch=True"):
            PCA(2).fit(OnlyDlpack(X, place=2))
