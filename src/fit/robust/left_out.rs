//! What the user is told when many rows are left out.

use super::RobustPca;
use crate::control::Job;
use crate::error::WarningKind;
use crate::math::linalg::centered;
use crate::math::order::{indices_where, median};
use crate::math::subset::{centered_subset, gather_rows};
use crate::math::vector::squared_row_norms;
use crate::message::{Message, Part, message};
use crate::model::subgroups::Subgroup;
use crate::select::majority::{Plan, Subgroups, Support};

/// The subgroups that a warning names.
const NAMED_SUBGROUPS: usize = 3;
/// The rows left out form a group if this share of them is nearer to the others left out.
const GROUP_SHARE: f64 = 0.8;
/// Rows beyond this many times their median distance, such as sentinels, do not place the group.
const GROUP_REACH: f64 = 3.0;

impl RobustPca {
    /// Warns if a large subgroup is not among the `kept` of the `total` rows, unless the user has
    /// decided on subgroups. Returns whether over a quarter were left out with no word said of them.
    /// The message ends in the `advice`.
    pub(in crate::fit) fn warn_of_subgroups(
        &self,
        groups: &[Subgroup],
        (kept, total): (usize, usize),
        advice: &str,
        job: &Job,
    ) -> bool {
        let (left_out, share) = (total - kept, |rows: usize| 100.0 * rows as f64 / total as f64);
        let unused = Vec::from_iter(groups.iter().filter(|group| !group.used));
        if self.subgroups != Subgroups::Auto {
            return 4 * left_out.saturating_sub(unused.iter().map(|group| group.size).sum())
                > total;
        }
        if !unused.iter().any(|group| group.size as f64 >= Plan::LARGE_SUBGROUP * total as f64) {
            return 4 * left_out > total;
        }
        let named = &unused[..unused.len().min(NAMED_SUBGROUPS)];
        let described = named.iter().map(|&Subgroup { size, columns, .. }| {
            let size =
                format!("a group of {size} rows ({:.0}%) that differs most in ", share(*size));
            message![size, Message::columns(&columns[..columns.len().min(3)])]
        });
        let message = message![
            format!(
                "{left_out} of {total} rows ({:.0}%) were left out as outliers; ",
                share(left_out)
            ),
            match left_out.saturating_sub(named.iter().map(|group| group.size).sum()) {
                0 => "they form ".to_owned(),
                others => format!("apart from {others} of them, they form "),
            },
            described.reduce(|a, b| message![a, ", and ", b]).unwrap_or_default(),
            ". A group may be a second population rather than errors. Set ",
            Part::SubgroupSettings,
            " to leave them out with no warning",
            advice,
        ];
        job.warn(WarningKind::Subgroup, message);
        false
    }

    /// One warning at most: of a subgroup, or else if over a quarter of the rows were left out and
    /// the user has set no cap on that share.
    pub(super) fn warn_of_left_out(
        &self,
        found: &Support,
        groups: &[Subgroup],
        counts: (usize, usize),
        job: &Job,
    ) {
        let advice = "; max_outlier_fraction caps the share of the rows that is left out";
        if self.warn_of_subgroups(groups, counts, advice, job)
            && self.max_outlier_fraction.is_none()
        {
            warn_of_many(found, counts, job);
        }
    }
}

fn warn_of_many(found: &Support, (kept, total): (usize, usize), job: &Job) {
    let left_out = total - kept;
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
    let (rows, pca) = (gather_rows(sample.rows.as_ref(), &outside), &found.rule.pca);
    let rows = pca.levelled(centered(rows.as_ref(), &pca.mean));
    let to_majority = squared_row_norms(rows.as_ref());
    let reach = GROUP_REACH * GROUP_REACH * median(&to_majority);
    let placing = indices_where(outside.len(), |i| to_majority[i] <= reach);
    let to_group = squared_row_norms(centered_subset(rows.as_ref(), &placing).0.as_ref());
    // Each row is measured from the mean of the others.
    let inflation = (placing.len() as f64 / (placing.len() as f64 - 1.0)).powi(2);
    let nearer = placing.iter().zip(to_group).filter(|&(&i, s)| inflation * s < to_majority[i]);
    nearer.count() as f64 >= GROUP_SHARE * outside.len() as f64
}
