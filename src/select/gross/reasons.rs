//! Why rows were left out, in the words of the errors that people make.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::columns::{dominates, is_all_nines, is_alone, side_of};
use super::ruler::Ruler;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::pick;
use crate::table::{Peak, Table};

/// Equal rows are named as such if they are this share of those left out. Others are equal by chance.
const EQUAL_SHARE: f64 = 0.05;
/// Two codes or two units are told apart if nothing lies between them, and one is this many times the other.
const GAP: f64 = 3.0;
/// Rows lie together if their directions have a mean of this length.
const TOGETHER: f64 = 0.8;

/// What is wrong with a group of rows that a [`Pca`](crate::Pca) has left out.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Reason {
    /// They are far in one column alone, as with a code for a failed reading.
    Column {
        /// It counts from 0.
        column: usize,
        /// Their median cell in it. So that a stored model holds no row's own measurement, it has two
        /// digits unless it is a code, and one or two rows have none.
        value: Option<f64>,
    },
    /// They are one row many times over, such as a row of zeros.
    Equal {
        /// What all its cells hold, if they hold the same.
        value: Option<f64>,
    },
    /// They look like ordinary rows in another unit.
    Unit {
        /// What those were multiplied by.
        factor: f64,
    },
    /// They lie together, but too far away or too loosely for a class.
    Apart,
    /// They are far from the other rows and from each other.
    Scattered,
}

pub(crate) struct Group {
    pub rows: Vec<usize>,
    pub reason: Reason,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Column((usize, bool)),
    Equal((usize, u64, u64)),
    Unit,
    Other,
}

/// The `left_out` rows by their reasons, largest group first.
pub fn groups(
    table: &dyn Table,
    left_out: &[usize],
    ruler: &Ruler,
    job: &Job,
) -> Result<Vec<Group>> {
    if left_out.is_empty() {
        return Ok(Vec::new());
    }
    let peaks = table.peaks((left_out, &ruler.placement), job)?;
    let measures = ruler.measure(table, left_out, job)?;
    let print = |peak: Peak| (peak.column, peak.value.to_bits(), peak.rest.to_bits());
    let mut copies = BTreeMap::<_, f64>::new();
    peaks.iter().for_each(|&peak| *copies.entry(print(peak)).or_default() += 1.0);
    let least = (EQUAL_SHARE * left_out.len() as f64).max(2.0);
    let mut places = BTreeMap::<Key, Vec<usize>>::new();
    for (at, &peak) in peaks.iter().enumerate() {
        let key = match measures[at].factor {
            _ if copies[&print(peak)] >= least => Key::Equal(print(peak)),
            _ if dominates(peak) && is_alone(peak) => Key::Column(side_of(peak)),
            Some(_) => Key::Unit,
            None => Key::Other,
        };
        places.entry(key).or_default().push(at);
    }
    let size = |key: Key, at: usize| match key {
        Key::Column(_) => peaks[at].value.abs(),
        Key::Unit => measures[at].factor.unwrap_or(1.0),
        Key::Equal(_) | Key::Other => 1.0,
    };
    let mut parts = Vec::new();
    for (key, mut places) in places {
        places.sort_by(|&a, &b| size(key, a).total_cmp(&size(key, b)));
        let runs = places.chunk_by(|&a, &b| size(key, b) <= GAP * size(key, a));
        parts.extend(runs.map(|run| (key, run.to_vec())));
    }
    let group = |(key, places): (Key, Vec<usize>)| {
        let (rows, middle) = (pick(left_out, &places), places[places.len() / 2]);
        let reason = match key {
            Key::Column((column, _)) => {
                let cell = table.dense(&[left_out[middle]])[(0, column)];
                let sharing = places.iter().filter(|&&at| peaks[at].value == peaks[middle].value);
                let is_code = is_all_nines(cell) || sharing.count() > 2;
                let rounded =
                    format!("{cell:.1e}").parse().ok().filter(|rounded: &f64| rounded.is_finite());
                let value = if is_code { Some(cell) } else { rounded.filter(|_| rows.len() > 2) };
                Reason::Column { column, value }
            }
            Key::Equal(_) => {
                let row = table.dense(&rows[..1]);
                Reason::Equal {
                    value: row
                        .first()
                        .copied()
                        .filter(|first| row.iter().all(|cell| cell == first)),
                }
            }
            Key::Unit => Reason::Unit { factor: size(key, middle) },
            Key::Other => {
                let lengths = Vec::from_iter(places.iter().map(|&at| measures[at].length));
                let shares = Array2::from_shape_fn((rows.len(), 1), |(at, _)| {
                    1.0 / (lengths[at] * rows.len() as f64)
                });
                let direction = table.sums((&rows, &ruler.placement), shares.view(), job)?;
                let lie_together = rows.len() > 2 && direction.norm_l2() >= TOGETHER;
                if lie_together { Reason::Apart } else { Reason::Scattered }
            }
        };
        Ok(Group { rows, reason })
    };
    let mut groups = parts.into_iter().map(group).collect::<Result<Vec<_>>>()?;
    groups.sort_by_key(|group| std::cmp::Reverse(group.rows.len()));
    Ok(groups)
}
