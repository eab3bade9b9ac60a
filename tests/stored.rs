//! Stored models must load in every release. Never regenerate the files in `stored/`.

use ndarray::{Array1, Array2};
use proptest::prelude::*;
use robpp::bootstrap::{Alternative, Bootstrap, BootstrapResult, Method, Statistic};
use robpp::{CommonModel, Error, PcaModel, RobustPca, ScaleKind};
use serde_json::{Value, json};

/// Model files of the bank notes, with the kinds of their models.
const FILES: [(&str, &str, &str); 3] = [
    ("stream", "pca", include_str!("stored/files/stream.json")),
    ("pls", "pls", include_str!("stored/files/pls.json")),
    ("simca", "simca", include_str!("stored/files/simca.json")),
];

/// Format 1, and the kinds of model that came with later formats.
fn stored() -> Value {
    let files = [
        include_str!("stored/v1.json"),
        include_str!("stored/v3.json"),
        include_str!("stored/v5.json"),
        include_str!("stored/v6.json"),
        include_str!("stored/v8.json"),
    ];
    let read = |text| serde_json::from_str::<serde_json::Map<_, _>>(text).unwrap();
    let mut all: serde_json::Map<_, _> = files.into_iter().flat_map(read).collect();
    for (key, kind, text) in FILES {
        all.insert(key.to_owned(), read(text)["fit"]["model"][kind].clone());
    }
    Value::Object(all)
}

fn load<T: serde::de::DeserializeOwned>(key: &str) -> T {
    serde_json::from_value(stored()[key].clone()).unwrap()
}

/// With each model in it laid out as before format 8, but for its format and its empty fields.
fn flattened(value: &Value) -> Value {
    // With `arbitrary_precision`, two spellings of a float would differ.
    if value.is_f64() {
        return value.as_f64().into();
    }
    let Value::Object(fields) = value.get("sections").unwrap_or(value) else {
        return value
            .as_array()
            .map_or(value.clone(), |items| items.iter().map(flattened).collect());
    };
    let hash = |hash: &Value| {
        hash.as_str().map_or(hash.clone(), |digits| u64::from_str_radix(digits, 16).unwrap().into())
    };
    let field = |(name, value): (&String, &Value)| match name.as_str() {
        "calibration" | "calibrations" => ("limits".to_owned(), flattened(value)),
        "fingerprints" => (name.clone(), value.as_array().unwrap().iter().map(hash).collect()),
        _ => (name.clone(), flattened(value)),
    };
    fields.iter().filter(|(name, value)| *name != "format" && !value.is_null()).map(field).collect()
}

