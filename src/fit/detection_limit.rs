//! What the user knows of the cells that are missing.

use crate::error::{Error, Result};

/// The value that a missing cell is known to lie below, as where an instrument reports nothing under
/// its limit of detection. An `f64` or a `Vec` converts to it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum DetectionLimit {
    /// Cells are missing for reasons that have nothing to do with their values.
    #[default]
    None,
    /// The same for every column.
    Common(f64),
    /// One for each column; NaN or an infinity for a column that has none.
    Each(Vec<f64>),
}

impl From<f64> for DetectionLimit {
    fn from(limit: f64) -> Self {
        Self::Common(limit)
    }
}

impl From<Vec<f64>> for DetectionLimit {
    fn from(limits: Vec<f64>) -> Self {
        Self::Each(limits)
    }
}

impl DetectionLimit {
    /// Empty if no column has one.
    pub(super) fn for_columns(&self, columns: usize) -> Result<Vec<Option<f64>>> {
        let refuse = |problem: String| Err(Error::parameter("detection_limit", problem));
        match self {
            &Self::Common(limit) if limit.is_finite() => Ok(vec![Some(limit); columns]),
            Self::Common(limit) => refuse(format!("must be a finite number, got {limit}")),
            Self::Each(limits) if limits.len() != columns => {
                refuse(format!("got {} limits for {columns} columns", limits.len()))
            }
            Self::Each(limits) if limits.iter().any(|limit| limit.is_finite()) => {
                Ok(limits.iter().map(|&limit| limit.is_finite().then_some(limit)).collect())
            }
            _ => Ok(Vec::new()),
        }
    }
}
