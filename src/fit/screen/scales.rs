//! Scales for the columns that neither errors nor long tails upset.

use crate::control::Job;
use crate::error::Result;
use crate::math::order::{at_rank_in_place, median_in_place, select};
use crate::select::gross::is_all_nines;
use crate::table::AnyRows;

/// A scale is this quantile of the deviations. By their median, a real tail would be far out.
const LEVEL: f64 = 0.9;
/// It is at most so many times that median, in case the errors are too many for that level.
const MOST_MEDIANS: f64 = 10.0;
/// Fewer deviations could all be errors.
const FEW_CELLS: usize = 5;

pub struct Scales {
    pub medians: Vec<f64>,
    pub scales: Vec<f64>,
}

#[derive(Clone, Copy, Default)]
struct Column {
    median: f64,
    /// Zero for a constant column.
    scale: f64,
    is_sure: bool,
}

/// The lower median of the `cells` and so many `zeros`.
fn median_with(cells: &mut [f64], zeros: usize) -> f64 {
    let rank = (cells.len() + zeros).saturating_sub(1) / 2;
    let below = if zeros == 0 { 0 } else { cells.iter().filter(|&&cell| cell < 0.0).count() };
    match rank {
        _ if cells.is_empty() || (below..below + zeros).contains(&rank) => 0.0,
        rank if rank < below => at_rank_in_place(cells, rank),
        rank => at_rank_in_place(cells, rank - zeros),
    }
}

impl Column {
    /// The cells that equal the median have no say, or a column of mostly zeros would have no scale.
    fn of(cells: &mut Vec<f64>, zeros: usize) -> Self {
        cells.retain(|cell| cell.is_finite());
        let median = median_with(cells, zeros);
        if median != 0.0 {
            cells.resize(cells.len() + zeros, 0.0);
        }
        cells.retain(|&cell| cell != median && !is_all_nines(cell));
        cells.iter_mut().for_each(|cell| *cell = (*cell - median).abs().min(f64::MAX));
        let (count, is_sure) = (cells.len(), cells.len() >= FEW_CELLS);
        if count == 0 {
            return Self { median, scale: 0.0, is_sure };
        }
        let upper = select(cells, (LEVEL * (count - 1) as f64) as usize);
        Self { median, scale: upper.min(MOST_MEDIANS * median_in_place(cells)), is_sure }
    }
}

impl Scales {
    /// From a `sample` of the rows. A column that hardly varies there gets at most the largest scale of
    /// the others.
    pub fn of(data: AnyRows<'_>, sample: &[usize], job: &Job) -> Result<Self> {
        let columns = data.by_column(sample, job, Column::of)?;
        let largest = |must_be_sure: bool| {
            let known = columns.iter().filter(|column| column.is_sure || !must_be_sure);
            known.map(|column| column.scale).filter(|scale| scale.is_normal()).reduce(f64::max)
        };
        let largest = largest(true).or_else(|| largest(false)).unwrap_or(1.0);
        let scale = |column: &Column| match column.scale.is_normal() {
            true => column.scale.min(largest),
            false => largest,
        };
        let medians = columns.iter().map(|column| column.median).collect();
        Ok(Self { medians, scales: columns.iter().map(scale).collect() })
    }
}
