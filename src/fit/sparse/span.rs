//! The variance within the span of components that are not orthogonal.

use faer::{Mat, MatRef};

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, eigen, gram, product};
use crate::math::spread::{Products, Spread};

/// The least variance beside a largest of about 1, as chosen columns can be copies of each other.
pub const ROUND_OFF: f64 = 1e-24;

/// The principal axes within the span of independent `loadings`. Their zero rows stay exact.
pub fn axes_within(loadings: MatRef<'_, f64>, spread: Spread<'_>, job: &Job) -> Result<Axes> {
    let (Axes { variances, directions }, k) = (eigen(gram(loadings).as_ref())?, loadings.ncols());
    let whitener = Mat::from_fn(k, k, |i, j| directions[(i, j)] / variances[j].sqrt());
    let basis = product(loadings, whitener.as_ref());
    let within =
        eigen(product(basis.transpose(), spread.times(basis.as_ref(), job)?.as_ref()).as_ref())?;
    Ok(Axes {
        variances: within.variances.iter().map(|variance| variance.max(ROUND_OFF)).collect(),
        directions: product(basis.as_ref(), within.directions.as_ref()),
    })
}

/// The components in order, each with the variance that it adds to the span of the earlier ones
/// (Shen and Huang, 2008). Unless it `keeps_order`, the next is the one that adds most.
pub fn additions(
    loadings: MatRef<'_, f64>,
    image: MatRef<'_, f64>,
    keeps_order: bool,
) -> Vec<(usize, f64)> {
    let (mut lengths, mut variances) = (gram(loadings), product(loadings.transpose(), image));
    let (k, mut left, mut found) =
        (loadings.ncols(), Vec::from_iter(0..loadings.ncols()), Vec::new());
    while !left.is_empty() {
        let added = |c: usize| variances[(c, c)] / lengths[(c, c)];
        let better = |a: usize, b: usize| if !keeps_order && added(b) > added(a) { b } else { a };
        let next = left.iter().copied().reduce(better).expect("a component is left");
        found.push((next, added(next).max(ROUND_OFF)));
        left.retain(|&c| c != next);
        let shares: Vec<f64> = (0..k).map(|c| lengths[(c, next)] / lengths[(next, next)]).collect();
        for all in [&mut lengths, &mut variances] {
            *all = Mat::from_fn(k, k, |a, b| {
                all[(a, b)] - shares[a] * all[(next, b)] - shares[b] * all[(a, next)]
                    + shares[a] * shares[b] * all[(next, next)]
            });
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_components_count_their_variance_once() {
        // A diagonal and the first axis of a plane with variances 4 and 1.
        let half = 0.5_f64.sqrt();
        let loadings = faer::mat![[half, 1.0], [half, 0.0], [0.0, 0.0]];
        let image = faer::mat![[4.0 * half, 4.0], [half, 0.0], [0.0, 0.0]];
        for (keeps_order, wanted) in [(true, [(0, 2.5), (1, 2.5)]), (false, [(1, 4.0), (0, 1.0)])] {
            let found = additions(loadings.as_ref(), image.as_ref(), keeps_order);
            assert!((0..2).all(|c| found[c].0 == wanted[c].0));
            assert!((0..2).all(|c| (found[c].1 - wanted[c].1).abs() < 1e-12));
        }
    }
}
