//! One step of the EM algorithm for the factor model, on the kept cells alone.
//!
//! Each column is regressed on the factors of the rows that have it, so a rare column converges as
//! fast as a full one. The factors are then standardised (Liu, Rubin and Wu's expanded parameters),
//! and the noise takes MacKay's longer step.

use std::borrow::Cow;

use faer::{Mat, MatRef};

use super::block::{Block, Posterior, Predictor};
use super::moderation::Doubt;
use super::start::Start;
use super::{CellModel, trimmed_shares};
use crate::axes::Iteration;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{
    Axes, eigen, fix_signs, gather_columns, gram, in_basis, product, scale_rows, to_array, zeros,
};
use crate::math::order::{argsort_descending, indices_where, median};
use crate::math::packed::{self, InverseRoots, add_products, place};
use crate::math::spread::Spread;
use crate::math::subset::{gather_rows, padded};
use crate::math::vector::{add_scaled, column, squared_row_norms, sum_of, vectorized};

/// The least noise variance, as a share of its column's. Leverages then keep four digits.
pub const LEAST_NOISE: f64 = 1e-6;
/// Less than this share of what a column's prediction misses would change nothing, only slowly.
const LEAST_OWN_SHARE: f64 = 1e-3;
/// A new factor's variance must be this many times the most that noise would give.
const MARGIN: f64 = 1.15;
/// A direction is flat below this share of the least variance that noise would give.
const FLAT: f64 = 0.5;
/// The least growth in a step of a noise variance that sets most of its column aside.
const WIDENING: f64 = 9.0;
/// A censored cell far below its limit has no weight, so one step could carry it far above. It is held
/// at its prediction with these weights, in free steps and in later ones. The solution stays the same.
const HOLD: [f64; 2] = [0.05, 0.5];
/// The least share of a step that the noise of a column with censored cells takes.
const LEAST_STEP: f64 = 0.3;
/// The noisiest columns that are searched on their own, for each row.
const NOISIEST: f64 = 0.5;
/// Behind objects, a column's noise is at most this many times the median column's, ...
pub const NOISIEST_BACKGROUND: f64 = 2.0;
/// ... and a factor adds at least this share of its noise variance to the median column.
const WIDESPREAD: f64 = 0.25;
/// Strong factors that one step may add.
const GROWTH: usize = 8;
/// The work on a cell grows with the square of the factors.
pub const MOST_FACTORS: usize = 40;

/// Over the kept cells of some rows. The factors have a constant before them.
pub struct Sums {
    /// For each column, the packed second moments of the factors.
    moments: Mat<f64>,
    /// For each column, its products with the factors.
    products: Mat<f64>,
    /// The second moments over all of the rows.
    overall: Vec<f64>,
    /// For each column: its residuals, their squares, and their degrees of freedom.
    residuals: [Vec<f64>; 3],
    /// For each column, its usable cells that are set aside, if they may still come back.
    aside: Vec<f64>,
    /// For each column, its censored cells that are believed, and their weights.
    censored: [Vec<f64>; 2],
    /// For each column, its kept cells and those weights.
    counts: Vec<f64>,
    /// Each block's residuals, with NaN for other cells, if factors may be added.
    residual_blocks: Vec<Mat<f64>>,
}

