"""The simulated data sets have the faults that they report, by plain least squares."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression

from robpp.datasets import make_process, make_spectra

FAULTS = {"n_wrong_values": 5, "n_adulterated": 6, "n_bad_scans": 7}


@pytest.mark.parametrize("make", [make_spectra, make_process])
def test_a_seed_repeats_and_a_frame_has_the_same_values(make):
    plain, frame = make(60, random_state=3), make(60, random_state=3, as_frame=True)
    assert_array_equal(plain.data, frame.data)
    assert_array_equal(plain.target, frame.target)
    assert list(frame.data.columns) == plain.feature_names
    assert not np.isin(make(60, random_state=4).data, plain.data).any()


@pytest.mark.parametrize("seed", range(1, 4))
def test_the_spectra_predict_the_fat_and_show_their_faults(seed):
    clean, meat = make_spectra(), make_spectra(random_state=seed, **FAULTS)
    assert [(meat.fault == kind).sum() for kind in ("wrong value", "adulterated", "bad scan")] == [
        5,
        6,
        7,
    ]
    assert_array_equal(abs(meat.target - meat.true_target) > 4, meat.fault == "wrong value")
    is_sound = np.isin(meat.fault, ["none", "wrong value"])
    predicted = PLSRegression(6, scale=False).fit(clean.data, clean.target).predict(meat.data)
    assert np.std((predicted.ravel() - meat.true_target)[is_sound]) < 1
    pca = PCA(7).fit(clean.data)
    residuals = np.linalg.norm(meat.data - pca.inverse_transform(pca.transform(meat.data)), axis=1)
    assert residuals[~is_sound].min() > 2 * residuals[is_sound].max()


@pytest.mark.parametrize("fault", ["leak", "bias", "fouling", "stuck"])
def test_a_fault_changes_its_causes_alone_from_its_start_on(fault):
    good, plant = make_process(400), make_process(400, fault=fault, fault_start=150)
    differs = good.data != plant.data
    assert_array_equal(differs.any(axis=1), plant.target)
    assert plant.target.argmax() == 150
    assert not good.target.any()
    assert list(np.array(plant.feature_names)[differs.any(axis=0)]) == plant.causes


def test_every_sensor_follows_from_the_others_in_any_stretch():
    first, later = make_process().data, make_process(random_state=1).data
    for j in range(12):
        line = LinearRegression().fit(np.delete(first, j, 1), first[:, j])
        assert line.score(np.delete(later, j, 1), later[:, j]) > 0.8


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: make_spectra(10, **FAULTS), "18 faulty samples"),
        (lambda: make_spectra(0), "n_samples"),
        (lambda: make_spectra(n_bad_scans=-1), "n_bad_scans"),
        (lambda: make_process(fault="fire"), "invalid fault"),
        (lambda: make_process(10, fault="leak", fault_start=10), "fault_start"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
