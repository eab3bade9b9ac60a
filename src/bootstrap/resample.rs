//! Drawing resamples, a batch at a time: their sums are one product of counts and terms.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use rand::RngExt;

use super::correction::Correction;
use super::equations::Equations;
use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::linalg::Axes;
use crate::math::random::{Purpose, stream};

/// Resamples that share one matrix product.
const BATCH: usize = 64;
/// Rows whose terms, of about p^2 values each, are held at once.
const BLOCK: usize = 256;

pub struct Resample {
    /// Of the shape matrix. The eigenvectors are given in the estimate's, and point the same way.
    pub axes: Axes,
    pub squared_scale: f64,
}

/// The resamples that are positive definite.
pub fn draw(
    equations: &Equations,
    correction: &Correction,
    count: usize,
    seed: u64,
    job: &Job,
) -> Result<Vec<Resample>> {
    let batches: Vec<_> = blocks(count, BATCH).collect();
    job.begin("resamples", batches.len());
    let shapes = job.map(batches.len(), |index| {
        let sums = sums(equations, batches[index].clone(), seed, job)?;
        let steps: Vec<_> =
            (0..sums.ncols()).filter_map(|j| equations.step(sums.col_as_slice(j))).collect();
        let steps = Mat::from_fn(2 * equations.width(), steps.len(), |i, j| steps[j][i]);
        let (changes, scales) = correction.apply(steps.as_ref());
        let mut shapes = Vec::new();
        for (j, scale) in scales.into_iter().enumerate() {
            let Some(mut axes) = equations.changed_axes(changes.as_ref(), j)? else { continue };
            for k in 0..equations.p() {
                let sign = axes.directions[(k, k)].signum();
                axes.directions.col_as_slice_mut(k).iter_mut().for_each(|value| *value *= sign);
            }
            shapes.push(Resample { axes, squared_scale: equations.squared_scale * scale.exp() });
        }
        job.advance().map(|()| shapes)
    })?;
    Ok(shapes.into_iter().flatten().collect())
}

/// The sums of the rows' terms, a column for each resample.
fn sums(
    equations: &Equations,
    resamples: std::ops::Range<usize>,
    seed: u64,
    job: &Job,
) -> Result<Mat<f64>> {
    let n = equations.n();
    let draw = |resample: usize| {
        let mut rng = stream(seed, Purpose::Resamples, resample);
        // A row is drawn more than 255 times with a chance below 1e-500.
        let mut counts = vec![0u8; n];
        (0..n).for_each(|_| counts[rng.random_range(0..n)] += 1);
        job.check().map(|()| counts)
    };
    let counts = resamples.map(draw).collect::<Result<Vec<_>>>()?;
    let mut sums = Mat::zeros(2 * equations.width() + 3, counts.len());
    for block in blocks(n, BLOCK) {
        job.check()?;
        let drawn =
            Mat::from_fn(block.len(), counts.len(), |i, j| f64::from(counts[j][block.start + i]));
        matmul(&mut sums, Accum::Add, equations.terms(block).transpose(), &drawn, 1.0, Par::Seq);
    }
    Ok(sums)
}
