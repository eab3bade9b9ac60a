//! The law of some rows' squared distances, on the scale of their fourth roots. There a chi-squared
//! variable is close to normal (Hawkins and Wixley).

use pulp::Simd;

/// Values whose sums are taken in single precision. A multiple of every vector's length.
const CHUNK: usize = 256;

/// The mean and the standard deviation of the fourth roots of those `squares` whose `marks` are
/// positive. They number `count`, and `one` is among them; if it is typical, seven digits are right.
///
/// Roots are over three times as fast in single precision, which has room for the squares within
/// 1e38 times the `unit` either way.
#[pulp::with_simd(law_of_roots = pulp::Arch::new())]
#[inline(always)]
pub fn law_of_roots_with<'a, S: Simd>(
    simd: S,
    squares: &'a [f64],
    marks: &'a [f64],
    (count, one): (usize, f64),
    unit: f64,
) -> (f64, f64) {
    let per_unit = 1.0 / unit;
    // Sums about one of the roots keep the digits of a small spread. The rows that are not marked
    // take its place, and so add nothing.
    let filling = (one * per_unit) as f32;
    let pivot = filling.min(f32::MAX).sqrt().sqrt();
    let (mut narrowed, mut sum, mut sum_of_squares) = ([0.0_f32; CHUNK], 0.0, 0.0);
    for (squares, marks) in squares.chunks(CHUNK).zip(marks.chunks(CHUNK)) {
        for ((target, &square), &mark) in narrowed.iter_mut().zip(squares).zip(marks) {
            *target = (if mark > 0.0 { square } else { one } * per_unit) as f32;
        }
        let length = squares.len().next_multiple_of(S::F32_LANES);
        narrowed[squares.len()..length].fill(filling);
        let (mut sums, mut products) = (simd.splat_f32s(0.0), simd.splat_f32s(0.0));
        for &values in S::as_simd_f32s(&narrowed[..length]).0 {
            let finite = simd.min_f32s(values, simd.splat_f32s(f32::MAX));
            let offsets =
                simd.sub_f32s(simd.sqrt_f32s(simd.sqrt_f32s(finite)), simd.splat_f32s(pivot));
            sums = simd.add_f32s(sums, offsets);
            products = simd.mul_add_e_f32s(offsets, offsets, products);
        }
        sum += f64::from(simd.reduce_sum_f32s(sums));
        sum_of_squares += f64::from(simd.reduce_sum_f32s(products));
    }
    let (count, root_of_unit) = (count as f64, unit.sqrt().sqrt());
    let variance = (sum_of_squares - sum * sum / count).max(0.0) / (count - 1.0).max(1.0);
    (root_of_unit * (f64::from(pivot) + sum / count), root_of_unit * variance.sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::normal_matrix;
    use crate::math::vector::mean_and_deviation;

    #[test]
    fn the_law_is_that_of_the_marked_roots_at_every_size() {
        let sizes = [(1e-200, 1e-200), (1.0, 1.0), (1e-18, 1e10), (1e150, 1e140)];
        for (n, (unit, size)) in (1..40).chain([256, 257, 3000]).flat_map(|n| sizes.map(|s| (n, s)))
        {
            // The second spread is as small as that of wide rows.
            for width in [0.3, 0.001] {
                let draws = normal_matrix(n, 1, n as u64);
                let marks = Vec::from_iter((0..n).map(|i| ((i + 1) % 3) as f64));
                let square = |i: usize| size * (1.0 + width * draws[(i, 0)]).powi(4);
                let squares = Vec::from_iter(
                    (0..n).map(|i| if marks[i] > 0.0 { square(i) } else { f64::INFINITY }),
                );
                let marked = squares.iter().filter(|square| square.is_finite());
                let roots = Vec::from_iter(marked.map(|square| square.powf(0.25)));
                let ((center, spread), known) =
                    (mean_and_deviation(&roots), (roots.len(), squares[0]));
                for found in [
                    law_of_roots(&squares, &marks, known, unit),
                    law_of_roots_with(pulp::Scalar, &squares, &marks, known, unit),
                    law_of_roots_with(pulp::Scalar512b, &squares, &marks, known, unit),
                ] {
                    let error = (found.0 - center).abs().max((found.1 - spread).abs());
                    assert!(error < 5e-7 * center, "{n}, {size}: {found:?}");
                }
            }
        }
    }
}
