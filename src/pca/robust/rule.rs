//! The test of whether a row belongs with a set of rows.
//!
//! A row is measured by its distance from the set's leading axes, for a ladder of their counts, and
//! by its score distance within all of them. An outlier along any axis stands out against the
//! variance that remains from there on, so no number of components has to be chosen.

use faer::{Mat, MatRef};
use rand::RngExt;

use crate::control::Job;
use crate::diagnostics::{Distances, Law, distances_from_axes};
use crate::error::Result;
use crate::math::linalg::{
    Axes, block_rows, centered_subset, eigen, gram, large_gram, large_product, principal_axes,
    product, subtract_from_rows,
};
use crate::math::order::pick;
use crate::math::random::{Purpose, stream};
use crate::math::vector::{add_squares, mean_and_deviation, vectorized};

/// The probability that a normal row passes one measure's limit, and the same for the pardon.
const TAIL: f64 = 2e-4;
const PARDON_TAIL: f64 = 1e-6;
/// The most by which the pardon raises a limit. In few dimensions that tail lies so far out that
/// one row from there would turn the axes.
const PARDON_REACH: f64 = 1.3;
/// The share of the last rung's variance below which the next one starts a rung.
const FALL: f64 = 0.6;
/// One less the leverage, below which a row is taken to make an axis alone.
const OWNS_AXIS: f64 = 0.01;
/// The most axes that the search for the majority looks at.
pub const SEARCH_DEPTH: usize = 20;
/// From this many columns a few axes are found by block iteration instead of a full decomposition.
const ITERATE_FROM: usize = 96;

/// The mean and the leading axes of a set of rows.
#[derive(Clone)]
pub(crate) struct Shape {
    pub mean: Vec<f64>,
    pub axes: Axes,
}

impl Shape {
    /// With up to `depth` axes.
    pub fn of(
        rows: MatRef<'_, f64>,
        members: &[usize],
        depth: usize,
        noise: f64,
        job: &Job,
    ) -> Result<Self> {
        let (centered, mean) = centered_subset(rows, members);
        let divisor = 1.0 / (members.len().max(2) - 1) as f64;
        let axes = if rows.ncols() >= ITERATE_FROM && depth <= SEARCH_DEPTH {
            let mut axes = iterated_axes(centered.as_ref(), members, depth, job)?;
            axes.variances.iter_mut().for_each(|variance| *variance *= divisor);
            axes
        } else {
            principal_axes(large_gram(centered.as_ref(), job)? * divisor, depth, job)?
        };
        Ok(Self { mean, axes: axes.above(noise) })
    }

    /// After how many axes a row's distance is measured: wherever the next variance has fallen
    /// well below that at the last rung, and in a flat spectrum at doubling intervals.
    fn rungs(&self) -> Vec<usize> {
        let variances = &self.axes.variances;
        let mut rungs = vec![0];
        for j in 1..=variances.len() {
            let last = rungs[rungs.len() - 1];
            let fallen = |next: &f64| *next < FALL * variances[last];
            if j > 2 * last + 1 || variances.get(j).is_none_or(fallen) {
                rungs.push(j);
            }
        }
        rungs
    }

    /// The squared measures of rows: one for each rung, then the score distance.
    /// The rows listed in `own` are taken as members, and measured as if they had been left out.
    pub fn measures_of(
        &self,
        distances: &Distances,
        own: &[usize],
        members: usize,
    ) -> Vec<Vec<f64>> {
        let scores = |j: usize| distances.scores.col_as_slice(j);
        let rungs = self.rungs();
        let mut measures = vec![distances.squared_orthogonal.clone()];
        for pair in rungs.windows(2).rev() {
            let mut squares = measures[measures.len() - 1].clone();
            (pair[0]..pair[1]).for_each(|j| add_squares(&mut squares, 1.0, scores(j)));
            measures.push(squares);
        }
        measures.reverse();
        let m = members.max(2) as f64;
        let kept = |score: f64| 1.0 - 1.0 / m - score / (m - 1.0);
        let mut score = vec![0.0; distances.scores.nrows()];
        let mut done = 0;
        for (place, &rung) in rungs.iter().enumerate() {
            for j in std::mem::replace(&mut done, rung)..rung {
                add_squares(&mut score, 1.0 / self.axes.variances[j], scores(j));
            }
            for &i in own {
                // A row that makes an axis all by itself has no residual left to inflate.
                measures[place][i] = match kept(score[i]) {
                    share if share > OWNS_AXIS => measures[place][i] / (share * share),
                    _ => measures[place.saturating_sub(1)][i],
                };
            }
        }
        own.iter().for_each(|&i| score[i] /= kept(score[i]).max(OWNS_AXIS));
        measures.push(score);
        measures
    }

    pub fn distances(&self, mut rows: Mat<f64>) -> Distances {
        subtract_from_rows(&mut rows, &self.mean);
        distances_from_axes(rows, self.axes.directions.as_ref())
    }

