//! Cells that deviate together in the same rows. They are structure, and not errors.
//!
//! A model that has set them all aside can never learn to predict them. So the cells set aside are
//! searched for blocks of rows and columns, by the iterative signature algorithm of Bergmann, Ihmels
//! and Barkai (2003), and each block starts a factor of its own.

use std::collections::BTreeMap;

use ndarray::{Array2, Axis, concatenate};
use statrs::function::factorial::ln_binomial;

use super::CellModel;
use super::block::{Block, Posterior, Predictor};
use super::censored::weigh;
use super::masked::MaskedTable;
use super::rules::Markers;
use super::steps::{MOST_FACTORS, NOISIEST_BACKGROUND};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{at_rank, indices_where, median, sort};
use crate::math::vector::add_scaled;
use crate::table::Value;

/// The most that scattered bad cells may be likely to form some block as full as one that is found.
const BY_CHANCE: f64 = 1e-3;
/// The search ends after so many starts that lead to no block.
const FAILED_STARTS: usize = 24;
/// From the rows to their columns and back, so many times.
const ROUNDS: usize = 3;

/// The misfit of a block whose rows are not alike. Markers of cell types and of mixtures have under 0.05,
/// and cars on a road over 0.2.
const UNLIKE_ROWS: f64 = 0.15;
/// The fewest columns that an object covers.
const OBJECT_COLUMNS: usize = 20;

/// A column, and whether its cell lies above the prediction.
type Side = (usize, bool);

impl Markers {
    fn sides(&self) -> impl Iterator<Item = Side> {
        self.high.iter().map(|&j| (j, true)).chain(self.low.iter().map(|&j| (j, false)))
    }
}

/// How far a cell lies above its prediction if it is set aside, or else 0; NaN if it says nothing.
fn deviation(block: &Block, posterior: &Posterior, cell: (usize, usize)) -> f64 {
    let (value, is_aside) = match &block.censored {
        Some(below) if !below.limits[cell].is_nan() => (below.limits[cell], below.is_aside(cell)),
        _ => (block.values[cell], block.kept[cell] == 0.0),
    };
    if is_aside { value - posterior.fitted[cell] } else { 0.0 }
}

/// Whether so many cells that `deviate` are most of those that were `seen`.
fn are_most(deviate: usize, seen: usize) -> bool {
    deviate >= 2 && 2 * deviate > seen
}

impl Predictor<'_> {
    /// The columns in which row `i` has cells set aside that deviate as a set of markers does.
    pub(super) fn marked(&self, block: &Block, posterior: &Posterior, i: usize) -> Vec<usize> {
        let mut columns = Vec::new();
        for markers in &self.rules.markers {
            let kept = block.kept.col_as_slice(i);
            let believed = markers.high.iter().chain(&markers.low).map(|&j| kept[j]).sum::<f64>();
            if 2 * believed as usize >= markers.high.len() + markers.low.len() {
                continue;
            }
            let (before, mut seen) = (columns.len(), 0);
            for (j, is_high) in markers.sides() {
                let deviation = deviation(block, posterior, (j, i));
                seen += usize::from(!deviation.is_nan());
                columns
                    .extend((if is_high { deviation > 0.0 } else { deviation < 0.0 }).then_some(j));
            }
            if !are_most(columns.len() - before, seen) {
                columns.truncate(before);
            }
        }
        columns
    }

    /// Believes all such cells at once, as none of them would be believed alone. Returns their rows.
    pub(super) fn take_back_markers(&self, block: &mut Block, posterior: &Posterior) -> Vec<usize> {
        let mut rows = Vec::new();
        for i in (0..block.kept.ncols()).filter(|_| !self.rules.markers.is_empty()) {
            let marked = self.marked(block, posterior, i);
            rows.extend((!marked.is_empty()).then_some(i));
            for j in marked {
                match &mut block.censored {
                    Some(below) if block.values[(j, i)].is_nan() => {
                        weigh(below, posterior, (j, i), f64::INFINITY);
                    }
                    _ => block.kept[(j, i)] = 1.0,
                }
            }
        }
        rows
    }
}

/// A set of markers, the places of the rows that show it, and its cells' usual deviations.
#[derive(Clone)]
pub struct Found {
    pub markers: Markers,
    pub rows: Vec<usize>,
    shifts: Vec<(usize, f64)>,
    /// The share of the cells' squared deviations that no multiple of the shifts gives.
    misfit: f64,
}

