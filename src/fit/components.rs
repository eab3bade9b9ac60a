//! How many components a fit keeps.

use super::automatic::{self, Unreduced};
use crate::error::{Error, Result};
use crate::math::linalg::Axes;
use crate::table::coinciding;

/// How many components to keep. A `usize` converts to a count, an `f64` to a fraction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Components {
    /// All that the data support.
    #[default]
    All,
    /// Exactly this many.
    Count(usize),
    /// The fewest that explain this share of the robust variance.
    Fraction(f64),
    /// Those that stand out from the noise in the clean rows, by Gavish and Donoho's threshold, up
    /// to the last gap in their variances that passes Onatski's test. At least one.
    Auto,
}

impl From<usize> for Components {
    fn from(count: usize) -> Self {
        Self::Count(count)
    }
}

impl From<f64> for Components {
    fn from(fraction: f64) -> Self {
        Self::Fraction(fraction)
    }
}

impl Components {
    /// Their number, if that is known before their variances are.
    pub(crate) fn count(self) -> Option<usize> {
        if let Self::Count(count) = self { Some(count) } else { None }
    }

    /// The most components that may be needed of `what`, whose rank is at most `rank`.
    pub(crate) fn at_most(self, rank: usize, what: &'static str) -> Result<usize> {
        match self {
            Self::Count(0) => Err(Error::parameter("n_components", "must be at least 1")),
            Self::Fraction(share) if !(share > 0.0 && share <= 1.0) => Err(Error::parameter(
                "n_components",
                format!("a fraction must be above 0 and at most 1, got {share}"),
            )),
            _ if rank == 0 => Err(coinciding()),
            Self::Count(requested) if requested > rank => {
                Err(Error::TooManyComponents { requested, rank, what })
            }
            Self::Count(count) => Ok(count),
            Self::All | Self::Fraction(_) | Self::Auto => Ok(rank),
        }
    }

    /// With [`Self::Auto`] turned into a count, from all `axes` of rows of this `shape`, unless the
    /// count is `known` from other rows.
    pub(crate) fn decided(
        self,
        axes: &Axes,
        shape: (usize, usize),
        known: Option<usize>,
        unreduced: Unreduced<'_>,
    ) -> Result<Self> {
        Ok(match (self, known) {
            _ if axes.variances.is_empty() => self,
            (Self::Auto, Some(count)) => Self::Count(count.min(axes.variances.len())),
            (Self::Auto, None) => Self::Count(automatic::count(axes, shape, unreduced)?),
            _ => self,
        })
    }

    /// Whether `explained` of `total` is the fraction asked for.
    pub(crate) fn is_reached(self, explained: f64, total: f64) -> bool {
        matches!(self, Self::Fraction(share) if explained >= share * total)
    }

    /// How many of the decreasing `variances` of `what` to keep.
    pub(crate) fn choose(self, variances: &[f64], total: f64, what: &'static str) -> Result<usize> {
        let most = self.at_most(variances.len(), what)?;
        let mut explained = 0.0;
        let reached = variances.iter().position(|variance| {
            explained += variance;
            self.is_reached(explained, total)
        });
        Ok(reached.map_or(most, |index| index + 1))
    }
}
