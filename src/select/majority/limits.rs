//! How far a row may lie from a subset: a limit for each kind of squared distance.

use super::distances::SquaredDistances;
use super::plan::Plan;
use super::subset::Subset;
use crate::math::distributions::t_quantile;
use crate::math::order::{at_rank_in_place, indices_where, median_in_place, smallest, sort};
use crate::math::vector::{mean_and_deviation, vectorized};

/// Each row's largest squared distance as a multiple of its limit: above 1 the row does not belong.
pub fn excess(distances: &SquaredDistances, limits: &[f64]) -> Vec<f64> {
    let mut worst = vec![0.0; distances.nrows()];
    for (kind, limit) in limits.iter().enumerate() {
        let (squares, inverse) = (distances.col_as_slice(kind), 1.0 / limit);
        vectorized!(for (worst, square) in worst.iter_mut().zip(squares) {
            *worst = f64::max(*worst, square * inverse);
        });
    }
    worst
}

/// The rows within the limits, or the `least` best if those are fewer.
pub fn within(excess: &[f64], least: usize) -> Vec<usize> {
    let accepted = indices_where(excess.len(), |i| excess[i] <= 1.0);
    if accepted.len() < least { smallest(excess, least) } else { accepted }
}

/// The limits if the members were normal.
pub fn of_core(subset: &Subset<'_>) -> Vec<f64> {
    subset.map_kinds(normal_limit(subset, Plan::CORE_TAIL, false))
}

/// The median of some squared distances, and how far their tail reaches.
#[derive(Clone, Copy)]
pub struct Tail {
    pub median: f64,
    pub limit: f64,
    /// Whether that is known to be further than a normal tail reaches.
    pub is_long: bool,
}

impl Tail {
    /// With a `reach` as in [`Plan::TAIL_REACH`]. Squares up to the `floor` are round-off.
    pub fn of(mut squares: Vec<f64>, reach: f64, floor: f64) -> Self {
        let rank = (Plan::TAIL_QUANTILE * squares.len() as f64) as usize;
        // The largest is passed over, so that a lone outlier cannot set its own limit.
        let rank = rank.min(squares.len().saturating_sub(2));
        let median = median_in_place(&mut squares).max(floor);
        let upper = at_rank_in_place(&mut squares, rank).max(median);
        Self { median, limit: median * (upper / median).powf(reach), is_long: false }
    }
}

/// The members' own tail in each kind of distance. None is shorter than a normal tail.
pub fn tails(subset: &Subset<'_>) -> Vec<Tail> {
    let normal = normal_limit(subset, Plan::FINAL_TAIL, subset.members.len() <= Plan::FEW_MEMBERS);
    subset.map_kinds(|kind, squares| {
        let Tail { median, limit, .. } = Tail::of(squares.clone(), Plan::TAIL_REACH, subset.floor);
        let if_normal = normal(kind, squares);
        Tail { median, limit: limit.max(if_normal), is_long: limit > if_normal }
    })
}

/// The limit that a new normal row exceeds with this `probability`, from a kind of distance and the
/// members' squared distances of that kind. With `trim` the largest of those is passed over.
///
/// The fourth root of a chi-squared variable is close to normal (Hawkins and Wixley), so the limit
/// is a prediction limit for such roots.
fn normal_limit(
    subset: &Subset<'_>,
    probability: f64,
    trim: bool,
) -> impl Fn(usize, Vec<f64>) -> f64 + Sync {
    let count = subset.sample.replicates.count(&subset.members) as f64;
    let size = count.max(2.0);
    let student = t_quantile(1.0 - probability, size - 1.0) * (1.0 + 1.0 / size).sqrt();
    let ranks = subset.pca.ranks();
    move |kind, mut squares| {
        if trim && squares.len() > 3 {
            sort(&mut squares);
            squares.pop();
        }
        vectorized!(squares.iter_mut().for_each(|square| *square = square.sqrt().sqrt()));
        // The Mahalanobis distance, which comes last, has no rank.
        let ((center, spread), rank) = (mean_and_deviation(&squares), ranks.get(kind));
        let is_averaged = subset.sample.plan.is_wide && rank.is_some();
        let margin = if is_averaged { student.min(Plan::WIDE_MARGIN) } else { student };
        // The roots are not normal where one axis stands above many small ones. A row that is
        // typical but for lying at the margin along that axis is still within the limit.
        let typical = center.powi(4);
        let next = rank.and_then(|&rank| subset.pca.axes.variances.get(rank)).unwrap_or(&0.0);
        let along_next = typical + next * margin * margin;
        let least = typical.max(subset.floor) * (1.0 + Plan::LEAST_MARGIN / count);
        (center + margin * spread).powi(4).max(along_next).max(least)
    }
}
