//! Standard errors and confidence intervals from resampled values.

use ndarray::{Array1, Array2, Axis};

use crate::error::{Result, check_probability};
use crate::math::distributions::{normal_cdf, normal_quantile};
use crate::math::order::sort;
use crate::store::{check_size, inconsistent};

/// How an interval is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Percentiles, corrected for bias and skewness.
    Bca,
    /// The percentiles reflected about the estimate.
    Basic,
    /// The plain percentiles.
    Percentile,
    /// Normal theory for elliptical data (EASV); the resamples are not used.
    Asymptotic,
}

option_names!(Method, "method", {
    "bca" => Self::Bca, "basic" => Self::Basic, "percentile" => Self::Percentile,
    "asymptotic" => Self::Asymptotic,
});

/// Which ends an interval has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alternative {
    /// Both.
    TwoSided,
    /// An upper bound; the lower end is minus infinity.
    Less,
    /// A lower bound; the upper end is infinity.
    Greater,
}

option_names!(Alternative, "alternative", {
    "two-sided" => Self::TwoSided, "less" => Self::Less, "greater" => Self::Greater
});

/// All that is known of a vector of statistics.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Draws {
    pub estimate: Array1<f64>,
    /// A row for each resample.
    pub resampled: Array2<f64>,
    pub acceleration: Array1<f64>,
    pub asymptotic_error: Array1<f64>,
    /// Whether the asymptotic error is proportional to the true value, as an eigenvalue's is.
    pub proportional: bool,
}

impl Draws {
    /// Whether the parts fit each other, as those of a loaded or edited result may not.
    pub fn check(&self) -> Result<()> {
        let (count, size) = self.resampled.dim();
        if count == 0 {
            return Err(inconsistent("it has no resamples"));
        }
        check_size("estimate", self.estimate.shape(), &[size])?;
        check_size("acceleration", self.acceleration.shape(), &[size])?;
        check_size("asymptotic_error", self.asymptotic_error.shape(), &[size])
    }

    pub fn standard_error(&self) -> Array1<f64> {
        // The square of a variance may overflow.
        let units = self.estimate.mapv(|value| if self.proportional { value } else { 1.0 });
        (&self.resampled / &units).std_axis(Axis(0), 1.0) * units
    }

    pub fn interval(
        &self,
        level: f64,
        method: Method,
        alternative: Alternative,
    ) -> Result<(Array1<f64>, Array1<f64>)> {
        check_probability("level", level)?;
        let tail =
            if alternative == Alternative::TwoSided { (1.0 - level) / 2.0 } else { 1.0 - level };
        let (mut low, mut high) = (self.estimate.clone(), self.estimate.clone());
        for (j, column) in self.resampled.columns().into_iter().enumerate() {
            let mut sorted = column.to_vec();
            sort(&mut sorted);
            let end = |probability| self.end(j, &sorted, probability, method);
            low[j] = if alternative == Alternative::Less { f64::NEG_INFINITY } else { end(tail) };
            high[j] =
                if alternative == Alternative::Greater { f64::INFINITY } else { end(1.0 - tail) };
        }
        Ok((low, high))
    }

    /// The bound that the true value lies below with this `probability`.
    fn end(&self, j: usize, sorted: &[f64], probability: f64, method: Method) -> f64 {
        let (estimate, z) = (self.estimate[j], normal_quantile(probability));
        match method {
            Method::Percentile => percentile(sorted, probability),
            Method::Basic => 2.0 * estimate - percentile(sorted, 1.0 - probability),
            Method::Asymptotic if self.proportional => {
                estimate / (1.0 - z * self.asymptotic_error[j] / estimate).max(0.0)
            }
            Method::Asymptotic => estimate + z * self.asymptotic_error[j],
            Method::Bca => {
                let below = sorted.partition_point(|&value| value < estimate);
                let up_to = sorted.partition_point(|&value| value <= estimate);
                let bias = normal_quantile(
                    ((below + up_to) as f64 / 2.0 + 0.5) / (sorted.len() + 1) as f64,
                );
                let stretch = (1.0 - self.acceleration[j] * (bias + z)).max(f64::MIN_POSITIVE);
                percentile(sorted, normal_cdf(bias + (bias + z) / stretch))
            }
        }
    }
}

/// The `(count + 1) probability`-th value, so that 999 resamples need no interpolation at 95%.
fn percentile(sorted: &[f64], probability: f64) -> f64 {
    let last = sorted.len() - 1;
    let place = (probability * (last + 2) as f64 - 1.0).clamp(0.0, last as f64);
    let below = place as usize;
    sorted[below] + place.fract() * (sorted[last.min(below + 1)] - sorted[below])
}
