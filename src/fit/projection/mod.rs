//! Projection-pursuit PCA.

mod cut_offs;

use faer::{Mat, MatRef};
use ndarray::{Array1, ArrayView2};

use super::Components;
use super::robust::count_for_table;
use crate::axes::overfit;
use crate::control::{Control, Job};
use crate::error::{Error, Result, WarningKind};
use crate::limits::{DistanceLaw, FittedLimits};
use crate::location::l1_median_of_rows;
use crate::math::linalg::{Axes, gather_columns, subtract_from_rows};
use crate::math::order::{argsort_descending, pick};
use crate::math::vector::{column, mean, mean_and_deviation};
use crate::memory::reserve;
use crate::model::{PcaModel, ScaledFit};
use crate::parallel::join;
use crate::pursuit::{Criterion, DEFAULT_CANDIDATES, Pursuit, Search, Settings};
use crate::scale::{ScaleKind, feature_scales};
use crate::table::{Coordinates, Reach, Span, check_finite, check_shape, coinciding};

/// The point from which the rows are seen.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Center {
    /// The L1-median: robust and orthogonally equivariant.
    L1Median,
    /// The median of each column: robust, but not equivariant.
    Median,
    /// The mean: not robust.
    Mean,
    /// Zero: the data are taken as centred.
    Origin,
    /// A point in the data's units.
    Given(Array1<f64>),
}

option_names!(Center, "center", {
    "l1_median" => Self::L1Median, "median" => Self::Median, "mean" => Self::Mean,
});

/// Components that maximise a robust scale, one after another.
///
/// The defaults give the RAPCA of Hubert, Rousseeuw and Verboven (2002), which is the estimator of
/// Croux and Ruiz-Gazen (2005). A component costs O(n p c) for c candidates.
///
/// ```
/// use robpp::{ProjectionPursuitPca, ScaleKind};
///
/// let data = ndarray::Array2::from_shape_fn((50, 4), |(i, j)| ((i * i + 7 * j * i) % 23) as f64);
/// let model = ProjectionPursuitPca::new().n_components(2).scale(ScaleKind::Qn).fit(data.view())?;
/// assert_eq!(model.transform(data.view())?.dim(), (50, 2));
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ProjectionPursuitPca {
    n_components: Components,
    scale: ScaleKind,
    search: Search,
    center: Center,
    standardize: bool,
    whiten: bool,
    max_candidates: Option<usize>,
    seed: u64,
    pub(crate) control: Control,
}

impl Default for ProjectionPursuitPca {
    fn default() -> Self {
        Self {
            n_components: Components::All,
            scale: ScaleKind::Qn,
            search: Search::Observations,
            center: Center::L1Median,
            standardize: false,
            whiten: false,
            max_candidates: Some(DEFAULT_CANDIDATES),
            seed: 0,
            control: Control::default(),
        }
    }
}

