//! What each estimator reads from its model, by the names of its attributes.

use ndarray::Array1;
use numpy::{IntoPyArray, ToPyArray};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;

use super::convert::{builtins, dict};
use super::limits::Limits;
use super::model::Model;
use crate::file::Model as Any;
use crate::fit::screen::envelope::{Envelope, GAP};
use crate::math::order::indices_where;
use crate::model::{PcaModel, Subgroup};
use crate::scatter::ScatterModel;
use crate::select::gross::TRUSTED;
use crate::{CommonModel, PlsModel, ScreenModel, SimcaModel};

type Found<'py> = PyResult<Bound<'py, PyAny>>;

/// The value of the arm with this `$name`. `[array]` is an array, `{option}` an optional one, and
/// `(value)` anything else.
macro_rules! named {
    (@value $py:ident, [$array:expr]) => { $array.to_pyarray($py) };
    (@value $py:ident, {$option:expr}) => { $option.map(|array| array.to_pyarray($py)) };
    (@value $py:ident, ($value:expr)) => { $value };
    ($py:ident, $name:ident, { $($key:literal => $value:tt),* $(,)? }) => {
        match $name {
            $($key => named!(@value $py, $value).into_bound_py_any($py),)*
            _ => Err(PyAttributeError::new_err(format!("this model has no {}", $name))),
        }
    };
}

pub fn of<'py>(py: Python<'py>, model: &Any, name: &str) -> Found<'py> {
    match model {
        Any::Pca(model) => of_pca(py, model, name),
        Any::Scatter(model) => of_scatter(py, model, name),
        Any::Common(model) => of_common(py, model, name),
        Any::Pls(model) => of_pls(py, model, name),
        Any::Simca(model) => of_simca(py, model, name),
        Any::Screen(model) => of_screen(py, model, name),
    }
}

fn of_pca<'py>(py: Python<'py>, model: &PcaModel, name: &str) -> Found<'py> {
    let (support, stream, rules) = (model.support(), model.stream.as_ref(), model.cell_rules());
    let given = || support.map(|all| all.len()).or(model.seen.as_ref().map(|seen| seen.total));
    let used = || support.map(|all| all.iter().filter(|&&is_used| is_used).count());
    let group = |group: &Subgroup| {
        PyResult::Ok(dict!(py, {
            "label" => (group.label),
            "size" => (group.size),
            "used" => (group.used),
            "gap" => (group.gap),
            "shift" => [group.shift.clone()],
            "columns" => (&group.columns),
        }))
    };
    let groups =
        || model.subgroups().map(|all| all.iter().map(group).collect::<PyResult<Vec<_>>>());
    // A row with no values is not empty if they are known to be low.
    let may_be_empty = model.cells.is_some() && rules.detection_limits.is_empty();
    named!(py, name, {
        "n_features_in_" => (model.center.len()),
        "n_samples_" => (model.rows_seen().or_else(given).unwrap_or(0)),
        "n_support_" => (stream.map(|stream| stream.rows_used).or_else(used)),
        "n_components_" => (model.n_components()),
        "components_" => [model.components],
        "center_" => [model.center],
        "feature_scale_" => [model.feature_scale],
        "explained_variance_" => [model.explained_variance],
        "explained_variance_ratio_" => [model.explained_variance_ratio],
        "score_covariance_" => [model.score_covariance()],
        "support_" => {support},
        "subgroup_labels_" => {model.subgroup_labels()},
        "_single_components" => (model.components.mapv(|value| value as f32).into_pyarray(py)),
        "_whitens" => (model.whiten),
        "_limits" => (Limits(model.current_limits())),
        "_has_cells" => (model.cells.is_some()),
        "_telling_columns" => (may_be_empty.then(|| indices_where(model.center.len(), |j| !rules.is_rare(j)))),
        "_subgroups" => (groups().transpose()?),
        "_has_regions" => (model.subgroups.as_ref().is_some_and(|all| !all.regions.is_empty())),
        "_left_out" => (builtins(py, &model.left_out)?),
        "_weighting" => (builtins(py, &model.weighting)?),
        "_score_weights" => [model.whitened(model.oblique.as_ref().map_or(&model.components, |oblique| &oblique.weights).t().to_owned())],
        "_geometry" => (dict!(py, {
            "axes" => [model.axes().0.clone()],
            "variances" => [model.axes().1.clone()],
            "constants" => (model.subspace().tolerances()),
            "floor" => (model.limits.floor),
            "is_complete" => (model.limits.is_complete()),
        })),
        "_drift" => (Some(model.drift()).map(|drift| (drift.ratio, drift.shift.to_vec(), drift.columns))),
        "_has_baseline" => (model.baseline.is_some()),
        "_holds_first_rows" => (stream.is_some_and(|stream| !stream.first_rows.is_empty())),
    })
}

