//! The rows of a fit in blocks, with the cells that each block has set aside so far.

use std::ops::Range;
use std::sync::Mutex;

use ndarray::{Array2, ArrayView2};
use rand::Rng as _;
use rand::seq::SliceRandom;

use super::block::{Block, Posterior, Predictor};
use super::completion::{Fill, Judged};
use super::{CellModel, CellRules, block_length};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, bits_where, for_each_set, pick};
use crate::math::random::{Purpose, normal, sample, stream};
use crate::math::vector::vectorized;
use crate::parallel::lock;
use crate::table::Value;

/// Rows that the model is first learnt from, and for each column.
const HEAD_ROWS: (usize, usize) = (2048, 4);
/// Up to so many rows, neither their order nor the seed has a say in the result.
const SORTED_ROWS: usize = 8192;
/// Of more rows, so many come first in random order, and as many for each column as there are in
/// four samples of the search. They give a scale or a mean to within half a percent.
const SHUFFLED_ROWS: (usize, usize) = (32_768, 40);
/// Rounds of setting aside when a block is first judged. Each later step adds one.
const FIRST_ROUNDS: usize = 2;

/// A bit for each cell of a block. Each row starts a new word.
type Cells = Vec<u64>;

pub struct MaskedTable<'a, T> {
    data: ArrayView2<'a, T>,
    /// The rows that are not empty; a censored cell counts as a value. The first blocks hold a random sample in random order.
    pub rows: Vec<usize>,
    block_length: usize,
    /// The blocks that the model is first learnt from.
    pub head: usize,
    /// The blocks of the whole sample.
    pub shuffled: usize,
    /// None until a block is first judged.
    aside: Vec<Mutex<Option<Cells>>>,
    seed: u64,
}

impl<'a, T: Value> MaskedTable<'a, T> {
    pub fn new(data: ArrayView2<'a, T>, start: &CellModel, rules: &CellRules, seed: u64) -> Self {
        let is_value = |(j, &value): (usize, &T)| {
            (!value.into().is_nan() || rules.detection_limit(j).is_some()) && !rules.is_rare(j)
        };
        let mut rows = Vec::from_iter(0..data.nrows());
        rows.retain(|&i| data.row(i).iter().enumerate().any(is_value));
        let (n, p) = (rows.len(), data.ncols());
        let seed = if n <= SORTED_ROWS { 0 } else { seed };
        if n <= SORTED_ROWS {
            rows = pick(&rows, &argsort(&keys(data, &rows, start)));
        }
        let block_length = block_length(p).min(n.div_ceil(4).max(16));
        let [head, shuffled] = [HEAD_ROWS, SHUFFLED_ROWS]
            .map(|(least, each)| n.min(least.max(each * p)).div_ceil(block_length));
        let mut rng = stream(seed, Purpose::Sample, 1);
        let mut shuffle_to_front = |rows: &mut [usize], blocks: usize| {
            let chosen = sample(&mut rng, rows.len(), blocks * block_length);
            chosen.iter().enumerate().for_each(|(place, &from)| rows.swap(place, from));
            rows[..chosen.len()].shuffle(&mut rng);
        };
        shuffle_to_front(&mut rows, head);
        if n > SORTED_ROWS && shuffled > head {
            shuffle_to_front(&mut rows[head * block_length..], shuffled - head);
        }
        let aside = (0..n.div_ceil(block_length)).map(|_| Mutex::default()).collect();
        Self { data, rows, block_length, head, shuffled, aside, seed }
    }

    fn words(&self) -> usize {
        self.columns().div_ceil(64)
    }

    pub fn blocks(&self) -> usize {
        self.aside.len()
    }

    pub fn columns(&self) -> usize {
        self.data.ncols()
    }

    /// The places in [`Self::rows`] that these blocks hold.
    pub fn places(&self, blocks: Range<usize>) -> Range<usize> {
        blocks.start * self.block_length..self.rows.len().min(blocks.end * self.block_length)
    }

