//! Fits that have no bootstrap, and the columns that are the cause.

use ndarray::ArrayView2;

use super::Fitted;
use crate::error::Result;
use crate::math::linalg::{correlation_axes, to_matrix};
use crate::math::order::indices_where;
use crate::message::{Message, message};
use crate::scatter::{Singularity, Tuning};
use crate::table::Ties;

impl Fitted<'_> {
    /// Why the estimating equations do not describe this fit of `data`, if they do not.
    pub fn obstacle(&self, data: ArrayView2<'_, f64>) -> Result<Option<Message>> {
        if let Some(singularity) = Singularity::of(self.covariance)? {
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