fn of_scatter<'py>(py: Python<'py>, model: &ScatterModel, name: &str) -> Found<'py> {
    let (biweight, raw) = (model.biweight.as_ref(), model.raw.as_ref());
    named!(py, name, {
        "n_features_in_" => (model.location.len()),
        "n_samples_" => (model.weights.len()),
        "location_" => [model.location],
        "covariance_" => [model.covariance],
        "shape_" => [model.shape],
        "scale_" => (model.scale),
        "weights_" => [model.weights],
        "shrinkage_" => (model.shrinkage),
        "b_" => (biweight.map(|fit| fit.tuning.b)),
        "c0_" => (biweight.map(|fit| fit.tuning.c0)),
        "c1_" => (biweight.map(|fit| fit.tuning.c1)),
        "s_location_" => {biweight.map(|fit| &fit.s_location)},
        "s_covariance_" => {biweight.map(|fit| &fit.s_covariance)},
        "raw_location_" => {raw.map(|raw| &raw.location)},
        "raw_covariance_" => {raw.map(|raw| &raw.covariance)},
        "raw_support_" => {raw.map(|raw| &raw.support)},
    })
}

pub fn common_scales(model: &CommonModel) -> Array1<f64> {
    model.feature_scale.clone().unwrap_or_else(|| Array1::ones(model.center.len()))
}

fn of_common<'py>(py: Python<'py>, model: &CommonModel, name: &str) -> Found<'py> {
    let limits = (0..model.limits.len()).map(|group| model.limits_of(group).map(Limits));
    let given = model.weights().map(|all| all.len()).or(model.seen.as_ref().map(|seen| seen.total));
    named!(py, name, {
        "n_features_in_" => (model.center.len()),
        "n_samples_" => (given.unwrap_or(0)),
        "n_components_" => (model.components.nrows()),
        "components_" => [model.components],
        "center_" => [model.center],
        "centers_" => [model.centers],
        "feature_scale_" => [common_scales(model)],
        "explained_variance_" => [model.explained_variance],
        "group_sizes_" => [Vec::from_iter(model.group_sizes.iter().map(|&size| size as isize))],
        "scatters_" => {model.scatters()},
        "weights_" => {model.weights()},
        "_limits" => (limits.collect::<crate::Result<Vec<_>>>()?),
    })
}

fn of_pls<'py>(py: Python<'py>, model: &PlsModel, name: &str) -> Found<'py> {
    named!(py, name, {
        "n_features_in_" => (model.center.len()),
        "n_samples_" => (model.weights.len()),
        "n_components_" => (model.n_components()),
        "coef_" => [model.coefficients()],
        "intercept_" => [model.intercept()],
        "center_" => [model.center],
        "feature_scale_" => [model.feature_scale()],
        "y_center_" => [model.response_center],
        "x_weights_" => [model.x_weights],
        "x_loadings_" => [model.x_loadings],
        "x_rotations_" => [model.x_rotations],
        "y_loadings_" => [model.y_loadings],
        "weights_" => [model.weights],
        "support_" => [model.support()],
        "vip_" => [model.vip],
        "_rmsecv" => [model.rmsecv],
        "_score_variances" => [model.score_lengths.pow2() / (model.total_weight - 1.0).max(1.0)],
        "_y_weights" => {model.y_weights().ok()},
        "_curvature" => {model.curvature()},
        "_x_shares" => {model.x_shares.as_ref()},
        "_y_shares" => {model.y_shares.as_ref()},
        "_range_model" => (Model(model.range.clone().into())),
    })
}

fn of_simca<'py>(py: Python<'py>, model: &SimcaModel, name: &str) -> Found<'py> {
    let better = model.better_classes.iter().map(|class| class.map_or(-1, |class| class as i64));
    named!(py, name, {
        "n_features_in_" => (model.classes[0].center.len()),
        "n_samples_" => (model.support.len()),
        "support_" => [model.support],
        "_classes" => (Vec::from_iter(model.classes.iter().map(|class| Model(class.clone().into())))),
        "_better_classes" => [Vec::from_iter(better)],
        "_left_out_classes" => [model.left_out_classes],
        "_level" => (model.level),
    })
}

fn of_screen<'py>(py: Python<'py>, model: &ScreenModel, name: &str) -> Found<'py> {
    let Envelope { origin, multipliers, reaches, spots } = &model.envelope;
    let reaches = reaches
        .iter()
        .map(|reach| (reach.radius, reach.low.to_pyarray(py), reach.high.to_pyarray(py)));
    let spots = spots.iter().map(|spot| (spot.center.to_pyarray(py), spot.radius));
    named!(py, name, {
        "n_features_in_" => (origin.len()),
        "n_samples_" => (model.support.len()),
        "support_" => [model.support],
        "_kept_for_class" => (&model.kept_for_class),
        "_errors" => (builtins(py, &model.errors)?),
        "_envelope" => (dict!(py, {
            "origin" => [origin.clone()],
            "multipliers" => [multipliers.clone()],
            "reaches" => (Vec::from_iter(reaches)),
            "spots" => (Vec::from_iter(spots)),
            "near" => (TRUSTED),
            "gap" => (GAP),
        })),
    })
}
