//! Vector loops, compiled for each instruction set and chosen at run time.
//!
//! Sums keep a fixed number of partial sums, so every instruction set rounds alike.

use faer::MatRef;

pub const LANES: usize = 16;

/// Runs `body` with the best instruction set. Only what is inlined into it gains.
macro_rules! vectorized {
    ($body:expr) => {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

#[inline(always)]
fn total(mut lanes: [f64; LANES]) -> f64 {
    for width in [8, 4, 2, 1] {
        for lane in 0..width {
            lanes[lane] += lanes[lane + width];
        }
    }
    lanes[0]
}

/// The sum of `term` over pairs of values. Call it inside [`vectorized`].
#[inline(always)]
pub fn sum_pairs(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    let mut sum = total(lanes);
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        sum += term(a, b);
    }
    sum
}

pub fn sum_of(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    vectorized!(sum_pairs(values, values, |value, _| term(value)))
}

pub fn mean(values: &[f64]) -> f64 {
    sum_of(values, |value| value) / values.len() as f64
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorized!(sum_pairs(a, b, |a, b| a * b))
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
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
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
            let [a, b, c, d] = [0, 1, 2, 3].map(|k| &column(rows, 4 * index + k)[..out.len()]);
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

pub fn row_norms(rows: MatRef<'_, f64>) -> Vec<f64> {
    squared_row_norms(rows).into_iter().map(f64::sqrt).collect()
}
