//! Scores from the cells that a row has, with no pull towards the centre.

use ndarray::{Array2, ArrayView2, aview1};

use super::PcaModel;
use super::completed::Completion;
use crate::cells::Fill;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{eigen, gram, to_matrix};
use crate::math::order::indices_where;
use crate::math::subset::gather_rows;
use crate::math::vector::{combine_rows, times};
use crate::table::{Rows, Value, with_view};

/// A direction with less of its length in a row's cells is not seen in them.
const UNSEEN: f64 = 1e-6;

impl PcaModel {
    /// The scores that fit each row's own cells best, by least squares. Cells that are missing or set
    /// aside have no say, and a complete row gets the scores of [`Self::transform`].
    ///
    /// Those are the best guess, and so shrink towards zero as more cells are missing. These do not,
    /// and are noisier. Where a row's cells leave them open, they are the smallest that fit.
    ///
    /// # Errors
    /// As [`Self::transform`].
    pub fn least_squares_scores<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.run(data.nrows(), |job| self.least_squares_scores_in(data, job))
    }

    pub(crate) fn least_squares_scores_in(&self, data: Rows<'_>, job: &Job) -> Result<Array2<f64>> {
        with_view!(data, view => match self.completion(view, job)? {
            Some(completion) => self.fitting_own_cells(view, &completion, job),
            None => self.transform_in(data, job),
        })
    }

    fn fitting_own_cells<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        completion: &Completion<'_>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let (loadings, p) = (to_matrix(self.components.t()), data.ncols());
        let products = gram(loadings.as_ref());
        let scores =
            completion.predictor.tabulate(data, loadings.ncols(), job, |rows, _, mut out| {
                let gone = Vec::from_iter((0..out.nrows()).map(|i| rows.gone(i, Fill::Aside)));
                let mut centered = rows.predicted(Fill::Aside);
                for (i, gone) in gone.iter().enumerate() {
                    gone.iter().for_each(|&j| centered[(i, j)] = self.center[j]);
                }
                out.assign(&completion.subspace.scores(centered.view(), job)?);
                for (mut scores, gone) in out.rows_mut().into_iter().zip(&gone) {
                    // A sentinel may have made them infinite.
                    if gone.is_empty() || scores.iter().any(|score| score.abs() > 1e290) {
                        continue;
                    }
                    job.check()?;
                    let seen = indices_where(p, |j| gone.binary_search(&j).is_err());
                    let axes =
                        eigen(gram(gather_rows(loadings.as_ref(), &seen).as_ref()).as_ref())?;
                    let axes = axes.above(UNSEEN);
                    let evidence = times(products.as_ref(), &scores.to_vec());
                    let mut along = combine_rows(axes.directions.as_ref(), &evidence);
                    along.iter_mut().zip(&axes.variances).for_each(|(value, size)| *value /= size);
                    scores.assign(&aview1(&times(axes.directions.as_ref(), &along)));
                }
                Ok(())
            })?;
        Ok(self.whitened(scores))
    }
}
