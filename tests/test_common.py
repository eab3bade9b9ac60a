import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import SCATTERS, assert_same_axes, rotation, sample, subspace_angle
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.covariance import EmpiricalCovariance
from sklearn.datasets import load_iris

import robpp
from robpp import CommonPCA, ProjectionPursuitPCA, ScatterPCA, common_components

IRIS = load_iris(return_X_y=True)
VARIANCES = np.array([[16, 8, 2, 1], [20, 3, 6, 0.5]])


def flury():
    return CommonPCA(method="plugin", estimator=EmpiricalCovariance(), reweight=False)


def two_groups(rng, sizes=(120, 80)):
    y = np.repeat([0, 1], sizes)
    return rng.standard_normal((len(y), 4)) * np.sqrt(VARIANCES[y]) + 10 * y[:, None], y


def test_iris_matches_r_and_flurys_test(expected):
    model, wanted = flury().fit(*IRIS), np.array(expected["iris_cpc"]["components"])
    order = np.abs(model.components_ @ wanted.T).argmax(axis=1)
    assert_same_axes(model.components_, wanted[order], 1e-6)
    # Flury (1984) reports 63.9 on 12 degrees of freedom.
    test = model.likelihood_ratio_test()
    assert (round(test.statistic, 1), test.df) == (63.9, 12)
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 12))


def residual(components, matrices, sizes):
    rotated = components @ matrices @ components.T
    values = np.diagonal(rotated, axis1=1, axis2=2)[:, :, None]
    contrast = (values - values.swapaxes(-1, -2)) / (values * values.swapaxes(-1, -2))
    return np.abs(np.tensordot(sizes, contrast * rotated, 1)).max()


@pytest.mark.parametrize("kind", [*SCATTERS, EmpiricalCovariance])
@pytest.mark.parametrize("reweight", [False, True])
def test_plugin_solves_the_likelihood_equations(kind, reweight, rng):
    X, y = two_groups(rng)
    model = CommonPCA(method="plugin", estimator=kind(), reweight=reweight).fit(X, y)
    assert residual(model.components_, model.scatters_, [120, 80]) < 1e-10
    assert (np.diff([120, 80] @ model.explained_variance_) < 0).all()
    if not reweight:
        assert_allclose(model.scatters_[1], kind().fit(X[y == 1]).covariance_, rtol=1e-12)


def test_given_matrices(rng):
    axes = rotation(rng, 4)
    components, variances = common_components([axes.T * v @ axes for v in VARIANCES], [30, 10])
    assert_same_axes(components, axes, 1e-12)
    assert_allclose(variances, VARIANCES)
    unrelated = np.array([np.cov(rng.standard_normal((25, 60))) for _ in range(4)])
    assert residual(common_components(unrelated, [60] * 4)[0], unrelated, [60] * 4) < 1e-10
    # The mean of these two has no preferred axes.
    mirrored = common_components([[[2, 1], [1, 2]], [[2, -1], [-1, 2]]], [9, 9])[0]
    assert_allclose(np.abs(mirrored), np.sqrt(0.5))
    with pytest.raises(ValueError, match=r"group 1.*singular"):
        common_components([np.eye(2), np.ones((2, 2))], [9, 9])


def test_linear_pursuit_of_the_deviation_gives_the_pooled_axes(rng):
    X, y = two_groups(rng)
    model = CommonPCA(scale="std", criterion="linear", reweight=False).fit(X, y)
    pooled = 0.6 * np.cov(X[y == 0].T) + 0.4 * np.cov(X[y == 1].T)
    assert_same_axes(model.components_, np.linalg.eigh(pooled)[1].T[::-1], 1e-10)
    assert_allclose(model.centers_[1], robpp.l1_median(X[y == 1]))


