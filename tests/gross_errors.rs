//! What `Pca` leaves out, and what it says of that.

use robpp::Pca;
use robpp::ndarray::{Array2, s};
use robpp::pca::Reason;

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
        rows.var_axis(robpp::ndarray::Axis(0), 0.0).sum() * rows.nrows() as f64
    };
    let kept = sum_of_squares(55) / sum_of_squares(0);
    assert!(((1.0 - left_out.variance_share) / kept - 1.0).abs() < 1e-6);
}