    /// The fewest blocks with so many rows, if there are so many.
    pub fn blocks_for(&self, rows: usize) -> usize {
        rows.div_ceil(self.block_length).min(self.blocks())
    }

    /// With the cells set aside as they last were.
    pub(super) fn load(&self, index: usize, predictor: &Predictor<'_>) -> Block {
        let mut block = predictor.load(self.data, &self.rows[self.places(index..index + 1)]);
        match &*lock(&self.aside[index]) {
            Some(cells) => {
                for (i, row) in cells.chunks_exact(self.words()).enumerate() {
                    let kept = block.kept.col_as_slice_mut(i);
                    for_each_set(row.iter().copied(), |j| kept[j] = 0.0);
                }
            }
            None => predictor.screen(&mut block),
        }
        predictor.weigh_censored(&mut block);
        block
    }

    /// The same for any rows that have been judged.
    pub(super) fn load_places(&self, places: &[usize], predictor: &Predictor<'_>) -> Block {
        let mut block = predictor.load(self.data, &pick(&self.rows, places));
        for (at, place) in places.iter().enumerate() {
            if let Some(cells) = &*lock(&self.aside[place / self.block_length]) {
                let row = &cells[place % self.block_length * self.words()..][..self.words()];
                for_each_set(row.iter().copied(), |j| block.kept[(j, at)] = 0.0);
            }
        }
        predictor.weigh_censored(&mut block);
        block
    }

    /// After up to so many further `rounds` of setting aside, which are remembered.
    pub(super) fn judge(
        &self,
        index: usize,
        predictor: &Predictor<'_>,
        rounds: usize,
    ) -> (Block, Posterior) {
        let mut block = self.load(index, predictor);
        let is_new = lock(&self.aside[index]).is_none();
        let mut posterior =
            predictor.settle(&mut block, if is_new { FIRST_ROUNDS } else { rounds });
        predictor.weigh_again(&mut block, &mut posterior);
        let mut cells = Cells::with_capacity(block.kept.ncols() * self.words());
        for i in 0..block.kept.ncols() {
            let (kept, values) = (block.kept.col_as_slice(i), block.values.col_as_slice(i));
            let is_aside = |kept: f64, value: f64| (kept == 0.0) & !value.is_nan();
            cells.extend(
                kept.chunks(64).zip(values.chunks(64)).map(|both| bits_where(both, is_aside)),
            );
        }
        *lock(&self.aside[index]) = Some(cells);
        (block, posterior)
    }

    /// Calls `visit` with the place and the column of each usable cell that these blocks have set aside.
    pub fn for_each_aside(&self, blocks: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        for index in blocks {
            let cells = lock(&self.aside[index]);
            let rows = cells.iter().flat_map(|cells| cells.chunks_exact(self.words()));
            for (place, row) in self.places(index..index + 1).zip(rows) {
                for_each_set(row.iter().copied(), |j| visit(place, j));
            }
        }
    }

    /// The share of their cells that the `members` in these blocks have set aside.
    pub(super) fn share_aside(&self, blocks: Range<usize>, members: &[bool]) -> f64 {
        let rows = members[self.places(blocks.clone())].iter().filter(|&&member| member).count();
        let mut cells = 0;
        self.for_each_aside(blocks, |place, _| cells += usize::from(members[place]));
        cells as f64 / (rows.max(1) * self.columns()) as f64
    }

    /// The given value of a cell, by its row's place.
    pub fn cell(&self, place: usize, column: usize) -> f64 {
        self.data[(self.rows[place], column)].into()
    }

