//! The rule of [`Components::Auto`].

use ndarray::ArrayView2;

use super::{Components, RobustPca};
use crate::control::Control;
use crate::error::Result;
use crate::math::order::median;

/// Noise of uneven size passes Gavish and Donoho's threshold, so a gap in the variances decides if
/// there is one: from this ratio of a variance to the next.
const LEAST_GAP: f64 = 2.0;
/// A gap of this ratio counts even after a far larger one.
const SURE_GAP: f64 = 3.0;

/// How many of the decreasing, positive `variances` of `rows` by `columns` stand out from noise.
pub fn count(variances: &[f64], (rows, columns): (usize, usize)) -> usize {
    let (rank, free) = (variances.len(), rows.saturating_sub(1).max(1));
    // Columns that span so little have no noise.
    if 3 * rank <= 2 * columns && 3 * rank <= free {
        return rank;
    }
    let aspect = free.min(columns) as f64 / free.max(columns) as f64;
    // Gavish and Donoho (2014), equation (5), for singular values.
    let threshold = ((0.56 * aspect - 0.95) * aspect + 1.82) * aspect + 1.43;
    let stands_out = |&k: &usize| variances[k - 1] > threshold.powi(2) * median(&variances[k..]);
    let candidates: Vec<usize> = (1..=2 * rank / 3).filter(stands_out).collect();
    let gap = |k: usize| variances[k - 1] / variances[k];
    let largest = candidates.iter().map(|&k| gap(k)).fold(0.0, f64::max);
    let needed = if largest < LEAST_GAP { 0.0 } else { largest.sqrt().min(SURE_GAP) };
    candidates.into_iter().rfind(|&k| gap(k) >= needed).unwrap_or(1)
}

/// The count for the rows that [`RobustPca`] keeps. A pursuit's own later variances are too biased.
pub fn for_table(
    data: ArrayView2<'_, f64>,
    standardize: bool,
    seed: u64,
    control: &Control,
) -> Result<Components> {
    let mut pca =
        RobustPca::new().n_components(Components::Auto).standardize(standardize).seed(seed);
    pca.control = control.clone();
    Ok(Components::Count(pca.fit(data)?.n_components()))
}

#[cfg(test)]
mod tests {
    use super::count;

    #[test]
    fn the_last_variance_above_the_noise_with_a_gap_counts() {
        let tall = (100_000, 9);
        let above_noise = |first: [f64; 3], shape| count(&[&first[..], &[1.0; 6]].concat(), shape);
        assert_eq!(above_noise([9000.0, 9.0, 3.1], tall), 3);
        assert_eq!(above_noise([9000.0, 9.0, 2.9], tall), 2);
        assert_eq!(above_noise([12.0, 3.0, 2.2], tall), 3);
        assert_eq!(above_noise([4.0, 3.0, 1.9], tall), 2);
        assert_eq!(above_noise([5.0, 4.8, 3.0], (20, 9)), 2);
        assert_eq!(count(&[90.0, 60.0, 5.0, 4.0, 2.5, 1.5, 1.2, 1.0, 0.8], tall), 2);
        assert_eq!(count(&[9.0, 7.0, 5.0, 4.0, 3.0, 1.6, 1.2, 1.0, 0.8], tall), 5);
        assert_eq!(count(&[1.5, 1.2, 1.1, 1.0, 1.0, 1.0, 1.0, 0.9, 1e-9], tall), 1);
        assert_eq!(count(&[3.0, 2.9, 2.8], tall), 3);
    }
}
