//! Subgroups that are one row many times over, such as rows of zeros from failed readings.
//!
//! A fit that keeps every subgroup would take them for a class.

use crate::control::Job;
use crate::data::Table;
use crate::error::WarningKind;
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::message::{Part, message};
use crate::pca::subgroups::SubgroupModel;

/// The rows that stand for a group.
const COMPARED_ROWS: usize = 32;

/// Warns of each subgroup that is used although most of its rows are equal. Where the main population
/// has equal rows too, the table is discrete and they are no sign of junk.
pub fn warn_of_copies(table: &dyn Table, subgroups: &SubgroupModel, job: &Job) {
    let Some(labels) = &subgroups.labels else { return };
    // The commonest of some rows with this label, its copies among them, and how many they are.
    let commonest = |label: i32| {
        let all = indices_where(labels.len(), |i| labels[i] == label);
        let some = pick(&all, &evenly_spaced(all.len(), COMPARED_ROWS));
        let rows = table.dense(&some);
        let copies = |at: usize| rows.rows().into_iter().filter(|own| own == rows.row(at)).count();
        let at = (0..some.len()).rev().max_by_key(|&at| copies(at))?;
        Some((some[at], copies(at), some.len()))
    };
    for group in subgroups.groups.iter().filter(|group| group.used) {
        if let Some((row, copies, compared)) = commonest(group.label)
            && 2 * copies > compared
            && commonest(0).is_some_and(|(_, copies, _)| copies == 1)
        {
            let message = message![
                format!(
                    "a separate group of {} rows was used, and most of them equal ",
                    group.size
                ),
                Part::Row(row),
                ". They may be junk, such as rows of zeros from failed readings. If so, remove \
                 them, or set subgroups to \"auto\", which leaves out far groups",
            ];
            job.warn(WarningKind::Subgroup, message);
        }
    }
}
