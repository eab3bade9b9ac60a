//! How far each row lies from a subset: one squared distance of each of several kinds.
//!
//! The kinds are the residuals from the subset's leading 0, 1, 2, ... axes, at the ranks of
//! [`SubsetPca::ranks`], and last the Mahalanobis distance along all of its axes. The residual at
//! rank 0 is the *plain* distance, from the mean. An outlier along any axis stands out against the
//! variance that remains from there on, so no number of components has to be chosen.

use faer::{Mat, MatMut, MatRef, reborrow::ReborrowMut};

use super::plan::Plan;
use super::speed::BLOCK;
use crate::axes::{Distances, SubsetPca, overfit};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{block_rows, column_mut, row_blocks};
use crate::math::vector::{add_squares, vectorized};

/// A row for each row of the table, and a column for each kind.
pub type SquaredDistances = Mat<f64>;

/// The rows that a PCA was made from. They are measured as if they had been left out of it, each
/// with its replicates, or they would seem closer than new rows of their kind.
#[derive(Clone, Copy)]
pub struct Members<'a> {
    /// For each row: zero unless it is a member, and then the rows of its specimen.
    pub copies: &'a [f64],
    pub count: usize,
}

/// Of all `rows`. Without `members`, they are taken for new ones.
pub fn of(
    rows: MatRef<'_, f64>,
    pca: &SubsetPca,
    members: Option<Members<'_>>,
    job: &Job,
) -> Result<SquaredDistances> {
    let ranks = pca.ranks();
    let mut distances = Mat::zeros(rows.nrows(), ranks.len() + 1);
    let size = block_rows(rows.ncols() * pca.axes.variances.len()).min(BLOCK);
    job.fill(row_blocks(distances.as_mut(), size), |index, out| {
        let block = index * size..index * size + out.nrows();
        let members = members.map(|all| Members { copies: &all.copies[block.clone()], ..all });
        fill(out, pca.project(rows.get(block, ..)), pca, &ranks, members);
        Ok(())
    })?;
    Ok(distances)
}

/// The squared score distances of new `rows` from all axes, and the squared orthogonal ones.
pub fn score_and_orthogonal(
    rows: MatRef<'_, f64>,
    pca: &SubsetPca,
    job: &Job,
) -> Result<[Vec<f64>; 2]> {
    let all = of(rows, pca, None, job)?;
    Ok([1, 2].map(|back| all.col_as_slice(all.ncols() - back).to_vec()))
}

/// [`of`] new rows that have been projected.
pub fn of_projected(projected: Distances, pca: &SubsetPca) -> SquaredDistances {
    let ranks = pca.ranks();
    let mut distances = Mat::zeros(projected.scores.nrows(), ranks.len() + 1);
    fill(distances.as_mut(), projected, pca, &ranks, None);
    distances
}

fn fill(
    mut out: MatMut<'_, f64>,
    Distances { scores, squared_orthogonal: mut residuals }: Distances,
    pca: &SubsetPca,
    ranks: &[usize],
    members: Option<Members<'_>>,
) {
    // They are added up from the last rank, so that none is a difference.
    let mut done = scores.ncols();
    for (kind, &rank) in ranks.iter().enumerate().rev() {
        (rank..done).for_each(|j| add_squares(&mut residuals, 1.0, scores.col_as_slice(j)));
        column_mut(out.rb_mut(), kind).copy_from_slice(&residuals);
        done = rank;
    }
    let mut mahalanobis = vec![0.0; scores.nrows()];
    for (kind, &rank) in ranks.iter().enumerate() {
        for j in done..rank {
            add_squares(&mut mahalanobis, 1.0 / pca.axes.variances[j], scores.col_as_slice(j));
        }
        done = rank;
        if let Some(members) = members {
            members.leave_out(column_mut(out.rb_mut(), kind), &mahalanobis, &mut residuals, kind);
        }
    }
    let last = column_mut(out, ranks.len());
    last.copy_from_slice(&mahalanobis);
    if let Some(members) = members {
        vectorized!(for (square, &copies) in last.iter_mut().zip(members.copies) {
            *square /= members.share_of_others(*square, copies).max(Plan::OWNS_AXIS);
        });
    }
}