fn assert_whole(model: &impl serde::Serialize, stored: &Value) {
    assert_eq!(flattened(&serde_json::to_value(model).unwrap()), flattened(stored));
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
        assert_whole(&model, &stored()[key]);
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

/// As formats without field names store a model: its fields in order.
fn in_order(model: &Value, fields: &str) -> Value {
    fields.split_whitespace().map(|field| model[field].clone()).collect()
}

#[test]
fn format_1_lacks_only_what_came_later() {
    let fields = "format group_sizes centers center components explained_variance scatters \
                  weights calibrations warnings";
    let common: CommonModel = load("common");
    assert_eq!(common.feature_scale(), None);
    assert_whole(&common, &stored()["common"]);
    let read = |value: Value| serde_json::from_value::<CommonModel>(value);
    assert_eq!(read(in_order(&stored()["common"], fields)).unwrap(), common);
    let later =
        serde_json::from_str::<Value>(include_str!("stored/v2.json")).unwrap()["common"].take();
    assert!(read(in_order(&later, fields)).unwrap_err().to_string().contains("feature_scale"));
    assert_eq!(read(in_order(&later, &format!("{fields} feature_scale"))).ok(), read(later).ok());

    let bootstrap: BootstrapResult = load("bootstrap");
    assert!(bootstrap.standard_error(Statistic::Variances).is_empty());
    let ends =
        bootstrap.confidence_interval(Statistic::Variances, 0.9, Method::Bca, Alternative::Less);
    assert!(ends.unwrap_err().to_string().contains("run the bootstrap again"));
}

#[test]
fn format_2_loads_whole_and_gives_what_it_gave() {
    let stored: Value = serde_json::from_str(include_str!("stored/v2.json")).unwrap();
    let data: Array2<f64> = load("data");
    let common: CommonModel = serde_json::from_value(stored["common"].clone()).unwrap();
    let bootstrap: BootstrapResult = serde_json::from_value(stored["bootstrap"].clone()).unwrap();
    assert_whole(&common, &stored["common"]);
    assert_whole(&bootstrap, &stored["bootstrap"]);
    let ends = bootstrap.confidence_interval(
        Statistic::Variances,
        0.9,
        Method::Bca,
        Alternative::TwoSided,
    );
    for (key, found) in [
        ("common distances", common.diagnose(data.view(), 1, 0.975).unwrap().score_distance),
        ("bootstrap bounds", ends.unwrap().0),
    ] {
        let expected: Array1<f64> = serde_json::from_value(stored[key].clone()).unwrap();
        assert!((found - expected).iter().all(|error| error.abs() < 1e-9), "{key}");
    }
}

#[test]
fn calibrated_models_load_whole_and_give_what_they_gave() {
    let stored: Value = serde_json::from_str(include_str!("stored/calibrated.json")).unwrap();
    let data: Array2<f64> = load("data");
    let pca: PcaModel = serde_json::from_value(stored["pca"].clone()).unwrap();
    let common: CommonModel = serde_json::from_value(stored["common"].clone()).unwrap();
    assert_whole(&pca, &stored["pca"]);
    assert_whole(&common, &stored["common"]);
    for (key, found) in
        [("pca", pca.diagnose(data.view(), 0.9)), ("common", common.diagnose(data.view(), 1, 0.9))]
    {
        let found = found.unwrap();
        let answers = json!([found.p_values().to_vec(), found.cutoffs.score_distance]);
        assert_eq!(answers, stored[format!("{key} answers")]);
    }
}

#[test]
fn format_3_loads_whole_and_gives_what_it_gave() {
    let data: Array2<f64> = load("data");
    let holed = data.mapv(|value| if value > 1.0 { f64::NAN } else { value });
    assert!(holed.iter().any(|value| value.is_nan()));
    for (key, rows) in [("cellwise", &holed), ("imputing", &holed), ("sparse", &data)] {
        let model: PcaModel = load(key);
        assert_whole(&model, &stored()[key]);
        let mut p_values = model.diagnose(rows.view(), 0.9).unwrap().p_values();
        // The 1 that it gave an empty row was wrong.
        for (p_value, row) in p_values.iter_mut().zip(rows.rows()) {
            assert_eq!(p_value.is_nan(), row.iter().all(|value| value.is_nan()));
            *p_value = p_value.min(1.0);
        }
        assert_stored(&format!("{key} p-values"), p_values);
        assert_stored(
            &format!("{key} scores"),
            model.transform(rows.view()).unwrap().column(1).to_owned(),
        );
    }
}

#[test]
fn format_4_loads_whole_and_gives_what_it_gave() {
    let stored: Value = serde_json::from_str(include_str!("stored/v4.json")).unwrap();
    let data: Array2<f64> = load("data");
    let mut pca: PcaModel = serde_json::from_value(stored["pca"].clone()).unwrap();
    let mut common: CommonModel = serde_json::from_value(stored["common"].clone()).unwrap();
    assert_whole(&pca, &stored["pca"]);
    assert_whole(&common, &stored["common"]);
    let far = &data * 3.0;
    for (key, found) in
        [("pca", pca.diagnose(far.view(), 0.9)), ("common", common.diagnose(far.view(), 1, 0.9))]
    {
        let wanted: Array1<f64> =
            serde_json::from_value(stored[format!("{key} p-values")].clone()).unwrap();
        assert!(
            (found.unwrap().p_values() / wanted).iter().all(|ratio| (ratio - 1.0).abs() < 1e-9)
        );
    }
    let [of_pca, of_common] = [
        pca.calibrate(data.view()).unwrap().warnings(),
        common.calibrate(data.view(), 0).unwrap().warnings(),
    ];
    assert!(
        [of_pca, of_common]
            .iter()
            .all(|all| all.last().unwrap().kind == robpp::WarningKind::SeenRows)
    );
}

#[test]
fn format_5_loads_whole_and_gives_what_it_gave() {
    let (model, rows): (PcaModel, Array2<f64>) = (load("grouped"), load("grouped rows"));
    assert_whole(&model, &stored()["grouped"]);
    let labels: Array1<i32> = load("grouped labels");
    assert!([-1, 0, 1].iter().all(|label| labels.iter().any(|own| own == label)));
    assert_eq!(model.diagnose(rows.view(), 0.9).unwrap().subgroup, Some(labels));
    assert_eq!(model.subgroups().unwrap()[0].size, 12);
    assert_eq!(load::<PcaModel>("robust").subgroups(), None);
}

fn censored_rows() -> Array2<f64> {
    let rows: Array2<Option<f64>> =
        serde_json::from_value(STORED["censored rows"].clone()).unwrap();
    rows.mapv(|cell| cell.unwrap_or(f64::NAN))
}

#[test]
fn format_8_loads_whole_and_gives_what_it_gave() {
    let (model, rows): (PcaModel, Array2<f64>) = (load("screened"), load("screened rows"));
    assert_whole(&model, &stored()["screened"]);
    let first = model.left_out().unwrap().groups[0];
    assert_eq!(first.reason, robpp::pca::Reason::Column { column: 3, value: Some(-999.0) });
    assert_stored("screened distances", model.diagnose(rows.view(), 0.9).unwrap().score_distance);
}

#[test]
fn format_8_of_a_calibration_loads_whole_and_gives_what_it_gave() {
    let model: robpp::PlsModel = load("curved");
    assert_whole(&model, &stored()["curved"]);
    assert_eq!(model.curvature().unwrap()[0], 1.0);
    let upper = model.predict_interval(notes().view(), 0.9).unwrap().1;
    assert_stored("curved upper ends", upper.column(0).to_owned());
}

#[test]
fn format_8_of_class_models_loads_whole_and_gives_what_it_gave() {
    let model: robpp::SimcaModel = load("classes");
    assert_whole(&model, &stored()["classes"]);
    let found = model.probabilities(notes().slice(ndarray::s![.., ..3])).unwrap();
    assert_stored("classes probabilities", found.column(0).to_owned());
}

#[test]
fn format_6_loads_whole_and_gives_what_it_gave() {
    let model: PcaModel = load("censored");
    assert_whole(&model, &stored()["censored"]);
    let rules = STORED["censored"]["cell_rules"].as_object().unwrap();
    assert!(rules.values().all(|rule| ![json!([]), json!(false), Value::Null].contains(rule)));
    let rows = censored_rows();
    let found = model.diagnose(rows.view(), 0.9).unwrap();
    assert_stored("censored distances", found.orthogonal_distance);
    assert_eq!(found.subgroup, Some(load("censored labels")));
    assert_stored(
        "censored imputed",
        model.impute(rows.view(), true).unwrap().flatten().to_owned(),
    );
}

#[test]
fn a_new_model_round_trips_and_only_what_it_needs_of_a_later_release_is_refused() {
    let model = RobustPca::new().fit(load::<Array2<f64>>("data").view()).unwrap();
    let mut value = serde_json::to_value(&model).unwrap();
    assert_eq!(serde_json::from_value::<PcaModel>(value.clone()).unwrap(), model);
    let read = |value: &Value| serde_json::from_value::<PcaModel>(value.clone());
    assert_eq!(read(&in_order(&value, "format needs sections")).unwrap(), model);
    value["sections"]["later"] = json!({"any": [1, 2]});
    assert_eq!(read(&value).unwrap(), model);
    for (key, later) in [("needs", json!(["center", "later"])), ("format", json!(9))] {
        let mut value = value.clone();
        value[key] = later;
        assert!(read(&value).unwrap_err().to_string().contains("upgrade robpp"));
    }
}

#[test]
fn every_earlier_pca_is_read_without_the_names_of_its_fields() {
    let fields = "format center feature_scale components explained_variance explained_variance_ratio \
                  whiten calibration support scatter warnings reference cells oblique constant_columns \
                  tail seen subgroups cell_rules stream";
    for key in ["robust", "cellwise", "grouped", "censored", "stream"] {
        let model = &STORED[key];
        let count = model.as_object().unwrap().len();
        let items = in_order(model, fields).as_array().unwrap()[..count].into();
        assert_eq!(serde_json::from_value::<PcaModel>(items).unwrap(), load(key));
    }
}

/// The pointers to all values of a model but the cells of its arrays, of which the first stands in.
fn places(value: &Value, path: String, found: &mut Vec<String>) {
    match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, value)| places(value, format!("{path}/{key}"), found));
        }
        Value::Array(items) => {
            let shown = if path.ends_with("data") { 1 } else { 3 };
            let items = items.iter().take(shown).enumerate();
            items.for_each(|(i, value)| places(value, format!("{path}/{i}"), found));
        }
        _ => {}
    }
    found.push(path);
}

