//! A PCA model as the attributes of a Python estimator, and back.

use ndarray::Array1;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::convert::{
    Dict, StoredCalibration, StoredTail, attribute, dict, item, keep_first, optional, reference,
    seen_rows, stored_seen, vector,
};
use super::left_out::{left_out_from_state, left_out_to_state};
use super::report::{reports, warnings_of};
use super::stream::{stream_from_state, stream_to_state};
use crate::cells::{CellModel, CellRules, Markers};
use crate::model::subgroups::{StoredRegion, Subgroup, SubgroupModel};
use crate::model::{Oblique, PcaModel};
use crate::stored::FormatVersion;

pub fn to_state(py: Python<'_>, model: PcaModel) -> PyResult<Dict<'_>> {
    let state = dict!(py, {
        "n_components_" => (model.n_components()),
        "components_" => [model.components],
        "center_" => [model.center],
        "feature_scale_" => [model.feature_scale],
        "explained_variance_" => [model.explained_variance],
        "explained_variance_ratio_" => [model.explained_variance_ratio],
        "_whitened" => (model.whiten),
        "_calibration" => (StoredCalibration::from(model.calibration)),
        "_constant_columns" => (model.constant_columns),
        "_tail" => (model.tail.map(StoredTail::from)),
        "_seen" => (model.seen.map(|seen| stored_seen(py, seen))),
        "warnings" => (reports(&model.warnings)),
    });
    if let Some(support) = model.support {
        state.set_item("n_support_", support.iter().filter(|&&used| used).count())?;
        state.set_item("support_", support.into_pyarray(py))?;
    }
    state.set_item("_oblique", model.oblique.map(|own| oblique_to_state(py, own)).transpose()?)?;
    state.set_item("_cells", model.cells.map(|own| cells_to_state(py, own)).transpose()?)?;
    let rules = model.cell_rules.map(|own| rules_to_state(py, own));
    state.set_item("_cell_rules", rules.transpose()?)?;
    state.set_item("_reference", model.reference.map(|own| own.into_owned().into_pyarray(py)))?;
    if let Some(stream) = &model.stream {
        state.set_item("n_samples_", stream.rows_seen)?;
        state.set_item("n_support_", stream.rows_used)?;
    }
    state.set_item("_stream", model.stream.map(|own| stream_to_state(py, own)).transpose()?)?;
    if let Some(left_out) = model.left_out {
        state.set_item("_left_out", left_out_to_state(py, left_out)?)?;
    }
    if let Some(mut subgroups) = model.subgroups {
        state.set_item(
            "subgroup_labels_",
            subgroups.labels.take().map(|own| own.into_pyarray(py)),
        )?;
        state.set_item("_subgroups", subgroups_to_state(py, subgroups)?)?;
    }
    Ok(state)
}

/// Without the calibration, which may be large.
pub fn from_state(estimator: &Bound<'_, PyAny>) -> PyResult<PcaModel> {
    let mut model = PcaModel {
        format: FormatVersion,
        center: attribute(estimator, "center_")?,
        feature_scale: attribute(estimator, "feature_scale_")?,
        components: attribute(estimator, "components_")?,
        explained_variance: attribute(estimator, "explained_variance_")?,
        explained_variance_ratio: attribute(estimator, "explained_variance_ratio_")?,
        whiten: estimator.getattr("_whitened")?.extract()?,
        calibration: estimator.getattr("_calibration")?.extract::<StoredCalibration>()?.into(),
        support: None,
        scatter: None,
        warnings: Vec::new(),
        reference: None,
        constant_columns: estimator.getattr("_constant_columns")?.extract()?,
        // Python asks for p-values, calibrates and labels rows apart from the model.
        tail: None,
        seen: None,
        subgroups: None,
        stream: None,
        left_out: None,
        oblique: oblique_from_state(&estimator.getattr("_oblique")?)?,
        cells: cells_from_state(&estimator.getattr("_cells")?)?,
        cell_rules: rules_from_state(&estimator.getattr("_cell_rules")?)?,
    };
    keep_first(&mut model.components, model.explained_variance.len());
    model.check()?;
    Ok(model)
}

/// [`from_state`] with all that its cut-offs and p-values rest on.
pub fn with_limits(estimator: &Bound<'_, PyAny>) -> PyResult<PcaModel> {
    let model = PcaModel {
        reference: reference(&estimator.getattr("_reference")?)?,
        tail: estimator.getattr("_tail")?.extract::<Option<StoredTail>>()?.map(Into::into),
        ..from_state(estimator)?
    };
    model.check()?;
    Ok(model)
}

/// [`with_limits`] and all that it knows of its rows.
pub fn whole(estimator: &Bound<'_, PyAny>) -> PyResult<PcaModel> {
    let model = PcaModel {
        support: optional(estimator, "support_", vector)?,
        seen: optional(estimator, "_seen", seen_rows)?,
        subgroups: optional(estimator, "_subgroups", |state| {
            let labels = optional(estimator, "subgroup_labels_", vector)?;
            Ok(SubgroupModel {
                labels,
                groups: groups_from_state(state)?,
                ..regions_from_state(state)?
            })
        })?,
        stream: optional(estimator, "_stream", stream_from_state)?,
        left_out: optional(estimator, "_left_out", left_out_from_state)?,
        warnings: warnings_of(estimator)?,
        ..with_limits(estimator)?
    };
    model.check()?;
    Ok(model)
}

fn groups_from_state(state: &Bound<'_, PyAny>) -> PyResult<Vec<Subgroup>> {
    let group = |own: PyResult<Bound<'_, PyAny>>| {
        let own = &own?;
        Ok(Subgroup {
            label: own.get_item("label")?.extract()?,
            size: own.get_item("size")?.extract()?,
            used: own.get_item("used")?.extract()?,
            // Not every stored format has infinity.
            gap: own.get_item("gap")?.extract::<f64>()?.min(f64::MAX),
            shift: item::<ndarray::Ix1>(own, "shift")?.clamp(f64::MIN, f64::MAX),
            columns: own.get_item("columns")?.extract()?,
        })
    };
    state.get_item("groups")?.try_iter()?.map(group).collect()
}

