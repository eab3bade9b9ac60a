//! Learning the model: first among bad rows that are not yet known, and then from the good ones.

use std::borrow::Cow;
use std::ops::Range;

use ndarray::Axis;

use super::block::Bar;
use super::block::{Block, Posterior, Predictor};
use super::markers::Found;
use super::masked::MaskedTable;
use super::moderation::{Doubt, widths};
use super::start::Start;
use super::steps::{Step, Sums, step};
use super::{CellModel, CellRules, block_length, markers, overflow};
use crate::control::Job;
use crate::error::Result;
use crate::math::distributions::chi2_quantile;
use crate::math::order::{at_rank_in_place, median_in_place, sort, to_deviations};
use crate::math::vector::{add_scaled, largest_magnitude, mean, norm};
use crate::scale::MAD_FACTOR;
use crate::table::Value;

/// After so many steps the cells and the factors stay as they are, so that neither can cycle.
const FREE_STEPS: usize = 25;
const MAX_STEPS: usize = 300;
/// Of a step's square, in squared standard errors: for a rough model, and for the last one.
const TOLERANCES: (f64, f64) = (1.0, 0.05);
/// Precision beyond that of so many rows changes no verdict on a cell.
const PRECISE_ROWS: f64 = 1000.0;
/// Rows from which a rough model's limits are learnt.
const PROBED_ROWS: usize = 384;
/// The shortest half of fewer values is often far too short.
const DENSE_VALUES: usize = 30;
/// The most passes over all rows, which follow the steps on their sample.
const PASSES: usize = 4;

/// How badly each row's kept cells fit, and how far out its factors lie. Both are cube roots of
/// squares, which are nearly normal.
fn distances(predictor: &Predictor<'_>, block: &Block, posterior: &Posterior) -> Vec<[f64; 2]> {
    let mut residuals = vec![0.0; block.kept.nrows()];
    let of_row = |i: usize| {
        predictor.residuals(block, posterior, i, &mut residuals);
        let reach: f64 = posterior.scores.row(i).iter().map(|score| score * score).sum();
        [Predictor::misfit(block, posterior, i, &residuals).0.cbrt(), reach.cbrt()]
    };
    (0..block.kept.ncols()).map(of_row).collect()
}

fn is_within(distances: &[f64; 2], limits: [f64; 2]) -> bool {
    distances[0] <= limits[0] && distances[1] <= limits[1]
}

