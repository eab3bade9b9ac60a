//! Learning the model: first among bad rows that are not yet known, and then from the good ones.

use std::ops::Range;

use ndarray::Axis;

use super::block::{Block, Posterior, Predictor};
use super::flags::Bar;
use super::masked::MaskedTable;
use super::steps::{Step, Sums, factors_for, step};
use super::{CellModel, block_length, overflow};
use crate::control::Job;
use crate::data::Value;
use crate::error::Result;
use crate::math::distributions::chi2_quantile;
use crate::math::order::{at_rank_in_place, median_in_place, sort, to_deviations};
use crate::math::vector::{add_scaled, largest_magnitude, mean, norm};
use crate::scale::MAD_FACTOR;

/// After so many steps the cells and the factors stay as they are, so that neither can cycle.
const FREE_STEPS: usize = 25;
const MAX_STEPS: usize = 300;
/// Of a step's square, in squared standard errors: for a rough model, and for the last one.
const TOLERANCES: (f64, f64) = (1.0, 0.05);
/// Precision beyond that of so many rows changes no verdict on a cell.
const PRECISE_ROWS: f64 = 1000.0;
/// Rows from which a rough model's limits are learnt.
const PROBED_ROWS: usize = 384;
/// The most passes over all rows, which follow the steps on their sample.
const PASSES: usize = 4;

/// How badly each row's kept cells fit, and how far out its factors lie. Both are cube roots of
/// squares, which are nearly normal.
fn distances(predictor: &Predictor<'_>, block: &Block, posterior: &Posterior) -> Vec<[f64; 2]> {
    let (bar, mut residuals) = (Bar::standard(block.kept.nrows()), vec![0.0; block.kept.nrows()]);
    let of_row = |i: usize| {
        predictor.residuals(block, posterior, i, &bar, &mut residuals);
        let reach: f64 = posterior.scores.row(i).iter().map(|score| score * score).sum();
        [Predictor::misfit(block, i, &residuals).0.cbrt(), reach.cbrt()]
    };
    (0..block.kept.ncols()).map(of_row).collect()
}

fn is_within(distances: &[f64; 2], limits: [f64; 2]) -> bool {
    distances[0] <= limits[0] && distances[1] <= limits[1]
}

/// The centre of the shortest half of the values, and their spread about it. Unlike the median and
/// its deviation, these are hardly moved by a fifth of bad cells on one side.
fn densest(mut values: Vec<f64>) -> (f64, f64) {
    if values.len() < 10 {
        return (0.0, 1.0);
    }
    sort(&mut values);
    let width = |half: &&[f64]| half[half.len() - 1] - half[0];
    let halves = values.windows(values.len() / 2 + 1);
    // Round-off is not to choose among equal halves.
    let least = halves.clone().map(|half| width(&half)).fold(f64::MAX, f64::min) * (1.0 + 1e-5);
    let center = halves.into_iter().find(|half| width(half) <= least).map_or(0.0, mean);
    values.iter_mut().for_each(|value| *value = (*value - center).abs());
    let rough = MAD_FACTOR * median_in_place(&mut values);
    values.retain(|&deviation| deviation <= 2.5 * rough);
    (center, (MAD_FACTOR * median_in_place(&mut values)).max(0.01))
}

/// For a rough model: what its good cells look like, and the limits of the rows that it may use.
fn probe<T: Value>(
    masked: &MaskedTable<'_, T>,
    predictor: &Predictor<'_>,
    job: &Job,
) -> Result<(Bar, [f64; 2])> {
    let (p, mut bar) = (masked.columns(), Bar::standard(masked.columns()));
    let blocks = job.map(masked.blocks_for(PROBED_ROWS), |index| {
        let mut block = masked.load(index, predictor);
        let posterior = predictor.posterior(&block);
        let (found, mut residuals) = (distances(predictor, &block, &posterior), vec![0.0; p]);
        for i in 0..found.len() {
            predictor.residuals(&block, &posterior, i, &bar, &mut residuals);
            block.raw.col_as_slice_mut(i).copy_from_slice(&residuals);
        }
        Ok((found, block.raw))
    })?;
    let limits = [(0, p), (1, predictor.factors())].map(|(which, dimension)| {
        let mut all: Vec<f64> =
            blocks.iter().flat_map(|block| &block.0).map(|d| d[which]).collect();
        let center = to_deviations(&mut all);
        // Ties can make the spread less than any normal rows have.
        let least = center * (2.0 / 9.0 / dimension.max(1) as f64).sqrt();
        center + 3.5 * least.max(MAD_FACTOR * median_in_place(&mut all))
    });
    if predictor.model.repairs {
        let of_column = |j: usize| {
            let rows =
                blocks.iter().flat_map(|(found, cells)| found.iter().zip(cells.row(j).iter()));
            let used = rows.filter(|(found, cell)| is_within(found, limits) && !cell.is_nan());
            Ok(densest(used.map(|(_, &cell)| cell).collect()))
        };
        (bar.offsets, bar.factors) = job.map(p, of_column)?.into_iter().unzip();
    }
    Ok((bar, limits))
}

