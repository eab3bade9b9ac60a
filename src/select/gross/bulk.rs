//! Where the bulk of a table lies, by a sample of its rows.

use rand::RngExt;

use super::plan::ORDINARY;
use super::ruler::{ColumnPowers, Ruler};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, at_rank, indices_where, median, pick};
use crate::math::random::{Purpose, sample, stream};
use crate::table::{Placement, Table};

/// Where 45% of the rows are bad, under half of so many are, but for 3 samples in a million.
pub const SAMPLE_ROWS: usize = 2048;
/// The core reaches this many times as far as its median row.
const CORE_REACH: f64 = 2.0;
/// In a discrete table, at least so many rows have many copies. Errors make only a few such rows.
const REPEATED_ROWS: usize = 10;
/// Rows of up to this share of the median size count as rows of zeros.
const VANISHING: f64 = 0.03;
/// Rows of counts tie in length, and round-off must not choose among those within this share.
const TIE: f64 = 1e-6;

pub(crate) struct Bulk {
    /// About the centre, in units of the median distance from it.
    pub placement: Placement,
    pub(super) sample: Vec<usize>,
    /// The sampled rows without those that are repeated suspiciously often, and their lengths.
    varied: (Vec<usize>, Vec<f64>),
    /// How many copies a row can have in the whole table merely because that is discrete.
    pub(super) usual_copies: f64,
}

/// The places of the `lengths` up to `factor` times their median.
fn within(lengths: &[f64], factor: f64) -> Vec<usize> {
    let limit = factor * median(lengths) * (1.0 + TIE);
    indices_where(lengths.len(), |at| lengths[at] <= limit)
}

/// For each value how many equal it, and how many equal the `REPEATED_ROWS`th commonest, if any.
fn count_copies(values: &[f64]) -> (Vec<usize>, Option<usize>) {
    let (mut copies, mut sizes) = (vec![1; values.len()], Vec::new());
    for run in argsort(values).chunk_by(|&a, &b| values[a] == values[b]) {
        run.iter().for_each(|&at| copies[at] = run.len());
        sizes.push(run.len());
    }
    sizes.sort_unstable();
    (copies, sizes.iter().rev().nth(REPEATED_ROWS - 1).copied())
}

impl Bulk {
    /// The rows of so many that show where the bulk lies.
    pub fn sample(n: usize, seed: u64) -> Vec<usize> {
        sample(&mut stream(seed, Purpose::Sample, 0), n, SAMPLE_ROWS)
    }

    /// With the columns divided by their `scales`. `None` if too few rows differ for any to be called far.
    pub fn of(table: &dyn Table, scales: &[f64], seed: u64, job: &Job) -> Result<Option<Self>> {
        let ((n, p), units) = (table.dim(), Vec::from_iter(scales.iter().map(|scale| 1.0 / scale)));
        let sample = Self::sample(n, seed);
        let about = |origin: Vec<f64>| Placement { origin, multipliers: units.clone() };
        // From anywhere, the row at the median distance is no sentinel.
        let about_middle_row = |rows: &[usize], lengths: &[f64]| {
            let middle = at_rank(lengths, (rows.len() - 1) / 2);
            let tied = middle * (1.0 - TIE)..=middle * (1.0 + TIE);
            let tied = indices_where(rows.len(), |at| tied.contains(&lengths[at]));
            Result::Ok(about(table.mean(&pick(rows, &tied), job)?.0))
        };
        let sizes = table.checked_lengths((&sample, &about(vec![0.0; p])), job)?;
        let first = about_middle_row(&sample, &sizes)?;
        // Under random units, only equal rows are equally long.
        let mut rng = stream(0, Purpose::Directions, 4);
        let multipliers = units.iter().map(|unit| unit * rng.random_range(0.5..1.0)).collect();
        let lengths = table.lengths((&sample, &Placement { multipliers, ..first.clone() }), job)?;
        let vanishing = VANISHING * median(&sizes);
        let print = |(&length, &size): (&f64, &f64)| if size < vanishing { -1.0 } else { length };
        let (copies, repeated) =
            count_copies(&Vec::from_iter(lengths.iter().zip(&sizes).map(print)));
        let most = repeated.map_or(usize::MAX, |count| 2 * count).min(sample.len() / 2);
        let places = indices_where(sample.len(), |at| copies[at] <= most);
        if places.len() < 3 {
            return Ok(None);
        }
        let rows = pick(&sample, &places);
        let mut placement = about_middle_row(&rows, &table.lengths((&rows, &first), job)?)?;
        for _ in 0..2 {
            let nearer = within(&table.lengths((&rows, &placement), job)?, 1.0);
            placement.origin = table.mean(&pick(&rows, &nearer), job)?.0;
        }
        let mut lengths = table.lengths((&sample, &placement), job)?;
        let typical = median(&pick(&lengths, &places));
        if !typical.is_normal() {
            return Ok(None);
        }
        placement.multipliers.iter_mut().for_each(|multiplier| *multiplier /= typical);
        lengths.iter_mut().for_each(|length| *length /= typical);
        let inner = (0..sample.len()).filter(|&at| lengths[at] <= ORDINARY).map(|at| copies[at]);
        let usual = inner.fold(repeated.unwrap_or(sample.len()), usize::max);
        let usual_copies = (usual * n) as f64 / sample.len() as f64;
        Ok(Some(Self { placement, sample, varied: (rows, pick(&lengths, &places)), usual_copies }))
    }

    /// The sampled rows that are near both as they are and in their columns' standard deviations, and
    /// the ruler that they give.
    pub(super) fn core(&self, table: &dyn Table, job: &Job) -> Result<(Vec<usize>, Ruler)> {
        let near = pick(&self.varied.0, &within(&self.varied.1, CORE_REACH));
        let moments_of = |rows: &[usize]| {
            ColumnPowers::of(table, (rows, &self.placement), &vec![1.0; rows.len()], job)
        };
        let (mut core, mut moments) = (near.clone(), moments_of(&near)?);
        // The second time, the errors no longer widen the deviations.
        for _ in 0..2 {
            let lengths = table.lengths((&near, &moments.standardising(&self.placement)), job)?;
            let trimmed = pick(&near, &within(&lengths, CORE_REACH));
            if trimmed == core {
                break;
            }
            (moments, core) = (moments_of(&trimmed)?, trimmed);
        }
        Ok((core, Ruler::new(moments, &self.placement)))
    }
}
