//! Sparse tables in [`RobustPca`] and in its model.

use ndarray::{Array1, Array2, Axis, concatenate};

use super::{Manner, fit};
use crate::axes::{SMALL, TINY};
use crate::control::blocks;
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Result};
use crate::fit::{NanPolicy, RobustPca};
use crate::model::PcaModel;
use crate::table::{Sparse, SparseRows, Table, check_columns};

impl RobustPca {
    /// [`Self::fit`] for a sparse table. Up to 2^22 cells it is the fit of the dense table. A larger one
    /// is never made dense whole. With up to 512 columns it still has the rows of the dense fit, and
    /// with more it is searched along a few robust axes.
    ///
    /// # Errors
    /// As [`Self::fit`], or if a larger table is to be standardised or imputed.
    pub fn fit_sparse(&self, data: SparseRows<'_>) -> Result<PcaModel> {
        let (table, n, p) = (Sparse::new(data), data.nrows(), data.ncols());
        self.check((n, p))?;
        if n.saturating_mul(p) <= SMALL {
            return self.fit(table.dense(&Vec::from_iter(0..n)).view());
        }
        if self.standardize {
            let problem =
                "a column of mostly zeros has no robust scale; scale a large sparse table first";
            return Err(Error::parameter("standardize", problem));
        }
        if self.nan_policy == NanPolicy::Impute {
            return Err(Error::parameter(
                "nan_policy",
                "a large sparse table cannot have missing cells; fill them first, or make the \
                 table dense",
            ));
        }
        self.control.run(|job| {
            table.check_finite(job)?;
            let choice = self.selector().choose_in_table(&table, &|_| false, job)?;
            let manner =
                Manner { components: self.n_components, is_lenient: false, is_exact: true };
            Ok(PcaModel { whiten: self.whiten, ..fit(&table, choice, manner, job)?.0 })
        })
    }
}

/// The rows in dense blocks.
fn dense_blocks(data: SparseRows<'_>) -> impl Iterator<Item = Array2<f64>> {
    let size = (TINY / data.ncols().max(1)).max(1);
    let (all, table) = (blocks(data.nrows().max(1), size), Sparse::new(data));
    all.map(move |block| table.dense(&Vec::from_iter(block.start..block.end.min(data.nrows()))))
}

impl PcaModel {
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

    /// [`Self::diagnose`] for a sparse table, which is made dense a few rows at a time.
    ///
    /// # Errors
    /// As [`Self::diagnose`].
    pub fn diagnose_sparse(&self, data: SparseRows<'_>, level: f64) -> Result<Diagnostics> {
        check_columns(data.ncols(), self.center.len())?;
        if self.cells.is_none() {
            self.control().run(|job| Sparse::new(data).check_finite(job))?;
        }
        let (mut measures, mut labels): ([Vec<f64>; 4], Vec<i32>) = Default::default();
        for rows in dense_blocks(data) {
            let Diagnostics { score_distance, orthogonal_distance, iml, imb, subgroup, .. } =
                self.diagnose(rows.view(), level)?;
            let found = [score_distance, orthogonal_distance, iml, imb];
            measures.iter_mut().zip(found).for_each(|(all, of_block)| all.extend(of_block));
            labels.extend(subgroup.into_iter().flatten());
        }
        let mut found =
            Diagnostics::new(measures.map(Array1::from), &self.current_limits(), level)?;
        found.subgroup = self.subgroups.is_some().then(|| labels.into());
        Ok(found)
    }
}
