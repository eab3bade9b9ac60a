//! The first estimates: projection pursuit, and the plug-in.

use faer::Mat;
use ndarray::Array2;

use super::flury;
use super::grouped::{Grouped, Solution};
use crate::control::Job;
use crate::error::{Error, Result, WarningKind};
use crate::fit::Components;
use crate::location::l1_median_of_rows;
use crate::math::linalg::{in_basis, large_product, product, subtract_from_rows, to_matrix};
use crate::math::order::indices_where;
use crate::math::spectrum::principal_axes;
use crate::message::{Message, message};
use crate::pursuit::{Criterion, Pursuit, Settings};
use crate::scatter::Given;
use crate::table::{IF_ROWS_COINCIDE, Span, Ties, coinciding};

/// With `complete`, rough axes fill the space beyond a count of components, so that a reweighting
/// step sees every direction.
pub fn pursuit(
    grouped: &Grouped,
    settings: Settings,
    components: Components,
    complete: bool,
    job: &Job,
) -> Result<Solution> {
    pursue(grouped, settings, components, usize::MAX, complete, job)
}

/// As many components as the rows have, up to `count`.
pub fn pursuit_up_to(
    grouped: &Grouped,
    settings: Settings,
    count: usize,
    job: &Job,
) -> Result<Solution> {
    pursue(grouped, settings, Components::All, count, false, job)
}

fn pursue(
    grouped: &Grouped,
    settings: Settings,
    components: Components,
    cap: usize,
    complete: bool,
    job: &Job,
) -> Result<Solution> {
    let ranges = &grouped.ranges;
    let centers =
        job.map(ranges.len(), |group| l1_median_of_rows(grouped.rows[group].as_ref(), job))?;
    let mut stacked = Mat::zeros(ranges[ranges.len() - 1].end, centers[0].len());
    for ((range, rows), center) in ranges.iter().zip(&grouped.rows).zip(&centers) {
        let mut centered = rows.clone();
        subtract_from_rows(&mut centered, center);
        stacked.get_mut(range.clone(), ..).copy_from(&centered);
    }
    let (span, rows) = Span::reduce(stacked, grouped.systems[0].noise, job)?;
    let (rank, most) = (rows.ncols(), components.at_most(rows.ncols(), "the data")?.min(cap));
    let mut search = Pursuit::new(rows.clone(), ranges, span.noise, settings);
    let mut count = most;
    job.begin("components", most);
    for found in 0..most {
        let scales = search.advance(job)?;
        job.advance()?;
        let flat = scales.iter().position(|&scale| scale == 0.0);
        let error = match flat {
            Some(group) if settings.criterion == Criterion::Log => {
                zero_scale(found).in_group(group)
            }
            Some(_) if scales.iter().all(|&scale| scale == 0.0) => {
                if found == 0 {
                    coinciding()
                } else {
                    zero_scale(found)
                }
            }
            _ => continue,
        };
        if found == 0 || matches!(components, Components::Count(_)) {
            return Err(error);
        }
        job.warn(
            WarningKind::ExactFit,
            message![format!("stopped at {found} components: "), error.message()],
        );
        count = found;
        break;
    }
    let mut directions = search.directions().subcols(0, count).to_owned();
    let squares =
        |group: usize| search.scales()[..count].iter().map(|s| s[group].powi(2)).collect();
    let mut variances: Vec<Vec<f64>> = (0..ranges.len()).map(squares).collect();
    if complete && count == most && most < rank {
        let axes = search.remaining_axes(job)?;
        let scores = large_product(rows.as_ref(), axes.as_ref(), job)?;
        for (variances, range) in variances.iter_mut().zip(ranges) {
            let kernel = settings.scale.kernel(range.len(), rank);
            variances.extend(job.map(axes.ncols(), |j| {
                let scale = kernel.compute(&mut scores.col_as_slice(j)[range.clone()].to_vec());
                Ok(if scale > span.noise { scale * scale } else { 0.0 })
            })?);
        }
        directions = faer::concat![[directions, axes]];
    }
    let complete = directions.ncols() == rank;
    let directions = span.expand(directions.as_ref(), job)?;
    Ok(Solution { centers, directions, variances, complete, scatters: None, weights: None })
}

fn zero_scale(found: usize) -> Error {
    let remedy = if found == 0 { IF_ROWS_COINCIDE } else { "ask for fewer components" };
    Error::ExactFit(format!(
        "the robust scale is zero along component {}, as about half of the rows tie there; \
         {remedy}, or use the linear criterion if other groups still vary",
        found + 1
    ))
}

/// A column in which most rows of every group tie may have a variance in some groups only, and
/// the likelihood needs one in all.
fn pass_over_tied_columns(grouped: &Grouped, scatters: &mut [Mat<f64>], job: &Job) {
    let is_uneven = |j: usize| {
        let flat = scatters.iter().filter(|scatter| scatter[(j, j)] == 0.0).count();
        let is_tied = |rows: &Array2<f64>| Ties::of(&rows.column(j).to_vec()).are_majority();
        (1..scatters.len()).contains(&flat) && grouped.data.iter().all(is_tied)
    };
    let columns = indices_where(grouped.rows[0].ncols(), is_uneven);
    for scatter in scatters {
        for &j in &columns {
            scatter.row_mut(j).fill(0.0);
            scatter.col_mut(j).fill(0.0);
        }
    }
    if !columns.is_empty() {
        job.warn(
            WarningKind::ExactFit,
            message![
                "some group has no variance in ",
                Message::columns(&columns),
                ", so no component uses it; drop such columns to end this warning"
            ],
        );
    }
}

pub fn plugin(
    grouped: &Grouped,
    given: &[Given],
    wanted: Components,
    job: &Job,
) -> Result<Solution> {
    let p = grouped.rows[0].ncols();
    let (mut centers, mut scatters) = (Vec::new(), Vec::new());
    for (Given { location, covariance, .. }, coordinates) in given.iter().zip(&grouped.systems) {
        centers.push(
            location
                .iter()
                .zip(&coordinates.placement.origin)
                .map(|(x, o)| (x - o) / coordinates.unit)
                .collect(),
        );
        scatters.push(to_matrix((covariance / coordinates.unit / coordinates.unit).view()));
    }
    pass_over_tied_columns(grouped, &mut scatters, job);
    let pooled = scatters.iter().fold(Mat::zeros(p, p), |sum, scatter| sum + scatter);
    // Columns that are dependent in every group alike are no obstacle within their span.
    let basis = principal_axes(pooled, p, job)?.directions;
    let reduced: Vec<_> = scatters.iter().map(|s| in_basis(s.as_ref(), basis.as_ref())).collect();
    let (rotation, variances) = flury::solve(&reduced, &grouped.sizes(), wanted, job)?;
    let directions = product(basis.as_ref(), rotation.as_ref());
    Ok(Solution {
        centers,
        directions,
        variances,
        complete: true,
        scatters: Some(scatters),
        weights: None,
    })
}
