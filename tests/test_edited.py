"""A model that was edited, or loaded from a damaged file, works or says what is wrong."""

import contextlib
import copy
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from robpp import (
    CellwisePCA,
    CommonPCA,
    InputError,
    RobustPCA,
    RobustPLS,
    RobustSIMCA,
    ScatterPCA,
    SparseRobustPCA,
    SubgroupWarning,
)
from robpp._from_model import is_from_model
from robpp.covariance import MCDCovariance
from robpp.datasets import load_banknotes

X, GROUPS = load_banknotes(return_X_y=True)
ROWS = X[100:]
HOLED = np.where(X % 1 == 0, np.nan, X)
MM = ScatterPCA(4).fit(ROWS)
PCA_CALLS = [
    lambda pca: pca.inverse_transform(pca.transform(X)),
    lambda pca: pca.diagnose(X),
    lambda pca: pca.score(X),
    lambda pca: pca.get_covariance(),
]
COMMON_CALLS = [
    lambda common: common.transform(X),
    lambda common: common.diagnose(X, GROUPS),
    lambda common: common.score_correlations(X, GROUPS),
    lambda common: common.covariances_,
]
PLS_CALLS = [
    lambda pls: pls.predict_interval(X[:, 1:]),
    lambda pls: pls.diagnose(X[:, 1:], X[:, 0]),
]
BOOTSTRAP_CALLS = [
    lambda result: result.confidence_interval("eigenvalues", method="asymptotic"),
    lambda result: result.confidence_interval("loadings"),
    lambda result: result.n_components_for(0.8),
]
with warnings.catch_warnings(action="ignore", category=SubgroupWarning):
    MODELS = [
        (RobustPCA(4, whiten=True).fit(ROWS), PCA_CALLS),
        (MM, [*PCA_CALLS, lambda pca: pca.bootstrap(ROWS, 20)]),
        (CellwisePCA(3).fit(ROWS), [*PCA_CALLS, lambda pca: pca.impute(HOLED, outliers=True)]),
        (
            CellwisePCA(3, detection_limit=0).fit(ROWS[:9]),
            [*PCA_CALLS, lambda pca: pca.least_squares_scores(HOLED)],
        ),
        (SparseRobustPCA(3, n_nonzero=3, whiten=True).fit(ROWS), PCA_CALLS),
        (CommonPCA(3).fit(X, GROUPS), COMMON_CALLS),
        (MCDCovariance().fit(ROWS), [lambda mcd: mcd.mahalanobis(X), lambda mcd: mcd.score(X)]),
        (RobustPLS(3).fit(X[:, 1:], X[:, 0]), PLS_CALLS),
        (MM.bootstrap(ROWS, 20), BOOTSTRAP_CALLS),
    ]
EDITS = [
    lambda a: a[:2],
    lambda a: a[:0],
    lambda a: a[..., :1],
    lambda a: a.T,
    lambda a: a[None],
    lambda a: np.concatenate([a, a]),
    lambda a: -a,
    lambda a: a * 0,
    lambda a: a * np.nan,
    lambda a: np.full_like(a, 1e308),
]


def arrays_in(holder):
    if hasattr(holder, "get_params"):
        # An estimator keeps an array once that has been read.
        for name in filter(lambda name: is_from_model(holder, name), dir(holder)):
            getattr(holder, name)
    holder = holder if isinstance(holder, dict) else vars(holder)
    for key, value in holder.items():
        if isinstance(value, np.ndarray) and value.dtype == float:
            yield holder, key
        elif isinstance(value, dict) or hasattr(value, "get_params"):
            yield from arrays_in(value)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=600)
@given(st.sampled_from(MODELS), st.sampled_from(EDITS), st.data())
def test_no_edit_ends_in_a_panic(entry, edit, data):
    model, calls = copy.deepcopy(entry[0]), entry[1]
    places = list(arrays_in(model))
    holder, key = places[data.draw(st.integers(0, len(places) - 1))]
    holder[key] = edit(holder[key])
    for call in calls:
        # A panic would be a RuntimeError or a PanicException.
        with contextlib.suppress(ValueError):
            call(model)


def test_parts_that_disagree_are_named():
    pca = copy.deepcopy(MM)
    pca.components_ = pca.components_[:2]
    with pytest.raises(InputError, match=r"explained_variance has the shape \[4\].*needs \[2\]"):
        pca.transform(X)
    result = MM.bootstrap(ROWS, 20)
    result._draws["explained"]["resampled"] = np.empty((0, 6))
    with pytest.raises(InputError, match="no resamples"):
        result.confidence_interval("explained")


def test_edits_that_make_sense_work():
    pca = copy.deepcopy(MM)
    pca.explained_variance_ = pca.explained_variance_[:2]
    assert_allclose(pca.transform(X), MM.transform(X)[:, :2])
    pca.components_, pca.center_ = -pca.components_[:2], pca.center_.tolist()
    assert_allclose(pca.transform(X), -MM.transform(X)[:, :2])


def test_changes_in_place_act_and_are_pickled():
    pca = copy.deepcopy(MM)
    pca.components_[0] *= -1
    for fit in pca, pickle.loads(pickle.dumps(pca)):
        assert_allclose(fit.transform(X), MM.transform(X) * [-1, 1, 1, 1])
    pca.components_ = pca.components_[:2]
    assert len(pickle.loads(pickle.dumps(pca)).components_) == 2
    assert_allclose(pca.fit(ROWS).transform(X), MM.transform(X))


def test_a_class_that_is_calibrated_gives_the_class_models_their_p_values():
    simca = RobustSIMCA(2).fit(X[::2], GROUPS[::2])
    wanted = simca.estimators_[1].calibrate(X[1:100:2]).diagnose(X).p_value
    assert wanted.min() < 1 / 51
    assert_allclose(wanted[wanted > 1 / 51] * 51, np.round(wanted[wanted > 1 / 51] * 51))
    for fit in simca, pickle.loads(pickle.dumps(simca)):
        assert_allclose(fit.p_values(X)[:, 1], wanted)
