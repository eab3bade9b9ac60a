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
        let draw = |resample: usize| job.check().map(|()| counts(equations.n(), seed, resample));
        let counts = batches[index].clone().map(draw).collect::<Result<Vec<_>>>()?;
        let sums = sums(equations, &counts, job)?;
        let step = |j: usize| equations.step(sums.col_as_slice(j)).map(|step| (step, &counts[j]));
        let (steps, counts): (Vec<_>, Vec<_>) = (0..sums.ncols()).filter_map(step).unzip();
        let steps = Mat::from_fn(2 * equations.width(), steps.len(), |i, j| steps[j][i]);
        let (changes, mut shapes) = (correction.apply(steps.as_ref()), Vec::new());
        for (j, counts) in counts.into_iter().enumerate() {
            let Some(mut axes) = equations.changed_axes(changes.as_ref(), j)? else { continue };
            for k in 0..equations.p() {
                let sign = axes.directions[(k, k)].signum();
                axes.directions.col_as_slice_mut(k).iter_mut().for_each(|value| *value *= sign);
            }
            // To the first order, a change of the shape leaves the mean squared distance as it is.
            let factor = equations.size.factor(|i| counts[i].into());
            shapes.push(Resample { axes, squared_scale: equations.squared_scale * factor });
        }
        job.advance().map(|()| shapes)
    })?;
    Ok(shapes.into_iter().flatten().collect())
}

/// How often a resample has each of `n` rows. Over 255 times has a chance below 1e-500.
fn counts(n: usize, seed: u64, resample: usize) -> Vec<u8> {
    let (mut rng, mut counts) = (stream(seed, Purpose::Resamples, resample), vec![0; n]);
    (0..n).for_each(|_| counts[rng.random_range(0..n)] += 1);
    counts
}

/// The sums of the rows' terms, a column for each resample.
fn sums(equations: &Equations, counts: &[Vec<u8>], job: &Job) -> Result<Mat<f64>> {
    let mut sums = Mat::zeros(2 * equations.width() + 3, counts.len());
    for block in blocks(equations.n(), BLOCK) {
        job.check()?;
        let drawn =
            Mat::from_fn(block.len(), counts.len(), |i, j| f64::from(counts[j][block.start + i]));
        matmul(&mut sums, Accum::Add, equations.terms(block).transpose(), &drawn, 1.0, Par::Seq);
    }
    Ok(sums)
}
