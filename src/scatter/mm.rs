//! The MM-estimator of Tatsuoka and Tyler.

use faer::MatRef;

use super::biweight::{EfficiencyOf, Tuning, to_weights};
use super::driver::Estimate;
use super::ellipsoid::{Attempt, Ellipsoid};
use super::s::{TOLERANCE, attainable, iterate, solve};
use crate::control::{Control, Job};

/// An efficient location and shape that keep the size, and so the breakdown, of an S-estimate.
#[derive(Clone, Debug)]
pub struct MmCovariance {
    breakdown: f64,
    efficiency: f64,
    efficiency_of: EfficiencyOf,
    pub(super) seed: u64,
    pub(crate) control: Control,
}

impl Default for MmCovariance {
    fn default() -> Self {
        let (efficiency_of, control) = (EfficiencyOf::Shape, Control::default());
        Self { breakdown: 0.5, efficiency: 0.95, efficiency_of, seed: 0, control }
    }
}

impl MmCovariance {
    setters! {
        /// The share of outliers that it withstands, at most and by default 0.5.
        breakdown: f64,
        /// The efficiency at the normal model (default 0.95). From 15 columns on the S-estimator
        /// has that already, and is kept.
        efficiency: f64,
        /// What the efficiency is of (default: the shape).
        efficiency_of: EfficiencyOf,
    }

    pub(super) fn estimate(
        &self,
        rows: MatRef<'_, f64>,
        seed: u64,
        job: &Job,
    ) -> Attempt<Estimate> {
        let breakdown = attainable(self.breakdown, rows.shape(), job)?;
        let tuning = Tuning::for_mm(rows.ncols(), breakdown, self.efficiency, self.efficiency_of)?;
        let (problem, initial, mut weights) = solve(rows, &tuning, seed, job)?;
        let mut ellipsoid = initial.clone();
        if tuning.c1 > tuning.c0 {
            let weigh = |from: Ellipsoid| {
                let sized = from.with_log_det(initial.log_det);
                let weights = to_weights(sized.distances(rows, job)?, tuning.c1.powi(-2));
                Ok((sized, weights))
            };
            (ellipsoid, weights) = iterate(&problem, ellipsoid, TOLERANCE, weigh)?;
        }
        Ok(Estimate { biweight: Some((tuning, initial)), ..Estimate::new(ellipsoid, weights) })
    }
}
