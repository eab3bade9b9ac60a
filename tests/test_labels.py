"""Columns are matched by their labels, and errors and warnings are worded with them."""

import pickle
from typing import get_args, get_type_hints

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import ALL, diagnose, fit, sample
from matplotlib import pyplot
from numpy.testing import assert_array_equal
from sklearn.covariance import MinCovDet

import robpp
from robpp import CommonPCA, InputError, OutlierDetector, ProjectionPursuitPCA, RobustPCA
from robpp._running.parameters import CHOICES
from robpp.covariance import MMCovariance

NAMES = ["a", "b", "c", "d"]
WAVELENGTHS = [400.1, 402.3, 404.5, 406.7]
LABELS = [
    NAMES,
    WAVELENGTHS,
    [0, 1, 2, 3],
    [1100, 1102, 1104, 1106],
    ["a", 2, 3.5, None],
    pd.Index([1, pd.NA, 2, 3], dtype="Int64"),
    pd.MultiIndex.from_product([["x", "y"], [1, 2]]),
    pd.date_range("2020", periods=4),
]
ORDER = [2, 0, 3, 1]


@pytest.fixture
def X(rng):
    return sample(rng, 60, 4)


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("name", ["robust", "mm", "common"])
def test_any_labels_are_matched(name, labels, X):
    frame = pd.DataFrame(X, columns=labels)
    model = pickle.loads(pickle.dumps(fit(name, frame)))
    assert_array_equal(model.transform(frame.iloc[:, ORDER]), model.transform(X))
    assert_array_equal(diagnose(model, frame.iloc[:, ORDER]).imb, diagnose(model, X).imb)


def as_xarray(frame):
    return xr.DataArray(frame.to_numpy(), {"band": list(frame)}, ("row", "band"))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table, as_xarray])
def test_every_library_and_method_matches_them(convert, X):
    frame = pd.DataFrame(X, columns=NAMES)
    for model, method in [
        (RobustPCA(2), "score"),
        (OutlierDetector(), "score_samples"),
        (MMCovariance(), "mahalanobis"),
    ]:
        call = getattr(model.fit(convert(frame)), method)
        assert_array_equal(call(convert(frame.iloc[:, ORDER])), call(X))
        assert_array_equal(call(frame.iloc[:, ORDER]), call(X))


def test_wavelengths_match_as_text_in_single_precision_and_lazily(X):
    frame = pd.DataFrame(X, columns=WAVELENGTHS)
    pca, moved = RobustPCA(2).fit(frame), frame.iloc[:, ORDER]
    for labels in moved.columns.astype(str), moved.columns.astype("float32"):
        assert_array_equal(pca.transform(moved.set_axis(labels, axis=1)), pca.transform(X))
    assert_array_equal(pca.transform(dd.from_pandas(moved, 1)).compute(), pca.transform(X))


def test_labels_that_differ_are_an_error_for_names_and_else_a_warning(X):
    named = pd.DataFrame(X, columns=NAMES)
    renamed, pca = named.rename(columns={"a": "A"}), RobustPCA(2).fit(named)
    for convert in pd.DataFrame, pl.from_pandas:
        with pytest.raises(ValueError, match="add the missing 'a'; drop the unexpected 'A'"):
            pca.diagnose(convert(renamed))
    with pytest.warns(UserWarning, match="taken by position.*'a'.*'A'"):
        assert_array_equal(pca.transform(pa.table(renamed)), pca.transform(X))
    pca.fit(pd.DataFrame(X, columns=WAVELENGTHS))
    assert not hasattr(pca, "feature_names_in_")
    with pytest.warns(UserWarning, match=r"add the missing 400\.1"):
        pca.transform(pd.DataFrame(X, columns=np.add(WAVELENGTHS, 1)))
    # Positions are no labels, on either side.
    pca.transform(pd.DataFrame(X))
    pca.fit(pd.DataFrame(X)).transform(named)
    pca.fit(X).transform(named)
    pca.fit(pd.DataFrame(X)[ORDER])
    with pytest.warns(UserWarning, match="pass an array if they are only positions"):
        assert_array_equal(pca.transform(pd.DataFrame(X)), pca.transform(X[:, ORDER]))


def test_an_identifier_in_an_arrow_table_is_a_warning(X):
    with pytest.warns(UserWarning, match="'id' looks like a row identifier"):
        pca = RobustPCA(2).fit(pa.table(pd.DataFrame(X, columns=NAMES).assign(id=range(60))))
    assert len(pca.get_feature_names_out([f"x{j}" for j in range(5)])) == 2


