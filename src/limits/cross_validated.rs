//! Cut-offs from the clean rows' own distances, each as if its row had been left out.

use faer::MatRef;

use super::{DistanceLaw, FittedLimits, held_out};
use crate::axes::{SubsetPca, overfit};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::Axes;
use crate::math::vector::mean;
use crate::parallel;
use crate::select::majority::{Replicates, distances};

/// A fit to nine tenths of the rows lies about as far from new rows as the whole fit does.
pub const FOLDS: usize = 10;

/// The clean rows, or a sample of them.
pub struct Judged<'a> {
    pub rows: MatRef<'a, f64>,
    pub members: &'a [usize],
    pub replicates: &'a Replicates,
    /// Orthogonal distances up to this are round-off.
    pub floor: f64,
}

/// For the `pca` of `count` rows. `refit` gives the mean and the axes of some of the members.
pub fn cut_offs(
    Judged { rows, members, replicates, floor }: Judged<'_>,
    pca: &SubsetPca,
    count: usize,
    job: &Job,
    refit: impl Fn(&[usize]) -> Result<(Vec<f64>, Axes)> + Sync,
) -> Result<FittedLimits> {
    let kept = pca.axes.variances.len();
    // Replicates add nothing to what is known about a new specimen.
    let independent = |rows: usize| rows * replicates.count(members) / members.len();
    let (count, held_out) =
        (independent(count), overfit::needs_held_out(independent(count), rows.ncols()));
    let mut own = None;
    if !held_out {
        let left_out = |(score, square): (f64, f64)| {
            let share = 1.0 - ((1.0 + score) / count as f64).min(0.5);
            (score / share, square / (share * share))
        };
        let all = distances::of(rows, pca, None, job)?;
        let [squares, scores] = [2, 1].map(|back| all.col_as_slice(all.ncols() - back));
        let (scores, squares): (Vec<_>, Vec<_>) =
            members.iter().map(|&i| left_out((scores[i], squares[i]))).unzip();
        let overfits =
            overfit::overfits(&pca.axes.variances, mean(&squares), (count, rows.ncols()));
        own = (!overfits).then_some((scores, squares));
    }
    let (score, orthogonal) = match own {
        Some(distances) => distances,
        None => {
            job.begin("cut-offs", 0);
            held_out::distances(rows, members, &replicates.specimens(members), FOLDS, job, refit)?
        }
    };
    let judged = independent(score.len());
    let (score, orthogonal) = parallel::join(
        || DistanceLaw::of_regular(score, judged),
        || DistanceLaw::of_regular(orthogonal, judged),
    );
    // With nearly as many components as rows, score distances grow so fast with each further
    // row that those of the folds are too small. Hotelling's distribution errs on the safe side.
    let fitted_rows = (!held_out || 2 * kept > count).then_some(count);
    Ok(FittedLimits { fitted_rows, score: Some(score), orthogonal, floor })
}
