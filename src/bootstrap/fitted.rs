//! The fit that is bootstrapped, and why some fits have no bootstrap.

use ndarray::{ArrayView1, ArrayView2};

use crate::control::run_here;
use crate::error::{Error, Result};
use crate::math::linalg::{correlation_axes, to_matrix};
use crate::math::order::indices_where;
use crate::message::{Message, message};
use crate::scatter::{BiweightFit, ScatterModel, Singularity, Tuning};
use crate::store::check_size;
use crate::table::Ties;

/// An S- or MM-fit of `data / feature_scale`.
pub(crate) struct Fitted<'a> {
    pub feature_scale: ArrayView1<'a, f64>,
    pub location: ArrayView1<'a, f64>,
    pub covariance: ArrayView2<'a, f64>,
    pub biweight: &'a BiweightFit,
}

pub fn unsuited() -> Error {
    Error::parameter("model", "the bootstrap needs a ScatterPca with an S- or MM-estimator")
}

impl<'a> Fitted<'a> {
    pub fn new(scatter: &'a ScatterModel, feature_scale: ArrayView1<'a, f64>) -> Result<Self> {
        scatter.check()?;
        check_size("feature_scale", feature_scale.shape(), scatter.location.shape())?;
        let (location, covariance) = (scatter.location.view(), scatter.covariance.view());
        let biweight = scatter.biweight.as_ref().ok_or_else(unsuited)?;
        Ok(Self { feature_scale, location, covariance, biweight })
    }

    /// Why the estimating equations do not describe this fit of `data`, if they do not.
    pub fn obstacle(&self, data: ArrayView2<'_, f64>) -> Result<Option<Message>> {
        if let Some(singularity) = run_here(|job| Singularity::of(self.covariance, job))? {
            return Ok(Some(message![
                "the scatter matrix is singular, as ",
                singularity.cause(),
                " in the rows that have weight, so it has no bootstrap; drop constant or dependent \
                 columns and fit again",
            ]));
        }
        // The constants are those of the columns that the estimator itself saw.
        let (tuning, p) = (self.biweight.tuning, data.ncols());
        let of_all = Tuning::for_s(p, tuning.breakdown().min(0.5))?;
        if tuning.c0 > (1.0 - 1e-6) * of_all.c0 {
            return Ok(None);
        }
        let tied = indices_where(p, |j| Ties::of(&data.column(j).to_vec()).are_majority());
        if !tied.is_empty() {
            return Ok(Some(message![
                "over half of the rows share one value in ",
                Message::columns(&tied),
                ", which the bootstrap cannot resample; drop such columns and fit again",
            ]));
        }
        let axes = correlation_axes(to_matrix(self.covariance).as_ref())?.1.directions;
        let involved = indices_where(p, |j| axes[(j, p - 1)].abs() > 0.1 / (p as f64).sqrt());
        Ok(Some(message![
            Message::columns(&involved),
            " are dependent but for rounding, which the bootstrap cannot resample; drop one of \
             them and fit again",
        ]))
    }
}
