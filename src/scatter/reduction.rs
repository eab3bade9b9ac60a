//! The rows and columns that are left to an estimator, and the way back to all of them.
//!
//! Each hyperplane that holds most rows takes one column out of the fit. After an exact fit that
//! column follows from the others, and the rows off the plane are left out. After a coarse
//! measurement they stay, and their heights above the plane are regressed on the fitted columns.

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side};

use super::ellipsoid::Ellipsoid;
use super::ties::{Levels, is_common};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{
    as_row, failed, gather_columns, in_basis, product, row, weighted_moments,
};
use crate::math::order::{indices_where, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::{add_scaled, dominant_index};

/// In spreads of the widest untied column: a wider step leads to a code such as -999. These alone
/// depend on the columns' units, and past them the fit is exact, with a warning.
const CODE_STEP: f64 = 100.0;
/// The same if a third of the rows or more take the step.
const SENTINEL_STEP: f64 = 1e9;

/// A placed row is `offset + rows * basis + heights * lifts`.
pub struct Reduction {
    /// The members, in the columns that are left.
    pub rows: Mat<f64>,
    /// Where each of them stands in the data.
    pub members: Vec<usize>,
    pub columns: Vec<usize>,
    /// The data's columns that were measured in spite of lopsided ties.
    pub lopsided: Vec<usize>,
    /// For each coarse plane, the members' heights above it.
    heights: Vec<Vec<f64>>,
    offset: Vec<f64>,
    basis: Mat<f64>,
    lifts: Vec<Vec<f64>>,
    total: usize,
}

impl Reduction {
    pub fn new(rows: Mat<f64>) -> Self {
        let (n, p) = rows.shape();
        Self {
            rows,
            members: (0..n).collect(),
            columns: (0..p).collect(),
            lopsided: Vec::new(),
            heights: Vec::new(),
            offset: vec![0.0; p],
            basis: Mat::identity(p, p),
            lifts: Vec::new(),
            total: n,
        }
    }

    /// Takes a column out for each of the `planes`: one of any kind, or several of single columns.
    /// At least `least` rows stay. `units` are the data's for a placed unit of each of its columns.
    pub fn remove(&mut self, planes: &[Levels], least: usize, units: &[f64]) {
        let n = self.members.len();
        let is_untied = |j: &usize| planes.iter().all(|levels| levels.column != Some(*j));
        let untied = (0..self.columns.len()).filter(is_untied);
        let widest = untied.map(|j| units[self.columns[j]]).reduce(f64::max);
        let is_near = |levels: &Levels| {
            let most = if levels.is_balanced() { SENTINEL_STEP } else { CODE_STEP };
            let step = |j: usize| levels.step * units[self.columns[j]];
            levels.column.zip(widest).is_none_or(|(j, widest)| step(j) <= most * widest)
        };
        let stepped = |levels: &Levels| levels.has_steps() && is_near(levels);
        let rare: Vec<_> = planes.iter().filter(|l| stepped(l) && !l.has_common_steps()).collect();
        let off_rare = (0..n).filter(|&i| rare.iter().any(|levels| !levels.holds(i))).count();
        let coarse = |levels: &Levels| {
            levels.is_rounding()
                || (stepped(levels) && (levels.has_common_steps() || is_common(off_rare, n)))
        };
        let mut measured: Vec<bool> = planes.iter().map(coarse).collect();
        let ordinary = |measured: &[bool]| {
            let fits = |i: usize, (levels, &measured): (&Levels, &bool)| {
                if measured { !levels.is_far(i) } else { levels.holds(i) }
            };
            indices_where(n, |i| planes.iter().zip(measured).all(|plane| fits(i, plane)))
        };
        // Outliers are no more than the estimator withstands, however many planes they are off.
        let is_enough =
            |kept: &[usize]| kept.len() >= least && kept.len() + planes.len() > self.columns.len();
        let mut kept = ordinary(&measured);
        if !is_enough(&kept) {
            measured = planes.iter().map(|levels| !levels.holds_all() && is_near(levels)).collect();
            kept = ordinary(&measured);
        }
        if !is_enough(&kept) {
            measured = planes.iter().map(|levels| !levels.holds_all()).collect();
            kept = (0..n).collect();
        }
        let bound: Vec<usize> = planes.iter().map(|l| dominant_index(&l.plane.normal)).collect();
        for ((levels, &bound), measured) in planes.iter().zip(&bound).zip(measured) {
            let lift = self.eliminate(levels, bound);
            if measured {
                self.heights.push(levels.heights.clone());
                self.lifts.push(lift);
                let lopsided = levels.column.filter(|_| !levels.is_balanced());
                self.lopsided.extend(lopsided.map(|j| self.columns[j]));
            }
        }
        let free = indices_where(self.columns.len(), |j| !bound.contains(&j));
        self.rows = gather_columns(gather_rows(self.rows.as_ref(), &kept).as_ref(), &free);
        self.basis = gather_rows(self.basis.as_ref(), &free);
        (self.members, self.columns) = (pick(&self.members, &kept), pick(&self.columns, &free));
        self.heights.iter_mut().for_each(|heights| *heights = pick(heights, &kept));
    }

    /// Lets the `bound` column follow from the others, and returns what a unit of height adds.
    fn eliminate(&mut self, levels: &Levels, bound: usize) -> Vec<f64> {
        let (normal, mut lift) = (&levels.plane.normal, row(self.basis.as_ref(), bound));
        lift.iter_mut().for_each(|value| *value /= normal[bound]);
        add_scaled(&mut self.offset, levels.plane.offset, &lift);
        for (j, &along) in lift.iter().enumerate() {
            add_scaled(self.basis.col_as_slice_mut(j), -along, normal);
        }
        lift
    }

    /// The members' `weights`, among zeros for the rows that were left out.
    pub fn for_all_rows(&self, weights: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.total];
        self.members.iter().zip(weights).for_each(|(&i, &weight)| all[i] = weight);
        all
    }

    /// The placed centre and scatter, from those of the columns that are left.
    pub fn restore(
        &self,
        ellipsoid: &Ellipsoid,
        weights: &[f64],
        job: &Job,
    ) -> Result<(Vec<f64>, Mat<f64>)> {
        let (mut center, mut scatter) = (ellipsoid.center.clone(), ellipsoid.scatter.clone());
        let mut basis = self.basis.clone();
        if !self.lifts.is_empty() {
            (center, scatter) = self.with_heights(&center, scatter.as_ref(), weights, job)?;
            let lifts = Mat::from_fn(self.lifts.len(), basis.ncols(), |i, j| self.lifts[i][j]);
            basis = faer::concat![[basis], [lifts]];
        }
        let mut center = row(product(as_row(&center), basis.as_ref()).as_ref(), 0);
        add_scaled(&mut center, 1.0, &self.offset);
        let mut scatter = in_basis(scatter.as_ref(), basis.as_ref());
        // A column that follows from constant ones is left with the round-off of their planes.
        let follows = |j: usize| !self.columns.contains(&j) && scatter[(j, j)] < 1e-24;
        for j in indices_where(center.len(), follows) {
            scatter.row_mut(j).fill(0.0);
            scatter.col_mut(j).fill(0.0);
            // Their value is then the median, unless few rows are left.
            if center[j].abs() < 1e-12 {
                center[j] = 0.0;
            }
        }
        Ok((center, scatter))
    }

    /// The weights do not depend on the heights, so their regression needs no consistency factor.
    fn with_heights(
        &self,
        center: &[f64],
        scatter: MatRef<'_, f64>,
        weights: &[f64],
        job: &Job,
    ) -> Result<(Vec<f64>, Mat<f64>)> {
        let (n, q) = self.rows.shape();
        let joint = Mat::from_fn(n, q + self.heights.len(), |i, j| {
            if j < q { self.rows[(i, j)] } else { self.heights[j - q][i] }
        });
        let (mean, mut moments) = weighted_moments(joint.as_ref(), weights, job)?;
        if q == 0 {
            return Ok((mean, moments));
        }
        let leading_block = moments.get(..q, ..q).to_owned();
        let mut slopes =
            leading_block.llt(Side::Lower).map_err(failed)?.solve(moments.get(..q, ..));
        slopes.get_mut(.., ..q).copy_from(Mat::<f64>::identity(q, q));
        moments += in_basis((scatter - leading_block).as_ref(), slopes.as_ref());
        let shift: Vec<f64> = center.iter().zip(&mean).map(|(a, b)| a - b).collect();
        let mut center = row(product(as_row(&shift), slopes.as_ref()).as_ref(), 0);
        add_scaled(&mut center, 1.0, &mean);
        Ok((center, moments))
    }
}
