//! Vector loops, compiled for each instruction set and chosen at run time.

use faer::MatRef;
use pulp::Simd;

/// Runs `body` with the best instruction set. Only what is inlined into it gains.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::math::vector::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// The `FnOnce` bound matters: any other closure is called through a shim that is not inlined,
/// and so runs without the instruction set.
#[inline(always)]
pub fn dispatch<T>(body: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(body)
}

/// The sum of `term` over the values, through partial sums so that it vectorises.
pub fn sum_of(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    sum_in(values, term)
}

/// The same for values of any precision.
#[inline]
pub fn sum_in<T: Copy>(values: &[T], term: impl Fn(T) -> f64) -> f64 {
    // A length that the compiler cannot see keeps it from vectorising across the chunks instead.
    let length = std::hint::black_box(32);
    let partial = vectorized!({
        // Made here, the sums cannot overlap what `term` refers to, which would keep the loop scalar.
        let mut partial = [0.0; 32];
        for chunk in values.chunks(length) {
            for (sum, &value) in partial.iter_mut().zip(chunk) {
                *sum += term(value);
            }
        }
        partial
    });
    dot(&partial, &[1.0; 32])
}

/// The `counts`, with one more in each lane of the `mask`.
#[inline(always)]
pub fn counted<S: Simd>(simd: S, counts: S::u64s, mask: S::m64s) -> S::u64s {
    // A mask as wide as its lanes holds -1 in them, which saves the blend.
    match pulp::bytemuck::try_cast(mask) {
        Ok(minus_ones) => simd.sub_u64s(counts, minus_ones),
        // Blending the ones, and not the sums, leaves the next count waiting for one addition only.
        Err(_) => {
            simd.add_u64s(counts, simd.select_u64s(mask, simd.splat_u64s(1), simd.splat_u64s(0)))
        }
    }
}

pub fn mean(values: &[f64]) -> f64 {
    sum_of(values, |value| value) / values.len() as f64
}

/// The standard deviation has divisor `n - 1`, and is zero for one value.
pub fn mean_and_deviation(values: &[f64]) -> (f64, f64) {
    let center = mean(values);
    let squares = sum_of(values, |value| (value - center) * (value - center));
    (center, (squares / (values.len().max(2) - 1) as f64).sqrt())
}

#[pulp::with_simd(dot = pulp::Arch::new())]
#[inline(always)]
pub fn dot_with<'a, S: Simd>(simd: S, a: &'a [f64], b: &'a [f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (S::as_simd_f64s(a), S::as_simd_f64s(&b[..a.len()]));
    let ((a_fours, a), (b_fours, b)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [simd.splat_f64s(0.0); 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        for k in 0..4 {
            sums[k] = simd.mul_add_e_f64s(a[k], b[k], sums[k]);
        }
    }
    let mut sum = simd.splat_f64s(0.0);
    if !a_rest.is_empty() {
        sum = simd.mul_f64s(simd.partial_load_f64s(a_rest), simd.partial_load_f64s(b_rest));
    }
    for (&a, &b) in a.iter().zip(b) {
        sum = simd.mul_add_e_f64s(a, b, sum);
    }
    let fours = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
    simd.reduce_sum_f64s(simd.add_f64s(sum, fours))
}

pub fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

/// Scales to length 1, unless the length is zero. Returns the length.
pub fn normalize(values: &mut [f64]) -> f64 {
    let length = norm(values);
    if length > 0.0 {
        values.iter_mut().for_each(|value| *value /= length);
    }
    length
}

/// `target += factor * source`.
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    vectorized!(for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    });
}

pub fn largest_magnitude(values: &[f64]) -> f64 {
    // The bits of magnitudes are ordered as they are, and an integer maximum vectorises.
    f64::from_bits(vectorized!(
        values.iter().fold(0, |most, value| value.abs().to_bits().max(most))
    ))
}

/// The first index of the largest magnitude, where rounding does not decide a tie.
pub fn dominant_index(values: &[f64]) -> usize {
    let threshold = largest_magnitude(values) * (1.0 - 1e-12);
    values.iter().position(|value| value.abs() >= threshold).unwrap_or(0)
}

