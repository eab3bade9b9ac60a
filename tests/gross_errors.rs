//! What `Pca` and `Screen` leave out, what they say of that, and what weights change.

use robpp::ndarray::{Array2, Axis, s};
use robpp::pca::Reason;
use robpp::{Pca, RobustPca, RobustPls, Screen};

#[test]
fn each_group_of_errors_has_its_reason_and_the_other_rows_are_used() {
    let mut data =
        Array2::from_shape_fn((400, 8), |(i, j)| 9.0 + ((i * i + j * j * i + j) as f64).sin());
    assert!(Pca::new().fit(data.view()).unwrap().left_out().unwrap().groups.is_empty());
    data.slice_mut(s![..30, 3]).fill(-999.0);
    data.slice_mut(s![30..50, ..]).mapv_inplace(|value| 1000.0 * value);
    data.slice_mut(s![50..55, ..]).fill(0.0);
    let model = Pca::new().n_components(2).fit(data.view()).unwrap();
    assert!(model.support().unwrap().indexed_iter().all(|(i, &is_used)| is_used == (i >= 55)));
    let left_out = model.left_out().unwrap();
    let [code, unit, zeros] = left_out.groups[..] else { panic!("{left_out:?}") };
    assert_eq!((code.size, code.label), (30, 1));
    assert_eq!(code.reason, Reason::Column { column: 3, value: Some(-999.0) });
    assert!(matches!(unit.reason, Reason::Unit { factor } if (factor / 1000.0 - 1.0).abs() < 0.05));
    assert_eq!(
        (zeros.size, zeros.label, zeros.reason),
        (5, -1, Reason::Equal { value: Some(0.0) })
    );
    let sum_of_squares = |first: usize| {
        let rows = data.slice(s![first.., ..]);
        rows.var_axis(Axis(0), 0.0).sum() * rows.nrows() as f64
    };
    let kept = sum_of_squares(55) / sum_of_squares(0);
    assert!(((1.0 - left_out.variance_share) / kept - 1.0).abs() < 1e-6);
}

fn waves() -> Array2<f64> {
    Array2::from_shape_fn((200, 6), |(i, j)| 9.0 + ((i * i + j * j * i + j) as f64).sin())
}

#[test]
fn a_screen_skips_nan_and_keeps_a_far_class() {
    let mut data = waves();
    (data[(0, 1)], data[(1, 2)], data[(2, 0)]) = (f64::NAN, -999.0, 500.0);
    let classes = Array2::from_shape_fn((200, 1), |(i, _)| usize::from(i == 2));
    let blind = Screen::new().fit(data.view()).unwrap();
    let knowing = Screen::new().fit_classes(data.view(), classes.view()).unwrap();
    for (screen, wanted) in [(blind, &[1, 2][..]), (knowing, &[1])] {
        let are_gross = screen.is_gross(data.view()).unwrap();
        assert!(are_gross.indexed_iter().all(|(i, &is_gross)| is_gross == wanted.contains(&i)));
        assert_eq!(are_gross, !screen.support());
    }
}

#[test]
fn whole_weights_are_repeats_and_excuse_no_error() {
    let (mut data, mut weights) = (waves(), Vec::from_iter((0..200).map(|i| f64::from(i % 3))));
    let rows = Vec::from_iter((1..200).flat_map(|i| vec![i; i % 3]));
    let repeated = data.select(Axis(0), &rows);
    let values = |rows: &Array2<f64>| rows.sum_axis(Axis(1)).insert_axis(Axis(1));
    let (mut responses, plain) = (values(&data), RobustPls::new().max_outlier_fraction(0.0));
    let wanted =
        plain.clone().n_components(2).fit(repeated.view(), values(&repeated).view()).unwrap();
    responses[(0, 0)] = f64::NAN;
    let found = plain.n_components(2).fit_weighted(data.view(), responses.view(), None, &weights);
    assert!((found.unwrap().coefficients() - wanted.coefficients()).abs().sum() < 1e-10);

    (data[(0, 3)], weights[0]) = (-999.0, 1e6);
    let fits = [
        Pca::new().fit_weighted(data.view(), &weights),
        RobustPca::new().fit_weighted(data.view(), &weights),
    ];
    for model in fits {
        let variances = model.unwrap().covariance().unwrap().into_diag();
        assert!((variances - repeated.var_axis(Axis(0), 1.0)).abs().sum() < 1e-10);
    }
}