impl Sums {
    pub fn of(
        block: &Block,
        posterior: &Posterior,
        members: &[bool],
        is_free: bool,
        may_grow: bool,
    ) -> Self {
        let ((p, count), r) = (block.kept.shape(), posterior.scores.ncols());
        let (kept, grows) = (block.weights(), is_free && may_grow);
        let most_hold = HOLD[usize::from(!is_free)];
        let weights: Vec<f64> = members.iter().map(|&member| f64::from(member)).collect();
        let firsts = Mat::from_fn(count, r + 1, |i, a| match a {
            0 => weights[i],
            _ => weights[i] * posterior.scores[(i, a - 1)],
        });
        let mut seconds = packed::outer_products(firsts.as_ref());
        for (a, b) in packed::entries(r) {
            let covariances = posterior.covariances.col_as_slice(place(a, b));
            add_products(seconds.col_as_slice_mut(place(a + 1, b + 1)), 1.0, covariances, &weights);
        }
        let [mut totals, mut squares, mut freedom, mut aside] = [(); 4].map(|()| vec![0.0; p]);
        let mut censored = [(); 2].map(|()| vec![0.0; p]);
        let mut residual_block = Mat::full(p, if grows { count } else { 1 }, f64::NAN);
        for i in (0..count).filter(|&i| members[i]) {
            let [kept, values, fitted, leverages] =
                [&*kept, &posterior.believed, &posterior.fitted, &posterior.leverages]
                    .map(|matrix| matrix.col_as_slice(i));
            let out = residual_block.col_as_slice_mut(if grows { i } else { 0 });
            vectorized!({
                let (kept, values, fitted) = (&kept[..p], &values[..p], &fitted[..p]);
                let (totals, squares) = (&mut totals[..p], &mut squares[..p]);
                let (leverages, freedom, out) = (&leverages[..p], &mut freedom[..p], &mut out[..p]);
                for j in 0..p {
                    let residual = values[j] - kept[j] * fitted[j];
                    out[j] = if kept[j] > 0.0 { residual } else { f64::NAN };
                    totals[j] += residual;
                    squares[j] += residual * residual;
                    freedom[j] += kept[j] * (1.0 - kept[j] * leverages[j]);
                }
            });
            if grows {
                let cells = aside.iter_mut().zip(kept).zip(block.values.col_as_slice(i));
                vectorized!(cells.for_each(|((count, kept), value)| {
                    *count += f64::from((*kept == 0.0) & !value.is_nan());
                }));
            }
            if let Some(below) = &block.censored {
                for j in 0..p {
                    censored[0][j] += f64::from(below.weights[(j, i)] > 0.0);
                    censored[1][j] += below.weights[(j, i)];
                    aside[j] += f64::from(grows && below.is_aside((j, i)));
                }
            }
        }
        let (mut kept, mut believed) = (kept, Cow::Borrowed(&posterior.believed));
        if let Some(below) = &block.censored {
            let (kept, believed) = (kept.to_mut(), believed.to_mut());
            for cell in (0..count).flat_map(|i| (0..p).map(move |j| (j, i))) {
                let hold =
                    f64::from(below.weights[cell] > 0.0) * most_hold * (1.0 - below.weights[cell]);
                kept[cell] += hold;
                believed[cell] += hold * posterior.fitted[cell];
            }
        }
        let moments = product(Mat::as_ref(&kept), seconds.as_ref());
        let held = |j: usize| most_hold * (censored[0][j] - censored[1][j]);
        Self {
            counts: (0..p).map(|j| (moments[(j, 0)] - held(j)).max(0.0)).collect(),
            moments,
            products: product(Mat::as_ref(&believed), firsts.as_ref()),
            overall: (0..seconds.ncols())
                .map(|at| sum_of(seconds.col_as_slice(at), |v| v))
                .collect(),
            residuals: [totals, squares, freedom],
            aside,
            censored,
            residual_blocks: if grows { vec![residual_block] } else { Vec::new() },
        }
    }

    pub fn merged(mut self, more: Self) -> Self {
        self.moments += more.moments;
        self.products += more.products;
        add_scaled(&mut self.overall, 1.0, &more.overall);
        self.residuals.iter_mut().zip(more.residuals).for_each(|(a, b)| add_scaled(a, 1.0, &b));
        self.censored.iter_mut().zip(more.censored).for_each(|(a, b)| add_scaled(a, 1.0, &b));
        add_scaled(&mut self.counts, 1.0, &more.counts);
        add_scaled(&mut self.aside, 1.0, &more.aside);
        self.residual_blocks.extend(more.residual_blocks);
        self
    }

    pub fn rows(&self) -> f64 {
        self.overall[0]
    }

    /// The kept cells of each column, and the weights of its censored ones.
    pub fn counts(&self) -> &[f64] {
        &self.counts
    }