/// The centre of the shortest half of the values, and their spread about it. Unlike the median and
/// its deviation, these are hardly moved by a fifth of bad cells on one side.
fn densest(mut values: Vec<f64>) -> (f64, f64) {
    if values.len() < DENSE_VALUES {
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
    independence: f64,
    job: &Job,
) -> Result<(Bar, [f64; 2])> {
    let (p, mut bar) = (masked.columns(), predictor.bar.clone());
    let blocks = job.map(masked.blocks_for(PROBED_ROWS), |index| {
        let mut block = masked.load(index, predictor);
        let posterior = predictor.posterior(&block);
        let (found, mut residuals) = (distances(predictor, &block, &posterior), vec![0.0; p]);
        for i in 0..found.len() {
            predictor.residuals(&block, &posterior, i, &mut residuals);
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
    if predictor.model.repairs && independence == 1.0 {
        let of_column = |j: usize| {
            let rows =
                blocks.iter().flat_map(|(found, cells)| found.iter().zip(cells.row(j).iter()));
            let used = rows.filter(|(found, cell)| is_within(found, limits) && !cell.is_nan());
            let (center, spread) = densest(used.map(|(_, &cell)| cell).collect());
            let width = predictor.bar.factors[j];
            Ok((center * width, spread * width))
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

/// For each column, the mean square of the moves of its centre, its noise and its loadings' length, in
/// units of its noise.
fn net_changes(before: &CellModel, after: &CellModel) -> Vec<f64> {
    let of_column = |j: usize| {
        let parts = |model: &CellModel| {
            let (noise, loadings) = (model.noise[j] / before.noise[j], model.loadings.row(j));
            [
                (model.center[j] - before.center[j]) / before.noise[j],
                noise,
                noise * loadings.dot(&loadings).sqrt(),
            ]
        };
        let moves = parts(before).into_iter().zip(parts(after)).map(|(a, b)| (a - b).powi(2));
        if before.noise[j] > 0.0 { moves.sum::<f64>() / 3.0 } else { 0.0 }
    };
    (0..before.noise.len()).map(of_column).collect()
}

/// The rows that a model is learnt from.
#[derive(Clone, Copy)]
enum Used<'a> {
    /// Those that are not far out, and those at these places, which show markers.
    Near(&'a [usize]),
    Members(&'a [bool]),
}

/// A model, and the cells of each column that it was learnt from.
#[derive(Clone)]
pub struct Learnt {
    pub model: CellModel,
    pub rules: CellRules,
    pub counts: Vec<f64>,
    doubt: Doubt,
    /// Where the other cells were set aside.
    cutoff: f64,
}

impl Learnt {
    pub fn new(Start { model, rules, .. }: &Start) -> Self {
        let counts = vec![0.0; model.noise.len()];
        let doubt = Doubt::new(&counts, &vec![0; counts.len()], 0, 1.0);
        Self { model: model.clone(), rules: rules.clone(), counts, doubt, cutoff: model.cutoff() }
    }

    /// For the rows that it was learnt from.
    pub fn predictor(&self) -> Predictor<'_> {
        Predictor::new(&self.model, &self.rules, self.cutoff)
    }

    /// For rows that it was not learnt from.
    pub fn for_new_rows(&self) -> (CellModel, CellRules) {
        let mut model = self.model.clone();
        for (j, mut loadings) in model.loadings.axis_iter_mut(Axis(0)).enumerate() {
            model.noise[j] = (model.noise[j] * self.doubt.widening(j)).min(f64::MAX);
            loadings /= self.doubt.widening(j);
        }
        (model, CellRules { widths: widths(&self.doubt.freedom), ..self.rules.clone() })
    }

    /// Takes a step on the first `blocks`. Returns how far each column has moved, or infinity if
    /// the model has grown, and the number of rows used.
    fn advance<T: Value>(
        &mut self,
        masked: &MaskedTable<'_, T>,
        blocks: usize,
        start: &Start,
        used: Used<'_>,
        is_free: bool,
        job: &Job,
    ) -> Result<(Vec<f64>, f64)> {
        if let (Used::Members(members), true) = (used, self.model.repairs) {
            self.cutoff = cutoff_for(masked.share_aside(0..masked.head, members));
        }
        // At the start a rating can lie just at the cut-off, and round-off is not to decide its side.
        let predictor = Predictor::new(&self.model, &self.rules, self.cutoff * (1.0 + 1e-9));
        let (mut for_cells, mut limits) = (Cow::Borrowed(&predictor), [0.0; 2]);
        if let Used::Near(_) = used {
            (for_cells.to_mut().bar, limits) = probe(masked, &predictor, start.independence, job)?;
        }
        let of_block = |range: Range<usize>| {
            let (block, posterior) = masked.judge(range.start, &for_cells, usize::from(is_free));
            let places = masked.places(range);
            let used: Vec<bool> = match used {
                Used::Members(all) => all[places].to_vec(),
                Used::Near(marked) => {
                    let found = distances(&predictor, &block, &posterior).into_iter().zip(places);
                    let is_marked = |place: usize| marked.binary_search(&place).is_ok();
                    found
                        .map(|(row_distances, place)| {
                            is_within(&row_distances, limits) || is_marked(place)
                        })
                        .collect()
                }
            };
            Ok(Sums::of(&block, &posterior, &used, is_free, blocks == masked.head))
        };
        let sums = job.reduce(0..blocks, 1, &of_block, &Sums::merged)?;
        self.counts = sums.counts().to_vec();
        if sums.rows() < 2.0 {
            return Ok((vec![0.0], 0.0));
        }
        let Step { model, mut changes, has_grown, doubt } = step(&predictor, &sums, start, job)?;
        model.check(masked.columns()).map_err(|_| overflow())?;
        if !is_free && !self.rules.detection_limits.is_empty() {
            // The prior of a censored column shrinks its loadings in every step, and standardising
            // the factors undoes that.
            changes = net_changes(&self.model, &model);
        }
        (self.model, self.doubt) = (model, doubt);
        // A cell that is set aside is judged as a new row's is, or it could never come back.
        let mut widened = widths(&self.doubt.freedom);
        (0..widened.len()).for_each(|j| widened[j] *= self.doubt.widening(j));
        self.rules.widths = widened;
        Ok((if has_grown { vec![f64::INFINITY] } else { changes }, sums.rows()))
    }

    /// Takes steps on the masked table's sample. False if they have not converged.
    fn converge<T: Value>(
        &mut self,
        masked: &MaskedTable<'_, T>,
        start: &Start,
        used: Used<'_>,
        job: &Job,
    ) -> Result<bool> {
        let (steps, tolerance) = match used {
            Used::Near(_) => (FREE_STEPS, TOLERANCES.0),
            Used::Members(_) if self.rules.detection_limits.is_empty() => (MAX_STEPS, TOLERANCES.1),
            // Censored cells make the steps short.
            Used::Members(_) => (MAX_STEPS, TOLERANCES.1 / 10.0),
        };
        job.begin("cells", 0);
        for count in 0..steps {
            let (changes, rows) =
                self.advance(masked, masked.head, start, used, count < FREE_STEPS, job)?;
            if mean(&changes) * rows.min(PRECISE_ROWS) < tolerance {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The model of the masked table's sample while its bad rows are unknown. It holds any cluster of
/// them that is not far out, or that has markers.
pub struct Rough {
    pub learnt: Learnt,
    /// The blocks of markers, and the model before it had them.
    found: Vec<Found>,
    plain: CellModel,
}

impl Rough {
    /// The `start` learns whether the table has objects.
    pub fn of<T: Value>(masked: &MaskedTable<'_, T>, start: &mut Start, job: &Job) -> Result<Self> {
        let mut learnt = Learnt::new(start);
        learnt.converge(masked, start, Used::Near(&[]), job)?;
        let (plain, rows) = (learnt.model.clone(), masked.places(0..masked.head).len());
        let found = match plain.repairs && !start.has_objects {
            true => markers::find(masked, &learnt.predictor(), start.independence, job)?,
            false => Vec::new(),
        };
        if markers::are_passing_objects(&found, &start.model.noise.to_vec()) {
            start.has_objects = true;
            return Self::of(masked, start, job);
        }
        if !found.is_empty() {
            learnt.model = markers::with_factors(&plain, &found, rows);
            learnt.rules.markers = found.iter().map(|kind| kind.markers.clone()).collect();
            let mut marked =
                Vec::from_iter(found.iter().flat_map(|kind| kind.rows.iter().copied()));
            marked.sort_unstable();
            learnt.converge(masked, start, Used::Near(&marked), job)?;
        }
        Ok(Self { learnt, found, plain })
    }

    /// Without the factors of markers that few `members` of the sample show. Left in, they would go on
    /// to fit noise.
    pub fn for_members(&self, members: &[bool]) -> Learnt {
        let count = |rows: &[usize]| rows.iter().filter(|&&place| members[place]).count();
        let mut found = self.found.clone();
        found.retain(|kind| 2 * count(&kind.rows) >= kind.rows.len());
        if found.len() == self.found.len() {
            return self.learnt.clone();
        }
        let rows = members.iter().filter(|&&member| member).count();
        Learnt { model: markers::with_factors(&self.plain, &found, rows), ..self.learnt.clone() }
    }
}

/// The model of the `members` of the masked table's sample, from an earlier one.
pub fn learn<T: Value>(
    masked: &MaskedTable<'_, T>,
    mut learnt: Learnt,
    start: &Start,
    members: &[bool],
    job: &Job,
) -> Result<Learnt> {
    if !learnt.converge(masked, start, Used::Members(members), job)? {
        job.warn_not_converged("the model of the cells", MAX_STEPS);
    }
    Ok(learnt)
}

/// Brings in the rows beyond the sample. One pass does, unless a column was rare in it.
pub fn refine<T: Value>(
    masked: &MaskedTable<'_, T>,
    mut learnt: Learnt,
    start: &Start,
    members: &[bool],
    job: &Job,
) -> Result<Learnt> {
    for _ in (0..PASSES).filter(|_| masked.blocks() > masked.head) {
        let used = Used::Members(members);
        let (changes, _) = learnt.advance(masked, masked.blocks(), start, used, true, job)?;
        if largest_magnitude(&changes) < 0.05 {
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
    members: &[bool],
    suspects: &[usize],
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
    let predictor = learnt.predictor();
    let sampled = job.map(masked.head, |index| {
        let block = masked.load(index, &predictor);
        Ok(distances(&predictor, &block, &predictor.posterior(&block)))
    })?;
    let limits = [0, 1].map(|which| {
        let of_members = sampled.iter().flatten().zip(members).filter(|(_, member)| **member);
        let mut all: Vec<f64> = of_members.map(|(distances, _)| distances[which]).collect();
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
            let is_like =
                is_within(found, limits) && predictor.marked(&block, &posterior, i).is_empty();
            if has_few && is_like && (aside > 0 || excused && lacks()) {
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
