//! The limits that hold for a model now: those of its fit, or those of its reference rows.

use ndarray::{Array1, ArrayView1};

use super::cutoffs::Cutoffs;
use super::fitted::{FittedLimits, USUAL_LEVEL};
use super::reference::Reference;
use super::tail::Tail;
use crate::error::{Result, Warning, WarningKind};
use crate::store::stored_model;

stored_model! {
    /// All that cut-offs and p-values rest on. Python's diagnostics are stored with it.
    pub struct Limits {
        core {
            fitted: FittedLimits,
            // Those with a variance.
            components: usize,
            tail: Tail,
        }
        needed {
            reference: Option<Reference>,
        }
    }
}

/// How many reference rows give finite cut-offs at `level`.
pub(crate) fn rows_needed(level: f64) -> usize {
    (level / (1.0 - level) - 1e-6).ceil().max(1.0) as usize
}

impl Limits {
    /// For components with these `variances`.
    pub(crate) fn new(
        fitted: FittedLimits,
        variances: ArrayView1<'_, f64>,
        tail: Option<Tail>,
        reference: Option<Reference>,
    ) -> Self {
        let components = variances.iter().filter(|&&variance| variance > 0.0).count();
        Self { fitted, components, tail: tail.unwrap_or_default(), reference }
    }

    pub fn check(&self) -> Result<()> {
        self.reference.iter().try_for_each(Reference::check)?;
        self.tail.check()?;
        self.fitted.check()
    }

    pub fn without_reference(&self) -> Self {
        Self { reference: None, ..*self }
    }

    pub fn cutoffs(&self, level: f64) -> Cutoffs {
        let fitted = self.fitted.cutoffs(self.components, level);
        self.reference.as_ref().map_or(fitted, |reference| reference.cutoffs(fitted, level))
    }

    /// The cut-offs that put the two distances of reference rows on one scale.
    pub fn usual(&self) -> Cutoffs {
        self.fitted.cutoffs(self.components, USUAL_LEVEL)
    }

    /// If the reference rows are too few for this `level`.
    pub fn level_warning(&self, level: f64) -> Option<Warning> {
        let (rows, needed) = (self.reference.as_ref()?.rows(), rows_needed(level));
        (rows < needed).then(|| {
            let message = format!(
                "{rows} rows are too few to calibrate the level {}, so the cut-offs are infinite \
                 and no row is flagged; calibrate on {needed} or more, or lower the level",
                level as f32
            );
            Warning::new(WarningKind::FewRows, message.into())
        })
    }

    /// What speaks against the rate of false discoveries, if anything does.
    pub fn discovery_warning(&self) -> Option<Warning> {
        self.tail.warning().filter(|_| self.reference.is_none())
    }

    /// From the rows' score and orthogonal distances.
    pub fn p_values(&self, [score, orthogonal]: [ArrayView1<'_, f64>; 2]) -> Array1<f64> {
        let rows = score.iter().copied().zip(orthogonal.iter().copied());
        let Some(reference) = &self.reference else {
            let p_value = self.fitted.p_value(self.components, self.tail);
            return rows.map(|(score, orthogonal)| p_value(score, orthogonal)).collect();
        };
        let usual = self.usual();
        reference.p_values(rows.map(|(a, b)| usual.extremity(a, b))).into()
    }
}
