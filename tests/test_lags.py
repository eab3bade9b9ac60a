"""Earlier rows as further columns."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline

from robpp import InputError, Lags, RobustPCA


@given(sizes=st.lists(st.integers(1, 5), min_size=1, max_size=6), count=st.integers(0, 4))
def test_batches_get_the_lags_of_the_whole_table(sizes, count):
    X = pd.DataFrame(np.random.default_rng(0).random((sum(sizes), 2)), columns=["flow", "heat"])
    shifted = [
        X.shift(lag).fillna(X.iloc[0]).add_suffix(f"_lag{lag}") for lag in range(1, count + 1)
    ]
    wanted, ends = pd.concat([X, *shifted], axis=1), np.cumsum([0, *sizes])
    first, *others = (X[a:b] for a, b in itertools.pairwise(ends))
    carried, told = Lags(count, carry=True), Lags(count)
    found = [carried.fit_transform(first)]
    for batch in others:
        found.append(carried.transform(batch))
        assert carried.transform(batch).equals(found[-1])
    assert pd.concat(found).equals(wanted)
    assert pd.concat([told.partial_fit(own).transform(own) for own in (first, *others)]).equals(
        wanted
    )


def test_lags_say_when_the_earlier_rows_are_unknown():
    lags = Lags(2).fit(np.eye(5))
    with pytest.warns(UserWarning, match="carry=True"):
        lags.transform(np.eye(5)[:1])


@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
def test_two_lags_find_tennessees_fault_19(outside):
    data, shares = outside("tennessee.npz"), []
    for count in 0, 2:
        model = make_pipeline(Lags(count), RobustPCA(standardize=True)).fit(data["train"])
        good, faulty = (model[0].transform(data[name]) for name in ("normal", "fault19"))
        shares.append(model[1].calibrate(good).diagnose(faulty[160:], 0.99).is_outlier.mean())
    assert shares[0] < 0.9 < 0.97 < shares[1]


@pytest.mark.parametrize("form", [list, np.array, pd.DataFrame])
@given(values=st.lists(st.integers(5, 6), min_size=2, max_size=8))
def test_a_batch_that_equals_the_one_before_it_is_new(form, values):
    lags = Lags(2, carry=True).fit(form([[4]]))
    found = np.vstack([lags.transform(form([[value]])) for value in values])
    assert_array_equal(found, np.c_[values, [4, *values[:-1]], [4, 4, *values[:-2]]])


@pytest.mark.parametrize("form", [np.array, pd.DataFrame])
def test_a_batch_that_is_sliced_twice_is_not(form):
    X = form([[4.0], [5], [5], [5], [6]])
    lags = Lags(2, carry=True).fit(X[:1])
    found = [[lags.transform(X[i : i + 1]) for _ in range(2)][1] for i in range(1, 5)]
    assert np.vstack(found).tolist() == [[5, 4, 4], [5, 5, 4], [5, 5, 5], [6, 5, 5]]


def test_a_billion_lags_are_refused():
    with pytest.raises(InputError, match=r"n_lags.*at most 100,000"):
        Lags(10**9).fit(np.eye(3))
