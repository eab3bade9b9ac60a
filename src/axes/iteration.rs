//! A few leading axes of many columns, by block iteration on faer's products, QR and eigenvectors.

use faer::{Mat, MatRef};
use rand::Rng as _;

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, eigen, product};
use crate::math::random::{Purpose, stream};
use crate::math::spread::Products;
use crate::math::vector::{add_scaled, norm};

/// From this many columns, iterating for a few axes is faster than a full decomposition.
pub const ITERATE_FROM: usize = 96;
/// Below this share of the first variance, the iteration's round-off drowns an axis.
const SMALLEST_SHARE: f64 = 1e-14;
/// The search stands in for a full decomposition only down to this share.
const EXACT_SHARE: f64 = 1e-6;
/// Products between two orthogonalisations, which cost as much as a product and run on one thread.
const MOST_PRODUCTS: usize = 15;

/// Whether `count` axes are few enough to iterate for.
pub fn are_few(count: usize, (rows, columns): (usize, usize)) -> bool {
    columns >= ITERATE_FROM && 2 * (2 * count + 6).next_multiple_of(8) <= rows.min(columns)
}

/// Spare columns make the last wanted axis converge as fast as a wider gap would.
pub fn width_for(count: usize) -> usize {
    (count + count / 4 + 8).next_multiple_of(8)
}

/// How well some axes must be known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    /// To about a percent, which is enough to measure other rows by.
    Near,
    /// To round-off.
    Exact,
}

/// When a search ends.
#[derive(Clone, Copy)]
pub struct Stop {
    /// The residual of an axis, as a share of its variance.
    pub tolerance: f64,
    /// The products that it may take.
    pub most: usize,
    /// Whether it ends as soon as those are seen to be too few.
    pub may_give_up: bool,
}

/// Of the first `count` axes, as a share of their variances. `image` is the matrix times them.
fn worst_residual(Axes { variances, directions }: &Axes, image: &Mat<f64>, count: usize) -> f64 {
    let residual = |j: usize| {
        let mut rest = image.col_as_slice(j).to_vec();
        add_scaled(&mut rest, -variances[j], directions.col_as_slice(j));
        norm(&rest) / (variances[j] + 1e-2 * variances[0])
    };
    (0..count).map(residual).fold(0.0, f64::max)
}

/// The search for the leading axes of a matrix.
#[derive(Clone, Copy)]
pub struct Iteration<'a>(pub &'a dyn Products);

