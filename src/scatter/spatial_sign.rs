//! The scatter of Locantore's spherical PCA.

use ndarray::{Array1, ArrayView2};

use super::driver::{exact_fit_warning, restore_scatter, shape_of};
use super::model::ScatterModel;
use crate::control::{Control, Job};
use crate::error::{Error, Result};
use crate::location::l1_median_of_rows;
use crate::math::linalg::{
    compose, large_gram, large_product, large_to_array, scale_rows, subtract_from_rows,
};
use crate::math::order::median;
use crate::math::spectrum::principal_axes;
use crate::math::vector::{largest_magnitude, row_norms};
use crate::memory::{Sizes, reserve};
use crate::scale::{Qn, of_columns};
use crate::table::{Coordinates, Reach, check_finite, check_tall, coinciding};

/// The axes of the rows' directions from their L1-median, each with the squared Qn of the rows
/// along it. With [`ScatterPca`](crate::ScatterPca) it gives the spherical PCA of Locantore et al.
/// (1999).
///
/// It is quick and draws nothing at random, but it is equivariant only under rotation, and a cluster
/// of outliers keeps its share of the say in the axes. A row's weight is 1 up to the median distance
/// from the centre, and falls with the squared distance beyond.
#[derive(Clone, Debug, Default)]
pub struct SpatialSignCovariance {
    pub(super) seed: u64,
    pub(crate) control: Control,
}

pub(super) fn fit(data: ArrayView2<'_, f64>, job: &Job) -> Result<ScatterModel> {
    let (n, p) = data.dim();
    check_tall((n, p))?;
    let Sizes { table, square, column, columns_at_work, .. } = Sizes::of((n, p));
    reserve(3.0 * table + 6.0 * (column + columns_at_work) + 20.0 * square)?;
    check_finite(data, job)?;
    let coordinates = Coordinates::new(data, &vec![1.0; p], Reach::Bulk, job)?;
    let mut rows = coordinates.load(data, job)?;
    let center = l1_median_of_rows(rows.as_ref(), job)?;
    subtract_from_rows(&mut rows, &center);
    let lengths = row_norms(rows.as_ref());
    let typical = median(&lengths);
    let round_off = coordinates.noise.max(1e-12 * typical);
    let inverse = |&length: &f64| if length > round_off { 1.0 / length } else { 0.0 };
    let mut signs = rows.clone();
    scale_rows(&mut signs, &Vec::from_iter(lengths.iter().map(inverse)));
    let products = large_gram(signs.as_ref(), job)?;
    drop(signs);
    if typical <= coordinates.noise {
        return Err(coinciding());
    }
    let directions = principal_axes(products, p, job)?.directions;
    let scores = large_to_array(large_product(rows.as_ref(), directions.as_ref(), job)?.as_ref());
    let scales = of_columns(&Qn::new(), scores.view(), job)?;
    let variances: Vec<f64> =
        scales.iter().map(|&s| if s > round_off { s * s } else { 0.0 }).collect();
    if variances.iter().all(|&variance| variance == 0.0) {
        return Err(coinciding());
    }
    if variances.contains(&0.0) {
        check_units(data, job)?;
    }
    let placement = &coordinates.placement;
    let covariance = restore_scatter(compose(directions.as_ref(), &variances).as_ref(), placement)?;
    let location = Array1::from(placement.restore(&center));
    exact_fit_warning(location.view(), covariance.view(), data, job)?;
    let (shape, scale) = shape_of(covariance.view(), job)?;
    Ok(ScatterModel {
        estimator: None,
        shrinkage: None,
        threads: None,
        location,
        covariance,
        shape,
        scale,
        weights: lengths.iter().map(|length| (typical / length).powi(2).min(1.0)).collect(),
        biweight: None,
        raw: None,
        warnings: job.take_warnings(),
    })
}

/// Refuses columns of which the narrow ones would pass for an exact fit.
fn check_units(data: ArrayView2<'_, f64>, job: &Job) -> Result<()> {
    const MOST_RATIO: f64 = 1e10;
    let scales = of_columns(&Qn::new(), data, job)?;
    let widest = largest_magnitude(&scales);
    if scales.iter().any(|&scale| scale > 0.0 && MOST_RATIO * scale < widest) {
        let problem = "the columns' spreads differ by over 1e10, so spatial signs lose the narrow \
                       ones to round-off; standardise the columns";
        return Err(Error::Limit(problem.to_owned()));
    }
    Ok(())
}
