//! A covariance that is known by its leading axes, and its update with more rows.
//!
//! The rest of its variance is taken to be spread evenly, as in probabilistic PCA. An update seeks the
//! new axes among the old ones and their products with the new covariance, which holds all of their
//! change to first order. With few columns every axis is kept, and the update is exact.

use faer::Mat;
use ndarray::Array2;

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{
    Axes, as_row, eigen, gram, in_basis, large_gram, large_product, product, scale_rows,
    subtract_from_rows, to_array, to_matrix,
};
use crate::math::spectrum::{large_eigen, principal_axes};
use crate::math::vector::combine_rows;
use crate::model::PcaModel;
use crate::model::stream::Stream;
use crate::select::Reduction;

/// Up to so many columns, all axes are kept.
const FEW_COLUMNS: usize = 32;
/// Beyond the components, at least so many axes are kept. They let a later one overtake an earlier one.
const SPARE_AXES: usize = 6;

/// Below this share of the first variance, one is lost in the round-off of a plain decomposition.
const GRADED: f64 = 1e-12;

/// What a fit of few columns keeps of the `moments` in its `reduction`, so that a stream can go on exactly: the
/// covariance over its trace. That of few rows would disclose them.
pub(crate) fn covariance_to_keep(
    moments: &mut crate::axes::Moments<'_>,
    reduction: &Reduction,
    job: &Job,
) -> Result<Option<Array2<f64>>> {
    let columns = reduction.coordinates.placement.origin.len();
    if columns > FEW_COLUMNS || moments.count <= columns + 1 {
        return Ok(None);
    }
    let shares = moments.covariance(job)? / moments.total_variance().max(f64::MIN_POSITIVE);
    let half = reduction.directions(shares.as_ref(), job)?;
    Ok(Some(to_array(reduction.directions(half.transpose(), job)?.as_ref())))
}

/// The axes after the `model`'s components, if it has kept its covariance.
pub fn spare_axes(model: &PcaModel) -> Result<Option<Axes>> {
    let (k, p) = model.components.dim();
    let Some(shares) = model.covariance.as_ref().filter(|_| k < p) else { return Ok(None) };
    let rest = to_matrix(model.components.t()).qr().compute_Q().subcols(k, p - k).to_owned();
    let Axes { variances, directions } =
        eigen(in_basis(to_matrix(shares.view()).as_ref(), rest.as_ref()).as_ref())?;
    let total = model.explained_variance[0] / model.explained_variance_ratio[0];
    let variances = variances.into_iter().map(|share| share.max(0.0) * total).collect();
    Ok(Some(Axes { variances, directions: product(rest.as_ref(), directions.as_ref()) }))
}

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

    pub fn times(mut self, factor: f64) -> Self {
        self.axes.variances.iter_mut().for_each(|variance| *variance *= factor);
        Self { total: self.total * factor, ..self }
    }

    /// The variance along each direction that is not among the axes.
    pub fn noise(&self) -> f64 {
        let (p, known) = self.axes.directions.shape();
        let rest = (self.total - self.axes.variances.iter().sum::<f64>()).max(0.0);
        if known < p { rest / (p - known) as f64 } else { 0.0 }
    }

    /// The mean and the moments of rows about zero with these moments and this `weight`, together with
    /// further `rows` and their `weights`. At least `count` axes are kept. An exact fit keeps just those, and
    /// turns them within their span.
    pub fn with(
        self,
        weight: f64,
        mut rows: Mat<f64>,
        weights: &[f64],
        count: usize,
        is_exact_fit: bool,
        job: &Job,
    ) -> Result<(Vec<f64>, Self)> {
        let (noise, p) = (self.noise(), rows.ncols());
        let Axes { variances, directions } =
            if is_exact_fit { self.axes.truncated(count) } else { self.axes };
        let (added, known): (f64, _) = (weights.iter().sum(), variances.len());
        let all = (weight + added).max(f64::MIN_POSITIVE);
        let mean = Vec::from_iter(combine_rows(rows.as_ref(), weights).iter().map(|sum| sum / all));
        subtract_from_rows(&mut rows, &mean);
        scale_rows(&mut rows, &Vec::from_iter(weights.iter().map(|weight| (weight / all).sqrt())));
        // The earlier rows' centre is now off the mean, and counts as one more row.
        let (old, offset) = (weight / all, as_row(&mean) * (weight / all).sqrt());
        let total = old * self.total + rows.squared_norm_l2() + offset.squared_norm_l2();

        let wanted = if p <= FEW_COLUMNS { p } else { p.min(count + SPARE_AXES.max(count / 2)) };
        // Along the earlier axes, the covariance is nearly diagonal, and keeps its small variances.
        let is_graded = is_exact_fit && variances[known - 1] < GRADED * variances[0];
        let stays_in_span = is_graded || is_exact_fit && known < p;
        let is_whole = !stays_in_span && (2 * known >= p || p <= FEW_COLUMNS);
        let basis = if stays_in_span {
            directions.clone()
        } else if is_whole {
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
        let turn = product(directions.transpose(), basis.as_ref());
        let mut scaled = turn.clone();
        scale_rows(
            &mut scaled,
            &Vec::from_iter(variances.iter().map(|variance| old * (variance - noise))),
        );
        within += product(turn.transpose(), scaled.as_ref());
        (0..within.nrows()).for_each(|j| within[(j, j)] += old * noise);

        let graded = is_graded.then(|| principal_axes(within.clone(), known, job)).transpose()?;
        let Axes { variances, directions } =
            match graded.filter(|axes| axes.variances.len() == known) {
                Some(axes) => axes,
                None => large_eigen(within, job)?.truncated(wanted),
            };
        Ok((
            mean,
            Self {
                axes: Axes { variances, directions: product(basis.as_ref(), directions.as_ref()) },
                total,
            },
        ))
    }
}
