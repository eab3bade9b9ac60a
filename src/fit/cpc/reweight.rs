//! The reweighting step: equations (10) and (21) of Boente, Pires and Rodrigues.

use faer::Mat;

use super::flury;
use super::grouped::{Grouped, Solution};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::fit::Components;
use crate::limits::{InfluenceLaw, influence_measures};
use crate::math::distributions::chi2_quantile;
use crate::math::linalg::{
    as_row, in_basis, large_product, product, row, subtract_from_rows, weighted_moments,
};
use crate::math::order::{indices_where, median, pick};
use crate::math::vector::add_scaled;
use crate::scale::{Kernel, MScale, Rho};

/// How a row's weight follows from its standardised scores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Weight {
    /// The smaller of the weights that IML and IMB give.
    Min,
    /// Their product.
    Product,
    /// The weight that the Mahalanobis distance gives.
    Mahalanobis,
}

option_names!(Weight, "weight", {
    "min" => Self::Min, "product" => Self::Product, "mahalanobis" => Self::Mahalanobis
});

/// 1 up to a measure's 95% point, then a Gaussian fall that is over by its 97.5% point.
struct Taper {
    start: f64,
    width: f64,
}

impl Taper {
    fn new(quantile: impl Fn(f64) -> f64, dimension: usize) -> Self {
        let start = quantile(0.95);
        Self { start, width: (quantile(0.975) - start) / (dimension + 1) as f64 }
    }

    fn at(&self, measure: f64) -> f64 {
        if measure <= self.start {
            1.0
        } else {
            (-0.5 * ((measure - self.start) / self.width).powi(2)).exp()
        }
    }
}

/// Of a group's rows, the share that must have been kept in error to call for a second step. With
/// two groups of 100 normal rows that happens in 3% of samples.
const LEAK_SHARE: f64 = 0.01;
/// Of the scale of the kept rows. At one half, a cluster near the centre would shrink it.
const BREAKDOWN: f64 = 0.25;
/// A kept row was kept in error if its IML is past this level on the new axes.
const LEAK_LEVEL: f64 = 0.99;

/// One step from the `start`, and a second if the first has kept outliers.
///
/// Outliers turn the first estimate's axes, and along those they may pass for ordinary rows. The
/// step's own axes are better, so robust scales along them show it.
pub fn refit(
    grouped: &Grouped,
    start: &Solution,
    weight: Weight,
    wanted: Components,
    job: &Job,
) -> Result<Solution> {
    check_weighable(grouped, start)?;
    let weigher = Weigher::new(weight, start.directions.ncols());
    let first = step(grouped, start, &weigher, wanted, job)?;
    let (again, leaked) = rescaled(grouped, &first, weigher.consistency, job)?;
    if !leaked || check_weighable(grouped, &again).is_err() {
        return Ok(first);
    }
    match step(grouped, &again, &weigher, wanted, job) {
        Err(Error::Group { .. }) => Ok(first),
        outcome => outcome,
    }
}

fn scores(grouped: &Grouped, group: usize, fit: &Solution, job: &Job) -> Result<Mat<f64>> {
    let mut centered = grouped.rows[group].clone();
    subtract_from_rows(&mut centered, &fit.centers[group]);
    large_product(centered.as_ref(), fit.directions.as_ref(), job)
}

/// The axes of `fit` with medians and the kept rows' M-scales along them, and whether it has kept
/// outliers.
fn rescaled(
    grouped: &Grouped,
    fit: &Solution,
    consistency: f64,
    job: &Job,
) -> Result<(Solution, bool)> {
    let (basis, rank) = (fit.directions.as_ref(), fit.directions.ncols());
    let limit = InfluenceLaw::of(rank).iml_quantile(LEAK_LEVEL);
    let kernel = MScale::new(Rho::Huber, BREAKDOWN)?;
    let (mut centers, mut variances, mut leaked) = (fit.centers.clone(), Vec::new(), false);
    for (group, weights) in fit.weights.iter().flatten().enumerate() {
        let scores = scores(grouped, group, fit, job)?;
        let kept = indices_where(weights.len(), |i| weights[i] > 0.5);
        let columns = job.map(rank, |j| {
            let values = scores.col_as_slice(j);
            Ok((
                median(values),
                if kept.len() < 2 {
                    0.0
                } else {
                    kernel.compute(&mut pick(values, &kept)) * consistency.sqrt()
                },
            ))
        })?;
        let is_leak = |i: usize| {
            let standardized = scores.row(i).iter().zip(&columns).map(|(t, (m, s))| (t - m) / s);
            influence_measures(standardized).0 > limit
        };
        let count = kept.iter().filter(|&&i| is_leak(i)).count();
        leaked |= count as f64 >= LEAK_SHARE * weights.len() as f64;
        let (medians, scales): (Vec<f64>, Vec<f64>) = columns.into_iter().unzip();
        let shift = product(as_row(&medians), basis.transpose());
        add_scaled(&mut centers[group], 1.0, &row(shift.as_ref(), 0));
        variances.push(scales.iter().map(|scale| scale * scale).collect());
    }
    let directions = fit.directions.clone();
    let again =
        Solution { centers, directions, variances, complete: true, scatters: None, weights: None };
    Ok((again, leaked))
}

