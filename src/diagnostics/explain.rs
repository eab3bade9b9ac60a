//! Which columns make a row outlying, and how the columns relate to the components.

use faer::Mat;
use ndarray::{Array1, Array2, ArrayView2};

use super::subspace::stretched;
use super::{Diagnostics, Subspace, constants};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::limits::Limits;
use crate::math::linalg::{gather_columns, large_gram, product};
use crate::math::order::{argsort_descending, indices_where};
use crate::math::spectrum::large_eigen;
use crate::math::subset::centered_subset;
use crate::math::vector::{add_squares, dot, norm};
use crate::memory::{Sizes, reserve};
use crate::table::{Value, select_rows};

/// Trimming at this level leaves the moments of normal rows as they are, to a percent.
const REGULAR_LEVEL: f64 = 0.999;

/// One of a row's two distances.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Distance {
    /// From the components' span. A column contributes its squared residual.
    Orthogonal,
    /// Within the span. A column contributes its deviation times the distance's slope in it, which
    /// can be negative.
    Score,
}

option_names!(Distance, "of", { "orthogonal" => Self::Orthogonal, "score" => Self::Score });

/// How a squared distance is given out among the columns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Split {
    Squares,
    /// Of the row's sum, which stay finite for a sentinel.
    Shares,
    /// The same, in the way that best ranks a faulty column first.
    Causes,
}

impl Subspace {
    /// Each row's squared distance, split up by column.
    pub fn contributions<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        of: Distance,
        limits: &Limits,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let mut parts = self.split(data, of, Split::Squares, job)?;
        if of == Distance::Orthogonal {
            let distances = self.diagnose(data, limits, REGULAR_LEVEL, job)?.orthogonal_distance;
            let rows = parts.rows_mut().into_iter().zip(distances);
            rows.filter(|(_, distance)| *distance == 0.0).for_each(|(mut row, _)| row.fill(0.0));
        }
        Ok(parts)
    }

    pub(crate) fn split<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        of: Distance,
        split: Split,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let (live, shares) = (self.live_components(), split != Split::Squares);
        // With fewer components, the orthogonal distance shows a faulty column.
        let frees_columns =
            split == Split::Causes && live.len() + self.constants.len() >= data.ncols();
        let directions = gather_columns(self.axes.directions.as_ref(), &live);
        let mut precisions = vec![f64::MIN_POSITIVE; directions.nrows()];
        for (j, &axis) in live.iter().enumerate() {
            add_squares(
                &mut precisions,
                1.0 / self.axes.variances[axis],
                directions.col_as_slice(j),
            );
        }
        self.tabulate(data, data.ncols(), job, |mut rows, factors, mut out| {
            let departures = constants::settle(&self.constants, &mut rows);
            let mut scores = product(rows.as_ref(), directions.as_ref());
            if of == Distance::Score {
                for (j, &axis) in live.iter().enumerate() {
                    scores
                        .col_as_slice_mut(j)
                        .iter_mut()
                        .for_each(|t| *t /= self.axes.variances[axis]);
                }
            }
            let back = product(scores.as_ref(), directions.transpose());
            let unit = if of == Distance::Score { 1.0 } else { self.unit };
            for (i, mut row) in out.rows_mut().into_iter().enumerate() {
                row.indexed_iter_mut().for_each(|(j, part)| {
                    *part = match of {
                        Distance::Orthogonal => (rows[(i, j)] - back[(i, j)]).powi(2),
                        Distance::Score => rows[(i, j)] * back[(i, j)],
                    }
                });
                // A part grows with the column's own deviation, and those of nearly dependent columns
                // cancel. What the distance would fall by, were one column set free, points to the cause
                // (Alcala and Qin, 2009).
                if shares
                    && of == Distance::Score
                    && (frees_columns || row.abs().sum() > 2.0 * row.sum())
                {
                    row.indexed_iter_mut()
                        .for_each(|(j, part)| *part = back[(i, j)].powi(2) / precisions[j]);
                }
                let (total, factor) = (row.sum().max(f64::MIN_POSITIVE), factors[i] * unit);
                match shares {
                    true => row /= total,
                    false => row.mapv_inplace(|part| stretched(stretched(part, factor), factor)),
                }
            }
            for place in departures.into_iter().filter(|_| of == Distance::Orthogonal) {
                out[place] = if shares { 2.0 } else { f64::INFINITY };
            }
        })
    }

    /// For each row, up to `count` columns that add most to the distances past their cut-offs.
    pub fn causes<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        found: &Diagnostics,
        count: usize,
        job: &Job,
    ) -> Result<Vec<Vec<usize>>> {
        causes(data, found, count, |rows, of| self.split(rows, of, Split::Causes, job))
    }

    /// The placed rows that are not far outliers, about their mean.
    fn regular_rows(
        &self,
        data: ArrayView2<'_, f64>,
        limits: &Limits,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let is_outlier =
            self.diagnose(data, &limits.without_reference(), REGULAR_LEVEL, job)?.is_outlier();
        let regular = indices_where(data.nrows(), |i| !is_outlier[i]);
        if regular.len() < 3 {
            let advice = " that are not outliers";
            return Err(Error::TooFewRows { found: regular.len(), needed: 3, advice });
        }
        let Sizes { table, square, .. } = Sizes::of(data.dim());
        reserve(4.0 * table + 8.0 * square)?;
        Ok(centered_subset(self.placement.load(data, job)?.as_ref(), &regular).0)
    }

    /// Of each column with each component's scores, among the regular rows; zero for a constant.
    pub fn correlations(
        &self,
        data: ArrayView2<'_, f64>,
        limits: &Limits,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let rows = self.regular_rows(data, limits, job)?;
        let scores = product(rows.as_ref(), self.score_weights());
        let lengths =
            |m: &Mat<f64>| Vec::from_iter((0..m.ncols()).map(|j| norm(m.col_as_slice(j))));
        let (of_rows, of_scores) = (lengths(&rows), lengths(&scores));
        Ok(Array2::from_shape_fn((rows.ncols(), scores.ncols()), |(j, c)| {
            let (values, size) = (rows.col_as_slice(j), of_rows[j] * of_scores[c]);
            let varies = size > 0.0 && values.iter().any(|&value| value != values[0]);
            if varies { (dot(values, scores.col_as_slice(c)) / size).clamp(-1.0, 1.0) } else { 0.0 }
        }))
    }

    /// The variances that further components would have among the regular rows, largest first.
    pub fn remaining_variances(
        &self,
        data: ArrayView2<'_, f64>,
        limits: &Limits,
        job: &Job,
    ) -> Result<Array1<f64>> {
        let (mut rows, directions) = (self.regular_rows(data, limits, job)?, &self.axes.directions);
        rows -=
            product(product(rows.as_ref(), directions.as_ref()).as_ref(), directions.transpose());
        let (n, p) = rows.shape();
        let tall = if n < p { rows.transpose().to_owned() } else { rows };
        let mut variances = large_eigen(large_gram(tall.as_ref(), job)?, job)?.variances;
        variances.truncate(p.min(n - 1).saturating_sub(directions.ncols()));
        let restore = |sum: f64| sum.max(0.0) / (n - 1) as f64 * self.unit * self.unit;
        Ok(variances.into_iter().map(restore).collect())
    }
}

