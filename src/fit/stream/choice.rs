//! Which rows of a batch a stream may learn from.
//!
//! To trim every alarm would shrink the model with each batch, and to trim only gross errors would learn a
//! fault that comes back. So the limit follows the evidence: it is wide while alarms are as rare as chance
//! makes them, and closes in as they exceed that.

use ndarray::{Array1, Axis, aview1};

use crate::control::Job;
use crate::diagnostics::Diagnostics;
use crate::error::{Result, WarningKind};
use crate::fit::RobustPca;
use crate::limits::{USUAL_LEVEL, discovery_threshold};
use crate::math::order::{argsort, argsort_descending, indices_where, pick};
use crate::math::vector::sum_in;
use crate::model::PcaModel;
use crate::model::stream::{Feed, History, LATEST_ROWS, RECENT_ROWS, Stream};

/// A row beyond the cut-offs at this level is a gross error.
const PASS_LEVEL: f64 = 0.999_99;
/// Of the other rows that are taken for faults, this share may be regular.
const FALSE_DISCOVERIES: f64 = 0.25;
/// Fewer discoveries are common among good rows.
const LEAST_DISCOVERIES: usize = 5;
/// Rows share a p-value if their ranks differ by under one part in so many.
const RANK_STEPS: usize = 8;
/// After a skipped batch, learning goes on once no more than this share of so many rows raise an alarm. A
/// lower share would lock out a process that has drifted meanwhile.
const CALM_SHARE: f64 = 0.4;
const LASTING_ROWS: usize = 60;
/// A slow process may lie this many times as far out as its recent rows did.
const CREEP: f64 = 1.25;
/// While one that wanders is not learnt from, it may go as far again in this share of the half-life.
const PAUSE_SHARE: f64 = 0.1;

/// The share of alarms among the latest rows: these, and if they are under so many `rows`, the `earlier` ones.
fn running_share(earlier: f64, alarms: &[bool], rows: usize) -> f64 {
    let count = alarms.iter().filter(|&&alarms| alarms).count() as f64;
    (count + rows.saturating_sub(alarms.len()) as f64 * earlier) / alarms.len().max(rows) as f64
}

/// A model's verdicts on the rows of a batch that are news.
pub struct Judged<'a> {
    pub model: &'a PcaModel,
    pub found: &'a Diagnostics,
    pub rows: Vec<usize>,
}

impl Judged<'_> {
    fn is_within(&self, i: usize, limits: [f64; 2]) -> bool {
        self.found.score_distance[i] <= limits[0] && self.found.orthogonal_distance[i] <= limits[1]
    }

    /// Those of `diagnose`, or 0 for one that few reference rows have left infinite.
    fn cutoffs(&self) -> [f64; 2] {
        let cutoffs = [self.found.cutoffs.score_distance, self.found.cutoffs.orthogonal_distance];
        cutoffs.map(|cutoff| if cutoff.is_finite() { cutoff } else { 0.0 })
    }

    /// Beyond these, a row is a gross error. The reference rows may show that good rows lie further out.
    fn wide_limits(&self) -> [f64; 2] {
        let limits = self.model.current_limits();
        let at =
            |level: f64| <[f64; 2]>::from(limits.fitted.distance_cutoffs(limits.components, level));
        let (wide, cutoffs) = (at(PASS_LEVEL), self.cutoffs());
        if limits.reference.is_none() && limits.long_tails.is_none() {
            return wide;
        }
        let usual = at(USUAL_LEVEL);
        [0, 1]
            .map(|kind| wide[kind] * (cutoffs[kind] / usual[kind].max(f64::MIN_POSITIVE)).max(1.0))
    }

    /// Whether each row of the batch has crept to where it is, as a slow process does, and not jumped.
    /// The `pause` since the last row that was learnt is in half-lives.
    fn creeping(&self, stream: &Stream, pause: f64) -> Vec<bool> {
        let mut creeping = vec![false; self.found.score_distance.len()];
        let Some(History { is_slow: true, wander, .. }) = self.model.history else {
            return creeping;
        };
        let latest = stream.latest.rows().into_iter().rev().take(RECENT_ROWS).rev();
        let mut recent =
            Vec::from_iter(wander.into_iter().chain(latest.map(|row| [row[0], row[1]])));
        let (cutoffs, mut growth) = (self.cutoffs(), (1.0 + pause / PAUSE_SHARE).sqrt());
        for &i in &self.rows {
            let last = &recent[recent.len().saturating_sub(RECENT_ROWS)..];
            let reach = |kind: usize| match wander {
                Some(_) => CREEP * growth * last.iter().fold(cutoffs[kind], |a, b| a.max(b[kind])),
                // Its limits hold, so chance alone must not carry them to a fault.
                None => {
                    cutoffs[kind].max(CREEP * sum_in(last, |row| row[kind]) / RECENT_ROWS as f64)
                }
            };
            creeping[i] = self.is_within(i, [0, 1].map(reach));
            if creeping[i] {
                recent.push([self.found.score_distance[i], self.found.orthogonal_distance[i]]);
                growth = 1.0;
            }
        }
        creeping
    }

    /// Of some `rows`. A p-value costs as much as learning several rows does, so less extreme rows share theirs.
    fn rough_p_values(&self, rows: &[usize]) -> Vec<f64> {
        let Diagnostics { score_distance: score, orthogonal_distance: orthogonal, cutoffs, .. } =
            self.found;
        let order = argsort_descending(&Vec::from_iter(
            rows.iter().map(|&i| cutoffs.extremity(score[i], orthogonal[i])),
        ));
        let next =
            |&end: &usize| (end < rows.len()).then(|| (end + 1 + end / RANK_STEPS).min(rows.len()));
        let ends = Vec::from_iter(std::iter::successors(Some(0), next));
        let last = Vec::from_iter(ends[1..].iter().map(|end| rows[order[end - 1]]));
        let distances = self.found.distances().map(|all| all.select(Axis(0), &last));
        let of_last =
            self.model.current_limits().p_values(distances.each_ref().map(|all| all.view()));
        let mut p_values = vec![1.0; rows.len()];
        for (ends, p_value) in ends.windows(2).zip(of_last) {
            order[ends[0]..ends[1]].iter().for_each(|&place| p_values[place] = p_value);
        }
        p_values
    }

    /// Those of the `near` rows that are no discoveries among the feed's latest ones.
    fn without_faults(
        &self,
        near: &[usize],
        alarms: &Array1<bool>,
        feed: &mut Feed,
    ) -> Result<Vec<usize>> {
        let (places, mut p_values) =
            (indices_where(near.len(), |place| alarms[near[place]]), vec![1.0; near.len()]);
        if !places.is_empty() {
            let of_alarms = self.rough_p_values(&pick(near, &places));
            places
                .into_iter()
                .zip(of_alarms)
                .for_each(|(place, p_value)| p_values[place] = p_value);
        }
        feed.p_values.extend(&p_values);
        let threshold = discovery_threshold(aview1(&feed.p_values), FALSE_DISCOVERIES)?;
        let count = feed.p_values.iter().filter(|&&p_value| p_value <= threshold).count();
        let threshold = if count < LEAST_DISCOVERIES { -1.0 } else { threshold };
        feed.p_values.drain(..feed.p_values.len().saturating_sub(LATEST_ROWS));
        Ok(pick(near, &indices_where(near.len(), |place| p_values[place] > threshold)))
    }
}

