"""Data in the forms that people have them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import ALL, SCATTERS, fit, sample
from numpy.testing import assert_array_equal
from scipy import sparse

from robpp import CommonPCA, OutlierDetector, RobustPCA, ScatterPCA

NAMES = ["pH", "<b>mass</b>", "cost $", "depth"]


@pytest.fixture
def X(rng):
    return np.round(sample(rng, 60, 4) * 100)


@pytest.fixture
def frame(X):
    return pd.DataFrame(X / 8, columns=NAMES, index=[f"s{i}" for i in range(60)])


def forms(X, folder):
    frozen = X.copy()
    frozen.flags.writeable = False
    np.save(folder / "rows.npy", X)
    unaligned = np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)
    yield from (X.tolist(), frozen, np.asfortranarray(X), unaligned, np.ma.array(X))
    yield from (X.astype(kind) for kind in (int, np.int16, np.float32, ">f8", object, str))
    yield from (np.repeat(X, 2, axis=1)[:, ::2], X[::-1, ::-1].copy()[::-1, ::-1])
    yield np.load(folder / "rows.npy", mmap_mode="r")
    yield from (pd.DataFrame(X).astype(kind) for kind in (float, "Int64", "Float32", object, str))
    yield from (pl.DataFrame(X).cast(kind) for kind in (pl.Float64, pl.Int32, pl.String))


@pytest.mark.parametrize("name", ["pursuit", "robust", "mm", "common"])
def test_every_form_gives_the_result_of_the_same_values(name, X, tmp_path):
    original, wanted = X.copy(), fit(name, X)
    for form in forms(X, tmp_path):
        model = fit(name, form)
        assert_array_equal(model.components_, wanted.components_)
        assert_array_equal(model.transform(form), wanted.transform(X))
    assert_array_equal(X, original)


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("site", ["north", "south"] * 30, "'site' is not numeric.*'north'.*drop it"),
        ("batch", ["2024_01", "2024_02"] * 30, "'batch' is not numeric"),
        ("level", ["1,5", "22,25"] * 30, "'level'.*decimal=','"),
        ("level", ["1.5"] * 59 + ["n.d."], "'level' is not numeric: row 59"),
        ("day", pd.date_range("2020", periods=60), "'day' holds dates"),
        ("kind", pd.Categorical(["a", "b"] * 30), "'kind' is.*drop it"),
        ("sample_id", np.arange(60) * 7, "'sample_id' looks like a row identifier"),
        ("Unnamed: 0", np.arange(60), "'Unnamed: 0' looks like a row identifier"),
        ("blank", np.full(60, np.nan), "'blank' is empty.*drop that column"),
        ("gap", pd.array([1] * 59 + [None], "Int64"), "NaN at row 59.*column 'gap'"),
    ],
)
def test_a_column_that_does_not_belong_is_named(library, column, values, message, frame):
    frame[column] = values
    with pytest.raises((ValueError, TypeError), match=message):
        RobustPCA(2).fit(frame if library == "pandas" else pl.from_pandas(frame))


def test_files_as_they_are_read(frame):
    text = frame.to_csv(sep=";", decimal=",")
    with pytest.raises(ValueError, match=r"'pH'.*decimal=','"):
        RobustPCA().fit(pd.read_csv(io.StringIO(text), sep=";", index_col=0))
    padded = pd.read_csv(io.StringIO(text + "total;;;;\n"), sep=";", decimal=",", index_col=0)
    with pytest.raises(ValueError, match=r"row 60 \('total'\) is empty"):
        RobustPCA().fit(padded)
    with pytest.raises(ValueError, match=r"infinity at row 0 \('s0'\), column 'ratio'"):
        RobustPCA().fit(frame.assign(ratio=np.inf))
    with pytest.warns(UserWarning, match="'year' only counts the rows"):
        RobustPCA().fit(frame.assign(year=range(1960, 2020)))


def test_other_containers_get_a_remedy(X):
    for data, remedy in [
        (sparse.csr_array(X), "toarray"),
        (pl.DataFrame(X).lazy(), "collect"),
        ([[1, 2], [3]], "same length"),
        (np.ma.masked_greater(X, 0), "NaN"),
        (X.astype("datetime64[s]"), "dates"),
    ]:
        with pytest.raises((ValueError, TypeError), match=remedy):
            RobustPCA().fit(data)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_columns_are_matched_by_name(convert, frame):
    pca = RobustPCA(2).fit(convert(frame))
    assert_array_equal(pca.transform(convert(frame[NAMES[::-1]])), pca.transform(frame))
    with pytest.raises(ValueError, match="add the missing 'pH'; drop the unexpected 'ph'"):
        pca.diagnose(convert(frame.rename(columns={"pH": "ph"})))
    assert not hasattr(pca.fit(frame.to_numpy()), "feature_names_in_")


@pytest.mark.parametrize("name", ALL)
def test_labels_flow_through_with_pandas(name, frame):
    model = fit(name, frame).set_output(transform="pandas")
    scores = model.transform(frame)
    assert scores.index.equals(frame.index)
    assert list(scores) == list(model.get_feature_names_out())
    assert model.loadings().loc["depth", "PC2"] == model.components_[1, 3]
    groups = [np.arange(60) % 2] * isinstance(model, CommonPCA)
    assert model.diagnose(frame, *groups).to_frame().index.equals(frame.index)
    assert isinstance(model.fit_transform(frame, np.arange(60) % 2), pd.DataFrame)


def test_polars_in_gives_polars_out(frame):
    table = pl.from_pandas(frame)
    pca = RobustPCA(2).set_output(transform="polars").fit(table)
    assert pca.transform(table).columns == ["robustpca0", "robustpca1"]
    assert pca.loadings()["feature"].to_list() == NAMES
    found = pca.diagnose(table)
    assert found.to_frame()["kind"].to_list() == found.kind.tolist()


def test_summaries_show_names_and_escape_them_in_html(frame):
    models = [fit(name, frame) for name in ALL] + [kind().fit(frame) for kind in SCATTERS]
    models += [OutlierDetector().fit(frame), CommonPCA().fit(frame, ["<b>mass</b>", "b"] * 30)]
    for summary in (model.summary() for model in models):
        assert "<b>mass</b>" in str(summary)
        assert "&lt;b&gt;mass" in summary._repr_html_()
        assert "<b>mass" not in summary._repr_html_()
    result = ScatterPCA().fit(frame).bootstrap(frame)
    assert f"{result.confidence_interval('explained')[0][0]:.1%}" in str(result.summary())
