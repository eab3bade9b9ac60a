//! Products of matrices with few columns, where a general product spends its time on set-up.

use faer::{Mat, MatRef};
use pulp::Simd;

use super::vector::column;

/// The most columns that these kernels take.
pub const COLUMNS: usize = 24;
/// Vectors of rows in flight, which hides the latency of each sum.
const WIDTH: usize = 4;

/// One value for each of the rows in flight.
type Rows<S> = [<S as Simd>::f64s; WIDTH];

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

/// The first vectors of `values`. Lanes past their end are of no use.
#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f64]) -> Rows<S> {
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

#[inline(always)]
fn shifted<S: Simd>(simd: S, values: &[f64], shift: f64) -> Rows<S> {
    let mut vectors = load(simd, values);
    for vector in &mut vectors {
        *vector = simd.sub_f64s(*vector, simd.splat_f64s(shift));
    }
    vectors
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
}
