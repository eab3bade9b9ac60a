import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import CAN_DISPATCH, SCATTERS, has_a_subgroup, sample
from joblib import Parallel, delayed
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import robpp
from robpp import (
    CellwisePCA,
    CommonPCA,
    ExactFitWarning,
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
    SparseRobustPCA,
)
from robpp.covariance import SpatialSignCovariance
from robpp.influence import MMTheory, standard_errors

TRANSFORMERS = [
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
    CommonPCA,
    CellwisePCA,
    SparseRobustPCA,
]
KINDS = [*TRANSFORMERS, OutlierDetector, *SCATTERS, SpatialSignCovariance]
LATER = {CellwisePCA, SparseRobustPCA, SpatialSignCovariance}


# The checks use tiny and tied data, of which the fits rightly warn.
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        *(kind() for kind in KINDS),
        robpp.PCA(),
        robpp.Lags(2),
        robpp.RobustPLS(),
        robpp.RobustSIMCA(),
        robpp.covariance.RobustLedoitWolf(),
        RobustPCA(nan_policy="impute"),
        OutlierDetector(CellwisePCA(1)),
        SparseRobustPCA(n_nonzero=1),
    ]
)
def test_scikit_learns_checks(estimator, check):
    if "array_api" in check.func.__name__ and not CAN_DISPATCH:
        pytest.skip("the dispatch needs SciPy 1.14")
    check(estimator)


@pytest.mark.parametrize("kind", TRANSFORMERS)
def test_in_a_pipeline_under_grid_search(kind, rng):
    grid = {f"{kind.__name__.lower()}__n_components": [1, 3]}
    y = rng.permutation(np.arange(300) % 2)
    # The classes differ along the second axis alone.
    X = sample(rng, 300, 4) + 4 * y[:, None] * [0, 1, 0, 0]
    search = GridSearchCV(make_pipeline(kind(), LogisticRegression()), grid, cv=2, n_jobs=2)
    one, three = search.fit(X, y).cv_results_["mean_test_score"]
    assert one < 0.6 < 0.7 < three


def test_common_components_under_metadata_routing(rng):
    X, y, sites = sample(rng, 120, 4), np.arange(120) % 2, np.arange(120) // 30
    X[:, 0] += 20 * y + 9 * sites
    by_site = CommonPCA(2).fit(X, sites)
    assert_array_equal(CommonPCA(2).fit(X, groups=sites).centers_, by_site.centers_)
    with config_context(enable_metadata_routing=True):

        def fitted(common):
            pipeline = make_pipeline(common, LogisticRegression())
            options = {"cv": GroupKFold(4), "params": {"groups": sites}, "error_score": "raise"}
            return cross_validate(pipeline, X, y, return_estimator=True, **options)["estimator"]

        # The splitter's groups are the fit's only on request.
        assert {len(pipeline[0].groups_) for pipeline in fitted(CommonPCA(2))} == {2}
        asking = CommonPCA(2).set_fit_request(groups=True)
        assert {len(pipeline[0].groups_) for pipeline in fitted(asking)} == {3}
        pipeline = make_pipeline(asking.set_transform_request(groups=True))
        assert_array_equal(pipeline.fit_transform(X, y, groups=sites), by_site.transform(X, sites))


def test_a_subclass_keeps_its_own_fit(hbk):
    class Halves(CommonPCA):
        def fit(self, X, y, every=2):
            return super().fit(X, np.arange(len(X)) % every)

    assert_array_equal(
        Halves(2).fit_transform(hbk, None, every=3),
        CommonPCA(2).fit_transform(hbk, groups=np.arange(75) % 3),
    )


@has_a_subgroup
def test_the_score_picks_the_number_of_components(rng):
    X = rng.standard_normal((300, 30)) * np.r_[9, 7, 5, np.ones(27)]
    X[::10] += 20
    search = GridSearchCV(RobustPCA(), {"n_components": [1, 2, 3, 20]}, cv=3).fit(X)
    assert search.best_params_ == {"n_components": 3}