impl Iteration<'_> {
    /// `width` random sums of the rows, a start that turns with them. A row's weights come from its
    /// label, so they change little when a few rows do.
    pub fn start(
        self,
        labels: impl Iterator<Item = usize>,
        width: usize,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let mut rng = stream(0, Purpose::Starts, 0);
        let labels: Vec<usize> = labels.collect();
        let count = labels.iter().max().map_or(0, |last| last + 1);
        let mut bytes = vec![0_u8; 2 * count * width];
        rng.fill_bytes(&mut bytes);
        // Very wide rows are nearly orthogonal, so their rough scores are nearly these weights. The
        // sum of two bytes has one mode, whereas signs would look like two clusters.
        let pairs = bytes.as_chunks::<2>().0;
        let weights = Mat::from_fn(labels.len(), width, |i, j| {
            let [a, b] = pairs[labels[i] * width + j];
            (f64::from(a) + f64::from(b)) / 255.0 - 1.0
        });
        self.0.sums(weights.as_ref(), job)
    }

    /// The best axes within the span of `start`, and the matrix times them.
    fn step(self, start: MatRef<'_, f64>, job: &Job) -> Result<(Axes, Mat<f64>)> {
        let basis = start.qr().compute_thin_Q();
        let image = self.0.times(basis.as_ref(), job)?;
        let within = eigen(product(basis.transpose(), image.as_ref()).as_ref())?;
        let [directions, image] =
            [basis, image].map(|columns| product(columns.as_ref(), within.directions.as_ref()));
        Ok((Axes { variances: within.variances, directions }, image))
    }

    /// Nearly the leading axes, as many as `start` has columns, after `steps` multiplications.
    pub fn rough_axes(self, mut start: Mat<f64>, steps: usize, job: &Job) -> Result<Axes> {
        for _ in 0..steps {
            start = self.0.times(start.qr().compute_thin_Q().as_ref(), job)?;
        }
        let axes = self.step(start.as_ref(), job)?.0;
        let floor = (SMALLEST_SHARE * axes.variances[0]).sqrt();
        Ok(axes.above(floor))
    }

    /// The leading `count` axes, or `None` if a full decomposition is the way to them.
    pub fn few_axes(self, count: usize, accuracy: Accuracy, job: &Job) -> Result<Option<Axes>> {
        let cost_of_all = 4 * self.0.shape().1 / width_for(count);
        let stop = match accuracy {
            Accuracy::Near => Stop { tolerance: 1e-2, most: 7, may_give_up: false },
            Accuracy::Exact => Stop { tolerance: 1e-12, most: cost_of_all, may_give_up: true },
        };
        let (axes, has_converged) = self.leading_axes(count, stop, job)?;
        let is_resolved = axes.variances[count - 1] > EXACT_SHARE * axes.variances[0];
        Ok((is_resolved && (has_converged || !stop.may_give_up)).then(|| axes.truncated(count)))
    }

    /// The leading `count` axes with some rougher ones after them, and whether they are within the tolerance.
    pub fn leading_axes(self, count: usize, stop: Stop, job: &Job) -> Result<(Axes, bool)> {
        let (rows, columns) = self.0.shape();
        let width = width_for(count).min(rows).min(columns);
        let (mut start, mut left) = (self.start(0..rows, width, job)?, stop.most);
        loop {
            let (axes, image) = self.step(start.as_ref(), job)?;
            let excess = worst_residual(&axes, &image, count) / stop.tolerance;
            let [first, last, spare] =
                [0, count - 1, width - 1].map(|j| axes.variances[j].max(0.0));
            // Each plain product shrinks the residual by about this.
            let rate = (spare / last).min(1.0);
            let is_hopeless = stop.may_give_up && excess * rate.powi(left as i32) > 1.0;
            if excess <= 1.0 || left == 0 || first == 0.0 || is_hopeless {
                return Ok((axes, excess <= 1.0));
            }
            // The degree at which Chebyshev's polynomial has grown by the excess, and one to spare.
            let needed = (excess.acosh() / (2.0 / rate - 1.0).acosh()).ceil() + 1.0;
            // The last axes must not drown in the round-off that the tolerance allows for.
            let allowed = -stop.tolerance.ln() / (first / spare).ln();
            let degree = (needed.min(allowed) as usize).clamp(1, MOST_PRODUCTS).min(left);
            start = if degree > 1 { self.filtered(axes, image, degree, job)? } else { image };
            left -= degree;
        }
    }

    /// The `axes` times a polynomial in the matrix that is small up to their last variance and grows
    /// fastest beyond it: Chebyshev's. `image` is the matrix times them.
    fn filtered(self, axes: Axes, image: Mat<f64>, degree: usize, job: &Job) -> Result<Mat<f64>> {
        let (first, last) = (axes.variances[0], axes.variances[axes.variances.len() - 1]);
        let middle = last.max(0.0) / first / 2.0;
        let mut earlier = axes.directions;
        let mut current = image / first - &earlier * middle;
        for order in 2..=degree {
            let weight = middle * middle / if order == 2 { 2.0 } else { 4.0 };
            let mut next = self.0.times(current.as_ref(), job)?;
            faer::zip!(&mut next, &current, &earlier).for_each(|faer::unzip!(next, a, b)| {
                *next = *next / first - middle * *a - weight * *b;
            });
            (earlier, current) = (current, next);
        }
        Ok(current)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::linalg::gram;
    use crate::math::random::normal;
    use crate::math::spread::Spread;
    use crate::math::vector::dot;

    fn rows(spread: impl Fn(usize) -> f64) -> Mat<f64> {
        let mut rng = stream(1, Purpose::Simulation, 0);
        Mat::from_fn(300, 120, |_, j| spread(j) * normal(&mut rng))
    }

    #[test]
    fn exact_axes_are_those_of_a_full_decomposition() {
        let rows = rows(|j| if j < 4 { 9.0 - j as f64 } else { 0.5 });
        let covariance = gram(rows.as_ref()) / 299.0;
        let full = eigen(covariance.as_ref()).unwrap();
        for spread in [Spread::Rows(rows.as_ref()), Spread::Matrix(covariance.as_ref())] {
            let found = Control::default()
                .run(|job| Iteration(&spread).few_axes(4, Accuracy::Exact, job))
                .unwrap()
                .unwrap();
            for j in 0..4 {
                let (ours, theirs) =
                    (found.directions.col_as_slice(j), full.directions.col_as_slice(j));
                let sign = dot(ours, theirs).signum();
                assert!(ours.iter().zip(theirs).all(|(a, b)| (a - sign * b).abs() < 1e-10));
                assert!((found.variances[j] / full.variances[j] - 1.0).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn a_flat_spectrum_or_a_lack_of_rank_is_left_to_the_full_decomposition() {
        for rows in [rows(|_| 1.0), rows(|j| f64::from(j < 3))] {
            let found = Control::default().run(|job| {
                Iteration(&Spread::Rows(rows.as_ref())).few_axes(4, Accuracy::Exact, job)
            });
            assert!(found.unwrap().is_none());
        }
    }
}
