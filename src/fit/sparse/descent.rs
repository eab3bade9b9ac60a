//! Alternating least squares for sparse loadings.
//!
//! The scores are the rows' coordinates in the loadings' span. Each component's loadings are then
//! regressed on its scores, given the other components, and thinned. With fixed counts no step
//! loses variance. Only products with the covariance are needed, so wide data never form it.

use faer::{Mat, MatRef};

use super::selection::Noise;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::linalg::{compose, eigen, gather_columns, gram, product};
use crate::math::order::{indices_where, smallest};
use crate::math::spread::{Products, Spread};
use crate::math::subset::padded;
use crate::math::vector::{add_scaled, column, dominant_index, dot, normalize};

/// Loadings are dependent below this eigenvalue of their products.
const DEPENDENT: f64 = 1e-6;
/// Steps after which the best start goes on alone, and after which its zeros stay.
const SEARCH_STEPS: (usize, usize) = (8, 40);
/// Gains of variance, as shares of the last dense component's, that end a search and a polish.
const TOLERANCES: (f64, f64) = (1e-4, 1e-11);
/// A polish that has not ended by then only trades variance among the components, ever more
/// slowly, so it takes the wider tolerance up to the second count.
const POLISH_STEPS: (usize, usize) = (30, 2000);

/// The same as a share of what sampling costs a component, where that is known and larger.
const WITHIN_ERROR: f64 = 1e-2;
/// The zeros count as the same if fewer than one loading in so many changes sides.
const FEW_CHANGES: usize = 500;

/// Which loadings stay.
#[derive(Clone, Copy)]
pub enum Rule<'a> {
    /// The largest.
    Counts(&'a [usize]),
    Significant(&'a Noise),
    /// Those that are not zero now.
    Same,
}

impl Rule<'_> {
    fn slack(self, columns: impl Iterator<Item = usize>) -> f64 {
        let Self::Significant(Noise(errors)) = self else { return 0.0 };
        WITHIN_ERROR * columns.map(|j| errors[j] * errors[j]).sum::<f64>()
    }
}

/// The weights that give the rows' coordinates in these loadings; `None` if those are dependent.
pub fn dual(loadings: MatRef<'_, f64>) -> Result<Option<Mat<f64>>> {
    let axes = eigen(gram(loadings).as_ref())?;
    let inverses: Vec<f64> = axes.variances.iter().map(|variance| 1.0 / variance).collect();
    let is_independent = axes.variances.iter().all(|&variance| variance > DEPENDENT);
    Ok(is_independent
        .then(|| product(loadings, compose(axes.directions.as_ref(), &inverses).as_ref())))
}

/// The columns of the data in which some component has a loading.
pub fn used_columns(loadings: MatRef<'_, f64>) -> Vec<usize> {
    indices_where(loadings.nrows(), |j| loadings.row(j).iter().any(|&loading| loading != 0.0))
}

pub struct Descent<'a> {
    spread: Spread<'a>,
    /// The columns' variances.
    pub diagonal: Vec<f64>,
    /// The variance that gains are measured by.
    unit: f64,
    /// A gain that is nothing, whatever the tolerance.
    slack: f64,
    job: &'a Job,
}

pub struct Found {
    pub loadings: Mat<f64>,
    explained: f64,
    has_settled: bool,
}

impl<'a> Descent<'a> {
    pub fn new(spread: Spread<'a>, unit: f64, job: &'a Job) -> Self {
        Self { spread, diagonal: spread.diagonal(), unit, slack: 0.0, job }
    }

    /// The loadings that the best of the `starts` leads to.
    pub fn best(mut self, starts: Vec<Mat<f64>>, rule: Rule<'_>) -> Result<Mat<f64>> {
        self.slack = rule.slack(0..self.diagonal.len());
        let mut leader: Option<Found> = None;
        for start in starts {
            let found = self.run(start, rule, SEARCH_STEPS.0, TOLERANCES.0)?;
            // Round-off is not to choose between two ways to the same span.
            let margin = TOLERANCES.0 * self.unit;
            if leader.as_ref().is_none_or(|best| found.explained > best.explained + margin) {
                leader = Some(found);
            }
        }
        let mut found = leader.expect("at least one start");
        if !found.has_settled {
            found = self.run(found.loadings, rule, SEARCH_STEPS.1, TOLERANCES.0)?;
        }
        self.polished(found.loadings, rule)
    }

    /// On the columns that are used, which may be far fewer.
    fn polished(&self, loadings: Mat<f64>, rule: Rule<'_>) -> Result<Mat<f64>> {
        let (used, p) = (used_columns(loadings.as_ref()), loadings.nrows());
        let part = match self.spread {
            Spread::Rows(rows) => gather_columns(rows, &used),
            Spread::Matrix(all) => {
                Mat::from_fn(used.len(), used.len(), |i, j| all[(used[i], used[j])])
            }
        };
        let spread = match self.spread {
            Spread::Rows(_) => Spread::Rows(part.as_ref()),
            Spread::Matrix(_) => Spread::Matrix(part.as_ref()),
        };
        let slack = rule.slack(used.iter().copied());
        let descent = Descent { slack, ..Descent::new(spread, self.unit, self.job) };
        let start = Mat::from_fn(used.len(), loadings.ncols(), |j, c| loadings[(used[j], c)]);
        let mut found = descent.run(start, Rule::Same, POLISH_STEPS.0, TOLERANCES.1)?;
        if !found.has_settled {
            found = descent.run(found.loadings, Rule::Same, POLISH_STEPS.1, TOLERANCES.0)?;
        }
        if !found.has_settled {
            self.job.warn_not_converged("the sparse loadings", POLISH_STEPS.1);
        }
        Ok(padded(found.loadings.as_ref(), &used, p))
    }