/// [`Subspace::causes`], from the columns' `shares` of a distance in any rows.
pub fn causes<T: Value>(
    data: ArrayView2<'_, T>,
    found: &Diagnostics,
    count: usize,
    shares: impl Fn(ArrayView2<'_, T>, Distance) -> Result<Array2<f64>>,
) -> Result<Vec<Vec<usize>>> {
    /// Flagged rows whose contributions are held at once.
    const BLOCK: usize = 512;
    let (is_outlier, cutoffs) = (found.is_outlier(), &found.cutoffs);
    let weight = |distance: f64, cutoff: f64| {
        if distance > cutoff { (distance / cutoff).min(1e100).powi(2) } else { 0.0 }
    };
    reserve((4 * data.nrows() + 4 * BLOCK * data.ncols()) as f64)?;
    let mut causes = vec![Vec::new(); data.nrows()];
    for flagged in indices_where(data.nrows(), |i| is_outlier[i]).chunks(BLOCK) {
        let rows = select_rows(data, flagged);
        let within = shares(rows.view(), Distance::Score)?;
        let outside = shares(rows.view(), Distance::Orthogonal)?;
        for (place, &i) in flagged.iter().enumerate() {
            let parts = &within.row(place)
                * weight(found.score_distance[i], cutoffs.score_distance)
                + &outside.row(place)
                    * weight(found.orthogonal_distance[i], cutoffs.orthogonal_distance);
            let order = argsort_descending(&parts.to_vec()).into_iter();
            causes[i] = order.take(count).filter(|&j| parts[j] > 0.0).collect();
        }
    }
    Ok(causes)
}