/// Resizes an array so that it is sound in itself, shortens a list, or replaces a number.
fn damage(value: &mut Value, size: usize, number: f64) {
    match value {
        Value::Object(array) if array.contains_key("dim") => {
            let mut shape: Vec<usize> = serde_json::from_value(array["dim"].clone()).unwrap();
            let axis = size / 7 % shape.len();
            shape[axis] = size % 7;
            let cells = array["data"].as_array().unwrap().iter().cycle();
            array["data"] = cells.take(shape.iter().product()).cloned().collect();
            array["dim"] = json!(shape);
        }
        Value::Array(items) => items.truncate(size % 3),
        Value::Number(old) if old.is_f64() => *value = json!(number),
        Value::Number(_) => *value = json!([0, 1, 2, u64::MAX][size % 4]),
        _ => *value = Value::Null,
    }
}

/// The errors of every call that a model allows.
fn errors_of(
    key: &str,
    value: Value,
    data: &Array2<f64>,
) -> serde_json::Result<Vec<Option<Error>>> {
    let (rows, groups) = (data.view(), (0..data.nrows()).map(|i| i % 2).collect::<Vec<_>>());
    Ok(match key {
        "stream" => {
            let model: PcaModel = serde_json::from_value(value)?;
            vec![RobustPca::new().half_life(50.0).partial_fit(Some(&model), rows).err()]
        }
        "pls" | "curved" => {
            let model: robpp::PlsModel = serde_json::from_value(value)?;
            let values = data.slice(ndarray::s![.., ..1]);
            vec![
                model.predict_interval(rows, 0.999).err(),
                model.diagnose_with(rows, values, 0.9).err(),
            ]
        }
        "simca" => {
            let model: robpp::SimcaModel = serde_json::from_value(value)?;
            vec![model.predict(rows).err(), model.accepts(rows).err()]
        }
        "common" => {
            let model: CommonModel = serde_json::from_value(value)?;
            vec![
                model.transform(rows, None).err(),
                model.transform(rows, Some(&groups)).err(),
                model.diagnose(rows, 1, 0.975).err(),
                model.covariances().err(),
                model.score_correlations(rows, &groups, ScaleKind::Qn).err(),
            ]
        }
        "bootstrap" => {
            let result: BootstrapResult = serde_json::from_value(value)?;
            let ends = |what| {
                result.standard_error(what);
                result.confidence_interval(what, 0.9, Method::Bca, Alternative::TwoSided).err()
            };
            let mut errors = Vec::from([Statistic::Eigenvalues, Statistic::Loadings].map(ends));
            errors.push(result.n_components_for(0.8, 0.9, Method::Asymptotic).err());
            errors
        }
        _ => {
            let model: PcaModel = serde_json::from_value(value)?;
            vec![
                model.transform(rows).and_then(|t| model.inverse_transform(t.view())).err(),
                model.diagnose(rows, 0.975).err(),
                model.score(rows).err(),
                model.covariance().err(),
                model
                    .impute(
                        data.mapv(|value| if value > 1.0 { f64::NAN } else { value }).view(),
                        true,
                    )
                    .err(),
                model.cell_residuals(rows).err(),
                model.least_squares_scores(rows).err(),
                model.scatter().and_then(|scatter| scatter.score(rows).err()),
                Bootstrap::new().n_resamples(9).run(&model, rows).err(),
            ]
        }
    })
}