impl Members<'_> {
    /// One less the leverage of a row and its `copies`, at this squared Mahalanobis distance.
    #[inline(always)]
    fn share_of_others(self, mahalanobis: f64, copies: f64) -> f64 {
        1.0 - copies * overfit::leverage(mahalanobis, self.count)
    }

    /// Inflates the squared `residuals` at one rank, as leaving a row out of a regression does.
    ///
    /// A further axis cannot lengthen a residual, so none gets beyond that at the rank `before`. A
    /// row that makes an axis all by itself keeps that one: without the row the axis would be gone.
    fn leave_out(
        self,
        residuals: &mut [f64],
        mahalanobis: &[f64],
        before: &mut [f64],
        kind: usize,
    ) {
        let (rows, owns) = (mahalanobis.iter().zip(self.copies), Plan::OWNS_AXIS);
        vectorized!(for ((square, before), (&score, &copies)) in
            residuals.iter_mut().zip(before).zip(rows)
        {
            let share = self.share_of_others(score, copies);
            let inflated = *square / (share * share);
            let is_inflated = (share > owns) & ((inflated < *before) | (kind == 0));
            *before = if is_inflated { inflated } else { *before };
            *square = *before;
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::linalg::Axes;
    use crate::math::random::normal_matrix;

    /// One row's distances, from their definition.
    fn plain(pca: &SubsetPca, row: MatRef<'_, f64>, members: Option<usize>) -> Vec<f64> {
        let Axes { variances, directions } = &pca.axes;
        let centered = Mat::from_fn(1, row.ncols(), |_, j| row[(0, j)] - pca.mean[j]);
        let (mut distances, mut last) = (Vec::<f64>::new(), 0.0);
        for rank in pca.ranks() {
            let axes = directions.subcols(0, rank);
            let scores = &centered * axes;
            let square = (&centered - &scores * axes.transpose()).squared_norm_l2();
            let score: f64 = (0..rank).map(|j| scores[(0, j)].powi(2) / variances[j]).sum();
            let share = members.map_or(1.0, |m| 1.0 - 1.0 / m as f64 - score / (m - 1) as f64);
            let inflated = if share > 0.01 { square / (share * share) } else { f64::INFINITY };
            distances.push(inflated.min(distances.last().copied().unwrap_or(f64::INFINITY)));
            last = score / share.max(0.01);
        }
        distances.push(last);
        distances
    }

    #[test]
    fn distances_follow_their_definition_for_members_and_new_rows() {
        let shapes = [(13, 3, 3), (47, 9, 4), (1101, 10, 10), (70, 24, 20), (1030, 30, 7)];
        for (n, p, depth) in shapes {
            let noise = normal_matrix(n, p, 0);
            let mut rows = Mat::from_fn(n, p, |i, j| 5.0 + noise[(i, j)] / (1 + j) as f64);
            // This member makes an axis alone.
            rows[(1, p - 1)] = 300.0;
            let members = Vec::from_iter((0..n).filter(|i| i % 3 > 0));
            let copies = Vec::from_iter((0..n).map(|i| f64::from(i % 3 > 0)));
            let search = |job: &Job| {
                let pca = SubsetPca::exact(rows.as_ref(), &members, depth, 0.0, job)?;
                let members = Members { copies: &copies, count: members.len() };
                Ok((of(rows.as_ref(), &pca, Some(members), job)?, pca))
            };
            let (found, pca) = Control::default().run(search).unwrap();
            let as_new = of_projected(pca.project(rows.as_ref()), &pca);
            for i in 0..n {
                for (found, members) in
                    [(&found, (i % 3 > 0).then_some(members.len())), (&as_new, None)]
                {
                    let expected = plain(&pca, rows.subrows(i, 1), members);
                    assert_eq!(found.ncols(), expected.len());
                    for (found, expected) in found.row(i).iter().zip(expected) {
                        assert!((found - expected).abs() < 1e-9 * (1.0 + expected), "{p}, {i}");
                    }
                }
            }
        }
    }

    #[test]
    fn round_off_is_no_distance_from_a_plane() {
        for p in [6, 30] {
            let rows = normal_matrix(50, 2, 0) * normal_matrix(2, p, 1);
            let search = |job: &Job| {
                let pca = SubsetPca::exact(rows.as_ref(), &Vec::from_iter(0..40), 2, 0.0, job)?;
                of(rows.as_ref(), &pca, None, job)
            };
            let found = Control::default().run(search).unwrap();
            assert_eq!(found.col_as_slice(found.ncols() - 2), [0.0; 50]);
        }
    }
}
