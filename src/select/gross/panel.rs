//! The rows that the verdicts are learnt from: all of a small table. Of a large one they are a sample,
//! and more rows wherever that is thin, so that a tail or a rare class is there in full.

use super::bulk::Bulk;
use super::plan::ORDINARY;
use super::ruler::Ruler;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::pick;
use crate::math::random::{Purpose, sample, stream};
use crate::table::Table;

/// Each shell reaches the root of 2 times as far as the one before. The last has no end.
const SHELLS: usize = 64;
/// A shell has at least so many of its rows on the panel, unless that adds over `ADDED_ROWS` in all.
const SHELL_ROWS: usize = 256;
pub const ADDED_ROWS: usize = 1536;

pub struct Panel {
    /// In increasing order.
    pub rows: Vec<usize>,
    /// How many of the table's rows each stands for.
    pub weights: Vec<f64>,
    pub is_core: Vec<bool>,
    /// The shell of each of the table's rows. The ordinary ones are in shell 0.
    pub shells: Vec<u8>,
}

fn shell_of(length: f64) -> u8 {
    // A float's exponent counts the doublings of the square.
    let doublings = ((length / ORDINARY).powi(2).to_bits() >> 52).saturating_sub(1023);
    if length <= ORDINARY { 0 } else { (1 + doublings).min(SHELLS as u64 - 1) as u8 }
}

impl Panel {
    pub fn draw(
        table: &dyn Table,
        bulk: &Bulk,
        core: &[usize],
        ruler: &Ruler,
        seed: u64,
        job: &Job,
    ) -> Result<Self> {
        let n = table.dim().0;
        let lengths = table.checked_lengths((&Vec::from_iter(0..n), &ruler.placement), job)?;
        let shells = Vec::from_iter(lengths.into_iter().map(shell_of));
        let (mut sizes, mut drawn) = ([0_usize; SHELLS], [0_usize; SHELLS]);
        bulk.sample.iter().for_each(|&i| drawn[shells[i] as usize] += 1);
        let (mut others, mut sampled) = (vec![Vec::new(); SHELLS], bulk.sample.iter().peekable());
        for (i, shell) in shells.iter().map(|&shell| shell as usize).enumerate() {
            sizes[shell] += 1;
            if sampled.next_if_eq(&&i).is_none() && shell > 0 && drawn[shell] < SHELL_ROWS {
                others[shell].push(i);
            }
        }
        let added =
            |shell: usize, most: usize| most.saturating_sub(drawn[shell]).min(others[shell].len());
        let fits = |&most: &usize| (0..SHELLS).map(|s| added(s, most)).sum::<usize>() <= ADDED_ROWS;
        let most = (1..=SHELL_ROWS).rev().find(fits).unwrap_or(1);
        let (mut rows, mut rng) = (bulk.sample.clone(), stream(seed, Purpose::Sample, 1));
        for (shell, others) in others.iter().enumerate() {
            rows.extend(pick(others, &sample(&mut rng, others.len(), added(shell, most))));
        }
        rows.sort_unstable();
        let weight = |&i: &usize| {
            let shell = shells[i] as usize;
            sizes[shell] as f64 / (drawn[shell] + added(shell, most)) as f64
        };
        let is_core = rows.iter().map(|i| core.binary_search(i).is_ok()).collect();
        Ok(Self { weights: rows.iter().map(weight).collect(), is_core, rows, shells })
    }

    /// The rows that are not on the panel: those of shells in which it has `kept` all rows or none,
    /// take that verdict. Returns the verdicts, and the rows of the other shells.
    pub fn extend(&self, kept: &[bool]) -> (Vec<bool>, Vec<usize>) {
        let mut verdicts = [[false; 2]; SHELLS];
        for (&i, &is_kept) in self.rows.iter().zip(kept) {
            verdicts[self.shells[i] as usize][usize::from(is_kept)] = true;
        }
        verdicts[0] = [false, true];
        let (mut of_panel, mut doubtful) = (self.rows.iter().zip(kept).peekable(), Vec::new());
        let verdict = |(i, &shell): (usize, &u8)| {
            of_panel.next_if(|(row, _)| **row == i).map(|(_, &is_kept)| is_kept).unwrap_or_else(
                || {
                    let [has_left_out, has_kept] = verdicts[shell as usize];
                    doubtful.extend((has_left_out && has_kept).then_some(i));
                    has_kept
                },
            )
        };
        (self.shells.iter().enumerate().map(verdict).collect(), doubtful)
    }
}
