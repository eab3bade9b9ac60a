//! Data and naive definitions for the tests.
#![allow(dead_code)]

use ndarray::Array2;
use proptest::test_runner::{Config, RngSeed};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Normal,
    Tied,
    HeavyTailed,
    Clustered,
    FarRows,
}

pub const KINDS: [Kind; 5] =
    [Kind::Normal, Kind::Tied, Kind::HeavyTailed, Kind::Clustered, Kind::FarRows];

pub fn draw(kind: Kind, n: usize, p: usize, seed: u64) -> Array2<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut normal = || rng.sample::<f64, _>(StandardNormal);
    Array2::from_shape_fn((n, p), |(i, j)| {
        let value = normal() * (1.0 + j as f64 / 2.0);
        match kind {
            Kind::Normal => value,
            Kind::Tied => (2.0 * value).round(),
            Kind::HeavyTailed => value / normal(),
            Kind::Clustered => 0.02 * value + ((i % 7 * (j + 2)) % 5) as f64,
            Kind::FarRows => value * if i % 6 == 0 { 1e7 } else { 1.0 },
        }
    })
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

pub fn median(values: &[f64]) -> f64 {
    let (values, n) = (sorted(values.iter().copied()), values.len());
    (values[n / 2] + values[(n - 1) / 2]) / 2.0
}

pub fn deviations(values: &[f64]) -> Vec<f64> {
    let center = median(values);
    sorted(values.iter().map(|value| (value - center).abs()))
}

/// Without the consistency factor, as are the next two.
pub fn naive_qn(values: &[f64]) -> f64 {
    let pairs = (0..values.len()).flat_map(|j| (0..j).map(move |i| (values[i] - values[j]).abs()));
    let half = values.len() / 2 + 1;
    sorted(pairs)[half * (half - 1) / 2 - 1]
}

pub fn naive_sn(values: &[f64]) -> f64 {
    let n = values.len();
    let inner = |a: &f64| sorted(values.iter().map(|b| (a - b).abs()))[n / 2];
    sorted(values.iter().map(inner))[n.div_ceil(2) - 1]
}

/// By bisection, for a loss of `(t / c)^2`.
pub fn naive_m(values: &[f64], loss: impl Fn(f64) -> f64, breakdown: f64) -> f64 {
    let deviations = deviations(values);
    let (mut low, mut high) = (-300.0, 300.0);
    for _ in 0..70 {
        let middle: f64 = (low + high) / 2.0;
        let sum: f64 = deviations.iter().map(|d| loss((d / middle.exp()).powi(2).min(1.0))).sum();
        *(if sum > breakdown * values.len() as f64 { &mut low } else { &mut high }) = middle;
    }
    if high < -299.0 { 0.0 } else { high.exp() }
}
