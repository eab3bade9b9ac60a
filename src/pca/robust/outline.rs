//! How far a row lies from a set of rows.
//!
//! A row is measured by its distance from the set's leading axes, for a ladder of their counts, and
//! by its score distance within all of them. An outlier along any axis stands out against the
//! variance that remains from there on, so no number of components has to be chosen.

use faer::{Mat, MatRef};

use super::ladder::{Ladder, Target, measure_distances, measure_rows};
use crate::control::{Job, blocks};
use crate::diagnostics::{Distances, distances_from_axes};
use crate::error::Result;
use crate::math::leading::{ITERATE_FROM, Iteration};
use crate::math::linalg::{Axes, block_rows, quick_principal_axes, subtract_from_rows};
use crate::math::narrow;
use crate::math::running_gram::RunningGram;
use crate::math::spread::ScaledRows;

/// The share of the last rung's variance below which the next one starts a rung.
const FALL: f64 = 0.6;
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

/// What the work on one outline leaves for the next, of the same rows.
#[derive(Default)]
pub struct Lead {
    sums: Option<RunningGram>,
    /// Where the axes are found by iteration.
    directions: Option<Mat<f64>>,
}

impl Outline {
    /// With up to `depth` axes.
    pub fn of(
        rows: MatRef<'_, f64>,
        members: &[usize],
        depth: usize,
        noise: f64,
        job: &Job,
    ) -> Result<Self> {
        Self::after(&mut Lead::default(), rows, members, depth, noise, job)
    }

    /// [`Self::of`] that follows the `lead` of nearly the same members, and leaves its own.
    pub(super) fn after(
        lead: &mut Lead,
        rows: MatRef<'_, f64>,
        members: &[usize],
        depth: usize,
        noise: f64,
        job: &Job,
    ) -> Result<Self> {
        if rows.ncols() < ITERATE_FROM || depth > SEARCH_DEPTH {
            let sums = RunningGram::of(rows, members, lead.sums.take(), job)?;
            let sums = lead.sums.insert(sums);
            let covariance = &sums.gram / (members.len().max(2) - 1) as f64;
            let axes = quick_principal_axes(covariance, depth, job)?.above(noise);
            return Ok(Self { mean: sums.mean.clone(), axes });
        }
        let centered = ScaledRows::of_members(rows, members);
        let (search, width) = (Iteration(&centered), members.len().min(depth + 4));
        let known = lead.directions.as_ref().map_or(0, |known| known.ncols().min(width));
        let mut start = search.start(members.iter().copied(), width - known, job)?;
        if let Some(directions) = &lead.directions {
            start = faer::concat![[directions.subcols(0, known), start]];
        }
        let axes = search.rough_axes(start, if known > 0 { 1 } else { 2 }, job)?;
        let axes = axes.truncated(depth).above(noise);
        lead.directions = Some(axes.directions.clone());
        Ok(Self { mean: centered.center, axes })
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

    fn ladder(&self, members: usize) -> Ladder {
        let inverse_variances = self.axes.variances.iter().map(|variance| 1.0 / variance).collect();
        let m = members.max(2) as f64;
        Ladder { rungs: self.rungs(), inverse_variances, leverage: (1.0 / m, 1.0 / (m - 1.0)) }
    }

    /// The measures of rows that had no part in the outline.
    pub fn measures_of(&self, distances: &Distances) -> Measures {
        let ladder = self.ladder(0);
        let mut measures = vec![vec![0.0; distances.scores.nrows()]; ladder.rungs.len() + 1];
        let lists = measures.iter_mut().map(Vec::as_mut_slice).collect();
        measure_distances(&ladder, distances, Target { lists, copies: &[] });
        measures
    }

    pub fn distances(&self, mut rows: Mat<f64>) -> Distances {
        if rows.ncols() <= narrow::COLUMNS {
            return Distances::of_narrow(rows.as_ref(), &self.mean, self.axes.directions.as_ref());
        }
        subtract_from_rows(&mut rows, &self.mean);
        distances_from_axes(rows, self.axes.directions.as_ref())
    }

    /// The measures of all `rows`, of which so many `members` gave the outline. Those are measured
    /// as if they had been left out with their `copies`, of which the others have none. Earlier
    /// `measures` of the same rows, if any, are written over.
    pub fn measures(
        &self,
        rows: MatRef<'_, f64>,
        copies: &[f64],
        members: usize,
        mut measures: Measures,
        job: &Job,
    ) -> Result<Measures> {
        let (n, ladder) = (rows.nrows(), self.ladder(members));
        let size = block_rows(rows.ncols() * self.axes.variances.len()).min(768);
        measures.resize_with(ladder.rungs.len() + 1, || vec![0.0; n]);
        let mut pieces: Vec<_> = measures.iter_mut().map(|list| list.chunks_mut(size)).collect();
        let targets = blocks(n, size).map(|block| {
            let lists = pieces.iter_mut().filter_map(Iterator::next).collect();
            let copies = copies.get(block.clone()).unwrap_or_default();
            (rows.get(block, ..), Target { lists, copies })
        });
        job.fill(targets, |_, (rows, target)| {
            if rows.ncols() <= narrow::COLUMNS {
                measure_rows(&ladder, rows, &self.mean, self.axes.directions.as_ref(), target);
            } else {
                measure_distances(&ladder, &self.distances(rows.to_owned()), target);
            }
            Ok(())
        })?;
        Ok(measures)
    }
}

#[cfg(test)]
mod tests {
    use super::super::replicates::Replicates;
    use super::*;
    use crate::control::Control;
    use crate::math::random::normal_matrix;

