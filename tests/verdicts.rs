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
fn a_subgroup_follows_the_switch_whatever_its_size() {
    use robpp::Subgroups::{Auto, Drop, Keep};
    for size in [30, 90] {
        let mut data = table();
        data.slice_mut(s![300 - size.., 5]).mapv_inplace(|value| value + 200.0);
        for (setting, kinds) in
            [(Auto, vec![WarningKind::Subgroup]), (Keep, vec![]), (Drop, vec![])]
        {
            let model = RobustPca::new().subgroups(setting).fit(data.view()).unwrap();
            let group = &model.subgroups().unwrap()[0];
            assert_eq!((group.size, group.used, group.columns[0]), (size, setting == Keep, 5));
            let labels = model.subgroup_labels().unwrap();
            assert_eq!([labels[0], labels[7], labels[299]], [0, -1, 1]);
            assert_eq!(Vec::from_iter(model.warnings().iter().map(|own| own.kind)), kinds);
        }
    }
}

#[test]
fn a_calibration_reaches_any_level_unless_it_has_too_few_rows_for_a_tail() {
    let data = table();
    let mut model = RobustPca::new().n_components(2).fit(data.view()).unwrap();
    assert_eq!([0.8, 0.9, 0.95, 0.999].map(Diagnostics::rows_needed), [4, 9, 10, 10]);
    model.calibrate(data.slice(s![100..139, ..])).unwrap();
    let found = model.diagnose(data.view(), 0.99).unwrap();
    assert!(found.warnings.is_empty() && found.is_outlier()[7] && found.p_values()[7] < 0.01);
    model.calibrate(data.slice(s![100..109, ..])).unwrap();
    let [reached, beyond] = [0.9, 0.91].map(|level| model.diagnose(data.view(), level).unwrap());
    assert!(reached.warnings.is_empty() && reached.is_outlier()[7]);
    assert_eq!(reached.p_values()[7], 0.1);
    assert_eq!((beyond.warnings[0].kind, beyond.is_outlier()[7]), (WarningKind::FewRows, false));
}

#[test]
fn seen_rows_and_long_tails_have_their_warnings() {
    use robpp::WarningKind::{Distribution, SeenRows};
    let cell = |(i, j): (usize, usize)| ((i * i + j * j * i + 7 * j) as f64).sin();
    // The rows' lengths vary as those of no normal rows do.
    let long = |(i, j): (usize, usize)| cell((i, j)) * (1.2 * cell((i, 99))).exp();
    let data = ndarray::Array2::from_shape_fn((800, 12), long);
    let (fitted, good) = data.view().split_at(ndarray::Axis(0), 400);
    let mut model = robpp::RobustPca::new().n_components(2).fit(fitted).unwrap();
    let doubt = |model: &robpp::PcaModel| model.diagnose(good, 0.9).unwrap().discovery_warning();
    assert_eq!(doubt(&model).map(|warning| warning.kind), Some(Distribution));
    let has_seen = |warnings: &[robpp::Warning]| warnings.iter().any(|own| own.kind == SeenRows);
    assert!(has_seen(model.calibrate(fitted).unwrap().warnings()));
    assert!(!has_seen(model.calibrate(good).unwrap().warnings()));
    assert_eq!(doubt(&model), None);
    let groups = Vec::from_iter((0..400).map(|i| i % 2));
    let mut common = robpp::CommonPca::new().n_components(2).fit(fitted, &groups).unwrap();
    assert!(has_seen(common.calibrate(fitted, 0).unwrap().calibrate(good, 1).unwrap().warnings()));
    assert!(!has_seen(common.calibrate(good, 0).unwrap().warnings()));
}

#[test]
fn a_calibration_warns_of_faults_among_its_rows_until_the_next() {
    let data = table();
    let (fitted, good) = (data.slice(s![..150, ..]), data.slice(s![150.., ..]));
    let mut faulty = good.to_owned();
    faulty.slice_mut(s![..;10, 3]).mapv_inplace(|value| value + 20.0);
    let doubts = |warnings: &[robpp::Warning]| {
        warnings.iter().filter(|own| own.message.contains("15 of these 150 rows lie")).count()
    };
    let mut model = RobustPca::new().n_components(2).fit(fitted).unwrap();
    assert_eq!(doubts(model.calibrate(faulty.view()).unwrap().warnings()), 1);
    assert_eq!(doubts(model.calibrate(good).unwrap().warnings()), 0);
    let groups = Vec::from_iter((0..150).map(|i| i % 2));
    let mut common = CommonPca::new().n_components(2).fit(fitted, &groups).unwrap();
    assert_eq!(doubts(common.calibrate(faulty.view(), 1).unwrap().warnings()), 1);
    assert_eq!(doubts(common.calibrate(good, 0).unwrap().warnings()), 1);
    assert_eq!(doubts(common.calibrate(good, 1).unwrap().warnings()), 0);
}
