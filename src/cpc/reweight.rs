//! One reweighting step: equations (10) and (21) of Boente, Pires and Rodrigues.

use super::flury;
use super::grouped::{Grouped, Solution};
use crate::control::Job;
use crate::diagnostics::{InfluenceLaw, influence_measures};
use crate::error::{Error, Result};
use crate::math::distributions::chi2_quantile;
use crate::math::linalg::{
    as_row, in_basis, large_product, product, row, subtract_from_rows, weighted_moments,
};
use crate::math::vector::add_scaled;
use crate::pca::Components;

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

option_names!(Weight, "weight", { "min" => Self::Min, "product" => Self::Product, "mahalanobis" => Self::Mahalanobis });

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

pub fn step(
    grouped: &Grouped,
    start: &Solution,
    weight: Weight,
    wanted: Components,
    job: &Job,
) -> Result<Solution> {
    let (basis, rank) = (start.directions.as_ref(), start.directions.ncols());
    for (group, variances) in start.variances.iter().enumerate() {
        let found = grouped.members[group].len();
        if found <= rank {
            let advice = "; reweighting needs more rows than columns, so turn it off";
            return Err(Error::TooFewRows { found, needed: rank + 1, advice }.in_group(group));
        }
        if !start.complete || variances.contains(&0.0) {
            let problem = "the robust scale is zero along some axis, so the rows cannot be weighed";
            return Err(Error::ExactFit(problem.to_owned()).in_group(group));
        }
    }
    let (tapers, consistency) = {
        let law = InfluenceLaw::of(rank);
        let tapers = [
            Taper::new(|level| chi2_quantile(level, rank as f64).sqrt(), rank),
            Taper::new(|level| law.iml_quantile(level), rank),
            Taper::new(|level| law.imb_quantile(level), rank),
        ];
        let consistency = law.consistency(|d, iml, imb| weigh(weight, &tapers, [d, iml, imb]));
        (tapers, consistency)
    };
    job.begin("reweighting", 0);
    let (mut centers, mut scatters, mut weights) = (start.centers.clone(), Vec::new(), Vec::new());
    for (group, center) in centers.iter_mut().enumerate() {
        let mut centered = grouped.rows[group].clone();
        subtract_from_rows(&mut centered, center);
        let scores = large_product(centered.as_ref(), basis, job)?;
        let spreads: Vec<f64> = start.variances[group].iter().map(|v| v.sqrt()).collect();
        let of_row = |i: usize| {
            let standardized = || scores.row(i).iter().zip(&spreads).map(|(t, s)| t / s);
            let (iml, imb) = influence_measures(standardized());
            weigh(weight, &tapers, [standardized().map(|z| z * z).sum::<f64>().sqrt(), iml, imb])
        };
        let of_rows: Vec<f64> = (0..scores.nrows()).map(of_row).collect();
        let (mean, scatter) = weighted_moments(scores.as_ref(), &of_rows, job)?;
        add_scaled(center, 1.0, &row(product(as_row(&mean), basis.transpose()).as_ref(), 0));
        scatters.push(scatter * consistency);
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
