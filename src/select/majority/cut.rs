//! The core's third start: the cut that parts a subset from a cluster that hides in it.

use faer::{Mat, MatRef};

use super::plan::Plan;
use super::subset::Subset;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::row;
use crate::math::order::{evenly_spaced, indices_where, pick, sort};
use crate::math::subset::gather_rows;
use crate::math::vector::{combine_rows, normalize, project};

/// The larger side of the cleanest cut through the members, if it is clean and a majority.
///
/// A cluster near the rest can make an axis of its own and so hide within it. In whitened scores
/// the best direction for a cut is the one between the two sides' means, so the two alternate.
pub fn larger_side(subset: &Subset<'_>, job: &Job) -> Result<Option<Vec<usize>>> {
    let Subset { sample, members, pca, .. } = subset;
    let (m, half, depth) = (members.len(), sample.majority(), pca.axes.variances.len());
    if m <= half || depth == 0 {
        return Ok(None);
    }
    let scores = pca.project(gather_rows(sample.searched(), members).as_ref()).scores;
    let factors = Vec::from_iter(pca.axes.variances.iter().map(|variance| 1.0 / variance.sqrt()));
    let whitened = Mat::from_fn(m, depth, |i, j| scores[(i, j)] * factors[j]);
    let (scores, starts) = (whitened.as_ref(), starts(whitened.as_ref()));
    let improved = |cut: Cut, _| Cut::across(combine_rows(scores, &cut.side), scores, half);
    // A cut that parts two clusters leads the others after one step, and settles in a few more.
    let first = |start: usize| Ok(improved(Cut::across(starts[start].clone(), scores, half), 0));
    let cuts = job.map(starts.len(), first)?.into_iter();
    let best = cuts.reduce(|a, b| if b.between > a.between { b } else { a });
    let best = best.map(|cut| (0..Plan::TRIAL_STEPS).fold(cut, improved));
    let clean = best.filter(|cut| cut.between > Plan::CLEAN_CUT);
    Ok(clean.map(|cut| pick(members, &indices_where(m, |i| cut.side[i] > 0.0))))
}

struct Cut {
    /// One for each row on the larger side, and zero for the others.
    side: Vec<f64>,
    /// The share of the variance that lies between the sides.
    between: f64,
}

impl Cut {
    /// The best across a `direction`, of those that leave `half` of the rows on one side.
    fn across(mut direction: Vec<f64>, scores: MatRef<'_, f64>, half: usize) -> Self {
        let mut values = vec![0.0; scores.nrows()];
        normalize(&mut direction);
        project(scores, &direction, &mut values);
        let between = mark_larger_side(&mut values, half);
        Self { side: values, between }
    }
}

/// The most variance between the sides of a cut through centred `values`, of those that leave `least`
/// on one side. The values become ones on the larger side, and zeros on the other.
pub fn mark_larger_side(values: &mut [f64], least: usize) -> f64 {
    let (m, mut sorted) = (values.len(), values.to_vec());
    sort(&mut sorted);
    let (mut sum, mut between, mut best) = (0.0, 0.0, m);
    for below in 1..m {
        sum += sorted[below - 1];
        let pairs = (below * (m - below)) as f64;
        if below.max(m - below) >= least && sum * sum > between * pairs {
            (between, best) = (sum * sum / pairs, below);
        }
    }
    let is_inside = |value: f64| (value <= sorted[best - 1]) == (2 * best > m);
    values.iter_mut().for_each(|value| *value = f64::from(is_inside(*value)));
    between
}

/// The leading axes, directions through some rows, and the diagonals between the first three axes.
fn starts(scores: MatRef<'_, f64>) -> Vec<Vec<f64>> {
    let ((m, depth), mut starts) = (scores.shape(), Vec::new());
    let sum = |a: usize, b: usize, sign: f64| -> Vec<f64> {
        (0..depth).map(|j| f64::from(j == a) + sign * f64::from(j == b)).collect()
    };
    for (j, i) in evenly_spaced(m, depth.min(Plan::CUT_STARTS)).into_iter().enumerate() {
        starts.extend([sum(j, j, 0.0), row(scores, i)]);
    }
    // A cluster that adds about as much variance as an axis has is shared between two axes.
    for (a, b) in [(0, 1), (0, 2), (1, 2)].into_iter().filter(|&(_, b)| b < depth) {
        starts.extend([sum(a, b, 1.0), sum(a, b, -1.0)]);
    }
    starts
}

#[cfg(test)]
mod tests {
    use super::super::sample::{ReducedRows, prepare};
    use super::*;
    use crate::control::Control;
    use crate::math::random::normal_matrix;

    #[test]
    fn a_cluster_along_no_axis_is_parted_from_the_members_in_any_units() {
        for unit in [1.0, 1e-30, 1e30] {
            let draws = normal_matrix(330, 6, 1);
            let values = Mat::from_fn(330, 6, |i, j| {
                unit * (draws[(i, j)] + 5.0 * f64::from(i % 3 == 0)) * (1 + j * j) as f64
            });
            let rows =
                ReducedRows { values, columns: (0..6).collect(), noise: 0.0, hidden_step: 0.0 };
            let search = |job: &Job| {
                let sample =
                    prepare(rows, Plan::new((330, 6), 330, None, Default::default()), job)?;
                let subset = Subset::new(&sample, (0..330).collect(), 6, None, job)?;
                Ok(larger_side(&subset, job)?.map(|side| pick(&sample.origins, &side)))
            };
            let mut side = Control::default().run(search).unwrap().unwrap();
            side.sort_unstable();
            assert_eq!(side, indices_where(330, |i| i % 3 > 0));
        }
    }
}
