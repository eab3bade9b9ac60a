//! Which cells of a row to set aside.
//!
//! Each cell is compared with its prediction from the other kept cells. A bad cell spoils the
//! predictions of its partners, so the worst goes first and the others are judged anew. In a row
//! where most cells are off, the limit rises with their median: that row is bad, and not its cells.

use faer::Mat;

use super::block::{Block, Posterior, Predictor};
use crate::math::linalg::{gather_columns, scatter_columns};
use crate::math::order::{at_rank_in_place, for_each_where};
use crate::math::packed::place;
use crate::math::vector::vectorized;

/// Few columns cannot outvote two bad cells, so up to this many a row starts from its central cells.
const FEW_COLUMNS: usize = 32;
/// Where those end, as a share of the cut-off.
const CENTRAL: f64 = 2.0 / 3.0;

#[derive(Default)]
struct Scratch {
    misplaced: Vec<usize>,
    numbers: Vec<f64>,
}

/// The share of a cell's variance that its row's fit leaves in its residual, or adds to it.
#[inline(always)]
fn residual_variance(kept: f64, leverage: f64) -> f64 {
    (1.0 + (1.0 - 2.0 * kept) * leverage).max(1e-14)
}

/// A cell's distance from its prediction by the other kept cells, in standard deviations.
#[inline(always)]
fn standardised(residual: f64, variance: f64, kept: f64, [offset, factor, least]: [f64; 3]) -> f64 {
    let deviation = variance.sqrt();
    let least = least * if kept > 0.0 { variance } else { 1.0 };
    (residual - offset * deviation) / (factor * deviation).max(least)
}

/// The lower median of the sizes that are not NaN, or 1 if that is larger.
fn row_scale(values: &[f64], sizes: &mut Vec<f64>) -> f64 {
    let (seen, large) = vectorized!(values.iter().fold((0, 0), |(seen, large), value| {
        (seen + usize::from(!value.is_nan()), large + usize::from(value.abs() > 1.0))
    }));
    if 2 * large <= seen {
        return 1.0;
    }
    sizes.clear();
    // Without its sign, NaN sorts last.
    sizes.extend(values.iter().map(|value| value.abs()));
    at_rank_in_place(sizes, (seen - 1) / 2)
}

