//! The recommended fit: find the clean majority, then use every row that agrees with it.

mod coarse;
mod finish;
mod gap;
pub(crate) mod large;
mod left_out;
mod limits;
mod majority;
mod moments;
pub(crate) mod outline;
mod replicates;
pub(crate) mod rule;
mod sample;
mod starts;

use ndarray::{Array1, ArrayView2};

use self::large::LargeFit;
use self::moments::Moments;
use self::sample::Sample;
use super::{Components, PcaModel};
use crate::control::{Control, Job};
use crate::data::{Coordinates, Reach, Span, Value, check_finite, check_shape, select_rows};
use crate::error::{Error, Result};
use crate::location::l1_median_of_rows;
use crate::math::leading::{ITERATE_FROM, are_few};
use crate::math::linalg::subtract_from_rows;
use crate::math::vector::add_scaled;
use crate::memory::{Sizes, reserve, threads};
use crate::scale::feature_scales;

/// Robust PCA with nothing to tune: nearly 50% breakdown at nearly the efficiency of classical
/// PCA on the clean rows.
///
/// Projection pursuit finds a clean core, which then takes in every row that its own tails reach,
/// up to any gap. The result is classical PCA of the rows in [`PcaModel::support`], which does not
/// depend on the number of components or on the rows' order. Large data are searched on a seeded
/// sample and then judged block by block, in time linear in the rows.
///
/// ```
/// let mut data = ndarray::Array2::from_shape_fn((80, 5), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// data.row_mut(3).fill(1e30);
/// let model = robpp::RobustPca::new().n_components(2).fit(data.view())?;
/// assert!(model.diagnose(data.view(), 0.975)?.is_outlier()[3]);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct RobustPca {
    n_components: Components,
    standardize: bool,
    whiten: bool,
    max_outlier_fraction: Option<f64>,
    /// For an outlier detector: one component fewer if they would leave no orthogonal distance.
    pub(crate) leave_room: bool,
    seed: u64,
    pub(crate) control: Control,
}

impl RobustPca {
    /// With all components.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to keep.
        n_components: impl Into<Components>,
        /// Whether to divide each column by its Qn first (default false).
        standardize: bool,
        /// Whether scores are scaled to unit variance (default false).
        whiten: bool,
        /// The largest share of the rows that may be left out, from 0 to 0.5. By default it is up
        /// to half, with a [`WarningKind::Majority`](crate::WarningKind::Majority) above a quarter.
        max_outlier_fraction: impl Into<Option<f64>>,
    }
    run_setters!();

    /// Fits rows of observations. Large data are not copied, so the view may be of a memory map.
    ///
    /// # Errors
    /// If a value is not finite, there are fewer than 2 rows, the components exceed the rank of
    /// the clean rows, most rows coincide, or `max_outlier_fraction` is outside its range.
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<PcaModel> {
        self.fit_values(data)
    }

    /// [`Self::fit`] for single precision, with the result of the same values as `f64`.
    ///
    /// # Errors
    /// As [`Self::fit`].
    pub fn fit_f32(&self, data: ArrayView2<'_, f32>) -> Result<PcaModel> {
        self.fit_values(data)
    }

    pub(crate) fn check(&self, shape: (usize, usize)) -> Result<()> {
        check_shape(shape, 2)?;
        if let Some(share) = self.max_outlier_fraction.filter(|s| !(0.0..=0.5).contains(s)) {
            let problem = format!("must lie between 0 and 0.5, got {share}");
            return Err(Error::parameter("max_outlier_fraction", problem));
        }
        self.n_components.at_most(shape.1, "the data").map(drop)
    }

    /// For the search on the data or their sample, and the verdicts on all rows.
    pub(crate) fn reserve_search(&self, (n, p): (usize, usize)) -> Result<()> {
        let Sizes { table, column, row, square, .. } = Sizes::of((n.min(large::sample_rows(p)), p));
        let axes = self.n_components.at_most(p, "the data")?.min(n) as f64 * row;
        let folds = threads().min(finish::FOLDS) as f64 * column * column.min(row);
        let search = 3.0 * table + 10.0 * square + 3.0 * axes + folds + 150.0 * column + 20.0 * row;
        reserve(search + n as f64 / 2.0)
    }

    pub(crate) fn fit_values<T: Value>(&self, data: ArrayView2<'_, T>) -> Result<PcaModel> {
        self.check(data.dim())?;
        self.control.run(|job| {
            self.reserve_search(data.dim())?;
            check_finite(data, job)?;
            let scales = feature_scales(data, self.standardize, job)?;
            let chosen = self.sample_indices(data.dim());
            if chosen.len() == data.nrows() {
                return self.fit_whole(data, scales, job);
            }
            let mut fit = LargeFit::start(
                self,
                select_rows(data, &chosen).view(),
                data.nrows(),
                scales,
                job,
            )?;
            loop {
                let (sums, support) = fit.filter.visit(data, job)?;
                if let Some(mut model) = fit.absorb(sums, job)? {
                    model.support = Some(support.into());
                    return Ok(model);
                }
            }
        })
    }

    fn fit_whole<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        scales: Vec<f64>,
        job: &Job,
    ) -> Result<PcaModel> {
        let coordinates = Coordinates::new(data, &scales, Reach::Bulk, job)?;
        let mut rows = coordinates.load(data, job)?;
        let mut center = vec![0.0; rows.ncols()];
        let mut span = None;
        let (n, p) = data.dim();
        // For a few axes of nearly square data, the reduction would cost more than it saves.
        let few = matches!(self.n_components, Components::Count(k) if are_few(k, (n / 2, p)));
        if p >= n && !(few && n > ITERATE_FROM && 2 * p <= 3 * n) {
            // Unlike the column medians, the L1-median lies in the rows' affine span.
            center = l1_median_of_rows(rows.as_ref(), job)?;
            subtract_from_rows(&mut rows, &center);
            let reduced = Span::reduce(rows, coordinates.noise, job)?;
            (span, rows) = (Some(reduced.0), reduced.1);
            self.n_components.at_most(rows.ncols(), "the data")?;
        }
        let cap = self.max_outlier_fraction;
        let sample = Sample::new(rows, p >= n, coordinates.noise, job)?;
        let found = majority::find(&sample, majority::least_kept(n, cap), cap, job)?;
        let moments = Moments::of(sample.rows.as_ref(), &found.members);
        let mut fit = finish::finish(&sample, &found, moments, (self, p), job)?;
        left_out::warn_if_many(&sample, &found, (found.members.len(), n), cap, job);
        if let Some(span) = span {
            fit.axes.directions = span.expand(fit.axes.directions.as_ref(), job)?;
            let offset = span.expand(faer::ColRef::from_slice(&fit.center).as_mat(), job)?;
            add_scaled(&mut center, 1.0, offset.col_as_slice(0));
            fit.center = center;
        }
        let mut model = PcaModel::new(fit, &coordinates, scales, self.whiten, job)?;
        let mut support = Array1::from_elem(n, false);
        found.members.iter().for_each(|&i| support[sample.origins[i]] = true);
        model.support = Some(support);
        Ok(model)
    }
}
