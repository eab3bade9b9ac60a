//! Robust estimates of location and scatter. They need more rows than columns, and all but
//! [`SpatialSignCovariance`] are affine equivariant.
//!
//! If most rows lie in a hyperplane, as dependent columns make all of them do, the fit is made
//! within it and carries a warning; its covariance is then singular. The planes of a 0/1 column
//! or of a rounded total are no such case: their rows all count.
//!
//! ```
//! use robpp::scatter::MmCovariance;
//!
//! let mut data = ndarray::Array2::from_shape_fn((60, 3), |(i, j)| ((i * i + j * j * i) as f64).sin());
//! data.row_mut(0).fill(50.0);
//! let model = MmCovariance::new().fit(data.view())?;
//! assert_eq!(model.weights()[0], 0.0);
//! # Ok::<(), robpp::Error>(())
//! ```

mod biweight;
mod driver;
mod ellipsoid;
mod exchange;
mod given;
mod mcd;
mod mm;
mod model;
mod multistart;
mod reduction;
mod s;
mod singular;
mod size;
mod spatial_sign;
mod stahel_donoho;
mod ties;

use faer::MatRef;
use ndarray::ArrayView2;

pub use self::biweight::{EfficiencyOf, Tuning};
use self::driver::Estimate;
pub(crate) use self::driver::shape_of;
use self::ellipsoid::{Attempt, Ellipsoid};
pub(crate) use self::given::{Given, check_given};
pub use self::mcd::McdCovariance;
pub use self::mm::MmCovariance;
pub(crate) use self::model::BiweightFit;
pub use self::model::{RawMcd, ScatterModel};
pub use self::s::SCovariance;
pub(crate) use self::singular::Singularity;
pub(crate) use self::size::Size;
pub use self::spatial_sign::SpatialSignCovariance;
pub use self::stahel_donoho::StahelDonohoCovariance;
use crate::control::Job;
use crate::error::Result;

/// Any of the scatter estimators, for the fits that are built on one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Scatter {
    /// The S-estimator.
    S(SCovariance),
    /// The MM-estimator, which is the default.
    Mm(MmCovariance),
    /// The minimum covariance determinant.
    Mcd(McdCovariance),
    /// The Stahel-Donoho estimator.
    StahelDonoho(StahelDonohoCovariance),
    /// The mean, and the covariance with divisor n. Not robust.
    Classical,
    /// The scatter of spherical PCA.
    SpatialSign(SpatialSignCovariance),
}

impl Default for Scatter {
    fn default() -> Self {
        Self::Mm(MmCovariance::new())
    }
}

/// `new`, `fit`, and the conversion to a [`Scatter`].
macro_rules! scatter_estimator {
    ($($kind:ty => $variant:ident),*) => {$(
        impl From<$kind> for Scatter {
            fn from(estimator: $kind) -> Self {
                Self::$variant(estimator)
            }
        }

        impl $kind {
            /// With the default parameters.
            pub fn new() -> Self {
                Self::default()
            }

            run_setters!();

            /// Fits rows of observations.
            ///
            /// # Errors
            /// If a value is not finite, there are no more rows than columns, a parameter is out
            /// of range, or most rows coincide.
            pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<ScatterModel> {
                self.control.run(|job| Scatter::from(self.clone()).fit_in(data, self.seed, job))
            }
        }
    )*};
}

scatter_estimator!(
    SCovariance => S, MmCovariance => Mm, McdCovariance => Mcd,
    StahelDonohoCovariance => StahelDonoho, SpatialSignCovariance => SpatialSign
);

impl Scatter {
    pub(crate) fn fit_in(
        &self,
        data: ArrayView2<'_, f64>,
        seed: u64,
        job: &Job,
    ) -> Result<ScatterModel> {
        let searched = || driver::fit(data, job, |rows| self.estimate(rows, seed, job));
        let (estimator, model) = match self {
            Self::S(_) => ("SCovariance", searched()),
            Self::Mm(_) => ("MMCovariance", searched()),
            Self::Mcd(_) => ("MCDCovariance", searched()),
            Self::StahelDonoho(_) => ("StahelDonohoCovariance", searched()),
            Self::Classical => ("Covariance", driver::classical(data, job)),
            Self::SpatialSign(_) => ("SpatialSignCovariance", spatial_sign::fit(data, job)),
        };
        Ok(ScatterModel { estimator: Some(estimator.into()), ..model? })
    }

    fn estimate(&self, rows: MatRef<'_, f64>, seed: u64, job: &Job) -> Attempt<Estimate> {
        let unweighted = || Estimate::new(Ellipsoid::empty(), vec![1.0; rows.nrows()]);
        match (self, rows.ncols()) {
            (Self::S(s), 1..) => s.estimate(rows, seed, job),
            (Self::Mm(mm), 1..) => mm.estimate(rows, seed, job),
            (Self::Mcd(mcd), 1..) => mcd.estimate(rows, seed, job),
            (Self::StahelDonoho(sd), 1..) => sd.estimate(rows, seed, job),
            // With no column left to judge the rows by, each result still has all of its parts.
            (Self::S(_) | Self::Mm(_), 0) => {
                let biweight = Some((Tuning::for_s(1, 0.5)?, Ellipsoid::empty()));
                Ok(Estimate { biweight, ..unweighted() })
            }
            (Self::Mcd(_), 0) => Ok(Estimate {
                raw: Some((Ellipsoid::empty(), unweighted().weights)),
                ..unweighted()
            }),
            (Self::StahelDonoho(_), 0) | (Self::Classical | Self::SpatialSign(_), _) => {
                Ok(unweighted())
            }
        }
    }
}
