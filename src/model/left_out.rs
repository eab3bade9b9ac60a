//! What a model keeps of the rows that its fit took for gross errors.

use crate::error::Result;
use crate::select::gross::Reason;
use crate::store::inconsistent;

/// The rows that a [`Pca`](crate::Pca) has left out.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct LeftOut {
    /// The share of the whole table's sum of squares that went with them.
    pub variance_share: f64,
    /// Largest first. There are none if the rows were chosen by a search for subgroups.
    pub groups: Vec<ErrorGroup>,
}

/// Rows that were left out for one reason.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ErrorGroup {
    /// How many rows it has.
    pub size: usize,
    /// Its [`Subgroup::label`](super::Subgroup::label), or -1 if it is no subgroup.
    pub label: i32,
    /// What is wrong with them.
    pub reason: Reason,
}

impl LeftOut {
    pub(crate) fn check(&self, p: usize) -> Result<()> {
        self.groups.iter().try_for_each(|group| match group.reason {
            Reason::Column { column, .. } if column >= p => {
                Err(inconsistent(format!("rows were left out for column {column} of {p}")))
            }
            _ => Ok(()),
        })
    }
}
