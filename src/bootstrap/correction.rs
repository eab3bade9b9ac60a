//! The linear correction (26), from the analytic Jacobian of the estimating equations.
//!
//! The S-stage does not depend on the MM-stage, which depends on it through the scale alone, so
//! the system splits in two. In both, moving the parameters by `t` changes a row's squared
//! distance by minus its features times `t`, with location and off-diagonal entries counted twice.

use std::ops::Range;

use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Mat, MatRef};

use super::equations::{Equations, Stage, entries, normalize_last};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::gram;
use crate::math::vector::{add_scaled, column, combine_rows, dot};

/// Rows whose features, of about p^2 / 2 values each, are held at once.
const BLOCK: usize = 256;

/// The derivatives of one step of the equations.
struct Jacobian {
    /// Of the S-stage in its own parameters.
    initial: Mat<f64>,
    /// Of the MM-stage in its own parameters.
    last: Mat<f64>,
    /// Of the MM-stage in the logarithm of the squared S-scale.
    by_scale: Vec<f64>,
}

/// The derivative of a stage's weighted feature sums through its weights, and the sum of its
/// features times `factor`.
fn through_weights(
    stage: &Stage,
    factor: impl Fn(usize) -> f64 + Sync,
    job: &Job,
) -> Result<(Mat<f64>, Vec<f64>)> {
    let work = |block: Range<usize>| {
        let products = gram(stage.features(block.clone(), |i| (-stage.slopes[i]).sqrt()).as_ref());
        let ones = vec![1.0; block.len()];
        Ok((products, combine_rows(stage.features(block, &factor).as_ref(), &ones)))
    };
    let (mut products, sum) = job.reduce(0..stage.squares.len(), BLOCK, &work, &|mut a, b| {
        add_scaled(&mut a.1, 1.0, &b.1);
        (a.0 + b.0, a.1)
    })?;
    for (place, count) in multiplicities(stage.rows.ncols()).enumerate() {
        products.col_as_slice_mut(place).iter_mut().for_each(|value| *value *= count);
    }
    Ok((products, sum))
}

fn multiplicities(p: usize) -> impl Iterator<Item = f64> {
    std::iter::repeat_n(2.0, p).chain(entries(p).map(|(i, j)| if i == j { 1.0 } else { 2.0 }))
}

impl Jacobian {
    fn new(equations: &Equations, job: &Job) -> Result<Self> {
        let (p, total) = (equations.p(), equations.n() as f64 * equations.b);
        let stage = &equations.initial;
        // Minus the derivative of a row's remainder in its squared distance.
        let fall = |i: usize| stage.weights[i] / 2.0 + stage.slopes[i] * stage.squares[i];
        let (mut initial, through_remainders) = through_weights(stage, fall, job)?;
        let (weight, remainder) = (stage.total_weight(), equations.remainders.iter().sum::<f64>());
        for (parameter, count) in multiplicities(p).enumerate() {
            let change = initial.col_as_slice_mut(parameter);
            change[..p].iter_mut().for_each(|value| *value /= weight);
            for ((i, j), place) in entries(p).zip(p..) {
                let of_remainders = f64::from(i == j) * count * through_remainders[parameter];
                let direct = f64::from(place == parameter) * remainder;
                change[place] = (p as f64 * change[place] + of_remainders + direct) / total;
            }
        }
        let stage = &equations.last;
        let (mut last, mut by_scale) =
            through_weights(stage, |i| -stage.slopes[i] * stage.squares[i], job)?;
        let (weight, diagonal) = (stage.total_weight(), stage.diagonal());
        normalize_last(&mut by_scale, p, weight, diagonal);
        (0..last.ncols())
            .for_each(|j| normalize_last(last.col_as_slice_mut(j), p, weight, diagonal));
        Ok(Self { initial, last, by_scale })
    }
}

pub struct Correction {
    /// Times the S-stage's step, the corrected change of the log squared scale.
    to_scale: Vec<f64>,
    by_scale: Vec<f64>,
    last: PartialPivLu<f64>,
}

impl Correction {
    pub fn new(equations: &Equations, job: &Job) -> Result<Self> {
        let Jacobian { initial, last, by_scale } = Jacobian::new(equations, job)?;
        let (p, width) = (equations.p(), equations.width());
        let factor = |jacobian: Mat<f64>| {
            job.decompose(width, move || {
                Ok((Mat::<f64>::identity(width, width) - jacobian).partial_piv_lu())
            })
        };
        let (initial, last) = crate::parallel::join(|| factor(initial), || factor(last));
        let mut mean_diagonal = Mat::zeros(width, 1);
        entries(p)
            .zip(p..)
            .for_each(|((i, j), place)| mean_diagonal[(place, 0)] = f64::from(i == j) / p as f64);
        let to_scale = initial?.solve_transpose(mean_diagonal).col_as_slice(0).to_vec();
        Ok(Self { to_scale, by_scale, last: last? })
    }

    /// For steps of both stages, as columns: the corrected changes of the MM-stage's vector, as
    /// columns too.
    pub fn apply(&self, steps: MatRef<'_, f64>) -> Mat<f64> {
        let width = self.by_scale.len();
        let mut changes = steps.subrows(width, width).to_owned();
        for j in 0..steps.ncols() {
            let scale = dot(&self.to_scale, &column(steps, j)[..width]);
            add_scaled(changes.col_as_slice_mut(j), scale, &self.by_scale);
        }
        self.last.solve_in_place(changes.as_mut());
        changes
    }
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::DenseSolveCore;
    use ndarray::Array2;