static STORED: std::sync::LazyLock<Value> = std::sync::LazyLock::new(stored);

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(0),
        cases: 3000,
        ..ProptestConfig::default()
    })]
    #[test]
    fn a_damaged_model_is_refused_or_works_but_never_panics(
        key in prop::sample::select(vec![
            "robust", "pursuit", "mm", "mcd", "common", "bootstrap", "cellwise", "imputing", "sparse",
            "grouped", "censored", "stream", "pls", "simca", "screened", "curved",
        ]),
        place in any::<prop::sample::Index>(),
        size in 0..28_usize,
        number in prop::sample::select(vec![0.0, -1.0, 1e308, -1e308, 5e-324]),
    ) {
        let (mut model, mut all) = (STORED[key].clone(), Vec::new());
        places(&model, String::new(), &mut all);
        let place = place.get(&all);
        damage(model.pointer_mut(place).unwrap(), size, number);
        let data = match key {
            "censored" => censored_rows(),
            "stream" | "pls" | "simca" | "screened" | "curved" => notes(),
            _ => serde_json::from_value(STORED["data"].clone()).unwrap(),
        };
        for error in errors_of(key, model, &data).into_iter().flatten().flatten() {
            prop_assert!(!matches!(error, Error::Internal(_)), "{place}: {error}");
        }
    }
}

