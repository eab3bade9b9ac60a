//! Threads, progress, cancellation and errors, as a Rust caller meets them.

mod common;

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use common::{Kind, draw};
use robpp::bootstrap::Bootstrap;
use robpp::cpc::Method;
use robpp::scatter::{McdCovariance, Scatter};
use robpp::{CommonPca, Error, ProjectionPursuitPca, RobustPca, ScatterPca, Search};

#[test]
fn thread_counts_do_not_change_a_bit() {
    let data = draw(Kind::HeavyTailed, 300, 5, 3);
    let groups: Vec<usize> = (0..300).map(|i| i % 3).collect();
    let fit = |threads| {
        let mm = ScatterPca::new().threads(threads).fit(data.view()).unwrap();
        (
            ProjectionPursuitPca::new()
                .n_components(2)
                .search(Search::Refined)
                .threads(threads)
                .fit(data.view())
                .unwrap(),
            RobustPca::new().threads(threads).fit(data.view()).unwrap(),
            McdCovariance::new().threads(threads).fit(data.view()).unwrap(),
            CommonPca::new().threads(threads).fit(data.view(), &groups).unwrap(),
            Bootstrap::new().n_resamples(200).threads(threads).run(&mm, data.view()).unwrap(),
            mm,
        )
    };
    assert!(fit(1) == fit(5));
}

#[test]
fn the_callback_sees_the_end_and_can_cancel() {
    let data = draw(Kind::Normal, 400, 6, 0);
    let last = Arc::new(Mutex::new(None));
    let seen = last.clone();
    let watched = ProjectionPursuitPca::new().on_progress(move |progress| {
        *seen.lock().unwrap() = Some((progress.done, progress.total));
        ControlFlow::Continue(())
    });
    watched.fit(data.view()).unwrap();
    assert_eq!(*last.lock().unwrap(), Some((6, 6)));
    // Uncancelled, this fit would take hours.
    let huge = draw(Kind::Normal, 200_000, 30, 0);
    let stopped =
        ProjectionPursuitPca::new().max_candidates(None).on_progress(|_| ControlFlow::Break(()));
    assert_eq!(stopped.fit(huge.view()), Err(Error::Cancelled));
}

#[test]
fn bad_requests_are_errors() {
    let data = draw(Kind::Normal, 12, 3, 0);
    let too_many = RobustPca::new().n_components(4).fit(data.view());
    assert!(matches!(too_many, Err(Error::TooManyComponents { requested: 4, rank: 3, .. })));
    assert!(matches!(ScatterPca::new().fit(data.t()), Err(Error::TooFewRows { found: 3, .. })));
    assert!(matches!(RobustPca::new().threads(0).fit(data.view()), Err(Error::Parameter { .. })));
    let lonely = [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2];
    assert!(matches!(
        CommonPca::new().fit(data.view(), &lonely),
        Err(Error::Group { group: 2, .. })
    ));
    let model = RobustPca::new().fit(data.view()).unwrap();
    assert!(matches!(model.transform(data.t()), Err(Error::Shape(_))));
    assert!(matches!(Bootstrap::new().run(&model, data.view()), Err(Error::Parameter { .. })));
}

#[test]
fn the_classical_scatter_gives_classical_components() {
    let data = draw(Kind::Normal, 50, 3, 1);
    let centered = &data - data.mean_axis(ndarray::Axis(0)).unwrap();
    let expected = centered.t().dot(&centered) / 50.0;
    let pca = ScatterPca::new().estimator(Scatter::Classical).fit(data.view()).unwrap();
    let plugin = CommonPca::new().method(Method::Plugin).estimator(Scatter::Classical);
    let common = plugin.reweight(robpp::cpc::Reweight::Never).fit(data.view(), &[0; 50]).unwrap();
    assert!((pca.covariance().unwrap() - &expected).iter().all(|error| error.abs() < 1e-12));
    assert!((common.covariances().unwrap() - &expected).iter().all(|error| error.abs() < 1e-12));
}

#[test]
fn a_second_population_is_reported_and_the_cap_keeps_it() {
    let mut data = draw(Kind::Normal, 200, 4, 0);
    data.slice_mut(ndarray::s![..70, 3]).mapv_inplace(|value| value + 100.0);
    let kept =
        |model: &robpp::PcaModel| model.support().unwrap().iter().filter(|&&row| row).count();
    let default = RobustPca::new().fit(data.view()).unwrap();
    assert_eq!(kept(&default), 130);
    assert_eq!(default.warnings()[0].kind, robpp::WarningKind::Subgroup);
    let capped = RobustPca::new().max_outlier_fraction(0.15).fit(data.view()).unwrap();
    assert_eq!((kept(&capped), capped.warnings()), (200, &[][..]));
    let refused = RobustPca::new().max_outlier_fraction(0.7).fit(data.view());
    assert!(matches!(refused, Err(Error::Parameter { name: "max_outlier_fraction", .. })));
}

#[test]
fn work_that_no_memory_could_hold_is_an_error() {
    let row = ndarray::Array2::<f64>::ones((1, 1000));
    let endless = row.broadcast((1 << 45, 1000)).unwrap();
    let error = robpp::ProjectionPursuitPca::new().fit(endless).unwrap_err();
    assert!(matches!(error, robpp::Error::OutOfMemory { bytes, .. } if bytes > 1 << 55), "{error}");
    let error = robpp::scatter::McdCovariance::new().fit(endless).unwrap_err();
    assert!(error.to_string().starts_with("out of memory"), "{error}");
}
