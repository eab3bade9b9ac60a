//! Tight groups: a tenth of the rows or more that lie far closer together than rows usually do.
//!
//! Such rows predict each other whether their reference values are right or wrong. So they are held
//! out together, and count as one.

use faer::Mat;

use crate::axes::Accuracy;
use crate::control::Job;
use crate::error::Result;
use crate::fit::specimens::Specimens;
use crate::math::linalg::{large_product, scale_rows, transposed};
use crate::math::order::{at_rank, evenly_spaced, indices_where, median, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::{row_norms, squared_distances};

/// The rows that stand for all.
const REFERENCE_ROWS: usize = 400;
/// Rows beyond this many times the typical length would take up the axes.
const SWAMPING: f64 = 100.0;

/// Distances are taken between the standardised scores on so many axes.
const AXES: usize = 10;
/// A row is dense if the nearest tenth of the rows is this many times nearer than is usual.
const TIGHT: f64 = 3.0;
/// Rows touch within this multiple of that distance.
const TOUCH: f64 = 1.5;

/// The tight group of each row, if it is in one. A group is named by one of its rows.
pub fn find(specimens: &Specimens, job: &Job) -> Result<Vec<Option<usize>>> {
    let (rows, lengths) = (specimens.rows.as_ref(), row_norms(specimens.rows.as_ref()));
    let (n, typical) = (lengths.len(), median(&lengths));
    let near = indices_where(n, |i| lengths[i] <= SWAMPING * typical);
    let references = pick(&near, &evenly_spaced(near.len(), REFERENCE_ROWS));
    let rank = (references.len() / 10).max(3);
    if references.len() <= 2 * rank {
        return Ok(vec![None; n]);
    }
    let axes = specimens.pca(&references, AXES, Accuracy::Near, job)?.axes;
    let mut whitening = transposed(axes.directions.as_ref());
    scale_rows(
        &mut whitening,
        &Vec::from_iter(axes.variances.iter().map(|variance| variance.powf(-0.5))),
    );
    let scores = large_product(rows, whitening.transpose(), job)?;
    let squares_to = |points: &Mat<f64>, i: usize| {
        squared_distances(points.as_ref(), &Vec::from_iter(scores.row(i).iter().copied()))
    };
    let points = gather_rows(scores.as_ref(), &references);
    let reaches =
        Vec::from_iter(references.iter().map(|&i| at_rank(&squares_to(&points, i), rank)));
    let limit = median(&reaches) / TIGHT.powi(2);
    let cores = pick(&references, &indices_where(reaches.len(), |at| reaches[at] < limit));
    let points = gather_rows(scores.as_ref(), &cores);
    let linked = |i: usize| {
        let squares = squares_to(&points, i);
        indices_where(cores.len(), |at| squares[at] < TOUCH.powi(2) * limit)
    };
    // As in DBSCAN, the dense rows that touch are one group, and other rows join one that they touch.
    let mut names = vec![None; cores.len()];
    for first in 0..cores.len() {
        let mut open = vec![first];
        while let Some(at) = open.pop() {
            if names[at].is_none() {
                names[at] = Some(cores[first]);
                open.extend(linked(cores[at]));
            }
        }
    }
    Ok((0..n).map(|i| linked(i).first().and_then(|&at| names[at])).collect())
}
