//! Fitted class models.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use crate::control::{Control, Job};
use crate::data::Value;
use crate::diagnostics::{Diagnostics, USUAL_LEVEL};
use crate::error::{Result, Warning, check_probability};
use crate::memory::reserve;
use crate::pca::PcaModel;
use crate::stored::{FormatVersion, check_size, inconsistent, stored_model};

stored_model! {
    /// The result of [`RobustSimca`](super::RobustSimca).
    pub struct SimcaModel {
        pub(crate) format: FormatVersion,
        pub(crate) classes: Vec<PcaModel>,
        pub(crate) level: f64,
        pub(crate) support: Array1<bool>,
        pub(crate) better_classes: Vec<Option<usize>>,
        // The class of each row that was left out.
        pub(crate) left_out_classes: Vec<usize>,
        pub(crate) warnings: Vec<Warning>,
    }
}

/// Probabilistic PCA with Student's tails, scaled to the distances of held-out rows. It is known up
/// to a constant that all classes share.
pub(super) struct Density {
    /// What each of the two squared distances is multiplied by.
    precisions: [f64; 2],
    log_volume: f64,
    columns: f64,
}

impl Density {
    /// The `variances` and the squared orthogonal distance are in multiples of the squared `unit`.
    pub fn new(variances: &[f64], mean_squares: [f64; 2], (columns, unit): (usize, f64)) -> Self {
        let (k, columns) = (variances.len() as f64, columns as f64);
        let inflation = if mean_squares[0] > 0.0 { mean_squares[0] / k } else { 1.0 };
        // Components that span the rows leave only round-off.
        let round_off = 1e-18 * variances.first().unwrap_or(&1.0);
        let noise = (mean_squares[1] / (columns - k).max(1.0)).max(round_off);
        let within: f64 = variances.iter().map(|variance| (inflation * variance).ln()).sum();
        let log_volume = (within + (columns - k) * noise.ln()) / 2.0 + columns * unit.ln();
        Self { precisions: [1.0 / inflation, 1.0 / noise], log_volume, columns }
    }

    fn of(model: &PcaModel) -> Self {
        let (calibration, k) = (&model.calibration, model.n_components() as f64);
        let mean_squares = [
            calibration.score.map_or(k, |law| law.mean_square()),
            calibration.orthogonal.mean_square(),
        ];
        Self::new(&model.explained_variance.to_vec(), mean_squares, (model.center.len(), 1.0))
    }

    /// From a row's squared score and orthogonal distance.
    pub fn log_at(&self, squares: [f64; 2]) -> f64 {
        const DEGREES: f64 = 10.0;
        let square =
            (squares[0] * self.precisions[0] + squares[1] * self.precisions[1]).min(f64::MAX);
        -self.log_volume - (DEGREES + self.columns) / 2.0 * (square / DEGREES).ln_1p()
    }
}

impl SimcaModel {
    /// Whether the parts fit each other, as those of a loaded or edited model may not.
    pub(crate) fn check(&self) -> Result<()> {
        check_probability("level", self.level)?;
        let first = self.classes.first().ok_or_else(|| inconsistent("it has no classes"))?;
        check_size("better_classes", &[self.better_classes.len()], self.support.shape())?;
        let left_out = self.support.iter().filter(|&&is_used| !is_used).count();
        check_size("left_out_classes", &[self.left_out_classes.len()], &[left_out])?;
        if self
            .better_classes
            .iter()
            .flatten()
            .chain(&self.left_out_classes)
            .any(|&class| class >= self.classes.len())
        {
            return Err(inconsistent("a row is of a class that it does not have"));
        }
        self.classes.iter().try_for_each(|own| {
            check_size("a class's center", own.center.shape(), first.center.shape())?;
            own.check()
        })
    }

    getters! {
        /// The PCA of each class. Its `support` is among that class's rows.
        classes: [PcaModel],
        /// Which fitted rows their class has used.
        support: Array1<bool>,
        /// For each fitted row that was left out, the class that fits it better than its own, if any does.
        better_classes: [Option<usize>],
        /// What the fit wants its user to know.
        warnings: [Warning],
    }

    /// The share of its own new rows that a class should accept.
    pub fn level(&self) -> f64 {
        self.level
    }

    /// What `measure` gives for each row and each class.
    fn by_class<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
        measure: impl Fn(&PcaModel, Diagnostics) -> Array1<f64>,
    ) -> Result<Array2<f64>> {
        reserve(data.nrows() as f64 * self.classes.len() as f64)?;
        let mut table = Array2::zeros((data.nrows(), self.classes.len()));
        for (model, mut out) in self.classes.iter().zip(table.columns_mut()) {
            out.assign(&measure(
                model,
                model.diagnose_in(data, USUAL_LEVEL, job)?.with_reference(model.reference.clone()),
            ));
        }
        Ok(table)
    }

    /// For each row and each class, the probability that a row of that class is as far from it.
    ///
    /// # Errors
    /// If the number of columns differs from the fit's, or a value is not finite.
    pub fn p_values(&self, data: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        Control::default().run(|job| self.p_values_in(data, job))
    }

    pub(crate) fn p_values_in<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        self.by_class(data, job, |_, found| found.p_values())
    }

    /// For each row and each class, whether the p-value is above one less the level.
    ///
    /// # Errors
    /// As [`Self::p_values`].
    pub fn accepts(&self, data: ArrayView2<'_, f64>) -> Result<Array2<bool>> {
        Ok(self.p_values(data)?.mapv(|p_value| p_value > 1.0 - self.level))
    }

    /// The class under which each row is most likely, even if no class accepts it.
    ///
    /// # Errors
    /// As [`Self::p_values`].
    pub fn predict(&self, data: ArrayView2<'_, f64>) -> Result<Array1<usize>> {
        Control::default().run(|job| self.predict_in(data, job))
    }

    pub(crate) fn predict_in<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<Array1<usize>> {
        let likelihoods = self.by_class(data, job, |model, found| {
            let (density, rows) =
                (Density::of(model), found.score_distance.iter().zip(&found.orthogonal_distance));
            rows.map(|(a, b)| density.log_at([a * a, b * b])).collect()
        })?;
        Ok(likelihoods.map_axis(Axis(1), |row| {
            (1..row.len()).fold(0, |best, c| if row[c] > row[best] { c } else { best })
        }))
    }
}