    /// The share of a step that column `j`'s noise takes. The weights of censored cells change with it, so
    /// that whole ones can cycle.
    fn damping(&self, j: usize) -> f64 {
        (1.0 - self.censored[1][j] / self.counts()[j].max(1.0)).max(LEAST_STEP)
    }

    /// For each column, the most leading factors that it is regressed on: one for three cells. Censored
    /// cells say little of the noise, so that needs values to spare. If it `is_borrowed` it does not,
    /// and two cells are enough for each of the first four factors.
    pub fn most_factors(&self, is_borrowed: bool) -> Vec<usize> {
        let of_column = |j: usize| {
            let values = (self.counts()[j] - self.censored[1][j]).round() as usize;
            let cells = values + self.censored[0][j] as usize;
            match is_borrowed {
                true => (cells / 3).max(cells.min(8) / 2),
                false => (cells / 3).min(values.saturating_sub(2)),
            }
        };
        (0..self.aside.len()).map(of_column).collect()
    }
}

pub struct Step {
    pub model: CellModel,
    /// For each column, how far its parameters moved: their number times 1 / n is a standard error.
    pub changes: Vec<f64>,
    pub has_grown: bool,
    pub doubt: Doubt,
}

struct Regression {
    /// Each column's constant and loadings.
    found: Mat<f64>,
    /// The sum of squares of the moves of each column's fitted values.
    moves: Vec<f64>,
    /// By how much its residuals' sum of squares falls. It rises if the column loses a factor.
    gains: Vec<f64>,
}

fn regress(
    predictor: &Predictor<'_>,
    sums: &Sums,
    most_factors: &[usize],
    start: &Start,
) -> Regression {
    let ((p, r), mut ridged) = (predictor.loadings.shape(), sums.moments.clone());
    // A loading is expected to be no larger than its column's spread. Censored cells fit ever better
    // as that grows, so for them it is fixed.
    let spread =
        |j: usize| predictor.spreads[j].min(start.censored_spreads[j] / predictor.model.noise[j]);
    let is_free = |j: usize, a: usize| a <= most_factors[j];
    let ridge = |j: usize, a: usize| if is_free(j, a) { spread(j).powi(-2) } else { 1e12 };
    for j in 0..p {
        ridged[(j, 0)] += 1e-9;
        (1..=r).for_each(|a| ridged[(j, place(a, a))] += ridge(j, a));
    }
    let found = InverseRoots::of(ridged, r + 1, 1e-12).solve(sums.products.as_ref(), None);
    let earlier = |j: usize, a: usize| if a == 0 { 0.0 } else { predictor.loadings[(j, a - 1)] };
    let steps = Mat::from_fn(p, r + 1, |j, a| found[(j, a)] - earlier(j, a));
    let (pairs, mut moves) = (packed::outer_products(steps.as_ref()), vec![0.0; p]);
    for (a, b) in packed::entries(r + 1) {
        let [moments, pairs] = [&sums.moments, &pairs].map(|m| m.col_as_slice(place(a, b)));
        add_products(&mut moves, if a == b { 1.0 } else { 2.0 }, moments, pairs);
    }
    let gain = |j: usize| {
        let barred = (1..=r).filter(|&a| !is_free(j, a));
        moves[j] + 2.0 * barred.map(|a| steps[(j, a)] * ridge(j, a) * found[(j, a)]).sum::<f64>()
    };
    let gains = (0..p).map(gain).collect();
    Regression { found, moves, gains }
}

/// The centre's move and the loadings, for factors with mean zero and unit covariance.
fn standardised(found: MatRef<'_, f64>, sums: &Sums) -> Result<(Vec<f64>, Mat<f64>)> {
    let (r, mut shifts) = (found.ncols() - 1, column(found, 0).to_vec());
    if r == 0 {
        return Ok((shifts, Mat::zeros(found.nrows(), 0)));
    }
    let mean = |a: usize, b: usize| sums.overall[place(a.max(b), a.min(b))] / sums.rows();
    (1..=r).for_each(|a| add_scaled(&mut shifts, mean(a, 0), column(found, a)));
    let covariance =
        Mat::from_fn(r, r, |a, b| mean(a + 1, b + 1) - mean(a + 1, 0) * mean(b + 1, 0));
    let axes = eigen(covariance.as_ref())?;
    let root =
        Mat::from_fn(r, r, |a, b| axes.directions[(a, b)] * axes.variances[b].max(0.0).sqrt());
    Ok((shifts, product(found.get(.., 1..), root.as_ref())))
}

