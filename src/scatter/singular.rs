//! Which columns make a covariance singular.

use ndarray::ArrayView2;

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::to_matrix;
use crate::math::order::indices_where;
use crate::math::spectrum::large_correlation_axes;
use crate::message::{Message, message};

pub(crate) struct Singularity {
    pub rank: usize,
    constant: Vec<usize>,
    dependent: Vec<usize>,
}

impl Singularity {
    /// `None` at full rank.
    pub fn of(covariance: ArrayView2<'_, f64>, job: &Job) -> Result<Option<Self>> {
        let (spreads, axes) = large_correlation_axes(to_matrix(covariance).as_ref(), job)?;
        let (p, rank) = (spreads.len(), axes.variances.len());
        let constant = indices_where(p, |j| spreads[j] == 0.0);
        // A column that takes no part in a dependence lies within the axes' span.
        let held = |j: usize| axes.directions.row(j).squared_norm_l2();
        let dependent = indices_where(p, |j| spreads[j] > 0.0 && held(j) < 1.0 - 1e-8);
        Ok((rank < p).then_some(Self { rank, constant, dependent }))
    }

    /// Such as "column 2 is constant".
    pub fn cause(&self) -> Message {
        let state = |columns: &[usize], what: &str| {
            let verb = if columns.len() == 1 { "is" } else { "are" };
            (!columns.is_empty())
                .then(|| message![Message::columns(columns), format!(" {verb} {what}")])
        };
        let causes = [state(&self.constant, "constant"), state(&self.dependent, "dependent")];
        causes.into_iter().flatten().reduce(|a, b| message![a, ", and ", b]).unwrap_or_default()
    }
}