@pytest.mark.parametrize("weight", ["min", "product", "mahalanobis"])
@pytest.mark.parametrize("method", ["pursuit", "plugin"])
def test_reweighting_follows_equations_10_and_21(method, weight, rng):
    def weigh(z):
        def taper(measure, quantile):
            a, b = quantile(0.95), quantile(0.975)
            return np.exp(-((np.maximum(measure - a, 0) / ((b - a) / 5)) ** 2) / 2)

        r, fourths = (z**2).sum(axis=1), (z**4).sum(axis=1)
        iml = taper(np.sqrt((fourths - 2 * r + 4) / 2), lambda level: robpp.iml_cutoff(4, level))
        imb = taper(np.sqrt(r**2 - fourths), lambda level: robpp.imb_cutoff(4, level))
        distance = taper(np.sqrt(r), stats.chi(4).ppf)
        return {"min": np.minimum(iml, imb), "product": iml * imb, "mahalanobis": distance}[weight]

    X, y = two_groups(rng)
    start = CommonPCA(method=method, reweight=False).fit(X, y)
    model = CommonPCA(method=method, weight=weight).fit(X, y)
    weights = weigh(start.transform(X, y) / np.sqrt(start.explained_variance_[y]))
    assert_allclose(model.weights_, weights, atol=1e-8)
    normal = rng.standard_normal((500_000, 4))
    kappa = 1 / np.average((normal**2).mean(axis=1), weights=weigh(normal))
    rows, kept = X[y == 1], weights[y == 1]
    assert_allclose(model.centers_[1], np.average(rows, 0, kept))
    assert_allclose(model.scatters_[1], kappa * np.cov(rows.T, aweights=kept, ddof=0), rtol=3e-3)


@pytest.mark.parametrize("options", [{}, {"method": "plugin"}, {"n_components": 2}])
def test_the_model_is_recovered_beside_outliers(options, rng):
    X, y = two_groups(rng, (3000, 2000))
    X[::10, 3] += 25
    model = CommonPCA(**options).fit(X, y)
    k = model.n_components_
    assert_same_axes(model.components_, np.eye(4)[:k], 0.08)
    assert_allclose(model.explained_variance_, VARIANCES[:, :k], rtol=0.15)
    found = model.diagnose(X, y)
    assert found.is_outlier[::10].all()
    assert np.delete(found.is_outlier, np.s_[::10]).mean() < 0.07
    assert np.abs(model.score_correlations(X, y) - np.eye(k)).max() < 0.12


def test_scores_covariances_and_correlations(rng):
    X, y = two_groups(rng)
    model = flury().fit(X, y)
    scores = model.transform(X, y)
    assert_allclose(scores, (X - model.centers_[y]) @ model.components_.T, atol=1e-12)
    assert_allclose(model.transform(X), (X - X.mean(axis=0)) @ model.components_.T, atol=1e-12)
    assert_allclose(model.explained_variance_[1], scores[y == 1].var(axis=0))
    rotated = model.components_ @ model.covariances_[1] @ model.components_.T
    assert_allclose(rotated, np.diag(model.explained_variance_[1]), atol=1e-12)
    assert_allclose(model.score_correlations(X, y)[0], np.corrcoef(scores[y == 0].T), atol=1e-12)
    distances = np.sqrt((scores**2 / model.explained_variance_[y]).sum(axis=1))
    assert_allclose(model.diagnose(X, y).score_distance, distances)
    with pytest.raises(ValueError, match="classical fit alone"):
        CommonPCA().fit(X, y).likelihood_ratio_test()


def test_one_group_gives_pca(hbk):
    pairs = [
        (CommonPCA(reweight=False), ProjectionPursuitPCA(scale="m", search="refined")),
        (CommonPCA(method="plugin", reweight=False), ScatterPCA()),
    ]
    for common, pca in pairs:
        assert_allclose(
            common.fit(hbk, ["a"] * 75).components_, pca.fit(hbk).components_, atol=1e-8
        )
        wanted = pca.explained_variance_
        if isinstance(pca, ScatterPCA):
            wanted = np.linalg.eigvalsh(pca.estimator_.covariance_)[::-1]
        assert_allclose(common.explained_variance_[0], wanted, rtol=1e-8)


def test_wide_groups_are_not_reweighted(rng):
    X, y = sample(rng, 60, 150) * np.r_[3, 3, np.ones(148)], np.arange(60) % 2
    model = CommonPCA(2).fit(X, y)
    assert model.weights_ is None
    assert subspace_angle(model.components_, np.eye(150)[:2]) < 0.5
    with pytest.raises(ValueError, match=r"group 0: too few rows.*reweighting"):
        CommonPCA(2, reweight=True).fit(X, y)