/// The loadings turned to be orthogonal in units of these noise `variances`, by decreasing
/// strength, and without those weaker than `least`.
fn ordered(loadings: Mat<f64>, variances: &[f64], least: f64) -> Result<Mat<f64>> {
    if loadings.ncols() == 0 {
        return Ok(loadings);
    }
    let mut whitened = loadings.clone();
    scale_rows(&mut whitened, &Vec::from_iter(variances.iter().map(|v| 1.0 / v.sqrt())));
    let axes = eigen(gram(whitened.as_ref()).as_ref())?.above(least.sqrt());
    Ok(product(loadings.as_ref(), axes.directions.as_ref()))
}

/// The residuals of the rows as columns, with unit variances, and their own variances.
fn scaled_residuals(sums: &Sums, noise: &[f64]) -> (Mat<f64>, Vec<f64>) {
    let ([totals, squares, freedom], counts, p) = (&sums.residuals, sums.counts(), noise.len());
    let rows: usize = sums.residual_blocks.iter().map(Mat::ncols).sum();

    let means: Vec<f64> = (0..p).map(|j| totals[j] / counts[j].max(1.0)).collect();
    let variance =
        |j: usize| ((squares[j] - totals[j] * means[j]) / freedom[j].max(1e-9)).max(noise[j] / 2.0);
    let weights: Vec<f64> =
        (0..p).map(|j| ((rows - 1) as f64 / variance(j) / counts[j].max(1.0)).sqrt()).collect();
    let mut residuals = zeros(p, rows);
    let sources =
        sums.residual_blocks.iter().flat_map(|all| (0..all.ncols()).map(|i| all.col_as_slice(i)));
    for (i, source) in sources.enumerate() {
        let cells = residuals.col_as_slice_mut(i).iter_mut().zip(source).zip(&means).zip(&weights);
        vectorized!(cells.for_each(|(((out, &value), mean), weight)| {
            *out = if value.is_nan() { 0.0 } else { (value - mean) * weight };
        }));
    }
    (residuals, (0..p).map(variance).collect())
}

/// The axes of the residuals that stand out beyond `edge`, with what they have above the noise.
fn strong_axes(residuals: MatRef<'_, f64>, edge: f64, job: &Job) -> Result<Axes> {
    let ((p, rows), spread) = (residuals.shape(), Spread::Rows(residuals.transpose()));
    let search = Iteration(&spread);
    let start = search.start(0..rows, GROWTH.min(p).min(rows), job)?;
    let mut axes = search.rough_axes(start, 2, job)?.above(edge.sqrt());
    axes.variances.iter_mut().for_each(|variance| *variance -= 1.0);
    Ok(axes)
}

/// If the residuals beside the `loadings` are flat in some direction, their variance below `edge`,
/// then all others: a relation such as a total takes a factor for every column but one.
fn axes_above_flat(
    residuals: MatRef<'_, f64>,
    loadings: MatRef<'_, f64>,
    edge: f64,
) -> Result<Axes> {
    let beside = eigen(gram(loadings.transpose()).as_ref())?.directions;
    let beside = beside.get(.., loadings.ncols()..);
    let covariance = gram(residuals.transpose()) / (residuals.ncols() - 1) as f64;
    let mut axes = eigen(in_basis(covariance.as_ref(), beside).as_ref())?;
    // Constant columns have no residuals at all.
    let least = axes.variances.iter().rfind(|&&variance| variance > 1e-12).map_or(1.0, |v| *v);
    axes.variances.iter_mut().for_each(|variance| *variance -= least);
    axes.directions = product(beside, axes.directions.as_ref());
    Ok(if least < edge { axes.above(least.sqrt()) } else { axes.truncated(0) })
}

