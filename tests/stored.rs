//! Models stored in format 1 must load in every release. Never regenerate `stored/v1.json`.

use ndarray::{Array1, Array2};
use robpp::bootstrap::{Alternative, BootstrapResult, Method, Statistic};
use robpp::{CommonModel, PcaModel, RobustPca};
use serde_json::Value;

fn stored() -> Value {
    serde_json::from_str(include_str!("stored/v1.json")).unwrap()
}

fn load<T: serde::de::DeserializeOwned>(key: &str) -> T {
    serde_json::from_value(stored()[key].clone()).unwrap()
}

fn assert_stored(key: &str, found: Array1<f64>) {
    let expected: Array1<f64> = load(key);
    assert!((found - expected).iter().all(|error| error.abs() < 1e-9), "{key}");
}

#[test]
fn format_1_loads_whole_and_gives_what_it_gave() {
    let data: Array2<f64> = load("data");
    for key in ["robust", "pursuit", "mm", "mcd"] {
        let model: PcaModel = load(key);
        assert_eq!(serde_json::to_value(&model).unwrap(), stored()[key]);
        let found = model.diagnose(data.view(), 0.975).unwrap();
        assert_stored(
            &format!("{key} distances"),
            found.orthogonal_distance / found.cutoffs.orthogonal_distance,
        );
    }
    let common: CommonModel = load("common");
    assert_stored(
        "common distances",
        common.diagnose(data.view(), 1, 0.975).unwrap().score_distance,
    );
    let bootstrap: BootstrapResult = load("bootstrap");
    let interval = bootstrap.confidence_interval(
        Statistic::Explained,
        0.9,
        Method::Bca,
        Alternative::TwoSided,
    );
    assert_stored("bootstrap bounds", interval.unwrap().0);
}

#[test]
fn a_new_model_round_trips_and_a_later_format_is_refused() {
    let model = RobustPca::new().fit(load::<Array2<f64>>("data").view()).unwrap();
    let mut value = serde_json::to_value(&model).unwrap();
    assert_eq!(serde_json::from_value::<PcaModel>(value.clone()).unwrap(), model);
    value["format"] = 2.into();
    assert!(
        serde_json::from_value::<PcaModel>(value)
            .unwrap_err()
            .to_string()
            .contains("upgrade robpp")
    );
}
