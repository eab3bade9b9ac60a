//! Products of matrices with few columns, where a general product spends its time on set-up.

use faer::{Mat, MatRef};
use pulp::Simd;
use pulp::bytemuck::cast_slice;

use super::linalg::zeros;
use super::vector::column;

/// The most columns that these kernels take.
pub const COLUMNS: usize = 24;
/// Vectors of rows in flight, which hides the latency of each sum.
pub const WIDTH: usize = 4;

/// One value for each of the rows in flight.
pub type Rows<S> = [<S as Simd>::f64s; WIDTH];

/// `rows' rows`, in tiles of 3 x 3 columns.
#[pulp::with_simd(gram = pulp::Arch::new())]
#[inline(always)]
pub fn gram_with<'a, S: Simd>(simd: S, rows: MatRef<'a, f64>) -> Mat<f64> {
    let p = rows.ncols();
    let mut out = Mat::zeros(p, p);
    let split = |j: usize| S::as_simd_f64s(column(rows, j.min(p - 1)));
    for j in (0..p).step_by(3) {
        for i in (j..p).step_by(3) {
            let (a, b) =
                ([split(i), split(i + 1), split(i + 2)], [split(j), split(j + 1), split(j + 2)]);
            let length = a[0].0.len();
            let left = [&a[0].0[..length], &a[1].0[..length], &a[2].0[..length]];
            let right = [&b[0].0[..length], &b[1].0[..length], &b[2].0[..length]];
            let mut sums = [[simd.splat_f64s(0.0); 3]; 3];
            for x in 0..3 {
                for y in 0..3 {
                    sums[x][y] = simd
                        .mul_f64s(simd.partial_load_f64s(a[x].1), simd.partial_load_f64s(b[y].1));
                }
            }
            for k in 0..length {
                for x in 0..3 {
                    for y in 0..3 {
                        sums[x][y] = simd.mul_add_e_f64s(left[x][k], right[y][k], sums[x][y]);
                    }
                }
            }
            write_tile(simd, &sums, (i, j), &mut out);
        }
    }
    out
}

/// The sum of the rows' outer products about `center`, each times its weight. For weights of 0 and 1
/// this is faster than copying the chosen rows out.
#[pulp::with_simd(weighted_gram = pulp::Arch::new())]
#[inline(always)]
pub fn weighted_gram_with<'a, S: Simd>(
    simd: S,
    rows: MatRef<'a, f64>,
    center: &'a [f64],
    weights: &'a [f64],
) -> Mat<f64> {
    let (p, (weights, last_weights)) = (rows.ncols(), S::as_simd_f64s(weights));
    let mut out = Mat::zeros(p, p);
    // Three columns are centred and weighted once, and then meet all later ones.
    let mut weighted = vec![[simd.splat_f64s(0.0); 3]; weights.len() + 1];
    for j in (0..p).step_by(3) {
        for y in 0..3 {
            let index = (j + y).min(p - 1);
            let (values, rest) = S::as_simd_f64s(column(rows, index));
            let shift = simd.splat_f64s(center[index]);
            for ((target, &value), &weight) in weighted.iter_mut().zip(values).zip(weights) {
                target[y] = simd.mul_f64s(simd.sub_f64s(value, shift), weight);
            }
            let offsets = simd.sub_f64s(simd.partial_load_f64s(rest), shift);
            weighted[weights.len()][y] =
                simd.mul_f64s(offsets, simd.partial_load_f64s(last_weights));
        }
        let (right, last) = (&weighted[..weights.len()], weighted[weights.len()]);
        for i in (j..p).step_by(3) {
            let mut sums = [[simd.splat_f64s(0.0); 3]; 3];
            let (mut left, mut shifts) = ([weights; 3], sums[0]);
            for x in 0..3 {
                let index = (i + x).min(p - 1);
                let (values, rest) = S::as_simd_f64s(column(rows, index));
                (left[x], shifts[x]) = (&values[..right.len()], simd.splat_f64s(center[index]));
                let offsets = simd.sub_f64s(simd.partial_load_f64s(rest), shifts[x]);
                for y in 0..3 {
                    sums[x][y] = simd.mul_f64s(offsets, last[y]);
                }
            }
            for (k, right) in right.iter().enumerate() {
                for x in 0..3 {
                    let offsets = simd.sub_f64s(left[x][k], shifts[x]);
                    for y in 0..3 {
                        sums[x][y] = simd.mul_add_e_f64s(offsets, right[y], sums[x][y]);
                    }
                }
            }
            write_tile(simd, &sums, (i, j), &mut out);
        }
    }
    out
}

