//! Rows with their missing and bad cells filled in, and the residuals of their cells.

use std::ops::Range;

use faer::Mat;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

use super::block::{Block, Posterior, Predictor};
use super::censored::draw_below;
use super::verdicts::Miss;
use super::{CUTOFF, block_length};
use crate::control::Job;
use crate::error::Result;
use crate::math::distributions::normal_quantile;
use crate::math::linalg::product;
use crate::math::order::{for_each_where, indices_where};
use crate::math::packed;
use crate::math::random::{Rng, normal};
use crate::math::vector::vectorized;
use crate::memory::{reserve, threads};
use crate::table::{Value, check_columns};

/// Of setting aside, for a new row. Nearly all have settled after three.
const ROUNDS: usize = 6;
/// A row with this share of its cells set aside is a bad row, and is judged as it is.
const BEYOND_REPAIR: f64 = 0.4;
/// The share of good rows that [`Fill::Alarm`] leaves as they are. The cut-offs are of repaired rows.
const BY_CHANCE: f64 = 0.01;

/// Which cells are replaced, besides the missing ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fill {
    Missing,
    /// Those of the rare columns, and those set aside if the model repairs rows. Markers stay.
    Aside,
    /// The same, unless the row is beyond repair.
    Row,
    /// The same, unless a cell is further out than any in a good row.
    Alarm,
    /// The same, unless a cell is grossly wrong.
    Gross,
    /// Those whose residual is beyond the cut-off.
    Flagged,
}

impl Fill {
    /// Whether the rows are for the components, and not for the user to see.
    fn is_for_components(self) -> bool {
        !matches!(self, Self::Missing | Self::Flagged)
    }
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
        let mut block = self.load(data, rows);
        self.screen(&mut block);
        self.weigh_censored(&mut block);
        let mut posterior = self.settle(&mut block, ROUNDS);
        self.weigh_again(&mut block, &mut posterior);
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
            size.min(data.nrows()) * (24 * data.ncols() + 4 * packed::size(self.factors()));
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
    /// standard deviations, and less in a table with long tails. NaN only for a missing cell.
    pub fn residuals(&self, i: usize) -> Vec<f64> {
        let (mut residuals, verdicts) = (self.normal_residuals(i), self.predictor.verdicts);
        if verdicts.has_long_tails() {
            for (j, residual) in residuals.iter_mut().enumerate().filter(|(_, r)| r.abs() > 0.0) {
                *residual = verdicts.scaled(self.miss((j, i), *residual));
            }
        }
        residuals
    }

    fn miss(&self, cell @ (j, _): (usize, usize), residual: f64) -> Miss {
        let (leverage, spread) = (self.posterior.leverages[cell], self.predictor.spreads[j]);
        let variance = match self.block.kept[cell] > 0.0 {
            true => 1.0 / (1.0 - leverage).max(1e-14),
            false => 1.0 + leverage,
        };
        let share = variance.sqrt().max(self.predictor.least_spread[j]) / spread;
        Miss { column: j, residual, error: residual * share.min(1.0) }
    }

    fn normal_residuals(&self, i: usize) -> Vec<f64> {
        let Self { predictor, block, posterior } = self;
        let (model, p) = (predictor.model, block.raw.nrows());
        let mut residuals = vec![0.0; p];
        predictor.residuals(block, posterior, i, &mut residuals);
        for (j, residual) in residuals.iter_mut().enumerate().filter(|(_, r)| r.is_nan()) {
            let (value, noise) = (block.raw[(j, i)], model.noise[j]);
            let spread = (1.0 + posterior.leverages[(j, i)]).sqrt().max(predictor.least_spread[j]);
            *residual = match predictor.is_constant(j, value) {
                true => 0.0,
                false => ((value - model.center[j]) / noise - posterior.fitted[(j, i)]) / spread,
            };
        }
        residuals
    }

    /// Whether nothing at all is known of row `i`.
    pub fn is_empty(&self, i: usize) -> bool {
        self.predictor.counts(&self.block, i) == (0, 0)
            && self.block.raw.col_as_slice(i).iter().any(|value| value.is_nan())
    }

    /// Whether `fill` replaces the bad cells of row `i`.
    pub fn repairs(&self, i: usize, fill: Fill) -> bool {
        match fill {
            Fill::Missing => false,
            Fill::Aside => self.predictor.model.repairs,
            Fill::Row => self.predictor.model.repairs && !self.is_beyond_repair(i),
            Fill::Alarm => self.repairs(i, Fill::Row) && !self.has_bad_cell(i),
            Fill::Gross => self.repairs(i, Fill::Row) && !self.has_gross_cell(i),
            Fill::Flagged => true,
        }
    }

    /// The columns that `fill` replaces in row `i`, in increasing order.
    pub fn gone(&self, i: usize, fill: Fill) -> Vec<usize> {
        let Self { predictor, block, posterior } = self;
        let (raw, kept) = (block.raw.col_as_slice(i), block.kept.col_as_slice(i));
        let mut gone = Vec::with_capacity(raw.len());
        let note = |j: usize| gone.push(j);
        if fill == Fill::Flagged {
            let is_flagged = |raw: f64, residual: f64| raw.is_nan() | (residual.abs() > CUTOFF);
            for_each_where((raw, &self.residuals(i)), is_flagged, note);
        } else if self.repairs(i, fill) {
            for_each_where((raw, kept), |_, kept| kept == 0.0, note);
            let marked = predictor.marked(block, posterior, i);
            if !marked.is_empty() {
                gone.retain(|j| raw[*j].is_nan() || !marked.contains(j));
            }
        } else {
            for_each_where((raw, kept), |raw, _| raw.is_nan(), note);
            if fill.is_for_components() && !predictor.rules.rare_columns.is_empty() {
                gone.extend(predictor.rules.rare_columns.iter().filter(|&&j| !raw[j].is_nan()));
                gone.sort_unstable();
            }
        }
        gone
    }

