//! The mean and the spread that the good rows would have if all their cells were known.
//!
//! Predictions alone vary too little, so the covariance of what they miss is added.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use super::block::{Block, Predictor};
use super::completion::{Fill, Judged};
use super::masked::MaskedTable;
use super::steps::LEAST_NOISE;
use super::{overflow, trimmed_shares};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{gram, transposed, zeros};
use crate::math::packed;
use crate::math::vector::{add_scaled, squared_row_norms, vectorized};
use crate::table::{Placement, Value};

/// Rows for one product.
const BATCH: usize = 512;

/// In placed units.
pub struct Expected {
    pub count: usize,
    pub mean: Vec<f64>,
    /// The covariance; or, for wide data, the predicted rows about their mean.
    pub spread: Mat<f64>,
    /// For wide data, the variance that those rows lack in each column.
    pub unpredicted: Option<Vec<f64>>,
}

struct Sums {
    sum: Vec<f64>,
    /// In the lower triangle. Empty for wide data.
    products: Mat<f64>,
    /// For wide data, with a column for each row.
    batches: Vec<Mat<f64>>,
    /// For each column, the variance that its predictions miss and that is not in the products.
    variances: Vec<f64>,
}

impl Sums {
    fn merged(mut self, more: Self) -> Self {
        add_scaled(&mut self.sum, 1.0, &more.sum);
        add_scaled(&mut self.variances, 1.0, &more.variances);
        self.products += more.products;
        self.batches.extend(more.batches);
        self
    }
}

struct Pass<'a, 'data, T> {
    masked: &'a MaskedTable<'data, T>,
    predictor: Predictor<'a>,
    members: &'a [bool],
    weights: Option<&'a [f64]>,
    /// The noise in placed units.
    units: Vec<f64>,
    multipliers: &'a [f64],
    is_wide: bool,
    /// The members for each one in the table's sample, which alone gives what the factors leave open.
    weight: f64,
}

impl<T: Value> Pass<'_, '_, T> {
    fn weight_at(&self, place: usize) -> f64 {
        self.weights.map_or(1.0, |all| all[place])
    }

    /// About the model's centre.
    fn sums(&self, blocks: Range<usize>) -> Sums {
        let Self { masked, predictor, members, units, multipliers, is_wide, weight, .. } = self;
        let (p, center) = (units.len(), predictor.model.center.to_vec());
        let count = members[masked.places(blocks.clone())].iter().filter(|&&member| member).count();
        let (mut rows, mut filled) = (zeros(p, count), 0);
        let (mut sum, mut variances) = (vec![0.0; p], vec![0.0; p]);
        let order = if *is_wide { 0 } else { p };
        let (mut products, mut scratch) = (Mat::zeros(order, order), Mat::zeros(order, order));
        let mut roots = Mat::new();
        for index in blocks {
            let block = masked.load(index, predictor);
            let posterior = predictor.posterior_mean(&block, |_| 1.0);
            let judged = Judged { predictor, block, posterior };
            let places = masked.places(index..index + 1);
            let (first, members) = (places.start, &members[places]);
            for i in (0..members.len()).filter(|&i| members[i]) {
                let (row, gone) = (rows.col_as_slice_mut(filled), judged.gone(i, Fill::Aside));
                let cells = judged.block.raw.col_as_slice(i).iter().zip(&center).zip(*multipliers);
                vectorized!(
                    for (out, ((value, center), multiplier)) in row.iter_mut().zip(cells) {
                        *out = (value - center) * multiplier;
                    }
                );
                let (limits, of_row) = (judged.limits(i, Fill::Aside), self.weight_at(first + i));
                for &j in &gone {
                    row[j] =
                        units[j] * judged.expected(&judged.posterior.fitted, (j, i)).min(limits(j));
                    variances[j] += of_row * units[j] * units[j] * judged.block.unknown((j, i));
                }
                add_scaled(&mut sum, of_row, row);
                if self.weights.is_some() {
                    row.iter_mut().for_each(|cell| *cell *= of_row.sqrt());
                }
                filled += 1;
                if gone.is_empty() || index >= masked.shuffled {
                    continue;
                }
                let root =
                    predictor.uncertainty(&judged.block, &judged.posterior, i, &gone, &mut roots);
                if *is_wide {
                    let shared = gone.iter().zip(squared_row_norms(root));
                    shared.for_each(|(&j, share)| {
                        variances[j] += of_row * weight * units[j] * units[j] * share
                    });
                    continue;
                }
                let mut shared = scratch.get_mut(..gone.len(), ..gone.len());
                matmul(
                    &mut shared,
                    Accum::Replace,
                    root,
                    root.transpose(),
                    of_row * weight,
                    Par::Seq,
                );
                for (from, &j) in gone.iter().enumerate() {
                    let (target, source) =
                        (products.col_as_slice_mut(j), scratch.col_as_slice(from));
                    gone[from..]
                        .iter()
                        .zip(&source[from..])
                        .for_each(|(&k, value)| target[k] += value);
                }
            }
        }
        if *is_wide {
            return Sums { sum, products, batches: vec![rows], variances };
        }
        let predicted = gram(rows.transpose());
        for (a, b) in packed::entries(p) {
            products[(a, b)] = predicted[(a, b)] + units[a] * units[b] * products[(a, b)];
        }
        Sums { sum, products, batches: Vec::new(), variances }
    }