    use super::super::Fitted;
    use super::super::equations::symmetric;
    use super::*;
    use crate::control::Control;
    use crate::math::random::{Purpose, normal, stream};
    use crate::scatter::MmCovariance;

    const P: usize = 3;

    /// One step of a stage as the paper writes it, from any parameters, with row `counts`.
    /// `scale` is the S-scale for the MM-stage, and absent for the S-stage.
    fn paper_step(
        rows: &Mat<f64>,
        change: &[f64],
        c: f64,
        b: f64,
        scale: Option<f64>,
        counts: &[f64],
    ) -> Vec<f64> {
        let matrix = symmetric(change, P) + Mat::<f64>::identity(P, P);
        let inverse = matrix.partial_piv_lu().inverse();
        let (mut total, mut remainder) = (0.0, 0.0);
        let (mut sum, mut products) = (faer::Col::<f64>::zeros(P), Mat::<f64>::zeros(P, P));
        for (row, count) in rows.row_iter().zip(counts) {
            let centered = faer::Col::from_fn(P, |j| row[j] - change[j]);
            let d = ((centered.transpose() * &inverse * &centered).sqrt() / scale.unwrap_or(1.0))
                .min(c);
            let rho = d.powi(2) / 2.0 - d.powi(4) / (2.0 * c * c) + d.powi(6) / (6.0 * c.powi(4));
            let psi = d - 2.0 * d.powi(3) / (c * c) + d.powi(5) / c.powi(4);
            total += count * psi / d;
            remainder += count * (rho - psi * d);
            sum += row.transpose() * (count * psi / d);
            products += &centered * centered.transpose() * (count * psi / d);
        }
        let next = match scale {
            Some(_) => &products / products.determinant().powf(1.0 / P as f64),
            None => (products * P as f64 + matrix * remainder) / (rows.nrows() as f64 * b),
        };
        let location = sum.iter().map(|value| value / total);
        location.chain(entries(P).map(|(i, j)| next[(i, j)] - f64::from(i == j))).collect()
    }

    fn assert_slope(analytic: &[f64], at: impl Fn(f64) -> Vec<f64>) {
        for ((above, below), analytic) in at(1e-5).iter().zip(at(-1e-5)).zip(analytic) {
            let numerical = (above - below) / 2e-5;
            assert!((numerical - analytic).abs() < 1e-6, "{analytic} against {numerical}");
        }
    }

    #[test]
    fn derivatives_match_finite_differences_of_the_papers_equations() {
        let mut rng = stream(5, Purpose::Simulation, 0);
        let data = Array2::from_shape_fn((60, P), |(i, j)| {
            (j + 1) as f64 * normal(&mut rng) + if i < 8 { 6.0 } else { 0.0 }
        });
        let model = MmCovariance::new().fit(data.view()).unwrap();
        let (ones, tuning) = (ndarray::Array1::ones(P), model.tuning().unwrap());
        let fitted = Fitted {
            feature_scale: ones.view(),
            location: model.location.view(),
            covariance: model.covariance.view(),
            biweight: model.biweight.as_ref().unwrap(),
        };
        let (equations, jacobian) = Control::default()
            .run(|job| {
                let equations = Equations::new(&fitted, data.view(), job)?;
                Jacobian::new(&equations, job).map(|jacobian| (equations, jacobian))
            })
            .unwrap();
        let (width, once) = (equations.width(), [1.0; 60]);
        let initial = |change: &[f64], counts: &[f64]| {
            paper_step(&equations.initial.rows, change, tuning.c0, tuning.b, None, counts)
        };
        let last = |change: &[f64], scale, counts: &[f64]| {
            paper_step(&equations.last.rows, change, tuning.c1, tuning.b, Some(scale), counts)
        };
        for k in 0..width {
            let moved = |h: f64| (0..width).map(|j| h * f64::from(j == k)).collect::<Vec<_>>();
            assert_slope(jacobian.initial.col_as_slice(k), |h| initial(&moved(h), &once));
            assert_slope(jacobian.last.col_as_slice(k), |h| last(&moved(h), 1.0, &once));
        }
        let zero = vec![0.0; width];
        assert_slope(&jacobian.by_scale, |h| last(&zero, (h / 2.0).exp(), &once));

        let both = |counts: &[f64]| [initial(&zero, counts), last(&zero, 1.0, counts)].concat();
        let pulls = equations.pulls(0..60);
        for row in [0, 20, 41] {
            let counts = |h: f64| {
                (0..60).map(|i| 1.0 - h + 60.0 * h * f64::from(i == row)).collect::<Vec<_>>()
            };
            assert_slope(pulls.col_as_slice(row), |h| both(&counts(h)));
        }
        let counts: Vec<f64> = (0..60).map(|i| f64::from(i % 3)).collect();
        let step = equations.step(&combine_rows(equations.terms(0..60).as_ref(), &counts)).unwrap();
        assert!(step.iter().zip(both(&counts)).all(|(a, b)| (a - b).abs() < 1e-12));
    }
}