/// Writes the part of a tile that lies in the lower triangle, and its mirror image.
#[inline(always)]
fn write_tile<S: Simd>(
    simd: S,
    sums: &[[S::f64s; 3]; 3],
    (i, j): (usize, usize),
    out: &mut Mat<f64>,
) {
    for x in 0..3 {
        for y in 0..3 {
            if i + x < out.nrows() && j + y <= i + x {
                let sum = simd.reduce_sum_f64s(sums[x][y]);
                (out[(i + x, j + y)], out[(j + y, i + x)]) = (sum, sum);
            }
        }
    }
}

/// The squared lengths of the rows of `(rows - center) upper`, for a triangular `upper`.
#[pulp::with_simd(whitened_squares = pulp::Arch::new())]
#[inline(always)]
pub fn whitened_squares_with<'a, S: Simd>(
    simd: S,
    rows: MatRef<'a, f64>,
    center: &'a [f64],
    upper: MatRef<'a, f64>,
) -> Vec<f64> {
    let lanes = size_of::<S::f64s>() / size_of::<f64>();
    let (n, zero) = (rows.nrows(), simd.splat_f64s(0.0));
    let mut out = vec![0.0; n.next_multiple_of(WIDTH * lanes)];
    let mut centered = [[zero; WIDTH]; COLUMNS];
    for (block, out) in S::as_mut_simd_f64s(&mut out).0.chunks_exact_mut(WIDTH).enumerate() {
        let mut squares = [zero; WIDTH];
        for (j, &shift) in center.iter().enumerate() {
            centered[j] = shifted(simd, &column(rows, j)[block * WIDTH * lanes..], shift);
            let mut sums = [zero; WIDTH];
            for (values, &weight) in centered[..=j].iter().zip(column(upper, j)) {
                for v in 0..WIDTH {
                    sums[v] = simd.mul_add_e_f64s(values[v], simd.splat_f64s(weight), sums[v]);
                }
            }
            for v in 0..WIDTH {
                squares[v] = simd.mul_add_e_f64s(sums[v], sums[v], squares[v]);
            }
        }
        out.copy_from_slice(&squares);
    }
    out.truncate(n);
    out
}

/// The scores of `rows - center` on orthonormal `directions`, and the squared lengths of what they
/// leave. The rows are read once and never copied.
#[pulp::with_simd(scores_and_residuals = pulp::Arch::new())]
#[inline(always)]
pub fn scores_and_residuals_with<'a, S: Simd>(
    simd: S,
    rows: MatRef<'a, f64>,
    center: &'a [f64],
    directions: MatRef<'a, f64>,
) -> (Mat<f64>, Vec<f64>) {
    let (n, mut projector) = (rows.nrows(), Projector::new(simd, center, directions));
    let (mut scores, mut squares) = (zeros(n, directions.ncols()), vec![0.0; n]);
    for first in (0..n).step_by(WIDTH * S::F64_LANES) {
        let (held, residuals) = projector.project(rows, first);
        for (j, &values) in held.iter().enumerate() {
            store::<S>(values, &mut scores.col_as_slice_mut(j)[first..]);
        }
        store::<S>(residuals, &mut squares[first..]);
    }
    (scores, squares)
}

/// [`scores_and_residuals`] for the rows in flight.
pub struct Projector<'a, S: Simd> {
    simd: S,
    center: &'a [f64],
    depth: usize,
    forth: [[f64; COLUMNS]; COLUMNS],
    back: [[f64; COLUMNS]; COLUMNS],
    centered: [Rows<S>; COLUMNS],
    held: [Rows<S>; COLUMNS],
}