/// Where a good cell is as likely as a bad one, if this `share` of them lay anywhere within ten
/// standard deviations. A table with few bad cells then loses next to no good ones.
fn cutoff_for(share: f64) -> f64 {
    (2.0 * (8.0 / share).ln()).sqrt().clamp(2.7, 4.0)
}

/// A step on the first `blocks`, and its cut-off. Without `members`, the rows that are not far out
/// are used.
fn advance<T: Value>(
    masked: &MaskedTable<'_, T>,
    blocks: usize,
    (model, first): (&CellModel, &CellModel),
    members: Option<&[bool]>,
    is_free: bool,
    job: &Job,
) -> Result<(Step, Sums, f64)> {
    let cutoff = match members {
        Some(members) if model.repairs => cutoff_for(masked.share_aside(members)),
        _ => model.cutoff(),
    };
    // At the start a rating can lie just at the cut-off, and round-off is not to decide its side.
    let predictor = Predictor::new(model, cutoff * (1.0 + 1e-9));
    let (bar, limits) = match members {
        Some(_) => (Bar::standard(masked.columns()), [0.0; 2]),
        None => probe(masked, &predictor, job)?,
    };
    let of_block = |range: Range<usize>| {
        let (block, posterior) = masked.judge(range.start, &predictor, &bar, usize::from(is_free));
        let near = || {
            let found = distances(&predictor, &block, &posterior);
            found.iter().map(|distances| is_within(distances, limits)).collect()
        };
        let used: Vec<bool> = members.map_or_else(near, |all| all[masked.places(range)].to_vec());
        Ok(Sums::of(&block, &posterior, &used, is_free && blocks == masked.head))
    };
    let sums = job.reduce(0..blocks, 1, &of_block, &Sums::merged)?;
    let next = match sums.rows() < 2.0 {
        true => Step { model: model.clone(), changes: vec![0.0], has_grown: false },
        false => step(&predictor, &sums, &first.noise.to_vec(), job)?,
    };
    next.model.check(masked.columns()).map_err(|_| overflow())?;
    Ok((next, sums, cutoff))
}

/// A model, and the cells of each column that it was learnt from.
pub struct Learnt {
    pub model: CellModel,
    pub(super) counts: Vec<f64>,
    /// Where the others were set aside.
    pub(super) cutoff: f64,
}

impl Learnt {
    /// For rows that it was not learnt from, which its errors add to.
    pub fn for_new_rows(&self) -> CellModel {
        let mut model = self.model.clone();
        let factors = model.loadings.ncols();
        for (j, mut loadings) in model.loadings.axis_iter_mut(Axis(0)).enumerate() {
            let (count, used) = (self.counts[j], (factors_for(self.counts[j], factors) + 1) as f64);
            let widening = ((count + used) / (count - used).max(1.0)).sqrt();
            model.noise[j] = (model.noise[j] * widening).min(f64::MAX);
            loadings /= widening;
        }
        model
    }
}

