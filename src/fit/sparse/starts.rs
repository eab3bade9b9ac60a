//! Where the search for sparse loadings starts: at the dense components, or at their varimax
//! rotation. Factors of similar variance come mixed in the first, and the second parts them.

use faer::{Mat, MatRef};

use super::selection::{Mixture, Noise};
use crate::error::Result;
use crate::math::linalg::{failed, gather_columns, product};
use crate::math::order::argsort;
use crate::math::vector::{column, sum_of};

const MOST_STEPS: usize = 100;

/// The rotation of orthonormal `axes` that makes the sum of their fourth powers largest.
fn varimax(axes: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let (k, mut earlier) = (axes.ncols(), 0.0);
    let mut rotation = Mat::identity(k, k);
    for _ in 0..MOST_STEPS {
        let mut slopes = product(axes, rotation.as_ref());
        let mean = 1.0 / axes.nrows() as f64;
        faer::zip!(&mut slopes).for_each(|faer::unzip!(l)| *l *= *l * *l - mean);
        let svd = product(axes.transpose(), slopes.as_ref()).thin_svd().map_err(failed)?;
        let size: f64 = svd.S().column_vector().sum();
        if size <= earlier * (1.0 + 1e-13) + 1e-13 {
            break;
        }
        (rotation, earlier) = (product(svd.U(), svd.V().transpose()), size);
    }
    Ok(rotation)
}

/// Both; and if the `counts` differ, the rotated axes with the fewest loadings for the sparsest.
pub fn for_counts(axes: Mat<f64>, counts: &[usize]) -> Result<Vec<Mat<f64>>> {
    if counts.len() == 1 {
        return Ok(vec![axes]);
    }
    let rotated = product(axes.as_ref(), varimax(axes.as_ref())?.as_ref());
    if counts.iter().all(|&count| count == counts[0]) {
        return Ok(vec![axes, rotated]);
    }
    let width = |c: usize| sum_of(column(rotated.as_ref(), c), f64::abs);
    let by_width = argsort(&Vec::from_iter((0..counts.len()).map(width)));
    let by_count = argsort(&Vec::from_iter(counts.iter().map(|&count| count as f64)));
    let mut order = vec![0; counts.len()];
    by_count.into_iter().zip(by_width).for_each(|(place, c)| order[place] = c);
    let matched = gather_columns(rotated.as_ref(), &order);
    Ok(vec![axes, rotated, matched])
}

/// The rotated axes only if they are sparser than chance would make them, by Schwarz's criterion.
pub fn likeliest(axes: Mat<f64>, variances: &[f64], noise: &Noise) -> Result<Mat<f64>> {
    let ((p, k), rotation) = (axes.shape(), varimax(axes.as_ref())?);
    let rotated = product(axes.as_ref(), rotation.as_ref());
    let of_axis = |loadings: &[f64], spread: f64| {
        Mixture::log_likelihood(&noise.squares(loadings, spread)) + p as f64 * spread.ln()
    };
    let gain = |c: usize| {
        let parts = rotation.col_as_slice(c).iter().zip(variances);
        let precision: f64 = parts.map(|(part, variance)| part * part / variance).sum();
        of_axis(rotated.col_as_slice(c), precision.powf(-0.5))
            - of_axis(axes.col_as_slice(c), variances[c].sqrt())
    };
    let penalty = (k * (k - 1)) as f64 / 4.0 * (p as f64).ln();
    Ok(if (0..k).map(gain).sum::<f64>() > penalty { rotated } else { axes })
}
