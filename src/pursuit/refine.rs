//! Climbing from good candidates to a maximum of the objective.
//!
//! A robust scale is jagged in the direction. Steps follow its gradient averaged over a window
//! of kinks, and are kept only if the true value rises; the window narrows as progress ends.

use faer::MatRef;

use super::cloud::Cloud;
use super::objective::{Objective, Scored, projections, take_best};
use super::observations::best_of;
use super::screen::Screen;
use crate::control::Job;
use crate::error::Result;
use crate::math::random::{Purpose, normal, sample, stream};
use crate::math::vector::{add_scaled, combine_rows, dot, normalize};

/// Candidates that are climbed from.
pub const STARTS: usize = 8;
/// Climbs that go on to the next stage.
const FINALISTS: usize = 4;
/// For the three stages of a climb: over what share of the scale its kinks are averaged. Wide
/// windows step over small peaks, and narrow ones find a summit.
const WIDE_WINDOWS: [f64; 3] = [0.4, 0.15, 0.05];
const MIDDLE_WINDOWS: [f64; 2] = [0.02, 4e-3];
const NARROW_WINDOWS: [f64; 3] = [5e-4, 3e-5, 1e-6];
/// Steps for one window. The next window takes over from there, so this limit is no failure.
const STEPS: usize = 16;
/// A step that gains less than this times the window ends it.
const STALL: f64 = 1e-2;
/// Up to these sizes a jagged scale is also searched around its summits. In more dimensions a
/// random direction never wins, and with more rows the spikes are too low to matter.
const PROBE_DIMENSIONS: usize = 12;
const PROBE_ROWS: usize = 10_000;
/// For each round, the angles at which directions are tried.
const PROBE_RADII: [[f64; 3]; 4] =
    [[1.0, 0.5, 0.25], [0.3, 0.15, 0.07], [0.1, 0.05, 0.02], [0.04, 0.01, 0.002]];
/// Directions in a round, for each dimension up to four.
const PROBES: usize = 400;

pub fn best(
    cloud: &Cloud,
    objective: &Objective,
    mut starts: Vec<Scored>,
    job: &Job,
) -> Result<Scored> {
    let rows = cloud.rows();
    let climb_all = |starts: &[Scored], windows: &[f64]| {
        job.map(starts.len(), |i| climb(rows, objective, starts[i].clone(), windows, job))
    };
    starts.push(objective.score(rows, sign_axis(cloud, &starts[0].direction, job)?));
    let mut summits =
        climb_all(&take_some(climb_all(&starts, &WIDE_WINDOWS)?, FINALISTS), &MIDDLE_WINDOWS)?;
    if objective.is_jagged && rows.ncols() <= PROBE_DIMENSIONS && rows.nrows() <= PROBE_ROWS {
        for (round, radii) in PROBE_RADII.iter().enumerate() {
            summits = take_some(summits, FINALISTS);
            let found = probe(cloud, objective, &summits, radii, round, job)?;
            summits.extend(climb_all(&found, &MIDDLE_WINDOWS)?);
        }
    }
    Ok(take_best(&mut climb_all(&take_some(summits, FINALISTS), &NARROW_WINDOWS)?))
}

/// The best `count` entries, best first.
fn take_some(mut entries: Vec<Scored>, count: usize) -> Vec<Scored> {
    (0..count.min(entries.len())).map(|_| take_best(&mut entries)).collect()
}

/// Near the leading axis of the rows' signs: a start that passes through no row, and so has a
/// slope also where the scale through every row is zero.
fn sign_axis(cloud: &Cloud, start: &[f64], job: &Job) -> Result<Vec<f64>> {
    let mut axis = start.to_vec();
    for _ in 0..12 {
        job.check()?;
        let mut weights = projections(cloud.rows(), &axis);
        for (weight, &length) in weights.iter_mut().zip(cloud.lengths()) {
            *weight = if length > 0.0 { *weight / (length * length) } else { 0.0 };
        }
        axis = combine_rows(cloud.rows(), &weights);
        normalize(&mut axis);
    }
    Ok(axis)
}