impl Found {
    /// Whether the two share some rows, and neither lies within the other.
    fn crosses(&self, other: &Self) -> bool {
        let shared = self.rows.iter().filter(|i| other.rows.binary_search(i).is_ok()).count();
        shared > 0 && shared < self.rows.len().min(other.rows.len())
    }
}

/// The cells that the masked table's sample has set aside.
struct Aside<'a, 'data, T> {
    masked: &'a MaskedTable<'data, T>,
    predictor: &'a Predictor<'a>,
    /// For each row, its cells' deviations by increasing column.
    by_row: Vec<Vec<(usize, f64)>>,
    /// For each column, the rows with a low cell and those with a high one.
    by_side: Vec<[Vec<usize>; 2]>,
    /// Of the cells that are there, the share that is set aside.
    share: f64,
    /// The specimens for each row.
    independence: f64,
}

impl<T: Value> Aside<'_, '_, T> {
    fn rows_of(&self, (j, is_high): Side) -> &[usize] {
        &self.by_side[j][usize::from(is_high)]
    }

    fn is_seen(&self, i: usize, j: usize) -> bool {
        !self.masked.cell(i, j).is_nan() || self.predictor.rules.detection_limit(j).is_some()
    }

    /// How many of these rows deviate on each side, where at least two do.
    fn tally(&self, rows: &[usize]) -> Vec<(Side, usize)> {
        let mut counts = vec![0; 2 * self.by_side.len()];
        let cells = rows.iter().flat_map(|&i| &self.by_row[i]);
        cells.for_each(|&(j, deviation)| counts[2 * j + usize::from(deviation > 0.0)] += 1);
        let shared = indices_where(counts.len(), |at| counts[at] >= 2);
        shared.into_iter().map(|at| ((at / 2, at % 2 == 1), counts[at])).collect()
    }

    /// Whether most of these rows hold one value, such as -999. That is a code, and no measurement.
    fn is_code(&self, rows: &[usize], j: usize) -> bool {
        let mut values = Vec::from_iter(rows.iter().map(|&i| self.masked.cell(i, j)));
        values.retain(|value| !value.is_nan());
        sort(&mut values);
        values.len() >= 2 && values.windows(values.len() / 2 + 1).any(|v| v[0] == v[v.len() - 1])
    }

    /// Where most of these rows deviate.
    fn sides_of(&self, rows: &[usize]) -> Vec<Side> {
        let is_marker = |&((j, _), count): &(Side, usize)| {
            4 * count > rows.len()
                && are_most(count, rows.iter().filter(|&&i| self.is_seen(i, j)).count())
                && !self.is_code(rows, j)
        };
        self.tally(rows).into_iter().filter(is_marker).map(|(side, _)| side).collect()
    }

    /// The rows that deviate on most of these sides, each with their count.
    fn rows_with(&self, sides: &[Side]) -> Vec<(usize, usize)> {
        let mut counts = BTreeMap::new();
        let rows = sides.iter().flat_map(|&side| self.rows_of(side));
        rows.for_each(|&i| *counts.entry(i).or_insert(0) += 1);
        let seen = |i: usize| sides.iter().filter(|&&(j, _)| self.is_seen(i, j)).count();
        counts.into_iter().filter(|&(i, count)| count >= 2 && are_most(count, seen(i))).collect()
    }

    /// The block that grows from the rows which the `start` shares with its closest partner.
    fn block_from(&self, start: Side, earlier: &[Found]) -> Option<(Vec<usize>, Vec<Side>)> {
        let (mut rows, n) = (self.rows_of(start).to_vec(), self.by_row.len());
        let excess = |&(side, count): &(Side, usize)| {
            (count * n).saturating_sub(rows.len() * self.rows_of(side).len())
        };
        let others = self.tally(&rows).into_iter().filter(|(side, _)| *side != start);
        let partner = self.rows_of(others.max_by_key(excess)?.0);
        rows.retain(|i| partner.binary_search(i).is_ok());
        let (mut sides, mut cells) = (Vec::new(), 0);
        for _ in 0..ROUNDS {
            sides = self.sides_of(&rows);
            let found = self.rows_with(&sides);
            cells = found.iter().map(|(_, count)| count).sum();
            rows = found.into_iter().map(|(i, _)| i).collect();
        }
        (rows.len() >= least_rows(n) && self.is_beyond_chance(&rows, &sides, cells, earlier))
            .then_some((rows, sides))
    }

