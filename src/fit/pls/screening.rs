//! What the spectra alone say of the rows: which belong together, and which are odd.

use faer::Mat;

use super::{surface, tight_groups};
use crate::control::Job;
use crate::error::Result;
use crate::fit::specimens::{Majority, Specimens};
use crate::math::linalg::large_product;
use crate::math::order::{indices_where, pick};
use crate::math::subset::gather_rows;
use crate::select::majority::{Subgroups, renumbered};

/// The most axes of the PCA that spectra are measured from.
const SCREENING_AXES: usize = 15;
/// Of its limits. Rows within them keep their whole weight.
const SCREENING_LEVEL: f64 = 0.999;

/// What is known of each row before its residuals are.
pub struct Screening {
    /// Its specimen, or its tight group.
    pub specimens: Vec<usize>,
    /// The same, but where rows that only share their reference values are apart.
    units: Vec<usize>,
    /// One over the rows of its unit, so that each counts once.
    pub shares: Vec<f64>,
    pub are_tight: Vec<bool>,
    /// Its orthogonal distance from a robust PCA, as a multiple of the limit, and at least 1.
    pub orthogonal: Vec<f64>,
    /// The larger of that and the same for its score distance.
    pub extremity: Vec<f64>,
    /// Its scores on the first axes of that PCA.
    pub scores: Mat<f64>,
    /// Whether it is in a subgroup that this PCA has left out. Of many rows, only a sample can be.
    pub are_separate: Vec<bool>,
}

fn shares_of(specimens: &[usize]) -> Vec<f64> {
    let mut sizes = vec![0.0; specimens.len()];
    specimens.iter().for_each(|&specimen| sizes[specimen] += 1.0);
    specimens.iter().map(|&specimen| 1.0 / sizes[specimen]).collect()
}

impl Screening {
    /// `scanned` has the specimens that are known from more than a shared reference value.
    pub fn new(
        table: &Specimens,
        scanned: &[usize],
        subgroups: Subgroups,
        seed: u64,
        job: &Job,
    ) -> Result<Self> {
        let n = table.rows.nrows();
        let (by_closeness, tight) =
            (table.labels(&Vec::from_iter(0..n)), tight_groups::find(table, job)?);
        // Rounded values are shared by chance too, so those do not bring a row into a tight group.
        let mut joined = vec![None; n];
        scanned
            .iter()
            .zip(tight)
            .for_each(|(&specimen, group)| joined[specimen] = joined[specimen].or(group));
        if 2 * scanned.iter().filter(|&&specimen| joined[specimen].is_some()).count() > n {
            joined.fill(None);
        }
        let [specimens, units] = [&by_closeness[..], scanned].map(|labels| {
            renumbered((0..n).map(|i| joined[scanned[i]].map_or(labels[i], |name| n + name)))
        });
        let are_tight = Vec::from_iter(scanned.iter().map(|&specimen| joined[specimen].is_some()));

        let Majority { used: regular, separate } =
            table.majority(&indices_where(n, |i| !are_tight[i]), subgroups, seed, job)?;
        let are_separate = Vec::from_iter((0..n).map(|i| separate.binary_search(&i).is_ok()));
        let found = table.held_out(&regular, SCREENING_AXES.min(table.count(&regular) / 3), job)?;
        let distinct =
            renumbered(pick(scanned, &regular)).into_iter().max().map_or(0, |last| last + 1);
        let laws = found.laws(&regular, distinct);
        let [score, orthogonal] = [0, 1].map(|kind| {
            let limit = laws[kind].quantile(SCREENING_LEVEL);
            // If most rows coincide, no row is odd for differing from them.
            let excess = |square: &f64| {
                if limit > table.noise() { (square.sqrt() / limit).max(1.0) } else { 1.0 }
            };
            Vec::from_iter(found.squares[kind].iter().map(excess))
        });
        let extremity = score.iter().zip(&orthogonal).map(|(a, &b)| a.max(b)).collect();
        let axes = found.pca.axes.truncated(surface::MOST_AXES).directions;
        Ok(Self {
            scores: large_product(table.rows.as_ref(), axes.as_ref(), job)?,
            shares: shares_of(&units),
            units,
            specimens,
            are_tight,
            orthogonal,
            extremity,
            are_separate,
        })
    }

    /// Of some rows alone.
    pub fn select(&self, rows: &[usize]) -> Self {
        let units = renumbered(pick(&self.units, rows));
        Self {
            shares: shares_of(&units),
            units,
            specimens: renumbered(pick(&self.specimens, rows)),
            scores: gather_rows(self.scores.as_ref(), rows),
            are_tight: pick(&self.are_tight, rows),
            orthogonal: pick(&self.orthogonal, rows),
            extremity: pick(&self.extremity, rows),
            are_separate: pick(&self.are_separate, rows),
        }
    }
}
