import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import factors
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context, decomposition
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, Ridge, SGDClassifier
from sklearn.manifold import SpectralEmbedding
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    PredefinedSplit,
    cross_val_score,
    train_test_split,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, TargetEncoder
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

import robpp
from robpp import Screened

JUNK = np.arange(0, 45, 5)


def spoilt(X):
    """With wrong units, codes and loud noise in the rows of ``JUNK``."""
    X, rng = X.astype(float), np.random.default_rng(0)
    mean, deviation = X.mean(axis=0), X.std(axis=0)
    X[JUNK[:3]] *= 100
    X[JUNK[3:6], deviation.argsort()[len(deviation) // 2]] = -999
    X[JUNK[6:]] = rng.normal(mean, 20 * deviation, (3, X.shape[1]))
    return X


@pytest.fixture
def wine():
    X, y = load_wine(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(X))
    return spoilt(X[order]), y[order]


def chain(last):
    return make_pipeline(StandardScaler(), decomposition.PCA(3), last)


def left_out(screened):
    return np.flatnonzero(~screened.support_).tolist()


def failures_of_the_estimator(screened):
    names = (f"check_sample_weight_equivalence_on_{form}_data" for form in ("dense", "sparse"))
    if isinstance(screened.estimator, StandardScaler):
        # scikit-learn 1.6 runs this one too.
        return {"check_sample_weight_equivalence_on_sparse_data": "it cannot centre sparse rows"}
    fails = isinstance(screened.estimator, KMeans | SVC)
    return dict.fromkeys(names, "scikit-learn's own estimator fails it") if fails else {}


class Recorder(BaseEstimator):
    def fit(self, X, y=None, **params):
        self.given_ = X, y, params
        return self


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        Screened(),
        Screened(LogisticRegression()),
        Screened(LinearRegression()),
        Screened(KMeans(3, n_init=2)),
        Screened(StandardScaler()),
        Screened(SVC(kernel="precomputed")),
    ],
    expected_failed_checks=failures_of_the_estimator,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("last", [LogisticRegression(), Ridge(), KMeans(3, random_state=0)])
def test_the_result_is_that_of_the_good_rows(last, wine):
    X, y = wine
    model, good = Screened(chain(last)).fit(X, y.tolist()), np.delete(np.arange(len(X)), JUNK)
    assert left_out(model) == np.flatnonzero(model.is_gross(X)).tolist() == JUNK.tolist()
    assert_array_equal(model.predict(X), chain(clone(last)).fit(X[good], y[good]).predict(X))
    assert model[1].n_components_ == model.named_steps["pca"].n_components_ == 3
    assert not hasattr(last, "n_features_in_")


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer, load_digits])
def test_clean_tables_keep_their_rows_and_new_errors_are_known(load):
    X, new = train_test_split(load().data, random_state=0)
    screen = Screened().fit(X)
    assert screen.support_.all()
    assert np.flatnonzero(screen.is_gross(spoilt(new))).tolist() == JUNK.tolist()


@given(st.integers(0, 2**32), st.sampled_from([1e-100, 1.0, 1e100]))
def test_no_used_row_is_gross_and_the_units_have_no_say(seed, unit):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(50, 300), rng.integers(2, 30)
    X = spoilt(rng.lognormal(size=(n, p))) + 0.5
    screen = Screened(max_outlier_fraction=0.5).fit(X)
    assert not screen.is_gross(X)[screen.support_].any()
    X *= unit * 2.0 ** rng.integers(-20, 20, p)
    assert_array_equal(Screened(max_outlier_fraction=0.5).fit(X).support_, screen.support_)


def test_errors_in_one_column_are_found_when_they_are_many(rng):
    X = rng.normal(size=(5000, 10))
    X[:1000, 3], X[1000:1002, 2] = -77777, [-1.7e308, np.inf]
    screen = Screened().fit(X)
    assert left_out(screen) == list(range(1001))
    assert screen.is_gross(X).tolist() == [True] * 1002 + [False] * 3998
    assert "1 row: far out in x2 alone" in str(screen.summary())


def test_rows_of_zeros_that_lie_near_are_known_again(rng):
    X = 1.5 + rng.standard_normal((400, 40))
    X[:30] = 0
    screen = Screened().fit(X)
    assert left_out(screen) == np.flatnonzero(screen.is_gross(X)).tolist() == list(range(30))


