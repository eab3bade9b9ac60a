//! Calibration: partial least squares that wrong reference values and bad spectra cannot move.

mod arrangement;
mod bend;
mod finish;
mod model;
mod noise_trend;
mod posterior;
mod responses;
mod scores;
mod screening;
mod search;
mod second_kind;
mod test_set;
mod tight_groups;
mod validation;
mod verdicts;
mod weighted;

use faer::MatRef;
use ndarray::{ArrayView2, Axis};

use self::bend::Bend;
pub use self::model::PlsModel;
use self::responses::Responses;
use self::screening::Screening;
use self::search::{Search, Verdict};
pub use self::test_set::Validation;
use self::validation::{Errors, best_count, cross_validate};
pub use self::verdicts::{RegressionDiagnostics, RegressionKind};
use self::weighted::Training;
use crate::control::{Control, Job};
use crate::data::{Value, check_finite, check_shape};
use crate::error::{Error, Result, WarningKind};
use crate::math::order::{argsort, indices_where, pick};
use crate::math::random::{Purpose, sample, stream};
use crate::math::subset::gather_rows;
use crate::math::vector::{column, row_norms};
use crate::memory::{Sizes, reserve};
use crate::message::{Part, message};
use crate::pca::specimens::{SAMPLE_ROWS, Specimens, check_length};
use crate::pca::{Components, RobustPca, Subgroups};
use crate::scale::feature_scales;
use crate::support::Plan;

/// With fewer specimens, a fold of the better ones could not be fitted.
const FEWEST_SPECIMENS: usize = 6;
/// The components that [`Components::Auto`] tries first. It doubles them while the last are best.
const FIRST_TRIED: usize = 15;
/// It tries up to so many even on a few specimens.
const MOST_CONSTITUENTS: usize = 10;
/// How often a bend is looked for, while that brings rows back.
const BEND_ROUNDS: usize = 2;

/// The share of the rows that the search takes to be right, unless a cap allows for more bad ones.
const CORE_SHARE: f64 = 0.7;

/// Partial least squares regression with a weight for each row, from its held-out residuals and from
/// how odd its spectrum is. With all weights 1 it is the usual NIPALS fit.
///
/// ```
/// use robpp::ndarray::{Array2, Axis};
///
/// let spectra = Array2::from_shape_fn((60, 8), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// let mut values = spectra.sum_axis(Axis(1)).insert_axis(Axis(1));
/// values[(7, 0)] += 30.0;
/// let model = robpp::RobustPls::new().fit(spectra.view(), values.view())?;
/// assert_eq!(model.weights()[7], 0.0);
/// assert!((model.predict(spectra.view())?[(7, 0)] - spectra.row(7).sum()).abs() < 1e-3);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RobustPls {
    n_components: Components,
    standardize: bool,
    max_outlier_fraction: Option<f64>,
    subgroups: Subgroups,
    seed: u64,
    pub(crate) control: Control,
}

impl Default for RobustPls {
    fn default() -> Self {
        Self {
            n_components: Components::Auto,
            standardize: false,
            max_outlier_fraction: None,
            subgroups: Subgroups::Auto,
            seed: 0,
            control: Control::default(),
        }
    }
}

