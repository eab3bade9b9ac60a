//! From the moments of the clean rows to components and cut-offs.

use super::RobustPca;
use super::majority::Majority;
use super::moments::Moments;
use super::outline::Outline;
use super::sample::Sample;
use crate::control::Job;
use crate::diagnostics::{Calibration, DistanceLaw};
use crate::error::Result;
use crate::math::leading::Spread;
use crate::math::linalg::{gather_rows, is_plainly_definite};
use crate::math::order::indices_where;
use crate::math::vector::column;
use crate::message::{Message, message};
use crate::pca::held_out;
use crate::pca::model::PlacedFit;

const CLEAN_ROWS: &str = "the rows that are not outliers";
/// A fit to nine tenths of the rows lies about as far from new rows as the whole fit does.
pub const FOLDS: usize = 10;

/// `sample` and `found` are the data or a sample of them, and `moments` those of all clean rows.
/// `columns` counts the data's, which the sample of wide data does not have.
pub fn finish(
    sample: &Sample,
    found: &Majority,
    mut moments: Moments,
    (parameters, columns): (&RobustPca, usize),
    job: &Job,
) -> Result<PlacedFit> {
    let (rows, noise, components) = (sample.rows.as_ref(), sample.noise, parameters.n_components);
    let (count, dimension) = (moments.count, rows.ncols());
    let total_variance = moments.total_variance();
    let mut wanted = components.at_most(dimension, CLEAN_ROWS)?;
    // Only with enough rows for each column does a lack of rank say something about the rows.
    if count >= 4 * dimension && !is_plainly_definite(moments.covariance(job)?, noise) {
        wanted = dimension;
    }
    let mut outline =
        moments.outline(wanted, noise, job, |spread| spread.exact_axes(wanted, job))?;
    let rank = outline.axes.variances.len();
    let deficient = rank < wanted.min(count - 1);
    let components = components.decided(&outline.axes.variances, (count, columns));
    let mut kept = components.choose(&outline.axes.variances, total_variance, CLEAN_ROWS)?;
    if parameters.leave_room && !sample.wide && kept == dimension && kept > 1 {
        kept -= 1;
    }
    if deficient {
        warn_of_exact_fit(sample, found, &outline, job);
    }
    outline.axes = outline.axes.truncated(kept);
    let mut calibration = calibrate(sample, &found.members, &outline, count, job)?;
    if deficient && kept == rank {
        calibration = calibration.into_round_off();
    }
    Ok(PlacedFit { center: outline.mean, axes: outline.axes, total_variance, calibration })
}

/// Dependent columns are no news, but clean rows that lie flat while others do not are.
fn warn_of_exact_fit(sample: &Sample, found: &Majority, outline: &Outline, job: &Job) {
    let (rows, noise) = (sample.rows.as_ref(), sample.noise);
    let squares = outline.distances(rows.to_owned()).squared_orthogonal;
    let round_off = found.members.iter().map(|&i| squares[i]).fold(noise * noise, f64::max);
    if squares.iter().any(|&square| square > 1e4 * round_off) {
        let rank = outline.axes.variances.len();
        let is_constant = |j: usize| {
            let values = column(rows, j);
            let first = values[found.members[0]];
            found.members.iter().all(|&i| values[i] == first) && values.iter().any(|&v| v != first)
        };
        // The columns of wide rows are not the data's.
        let constant = indices_where(rows.ncols(), |j| !sample.wide && is_constant(j));
        job.warn_of_ties(message![
            format!("exact fit: the rows that were kept lie in a subspace of dimension {rank}"),
            match constant.is_empty() {
                true => Message::default(),
                false => message![", as they do not vary in ", Message::columns(&constant)],
            },
            "; every row outside it counts as an outlier",
        ]);
    }
}

/// Cut-offs from the members' own distances, each as if the member had been left out.
fn calibrate(
    sample: &Sample,
    members: &[usize],
    outline: &Outline,
    count: usize,
    job: &Job,
) -> Result<Calibration> {
    let (rows, kept) = (sample.rows.as_ref(), outline.axes.variances.len());
    let specimens = sample.replicates.specimens(members);
    // Replicates add nothing to what is known about a new specimen.
    let independent = |rows: usize| rows * sample.replicates.count(members) / members.len();
    let (count, held_out) =
        (independent(count), held_out::is_needed(independent(count), rows.ncols()));
    let (score, orthogonal) = if held_out {
        job.begin("cut-offs", 0);
        let refit = |members: &[usize]| {
            let iterate = |spread: Spread<'_>| spread.near_axes(kept, job);
            let outline = Moments::of(rows, members).outline(kept, sample.noise, job, iterate)?;
            Ok((outline.mean, outline.axes))
        };
        held_out::distances(rows, members, &specimens, FOLDS, job, refit)?
    } else {
        let distances = outline.distances(gather_rows(rows, members));
        let scores = distances.squared_score(&outline.axes.variances);
        let left_out = |(score, square): (f64, f64)| {
            let share = 1.0 - ((1.0 + score) / count as f64).min(0.5);
            (score / share, square / (share * share))
        };
        scores.into_iter().zip(distances.squared_orthogonal).map(left_out).unzip()
    };
    let [score, orthogonal] = [score, orthogonal].map(|squares| {
        let rows = independent(squares.len());
        DistanceLaw::of_regular(squares, rows)
    });
    // With nearly as many components as rows, score distances grow so fast with each further
    // row that those of the folds are too small. Hotelling's law errs on the safe side.
    let fitted_rows = (!held_out || 2 * kept > count).then_some(count);
    Ok(Calibration { fitted_rows, score: Some(score), orthogonal, floor: 8.0 * sample.noise })
}
