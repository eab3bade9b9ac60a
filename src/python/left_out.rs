//! What a `PCA` has left out, as an attribute of the estimator, and back.

use pyo3::prelude::*;

use super::convert::{Dict, dict};
use crate::model::{ErrorGroup, LeftOut};
use crate::select::gross::Reason;
use crate::stored::inconsistent;

pub fn left_out_to_state(py: Python<'_>, left_out: LeftOut) -> PyResult<Dict<'_>> {
    let group = |ErrorGroup { size, label, reason }| {
        let (reason, column, number) = match reason {
            Reason::Column { column, value } => ("column", Some(column), Some(value)),
            Reason::Equal { value } => ("equal", None, value),
            Reason::Unit { factor } => ("unit", None, Some(factor)),
            Reason::Apart => ("apart", None, None),
            Reason::Scattered => ("scattered", None, None),
        };
        Ok(dict!(py, {
            "size" => (size),
            "label" => (label),
            "reason" => (reason),
            "column" => (column),
            "number" => (number),
        }))
    };
    Ok(dict!(py, {
        "variance_share" => (left_out.variance_share),
        "groups" => (left_out.groups.into_iter().map(group).collect::<PyResult<Vec<_>>>()?),
    }))
}

pub fn left_out_from_state(state: &Bound<'_, PyAny>) -> PyResult<LeftOut> {
    let group = |own: PyResult<Bound<'_, PyAny>>| {
        let own = &own?;
        let (column, number) = (own.get_item("column")?, own.get_item("number")?);
        let reason = match own.get_item("reason")?.extract::<String>()?.as_str() {
            "column" => Reason::Column { column: column.extract()?, value: number.extract()? },
            "equal" => Reason::Equal { value: number.extract()? },
            "unit" => Reason::Unit { factor: number.extract()? },
            "apart" => Reason::Apart,
            "scattered" => Reason::Scattered,
            other => return Err(inconsistent(format!("rows were left out as {other:?}")).into()),
        };
        let (size, label) = (own.get_item("size")?.extract()?, own.get_item("label")?.extract()?);
        Ok(ErrorGroup { size, label, reason })
    };
    Ok(LeftOut {
        variance_share: state.get_item("variance_share")?.extract()?,
        groups: state.get_item("groups")?.try_iter()?.map(group).collect::<PyResult<_>>()?,
    })
}