impl<'a, S: Simd> Projector<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, center: &'a [f64], directions: MatRef<'_, f64>) -> Self {
        let (mut forth, mut back) = ([[0.0; COLUMNS]; COLUMNS], [[0.0; COLUMNS]; COLUMNS]);
        for j in 0..directions.ncols() {
            for (k, &weight) in column(directions, j).iter().enumerate() {
                (forth[k][j], back[j][k]) = (weight, -weight);
            }
        }
        let room = [[simd.splat_f64s(0.0); WIDTH]; COLUMNS];
        Self { simd, center, depth: directions.ncols(), forth, back, centered: room, held: room }
    }

    /// Of the rows from `first` on.
    #[inline(always)]
    pub fn project(&mut self, rows: MatRef<'_, f64>, first: usize) -> (&[Rows<S>], Rows<S>) {
        let (simd, p, depth) = (self.simd, self.center.len(), self.depth);
        for (j, &shift) in self.center.iter().enumerate() {
            self.centered[j] = shifted(simd, &column(rows, j)[first..], shift);
        }
        multiply::<S, false>(simd, &self.centered[..p], &self.forth, &mut self.held, depth);
        let mut sums = [simd.splat_f64s(0.0); WIDTH];
        if depth < p {
            multiply::<S, true>(simd, &self.held[..depth], &self.back, &mut self.centered, p);
            add_row_squares(simd, &mut sums, &self.centered[..p]);
        }
        (&self.held[..depth], sums)
    }
}

/// Adds each row's squared length in these `columns` to its sum.
#[inline(always)]
pub fn add_row_squares<S: Simd>(simd: S, sums: &mut Rows<S>, columns: &[Rows<S>]) {
    for values in columns {
        for v in 0..WIDTH {
            sums[v] = simd.mul_add_e_f64s(values[v], values[v], sums[v]);
        }
    }
}

/// The first vectors of `values`. Lanes past their end are of no use.
#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f64]) -> Rows<S> {
    let (whole, rest) = S::as_simd_f64s(values);
    match whole.first_chunk() {
        Some(vectors) => *vectors,
        None => {
            let mut vectors = [simd.partial_load_f64s(rest); WIDTH];
            vectors[..whole.len()].copy_from_slice(whole);
            vectors
        }
    }
}

/// The reverse of [`load`].
#[inline(always)]
pub fn store<S: Simd>(vectors: Rows<S>, target: &mut [f64]) {
    match S::as_mut_simd_f64s(target).0.first_chunk_mut() {
        Some(target) => *target = vectors,
        // Made anew, as a shared copy would take the usual case through memory too.
        None => store_part::<S>([vectors[0], vectors[1], vectors[2], vectors[3]], target),
    }
}

#[cold]
#[inline(never)]
fn store_part<S: Simd>(vectors: Rows<S>, target: &mut [f64]) {
    target.copy_from_slice(&cast_slice(&vectors)[..target.len()]);
}

#[inline(always)]
fn shifted<S: Simd>(simd: S, values: &[f64], shift: f64) -> Rows<S> {
    let mut vectors = load(simd, values);
    for vector in &mut vectors {
        *vector = simd.sub_f64s(*vector, simd.splat_f64s(shift));
    }
    vectors
}

/// Writes `columns * weights` to the first `count` columns of `out`, or with `ADD` adds it. With a
/// count of one, two are written.
#[inline(always)]
fn multiply<S: Simd, const ADD: bool>(
    simd: S,
    columns: &[Rows<S>],
    weights: &[[f64; COLUMNS]; COLUMNS],
    out: &mut [Rows<S>; COLUMNS],
    count: usize,
) {
    // One column waits on its own sums for as long as two take, so the last four go as two pairs.
    let pairs = (3 - count % 3) % 3;
    let in_threes = count.saturating_sub(2 * pairs);
    for first in (0..in_threes).step_by(3) {
        multiply_tile::<S, ADD, 3>(simd, columns, weights, out, first);
    }
    for first in (in_threes..count).step_by(2) {
        multiply_tile::<S, ADD, 2>(simd, columns, weights, out, first);
    }
}

