//! Where a drifting process has gone while a stream could not learn from it.
//!
//! The drift goes on during a long fault or a frozen feed, and good rows would then raise alarms for ever. So
//! the stream keeps the centre's velocity, and after a pause tries the model that has gone on at it.

use ndarray::{ArrayView1, ArrayView2, aview1};

use super::choice::Judged;
use crate::control::Job;
use crate::diagnostics::Diagnostics;
use crate::error::Result;
use crate::limits::USUAL_LEVEL;
use crate::math::order::{median, pick};
use crate::model::PcaModel;
use crate::model::stream::Feed;

/// In half-lives. A shorter pause adds little to the lag that the model has anyway.
const LEAST_PAUSE: f64 = 0.25;
/// The multiples of the velocity that are tried. The centre takes some half-lives to reach that of a new drift.
const SPEEDS: [f64; 3] = [1.0, 2.0, 4.0];
/// Fewer rows could favour a wrong one by chance, and get only the first.
const TELLING_ROWS: usize = 10;

/// Takes in the `shift` of the centre over so many `rows`, which have left earlier ones this `faded` weight.
pub fn track(feed: &mut Feed, shift: ArrayView1<'_, f64>, rows: usize, faded: f64) {
    feed.velocity.resize(shift.len(), 0.0);
    for (velocity, shift) in feed.velocity.iter_mut().zip(shift) {
        *velocity += (1.0 - faded) * (shift / rows as f64 - *velocity);
    }
}

/// The model that has gone on through the `feed`'s pause, and its verdicts on the `batch`. `None` unless most
/// rows fit it, and fit it better than the one that has `judged` them.
pub fn moved_on(
    judged: &Judged<'_>,
    batch: ArrayView2<'_, f64>,
    feed: &Feed,
    half_life: Option<f64>,
    job: &Job,
) -> Result<Option<(PcaModel, Diagnostics)>> {
    let is_long = half_life.is_some_and(|rows| feed.pause as f64 > LEAST_PAUSE * rows);
    if !is_long || feed.velocity.is_empty() || judged.rows.is_empty() {
        return Ok(None);
    }
    let extremity = |found: &Diagnostics| median(&pick(&found.extremity().to_vec(), &judged.rows));
    let (mut least, mut best) = (extremity(judged.found).min(1.0), None);
    let speeds = if judged.rows.len() >= TELLING_ROWS { &SPEEDS[..] } else { &SPEEDS[..1] };
    for speed in speeds {
        let (shift, mut model) =
            (&aview1(&feed.velocity) * (speed * feed.pause as f64), judged.model.clone());
        model.center += &shift;
        model.cells.iter_mut().for_each(|cells| cells.center += &shift);
        let found = model.diagnose_in(batch.into(), USUAL_LEVEL, job)?;
        if extremity(&found) < least {
            (least, best) = (extremity(&found), Some((model, found)));
        }
    }
    Ok(best)
}
