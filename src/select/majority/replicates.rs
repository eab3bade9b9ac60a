//! Repeated measurements of one specimen.
//!
//! Leaving a row out says nothing about new rows while its twin stays in, so twins go out together.

use std::collections::HashMap;
use std::ops::Range;

use faer::{Mat, MatRef};

use super::plan::Plan;
use super::speed::PAIRED_BLOCK;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::product;
use crate::math::order::{at_rank, evenly_spaced, for_each_where, indices_where, pick, sort};
use crate::math::subset::gather_rows;
use crate::math::vector::{squared_row_norms, vectorized};

/// Which rows belong to one specimen. Both lists are empty if the rows are not replicated.
#[derive(Clone, Default)]
pub struct Replicates {
    /// The first row of each row's specimen.
    first: Vec<usize>,
    copies: Vec<usize>,
}

impl Replicates {
    /// None are reported unless many rows have some, and they matter.
    pub fn find(rows: MatRef<'_, f64>, job: &Job) -> Result<Self> {
        let (n, dimension) = rows.shape();
        let most = Plan::most_replicates(n);
        let squares = squared_row_norms(rows);
        let probed = |probes: &[usize]| Ok(products_with(rows, probes));
        if !seem_replicated((n, dimension), &squares, &probed)? {
            return Ok(Self::default());
        }
        let all: Vec<usize> = (0..n).collect();
        let work = |block: Range<usize>| {
            let products = products_with(rows, &all[block.clone()]);
            Ok(neighbourhoods(products, &squares, &all[block], most))
        };
        let groups = job.reduce(0..n, PAIRED_BLOCK, &work, &|a, b| [a, b].concat())?;
        let specimen = |(i, group): (usize, &Vec<usize>)| {
            let mutual = group.iter().all(|&other| groups[other] == *group);
            if mutual { (group[0], group.len()) } else { (i, 1) }
        };
        let (first, copies): (Vec<_>, Vec<_>) = groups.iter().enumerate().map(specimen).unzip();
        let twinned = copies.iter().filter(|&&count| count > 1).count();
        Ok(if are_many(twinned, n) { Self { first, copies } } else { Self::default() })
    }

    /// Rows with the same value in `groups` are one specimen.
    pub fn of_groups(groups: &[usize]) -> Self {
        let mut found = HashMap::new();
        for (i, group) in groups.iter().enumerate() {
            found.entry(group).or_insert((i, 0)).1 += 1;
        }
        let (first, copies) = groups.iter().map(|group| found[group]).unzip();
        Self { first, copies }
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_empty()
    }

    /// For each of `n` rows, how many its specimen has; zero unless it is one of the `members`.
    pub fn copies_among(&self, members: &[usize], n: usize) -> Vec<f64> {
        let mut copies = vec![0.0; n];
        members.iter().for_each(|&i| copies[i] = self.copies.get(i).map_or(1.0, |&c| c as f64));
        copies
    }

    /// The specimen of each of the `rows`, numbered from 0 as they first appear.
    pub fn specimens(&self, rows: &[usize]) -> Vec<usize> {
        if self.is_empty() {
            return (0..rows.len()).collect();
        }
        renumbered(rows.iter().map(|&row| self.first[row]))
    }

    /// How many specimens the `rows` are of.
    pub fn count(&self, rows: &[usize]) -> usize {
        if self.is_empty() {
            return rows.len();
        }
        self.specimens(rows).into_iter().max().map_or(0, |last| last + 1)
    }
}

/// The same partition, numbered from 0 in the order of appearance.
pub fn renumbered(labels: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut numbers = HashMap::new();
    let number = |label: usize| {
        let next = numbers.len();
        *numbers.entry(label).or_insert(next)
    };
    labels.into_iter().map(number).collect()
}

/// The specimens for each row, even if they are so many that [`Replicates::find`] reports none: one
/// over the rows that a typical specimen has.
pub fn independence(rows: MatRef<'_, f64>) -> f64 {
    let (most, probes) =
        (Plan::most_replicates(rows.nrows()), evenly_spaced(rows.nrows(), Plan::PROBES));
    if most < 2 {
        return 1.0;
    }
    let groups =
        neighbourhoods(products_with(rows, &probes), &squared_row_norms(rows), &probes, most);
    1.0 / at_rank(
        &Vec::from_iter(groups.iter().map(|group| group.len() as f64)),
        (probes.len() - 1) / 2,
    )
}

