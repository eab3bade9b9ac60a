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
use crate::math::random::{Purpose, normal, stream};
use crate::math::vector::{add_scaled, combine_rows, dot, normalize};

/// Candidates that are climbed from.
pub const STARTS: usize = 8;
/// Climbs that go on to the narrow windows.
const FINALISTS: usize = 2;
const WIDE_WINDOWS: [f64; 3] = [0.4, 0.15, 0.05];
const NARROW_WINDOWS: [f64; 6] = [0.02, 5e-3, 1e-3, 2e-4, 2e-5, 1e-6];
/// Steps for one window. The next window takes over from there, so this limit is no failure.
const STEPS: usize = 30;
/// Angles at which directions around the summit are tried for a higher peak, and how many each.
const PROBE_RADII: [f64; 4] = [0.3, 0.1, 0.03, 0.01];
const PROBES: usize = 120;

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
    starts.push(objective.score(rows, sign_axis(cloud, &starts[0].direction)));
    let mut climbed = climb_all(&starts, &WIDE_WINDOWS)?;
    let mut finalists: Vec<Scored> = (0..FINALISTS).map(|_| take_best(&mut climbed)).collect();
    finalists.extend(probe(cloud, objective, &finalists[0].direction, job)?);
    Ok(take_best(&mut climb_all(&finalists, &NARROW_WINDOWS)?))
}

/// Near the leading axis of the rows' signs: a start that passes through no row, and so has a
/// slope also where the scale through every row is zero.
fn sign_axis(cloud: &Cloud, start: &[f64]) -> Vec<f64> {
    let mut axis = start.to_vec();
    for _ in 0..12 {
        let mut weights = projections(cloud.rows(), &axis);
        for (weight, &length) in weights.iter_mut().zip(cloud.lengths()) {
            *weight = if length > 0.0 { *weight / (length * length) } else { 0.0 };
        }
        axis = combine_rows(cloud.rows(), &weights);
        normalize(&mut axis);
    }
    axis
}

/// The best directions scattered around `summit`. In few dimensions the highest peak is often a
/// spike that no gradient leads to. Offsets are mixtures of the rows, which keeps equivariance.
fn probe(cloud: &Cloud, objective: &Objective, summit: &[f64], job: &Job) -> Result<Vec<Scored>> {
    let candidates = cloud.nonzero_rows();
    let direction = |index: usize| {
        let mut rng = stream(0, Purpose::Directions, index);
        let mut offset = vec![0.0; summit.len()];
        for _ in 0..3 {
            let row = candidates[rand::RngExt::random_range(&mut rng, 0..candidates.len())];
            add_scaled(&mut offset, normal(&mut rng) / 3f64.sqrt(), &cloud.direction_of(row));
        }
        let mut direction = summit.to_vec();
        add_scaled(&mut direction, PROBE_RADII[index / PROBES], &offset);
        normalize(&mut direction);
        direction
    };
    let screen = Screen::new(cloud, objective, &candidates);
    best_of(cloud, objective, &screen, PROBES * PROBE_RADII.len(), &direction, FINALISTS, job)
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
            if gain > 2e-3 * window {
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
