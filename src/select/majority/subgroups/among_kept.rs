//! Projection pursuit for valleys among rows that passed as one population.
//!
//! It works in whitened scores, so that a minor axis counts like a major one. There the sum of some
//! rows is Fisher's discriminant between them and the others.

use faer::{Mat, MatRef};

use super::valley::{self, Border, Bounds, Valley};
use crate::axes::SubsetPca;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{eigen, gather_columns, gram, large_product, product, row};
use crate::math::order::{argsort_descending, evenly_spaced, indices_where, pick};
use crate::math::subset::{centered_subset, gather_rows};
use crate::math::vector::{
    combine_rows, dot, mean, mean_and_deviation, norm, normalize, squared_row_norms, sum_of, times,
    vectorized,
};
use crate::parallel;
use crate::select::majority::plan::Plan;
use crate::select::majority::sample::Sample;
use crate::select::majority::{cut, replicates};

/// The borders that part lesser clusters from the main one among these `members`, one after another.
/// They are sought among so many rows and axes, for which there may be a `warm_start`.
pub fn borders(
    sample: &Sample,
    members: &[usize],
    (most_rows, most_axes): (usize, usize),
    warm_start: Option<&SubsetPca>,
    job: &Job,
) -> Result<Vec<Border>> {
    let (plan, dimension) = (&sample.plan, sample.rows.ncols());
    let members = pick(members, &evenly_spaced(members.len(), most_rows));
    let (rows, mut rest) =
        (gather_rows(sample.searched(), &members), Vec::from_iter(0..members.len()));
    let independence = replicates::independence(rows.as_ref());
    let specimens = (independence * members.len() as f64) as usize;
    let depth = Plan::pursuit_axes(specimens).min(most_axes);
    let pca = SubsetPca::of(rows.as_ref(), &rest, depth, sample.noise, plan, warm_start, job)?;
    let axes = pca.axes.directions.as_ref();
    let scores = large_product(rows.as_ref(), axes, job)?;
    let ridge =
        Plan::RIDGE * pca.axes.variances.iter().sum::<f64>() / plan.dimension.min(dimension) as f64;
    let mut found = Vec::new();
    while found.len() < Plan::MOST_GROUPS && axes.ncols() > 0 {
        job.check()?;
        let (centered_rest, center) = centered_subset(scores.as_ref(), &rest);
        let within = eigen((gram(centered_rest.as_ref()) / rest.len() as f64).as_ref())?;
        let depth =
            Plan::pursuit_axes((independence * rest.len() as f64) as usize).min(center.len());
        let whitener = Mat::from_fn(center.len(), depth, |i, j| {
            within.directions[(i, j)] / (within.variances[j].max(0.0) + ridge).sqrt()
        });
        let whitened = product(centered_rest.as_ref(), whitener.as_ref());
        // Rows are never taken to be narrower than noise of the ridge's variance would be.
        let bounds = |direction: &[f64]| Bounds {
            before: rest.len().div_ceil(2),
            behind: 0,
            floor: Plan::NORMAL_RANGE * ridge.sqrt() * norm(&times(whitener.as_ref(), direction)),
            independence,
        };
        let Some(Border { direction, valley }) = Pursuit::new(whitened.as_ref()).best(&bounds)
        else {
            break;
        };
        let along = times(whitened.as_ref(), &direction);
        let before = indices_where(rest.len(), |i| along[i] <= valley.middle);
        if before.len() == rest.len() || 2 * before.len() < rest.len() {
            break;
        }
        rest = pick(&rest, &before);
        let in_scores = times(whitener.as_ref(), &direction);
        let direction = times(axes, &in_scores);
        let middle = valley.middle + dot(&center, &in_scores);
        found.push(Border { direction, valley: Valley { middle, ..valley } });
    }
    Ok(found)
}

/// Turns the values along a direction into the rows' weights in the next, and rates the direction.
type Step = fn(&mut [f64]) -> f64;

/// The steps of FastICA that raise the skewness, as any group of under half of the rows does.
fn towards_skewness(values: &mut [f64]) -> f64 {
    let skewness = standardized_skewness(values);
    vectorized!(values.iter_mut().for_each(|value| *value = (*value * *value).min(9.0)));
    skewness.abs()
}

/// A small group is found by the rows on the long side alone. The others would only add noise.
fn towards_long_side(values: &mut [f64]) -> f64 {
    let skewness = standardized_skewness(values);
    let sign = 1_f64.copysign(skewness);
    vectorized!(values.iter_mut().for_each(|v| *v = (sign * *v - 1.0).clamp(0.0, 3.0).powi(2)));
    skewness.abs()
}

