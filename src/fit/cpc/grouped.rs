//! The rows sorted into their groups, and a fit in their coordinates.

use std::ops::Range;

use faer::Mat;
use ndarray::{Array2, s};

use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::linalg::to_array;
use crate::math::order::median;
use crate::math::vector::row_norms;
use crate::table::{Coordinates, Reach};

/// With fewer, no majority of a group can outvote one of its rows.
const FEWEST_ROWS: usize = 3;

/// The rows of each of `count` groups.
pub fn members(groups: &[usize], rows: usize, count: usize) -> Result<Vec<Vec<usize>>> {
    if groups.len() != rows {
        return Err(Error::Shape(format!(
            "there are {rows} rows but {} group labels",
            groups.len()
        )));
    }
    let mut members = vec![Vec::new(); count];
    for (row, &group) in groups.iter().enumerate() {
        let unknown = || {
            Error::parameter(
                "groups",
                format!("row {row} is in group {group}, but the groups are 0 to {}", count - 1),
            )
        };
        members.get_mut(group).ok_or_else(unknown)?.push(row);
    }
    Ok(members)
}

pub struct Grouped {
    pub members: Vec<Vec<usize>>,
    /// Each group's rows in the (standardised) data's units.
    pub data: Vec<Array2<f64>>,
    pub systems: Vec<Coordinates>,
    /// Each group's rows in its own coordinates.
    pub rows: Vec<Mat<f64>>,
    /// Where each group lies when they are stacked.
    pub ranges: Vec<Range<usize>>,
}

/// The rows of each group of a fit.
pub fn checked_members(groups: &[usize], rows: usize) -> Result<Vec<Vec<usize>>> {
    let count = groups.iter().max().map_or(1, |&last| last.saturating_add(1)).min(rows);
    let members = members(groups, rows, count)?;
    for (group, found) in members.iter().map(Vec::len).enumerate() {
        if found < FEWEST_ROWS {
            let advice = "; drop the group or merge it with another";
            return Err(Error::TooFewRows { found, needed: FEWEST_ROWS, advice }.in_group(group));
        }
    }
    Ok(members)
}

impl Grouped {
    pub fn new(
        members: Vec<Vec<usize>>,
        data: Vec<Array2<f64>>,
        reach: Reach,
        job: &Job,
    ) -> Result<Self> {
        let systems = Coordinates::for_groups(&data, reach, job)?;
        Self::placed(members, data, systems, job)
    }

    /// Other rows of the same groups, in the same coordinates.
    pub fn with_rows(&self, data: Vec<Array2<f64>>, job: &Job) -> Result<Self> {
        let members = data.iter().map(|rows| (0..rows.nrows()).collect()).collect();
        Self::placed(members, data, self.systems.clone(), job)
    }

    fn placed(
        members: Vec<Vec<usize>>,
        data: Vec<Array2<f64>>,
        systems: Vec<Coordinates>,
        job: &Job,
    ) -> Result<Self> {
        let next = |end: &mut usize, rows: &Vec<usize>| {
            *end += rows.len();
            Some(*end - rows.len()..*end)
        };
        let ranges = members.iter().scan(0, next).collect();
        let rows = job.map(data.len(), |group| systems[group].load(data[group].view(), job))?;
        Ok(Self { members, data, systems, rows, ranges })
    }

    /// All rows, each group about its column medians and of the same typical length, so that no
    /// group is an outlier among the others.
    pub fn levelled(&self) -> Array2<f64> {
        let shape = (self.members.iter().map(Vec::len).sum(), self.rows[0].ncols());
        let mut all = Array2::zeros(shape);
        for (rows, range) in self.rows.iter().zip(&self.ranges) {
            let typical = Some(median(&row_norms(rows.as_ref()))).filter(|&length| length > 0.0);
            let level = to_array(rows.as_ref()) / typical.unwrap_or(1.0);
            all.slice_mut(s![range.clone(), ..]).assign(&level);
        }
        all
    }

    pub fn sizes(&self) -> Vec<f64> {
        self.members.iter().map(|rows| rows.len() as f64).collect()
    }
}

/// Common axes, in no particular order.
pub struct Solution {
    pub centers: Vec<Vec<f64>>,
    /// As columns.
    pub directions: Mat<f64>,
    /// For each group, its variance along each direction.
    pub variances: Vec<Vec<f64>>,
    /// Whether the directions span the regular rows.
    pub complete: bool,
    /// The matrices that went into the likelihood equations, if any did.
    pub scatters: Option<Vec<Mat<f64>>>,
    /// For each group, its rows' weights after reweighting.
    pub weights: Option<Vec<Vec<f64>>>,
}

/// The mean of the groups' variances, weighted by their sizes.
pub fn pooled(variances: &[Vec<f64>], sizes: &[f64]) -> Vec<f64> {
    let total: f64 = sizes.iter().sum();
    let mean = |j: usize| variances.iter().zip(sizes).map(|(v, size)| size / total * v[j]).sum();
    (0..variances[0].len()).map(mean).collect()
}
