//! Columns in which many rows share one value, as in counts, ratings and dummies.

use crate::math::order::median;
use crate::math::vector::vectorized;

/// The rows that hold a column's middle value.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ties {
    pub value: f64,
    pub count: usize,
    /// All of the column's.
    pub rows: usize,
}

impl Ties {
    pub fn at(value: f64, values: &[f64]) -> Self {
        let count = vectorized!(values.iter().filter(|&&other| other == value).count());
        Self { value, count, rows: values.len() }
    }

    pub fn of(values: &[f64]) -> Self {
        Self::at(median(values), values)
    }

    /// [`Self::of`] values about their median, of which the least that is not negative is the middle one.
    pub fn of_centred(values: &[f64]) -> Self {
        // Adding zero clears the sign of -0; the bits of the values that keep theirs are the largest.
        let bits =
            vectorized!(values.iter().fold(u64::MAX, |least, v| least.min((v + 0.0).to_bits())));
        Self::at(f64::from_bits(bits), values)
    }

    /// Whether they are a tenth of the rows, which shrinks every robust scale.
    pub fn are_many(self) -> bool {
        self.count >= 2.max(self.rows / 10)
    }

    pub fn are_majority(self) -> bool {
        2 * self.count > self.rows
    }

    pub fn are_all(self) -> bool {
        self.count == self.rows
    }

    /// Whether the other rows are so many, a third or more, that nobody would take them for outliers.
    /// Such ties need no warning.
    pub fn are_balanced(self) -> bool {
        3 * self.count <= 2 * self.rows
    }
}
