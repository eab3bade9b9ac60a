//! Fits every estimator to rows of which a tenth are bad: `cargo run --release --example estimators`.

use robpp::bootstrap::{Alternative, Bootstrap, Method, Statistic};
use robpp::ndarray::Array2;
use robpp::scatter::{McdCovariance, MmCovariance, SCovariance, StahelDonohoCovariance};
use robpp::{CellwisePca, CommonPca, ProjectionPursuitPca, RobustPca, ScatterPca, SparseRobustPca};

fn main() -> Result<(), robpp::Error> {
    // Noise with variances 16, 9, 4 and 1, and 20 rows far out in the last column.
    let mut state = 1u64;
    let mut uniform = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1u64 << 53) as f64
    };
    let mut noise = || (0..12).map(|_| uniform()).sum::<f64>() - 6.0;
    let data = Array2::from_shape_fn((200, 4), |(i, j)| {
        (4 - j) as f64 * noise() + if i < 20 && j == 3 { 30.0 } else { 0.0 }
    });
    let rows = data.view();

    let robust = RobustPca::new().n_components(2).fit(rows)?;
    let flagged = robust.diagnose(rows, 0.975)?.is_outlier();
    println!("RobustPca variances: {:.1}", robust.explained_variance());
    println!("bad rows flagged: {} of 20", flagged.iter().take(20).filter(|&&bad| bad).count());
    println!(
        "pursuit variances: {:.1}",
        ProjectionPursuitPca::new().fit(rows)?.explained_variance()
    );

    let sparse = SparseRobustPca::new().n_components(2).n_nonzero(1).fit(rows)?;
    println!("sparse components:\n{}", sparse.components());

    let mut incomplete = data.clone();
    incomplete.diag_mut().fill(f64::NAN);
    let residuals = CellwisePca::new().fit(incomplete.view())?.cell_residuals(incomplete.view())?;
    let flagged = residuals.iter().filter(|residual| residual.abs() > CellwisePca::CUTOFF);
    println!("cells flagged: {} of 800", flagged.count());

    let scatters = [
        ("S", SCovariance::new().fit(rows)?),
        ("MM", MmCovariance::new().fit(rows)?),
        ("MCD", McdCovariance::new().fit(rows)?),
        ("Stahel-Donoho", StahelDonohoCovariance::new().fit(rows)?),
    ];
    for (name, model) in scatters {
        println!("{name} variances: {:.1}", model.covariance().diag());
    }

    let resamples = Bootstrap::new().run(&ScatterPca::new().fit(rows)?, rows)?;
    let (low, high) = resamples.confidence_interval(
        Statistic::Explained,
        0.95,
        Method::Bca,
        Alternative::TwoSided,
    )?;
    println!("the first component explains {:.2} to {:.2}", low[0], high[0]);

    let groups: Vec<usize> = (0..200).map(|i| i % 2).collect();
    println!(
        "variances by group:\n{:.1}",
        CommonPca::new().fit(rows, &groups)?.explained_variance()
    );
    Ok(())
}
