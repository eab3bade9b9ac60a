//! What the kept cells of a few rows say about their factors, and about every cell.
//!
//! Unlike elsewhere, a row of the data is a column of these matrices. Values are about the model's
//! centre, in units of its noise.

use std::borrow::Cow;

use faer::linalg::matmul::matmul;
use faer::reborrow::Reborrow;
use faer::{Accum, Mat, MatRef, Par};
use ndarray::{ArrayView2, Zip, aview_mut1};

use super::{CellModel, CellRules, CellVerdicts};
use crate::math::linalg::{gather_columns, product, scatter_columns, to_matrix, zeros};
use crate::math::order::indices_where;
use crate::math::packed::{self, InverseRoots, place};
use crate::math::subset::scatter_rows;
use crate::math::vector::{squared_row_norms, sum_of, vectorized};
use crate::table::Value;

/// A cell beyond so many of its column's standard deviations takes no part in any prediction.
const ABSURD: f64 = 1e4;
/// A detection limit counts as no further from its column's centre than so many times the noise.
const FARTHEST_LIMIT: f64 = 1e8;

/// Where each column's good residuals lie, and how widely. That is not at 0 and 1 for a model that
/// bad cells have bent, or that few rows have given.
#[derive(Clone)]
pub struct Bar {
    pub offsets: Vec<f64>,
    pub factors: Vec<f64>,
}

impl Bar {
    pub fn standard(columns: usize) -> Self {
        Self { offsets: vec![0.0; columns], factors: vec![1.0; columns] }
    }
}

/// A [`CellModel`] laid out for products.
#[derive(Clone)]
pub struct Predictor<'a> {
    pub model: &'a CellModel,
    pub rules: &'a CellRules,
    pub verdicts: &'a CellVerdicts,
    pub loadings: Mat<f64>,
    /// Their transpose.
    pub(super) by_column: Mat<f64>,
    /// The packed outer product of each column's loadings.
    pairs: Mat<f64>,
    /// NaN for a constant column.
    multipliers: Vec<f64>,
    pub(super) least_spread: Vec<f64>,
    /// Of each column, before anything is known of the row.
    pub(super) spreads: Vec<f64>,
    constants: Vec<usize>,
    /// NaN for a column without a detection limit; empty if none has one.
    limits: Vec<f64>,
    /// What the residuals are judged by.
    pub(super) bar: Bar,
    /// Where cells start to be set aside; infinite if none are.
    pub(super) cutoff: f64,
}

pub struct Block {
    /// In the data's units.
    pub raw: Mat<f64>,
    /// NaN where a cell is missing, absurd or in a constant column.
    pub values: Mat<f64>,
    /// One for the cells that are believed, and zero for the others.
    pub kept: Mat<f64>,
    /// If any column has a detection limit.
    pub censored: Option<Censored>,
}

impl Block {
    /// One for a kept cell, less for a censored one, and zero for the others.
    pub fn weights(&self) -> Cow<'_, Mat<f64>> {
        let Some(censored) = &self.censored else { return Cow::Borrowed(&self.kept) };
        let mut weights = zeros(self.kept.nrows(), self.kept.ncols());
        weights.copy_from(&self.kept);
        weights += &censored.weights;
        Cow::Owned(weights)
    }

    /// The share of its noise that is unknown in a cell that is not kept.
    pub fn unknown(&self, cell: (usize, usize)) -> f64 {
        self.censored.as_ref().map_or(1.0, |censored| 1.0 - censored.weights[cell])
    }
}

/// The cells that are known to lie below a detection limit, laid out as a [`Block`].
pub struct Censored {
    /// NaN for the cells that are not censored.
    pub limits: Mat<f64>,
    /// Zero for those too, and for the censored ones that are set aside.
    pub weights: Mat<f64>,
    /// Each weight times the value that stands in for the cell.
    pub weighted: Mat<f64>,
}

impl Censored {
    /// For the missing cells among the `raw` ones. A column without a limit has NaN.
    pub(super) fn new(raw: &Mat<f64>, limits: &[f64]) -> Self {
        let (p, count) = raw.shape();
        let limit = |j: usize, i: usize| if raw[(j, i)].is_nan() { limits[j] } else { f64::NAN };
        let limits = Mat::from_fn(p, count, limit);
        Self { limits, weights: zeros(p, count), weighted: zeros(p, count) }
    }

