//! The search for directions of large robust scale, over one group of rows or several.

mod cloud;
mod objective;
mod observations;
pub(crate) mod outlyingness;
mod products;
mod refine;
mod screen;

use std::ops::Range;

use faer::{Mat, MatRef};

use self::cloud::Cloud;
pub use self::objective::Criterion;
use self::objective::{Objective, Scored};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::large_gram;
use crate::math::order::{pick, to_deviations};
use crate::math::random::{Purpose, sample, stream};
use crate::math::spectrum::large_eigen;
use crate::math::subset::subset_gram;
use crate::memory::Sizes;
use crate::scale::ScaleKind;

/// Candidates that are tried for a component, unless the user says otherwise.
pub(crate) const DEFAULT_CANDIDATES: usize = 5000;

/// Which directions are tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// Those from the centre through each row, as in the papers.
    Observations,
    /// The best of those, each followed uphill to a maximum.
    Refined,
}

option_names!(Search, "search", { "observations" => Self::Observations, "refined" => Self::Refined });

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub scale: ScaleKind,
    pub criterion: Criterion,
    pub search: Search,
    pub max_candidates: Option<usize>,
    pub seed: u64,
}

/// Finds one direction after another, each orthogonal to those before it.
pub(crate) struct Pursuit {
    settings: Settings,
    objective: Objective,
    cloud: Cloud,
    noise: f64,
    /// The scale of each group along each direction found.
    scales: Vec<Vec<f64>>,
}

impl Pursuit {
    /// `rows` are centred within their `groups` and span more dimensions than directions are asked
    /// for, or have independent columns.
    pub fn new(rows: Mat<f64>, groups: &[Range<usize>], noise: f64, settings: Settings) -> Self {
        let objective = Objective::new(settings.scale, settings.criterion, groups, rows.ncols());
        Self { settings, objective, cloud: Cloud::new(rows, noise), noise, scales: Vec::new() }
    }

    /// The values that a search for `count` directions holds at most, with the reduction of its rows.
    pub fn footprint(shape: (usize, usize), count: usize) -> f64 {
        let Sizes { table, column, row, square, columns_at_work } = Sizes::of(shape);
        let axes = count.min(shape.0) as f64 * row;
        3.2 * table + 6.0 * square + 3.0 * axes + 4.0 * column + 12.0 * columns_at_work + 20.0 * row
    }

    /// Finds the next direction and returns each group's scale along it, with round-off as zero.
    pub fn advance(&mut self, job: &Job) -> Result<&[f64]> {
        self.cloud.keep_products(job)?;
        let best = self.best_direction(job)?;
        let denoised = |(group, &scale): (usize, &f64)| {
            if scale <= self.noise || self.is_leak(group, &best) { 0.0 } else { scale }
        };
        let scales = best.scales.iter().enumerate().map(denoised).collect();
        self.cloud.remove(&best.direction);
        self.scales.push(scales);
        Ok(&self.scales[self.scales.len() - 1])
    }

    /// A climb ends a hair away from a direction in which most rows tie, so those rows show a
    /// trace of the first scale here. Unlike a variable that is merely small, that leaves the
    /// other rows at ordinary distances, far beyond the scale.
    fn is_leak(&self, group: usize, found: &Scored) -> bool {
        /// Ten times the narrowest window of a climb.
        const TRACE: f64 = 1e-5;
        let (scale, first) = (found.scales[group], self.scales.first().map_or(0.0, |s| s[group]));
        if self.settings.search != Search::Refined || scale > TRACE * first {
            return false;
        }
        let rows = self.cloud.rows().get(self.objective.groups[group].rows.clone(), ..);
        let mut deviations = objective::projections(rows, &found.direction);
        to_deviations(&mut deviations);
        let ordinary = deviations.iter().filter(|d| (1e-2 * first..1e2 * first).contains(*d));
        10 * ordinary.count() >= deviations.len()
    }

    fn best_direction(&self, job: &Job) -> Result<Scored> {
        let rows = self.cloud.rows();
        let Settings { scale, criterion, search, max_candidates, seed } = self.settings;
        let mut candidates = self.cloud.nonzero_rows();
        if rows.ncols() == 1 || candidates.is_empty() {
            let first_axis = (0..rows.ncols()).map(|j| f64::from(j == 0)).collect();
            return Ok(self.objective.score(rows, first_axis));
        }
        let quadratic = criterion == Criterion::Linear || self.objective.groups.len() == 1;
        if search == Search::Refined && scale == ScaleKind::Std && quadratic {
            return Ok(self.objective.score(rows, self.top_pooled_axis(job)?));
        }
        if let Some(limit) = max_candidates {
            let mut rng = stream(seed, Purpose::Candidates, self.scales.len());
            let chosen = sample(&mut rng, candidates.len(), limit);
            candidates = pick(&candidates, &chosen);
        }
        let places = if search == Search::Refined { refine::STARTS } else { 1 };
        let mut leaders =
            observations::best(&self.cloud, &self.objective, &candidates, places, job)?;
        match search {
            Search::Observations => Ok(leaders.swap_remove(0)),
            Search::Refined => refine::best(&self.cloud, &self.objective, leaders, job),
        }
    }

    /// The exact maximum of the pooled variance.
    fn top_pooled_axis(&self, job: &Job) -> Result<Vec<f64>> {
        let rows = self.cloud.rows();
        let mut pooled = Mat::zeros(rows.ncols(), rows.ncols());
        for group in &self.objective.groups {
            let members: Vec<usize> = group.rows.clone().collect();
            let gram = subset_gram(rows, &members, job)?.0;
            pooled += gram * (group.share / (members.len() - 1) as f64);
        }
        Ok(large_eigen(pooled, job)?.directions.col_as_slice(0).to_vec())
    }

    pub fn scales(&self) -> &[Vec<f64>] {
        &self.scales
    }

    /// The directions found, as columns.
    pub fn directions(&self) -> Mat<f64> {
        self.cloud.removed_directions()
    }

    /// The rows, in coordinates of the space orthogonal to the directions found.
    pub fn residuals(&self) -> MatRef<'_, f64> {
        self.cloud.rows()
    }

    /// Each row's distance from the span of the directions found.
    pub fn residual_lengths(&self) -> &[f64] {
        self.cloud.lengths()
    }

    /// A rough orthonormal basis of the remaining space, as columns: the axes of the rows' signs.
    pub fn remaining_axes(&self, job: &Job) -> Result<Mat<f64>> {
        let axes = large_eigen(large_gram(self.cloud.signs().as_ref(), job)?, job)?.directions;
        Ok(self.cloud.restore(axes.as_ref()))
    }
}
