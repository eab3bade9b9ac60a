//! What the user is told when many rows are left out.

use super::gross::{Group, Reason};
use super::groups::Subgroup;
use super::majority::{Plan, Subgroups, Support};
use super::options::Selector;
use crate::control::Job;
use crate::error::WarningKind;
use crate::math::linalg::centered;
use crate::math::order::{indices_where, median};
use crate::math::subset::{centered_subset, gather_rows};
use crate::math::vector::squared_row_norms;
use crate::message::{Message, Part, message};

/// The subgroups that a warning names.
const NAMED_SUBGROUPS: usize = 3;
/// The rows left out form a group if this share of them is nearer to the others left out.
const GROUP_SHARE: f64 = 0.8;
/// Rows beyond this many times their median distance, such as sentinels, do not place the group.
const GROUP_REACH: f64 = 3.0;

impl Selector {
    /// What ends the warning on many rows, unless there is more to say.
    pub const REMEDIES: &str = ". To keep more rows, cap the share with max_outlier_fraction, such as \
                                0.15; to accept this many, set it to 0.5";

    /// One warning at most, if only so many of the `total` rows are `kept`. One on a large subgroup ends
    /// in the `advice`, and one on over a quarter of the rows in what `of_many` gives. There is none on
    /// what the user has decided.
    pub fn warn(
        self,
        groups: &[Subgroup],
        kept: usize,
        total: usize,
        advice: &str,
        of_many: impl FnOnce() -> String,
        job: &Job,
    ) {
        let (left_out, share) = (total - kept, |rows: usize| 100.0 * rows as f64 / total as f64);
        let count = format!(
            "{left_out} of {total} rows ({:.0}%) were left out as outliers",
            share(left_out)
        );
        let unused = Vec::from_iter(groups.iter().filter(|group| !group.used));
        let is_large = |group: &&Subgroup| group.size as f64 >= Plan::LARGE_SUBGROUP * total as f64;
        if self.subgroups != Subgroups::Auto || !unused.iter().any(is_large) {
            let decided = unused.iter().filter(|_| self.subgroups != Subgroups::Auto);
            let others = left_out.saturating_sub(decided.map(|group| group.size).sum());
            if 4 * others > total && self.cap.is_none() {
                job.warn(WarningKind::Majority, count + &of_many());
            }
            return;
        }
        let named = &unused[..unused.len().min(NAMED_SUBGROUPS)];
        let described = named.iter().map(|&Subgroup { size, columns, .. }| {
            let size =
                format!("a group of {size} rows ({:.0}%) that differs most in ", share(*size));
            message![size, Message::columns(&columns[..columns.len().min(3)])]
        });
        let message = message![
            count + "; ",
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
    }

    /// A large `group` of so many `rows` may be a second population, if it bears no mark of an error. It
    /// differs most in these `columns`.
    pub fn warn_if_doubtful(self, group: &Group, columns: &[usize], rows: usize, job: &Job) {
        let (size, share) = (group.rows.len(), group.rows.len() as f64 / rows as f64);
        if group.reason == Reason::Apart && share >= Plan::LARGE_SUBGROUP && self.cap.is_none() {
            let message = message![
                format!("a group of {size} rows ({:.0}%) was left out, ", 100.0 * share),
                "as it lies too far from the others to be a class. It differs most in ",
                Message::columns(&columns[..columns.len().min(3)]),
                ". If it is a second population, set max_outlier_fraction to 0; to accept this, set \
                 it to 0.5",
            ];
            job.warn(WarningKind::Subgroup, message);
        }
    }
}

/// What ends the warning on many rows that a search has not `found` to belong.
pub fn pattern_and_remedies(found: &Support) -> String {
    let pattern = if form_a_group(found) {
        "they form a group, so they may be a second population rather than errors"
    } else {
        "they are scattered and do not form one group"
    };
    format!(
        "; {pattern}{}. Known groups can be fitted one by one, or with common principal components",
        Selector::REMEDIES
    )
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