    /// The rows of these blocks, completed by draws from the model. They may be judged `as_new` rows are.
    /// Unlike predictions, draws leave incomplete rows as far out as complete ones.
    pub fn drawn(
        &self,
        blocks: Range<usize>,
        predictor: &Predictor<'_>,
        levels: &[Vec<f64>],
        as_new: bool,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let p = self.columns();
        let mut table = Array2::zeros((self.places(blocks.clone()).len(), p));
        let cells = table.as_slice_mut().expect("a new array is contiguous");
        job.fill(cells.chunks_mut(self.block_length * p), |index, out| {
            let index = blocks.start + index;
            let judged = if as_new {
                predictor.judge(self.data, &self.rows[self.places(index..index + 1)])
            } else {
                let (block, posterior) = self.judge(index, predictor, 1);
                Judged { predictor, block, posterior }
            };
            judged.draw(&mut stream(self.seed, Purpose::Cells, index), levels, Fill::Row, out);
            Ok(())
        })?;
        Ok(table)
    }

    /// Adds a little noise to a [`Self::drawn`] table that starts at the `first` block. Columns may have an exact relation, such as
    /// a total, that the model has missed. Draws break it, and their rows must not stand out for that.
    pub fn jitter(
        &self,
        table: &mut Array2<f64>,
        first: usize,
        model: &CellModel,
        levels: &[Vec<f64>],
        job: &Job,
    ) -> Result<()> {
        /// Of a uniform distribution, in units of the noise: it adds 5% to the variance.
        const WIDTH: f64 = 0.8;
        let width =
            |(noise, levels): (&f64, &Vec<f64>)| WIDTH * noise * f64::from(levels.is_empty());
        let widths: Vec<f64> = model.noise.iter().zip(levels).map(width).collect();
        let cells = table.as_slice_mut().expect("a new array is contiguous");
        job.fill(cells.chunks_mut(self.block_length * widths.len()), |index, rows| {
            let mut draws = vec![0_u8; rows.len()];
            stream(self.seed, Purpose::Jitter, first + index).fill_bytes(&mut draws);
            for (row, draws) in rows.chunks_mut(widths.len()).zip(draws.chunks(widths.len())) {
                vectorized!(for ((cell, &draw), width) in row.iter_mut().zip(draws).zip(&widths) {
                    *cell =
                        (*cell + width * (f64::from(draw) / 255.0 - 0.5)).clamp(f64::MIN, f64::MAX);
                });
            }
            Ok(())
        })
    }
}

/// A number for each row that depends on neither its place nor the columns' units.
fn keys<T: Value>(data: ArrayView2<'_, T>, rows: &[usize], start: &CellModel) -> Vec<f64> {
    let mut rng = stream(0, Purpose::Directions, 2);
    let weights: Vec<f64> = (0..data.ncols()).map(|_| normal(&mut rng)).collect();
    let term = |(j, &value): (usize, &T)| {
        let size = ((value.into() - start.center[j]) / start.noise[j]).clamp(-1e9, 1e9);
        weights[j] * if size.is_nan() { 2.0 } else { size / (1.0 + size.abs()) }
    };
    rows.iter().map(|&i| data.row(i).iter().enumerate().map(term).sum()).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;

    use super::*;

    #[test]
    fn rows_from_any_blocks_have_their_own_cells_set_aside() {
        let is_bad = |i: usize, j: usize| (i + 2 * j).is_multiple_of(11);
        let cell = |(i, j)| if is_bad(i, j) { 50.0 } else { ((i * j) as f64).sin() };
        let data = Array2::from_shape_fn((90, 9), cell);
        let model = CellModel {
            center: Array1::zeros(9),
            noise: Array1::ones(9),
            loadings: Array2::from_elem((9, 1), 0.5),
            least_spread: Array1::zeros(9),
            repairs: true,
        };
        let (masked, predictor) = (
            MaskedTable::new(data.view(), &model, CellRules::NONE, 0),
            Predictor::new(&model, CellRules::NONE, 3.0),
        );
        for index in 0..masked.blocks() {
            masked.judge(index, &predictor, 1);
        }
        let places = Vec::from_iter((0..90).rev());
        let kept = masked.load_places(&places, &predictor).kept;
        for (at, &place) in places.iter().enumerate() {
            assert!((0..9).all(|j| (kept[(j, at)] == 0.0) == is_bad(masked.rows[place], j)));
        }
    }
}
