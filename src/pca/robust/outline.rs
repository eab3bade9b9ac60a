//! How far a row lies from a set of rows.
//!
//! A row is measured by its distance from the set's leading axes, for a ladder of their counts, and
//! by its score distance within all of them. An outlier along any axis stands out against the
//! variance that remains from there on, so no number of components has to be chosen.

use faer::{Mat, MatRef};

use super::replicates::Replicates;
use crate::control::Job;
use crate::diagnostics::{Distances, distances_from_axes};
use crate::error::Result;
use crate::math::leading::{ITERATE_FROM, Spread};
use crate::math::linalg::{Axes, block_rows, quick_principal_axes, subtract_from_rows};
use crate::math::narrow;
use crate::math::subset::{centered_subset, subset_gram};

/// The share of the last rung's variance below which the next one starts a rung.
const FALL: f64 = 0.6;
/// One less the leverage, below which a row is taken to make an axis alone.
const OWNS_AXIS: f64 = 0.01;
/// The most axes that the search for the majority looks at.
pub const SEARCH_DEPTH: usize = 20;

/// Squared distances of all rows: one list for each rung, then the score distances.
pub type Measures = Vec<Vec<f64>>;

/// The mean and the leading axes of a set of rows.
#[derive(Clone)]
pub(crate) struct Outline {
    pub mean: Vec<f64>,
    pub axes: Axes,
}

impl Outline {
    /// With up to `depth` axes. The outline of nearly the same rows, if any, shortens the work.
    pub fn of(
        rows: MatRef<'_, f64>,
        members: &[usize],
        depth: usize,
        earlier: Option<&Self>,
        noise: f64,
        job: &Job,
    ) -> Result<Self> {
        let (mean, axes) = if rows.ncols() >= ITERATE_FROM && depth <= SEARCH_DEPTH {
            let (centered, mean) = centered_subset(rows, members);
            let (spread, width) = (Spread::Rows(centered.as_ref()), members.len().min(depth + 4));
            let known = earlier.map_or(0, |outline| outline.axes.variances.len().min(width));
            let mut start = spread.start(members.iter().copied(), width - known, job)?;
            if let Some(outline) = earlier {
                start = faer::concat![[outline.axes.directions.subcols(0, known), start]];
            }
            (mean, spread.rough_axes(start, if known > 0 { 1 } else { 2 }, job)?.truncated(depth))
        } else {
            let (gram, mean) = subset_gram(rows, members, job)?;
            (mean, quick_principal_axes(gram / (members.len().max(2) - 1) as f64, depth, job)?)
        };
        Ok(Self { mean, axes: axes.above(noise) })
    }

    /// After how many axes a row's distance is measured: wherever the next variance has fallen
    /// well below that at the last rung, and in a flat spectrum at doubling intervals.
    pub fn rungs(&self) -> Vec<usize> {
        let variances = &self.axes.variances;
        let mut rungs = vec![0];
        for j in 1..=variances.len() {
            let last = rungs[rungs.len() - 1];
            let fallen = |next: &f64| *next < FALL * variances[last];
            if j > 2 * last + 1 || variances.get(j).is_none_or(fallen) {
                rungs.push(j);
            }
        }
        rungs
    }

    /// The measures of rows. `copies` is empty, or has for each row that is among the `members`
    /// behind the outline its number of replicates, and zero for the others. Members are measured as
    /// if they had been left out with their replicates.
    pub fn measures_of(&self, distances: &Distances, copies: &[f64], members: usize) -> Measures {
        let scores = |j: usize| distances.scores.col_as_slice(j);
        let rungs = self.rungs();
        let mut measures = vec![distances.squared_orthogonal.clone()];
        for pair in rungs.windows(2).rev() {
            let mut squares = measures[measures.len() - 1].clone();
            (pair[0]..pair[1]).for_each(|j| add_squares(&mut squares, 1.0, scores(j)));
            measures.push(squares);
        }
        measures.reverse();
        let m = members.max(2) as f64;
        let (own, per_score) = (1.0 / m, 1.0 / (m - 1.0));
        // The bound keeps an infinite score times no copies from being NaN.
        let kept = move |score: f64, copies: f64| {
            1.0 - copies * (own + per_score * if score < f64::MAX { score } else { f64::MAX })
        };
        let mut score = vec![0.0; distances.scores.nrows()];
        let mut done = 0;
        for (place, &rung) in rungs.iter().enumerate() {
            for j in std::mem::replace(&mut done, rung)..rung {
                add_squares(&mut score, 1.0 / self.axes.variances[j], scores(j));
            }
            let (earlier, later) = measures.split_at_mut(place);
            let rows = later[0].iter_mut().zip(&score).zip(copies);
            // A further axis cannot lengthen a residual. A row that makes an axis all by itself
            // has none left to inflate, and without the row the axis would be gone.
            match earlier.last() {
                None => vectorized!(for ((square, &score), &copies) in rows {
                    let share = kept(score, copies);
                    *square /= if share > OWNS_AXIS { share * share } else { 1.0 };
                }),
                Some(last) => vectorized!(for (((square, &score), &copies), &before) in
                    rows.zip(last)
                {
                    let share = kept(score, copies);
                    let inflated = *square / if share > OWNS_AXIS { share * share } else { 0.0 };
                    *square = if inflated < before { inflated } else { before };
                }),
            }
        }
        vectorized!(for (score, &copies) in score.iter_mut().zip(copies) {
            let share = kept(*score, copies);
            *score /= if share > OWNS_AXIS { share } else { OWNS_AXIS };
        });
        measures.push(score);
        measures
    }

    pub fn distances(&self, mut rows: Mat<f64>) -> Distances {
        subtract_from_rows(&mut rows, &self.mean);
        distances_from_axes(rows, self.axes.directions.as_ref())
    }

    /// The measures of all `rows`, of which the `members` gave the outline.
    pub fn measures(
        &self,
        rows: MatRef<'_, f64>,
        members: &[usize],
        replicates: &Replicates,
        job: &Job,
    ) -> Result<Measures> {
        let work = |block: std::ops::Range<usize>| {
            let [from, to] =
                [block.start, block.end].map(|end| members.partition_point(|&i| i < end));
            let mut copies = vec![0.0; if from < to { block.len() } else { 0 }];
            members[from..to].iter().for_each(|&i| copies[i - block.start] = replicates.copies(i));
            let rows = rows.get(block, ..);
            let distances = if rows.ncols() <= narrow::COLUMNS {
                Distances::of_narrow(rows, &self.mean, self.axes.directions.as_ref())
            } else {
                self.distances(rows.to_owned())
            };
            Ok(self.measures_of(&distances, &copies, members.len()))
        };
        let append = |mut a: Measures, b: Measures| {
            a.iter_mut().zip(b).for_each(|(a, b)| a.extend(b));
            a
        };
        let size = block_rows(rows.ncols() * self.axes.variances.len()).min(1024);
        job.reduce(0..rows.nrows(), size, &work, &append)
    }
}
