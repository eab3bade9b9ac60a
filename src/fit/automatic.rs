//! The rule of [`Components::Auto`].

use faer::{Mat, MatRef};

use crate::error::Result;
use crate::math::linalg::{Axes, failed, gram};
use crate::math::order::{argsort, indices_where, median};
use crate::math::random::{Purpose, normal, stream};
use crate::math::subset::gather_rows;
use crate::math::vector::{mean, project, row_norms};

/// The variances after a gap that show how fast noise falls there, as in Onatski (2010).
const EDGE: usize = 5;

/// Takes directions from the coordinates of a fit to the data's columns.
pub type Unreduced<'a> = &'a dyn Fn(MatRef<'_, f64>) -> Result<Mat<f64>>;

pub fn as_they_are(directions: MatRef<'_, f64>) -> Result<Mat<f64>> {
    Ok(directions.to_owned())
}

/// How many of all the `axes` of `rows` by `columns` stand out from noise. Constant columns do not
/// count, and copies of a column count once.
pub fn count(
    axes: &Axes,
    (rows, columns): (usize, usize),
    unreduced: Unreduced<'_>,
) -> Result<usize> {
    let (rank, free) = (axes.variances.len(), rows.saturating_sub(1).max(1));
    if let Some(variances) = without_rounded_copies(axes, columns, unreduced)? {
        return Ok(above_noise(&variances, (free, variances.len())).max(1));
    }
    if rank >= free.min(columns) {
        return Ok(above_noise(&axes.variances, (free, columns)).max(1));
    }
    let loadings = loadings(axes, rank, unreduced)?;
    let (distinct, varying) = distinct_columns(loadings.as_ref());
    // Columns that span so little have no noise.
    let has_no_noise = |columns: usize| 3 * rank <= 2 * columns && 3 * rank <= free;
    if has_no_noise(distinct.len()) {
        return Ok(rank);
    }
    let mut variances = axes.variances.clone();
    if distinct.len() < varying {
        variances = variances_of(loadings.as_ref(), &distinct)?;
    }
    let count = above_noise(&variances, (free, distinct.len()));
    // A few columns that fill the table with their copies are factors, unless they show noise.
    let shows_noise = count > 0 && count + 2 < rank;
    Ok(if 2 * distinct.len() <= varying && !shows_noise { rank } else { count.max(1) })
}

/// On the first `count` axes, each times its standard deviation.
fn loadings(axes: &Axes, count: usize, unreduced: Unreduced<'_>) -> Result<Mat<f64>> {
    let mut loadings = unreduced(axes.directions.subcols(0, count))?;
    for (j, variance) in axes.variances[..count].iter().enumerate() {
        loadings.col_as_slice_mut(j).iter_mut().for_each(|loading| *loading *= variance.sqrt());
    }
    Ok(loadings)
}

/// Along the axes of some `columns` alone.
fn variances_of(loadings: MatRef<'_, f64>, columns: &[usize]) -> Result<Vec<f64>> {
    let spreads = gather_rows(loadings, columns).singular_values().map_err(failed)?;
    Ok(spreads.iter().map(|spread| spread * spread).collect())
}

/// The variances without the columns that copy others but for rounding, as one in other units does.
/// Each leaves a tiny variance, which would pass for the noise. `None` unless up to half of the
/// columns are such copies, and explain all variances behind a steep drop.
fn without_rounded_copies(
    axes: &Axes,
    columns: usize,
    unreduced: Unreduced<'_>,
) -> Result<Option<Vec<f64>>> {
    /// Rounding to half of the noise's standard deviation leaves about this much less variance.
    const DROP: f64 = 50.0;
    const SAME_COSINE: f64 = 1.0 - 1e-4;
    let is_drop = |&count: &usize| axes.variances[count - 1] > DROP * axes.variances[count];
    for count in (columns.div_ceil(2).max(1)..axes.variances.len()).filter(is_drop) {
        let loadings = loadings(axes, count, unreduced)?;
        let (lengths, products) = (row_norms(loadings.as_ref()), gram(loadings.transpose()));
        let is_copy = |a, b| products[(a, b)].abs() > SAME_COSINE * lengths[a] * lengths[b];
        let is_first = |j: usize| lengths[j] > 0.0 && !(0..j).any(|earlier| is_copy(earlier, j));
        let distinct = indices_where(lengths.len(), is_first);
        if distinct.len() == count {
            return variances_of(loadings.as_ref(), &distinct).map(Some);
        }
    }
    Ok(None)
}

/// The first column of each set whose `loadings` are in proportion, and how many columns vary.
fn distinct_columns(loadings: MatRef<'_, f64>) -> (Vec<usize>, usize) {
    /// Of a length: less is round-off, also that of single precision.
    const SAME: f64 = 1e-6;
    let (lengths, mut rng) = (row_norms(loadings), stream(0, Purpose::Directions, 0));
    let longest = lengths.iter().copied().fold(0.0, f64::max);
    // Sorted along any direction, copies are next to each other.
    let direction = Vec::from_iter((0..loadings.ncols()).map(|_| normal(&mut rng)));
    let mut keys = vec![0.0; lengths.len()];
    project(loadings, &direction, &mut keys);
    keys.iter_mut()
        .zip(&lengths)
        .for_each(|(key, length)| *key = key.abs() / length.max(f64::MIN_POSITIVE));
    let mut columns = argsort(&keys);
    columns.retain(|&j| lengths[j] > 1e-13 * longest);
    let varying = columns.len();
    columns.dedup_by(|later, kept| {
        let [a, b] = [*later, *kept].map(|j| loadings.row(j) / lengths[j]);
        let is_copy = (&a - &b).norm_l2().min((&a + &b).norm_l2()) < SAME;
        if is_copy {
            *kept = (*kept).min(*later);
        }
        is_copy
    });
    (columns, varying)
}

/// The `k`-th of the decreasing `variances` over Gavish and Donoho's threshold.
fn height(variances: &[f64], (rows, columns): (usize, usize), k: usize) -> f64 {
    let aspect = rows.min(columns) as f64 / rows.max(columns) as f64;
    // Gavish and Donoho (2014), equation (5), for singular values.
    let threshold = ((0.56 * aspect - 0.95) * aspect + 1.82) * aspect + 1.43;
    variances[k - 1] / (threshold.powi(2) * median(&variances[k..]))
}

/// How many of the decreasing `variances` are above both their mean and the noise, gap or not.
pub fn above_average(variances: &[f64], (rows, columns): (usize, usize)) -> usize {
    let (average, shape) = (mean(variances), (rows.saturating_sub(1).max(1), columns));
    (1..variances.len())
        .take_while(|&k| variances[k - 1] > average && height(variances, shape, k) > 1.0)
        .count()
}

/// How many of the decreasing `variances` pass Gavish and Donoho's threshold, up to the last gap
/// among them. Noise of uneven size passes the threshold too, but has no gap.
fn above_noise(variances: &[f64], shape: (usize, usize)) -> usize {
    let height = |k: usize| height(variances, shape, k);
    let most = (1..=2 * variances.len() / 3).rfind(|&k| height(k) > 1.0).unwrap_or(0);
    // Most tables have a gap after their first variance, whatever follows it.
    let hides_the_second = |&count: &usize| count == 1 && most > 1 && height(2) > 2.0;
    last_gap(variances, most).filter(|count| !hides_the_second(count)).unwrap_or(most)
}

/// Onatski's (2010) estimator: the last count, of at `most` so many, after which the variances
/// fall by twice the slope of the noise behind it.
fn last_gap(variances: &[f64], mut most: usize) -> Option<usize> {
    loop {
        let least = 2.0 * slope_of_noise(variances, most);
        let count = (1..=most).rfind(|&k| variances[k - 1] - variances[k] >= least)?;
        if count == most {
            return Some(count);
        }
        most = count;
    }
}

/// The largest variances of noise fall in a line against their rank to the power 2/3.
fn slope_of_noise(variances: &[f64], count: usize) -> f64 {
    let ranks = count..variances.len().min(count + EDGE);
    let places = Vec::from_iter(ranks.clone().map(|rank| (rank as f64).powf(2.0 / 3.0)));
    let middle = mean(&places);
    let products: f64 = places.iter().zip(&variances[ranks]).map(|(x, y)| (x - middle) * y).sum();
    let squares: f64 = places.iter().map(|x| (x - middle).powi(2)).sum();
    if squares > 0.0 { products.abs() / squares } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After the `first`, variances that fall as Onatski's noise does, with a slope of 0.1.
    fn before_noise(first: &[f64]) -> Vec<f64> {
        let noise = (first.len()..30).map(|rank| 1.5 - 0.1 * (rank as f64).powf(2.0 / 3.0));
        first.iter().copied().chain(noise).collect()
    }

    #[test]
    fn a_gap_is_twice_the_slope_of_the_noise_behind_it() {
        let edge = before_noise(&[0.0; 3])[3];
        assert!((slope_of_noise(&before_noise(&[9.0; 3]), 3) - 0.1).abs() < 1e-12);
        assert_eq!(last_gap(&before_noise(&[9000.0, 9.0, edge + 0.21]), 12), Some(3));
        assert_eq!(last_gap(&before_noise(&[9000.0, 9.0, edge + 0.19]), 12), Some(2));
        assert_eq!(last_gap(&before_noise(&[]), 12), None);
    }

    #[test]
    fn variances_that_fall_smoothly_count_down_to_the_threshold() {
        let tall = (100_000, 9);
        assert_eq!(above_noise(&[9.0, 7.0, 5.0, 3.5, 2.4, 1.6, 1.2, 1.0, 0.8], tall), 5);
        assert_eq!(above_noise(&[900.0, 7.0, 5.0, 3.5, 2.4, 1.6, 1.2, 1.0, 0.8], tall), 5);
        assert_eq!(above_noise(&[900.0, 2.6, 2.0, 1.5, 1.2, 1.0, 0.9, 0.8, 0.7], tall), 1);
        assert_eq!(above_noise(&[1.5, 1.2, 1.1, 1.0, 1.0, 1.0, 1.0, 0.9, 1e-9], tall), 0);
    }
}
