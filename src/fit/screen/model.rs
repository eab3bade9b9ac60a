//! A fitted screen.

use ndarray::Array1;

use super::envelope::Envelope;
use crate::control::Job;
use crate::error::{Result, Warning};
use crate::memory::reserve;
use crate::select::gross::Reason;
use crate::store::{inconsistent, stored_model};
use crate::table::{AnyRows, check_columns};

/// Rows that a [`Screen`](super::Screen) has left out for one reason.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct GrossErrors {
    /// What is wrong with them.
    pub reason: Reason,
    /// In increasing order.
    pub rows: Vec<usize>,
    /// For each row, the column in which it lies furthest out.
    pub columns: Vec<usize>,
}

stored_model! {
    /// The result of [`Screen`](super::Screen).
    pub struct ScreenModel {
        core {
            envelope: Envelope,
            support: Array1<bool>,
            errors: Vec<GrossErrors>,
            kept_for_class: Vec<usize>,
            warnings: Vec<Warning>,
        }
        not_stored { threads: Option<usize>, }
    }
}

impl ScreenModel {
    /// Whether the parts fit each other, as those of a loaded model may not.
    pub(crate) fn check(&self) -> Result<()> {
        let (n, p) = (self.support.len(), self.envelope.origin.len());
        let is_sound = |GrossErrors { reason, rows, columns }: &GrossErrors| {
            rows.len() == columns.len()
                && rows.iter().all(|&i| i < n)
                && columns.iter().all(|&j| j < p)
                && !matches!(reason, Reason::Column { column, .. } if *column >= p)
        };
        if !self.errors.iter().all(is_sound) || self.kept_for_class.iter().any(|&i| i >= n) {
            return Err(inconsistent("its errors lie outside the table"));
        }
        self.envelope.check()
    }

    getters! {
        /// Which of the fitted rows have no gross error.
        support: Array1<bool>,
        /// The other rows by their reasons, largest group first.
        errors: [GrossErrors],
        /// The rows that look like gross errors, and are used only so that their class is not lost.
        kept_for_class: [usize],
        /// What the fit wants its user to know.
        warnings: [Warning],
    }

    model_threads!();

    /// Whether each row has a gross error, by where the fit's used rows lay. NaN has no say, and infinity is an error.
    ///
    /// # Errors
    /// If the number of columns differs from the fit's.
    pub fn is_gross<'a>(&self, data: impl Into<AnyRows<'a>>) -> Result<Array1<bool>> {
        let data = data.into();
        self.control().run(|job| self.is_gross_in(data, job))
    }

    pub(crate) fn is_gross_in(&self, data: AnyRows<'_>, job: &Job) -> Result<Array1<bool>> {
        let (n, p) = data.dim();
        check_columns(p, self.envelope.origin.len())?;
        reserve(4.0 * n as f64 + 8.0 * p as f64)?;
        data.when_finite((&self.envelope.origin.to_vec(), true), job, |data| {
            let table = data.table();
            let double = table.in_double();
            let table = double.as_deref().unwrap_or(&*table);
            Ok(self.envelope.are_gross(data, table, &Vec::from_iter(0..n), job)?.into())
        })
    }
}