    pub(super) fn of_rows(&self, rows: &[usize]) -> Self {
        let [limits, weights, weighted] = [&self.limits, &self.weights, &self.weighted]
            .map(|all| gather_columns(all.as_ref(), rows));
        Self { limits, weights, weighted }
    }

    /// How many of row `i`'s censored cells are set aside, and how many are believed.
    pub(super) fn counts(&self, i: usize) -> (usize, usize) {
        let all = self.limits.col_as_slice(i).iter().filter(|limit| !limit.is_nan()).count();
        let believed = self.weights.col_as_slice(i).iter().filter(|&&weight| weight > 0.0).count();
        (all - believed, believed)
    }

    /// The sum of squares of the means of their noise, and what it is expected to be.
    pub(super) fn misfit(&self, posterior: &Posterior, i: usize) -> (f64, f64) {
        let [weights, weighted, fitted] =
            [&self.weights, &self.weighted, &posterior.fitted].map(|all| all.col_as_slice(i));
        let square = |j: usize| (weighted[j] - weights[j] * fitted[j]).powi(2);
        ((0..weights.len()).map(square).sum(), weights.iter().sum())
    }

    /// Whether the rest of its row puts this cell so far above the limit that it was missed by chance.
    pub(super) fn is_aside(&self, cell: (usize, usize)) -> bool {
        self.weights[cell] == 0.0 && !self.limits[cell].is_nan()
    }
}

/// The law of each row's factors, given its kept cells.
pub struct Posterior {
    /// The values times their weights.
    pub believed: Mat<f64>,
    /// Rows by factors: the precision times the mean.
    pub evidence: Mat<f64>,
    pub roots: InverseRoots,
    pub scores: Mat<f64>,
    /// Of each cell, without its noise.
    pub fitted: Mat<f64>,
    /// Packed.
    pub covariances: Mat<f64>,
    /// The variance of each fitted value.
    pub leverages: Mat<f64>,
}

impl Posterior {
    /// Gives these `rows` the laws of the `others`.
    pub(super) fn replace(&mut self, rows: &[usize], others: &Self) {
        let Self { believed, evidence, roots, scores, fitted, covariances, leverages } = others;
        scatter_columns(&mut self.believed, rows, believed);
        scatter_columns(&mut self.fitted, rows, fitted);
        scatter_columns(&mut self.leverages, rows, leverages);
        scatter_rows(&mut self.evidence, rows, evidence);
        scatter_rows(&mut self.scores, rows, scores);
        scatter_rows(&mut self.covariances, rows, covariances);
        self.roots.replace(rows, roots);
    }
}

/// Whether a value is a column's constant, in either precision.
fn is_same(value: f64, constant: f64) -> bool {
    value == constant || (value as f32 == constant as f32 && (value as f32).is_normal())
}

impl<'a> Predictor<'a> {
    /// With an infinite `cutoff`, only absurd cells are disbelieved.
    pub fn new(model: &'a CellModel, rules: &'a CellRules, cutoff: f64) -> Self {
        let loadings = to_matrix(model.loadings.view());
        let inverse = |&noise: &f64| if noise > 0.0 { 1.0 / noise } else { f64::NAN };
        let multipliers: Vec<f64> = model.noise.iter().map(inverse).collect();
        let least_spread: Vec<f64> =
            model.least_spread.iter().zip(&multipliers).map(|(s, m)| (s * m).max(0.0)).collect();
        let spreads = squared_row_norms(loadings.as_ref()).into_iter().zip(&least_spread);
        let limit = |(j, limit): (usize, &Option<f64>)| {
            let placed = |limit: f64| (limit - model.center[j]) * multipliers[j];
            limit.map_or(f64::NAN, |limit| placed(limit).clamp(-FARTHEST_LIMIT, FARTHEST_LIMIT))
        };
        let mut bar = Bar::standard(multipliers.len());
        bar.factors.iter_mut().zip(&rules.widths).for_each(|(factor, width)| *factor = *width);
        Self {
            model,
            rules,
            verdicts: CellVerdicts::NONE,
            limits: rules.detection_limits.iter().enumerate().map(limit).collect(),
            bar,
            by_column: loadings.transpose().to_owned(),
            pairs: packed::outer_products(loadings.as_ref()),
            spreads: spreads.map(|(square, &least)| (1.0 + square).sqrt().max(least)).collect(),
            constants: indices_where(multipliers.len(), |j| multipliers[j].is_nan()),
            cutoff,
            loadings,
            multipliers,
            least_spread,
        }
    }

