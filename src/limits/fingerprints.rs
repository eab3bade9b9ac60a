//! Telling the rows that a fit has seen from new ones, without keeping them.

use std::hash::Hasher;

use ndarray::{ArrayView1, ArrayView2};
use twox_hash::XxHash64;

use crate::control::Job;
use crate::error::{Result, Warning, WarningKind};
use crate::math::random::{Purpose, sample, stream};
use crate::memory::reserve;
use crate::table::Value;

/// The most rows that a fit remembers. Seen rows mislead `calibrate` only where the fit had few.
const REMEMBERED: usize = 1024;
/// A smaller share of seen rows hardly moves the limits.
const HARMLESS_SHARE: f64 = 0.1;

/// The rows of `n` that a fit remembers, in increasing order.
pub(crate) fn remembered_rows(n: usize) -> Vec<usize> {
    sample(&mut stream(0, Purpose::Sample, 3), n, REMEMBERED)
}

/// A hash of a row's values. Stored models hold these, so it can never change.
fn fingerprint<T: Value>(row: ArrayView1<'_, T>) -> u64 {
    let (mut hasher, mut cells, mut filled) = (XxHash64::with_seed(0), [[0; 8]; 32], 0);
    for &value in row {
        let value: f64 = value.into();
        // Adding zero clears the sign of a zero, and NaN has many forms.
        cells[filled] = if value.is_nan() { [0xff; 8] } else { (value + 0.0).to_le_bytes() };
        filled = (filled + 1) % cells.len();
        if filled == 0 {
            hasher.write(cells.as_flattened());
        }
    }
    hasher.write(cells[..filled].as_flattened());
    hasher.finish()
}

/// That of each of the chosen `rows`.
pub(crate) fn fingerprints_of<T: Value>(
    data: ArrayView2<'_, T>,
    rows: &[usize],
    job: &Job,
) -> Result<Vec<u64>> {
    let of_row = |&i: &usize| fingerprint(data.row(i));
    let work = |block: std::ops::Range<usize>| Ok(rows[block].iter().map(of_row).collect());
    let block = 1 + (1 << 16) / data.ncols().max(1);
    job.reduce(0..rows.len(), block, &work, &|a: Vec<u64>, b| [a, b].concat())
}

/// That of each row.
pub(crate) fn fingerprints<T: Value>(data: ArrayView2<'_, T>, job: &Job) -> Result<Vec<u64>> {
    reserve(3.0 * data.nrows() as f64)?;
    fingerprints_of(data, &Vec::from_iter(0..data.nrows()), job)
}

/// The `rows` with these `fingerprints`, less their repeats, in a random order that does not
/// depend on the one they came in.
pub(crate) fn random_order(fingerprints: &[u64], rows: &[usize]) -> Vec<usize> {
    let mut pairs = Vec::from_iter(fingerprints.iter().zip(rows));
    pairs.sort_unstable();
    pairs.dedup_by_key(|(print, _)| *print);
    pairs.into_iter().map(|(_, &row)| row).collect()
}

/// The fingerprints of a fit's [`remembered_rows`].
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SeenRows {
    /// In increasing order.
    #[cfg_attr(feature = "serde", serde(with = "crate::store::hashes"))]
    pub fingerprints: Vec<u64>,
    /// All rows of the fit.
    pub total: usize,
}

impl SeenRows {
    pub fn new(mut fingerprints: Vec<u64>, total: usize) -> Self {
        fingerprints.sort_unstable();
        Self { fingerprints, total }
    }

    /// Warns if more of the rows with these fingerprints were fitted than chance explains.
    pub fn warning(&self, given: &[u64]) -> Option<Warning> {
        let fitted_prints = &self.fingerprints;
        let hits = given.iter().filter(|print| fitted_prints.binary_search(print).is_ok()).count();
        let (known, count) = (fitted_prints.len() as f64, given.len() as f64);
        // New rows of counts or ratings equal fitted ones as often as those equal each other.
        let twins =
            fitted_prints.chunk_by(|a, b| a == b).map(<[u64]>::len).filter(|&length| length > 1);
        let chance = (twins.sum::<usize>() as f64 + 1.0) / (known + 2.0);
        let error = (chance * (1.0 - chance) * (1.0 / count + 2.0 / known)).sqrt();
        let share = hits as f64 / count;
        let of_all = (share * self.total as f64 / known).min(1.0);
        let is_plain = hits > 1 && share > chance + 4.0 * error && of_all >= HARMLESS_SHARE;
        is_plain.then(|| {
            let message = format!(
                "the fit has seen {}{:.0} of these {count} rows. They lie closer to it than new \
                 rows do, so the cut-offs are too tight and too many new rows will be flagged; \
                 calibrate on rows that were kept out of the fit",
                if fitted_prints.len() < self.total { "about " } else { "" },
                of_all * count
            );
            Warning::new(WarningKind::SeenRows, message.into())
        })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, array};

    use super::*;

    #[test]
    fn a_fingerprint_is_the_hash_of_the_values_in_any_form() {
        for length in [1, 31, 32, 33, 100] {
            let row = Array1::from_shape_fn(length, |j| j as f32 / 4.0);
            let bytes = Vec::from_iter(row.iter().flat_map(|&v| f64::from(v).to_le_bytes()));
            assert_eq!(fingerprint(row.view()), XxHash64::oneshot(0, &bytes));
        }
        let [a, b] = [array![0.0, f64::NAN], array![-0.0, -f64::NAN]];
        assert_eq!(fingerprint(a.view()), fingerprint(b.view()));
    }
}
