//! Calibration: partial least squares that wrong reference values and bad spectra cannot move.

mod arrangement;
mod bend;
mod counts;
mod curves;
mod finish;
mod gross_errors;
mod local_misfit;
mod model;
mod noise_trend;
mod posterior;
mod responses;
mod scores;
mod screening;
mod search;
mod second_kind;
mod surface;
mod test_set;
mod tight_groups;
mod validation;
mod verdicts;
mod weighing;
mod weighted;

use ndarray::ArrayView2;

use self::counts::FIRST_TRIED;
pub use self::model::PlsModel;
use self::responses::{FEWEST_SPECIMENS, Responses, standard_deviations};
pub use self::test_set::Validation;
pub use self::verdicts::{RegressionDiagnostics, RegressionKind};
use self::weighing::Weighing;
use super::Components;
use super::specimens::{SAMPLE_ROWS, Specimens, check_length};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::math::order::{indices_where, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::row_norms;
use crate::memory::{Sizes, reserve};
use crate::scale::feature_scales;
use crate::select::Selector;
use crate::select::gross::{self, Reason};
use crate::select::majority::Subgroups;
use crate::table::{Dense, Float, Totals, Weights, check_finite, check_shape};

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
        /// and is within the model's range. By default the groups that [`RobustPca`](crate::RobustPca) would leave out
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
        self.fit_values(data, responses, None, None)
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
        self.fit_values(data, responses, Some(groups), None)
    }

    /// [`Self::fit`] or [`Self::fit_grouped`] for rows that each stand for so many observations. A row of
    /// weight zero has no say in anything. Any other counts once in the search for wrong rows, and then
    /// with the product of that verdict and its weight.
    ///
    /// # Errors
    /// As [`Self::fit`], or unless each row has a finite weight of zero or more, and some are above zero.
    pub fn fit_weighted(
        &self,
        data: ArrayView2<'_, f64>,
        responses: ArrayView2<'_, f64>,
        groups: Option<&[usize]>,
        weights: &[f64],
    ) -> Result<PlsModel> {
        self.fit_values(data, responses, groups, Some(weights))
    }

    pub(crate) fn fit_values<T: Float>(
        &self,
        data: ArrayView2<'_, T>,
        responses: ArrayView2<'_, f64>,
        groups: Option<&[usize]>,
        weights: Option<&[f64]>,
    ) -> Result<PlsModel> {
        let n = data.nrows();
        check_length("reference values", responses.nrows(), n)?;
        groups.map(|groups| check_length("group labels", groups.len(), n)).transpose()?;
        let Some(given) = weights.map(|all| Weights::new(all, n)).transpose()? else {
            return self.fit_rows(data, responses, groups, None);
        };
        let (rows, values) = (given.select(data), given.select(responses));
        let (groups, weights) = (groups.map(|all| given.pick(all)), Some(&given));
        let found = self.fit_rows(rows.view(), values.view(), groups.as_deref(), weights);
        let model = found.map_err(|error| given.located(error))?;
        Ok(PlsModel { weights: given.for_all_rows(&model.weights, 0.0), ..model })
    }

    /// Of rows that all have a weight, if any are `given`.
    fn fit_rows<T: Float>(
        &self,
        data: ArrayView2<'_, T>,
        responses: ArrayView2<'_, f64>,
        groups: Option<&[usize]>,
        given: Option<&Weights>,
    ) -> Result<PlsModel> {
        let (n, p) = data.dim();
        check_shape((n, p), FEWEST_SPECIMENS)?;
        Selector::check_cap(self.max_outlier_fraction)?;
        self.n_components.at_most(p, "the data")?;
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
            let search = Selector::footprint((n, p))
                .max(gross::footprint(&Dense::new(data)))
                .max(4.0 * sampled + 10.0 * square);
            reserve(2.0 * table + search + folds * column + products)?;
            check_finite(data, job)?;
            let mut placed = Responses::new(responses, self.standardize)?;
            let scales = job.quietly(|job| feature_scales(data, self.standardize, job))?;
            let table = Specimens::new(data, scales.clone(), groups, job)?;
            let scanned = table.labels(&Vec::from_iter(0..n));
            let labels = match groups {
                None => arrangement::joined(&scanned, responses, FEWEST_SPECIMENS),
                Some(_) => scanned.clone(),
            };
            let order = arrangement::order(responses, &row_norms(table.rows.as_ref()));
            let mut table = table.arranged(&order, &labels);
            placed.values = gather_rows(placed.values.as_ref(), &order);
            let found = table.count(&Vec::from_iter(0..n));
            if found < FEWEST_SPECIMENS {
                let advice = "; the replicates of a specimen count once";
                return Err(Error::TooFewRows { found, needed: FEWEST_SPECIMENS, advice });
            }
            let Self { n_components, max_outlier_fraction, subgroups, seed, .. } = *self;
            let weighing = Weighing { n_components, max_outlier_fraction, subgroups, seed };
            let are_gross = || {
                let mut flags = vec![false; n];
                let found = job.quietly(|job| {
                    gross::find_in_units(&Dense::new(data), &scales, n / 2 + 1, seed, job)
                })?;
                // Rows with no mark of an error may be a rare kind of sample, however few they are.
                let groups = found
                    .iter()
                    .flat_map(|found| &found.groups)
                    .filter(|group| !matches!(group.reason, Reason::Apart | Reason::Scattered));
                groups.flat_map(|group| &group.rows).for_each(|&i| flags[i] = true);
                Ok(pick(&flags, &order))
            };
            let verdict =
                weighing.run(&table, &pick(&scanned, &order), &placed, &are_gross, job)?;
            let used = pick(&order, &indices_where(n, |at| verdict.weights[at] > 0.0));
            let with_unit = |unit: &dyn Fn(Totals) -> f64| {
                let factor = given.map_or(1.0, |all| unit(all.totals(&used)));
                let of_row = |i: usize| given.map_or(1.0, |all| all.values[i] / factor);
                Vec::from_iter(
                    order.iter().zip(&verdict.weights).map(|(&i, trust)| trust * of_row(i)),
                )
            };
            // A row's leverage is that among as many rows as the weights are worth.
            let weights = with_unit(&|totals| totals.sum / totals.effective_rows());
            if self.standardize {
                let counts = with_unit(&Totals::observation);
                let scales = standard_deviations(data, &arrangement::restored(&counts, &order));
                placed = placed.standardised(&counts);
                drop(table);
                table = Specimens::new(data, scales, Some(&labels), job)?.arranged(&order, &labels);
            }
            let model = finish::model(&table, &placed, (verdict, &weights), n_components, job)?;
            let weights = arrangement::restored(&model.weights.to_vec(), &order).into();
            Ok(PlsModel { weights, ..model })
        })
    }
}