#[test]
fn a_model_whose_parts_disagree_is_refused_by_name() {
    let mut model = STORED["robust"].clone();
    damage(&mut model["center"], 1, 0.0);
    let error = serde_json::from_value::<PcaModel>(model).unwrap_err().to_string();
    assert!(error.contains("center has the shape [1]"), "{error}");
}

/// The first two bank notes.
fn notes() -> Array2<f64> {
    ndarray::array![[214.8, 131.0, 131.1, 9.0, 9.7, 141.0], [214.6, 129.7, 129.7, 8.1, 9.5, 141.7]]
}

#[test]
fn model_files_load_whole_and_give_what_they_gave() {
    use robpp::file::{Model, from_slice};
    let answers: Value = serde_json::from_str(include_str!("stored/files/answers.json")).unwrap();
    // The answers are those of the rows in single precision.
    let rows = notes().mapv(|value| f64::from(value as f32));
    for (key, _, text) in FILES {
        let saved = from_slice(text.as_bytes()).unwrap();
        assert_whole(&saved, &serde_json::from_str::<Value>(text).unwrap()["fit"]);
        assert_eq!(saved.columns().unwrap()[0], "Length");
        let (call, found) = match saved.model().unwrap() {
            Model::Pca(pca) => ("transform", pca.transform(rows.view())),
            Model::Pls(pls) => ("predict", pls.predict(rows.view())),
            Model::Simca(simca) => {
                assert_eq!(saved.classes().unwrap(), ["counterfeit", "genuine"]);
                ("p_values", simca.p_values(rows.view()))
            }
            other => panic!("{other:?}"),
        };
        for (found, wanted) in found.unwrap().iter().zip(answers[key][call].as_array().unwrap()) {
            assert!((found - wanted.as_f64().unwrap()).abs() < 1e-9, "{key}");
        }
    }
}

/// The tests' serde_json has `arbitrary_precision` and `preserve_order`.
#[test]
fn a_file_of_either_format_is_saved_again_whole_but_for_its_rows_labels() {
    use robpp::file::{from_slice, load, save};
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("again.json");
    for text in [
        include_str!("stored/files/contaminated.json"),
        include_str!("stored/files/2/contaminated.json"),
    ] {
        let saved = from_slice(text.as_bytes()).unwrap();
        save(saved.clone(), &path).unwrap();
        assert_eq!(load(&path).unwrap(), saved);
    }
    for text in [
        include_str!("stored/files/disclosing_pca.json"),
        include_str!("stored/files/disclosing_simca.json"),
    ] {
        save(from_slice(text.as_bytes()).unwrap(), &path).unwrap();
        assert!(text.contains("patient"));
        assert!(!std::fs::read_to_string(&path).unwrap().contains("patient"));
    }
}
