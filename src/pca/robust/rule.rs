//! The test of whether a row belongs with a set of rows.
//!
//! A row is measured by its distance from the set's leading 0, 1, 2, 3, 4, 6, 9, ... axes, and by
//! its score distance within all of them. An outlier along any axis stands out against the
//! variance that remains from there on, so no number of components has to be chosen.

use faer::{Mat, MatRef};

use crate::control::Job;
use crate::diagnostics::{Distances, Law, distances_from_axes};
use crate::error::Result;
use crate::math::linalg::{
    Axes, block_rows, centered_subset, eigen, gather_rows, gram, large_gram, large_product,
    principal_axes, product, subtract_from_rows,
};
use crate::math::vector::{add_squares, vectorized};

/// The probability that a normal row passes one measure's limit.
const LEVEL: f64 = 0.9998;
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
        let axes = if rows.ncols() >= ITERATE_FROM && 3 * depth < rows.ncols() {
            let mut axes = iterated_axes(centered.as_ref(), depth, job)?;
            axes.variances.iter_mut().for_each(|variance| *variance *= divisor);
            axes
        } else {
            principal_axes(large_gram(centered.as_ref(), job)? * divisor, depth, job)?
        };
        Ok(Self { mean, axes: axes.above(noise) })
    }

    /// After how many axes a row's distance is measured.
    fn rungs(&self) -> Vec<usize> {
        let depth = self.axes.variances.len();
        let next = |&rung: &usize| (rung < depth).then(|| (rung + 1).max(rung * 3 / 2).min(depth));
        std::iter::successors(Some(0), next).collect()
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
        let kept = |score: f64| (1.0 - 1.0 / m - score / (m - 1.0)).max(1e-3);
        let mut score = vec![0.0; distances.scores.nrows()];
        let mut done = 0;
        for (squares, &rung) in measures.iter_mut().zip(&rungs) {
            (done..rung)
                .for_each(|j| add_squares(&mut score, 1.0 / self.axes.variances[j], scores(j)));
            done = rung;
            own.iter().for_each(|&i| squares[i] /= kept(score[i]).powi(2));
        }
        own.iter().for_each(|&i| score[i] /= kept(score[i]));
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

/// Nearly the leading axes of `centered' centered`. Starting from rows keeps it equivariant.
fn iterated_axes(centered: MatRef<'_, f64>, depth: usize, job: &Job) -> Result<Axes> {
    let width = (depth + 4).min(centered.nrows());
    let spaced: Vec<usize> = (0..width).map(|j| j * centered.nrows() / width).collect();
    let mut basis = gather_rows(centered, &spaced).transpose().qr().compute_thin_Q();
    for _ in 0..3 {
        let scores = large_product(centered, basis.as_ref(), job)?;
        basis = large_product(centered.transpose(), scores.as_ref(), job)?.qr().compute_thin_Q();
    }
    let within = eigen(gram(large_product(centered, basis.as_ref(), job)?.as_ref()).as_ref())?;
    let floor = 1e-7 * within.variances[0].sqrt();
    let directions = product(basis.as_ref(), within.directions.as_ref());
    Ok(Axes { variances: within.variances, directions }.truncated(depth).above(floor))
}

/// A shape, with the limit of each squared measure.
#[derive(Clone)]
pub(crate) struct Rule {
    pub shape: Shape,
    pub limits: Vec<f64>,
}

impl Rule {
    /// Learns the limits from the `measures` of the `members`.
    pub fn new(shape: Shape, measures: &[Vec<f64>], members: &[usize], noise: f64) -> Self {
        let margin = Law::margin(members.len(), LEVEL);
        let largest = shape.axes.variances.first().map_or(0.0, |variance| variance.sqrt());
        let floor = (8.0 * noise + 1e-9 * largest).max(1e-100);
        let limit = |squares: &Vec<f64>| {
            let law = Law::of_regular(members.iter().map(|&i| squares[i]));
            law.distance_at(margin).max(floor).powi(2)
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
