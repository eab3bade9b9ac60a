//! Fitting a stream of batches in memory that does not grow.
//!
//! A row is learnt from if it is news and no fault. `model/stream/feed.rs` decides the first, and `choice.rs`
//! the second.

mod choice;
mod first_rows;
mod gaps;
mod moments;
mod reckoning;

use ndarray::{Array1, Array2, ArrayView2, Axis, CowArray, Ix2, s};

use self::choice::Judged;
use self::first_rows::FIRST_ROWS;
use self::moments::Moments;
pub(crate) use self::moments::covariance_to_keep;
use super::RobustPca;
use crate::control::Job;
use crate::error::{Error, Result, Warning, WarningKind};
use crate::limits::{Tail, USUAL_LEVEL};
use crate::math::linalg::{fix_signs, to_array};
use crate::math::order::indices_where;
use crate::math::random::{self, Purpose};
use crate::memory::reserve;
use crate::model::PcaModel;
use crate::model::stream::{Baseline, Feed, History, Stale, Stream};
use crate::select::groups::SubgroupModel;
use crate::table::{Placement, check_columns, check_variance, select_rows};

/// Each update leaves round-off in the axes. Beside the first one's standard deviation, it stays below this.
const ROUND_OFF: f64 = 1e-9;

impl RobustPca {
    /// Judges the `batch` with the `earlier` model, and returns the model that has also learnt from the
    /// rows that pass. Without an earlier one it fits the batch. The columns' scales and the number of
    /// components are settled by the first 200 rows or so, or by the earlier [`Self::fit`]. A model that is
    /// stored before then lacks those rows, and goes on from what they have given. If later rows do
    /// not fit that, it starts anew with a warning.
    ///
    /// If most of a batch alarms, none of it is learnt, and the result has a
    /// [`WarningKind::SkippedBatch`]. Repeated rows and frozen sensors teach nothing, and give a
    /// [`WarningKind::Frozen`]. [`PcaModel::drift`] says how far the model has moved. Its warnings and its
    /// support are those of this batch alone. The limits from reference rows stay, with a warning once they are out
    /// of date. An empty batch changes nothing.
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
    /// the half-life is not positive, or the model is of another kind of fit. [`Error::TooFewRows`] asks
    /// for a longer first batch.
    pub fn partial_fit(
        &self,
        earlier: Option<&PcaModel>,
        batch: ArrayView2<'_, f64>,
    ) -> Result<PcaModel> {
        self.check_stream(batch.ncols())?;
        let none = batch.slice(s![..0, ..]);
        let Some(earlier) = earlier else { return self.start_stream(none, batch) };
        check_columns(batch.ncols(), earlier.center.len())?;
        let stream = match &earlier.stream {
            Some(stream) => stream.clone(),
            None => earlier.new_stream()?,
        };
        if batch.nrows() == 0 {
            return Ok(earlier.clone());
        }
        let is_calibrated = earlier.reference.is_some();
        if !stream.first_rows.is_empty() && !is_calibrated {
            return self.restart_stream(earlier, stream.first_rows.view(), batch);
        }
        let model = self.control.run(|job| self.update(earlier, stream, batch, job))?;
        let is_overruled = |stream: &Stream| stream.has_lost_its_rows() && stream.is_skipping;
        if is_calibrated || !model.stream.as_ref().is_some_and(is_overruled) {
            return Ok(model);
        }
        // With its rows, it would have been fitted anew. A few rows must not lock all later ones out.
        let mut model = self.restart_stream(&model, none, batch)?;
        let message = "the stream was stored after few rows, and most of the latest ones do not fit \
                       their model, so it starts anew from this batch. Store it after 200 rows to avoid that";
        model.warnings.retain(|warning| warning.kind != WarningKind::SkippedBatch);
        model.warnings.push(Warning::new(WarningKind::FewRows, message.into()));
        Ok(model)
    }

    pub(crate) fn check_stream(&self, columns: usize) -> Result<()> {
        self.check((2, columns))?;
        match self.half_life.filter(|rows| rows.is_nan() || *rows <= 0.0) {
            Some(rows) => Err(Error::parameter(
                "half_life",
                format!("must be a positive number of rows, got {rows}"),
            )),
            None => Ok(()),
        }
    }

