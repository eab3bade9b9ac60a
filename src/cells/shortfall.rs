//! The distances of an incomplete row, on the scale of a complete one.
//!
//! A row completed by predictions lies too close to the components. The model gives the mean and
//! the variance of each squared distance for the cells that the row has. The distance is then moved
//! to the same quantile of a complete row's law, both laws being normal in the cube root.

use faer::{Mat, MatRef};

use super::block::Predictor;
use super::completion::Judged;
use crate::limits::{DistanceLaw, FittedLimits};
use crate::math::linalg::{Axes, gram, product, scale_rows};
use crate::math::order::indices_where;
use crate::math::vector::squared_row_norms;

/// A column with less of its length outside the components' span has its noise projected first, or
/// round-off would drown what is left of it.
const WITHIN_SPAN: f64 = 1e-3;

/// Of a squared distance: its mean, and the degrees of freedom of a chi-squared law like it.
#[derive(Clone, Copy, Default)]
struct Law {
    mean: f64,
    freedom: f64,
}

impl Law {
    /// For a row whose covariance has this trace and this sum of squares.
    fn new(trace: f64, squares: f64, most: usize) -> Self {
        Self { mean: trace, freedom: (trace * trace / squares).min(most as f64).max(1.0) }
    }

    fn chi_squared(freedom: usize) -> Self {
        Self { mean: freedom as f64, freedom: freedom as f64 }
    }

    /// Real rows vary more than normal ones, by what the `learnt` law of `whole` rows shows.
    fn moved(self, distance: f64, whole: Self, learnt: Option<DistanceLaw>) -> f64 {
        if !(self.mean > 1e-9 * whole.mean && self.mean.is_finite()) {
            return distance;
        }
        let [partial, other] = [self, whole].map(|law| 2.0 / 9.0 / law.freedom);
        let excess =
            learnt.map_or(0.0, |law| ((law.spread / law.location).powi(2) - other).max(0.0));
        let root = distance.cbrt().powi(2) / self.mean.cbrt();
        let moved =
            1.0 - other + (root - 1.0 + partial) * ((other + excess) / (partial + excess)).sqrt();
        moved.max(0.0).powf(1.5) * whole.mean.sqrt()
    }
}

pub struct Shortfall<'a> {
    limits: &'a FittedLimits,
    /// The standard deviation of the first component, in which the rest is measured.
    unit: f64,
    directions: Mat<f64>,
    /// Each column's noise.
    noise: Vec<f64>,
    /// Columns by components: what a unit of noise adds to the standardised scores.
    slopes: Mat<f64>,
    /// Of those scores.
    covariance: Mat<f64>,
    /// The share of each column that lies outside the components' span.
    outside: Vec<f64>,
    /// The part of the factors that does.
    factors_outside: Mat<f64>,
    /// The noise of the other columns within the span.
    noise_within: Mat<f64>,
    whole: [Law; 2],
}

/// The columns that a row lacks, and for any of them the share of its noise that is unknown.
type Gone<'a> = (&'a [usize], &'a dyn Fn(usize) -> f64);

fn rows_of(matrix: MatRef<'_, f64>, rows: &[usize], factor: impl Fn(usize) -> f64) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |i, j| factor(rows[i]) * matrix[(rows[i], j)])
}

fn trace(matrix: &Mat<f64>) -> f64 {
    matrix.diagonal().column_vector().sum()
}

impl<'a> Shortfall<'a> {
    /// For `axes` with positive variances, in columns that were divided by `scales`.
    pub fn new(
        predictor: &Predictor<'_>,
        Axes { variances, directions }: Axes,
        scales: &[f64],
        limits: &'a FittedLimits,
    ) -> Self {
        let ((p, k), unit) = (directions.shape(), variances.first().map_or(1.0, |v| v.sqrt()));
        let noise: Vec<f64> = (0..p).map(|j| predictor.model.noise[j] / scales[j] / unit).collect();
        let slopes =
            Mat::from_fn(p, k, |j, c| noise[j] * directions[(j, c)] * unit / variances[c].sqrt());
        let through_factors = product(predictor.loadings.transpose(), slopes.as_ref());
        let covariance = gram(slopes.as_ref()) + gram(through_factors.as_ref());
        let outside: Vec<f64> =
            squared_row_norms(directions.as_ref()).iter().map(|s| (1.0 - s).max(0.0)).collect();
        let others = indices_where(p, |j| outside[j] >= WITHIN_SPAN);
        let noise_within = gram(rows_of(directions.as_ref(), &others, |j| noise[j]).as_ref());
        let mut factors = predictor.loadings.clone();
        scale_rows(&mut factors, &noise);
        let mut shortfall = Self {
            limits,
            unit,
            directions,
            noise,
            slopes,
            covariance,
            outside,
            factors_outside: Mat::new(),
            noise_within,
            whole: Default::default(),
        };
        shortfall.factors_outside = shortfall.residual(factors);
        let nothing = predictor.loadings.subrows(0, 0);
        let gone: Gone<'_> = (&[], &|_| 1.0);
        shortfall.whole = [shortfall.within(gone, nothing, p), shortfall.beyond(gone, nothing, p)];
        shortfall
    }

