//! What the user is told when many rows are left out.

use faer::Mat;

use crate::control::Job;
use crate::error::WarningKind;
use crate::math::linalg::{product, subtract_from_rows};
use crate::math::order::{indices_where, median};
use crate::math::subset::{centered_subset, gather_rows};
use crate::math::vector::squared_row_norms;
use crate::support::Support;

/// The rows left out form a group if this share of them is nearer to the others left out.
const GROUP_SHARE: f64 = 0.8;
/// Rows beyond this many times their median distance, such as sentinels, do not place the group.
const GROUP_REACH: f64 = 3.0;

/// Warns if over a quarter of the `total` rows are not among the `kept`, unless the user has set a
/// `cap` on that share.
pub fn warn_if_many(found: &Support, (kept, total): (usize, usize), cap: Option<f64>, job: &Job) {
    let left_out = total - kept;
    if cap.is_some() || 4 * left_out <= total {
        return;
    }
    let pattern = if form_a_group(found) {
        "they form a group, so they may be a second population rather than errors"
    } else {
        "they are scattered and do not form one group"
    };
    let message = format!(
        "{left_out} of {total} rows ({:.0}%) were left out as outliers; {pattern}. To keep more \
         rows, cap the share with max_outlier_fraction, such as 0.15; to accept this many, set it \
         to 0.5. Known groups can be fitted one by one, or with common principal components",
        100.0 * left_out as f64 / total as f64
    );
    job.warn(WarningKind::Majority, message);
}

fn form_a_group(found: &Support) -> bool {
    let sample = &found.sample;
    let outside = |i: usize| found.members.binary_search(&i).is_err();
    let outside = indices_where(sample.rows.nrows(), outside);
    if outside.len() < 2 {
        return false;
    }
    let rows = levelled(gather_rows(sample.rows.as_ref(), &outside), found);
    let to_majority = squared_row_norms(rows.as_ref());
    let reach = GROUP_REACH * GROUP_REACH * median(&to_majority);
    let placing = indices_where(outside.len(), |i| to_majority[i] <= reach);
    let to_group = squared_row_norms(centered_subset(rows.as_ref(), &placing).0.as_ref());
    // Each row is measured from the mean of the others.
    let inflation = (placing.len() as f64 / (placing.len() as f64 - 1.0)).powi(2);
    let nearer = placing.iter().zip(to_group).filter(|&(&i, s)| inflation * s < to_majority[i]);
    nearer.count() as f64 >= GROUP_SHARE * outside.len() as f64
}

/// About the majority's mean, with each of its axes shrunk to the spread of the last, so that
/// one wide column cannot hide a group.
fn levelled(mut rows: Mat<f64>, found: &Support) -> Mat<f64> {
    let pca = &found.rule.pca;
    subtract_from_rows(&mut rows, &pca.mean);
    let (variances, directions) = (&pca.axes.variances, pca.axes.directions.as_ref());
    let mut surplus = product(rows.as_ref(), directions);
    for (j, variance) in variances.iter().enumerate() {
        let share = 1.0 - (variances[variances.len() - 1] / variance).sqrt();
        surplus.col_as_slice_mut(j).iter_mut().for_each(|score| *score *= share);
    }
    rows - product(surplus.as_ref(), directions.transpose())
}