/// All that new rows need.
pub fn regions_from_state(state: &Bound<'_, PyAny>) -> PyResult<SubgroupModel> {
    let region = |own: PyResult<Bound<'_, PyAny>>| {
        let own = &own?;
        Ok(StoredRegion {
            label: own.get_item("label")?.extract()?,
            direction: item(own, "direction")?,
            threshold: own.get_item("threshold")?.extract()?,
            mean: item(own, "mean")?,
            variances: item(own, "variances")?,
            axes: item(own, "axes")?,
            limits: item(own, "limits")?,
        })
    };
    let regions = state.get_item("regions")?.try_iter()?.map(region).collect::<PyResult<_>>()?;
    let (origin, multipliers) = (item(state, "origin")?, item(state, "multipliers")?);
    Ok(SubgroupModel { regions, origin, multipliers, ..Default::default() })
}

fn subgroups_to_state(py: Python<'_>, model: SubgroupModel) -> PyResult<Dict<'_>> {
    let group = |own: Subgroup| {
        Ok(dict!(py, {
            "label" => (own.label),
            "size" => (own.size),
            "used" => (own.used),
            "gap" => (own.gap),
            "shift" => [own.shift],
            "columns" => (own.columns),
        }))
    };
    let region = |own: StoredRegion| {
        Ok(dict!(py, {
            "label" => (own.label),
            "direction" => [own.direction],
            "threshold" => (own.threshold),
            "mean" => [own.mean],
            "variances" => [own.variances],
            "axes" => [own.axes],
            "limits" => [own.limits],
        }))
    };
    Ok(dict!(py, {
        "groups" => (model.groups.into_iter().map(group).collect::<PyResult<Vec<_>>>()?),
        "regions" => (model.regions.into_iter().map(region).collect::<PyResult<Vec<_>>>()?),
        "origin" => [model.origin],
        "multipliers" => [model.multipliers],
    }))
}

fn cells_to_state(py: Python<'_>, cells: CellModel) -> PyResult<Dict<'_>> {
    Ok(dict!(py, {
        "center" => [cells.center],
        "noise" => [cells.noise],
        "loadings" => [cells.loadings],
        "least_spread" => [cells.least_spread],
        "repairs" => (cells.repairs),
    }))
}

fn cells_from_state(state: &Bound<'_, PyAny>) -> PyResult<Option<CellModel>> {
    if state.is_none() {
        return Ok(None);
    }
    Ok(Some(CellModel {
        center: item(state, "center")?,
        noise: item(state, "noise")?,
        loadings: item(state, "loadings")?,
        least_spread: item(state, "least_spread")?,
        repairs: state.get_item("repairs")?.extract()?,
    }))
}

fn rules_to_state(py: Python<'_>, rules: CellRules) -> PyResult<Dict<'_>> {
    let limits = rules.detection_limits.into_iter().map(|limit| limit.unwrap_or(f64::NAN));
    Ok(dict!(py, {
        "widths" => [rules.widths],
        "rare_columns" => (rules.rare_columns),
        "markers" => (Vec::from_iter(rules.markers.into_iter().map(|own| (own.high, own.low)))),
        "detection_limits" => [Vec::from_iter(limits)],
        "alarms" => (rules.alarms),
        "with_subgroups" => (rules.with_subgroups.map(|own| cells_to_state(py, own)).transpose()?),
    }))
}

fn rules_from_state(state: &Bound<'_, PyAny>) -> PyResult<Option<CellRules>> {
    if state.is_none() {
        return Ok(None);
    }
    let markers: Vec<(Vec<usize>, Vec<usize>)> = state.get_item("markers")?.extract()?;
    let (widths, limits): (Array1<f64>, Array1<f64>) =
        (item(state, "widths")?, item(state, "detection_limits")?);
    Ok(Some(CellRules {
        widths: widths.to_vec(),
        rare_columns: state.get_item("rare_columns")?.extract()?,
        markers: markers.into_iter().map(|(high, low)| Markers { high, low }).collect(),
        detection_limits: limits.iter().map(|&own| (!own.is_nan()).then_some(own)).collect(),
        alarms: state.get_item("alarms")?.extract()?,
        with_subgroups: cells_from_state(&state.get_item("with_subgroups")?)?,
    }))
}

fn oblique_to_state(py: Python<'_>, oblique: Oblique) -> PyResult<Dict<'_>> {
    Ok(dict!(py, {
        "axes" => [oblique.axes],
        "variances" => [oblique.variances],
        "weights" => [oblique.weights],
        "score_covariance" => [oblique.score_covariance],
        "constant_columns" => (oblique.constant_columns),
    }))
}

fn oblique_from_state(state: &Bound<'_, PyAny>) -> PyResult<Option<Oblique>> {
    if state.is_none() {
        return Ok(None);
    }
    Ok(Some(Oblique {
        axes: item(state, "axes")?,
        variances: item(state, "variances")?,
        weights: item(state, "weights")?,
        score_covariance: item(state, "score_covariance")?,
        constant_columns: state.get_item("constant_columns")?.extract()?,
    }))
}
