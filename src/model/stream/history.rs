//! What the order of a fit's rows says of the process behind them.

use ndarray::{ArrayView2, aview1, s};

use crate::error::Result;
use crate::store::{Allowed, check_part, check_size};
use crate::table::Value;

/// The latest fitted rows that show how long a column holds a value.
const ROWS: usize = 512;
/// A column with fewer changes is a setting, and may hold its value for ever.
const LEAST_CHANGES: u32 = 20;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct History {
    /// For how many rows each column holds a value in the normal course; 0 for any number.
    pub holds: Vec<u32>,
    /// Whether many columns change little from row to row.
    pub is_slow: bool,
    /// If the process also keeps leaving its past: the largest score and orthogonal distance of its last rows.
    pub wander: Option<[f64; 2]>,
}

/// The runs of equal values in a column.
#[derive(Clone, Copy, Default)]
struct Runs {
    value: f64,
    length: u32,
    count: u32,
    /// In decreasing order.
    longest: [u32; 3],
}

impl Runs {
    fn add(&mut self, value: f64) {
        if value != self.value {
            let mut length = std::mem::take(&mut self.length);
            for longest in &mut self.longest {
                (*longest, length) = (length.max(*longest), length.min(*longest));
            }
            (self.value, self.count) = (value, self.count + 1);
        }
        self.length += 1;
    }
}

impl History {
    pub fn of<T: Value>(data: ArrayView2<'_, T>) -> Self {
        let mut columns = vec![Runs::default(); data.ncols()];
        for row in data.slice(s![data.nrows().saturating_sub(ROWS).., ..]).rows() {
            let cells = columns.iter_mut().zip(row).map(|(runs, &value)| (runs, value.into()));
            cells
                .filter(|(_, value): &(_, f64)| !value.is_nan())
                .for_each(|(runs, value)| runs.add(value));
        }
        // The history may have frozen once or twice itself.
        let hold = |runs: Runs| if runs.count < LEAST_CHANGES { 0 } else { runs.longest[2] };
        Self { holds: columns.into_iter().map(hold).collect(), is_slow: false, wander: None }
    }

    pub fn check(&self, columns: usize) -> Result<()> {
        check_size("the history's holds", &[self.holds.len()], &[columns])?;
        let wander = self.wander.unwrap_or_default();
        check_part("the history's distances", aview1(&wander), &[2], Allowed::NotNegative)
    }
}
