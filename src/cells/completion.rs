//! Rows with their missing and bad cells filled in, and the residuals of their cells.

use std::ops::Range;

use faer::Mat;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

use super::block::{Block, Posterior, Predictor, is_same};
use super::flags::Bar;
use super::{CUTOFF, block_length};
use crate::control::Job;
use crate::data::{Value, check_columns};
use crate::error::Result;
use crate::math::linalg::product;
use crate::math::order::{for_each_where, indices_where};
use crate::math::packed;
use crate::math::random::{Rng, normal};
use crate::math::vector::vectorized;
use crate::memory::{reserve, threads};

/// Of setting aside, for a new row. Nearly all have settled after three.
const ROUNDS: usize = 6;
/// A row with this share of its cells set aside is a bad row, and is judged as it is.
const BEYOND_REPAIR: f64 = 0.4;

/// Which cells are replaced, besides the missing ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fill {
    Missing,
    /// Those set aside, if the model repairs rows.
    Aside,
    /// The same, unless the row is beyond repair.
    Row,
    /// Those whose residual is beyond the cut-off.
    Flagged,
}

/// Rows whose cells have been sorted into kept ones and others.
pub struct Judged<'a> {
    pub predictor: &'a Predictor<'a>,
    pub block: Block,
    pub posterior: Posterior,
}

impl Predictor<'_> {
    /// A row's verdict depends on no other row.
    pub fn judge<T: Value>(&self, data: ArrayView2<'_, T>, rows: &[usize]) -> Judged<'_> {
        let (mut block, bar) = (self.load(data, rows), Bar::standard(data.ncols()));
        self.screen(&mut block);
        let posterior = self.settle(&mut block, &bar, ROUNDS);
        Judged { predictor: self, block, posterior }
    }

    /// Fills a row of `width` values for each row of the data, a block at a time.
    pub fn tabulate<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        width: usize,
        job: &Job,
        fill: impl Fn(Judged<'_>, Range<usize>, ArrayViewMut2<'_, f64>) -> Result<()> + Sync,
    ) -> Result<Array2<f64>> {
        check_columns(data.ncols(), self.loadings.nrows())?;
        let size = block_length(data.ncols());
        let per_thread =
            size.min(data.nrows()) * (16 * data.ncols() + 4 * packed::size(self.factors()));
        reserve(data.nrows() as f64 * width as f64 + (threads() * per_thread) as f64)?;
        let mut table = Array2::zeros((data.nrows(), width));
        job.fill(table.axis_chunks_iter_mut(Axis(0), size), |index, out| {
            let rows = index * size..index * size + out.nrows();
            fill(self.judge(data, &Vec::from_iter(rows.clone())), rows, out)
        })?;
        Ok(table)
    }
}