def test_scores_and_a_given_centre_are_matched(X):
    frame = pd.DataFrame(X, columns=WAVELENGTHS)
    pca = ProjectionPursuitPCA(2, center=frame.median().iloc[ORDER]).fit(frame)
    assert_array_equal(pca.center_, np.median(X, axis=0))
    scores = pca.set_output(transform="pandas").transform(frame)
    assert_array_equal(pca.inverse_transform(scores.iloc[:, ::-1]), pca.inverse_transform(scores))
    with pytest.warns(UserWarning, match="labels of center differ"):
        ProjectionPursuitPCA(2, center=pd.Series(0, NAMES)).fit(frame)


def test_numeric_labels_reach_loadings_and_axes(rng):
    bands = 1100.125 + np.arange(40)
    pca = RobustPCA(2).fit(pd.DataFrame(sample(rng, 60, 40), columns=bands))
    assert pca.loadings().loc[bands[3], "PC1"] == pca.components_[0, 3]
    assert_array_equal(robpp.plot.loadings(pca).lines[0].get_xdata(), bands)
    pyplot.close("all")
    assert pca.fit(pd.DataFrame(sample(rng, 60, 4))).loadings().index[0] == "x0"


@pytest.mark.parametrize("name", ALL)
def test_an_error_has_its_fields_and_keeps_them_in_a_pickle(name, X):
    # Labels that look like positions must come through as they are.
    frame = pd.DataFrame(X, [f"row {i + 1}" for i in range(60)], [f"column {j}" for j in ORDER])
    frame.iloc[7, 2] = np.inf
    with pytest.raises(InputError, match=r"row 7 \('row 8'\), column 'column 3';") as raised:
        fit(name, frame)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.kind, error.row, error.column, error.group) == ("non_finite", 7, "column 3", None)


def test_a_groups_errors_and_warnings_name_it(X):
    groups = ["large"] * 56 + ["column 1"] * 4
    frame, plugin = pd.DataFrame(X, columns=NAMES), CommonPCA(method="plugin")
    with pytest.raises(InputError, match=r"^group 'column 1': .*use method='pursuit'") as raised:
        plugin.fit(frame, groups)
    assert (raised.value.kind, raised.value.group) == ("too_few_rows", "column 1")
    with pytest.warns(UserWarning, match="^group 'small': 7 rows of 4 columns") as caught:
        plugin.fit(frame, ["large"] * 53 + ["small"] * 7)
    assert (caught[0].message.kind, caught[0].message.group) == ("few_rows", "small")
    with pytest.raises(ValueError, match=r"^group 'a': .*support_fraction"):
        CommonPCA(method="plugin", estimator=MinCovDet(support_fraction=7)).fit(X, ["a", "b"] * 30)


def test_what_python_refuses_has_fields_too(X):
    common = CommonPCA(2).fit(X, ["a", "b"] * 30)
    for call, fields in [
        (lambda: common.transform(X, ["c"] * 60), ("group", None, "c")),
        (lambda: common.transform(X[:2], ["a", None]), ("group", 1, None)),
        (lambda: RobustPCA(0).fit(X), ("parameter", None, None)),
    ]:
        with pytest.raises(InputError) as raised:
            call()
        assert (raised.value.kind, raised.value.row, raised.value.group) == fields


def test_a_loading_is_chosen_by_label_or_by_position(X):
    frame = pd.DataFrame(X, columns=WAVELENGTHS)
    result = robpp.ScatterPCA().fit(frame).bootstrap(frame, 50)
    labels = {robpp.plot.loading_histogram(result, f).get_xlabel() for f in (402.3, "x1", 1)}
    pyplot.close("all")
    assert len(labels) == 1
    assert "402.3" in labels.pop()


def test_a_warning_names_its_column(X):
    frame = pd.DataFrame(X, columns=WAVELENGTHS)
    frame[404.5] = np.arange(60) % 4 == 0
    with pytest.warns(robpp.ExactFitWarning, match=r"Qn zero in column 404\.5;") as caught:
        ProjectionPursuitPCA(2, standardize=True).fit(frame)
    assert caught[0].message.column == 404.5


def test_the_typed_options_are_those_that_rust_takes():
    hints = get_type_hints(CommonPCA.__init__) | get_type_hints(MMCovariance.__init__)
    for name in "method", "scale", "criterion", "search", "weight", "efficiency_of":
        assert set(get_args(hints[name])) == set(CHOICES[name])
