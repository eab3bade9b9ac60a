"""robpp.save and robpp.load."""

import datetime
import json
import os
import pickle
import re
import tracemalloc
import uuid
import warnings
from fractions import Fraction
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from saved_fits import FITS, X, answers, fitted
from sklearn.base import clone
from sklearn.covariance import LedoitWolf
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import robpp
from robpp import RobustPCA, load, save
from robpp._saving import labels

STORED = Path(__file__).parent / "stored"


def assert_same_answers(found, wanted, compare=assert_array_equal):
    assert found.keys() == wanted.keys()
    for name, values in wanted.items():
        check = compare if np.asarray(values).dtype.kind == "f" else assert_array_equal
        check(found[name], values, err_msg=name)


#: How tools that have only doubles write a whole number.
SPELLINGS = (lambda number: str(int(number)) if abs(number) < 1e21 else repr(number), repr)


def respelt(path, spelling):
    """A copy of the file as such a tool writes it, with its keys sorted."""

    def text(value):
        if isinstance(value, dict):
            return "{" + ",".join(f"{text(key)}:{text(value[key])}" for key in sorted(value)) + "}"
        if isinstance(value, list):
            return "[" + ",".join(map(text, value)) + "]"
        is_whole = isinstance(value, float) and value.is_integer()
        return spelling(value) if is_whole else json.dumps(value)

    copy = path.with_name("respelt.json")
    copy.write_text(text(json.loads(path.read_bytes(), parse_int=float)))
    return copy


def test_every_estimator_is_tried():
    public = [getattr(m, name) for m in (robpp, robpp.covariance) for name in m.__all__]
    assert {kind for kind in public if hasattr(kind, "fit")} == {*map(type, FITS.values())}


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_fit_is_the_saved_one(name, tmp_path):
    fit, path = fitted(name), tmp_path / "model.json"
    save(fit, path)
    loaded = load(path)
    assert type(loaded) is type(fit)
    assert repr(loaded) == repr(fit)
    assert all(hasattr(loaded, name) for name in vars(fit))
    wanted = answers(fit)
    assert_same_answers(answers(loaded), wanted)
    for spelling in SPELLINGS:
        copy = load(respelt(path, spelling))
        assert repr(copy) == repr(fit)
        assert_same_answers(answers(copy), wanted)

    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    contents = json.loads(path.read_bytes(), parse_constant=refuse)
    assert (contents["robpp_model"], contents["package_version"]) == (2, robpp.__version__)
    # The numbers stand once, in the crate's model.
    assert not {"components_", "center_", "covariance_"} & {
        key for key, value in contents["fit"]["attributes"].items() if "array" in str(value)
    }


@pytest.mark.parametrize("folder", [STORED / "files", STORED / "files/2"], ids=["1", "2"])
def test_each_format_gives_what_it_gave(folder):
    """Never regenerate the files: they stand for what users have stored."""
    wanted = json.loads((folder / "answers.json").read_text())
    assert len(wanted) >= 8
    for name, own in wanted.items():
        found = answers(load(folder / f"{name}.json"))
        found = {key: np.ravel(found[key])[:20] for key in own}
        assert_same_answers(found, own, lambda a, b, **k: assert_allclose(a, b, 1e-6, 1e-9, **k))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", [*range(1, 8), 9])
def test_a_fit_from_an_old_pickle_can_be_saved(version, tmp_path):
    for model, method, arguments, attribute, _ in pickle.loads(
        (STORED / f"v{version}.pickle").read_bytes()
    ):
        if hasattr(model, "fit"):
            save(model, tmp_path / "model.json")
            both = [
                getattr(own, method)(*arguments) for own in (model, load(tmp_path / "model.json"))
            ]
            assert_array_equal(*(getattr(own, attribute) if attribute else own for own in both))


