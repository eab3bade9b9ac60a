//! Rows that are far in one column alone. Their cells are errors, such as codes for a failed reading,
//! unless they are the rare values of a dummy or of a standardised column.

use std::collections::BTreeMap;

use super::plan::{NEAR, POPULATION};
use super::ruler::{ColumnPowers, Ruler};
use crate::math::order::median;
use crate::table::{Peak, Placement};

/// Rows that are shifted by so many of a column's standard deviations are no class, unless they are a
/// population. Rows that hold one and the same value are neither, from the second number on.
const SHIFT: f64 = 20.0;
const CODE: f64 = 12.0;
/// The rare second value of a column is a code if it would give that column over so many times the
/// variance of all the others.
const SWAMPING: f64 = 10.0;
/// So many different values are measurements, and no codes.
const MEASURED_VALUES: usize = 5;
/// In a standardised table, this share of the columns have at least the next share of the largest
/// variance, even without their rare values.
const ALIKE_COLUMNS: f64 = 1.0 / 3.0;
const ALIKE_VARIANCE: f64 = 0.85;
/// A column that has under this share of that variance may have the next share with its rare values.
const SHORT: f64 = 0.5;
const RARE_VALUES: f64 = 1.3;

/// A row's largest cell under the ruler, and how many rows it stands for.
pub type Cell = (Peak, f64);

/// Whether the cell has most of its row's squared length.
pub fn dominates(peak: Peak) -> bool {
    peak.value * peak.value > peak.rest
}

/// Whether the row is near but for that cell.
pub fn is_alone(peak: Peak) -> bool {
    peak.rest <= NEAR * NEAR
}

/// A column, and whether a cell lies above its centre.
pub type Side = (usize, bool);

pub fn side_of(peak: Peak) -> Side {
    (peak.column, peak.value > 0.0)
}

/// Each key's cells, by increasing size.
fn grouped<K: Ord>(
    cells: impl Iterator<Item = Cell>,
    key: impl Fn(Peak) -> K,
) -> BTreeMap<K, Vec<Cell>> {
    let mut groups = BTreeMap::<K, Vec<Cell>>::new();
    cells.for_each(|cell| groups.entry(key(cell.0)).or_default().push(cell));
    for group in groups.values_mut() {
        group.sort_by(|a, b| a.0.value.abs().total_cmp(&b.0.value.abs()));
    }
    groups
}

/// The sides, in increasing order, on which several far `cells` of so many `rows` are errors.
pub fn faulty_sides(cells: &[Cell], rows: f64, ruler: &Ruler) -> Vec<Side> {
    let is_faulty = |(column, _): Side, group: &[Cell]| {
        let middle = group[group.len() / 2].0;
        let equal = group.iter().filter(|cell| cell.0.value == middle.value).count();
        let is_code = 2 * equal > group.len();
        let limit = if is_code { CODE } else { SHIFT };
        group.len() >= 2
            && (is_code || group.iter().map(|cell| cell.1).sum::<f64>() < POPULATION * rows)
            && median(&Vec::from_iter(group.iter().map(|cell| cell.0.rest))) <= NEAR * NEAR
            && ruler.raw_cell(middle).powi(2) > limit * limit * ruler.moments.squares[column]
    };
    let groups = grouped(cells.iter().copied().filter(|cell| dominates(cell.0)), side_of);
    groups
        .into_iter()
        .filter(|(side, group)| is_faulty(*side, group))
        .map(|entry| entry.0)
        .collect()
}

/// How large a real cell can be in the columns that have rare values, under the ruler.
#[derive(Default)]
pub struct RareValues(BTreeMap<usize, f64>);