    fn residual(&self, columns: Mat<f64>) -> Mat<f64> {
        let scores = product(self.directions.transpose(), columns.as_ref());
        columns - product(self.directions.as_ref(), scores.as_ref())
    }

    /// The score distance's law, where the fitted values of the `gone` columns have this `root`.
    fn within(&self, (gone, unknown): Gone<'_>, root: MatRef<'_, f64>, kept: usize) -> Law {
        let k = self.directions.ncols();
        if self.limits.is_complete() {
            return Law::chi_squared(k.min(kept));
        }
        let slopes = rows_of(self.slopes.as_ref(), gone, |_| 1.0);
        let shared = product(root.transpose(), slopes.as_ref());
        let slopes = rows_of(self.slopes.as_ref(), gone, unknown);
        let left = &self.covariance - gram(slopes.as_ref()) - gram(shared.as_ref());
        Law::new(trace(&left), left.squared_norm_l2(), k.min(kept))
    }

    /// The orthogonal distance's. The residual's covariance is the projection of a diagonal matrix,
    /// plus the squares of some thin columns, less those of the last ones.
    fn beyond(&self, (gone, unknown): Gone<'_>, root: MatRef<'_, f64>, kept: usize) -> Law {
        let (p, r) = self.factors_outside.shape();
        let mut diagonal: Vec<f64> = self.noise.iter().map(|noise| noise * noise).collect();
        gone.iter().for_each(|&j| diagonal[j] *= 1.0 - unknown(j).powi(2));
        let spanned = indices_where(p, |j| self.outside[j] < WITHIN_SPAN && diagonal[j] > 0.0);
        let mut wide_root = Mat::zeros(p, spanned.len() + r);
        for (c, &j) in spanned.iter().enumerate() {
            (wide_root[(j, c)], diagonal[j]) = (diagonal[j].sqrt(), 0.0);
        }
        for (i, &j) in gone.iter().enumerate() {
            (0..r).for_each(|a| wide_root[(j, spanned.len() + a)] = self.noise[j] * root[(i, a)]);
        }
        let (wide_root, added) = (self.residual(wide_root), r + spanned.len());
        let mut thin = self.factors_outside.clone();
        thin.resize_with(p, added + r, |j, c| wide_root[(j, c - r)]);
        let light =
            |j: usize| if self.outside[j] < WITHIN_SPAN { 0.0 } else { self.noise[j] * unknown(j) };
        let lost = gram(rows_of(self.directions.as_ref(), gone, light).as_ref());
        let (mut mean, mut squares) = (0.0, (&self.noise_within - lost).squared_norm_l2());
        for (variance, outside) in diagonal.iter().zip(&self.outside) {
            mean += variance * outside;
            squares += variance * variance * (2.0 * outside - 1.0);
        }
        let (products, sign) = (gram(thin.as_ref()), |c: usize| if c < added { 1.0 } else { -1.0 });
        for c in 0..thin.ncols() {
            let weighted = thin.col_as_slice(c).iter().zip(&diagonal).map(|(v, d)| v * v * d);
            let shared = (0..thin.ncols()).map(|d| sign(d) * products[(c, d)].powi(2));
            mean += sign(c) * products[(c, c)];
            squares += sign(c) * (2.0 * weighted.sum::<f64>() + shared.sum::<f64>());
        }
        Law::new(mean, squares, kept)
    }

    /// The score and orthogonal distance of row `i`, from those of its completion in `gone`.
    pub fn allow(
        &self,
        judged: &Judged<'_>,
        i: usize,
        gone: &[usize],
        found: [f64; 2],
    ) -> [f64; 2] {
        let gone: Vec<usize> = gone.iter().copied().filter(|&j| self.noise[j] > 0.0).collect();
        if gone.is_empty() {
            return found;
        }
        let unknown = gone.iter().map(|&j| judged.block.unknown((j, i))).sum::<f64>().round();
        let kept = self.noise.iter().filter(|&&noise| noise > 0.0).count() - unknown as usize;
        let ([score, orthogonal], k) = (found, self.directions.ncols());
        if kept == 0 {
            // Only a constant column can still be wrong.
            let is_wrong = judged.predictor.counts(&judged.block, i).0 > 0;
            return [
                0.0,
                if is_wrong && !judged.predictor.model.repairs { orthogonal } else { 0.0 },
            ];
        }
        let scratch = &mut Mat::new();
        let root =
            judged.predictor.uncertainty(&judged.block, &judged.posterior, i, &gone, scratch);
        let gone: Gone<'_> = (&gone, &|j| judged.block.unknown((j, i)).sqrt());
        let score = self.within(gone, root, kept).moved(score, self.whole[0], self.limits.score);
        if orthogonal == 0.0 || orthogonal.is_infinite() {
            return [score, orthogonal];
        }
        let (law, placed) = (self.beyond(gone, root, kept), orthogonal / self.unit);
        let placed = if self.limits.is_complete() || kept <= k {
            // No room is left for a distance, beyond the errors of the predictions.
            let errors = (self.whole[1].mean - law.mean).abs().max(law.mean).sqrt();
            if placed <= 10.0 * errors { 0.0 } else { placed }
        } else {
            law.moved(placed, self.whole[1], Some(self.limits.orthogonal))
        };
        [score, placed * self.unit]
    }
}
