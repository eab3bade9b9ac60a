//! Fitting a sparse table without the columns in which it stores nothing.

use ndarray::{Array, Array1, Axis, Dimension, RemoveAxis};

use crate::axes::{CHEAP_CELLS, COPIED_CELLS};
use crate::control::Job;
use crate::error::{Error, Result, Warning};
use crate::fit::Components;
use crate::limits::{SeenRows, fingerprints, remembered_rows};
use crate::math::order::{evenly_spaced, pick};
use crate::memory::reserve;
use crate::message::Part;
use crate::model::PcaModel;
use crate::select::gross::Reason;
use crate::table::Table;

/// The model that `fit` gives for a `table`, at the cost of its occupied columns.
pub fn without_empty_columns(
    table: &dyn Table,
    components: Components,
    job: &Job,
    fit: impl Fn(&dyn Table) -> Result<PcaModel>,
) -> Result<PcaModel> {
    let ((n, p), mut found) = (table.dim(), None);
    if n.saturating_mul(p) > COPIED_CELLS {
        table.if_narrower(components.count().unwrap_or(n), &mut |narrow, columns| {
            found = Some(match fit(narrow) {
                Ok(model) => {
                    let regions = model.subgroups.iter().flat_map(|all| &all.regions);
                    let rows: usize = regions.map(|region| region.axes.nrows() + 3).sum();
                    reserve((model.n_components() + rows + 6) as f64 * p as f64)
                        .map(|()| widened(model, columns, p))
                }
                Err(Error::NonFinite { row, column, value }) => {
                    Err(Error::NonFinite { row, column: columns[column], value })
                }
                Err(error) => Err(error),
            });
        });
    }
    let Some(model) = found.transpose()? else { return fit(table) };
    let some = remembered_rows(n);
    let some = table.dense(&pick(&some, &evenly_spaced(some.len(), (CHEAP_CELLS / p).max(1))));
    Ok(PcaModel { seen: Some(SeenRows::new(fingerprints(some.view(), job)?, n)), ..model })
}

/// Puts the `values` into these `columns` of `p`, along their last axis.
fn spread<D: Dimension + RemoveAxis>(values: &mut Array<f64, D>, columns: &[usize], p: usize) {
    let (mut shape, last) = (values.raw_dim(), Axis(values.ndim() - 1));
    shape[last.0] = p;
    let mut wide = Array::zeros(shape);
    for (mut wide, narrow) in wide.lanes_mut(last).into_iter().zip(values.lanes(last)) {
        columns.iter().zip(narrow).for_each(|(&j, &value)| wide[j] = value);
    }
    *values = wide;
}

/// From the model of these `columns` to that of all `p`. The others are not listed as constant, since
/// their zeros have no round-off.
fn widened(mut model: PcaModel, columns: &[usize], p: usize) -> PcaModel {
    let renumber = |j: &mut usize| *j = columns[*j];
    spread(&mut model.center, columns, p);
    spread(&mut model.components, columns, p);
    model.feature_scale = Array1::ones(p);
    model.constant_columns.iter_mut().flatten().for_each(renumber);
    for group in model.left_out.iter_mut().flat_map(|all| &mut all.groups) {
        if let Reason::Column { column, .. } = &mut group.reason {
            renumber(column);
        }
    }
    for warning in &mut model.warnings {
        for part in &mut warning.parts.0 {
            if let Part::Column(column) = part {
                renumber(column);
            }
        }
        *warning = Warning::new(warning.kind, std::mem::take(&mut warning.parts));
    }
    let Some(subgroups) = &mut model.subgroups else { return model };
    for group in &mut subgroups.groups {
        spread(&mut group.shift, columns, p);
        group.columns.iter_mut().for_each(renumber);
    }
    for region in &mut subgroups.regions {
        spread(&mut region.direction, columns, p);
        spread(&mut region.mean, columns, p);
        spread(&mut region.axes, columns, p);
    }
    if !subgroups.regions.is_empty() {
        // A column that never varied has no more weight than any other.
        let mut multipliers =
            Array1::from_elem(p, subgroups.multipliers.fold(f64::MAX, |a, &b| a.min(b)));
        columns.iter().zip(&subgroups.multipliers).for_each(|(&j, &value)| multipliers[j] = value);
        subgroups.multipliers = multipliers;
        spread(&mut subgroups.origin, columns, p);
    }
    model
}