impl ProjectionPursuitPca {
    /// The papers' estimator, with all components.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to find; the search stops there.
        n_components: impl Into<Components>,
        /// The scale to maximise (default Qn).
        scale: ScaleKind,
        /// The directions to try (default: through the observations).
        search: Search,
        /// The centre (default: the L1-median).
        center: Center,
        /// Whether to divide each column by its Qn first (default false).
        standardize: bool,
        /// Whether scores are scaled to unit variance (default false).
        whiten: bool,
        /// With more rows than this, a seeded sample of them gives the candidate directions
        /// (default 5000). `None` always tries all.
        max_candidates: Option<usize>,
    }
    run_setters!();

    /// Fits rows of observations.
    ///
    /// # Errors
    /// If a value is not finite, there are fewer than 2 rows, the components exceed the rank, a
    /// parameter is out of range, or most rows coincide.
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<PcaModel> {
        check_shape(data.dim(), 2)?;
        let most = self.n_components.at_most(data.ncols(), "the data")?;
        if self.max_candidates == Some(0) {
            return Err(Error::parameter("max_candidates", "must be at least 1"));
        }
        if self.n_components == Components::Auto {
            let count = count_for_table(data, self.standardize, self.seed, &self.control)?;
            return self.clone().n_components(count).fit(data);
        }
        self.control.run(|job| {
            reserve(footprint(data.dim(), most))?;
            check_finite(data, job)?;
            let scales = feature_scales(data, self.standardize, job)?;
            let reach = if self.scale == ScaleKind::Std { Reach::All } else { Reach::Bulk };
            let coordinates = Coordinates::new(data, &scales, reach, job)?;
            let mut rows = coordinates.load(data, job)?;
            let center = self.placed_center(rows.as_ref(), &coordinates, job)?;
            subtract_from_rows(&mut rows, &center);
            let (span, rows) = self.reduced(rows, coordinates.noise, job)?;
            let (mut axes, total_variance, limits) = self.fit_reduced(rows, span.noise, job)?;
            axes.directions = span.expand(axes.directions.as_ref(), job)?;
            Coordinates::warn_if_distant(axes.variances.iter().copied(), job);
            let fit = ScaledFit { center, axes, total_variance, limits };
            let mut model = PcaModel::new(fit, &coordinates, scales, self.whiten, job)?;
            model.estimator = Some("ProjectionPursuitPCA".into());
            match &self.center {
                Center::Origin => model.center.fill(0.0),
                Center::Given(point) => model.center.assign(point),
                _ => {}
            }
            model.settle_constants(data);
            // A direction through a row has no loading wherever that row holds the centre.
            let is_constant =
                |&j: &usize| data.column(j).iter().all(|&value| value == data[(0, j)]);
            model.constant_columns.iter_mut().for_each(|columns| columns.retain(is_constant));
            let are_rough = !overfit::are_plenty(data.nrows(), data.ncols());
            model.study_rows(data, data.nrows(), None, are_rough, job)?;
            Ok(model)
        })
    }

    fn placed_center(
        &self,
        rows: MatRef<'_, f64>,
        coordinates: &Coordinates,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let p = rows.ncols();
        let point = match &self.center {
            Center::L1Median => return l1_median_of_rows(rows, job),
            Center::Median => return Ok(vec![0.0; p]),
            Center::Mean => return Ok((0..p).map(|j| mean(column(rows, j))).collect()),
            Center::Origin => Array1::zeros(p),
            Center::Given(point) => point.clone(),
        };
        if point.len() != p || point.iter().any(|value| !value.is_finite()) {
            return Err(Error::parameter(
                "center",
                format!("must hold {p} finite numbers, one for each column"),
            ));
        }
        let placed = coordinates.placement.load(point.view().insert_axis(ndarray::Axis(0)), job)?;
        Ok(crate::math::linalg::row(placed.as_ref(), 0))
    }

    fn reduced(&self, rows: Mat<f64>, noise: f64, job: &Job) -> Result<(Span, Mat<f64>)> {
        // A climb, MAD* and a fraction of the variance all depend on the rank.
        let needs_rank = self.search == Search::Refined || self.scale == ScaleKind::MadStar;
        match self.n_components {
            Components::Count(count) if !needs_rank => Span::reduce_for(count, rows, noise, job),
            _ => Span::reduce(rows, noise, job),
        }
    }

    fn start(&self, rows: Mat<f64>, noise: f64) -> Pursuit {
        let Self { scale, search, max_candidates, seed, .. } = *self;
        let settings =
            Settings { scale, criterion: Criterion::Linear, search, max_candidates, seed };
        let all = 0..rows.nrows();
        Pursuit::new(rows, &[all], noise, settings)
    }

    /// The axes, the total variance and the cut-offs of rows that [`Self::reduced`] gave.
    fn fit_reduced(
        &self,
        rows: Mat<f64>,
        noise: f64,
        job: &Job,
    ) -> Result<(Axes, f64, FittedLimits)> {
        let (shape, most) = (rows.shape(), self.n_components.at_most(rows.ncols(), "the data")?);
        let is_early = self.folds_can_start(shape, most);
        let (found, early) = join(
            || self.pursue(rows.clone(), most, noise, job),
            || is_early.then(|| self.held_out_squares(rows.as_ref(), most, noise, job)),
        );
        let (axes, total) = found?;
        let (live, floor) = (axes.clone().above(0.0), 8.0 * noise * (shape.0 as f64).sqrt());
        let score = self.score_law(rows.as_ref(), &live);
        let squares = match early.filter(|_| live.variances.len() == most) {
            Some(squares) => squares?,
            None => self.orthogonal_squares(rows, &live, noise, job)?,
        };
        let orthogonal = DistanceLaw::of_contaminated(squares.into_iter());
        Ok((axes, total, FittedLimits { fitted_rows: None, score, orthogonal, floor }))
    }

    /// Up to `most` axes, and the total variance.
    fn pursue(&self, rows: Mat<f64>, most: usize, noise: f64, job: &Job) -> Result<(Axes, f64)> {
        let n = rows.nrows();
        let exact_count = matches!(self.n_components, Components::Count(_));
        let mut pursuit = self.start(rows, noise);
        let mut explained = 0.0;
        job.begin("components", most);
        for found in 0..most {
            let scale = pursuit.advance(job)?[0];
            job.advance()?;
            if scale == 0.0 && found == 0 {
                return Err(coinciding());
            }
            explained += scale * scale;
            let reached =
                || self.n_components.is_reached(explained, explained + self.remainder(&pursuit));
            if !exact_count && (scale == 0.0 || reached()) {
                break;
            }
        }
        let mut axes = sorted_axes(&pursuit);
        let mut total = explained + self.remainder(&pursuit);
        let live = axes.variances.iter().filter(|&&variance| variance > 0.0).count();
        if live < axes.variances.len() {
            job.warn(WarningKind::ExactFit, self.implosion_message(live, n));
            total = explained;
        }
        if !exact_count {
            let count = self.n_components.choose(&axes.variances[..live], total, "the data")?;
            axes = axes.truncated(count);
        }
        Ok((axes, total))
    }

    fn implosion_message(&self, live: usize, rows: usize) -> String {
        let cause = if self.search == Search::Observations && 4 * live >= rows {
            "each of them passes through a row, so about half of the rows now lie in their span. \
             Ask for fewer components, or use the refined search"
        } else {
            "about half of the rows or more lie in their span or tie outside it (an exact fit). \
             Ask for fewer components, or drop the columns that seldom vary"
        };
        format!("the robust variance is zero after {live} components: {cause}")
    }

    /// An estimate of the variance outside the directions found, from the residual lengths so
    /// that it does not depend on a basis.
    fn remainder(&self, pursuit: &Pursuit) -> f64 {
        if self.scale != ScaleKind::Std {
            let squares = pursuit.residual_lengths().iter().map(|length| length * length);
            return DistanceLaw::of_contaminated(squares).mean_square();
        }
        let residuals = pursuit.residuals();
        (0..residuals.ncols()).map(|j| mean_and_deviation(column(residuals, j)).1.powi(2)).sum()
    }
}

/// A later search can find a larger scale than an earlier one did.
fn sorted_axes(pursuit: &Pursuit) -> Axes {
    let variances: Vec<f64> = pursuit.scales().iter().map(|scales| scales[0].powi(2)).collect();
    let order = argsort_descending(&variances);
    let directions = gather_columns(pursuit.directions().as_ref(), &order);
    Axes { variances: pick(&variances, &order), directions }
}

/// The values that a fit of up to `k` components holds at most.
fn footprint(shape @ (n, p): (usize, usize), k: usize) -> f64 {
    let (whole, rank) = (Pursuit::footprint(shape, k), n.min(p));
    let halves = 2.0 * Pursuit::footprint((n.div_ceil(2), rank), k);
    whole + if overfit::needs_held_out(n, rank) { halves } else { 0.0 }
}
