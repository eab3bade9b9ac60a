//! P-values of rows, and which of them stand when many rows are tested at once.

use ndarray::{Array1, ArrayView1};

use super::calibration::USUAL_LEVEL;
use super::{Calibration, Reference, Tail};
use crate::error::{Result, Warning, check_probability};
use crate::math::order::sort;

/// What a fit knows of its regular rows' distances.
#[derive(Clone, Copy)]
pub(crate) struct Laws<'a> {
    pub calibration: &'a Calibration,
    /// Those with a variance.
    pub components: usize,
    pub reference: Option<Reference<'a>>,
    pub tail: Tail,
}

impl Laws<'_> {
    pub fn cutoffs(self, level: f64) -> super::Cutoffs {
        let own = self.calibration.cutoffs(self.components, level);
        self.reference.map_or(own, |reference| reference.cutoffs(own, level))
    }

    /// The cut-offs that put the two distances on one scale for a calibration.
    pub fn usual(self) -> super::Cutoffs {
        self.calibration.cutoffs(self.components, USUAL_LEVEL)
    }

    /// What speaks against the rate of false discoveries, if anything does.
    pub fn discovery_warning(self) -> Option<Warning> {
        self.tail.warning().filter(|_| self.reference.is_none())
    }

    pub fn p_values(
        self,
        score: ArrayView1<'_, f64>,
        orthogonal: ArrayView1<'_, f64>,
    ) -> Array1<f64> {
        let rows = score.iter().copied().zip(orthogonal.iter().copied());
        let Some(reference) = self.reference else {
            let p_value = self.calibration.p_value(self.components, self.tail);
            return rows.map(|(score, orthogonal)| p_value(score, orthogonal)).collect();
        };
        let usual = self.usual();
        reference.p_values(rows.map(|(a, b)| usual.extremity(a, b))).into()
    }
}

/// The largest p-value that Benjamini and Hochberg's procedure accepts; negative if there is none.
pub(crate) fn discovery_threshold(p_values: ArrayView1<'_, f64>, fdr: f64) -> Result<f64> {
    check_probability("fdr", fdr)?;
    let mut small: Vec<f64> = p_values.iter().copied().filter(|&p| p <= fdr).collect();
    sort(&mut small);
    let count = p_values.len() as f64;
    let last = small.iter().enumerate().rfind(|&(i, &p)| p * count <= fdr * (i + 1) as f64);
    Ok(last.map_or(-1.0, |(_, &p)| p))
}
