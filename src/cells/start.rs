//! The first model, in which the columns are independent, and what a table must hold for any.

use ndarray::{Array2, ArrayView2};

use super::CellModel;
use crate::control::Job;
use crate::data::Value;
use crate::error::{Error, Result};
use crate::math::order::{
    at_rank_in_place, indices_where, median, median_in_place, sort, to_deviations,
};
use crate::message::{Message, message};
use crate::scale::{MAD_FACTOR, is_balanced};

/// A column with fewer cells in the sample is read whole.
const ENOUGH_CELLS: usize = 256;
/// As in the search for the majority: beside a value that most rows share, others are bad if they
/// are over so many standard deviations of the widest column away.
const SMALL_STEP: f64 = 4.0;
/// The same for columns whose units say nothing, or with many such values.
const SENTINEL_STEP: f64 = 1e9;

pub struct Start {
    pub model: CellModel,
    /// The values of each discrete column in increasing order; none for the others.
    pub levels: Vec<Vec<f64>>,
}

#[derive(Default)]
struct Column {
    center: f64,
    /// The median of the deviations that are not zero.
    typical: f64,
    least_spread: f64,
    /// The cells at the centre, and all cells.
    tied: (usize, usize),
    levels: Vec<f64>,
}

impl Column {
    fn of(mut values: Vec<f64>) -> Self {
        let middle = (values.len() - 1) / 2;
        let median = at_rank_in_place(&mut values, middle);
        let Some(pile) = pile_beside(median, &mut values) else {
            return Self::about(median, values);
        };
        let (own, piled) = (Self::about(median, values.clone()), Self::about(pile, values));
        Self { least_spread: own.least_spread.max(piled.least_spread), levels: piled.levels, ..own }
    }

    fn about(center: f64, mut values: Vec<f64>) -> Self {
        let count = values.len();
        let deviations = values.iter().map(|value| (value - center).abs().min(f64::MAX));
        let mut deviations: Vec<f64> = deviations.filter(|&deviation| deviation > 0.0).collect();
        let tied = count - deviations.len();
        if deviations.is_empty() {
            return Self { center, tied: (tied, count), ..Self::default() };
        }
        let step = deviations.iter().copied().fold(f64::MAX, f64::min);
        let (mut least_spread, mut levels) = (step / 2.0, Vec::new());
        let typical = if tied < 2.max(count / 10) {
            median_in_place(&mut deviations)
        } else {
            // The ties shrink every robust scale, while the other values lie as far out as ever.
            let typical = to_deviations(&mut deviations);
            let weight = (2.0 * tied as f64 / count as f64).min(1.0).powi(2);
            least_spread = least_spread.max(weight * (typical / 2.0 + median(&deviations)));
            sort(&mut values);
            values.dedup();
            levels = values;
            typical
        };
        Self { center, typical, least_spread, tied: (tied, count), levels }
    }

    fn is_mostly_tied(&self) -> bool {
        2 * self.tied.0 > self.tied.1
    }
}

/// A value other than the `median` that over a quarter of the cells share, such as the zeros of a
/// dose. One that is far from the rest is a code for bad cells, and does not count.
fn pile_beside(median: f64, values: &mut [f64]) -> Option<f64> {
    /// In standard deviations of the rest.
    const NEAR: f64 = 3.0;
    let count = values.len();
    // So many equal values reach a quartile.
    let quartiles = [count / 4, count - 1 - count / 4].map(|rank| at_rank_in_place(values, rank));
    let cells = |pile: &f64| values.iter().filter(|&value| value == pile).count();
    let pile = quartiles.into_iter().filter(|&pile| pile != median).max_by_key(cells)?;
    if cells(&pile) <= 2.max(count / 4) {
        return None;
    }
    let mut rest: Vec<f64> = values.iter().copied().filter(|&value| value != pile).collect();
    let center = to_deviations(&mut rest);
    ((pile - center).abs() <= NEAR * MAD_FACTOR * median_in_place(&mut rest)).then_some(pile)
}