    /// The variance of each column that the good cells beyond the cut-off took with them.
    fn trimmed(&self, count: usize, counts: &[f64]) -> Vec<f64> {
        let (predictor, p) = (&self.predictor, self.units.len());
        let aside = self.masked.share_aside(0..self.masked.shuffled, self.members);
        let (beyond, lost) = trimmed_shares(predictor.cutoff);
        let lost = lost * (aside / beyond).min(1.0);
        let full =
            Block { raw: Mat::new(), values: zeros(p, 1), kept: Mat::ones(p, 1), censored: None };
        let leverages = predictor.posterior(&full).leverages;
        let of_column = |j: usize| {
            let is_exact = 2.0 * LEAST_NOISE * predictor.spreads[j].powi(2) > 1.0;
            let variance = 1.0 / (1.0 - leverages[(j, 0)]).max(LEAST_NOISE);
            let is_trimmed = !is_exact && predictor.least_spread[j].powi(2) < variance;
            f64::from(is_trimmed)
                * (counts[j] / count as f64)
                * lost
                * variance
                * self.units[j].powi(2)
        };
        (0..p).map(of_column).collect()
    }
}

/// Of the masked table's `members`, which are at least two. The predictor's model was learnt from
/// `counts` cells of each column. Any `weights` are in the unit that leaves the divisor as it is.
pub fn expected_moments<T: Value>(
    masked: &MaskedTable<'_, T>,
    predictor: Predictor<'_>,
    counts: &[f64],
    members: &[bool],
    weights: Option<&[f64]>,
    placement: &Placement,
    job: &Job,
) -> Result<Expected> {
    let (p, count) = (masked.columns(), members.iter().filter(|&&member| member).count());
    let Placement { origin, multipliers } = placement;
    let model = predictor.model;
    let units = (0..p).map(|j| model.noise[j] * multipliers[j]).collect();
    let weights_of = |places: Range<usize>| {
        places.filter(|&place| members[place]).map(|place| weights.map_or(1.0, |all| all[place]))
    };
    let [size, sampled] = [0..members.len(), masked.places(0..masked.shuffled)]
        .map(|places| weights_of(places).sum::<f64>());
    let weight = if sampled > 0.0 { size / sampled } else { size };
    let pass = Pass {
        masked,
        predictor,
        members,
        weights,
        units,
        multipliers,
        is_wide: count <= p,
        weight,
    };
    let batch = if pass.is_wide { 1 } else { masked.blocks_for(BATCH) };
    let sums =
        job.reduce(0..masked.blocks(), batch, &|blocks| Ok(pass.sums(blocks)), &Sums::merged)?;
    let (divisor, mut variances) = ((count - 1) as f64, pass.trimmed(count, counts));
    add_scaled(&mut variances, 1.0 / divisor, &sums.variances);
    let shift: Vec<f64> = sums.sum.iter().map(|sum| sum / size).collect();
    let mean: Vec<f64> =
        (0..p).map(|j| (model.center[j] - origin[j]) * multipliers[j] + shift[j]).collect();
    // The search has pulled in the rows that are further out.
    if !(mean.iter().chain(&variances).all(|value| value.abs() < 1e100)
        && sums.products.norm_max() < 1e200)
    {
        return Err(overflow());
    }
    if pass.is_wide {
        let mut rows = Mat::zeros(p, count);
        let sources = sums.batches.iter().flat_map(|b| (0..b.ncols()).map(|i| b.col_as_slice(i)));
        for ((i, source), weight) in sources.enumerate().zip(weights_of(0..members.len())) {
            rows.col_as_slice_mut(i).copy_from_slice(source);
            add_scaled(rows.col_as_slice_mut(i), -weight.sqrt(), &shift);
        }
        let unpredicted = Some(variances);
        return Ok(Expected { count, mean, spread: transposed(rows.as_ref()), unpredicted });
    }
    let spread = Mat::from_fn(p, p, |a, b| {
        let centered = sums.products[(a.max(b), a.min(b))] - size * shift[a] * shift[b];
        centered / divisor + if a == b { variances[a] } else { 0.0 }
    });
    Ok(Expected { count, mean, spread, unpredicted: None })
}
