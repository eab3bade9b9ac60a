//! The subgroups that the search has found, in the data's own columns.

use faer::ColRef;
use ndarray::{Array1, ArrayView2, Axis};

use super::groups::{StoredRegion, Subgroup, SubgroupModel, largest_columns};
use super::majority::region::Region;
use super::majority::{Support, speed};
use super::reduction::Reduction;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::math::vector::dot;
use crate::table::{Value, select_rows};

/// Enough for spreads that only rank the columns.
const SPREAD_ROWS: usize = 128;

/// A subgroup's mean less the main population's, and the columns that set it apart.
pub type Shift = (Array1<f64>, Vec<usize>);

/// That of each label from 1, among the searched rows.
pub fn shifts<T: Value>(data: ArrayView2<'_, T>, found: &Support, job: &Job) -> Result<Vec<Shift>> {
    let count = found.regions.iter().filter(|region| region.label > 0).count();
    if count == 0 {
        return Ok(Vec::new());
    }
    let labels = found.labels();
    let rows_of = |label: i32| indices_where(labels.len(), |i| labels[i] == label);
    let deviations = |rows: &[usize], center: &Array1<f64>| {
        let some = pick(rows, &evenly_spaced(rows.len(), SPREAD_ROWS));
        let cells = select_rows(data, &some).mapv(Into::<f64>::into);
        (cells - center).abs().mean_axis(Axis(0)).unwrap_or_else(|| center * 0.0)
    };
    let main = rows_of(0);
    let center = column_means(data, &main, job)?;
    let spreads = deviations(&main, &center);
    let of_label = |label: i32| {
        let rows = rows_of(label);
        let shift = column_means(data, &rows, job)? - &center;
        let group_spreads = deviations(&rows, &(&center + &shift));
        let noise = |j: usize| (1e-9 * center[j].abs()).max(f64::MIN_POSITIVE);
        let size =
            |j: usize| (shift[j].abs() / (spreads[j] + group_spreads[j] + noise(j))).min(f64::MAX);
        let columns = largest_columns(&Vec::from_iter((0..data.ncols()).map(size)));
        // Not every stored format has infinity.
        Ok((shift.clamp(f64::MIN, f64::MAX), columns))
    };
    (1..=count as i32).map(of_label).collect()
}

fn column_means<T: Value>(
    data: ArrayView2<'_, T>,
    rows: &[usize],
    job: &Job,
) -> Result<Array1<f64>> {
    let share = 1.0 / rows.len() as f64;
    let of_block = |block: std::ops::Range<usize>| {
        let mut mean = Array1::zeros(data.ncols());
        for &i in &rows[block] {
            mean.zip_mut_with(&data.row(i), |mean, &value| *mean += share * value.into());
        }
        Ok(mean)
    };
    job.reduce(0..rows.len(), speed::BLOCK, &of_block, &|a, b| a + b)
}

/// With no labels yet, and so no sizes.
pub fn model(
    found: &Support,
    shifts: Vec<Shift>,
    reduction: &Reduction,
    job: &Job,
) -> Result<SubgroupModel> {
    if found.regions.iter().all(|region| region.label == 0) {
        return Ok(SubgroupModel::default());
    }
    let described = found.regions.iter().zip(&found.gaps).zip(shifts);
    let groups = described.map(|((region, &gap), (shift, columns))| Subgroup {
        label: region.label,
        size: 0,
        used: region.is_used,
        gap: gap.min(f64::MAX),
        shift,
        columns,
    });
    let expanded = |region: &Region| {
        let (mut region, pca) = (region.clone(), &region.rule.pca);
        let margin = dot(&pca.mean, &region.direction) - region.threshold;
        let direction =
            reduction.directions(ColRef::from_slice(&region.direction).as_mat(), job)?;
        region.direction = direction.col_as_slice(0).to_vec();
        region.rule.pca.mean = reduction.point(&pca.mean, job)?;
        region.rule.pca.axes.directions =
            reduction.directions(pca.axes.directions.as_ref(), job)?;
        region.threshold = dot(&region.rule.pca.mean, &region.direction) - margin;
        Ok(StoredRegion::new(region))
    };
    let placement = &reduction.coordinates.placement;
    Ok(SubgroupModel {
        labels: None,
        groups: groups.collect(),
        regions: found
            .regions
            .iter()
            .filter(|region| region.label != 0)
            .map(expanded)
            .collect::<Result<_>>()?,
        origin: placement.origin.clone().into(),
        multipliers: placement.multipliers.clone().into(),
    })
}
