//! Conformal cut-offs and p-values, from the distances of rows that are known to be good.
//!
//! A new row of the same kind is as likely to take any rank among them, whatever their law is.

use ndarray::{ArcArray2, Array2, ArrayView1, aview1};

use super::Cutoffs;
use crate::error::{Error, Result};
use crate::math::order::{conformal_place, sort};
use crate::memory::reserve;
use crate::store::inconsistent;

/// Three rows, each sorted: score distances, orthogonal distances, and their extremities under the
/// fit's own cut-offs.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
pub(crate) struct Reference(pub ArcArray2<f64>);

impl Reference {
    pub fn new([score, orthogonal]: [ArrayView1<'_, f64>; 2], usual: &Cutoffs) -> Result<Self> {
        if score.is_empty() {
            return Err(Error::TooFewRows { found: 0, needed: 1, advice: " to calibrate" });
        }
        reserve(6.0 * score.len() as f64)?;
        let joint = score.iter().zip(orthogonal).map(|(&a, &b)| usual.extremity(a, b)).collect();
        let mut table = Array2::zeros((3, score.len()));
        for (mut row, mut values) in
            table.rows_mut().into_iter().zip([score.to_vec(), orthogonal.to_vec(), joint])
        {
            // Not every stored format has infinity.
            values.iter_mut().for_each(|value| *value = value.min(f64::MAX));
            sort(&mut values);
            row.assign(&aview1(&values));
        }
        Ok(Self(table.into_shared()))
    }

    pub fn rows(&self) -> usize {
        self.0.ncols()
    }

    pub fn check(&self) -> Result<()> {
        match self.0.dim() {
            (3, 1..) => Ok(()),
            shape => Err(inconsistent(format!("its reference rows have the shape {shape:?}"))),
        }
    }

    /// The value that a new one stays within with a probability of at least `level`.
    fn quantile(&self, row: usize, level: f64) -> f64 {
        let value = self.0.get((row, conformal_place(level, self.0.ncols()))).copied();
        value.filter(|&value| value < f64::MAX).unwrap_or(f64::INFINITY)
    }

    /// The fit's own `cutoffs`, with those of the two distances replaced.
    pub fn cutoffs(&self, cutoffs: Cutoffs, level: f64) -> Cutoffs {
        let (score_distance, orthogonal_distance) =
            (self.quantile(0, level), self.quantile(1, level));
        Cutoffs { score_distance, orthogonal_distance, ..cutoffs }
    }

    pub fn p_values(&self, extremities: impl Iterator<Item = f64>) -> Vec<f64> {
        let sorted = self.0.row(2).to_vec();
        let at_least =
            |extremity: f64| sorted.len() - sorted.partition_point(|&other| other < extremity);
        extremities
            .map(|extremity| (1 + at_least(extremity)) as f64 / (1 + sorted.len()) as f64)
            .collect()
    }
}