fn check_weighable(grouped: &Grouped, start: &Solution) -> Result<()> {
    let rank = start.directions.ncols();
    for (group, variances) in start.variances.iter().enumerate() {
        let found = grouped.members[group].len();
        if found <= rank {
            let advice = "; reweighting needs more rows than columns, so turn it off";
            return Err(Error::TooFewRows { found, needed: rank + 1, advice }.in_group(group));
        }
        if !start.complete || variances.contains(&0.0) {
            let problem = "the robust scale is zero along some axis, so the rows cannot be weighed; drop \
                 the columns that seldom vary in this group, or turn reweighting off";
            return Err(Error::ExactFit(problem.to_owned()).in_group(group));
        }
    }
    Ok(())
}

struct Weigher {
    weight: Weight,
    tapers: [Taper; 3],
    /// What undoes the shrinking of normal rows' scatter by these weights.
    consistency: f64,
}

impl Weigher {
    fn new(weight: Weight, rank: usize) -> Self {
        let law = InfluenceLaw::of(rank);
        let tapers = [
            Taper::new(|level| chi2_quantile(level, rank as f64).sqrt(), rank),
            Taper::new(|level| law.iml_quantile(level), rank),
            Taper::new(|level| law.imb_quantile(level), rank),
        ];
        let consistency = law.consistency(|d, iml, imb| weigh(weight, &tapers, [d, iml, imb]));
        Self { weight, tapers, consistency }
    }
}

fn step(
    grouped: &Grouped,
    start: &Solution,
    Weigher { weight, tapers, consistency }: &Weigher,
    wanted: Components,
    job: &Job,
) -> Result<Solution> {
    let basis = start.directions.as_ref();
    job.begin("reweighting", 0);
    let (mut centers, mut scatters, mut weights) = (start.centers.clone(), Vec::new(), Vec::new());
    for (group, center) in centers.iter_mut().enumerate() {
        let scores = scores(grouped, group, start, job)?;
        let spreads: Vec<f64> = start.variances[group].iter().map(|v| v.sqrt()).collect();
        let of_row = |i: usize| {
            let standardized = || scores.row(i).iter().zip(&spreads).map(|(t, s)| t / s);
            let (iml, imb) = influence_measures(standardized());
            weigh(*weight, tapers, [standardized().map(|z| z * z).sum::<f64>().sqrt(), iml, imb])
        };
        let of_rows: Vec<f64> = (0..scores.nrows()).map(of_row).collect();
        let (mean, scatter) = weighted_moments(scores.as_ref(), &of_rows, job)?;
        add_scaled(center, 1.0, &row(product(as_row(&mean), basis.transpose()).as_ref(), 0));
        scatters.push(scatter * *consistency);
        weights.push(of_rows);
    }
    let (rotation, variances) = flury::solve(&scatters, &grouped.sizes(), wanted, job)?;
    let scatters = scatters.iter().map(|s| in_basis(s.as_ref(), basis.transpose())).collect();
    let directions = product(basis, rotation.as_ref());
    Ok(Solution {
        centers,
        directions,
        variances,
        complete: true,
        scatters: Some(scatters),
        weights: Some(weights),
    })
}

fn weigh(
    weight: Weight,
    [by_distance, by_iml, by_imb]: &[Taper; 3],
    [distance, iml, imb]: [f64; 3],
) -> f64 {
    match weight {
        Weight::Min => by_iml.at(iml).min(by_imb.at(imb)),
        Weight::Product => by_iml.at(iml) * by_imb.at(imb),
        Weight::Mahalanobis => by_distance.at(distance),
    }
}
