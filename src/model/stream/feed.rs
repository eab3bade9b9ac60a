//! What a stream remembers of its feed, to notice when rows or sensors stop changing.

use ndarray::{ArrayView2, aview1};

use crate::control::Job;
use crate::error::{Result, WarningKind};
use crate::math::vector::vectorized;
use crate::message::{Message, message};
use crate::store::{Allowed, check_part, check_size};

use super::LATEST_ROWS;

/// So many equal values in a row, or repeated rows, are no chance.
const FROZEN_ROWS: u32 = 12;
/// A frozen column has also held its value for this many times as long as it normally does.
const FROZEN_HOLDS: u32 = 4;

/// Each column's latest value. No stored model holds a row, so it is not part of the model.
#[derive(Clone, Debug, Default)]
struct LastValues(Vec<f64>);

impl PartialEq for LastValues {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Feed {
    #[cfg_attr(feature = "serde", serde(skip))]
    last: LastValues,
    /// For how many rows each column has held its value.
    runs: Vec<u32>,
    /// Of the latest rows that were no repeats.
    #[cfg_attr(feature = "serde", serde(with = "crate::store::hashes"))]
    fingerprints: Vec<u64>,
    /// The repeats since the last of those.
    repeats: u32,
    /// Of the latest rows that were neither skipped nor gross errors; 1 for those that raised no alarm.
    pub p_values: Vec<f64>,
    /// The rows since the last one that was learnt.
    pub pause: usize,
    /// How far the centre has lately moved with each row. Empty without a half-life.
    pub velocity: Vec<f64>,
}

/// What is no news in a batch.
pub struct Stale {
    /// Whether each row repeats an earlier one, or is frozen in most of its columns.
    pub rows: Vec<bool>,
    /// The other rows that have frozen cells, each with those columns.
    pub cells: Vec<(usize, Vec<usize>)>,
}

impl Stale {
    pub fn none(rows: usize) -> Self {
        Self { rows: vec![false; rows], cells: Vec::new() }
    }
}

/// A hash that only has to tell a row from a thousand others, and so can be far quicker than a fit's. Stored
/// streams hold these.
fn fingerprint(row: &[f64]) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = |(value, place): (&f64, u64)| {
        let bits = if value.is_nan() { u64::MAX } else { value.to_bits() };
        let product = u128::from(bits ^ place.wrapping_mul(ODD)) * u128::from(ODD);
        (product >> 64) as u64 ^ product as u64
    };
    row.iter().zip(1..).map(mixed).fold(0, u64::wrapping_add)
}

/// Whether each of the `prints` equals an earlier one.
fn repeats(prints: &[u64]) -> Vec<bool> {
    // Nearly all have a slot to themselves, and need not be sorted.
    let mask = (8 * prints.len()).next_power_of_two() - 1;
    let mut counts = vec![0_u8; mask + 1];
    prints.iter().for_each(|&print| {
        counts[print as usize & mask] = counts[print as usize & mask].min(1) + 1
    });
    let crowded = prints
        .iter()
        .copied()
        .zip(0_usize..)
        .filter(|&(print, _)| counts[print as usize & mask] > 1);
    let (mut crowded, mut repeats) = (Vec::from_iter(crowded), vec![false; prints.len()]);
    crowded.sort_unstable();
    crowded.windows(2).for_each(|two| repeats[two[1].1] = two[0].0 == two[1].0);
    repeats
}

pub fn warn_of_repeats(job: &Job) {
    let message = "the feed is frozen: its latest rows repeat earlier ones, so nothing is learnt from \
                   them, and they cannot show a fault. Check the source of the data";
    job.warn(WarningKind::Frozen, message);
}

impl Feed {
    pub fn new(columns: usize) -> Self {
        Self { runs: vec![0; columns], ..Self::default() }
    }

    pub fn check(&self, columns: usize) -> Result<()> {
        check_size("the feed's runs", &[self.runs.len()], &[columns])?;
        let moving = [if self.velocity.is_empty() { 0 } else { columns }];
        check_part("the feed's velocity", aview1(&self.velocity), &moving, Allowed::Any)?;
        let count = [self.p_values.len()];
        check_part("the feed's p-values", aview1(&self.p_values), &count, Allowed::NotNegative)
    }