impl Predictor<'_> {
    /// Of row `i`; NaN for the cells that are not usable.
    pub(super) fn residuals(
        &self,
        block: &Block,
        posterior: &Posterior,
        i: usize,
        out: &mut [f64],
    ) {
        let [values, kept, fitted, leverages] =
            [&block.values, &block.kept, &posterior.fitted, &posterior.leverages]
                .map(|matrix| matrix.col_as_slice(i));
        vectorized!({
            let p = out.len();
            let (values, kept, fitted) = (&values[..p], &kept[..p], &fitted[..p]);
            let (leverages, least) = (&leverages[..p], &self.least_spread[..p]);
            let (offsets, factors) = (&self.bar.offsets[..p], &self.bar.factors[..p]);
            for j in 0..p {
                let variance = residual_variance(kept[j], leverages[j]);
                let column = [offsets[j], factors[j], least[j]];
                out[j] = standardised(values[j] - fitted[j], variance, kept[j], column);
            }
        });
    }

    /// A start: sets aside the cells that are far out in their own column.
    pub(super) fn screen(&self, block: &mut Block) {
        let (mut sizes, mut scratch) = (vec![0.0; self.spreads.len()], Vec::new());
        let cutoff = self.cutoff * if sizes.len() <= FEW_COLUMNS { CENTRAL } else { 1.0 };
        let mut spreads = self.spreads.clone();
        spreads.iter_mut().zip(&self.rules.widths).for_each(|(spread, width)| *spread *= width);
        for i in (0..block.kept.ncols()).filter(|_| cutoff.is_finite()) {
            let cells = sizes.iter_mut().zip(block.values.col_as_slice(i)).zip(&spreads);
            vectorized!(cells.for_each(|((size, value), spread)| *size = value.abs() / spread));
            let limit = cutoff * row_scale(&sizes, &mut scratch);
            let cells = block.kept.col_as_slice_mut(i).iter_mut().zip(&sizes);
            vectorized!(cells.for_each(|(kept, &size)| *kept = f64::from(size <= limit)));
        }
    }

    /// Sets cells aside and takes them back, for up to so many `rounds`, and again if that has set
    /// markers aside.
    pub(super) fn settle(&self, block: &mut Block, rounds: usize) -> Posterior {
        let mut posterior = self.revise(block, rounds);
        if rounds > 0 {
            let marked = self.take_back_markers(block, &posterior);
            self.revise_again(block, &mut posterior, &marked, rounds);
        }
        posterior
    }

    fn revise(&self, block: &mut Block, rounds: usize) -> Posterior {
        let mut posterior = self.posterior(block);
        if rounds == 0 || self.cutoff.is_infinite() {
            return posterior;
        }
        let (mut residuals, mut scratch) = (vec![0.0; self.spreads.len()], Scratch::default());
        let changed: Vec<usize> = (0..block.kept.ncols())
            .filter(|&i| {
                self.residuals(block, &posterior, i, &mut residuals);
                self.revise_row(block, &posterior, i, &residuals, &mut scratch)
            })
            .collect();
        self.revise_again(block, &mut posterior, &changed, rounds - 1);
        posterior
    }

    /// Only the `rows` in which a cell has moved are worked on anew.
    fn revise_again(
        &self,
        block: &mut Block,
        posterior: &mut Posterior,
        rows: &[usize],
        rounds: usize,
    ) {
        if !rows.is_empty() {
            let [values, kept] =
                [&block.values, &block.kept].map(|all| gather_columns(all.as_ref(), rows));
            let censored = block.censored.as_ref().map(|all| all.of_rows(rows));
            let mut rest = Block { raw: Mat::new(), values, kept, censored };
            posterior.replace(rows, &self.revise(&mut rest, rounds));
            scatter_columns(&mut block.kept, rows, &rest.kept);
        }
    }

    fn revise_row(
        &self,
        block: &mut Block,
        posterior: &Posterior,
        i: usize,
        residuals: &[f64],
        Scratch { misplaced, numbers }: &mut Scratch,
    ) -> bool {
        let limit = self.cutoff * row_scale(residuals, numbers);
        let kept = block.kept.col_as_slice_mut(i);
        let is_misplaced = move |kept: f64, size: f64| {
            (kept > 0.0) & (size.abs() > limit) | (kept == 0.0) & (size.abs() <= limit)
        };
        misplaced.clear();
        for_each_where((kept, residuals), is_misplaced, |j| misplaced.push(j));
        if misplaced.is_empty() {
            return false;
        }
        // The worst of the kept first, and then the best of the others.
        let urgency = |j: usize| (1.0 - 2.0 * kept[j]) * residuals[j].abs();
        misplaced.sort_by(|&a, &b| urgency(a).total_cmp(&urgency(b)));
        let r = self.factors();
        numbers.resize(r * (r + 2), 0.0);
        let (covariance, rest) = numbers.split_at_mut(r * r);
        let (scores, gain) = rest.split_at_mut(r);
        for a in 0..r {
            scores[a] = posterior.scores[(i, a)];
            for b in 0..=a {
                let value = posterior.covariances[(i, place(a, b))];
                (covariance[a * r + b], covariance[b * r + a]) = (value, value);
            }
        }
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        for &j in &*misplaced {
            let loadings = self.by_column.col_as_slice(j);
            (0..r).for_each(|a| gain[a] = dot(&covariance[a * r..], loadings));
            let residual = block.values[(j, i)] - dot(loadings, scores);
            let variance = residual_variance(kept[j], dot(loadings, gain));
            let column = [self.bar.offsets[j], self.bar.factors[j], self.least_spread[j]];
            if is_misplaced(kept[j], standardised(residual, variance, kept[j], column)) {
                let step = (1.0 - 2.0 * kept[j]) / variance;
                for a in 0..r {
                    scores[a] += step * residual * gain[a];
                    let cells = covariance[a * r..].iter_mut().zip(&*gain);
                    cells.for_each(|(value, other)| *value -= step * gain[a] * other);
                }
                kept[j] = 1.0 - kept[j];
            }
        }
        true
    }

    /// The mean square of the kept `residuals` of row `i`, and how many those are.
    pub(super) fn misfit(
        block: &Block,
        posterior: &Posterior,
        i: usize,
        residuals: &[f64],
    ) -> (f64, f64) {
        let cells = block.kept.col_as_slice(i).iter().zip(residuals);
        let censored =
            block.censored.as_ref().map_or((0.0, 0.0), |below| below.misfit(posterior, i));
        let (sum, count) = cells.fold(censored, |(sum, count), (&kept, residual)| {
            (sum + if kept > 0.0 { residual * residual } else { 0.0 }, count + kept)
        });
        (sum / f64::max(count, 1.0), count)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;

    use super::*;
    use crate::cells::{CellModel, CellRules};
    use crate::math::linalg::to_array;
    use crate::math::random::normal_matrix;

    #[test]
    fn settling_leaves_the_posterior_of_the_cells_that_are_kept() {
        let (n, p, loadings) = (60, 12, normal_matrix(12, 3, 0) * 3.0);
        let mut rows = normal_matrix(n, 3, 1) * loadings.transpose() + normal_matrix(n, p, 2);
        (0..n).filter(|i| i % 3 > 0).for_each(|i| rows[(i, i % p)] += 9.0);
        let model = CellModel {
            center: Array1::zeros(p),
            noise: Array1::ones(p),
            loadings: to_array(loadings.as_ref()),
            least_spread: Array1::zeros(p),
            repairs: true,
        };
        let (predictor, rows) =
            (Predictor::new(&model, CellRules::NONE, 3.0), to_array(rows.as_ref()));
        for rounds in [1, 2, 6] {
            let mut block = predictor.load(rows.view(), &Vec::from_iter(0..n));
            let found = predictor.settle(&mut block, rounds);
            assert!(block.kept.sum() < (n * p - n / 2) as f64);
            let parts = |posterior: Posterior| {
                let Posterior { believed, evidence, roots, scores, fitted, covariances, leverages } =
                    posterior;
                [believed, evidence, roots.inverses(), scores, fitted, covariances, leverages]
            };
            for (found, fresh) in parts(found).into_iter().zip(parts(predictor.posterior(&block))) {
                assert!((found - fresh).norm_max() < 1e-11, "{rounds} rounds");
            }
        }
    }
}