    pub fn with_verdicts(self, verdicts: &'a CellVerdicts) -> Self {
        Self { verdicts, ..self }
    }

    pub fn factors(&self) -> usize {
        self.loadings.ncols()
    }

    /// With every usable cell kept.
    pub fn load<T: Value>(&self, data: ArrayView2<'_, T>, rows: &[usize]) -> Block {
        let [mut raw, mut values, mut kept] = [(); 3].map(|()| zeros(data.ncols(), rows.len()));
        let (center, p) = (self.model.center.to_vec(), data.ncols());
        for (i, &row) in rows.iter().enumerate() {
            Zip::from(aview_mut1(raw.col_as_slice_mut(i)))
                .and(data.row(row))
                .for_each(|target, &value| *target = value.into());
            let (values, kept) = (values.col_as_slice_mut(i), kept.col_as_slice_mut(i));
            let (raw, multipliers, spreads) =
                (raw.col_as_slice(i), &self.multipliers, &self.spreads);
            vectorized!({
                let (values, kept, raw) = (&mut values[..p], &mut kept[..p], &raw[..p]);
                let (center, multipliers, spreads) =
                    (&center[..p], &multipliers[..p], &spreads[..p]);
                for j in 0..p {
                    let value = (raw[j] - center[j]) * multipliers[j];
                    let is_usable = value.abs() <= ABSURD * spreads[j];
                    values[j] = if is_usable { value } else { f64::NAN };
                    kept[j] = f64::from(is_usable);
                }
            });
        }
        let censored = (!self.limits.is_empty()).then(|| Censored::new(&raw, &self.limits));
        Block { raw, values, kept, censored }
    }

    pub fn posterior(&self, block: &Block) -> Posterior {
        let mut posterior = self.posterior_mean(block, |_| 1.0);
        posterior.covariances = posterior.roots.inverses();
        let mut doubled = posterior.covariances.clone();
        for (a, b) in packed::entries(self.factors()).filter(|(a, b)| a != b) {
            doubled.col_as_slice_mut(place(a, b)).iter_mut().for_each(|value| *value *= 2.0);
        }
        posterior.leverages = product(self.pairs.as_ref(), doubled.transpose());
        posterior
    }

    /// Without covariances and leverages, for rows whose noise has `inflation` times its variance.
    pub fn posterior_mean(&self, block: &Block, inflation: impl Fn(usize) -> f64) -> Posterior {
        let mut believed = zeros(block.kept.nrows(), block.kept.ncols());
        for i in 0..believed.ncols() {
            let cells = block.kept.col_as_slice(i).iter().zip(block.values.col_as_slice(i));
            let out = believed.col_as_slice_mut(i);
            vectorized!(for (out, (&kept, &value)) in out.iter_mut().zip(cells) {
                *out = if kept > 0.0 { value } else { 0.0 };
            });
        }
        block.censored.iter().for_each(|censored| believed += &censored.weighted);
        let mut precisions = product(block.weights().transpose(), self.pairs.as_ref());
        for a in 0..self.factors() {
            let diagonal = precisions.col_as_slice_mut(place(a, a)).iter_mut();
            diagonal.enumerate().for_each(|(i, value)| *value += inflation(i));
        }
        let evidence = product(believed.transpose(), self.loadings.as_ref());
        let roots = InverseRoots::of(precisions, self.factors(), 1.0);
        let scores = roots.solve(evidence.as_ref(), None);
        let fitted = product(self.loadings.as_ref(), scores.transpose());
        let (covariances, leverages) = (Mat::new(), Mat::new());
        Posterior { believed, evidence, roots, scores, fitted, covariances, leverages }
    }

