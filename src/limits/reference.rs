//! Conformal cut-offs and p-values, from the distances of rows that are known to be good.
//!
//! A new row of the same kind is as likely to take any rank among them, whatever their law is. Beyond
//! the last of them, the ranks are continued by their [`PowerTails`].

use ndarray::{ArcArray2, Array2, ArrayView1, aview1};

use super::{Cutoffs, PowerTail, PowerTails};
use crate::error::{Error, Result};
use crate::math::order::{conformal_place, sort};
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

    pub fn tails(&self) -> PowerTails {
        PowerTails::new([0, 1, 2].map(|row| PowerTail::of(&self.0.row(row).to_vec())))
    }

    /// The fit's own `cutoffs`, with those of the two distances replaced.
    pub fn cutoffs(&self, tails: PowerTails, cutoffs: Cutoffs, level: f64) -> Cutoffs {
        // Rows of an exact fit have no orthogonal distance, and so no tail.
        let is_exact = tails.extremity.is_some() && self.0[(1, self.rows() - 1)] == 0.0;
        let outside = if is_exact { 0.0 } else { limit(self.0.row(1), tails.orthogonal, level) };
        let within = limit(self.0.row(0), tails.score, level);
        Cutoffs { score_distance: within, orthogonal_distance: outside, ..cutoffs }
    }

    /// As a function of a row's extremity.
    pub fn p_value(&self, tail: Option<PowerTail>) -> impl Fn(f64) -> f64 {
        let sorted = self.0.row(2).to_vec();
        move |extremity| {
            let at_least = sorted.len() - sorted.partition_point(|&other| other < extremity);
            let by_rank = (1 + at_least) as f64 / (1 + sorted.len()) as f64;
            tail.filter(|_| at_least == 0)
                .map_or(by_rank, |tail| by_rank.min(tail.probability(extremity)))
        }
    }
}

/// The value that a new one stays within with the probability `level`, by some `sorted` ones and the
/// `tail` beyond them.
pub fn limit(sorted: ArrayView1<'_, f64>, tail: Option<PowerTail>, level: f64) -> f64 {
    let by_rank = sorted.get(conformal_place(level, sorted.len())).copied();
    let value = by_rank.or_else(|| Some(tail?.quantile(level)?.max(*sorted.last()?)));
    value.filter(|&value| value < f64::MAX).unwrap_or(f64::INFINITY)
}