    /// The measures of all rows, where `own` of the `members` behind the shape are among them.
    pub fn measures(
        &self,
        rows: MatRef<'_, f64>,
        own: &[usize],
        members: usize,
        job: &Job,
    ) -> Result<Vec<Vec<f64>>> {
        let work = |block: std::ops::Range<usize>| {
            let [from, to] = [block.start, block.end].map(|end| own.partition_point(|&i| i < end));
            let own: Vec<usize> = own[from..to].iter().map(|i| i - block.start).collect();
            Ok(self.measures_of(&self.distances(rows.get(block, ..).to_owned()), &own, members))
        };
        let append = |mut a: Vec<Vec<f64>>, b: Vec<Vec<f64>>| {
            a.iter_mut().zip(b).for_each(|(a, b)| a.extend(b));
            a
        };
        let size = block_rows(rows.ncols() * self.axes.variances.len()).min(1024);
        job.reduce(0..rows.nrows(), size, &work, &append)
    }
}

/// Nearly the leading axes of `centered' centered`.
///
/// It starts from signed sums of the rows, which keeps it equivariant. A row's signs come from its
/// index, so the axes change little when a few members do.
fn iterated_axes(
    centered: MatRef<'_, f64>,
    members: &[usize],
    depth: usize,
    job: &Job,
) -> Result<Axes> {
    let width = (depth + 4).min(centered.nrows());
    let bits: Vec<u64> = members.iter().map(|&i| stream(0, Purpose::Starts, i).random()).collect();
    let signs = Mat::from_fn(members.len(), width, |i, j| (bits[i] >> (j % 64) & 1) as f64 - 0.5);
    let mut basis = large_product(centered.transpose(), signs.as_ref(), job)?.qr().compute_thin_Q();
    for _ in 0..3 {
        let scores = large_product(centered, basis.as_ref(), job)?;
        basis = large_product(centered.transpose(), scores.as_ref(), job)?.qr().compute_thin_Q();
    }
    let within = eigen(gram(large_product(centered, basis.as_ref(), job)?.as_ref()).as_ref())?;
    let floor = 1e-7 * within.variances[0].sqrt();
    let directions = product(basis.as_ref(), within.directions.as_ref());
    Ok(Axes { variances: within.variances, directions }.truncated(depth).above(floor))
}

#[derive(Clone, Copy)]
pub(crate) enum Limits {
    Strict,
    Pardon,
}

/// A shape, with the limit of each squared measure.
#[derive(Clone)]
pub(crate) struct Rule {
    pub shape: Shape,
    pub limits: Vec<f64>,
}

impl Rule {
    /// Learns the limits from the `measures` of the `members`.
    pub fn new(
        shape: Shape,
        measures: &[Vec<f64>],
        members: &[usize],
        limits: Limits,
        noise: f64,
    ) -> Self {
        let [strict, lenient] =
            [TAIL, PARDON_TAIL].map(|tail| Law::margin(members.len(), 1.0 - tail));
        let variances = &shape.axes.variances;
        let floor = (8.0 * noise + 1e-9 * variances.first().map_or(0.0, |v| v.sqrt())).max(1e-100);
        let mut next_variances = shape.rungs().into_iter().map(|rung| variances.get(rung));
        let limit = |squares: &Vec<f64>| {
            // The fourth root of a chi-squared variable is close to normal (Hawkins and Wixley).
            let mut roots = pick(squares, members);
            vectorized!(roots.iter_mut().for_each(|value| *value = value.sqrt().sqrt()));
            let (center, spread) = mean_and_deviation(&roots);
            // That fails where one axis stands above many small ones: its own tail then decides.
            // Part of a sample variance is only what the axis has overfitted.
            let typical = center.powi(4);
            let next = next_variances.next().flatten().map_or(0.0, |&variance| variance);
            let next = next - 2.0 * typical / members.len() as f64;
            let at = |margin: f64| {
                let overall = (center * (1.0 + 1e-9) + margin * spread).powi(4);
                overall.max(typical + next * margin * margin).max(floor * floor)
            };
            match limits {
                Limits::Strict => at(strict),
                Limits::Pardon => at(lenient).min(PARDON_REACH * at(strict)),
            }
        };
        Self { limits: measures.iter().map(limit).collect(), shape }
    }

    /// Each row's largest measure as a share of its limit: above 1 the row does not belong.
    pub fn excess(&self, measures: &[Vec<f64>]) -> Vec<f64> {
        let mut worst = vec![0.0; measures[0].len()];
        for (squares, limit) in measures.iter().zip(&self.limits) {
            let inverse = 1.0 / limit;
            vectorized!(for (worst, square) in worst.iter_mut().zip(squares) {
                let share = square * inverse;
                *worst = if share > *worst { share } else { *worst };
            });
        }
        worst
    }
}