impl RobustPca {
    pub(super) fn takes_every_row(&self) -> bool {
        self.max_outlier_fraction == Some(0.0)
    }

    /// The `judged` rows that are learnt from, in their order.
    pub(super) fn choose(
        &self,
        judged: &Judged<'_>,
        stream: &mut Stream,
        feed: &mut Feed,
        job: &Job,
    ) -> Result<Vec<usize>> {
        let Judged { found, rows, .. } = judged;
        if rows.is_empty() || self.takes_every_row() {
            return Ok(rows.clone());
        }
        let pause = self.half_life.map_or(0.0, |rows| feed.pause as f64 / rows);
        let (creeping, limits) = (judged.creeping(stream, pause), judged.wide_limits());
        let alarms = found.is_outlier() & !Array1::from(creeping.clone());
        let of_rows = Vec::from_iter(rows.iter().map(|&i| alarms[i]));
        stream.alarm_share = running_share(stream.alarm_share, &of_rows, RECENT_ROWS);
        stream.lasting_share = running_share(stream.lasting_share, &of_rows, LASTING_ROWS);
        // A fault that comes and goes would be learnt from its milder batches, but for the second test.
        stream.is_skipping =
            stream.alarm_share > 0.5 || stream.is_skipping && stream.lasting_share > CALM_SHARE;
        if stream.is_skipping {
            let message = "too many of the latest rows raise an alarm, so this batch was skipped and the \
                           model is unchanged. Look for a fault; if the process has changed for \
                           good, fit again on rows from after the change";
            job.warn(WarningKind::SkippedBatch, message);
            // The first rows of a lasting fault are no sign of one that comes back.
            feed.p_values.iter_mut().rev().take(RECENT_ROWS).for_each(|p_value| *p_value = 1.0);
            return Ok(Vec::new());
        }
        let mut near = rows.clone();
        near.retain(|&i| creeping[i] || judged.is_within(i, limits));
        let mut chosen = judged.without_faults(&near, &alarms, feed)?;
        if let Some(cap) = self.max_outlier_fraction.filter(|&cap| cap < 0.5) {
            let mut others = rows.clone();
            others.retain(|i| chosen.binary_search(i).is_err());
            let order = pick(&others, &argsort(&pick(&found.extremity().to_vec(), &others)));
            chosen.extend(
                &order[..order.len().saturating_sub((cap * rows.len() as f64).ceil() as usize)],
            );
            chosen.sort_unstable();
        }
        Ok(chosen)
    }
}