    fn update(
        &self,
        earlier: &PcaModel,
        mut stream: Stream,
        batch: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<PcaModel> {
        let ((n, p), mut model) = (batch.dim(), earlier.clone());
        let of_axes = 40 * (earlier.n_components() + 10) * (n + p);
        reserve(6.0 * batch.len() as f64 + (of_axes + 24 * n) as f64)?;
        let mut feed = model.feed.take().unwrap_or_else(|| Feed::new(p));
        // A fit of chunks saw no order, and nor did one that an earlier release stored.
        let of_batch = || Some(History::of(batch)).filter(|history| history.holds.contains(&1));
        model.history = model.history.or_else(of_batch);
        let stale = match model.history.as_mut().filter(|_| !self.takes_every_row()) {
            Some(history) => feed.inspect(batch, &mut history.holds, job),
            None => Stale::none(n),
        };
        let batch = self.without_frozen_cells(batch, &stale, earlier, &stream)?;
        let found = earlier.diagnose_in(batch.view().into(), USUAL_LEVEL, job)?;
        let rows = indices_where(n, |i| !stale.rows[i] && !found.score_distance[i].is_nan());
        let mut judged = Judged { model: earlier, found: &found, rows };
        let moved = reckoning::moved_on(&judged, batch.view(), &feed, self.half_life, job)?;
        if let Some((moved, found)) = &moved {
            (model.center, model.cells) = (moved.center.clone(), moved.cells.clone());
            (judged.model, judged.found, feed.pause) = (moved, found, 0);
        }
        let chosen = self.choose(&judged, &mut stream, &mut feed, job)?;

        if !stream.has_lost_its_rows() || stream.rows_used >= FIRST_ROWS {
            stream.first_rows = Array2::zeros((0, p));
        }
        feed.pause = chosen.last().map_or(feed.pause.saturating_add(n), |last| n - 1 - last);
        if !chosen.is_empty() {
            let baseline = model.baseline.take();
            let mut baseline = baseline.unwrap_or_else(|| Baseline::of(earlier, &found.cutoffs));
            self.learn(&mut model, &mut stream, batch.view(), &chosen, job)?;
            if let Some(rows) = self.half_life {
                let shift = &model.center - &judged.model.center;
                reckoning::track(&mut feed, shift.view(), n, (-(n as f64) / rows).exp2());
            }
            stream.remember(judged.found, &chosen);
            // The reference rows' p-values are in the units of the limits that they were measured by.
            if model.reference.is_none() {
                let wanders =
                    model.history.as_ref().is_some_and(|history| history.wander.is_some());
                stream.set_limits(&mut model.limits, wanders);
            }
            baseline.warn_if_left(&model, job);
            model.baseline = Some(baseline);
        }
        stream.rows_seen = stream.rows_seen.saturating_add(n);
        let mut support = Array1::from_elem(n, false);
        chosen.iter().for_each(|&i| support[i] = true);
        Ok(PcaModel {
            subgroups: Some(SubgroupModel::of_support(&support)),
            support: Some(support),
            tail: model.tail.map(|tail| Tail {
                degrees: Tail::degrees_for(stream.effective_rows(), false),
                ..tail
            }),
            warnings: job.take_warnings(),
            stream: Some(stream),
            feed: Some(feed),
            covariance: None,
            left_out: None,
            // Later rows count as an average row of the fit does.
            weighting: None,
            ..model
        })
    }

    /// Those cells are missing if the model takes that, and else drawn from it.
    fn without_frozen_cells<'a>(
        &self,
        batch: ArrayView2<'a, f64>,
        Stale { cells, .. }: &Stale,
        model: &PcaModel,
        stream: &Stream,
    ) -> Result<CowArray<'a, f64, Ix2>> {
        if cells.is_empty() {
            return Ok(batch.into());
        }
        let mut rows = batch.to_owned();
        if model.cells.is_some() && model.cell_rules().detection_limits.is_empty() {
            for (i, columns) in cells {
                columns.iter().for_each(|&j| rows[(*i, j)] = f64::NAN);
            }
        } else {
            let (placement, unit) = model.placement();
            let rng = &mut random::stream(self.seed, Purpose::Jitter, stream.rows_seen);
            gaps::draw_frozen(
                &mut rows,
                cells,
                &Moments::of(model, stream, unit),
                &placement,
                rng,
            )?;
        }
        Ok(rows.into())
    }

    /// Moves the centre and the components.
    fn learn(
        &self,
        model: &mut PcaModel,
        stream: &mut Stream,
        batch: ArrayView2<'_, f64>,
        chosen: &[usize],
        job: &Job,
    ) -> Result<()> {
        let (k, n) = (model.n_components(), batch.nrows());
        let faded = |age: usize| self.half_life.map_or(1.0, |rows| (-(age as f64) / rows).exp2());
        let weights = Vec::from_iter(chosen.iter().map(|&i| faded(n - 1 - i)));
        let ((placement, unit), weight) = (model.placement(), stream.weight * faded(n));
        let earlier = Moments::of(model, stream, unit).times(stream.free_share());
        stream.add_weights(faded(n), &weights, model.reference.as_ref(), job);

        let mut rows = select_rows(batch, chosen);
        if model.cells.is_some() {
            rows = model.learn_cells(rows, &weights, stream, self.seed, job)?;
        }
        let rows = placement.load(rows.view(), job)?;
        let is_exact_fit = model.limits.is_complete();
        let (shift, moments) = earlier.with(weight, rows, &weights, k, is_exact_fit, job)?;

        let Moments { mut axes, total } = moments.times(1.0 / stream.free_share());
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
        if is_exact_fit {
            model.limits.floor = model.limits.floor.max(ROUND_OFF * unit);
        }
        Ok(())
    }
}

