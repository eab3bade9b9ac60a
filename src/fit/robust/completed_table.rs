//! A table with missing or bad cells as a rough model completes it, and the search for its good rows.
//!
//! Only its first part is held, which is a random sample. The others are drawn when they are needed.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, s};

use super::RobustPca;
use crate::cells::{Learnt, MaskedTable};
use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::order::indices_where;
use crate::select::majority::Plan;
use crate::select::{Choice, Selector};
use crate::table::{Block, Source, Value};

pub struct CompletedTable<'a, 'data, T> {
    masked: &'a MaskedTable<'data, T>,
    rough: &'a Learnt,
    levels: &'a [Vec<f64>],
    /// The masked table's blocks in each part.
    parts: Vec<Range<usize>>,
    first: Array2<f64>,
    /// What each column is divided by.
    scales: Vec<f64>,
}

impl<'a, 'data, T: Value> CompletedTable<'a, 'data, T> {
    pub(super) fn new(
        pca: &RobustPca,
        masked: &'a MaskedTable<'data, T>,
        rough: &'a Learnt,
        levels: &'a [Vec<f64>],
        job: &Job,
    ) -> Result<Self> {
        let size = masked.blocks_for(Plan::sample_rows(masked.columns()));
        let drawn = if pca.standardize { masked.shuffled.max(size) } else { size };
        let mut first = masked.drawn(0..drawn, &rough.predictor(), levels, false, job)?;
        let mut scales = pca.scales(first.view(), job)?;
        // Qn jumps between a discrete column's steps, and the draws are not to decide where it lands.
        let is_discrete =
            |j: usize| !levels[j].is_empty() && rough.rules.detection_limit(j).is_none();
        for j in indices_where(scales.len(), |j| pca.standardize && is_discrete(j)) {
            let cells = masked.places(0..drawn).map(|place| masked.cell(place, j));
            let given =
                Array1::from_iter(cells.filter(|cell| cell.is_finite())).insert_axis(Axis(1));
            if !given.is_empty() {
                scales[j] = pca.scales(given.view(), job)?[0];
            }
        }
        if drawn > size {
            first = first.slice(s![masked.places(0..size), ..]).to_owned();
        }
        let parts = blocks(masked.blocks(), size).collect();
        let mut table =
            Self { masked, rough, levels, parts, first: Array2::default((0, 0)), scales };
        table.first = table.jittered(first, 0, job)?;
        Ok(table)
    }

    pub fn into_scales(self) -> Vec<f64> {
        self.scales
    }

    fn jittered(&self, mut rows: Array2<f64>, start: usize, job: &Job) -> Result<Array2<f64>> {
        // Only a search that sees all axes can notice the relations that draws break.
        if rows.ncols() < Plan::MANY_COLUMNS {
            self.masked.jitter(&mut rows, start, &self.rough.model, self.levels, job)?;
        }
        Ok(rows)
    }

    /// With `warns`, it speaks of the rows that are left out.
    pub fn choose(&self, selector: Selector, warns: bool, job: &Job) -> Result<Choice> {
        selector.choose(self, &self.scales, warns, job)
    }

    /// The same among the `members` alone, with their bad cells put back.
    pub fn choose_unrepaired(
        &self,
        selector: Selector,
        members: &[bool],
        job: &Job,
    ) -> Result<Choice> {
        selector.choose(&Unrepaired { table: self, members }, &self.scales, false, job)
    }
}

impl<T: Value> Source for CompletedTable<'_, '_, T> {
    fn shape(&self) -> (usize, usize) {
        (self.masked.rows.len(), self.masked.columns())
    }

    fn sample(&self, _: &[usize], job: &Job) -> Result<Block<'_>> {
        self.block(0, job)
    }

    fn blocks(&self) -> usize {
        self.parts.len()
    }

    fn block(&self, index: usize, job: &Job) -> Result<Block<'_>> {
        if index == 0 {
            return Ok(self.first.view().into());
        }
        let (blocks, predictor) = (self.parts[index].clone(), self.rough.predictor());
        let rows = self.masked.drawn(blocks.clone(), &predictor, self.levels, false, job)?;
        Ok(self.jittered(rows, blocks.start, job)?.into())
    }
}

struct Unrepaired<'a, 'b, 'data, T> {
    table: &'a CompletedTable<'b, 'data, T>,
    members: &'a [bool],
}

impl<T: Value> Source for Unrepaired<'_, '_, '_, T> {
    fn shape(&self) -> (usize, usize) {
        (self.members.iter().filter(|&&member| member).count(), self.table.masked.columns())
    }

    fn sample(&self, _: &[usize], job: &Job) -> Result<Block<'_>> {
        self.block(0, job)
    }

    fn blocks(&self) -> usize {
        self.table.blocks()
    }

    fn block(&self, index: usize, job: &Job) -> Result<Block<'_>> {
        let (masked, blocks) = (self.table.masked, self.table.parts[index].clone());
        let (mut rows, places) =
            (self.table.block(index, job)?.into_owned(), masked.places(blocks.clone()));
        masked.for_each_aside(blocks, |place, j| {
            rows[(place - places.start, j)] = masked.cell(place, j)
        });
        let (p, mut count) = (rows.ncols(), 0);
        let cells = rows.as_slice_mut().expect("a new array is contiguous");
        for (from, _) in self.members[places].iter().enumerate().filter(|(_, member)| **member) {
            cells.copy_within(from * p..(from + 1) * p, count * p);
            count += 1;
        }
        Ok(rows.slice_move(s![..count, ..]).into())
    }
}