impl Judged<'_> {
    /// The signed distance of each cell of row `i` from its prediction by the other kept cells, in
    /// standard deviations. NaN only for a missing cell.
    pub fn residuals(&self, i: usize) -> Vec<f64> {
        let Self { predictor, block, posterior } = self;
        let (model, p) = (predictor.model, block.raw.nrows());
        let mut residuals = vec![0.0; p];
        predictor.residuals(block, posterior, i, &Bar::standard(p), &mut residuals);
        for (j, residual) in residuals.iter_mut().enumerate().filter(|(_, r)| r.is_nan()) {
            let (value, noise) = (block.raw[(j, i)], model.noise[j]);
            let spread = (1.0 + posterior.leverages[(j, i)]).sqrt().max(predictor.least_spread[j]);
            *residual = match noise == 0.0 && is_same(value, model.center[j]) {
                true => 0.0,
                false => ((value - model.center[j]) / noise - posterior.fitted[(j, i)]) / spread,
            };
        }
        residuals
    }

    /// The columns that `fill` replaces in row `i`.
    pub fn gone(&self, i: usize, fill: Fill) -> Vec<usize> {
        let (raw, kept) = (self.block.raw.col_as_slice(i), self.block.kept.col_as_slice(i));
        let is_repaired = self.predictor.model.repairs
            && (fill == Fill::Aside || fill == Fill::Row && !self.is_beyond_repair(i));
        let mut gone = Vec::with_capacity(raw.len());
        let note = |j: usize| gone.push(j);
        if fill == Fill::Flagged {
            let is_flagged = |raw: f64, residual: f64| raw.is_nan() | (residual.abs() > CUTOFF);
            for_each_where((raw, &self.residuals(i)), is_flagged, note);
        } else if is_repaired {
            for_each_where((raw, kept), |_, kept| kept == 0.0, note);
        } else {
            for_each_where((raw, kept), |raw, _| raw.is_nan(), note);
        }
        gone
    }

    fn is_beyond_repair(&self, i: usize) -> bool {
        let (aside, kept) = self.predictor.counts(&self.block, i);
        (aside > 1 || aside > kept) && aside as f64 >= BEYOND_REPAIR * (aside + kept) as f64
    }

    /// Row `i` with `value` of their column in the cells that `fill` replaces, in the noise's units.
    fn write(&self, i: usize, fill: Fill, mut value: impl FnMut(usize) -> f64, out: &mut [f64]) {
        let cells = out.iter_mut().zip(self.block.raw.col_as_slice(i));
        // Distances take any finite number; an imputed table keeps what it is not asked to change.
        let most = if fill == Fill::Missing { f64::INFINITY } else { f64::MAX };
        vectorized!(cells.for_each(|(out, raw)| *out = raw.max(-most).min(most)));
        let model = self.predictor.model;
        for j in self.gone(i, fill) {
            if model.noise[j] > 0.0 || !is_same(self.block.raw[(j, i)], model.center[j]) {
                out[j] = (model.center[j] + model.noise[j] * value(j)).clamp(f64::MIN, f64::MAX);
            } else if fill == Fill::Aside || fill == Fill::Row {
                out[j] = model.center[j];
            }
        }
    }

    /// The rows, completed by the predictions `fitted`.
    pub(super) fn complete(&self, fitted: &Mat<f64>, fill: Fill) -> Array2<f64> {
        let (p, count) = self.block.raw.shape();
        let mut cells = vec![0.0; count * p];
        for (i, out) in cells.chunks_exact_mut(p).enumerate() {
            self.write(i, fill, |j| fitted[(j, i)], out);
        }
        Array2::from_shape_vec((count, p), cells).expect("a cell for each place")
    }

    /// The rows, completed by predictions. A row that fits the model badly is taken to be noisier,
    /// as weak factors would otherwise carry its errors far into its other cells.
    pub fn predicted(&self, fill: Fill) -> Array2<f64> {
        let Self { predictor, block, posterior } = self;
        let (bar, mut residuals) = (Bar::standard(block.raw.nrows()), vec![0.0; block.raw.nrows()]);
        let inflation = |i: usize| {
            predictor.residuals(block, posterior, i, &bar, &mut residuals);
            let (misfit, count) = Predictor::misfit(block, i, &residuals);
            let by_chance = 1.0 + 3.0 * (2.0 / count).sqrt();
            (misfit / by_chance.max(2.0)).max(1.0)
        };
        let inflations: Vec<f64> = (0..block.raw.ncols()).map(inflation).collect();
        if inflations.iter().all(|&inflation| inflation == 1.0) {
            return self.complete(&posterior.fitted, fill);
        }
        self.complete(&predictor.posterior_mean(block, |i| inflations[i]).fitted, fill)
    }

    /// Writes the rows one after another, completed by draws. Those of a discrete column are taken
    /// to the nearest of its `levels`, so that its ties stay.
    pub fn draw(&self, rng: &mut Rng, levels: &[Vec<f64>], fill: Fill, out: &mut [f64]) {
        let Posterior { roots, evidence, .. } = &self.posterior;
        let draws = Mat::from_fn(evidence.nrows(), evidence.ncols(), |_, _| normal(rng));
        let scores = roots.solve(evidence.as_ref(), Some(draws));
        let fitted = product(self.predictor.loadings.as_ref(), scores.transpose());
        let discrete = indices_where(levels.len(), |j| !levels[j].is_empty());
        for (i, out) in out.chunks_exact_mut(fitted.nrows()).enumerate() {
            self.write(i, fill, |j| fitted[(j, i)] + normal(rng), out);
            for &j in &discrete {
                if self.block.kept[(j, i)] == 0.0 && out[j] != self.block.raw[(j, i)] {
                    out[j] = nearest(&levels[j], out[j]);
                }
            }
        }
    }
}

fn nearest(levels: &[f64], value: f64) -> f64 {
    let above = levels.partition_point(|&level| level < value).min(levels.len() - 1);
    let (low, high) = (levels[above.saturating_sub(1)], levels[above]);
    if value - low < high - value { low } else { high }
}
