//! The distance by which rows are judged.
//!
//! PCA is harmed by what is far in the table's own units, but an error shows best where each column
//! has its own scale. The ruler mixes the two.

use faer::ColRef;

use super::plan::{NEAR, TRUSTED};
use crate::control::Job;
use crate::error::Result;
use crate::math::vector::{dot, normalize};
use crate::table::{Peak, Placed, Placement, Table, root_of};

/// The part of a squared distance that is measured in the table's own units, among normal columns.
const RAW_PART: f64 = 1.0 / 3.0;
const NORMAL_KURTOSIS: f64 = 3.0;
/// The spread of so many rows counts double.
const FEW_ROWS: f64 = 8.0;
/// Rows in another unit are at least this many times too large or too small.
const OTHER_UNIT: f64 = 3.0;

/// Each column's mean first, second and fourth power over some rows, about the bulk's centre.
pub struct ColumnPowers {
    pub means: Vec<f64>,
    pub squares: Vec<f64>,
    fourths: Vec<f64>,
    rows: f64,
}

impl ColumnPowers {
    pub fn of(table: &dyn Table, rows: Placed<'_>, weights: &[f64], job: &Job) -> Result<Self> {
        let total: f64 = weights.iter().sum();
        let shares = Vec::from_iter(weights.iter().map(|weight| weight / total));
        let [means, squares, fourths] = table.powers(rows, &shares, job)?;
        Ok(Self { means, squares, fourths, rows: total })
    }

    /// Zero if it is only round-off.
    pub fn variance(&self, column: usize) -> f64 {
        let variance = self.squares[column] - self.means[column].powi(2);
        if variance > 1e-9 * self.squares[column] { variance } else { 0.0 }
    }

    /// By how much the spread of few rows is widened, as it can be far too small by chance.
    fn margin(&self) -> f64 {
        1.0 + (FEW_ROWS / self.rows).powi(2)
    }

    fn varies(&self, column: usize) -> bool {
        self.variance(column) > 0.0 && self.fourths[column].is_normal()
    }

    /// From the `placement` that these moments are of, one that gives constant columns no say.
    pub fn standardising(&self, placement: &Placement) -> Placement {
        let weight = |j: usize| if self.varies(j) { 1.0 / self.squares[j] } else { 0.0 };
        weighted(placement, (0..self.squares.len()).map(weight))
    }
}

fn weighted(placement: &Placement, weights: impl Iterator<Item = f64>) -> Placement {
    let multipliers =
        weights.zip(&placement.multipliers).map(|(weight, multiplier)| weight.sqrt() * multiplier);
    Placement { origin: placement.origin.clone(), multipliers: multipliers.collect() }
}

pub struct Ruler {
    /// Under it, the mean squared length of the rows that it was made from is 1, or less if they are few.
    pub placement: Placement,
    /// Of those rows, under the bulk's placement.
    pub moments: ColumnPowers,
    /// What each column's square under the bulk's placement is multiplied by.
    pub weights: Vec<f64>,
}

/// A row under a ruler.
#[derive(Clone, Copy)]
pub struct Measure {
    pub length: f64,
    /// What an ordinary row was multiplied by, if the row looks like one in another unit.
    pub factor: Option<f64>,
}

impl Ruler {
    pub fn new(moments: ColumnPowers, placement: &Placement) -> Self {
        let ColumnPowers { squares, fourths, .. } = &moments;
        let p = squares.len();
        let (varying, total) = ((0..p).filter(|&j| moments.varies(j)).count(), sum(squares));
        // A column's scale is the size of the cells that make up its variance. So a long tail widens
        // it, and that of a dummy is its step however rare that is.
        let weight = |j: usize| {
            let in_column =
                if moments.varies(j) { squares[j] / fourths[j] / varying as f64 } else { 0.0 };
            (1.0 - RAW_PART) * NORMAL_KURTOSIS * in_column + RAW_PART / total
        };
        let mut weights = Vec::from_iter((0..p).map(weight));
        let mean_square = dot(&weights, squares).max(f64::MIN_POSITIVE) * moments.margin().powi(2);
        weights.iter_mut().for_each(|weight| *weight /= mean_square);
        Self { placement: weighted(placement, weights.iter().copied()), moments, weights }
    }

    /// The root mean square length of its rows under the bulk's placement.
    pub fn raw_unit(&self) -> f64 {
        sum(&self.moments.squares).sqrt() * self.moments.margin()
    }

    pub fn measure(&self, table: &dyn Table, rows: &[usize], job: &Job) -> Result<Vec<Measure>> {
        let Placement { origin, multipliers } = &self.placement;
        let mut outward = Vec::from_iter(origin.iter().zip(multipliers).map(|(a, b)| a * b));
        let from_zero = normalize(&mut outward);
        let (along, squares) =
            table.scores((rows, &self.placement), ColRef::from_slice(&outward).as_mat(), job)?;
        let measure = |(along, square): (f64, f64)| {
            let (length, across) = (root_of(square), root_of(square - along * along));
            let factor = 1.0 + along / from_zero;
            let is_multiple = factor.is_finite()
                && !(1.0 / OTHER_UNIT..=OTHER_UNIT).contains(&factor)
                && across <= (factor * if factor > 1.0 { NEAR } else { TRUSTED }).min(0.8 * length);
            Measure { length, factor: is_multiple.then_some(factor) }
        };
        Ok(along.into_iter().zip(squares).map(measure).collect())
    }

    /// The cell of a `peak` as the bulk's placement has it.
    pub fn raw_cell(&self, peak: Peak) -> f64 {
        peak.value / self.weights[peak.column].sqrt()
    }
}

/// Never zero, so that it can divide.
fn sum(squares: &[f64]) -> f64 {
    squares.iter().sum::<f64>().max(1e-100)
}