/// The loadings of the factors to add to these, of which there may be `most` in all. They are sought
/// among all columns, and then among the `noisiest`.
fn new_factors(
    sums: &Sums,
    (loadings, noise): (&Mat<f64>, &[f64]),
    (aspect, most): (f64, usize),
    seeks_relations: bool,
    noisiest: &[usize],
    job: &Job,
) -> Result<Mat<f64>> {
    let (p, room) = (noise.len(), most.saturating_sub(loadings.ncols()));
    if room == 0 || sums.residual_blocks.is_empty() {
        return Ok(Mat::zeros(p, 0));
    }
    let (residuals, variances) = scaled_residuals(sums, noise);
    let mut axes = strong_axes(residuals.as_ref(), upper_edge(aspect), job)?;
    if axes.variances.is_empty() && !noisiest.is_empty() {
        let edge = upper_edge(NOISIEST);
        axes = strong_axes(gather_rows(residuals.as_ref(), noisiest).as_ref(), edge, job)?;
        axes.directions = padded(axes.directions.as_ref(), noisiest, p);
    }
    if seeks_relations && axes.variances.is_empty() {
        let mut scaled = loadings.clone();
        scale_rows(&mut scaled, &Vec::from_iter(variances.iter().map(|v| 1.0 / v.sqrt())));
        let edge = FLAT * (1.0 - aspect.sqrt()).powi(2);
        axes = axes_above_flat(residuals.as_ref(), scaled.as_ref(), edge)?;
    }
    let Axes { variances: sizes, directions } = axes.truncated(room);
    Ok(Mat::from_fn(p, sizes.len(), |j, a| directions[(j, a)] * (sizes[a] * variances[j]).sqrt()))
}

/// Those of the factors with these `loadings` that move most of the columns, as a change of light does,
/// beside these noise `variances`. The faint edges of an object would pass for a factor of a few.
fn widespread(loadings: Mat<f64>, variances: &[f64]) -> Mat<f64> {
    let is_widespread = |a: usize| {
        let shares =
            loadings.col_as_slice(a).iter().zip(variances).map(|(l, variance)| l * l / variance);
        median(&Vec::from_iter(shares)) > WIDESPREAD
    };
    gather_columns(loadings.as_ref(), &indices_where(loadings.ncols(), is_widespread))
}

/// Of the variances of noise with so many columns for each row (Marchenko and Pastur), with a margin.
fn upper_edge(aspect: f64) -> f64 {
    MARGIN * (1.0 + aspect.sqrt()).powi(2)
}

