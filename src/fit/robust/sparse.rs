//! [`RobustPca`] of a sparse table, which is decomposed by its products as in [`Pca`](crate::Pca).

use super::{NanPolicy, RobustPca};
use crate::axes::COPIED_CELLS;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::fit::classical::{Manner, decompose, decomposition_footprint, without_empty_columns};
use crate::memory::reserve;
use crate::model::PcaModel;
use crate::select::Selector;
use crate::table::{Sparse, SparseRows, Table, Weights};

impl RobustPca {
    /// [`Self::fit`] for a sparse table. Up to 2^22 cells it is the fit of the dense table. A larger one
    /// is never made dense whole. It still has the rows of the dense fit, unless it has over 512 columns
    /// that are mostly zero. It is then searched along a few robust axes.
    ///
    /// # Errors
    /// As [`Self::fit`], or if a larger table is to be standardised or imputed.
    pub fn fit_sparse(&self, data: SparseRows<'_>) -> Result<PcaModel> {
        self.fit_products(&Sparse::new(data), None)
    }

    pub(super) fn fit_products(
        &self,
        table: &dyn Table,
        weights: Option<&Weights>,
    ) -> Result<PcaModel> {
        let (n, p) = table.dim();
        if n.saturating_mul(p) <= COPIED_CELLS {
            let rows = table.dense(&Vec::from_iter(0..n));
            return match weights {
                Some(weights) => self.fit_rows_weighted(rows.view(), weights),
                None => self.fit(rows.view()),
            };
        }
        self.check((n, p))?;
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
        let fit = |table: &dyn Table, job: &Job| {
            let of_choice = Selector::footprint_in_table(table);
            reserve(of_choice.max(decomposition_footprint(table, self.n_components)))?;
            table.check_finite(job)?;
            let choice = self.selector().choose_in_table(table, &|_| false, job)?;
            let manner = Manner {
                components: self.n_components,
                is_lenient: false,
                is_exact: true,
                are_gross: false,
                weights,
                scales: None,
            };
            Ok(PcaModel { whiten: self.whiten, ..decompose(table, choice, manner, job)?.0 })
        };
        self.control.run(|job| {
            without_empty_columns(table, self.n_components, job, |table| fit(table, job))
        })
    }
}
