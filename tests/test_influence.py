"""The theory against the real estimators, and against the papers' tables."""

import numpy as np
import pytest
from helpers import rotation
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.covariance import EmpiricalCovariance

import robpp
from robpp import CommonPCA, ProjectionPursuitPCA, RobustPCA, ScatterPCA, influence
from robpp.covariance import MCDCovariance, SCovariance
from robpp.influence import (
    CommonTheory,
    MMTheory,
    PursuitTheory,
    TheoryWarning,
    asymptotic_variances,
    influence_function,
    standard_errors,
)

SCALES = {
    "qn": robpp.qn,
    "sn": robpp.sn,
    "mad": robpp.mad,
    "m": robpp.m_scale,
    "biweight": lambda x: robpp.m_scale(x, rho="biweight"),
    "std": np.std,
}
VARIANCES = np.array([[9.0, 3, 1], [20, 4, 0.8]])


@pytest.mark.parametrize("scale", SCALES)
def test_scale_influence_is_the_estimators_derivative(scale):
    normal, added = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000), 200
    for y in 0.05, 0.4, 0.9, 1.3, 2.5:
        # Mass on both sides leaves the median where it is.
        spoiled = np.r_[normal, np.resize([y, -y], added)]
        slope = (SCALES[scale](spoiled) - SCALES[scale](normal)) * len(spoiled) / added
        assert_allclose(influence.scale_influence(y, scale), slope, atol=0.02)
        ends = influence.scale_influence([y - 1e-6, y + 1e-6], scale)
        assert_allclose(
            influence.scale_influence_derivative(y, scale), np.diff(ends) / 2e-6, atol=1e-6
        )


def test_table_1_of_croux_and_ruiz_gazen():
    for scale, wanted in {"std": (100, 100), "mad": (36, 0), "qn": (82, 67)}.items():
        # The paper cuts its percentages off.
        assert tuple(int(100 * e + 1e-6) for e in influence.pursuit_efficiency(scale)) == wanted
    # From Rousseeuw and Croux (1993), and Rousseeuw and Yohai (1984).
    assert_allclose(influence.pursuit_efficiency("sn"), (0.582, 0), atol=1e-3)
    assert_allclose(influence.pursuit_efficiency("biweight").eigenvector, 0.287, atol=1e-3)
    assert influence.pursuit_efficiency("m").eigenvector <= 0.33


@pytest.mark.parametrize(
    ("p", "mm", "s"),
    [
        (2, (0.970, 0.950, 0.878), (0.580, 0.377, 0.515)),
        (3, (0.967, 0.950, 0.921), (0.722, 0.579, 0.652)),
        (4, (0.966, 0.950, 0.937), (0.800, 0.702, 0.743)),
        (5, (0.964, 0.950, 0.944), (0.846, 0.778, 0.803)),
        (10, (0.960, 0.950, 0.952), (0.933, 0.915, 0.920)),
        (15, (0.958, 0.950, 0.952), (0.958, 0.950, 0.952)),
        (20, (0.957, 0.950, 0.952), (0.970, 0.965, 0.966)),
    ],
)
def test_table_1_of_the_mm_paper(p, mm, s):
    # The paper's variance row leaves the distances beyond c0 out of sigma_3. Putting them back:
    c0 = SCovariance().fit(np.random.default_rng(0).standard_normal((50, p))).c0_
    gamma3 = stats.chi2(p).expect(lambda r: r * (1 - r / c0**2) ** 2, ub=c0**2)
    omitted = stats.chi2.sf(c0**2, p) * (c0**2 / 6 / gamma3) ** 2
    mm, s = ((*row[:2], 1 / (1 / row[2] + omitted / 2)) for row in (mm, s))
    assert_allclose(influence.mm_efficiency(p, keep_s=False), mm, atol=1.5e-3)
    assert_allclose(influence.mm_efficiency(p, efficiency=None), s, atol=1.5e-3)
    assert_allclose(influence.mm_efficiency(p), s if p >= 15 else mm, atol=1.5e-3)


def smooth_sample(p, power):
    """Quasi-random normal rows with every sign pattern, so that the axes are exactly known."""
    half = np.abs(stats.norm.ppf(stats.qmc.Sobol(p, seed=0).random_base2(power - p) / 2 + 2.0**-33))
    signs = 1 - 2 * (np.arange(2**p)[:, None] >> np.arange(p) & 1)
    return (signs[:, None] * half).reshape(-1, p)


