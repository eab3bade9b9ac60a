//! Fitting a stream of batches in memory that does not grow.

mod moments;

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate};

use self::moments::Moments;
use super::{NanPolicy, RobustPca};
use crate::control::Job;
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Result, Warning, WarningKind};
use crate::limits::{Cutoffs, Tail, USUAL_LEVEL};
use crate::math::linalg::{fix_signs, to_array};
use crate::math::order::{argsort, indices_where, pick};
use crate::memory::reserve;
use crate::model::PcaModel;
use crate::model::stream::Stream;
use crate::select::groups::SubgroupModel;
use crate::table::{Placement, check_columns, check_shape, check_variance, select_rows};

/// A row within the cut-offs at this level is learnt from. A lower one would trim the variances.
const PASS_LEVEL: f64 = 0.999_99;
/// The share of alarms is taken over at least this many rows.
const ALARM_ROWS: f64 = 20.0;
/// After a skipped batch, learning goes on once no more than this share of the rows that pass raise an alarm.
const CALM_SHARE: f64 = 0.25;
/// A stream is fitted anew from all of its rows until it has this many, and ten a component.
const FIRST_ROWS: usize = 200;

/// The share of alarms among the latest rows: these, and if they are under so many `rows`, the `earlier` ones.
fn running_share(earlier: f64, alarms: &[bool], rows: f64) -> f64 {
    let (count, n) = (alarms.iter().filter(|&&alarms| alarms).count() as f64, alarms.len() as f64);
    (count + (rows - n).max(0.0) * earlier) / n.max(rows)
}

impl RobustPca {
    /// Judges the `batch` with the `earlier` model, and returns the model that has also learnt from the
    /// rows that pass. Without an earlier one it fits the batch. The columns' scales and the number of
    /// components are settled by the first 200 rows or so, or by the earlier [`Self::fit`]. A model that is
    /// stored before then lacks those rows, and goes on from what they have given. If later rows do
    /// not fit that, it starts anew with a warning.
    ///
    /// If most of a batch alarms, none of it is learnt, and the result has a
    /// [`WarningKind::SkippedBatch`]. Its warnings and its support are those of this batch alone. A
    /// calibration stays as it is, with a warning once it is out of date.
    ///
    /// ```
    /// use robpp::ndarray::{Array2, Axis};
    ///
    /// let data = Array2::from_shape_fn((900, 6), |(i, j)| ((i * i + j * j * i) as f64).sin());
    /// let (pca, mut model) = (robpp::RobustPca::new().n_components(2).half_life(500.0), None);
    /// for batch in data.axis_chunks_iter(Axis(0), 100) {
    ///     model = Some(pca.partial_fit(model.as_ref(), batch)?);
    /// }
    /// assert_eq!(model.and_then(|model| model.rows_seen()), Some(900));
    /// # Ok::<(), robpp::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::fit`] for the first batch and as [`PcaModel::transform`] for the others; or if
    /// the half-life is not positive, or the model takes missing cells or is of another kind of fit.
    pub fn partial_fit(
        &self,
        earlier: Option<&PcaModel>,
        batch: ArrayView2<'_, f64>,
    ) -> Result<PcaModel> {
        self.check((2, batch.ncols()))?;
        check_shape(batch.dim(), 1)?;
        if let Some(rows) = self.half_life.filter(|rows| rows.is_nan() || *rows <= 0.0) {
            return Err(Error::parameter(
                "half_life",
                format!("must be a positive number of rows, got {rows}"),
            ));
        }
        if self.nan_policy == NanPolicy::Impute
            || earlier.is_some_and(|fitted| fitted.cells.is_some())
        {
            return Err(Error::parameter("nan_policy", "partial_fit takes complete rows alone"));
        }
        let Some(earlier) = earlier else { return self.fit_first(batch.to_owned(), batch.nrows()) };
        check_columns(batch.ncols(), earlier.center.len())?;
        let stream = match &earlier.stream {
            Some(stream) => stream.clone(),
            None => earlier.new_stream()?,
        };
        let is_calibrated = earlier.reference.is_some();
        if !stream.first_rows.is_empty() && !is_calibrated {
            // The error must name the row's place in this batch.
            self.control.run(|job| crate::table::check_finite(batch, job))?;
            let rows = concatenate![Axis(0), stream.first_rows, batch];
            return self.fit_first_or_hold(earlier.clone(), rows, batch.nrows());
        }
        let model = self.control.run(|job| self.update(earlier, stream, batch, job))?;
        let is_overruled = |stream: &Stream| stream.has_lost_its_rows() && stream.is_skipping;
        if is_calibrated || !model.stream.as_ref().is_some_and(is_overruled) {
            return Ok(model);
        }
        // With its rows, it would have been fitted anew. A few rows must not lock all later ones out.
        let mut model = self.fit_first_or_hold(model, batch.to_owned(), batch.nrows())?;
        let message = "the stream was stored after few rows, and most of the latest ones do not fit \
                       their model, so it starts anew from this batch. Store it after 200 rows to avoid that";
        model.warnings.retain(|warning| warning.kind != WarningKind::SkippedBatch);
        model.warnings.push(Warning::new(WarningKind::FewRows, message.into()));
        Ok(model)
    }

