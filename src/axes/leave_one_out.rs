//! A fitted row's distances from the PCA of the other rows, without fitting that.
//!
//! Leaving out a row `y` takes `share * y y'` from the covariance. That turns `g(z)`, the sum of its squared
//! scores over `variance - z`, into `g / (1 - share * g)` (Sherman and Morrison). The new distances are sums
//! over the axes on one side of a threshold, and a steep rational step makes each a sum of such values.

use std::f64::consts::PI;

use faer::{Mat, c64};
use ndarray::ArrayView2;

use crate::math::linalg::product;
use crate::parallel::{self, Share};

/// The step is `1 / (1 + (variance / threshold)^ORDER)`. It takes a few percent of the variance to fall.
const ORDER: usize = 64;
/// Its poles come in conjugate pairs.
const POLES: usize = ORDER / 2;
/// The variances that stand for those of the unknown axes.
const NODES: usize = 4;

/// Beside the `wanted` axes, the formulas need those whose variances are near.
pub fn with_spare(wanted: usize) -> usize {
    wanted + 16 + wanted / 2
}

/// The variances of a fit to so many rows.
pub struct Spectrum<'a> {
    /// Those of the components, and then of some further axes.
    pub variances: &'a [f64],
    pub components: usize,
    /// The total of all other directions, and their count.
    pub rest: (f64, usize),
    pub rows: usize,
}

/// A fitted row, besides its scores.
#[derive(Clone, Copy)]
pub struct Row {
    /// Its squared length in the other directions.
    pub rest: f64,
    /// In the unit that leaves the rows' divisor as it is; and as a share of all weight.
    pub weight: f64,
    pub share: f64,
}

impl Spectrum<'_> {
    fn threshold(&self) -> f64 {
        let last = self.variances[self.components - 1];
        (last * self.variances.get(self.components).unwrap_or(&0.0).max(0.01 * last)).sqrt()
    }

    /// The unknown axes are taken for flat noise. As a row sees them, their variances then fill a
    /// semicircle (Marchenko and Pastur), whose centre the row has raised by `rise`.
    fn noise(&self, rise: f64) -> [(f64, f64); NODES] {
        let (level, usual) =
            (self.rest.0 / self.rest.1.max(1) as f64, self.rest.0 / self.rows as f64);
        std::array::from_fn(|node| {
            let (sine, cosine) = (PI * (node + 1) as f64 / (NODES + 1) as f64).sin_cos();
            let variance = rise + level + 2.0 * (level * usual).sqrt() * cosine;
            let least = self.variances[self.variances.len() - 1];
            (variance.clamp(0.0, least), 2.0 * sine * sine / (NODES + 1) as f64)
        })
    }

    /// The squared score distances and the squared orthogonal ones of `rows` that have these `scores`.
    pub fn distances(&self, scores: ArrayView2<'_, f64>, rows: &[Row]) -> [Vec<f64>; 2] {
        let (threshold, k) = (self.threshold(), self.components);
        let poles: [c64; POLES] = std::array::from_fn(|m| {
            c64::from_polar(threshold, PI * (2 * m + 1) as f64 / ORDER as f64)
        });
        let kernel = Mat::from_fn(2 * POLES, self.variances.len(), |part, a| {
            let term = (self.variances[a] - poles[part / 2]).inv();
            if part % 2 == 0 { term.re } else { term.im }
        });
        let squares = Mat::from_fn(scores.ncols(), rows.len(), |a, i| scores[(i, a)].powi(2));
        let sums = product(kernel.as_ref(), squares.as_ref());
        let of_row = |i: usize| {
            let Row { rest, weight, share } = rows[i];
            // Without the row, the mean moves away from it, and the others count for more.
            let others = (1.0 - share).max(f64::EPSILON);
            let row_weight = weight / (self.rows - 1) as f64 / others;
            let (noise, squares) = (self.noise(row_weight * rest), squares.col_as_slice(i));
            let ([mut before, mut after], mut remains) = ([[0.0; 2]; 2], 1.0);
            for (m, (pole, sum)) in poles.iter().zip(sums.col_as_slice(i).chunks(2)).enumerate() {
                let of_noise = noise
                    .iter()
                    .filter(|_| rest > 0.0)
                    .map(|&(variance, part)| part * rest / (variance - pole));
                let fitted = c64::new(sum[0], sum[1]) + of_noise.sum::<c64>();
                let factor = (1.0 - row_weight * fitted).inv();
                for ([within, outside], value) in
                    [(&mut before, fitted), (&mut after, fitted * factor)]
                {
                    *within += value.re / POLES as f64;
                    *outside -= (pole * value).re / POLES as f64;
                }
                remains = if m == 0 { factor.norm_sqr().min(1.0) } else { remains };
            }
            let within: f64 = squares[..k].iter().zip(self.variances).map(|(a, b)| a / b).sum();
            let exact = [within, rest + squares[k..].iter().sum::<f64>()];
            // The step's own error is known for the fit, and holds as far as the row stays near the threshold.
            let [within, outside] =
                [0, 1].map(|kind| (after[kind] + remains * (exact[kind] - before[kind])).max(0.0));
            let divisor = (1.0 - weight / (self.rows - 1) as f64).max(0.5);
            (divisor * within / others.powi(2), outside.max(exact[1]) / others.powi(2))
        };
        let (within, outside) = parallel::map(rows.len(), Share::AtLeast(64), of_row).unzip();
        [within, outside]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::linalg::{eigen, gram, to_array};
    use crate::math::random::normal_matrix;
    use crate::math::subset::centered_subset;

    #[test]
    fn the_distances_are_those_from_a_fit_to_the_other_rows() {
        for (n, p, k) in [(40, 10, 3), (25, 60, 3), (12, 30, 11)] {
            let noise = normal_matrix(n, p, 0);
            let rows = Mat::from_fn(n, p, |i, j| noise[(i, j)] * if j < 3 { 9.0 } else { 1.0 });
            let fit = |members: &[usize]| {
                let (centered, mean) = centered_subset(rows.as_ref(), members);
                let axes =
                    eigen((gram(centered.as_ref()) / (members.len() - 1) as f64).as_ref()).unwrap();
                let axes = axes.truncated(p.min(members.len() - 1));
                (Mat::from_fn(n, p, |i, j| rows[(i, j)] - mean[j]), axes)
            };
            let (centered, axes) = fit(&Vec::from_iter(0..n));
            let spectrum =
                Spectrum { variances: &axes.variances, components: k, rest: (0.0, 0), rows: n };
            let plain = vec![Row { rest: 0.0, weight: 1.0, share: 1.0 / n as f64 }; n];
            let found =
                spectrum.distances(to_array((centered * &axes.directions).as_ref()).view(), &plain);
            for (i, found) in found[0].iter().zip(&found[1]).enumerate() {
                let (centered, axes) = fit(&Vec::from_iter((0..n).filter(|&other| other != i)));
                let axes = axes.truncated(k);
                let scores = centered.row(i) * &axes.directions;
                let within: f64 = scores.iter().zip(&axes.variances).map(|(t, v)| t * t / v).sum();
                let outside = centered.row(i).squared_norm_l2() - scores.squared_norm_l2();
                assert!((found.0 / within - 1.0).abs() < 1e-6, "{n} x {p}");
                assert!((found.1 / outside - 1.0).abs() < 1e-6, "{n} x {p}");
            }
        }
    }
}
