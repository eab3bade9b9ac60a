//! What it means when most rows lie on a hyperplane: an exact fit, or only a coarse measurement.
//!
//! The rows off the plane of a 0/1 column, or of rounded shares of a total, are ordinary. They
//! show it by lying on a few parallel planes close by.

use faer::MatRef;

use super::ellipsoid::{Hyperplane, THICKNESS};
use crate::math::order::{indices_where, median_in_place, sort};
use crate::math::vector::{column, project, sum_of};
use crate::table::Ties;

/// Below a sixth of ones, a one is past the 97.5% cut-off of its own column's variance.
const COMMON: f64 = 1.0 / 6.0;
/// In typical deviations: the widest step that is coarseness, as for `RobustPca`.
const SMALL_STEP: f64 = 4.0;
/// Across several columns, a step of this size is rounding however few rows take it.
const FINE_STEP: f64 = 0.1;
/// And one of this size is rounding even if no two rows share it.
const FINEST_STEP: f64 = 1e-3;
/// Rows beyond this many typical steps are outliers, such as the code 9 in a 0/1 column.
const FAR_STEPS: f64 = 6.0;

/// How the rows stand to a hyperplane.
pub struct Levels {
    pub plane: Hyperplane,
    /// Of each row above the plane.
    pub heights: Vec<f64>,
    /// The column that is constant on the plane, if it is that of one column.
    pub column: Option<usize>,
    off: usize,
    /// The rows off the plane that share their distance from it with many others.
    stepped: usize,
    /// Their median distance, or that of all rows off the plane.
    pub step: f64,
}

impl Levels {
    pub fn of(rows: MatRef<'_, f64>, plane: Hyperplane) -> Self {
        let mut heights = vec![0.0; rows.nrows()];
        project(rows, &plane.normal, &mut heights);
        heights.iter_mut().for_each(|height| *height -= plane.offset);
        let mut distances: Vec<f64> =
            heights.iter().map(|h| h.abs()).filter(|&h| h > plane.thickness).collect();
        sort(&mut distances);
        let (off, mut shared) = (distances.len(), Vec::new());
        let mut rest = &distances[..];
        while let Some(first) = rest.first() {
            let count = rest.partition_point(|&d| d <= first + plane.thickness);
            // Among very many rows, a few share a height by chance.
            if count >= 3.max(off / 100) {
                shared.extend(&rest[..count]);
            }
            rest = &rest[count..];
        }
        let is_stepped = 2 * shared.len() >= off || is_common(shared.len(), rows.nrows());
        let stepped = if is_stepped { shared.len() } else { 0 };
        let sorted = if is_stepped { &shared } else { &distances };
        let step = sorted.get(sorted.len().saturating_sub(1) / 2).copied().unwrap_or(0.0);
        let involved = indices_where(plane.normal.len(), |j| plane.normal[j].abs() > 1e-9);
        let column = (involved.len() == 1).then(|| involved[0]);
        Self { plane, heights, column, off, stepped, step }
    }

    /// Those of each column in which over half of the rows share a value, but not all.
    pub fn of_tied_columns(rows: MatRef<'_, f64>) -> Vec<Self> {
        let tied = |j: usize| {
            let ties = Ties::of(column(rows, j));
            (ties.are_majority() && !ties.are_all()).then(|| Self::of_column(rows, j, ties.value))
        };
        (0..rows.ncols()).filter_map(tied).collect()
    }

    /// Those of each coarse column in which the `weights` have turned against all values but one.
    pub fn of_slighted_columns(rows: MatRef<'_, f64>, weights: &[f64]) -> Vec<Self> {
        /// Of the share of the weight that is due to their number.
        const SLIGHTED: f64 = 0.75;
        let slighted = |j: usize| {
            let (leader, share) = weighted_majority(column(rows, j), weights)?;
            let levels = Some(Self::of_column(rows, j, leader)).filter(Self::has_common_steps)?;
            let due = levels.stepped as f64 / rows.nrows() as f64;
            (1.0 - share < SLIGHTED * due).then_some(levels)
        };
        (0..rows.ncols()).filter_map(slighted).collect()
    }

    fn of_column(rows: MatRef<'_, f64>, index: usize, offset: f64) -> Self {
        let normal = (0..rows.ncols()).map(|j| f64::from(j == index)).collect();
        Self::of(rows, Hyperplane { normal, offset, thickness: THICKNESS, needed: 0 })
    }

    pub fn holds(&self, row: usize) -> bool {
        self.heights[row].abs() <= self.plane.thickness
    }

    pub fn holds_all(&self) -> bool {
        self.off == 0
    }

    /// Whether the rows off the plane lie on near, parallel ones.
    pub fn has_steps(&self) -> bool {
        self.stepped > 0 && self.step <= SMALL_STEP
    }

    /// Whether they do, and are too many to be outliers.
    pub fn has_common_steps(&self) -> bool {
        self.has_steps() && is_common(self.stepped, self.heights.len())
    }

    pub fn is_rounding(&self) -> bool {
        let most = if self.stepped > 0 { FINE_STEP } else { FINEST_STEP };
        self.column.is_none() && self.off > 0 && self.step <= most
    }

    /// Whether it is plain that the rows off the plane are ordinary, so that no warning is due.
    pub fn is_balanced(&self) -> bool {
        let rows = self.heights.len();
        self.has_steps() && Ties { value: 0.0, count: rows - self.off, rows }.are_balanced()
    }

    /// Whether a row is an outlier even if the steps are ordinary.
    pub fn is_far(&self, row: usize) -> bool {
        // Counts lie at just so many steps, and round-off is not to decide their side.
        self.heights[row].abs() > FAR_STEPS * self.step + self.plane.thickness
    }
}

pub fn is_common(count: usize, of: usize) -> bool {
    count as f64 >= COMMON * of as f64
}

/// The value that holds over half of the weight, if one does, and its share.
fn weighted_majority(values: &[f64], weights: &[f64]) -> Option<(f64, f64)> {
    // Boyer and Moore's vote.
    let (mut leader, mut lead) = (0.0, 0.0);
    for (&value, &weight) in values.iter().zip(weights) {
        lead += if value == leader { weight } else { -weight };
        if lead < 0.0 {
            (leader, lead) = (value, -lead);
        }
    }
    let held: f64 = values.iter().zip(weights).filter(|(v, _)| **v == leader).map(|(_, w)| w).sum();
    let share = held / sum_of(weights, |weight| weight);
    (share > 0.5).then_some((leader, share))
}

/// Whether a fit with these `weights` has closed in on a value that many rows share: the value
/// holds most of the weight, and the `variance` is a small part of the column's.
pub fn has_imploded(values: &[f64], weights: &[f64], variance: f64) -> bool {
    let Some((leader, _)) = weighted_majority(values, weights) else { return false };
    let mut others: Vec<f64> =
        values.iter().map(|value| (value - leader).abs()).filter(|&d| d > 0.0).collect();
    let (n, tied) = (values.len(), values.len() - others.len());
    // Fewer may all be outliers.
    if tied < 3 || 3 * others.len() < n {
        return false;
    }
    // For normal values that is twice their standard deviation.
    let cap = 3.0 * median_in_place(&mut others);
    let capped_variance = sum_of(&others, |deviation| deviation.min(cap).powi(2)) / n as f64;
    4.0 * variance < capped_variance
}