impl Start {
    /// From the `sample` rows of data that have passed [`check_observed`].
    pub fn of<T: Value>(
        data: ArrayView2<'_, T>,
        sample: &[usize],
        (standardize, repairs): (bool, bool),
        job: &Job,
    ) -> Result<Self> {
        let finite = |value: T| Some(value.into()).filter(|value: &f64| value.is_finite());
        let mut columns = job.map(data.ncols(), |j| {
            let cells = data.column(j);
            let values: Vec<f64> = sample.iter().filter_map(|&i| finite(cells[i])).collect();
            let is_enough = values.len() >= ENOUGH_CELLS || sample.len() == data.nrows();
            let column = is_enough.then(|| Column::of(values));
            let whole = || Column::of(cells.iter().copied().filter_map(finite).collect());
            Ok(column.filter(|column| column.typical > 0.0).unwrap_or_else(whole))
        })?;
        let sizes = |tied: bool| {
            let chosen = columns.iter().filter(move |column| column.is_mostly_tied() == tied);
            chosen.map(|column| column.typical).filter(|&size| size > 0.0)
        };
        let widest = sizes(false).reduce(f64::max).map(|size| MAD_FACTOR * size);
        let widest = widest.or(sizes(true).reduce(f64::min)).unwrap_or(0.0);
        let constant = indices_where(columns.len(), |j| {
            let Column { tied: (tied, count), typical, .. } = columns[j];
            let step =
                if standardize || is_balanced(tied, count) { SENTINEL_STEP } else { SMALL_STEP };
            columns[j].is_mostly_tied() && typical > step * widest
        });
        if repairs && !constant.is_empty() {
            job.warn_of_ties(message![
                "over half of the cells share one value in ",
                Message::columns(&constant),
                ", and the others are so far from it that they count as bad cells",
            ]);
        }
        for j in constant {
            columns[j] = Column { center: columns[j].center, ..Column::default() };
        }
        let model = CellModel {
            center: columns.iter().map(|column| column.center).collect(),
            noise: columns.iter().map(|c| (MAD_FACTOR * c.typical).min(f64::MAX)).collect(),
            loadings: Array2::zeros((columns.len(), 0)),
            least_spread: columns.iter().map(|column| column.least_spread.min(f64::MAX)).collect(),
            repairs,
        };
        Ok(Self { model, levels: columns.into_iter().map(|column| column.levels).collect() })
    }
}

/// Refuses a column with no value, and columns that no chain of rows links with the others.
pub fn check_observed<T: Value>(data: ArrayView2<'_, T>, job: &Job) -> Result<()> {
    fn root(parents: &mut [usize], mut j: usize) -> usize {
        while parents[j] != j {
            (parents[j], j) = (parents[parents[j]], parents[j]);
        }
        j
    }
    let p = data.ncols();
    let (mut parents, mut seen, mut parts) = (Vec::from_iter(0..p), vec![false; p], p);
    for row in data.rows() {
        job.check()?;
        let mut first = None;
        for j in (0..p).filter(|&j| row[j].into().is_finite()) {
            let own = root(&mut parents, j);
            let first = *first.get_or_insert(own);
            parts -= usize::from(own != first);
            (parents[own], seen[j]) = (first, true);
        }
        if parts == 1 && first.is_some() {
            return Ok(());
        }
    }
    let columns = indices_where(p, |j| !seen[j]);
    if let Some(&column) = columns.first() {
        return Err(Error::EmptyColumn { column, columns });
    }
    let roots: Vec<usize> = (0..p).map(|j| root(&mut parents, j)).collect();
    let mut sizes = vec![0; p];
    roots.iter().for_each(|&root| sizes[root] += 1);
    let least = roots.iter().rev().min_by_key(|&&root| sizes[root]).copied();
    Err(Error::Unlinked { columns: indices_where(p, |j| Some(roots[j]) == least) })
}
