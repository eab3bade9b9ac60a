//! From scores to the measures of an outline, for a few vectors of rows at a time.

use faer::MatRef;
use pulp::Simd;

use crate::diagnostics::{Distances, RELATIVE_FLOOR};
use crate::math::narrow::{Projector, Rows, WIDTH, add_row_squares, load, store};

/// One less the leverage, below which a row is taken to make an axis alone.
const OWNS_AXIS: f64 = 0.01;

/// What the measures need of an outline.
pub struct Ladder {
    /// After how many axes a distance is measured: from none to all.
    pub rungs: Vec<usize>,
    pub inverse_variances: Vec<f64>,
    /// The leverage of a member at the mean, and what each unit of squared score distance adds.
    pub leverage: (f64, f64),
}

/// Where the measures of some rows go.
pub struct Target<'a> {
    /// A list for each rung, then one for the score distances.
    pub lists: Vec<&'a mut [f64]>,
    /// For each member its number of replicates, and zero for the others; or empty. Members are
    /// measured as if they had been left out with their replicates.
    pub copies: &'a [f64],
}

#[pulp::with_simd(measure_distances = pulp::Arch::new())]
#[inline(always)]
pub fn measure_distances_with<'a, 'b, S: Simd>(
    simd: S,
    ladder: &'a Ladder,
    distances: &'a Distances,
    target: Target<'b>,
) {
    let (mut target, zeros) = (target, [simd.splat_f64s(0.0); WIDTH]);
    let mut scores = vec![zeros; ladder.inverse_variances.len()];
    let mut squares = vec![zeros; ladder.rungs.len()];
    for first in (0..distances.scores.nrows()).step_by(WIDTH * S::F64_LANES) {
        for (j, scores) in scores.iter_mut().enumerate() {
            *scores = load(simd, &distances.scores.col_as_slice(j)[first..]);
        }
        let residuals = load(simd, &distances.squared_orthogonal[first..]);
        ladder.descend(simd, &scores, residuals, &mut squares);
        ladder.write(simd, &scores, &squares, &mut target, first);
    }
}

/// For narrow `rows`, whose scores then never leave the first-level cache.
#[pulp::with_simd(measure_rows = pulp::Arch::new())]
#[inline(always)]
pub fn measure_rows_with<'a, 'b, 'c, S: Simd>(
    simd: S,
    ladder: &'a Ladder,
    rows: MatRef<'c, f64>,
    center: &'a [f64],
    directions: MatRef<'c, f64>,
    target: Target<'b>,
) {
    let (mut target, zero) = (target, simd.splat_f64s(0.0));
    let mut projector = Projector::new(simd, center, directions);
    let mut squares = vec![[zero; WIDTH]; ladder.rungs.len()];
    let floor = simd.splat_f64s(RELATIVE_FLOOR * RELATIVE_FLOOR);
    for first in (0..rows.nrows()).step_by(WIDTH * S::F64_LANES) {
        let (scores, mut residuals) = projector.project(rows, first);
        if scores.len() < center.len() {
            let mut held = [zero; WIDTH];
            add_row_squares(simd, &mut held, scores);
            for v in 0..WIDTH {
                let is_round_off =
                    simd.less_than_or_equal_f64s(residuals[v], simd.mul_f64s(floor, held[v]));
                residuals[v] = simd.select_f64s(is_round_off, zero, residuals[v]);
            }
        }
        ladder.descend(simd, scores, residuals, &mut squares);
        ladder.write(simd, scores, &squares, &mut target, first);
    }
}

impl Ladder {
    /// The `squares` at each rung. They are added up from the last, so that none is a difference.
    #[inline(always)]
    fn descend<S: Simd>(
        &self,
        simd: S,
        scores: &[Rows<S>],
        residuals: Rows<S>,
        squares: &mut [Rows<S>],
    ) {
        let (mut sums, mut done) = (residuals, scores.len());
        for (squares, &rung) in squares.iter_mut().zip(&self.rungs).rev() {
            add_row_squares(simd, &mut sums, &scores[rung..done]);
            (*squares, done) = (sums, rung);
        }
    }