/// A column of a column-major matrix.
#[inline(always)]
pub fn column<T>(matrix: MatRef<'_, T>, index: usize) -> &[T] {
    matrix.col(index).try_as_col_major().expect("a column-major matrix").as_slice()
}

/// `rows * direction`. A row's result does not depend on which other rows are present.
pub fn project(rows: MatRef<'_, f64>, direction: &[f64], out: &mut [f64]) {
    out.fill(0.0);
    let (fours, rest) = direction.as_chunks::<4>();
    vectorized!({
        for (index, weights) in fours.iter().enumerate() {
            let (first, n) = (4 * index, out.len());
            let (a, b) = (&column(rows, first)[..n], &column(rows, first + 1)[..n]);
            let (c, d) = (&column(rows, first + 2)[..n], &column(rows, first + 3)[..n]);
            for i in 0..out.len() {
                out[i] += (weights[0] * a[i] + weights[1] * b[i])
                    + (weights[2] * c[i] + weights[3] * d[i]);
            }
        }
    });
    for (index, &weight) in rest.iter().enumerate() {
        add_scaled(out, weight, column(rows, 4 * fours.len() + index));
    }
}

/// [`project`] into a new vector.
pub fn times(rows: MatRef<'_, f64>, direction: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; rows.nrows()];
    project(rows, direction, &mut out);
    out
}

/// The weighted sum of the rows.
pub fn combine_rows(rows: MatRef<'_, f64>, weights: &[f64]) -> Vec<f64> {
    (0..rows.ncols()).map(|j| dot(column(rows, j), weights)).collect()
}

/// `target += factor * source^2`.
pub fn add_squares(target: &mut [f64], factor: f64, source: &[f64]) {
    vectorized!(for (target, source) in target.iter_mut().zip(source) {
        *target += factor * (source * source);
    });
}

pub fn squared_row_norms(rows: MatRef<'_, f64>) -> Vec<f64> {
    let mut squares = vec![0.0; rows.nrows()];
    (0..rows.ncols()).for_each(|j| add_squares(&mut squares, 1.0, column(rows, j)));
    squares
}

/// From each row to the `center`.
pub fn squared_distances(rows: MatRef<'_, f64>, center: &[f64]) -> Vec<f64> {
    let mut squares = vec![0.0; rows.nrows()];
    for (j, &middle) in center.iter().enumerate() {
        vectorized!(for (square, value) in squares.iter_mut().zip(column(rows, j)) {
            *square += (value - middle) * (value - middle);
        });
    }
    squares
}

pub fn row_norms(rows: MatRef<'_, f64>) -> Vec<f64> {
    squared_row_norms(rows).into_iter().map(f64::sqrt).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::normal_matrix;

    #[test]
    fn reductions_reach_the_last_value_at_every_length() {
        for n in 0..100 {
            let both = normal_matrix(n, 2, 0);
            let (a, b) = (both.col_as_slice(0), both.col_as_slice(1));
            assert!((dot(a, b) - a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>()).abs() < 1e-12);
            assert!((sum_of(a, f64::exp) - a.iter().map(|a| a.exp()).sum::<f64>()).abs() < 1e-11);
            assert_eq!(largest_magnitude(a), a.iter().fold(0.0, |most, a| a.abs().max(most)));
        }
    }

    #[test]
    fn a_projection_is_the_product_whichever_rows_are_present() {
        for p in 1..10 {
            let (rows, direction) = (normal_matrix(37, p, 0), normal_matrix(p, 1, 1));
            let (mut all, mut alone) = ([f64::NAN; 37], [f64::NAN]);
            project(rows.as_ref(), direction.col_as_slice(0), &mut all);
            for (i, &found) in all.iter().enumerate() {
                let plain: f64 = (0..p).map(|j| rows[(i, j)] * direction[(j, 0)]).sum();
                project(rows.subrows(i, 1), direction.col_as_slice(0), &mut alone);
                assert!((found - plain).abs() < 1e-13 && found == alone[0]);
            }
        }
    }

    #[test]
    fn round_off_does_not_choose_the_dominant_entry() {
        assert_eq!(dominant_index(&[0.1, 1.0, -1.0 - 1e-15]), 1);
        assert_eq!(dominant_index(&[0.1, 1.0, -1.0 - 1e-9]), 2);
    }
}