/// A large group lets a cut in two explain much of the variance.
fn towards_cut(values: &mut [f64]) -> f64 {
    standardize(values);
    let between = cut::mark_larger_side(values, 0);
    values.iter_mut().for_each(|value| *value = 1.0 - *value);
    between
}

fn standardize(values: &mut [f64]) {
    let (center, spread) = mean_and_deviation(values);
    let factor = 1.0 / spread.max(1e-100);
    vectorized!(values.iter_mut().for_each(|value| *value = (*value - center) * factor));
}

/// Standardises the `values`. Their skewness is bounded, so that no single row decides it.
fn standardized_skewness(values: &mut [f64]) -> f64 {
    standardize(values);
    sum_of(values, |value| value.clamp(-4.0, 4.0).powi(3))
}

struct Pursuit<'a> {
    whitened: MatRef<'a, f64>,
    squares: Vec<f64>,
}

impl<'a> Pursuit<'a> {
    fn new(whitened: MatRef<'a, f64>) -> Self {
        Self { whitened, squares: squared_row_norms(whitened) }
    }

    /// The most convincing border that any start leads to.
    fn best(&self, bounds: &(dyn Fn(&[f64]) -> Bounds + Sync)) -> Option<Border> {
        let borders = |(directions, values): (Mat<f64>, Mat<f64>)| {
            let border = |j: usize| {
                let direction = directions.col_as_slice(j).to_vec();
                let valley = valley::first(values.col_as_slice(j).to_vec(), bounds(&direction))?;
                Some(Border { direction, valley })
            };
            Vec::from_iter((0..values.ncols()).filter_map(border))
        };
        let large = || {
            // Among all axes, a large group that several leading ones share drowns in noise.
            let leading = self.whitened.subcols(0, self.whitened.ncols().min(Plan::LEADING_AXES));
            let skewed = Pursuit::new(leading).follow(leading.to_owned(), towards_skewness).1;
            borders(self.follow(faer::concat![[skewed, self.whitened]], towards_cut))
        };
        let (small, large) =
            parallel::join(|| borders(self.follow(self.starts(), towards_long_side)), large);
        let all = small.into_iter().chain(large);
        all.reduce(|a, b| if b.valley.surplus > a.valley.surplus { b } else { a })
    }

    /// The values along the axes, along Mardia's vector of skewness, and towards far rows.
    fn starts(&self) -> Mat<f64> {
        let (n, depth) = self.whitened.shape();
        let far = argsort_descending(&self.squares);
        let spread = (0..Plan::FAR_STARTS).map(|i| far[i * i * n / (8 * Plan::FAR_STARTS.pow(2))]);
        let mut others = Vec::from_iter(spread.map(|i| row(self.whitened, i)));
        others.dedup();
        others.push(combine_rows(self.whitened, &self.squares));
        others.iter_mut().for_each(|direction| _ = normalize(direction));
        let others = Mat::from_fn(depth, others.len(), |i, j| others[j][i]);
        faer::concat![[self.whitened, product(self.whitened, others.as_ref())]]
    }

    /// Takes the `step` from the `values` along all starts, and then again from the best of them.
    /// Returns the last directions, and the values along them.
    fn follow(&self, mut values: Mat<f64>, step: Step) -> (Mat<f64>, Mat<f64>) {
        let mut directions = Mat::new();
        for round in 0..Plan::PURSUIT_STEPS {
            let ratings =
                Vec::from_iter((0..values.ncols()).map(|j| step(values.col_as_slice_mut(j))));
            let mut best = argsort_descending(&ratings);
            best.truncate(Plan::pursuit_starts(round));
            (directions, values) = self.advance(gather_columns(values.as_ref(), &best));
        }
        (directions, values)
    }

    /// The directions of the weighted sums of the rows, and the rows' values along them. Each row is
    /// left out of the direction that it is measured along, or noise would show valleys.
    fn advance(&self, weights: Mat<f64>) -> (Mat<f64>, Mat<f64>) {
        let mut directions = product(self.whitened.transpose(), weights.as_ref());
        let lengths =
            Vec::from_iter((0..weights.ncols()).map(|j| normalize(directions.col_as_slice_mut(j))));
        let mut values = product(self.whitened, directions.as_ref());
        for (j, length) in lengths.into_iter().enumerate().filter(|&(_, length)| length > 0.0) {
            let (column_weights, values) = (weights.col_as_slice(j), values.col_as_slice_mut(j));
            let (usual, rows) = (mean(column_weights), column_weights.iter().zip(&self.squares));
            vectorized!(for (value, (weight, square)) in values.iter_mut().zip(rows) {
                *value -= (weight - usual) * square / length;
            });
        }
        (directions, values)
    }
}