impl RareValues {
    /// From the `cells` of the rows that are not kept, among so many `rows`. The `moments` are the kept
    /// rows' under the bulk's `placement`.
    pub fn new(
        (cells, rows): (&[Cell], f64),
        ruler: &Ruler,
        (moments, placement): (&ColumnPowers, &Placement),
    ) -> Self {
        let groups = grouped(cells.iter().copied().filter(|c| is_alone(c.0)), |peak| peak.column);
        let added_variance = |cell: &Cell| cell.1 * ruler.raw_cell(cell.0).powi(2) / rows;
        let dominant =
            |group: &'_ [Cell]| Vec::from_iter(group.iter().copied().filter(|c| dominates(c.0)));
        let without = Vec::from_iter((0..moments.squares.len()).map(|j| moments.variance(j)));
        let mut with = without.clone();
        for (&column, group) in &groups {
            with[column] += dominant(group).iter().map(added_variance).sum::<f64>();
        }
        let (largest, total) = (without.iter().fold(0.0, |a, &b| b.max(a)), without.iter().sum());
        let is_standardised = are_alike(&without, largest) || are_alike(&with, largest);
        let largest_real = |(&column, group): (&usize, &Vec<Cell>)| {
            let mut limit = 0.0_f64;
            if without[column] == 0.0 {
                let (origin, unit) = (placement.origin[column], placement.multipliers[column]);
                let is_code = |cell: &&Cell| is_all_nines(origin + ruler.raw_cell(cell.0) / unit);
                let group = Vec::from_iter(group.iter().filter(|cell| !is_code(cell)));
                let step = |peak| (ruler.raw_cell(peak) - moments.means[column]).abs();
                let steps = Vec::from_iter(group.iter().map(|cell| (step(cell.0), cell.1 / rows)));
                let level = real_level(&steps, unit, total, rows);
                let real = group.iter().filter(|cell| step(cell.0) <= level);
                limit = real.fold(limit, |limit, cell| limit.max(cell.0.value.abs()));
            }
            if is_standardised && without[column] < SHORT * largest {
                let mut room = RARE_VALUES * largest - without[column];
                let fitting = dominant(group).into_iter().take_while(|cell| {
                    room -= added_variance(cell);
                    room >= 0.0
                });
                limit = fitting.fold(limit, |limit, cell| limit.max(cell.0.value.abs()));
            }
            (column, limit)
        };
        Self(groups.iter().map(largest_real).collect())
    }

    pub fn include(&self, peak: Peak) -> bool {
        is_alone(peak) && self.0.get(&peak.column).is_some_and(|&limit| peak.value.abs() <= limit)
    }
}

/// Whether many of the `variances` are about the `usual` one.
fn are_alike(variances: &[f64], usual: f64) -> bool {
    let is_alike =
        |other: &&f64| (ALIKE_VARIANCE * usual..=usual / ALIKE_VARIANCE).contains(*other);
    let varying = variances.iter().filter(|&&other| other > 0.0).count();
    variances.iter().filter(is_alike).count() as f64 >= (ALIKE_COLUMNS * varying as f64).max(2.0)
}

/// As 99, -999 and 9999 are, by which people mark a missing value.
pub fn is_all_nines(value: f64) -> bool {
    let next = value.abs() + 1.0;
    // Most values are told by their last digit, which costs far less than a logarithm.
    next > 50.0
        && (next / 10.0 + 1e-3).fract() <= 2e-3
        && (10_f64.powf(next.log10().round()) - next).abs() < 1e-3
}

/// The largest real step in a column that is constant in the kept rows, and so has no scale but these
/// `steps` themselves. Each comes with its share of all `rows`. A step of 1 in the table is the `unit`,
/// and the other columns have this `total` variance.
fn real_level(steps: &[(f64, f64)], unit: f64, total: f64, rows: f64) -> f64 {
    // However many rows have a code, it is one value.
    let mut values = Vec::from_iter(steps.iter().map(|step| step.0));
    values.sort_by(f64::total_cmp);
    values.dedup();
    let Some(&level) = values.get(values.len().saturating_sub(1) / 2) else { return 0.0 };
    let share: f64 = steps.iter().filter(|step| step.0 <= 2.0 * level).map(|step| step.1).sum();
    let is_real = (level / unit - 1.0).abs() < 1e-6
        || values.len() >= MEASURED_VALUES
        || share >= POPULATION
        || share * rows > 1.5 && share * level * level <= SWAMPING * total;
    if is_real { 2.0 * level } else { 0.0 }
}
