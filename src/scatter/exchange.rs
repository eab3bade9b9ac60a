//! Exchanges of single rows that lower an MCD subset's determinant.
//!
//! A member draws the ellipsoid towards itself, so concentration steps stop at subsets that an
//! exchange can still improve. With `a = 1 / h + u_i . u_j` for rows whitened by the subset's sum
//! of squares, putting in `i` for `j` multiplies the determinant by
//! `(1 + a_ii) (1 - a_jj) + a_ij^2`.

use faer::{Mat, MatRef};

use super::ellipsoid::Ellipsoid;
use crate::math::linalg::gram;
use crate::math::order::{indices_where, pick, smallest};
use crate::math::subset::gather_rows;
use crate::math::vector::add_scaled;

/// Rows on each side of the boundary that are considered.
const BORDER: usize = 20;

/// The subset after the best exchanges across its boundary. `squares` are distances from `fit`.
pub fn improve(
    rows: MatRef<'_, f64>,
    members: &[usize],
    fit: &Ellipsoid,
    squares: &[f64],
) -> Vec<usize> {
    let mut inside = vec![false; rows.nrows()];
    members.iter().for_each(|&i| inside[i] = true);
    let others = indices_where(rows.nrows(), |i| !inside[i]);
    if others.is_empty() {
        return members.to_vec();
    }
    let nearest = |side: &[usize], sign: f64| {
        let keys: Vec<f64> = side.iter().map(|&i| sign * squares[i]).collect();
        pick(side, &smallest(&keys, BORDER.min(side.len())))
    };
    let (mut leaving, mut entering) = (nearest(members, -1.0), nearest(&others, 1.0));
    let border = [&leaving[..], &entering[..]].concat();
    let products = gram(fit.whiten(gather_rows(rows, &border).as_ref()).transpose());
    let mut a = Mat::from_fn(border.len(), border.len(), |i, j| {
        (1.0 + products[(i, j)]) / members.len() as f64
    });
    // From here on the two hold places in the border.
    (leaving, entering) = ((0..leaving.len()).collect(), (leaving.len()..border.len()).collect());
    for _ in 0..2 * BORDER {
        let mut best = (1.0 - 1e-10, None);
        for (x, &i) in entering.iter().enumerate() {
            let column = a.col_as_slice(i);
            for (y, &j) in leaving.iter().enumerate() {
                let ratio = (1.0 + column[i]) * (1.0 - a[(j, j)]) + column[j] * column[j];
                if ratio < best.0 {
                    best = (ratio - 1e-12, Some((x, y)));
                }
            }
        }
        let (ratio, Some((x, y))) = best else { break };
        std::mem::swap(&mut entering[x], &mut leaving[y]);
        (inside[border[leaving[y]]], inside[border[entering[x]]]) = (true, false);
        if ratio < 1e-6 {
            break;
        }
        update(&mut a, leaving[y], 1.0);
        update(&mut a, entering[x], -1.0);
    }
    indices_where(rows.nrows(), |i| inside[i])
}

/// Sherman and Morrison's update for adding (`sign` 1) or removing (-1) a row.
fn update(a: &mut Mat<f64>, place: usize, sign: f64) {
    let column = a.col_as_slice(place).to_vec();
    let factor = -sign / (1.0 + sign * column[place]);
    for (j, value) in column.iter().enumerate() {
        add_scaled(a.col_as_slice_mut(j), factor * value, &column);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::run_here;
    use crate::math::random::normal_matrix;
    use crate::scatter::ellipsoid::Problem;

    #[test]
    fn no_single_exchange_improves_the_result() {
        let (rows, start) = (normal_matrix(30, 3, 0), Vec::from_iter(0..17));
        let checked = run_here(|job| {
            let problem = Problem { rows: rows.as_ref(), exact_rows: 30, job };
            let fit = |members: &[usize]| problem.of_subset(rows.as_ref(), members).ok().unwrap();
            let squares = fit(&start).distances(rows.as_ref(), job).ok().unwrap();
            let members = improve(rows.as_ref(), &start, &fit(&start), &squares);
            let least = fit(&members).log_det;
            assert!(members.len() == 17 && least < fit(&start).log_det);
            for (place, row) in (0..17).flat_map(|place| (0..30).map(move |row| (place, row))) {
                let mut other = members.clone();
                other[place] = row;
                assert!(members.contains(&row) || fit(&other).log_det > least - 1e-9);
            }
            Ok(())
        });
        assert_eq!(checked, Ok(()));
    }
}