    /// [`Self::fit_first`]. While the `rows` are too few for that, the `earlier` model stays and holds them.
    fn fit_first_or_hold(
        &self,
        mut earlier: PcaModel,
        rows: Array2<f64>,
        new: usize,
    ) -> Result<PcaModel> {
        match self.fit_first(rows.clone(), new) {
            Err(Error::TooFewRows { .. } | Error::TooManyComponents { .. })
                if rows.nrows() < FIRST_ROWS =>
            {
                earlier.stream.iter_mut().for_each(|stream| stream.first_rows = rows.clone());
                let support = Array1::from_elem(new, false);
                let subgroups = Some(SubgroupModel::of_support(&support));
                Ok(PcaModel { support: Some(support), subgroups, warnings: Vec::new(), ..earlier })
            }
            outcome => outcome,
        }
    }

    /// The fit of the stream's first `rows`, of which the last so many are new.
    fn fit_first(&self, rows: Array2<f64>, new: usize) -> Result<PcaModel> {
        let mut model = self.fit(rows.view())?;
        let (mut stream, n) = (model.new_stream()?, rows.nrows());
        // With all components of wide rows, their number would grow with the rows for ever.
        if n < FIRST_ROWS.max(10 * model.n_components()).min(5 * FIRST_ROWS) {
            stream.first_rows = rows;
        }
        let labels = model.subgroups.as_mut().and_then(|found| found.labels.as_mut());
        labels.into_iter().for_each(|by_row| by_row.slice_collapse(ndarray::s![n - new..]));
        model.support.iter_mut().for_each(|by_row| by_row.slice_collapse(ndarray::s![n - new..]));
        Ok(PcaModel { stream: Some(stream), ..model })
    }

