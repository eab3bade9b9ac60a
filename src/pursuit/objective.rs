//! What the search maximises: the sum over groups of `share * f(scale^2)`.

use std::ops::Range;

use faer::MatRef;

use crate::math::vector::{dot, project};
use crate::scale::{Kernel, ScaleKind};

/// Values this close are a tie, so that rounding never picks between equal directions.
pub const TIE: f64 = 1e-11;

/// The function `f` through which the groups' squared scales are averaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Criterion {
    /// The identity: a group weighs by its size and its variance.
    Linear,
    /// The logarithm: a group weighs by its size alone.
    Log,
}

option_names!(Criterion, "criterion", { "linear" => Self::Linear, "log" => Self::Log });

pub struct Group {
    pub rows: Range<usize>,
    pub share: f64,
    pub kernel: Box<dyn Kernel>,
    pub factor: f64,
}

/// A unit vector with each group's scale along it.
#[derive(Clone)]
pub struct Scored {
    pub direction: Vec<f64>,
    pub scales: Vec<f64>,
    pub value: f64,
}

/// Its value is the root mean square or the geometric mean of the scales. That has the same
/// maximum as the sum, and is itself a scale.
pub struct Objective {
    pub groups: Vec<Group>,
    /// Whether the scale is an order statistic, and so has many small peaks.
    pub is_jagged: bool,
    is_qn: bool,
    criterion: Criterion,
}

impl Objective {
    pub fn new(
        scale: ScaleKind,
        criterion: Criterion,
        groups: &[Range<usize>],
        rank: usize,
    ) -> Self {
        let total: usize = groups.iter().map(Range::len).sum();
        let group = |rows: &Range<usize>| {
            let kernel = scale.kernel(rows.len(), rank);
            let (share, factor) = (rows.len() as f64 / total as f64, kernel.factor(rows.len()));
            Group { rows: rows.clone(), share, kernel, factor }
        };
        let is_jagged = !matches!(scale, ScaleKind::M | ScaleKind::Std);
        Self {
            groups: groups.iter().map(group).collect(),
            is_jagged,
            is_qn: scale == ScaleKind::Qn,
            criterion,
        }
    }

    /// The only group, if its scale can be compared with a bound by one count, as Qn can.
    pub fn counted_group(&self) -> Option<&Group> {
        self.groups.first().filter(|_| self.is_qn && self.groups.len() == 1)
    }

    /// A group's term in the sum.
    pub fn term(&self, group: &Group, scale: f64) -> f64 {
        group.share * if self.criterion == Criterion::Log { scale.ln() } else { scale * scale }
    }

    /// The scale at which the last group lifts the `others`' terms to `value`; NaN or zero if
    /// they are there already.
    pub fn last_scale_for(&self, value: f64, others: f64) -> f64 {
        let share = self.groups[self.groups.len() - 1].share;
        match self.criterion {
            _ if self.groups.len() == 1 => value,
            Criterion::Linear => ((value * value - others) / share).sqrt(),
            Criterion::Log => ((value.ln() - others) / share).exp(),
        }
    }

    /// Scores a direction from the rows' projections on it.
    pub fn score_projected(&self, direction: Vec<f64>, mut projections: Vec<f64>) -> Scored {
        let scale = |group: &Group| group.kernel.compute(&mut projections[group.rows.clone()]);
        let scales: Vec<f64> = self.groups.iter().map(scale).collect();
        let sum = || self.groups.iter().zip(&scales).map(|(g, &s)| self.term(g, s)).sum::<f64>();
        let value = match self.criterion {
            _ if scales.len() == 1 => scales[0],
            Criterion::Linear => sum().sqrt(),
            Criterion::Log => sum().exp(),
        };
        Scored { direction, scales, value }
    }

    pub fn score(&self, rows: MatRef<'_, f64>, direction: Vec<f64>) -> Scored {
        let projections = projections(rows, &direction);
        self.score_projected(direction, projections)
    }

    /// The smoothed gradient of the value's logarithm in the projections.
    pub fn slope(&self, projections: &[f64], at: &Scored, window: f64) -> Vec<f64> {
        let mut slope = vec![0.0; projections.len()];
        for (group, &scale) in self.groups.iter().zip(&at.scales).filter(|(_, s)| **s > 0.0) {
            let values = &projections[group.rows.clone()];
            let part = group.kernel.slope(values, scale / group.factor, window);
            let weight = match self.criterion {
                Criterion::Linear => group.share * (scale / at.value).powi(2),
                Criterion::Log => group.share,
            };
            // A scale is homogeneous, so by Euler's theorem its log gradient times the values is 1.
            let along = dot(&part, values);
            if along > 0.0 {
                let target = &mut slope[group.rows.clone()];
                crate::math::vector::add_scaled(target, weight / along, &part);
            }
        }
        slope
    }
}

pub fn projections(rows: MatRef<'_, f64>, direction: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; rows.nrows()];
    project(rows, direction, &mut out);
    out
}

/// Removes and returns the first entry that ties with the best.
pub fn take_best(entries: &mut Vec<Scored>) -> Scored {
    let top = entries.iter().map(|entry| entry.value).fold(0.0, f64::max);
    entries.remove(entries.iter().position(|entry| entry.value >= top * (1.0 - TIE)).unwrap_or(0))
}
