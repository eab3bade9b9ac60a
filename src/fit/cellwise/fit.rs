//! The fit that sets bad cells aside, and tells them from rows that are bad as a whole.

use ndarray::ArrayView2;

use crate::cells::MaskedTable;
use crate::control::Job;
use crate::error::{Result, WarningKind};
use crate::fit::RobustPca;
use crate::fit::robust::completed_table::CompletedTable;
use crate::fit::robust::incomplete::{IncompleteFit, reconcile};
use crate::math::order::{indices_where, pick};
use crate::math::vector::mean_and_deviation;
use crate::message::{Message, message};
use crate::model::PcaModel;
use crate::select::majority::Subgroups;
use crate::select::{Choice, Selector};
use crate::table::Value;

/// Repairs can hide a cluster of bad rows that is seen in few columns. It is looked for if a column
/// has this share of its cells set aside, and at least so many.
const LOPSIDED: (f64, usize) = (0.03, 4);
/// The search needs the rows with no such cell to be a majority.
const MOST_REPAIRED: f64 = 0.45;

pub fn fit<T: Value>(pca: &RobustPca, data: ArrayView2<'_, T>, job: &Job) -> Result<PcaModel> {
    let fit = IncompleteFit::start(pca, data, true, job)?;
    let table = fit.completed(job)?;
    let Choice { used: mut members, mut subgroups } = table.choose(pca.selector(), false, job)?;
    let suspects = suspects(pca.selector(), &fit.masked, &table, &members, job)?;
    let scales = table.into_scales();
    let learnt = fit.learn(&mut members, &suspects, job)?;
    reconcile(&mut subgroups, &mut members, pca.subgroups);
    let kept = members.iter().filter(|&&member| member).count();
    let of_many = || {
        ", even with their bad cells set aside; they may be a second population rather than errors. \
         Known groups can be fitted one by one, and skewed columns after taking logarithms"
            .into()
    };
    pca.selector().warn(&subgroups.groups, kept, members.len(), "", of_many, job);
    if !fit.start.has_objects {
        warn_of_columns(&fit.masked, &members, job);
    }
    let has_long_tails = crowd_into_rows(&fit.masked, &members);
    let mut model = fit.model(&learnt, members, subgroups, scales, None, job)?;
    model.tail.iter_mut().for_each(|tail| tail.is_long |= has_long_tails);
    Ok(model)
}

/// Whether the `members`' counts of bad cells vary more than Poisson counts would, by three standard
/// errors. Spikes fall into any row, whereas long tails put several into the same. Setting them
/// aside hides that from the usual test of the tails.
fn crowd_into_rows<T: Value>(masked: &MaskedTable<'_, T>, members: &[bool]) -> bool {
    let mut counts = vec![0.0; masked.places(0..masked.shuffled).len()];
    masked.for_each_aside(0..masked.shuffled, |place, _| counts[place] += 1.0);
    let counts = pick(&counts, &indices_where(counts.len(), |place| members[place]));
    let (mean, spread) = mean_and_deviation(&counts);
    spread * spread - mean > 3.0 * ((2.0 * mean + 1.0) * mean / counts.len() as f64).sqrt()
}

/// The `members` that are outliers among the others once their cells are put back into `table`.
fn suspects<T: Value>(
    selector: Selector,
    masked: &MaskedTable<'_, T>,
    table: &CompletedTable<'_, '_, T>,
    members: &[bool],
    job: &Job,
) -> Result<Vec<usize>> {
    let sampled = &members[masked.places(0..masked.shuffled)];
    let (mut by_column, mut is_repaired) = (vec![0; masked.columns()], vec![false; sampled.len()]);
    masked.for_each_aside(0..masked.shuffled, |place, j| {
        if members[place] {
            (by_column[j], is_repaired[place]) = (by_column[j] + 1, true);
        }
    });
    let [count, repaired] =
        [sampled, &is_repaired].map(|all| all.iter().filter(|&&is| is).count() as f64);
    let least = LOPSIDED.1.max((LOPSIDED.0 * count) as usize);
    if by_column.iter().all(|&cells| cells < least) || repaired > MOST_REPAIRED * count {
        return Ok(Vec::new());
    }
    // The first search has dropped the subgroups, and up to half of the rows with them.
    let subgroups =
        if selector.subgroups == Subgroups::Drop { Subgroups::Auto } else { selector.subgroups };
    let selector = Selector { subgroups, ..selector };
    let stays = job.quietly(|job| table.choose_unrepaired(selector, members, job))?.used;
    let places = (0..members.len()).filter(|&place| members[place]);
    Ok(places.zip(stays).filter(|(_, stays)| !stays).map(|(at, _)| at).collect())
}

fn warn_of_columns<T: Value>(masked: &MaskedTable<'_, T>, members: &[bool], job: &Job) {
    /// Fewer can be chance.
    const LEAST_CELLS: usize = 10;
    let sampled = &members[masked.places(0..masked.shuffled)];
    let (mut aside, rows) = (vec![0; masked.columns()], sampled.iter().filter(|&&m| m).count());
    masked.for_each_aside(0..masked.shuffled, |place, j| aside[j] += usize::from(members[place]));
    let columns = indices_where(aside.len(), |j| aside[j] >= LEAST_CELLS && 3 * aside[j] > rows);
    if !columns.is_empty() {
        let advice = "; they may be a second population or a long tail rather than errors. \
                      Skewed columns can be fitted after taking logarithms";
        let what = "over a third of the cells were set aside as bad in ";
        job.warn(WarningKind::Majority, message![what, Message::columns(&columns), advice]);
    }
}
