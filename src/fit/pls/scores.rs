//! The responses' side of the components, and the way back from scores, as in scikit-learn.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::model::PlsModel;
use crate::error::{Error, Result};
use crate::math::linalg::{eigen, to_array, to_matrix};
use crate::memory::reserve;

impl PlsModel {
    fn response_scale(&self) -> Result<&Array1<f64>> {
        let problem = "this model was stored without the scale of its responses; fit it again";
        self.response_scale.as_ref().ok_or_else(|| Error::Shape(problem.to_owned()))
    }

    /// [`Self::y_loadings`] of the standardised responses, if the fit standardises.
    ///
    /// # Errors
    /// If the model was stored in format 1.
    pub fn y_weights(&self) -> Result<Array2<f64>> {
        Ok(&self.y_loadings / &self.response_scale()?.view().insert_axis(Axis(1)))
    }

    fn placed(&self, responses: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.check_responses(responses, responses.nrows())?;
        Ok((&responses - &self.response_center) / self.response_scale()?)
    }

    /// The shortest scores that give these `responses`. They are NaN for a row that lacks a value.
    ///
    /// # Errors
    /// As [`Self::y_weights`], or if the responses are not those of the fit.
    pub fn transform_responses(&self, responses: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let weights = self.y_weights()?;
        let axes = eigen(to_matrix(weights.t().dot(&weights).view()).as_ref())?;
        let floor = 1e-7 * axes.variances[0].sqrt();
        let axes = axes.above(floor);
        let directions = to_array(axes.directions.as_ref());
        let inverse = (&directions / &Array1::from(axes.variances)).dot(&directions.t());
        Ok(self.placed(responses)?.dot(&weights.dot(&inverse)))
    }

    /// For rows with these `scores`: the score on each component of what the earlier ones leave of their
    /// `responses`. A missing value counts as predicted.
    ///
    /// # Errors
    /// As [`Self::transform_responses`], or if the scores are not of those rows.
    pub fn y_scores(
        &self,
        scores: ArrayView2<'_, f64>,
        responses: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        self.check_scores(scores)?;
        self.check_responses(responses, scores.nrows())?;
        let (weights, mut rest) = (self.y_weights()?, self.placed(responses)?);
        let predicted = scores.dot(&weights.t());
        rest.zip_mut_with(&predicted, |given, &other| {
            *given = if given.is_nan() { other } else { *given }
        });
        let mut found = Array2::zeros(scores.dim());
        for (a, weight) in weights.columns().into_iter().enumerate() {
            let square = weight.dot(&weight).max(f64::MIN_POSITIVE);
            found.column_mut(a).assign(&(rest.dot(&weight) / square));
            rest -= &(&scores.column(a).insert_axis(Axis(1)) * &weight);
        }
        Ok(found)
    }

    fn check_scores(&self, scores: ArrayView2<'_, f64>) -> Result<()> {
        let (found, k) = (scores.ncols(), self.n_components());
        let problem =
            || format!("the scores have {found} columns, but the model has {k} components");
        (found == k).then_some(()).ok_or_else(|| Error::Shape(problem()))
    }

    /// The rows, in the data's units, that have these scores and lie in the span of the loadings.
    ///
    /// # Errors
    /// If there is not one column for each component.
    pub fn inverse_transform(&self, scores: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.check_scores(scores)?;
        reserve(scores.nrows() as f64 * self.center.len() as f64)?;
        Ok(scores.dot(&self.x_loadings.t()) * self.feature_scale() + &self.center)
    }

    /// The responses that these scores give.
    ///
    /// # Errors
    /// As [`Self::inverse_transform`].
    pub fn inverse_transform_responses(&self, scores: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.check_scores(scores)?;
        Ok(scores.dot(&self.y_loadings.t()) + &self.response_center)
    }
}