impl PcaModel {
    /// The stream that goes on from a model that has been fitted at once.
    fn new_stream(&self) -> Result<Stream> {
        let used = |support: &Array1<bool>| support.iter().filter(|&&is_used| is_used).count();
        self.stream_after(self.support.as_ref().map(|support| (support.len(), used(support))))
    }

    /// The same, if the fit was given so many `rows` and has used so many.
    pub(crate) fn stream_after(&self, rows: Option<(usize, usize)>) -> Result<Stream> {
        let has_variance = self.explained_variance.first().is_some_and(|&first| first > 0.0);
        let is_plain =
            self.oblique.is_none() && !self.cells.as_ref().is_some_and(|cells| cells.repairs);
        let Some((seen, used)) = rows.filter(|_| is_plain && has_variance) else {
            let problem = "this model is of another kind than partial_fit can continue; it goes on from a \
                 RobustPca's fit of rows in memory, so fit one first";
            return Err(Error::Shape(problem.to_owned()));
        };
        let stream = Stream::after_rows(seen, used, self.center.len());
        let Some(spare) = moments::spare_axes(self)? else { return Ok(stream) };
        let spare_axes = to_array(spare.directions.transpose());
        Ok(Stream { spare_axes, spare_variances: spare.variances.into(), ..stream })
    }

    /// About the centre, and in the unit that it also gives: the first component's standard deviation.
    fn placement(&self) -> (Placement, f64) {
        let unit = self.explained_variance[0].sqrt();
        let multipliers = self.feature_scale.iter().map(|scale| 1.0 / unit / scale).collect();
        (Placement { origin: self.center.to_vec(), multipliers }, unit)
    }

    /// Completes the `rows`, and moves the model of the cells by their `weights`, which the `stream` has counted.
    fn learn_cells(
        &mut self,
        mut rows: Array2<f64>,
        weights: &[f64],
        stream: &Stream,
        seed: u64,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let (constant, seed) =
            (self.subspace().constant_columns(), seed.wrapping_add(stream.rows_seen as u64));
        if let Some(completion) = self.completion(rows.view(), job)? {
            rows = completion.drawn(rows.view(), seed, job)?;
            constant.iter().for_each(|&j| rows.column_mut(j).fill(self.center[j]));
        }
        if let Some(cells) = &mut self.cells {
            let rng = &mut random::stream(seed, Purpose::Directions, 0);
            gaps::keep_a_spare_factor(cells, stream.effective_rows(), &constant, rng)?;
            let shares = weights.iter().map(|weight| weight / stream.weight.max(f64::MIN_POSITIVE));
            gaps::follow(cells, rows.view(), &Vec::from_iter(shares), &constant)?;
        }
        Ok(rows)
    }

    /// How many rows [`RobustPca::partial_fit`] and the fit before it were given; `None` after a fit alone.
    pub fn rows_seen(&self) -> Option<usize> {
        self.stream.as_ref().map(|stream| stream.rows_seen)
    }
}