@pytest.mark.parametrize(
    "columns",
    [
        [1100.5, 1101.0, np.inf, 3, 2**70, None],
        [("a", 1), ("a", 2), ("b", 1), ("b", 2), ("</script>", 0), ("é\n", -0.0)],
        pd.date_range("2025-01-01", periods=6, tz="UTC"),
        [datetime.date(2025, 1, day) for day in range(1, 7)],
        [*pd.period_range("2025", periods=3), *pd.interval_range(0, 2), datetime.timedelta(1, 5)],
        [400.0, 401, -0.0, 1e30, 2**53 + 1, -(2**63)],
        pd.to_timedelta([1, 2, -3, 10**15 + 1, 0, 1000], "ns"),
        pd.date_range("2025-03-29 00:00:00.000000001", periods=6, tz=ZoneInfo("Europe/Paris")),
        [pd.Period("2025-01-01 10:00", unit) for unit in ("h", "15min", "ms", "Y", "Q-NOV", "W")],
        pd.date_range("1880", periods=6, tz=ZoneInfo("America/New_York")),
        [uuid.UUID(int=7), datetime.time(9, 30), Fraction(1, 3), Path("a/b"), b"\xff", 1j],
        [
            datetime.datetime(2025, 10, 26, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Paris")),
            pd.NaT,
            *"abcd",
        ],
    ],
)
def test_labels_of_any_usual_kind_come_back(columns, tmp_path):
    frame = X.set_axis(pd.Index(columns, dtype=object, tupleize_cols=False), axis=1)
    save(RobustPCA(2).fit(frame), path := tmp_path / "model.json")
    for spelling in None, *SPELLINGS:
        found = load(respelt(path, spelling) if spelling else path)._fitted_labels()
        assert list(map(repr, found)) == list(map(repr, columns))


def test_dates_durations_and_bytes_come_back_as_classes(tmp_path):
    for kind in "datetime64[D]", "timedelta64[ns]", "S1":
        simca = robpp.RobustSIMCA(2).fit(X, (np.arange(200) // 100).astype(kind))
        save(simca, tmp_path / "model.json")
        assert_array_equal(
            load(tmp_path / "model.json").predict(X), simca.predict(X), strict=kind != "S1"
        )


def test_periods_that_an_earlier_pandas_named_load():
    """The file is of format 1, and was saved under pandas 2.1."""
    units = "h", "15min", "s", "ms", "Y", "D"
    found = load(STORED / "files/periods.json")._fitted_labels()
    assert found == [pd.Period("2025-01-01 10:00", unit) for unit in units]


@pytest.mark.parametrize("seed", [np.random.RandomState(3), np.random.default_rng(3)])
def test_a_generator_goes_on_where_it_was(seed, tmp_path):
    limits = pd.Series(0.0, X.columns)
    pca = RobustPCA(2, nan_policy="impute", detection_limit=limits, random_state=seed).fit(X)
    save(pca, tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert loaded.random_state.random() == seed.random()
    assert loaded.detection_limit.equals(limits)
    assert_array_equal(clone(loaded).fit(X).support_, pca.support_)


def test_what_is_not_ours_is_refused_by_name_and_nothing_is_lost(tmp_path):
    class Mine(RobustPCA):
        pass

    path = tmp_path / "model.json"
    path.write_text("earlier")
    for fit, name in [
        (robpp.ScatterPCA(estimator=LedoitWolf()), "parameter estimator.*LedoitWolf"),
        (robpp.OutlierDetector(robpp.ScatterPCA(estimator=LedoitWolf())), "LedoitWolf"),
        (make_pipeline(RobustPCA()), "Pipeline"),
        (Mine(), "Mine"),
    ]:
        with pytest.raises(TypeError, match=name):
            save(fit.fit(X), path)
    with pytest.raises(NotFittedError):
        save(RobustPCA(), path)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        save(RobustPCA().fit(X), tmp_path / "nowhere/model.json")
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match="folder"):
        save(RobustPCA().fit(X), tmp_path / "folder")
    assert path.read_text() == "earlier"
    assert sorted(os.listdir(tmp_path)) == ["folder", "model.json"]


TEXT = (STORED / "files/robust.json").read_bytes()


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"", "cut short"),
        (TEXT[:9], "cut short"),
        (TEXT[:-40], "cut short"),
        (TEXT.replace(b"214.", b"215.", 1), "edited"),
        (TEXT.replace(b'"Length"', b'"Width"'), "edited"),
        (TEXT + b"{}", "edited"),
        (TEXT.replace(b'"robpp_model":1', b'"robpp_model":3'), "newer robpp"),
        (b'{"robpp_model":1,"fit":' + b"[" * 10**6, "damaged .recursion limit"),
        (b"[" * 10**6, "not a robpp model"),
        (b'{"name": "package"}', "not a robpp model"),
        (b"[1]", "not a robpp model"),
        (pickle.dumps(os.getcwd), "not a robpp model"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_its_fault(contents, message, tmp_path):
    (tmp_path / "model.json").write_bytes(contents)
    with pytest.raises(ValueError, match=f"model.json.*{message}"):
        load(tmp_path / "model.json")


def test_the_manual_lists_every_key_and_no_other(tmp_path):
    def keys(value):
        if isinstance(value, dict):
            for key, part in value.items():
                yield key
                # Those have the names of the reference.
                is_named = key == "parameters" or (key == "estimator" and isinstance(part, list))
                yield from () if is_named else keys(part)
        for part in value if isinstance(value, list) else ():
            yield from keys(part)

    junk = np.r_[X, np.zeros((5, 6)), X[:5] * 100, X[:5].assign(Top=-999)]
    holes = X.mask(np.random.default_rng(0).random(X.shape) < 0.05)
    with warnings.catch_warnings(action="ignore"):
        fits = [*map(fitted, FITS), robpp.PCA(2).fit(junk), robpp.CellwisePCA(2).fit(holes)]
        fits.append(robpp.PCA(2).fit(X, sample_weight=np.arange(200)))
        fits.append(robpp.Screened(robpp.RobustPCA(2)).partial_fit(junk))
    found = set()
    for fit in fits:
        save(fit, tmp_path / "model.json")
        found |= set(keys(json.loads((tmp_path / "model.json").read_bytes())))
    page = (STORED.parents[1] / "docs/file-format.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page.split("## The checksum")[0], re.MULTILINE)
    assert found - set(re.findall(r"`(\w+)`", page)) == set()
    listed = set(re.findall(r"`(\w+)`", " ".join(cells)))
    assert listed - found - labels.KINDS - {"int", "random_state", "generator"} == set()


def test_a_file_that_was_only_laid_out_anew_loads(tmp_path):
    text = json.dumps(json.loads(TEXT), indent=2, sort_keys=True).replace("\n", "\r\n")
    (tmp_path / "model.json").write_bytes(text.encode("utf-8-sig"))
    both = load(tmp_path / "model.json"), load(STORED / "files/robust.json")
    assert_same_answers(*map(answers, both))


@settings(max_examples=300)
@given(place=st.integers(0, len(TEXT) - 1), cut=st.integers(0, 30), new=st.binary(max_size=4))
def test_changed_bytes_are_refused_or_change_nothing(place, cut, new, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "fuzzed.json"
    path.write_bytes(contents := TEXT[:place] + new + TEXT[place + cut :])
    try:
        load(path)
    except ValueError:
        return
    assert json.loads(contents)["fit"] == json.loads(TEXT)["fit"]


ODD_VALUES = st.recursive(
    st.sampled_from(
        [None, True, -1, 2**63, 0.5, "", "RobustPCA", "os.system", "object", "U99999999"]
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["array", "estimator", "tuple", "dict", "int", "generator", "float32"]),
            inner,
            max_size=1,
        )
        | st.fixed_dictionaries(
            {
                "array": st.fixed_dictionaries(
                    {"dtype": inner, "shape": st.just([10**12]), "data": inner}
                )
            }
        )
    ),
    max_leaves=5,
)


@settings(max_examples=200)
@given(
    name=st.sampled_from(["classes_", "n_features_in_", "transform", "__class__", "_warnings"]),
    value=ODD_VALUES,
    is_parameter=st.booleans(),
)
def test_odd_values_behind_a_right_checksum_are_refused_or_kept_as_data(
    name, value, is_parameter, tmp_path_factory
):
    notes = [{"whiten": value}, None, {}] if is_parameter else [{}, None, {name: value}]
    pca = load(STORED / "files/robust.json")
    entry = robpp._saving.files.Entry("RobustPCA", json.dumps(notes), pca._model, {})
    path = tmp_path_factory.getbasetemp() / "odd.json"
    path.write_bytes(robpp._core.file_contents(entry))
    tracemalloc.start()
    try:
        assert callable(load(path).transform)
    except ValueError as error:
        assert error.kind == "file"  # noqa: PT017
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 5e6


def test_the_manuals_formulas_give_the_scores_and_the_predictions(tmp_path):
    def sections(fit, kind):
        def read(found):
            return np.reshape(found["data"], found["dim"]) if "dim" in found else found

        save(fit, path := tmp_path / "model.json")
        return json.loads(path.read_bytes(), object_hook=read)["fit"]["model"][kind]["sections"]

    pca, pls = fitted("robust"), robpp.RobustPLS(2, standardize=True).fit(X[:100], X.Top[:100])
    found = sections(pca, "pca")
    scores = (X - found["center"]) / found["feature_scale"] @ found["components"].T
    assert_allclose(scores / np.sqrt(found["explained_variance"]), pca.transform(X), atol=1e-9)
    found = sections(pls, "pls")
    scores = (
        (X - found["center"]) / found["range"]["sections"]["feature_scale"] @ found["x_rotations"]
    )
    assert_allclose((scores @ found["y_loadings"].T + found["response_center"])[0], pls.predict(X))
