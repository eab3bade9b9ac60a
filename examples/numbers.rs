//! Reads `[rows, groups]` as JSON and prints the numbers of every fit, which a test compares with
//! Python's. The fits of one group take the rows from the 100th on. It saves its fits in the folder
//! that it is given, and prints the numbers of every model file there too.

use std::collections::BTreeMap;
use std::path::PathBuf;

use robpp::bootstrap::{Alternative, Bootstrap, Method, Statistic};
use robpp::diagnostics::Distance;
use robpp::file::{self, Model, SavedFit};
use robpp::ndarray::{Array2, Axis, arr0, s};
use robpp::scatter::{
    McdCovariance, MmCovariance, SCovariance, SpatialSignCovariance, StahelDonohoCovariance,
};
use robpp::{
    CellwisePca, CommonPca, NanPolicy, ProjectionPursuitPca, RobustPca, RobustPls, RobustSimca,
    ScatterPca, Search, SparseRobustPca,
};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (rows, groups): (Vec<Vec<f64>>, Vec<usize>) = serde_json::from_reader(std::io::stdin())?;
    let data = Array2::from_shape_vec((rows.len(), rows[0].len()), rows.concat())?;
    let (all, odd, fitted) = (data.view(), data.slice(s![1.., ..]), data.slice(s![100.., ..]));
    let folder = PathBuf::from(std::env::args().nth(1).ok_or("give a folder")?);
    let save =
        |name: &str, fit: SavedFit| file::save(fit, folder.join(format!("rust {name}.json")));
    let mut numbers = BTreeMap::new();
    macro_rules! record {
        ($name:expr, $values:expr) => {
            numbers.insert($name, $values.iter().copied().collect::<Vec<f64>>())
        };
    }
    macro_rules! fit {
        ($builder:expr) => {
            $builder.n_components(3).standardize(true).whiten(true).seed(7).fit(fitted)?
        };
    }
    let pursuit = ProjectionPursuitPca::new().search(Search::Refined).max_candidates(Some(50));
    for (name, pca) in [
        ("robust", fit!(RobustPca::new())),
        ("imputing", fit!(RobustPca::new().nan_policy(NanPolicy::Impute))),
        ("cellwise", fit!(CellwisePca::new())),
        ("sparse", fit!(SparseRobustPca::new().n_nonzero(3))),
        ("spherical", fit!(ScatterPca::new().estimator(SpatialSignCovariance::new()))),
        ("pursuit", fit!(pursuit)),
        ("mm", fit!(ScatterPca::new())),
        ("mcd", fit!(ScatterPca::new().estimator(McdCovariance::new()))),
    ] {
        save(name, pca.clone().into())?;
        let found = pca.diagnose(all, 0.99)?;
        let distances = found.orthogonal_distance / found.cutoffs.orthogonal_distance;
        record!(format!("{name} scores"), pca.transform(all)?);
        record!(format!("{name} covariance"), pca.covariance()?);
        record!(format!("{name} score"), arr0(pca.score(odd)?));
        record!(format!("{name} distances"), distances);
        record!(format!("{name} p-values"), pca.diagnose(all, 0.99)?.p_values());
        record!(format!("{name} contributions"), pca.contributions(all, Distance::Score)?);
        let found = pca.clone().calibrate(odd)?.diagnose(all, 0.9)?;
        record!(format!("{name} calibrated"), found.p_values() * found.cutoffs.score_distance);
        if let (Some(groups), Some(labels)) = (pca.subgroups(), pca.diagnose(all, 0.99)?.subgroup) {
            record!(format!("{name} labels"), labels.mapv(f64::from));
            record!(format!("{name} gaps"), Vec::from_iter(groups.iter().map(|group| group.gap)));
        }
        if name == "imputing" || name == "cellwise" {
            let holed = data.mapv(|value| if value.fract() == 0.0 { f64::NAN } else { value });
            record!(format!("{name} imputed"), pca.impute(holed.view(), true)?);
            record!(format!("{name} cells"), pca.cell_residuals(all)?);
        }
        if name == "mm" {
            let result = Bootstrap::new().n_resamples(99).seed(7).run(&pca, fitted)?;
            let (what, sides) = (Statistic::Explained, Alternative::TwoSided);
            let (low, _) = result.confidence_interval(what, 0.9, Method::Bca, sides)?;
            record!("bootstrap".to_owned(), low);
        }
    }
    for (name, scatter) in [
        ("s", SCovariance::new().seed(7).fit(fitted)?),
        ("mm", MmCovariance::new().seed(7).fit(fitted)?),
        ("sd", StahelDonohoCovariance::new().seed(7).fit(fitted)?),
    ] {
        save(&format!("{name} scatter"), scatter.clone().into())?;
        record!(format!("{name} scatter"), scatter.covariance());
        record!(format!("{name} scatter score"), arr0(scatter.score(odd)?));
    }
    for method in ["pursuit", "plugin"] {
        let builder = CommonPca::new().n_components(3).method(method.parse()?).seed(7);
        let common = builder.fit(all, &groups)?;
        record!(format!("common {method} scores"), common.transform(all, Some(&groups))?);
        record!(format!("common {method} covariances"), common.covariances()?);
        save(&format!("common {method}"), common.into())?;
    }
    let (rows, values) = (data.slice(s![.., ..4]), data.slice(s![.., 4..]));
    let pls = RobustPls::new().seed(7).fit(rows, values)?;
    record!("pls intervals".to_owned(), pls.predict_interval(rows, 0.9)?.0);
    record!("pls residuals".to_owned(), pls.diagnose_with(rows, values, 0.9)?.residual_ratios);
    let simca = RobustSimca::new().seed(7).fit(all, &groups)?;
    record!("simca p-values".to_owned(), simca.p_values(all)?);
    record!("simca classes".to_owned(), simca.predict(all)?.mapv(|class| class as f64));
    let pca = RobustPca::new().n_components(2).half_life(300.0).seed(7);
    let stream = pca.partial_fit(Some(&pca.partial_fit(None, all)?), odd)?;
    record!("stream".to_owned(), stream.diagnose(all, 0.9)?.p_values());
    save("pls", pls.into())?;
    save("simca", simca.into())?;

    for entry in folder.read_dir()? {
        let path = entry?.path();
        let (saved, name) = (file::load(&path)?, path.file_stem().unwrap_or_default().display());
        let answers = match saved.model() {
            Some(Model::Pca(pca)) => {
                record!(format!("{name} verdicts"), saved.is_outlier(all)?.mapv(f64::from));
                pca.transform(all)?
            }
            Some(Model::Scatter(scatter)) => scatter.mahalanobis(all)?.insert_axis(Axis(1)),
            Some(Model::Common(common)) => common.transform(all, None)?,
            Some(Model::Pls(pls)) => pls.predict(data.slice(s![.., ..pls.center().len()]))?,
            Some(Model::Simca(simca)) => simca.p_values(all)?,
            _ => return Err("the file has no model".into()),
        };
        record!(format!("{name} answers"), answers);
    }
    Ok(serde_json::to_writer(std::io::stdout(), &numbers)?)
}
