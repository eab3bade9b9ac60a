//! The cut-offs of a classical PCA of the chosen rows.

use ndarray::Array2;

use crate::axes::leave_one_out::{Row, Spectrum};
use crate::axes::{CHEAP_CELLS, COPIED_CELLS, Decomposition, distances_from_axes, overfit};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::fit::robust::{self, limits_of_all};
use crate::limits::{DistanceLaw, FittedLimits};
use crate::math::linalg::{to_array, to_matrix};
use crate::math::order::{evenly_spaced, pick};
use crate::select::majority::{Plan, seem_replicated};
use crate::table::Table;

/// With more rows for each component, replicates hardly narrow the limits.
const ROWS_PER_COMPONENT: usize = 16;
/// The folds' covariances have no variances below this share of the total.
const LEAST_IN_FOLDS: f64 = 1e-13;
/// The fewest and the most rows that are measured.
const MEASURED: (usize, usize) = (384, 2048);

/// Whether replicates among the rows of a table of this shape get folds, which they are held out of together.
fn may_need_folds((n, p): (usize, usize), k: usize) -> bool {
    (n * p <= CHEAP_CELLS || ROWS_PER_COMPONENT * k > n) && n <= Plan::sample_rows(0)
}

/// How many of `n` rows can be measured along so many `axes` of `p` columns, for a small part of what
/// their decomposition has cost.
pub fn affordable_rows((n, p): (usize, usize), axes: usize) -> usize {
    let work = (n * p * n.min(p) / 32).max(1 << 22);
    (work / (p * (axes + 16))).max(MEASURED.0).min(n)
}

/// The values that [`limits`] takes in memory, for half or more of the rows of a table of this shape.
pub fn footprint((n, p): (usize, usize), k: usize) -> f64 {
    let sampled = (n.min(Plan::sample_rows(0)), p);
    match may_need_folds((n / 2 + 1, p), k) {
        true => robust::footprint(sampled, k.into()) + 2.0 * (sampled.0 * p) as f64,
        false => (4 * sampled.0 * (k + 16) + 4 * CHEAP_CELLS.max(16 * p)) as f64,
    }
}

/// In the units of the placed rows, for so many `components`. The rows are worth a `count` of rows without
/// weights.
pub fn limits(
    table: &dyn Table,
    fit: &Decomposition<'_>,
    components: usize,
    count: usize,
    job: &Job,
) -> Result<FittedLimits> {
    let Decomposition { rows, axes, total } = fit;
    let ((n, p), k) = ((rows.members.len(), table.dim().1), components.min(axes.variances.len()));
    // Products in single precision leave residuals, and so does storing the axes in it.
    let floor = (1e3 * table.precision()).max(10.0 * table.resolution()) * total.sqrt();
    if k == 0 {
        let (score, orthogonal) = (Some(DistanceLaw::default()), DistanceLaw::default());
        return Ok(FittedLimits { fitted_rows: Some(count.max(2)), score, orthogonal, floor });
    }
    if let Some(in_folds) = of_replicates(table, fit, k, count, job)? {
        return Ok(FittedLimits { floor: in_folds.floor.max(floor), ..in_folds });
    }
    let places = evenly_spaced(n, affordable_rows((n, p), axes.variances.len()).min(MEASURED.1));
    let Measured { scores, rests, round_off } =
        measured(table, fit, &pick(rows.members, &places), job)?;
    let weight = |place: usize| rows.factor(place).powi(2);
    let all: f64 = rows.factors.as_ref().map_or(n as f64, |_| (0..n).map(weight).sum());
    let row = |(&place, &rest): (&usize, &f64)| Row {
        rest,
        weight: weight(place),
        share: weight(place) / all,
    };
    let some = Vec::from_iter(places.iter().zip(&rests).map(row));
    let left = some.iter().map(|row| row.weight * row.rest).sum::<f64>() * rows.share() * n as f64
        / places.len() as f64;
    let rest = (left, p - axes.variances.len());
    let spectrum = Spectrum { variances: &axes.variances, components: k, rest, rows: n };
    let [within, outside] = spectrum.distances(scores.view(), &some);
    let judged = (places.len() * count / n).max(2);
    let [score, orthogonal] = [within, outside].map(|all| DistanceLaw::of_regular(all, judged));
    // With nearly as many components as rows, Hotelling's distribution errs on the safe side.
    let is_by_theory = !overfit::needs_held_out(count, p) || 2 * k > count;
    let fitted_rows = is_by_theory.then_some(count);
    let limits = FittedLimits { fitted_rows, score: Some(score), orthogonal, floor };
    let unexplained = left + axes.variances[k..].iter().sum::<f64>();
    // Components that span more rows than they need to span new ones too.
    let is_complete = k == p || k + 1 < n && unexplained <= round_off.max(floor * floor);
    let floor =
        floor.max(10.0 * round_off.sqrt()).max(100.0 * unexplained.sqrt()).max(1e-9 * total.sqrt());
    Ok(if is_complete {
        FittedLimits { orthogonal: DistanceLaw::default(), floor, ..limits }
    } else {
        limits
    })
}