/// The model after a step, on the way from the `start`.
pub fn step(predictor: &Predictor<'_>, sums: &Sums, start: &Start, job: &Job) -> Result<Step> {
    let (model, (p, r)) = (predictor.model, predictor.loadings.shape());
    let ([_, squares, freedom], counts) = (&sums.residuals, sums.counts());
    let most_factors = sums.most_factors(start.shares_unit);
    let Regression { found, moves, gains } = regress(predictor, sums, &most_factors, start);
    let (shifts, loadings) = standardised(found.as_ref(), sums)?;
    let lengths = squared_row_norms(loadings.as_ref());
    let least = |j: usize| match model.noise[j] {
        0.0 => 1.0,
        noise => LEAST_NOISE * lengths[j].max((start.model.noise[j] / noise).powi(2)),
    };
    let (beyond, lost) = trimmed_shares(predictor.cutoff);
    let lost = lost / (1.0 - beyond);
    let own_share = |j: usize| (freedom[j] / counts[j].max(1.0)).max(1e-9);
    let noise_of = |j: usize| {
        if counts[j] < 3.0 {
            return 1.0;
        }
        let left = (squares[j] - gains[j]).max(0.1 * squares[j]) / counts[j] / (1.0 - lost);
        left.max(LEAST_OWN_SHARE) / own_share(j)
    };
    let mut variances: Vec<f64> = (0..p).map(noise_of).collect();
    let mut doubt = Doubt::new(counts, &most_factors, r, start.independence);
    if start.shares_unit {
        doubt.moderate(&mut variances, &model.noise.to_vec(), |j| most_factors[j] < r);
    }
    for (j, variance) in variances.iter_mut().enumerate() {
        // Most of a column cannot be bad: its noise has closed in on too few cells.
        let widened = if sums.aside[j] > counts[j] + sums.censored[0][j] - sums.censored[1][j] {
            WIDENING
        } else {
            0.0
        };
        *variance = variance.powf(sums.damping(j)).max(least(j)).max(widened);
    }
    if start.has_objects && start.shares_unit {
        // A column that objects often cover would take them for its noise.
        let noise =
            (0..p).map(|j| model.noise[j] * variances[j].sqrt()).filter(|&noise| noise > 0.0);
        let most = NOISIEST_BACKGROUND * median(&Vec::from_iter(noise));
        (0..p).for_each(|j| {
            variances[j] = variances[j].min((most / model.noise[j]).powi(2)).max(least(j))
        });
    }
    let change = |j: usize| {
        let of_noise = (variances[j].ln() / sums.damping(j) * own_share(j)).powi(2) / 2.0;
        (moves[j] / counts[j].max(1.0) + of_noise) / (r + 2) as f64
    };
    let changes = (0..p).map(change).collect();

    let rows = (sums.rows() * start.independence) as usize;
    let live = counts.iter().filter(|&&count| count > 0.0).count();
    let aspect = live.saturating_sub(r) as f64 / rows.saturating_sub(r + 1).max(1) as f64;
    let mut loadings = ordered(loadings, &variances, (upper_edge(aspect) - 1.0) / 2.0)?;
    // The sums of very wide data stay within the size of the data.
    let fitting = (2 * rows.max((1 << 22) / p)).isqrt();
    let most = MOST_FACTORS.min(live.saturating_sub(1)).min(rows / 4).min(fitting);
    // Under an exact relation one bad cell makes all look bad, so repairs do better without it.
    let seeks_relations = !model.repairs && most + 1 == live && p <= 2 * MOST_FACTORS;
    // In wide data a factor of few columns drowns among the others, but it makes its own columns
    // noisy (Johnstone and Lu, 2009).
    let mut noisiest = Vec::new();
    if start.shares_unit && live > rows && rows >= 4 * GROWTH {
        noisiest = argsort_descending(&Vec::from_iter(
            (0..p).map(|j| model.noise[j] * variances[j].sqrt()),
        ));
        noisiest.truncate((NOISIEST * rows as f64) as usize);
        noisiest.sort_unstable();
    }
    let added = new_factors(
        sums,
        (&loadings, &variances),
        (aspect, most),
        seeks_relations,
        &noisiest,
        job,
    )?;
    let added = if start.has_objects { widespread(added, &variances) } else { added };
    for (j, taken) in squared_row_norms(added.as_ref()).into_iter().enumerate() {
        if taken > 0.0 {
            variances[j] = (variances[j] - taken).max(0.1 * variances[j]).max(least(j));
        }
    }
    let earlier = loadings.ncols();
    loadings.resize_with(p, earlier + added.ncols(), |j, a| added[(j, a - earlier)]);
    let live_only = |j: usize| if model.noise[j] > 0.0 { 1.0 / variances[j].sqrt() } else { 0.0 };
    scale_rows(&mut loadings, &Vec::from_iter((0..p).map(live_only)));
    // Draws follow the factors' signs, which the decompositions leave to round-off.
    fix_signs(&mut loadings);
    let model = CellModel {
        center: (0..p).map(|j| model.center[j] + model.noise[j] * shifts[j]).collect(),
        noise: (0..p).map(|j| model.noise[j] * variances[j].sqrt()).collect(),
        loadings: to_array(loadings.as_ref()),
        least_spread: model.least_spread.clone(),
        repairs: model.repairs,
    };
    Ok(Step { model, changes, has_grown: added.ncols() > 0, doubt })
}
