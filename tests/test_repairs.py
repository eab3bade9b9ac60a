"""Which cells are overwritten, by what, and which of them raise an alarm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from robpp import CellwisePCA, OutlierDetector, RobustPCA, SubgroupWarning

pytestmark = pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")


def factors(rng, n, p, noise=None):
    noise = rng.standard_normal((n, p)) if noise is None else noise
    return rng.standard_normal((n, 2)) @ np.cos(np.outer([1, 2], np.arange(p))) + 0.2 * noise


def test_the_cars_leave_the_road(shared):
    X = np.load(shared("data/highway.npz"))["X"].astype(float)
    road, pca = np.median(X, axis=0), CellwisePCA().fit(X)
    background, is_car = pca.impute(X, outliers=True), np.abs(X - road) > 40
    # Principal component pursuit leaves 7%.
    assert np.abs(background - road)[is_car].sum() < 0.08 * np.abs(X - road)[is_car].sum()
    assert (pca.n_components_ <= 5, pca.warnings_) == (True, [])
    assert -20 < background.min() < background.max() < 275


def test_analytes_that_overlap_are_no_passing_objects(rng):
    amounts = (rng.random((200, 5)) < 0.12) * rng.uniform(5, 20, (200, 5))
    X = np.kron(amounts, np.ones(25)) + rng.standard_normal((200, 125))
    pca = CellwisePCA(subgroups="keep").fit(X)
    assert pca.n_components_ == 5
    assert pca.diagnose(X).cell_is_outlier[pca.support_].mean() < 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_used_rows_of_real_tables_keep_their_cells_and_repairs_stay_near_the_range(shared, rng):
    shares = []
    for table in map(np.load, sorted(shared("data/tables").glob("*.npz"))):
        X = rng.permutation(table["X"][table["y"] == 0])[:800].astype(float)
        pca = CellwisePCA(standardize=True).fit(X)
        repaired = pca.impute(X, outliers=True)
        shares.append(np.mean((repaired != X)[pca.support_]))
        beyond = np.maximum(X.min(axis=0) - repaired, repaired - X.max(axis=0))
        assert (beyond <= 0.5 * np.ptp(X, axis=0)).all()
    assert np.mean(shares) < 0.01


def test_a_long_tail_stays_and_spikes_in_it_go(rng):
    X = factors(rng, 1000, 20, rng.standard_t(3, (1000, 20)))
    assert CellwisePCA().fit(X).diagnose(X).cell_is_outlier.mean() < 0.005
    is_spike = rng.random(X.shape) < 0.03
    dirty = X + 8 * is_spike
    repaired = CellwisePCA().fit(dirty).impute(dirty, outliers=True)
    assert np.mean(np.abs(repaired - X)[is_spike] < 2) > 0.98


@pytest.mark.parametrize("standardize", [False, True])
def test_a_grossly_wrong_cell_raises_an_alarm_and_is_its_cause(standardize, rng):
    X, new = np.split(factors(rng, 600, 12), 2)
    gross, mild = new.copy(), new.copy()
    gross[:, 5] += 7000
    mild[:, 5] += 5
    detector = OutlierDetector(CellwisePCA(2, standardize=standardize)).fit(X)
    assert (detector.predict(gross) == -1).all()
    assert np.mean(detector.predict(mild) == -1) < 0.1
    assert set(detector.diagnose(gross).to_frame(causes=1)["cause_1"]) == {"x5"}
    lenient = CellwisePCA(2, standardize=standardize, bad_cells="ignore").fit(X)
    assert lenient.diagnose(gross).is_outlier.mean() < 0.1
    assert_allclose(lenient.transform(gross), detector.estimator_.transform(gross))


def with_a_second_population(columns, shift):
    """The last 40 of 300 rows are shifted in some of their 20 columns."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 3)) @ rng.standard_normal((3, 20))
    X += 0.3 * rng.standard_normal(X.shape)
    X[-40:, :columns] += shift * rng.choice([-1, 1], columns)
    return X


@pytest.mark.parametrize(("columns", "shift"), [(5, 12), (8, 6), (20, 6), (20, 40)])
def test_a_population_that_is_left_out_keeps_its_cells_and_loses_its_spikes(columns, shift):
    truth = with_a_second_population(columns, shift)
    X = truth.copy()
    X[-1, 19] += 10
    with pytest.warns(SubgroupWarning):
        fit = CellwisePCA().fit(X)
    repaired, found = fit.impute(X, outliers=True), fit.diagnose(X)
    assert (repaired != X)[-40:].mean() < 0.02
    assert abs(repaired[-1, 19] - truth[-1, 19]) < 1.5
    assert np.array_equal(repaired != X, found.cell_is_outlier)
    assert found.is_outlier[-40:].all()


@pytest.mark.parametrize("fit", [CellwisePCA(), RobustPCA(3, nan_policy="impute")])
def test_the_gaps_of_such_a_population_are_filled_from_its_own_rows(fit):
    truth = with_a_second_population(8, 6)
    X = np.where(np.random.default_rng(1).random(truth.shape) < 0.05, np.nan, truth)
    with pytest.warns(SubgroupWarning):
        fit.fit(X)
    errors = (fit.impute(X) - truth)[-40:][np.isnan(X[-40:])]
    assert np.sqrt(np.mean(errors**2)) < 0.5


def test_a_group_that_is_declared_to_be_errors_is_repaired():
    X = with_a_second_population(3, 12)
    repaired = CellwisePCA(subgroups="drop").fit(X).impute(X, outliers=True)
    assert np.abs(repaired - with_a_second_population(3, 0))[-40:].mean() < 0.3


@pytest.mark.parametrize("seed", range(6))
def test_a_minority_in_a_narrow_table_with_gaps_and_typing_errors_is_not_rewritten(seed):
    """Gaps and repairs hide the valley before it in some of these tables."""
    rng = np.random.default_rng(seed)
    size = rng.standard_normal((143, 1))
    truth = [47, 15, 217, 5070] + [3, 1, 6.5, 500] * (0.8 * size + 0.6 * rng.normal(size=(143, 4)))
    truth[-20:] += [-9, 3.4, -27, -1370]
    X = np.where(rng.random(truth.shape) < 0.06, np.nan, truth)
    is_typo = (rng.random(X.shape) < 0.015) & ~np.isnan(X)
    X[is_typo] *= 10
    is_changed = CellwisePCA(standardize=True).fit(X).impute(X, outliers=True) != X
    assert is_changed[is_typo].all()
    assert is_changed[-20:][(~is_typo & ~np.isnan(X))[-20:]].mean() < 0.15


@pytest.mark.parametrize(("columns", "code"), [(20, 0), (10, -999), (10, 1e30)])
def test_rows_that_share_a_code_are_no_population(columns, code):
    X = 50 + with_a_second_population(0, 0)
    X[-30:, :columns] = code
    assert (np.abs(CellwisePCA().fit(X).impute(X, outliers=True) - 50) < 20).all()
