//! The rows that a dense fit has kept, and the model that sparse loadings make of them.

use faer::Mat;
use ndarray::ArrayView2;

use super::descent::{Descent, Rule, dependent, dual, used_columns};
use super::span::{ROUND_OFF, additions, axes_within};
use crate::axes::SubsetPca;
use crate::cells::{Expected, MaskedTable, expected_moments};
use crate::control::Job;
use crate::error::Result;
use crate::limits::FittedLimits;
use crate::limits::cross_validated::{Judged, cut_offs};
use crate::math::linalg::{Axes, fix_signs, gather_columns, gram, large_gram, product, to_array};
use crate::math::order::{argsort, indices_where};
use crate::math::spread::{Products, Spread};
use crate::math::subset::{centered_subset, gather_rows, padded};
use crate::math::vector::{add_scaled, combine_rows, squared_row_norms};
use crate::memory::{Sizes, reserve, threads};
use crate::model::{Oblique, PcaModel};
use crate::select::majority::{Plan, Replicates, speed};
use crate::table::{Placement, has_missing, select_rows};

/// Steps and tolerance for the loadings of a fold, which start from those of all rows.
const REFIT: (usize, f64) = (8, 1e-3);

/// About their mean, in units of the first dense component's standard deviation.
pub struct Clean {
    /// All of them, or evenly spaced ones if they are many. Draws stand in for missing cells.
    rows: Mat<f64>,
    /// Of all, unless they are wide.
    covariance: Option<Mat<f64>>,
    /// For wide rows with missing cells: the rows with predictions in those, and the variance that
    /// each column then lacks.
    predicted: Option<(Mat<f64>, Vec<f64>)>,
    count: usize,
    /// The share of the rows that have each column.
    pub observed: Vec<f64>,
}

impl Clean {
    pub fn of(dense: &PcaModel, data: ArrayView2<'_, f64>, job: &Job) -> Result<Self> {
        let members = indices_where(data.nrows(), |i| dense.support.as_ref().is_none_or(|s| s[i]));
        let (count, p, unit) = (members.len(), data.ncols(), dense.explained_variance[0].sqrt());
        let size = count.min(Plan::sample_rows(p));
        let Sizes { table, square, .. } = Sizes::of((size, p));
        let axes = 12.0 * dense.components.len() as f64;
        reserve((2 + threads()) as f64 * table + 12.0 * square + axes * threads() as f64)?;
        let multipliers = dense.feature_scale.iter().map(|scale| 1.0 / unit / scale).collect();
        let placement = Placement { origin: dense.center.to_vec(), multipliers };
        let load = |rows: &[usize]| placement.load(select_rows(data, rows).view(), job);
        let sample = Vec::from_iter((0..size).map(|i| members[i * count / size]));
        if dense.cells.is_some() && has_missing(data, job)? {
            return Self::of_incomplete(dense, data, &sample, &placement, job);
        }
        let rows = load(&sample)?;
        let of_block = |block: std::ops::Range<usize>| Ok(gram(load(&members[block])?.as_ref()));
        let products = match (count > size, count > p) {
            (true, _) => Some(job.reduce(0..count, speed::BLOCK, &of_block, &|a, b| a + b)?),
            (_, true) => Some(large_gram(rows.as_ref(), job)?),
            _ => None,
        };
        let covariance = products.map(|sums| sums / (count - 1) as f64);
        Ok(Self { rows, covariance, predicted: None, count, observed: vec![1.0; p] })
    }

    /// With the moments that the rows would have if all their cells were known.
    fn of_incomplete(
        dense: &PcaModel,
        data: ArrayView2<'_, f64>,
        sample: &[usize],
        placement: &Placement,
        job: &Job,
    ) -> Result<Self> {
        let predictor = dense.predictor(data, false, job)?;
        let masked = MaskedTable::new(data, predictor.model, predictor.rules, 0);
        let members = Vec::from_iter(
            masked
                .rows
                .iter()
                .map(|&i| dense.support.as_ref().is_none_or(|used_rows| used_rows[i])),
        );
        let mut counts = vec![0.0; data.ncols()];
        for (&i, _) in masked.rows.iter().zip(&members).filter(|(_, is_member)| **is_member) {
            counts
                .iter_mut()
                .zip(data.row(i))
                .for_each(|(count, cell)| *count += f64::from(!cell.is_nan()));
        }
        let Expected { count, spread, unpredicted, .. } =
            expected_moments(&masked, predictor, &counts, &members, None, placement, job)?;
        let observed = counts.iter().map(|present| present.max(1.0) / count as f64).collect();
        let rows =
            placement.load(dense.completed(select_rows(data, sample).view(), job)?.view(), job)?;
        let (covariance, predicted) = match unpredicted {
            Some(variances) => (None, Some((spread, variances))),
            None => (Some(spread), None),
        };
        Ok(Self { rows, covariance, predicted, count, observed })
    }

