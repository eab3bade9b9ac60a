//! The limits that hold for a model now: those of its fit, or those of its reference rows.

use ndarray::{Array1, ArrayView1};

use super::cutoffs::Cutoffs;
use super::fitted::{FittedLimits, USUAL_LEVEL};
use super::power_tail::{self, PowerTail, PowerTails};
use super::reference::Reference;
use super::tail::Tail;
use crate::error::{Result, Warning, WarningKind};
use crate::math::order::conformal_place;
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
            // What the fitted rows show beyond the fitted distributions, in `tail_units`.
            long_tails: Option<PowerTails>,
            reference: Option<Reference>,
            reference_tails: Option<PowerTails>,
        }
    }
}

/// How many reference rows give finite cut-offs at `level`.
pub(crate) fn rows_needed(level: f64) -> usize {
    ((level / (1.0 - level) - 1e-6).ceil() as usize).clamp(1, power_tail::LEAST_ROWS)
}

impl Limits {
    /// For components with these `variances`.
    pub(crate) fn new(
        fitted: FittedLimits,
        variances: ArrayView1<'_, f64>,
        tail: Option<Tail>,
    ) -> Self {
        let components = variances.iter().filter(|&&variance| variance > 0.0).count();
        let tail = tail.unwrap_or_default();
        Self { fitted, components, tail, long_tails: None, reference: None, reference_tails: None }
    }

    pub fn check(&self) -> Result<()> {
        self.reference.iter().try_for_each(Reference::check)?;
        self.long_tails.iter().chain(&self.reference_tails).try_for_each(PowerTails::check)?;
        self.tail.check()?;
        self.fitted.check()
    }

    pub fn without_reference(&self) -> Self {
        Self { reference: None, reference_tails: None, ..*self }
    }

    pub fn cutoffs(&self, level: f64) -> Cutoffs {
        let fitted = self.fitted.cutoffs(self.components, level);
        if let Some(reference) = &self.reference {
            return reference.cutoffs(self.reference_tails.unwrap_or_default(), fitted, level);
        }
        self.widened(fitted, level)
    }

    /// The `fitted` distributions' cut-offs at this `level`, or those of the long tails if they are further.
    fn widened(&self, fitted: Cutoffs, level: f64) -> Cutoffs {
        let Some(tails) = self.long_tails else { return fitted };
        let Cutoffs { score_distance: score, orthogonal_distance: orthogonal, .. } =
            self.tail_units();
        let reach =
            |tail: Option<PowerTail>| tail.and_then(|tail| tail.quantile(level)).unwrap_or(0.0);
        Cutoffs {
            score_distance: fitted.score_distance.max(score * reach(tails.score)),
            orthogonal_distance: fitted
                .orthogonal_distance
                .max(orthogonal * reach(tails.orthogonal)),
            ..fitted
        }
    }

    /// The fitted distributions' usual cut-offs. Those of IML and IMB are dear, and left out.
    pub fn tail_units(&self) -> Cutoffs {
        let (score_distance, orthogonal_distance) =
            self.fitted.distance_cutoffs(self.components, USUAL_LEVEL);
        Cutoffs { score_distance, orthogonal_distance, iml: f64::NAN, imb: f64::NAN }
    }

    /// The cut-offs that put the two distances of reference rows on one scale.
    pub fn usual(&self) -> Cutoffs {
        self.widened(self.tail_units(), USUAL_LEVEL)
    }

    /// A new row beyond one of these is about as far out as the fitted rows that were left out.
    pub fn lone_cutoffs(&self) -> (f64, f64) {
        const LEVEL: f64 = 0.9999;
        self.fitted.distance_cutoffs(self.components, LEVEL)
    }

    /// The least p-value that any row can get.
    pub fn least_p_value(&self) -> f64 {
        let has_tail = self.reference_tails.is_some_and(|tails| tails.extremity.is_some());
        self.reference
            .as_ref()
            .filter(|_| !has_tail)
            .map_or(0.0, |rows| 1.0 / (1 + rows.rows()) as f64)
    }

    /// If the reference rows are too few for this `level`.
    pub fn level_warning(&self, level: f64) -> Option<Warning> {
        let rows = self.reference.as_ref()?.rows();
        let needed = rows_needed(level);
        (self.least_p_value() > 0.0 && conformal_place(level, rows) >= rows).then(|| {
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
        let units = if self.reference.is_some() { self.usual() } else { self.tail_units() };
        let by_law = self.fitted.p_value(self.components, self.tail);
        let tail_of = |tails: Option<PowerTails>| tails?.extremity;
        let by_rank =
            self.reference.as_ref().map(|rows| rows.p_value(tail_of(self.reference_tails)));
        let of_row = |(score, orthogonal): (f64, f64)| {
            let extremity = units.extremity(score, orthogonal);
            match (&by_rank, tail_of(self.long_tails)) {
                _ if score.is_nan() => f64::NAN,
                (Some(by_rank), _) => by_rank(extremity),
                (None, Some(tail)) if extremity < f64::MAX => {
                    by_law(score, orthogonal).max(tail.probability(extremity))
                }
                (None, _) => by_law(score, orthogonal),
            }
        };
        rows.map(of_row).collect()
    }
}