impl RobustPls {
    /// With the components chosen by cross-validation.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// A count, or [`Components::Auto`] for the fewest whose cross-validated error is near its least.
        n_components: impl Into<Components>,
        /// Whether to divide each column and each response by its standard deviation under the
        /// weights (default false).
        standardize: bool,
        /// The largest share of the rows that may be left out, from 0 to 0.5. With 0 every weight is 1.
        /// By default it is up to half, with a warning above a quarter.
        max_outlier_fraction: impl Into<Option<f64>>,
        /// Whether a separate group of spectra is a second kind of sample, which gets its full weight
        /// and is within the model's range. By default the groups that [`RobustPca`] would leave out
        /// count as odd spectra, with a warning if the range then lacks 5% of the rows.
        subgroups: Subgroups,
    }
    run_setters!();

    /// Fits rows of observations to `responses`, which have a column for each quantity to predict.
    ///
    /// # Errors
    /// If a value is not finite, but for NaN in some of a row's responses; if the two tables differ in
    /// length, all responses are constant, there are
    /// fewer than 6 specimens, or the components exceed the rank of the rows that are used.
    pub fn fit(
        &self,
        data: ArrayView2<'_, f64>,
        responses: ArrayView2<'_, f64>,
    ) -> Result<PlsModel> {
        self.fit_values(data, responses, None)
    }

    /// [`Self::fit`] where rows with the same value in `groups` are scans of one specimen, and so are
    /// held out together.
    ///
    /// # Errors
    /// As [`Self::fit`].
    pub fn fit_grouped(
        &self,
        data: ArrayView2<'_, f64>,
        responses: ArrayView2<'_, f64>,
        groups: &[usize],
    ) -> Result<PlsModel> {
        self.fit_values(data, responses, Some(groups))
    }

    pub(crate) fn fit_values<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        responses: ArrayView2<'_, f64>,
        groups: Option<&[usize]>,
    ) -> Result<PlsModel> {
        let (n, p) = data.dim();
        check_length("reference values", responses.nrows(), n)?;
        groups.map(|groups| check_length("group labels", groups.len(), n)).transpose()?;
        check_shape((n, p), FEWEST_SPECIMENS)?;
        RobustPca::new()
            .n_components(self.n_components)
            .max_outlier_fraction(self.max_outlier_fraction)
            .check((n, p))?;
        if !matches!(self.n_components, Components::Auto | Components::Count(_)) {
            return Err(Error::parameter(
                "n_components",
                "give a number of components or \"auto\"",
            ));
        }
        self.control.run(|job| {
            let Sizes { table, column, row, square, .. } = Sizes::of((n, p));
            let count = if let Components::Count(count) = self.n_components {
                count
            } else {
                4 * FIRST_TRIED
            };
            let q = responses.ncols();
            let folds = (16 * count + (2 * count + 40) * q) as f64;
            let sampled = row * column.min(SAMPLE_ROWS as f64);
            let products = 32.0 * (count + q) as f64 * row + 10.0 * (q.min(p) as f64).powi(2);
            reserve(2.0 * table + 4.0 * sampled + 10.0 * square + folds * column + products)?;
            check_finite(data, job)?;
            responses::check_values(responses)?;
            let scales = job.quietly(|job| feature_scales(data, self.standardize, job))?;
            let table = Specimens::new(data, scales, groups, job)?;
            let scanned = table.labels(&Vec::from_iter(0..n));
            let labels = match groups {
                None => arrangement::joined(&scanned, responses, FEWEST_SPECIMENS),
                Some(_) => scanned.clone(),
            };
            let order = arrangement::order(responses, &row_norms(table.rows.as_ref()));
            let mut table = table.arranged(&order, &labels);
            let mut placed =
                Responses::new(responses.select(Axis(0), &order).view(), self.standardize)?;
            let found = table.count(&Vec::from_iter(0..n));
            if found < FEWEST_SPECIMENS {
                let advice = "; the replicates of a specimen count once";
                return Err(Error::TooFewRows { found, needed: FEWEST_SPECIMENS, advice });
            }
            let verdict = self.weigh(&table, &pick(&scanned, &order), &placed, job)?;
            if self.standardize {
                let weights = arrangement::restored(&verdict.weights, &order);
                let scales = finish::standard_deviations(data, &weights);
                placed = placed.standardised(&verdict.weights);
                drop(table);
                table = Specimens::new(data, scales, Some(&labels), job)?.arranged(&order, &labels);
            }
            let model = finish::model(&table, &placed, verdict, self, job)?;
            let weights = arrangement::restored(&model.weights.to_vec(), &order).into();
            Ok(PlsModel { weights, ..model })
        })
    }

    fn weigh(
        &self,
        table: &Specimens,
        scanned: &[usize],
        responses: &Responses,
        job: &Job,
    ) -> Result<Verdict> {
        let n = table.rows.nrows();
        if self.max_outlier_fraction == Some(0.0) {
            return Ok(Verdict { weights: vec![1.0; n], misfits: vec![0.0; n] });
        }
        job.begin("odd spectra", 0);
        let screening = Screening::new(table, scanned, self.subgroups, self.seed, job)?;
        let core_share = CORE_SHARE.min(1.0 - self.max_outlier_fraction.unwrap_or(0.0));
        let all =
            Search { training: responses.training(table), screening: &screening, core_share, job };
        let (mut verdict, errors, count) = self.search(table, all)?;
        // The rows that one bend brings back show the next more fully.
        for _ in 0..BEND_ROUNDS {
            let before = verdict.weights.iter().filter(|&&own| own == 0.0).count();
            self.allow_for_bends(table, all, (&errors, count), &mut verdict)?;
            let after = verdict.weights.iter().filter(|&&own| own == 0.0).count();
            if after == before || after == 0 {
                break;
            }
        }
        self.warn_of_subgroups(&screening.are_separate, &verdict.weights, job);
        Ok(self.capped(verdict, job))
    }

    /// Searches again where a logarithm straightens a response, given the `errors` of the first search
    /// and its `count` of components.
    fn allow_for_bends(
        &self,
        table: &Specimens,
        all: Search<'_>,
        (errors, count): (&Errors, usize),
        verdict: &mut Verdict,
    ) -> Result<()> {
        let (n, screening, job) = (table.rows.nrows(), all.screening, all.job);
        let mut straightened = all.training.responses.to_owned();
        let mut is_bent = false;
        // A tight group fits on some scale whether it is right or wrong.
        let loose = indices_where(n, |i| !screening.are_tight[i]);
        let mut trust = vec![0.0; n];
        for &i in &loose {
            trust[i] = f64::from(verdict.weights[i] >= finish::RANGE_WEIGHT);
        }
        for j in 0..straightened.ncols() {
            let (values, misses) =
                (column(all.training.responses, j), errors.residuals.col_as_slice(j));
            let weights = responses::where_observed(&trust, values);
            let refit = |values: &[f64]| {
                let responses = MatRef::from_column_major_slice(values, n, 1);
                let training = Training { responses, ..all.training };
                let found = cross_validate(training, &screening.specimens, &weights, count, job)?;
                Ok(found[count - 1].residuals.col_as_slice(0).to_vec())
            };
            if let Some(bend) = Bend::confirmed(values, misses, &weights, refit)? {
                straightened.col_as_slice_mut(j).copy_from_slice(&bend.straightened(values));
                is_bent = true;
            }
        }
        // A value is wrong only if it is so on both scales.
        if is_bent {
            let training = Training { responses: straightened.as_ref(), ..all.training };
            let other = self.search(table, Search { training, ..all })?.0;
            for i in loose {
                verdict.weights[i] = verdict.weights[i].max(other.weights[i]);
                verdict.misfits[i] = verdict.misfits[i].min(other.misfits[i]);
            }
        }
        Ok(())
    }

    /// Chooses the components if it must, and weighs `all` rows of the `table`. The last result is
    /// the number of components.
    fn search(&self, table: &Specimens, all: Search<'_>) -> Result<(Verdict, Errors, usize)> {
        let (n, screening, job) = (table.rows.nrows(), all.screening, all.job);
        let sampled = sample(&mut stream(self.seed, Purpose::Sample, 0), n, SAMPLE_ROWS);
        let [rows, values] =
            [all.training.rows, all.training.responses].map(|own| gather_rows(own, &sampled));
        let training = Training { rows: rows.as_ref(), responses: values.as_ref(), ..all.training };
        let some = Search { training, screening: &screening.select(&sampled), ..all };
        let (usual, most) = components_to_try(table, &sampled);
        let first = usual.min(FIRST_TRIED);
        let search = |count: usize| {
            job.begin("weights", 12);
            some.run(
                count,
                if self.n_components == Components::Auto { count.max(first) } else { count },
            )
        };
        let count = match self.n_components {
            Components::Count(count) => count,
            _ => {
                let weights = search(first)?.0.weights;
                // Too few components would leave residuals so large that wrong values hide in them.
                let sizes =
                    errors_by_count(training, &table.labels(&sampled), &weights, most, job)?.1;
                best_count(&sizes, f64::INFINITY, usual)
            }
        };
        let (mut verdict, errors) = search(count)?;
        if sampled.len() == n {
            let used = indices_where(n, |i| verdict.weights[i] > 0.0);
            if usual < most && used.len() < n {
                let most = if self.n_components == Components::Auto { most } else { count };
                all.admit_all(&mut verdict, components_to_try(table, &used).1.min(most), most)?;
            }
            return Ok((verdict, errors, count));
        }
        job.begin("weights of all rows", 2);
        let trusted = indices_where(sampled.len(), |at| verdict.weights[at] > 0.0);
        let (verdict, errors) = all.grow(&pick(&sampled, &trusted), count, 2)?;
        Ok((verdict, errors, count))
    }

    /// Of separate spectra that are predicted well, and yet too light to be in the model's range.
    fn warn_of_subgroups(&self, are_separate: &[bool], weights: &[f64], job: &Job) {
        let is_light = |i: usize| weights[i] > 0.0 && weights[i] < finish::RANGE_WEIGHT;
        let count = (0..weights.len()).filter(|&i| are_separate[i] && is_light(i)).count();
        let share = count as f64 / weights.len().min(SAMPLE_ROWS) as f64;
        if self.subgroups == Subgroups::Auto && share >= Plan::LARGE_SUBGROUP {
            let message = message![
                format!(
                    "{:.0}% of the spectra form a separate group. They count little in the \
                     calibration and lie outside its range, so diagnose will flag new samples of \
                     their kind. They may be a second kind of sample rather than bad scans. Set ",
                    100.0 * share
                ),
                Part::SubgroupSettings,
                " to treat them as odd spectra with no warning",
            ];
            job.warn(WarningKind::Subgroup, message);
        }
    }

    /// Takes back the rows that are left out beyond the cap, those that fit best first.
    fn capped(&self, mut verdict: Verdict, job: &Job) -> Verdict {
        let n = verdict.weights.len();
        let left_out = indices_where(n, |i| verdict.weights[i] == 0.0);
        let most = (self.max_outlier_fraction.unwrap_or(0.5) * n as f64 + 1e-9) as usize;
        let order = pick(&left_out, &argsort(&pick(&verdict.misfits, &left_out)));
        for &i in &order[..order.len().saturating_sub(most)] {
            verdict.weights[i] = 1.0;
        }
        if self.max_outlier_fraction.is_none() && 4 * left_out.len() > n {
            let message = format!(
                "{} of {n} rows were left out, as the others do not predict their reference \
                 values. They may be a second kind of sample that needs its own calibration, or \
                 subgroups set to \"keep\"; to accept this many, set max_outlier_fraction to 0.5",
                left_out.len().min(most)
            );
            job.warn(WarningKind::Majority, message);
        }
        verdict
    }
}

/// For these rows: the usual limit, which is one component for every three specimens, and the most that
/// are tried. A few mixtures need one for each constituent, and a fold must have rows to spare.
fn components_to_try(table: &Specimens, rows: &[usize]) -> (usize, usize) {
    let (count, p) = (table.count(rows), table.rows.ncols());
    let usual = (count / 3).clamp(1, p);
    (usual, count.saturating_sub(3).min(MOST_CONSTITUENTS).min(p).max(usual))
}

/// The held-out errors for 1, 2, ... components, and their root mean squares, until the best number
/// is not among the last two or the `most` have been tried.
fn errors_by_count(
    training: Training<'_>,
    specimens: &[usize],
    weights: &[f64],
    most: usize,
    job: &Job,
) -> Result<(Vec<validation::Errors>, Vec<Vec<f64>>)> {
    let mut count = most.min(FIRST_TRIED);
    loop {
        let errors = cross_validate(training, specimens, weights, count, job)?;
        let sizes = Vec::from_iter(errors.iter().map(|own| own.root_mean_squares(weights)));
        if count == most || best_count(&sizes, f64::INFINITY, most) + 2 <= count {
            return Ok((errors, sizes));
        }
        count = most.min(2 * count);
    }
}
