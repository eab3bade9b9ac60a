//! From the moments of the clean rows to components, consistent variances and cut-offs.

use faer::{Mat, MatRef};

use super::majority::{Majority, supports_all_axes};
use super::rule::{Rule, Shape};
use crate::control::Job;
use crate::diagnostics::{Calibration, Distances, Law};
use crate::error::{Result, WarningKind};
use crate::math::linalg::{
    Axes, centered_subset, gather_columns, gather_rows, large_gram, principal_axes,
};
use crate::math::order::{argsort_descending, pick};
use crate::math::random::{Purpose, normal, stream};
use crate::math::vector::add_scaled;
use crate::pca::model::PlacedFit;
use crate::pca::{Components, held_out};

const CLEAN_ROWS: &str = "the rows that are not outliers";
const FOLDS: usize = 10;

pub struct Moments {
    pub count: usize,
    pub mean: Vec<f64>,
    pub covariance: Mat<f64>,
}

impl Moments {
    pub fn of(rows: MatRef<'_, f64>, members: &[usize], job: &Job) -> Result<Self> {
        let (centered, mean) = centered_subset(rows, members);
        let covariance = large_gram(centered.as_ref(), job)? / (members.len() - 1) as f64;
        Ok(Self { count: members.len(), mean, covariance })
    }

    pub fn shape(self, wanted: usize, noise: f64, job: &Job) -> Result<Shape> {
        let axes = principal_axes(self.covariance, wanted.min(self.count - 1), job)?;
        Ok(Shape { mean: self.mean, axes: axes.above(noise) })
    }
}

/// `rows` and `found` are the data or a sample of them, and `moments` those of all clean rows.
pub fn finish(
    rows: MatRef<'_, f64>,
    found: &Majority,
    moments: Moments,
    components: Components,
    noise: f64,
    job: &Job,
) -> Result<PlacedFit> {
    let (count, dimension) = (moments.count, rows.ncols());
    let mut total_variance = moments.covariance.diagonal().column_vector().sum();
    let all_axes = supports_all_axes(count, dimension);
    let wanted = if all_axes { dimension } else { components.at_most(dimension, CLEAN_ROWS)? };
    let Shape { mean, mut axes } = moments.shape(wanted, noise, job)?;
    let rank = axes.variances.len();
    let deficient = rank < wanted.min(count - 1);
    if all_axes && rank == found.rule.shape.axes.variances.len() {
        axes = made_consistent(axes, &found.rule, count, job)?;
        total_variance = axes.variances.iter().sum();
    }
    let kept = components.choose(&axes.variances, total_variance, CLEAN_ROWS)?;
    if deficient {
        warn_of_exact_fit(
            rows,
            found,
            &Shape { mean: mean.clone(), axes: axes.clone() },
            noise,
            job,
        );
    }
    let shape = Shape { mean, axes: axes.truncated(kept) };
    let mut calibration = calibrate(rows, &found.members, &shape, count, noise, job)?;
    if deficient && kept == rank {
        calibration = calibration.into_round_off();
    }
    Ok(PlacedFit { center: shape.mean, axes: shape.axes, total_variance, calibration })
}

/// Dependent columns are no news, but clean rows that lie flat while others do not are.
fn warn_of_exact_fit(
    rows: MatRef<'_, f64>,
    found: &Majority,
    shape: &Shape,
    noise: f64,
    job: &Job,
) {
    let squares = shape.distances(rows.to_owned()).squared_orthogonal;
    let round_off = found.members.iter().map(|&i| squares[i]).fold(noise * noise, f64::max);
    if squares.iter().any(|&square| square > 1e4 * round_off) {
        let rank = shape.axes.variances.len();
        let message = format!(
            "exact fit: over half of the rows lie in a subspace of dimension {rank}, and every \
             row outside it counts as an outlier"
        );
        job.warn(WarningKind::ExactFit, message);
    }
}

/// Undoes the shrinking that the rule causes at the normal model. Its measures overlap, so the
/// shrinking is simulated, with enough rows to add next to nothing to the sampling error.
fn made_consistent(mut axes: Axes, rule: &Rule, count: usize, job: &Job) -> Result<Axes> {
    const BLOCK: usize = 512;
    let variances = &rule.shape.axes.variances;
    let depth = variances.len();
    let work = |draws: std::ops::Range<usize>| {
        let mut rng = stream(0, Purpose::Simulation, draws.start);
        let scores =
            Mat::from_fn(draws.len(), depth, |_, j| variances[j].sqrt() * normal(&mut rng));
        let distances = Distances { scores, squared_orthogonal: vec![0.0; draws.len()] };
        let excess = rule.excess(&rule.shape.measures_of(&distances, &[], count));
        // The sums of squares of the rejected rows, then their number.
        let mut lost = vec![0.0; depth + 1];
        for i in (0..draws.len()).filter(|&i| excess[i] > 1.0) {
            (0..depth).for_each(|j| lost[j] += distances.scores[(i, j)].powi(2) / variances[j]);
            lost[depth] += 1.0;
        }
        Ok(lost)
    };
    let draws = (2 * count).clamp(2 * BLOCK, 128 * BLOCK);
    let add = |mut a: Vec<f64>, b: Vec<f64>| {
        add_scaled(&mut a, 1.0, &b);
        a
    };
    let lost = job.reduce(0..draws, BLOCK, &work, &add)?;
    for (variance, squares) in axes.variances.iter_mut().zip(&lost) {
        // Tied data can set limits that no normal law would; the bound keeps the factor sane.
        *variance *= ((draws as f64 - lost[depth]) / (draws as f64 - squares)).clamp(1.0, 1.05);
    }
    let order = argsort_descending(&axes.variances);
    let directions = gather_columns(axes.directions.as_ref(), &order);
    Ok(Axes { variances: pick(&axes.variances, &order), directions })
}

fn calibrate(
    rows: MatRef<'_, f64>,
    members: &[usize],
    shape: &Shape,
    count: usize,
    noise: f64,
    job: &Job,
) -> Result<Calibration> {
    let (kept, floor) = (shape.axes.variances.len(), 8.0 * noise);
    if held_out::is_needed(count, rows.ncols()) {
        job.begin("cut-offs", 0);
        let refit = |members: &[usize]| {
            let shape = Moments::of(rows, members, job)?.shape(kept, noise, job)?;
            Ok((shape.mean, shape.axes))
        };
        let (score, orthogonal) = held_out::distances(rows, members, FOLDS, job, refit)?;
        let [score, orthogonal] = [score, orthogonal].map(|s| Law::of_regular(s.into_iter()));
        // With nearly as many components as rows, score distances grow so fast with each further
        // row that those of the folds are too small. Hotelling's law errs on the safe side.
        let fitted_rows = (2 * kept > count).then_some(count);
        return Ok(Calibration { fitted_rows, score: Some(score), orthogonal, floor });
    }
    let distances = shape.distances(gather_rows(rows, members));
    let scores = distances.squared_score(&shape.axes.variances);
    let left_out = |(square, score): (&f64, f64)| {
        square / (1.0 - ((1.0 + score) / count as f64).min(0.5)).powi(2)
    };
    let orthogonal = Law::of_regular(distances.squared_orthogonal.iter().zip(scores).map(left_out));
    Ok(Calibration { fitted_rows: Some(count), score: None, orthogonal, floor })
}