    /// By Chernoff's bound on so many deviating `cells`, times the number of blocks of this size.
    fn is_beyond_chance(
        &self,
        rows: &[usize],
        sides: &[Side],
        cells: usize,
        earlier: &[Found],
    ) -> bool {
        let (n, p) = (self.by_row.len(), self.by_side.len());
        let seen = |&i: &usize| sides.iter().filter(|&&(j, _)| self.is_seen(i, j)).count();
        let seen = rows.iter().map(seen).sum::<usize>() as f64;
        // Bad rows and bad columns have many cells set aside, wherever they cross.
        let beside = |all: usize, size: usize| (all - cells) as f64 / size.max(1) as f64;
        let in_rows = rows.iter().map(|&i| self.by_row[i].len()).sum();
        let in_columns = sides.iter().map(|&side| self.rows_of(side).len()).sum();
        let chance = beside(in_rows, rows.len() * p.saturating_sub(sides.len()))
            .max(beside(in_columns, sides.len() * (n - rows.len())))
            .max(self.share / 2.0);
        // Within a group, so do its weaker markers.
        let within = |group: &Found| {
            let is_inside = |i: &&usize| group.rows.binary_search(i).is_ok();
            let others = group.rows.len() - rows.iter().filter(is_inside).count();
            let deviating = sides.iter().flat_map(|&side| self.rows_of(side)).filter(is_inside);
            let deviating = deviating.filter(|i| rows.binary_search(i).is_err()).count();
            let is_part = 2 * (group.rows.len() - others) > rows.len();
            f64::from(is_part) * (deviating + 1) as f64 / (others * sides.len() + 1) as f64
        };
        let chance = earlier.iter().map(within).fold(chance, f64::max);
        let share = (cells as f64 / seen).min(1.0 - 1e-9);
        let divergence =
            share * (share / chance).ln() + (1.0 - share) * ((1.0 - share) / (1.0 - chance)).ln();
        let blocks = ln_binomial(n as u64, rows.len() as u64)
            + ln_binomial(2 * p as u64, sides.len() as u64);
        share > chance && blocks - self.independence * seen * divergence < BY_CHANCE.ln()
    }

    /// Where just one of a block's rows has a cell, and that deviates. Such cells are likely to be
    /// markers too, if the rows have far more of those than of other bad cells.
    fn lone_sides(&self, rows: &[usize], sides: &[Side]) -> Vec<Side> {
        let cells =
            rows.iter().flat_map(|&i| &self.by_row[i]).map(|&(j, residual)| (j, residual > 0.0));
        let mut others = Vec::from_iter(cells.filter(|side| sides.binary_search(side).is_err()));
        if 2 * others.len() > rows.len() * sides.len() {
            return Vec::new();
        }
        others.retain(|&(j, _)| rows.iter().filter(|&&i| self.is_seen(i, j)).take(2).count() == 1);
        others
    }

    /// Takes the block's cells out of the search.
    fn remove(&mut self, rows: Vec<usize>, sides: &[Side]) -> Found {
        let (mut markers, mut shifts) = (Markers::default(), Vec::new());
        // Of each row: the products of its deviations and the shifts, with themselves and with each other.
        let mut products = BTreeMap::<usize, [f64; 3]>::new();
        for &(j, is_high) in sides {
            let of_side = &mut self.by_side[j][usize::from(is_high)];
            let take = |i: usize| {
                let cells = &mut self.by_row[i];
                (i, cells.remove(cells.partition_point(|&(column, _)| column < j)).1)
            };
            let inside = of_side.extract_if(.., |i| rows.binary_search(i).is_ok());
            let (places, deviations): (Vec<_>, Vec<_>) = inside.map(take).unzip();
            if !deviations.is_empty() {
                let shift = median(&deviations);
                for (i, value) in places.into_iter().zip(deviations) {
                    let terms = [value * value, shift * shift, value * shift];
                    add_scaled(products.entry(i).or_default(), 1.0, &terms);
                }
                shifts.push((j, shift));
                if is_high { &mut markers.high } else { &mut markers.low }.push(j);
            }
        }
        let total: f64 = products.values().map(|sums| sums[0]).sum();
        let fitted: f64 = products.values().map(|sums| sums[2] * sums[2] / sums[1]).sum();
        Found { markers, rows, shifts, misfit: 1.0 - fitted / total }
    }
}

