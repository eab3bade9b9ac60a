//! A calibration and class models on simulated spectra: `cargo run --release --example calibration`.

use robpp::ndarray::{Array2, Axis, s};
use robpp::pls::RegressionKind;
use robpp::{RobustPls, RobustSimca};

fn main() -> Result<(), robpp::Error> {
    // Mixtures of three bands. The odd rows have a fourth, and so are of another class.
    let draw = |i: usize, j: usize| ((7 * i * i + 13 * j * j * i + 3 * j) as f64).sin();
    let amounts = Array2::from_shape_fn((120, 4), |(i, band)| match band {
        3 => (i % 2) as f64,
        _ => 2.0 + draw(i, band),
    });
    let bands = Array2::from_shape_fn((4, 80), |(band, j)| {
        (-(j as f64 / 8.0 - 2.0 * band as f64 - 2.0).powi(2)).exp()
    });
    let spectra =
        amounts.dot(&bands) + Array2::from_shape_fn((120, 80), |(i, j)| 0.01 * draw(i + 1, j + 5));
    let (known, new) = spectra.view().split_at(Axis(0), 100);

    let mut values = Array2::from_shape_fn((100, 1), |(i, _)| amounts[(i, 0)] + 0.02 * draw(i, 99));
    values[(17, 0)] *= 10.0;
    let pls = RobustPls::new().fit(known, values.view())?;
    let kinds = pls.diagnose_with(known, values.view(), 0.999)?.kinds();
    assert_eq!(kinds[17], RegressionKind::WrongReference);
    let (lower, upper) = pls.predict_interval(new, 0.95)?;
    println!(
        "{} components; the next sample has {:.2} to {:.2}",
        pls.n_components(),
        lower[(0, 0)],
        upper[(0, 0)]
    );

    let mut classes = Vec::from_iter((0..100).map(|i| i % 2));
    classes[40] = 1;
    let simca = RobustSimca::new().fit(known, &classes)?;
    assert_eq!(simca.better_classes()[40], Some(0));
    println!("accepted by each class:\n{}", simca.accepts(new.slice(s![..4, ..]))?);
    Ok(())
}
