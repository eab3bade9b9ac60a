"""robpp.PCA where other code expects scikit-learn's own."""

import copy
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import decomposition
from sklearn.datasets import load_wine

import robpp
from robpp import PCA, InputError

X = np.log(load_wine().data)
EDITS = {
    "mean": lambda pca: {"mean_": pca.mean_ + 1},
    "no mean": lambda pca: {"mean_": np.zeros(13, int)},
    "whiten": lambda pca: {"whiten": True},
    "fewer components": lambda pca: {"components_": pca.components_[:2]},
    "other components": lambda pca: {"components_": np.eye(13)[:6]},
    "variances": lambda pca: {"whiten": True, "explained_variance_": np.arange(4.0, 0, -1)},
    "fewer variances": lambda pca: {"explained_variance_": pca.explained_variance_[:2]},
}


def test_it_is_an_instance_of_the_original():
    assert isinstance(PCA(), decomposition.PCA)
    assert not hasattr(PCA(), "center_")


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
@pytest.mark.parametrize("kind", [float, np.float32])
def test_edits_act_as_in_scikit_learn(edit, kind):
    pca, plain = PCA(4).fit(X.astype(kind)), decomposition.PCA(4).fit(X)
    for fit in pca, plain:
        vars(fit).update(edit(fit))
    scores, tolerance = plain.transform(X), 1e-9 if kind is float else 1e-4
    for rows in X, sparse.csr_array(X):
        assert_allclose(pca.transform(rows), scores, atol=tolerance)
    assert_allclose(pca.inverse_transform(scores), plain.inverse_transform(scores), atol=tolerance)
    assert_array_equal(pca.get_feature_names_out(), plain.get_feature_names_out())


def test_an_edited_fit_is_scored_diagnosed_and_saved_as_it_now_is(tmp_path):
    pca, plain = PCA(4).fit(X), decomposition.PCA(4).fit(X)
    before = pca.diagnose(X).score_distance
    pca.mean_ += 1
    plain.mean_ += 1
    assert_allclose(pca.score_samples(X), plain.score_samples(X))
    assert_allclose(pca.diagnose(X + 1).score_distance, before)
    robpp.save(pca.set_params(whiten=True), tmp_path / "model.json")
    assert_array_equal(robpp.load(tmp_path / "model.json").transform(X), pca.transform(X))
    short = copy.deepcopy(pca)
    short.components_ = short.components_[:2]
    assert "2 components" in str(short.summary())
    short.mean_ = short.mean_[:5]
    with pytest.raises(InputError, match=r"mean_ has the shape \[5\]"):
        short.transform(X)


def test_an_earlier_pickle_goes_on_whitening_as_it_was_fitted():
    pca, earlier = PCA(2, whiten=True).fit(X), PCA.__new__(PCA)
    state = pca.__getstate__() | {"whiten": False, "_whitens": True, "_format_version": 8}
    earlier.__setstate__(state)
    assert_array_equal(earlier.transform(X), pca.transform(X))
    assert "178 rows used" in str(earlier.summary())


def test_arrays_that_are_set_by_hand_transform():
    pca, plain = PCA(2, whiten=True), decomposition.PCA(2, whiten=True).fit(X)
    for name in "components_", "mean_", "explained_variance_":
        setattr(pca, name, getattr(plain, name))
    assert_allclose(pca.transform(X), plain.transform(X), atol=1e-9)


def test_it_can_take_the_place_of_the_original_in_its_module():
    program = """
import pickle, numpy as np, robpp, sklearn.decomposition
original, sklearn.decomposition.PCA = sklearn.decomposition.PCA, robpp.PCA
from sklearn.decomposition import PCA
from robpp.plot import _outliers
X = np.random.default_rng(0).normal(size=(100, 5))
X[3] = 1e6
pca = pickle.loads(pickle.dumps(PCA(2).fit(X)))
print(np.flatnonzero(~pca.support_), _outliers.PlainPCA is original)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.split() == ["[3]", "True"], result.stderr


def test_a_sparse_frame_stays_sparse_and_keeps_its_labels(rng):
    cells = sparse.random(20_000, 400, 0.01, "csc", random_state=0)
    columns = {
        f"c{j}": pd.arrays.SparseArray(cells[:, [j]].toarray()[:, 0], fill_value=0)
        for j in range(400)
    }
    frame = pd.DataFrame(columns, index=np.arange(20_000) + 7)
    tracemalloc.start()
    pca = PCA(3).set_output(transform="pandas").fit(frame)
    scores = pca.transform(frame[frame.columns[::-1]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * frame.size / 4
    assert_array_equal(pca.feature_names_in_, frame.columns)
    assert_array_equal(scores.index, frame.index)
    assert_allclose(scores, PCA(3).fit_transform(cells), atol=1e-8)
    assert_array_equal(pca.diagnose(frame[:50]).to_frame().index, frame.index[:50])


def test_a_sparse_frame_that_is_filled_with_other_values(rng):
    dense = pd.DataFrame(np.where(rng.random((100, 4)) < 0.3, rng.random((100, 4)), 1.0))
    assert_allclose(PCA(2).fit(dense.astype(pd.SparseDtype(float, 1.0))).mean_, dense.mean())
    with pytest.raises(InputError, match="NaN"):
        PCA(2).fit(dense.mask(dense == 1).astype(pd.SparseDtype(float)))


def test_no_change_to_the_centre_of_a_single_precision_fit_is_lost(rng):
    pca = robpp.PCA(2).fit(rng.normal(5, 1, (50, 4)).astype(np.float32))
    with pytest.raises(ValueError, match="read-only"):
        pca.center_[:] = 0
    pca.mean_[:] = 0
    assert not pca.center_.any()