    /// Finds what is stale in the next `batch`, and warns of it. A column's normal `holds` grow with any
    /// that end before they count as frozen.
    pub fn inspect(&mut self, batch: ArrayView2<'_, f64>, holds: &mut [u32], job: &Job) -> Stale {
        let (batch, mut stale, mut is_frozen) =
            (batch.as_standard_layout(), Stale::none(batch.nrows()), false);
        let rows = || batch.as_slice().unwrap_or_default().chunks_exact(batch.ncols());
        // Rows of counts or ratings repeat by chance.
        if holds.contains(&1) {
            stale.rows = self.repeats_among(rows());
            for (&is_repeat, row) in stale.rows.iter().zip(rows()) {
                let is_repeat = is_repeat && !row.iter().all(|value| value.is_nan());
                self.repeats = if is_repeat { self.repeats.saturating_add(1) } else { 0 };
                is_frozen |= self.repeats >= FROZEN_ROWS;
            }
        }
        stale.cells = self.frozen_cells(rows().enumerate().filter(|(i, _)| !stale.rows[*i]), holds);
        let watched = holds.iter().filter(|&&hold| hold > 0).count();
        for (i, _) in stale.cells.extract_if(.., |(_, columns)| 2 * columns.len() > watched) {
            (stale.rows[i], is_frozen) = (true, true);
        }
        if is_frozen {
            warn_of_repeats(job);
        }
        let mut columns =
            Vec::from_iter(stale.cells.iter().flat_map(|(_, columns)| columns).copied());
        columns.sort_unstable();
        columns.dedup();
        if !columns.is_empty() {
            let message = message![
                "the readings are frozen in ",
                Message::columns(&columns),
                ": one value has lasted far longer than any did before. The model learns from the other \
                 columns until it changes. Check the sensor",
            ];
            job.warn(WarningKind::Frozen, message);
        }
        stale
    }

    fn repeats_among<'a>(&mut self, rows: impl Iterator<Item = &'a [f64]>) -> Vec<bool> {
        let known = self.fingerprints.len();
        self.fingerprints.extend(rows.map(fingerprint));
        let mut are_repeats = repeats(&self.fingerprints);
        let mut of_each = are_repeats.iter();
        self.fingerprints.retain(|_| of_each.next() == Some(&false));
        self.fingerprints =
            self.fingerprints.split_off(self.fingerprints.len().saturating_sub(LATEST_ROWS));
        are_repeats.split_off(known)
    }

    /// Of these `rows`, which come with their places.
    fn frozen_cells<'a>(
        &mut self,
        rows: impl Iterator<Item = (usize, &'a [f64])>,
        holds: &mut [u32],
    ) -> Vec<(usize, Vec<usize>)> {
        let Self { last: LastValues(last), runs, .. } = self;
        last.resize(runs.len(), f64::NAN);
        let limit = |hold: u32| hold.saturating_mul(FROZEN_HOLDS).max(FROZEN_ROWS);
        let (mut found, mut is_holding) = (Vec::new(), true);
        for (i, row) in rows {
            // NaN is neither.
            let changes = |(value, last): (&f64, &f64)| (value < last) | (value > last);
            let changed = vectorized!(row.iter().zip(&*last).filter(|&cell| changes(cell)).count());
            let was_holding = std::mem::replace(&mut is_holding, changed < row.len());
            if !was_holding && !is_holding {
                last.copy_from_slice(row);
                continue;
            }
            let mut frozen = Vec::new();
            let columns = last.iter_mut().zip(&mut *runs).zip(&mut *holds).zip(row).enumerate();
            for (j, (((last, run), hold), &value)) in
                columns.filter(|(_, (_, value))| !value.is_nan())
            {
                if value == *last {
                    *run = run.saturating_add(1);
                    frozen.extend((*hold > 0 && *run >= limit(*hold)).then_some(j));
                } else if !last.is_nan() {
                    // One repeat can be chance in any rounded column.
                    if *hold > 0 && (3..limit(*hold)).contains(run) {
                        *hold = (*hold).max(*run);
                    }
                    *run = 1;
                }
                *last = value;
            }
            found.extend((!frozen.is_empty()).then_some((i, frozen)));
        }
        found
    }
}