REFINED = {"search": "refined", "max_candidates": 50}
ESTIMATORS = {
    "qn": ProjectionPursuitPCA(**REFINED),
    "m": ProjectionPursuitPCA(scale="m", **REFINED),
    "mm": ScatterPCA(),
    "s": ScatterPCA(estimator=SCovariance()),
    "plug-in": CommonPCA(method="plugin", reweight=False),
    "linear": CommonPCA(criterion="linear", reweight=False),
    "log": CommonPCA(reweight=False),
    "reweighted": CommonPCA(),
    "reweighted plug-in": CommonPCA(method="plugin", weight="product"),
    "Mahalanobis": CommonPCA(
        method="plugin", estimator=EmpiricalCovariance(), weight="mahalanobis"
    ),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_influence_is_the_estimators_derivative(name, rng):
    grouped, axes = isinstance(ESTIMATORS[name], CommonPCA), rotation(rng, 2)
    z, variances = smooth_sample(2, 15), VARIANCES[: 1 + grouped, :2]
    if name == "qn":
        # Mirrored rows tie along the axes, which would give Qn a notch there; and it is so
        # jagged that it needs more rows.
        z = stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random_base2(18) + 2.0**-33)
    X = np.concatenate([z * np.sqrt(v) for v in variances]) @ axes
    y = np.repeat(np.arange(len(variances)), len(z))
    model = clone(ESTIMATORS[name]).fit(X, y)
    # A cloud, as a point mass would add ties to Qn; on both sides, so the centre stays.
    cloud = (
        ([0.55, 1.3] + 0.08 * rng.standard_normal((len(z) // 300, 2)))
        * np.sqrt(variances[0])
        @ axes
    )
    added, group = np.r_[cloud, -cloud], np.zeros(2 * len(cloud), dtype=int)
    moved = clone(model).fit(np.r_[X, added], np.r_[y, group])
    share = len(added) / (len(z) + len(added))
    theory = influence_function(model, added, group if grouped else None)
    for attribute, predicted in [
        ("explained_variance_", theory.eigenvalues.mean(axis=0)),
        ("components_", theory.eigenvectors.mean(axis=0)),
    ]:
        slope = (getattr(moved, attribute) - getattr(model, attribute)) / share
        assert np.linalg.norm(slope - predicted) < 0.15 * np.linalg.norm(predicted)


THEORIES = [
    PursuitTheory(VARIANCES[0]),
    MMTheory(VARIANCES[0]),
    CommonTheory(VARIANCES, sizes=[1, 3], reweight=False),
    CommonTheory(VARIANCES, sizes=[1, 3], scale="qn", criterion="linear"),
    CommonTheory([[9, 8, 1], [1, 3, 7]], sizes=[1, 3], method="plugin"),
]


@pytest.mark.parametrize("theory", THEORIES)
def test_variances_are_mean_squares_of_the_influence(theory):
    z, values, loadings = smooth_sample(3, 18), 0, 0
    for group, (variances, share) in enumerate(zip(theory._variances, theory._shares, strict=True)):
        found = influence_function(theory, z * np.sqrt(variances), group)
        assert np.abs(found.eigenvalues.mean(axis=0)).max() < 0.002 * variances.max()
        values += (found.eigenvalues**2).mean(axis=0) / share
        loadings += (found.eigenvectors**2).mean(axis=0) / share
    assert_allclose(asymptotic_variances(theory).eigenvalues, values, rtol=0.01)
    assert_allclose(asymptotic_variances(theory).loadings, loadings, rtol=0.01)


def test_standard_errors_match_a_simulation(rng):
    y = np.repeat([0, 1], [200, 400])
    fits = [
        CommonPCA(method="plugin").fit(rng.standard_normal((600, 3)) * np.sqrt(VARIANCES[y]), y)
        for _ in range(150)
    ]
    errors = standard_errors(CommonTheory(VARIANCES, sizes=[1, 2], method="plugin"), 600)
    # With 150 samples a standard deviation is known to 6%.
    spread = np.std([fit.explained_variance_ for fit in fits], axis=0)
    assert_allclose(errors.eigenvalues, spread, rtol=0.2)
    assert_allclose(errors.loadings, np.std([fit.components_ for fit in fits], 0), 0.2, 0.01)
    assert_allclose(standard_errors(fits[0]).eigenvalues, errors.eigenvalues, rtol=0.35)


def test_classical_formulas_are_special_cases(rng):
    axes, X = rotation(rng, 3), rng.standard_normal((5, 3))
    covariance = axes.T * VARIANCES[0] @ axes
    for theory in [
        PursuitTheory(VARIANCES[0], axes, [1, 1, 1], scale="std"),
        MMTheory(VARIANCES[0], axes, [1, 1, 1], estimator=EmpiricalCovariance()),
    ]:
        wanted = X[:, :, None] * X[:, None] - covariance
        assert_allclose(influence_function(theory, X + 1).covariance, wanted, atol=1e-12)


def test_the_shape_keeps_its_determinant_and_far_rows_do_nothing():
    found = influence_function(MMTheory([4, 1, 0.25]), [[1, 2, 0.1], [1e300, 1e300, 0]])
    assert_allclose(found.shape_eigenvalues[0] @ [0.25, 1, 4], 0, atol=1e-12)
    assert np.abs(found.shape_eigenvalues[0]).min() > 0.1
    assert not found.eigenvectors[1].any()


def test_where_the_theory_does_not_hold_it_says_why(rng):
    X = rng.standard_normal((300, 3)) * np.sqrt(VARIANCES[0]) * [2, 1, 0.5]
    for model, reason in [
        (ProjectionPursuitPCA(), "stops short of the maximum"),
        (ProjectionPursuitPCA(scale="mad", search="refined"), "jumps"),
        (ProjectionPursuitPCA(2, search="refined"), "all p components"),
    ]:
        with pytest.warns(TheoryWarning, match=reason):
            errors = standard_errors(model.fit(X))
        assert np.isfinite(errors.eigenvalues).all()
        assert np.isnan(errors.loadings).all() == (model.search == "refined")
    for model, reason in [
        (RobustPCA(), "does not cover RobustPCA"),
        (ScatterPCA(estimator=MCDCovariance()), "does not cover MCDCovariance"),
        (ScatterPCA(standardize=True), "standardize"),
    ]:
        with pytest.raises((TypeError, ValueError), match=reason):
            standard_errors(model.fit(X))
    for kind in PursuitTheory, MMTheory:
        with pytest.raises(ValueError, match="components 2 and 3 have tied"):
            kind([3, 1, 1])
    with pytest.warns(TheoryWarning, match="too nearly tied"):
        standard_errors(MMTheory([3, 1.1, 1]), 100)
    few, every = (standard_errors(ScatterPCA(k).fit(X)).loadings for k in (1, None))
    assert_allclose(few, every[:1])
