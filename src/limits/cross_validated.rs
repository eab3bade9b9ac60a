//! Cut-offs from the clean rows' own distances, each as if its row had been left out.

use faer::MatRef;

use super::held_out::{self, FOLDS, enough_folds};
use super::{DistanceLaw, FittedLimits};
use crate::axes::leave_one_out::{Row, Spectrum};
use crate::axes::{Distances, SubsetPca, overfit};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::to_array;
use crate::math::order::{evenly_spaced, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::mean;
use crate::parallel;
use crate::select::majority::{Replicates, distances};

/// The clean rows, or a sample of them.
pub struct Judged<'a> {
    pub rows: MatRef<'a, f64>,
    pub members: &'a [usize],
    pub replicates: &'a Replicates,
    /// Orthogonal distances up to this are round-off.
    pub floor: f64,
    /// The components and enough further axes for [`Spectrum`], if those are known.
    pub further: Option<&'a SubsetPca>,
}

/// The most rows that [`by_formula`] measures.
const MEASURED: usize = 2048;

/// The squared distances of some `members` from `kept` components of `count` rows, as if each had been left
/// out. The `pca` has further axes too.
fn by_formula(
    rows: MatRef<'_, f64>,
    members: &[usize],
    pca: &SubsetPca,
    kept: usize,
    count: usize,
) -> [Vec<f64>; 2] {
    let some = gather_rows(rows, &pick(members, &evenly_spaced(members.len(), MEASURED)));
    let Distances { scores, squared_orthogonal: rests } = pca.project(some.as_ref());
    let variances = &pca.axes.variances;
    let rest = (mean(&rests), rows.ncols() - variances.len());
    let rows = Vec::from_iter(rests.iter().map(|&rest| Row {
        rest,
        weight: 1.0,
        share: 1.0 / count as f64,
    }));
    Spectrum { variances, components: kept, rest, rows: count }
        .distances(to_array(scores.as_ref()).view(), &rows)
}

/// For the `pca` of `count` rows. `refit` gives that of some of the members.
pub fn cut_offs(
    Judged { rows, members, replicates, floor, further }: Judged<'_>,
    pca: &SubsetPca,
    count: usize,
    job: &Job,
    refit: impl Fn(&[usize]) -> Result<SubsetPca> + Sync,
) -> Result<FittedLimits> {
    let kept = pca.axes.variances.len();
    // Replicates add nothing to what is known about a new specimen.
    let independent = |rows: usize| rows * replicates.count(members) / members.len();
    let (count, held_out) =
        (independent(count), overfit::needs_held_out(independent(count), rows.ncols()));
    let mut corrected = None;
    if !held_out {
        let [scores, squares] = distances::score_and_orthogonal(rows, pca, job)?;
        let left_out = |&i: &usize| overfit::as_if_left_out(scores[i], squares[i], count);
        let (scores, squares): (Vec<_>, Vec<_>) = members.iter().map(left_out).unzip();
        let overfits =
            overfit::overfits(&pca.axes.variances, mean(&squares), (count, rows.ncols()));
        corrected = (!overfits).then_some([scores, squares]);
    }
    // Leaving a row out says nothing of new rows while its twins stay in.
    let further = further.filter(|_| replicates.count(members) == members.len());
    let [score, orthogonal] = match (corrected, further) {
        (Some(distances), _) => distances,
        (None, Some(further)) => by_formula(rows, members, further, kept, count),
        (None, None) => {
            job.begin("cut-offs", 0);
            let folds = enough_folds(members, &replicates.specimens(members), FOLDS);
            held_out::distances(rows, &folds, job, refit)?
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