fn are_many(twinned: usize, rows: usize) -> bool {
    twinned as f64 >= Plan::REPLICATED_SHARE * rows as f64
}

fn products_with(rows: MatRef<'_, f64>, chosen: &[usize]) -> Mat<f64> {
    product(rows, gather_rows(rows, chosen).transpose())
}

/// Whether a few evenly spaced rows suggest so. `probed` gives all rows' products with those, and `squares`
/// are their squared lengths.
pub fn seem_replicated(
    (n, dimension): (usize, usize),
    squares: &[f64],
    probed: &dyn Fn(&[usize]) -> Result<Mat<f64>>,
) -> Result<bool> {
    let (most, probes) = (Plan::most_replicates(n), evenly_spaced(n, Plan::PROBES));
    if most < 2 || !Plan::replicates_matter(n / most, dimension) {
        return Ok(false);
    }
    let groups = neighbourhoods(probed(&probes)?, squares, &probes, most);
    let twinned = groups.iter().filter(|group| group.len() > 1).count();
    let share: f64 = groups.iter().map(|group| 1.0 / group.len() as f64).sum();
    let specimens = (n as f64 * share / probes.len() as f64) as usize;
    Ok(are_many(twinned, probes.len()) && Plan::replicates_matter(specimens, dimension))
}

/// For each `chosen` row, the largest isolated set of up to `most` rows about it, itself included. The
/// `products` of all rows have a column for each.
fn neighbourhoods(
    products: Mat<f64>,
    squares: &[f64],
    chosen: &[usize],
    most: usize,
) -> Vec<Vec<usize>> {
    let neighbourhood = |(place, &i): (usize, &usize)| {
        let of_row = squares[i];
        let mut gaps = products.col_as_slice(place).to_vec();
        vectorized!(for (gap, square) in gaps.iter_mut().zip(squares) {
            let sum = square + of_row;
            // Below this the difference is round-off.
            *gap = (sum - 2.0 * *gap).max(1e-12 * sum);
        });
        let (bound, mut nearest) = (at_rank(&gaps, most), Vec::new());
        for_each_where((&gaps, &gaps), |gap, _| gap < bound, |j| nearest.push(j));
        let near = pick(&gaps, &nearest);
        let mut ranked = near.clone();
        sort(&mut ranked);
        ranked.resize(most + 1, bound);
        let isolated =
            |&size: &usize| ranked[size] > Plan::ISOLATION * Plan::ISOLATION * ranked[size - 1];
        match (2..=most).rfind(isolated) {
            Some(size) => pick(&nearest, &indices_where(near.len(), |j| near[j] < ranked[size])),
            None => vec![i],
        }
    };
    chosen.iter().enumerate().map(neighbourhood).collect()
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::control::Control;
    use crate::math::random::normal_matrix;

    /// The specimens found among `single` rows that are followed by `repeated` ones in fives.
    fn specimens_of(single: usize, repeated: usize) -> usize {
        // With fewer columns, two specimens can lie close enough to pass for one.
        let (n, p) = (single + 5 * repeated, 20);
        let (specimens, noise) = (normal_matrix(n, p, 0), normal_matrix(n, p, 1));
        let specimen = |i: usize| if i < single { i } else { single + (i - single) / 5 };
        let rows = Mat::from_fn(n, p, |i, j| specimens[(specimen(i), j)] + 0.01 * noise[(i, j)]);
        let found = Control::default().run(|job| Replicates::find(rows.as_ref(), job)).unwrap();
        found.count(&Vec::from_iter(0..n))
    }

    #[test]
    fn replicates_are_reported_unless_the_specimens_are_plenty() {
        assert_eq!(specimens_of(20, 30), 50);
        assert_eq!(specimens_of(0, 190), 190);
        assert_eq!(specimens_of(0, 210), 1050);
        assert_eq!(specimens_of(400, 500), 2900);
    }
}
