//! What a fit knows of its cells beside the factor model.

use ndarray::aview1;

use super::CellModel;
use crate::error::Result;
use crate::store::{Allowed, check_part, inconsistent};

/// Columns whose cells deviate together in some rows, as a group's marker genes do.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Markers {
    pub high: Vec<usize>,
    pub low: Vec<usize>,
}

/// Each list is empty if it has nothing to say.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct CellRules {
    /// For each column, what its residuals are divided by because few cells have given its noise.
    pub widths: Vec<f64>,
    /// The columns with too few values to learn from, in increasing order. They have no noise, and
    /// every value in them counts as their centre.
    pub rare_columns: Vec<usize>,
    pub markers: Vec<Markers>,
    /// For each column, the value that its missing cells lie below.
    pub detection_limits: Vec<Option<f64>>,
    /// Whether a row's distances include its bad cells.
    pub alarms: bool,
    /// What completes rows for their subgroup's label, if the main model has not seen some subgroups.
    pub with_subgroups: Option<CellModel>,
}

impl CellRules {
    pub const NONE: &Self = &Self {
        widths: Vec::new(),
        rare_columns: Vec::new(),
        markers: Vec::new(),
        detection_limits: Vec::new(),
        alarms: false,
        with_subgroups: None,
    };

    pub fn is_rare(&self, column: usize) -> bool {
        self.rare_columns.binary_search(&column).is_ok()
    }

    pub fn detection_limit(&self, column: usize) -> Option<f64> {
        *self.detection_limits.get(column)?
    }

    pub fn check(&self, columns: usize) -> Result<()> {
        let limits = Vec::from_iter(self.detection_limits.iter().map(|limit| limit.unwrap_or(0.0)));
        for (name, values, allowed) in [
            ("the cells' widths", &self.widths, Allowed::NotZero),
            ("the detection limits", &limits, Allowed::Any),
        ] {
            let length = if values.is_empty() { 0 } else { columns };
            check_part(name, aview1(values), &[length], allowed)?;
        }
        self.with_subgroups.as_ref().map(|model| model.check(columns)).transpose()?;
        let markers =
            self.markers.iter().flat_map(|of_column| of_column.high.iter().chain(&of_column.low));
        match markers.chain(&self.rare_columns).find(|&&column| column >= columns) {
            Some(column) => Err(inconsistent(format!("it names column {column} of {columns}"))),
            None => Ok(()),
        }
    }
}