    /// One row's measures, from their definition.
    fn plain(outline: &Outline, row: MatRef<'_, f64>, members: Option<usize>) -> Vec<f64> {
        let Axes { variances, directions } = &outline.axes;
        let centered = Mat::from_fn(1, row.ncols(), |_, j| row[(0, j)] - outline.mean[j]);
        let (mut measures, mut last) = (Vec::<f64>::new(), 0.0);
        for rung in outline.rungs() {
            let axes = directions.subcols(0, rung);
            let scores = &centered * axes;
            let square = (&centered - &scores * axes.transpose()).squared_norm_l2();
            let score: f64 = (0..rung).map(|j| scores[(0, j)].powi(2) / variances[j]).sum();
            let share = members.map_or(1.0, |m| 1.0 - 1.0 / m as f64 - score / (m - 1) as f64);
            let own = if share > 0.01 { square / (share * share) } else { f64::INFINITY };
            measures.push(own.min(measures.last().copied().unwrap_or(f64::INFINITY)));
            last = score / share.max(0.01);
        }
        measures.push(last);
        measures
    }

    #[test]
    fn measures_follow_their_definition_for_narrow_and_wide_rows() {
        let shapes = [(13, 3, 3), (47, 9, 4), (1101, 10, 10), (70, 24, 20), (1030, 30, 7)];
        for (n, p, depth) in shapes {
            let noise = normal_matrix(n, p, 0);
            let mut rows = Mat::from_fn(n, p, |i, j| 5.0 + noise[(i, j)] / (1 + j) as f64);
            // This member makes an axis alone.
            rows[(1, p - 1)] = 300.0;
            let members: Vec<usize> = (0..n).filter(|i| i % 3 > 0).collect();
            let search = |job: &Job| {
                let outline = Outline::of(rows.as_ref(), &members, depth, 0.0, job)?;
                let found = outline.measures(
                    rows.as_ref(),
                    &Replicates::default().copies_among(&members, rows.nrows()),
                    members.len(),
                    Measures::new(),
                    job,
                )?;
                Ok((outline, found))
            };
            let (outline, found) = Control::default().run(search).unwrap();
            let as_new = outline.measures_of(&outline.distances(rows.clone()));
            for i in 0..n {
                for (found, members) in
                    [(&found, (i % 3 > 0).then_some(members.len())), (&as_new, None)]
                {
                    let expected = plain(&outline, rows.subrows(i, 1), members);
                    assert_eq!(found.len(), expected.len());
                    for (found, expected) in found.iter().zip(expected) {
                        assert!((found[i] - expected).abs() < 1e-9 * (1.0 + expected), "{p}, {i}");
                    }
                }
            }
        }
    }

    #[test]
    fn round_off_is_no_distance_from_a_plane() {
        for p in [6, 30] {
            let rows = normal_matrix(50, 2, 0) * normal_matrix(2, p, 1);
            let members: Vec<usize> = (0..40).collect();
            let search = |job: &Job| {
                let outline = Outline::of(rows.as_ref(), &members, 2, 0.0, job)?;
                outline.measures(
                    rows.as_ref(),
                    &Replicates::default().copies_among(&members, rows.nrows()),
                    members.len(),
                    Measures::new(),
                    job,
                )
            };
            let measures = Control::default().run(search).unwrap();
            assert_eq!(measures[measures.len() - 2], [0.0; 50]);
        }
    }
}