/// [`multiply`] for `TILE` columns from the `first`.
#[inline(always)]
fn multiply_tile<S: Simd, const ADD: bool, const TILE: usize>(
    simd: S,
    columns: &[Rows<S>],
    weights: &[[f64; COLUMNS]; COLUMNS],
    out: &mut [Rows<S>; COLUMNS],
    first: usize,
) {
    let zero = simd.splat_f64s(0.0);
    let out: &mut [_; TILE] = out[first..].first_chunk_mut().expect("the tile fits");
    let mut sums = if ADD { *out } else { [[zero; WIDTH]; TILE] };
    for (values, weights) in columns.iter().zip(weights) {
        // In this order the sums, three weights and one vector of values fill AVX2's registers.
        let mut factors = [zero; TILE];
        for x in 0..TILE {
            factors[x] = simd.splat_f64s(weights[first + x]);
        }
        for v in 0..WIDTH {
            for x in 0..TILE {
                sums[x][v] = simd.mul_add_e_f64s(values[v], factors[x], sums[x][v]);
            }
        }
    }
    *out = sums;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::normal_matrix;

    #[test]
    fn every_remainder_of_rows_and_columns_gives_the_plain_sums() {
        for (n, p) in (1..70).flat_map(|n| [1, 2, 3, 4, 8, COLUMNS].map(|p| (n, p))) {
            let (rows, extra) = (normal_matrix(n, p, 0), normal_matrix(p, p + 1, 1));
            let plain =
                Mat::from_fn(p, p, |a, b| (0..n).map(|i| rows[(i, a)] * rows[(i, b)]).sum::<f64>());
            assert!((gram(rows.as_ref()) - plain).norm_max() < 1e-12, "{n} x {p}");

            let (center, upper) = (extra.col_as_slice(p), extra.subcols(0, p));
            let found = whitened_squares(rows.as_ref(), center, upper);
            assert_eq!(found.len(), n);
            for (i, square) in found.into_iter().enumerate() {
                let score =
                    |j| (0..=j).map(|k| (rows[(i, k)] - center[k]) * upper[(k, j)]).sum::<f64>();
                let plain: f64 = (0..p).map(|j| score(j).powi(2)).sum();
                assert!((square - plain).abs() <= 1e-12 * plain, "{n} x {p}");
            }
        }
    }

    #[test]
    fn scores_and_residuals_are_those_of_the_plain_products() {
        for (n, p) in (1..70).flat_map(|n| [1, 2, 4, 7, 9, 11, COLUMNS].map(|p| (n, p))) {
            let (rows, center) = (normal_matrix(n + 1, p, 0), normal_matrix(p, 1, 1));
            // A block of a taller matrix, whose columns start anywhere.
            let rows = rows.subrows(1, n);
            let centered = Mat::from_fn(n, p, |i, j| rows[(i, j)] - center[(j, 0)]);
            let basis = normal_matrix(p, p, 2).qr().compute_Q();
            for depth in [0, 1, p / 2, p - 1, p] {
                let (center, directions) = (center.col_as_slice(0), basis.subcols(0, depth));
                let beyond = &centered * basis.subcols(depth, p - depth);
                // This processor's vectors, and the shortest and the longest of any.
                for (scores, squares) in [
                    scores_and_residuals(rows, center, directions),
                    scores_and_residuals_with(pulp::Scalar, rows, center, directions),
                    scores_and_residuals_with(pulp::Scalar512b, rows, center, directions),
                ] {
                    assert!((scores - &centered * directions).norm_max() < 1e-13, "{n} x {p}");
                    assert_eq!(squares.len(), n);
                    for (square, row) in squares.into_iter().zip(beyond.row_iter()) {
                        assert!((square - row.squared_norm_l2()).abs() < 1e-12, "{n} x {p}");
                    }
                }
            }
        }
    }
}
