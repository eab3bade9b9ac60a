//! The traits give what the estimators' own methods give.

mod common;

use common::{Kind, draw};
use ndarray::Array2;
use robpp::scatter::McdCovariance;
use robpp::{CellwisePca, CommonPca, Fit, RobustPca, Transform};

fn scores<D: Copy>(estimator: &impl Fit<D, Model: Transform<D>>, data: D) -> Array2<f64> {
    estimator.fit(data).unwrap().transform(data).unwrap()
}

#[test]
fn generic_code_gets_each_estimators_own_results() {
    let table = draw(Kind::Normal, 80, 5, 0);
    let (data, groups) = (table.view(), Vec::from_iter((0..80).map(|i| i % 2)));
    let (robust, cellwise) = (RobustPca::new().whiten(true), CellwisePca::new());
    assert_eq!(scores(&robust, data), robust.fit(data).unwrap().transform(data).unwrap());
    assert_eq!(scores(&cellwise, data), cellwise.fit(data).unwrap().transform(data).unwrap());

    let common = CommonPca::new().n_components(2);
    let model = common.fit(data, &groups).unwrap();
    let [within, pooled] = [Some(&groups[..]), None].map(|own| model.transform(data, own).unwrap());
    assert_ne!(within, pooled);
    assert_eq!(scores(&common, (data, &groups[..])), within);
    assert_eq!(Transform::transform(&model, data).unwrap(), pooled);

    let mcd = McdCovariance::new();
    assert_eq!(Fit::fit(&mcd, data).unwrap().covariance(), mcd.fit(data).unwrap().covariance());
}

#[test]
fn a_model_takes_a_thread_count_and_single_precision() {
    let single = Array2::from_shape_fn((3000, 12), |(i, j)| ((i * i + j * j * i) as f32).sin());
    let double = single.mapv(f64::from);
    let model = robpp::RobustPca::new().n_components(3).fit(double.view()).unwrap();
    let alone = model.clone().threads(1);
    assert_eq!(alone.transform(single.view()), model.transform(double.view()));
    assert_eq!(alone.diagnose(single.view(), 0.9), model.diagnose(double.view(), 0.9));
    assert_eq!(alone.causes(single.view(), 0.9, 2), model.causes(double.view(), 0.9, 2));
    assert!(model.threads(0).causes(double.view(), 0.9, 2).is_err());
}