    /// Up to so many `steps` from independent `loadings`, until their zeros stay and they gain
    /// less than `tolerance`.
    pub fn run(
        &self,
        mut loadings: Mat<f64>,
        rule: Rule<'_>,
        steps: usize,
        tolerance: f64,
    ) -> Result<Found> {
        let mut weights = dual(loadings.as_ref())?.ok_or_else(dependent)?;
        let (mut earlier, mut same_zeros) = (f64::NAN, false);
        for step in 0.. {
            let image = self.spread.times(weights.as_ref(), self.job)?;
            let of_component = |c: usize| dot(image.col_as_slice(c), loadings.col_as_slice(c));
            let explained: f64 = (0..loadings.ncols()).map(of_component).sum();
            let gain = (explained - earlier).abs() - 1e-14 * explained;
            let has_settled = same_zeros && gain <= self.slack.max(tolerance * self.unit);
            if has_settled || step == steps {
                return Ok(Found { loadings, explained, has_settled });
            }
            let scores = product(weights.transpose(), image.as_ref());
            let mut next = swept(loadings.clone(), image.as_ref(), scores.as_ref(), rule);
            weights = match dual(next.as_ref())? {
                Some(weights) => weights,
                None if matches!(rule, Rule::Same) => {
                    return Ok(Found { loadings, explained, has_settled: true });
                }
                None => {
                    self.part(&mut next);
                    dual(next.as_ref())?.ok_or_else(dependent)?
                }
            };
            let (mut changes, mut count) = (0, 0);
            faer::zip!(&next, &loadings).for_each(|faer::unzip!(a, b)| {
                changes += usize::from((*a == 0.0) != (*b == 0.0));
                count += usize::from(*a != 0.0);
            });
            same_zeros = changes * FEW_CHANGES < count;
            (loadings, earlier) = (next, explained);
        }
        unreachable!("the last step returns")
    }

    /// Gives each component that the earlier ones nearly span the column that they miss most of.
    fn part(&self, loadings: &mut Mat<f64>) {
        let (mut basis, mut outside) = (Vec::<Vec<f64>>::new(), vec![1.0; loadings.nrows()]);
        for c in 0..loadings.ncols() {
            let residual = |loading_vector: &[f64]| {
                let mut rest = loading_vector.to_vec();
                basis
                    .iter()
                    .for_each(|axis| add_scaled(&mut rest, -dot(axis, loading_vector), axis));
                (normalize(&mut rest), rest)
            };
            let loading_vector = loadings.col_as_slice_mut(c);
            if residual(loading_vector).0 < 0.3 {
                let missed = outside.iter().zip(&self.diagonal);
                let worth = missed.map(
                    |(&share, v): (&f64, _)| if share > 1e-3 { share * (v + 1e-30) } else { 0.0 },
                );
                let chosen = dominant_index(&Vec::from_iter(worth));
                loading_vector
                    .iter_mut()
                    .enumerate()
                    .for_each(|(j, loading)| *loading = f64::from(j == chosen));
            }
            let axis = residual(loading_vector).1;
            outside.iter_mut().zip(&axis).for_each(|(share, value)| *share -= value * value);
            basis.push(axis);
        }
    }
}

pub fn dependent() -> Error {
    let problem = "so few loadings leave the components dependent; allow more, or fewer components";
    Error::parameter("n_nonzero", problem)
}

/// New loadings of unit length, from the columns' covariances with the scores and the scores' own.
fn swept(
    mut loadings: Mat<f64>,
    image: MatRef<'_, f64>,
    scores: MatRef<'_, f64>,
    rule: Rule<'_>,
) -> Mat<f64> {
    let (p, k) = loadings.shape();
    for c in (0..k).filter(|&c| scores[(c, c)] > 0.0) {
        let mut proposal: Vec<f64> = column(image, c).iter().map(|v| v / scores[(c, c)]).collect();
        for other in (0..k).filter(|&other| other != c) {
            add_scaled(
                &mut proposal,
                -scores[(other, c)] / scores[(c, c)],
                loadings.col_as_slice(other),
            );
        }
        let target = loadings.col_as_slice_mut(c);
        match rule {
            Rule::Counts(counts) => {
                let sizes: Vec<f64> = proposal.iter().map(|loading| -loading.abs()).collect();
                target.fill(0.0);
                smallest(&sizes, counts[c].min(p))
                    .into_iter()
                    .for_each(|j| target[j] = proposal[j]);
            }
            Rule::Significant(noise) => {
                noise.keep_significant(&mut proposal, scores[(c, c)].sqrt());
                target.copy_from_slice(&proposal);
            }
            Rule::Same => {
                let cells = target.iter_mut().zip(proposal).filter(|(old, _)| **old != 0.0);
                cells.for_each(|(old, new)| *old = new);
            }
        }
    }
    (0..k).for_each(|c| _ = normalize(loadings.col_as_slice_mut(c)));
    loadings
}