def test_joblib_workers_give_the_same_fits(rng):
    X, y = sample(rng, 80, 4), np.arange(80) % 2
    fits = Parallel(n_jobs=2)(delayed(kind().fit)(X, y) for kind in KINDS)
    for kind, model in zip(KINDS, fits, strict=True):
        assert str(model.summary()) == str(kind().fit(X, y).summary())


@pytest.mark.parametrize("kind", KINDS)
@has_a_subgroup
def test_a_pickle_holds_the_models_document_and_what_the_user_has_added(kind, hbk):
    fit = kind().fit(hbk, np.arange(75) % 2)
    fit.summary()
    fit.note = "mine"
    assert not {"components_", "covariance_", "support_", "coef_"} & fit.__getstate__().keys()
    for protocol in 0, pickle.HIGHEST_PROTOCOL:
        twin = pickle.loads(pickle.dumps(fit, protocol))
        assert (twin.note, str(twin.summary())) == ("mine", str(fit.summary()))
        assert list(map(repr, twin.warnings_)) == list(map(repr, fit.warnings_))
        assert not fit._kind or twin._model == fit._model


# The pickles are of whichever scikit-learn there was.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, 10))
def test_each_format_loads_and_gives_what_it_gave(version):
    """Never regenerate the files: they stand for what users have stored."""
    stored = pickle.loads((Path(__file__).parent / f"stored/v{version}.pickle").read_bytes())
    assert version > 1 or {type(model) for model, *_ in stored} >= set(KINDS) - LATER
    for model, method, arguments, attribute, wanted in stored:
        result = getattr(model, method)(*arguments)
        assert_allclose(getattr(result, attribute) if attribute else result, wanted, atol=1e-9)
        assert str(model.summary())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@has_a_subgroup
def test_a_stored_estimator_gains_later_parameters_and_fits_again(hbk):
    stored = pickle.loads((Path(__file__).parent / "stored/v1.pickle").read_bytes())
    pca = next(model for model, *_ in stored if isinstance(model, RobustPCA))
    assert pca.get_params()["max_outlier_fraction"] is None
    assert pca.get_params()["nan_policy"] == "raise"
    assert pca.get_params()["detection_limit"] is None
    assert pca.get_params()["subgroups"] == "auto"
    assert pca.diagnose(np.zeros((1, pca.n_features_in_))).subgroup is None
    with pytest.raises(AttributeError, match="stored without its subgroups"):
        _ = pca.subgroups_
    assert_array_equal(clone(pca).fit(hbk).support_, pca.fit(hbk).support_)
    by_kind = {type(model).__name__: model for model, *_ in stored}
    assert by_kind["StahelDonohoCovariance"].trim is False
    assert_array_equal(by_kind["CommonPCA"].feature_scale_, 1)
    assert clone(by_kind["CommonPCA"]).standardize is False
    assert by_kind["MCDCovariance"].support_.dtype == bool
    assert len(by_kind["BootstrapResult"].to_frame("explained"))
    with pytest.raises(ValueError, match="run the bootstrap again"):
        by_kind["BootstrapResult"].to_frame()


def test_stored_results_load_whole():
    stored = pickle.loads((Path(__file__).parent / "stored/v1_results.pickle").read_bytes())
    assert stored["diagnostics"].to_frame()["is_outlier"][:14].all()
    assert "ScatterPCA: 2 components of 75 rows" in str(stored["summary"])
    assert_allclose(stored["errors"].loadings, standard_errors(MMTheory([4, 2, 1]), 100).loadings)
    assert isinstance(stored["warning"], ExactFitWarning)


@has_a_subgroup
def test_a_later_format_is_refused(hbk):
    pca = RobustPCA().fit(hbk)
    assert_array_equal(pickle.loads(pickle.dumps(pca)).transform(hbk), pca.transform(hbk))
    with pytest.raises(ValueError, match="upgrade robpp"):
        RobustPCA().__setstate__(pca.__getstate__() | {"_format_version": 10})
