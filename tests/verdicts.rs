//! What only the crate's own interface shows of calibration and causes.

use ndarray::{Array2, s};
use robpp::diagnostics::{Diagnostics, Distance};
use robpp::{CommonPca, Components, RobustPca, WarningKind};

/// Two strong axes over noise; row 7 is spoilt in column 3.
fn table() -> Array2<f64> {
    let wave = |i: usize, j: usize| ((i * i + 7 * j * j * i + j) as f64).sin();
    let mut data = Array2::from_shape_fn((300, 9), |(i, j)| {
        9.0 * wave(i, 20) + 6.0 * wave(i, 30) * (j as f64 - 4.0) / 3.0 + wave(i, j)
    });
    data[(7, 3)] += 40.0;
    data
}

#[test]
fn a_spoilt_row_is_the_one_discovery_and_names_its_column() {
    let data = table();
    let model = RobustPca::new().n_components(Components::Auto).fit(data.view()).unwrap();
    assert_eq!(model.n_components(), 2);
    let found = model.diagnose(data.view(), 0.975).unwrap();
    let discovered = found.discoveries(0.05).unwrap();
    assert_eq!(Vec::from_iter((0..300).filter(|&i| discovered[i])), [7]);
    assert_eq!(found.extremity().mapv(|ratio| ratio > 1.0), found.is_outlier());
    assert_eq!(model.causes(data.view(), 0.975, 1).unwrap()[7], [3]);

    let groups: Vec<usize> = (0..300).map(|i| i % 2).collect();
    let common = CommonPca::new().n_components(Components::Auto).fit(data.view(), &groups).unwrap();
    let row = data.slice(s![7..8, ..]);
    assert_eq!(common.causes(row, 1, 0.975, 1).unwrap(), [[3]]);
    let square = common.diagnose(row, 1, 0.975).unwrap().orthogonal_distance[0].powi(2);
    let parts = common.contributions(row, 1, Distance::Orthogonal).unwrap();
    assert!((parts.sum() / square - 1.0).abs() < 1e-12);
}

#[test]
fn a_calibration_warns_at_a_level_that_it_cannot_reach() {
    let data = table();
    let mut model = RobustPca::new().n_components(2).fit(data.view()).unwrap();
    assert_eq!([0.9, 0.95, 0.975, 0.99].map(Diagnostics::rows_needed), [9, 19, 39, 99]);
    model.calibrate(data.slice(s![100..139, ..])).unwrap();
    let [reached, beyond] = [0.975, 0.976].map(|level| model.diagnose(data.view(), level).unwrap());
    assert!(reached.warnings.is_empty() && reached.is_outlier()[7]);
    assert_eq!(reached.p_values()[7], 1.0 / 40.0);
    assert_eq!((beyond.warnings[0].kind, beyond.is_outlier()[7]), (WarningKind::FewRows, false));
}