def test_labels_of_any_type_in_any_order(rng):
    X, y = two_groups(rng)
    wanted, names = CommonPCA().fit(X, y), np.array(["a", "b"])[y]
    # Interleaves the groups, and keeps the order within each.
    order = np.argsort(np.r_[np.linspace(0, 1, 120), np.linspace(0, 1, 80)], kind="stable")
    forms = [names, list(names), pd.Categorical(names), pd.Series(names), pl.Series(names), y == 1]
    forms.append([(-1, 2**63 + 1)[g] for g in y])
    for labels in [*forms, y[:, None], [(g, "x") for g in y], [("one", 2)[g] for g in y]]:
        labels = [labels[i] for i in order] if isinstance(labels, list) else labels[order]
        model = CommonPCA().fit(X[order], labels)
        assert_array_equal(model.explained_variance_, wanted.explained_variance_)
        assert_array_equal(model.transform(X[order], labels), wanted.transform(X, y)[order])


def test_faulty_groups_are_named(rng):
    X, y = two_groups(rng)
    names = np.array(["north", "south"], dtype=object)[y]
    for label, message in (
        ("east", "group 'east': too few rows"),
        (None, "label of row 5 is missing"),
    ):
        for method in "pursuit", "plugin":
            with pytest.raises(ValueError, match=message):
                CommonPCA(method=method).fit(X, [*names[:5], label, *names[6:]])
    with pytest.raises(ValueError, match="label of row 0 is missing"):
        CommonPCA().fit(X, np.r_[np.nan, y[1:]])
    with pytest.raises(ValueError, match="200 rows but 199"):
        CommonPCA().fit(X, y[1:])
    with pytest.raises(ValueError, match="group 'east' was not seen"):
        CommonPCA().fit(X, names).diagnose(X[:1], ["east"])
    X[130:] = 1.0
    with pytest.raises(ValueError, match="group 'south': exact fit: the robust scale is zero"):
        CommonPCA().fit(X, names)
    linear = CommonPCA(criterion="linear", reweight=False).fit(X, names)
    assert not linear.explained_variance_[1].any()


def test_few_axes_of_many_columns_are_nearly_those_of_the_full_equations(rng):
    groups = np.arange(600) % 2
    X = rng.standard_normal((600, 40)) * np.r_[6, 4, np.ones(38)]
    X[groups == 1, :2] *= [0.7, 1.3]
    options = {"method": "plugin", "estimator": EmpiricalCovariance(), "reweight": False}
    few, full = (CommonPCA(k, **options).fit(X, groups) for k in (2, None))
    sampling_error = subspace_angle(full.components_[:2], np.eye(40)[:2])
    assert subspace_angle(few.components_, full.components_[:2]) < sampling_error / 5
    assert_allclose(few.explained_variance_, full.explained_variance_[:, :2], rtol=1e-3)
    # Flury's equation for the two kept axes holds exactly.
    within = few.components_ @ few.scatters_ @ few.components_.T
    a, b, c = within[:, 0, 0], within[:, 1, 1], within[:, 0, 1]
    assert abs(np.sum((a - b) / (a * b) * c)) < 1e-12


def test_a_row_gets_its_groups_cut_offs_whichever_groups_are_present(rng):
    groups = np.arange(300) % 5
    X = rng.standard_normal((300, 4)) * [5, 3, 1, 1] * (1 + groups[:, None])
    model = CommonPCA(2).fit(X, groups)
    whole, some = model.diagnose(X, groups), model.diagnose(X[[8, 1]], groups[[8, 1]])
    assert_allclose(some.score_distance, whole.score_distance[[8, 1]])
    assert_allclose(some.orthogonal_distance_cutoff, whole.orthogonal_distance_cutoff[[8, 1]])
    assert some.orthogonal_distance_cutoff[0] > 1.5 * some.orthogonal_distance_cutoff[1]
    assert (some.iml_cutoff, some.imb_cutoff) == (whole.iml_cutoff, whole.imb_cutoff)