/// The best of many directions scattered around the `summits`. In few dimensions the highest peak
/// is often a spike that no gradient leads to.
fn probe(
    cloud: &Cloud,
    objective: &Objective,
    summits: &[Scored],
    radii: &[f64],
    round: usize,
    job: &Job,
) -> Result<Vec<Scored>> {
    let candidates = cloud.nonzero_rows();
    let mut rng = stream(0, Purpose::Directions, round);
    // Offsets are mixtures of the rows' directions, which keeps the search equivariant.
    let chosen = sample(&mut rng, candidates.len(), 2 * PROBE_DIMENSIONS);
    let parts: Vec<Vec<f64>> = chosen.iter().map(|&i| cloud.direction_of(candidates[i])).collect();
    let scatter = |index: usize| {
        let mut direction = summits[index % summits.len()].direction.clone();
        let spread = radii[index / summits.len() % radii.len()] / (parts.len() as f64).sqrt();
        parts.iter().for_each(|part| add_scaled(&mut direction, spread * normal(&mut rng), part));
        normalize(&mut direction);
        direction
    };
    let count = PROBES * (cloud.rows().ncols() - 1).min(4);
    let directions: Vec<Vec<f64>> = (0..count).map(scatter).collect();
    let screen = Screen::new(cloud, objective, &candidates);
    best_of(
        cloud,
        objective,
        &screen,
        count,
        &|index| directions[index].clone(),
        3 * FINALISTS,
        job,
    )
}

fn tangent(mut vector: Vec<f64>, direction: &[f64]) -> Vec<f64> {
    // Twice, as near a maximum the gradient is almost all along the direction.
    for _ in 0..2 {
        let along = dot(&vector, direction);
        add_scaled(&mut vector, -along, direction);
    }
    vector
}

/// Conjugate gradients on the sphere, restarted for each window.
fn climb(
    rows: MatRef<'_, f64>,
    objective: &Objective,
    mut current: Scored,
    windows: &[f64],
    job: &Job,
) -> Result<Scored> {
    for &window in windows {
        let mut angle = window / 2.0;
        let mut memory: Option<(Vec<f64>, Vec<f64>)> = None;
        for _ in 0..STEPS {
            job.check()?;
            let here = projections(rows, &current.direction);
            let slope = objective.slope(&here, &current, window);
            let gradient = tangent(combine_rows(rows, &slope), &current.direction);
            let mut heading = gradient.clone();
            if let Some((old_gradient, old_heading)) = &memory {
                let gain = dot(&gradient, &gradient) - dot(&gradient, old_gradient);
                add_scaled(
                    &mut heading,
                    (gain / dot(old_gradient, old_gradient)).max(0.0),
                    old_heading,
                );
                heading = tangent(heading, &current.direction);
            }
            let mut unit = heading.clone();
            if normalize(&mut unit) <= 1e-12 {
                break;
            }
            let circle =
                Circle { objective, from: &current, here, ahead: projections(rows, &unit), unit };
            let higher = circle.search(&mut angle);
            let gain = higher.as_ref().map_or(0.0, |higher| higher.value / current.value - 1.0);
            if let Some(higher) = higher {
                current = higher;
            }
            if gain > STALL * window {
                memory = Some((gradient, heading));
            } else if memory.take().is_none() {
                break;
            }
        }
    }
    Ok(current)
}

/// The great circle from a direction towards a unit vector orthogonal to it.
struct Circle<'a> {
    objective: &'a Objective,
    from: &'a Scored,
    unit: Vec<f64>,
    /// The rows' projections on the two.
    here: Vec<f64>,
    ahead: Vec<f64>,
}

impl Circle<'_> {
    fn at(&self, angle: f64) -> Scored {
        let (sin, cos) = angle.sin_cos();
        let mix = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| cos * a + sin * b).collect();
        let mut direction: Vec<f64> = mix(&self.from.direction, &self.unit);
        normalize(&mut direction);
        self.objective.score_projected(direction, mix(&self.here, &self.ahead))
    }

    /// A higher point, if one is found near `angle`, which is left at the step taken.
    fn search(&self, angle: &mut f64) -> Option<Scored> {
        let beats = |a: &Scored, b: &Scored| a.value > b.value * (1.0 + 1e-13);
        let mut best = self.at(*angle);
        if !beats(&best, self.from) {
            let shorter = [3.0, 9.0, 27.0].map(|divisor| *angle / divisor).into_iter();
            let found = shorter.map(|a| (a, self.at(a))).find(|(_, at)| beats(at, self.from))?;
            *angle = found.0;
            return Some(found.1);
        }
        while *angle < 0.7 {
            let further = self.at(2.0 * *angle);
            if !beats(&further, &best) {
                break;
            }
            (best, *angle) = (further, 2.0 * *angle);
        }
        Some(best)
    }
}