    fn has_gross_cell(&self, i: usize) -> bool {
        if self.predictor.counts(&self.block, i).0 == 0 {
            return false;
        }
        let residuals = self.normal_residuals(i);
        let is_gross = |(j, &residual): (usize, &f64)| {
            self.predictor.verdicts.is_gross(self.miss((j, i), residual))
        };
        residuals.iter().enumerate().any(is_gross)
    }

    fn has_bad_cell(&self, i: usize) -> bool {
        let residuals = self.residuals(i);
        let limit = -normal_quantile(BY_CHANCE / 2.0 / residuals.len() as f64);
        residuals.iter().any(|residual| residual.abs() > limit.max(CUTOFF))
    }

    fn is_beyond_repair(&self, i: usize) -> bool {
        let (aside, kept) = self.predictor.counts(&self.block, i);
        (aside > 1 || aside > kept) && aside as f64 >= BEYOND_REPAIR * (aside + kept) as f64
    }

    /// What each censored cell of row `i` is to lie below, in the noise's units; NaN for the others.
    /// One that is set aside is a bad cell, and is free of its limit if `fill` repairs those.
    pub(super) fn limits(&self, i: usize, fill: Fill) -> impl Fn(usize) -> f64 {
        let Self { predictor, block, posterior } = self;
        let repairs = block.censored.is_some() && self.repairs(i, fill);
        let marked = if repairs { predictor.marked(block, posterior, i) } else { Vec::new() };
        move |j: usize| match &block.censored {
            Some(below) if !(repairs && below.is_aside((j, i)) && !marked.contains(&j)) => {
                below.limits[(j, i)]
            }
            _ => f64::NAN,
        }
    }

    /// Row `i` with a `value` in the cells that `fill` replaces. That is in the noise's units, and
    /// follows from the column and its limit.
    fn write(
        &self,
        i: usize,
        fill: Fill,
        mut value: impl FnMut(usize, f64) -> f64,
        out: &mut [f64],
    ) {
        let (predictor, raw) = (self.predictor, self.block.raw.col_as_slice(i));
        // Distances take any finite number; an imputed table keeps what it is not asked to change.
        let most = if fill == Fill::Missing { f64::INFINITY } else { f64::MAX };
        vectorized!(out.iter_mut().zip(raw).for_each(|(out, raw)| *out = raw.max(-most).min(most)));
        let (model, limits) = (predictor.model, self.limits(i, fill));
        for j in self.gone(i, fill) {
            if fill.is_for_components() || !predictor.is_constant(j, raw[j]) {
                let limit = limits(j);
                let mut value = value(j, limit);
                // What made a cell look bad may have carried its prediction far out too.
                let is_repair = fill == Fill::Flagged && !raw[j].is_nan();
                if let Some([low, high]) = predictor.verdicts.reach.get(j).filter(|_| is_repair) {
                    value = value.clamp(-low * predictor.spreads[j], high * predictor.spreads[j]);
                }
                out[j] = (model.center[j] + model.noise[j] * value).clamp(f64::MIN, f64::MAX);
                // Round-off is not to put it above, nor is a constant column's value.
                if raw[j].is_nan() && (fill == Fill::Missing || !limit.is_nan()) {
                    out[j] = out[j]
                        .min(predictor.rules.detection_limit(j).map_or(f64::MAX, f64::next_down));
                }
            }
        }
    }

    /// The mean of a cell that is not kept, if its factors give this `fitted` value.
    pub(super) fn expected(&self, fitted: &Mat<f64>, cell: (usize, usize)) -> f64 {
        let pull = self.block.censored.as_ref().map_or(0.0, |censored| censored.weighted[cell]);
        self.block.unknown(cell) * fitted[cell] + pull
    }

    /// The rows, completed by the predictions `fitted`.
    pub(super) fn complete(&self, fitted: &Mat<f64>, fill: Fill) -> Array2<f64> {
        let (p, count) = self.block.raw.shape();
        let mut cells = vec![0.0; count * p];
        for (i, out) in cells.chunks_exact_mut(p).enumerate() {
            self.write(i, fill, |j, limit| self.expected(fitted, (j, i)).min(limit), out);
        }
        Array2::from_shape_vec((count, p), cells).expect("a cell for each place")
    }

    /// The rows, completed by predictions. A row that fits the model badly is taken to be noisier,
    /// as weak factors would otherwise carry its errors far into its other cells.
    pub fn predicted(&self, fill: Fill) -> Array2<f64> {
        let Self { predictor, block, posterior } = self;
        let mut residuals = vec![0.0; block.raw.nrows()];
        let inflation = |i: usize| {
            predictor.residuals(block, posterior, i, &mut residuals);
            let (misfit, count) = Predictor::misfit(block, posterior, i, &residuals);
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
            let draw = |j: usize, limit: f64| {
                let mean = fitted[(j, i)];
                mean + if limit.is_nan() { normal(rng) } else { draw_below(limit - mean, rng) }
            };
            self.write(i, fill, draw, out);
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