    fn update(
        &self,
        earlier: &PcaModel,
        mut stream: Stream,
        batch: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<PcaModel> {
        let (n, p) = batch.dim();
        reserve(3.0 * batch.len() as f64 + (40 * (earlier.n_components() + 10) * (n + p)) as f64)?;
        let found = earlier.diagnose_in(batch.into(), USUAL_LEVEL, job)?;
        let (alarms, mut passing) = (found.is_outlier(), self.passing(earlier, &found));
        let near = Vec::from_iter(passing.iter().map(|&i| alarms[i]));
        stream.alarm_share = running_share(stream.alarm_share, &alarms.to_vec(), ALARM_ROWS);
        stream.near_share = running_share(stream.near_share, &near, 3.0 * ALARM_ROWS);
        stream.rows_seen = stream.rows_seen.saturating_add(n);
        if !stream.has_lost_its_rows() || stream.rows_used >= FIRST_ROWS {
            stream.first_rows = Array2::zeros((0, p));
        }

        let mut model = earlier.clone();
        // A fault that comes and goes would be learnt from its milder batches, but for the second test.
        stream.is_skipping =
            stream.alarm_share > 0.5 || stream.is_skipping && stream.near_share > CALM_SHARE;
        if stream.is_skipping && self.max_outlier_fraction != Some(0.0) {
            let message = "too many of the latest rows raise an alarm, so this batch was skipped and the \
                           model is unchanged. Look for a fault; if the process has changed for \
                           good, fit again on rows from after the change";
            job.warn(WarningKind::SkippedBatch, message);
            passing.clear();
        }
        if !passing.is_empty() {
            self.learn(&mut model, &mut stream, (batch, &passing), job)?;
            stream.remember(&found, &passing);
            stream.set_limits(&mut model.limits);
        }
        let mut support = Array1::from_elem(n, false);
        passing.iter().for_each(|&i| support[i] = true);
        Ok(PcaModel {
            subgroups: Some(SubgroupModel::of_support(&support)),
            support: Some(support),
            tail: model.tail.map(|tail| Tail {
                degrees: Tail::degrees_for(stream.effective_rows(), false),
                ..tail
            }),
            warnings: job.take_warnings(),
            stream: Some(stream),
            left_out: None,
            ..model
        })
    }

    /// The rows within the wide cut-offs, and any that the cap does not allow to be left out.
    fn passing(&self, model: &PcaModel, found: &Diagnostics) -> Vec<usize> {
        let (score, orthogonal) =
            model.limits.distance_cutoffs(model.current_limits().components, PASS_LEVEL);
        // A calibration may know that good rows lie further out.
        let Cutoffs { score_distance, orthogonal_distance, .. } = found.cutoffs;
        let finite = |cutoff: f64| if cutoff.is_finite() { cutoff } else { 0.0 };
        let limits =
            [score.max(finite(score_distance)), orthogonal.max(finite(orthogonal_distance))];
        let passes = |i: usize| {
            found.score_distance[i] <= limits[0] && found.orthogonal_distance[i] <= limits[1]
        };
        let n = found.score_distance.len();
        let (mut rows, others) = (indices_where(n, passes), indices_where(n, |i| !passes(i)));
        if let Some(cap) = self.max_outlier_fraction.filter(|&cap| cap < 0.5) {
            let order = pick(&others, &argsort(&pick(&found.extremity().to_vec(), &others)));
            rows.extend(&order[..order.len().saturating_sub((cap * n as f64).ceil() as usize)]);
            rows.sort_unstable();
        }
        rows
    }

    /// Moves the centre and the components.
    fn learn(
        &self,
        model: &mut PcaModel,
        stream: &mut Stream,
        (batch, passing): (ArrayView2<'_, f64>, &[usize]),
        job: &Job,
    ) -> Result<()> {
        let (k, n) = (model.n_components(), batch.nrows());
        let unit = model.explained_variance[0].sqrt();
        let multipliers = model.feature_scale.iter().map(|scale| 1.0 / unit / scale).collect();
        let placement = Placement { origin: model.center.to_vec(), multipliers };
        let rows = placement.load(select_rows(batch, passing).view(), job)?;
        let faded = |age: usize| self.half_life.map_or(1.0, |rows| (-(age as f64) / rows).exp2());
        let weights = Vec::from_iter(passing.iter().map(|&i| faded(n - 1 - i)));
        let earlier = Moments::of(model, stream, unit);
        let (shift, moments) = earlier.with(stream.weight * faded(n), rows, &weights, k, job)?;
        stream.add_weights(faded(n), &weights, model.reference.as_ref(), job);

        let Moments { mut axes, total } = moments;
        if axes.variances[0] <= 0.0 {
            return Err(crate::table::coinciding());
        }
        fix_signs(&mut axes.directions);
        let (all, least) = (to_array(axes.directions.transpose()), 1e-30 * axes.variances[0]);
        let restore = |variance: &f64| check_variance(*variance, variance.max(least) * unit * unit);
        let variances: Array1<f64> = axes.variances.iter().map(restore).collect::<Result<_>>()?;
        let ((components, spare), (leading, others)) =
            (all.view().split_at(Axis(0), k), variances.view().split_at(Axis(0), k));
        model.center = placement.restore(&shift).into();
        model.explained_variance_ratio = &leading / (total * unit * unit);
        (model.components, model.explained_variance) = (components.to_owned(), leading.to_owned());
        (stream.spare_axes, stream.spare_variances) = (spare.to_owned(), others.to_owned());
        Ok(())
    }
}

impl PcaModel {
    /// The stream that goes on from a model that has been fitted at once.
    fn new_stream(&self) -> Result<Stream> {
        let has_variance = self.explained_variance.first().is_some_and(|&first| first > 0.0);
        let Some(support) =
            self.support.as_ref().filter(|_| self.oblique.is_none() && has_variance)
        else {
            let problem = "this model is of another kind than partial_fit can continue; it goes on from a \
                 RobustPca's fit of rows in memory, so fit one first";
            return Err(Error::Shape(problem.to_owned()));
        };
        let used = support.iter().filter(|&&is_used| is_used).count();
        Ok(Stream::after_rows(support.len(), used, self.center.len()))
    }

    /// How many rows [`RobustPca::partial_fit`] and the fit before it were given; `None` after a fit alone.
    pub fn rows_seen(&self) -> Option<usize> {
        self.stream.as_ref().map(|stream| stream.rows_seen)
    }
}