def test_outliers_of_a_wide_group_do_not_swap_the_last_axes(rng):
    y, swapped, excess = np.repeat([0, 1], 100), [], []
    for _ in range(60):
        X = rng.standard_normal((200, 4)) * np.sqrt([16, 8, 2, 1]) * (1 + y[:, None])
        X[:, 3] += 10 * (rng.random(200) < 0.1)
        model = CommonPCA().fit(X, y)
        swapped.append(abs(model.components_[2, 3]) > abs(model.components_[2, 2]))
        excess.append(np.log(model.covariances_[1, 3, 3] / 4))
    assert np.mean(swapped) < 0.07
    assert np.mean(excess) < 0.2


@pytest.mark.parametrize("k", [None, 30])
@pytest.mark.parametrize("spreads", [np.ones(60), 1 / np.arange(1, 61)])
def test_wide_groups_flag_few_new_rows_and_the_far_ones(k, spreads, rng):
    y, rates = np.arange(440) % 2, []
    for X in rng.standard_normal((4, 440, 60)) * spreads * (1 + y[:, None]):
        model = CommonPCA(k).fit(X[:40], y[:40])
        rates.append([model.diagnose(f * X[40:], y[40:]).is_outlier.mean() for f in (1, 3)])
    clean, far = np.mean(rates, axis=0)
    assert clean < 0.1
    assert far > 0.9


@pytest.mark.parametrize("method", ["pursuit", "plugin"])
def test_standardising_divides_by_the_scale_within_the_groups(method, rng):
    X, y = two_groups(rng)
    X = X @ rotation(rng, 4) * [1e-8, 1, 50, 1e8]
    scales = np.sqrt(0.6 * robpp.qn(X[y == 0]) ** 2 + 0.4 * robpp.qn(X[y == 1]) ** 2)
    model = CommonPCA(3, method=method, standardize=True).fit(X, y)
    assert_allclose(model.feature_scale_, scales)
    scales = model.feature_scale_
    plain = CommonPCA(3, method=method).fit(X / scales, y)
    assert_allclose(model.centers_, plain.centers_ * scales)
    assert_allclose(model.covariances_, plain.covariances_ * np.outer(scales, scales))
    assert_allclose(model.transform(X), plain.transform(X / scales), atol=1e-9)
    assert_allclose(model.transform(X, y), plain.transform(X / scales, y), atol=1e-9)
    assert_array_equal(model.diagnose(X, y).kind, plain.diagnose(X / scales, y).kind)
    assert model.resampling_test(X, y, 19).limits[:, 0, 1].max() < 0.5


def test_the_resampling_test_agrees_with_flurys_on_normal_rows(rng):
    found = []
    for _ in range(12):
        X, y = two_groups(rng)
        model = flury().fit(X, y)
        found.append([model.resampling_test(X, y).pvalue, model.likelihood_ratio_test().pvalue])
    assert np.abs(np.diff(found)).mean() < 0.08


def test_the_resampling_test_tells_outliers_from_turned_axes(rng):
    def test(turn):
        X, y = two_groups(rng, (200, 200))
        X[200:, :2] = X[200:, :2] @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
        X[200:230] += [0, 14, 0, 7]
        model = CommonPCA().fit(X, y)
        found = model.resampling_test(X, y, 39)
        assert_array_equal(found.correlations, model.score_correlations(X, y))
        return found

    common = [test(0) for _ in range(8)]
    assert np.median([found.pvalue for found in common]) > 0.2
    assert np.mean([np.abs(found.correlations) > found.limits for found in common]) < 0.12
    turned = test(0.7)
    assert turned.pvalue == 1 / 40
    assert (np.abs(turned.correlations) > turned.limits)[:, 0, 1].any()


def test_the_resampling_test_rejects_iris_and_names_what_it_lacks():
    model = CommonPCA().fit(*IRIS)
    one, many = (model.set_params(n_jobs=jobs).resampling_test(*IRIS, 99) for jobs in (1, 3))
    assert one.pvalue == many.pvalue < 0.05
    assert_array_equal(one.limits, many.limits)
    with pytest.raises(ValueError, match="2 groups and 2 components"):
        CommonPCA(1).fit(*IRIS).resampling_test(*IRIS)
    with pytest.raises(ValueError, match="invalid level"):
        model.resampling_test(*IRIS, level=95)
    assert (model.resampling_test(*IRIS, 18).limits == 1).all()
