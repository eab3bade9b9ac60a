//! Seeded random numbers that are the same on every platform.

use rand::seq::index;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub type Rng = ChaCha8Rng;

/// What numbers are drawn for. Each purpose has its own streams, so none disturbs another.
#[derive(Clone, Copy)]
pub enum Purpose {
    Sample,
    Candidates,
    Directions,
    Starts,
    Simulation,
    Resamples,
    Cells,
    Jitter,
}

/// The generator of one task, whichever thread runs it.
pub fn stream(seed: u64, purpose: Purpose, task: usize) -> Rng {
    let mut rng = Rng::seed_from_u64(seed);
    rng.set_stream((purpose as u64) << 48 | task as u64);
    rng
}

/// `count` distinct indices below `length` in increasing order; all of them if there are no more.
pub fn sample(rng: &mut Rng, length: usize, count: usize) -> Vec<usize> {
    if count >= length {
        return (0..length).collect();
    }
    let mut indices = index::sample(rng, length, count).into_vec();
    indices.sort_unstable();
    indices
}

pub fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// Standard normal values for the unit tests.
#[cfg(test)]
pub fn normal_matrix(rows: usize, columns: usize, seed: u64) -> faer::Mat<f64> {
    let mut rng = stream(seed, Purpose::Simulation, 0);
    faer::Mat::from_fn(rows, columns, |_, _| normal(&mut rng))
}
