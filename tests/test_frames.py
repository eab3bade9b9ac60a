"""Data in the forms that people have them."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import ALL, SCATTERS, fit, sample
from numpy.testing import assert_array_equal
from scipy import sparse

from robpp import CellwisePCA, CommonPCA, OutlierDetector, RobustPCA, ScatterPCA, qn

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
    kinds = pl.Float64, pl.Float32, pl.Int32, pl.String, pl.Decimal(9, 2)
    yield from (pl.DataFrame(X).cast(kind) for kind in kinds)
    yield pd.DataFrame(X, columns=list("abab"))
    yield pd.DataFrame(X).astype({0: "Sparse[float]", 1: "float16", 2: "int32[pyarrow]"})
    yield np.char.replace(X.astype(str), "-", "\N{MINUS SIGN}")
    yield np.char.replace(np.char.replace(X.astype(str), ".", "\uff0e"), "1", "\uff11")
    table = pa.table(list(X.T.astype(int)), names=list("abab"))
    yield from (table, table.to_batches()[0], xr.DataArray(X))
    coded = table.set_column(0, "a", table.column(0).dictionary_encode())
    yield from (coded, coded.rename_columns(NAMES).to_pandas(types_mapper=pd.ArrowDtype))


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


@pytest.mark.parametrize("kind", [RobustPCA, ScatterPCA])
def test_all_empty_columns_are_named_or_counted(kind, frame):
    frame.iloc[0, 0] = np.nan
    with pytest.raises(ValueError, match="column 'u', column 'v' and column 'w' are empty"):
        kind().fit(frame.assign(**dict.fromkeys("uvw", np.nan)))
    with pytest.raises(ValueError, match=r"column 'f' and 2 more \(8 in all\) are empty"):
        kind().fit(frame.assign(**dict.fromkeys("abcdefgh", np.nan)))


def test_a_fit_that_takes_nan_does_not_advise_dropping_a_row(frame):
    frame.iloc[3, 1] = np.inf
    with pytest.raises(ValueError, match=r"infinity at row 3.*replace it by NaN") as raised:
        RobustPCA(nan_policy="impute").fit(frame)
    assert "drop" not in str(raised.value)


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


def with_line(place, line):
    return lambda lines: [*lines[:place], line or lines[0], *lines[place:]]


def with_cell(row, text):
    def change(lines):
        first, _, rest = lines[row + 1].split(",", 2)
        return [*lines[: row + 1], f"{first},{text},{rest}", *lines[row + 2 :]]

    return change


def parted_by(mark):
    return lambda lines: [line.replace(",", mark) for line in lines]


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (parted_by(";"), "sep=';'"),
        (parted_by("\t"), r"sep='\\t'"),
        (parted_by("  "), r"sep=r'\\s\+'"),
        (with_line(0, "Survey of 2026,,,"), "row 0 .*a title above its header.*header=1"),
        (with_line(0, "Survey,,,\n,,,"), "row 1 .*a title above its header.*header=2"),
        (with_line(1, "-,kg,EUR,m"), "row 0 .*a row of units"),
        (with_line(31, None), "row 30 .*a repeated header"),
        (with_cell(0, "#DIV/0!"), r"row 0 holds the text '#DIV/0!'.*na_values=\['#DIV/0!'\]"),
        (with_cell(7, "<0.01"), r"mass.*row 7 .*na_values=\['<0.01'\]"),
        (with_cell(7, "1 234.5"), "thousands="),
    ],
)
def test_a_misread_file_gets_its_own_remedy(read, change, remedy, frame):
    text = "\n".join(change(frame.to_csv(index=False).splitlines()))
    with pytest.raises(ValueError, match=remedy) as raised:
        RobustPCA().fit(read(io.StringIO(text)))
    assert "make it the index" not in str(raised.value)


@pytest.mark.parametrize("step", [2, 7])
@pytest.mark.parametrize("columns", [NAMES[:1], NAMES])
def test_a_recurring_status_word_is_a_missing_cell_also_in_the_first_row(columns, step, frame):
    frame = frame.astype(object)
    frame.loc[::step, columns], frame.loc["s3", "pH"] = "Bad", "Timeout"
    with pytest.raises(ValueError, match=r"'pH'.*na_values=\['Bad', 'Timeout'\]") as raised:
        CellwisePCA().fit(pd.read_csv(io.StringIO(frame.to_csv()), index_col=0))
    assert not re.search("header|drop", str(raised.value))


def test_a_file_that_is_misread_as_numbers_gets_a_warning(frame):
    # Its decimal commas part the fields, and all but the last become the index.
    text = (frame.abs() + 0.01).to_csv(sep=";", decimal=",", index=False)
    with pytest.warns(UserWarning, match="sep=';'"):
        RobustPCA().fit(pd.read_csv(io.StringIO(text)))


def test_a_series_is_told_how_to_be_a_row(frame):
    with pytest.raises(ValueError, match=r"X\.iloc\[\[5\]\]") as raised:
        RobustPCA().fit(frame).diagnose(frame.iloc[5])
    assert "reshape" not in str(raised.value)


def test_series_of_each_kind_have_a_scale(X):
    values = X[:, 0]
    for column in pd.Series(values), pd.Index(values), pd.array(values), pl.Series(values):
        assert qn(column) == qn(values)
    assert qn(pa.chunked_array([values])) == qn(pd.Series(values, name=pd.NA)) == qn(values)
    huge = values.astype(int) * 10**15 + 1
    assert qn(pd.Series(huge, dtype="int64[pyarrow]")) == qn(huge)


def test_other_containers_get_a_remedy(X):
    for data, remedy in [
        (pl.DataFrame(X).lazy(), "collect"),
        ([[1, 2], [3]], "same length"),
        ((row for row in X), r"got a generator.*list\(X\)"),
        (pd.read_csv(io.StringIO("a,b\n1,2\n"), chunksize=1), "join its parts"),
        (dict(zip(NAMES, X.T, strict=True)), r"pandas.DataFrame\(X\)"),
        (set(map(tuple, X)), "got a set"),
        (Path("rows.csv"), "read the file first"),
        (np.ma.masked_greater(X, 0), "NaN"),
        (X.astype("datetime64[s]"), "dates"),
    ]:
        with pytest.raises((ValueError, TypeError), match=remedy):
            RobustPCA().fit(data)
    with pytest.raises(TypeError, match=r"toarray\(\). PCA and RobustPCA take it"):
        ScatterPCA().fit(sparse.csr_array(X))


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


def test_a_masked_value_in_a_flat_list_is_missing():
    with pytest.warns(UserWarning, match="masked element to nan"):
        scale = qn([1.0, 2.0, np.ma.masked, 4.0, 8.0], nan_policy="omit")
    assert scale == qn([1.0, 2.0, 4.0, 8.0])
