//! The moments of a set of rows that changes a little at a time.

use faer::{Mat, MatRef};

use super::linalg::{large_gram, subtract_from_rows};
use super::order::for_each_where;
use super::subset::{gather_rows, subset_gram};
use super::vector::{add_scaled, combine_rows};
use crate::control::Job;
use crate::error::Result;

/// The sums are made anew when more than one in so many members would enter or leave.
const FEW: usize = 3;
/// Or when a column's squares have lost so many times the digits of one sum, as they do at once
/// when a far row leaves.
const MOST_WEAR: f64 = 32.0;

/// What [`subset_gram`] gives, kept up by the rows that enter and leave.
pub struct RunningGram {
    pub gram: Mat<f64>,
    pub mean: Vec<f64>,
    /// One for each member, and zero for the other rows.
    chosen: Vec<f64>,
    /// For each column, the sum of all squares that were added to or taken from. Its round-off is
    /// in proportion.
    wear: Vec<f64>,
}

impl RunningGram {
    /// Of the `members`. Those of other members of the same rows, if any, shorten the work.
    pub fn of(
        rows: MatRef<'_, f64>,
        members: &[usize],
        earlier: Option<Self>,
        job: &Job,
    ) -> Result<Self> {
        let mut chosen = vec![0.0; rows.nrows()];
        members.iter().for_each(|&i| chosen[i] = 1.0);
        if let Some(mut sums) = earlier {
            let (mut changed, pair) =
                (Vec::with_capacity(members.len()), (&chosen[..], &sums.chosen[..]));
            for_each_where(pair, |now, was| now > was, |i| changed.push(i));
            let entering = changed.len();
            for_each_where(pair, |now, was| now < was, |i| changed.push(i));
            if FEW * changed.len() <= members.len() {
                sums.change(gather_rows(rows, &changed), entering, members.len(), job)?;
                if sums.is_sound() {
                    return Ok(Self { chosen, ..sums });
                }
            }
        }
        let (gram, mean) = subset_gram(rows, members, job)?;
        Ok(Self { gram, mean, chosen, wear: vec![0.0; rows.ncols()] })
    }

    /// Adds the first `entering` of the `changed` rows and takes the others away, which leaves `count`.
    fn change(
        &mut self,
        mut changed: Mat<f64>,
        entering: usize,
        count: usize,
        job: &Job,
    ) -> Result<()> {
        subtract_from_rows(&mut changed, &self.mean);
        let (added, taken) = changed.split_at_row(entering);
        let (added, taken, count) =
            (large_gram(added, job)?, large_gram(taken, job)?, count as f64);
        let mut weights = vec![-1.0 / count; changed.nrows()];
        weights[..entering].fill(1.0 / count);
        let shift = combine_rows(changed.as_ref(), &weights);
        for (j, &own) in shift.iter().enumerate() {
            self.wear[j] += self.gram[(j, j)] + added[(j, j)];
            let (added, taken) = (added.col_as_slice(j), taken.col_as_slice(j));
            for (i, sum) in self.gram.col_as_slice_mut(j).iter_mut().enumerate() {
                *sum += added[i] - taken[i] - count * (own * shift[i]);
            }
        }
        add_scaled(&mut self.mean, 1.0, &shift);
        Ok(())
    }

    fn is_sound(&self) -> bool {
        self.wear.iter().enumerate().all(|(j, &wear)| wear <= MOST_WEAR * self.gram[(j, j)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::random::normal_matrix;

    /// Holds each set's moments against the plain sums. Counts those that were kept up.
    fn updates_along(rows: &Mat<f64>, sets: impl IntoIterator<Item = Vec<usize>>) -> usize {
        let (mut earlier, mut updates, p) = (None, 0, rows.ncols());
        for set in sets {
            let run = |job: &Job| RunningGram::of(rows.as_ref(), &set, earlier.take(), job);
            let found = Control::default().run(run).unwrap();
            let sum = |term: &dyn Fn(usize) -> f64| set.iter().map(|&i| term(i)).sum::<f64>();
            let mean = Vec::from_iter((0..p).map(|j| sum(&|i| rows[(i, j)]) / set.len() as f64));
            let offset = |i: usize, j: usize| rows[(i, j)] - mean[j];
            let plain = Mat::from_fn(p, p, |a, b| sum(&|i| offset(i, a) * offset(i, b)));
            for (a, b) in (0..p).flat_map(|a| (0..p).map(move |b| (a, b))) {
                let size = (plain[(a, a)] * plain[(b, b)]).sqrt();
                assert!((found.gram[(a, b)] - plain[(a, b)]).abs() <= 1e-13 * size, "{a}, {b}");
                assert!((found.mean[a] - mean[a]).powi(2) <= 1e-26 * plain[(a, a)]);
            }
            updates += usize::from(found.wear[0] > 0.0);
            earlier = Some(found);
        }
        updates
    }

    #[test]
    fn rows_enter_and_leave_for_many_steps() {
        for p in [1, 9, 30] {
            let sets = (0..100).map(|step| Vec::from_iter(step * 3..step * 3 + 100 + step % 4 * 7));
            let updates = updates_along(&normal_matrix(430, p, 0), sets);
            assert!((80..99).contains(&updates), "{updates}");
        }
    }

    #[test]
    fn the_same_members_or_wholly_others_are_no_special_case() {
        let sets = [0..50, 0..50, 0..55, 5..55, 60..99].map(Vec::from_iter);
        assert_eq!(updates_along(&normal_matrix(100, 4, 0), sets), 3);
    }

    #[test]
    fn a_far_row_leaves_no_trace_even_in_a_constant_column() {
        for (far, others) in [(1e9, 1.0), (1e3, 1.0), (0.1, 0.0)] {
            let mut rows = normal_matrix(60, 3, 0);
            rows.col_as_slice_mut(2).iter_mut().for_each(|value| *value *= others);
            rows[(0, 2)] = far;
            assert_eq!(updates_along(&rows, [1..50, 0..50, 1..52].map(Vec::from_iter)), 1);
        }
    }
}
