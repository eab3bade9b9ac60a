"""P-values, calibration, causes, and the automatic count of components."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import ALL, classical, diagnose, fit, has_a_subgroup, rotation, sample
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.model_selection import GridSearchCV

from robpp import CommonPCA, OutlierDetector, ProjectionPursuitPCA, RobustPCA, ScatterPCA

PCAS = [ProjectionPursuitPCA, RobustPCA, ScatterPCA]


def call(model, method, X, **options):
    groups = [np.arange(len(X)) % 2] * isinstance(model, CommonPCA)
    return getattr(model, method)(X, *groups, **options)


def factors(rng, n, p, k):
    strong = rng.standard_normal((n, k)) * np.linspace(3, 1, k) * 3 * (1 + np.sqrt(p / n))
    return strong @ rotation(rng, p)[:k] + rng.standard_normal((n, p))


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("k", [2, None])
@pytest.mark.parametrize("level", [0.8, 0.975])
def test_p_values_agree_with_the_cut_offs(name, k, level, rng):
    model = ALL[name]().set_params(n_components=k).fit(sample(rng, 120, 5), np.arange(120) % 2)
    found = call(model, "diagnose", 1.3 * sample(rng, 2000, 5), level=level)
    assert_array_equal(found.p_value < 1 - level ** (2 if k else 1), found.is_outlier)
    assert_array_equal(found.to_frame()["p_value"], found.p_value)


@pytest.mark.parametrize(("n", "p"), [(2000, 8), (60, 200)])
def test_p_values_of_normal_rows_are_nearly_uniform(n, p, rng):
    fits = (RobustPCA(2).fit(sample(rng, n, p)) for _ in range(10))
    found = np.concatenate([pca.diagnose(sample(rng, 500, p)).p_value for pca in fits])
    assert stats.kstest(found, "uniform").statistic < 0.08
    assert 0.03 < np.mean(found < 0.05) < 0.07


def test_among_many_rows_only_the_outliers_are_discovered(rng):
    X = rng.standard_normal((400_000, 12)) / np.arange(1, 13)
    X[:40, 8] += 5
    found = RobustPCA(2).fit(X).diagnose(X)
    assert found.is_outlier.sum() > 15_000
    assert found.discoveries()[:40].all()
    assert found.discoveries()[40:].sum() < 10
    assert_array_equal(found.discoveries(0.3), stats.false_discovery_control(found.p_value) <= 0.3)
    with pytest.raises(ValueError, match="invalid fdr"):
        found.discoveries(5)


@pytest.mark.parametrize("name", ALL)
def test_calibration_gives_order_statistics_and_ranks(name, rng):
    X, good, new = np.split(rng.standard_t(2, (1000, 4)) * [6, 3, 1, 1], [200, 598])
    model = fit(name, X)
    before, own = diagnose(model, new), diagnose(model, good)
    assert call(model, "calibrate", good) is model
    model = pickle.loads(pickle.dumps(model))
    after = call(model, "diagnose", new, level=0.9)
    rows = slice(None, None, 1 + isinstance(model, CommonPCA))
    for measure in "score_distance", "orthogonal_distance":
        values = np.sort(getattr(own, measure)[rows])
        wanted = values[int(np.ceil(0.9 * (len(values) + 1))) - 1]
        assert np.ravel(after.cutoffs[measure])[0] == wanted
    beyond = (own._extremity[rows] >= before._extremity[rows, None]).sum(axis=1)
    by_rank, p_values = (1 + beyond) / (1 + len(values)), after.p_value[rows]
    assert_allclose(p_values[beyond > 0], by_rank[beyond > 0])
    assert (p_values[beyond == 0] <= by_rank.min()).all()
    # The earlier result keeps its laws, and a new fit forgets the calibration.
    assert_array_equal(diagnose(model.fit(X, np.arange(200) % 2), new).p_value, before.p_value)


@pytest.mark.filterwarnings("ignore:.* lie much further out", "ignore:.* are outliers to the fit")
@given(seed=st.integers(0, 1000), ties=st.booleans())
def test_no_row_of_any_law_is_favoured(seed, ties):
    """Of 20 rows, each judged by the others, at most j have a p-value up to j / 20."""
    rng = np.random.default_rng(seed)
    pca, rows = RobustPCA(1).fit(sample(rng, 50, 3)), rng.lognormal(0, 2, (20, 3))
    rows = np.floor(rows / 5) if ties else rows
    found = [pca.calibrate(np.delete(rows, i, 0)).diagnose(rows[[i]], 0.95) for i in range(20)]
    assume(all(each._limits[0].reference_rows == 19 for each in found))  # No gross error.
    p_values = np.sort([each.p_value[0] for each in found])
    # The furthest row is beyond the others' ranks, where their tail takes over.
    assert (p_values[1:] >= np.arange(2, 21) / 20 - 1e-12).all()
    assert ties or np.allclose(p_values[1:], np.arange(2, 21) / 20)
    assert sum(each.score_distance[0] > each.score_distance_cutoff for each in found) in (
        1 - ties,
        1,
    )


def test_the_false_alarms_of_breast_cancer_hold_with_and_without_calibration(rng):
    X, y = load_breast_cancer(return_X_y=True)
    rates = []
    for _ in range(10):
        seen, good, new = np.array_split(rng.permutation(X[y == 1]), 3)
        detector = OutlierDetector(RobustPCA("auto", standardize=True)).fit(seen)
        before = np.mean(detector.predict(new) < 0)
        rates.append(
            [before, *(np.mean(detector.calibrate(good).predict(Z) < 0) for Z in (new, X[y == 0]))]
        )
    before, after, malignant = np.mean(rates, axis=0)
    assert max(before, after) < 0.055
    assert malignant > 0.5


def test_too_few_rows_for_a_level_or_for_discoveries_say_so(rng):
    pca = RobustPCA(2).fit(X := sample(rng, 3000, 4))
    with pytest.warns(UserWarning, match="9 rows are too few.*level 0.975.*on 10 or more"):
        pca.calibrate(sample(rng, 9, 4))
    assert np.isfinite(pca.diagnose(X, 0.9).score_distance_cutoff)
    with pytest.warns(UserWarning, match="9 rows are too few.*level 0.99"):
        assert not pca.diagnose(100 * X, 0.99).is_outlier.any()
    X[:400] *= 100
    with pytest.warns(UserWarning, match="too few for any discovery"):
        assert not pca.diagnose(X, 0.9).discoveries().any()
    before = pca.diagnose(X, 0.9).cutoffs
    for rows, message in (X[:0], "too few rows"), (X * np.nan, "NaN"):
        with pytest.raises(ValueError, match=message):
            pca.calibrate(rows)
    assert pca.diagnose(X, 0.9).cutoffs == before


@pytest.mark.parametrize("shape", [(400, 5), (100, 300)])
def test_contamination_is_the_share_flagged(shape, rng):
    X, good, new = (sample(rng, n, shape[1]) for n in (shape[0], 999, 3000))
    detector = OutlierDetector(contamination=0.1).fit(X)
    assert np.mean(detector.predict(X) < 0) == 0.1
    assert 0.05 < np.mean(detector.predict(new) < 0) < 0.15
    scores = detector.score_samples(new)
    assert np.sum(detector.calibrate(good).predict(good) < 0) == 99
    assert_array_equal(detector.score_samples(new), scores)
    assert_array_equal(detector.predict(new) < 0, detector.diagnose(new).p_value <= 0.1)
    assert_array_equal(detector.contributions(X), detector.estimator_.contributions(X))
    for share in 0, 0.6, "10%":
        with pytest.raises((TypeError, ValueError), match="invalid contamination"):
            OutlierDetector(contamination=share).fit(X)


@pytest.mark.parametrize("name", ALL)
def test_contributions_follow_their_definitions(name, rng):
    X = sample(rng, 100, 5) @ rotation(rng, 5) * [1, 10, 1, 1, 100]
    model = fit(name, X, standardize=True)
    common, found = isinstance(model, CommonPCA), diagnose(model, X)
    center = model.centers_[np.arange(100) % 2] if common else model.center_
    variances = np.atleast_2d(model.explained_variance_)[np.arange(100) % 2 * common]
    centered, axes = (X - center) / model.feature_scale_, model.components_
    outside, within = (call(model, "contributions", X, of=of) for of in ("orthogonal", "score"))
    assert_allclose(outside, (centered - centered @ axes.T @ axes) ** 2, atol=1e-12)
    assert_allclose(within, centered * (centered @ axes.T / variances @ axes), atol=1e-12)
    assert_allclose(outside.sum(axis=1), found.orthogonal_distance**2)
    assert_allclose(within.sum(axis=1), found.score_distance**2)


@pytest.mark.parametrize("model", [RobustPCA(2), RobustPCA(), CommonPCA(2), ScatterPCA(2)])
@pytest.mark.parametrize("size", [25, -1.7e308])
def test_a_flagged_row_names_its_spoilt_column(model, size, rng):
    X = pd.DataFrame(factors(rng, 200, 12, 2), columns=400.5 + np.arange(12), index=-np.arange(200))
    X.iloc[7, 3], X.iloc[8, 9] = size, size
    found = diagnose(model.fit(X, np.arange(200) % 2), X.iloc[:, ::-1])
    model.fit(2 * X[20:], np.arange(180) % 2)
    frame = found.to_frame(causes=2)
    assert frame.loc[[-7, -8], "cause_1"].tolist() == [403.5, 409.5]
    assert_array_equal(frame["cause_1"].notna(), found.is_outlier)
    stored = pickle.loads(pickle.dumps(found))
    assert_array_equal(stored.p_value, found.p_value)
    with pytest.raises(ValueError, match="diagnose again"):
        stored.to_frame(causes=1)


@pytest.mark.filterwarnings("ignore:the fit has seen 291 of these 291 rows")
def test_results_come_in_the_form_of_the_rows(rng):
    X = pd.DataFrame(sample(rng, 300, 4), columns=list("abcd"), index=np.arange(300) * 2)
    X.iloc[:9, 2] = 30
    lazy = dd.from_pandas(X, npartitions=3)
    pca = RobustPCA(2).fit(X).calibrate(lazy[lazy.c < 30])
    assert pca._model == RobustPCA(2).fit(X).calibrate(X[9:])._model
    parts, wanted = pca.contributions(X[list("dcba")]), pca.diagnose(X)
    assert (list(parts), parts.loc[2].idxmax()) == (list("abcd"), "c")
    pd.testing.assert_frame_equal(pca.contributions(lazy).compute(), parts)
    assert_allclose(pca.contributions(pl.from_pandas(X))["c"], parts["c"])
    assert pca.diagnose(pl.from_pandas(X)).to_frame(1)["cause_1"][0] == "c"
    chunks = da.from_array(X.to_numpy(), chunks=(70, 4))
    assert_allclose(pca.contributions(chunks, "score").compute(), pca.contributions(X, "score"))
    for found in pca.diagnose(lazy), pca.diagnose(chunks):
        assert_allclose(found.p_value.compute(), wanted.p_value)
        assert_array_equal(found.discoveries(0.2).compute(), wanted.discoveries(0.2))
        assert found.to_frame(causes=1).compute()["cause_1"].iloc[:9].tolist() == ["c"] * 9
    assert wanted.discoveries(0.2)[:9].all()


@pytest.mark.parametrize("kind", [*PCAS, CommonPCA])
@pytest.mark.parametrize(("n", "p", "k"), [(300, 20, 3), (300, 8, 4), (60, 200, 3)])
@pytest.mark.parametrize("unit", [1, 1e-30])
@has_a_subgroup
def test_auto_finds_the_rank_beside_outliers(kind, n, p, k, unit, rng):
    X = factors(rng, n, p, k)
    X[: n // 8] += 30 * rng.standard_normal(p)
    X = X[:, :12] if kind is ScatterPCA and p > n else X
    k = k if X.shape[1] == p else RobustPCA("auto").fit(X).n_components_
    found, wanted = (kind(count).fit(unit * X, np.arange(n) % 2) for count in ("auto", k))
    assert found.n_components_ == k
    assert_allclose(found.components_, wanted.components_, atol=1e-6)


def test_auto_with_no_structure_no_noise_or_many_rows(rng):
    assert RobustPCA("auto").fit(rng.standard_normal((80, 80))).n_components_ == 1
    assert RobustPCA("auto").fit(rng.random((50, 4)) @ rotation(rng, 6)[:4]).n_components_ == 4
    X = factors(rng, 20_000, 10, 3)
    assert RobustPCA("auto").fit(da.from_array(X, chunks=(5000, 10))).n_components_ == 3


@pytest.mark.parametrize("unit", [1, 0.01, 1e6])
def test_a_grid_search_does_not_depend_on_the_unit(unit, rng):
    search = GridSearchCV(RobustPCA(), {"n_components": [1, 3, 10, None]})
    assert search.fit(unit * factors(rng, 60, 200, 3)).best_params_ == {"n_components": 3}


@pytest.mark.parametrize("k", [1, None])
def test_the_score_of_dependent_columns_changes_as_a_density_does(k, rng):
    X = sample(rng, 100, 3) @ rotation(rng, 5)[:3]
    plain, scaled = (RobustPCA(k).fit(unit * X).score(unit * X) for unit in (1, 100))
    assert plain - scaled == pytest.approx(5 * np.log(100))


@pytest.mark.parametrize("kind", PCAS)
@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"n_components": 2}])
@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
def test_single_precision_moves_no_row_off_a_constant_or_a_total(kind, options, rng):
    X = sample(rng, 200, 3)
    constant = np.c_[X, np.full(200, 72.3e6)]
    for rows in constant, np.c_[constant, X.sum(axis=1) + 100]:
        pca = kind(**options).fit(rows)
        assert_array_equal(pca.diagnose(rows.astype("f4")).kind, pca.diagnose(rows).kind)
    pca = kind(**options).fit(constant.astype("f4"))
    assert_array_equal(pca.diagnose(constant).kind, pca.diagnose(constant.astype("f4")).kind)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("constant", [72.3, 0.0723, 7e-9, 0])
@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
def test_a_constant_that_changes_is_flagged_in_any_unit(name, constant, rng):
    X = np.c_[np.full(200, constant), sample(rng, 200, 4)]
    model = fit(name, X, standardize=True)
    assert diagnose(model, X).is_outlier.mean() < 0.15
    X[:, 0] = 2 * constant or 1e-6
    assert (diagnose(model, X).to_frame(causes=1)["cause_1"] == "x0").all()


@has_a_subgroup
def test_correlations_and_remaining_variances_are_the_clean_rows(rng):
    clean = rng.uniform(size=(200, 5)) * [9, 5, 2, 1, 1] @ rotation(rng, 5)
    X = np.r_[clean, clean[:20] + 50]
    pca = RobustPCA(2).fit(X)
    wanted = np.corrcoef(clean.T, pca.transform(clean).T)[:5, 5:]
    assert_allclose(pca.correlations(X), wanted)
    assert_allclose(pca.remaining_variances(X), classical(clean)[0][2:])
    common = CommonPCA(2).fit(X, y := np.arange(220) % 2)
    wanted = np.corrcoef(clean[1::2].T, common.transform(clean[1::2]).T)[:5, 5:]
    assert_allclose(common.correlations(X, y)[1], wanted)


@has_a_subgroup
def test_summaries_advise_and_become_frames(forged):
    X = load_wine(as_frame=True).data
    assert "almost only proline" in str(RobustPCA(2).fit(X).summary())
    pca = RobustPCA(2, standardize=True).fit(X)
    assert "standardize" not in str(pca.summary()) + str(RobustPCA(2).fit(forged).summary())
    assert_array_equal(pca.summary().to_frame()["share"], pca.explained_variance_ratio_)
    found = RobustPCA().fit(forged).diagnose(forged)
    assert found.summary().to_frame()["rows"].iloc[1:].sum() == found.is_outlier.sum()
    result = ScatterPCA().fit(forged).bootstrap(forged)
    assert_array_equal(result.summary().to_frame()["variance low"], result.to_frame()["low"])
    assert "<th>variance</th>" in result._repr_html_()


@pytest.mark.parametrize("options", [{}, {"n_components": 2, "standardize": True}])
def test_good_rows_that_leave_a_constant_column_warn(options, rng):
    X, good = (np.c_[sample(rng, 200, 4), np.full(200, 5.0)] for _ in range(2))
    good[:10, 4] += 0.01
    with pytest.warns(UserWarning, match="10 of these 200 rows were left out.*they vary where"):
        pca = RobustPCA(**options).fit(X).calibrate(good)
    assert pca.diagnose(good).is_outlier[:10].all()


def test_causes_have_the_rows_labels_and_one_type(rng):
    X = sample(rng, 100, 3)
    pca, rows = RobustPCA(2).fit(X), {"a": [0.0, 0], "b": [0.0, 0], "c": [0.0, 9]}
    assert pca.diagnose(pd.DataFrame(rows)).to_frame(1)["cause_1"][1] == "c"
    assert pca.diagnose(pl.DataFrame(rows)[:1]).to_frame(1)["cause_1"].dtype == pl.String


def test_a_far_rows_p_value_falls_as_students_with_30_degrees(rng):
    pca = ScatterPCA(2).fit(sample(rng, 5000, 6))
    off = np.linalg.svd(pca.components_)[2][-1]
    # The cut-offs at two levels give the law of the distance's power 2/3.
    middle, upper = (
        pca.diagnose([off], q).orthogonal_distance_cutoff ** (2 / 3) for q in (0.5, 0.99)
    )
    start, deviates = stats.norm.ppf(0.99), np.array([3, 5, 8])
    distances = (middle + deviates / start * (upper - middle)) ** 1.5
    wanted = 2 * 0.01 * stats.t.sf(deviates, 30) / stats.t.sf(start, 30)
    assert_allclose(pca.diagnose(pca.center_ + np.outer(distances, off)).p_value, wanted, rtol=0.01)


@pytest.mark.parametrize("kind", [RobustPCA, ScatterPCA, CommonPCA])
def test_calibrate_warns_of_faults_among_the_good_rows(kind):
    rng = np.random.default_rng(0)
    X, good = rng.standard_normal((2, 400, 5)) * [5, 3, 1, 1, 1]
    model = call(call(kind(2), "fit", X), "calibrate", good)
    good[rng.permutation(400)[:40], 4] += 12
    with pytest.warns(UserWarning, match="rows lie much further out than the others") as raised:
        call(model, "calibrate", good)
    assert sum(int(str(own.message).split(": ")[-1].split()[0]) for own in raised) == 40


def test_the_steps_between_ratings_are_no_fault_and_hide_none():
    rng = np.random.default_rng(0)
    for _ in range(30):
        X, good = rng.binomial(2, 0.5, (2, 300, 3)).astype(float)
        pca = RobustPCA(2).fit(X).calibrate(good)
        good[rng.permutation(300)[:20], 0] = 9
        with pytest.warns(UserWarning, match="of these 300 rows lie much further out") as raised:
            pca.calibrate(good)
        # The rows of the outermost level can be counted with the faults.
        assert 20 <= int(str(raised[0].message).split()[0]) < 40


def test_a_long_tail_among_the_good_rows_is_no_fault():
    rng = np.random.default_rng(0)
    X, good = rng.standard_t(3, (2, 1000, 5))
    assert RobustPCA(2).fit(X).calibrate(good).warnings_ == []


def test_orthogonal_contributions_to_a_fit_with_all_components_warn():
    X = np.random.default_rng(0).standard_normal((50, 3))
    with pytest.warns(UserWarning, match='all zero; pass of="score"'):
        assert_allclose(RobustPCA().fit(X).contributions(X), 0)


def test_reference_rows_that_the_fit_does_not_describe_warn(rng):
    X = rng.standard_normal((600, 5))
    pca = RobustPCA().fit(X[:300])
    assert pca.calibrate(X[300:]).warnings_ == []
    with pytest.warns(UserWarning, match="300 of these 300 rows are outliers to the fit"):
        pca.calibrate(X[300:] + 5)
