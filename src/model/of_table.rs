//! A model's methods for tables that are known by their products, such as sparse ones.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate};

use super::PcaModel;
use super::verdicts::labels_of;
use crate::axes::CHEAP_CELLS;
use crate::control::{Job, blocks};
use crate::diagnostics::{Diagnostics, MEASURES};
use crate::error::Result;
use crate::math::linalg::to_matrix;
use crate::memory::reserve;
use crate::table::{Placement, Sparse, SparseRows, Table, check_columns};

/// The products of all placed rows with the `axes`, which are rows, in the table's own precision.
pub(crate) fn projected(
    table: &dyn Table,
    placement: &Placement,
    axes: ArrayView2<'_, f64>,
    job: &Job,
) -> Result<Array2<f64>> {
    let (n, p) = table.dim();
    check_columns(p, placement.origin.len())?;
    reserve(table.footprint(axes.nrows(), 0) + n as f64)?;
    let rows = (&Vec::from_iter(0..n)[..], placement);
    let (scores, squares) = table.scores(rows, to_matrix(axes.t()).as_ref(), job)?;
    if !squares.iter().all(|square| square.is_finite()) {
        table.check_finite(job)?;
    }
    Ok(scores)
}

/// The rows in dense blocks.
fn dense_blocks(data: SparseRows<'_>) -> impl Iterator<Item = Array2<f64>> {
    let size = (CHEAP_CELLS / data.ncols().max(1)).max(1);
    let (all, table) = (blocks(data.nrows().max(1), size), Sparse::new(data));
    all.map(move |block| table.dense(&Vec::from_iter(block.start..block.end.min(data.nrows()))))
}

impl PcaModel {
    /// The scores of a model that has no model of its cells.
    pub(crate) fn scores_of(&self, table: &dyn Table, job: &Job) -> Result<Array2<f64>> {
        let multipliers = self.feature_scale.iter().map(|scale| 1.0 / scale).collect();
        let placement = Placement { origin: self.center.to_vec(), multipliers };
        let weights = self.oblique.as_ref().map_or(&self.components, |oblique| &oblique.weights);
        Ok(self.whitened(projected(table, &placement, weights.view(), job)?))
    }

    /// The measures of the rows, under a model that has no model of its cells.
    pub(crate) fn measures_of(
        &self,
        table: &dyn Table,
        job: &Job,
    ) -> Result<[Array1<f64>; MEASURES]> {
        self.subspace().measures_by_products(table, &self.limits, job)
    }

    /// [`Self::transform`] for a sparse table.
    ///
    /// # Errors
    /// As [`Self::transform`].
    pub fn transform_sparse(&self, data: SparseRows<'_>) -> Result<Array2<f64>> {
        if self.cells.is_none() {
            return self.control().run(|job| self.scores_of(&Sparse::new(data), job));
        }
        let parts = dense_blocks(data).map(|rows| self.transform(rows.view()));
        let parts = parts.collect::<Result<Vec<_>>>()?;
        let views = Vec::from_iter(parts.iter().map(|part| part.view()));
        Ok(concatenate(Axis(0), &views).expect("each block has all components"))
    }

    /// [`Self::diagnose`] for a sparse table.
    ///
    /// # Errors
    /// As [`Self::diagnose`].
    pub fn diagnose_sparse(&self, data: SparseRows<'_>, level: f64) -> Result<Diagnostics> {
        check_columns(data.ncols(), self.center.len())?;
        if self.cells.is_none() {
            let (table, limits) = (Sparse::new(data), self.current_limits());
            return self.control().run(|job| {
                let mut found = Diagnostics::new(self.measures_of(&table, job)?, &limits, level)?;
                if let Some(subgroups) = &self.subgroups {
                    let located = subgroups.locate_in(&table, job)?;
                    found.subgroup =
                        Some(labels_of(&limits, found.distances(), Some(located.view())));
                }
                Ok(found)
            });
        }
        let (mut measures, mut labels): ([Vec<f64>; MEASURES], Vec<i32>) = Default::default();
        for rows in dense_blocks(data) {
            let found = self.diagnose(rows.view(), level)?;
            measures
                .iter_mut()
                .zip(found.measures())
                .for_each(|(all, of_block)| all.extend(of_block));
            labels.extend(found.subgroup.into_iter().flatten());
        }
        let mut found =
            Diagnostics::new(measures.map(Array1::from), &self.current_limits(), level)?;
        found.subgroup = self.subgroups.is_some().then(|| labels.into());
        Ok(found)
    }
}