    /// Whether column `j` has no noise, and this `value` counts as its centre.
    pub(super) fn is_constant(&self, j: usize, value: f64) -> bool {
        self.model.noise[j] == 0.0
            && (is_same(value, self.model.center[j]) || !value.is_nan() && self.rules.is_rare(j))
    }

    /// How many of a row's cells are there or censored and not believed, and how many are believed.
    pub fn counts(&self, block: &Block, i: usize) -> (usize, usize) {
        let raw = block.raw.col_as_slice(i);
        let present = vectorized!(raw.iter().filter(|value| !value.is_nan()).count());
        let constant = self.constants.iter().filter(|&&j| self.is_constant(j, raw[j]));
        let kept = sum_of(block.kept.col_as_slice(i), |kept| kept) as usize;
        let censored = block.censored.as_ref().map_or((0, 0), |below| below.counts(i));
        (present - constant.count() - kept + censored.0, kept + censored.1)
    }

    /// For the columns that a row has `gone`: a root of the covariance that their factors leave.
    pub fn uncertainty<'s>(
        &self,
        block: &Block,
        posterior: &Posterior,
        i: usize,
        gone: &[usize],
        scratch: &'s mut Mat<f64>,
    ) -> MatRef<'s, f64> {
        let (count, r) = (gone.len(), self.factors());
        if scratch.nrows() < count.max(r) || scratch.ncols() != 3 * r {
            *scratch = zeros(count.max(r), 3 * r);
        }
        for a in 0..r {
            let (target, source) = (scratch.col_as_slice_mut(a), self.loadings.col_as_slice(a));
            target
                .iter_mut()
                .zip(gone)
                .for_each(|(target, &j)| *target = source[j] * block.unknown((j, i)));
            let upper = scratch.col_as_slice_mut(r + a)[..=a].iter_mut();
            upper.enumerate().for_each(|(b, entry)| *entry = posterior.roots.get(i, a, b));
        }
        let (given, root) = scratch.as_mut().split_at_col_mut(2 * r);
        let (loadings, upper) = (given.rb().get(..count, ..r), given.rb().get(..r, r..));
        matmul(root.get_mut(..count, ..), Accum::Replace, loadings, upper, 1.0, Par::Seq);
        Mat::get(scratch, ..count, 2 * r..)
    }
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::Solve;
    use ndarray::Array1;

    use super::*;
    use crate::math::linalg::to_array;
    use crate::math::random::normal_matrix;

    #[test]
    fn a_missing_cell_has_the_conditional_law_of_the_normal_model() {
        let loadings = normal_matrix(7, 3, 0);
        let model = CellModel {
            center: Array1::from_elem(7, 10.0),
            noise: Array1::from_elem(7, 2.0),
            loadings: to_array(loadings.as_ref()),
            least_spread: Array1::zeros(7),
            repairs: true,
        };
        let row = ndarray::array![[9.0, 14.0, 7.0, 10.5, 12.0, f64::INFINITY, f64::NAN]];
        let predictor = Predictor::new(&model, CellRules::NONE, 3.0);
        let block = predictor.load(row.view(), &[0]);
        assert_eq!(predictor.counts(&block, 0), (1, 5));

        let covariance = &loadings * loadings.transpose() + Mat::<f64>::identity(7, 7);
        let slopes = covariance.get(..5, ..5).partial_piv_lu().solve(covariance.get(..5, 6));
        let mean: f64 = (0..5).map(|j| slopes[j] * (row[(0, j)] - 10.0) / 2.0).sum();
        let variance = covariance[(6, 6)] - covariance.get(6, ..5) * &slopes;
        let posterior = predictor.posterior(&block);
        assert!((posterior.fitted[(6, 0)] - mean).abs() < 1e-12);
        assert!((posterior.leverages[(6, 0)] + 1.0 - variance).abs() < 1e-12);
        let scratch = &mut Mat::new();
        let root = predictor.uncertainty(&block, &posterior, 0, &[6], scratch);
        assert!((root.squared_norm_l2() + 1.0 - variance).abs() < 1e-12);
    }
}
