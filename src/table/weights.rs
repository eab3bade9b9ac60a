//! How many observations each row stands for.

use std::borrow::Cow;

use ndarray::{Array1, ArrayView2, CowArray, Ix2};

use super::{Value, select_rows};
use crate::error::{Error, Result};
use crate::math::order::{indices_where, pick};
use crate::math::vector::{largest_magnitude, sum_of};

/// The user's weights, without the rows that have none. Other rows are counted without those.
pub(crate) struct Weights {
    /// The rows that have a weight, among all `given` ones.
    pub rows: Vec<usize>,
    pub given: usize,
    /// Over the largest, so that no sum of them overflows.
    pub values: Vec<f64>,
    largest: f64,
}

/// What some rows add up to, as shares of the largest weight.
#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub sum: f64,
    squares: f64,
    /// What a weight of 1 has become.
    one: f64,
}

impl Totals {
    /// The weight of one observation. Whole weights are counts, so it is 1. Small ones are only relative,
    /// and have the one that leaves a variance unbiased.
    pub fn observation(self) -> f64 {
        // Beside this, sums of counts stay finite.
        self.one.min(self.squares / self.sum).max(1e-100 * self.sum)
    }

    /// What their sum of squares is divided by.
    pub fn freedom(self) -> f64 {
        (self.sum - self.observation()).max(f64::EPSILON * self.sum)
    }

    /// How many rows of equal weight would give as precise a mean (Kish, 1965).
    pub fn effective_rows(self) -> f64 {
        self.sum * self.sum / self.squares
    }
}

impl Weights {
    pub fn new(given: &[f64], n: usize) -> Result<Self> {
        if given.len() != n {
            let found = given.len();
            return Err(Error::Shape(format!("there are {n} rows but {found} in sample_weight")));
        }
        if let Some(row) = given.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight)) {
            return Err(Error::Weight { row, value: given[row] });
        }
        let (rows, largest) = (indices_where(n, |i| given[i] > 0.0), largest_magnitude(given));
        if rows.is_empty() && n > 0 {
            let problem = "the weights are all zero; give some rows a weight above zero";
            return Err(Error::parameter("sample_weight", problem));
        }
        // Their squares must not vanish.
        let values = rows.iter().map(|&i| (given[i] / largest).max(1e-150)).collect();
        Ok(Self { rows, given: n, values, largest })
    }

    /// Whether the rows that have a weight all have 1.
    pub fn are_ones(&self) -> bool {
        self.largest == 1.0 && self.values.iter().all(|&value| value == 1.0)
    }

    /// As the user gave it.
    pub fn restored(&self, value: f64) -> f64 {
        (value * self.largest).min(f64::MAX)
    }

    pub fn totals(&self, members: &[usize]) -> Totals {
        let values = pick(&self.values, members);
        let (sum, squares) =
            (sum_of(&values, |value| value), sum_of(&values, |value| value * value));
        Totals { sum, squares, one: 1.0 / self.largest }
    }

    /// [`Totals::effective_rows`], but at least the two that a variance needs.
    pub fn effective_count(&self, members: &[usize]) -> usize {
        (self.totals(members).effective_rows().round() as usize).max(2)
    }

    /// The rows that a table of `p` columns has for the sake of its components. The repeats that whole
    /// weights stand for add some of no variance, which are worth having only while they are cheap.
    pub fn rows_worth(&self, p: usize, cheap_cells: usize) -> usize {
        let repeated = self.restored(sum_of(&self.values, |value| value)).round() as usize;
        self.rows.len().max(repeated.min(cheap_cells / p.max(1)))
    }

    /// The weights of all rows, in the unit that gives the `members` the divisor that they would have
    /// without any.
    pub fn as_of_plain_rows(&self, members: &[usize]) -> Vec<f64> {
        let factor = (members.len().max(2) - 1) as f64 / self.totals(members).freedom();
        self.values.iter().map(|value| factor * value).collect()
    }

    /// The rows of `data` that have a weight.
    pub fn select<'a, T: Value>(&self, data: ArrayView2<'a, T>) -> CowArray<'a, T, Ix2> {
        if self.rows.len() == self.given {
            data.into()
        } else {
            select_rows(data, &self.rows).into()
        }
    }

    /// The same of a value for each row.
    pub fn pick<'a, T: Copy>(&self, values: &'a [T]) -> Cow<'a, [T]> {
        if self.rows.len() == self.given { values.into() } else { pick(values, &self.rows).into() }
    }

    /// From a value for each row that has a weight, one for each given row.
    pub fn for_all_rows<T: Copy>(&self, values: &Array1<T>, of_others: T) -> Array1<T> {
        let mut all = Array1::from_elem(self.given, of_others);
        self.rows.iter().zip(values).for_each(|(&i, &value)| all[i] = value);
        all
    }

    /// With the rows counted as the user does.
    pub fn located(&self, mut error: Error) -> Error {
        match &mut error {
            Error::NonFinite { row, .. } | Error::NonFiniteResponse { row, .. } => {
                *row = self.rows[*row];
            }
            Error::TooFewRows { advice, .. } if self.rows.len() < self.given => {
                *advice = "; a row of weight zero does not count";
            }
            _ => {}
        }
        error
    }
}
