//! The order in which a fit takes the rows, and which of them are scans of one specimen.

use std::collections::HashMap;

use ndarray::ArrayView2;

use crate::math::order::pick;
use crate::select::majority::renumbered;

/// No specimen is scanned more often.
const MOST_SCANS: usize = 10;
/// Up to so many evenly spaced values are classes, or the levels of a design.
const MOST_LEVELS: usize = 20;

/// The rows by their reference values, and then by their `lengths`. Folds and samples that follow this
/// order do not depend on the one that the rows came in.
pub fn order(responses: ArrayView2<'_, f64>, lengths: &[f64]) -> Vec<usize> {
    let mut rows = Vec::from_iter(0..lengths.len());
    let keys = |i: usize| responses.row(i).into_iter().chain([&lengths[i]]);
    rows.sort_by(|&a, &b| {
        let mut orders = keys(a).zip(keys(b)).map(|(a, b)| a.total_cmp(b));
        orders.find(|order| order.is_ne()).unwrap_or(a.cmp(&b))
    });
    rows
}

/// The reverse of taking values in this `order`.
pub fn restored(values: &[f64], order: &[usize]) -> Vec<f64> {
    let mut all = vec![0.0; order.len()];
    order.iter().zip(values).for_each(|(&i, &value)| all[i] = value);
    all
}

fn are_levels(mut values: Vec<f64>) -> bool {
    values.retain(|value| !value.is_nan());
    values.sort_by(f64::total_cmp);
    values.dedup();
    let steps = Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));
    values.len() <= MOST_LEVELS && steps.iter().all(|step| (step / steps[0] - 1.0).abs() < 1e-6)
}

/// Joins the `specimens` of the rows that share their reference values, as the scans of one sample do.
/// Values that many rows share are levels of a design or classes, and join none. At `least` so many
/// specimens remain.
pub fn joined(specimens: &[usize], responses: ArrayView2<'_, f64>, least: usize) -> Vec<usize> {
    let n = specimens.len();
    if responses.columns().into_iter().all(|column| are_levels(column.to_vec())) {
        return specimens.to_vec();
    }
    let mut sharing = HashMap::<Vec<u64>, Vec<usize>>::new();
    for (i, row) in responses.rows().into_iter().enumerate() {
        sharing
            .entry(row.iter().map(|value| (value + 0.0).to_bits()).collect())
            .or_default()
            .push(i);
    }
    // Each specimen points to an earlier one that it has joined, or to itself.
    let mut links = Vec::from_iter(0..n);
    let first_of = |links: &[usize], mut specimen: usize| {
        while links[specimen] != specimen {
            specimen = links[specimen];
        }
        specimen
    };
    for rows in sharing.values().filter(|rows| rows.len() <= MOST_SCANS.min(n / least)) {
        for pair in pick(specimens, rows).windows(2) {
            let (a, b) = (first_of(&links, pair[0]), first_of(&links, pair[1]));
            links[a.max(b)] = a.min(b);
        }
    }
    let found = renumbered(specimens.iter().map(|&specimen| first_of(&links, specimen)));
    if found.contains(&(least - 1)) { found } else { specimens.to_vec() }
}