/// Fewer of `n` rows are outliers at most, whatever becomes of their cells.
fn least_rows(n: usize) -> usize {
    n.div_ceil(100).max(2)
}

/// The blocks among the cells that the `predictor` has set aside in the masked table's sample.
pub fn find<T: Value>(
    masked: &MaskedTable<'_, T>,
    predictor: &Predictor<'_>,
    independence: f64,
    job: &Job,
) -> Result<Vec<Found>> {
    let p = masked.columns();
    let blocks = job.map(masked.head, |index| {
        let block = masked.load(index, predictor);
        let (posterior, mut seen) = (predictor.posterior_mean(&block, |_| 1.0), 0);
        let of_row = |i: usize| {
            let cells = (0..p).map(|j| (j, deviation(&block, &posterior, (j, i))));
            let cells = cells.filter(|(_, deviation)| !deviation.is_nan()).inspect(|_| seen += 1);
            Vec::from_iter(cells.filter(|&(_, deviation)| deviation != 0.0))
        };
        Ok((Vec::from_iter((0..block.kept.ncols()).map(of_row)), seen))
    })?;
    let seen = blocks.iter().map(|(_, seen)| seen).sum::<usize>();
    let by_row = Vec::from_iter(blocks.into_iter().flat_map(|(rows, _)| rows));
    let mut by_side = vec![[Vec::new(), Vec::new()]; p];
    for (i, cells) in by_row.iter().enumerate() {
        cells.iter().for_each(|&(j, deviation)| by_side[j][usize::from(deviation > 0.0)].push(i));
    }
    let share = by_row.iter().map(Vec::len).sum::<usize>() as f64 / seen.max(1) as f64;
    let least = least_rows(by_row.len());
    let mut aside = Aside { masked, predictor, by_row, by_side, share, independence };

    let mut starts = Vec::from_iter((0..p).flat_map(|j| [(j, false), (j, true)]));
    let (mut found, mut failed) = (Vec::new(), 0);
    while failed < FAILED_STARTS && found.len() < MOST_FACTORS {
        job.check()?;
        starts.retain(|&side| aside.rows_of(side).len() >= least);
        let fullest = (0..starts.len()).max_by_key(|&at| aside.rows_of(starts[at]).len());
        let Some(start) = fullest.map(|at| starts.remove(at)) else { break };
        match aside.block_from(start, &found) {
            Some((rows, mut sides)) => {
                sides.extend(aside.lone_sides(&rows, &sides));
                found.push(aside.remove(rows, &sides));
            }
            None => failed += 1,
        }
    }
    Ok(found)
}

/// Whether the blocks that were `found` are objects that move across a background, as in a video. Those
/// cover many columns, most of them overlap each other in part, and their rows are not alike, as a group's
/// are. The columns of a background have much the same `noise`.
pub fn are_passing_objects(found: &[Found], noise: &[f64]) -> bool {
    let is_large = |block: &&Found| block.shifts.len() >= OBJECT_COLUMNS;
    let is_crossed = |block: &&Found| found.iter().any(|other| block.crosses(other));
    let misfits =
        Vec::from_iter(found.iter().filter(is_large).filter(is_crossed).map(|block| block.misfit));
    2 * misfits.len() > found.len()
        && median(&misfits) > UNLIKE_ROWS
        && at_rank(noise, 9 * noise.len() / 10) <= NOISIEST_BACKGROUND * median(noise)
}

/// The `model` of `n` rows with a factor for each of the blocks that were `found` in them.
pub fn with_factors(model: &CellModel, found: &[Found], n: usize) -> CellModel {
    let (mut center, mut added) =
        (model.center.clone(), Array2::zeros((model.center.len(), found.len())));
    for (a, Found { rows, shifts, .. }) in found.iter().enumerate() {
        let share = (rows.len() as f64 / n as f64).min(0.9);
        for &(j, shift) in shifts {
            center[j] += share * shift * model.noise[j];
            added[(j, a)] = (share * (1.0 - share)).sqrt() * shift;
        }
    }
    // They come first, as a column of few cells has only the leading factors.
    let loadings = concatenate![Axis(1), added, model.loadings];
    CellModel { center, loadings, ..model.clone() }
}