/// Takes steps on the masked table's sample from `model`, which `first` has led to. Without `members`,
/// the result is rough, and holds any cluster of bad rows that is not far out.
pub fn learn<T: Value>(
    masked: &MaskedTable<'_, T>,
    (model, first): (&CellModel, &CellModel),
    members: Option<&[bool]>,
    job: &Job,
) -> Result<Learnt> {
    let (steps, tolerance) = match members {
        Some(_) => (MAX_STEPS, TOLERANCES.1),
        None => (FREE_STEPS, TOLERANCES.0),
    };
    let mut learnt = Learnt { model: model.clone(), counts: Vec::new(), cutoff: model.cutoff() };
    job.begin("cells", 0);
    for count in 0..steps {
        let models = (&learnt.model, first);
        let (next, sums, cutoff) =
            advance(masked, masked.head, models, members, count < FREE_STEPS, job)?;
        learnt = Learnt { model: next.model, counts: sums.counts().to_vec(), cutoff };
        if !next.has_grown && mean(&next.changes) * sums.rows().min(PRECISE_ROWS) < tolerance {
            return Ok(learnt);
        }
    }
    if members.is_some() {
        job.warn_not_converged("the model of the cells", MAX_STEPS);
    }
    Ok(learnt)
}

/// Brings in the rows beyond the sample. One pass does, unless a column was rare in it.
pub fn refine<T: Value>(
    masked: &MaskedTable<'_, T>,
    (mut learnt, first): (Learnt, &CellModel),
    members: &[bool],
    job: &Job,
) -> Result<Learnt> {
    for _ in (0..PASSES).filter(|_| masked.blocks() > masked.head) {
        let models = (&learnt.model, first);
        let (next, sums, cutoff) =
            advance(masked, masked.blocks(), models, Some(members), true, job)?;
        learnt = Learnt { model: next.model, counts: sums.counts().to_vec(), cutoff };
        if largest_magnitude(&next.changes) < 0.05 {
            break;
        }
    }
    Ok(learnt)
}

/// Those of the `suspects` that are like the `members` in the cells that they keep. They must have
/// a few set aside, or else be `excused` by missing ones. None, if their factors show a cluster.
pub fn acquitted<T: Value>(
    masked: &MaskedTable<'_, T>,
    learnt: &Learnt,
    (members, suspects): (&[bool], &[usize]),
    excused: bool,
    job: &Job,
) -> Result<Vec<usize>> {
    /// Of the members' distances. Trimming the factors more would shrink the variances.
    const LEVELS: [f64; 2] = [0.975, 0.995];
    /// A mean of the factors that is nearer to zero does no harm.
    const NEAR: f64 = 0.5;
    if suspects.is_empty() {
        return Ok(Vec::new());
    }
    let predictor = Predictor::new(&learnt.model, learnt.cutoff);
    let sampled = job.map(masked.head, |index| {
        let block = masked.load(index, &predictor);
        Ok(distances(&predictor, &block, &predictor.posterior(&block)))
    })?;
    let limits = [0, 1].map(|which| {
        let own = sampled.iter().flatten().zip(members).filter(|(_, member)| **member);
        let mut all: Vec<f64> = own.map(|(distances, _)| distances[which]).collect();
        let rank = (LEVELS[which] * all.len() as f64) as usize;
        at_rank_in_place(&mut all, rank)
    });
    let of_block = |range: Range<usize>| {
        let block = masked.load_places(&suspects[range.clone()], &predictor);
        let posterior = predictor.posterior(&block);
        let (mut places, mut sum) = (Vec::new(), vec![0.0; predictor.factors()]);
        for (i, found) in distances(&predictor, &block, &posterior).iter().enumerate() {
            let (aside, kept) = predictor.counts(&block, i);
            let has_few = aside < kept
                && aside <= usize::from(learnt.model.repairs) * 1.max((aside + kept) / 5);
            let lacks = || block.raw.col_as_slice(i).iter().any(|value| value.is_nan());
            // Under an exact relation, complete rows fit better than normal ones would.
            let limits =
                [limits[0].max((1.0 + 2.0 * (2.0 / kept as f64).sqrt()).cbrt()), limits[1]];
            if has_few && is_within(found, limits) && (aside > 0 || excused && lacks()) {
                places.push(suspects[range.start + i]);
                sum.iter_mut().zip(posterior.scores.row(i).iter()).for_each(|(sum, t)| *sum += t);
            }
        }
        Ok((places, sum))
    };
    let size = block_length(masked.columns());
    let (places, sum) = job.reduce(0..suspects.len(), size, &of_block, &|mut a, b| {
        a.0.extend(b.0);
        add_scaled(&mut a.1, 1.0, &b.1);
        a
    })?;
    let (count, length) = (places.len() as f64, norm(&sum));
    let by_chance = || count * chi2_quantile(0.999, sum.len() as f64);
    Ok(if length > NEAR * count && length * length > by_chance() { Vec::new() } else { places })
}