    /// The measures of the rows from `first` on.
    #[inline(always)]
    fn write<S: Simd>(
        &self,
        simd: S,
        scores: &[Rows<S>],
        squares: &[Rows<S>],
        Target { lists, copies }: &mut Target<'_>,
        first: usize,
    ) {
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        let (least, has_members) = (simd.splat_f64s(OWNS_AXIS), !copies.is_empty());
        let copies = if has_members { load(simd, &copies[first..]) } else { [zero; WIDTH] };
        let (mut score, mut shares, mut measure) = ([zero; WIDTH], [one; WIDTH], squares[0]);
        let mut done = 0;
        for (place, &rung) in self.rungs.iter().enumerate() {
            for (scores, &inverse) in scores[done..rung].iter().zip(&self.inverse_variances[done..])
            {
                for v in 0..WIDTH {
                    let square = simd.mul_f64s(scores[v], scores[v]);
                    score[v] = simd.mul_add_e_f64s(square, simd.splat_f64s(inverse), score[v]);
                }
            }
            done = rung;
            if has_members {
                for v in 0..WIDTH {
                    shares[v] = self.share_kept(simd, score[v], copies[v]);
                    let inflated =
                        simd.div_f64s(squares[place][v], simd.mul_f64s(shares[v], shares[v]));
                    // A further axis cannot lengthen a residual. A row that makes an axis all by
                    // itself has none left to inflate, and without the row the axis would be gone.
                    let own =
                        if place == 0 { inflated } else { lesser(simd, inflated, measure[v]) };
                    let is_shared = simd.greater_than_f64s(shares[v], least);
                    measure[v] = simd.select_f64s(is_shared, own, measure[v]);
                }
            } else {
                measure = squares[place];
            }
            store::<S>(measure, &mut lists[place][first..]);
        }
        if has_members {
            for v in 0..WIDTH {
                let is_shared = simd.greater_than_f64s(shares[v], least);
                score[v] = simd.div_f64s(score[v], simd.select_f64s(is_shared, shares[v], least));
            }
        }
        store::<S>(score, &mut lists[self.rungs.len()][first..]);
    }

    /// One less the leverage of a row and its replicates.
    #[inline(always)]
    fn share_kept<S: Simd>(&self, simd: S, score: S::f64s, copies: S::f64s) -> S::f64s {
        // The bound keeps an infinite score times no copies from being NaN.
        let score = lesser(simd, score, simd.splat_f64s(f64::MAX));
        let (own, per_score) = (simd.splat_f64s(self.leverage.0), simd.splat_f64s(self.leverage.1));
        let leverage = simd.mul_add_e_f64s(per_score, score, own);
        simd.sub_f64s(simd.splat_f64s(1.0), simd.mul_f64s(copies, leverage))
    }
}

/// The second if the first is NaN, on every processor.
#[inline(always)]
fn lesser<S: Simd>(simd: S, first: S::f64s, second: S::f64s) -> S::f64s {
    simd.select_f64s(simd.less_than_f64s(first, second), first, second)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::normal_matrix;

    fn lists<S: Simd>(simd: S, n: usize, from_rows: bool) -> Vec<Vec<f64>> {
        let (rows, basis) = (normal_matrix(n, 5, 0), normal_matrix(5, 3, 1).qr().compute_thin_Q());
        let (rows, center, basis) = (rows.as_ref(), [0.1; 5], basis.as_ref());
        let inverse_variances = vec![0.5, 1.0, 2.0];
        let ladder = Ladder { rungs: vec![0, 2, 3], inverse_variances, leverage: (0.05, 0.06) };
        let copies: Vec<f64> = (0..n).map(|i| (i % 3) as f64).collect();
        let mut lists = vec![vec![f64::NAN; n]; 4];
        let target =
            Target { lists: lists.iter_mut().map(Vec::as_mut_slice).collect(), copies: &copies };
        if from_rows {
            measure_rows_with(simd, &ladder, rows, &center, basis, target);
        } else {
            let distances = Distances::of_narrow(rows, &center, basis);
            measure_distances_with(simd, &ladder, &distances, target);
        }
        lists
    }

    #[test]
    fn the_shortest_and_the_longest_vectors_agree_at_every_remainder() {
        for n in 1..70 {
            let expected = lists(pulp::Scalar, n, false).concat();
            for found in [
                lists(pulp::Scalar, n, true),
                lists(pulp::Scalar512b, n, true),
                lists(pulp::Scalar512b, n, false),
            ] {
                let is_near = |(a, b): (&f64, &f64)| (a / b - 1.0).abs() < 1e-10;
                assert!(found.concat().iter().zip(&expected).all(is_near), "{n}");
            }
        }
    }
}
