//! A covariance that is known by its leading axes, and its update with more rows.
//!
//! The rest of its variance is taken to be spread evenly, as in probabilistic PCA. An update seeks the
//! new axes among the old ones and their products with the new covariance, which holds all of their
//! change to first order. With few columns every axis is kept, and the update is exact.

use faer::Mat;

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{
    Axes, as_row, gram, large_eigen, large_gram, large_product, product, scale_rows,
    subtract_from_rows, to_matrix,
};
use crate::math::vector::combine_rows;
use crate::model::PcaModel;
use crate::model::stream::Stream;

/// Up to so many columns, all axes are kept.
const FEW_COLUMNS: usize = 32;
/// Beyond the components, at least so many axes are kept. They let a later one overtake an earlier one.
const SPARE_AXES: usize = 6;

pub struct Moments {
    pub axes: Axes,
    pub total: f64,
}

impl Moments {
    /// In multiples of the `unit`.
    pub fn of(model: &PcaModel, stream: &Stream, unit: f64) -> Self {
        let variances = model.explained_variance.iter().chain(&stream.spare_variances);
        let variances = Vec::from_iter(variances.map(|variance| variance / unit / unit));
        let directions =
            faer::concat![[to_matrix(model.components.t()), to_matrix(stream.spare_axes.t())]];
        let total = variances[0] / model.explained_variance_ratio[0];
        Self { axes: Axes { variances, directions }, total }
    }

    /// The mean and the moments of rows about zero with these moments and this `weight`, together with
    /// further `rows` and their `weights`. At least `count` axes are kept.
    pub fn with(
        self,
        weight: f64,
        mut rows: Mat<f64>,
        weights: &[f64],
        count: usize,
        job: &Job,
    ) -> Result<(Vec<f64>, Self)> {
        let (Axes { variances, directions }, p) = (self.axes, rows.ncols());
        let (added, known): (f64, _) = (weights.iter().sum(), variances.len());
        let all = (weight + added).max(f64::MIN_POSITIVE);
        let mean = Vec::from_iter(combine_rows(rows.as_ref(), weights).iter().map(|sum| sum / all));
        subtract_from_rows(&mut rows, &mean);
        scale_rows(&mut rows, &Vec::from_iter(weights.iter().map(|weight| (weight / all).sqrt())));
        // The earlier rows' centre is now off the mean, and counts as one more row.
        let (old, offset) = (weight / all, as_row(&mean) * (weight / all).sqrt());
        let total = old * self.total + rows.squared_norm_l2() + offset.squared_norm_l2();

        let wanted = if p <= FEW_COLUMNS { p } else { p.min(count + SPARE_AXES.max(count / 2)) };
        let is_whole = 2 * known >= p || p <= FEW_COLUMNS;
        let basis = if is_whole {
            Mat::identity(p, p)
        } else {
            let scores = large_product(rows.as_ref(), directions.as_ref(), job)?;
            let image = large_product(rows.transpose(), scores.as_ref(), job)?
                + offset.transpose() * (&offset * &directions);
            faer::concat![[&directions, image]].qr().compute_thin_Q()
        };
        let mut within = match is_whole {
            true => large_gram(rows.as_ref(), job)?,
            false => large_gram(large_product(rows.as_ref(), basis.as_ref(), job)?.as_ref(), job)?,
        } + gram(product(offset.as_ref(), basis.as_ref()).as_ref());
        let rest = (self.total - variances.iter().sum::<f64>()).max(0.0);
        let noise = if known < p { rest / (p - known) as f64 } else { 0.0 };
        let turn = product(directions.transpose(), basis.as_ref());
        let mut scaled = turn.clone();
        scale_rows(
            &mut scaled,
            &Vec::from_iter(variances.iter().map(|variance| old * (variance - noise))),
        );
        within += product(turn.transpose(), scaled.as_ref());
        (0..within.nrows()).for_each(|j| within[(j, j)] += old * noise);

        let Axes { variances, directions } = large_eigen(within, job)?.truncated(wanted);
        Ok((
            mean,
            Self {
                axes: Axes { variances, directions: product(basis.as_ref(), directions.as_ref()) },
                total,
            },
        ))
    }
}
