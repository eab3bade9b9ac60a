//! Fitted class models.

use ndarray::{Array1, Array2, Axis};

use crate::control::Job;
use crate::diagnostics::Diagnostics;
use crate::error::{Result, Warning, check_probability};
use crate::limits::USUAL_LEVEL;
use crate::memory::reserve;
use crate::model::PcaModel;
use crate::store::{check_size, inconsistent, stored_model};
use crate::table::Rows;

stored_model! {
    /// The result of [`RobustSimca`](super::RobustSimca).
    pub struct SimcaModel {
        core {
            classes: Vec<PcaModel>,
            level: f64,
            support: Array1<bool>,
            better_classes: Vec<Option<usize>>,
            // The class of each row that was left out.
            left_out_classes: Vec<usize>,
            warnings: Vec<Warning>,
        }
        needed {
            // What the log-likelihoods are divided by to give probabilities.
            temperature: Option<f64>,
        }
        not_stored { threads: Option<usize>, }
    }
}

/// A class is flat beside another if it has this share of that one's mean squared orthogonal distance.
const FLAT: f64 = 0.1;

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
    pub fn new(variances: &[f64], mean_squares: [f64; 2], columns: usize, unit: f64) -> Self {
        let (k, columns) = (variances.len() as f64, columns as f64);
        let inflation = if mean_squares[0] > 0.0 { mean_squares[0] / k } else { 1.0 };
        // Components that span the rows leave only round-off.
        let round_off = 1e-18 * variances.first().unwrap_or(&1.0);
        let noise = (mean_squares[1] / (columns - k).max(1.0)).max(round_off);
        let within: f64 = variances.iter().map(|variance| (inflation * variance).ln()).sum();
        let log_volume = (within + (columns - k) * noise.ln()) / 2.0 + columns * unit.ln();
        Self { precisions: [1.0 / inflation, 1.0 / noise], log_volume, columns }
    }

    /// Among rows that span so many `columns`.
    fn of(model: &PcaModel, columns: usize) -> Self {
        let (limits, k) = (&model.limits, model.n_components() as f64);
        let mean_squares =
            [limits.score.map_or(k, |law| law.mean_square()), limits.orthogonal.mean_square()];
        let mut density = Self::new(&model.explained_variance.to_vec(), mean_squares, columns, 1.0);
        if model.n_components() == columns {
            density.precisions[1] = 0.0;
        }
        density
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
    #[cfg_attr(
        not(feature = "serde"),
        expect(dead_code, reason = "only a stored one can be unsound")
    )]
    pub(crate) fn check(&self) -> Result<()> {
        check_probability("level", self.level)?;
        if self.temperature.is_some_and(|temperature| !(1.0..f64::MAX).contains(&temperature)) {
            return Err(inconsistent("its temperature is under 1, or not finite"));
        }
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
        self.classes.iter().try_for_each(|class| {
            check_size("a class's center", class.center.shape(), first.center.shape())?;
            class.check()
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

    model_threads!();

    /// The share of its own new rows that a class should accept.
    pub fn level(&self) -> f64 {
        self.level
    }

    /// What `measure` gives for each row and each class.
    fn by_class(
        &self,
        data: Rows<'_>,
        job: &Job,
        measure: impl Fn(&PcaModel, Diagnostics) -> Array1<f64>,
    ) -> Result<Array2<f64>> {
        reserve(data.nrows() as f64 * self.classes.len() as f64)?;
        let mut table = Array2::zeros((data.nrows(), self.classes.len()));
        for (model, mut out) in self.classes.iter().zip(table.columns_mut()) {
            out.assign(&measure(model, model.diagnose_in(data, USUAL_LEVEL, job)?));
        }
        Ok(table)
    }

    /// For each row and each class, the probability that a row of that class is as far from it.
    ///
    /// # Errors
    /// If the number of columns differs from the fit's, or a value is not finite.
    pub fn p_values<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.control().run(|job| self.p_values_in(data, job))
    }

    pub(crate) fn p_values_in(&self, data: Rows<'_>, job: &Job) -> Result<Array2<f64>> {
        self.by_class(data, job, |_, found| found.p_values())
    }

    /// For each row and each class, whether the p-value is above one less the level.
    ///
    /// # Errors
    /// As [`Self::p_values`].
    pub fn accepts<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<bool>> {
        Ok(self.p_values(data)?.mapv(|p_value| p_value > 1.0 - self.level))
    }

    /// The dimension of the space that all classes lie in. It is less than the columns if some are
    /// redundant, as with percentages, and a class whose components span that space shows it. The others
    /// must not spread their noise over directions that no row uses.
    fn dimension(&self, job: &Job) -> Result<usize> {
        let (p, noise) = (self.classes[0].center.len(), |class: &PcaModel| {
            class.limits.orthogonal.mean_square()
        });
        let widest = self
            .classes
            .iter()
            .max_by_key(|class| class.n_components())
            .unwrap_or(&self.classes[0]);
        let (k, floor) = (widest.n_components(), widest.limits.floor);
        let mut others = self.classes.iter().filter(|class| class.n_components() < k).peekable();
        if others.peek().is_none()
            || others.clone().any(|class| FLAT * noise(class) < noise(widest))
        {
            return Ok(p);
        }
        for class in others {
            // Its centre, and a point on each of its components.
            let steps = &class.components * &class.explained_variance.sqrt().insert_axis(Axis(1));
            let mut points = steps * &class.feature_scale + &class.center;
            points.push_row(class.center.view()).map_err(inconsistent)?;
            let found = widest.diagnose_in(points.view().into(), 0.999, job)?;
            let limit = found.cutoffs.orthogonal_distance.max(floor);
            if found.orthogonal_distance.iter().any(|&distance| distance > limit) {
                return Ok(p);
            }
        }
        Ok(k)
    }

    /// For each row and each class, the row's log-likelihood, up to a constant that the classes share.
    ///
    /// # Errors
    /// As [`Self::p_values`].
    pub fn log_likelihoods<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.control().run(|job| self.log_likelihoods_in(data, job))
    }

    pub(crate) fn log_likelihoods_in(&self, data: Rows<'_>, job: &Job) -> Result<Array2<f64>> {
        let columns = self.dimension(job)?;
        self.by_class(data, job, |model, found| {
            let (density, rows) = (
                Density::of(model, columns),
                found.score_distance.iter().zip(&found.orthogonal_distance),
            );
            rows.map(|(a, b)| density.log_at([a * a, b * b])).collect()
        })
    }

    /// For each row, the probability of each class, if it belongs to one and all are equally common.
    ///
    /// # Errors
    /// As [`Self::p_values`].
    pub fn probabilities<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.control().run(|job| self.probabilities_in(data, job))
    }

    pub(crate) fn probabilities_in(&self, data: Rows<'_>, job: &Job) -> Result<Array2<f64>> {
        let mut table = self.log_likelihoods_in(data, job)?;
        for mut row in table.rows_mut() {
            let best = row.fold(f64::MIN, |best, &likelihood| best.max(likelihood));
            row.mapv_inplace(|likelihood| {
                ((likelihood - best) / self.temperature.unwrap_or(1.0)).exp()
            });
            row /= row.sum();
        }
        Ok(table)
    }

    /// The class under which each row is most likely, even if no class accepts it.
    ///
    /// # Errors
    /// As [`Self::p_values`].
    pub fn predict<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array1<usize>> {
        let data = data.into();
        self.control().run(|job| self.predict_in(data, job))
    }

    pub(crate) fn predict_in(&self, data: Rows<'_>, job: &Job) -> Result<Array1<usize>> {
        let likelihoods = self.log_likelihoods_in(data, job)?;
        Ok(likelihoods.map_axis(Axis(1), |row| {
            (1..row.len()).fold(0, |best, c| if row[c] > row[best] { c } else { best })
        }))
    }
}
