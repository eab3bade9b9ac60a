//! A covariance for tables with too few rows for any other.

use faer::Mat;
use ndarray::{Array2, ArrayView2};

use crate::control::{Control, Job};
use crate::error::Result;
use crate::math::linalg::{large_gram, to_array};
use crate::math::order::indices_where;
use crate::math::vector::squared_row_norms;
use crate::memory::reserve;
use crate::scatter::{ScatterModel, shape_of};
use crate::select::Selector;
use crate::table::check_shape;
use crate::table::{
    Dense, Placement, Table, check_finite, check_square_size, check_variance, power_of_two,
    select_rows,
};

/// Ledoit and Wolf's (2004) shrinkage of the covariance of the rows that [`RobustPca`](crate::RobustPca) uses, towards a
/// multiple of the identity. It takes any shape, and each row's weight is 1 or 0.
///
/// ```
/// let mut data = ndarray::Array2::from_shape_fn((30, 50), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// data.row_mut(3).fill(40.0);
/// let model = robpp::RobustLedoitWolf::new().fit(data.view())?;
/// assert!(model.weights()[3] == 0.0 && model.precision()?[(0, 0)] > 0.0);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct RobustLedoitWolf {
    seed: u64,
    control: Control,
}

impl RobustLedoitWolf {
    /// It has no parameters of its own.
    pub fn new() -> Self {
        Self::default()
    }

    run_setters!();

    /// Fits rows of observations.
    ///
    /// # Errors
    /// As [`RobustPca::fit`](crate::RobustPca::fit), or if the covariance would take more than 4 GiB.
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<ScatterModel> {
        self.control.run(|job| fit(data, self.seed, job))
    }
}

pub fn fit(data: ArrayView2<'_, f64>, seed: u64, job: &Job) -> Result<ScatterModel> {
    let (total, p) = data.dim();
    check_shape(data.dim(), 2)?;
    check_square_size(1, p)?;
    reserve(Selector::footprint(data.dim()).max(2.0 * data.len() as f64 + 10.0 * (p * p) as f64))?;
    check_finite(data, job)?;
    let used =
        Selector { seed, ..Selector::default() }.choose(&data, &vec![1.0; p], true, job)?.used;

    let members = indices_where(total, |i| used[i]);
    let (n, (origin, reach)) = (members.len() as f64, Dense::new(data).mean(&members, job)?);
    let unit = power_of_two(reach);
    let placement = Placement { origin, multipliers: vec![1.0 / unit; p] };
    let rows = placement.load(select_rows(data, &members).view(), job)?;
    let plain = large_gram(rows.as_ref(), job)? / n;
    let (typical, squares) =
        (plain.diagonal().column_vector().sum() / p as f64, plain.squared_norm_l2());
    if typical == 0.0 {
        return Err(crate::table::coinciding());
    }
    // The squared error of the plain covariance, over its squared distance from the target.
    let fourths =
        squared_row_norms(rows.as_ref()).iter().map(|square| square * square).sum::<f64>();
    let (error, distance) = ((fourths / n - squares) / n, squares - p as f64 * typical * typical);
    let shrinkage = if distance > 0.0 { (error / distance).clamp(0.0, 1.0) } else { 0.0 };
    check_variance(typical, typical * unit * unit)?;
    let shrunk = plain * (1.0 - shrinkage) + Mat::<f64>::identity(p, p) * (shrinkage * typical);
    let covariance: Array2<f64> = to_array(shrunk.as_ref()) * unit * unit;
    let (shape, scale) = shape_of(covariance.view(), job)?;
    Ok(ScatterModel {
        estimator: Some("RobustLedoitWolf".into()),
        shrinkage: Some(shrinkage),
        threads: None,
        location: placement.origin.into(),
        covariance,
        shape,
        scale,
        weights: used.into_iter().map(f64::from).collect(),
        biweight: None,
        raw: None,
        warnings: job.take_warnings(),
    })
}