/// Of some rows: their scores on all known axes, and their squared distances from those.
struct Measured {
    scores: Array2<f64>,
    rests: Vec<f64>,
    /// The error of those squares.
    round_off: f64,
}

fn measured(
    table: &dyn Table,
    fit: &Decomposition<'_>,
    some: &[usize],
    job: &Job,
) -> Result<Measured> {
    let (Decomposition { rows, axes, total }, p) = (fit, table.dim().1);
    let (scores, squares) = table.scores((some, &rows.placement), axes.directions.as_ref(), job)?;
    if axes.variances.len() >= p.min(rows.members.len() - 1) {
        return Ok(Measured { scores, rests: vec![0.0; some.len()], round_off: 0.0 });
    }
    // A difference of squares has half of the digits.
    let round_off = 100.0 * table.precision() * total;
    if total - axes.variances.iter().sum::<f64>() < 10.0 * round_off
        && some.len() * p <= COPIED_CELLS
    {
        let placed = rows.placement.load(table.dense(some).view(), job)?;
        let rests = distances_from_axes(placed, axes.directions.as_ref()).squared_orthogonal;
        return Ok(Measured { scores, rests, round_off: 0.0 });
    }
    let rests = scores
        .rows()
        .into_iter()
        .zip(squares)
        .map(|(row, square)| (square - row.dot(&row)).max(0.0));
    Ok(Measured { rests: rests.collect(), scores, round_off })
}

/// Leaving a row out says nothing of new rows while its twins stay in, so replicates need folds.
fn of_replicates(
    table: &dyn Table,
    Decomposition { rows, axes, total }: &Decomposition<'_>,
    k: usize,
    count: usize,
    job: &Job,
) -> Result<Option<FittedLimits>> {
    let shape = (rows.members.len(), table.dim().1);
    if !may_need_folds(shape, k) || axes.variances[k - 1] <= LEAST_IN_FOLDS * total {
        return Ok(None);
    }
    let squares =
        Vec::from_iter(table.lengths(rows.rows(), job)?.iter().map(|length| length * length));
    let probed = |probes: &[usize]| {
        Ok(to_matrix(table.products(rows.rows(), &pick(rows.members, probes), job)?.view()))
    };
    if !seem_replicated(shape, &squares, &probed)? {
        return Ok(None);
    }
    let placed = to_array(rows.placement.load(table.dense(rows.members).view(), job)?.as_ref());
    let weights =
        rows.factors.as_ref().map(|all| Vec::from_iter(all.iter().map(|factor| factor * factor)));
    match job.quietly(|job| limits_of_all(placed.view(), weights.as_deref(), k, count, job)) {
        Err(Error::ExactFit(_)) => Ok(None),
        found => found.map(Some),
    }
}
