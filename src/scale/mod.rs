//! Robust estimates of the spread of one variable, all consistent at the normal model.
//!
//! ```
//! use robpp::scale::{Mad, Qn, Scale};
//!
//! let values = [2.1, 1.9, 2.0, 2.3, 1.8, 950.0];
//! assert!(Qn::new().estimate(&values)? < 0.5);
//! assert!(Mad.estimate(&values)? < 0.5);
//! # Ok::<(), robpp::Error>(())
//! ```

mod histogram;
mod m;
mod mad;
mod near_sorted;
mod pairs;
mod qn;
mod sn;
mod standardize;
mod std_dev;

use ndarray::{Array1, ArrayView2, Axis};

pub(crate) use self::histogram::Histogram;
pub(crate) use self::kernel::Kernel;
pub use self::m::{MScale, Rho};
pub(crate) use self::mad::MAD_FACTOR;
pub use self::mad::{Mad, MadStar};
pub use self::qn::Qn;
pub use self::sn::Sn;
pub(crate) use self::standardize::{divide_columns, feature_scales, pooled_scales};
pub use self::std_dev::StdDev;
use crate::control::{Control, Job};
use crate::error::{Error, Result};
use crate::math::order::indices_where;
use crate::math::vector::{sum_of, vectorized};
use crate::memory::{reserve, threads};

mod kernel {
    use super::Histogram;
    use crate::control::Job;
    use crate::error::Result;

    /// What the direction search asks of a scale. Private, which also seals [`super::Scale`].
    #[doc(hidden)]
    pub trait Kernel: Send + Sync {
        /// The scale before its consistency factor. Uses `values` as scratch space.
        fn raw(&self, values: &mut [f64]) -> f64;

        /// [`Self::raw`] that stops soon when the job is cancelled.
        #[expect(private_interfaces, reason = "the trait is sealed")]
        fn raw_in(&self, values: &mut [f64], _job: &Job) -> Result<f64> {
            Ok(self.raw(values))
        }

        /// What turns the raw scale of `n` values into the scale.
        fn factor(&self, n: usize) -> f64;

        /// True only if the raw scale is certainly at most `bins` plus the histogram's slack.
        fn is_at_most(&self, histogram: &Histogram, bins: usize) -> bool;

        /// True only if the raw scale is at most `raw`. Where a scale can tell that in a fraction
        /// of the time of finding it, values that are nearly in increasing order are fastest.
        fn stays_within(&self, _values: &mut [f64], _raw: f64) -> bool {
            false
        }

        /// Bins per raw scale at which a histogram rejects most candidates and is still cheap.
        fn resolution(&self) -> usize;

        /// A multiple of the gradient in the values, averaged over the kinks that lie within
        /// `window` times the raw scale.
        fn slope(&self, values: &[f64], raw: f64, window: f64) -> Vec<f64>;

        fn compute(&self, values: &mut [f64]) -> f64 {
            if values.len() < 2 { 0.0 } else { self.raw(values) * self.factor(values.len()) }
        }
    }
}

/// An estimator of scale. The trait is sealed.
pub trait Scale: Kernel {
    /// The scale of `values`; zero for a single value.
    ///
    /// # Errors
    /// If there are no values, or one is NaN or infinite.
    fn estimate(&self, values: &[f64]) -> Result<f64> {
        let column = ndarray::aview1(values).insert_axis(Axis(1));
        Ok(self.along_axis(column, Axis(0))?[0])
    }

    /// The scale of each column (`Axis(0)`) or row (`Axis(1)`), in parallel.
    ///
    /// # Errors
    /// If the axis is empty or does not exist, or a value is NaN or infinite.
    fn along_axis(&self, data: ArrayView2<'_, f64>, axis: Axis) -> Result<Array1<f64>> {
        if axis.index() > 1 {
            return Err(Error::parameter("axis", "must be 0 or 1"));
        }
        Control::default().run(|job| {
            crate::table::check_finite(data, job)?;
            let columns = if axis.index() == 0 { data } else { data.reversed_axes() };
            Ok(of_columns(self, columns, job)?.into())
        })
    }
}

/// The scale of each column, leaving out NaNs; NaN for a column that has nothing else.
pub(crate) fn of_columns<K: Kernel + ?Sized, T: crate::table::Value>(
    scale: &K,
    data: ArrayView2<'_, T>,
    job: &Job,
) -> Result<Vec<f64>> {
    if data.nrows() == 0 {
        return Err(Error::TooFewRows { found: 0, needed: 1, advice: "" });
    }
    // A column, and for Qn and Sn their partners' places and gaps.
    reserve(5.0 * data.nrows() as f64 * threads().min(data.ncols()) as f64)?;
    job.map(data.ncols(), |j| {
        let mut values = crate::table::column_values(data, j);
        values.retain(|value| !value.is_nan());
        Ok(match values.len() {
            0 => f64::NAN,
            1 => 0.0,
            n => scale.raw_in(&mut values, job)? * scale.factor(n),
        })
    })
}

/// The scale that a projection pursuit maximises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ScaleKind {
    /// [`Qn`] with its finite-sample correction.
    Qn,
    /// [`Mad`].
    Mad,
    /// [`MadStar`] for the rank of the data, or for half of the rows if that is less.
    MadStar,
    /// [`Sn`] with its finite-sample correction.
    Sn,
    /// The Huber [`MScale`] with 50% breakdown.
    M,
    /// [`StdDev`], which is not robust.
    Std,
}

option_names!(ScaleKind, "scale", {
    "qn" => Self::Qn, "mad" => Self::Mad, "mad_star" => Self::MadStar,
    "sn" => Self::Sn, "m" => Self::M, "std" => Self::Std,
});

impl ScaleKind {
    pub(crate) fn kernel(self, rows: usize, dimension: usize) -> Box<dyn Kernel> {
        match self {
            Self::Qn => Box::new(Qn::new()),
            Self::Mad => Box::new(Mad),
            // Uncapped, wide data would make it the largest deviation.
            Self::MadStar => Box::new(MadStar::new(dimension.min(rows / 2))),
            Self::Sn => Box::new(Sn::new()),
            Self::M => Box::new(MScale::default()),
            Self::Std => Box::new(StdDev),
        }
    }
}

/// Completes the slope of a scale that is taken about the median: the values next to the median
/// carry it, and so take the opposite of the others' total.
fn add_median_slope(slope: &mut [f64], values: &[f64], median: f64, reach: f64) {
    let carriers = nearest_to(median, reach, values);
    let share = sum_of(slope, |slope| slope) / carriers.len() as f64;
    carriers.iter().for_each(|&i| slope[i] -= share);
}

/// The values within `reach` of `target`, or else the nearest ones.
fn nearest_to(target: f64, reach: f64, values: &[f64]) -> Vec<usize> {
    let distance = |value: &f64| (value - target).abs();
    let nearest =
        vectorized!(values.iter().map(|v| distance(v).to_bits()).fold(u64::MAX, u64::min));
    let reach = reach.max(f64::from_bits(nearest) * (1.0 + 1e-9));
    indices_where(values.len(), |i| distance(&values[i]) <= reach)
}
