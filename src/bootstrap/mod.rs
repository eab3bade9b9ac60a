//! The fast and robust bootstrap for S- and MM-PCA (Salibian-Barrera, Van Aelst and Willems, 2006).
//!
//! A resample takes one step of the estimating equations from the fit, with the fit's weights, and
//! a linear correction makes up for the steps not taken. So it costs a matrix product, and an
//! outlier stays without weight however often it is drawn.
//!
//! ```
//! use robpp::ScatterPca;
//! use robpp::bootstrap::{Alternative, Bootstrap, Method, Statistic};
//!
//! let data = ndarray::Array2::from_shape_fn((80, 3), |(i, j)| {
//!     (j + 1) as f64 * ((i * i + j * j * i) as f64).sin()
//! });
//! let model = ScatterPca::new().fit(data.view())?;
//! let result = Bootstrap::new().run(&model, data.view())?;
//! let (low, high) =
//!     result.confidence_interval(Statistic::Explained, 0.95, Method::Bca, Alternative::TwoSided)?;
//! assert!(low[0] < high[0]);
//! # Ok::<(), robpp::Error>(())
//! ```

mod correction;
mod equations;
mod fitted;
mod influence;
mod intervals;
mod resample;
mod result;

use ndarray::ArrayView2;

use self::correction::Correction;
use self::equations::Equations;
pub(crate) use self::fitted::Fitted;
use self::fitted::unsuited;
#[cfg(feature = "python")]
pub(crate) use self::intervals::Draws;
pub use self::intervals::{Alternative, Method};
pub use self::result::{BootstrapResult, Statistic};
use crate::control::Control;
use crate::error::{Error, Result, WarningKind};
use crate::memory::{Sizes, reserve, threads};
use crate::model::PcaModel;
use crate::table::{check_columns, check_finite};

/// The correction solves a system of about `p^2 / 2` equations, at a cost that grows as `p^6`.
const MAX_COLUMNS: usize = 64;
/// Of the stored resamples: the limit that covariance matrices have too.
const MAX_BYTES: usize = 4 << 30;

/// The parameters of a bootstrap.
#[derive(Clone, Debug)]
pub struct Bootstrap {
    n_resamples: usize,
    seed: u64,
    pub(crate) control: Control,
}

impl Default for Bootstrap {
    fn default() -> Self {
        Self { n_resamples: 999, seed: 0, control: Control::default() }
    }
}

impl Bootstrap {
    /// With 999 resamples.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many resamples to draw.
        n_resamples: usize,
    }
    run_setters!();

    /// Bootstraps all p components of a [`ScatterPca`](crate::ScatterPca) fit of `data`.
    ///
    /// # Errors
    /// If the model is not an S- or MM-fit of exactly these rows, its scatter is singular, over
    /// half of the rows tie in a column, or it has more than 64 columns.
    pub fn run(&self, model: &PcaModel, data: ArrayView2<'_, f64>) -> Result<BootstrapResult> {
        let scatter = model.scatter().ok_or_else(unsuited)?;
        self.run_fitted(&Fitted::new(scatter, model.feature_scale.view())?, data)
    }

    pub(crate) fn run_fitted(
        &self,
        fitted: &Fitted<'_>,
        data: ArrayView2<'_, f64>,
    ) -> Result<BootstrapResult> {
        let p = fitted.location.len();
        self.check_size(data.ncols())?;
        check_columns(data.ncols(), p)?;
        self.control.run(|job| {
            let Sizes { table, column, square, .. } = Sizes::of(data.dim());
            let (width, draws) = (((p + 1) * (p + 2) / 2) as f64, self.n_resamples as f64);
            let blocks = threads() as f64 * width * (4.0 * width + 2000.0);
            let stored = 4.0 * draws * (square + 5.0 * p as f64 + 10.0);
            reserve(5.0 * table + 16.0 * column + 4.0 * width * width + blocks + stored)?;
            check_finite(data, job)?;
            if let Some(obstacle) = fitted.obstacle(data)? {
                return Err(Error::ExactFit(obstacle.to_string()));
            }
            let equations = Equations::new(fitted, data, job)?;
            job.begin("linear correction", 0);
            let correction = Correction::new(&equations, job)?;
            let resamples =
                resample::draw(&equations, &correction, self.n_resamples, self.seed, job)?;
            let dropped = self.n_resamples - resamples.len();
            if resamples.len() < 2 {
                return Err(Error::Limit(
                    "almost no resample was positive definite; the bootstrap needs more rows for \
                     this many columns"
                        .to_owned(),
                ));
            }
            if 10 * dropped > self.n_resamples {
                let message = format!(
                    "{dropped} of {} resamples were not positive definite and were dropped; the \
                     intervals are unreliable with so few rows, so use more rows or fewer \
                     columns",
                    self.n_resamples
                );
                job.warn(WarningKind::FewRows, message);
            }
            BootstrapResult::new(&equations, &correction, &resamples, dropped, job)
        })
    }

    fn check_size(&self, p: usize) -> Result<()> {
        if self.n_resamples < 2 {
            return Err(Error::parameter("n_resamples", "must be at least 2"));
        }
        if p > MAX_COLUMNS {
            return Err(Error::Limit(format!(
                "the bootstrap's limit is {MAX_COLUMNS} columns and the data have {p}, as it solves \
                 a system of p^2 / 2 equations; select columns, or fit the scores of a robust PCA"
            )));
        }
        let most = MAX_BYTES / (16 * (p + 2) * (p + 2));
        if self.n_resamples > most {
            return Err(Error::Limit(format!(
                "the resamples would pass the limit of 4 GiB; n_resamples can be at most {most}"
            )));
        }
        Ok(())
    }
}
