//! The kernels alone: `cargo bench --package kernels`.

use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use rand::{RngExt, SeedableRng};
use robpp::ndarray::Array2;
use robpp::scale::{MScale, Mad, Qn, Scale, Sn};
use robpp::scatter::{McdCovariance, MmCovariance};
use robpp::{ProjectionPursuitPca, RobustPca};

fn gaussian(n: usize, p: usize) -> Array2<f64> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut normal = || rng.sample::<f64, _>(rand_distr::StandardNormal);
    Array2::from_shape_fn((n, p), |(_, j)| normal() * ((p - j) as f64).sqrt())
}

fn scales(criterion: &mut Criterion) {
    let values = gaussian(100_000, 1).column(0).to_vec();
    let all: [(&str, &dyn Scale); 4] =
        [("Qn", &Qn::new()), ("Sn", &Sn::new()), ("MAD", &Mad), ("M", &MScale::default())];
    for (name, scale) in all {
        criterion
            .bench_function(&format!("{name} of 100000"), |b| b.iter(|| scale.estimate(&values)));
    }
    let data = gaussian(20_000, 50);
    criterion.bench_function("L1-median 20000 x 50", |b| {
        b.iter(|| robpp::location::l1_median(data.view()))
    });
}

/// A fit on one thread, beside the single-precision products that it cannot do without.
fn pursuit(criterion: &mut Criterion) {
    for (n, p) in [(1000, 20), (2000, 50)] {
        let (data, pca) = (gaussian(n, p), ProjectionPursuitPca::new().n_components(5).threads(1));
        criterion
            .bench_function(&format!("pursuit {n} x {p}"), |b| b.iter(|| pca.fit(data.view())));
        let rows = Mat::from_fn(n, p, |i, j| data[(i, j)] as f32);
        let (directions, mut out) = (rows.transpose().to_owned(), Mat::zeros(n, 48));
        let mut products = || {
            for (d, first) in
                (p - 4..=p).flat_map(|d| (0..n).step_by(48).map(move |first| (d, first)))
            {
                let block = directions.get(..d, first..n.min(first + 48));
                matmul(
                    out.subcols_mut(0, block.ncols()),
                    Accum::Replace,
                    rows.get(.., ..d),
                    block,
                    1.0,
                    Par::Seq,
                );
            }
        };
        criterion.bench_function(&format!("products {n} x {p}"), |b| b.iter(&mut products));
    }
}

fn fits(criterion: &mut Criterion) {
    let (wider, narrow) = (gaussian(2000, 50), gaussian(1000, 10));
    criterion
        .bench_function("RobustPca 2000 x 50", |b| b.iter(|| RobustPca::new().fit(wider.view())));
    criterion.bench_function("MM 1000 x 10", |b| b.iter(|| MmCovariance::new().fit(narrow.view())));
    criterion
        .bench_function("MCD 1000 x 10", |b| b.iter(|| McdCovariance::new().fit(narrow.view())));
}

criterion_group! {
    name = kernels;
    config = Criterion::default().sample_size(20).warm_up_time(Duration::from_secs(1));
    targets = scales, pursuit, fits
}
criterion_main!(kernels);