    /// The columns' variances, from the `diagonal` of [`Self::spread`].
    pub fn with_unpredicted(&self, diagonal: &[f64]) -> Vec<f64> {
        let mut variances = diagonal.to_vec();
        self.predicted.iter().for_each(|(_, lacking)| add_scaled(&mut variances, 1.0, lacking));
        variances
    }

    pub fn spread(&self) -> Spread<'_> {
        let rows = self.predicted.as_ref().map_or(&self.rows, |(rows, _)| rows);
        self.covariance.as_ref().map_or(Spread::Rows(rows.as_ref()), |c| Spread::Matrix(c.as_ref()))
    }

    /// The `dense` model with these `loadings` in place of its own.
    pub fn model(
        &self,
        dense: PcaModel,
        loadings: Mat<f64>,
        keeps_order: bool,
        job: &Job,
    ) -> Result<PcaModel> {
        let (spread, unit) = (self.spread(), dense.explained_variance[0]);
        let image = spread.times(loadings.as_ref(), job)?;
        let (order, added): (Vec<usize>, Vec<f64>) =
            additions(loadings.as_ref(), image.as_ref(), keeps_order).into_iter().unzip();
        let mut loadings = gather_columns(loadings.as_ref(), &order);
        fix_signs(&mut loadings);
        let weights = dual(loadings.as_ref())?.ok_or_else(dependent)?;
        let scores = product(weights.transpose(), spread.times(weights.as_ref(), job)?.as_ref());
        let scores = Mat::from_fn(order.len(), order.len(), |a, b| match a == b {
            true => scores[(a, a)].max(ROUND_OFF),
            false => scores[(a, b)].midpoint(scores[(b, a)]),
        });
        let axes = axes_within(loadings.as_ref(), spread, job)?;
        let oblique = Oblique {
            axes: to_array(axes.directions.transpose()),
            variances: axes.variances.iter().map(|variance| variance * unit).collect(),
            weights: to_array(weights.transpose()),
            score_covariance: to_array(scores.as_ref()) * unit,
            constant_columns: dense.subspace().constant_columns(),
        };
        let floor = dense.limits.floor / unit.sqrt();
        let mut limits = self.limits(&loadings, axes, floor, job)?;
        // The loadings reach the rows' own span only to the precision of their search.
        if dense.limits.is_complete() && limits.orthogonal.mean_square() < 1e-12 {
            limits = limits.into_round_off();
        }
        let share = 1.0 / self.with_unpredicted(&spread.diagonal()).iter().sum::<f64>();
        Ok(PcaModel {
            // Adding zero clears the sign of a zero.
            components: to_array(loadings.transpose()) + 0.0,
            explained_variance: added.iter().map(|variance| variance * unit).collect(),
            explained_variance_ratio: added.iter().map(|variance| variance * share).collect(),
            limits: limits.rescaled(unit.sqrt()),
            warnings: [dense.warnings, job.take_warnings()].concat(),
            oblique: Some(oblique),
            ..dense
        })
    }

    /// A fold's fit keeps the zeros, and learns the other loadings anew.
    fn limits(
        &self,
        loadings: &Mat<f64>,
        axes: Axes,
        floor: f64,
        job: &Job,
    ) -> Result<FittedLimits> {
        let (rows, used) = (self.rows.as_ref(), used_columns(loadings.as_ref()));
        let (part, start) = (gather_columns(rows, &used), gather_rows(loadings.as_ref(), &used));
        let unit = axes.variances[axes.variances.len() - 1];
        let refit = |members: &[usize]| {
            let mut weights = vec![0.0; rows.nrows()];
            members.iter().for_each(|&i| weights[i] = 1.0 / members.len() as f64);
            let centered = centered_subset(part.as_ref(), members).0;
            let spread = Spread::Rows(centered.as_ref());
            let found =
                Descent::new(spread, unit, job).run(start.clone(), Rule::Same, REFIT.0, REFIT.1)?;
            let mut axes = axes_within(found.loadings.as_ref(), spread, job)?.above(1e-10);
            axes.directions = padded(axes.directions.as_ref(), &used, rows.ncols());
            Ok(SubsetPca { mean: combine_rows(rows, &weights), axes })
        };
        // By length, so that the rows' order has no say in the folds.
        let members = argsort(&squared_row_norms(rows));
        let judged = Judged {
            rows,
            members: &members,
            replicates: &Replicates::find(rows, job)?,
            floor,
            further: None,
        };
        cut_offs(judged, &SubsetPca { mean: vec![0.0; rows.ncols()], axes }, self.count, job, refit)
    }
}