FORMS = {
    "list": np.ndarray.tolist,
    "single": lambda X: X.astype(np.float32),
    "objects": lambda X: X.astype(object),
    "images": lambda X: X[:, :, None],
    "pandas": lambda X: pd.DataFrame(X, index=np.arange(len(X))[::-1]),
    "nullable": lambda X: pd.DataFrame(X).convert_dtypes(),
    "polars": pl.DataFrame,
    "arrow": lambda X: pa.table(pd.DataFrame(X).add_prefix("x")),
    "csr": sparse.csr_array,
    "coo": sparse.coo_matrix,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_verdicts_and_reaches_the_estimator(form, wine):
    X, y = wine
    X[np.random.default_rng(1).random(X.shape) < 0.1 * (X > -999)] = np.nan
    X[0.4 * (X > 0) > X] = 0
    given = FORMS[form](X)
    model = Screened(Recorder()).fit(
        given, pd.Series(y), weights=list(y), size=3, note="x" * len(y)
    )
    rows, labels, params = model.given_
    assert left_out(model) == np.flatnonzero(model.is_gross(given)).tolist() == JUNK.tolist()
    assert type(rows) is type(given)
    assert (len(rows) if form in ("list", "arrow") else rows.shape[0]) == len(y) - 9
    assert labels.tolist() == params["weights"] == np.delete(y, JUNK).tolist()
    assert (params["size"], len(params["note"])) == (3, len(y))


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_text_categories_dates_and_nan_have_no_say(library, wine):
    X, y = wine
    names = load_wine().feature_names
    X[1::7, 12] = np.nan
    frame = pd.DataFrame(X, columns=names, index=[f"wine {i}" for i in range(len(X))])
    frame.insert(0, "cellar", ["1", "2"] * 88 + ["99999999"] * 2)
    frame["code"] = pd.Categorical(
        frame.cellar if library is pl.DataFrame else frame.cellar.map(int)
    )
    frame["day"] = pd.to_datetime(["2020-01-01"] * 177 + ["1900-01-01"])
    numbers = make_pipeline(SimpleImputer(), StandardScaler())
    columns = make_column_transformer((OneHotEncoder(), ["cellar", "code"]), (numbers, names))
    frame = library(frame)
    model = Screened(make_pipeline(columns, LogisticRegression())).fit(frame, y)
    assert left_out(model) == JUNK.tolist()
    assert_array_equal(model.is_gross(frame[list(frame.columns)[::-1]]), ~model.support_)
    table = model.summary().to_frame()
    assert table.index[3] == ("wine 15" if library is pd.DataFrame else 15)
    assert table.iloc[3].tolist() == [names[np.nanargmin(X[15])], "one cell"]
    assert b"wine 15" not in pickle.dumps(model)
    with pytest.raises(ValueError, match="add the missing 'hue'"):
        model.is_gross(frame[[name for name in frame.columns if name != "hue"]])


def test_documents_pass_through_and_their_counts_can_be_screened(rng):
    words = np.array([f"word{j}" for j in range(3000)])
    texts = [" ".join(words[rng.zipf(1.3, 40) % 3000]) for _ in range(300)]
    y = np.arange(300) % 2
    model = Screened(make_pipeline(TfidfVectorizer(), LogisticRegression())).fit(texts, y)
    assert model.support_.all()
    assert not model.is_gross(texts[:3]).any()
    X = model[0].transform(texts).multiply(np.where(np.arange(300) < 4, 100, 1)[:, None]).tocsr()
    assert left_out(Screened().fit(X)) == left_out(Screened().fit(X.toarray())) == [0, 1, 2, 3]


@pytest.mark.parametrize("size", [1, 2, 3, 12])
def test_a_classifier_keeps_a_far_class_but_not_its_errors(size, rng):
    X, y = factors(rng, 300, 6), np.where(np.arange(300) < size, "rare", "usual")
    X[:size] = 1000 + 30 * rng.standard_normal((size, 6))
    X[-1] *= 1000
    assert left_out(Screened().fit(X))[:size] == list(range(size))
    wrong = [0] * (size > 3)
    X[wrong] *= 1e4
    for labels in y, np.c_[np.arange(300) % 2, y]:
        model = Screened(KNeighborsClassifier(1)).fit(X, labels)
        assert left_out(model) == np.flatnonzero(model.is_gross(X)).tolist() == [*wrong, 299]


def test_fits_that_return_rows_return_all_of_them(wine):
    X = wine[0]
    frame = pd.DataFrame(X, index=np.arange(len(X)) % 50).add_prefix("x")
    for library, rows in ("pandas", frame), ("pandas", X), ("polars", X), ("default", frame):
        model = Screened(chain("passthrough")).set_output(transform=library)
        found, again = clone(model).fit_transform(rows), model.fit(rows).transform(rows)
        assert type(found) is type(again)
        assert_allclose(found, again, atol=1e-9)
        assert library != "pandas" or found.index.equals(again.index)
    kmeans = Screened(KMeans(3, random_state=0))
    assert kmeans.fit_predict(X).tolist() == kmeans.labels_.tolist() == kmeans.predict(X).tolist()
    assert np.flatnonzero(Screened(DBSCAN(1e9)).fit_predict(X) == -1).tolist() == JUNK.tolist()
    embedding = Screened(SpectralEmbedding(n_neighbors=100)).fit_transform(X)
    assert np.flatnonzero(np.isnan(embedding[:, 0])).tolist() == JUNK.tolist()


def test_an_encoder_still_holds_each_row_out(wine):
    X, y = wine
    encoder, good = TargetEncoder(target_type="continuous"), np.delete(np.arange(len(X)), JUNK)
    found = Screened(encoder).fit_transform(X, y)
    assert found[good].std(axis=0).max() < 0.9 * encoder.fit(X, y).transform(X).std(axis=0).max()


def test_it_has_what_its_estimator_has_and_no_more(wine):
    model = Screened(LogisticRegression(max_iter=10_000))
    assert is_classifier(model)
    assert [hasattr(model, name) for name in ("predict_proba", "transform", "coef_")] == [1, 0, 0]
    with pytest.raises(NotFittedError):
        Screened(clone(model.estimator).fit(wine[0][:, :1] > 13, wine[1])).predict(wine[0][:, :1])
    assert model.fit(wine[0][:, :3], wine[1]).sparsify() is model
    assert sparse.issparse(model.coef_)
    assert Screened(HistGradientBoostingClassifier()).__sklearn_tags__().input_tags.allow_nan
    with pytest.raises(ValueError, match="178 rows in X but 169 in y"):
        model.fit(wine[0], wine[1][:169])
    with pytest.raises(TypeError, match="invalid estimator"):
        Screened("ridge").fit(*wine)


def test_weights_and_groups_are_cut_with_and_without_routing(wine, rng):
    (X, y), weights = wine, rng.uniform(0.1, 9, 178)
    good = np.delete(np.arange(len(X)), JUNK)
    wanted = chain(Ridge()).fit(X[good], y[good], ridge__sample_weight=weights[good]).predict(X)
    assert_array_equal(
        Screened(chain(Ridge())).fit(X, y, ridge__sample_weight=weights).predict(X), wanted
    )
    with config_context(enable_metadata_routing=True):
        steps = chain(Ridge().set_fit_request(sample_weight="size"))
        steps[0].set_fit_request(sample_weight=False)
        search = GridSearchCV(Screened(steps), {"estimator__ridge__alpha": [1]}, cv=GroupKFold(3))
        assert_array_equal(
            search.fit(X, y, size=weights, groups=np.arange(178) % 7).predict(X), wanted
        )
        last = Screened(Ridge()).set_fit_request(sample_weight=True)
        make_pipeline("passthrough", last).fit(X, y, sample_weight=weights)
        assert_array_equal(last.coef_, Ridge().fit(X[good], y[good], weights[good]).coef_)


def test_a_kernel_loses_the_columns_of_its_rows(wine):
    X, y = wine
    X = (X - np.median(X, axis=0)) / np.subtract(*np.percentile(X, [75, 25], axis=0))
    model = Screened(KNeighborsClassifier(metric="precomputed"), max_outlier_fraction=0.5)
    distances = np.linalg.norm(X[:, None] - X, axis=2)
    assert left_out(model.fit(distances, y)) == JUNK.tolist()
    assert cross_val_score(model, distances, y).mean() > 0.9


def test_batches_are_screened_too(rng):
    X = factors(rng, 400, 6)
    y = (X[:, 1] > 0).astype(int)
    X[3::20] *= 1000
    X[-1], y[-1] = 500, 2
    model, plain = Screened(SGDClassifier(random_state=0)), SGDClassifier(random_state=0)
    for rows in np.split(np.arange(400), [100, 300, 303, 304, 390]):
        good = rows[rows % 20 != 3]
        assert_array_equal(
            rows[model.partial_fit(X[rows], y[rows], classes=[0, 1, 2]).support_], good
        )
        if len(good):
            plain.partial_fit(X[good], y[good], classes=[0, 1, 2])
    assert_array_equal(model.coef_, plain.coef_)


def test_many_errors_are_warned_of_and_can_be_capped(rng):
    X = pd.DataFrame(factors(rng, 200, 6)).add_prefix("x").assign(name="a")
    X.iloc[:60, :6] *= 1e3
    with pytest.warns(robpp.MajorityWarning, match="60 of 200 rows"):
        screen = Screened().fit(X)
    assert len(screen.warnings_) == 1
    assert Screened(max_outlier_fraction=0.1).fit(X).support_.sum() == 180
    assert Screened(max_outlier_fraction=0).fit(X).support_.all()


def test_a_file_holds_the_screen_and_one_of_our_fits(wine, tmp_path):
    X, y = pd.DataFrame(wine[0]).add_prefix("x"), wine[1]
    model = Screened(robpp.RobustPLS(3, standardize=True)).fit(X, y)
    robpp.save(model, tmp_path / "model.json")
    twin = robpp.load(tmp_path / "model.json")
    assert_array_equal(twin.predict(X), model.predict(X))
    assert_array_equal(twin.is_gross(X.iloc[:, ::-1]), ~twin.support_)
    assert str(twin.summary()) == str(model.summary())


def test_a_stored_screen_gives_what_it_gave(wine):
    """Never regenerate the file: it stands for what users have stored."""
    model = robpp.load(Path(__file__).parent / "stored/screened.json")
    assert left_out(model) == np.flatnonzero(model.is_gross(wine[0])).tolist() == JUNK.tolist()
    assert_allclose(model.mean_, np.average(wine[0], 0, model.support_ * (1 + wine[1])))
    assert model.singular_values_[0] ** 2 / model.explained_variance_[0] == pytest.approx(
        (1 + wine[1])[model.support_].sum() - 1
    )


def test_folds_and_links_that_list_rows_are_renumbered(wine):
    (X, y), good = wine, np.delete(np.arange(178), JUNK)
    folds = np.arange(178) % 4
    wanted = LassoCV(cv=PredefinedSplit(folds[good])).fit(X[good], y[good]).mse_path_
    for cv in PredefinedSplit(folds), list(PredefinedSplit(folds).split()):
        assert_allclose(Screened(LassoCV(cv=cv)).fit(X, y).mse_path_, wanted)
    links = sparse.csr_array(np.ones((178, 178)))
    labels = Screened(AgglomerativeClustering(connectivity=links)).fit_predict(X)
    assert np.flatnonzero(labels < 0).tolist() == JUNK.tolist()


def test_rows_of_weight_zero_have_no_say_in_the_screen(wine):
    X, weights = wine[0], np.repeat([0, 1], [356, 178])
    model = Screened(robpp.PCA(2)).fit(np.r_[1e3 * X, 1e3 * X, X], sample_weight=weights)
    assert left_out(model) == [*range(356), *(356 + JUNK)]
    assert model.summary().to_frame().index.tolist() == (356 + JUNK).tolist()


def test_a_warm_start_goes_on(wine):
    model = Screened(make_pipeline(RandomForestClassifier(3, warm_start=True))).fit(*wine)
    seeds = [tree.random_state for tree in model[0]]
    model.set_params(estimator__randomforestclassifier__n_estimators=5).fit(*wine)
    assert [tree.random_state for tree in model[0]][:-2] == seeds


def test_plain_errors_stay_only_in_a_class_that_has_no_other_row(wine):
    X, y = wine
    y[[0, 5, 6]], y[10] = 7, 8
    model = Screened(KNeighborsClassifier()).fit(X, y)
    assert left_out(model) == [row for row in JUNK if row != 10]
    assert str(model.summary()).endswith("check that such rows are real: 10")
