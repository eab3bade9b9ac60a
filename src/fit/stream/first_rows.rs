//! The start of a stream, which is fitted anew from all of its rows after each batch.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use crate::error::{Error, Result};
use crate::fit::{NanPolicy, RobustPca};
use crate::math::order::indices_where;
use crate::model::PcaModel;
use crate::model::stream::warn_of_repeats;
use crate::select::groups::SubgroupModel;
use crate::select::majority::region::LONE;
use crate::table::{check_finite, has_missing};

/// That goes on until the stream has this many rows, and ten a component.
pub const FIRST_ROWS: usize = 200;
/// The copies of a row that are fitted. More are a frozen feed.
const COPIES: usize = 3;

/// The first rows, with those of a batch that are news.
struct Joined {
    rows: Array2<f64>,
    /// The places of the last of them in the batch.
    new: Vec<usize>,
}

impl RobustPca {
    fn joined(&self, held: ArrayView2<'_, f64>, batch: ArrayView2<'_, f64>) -> Result<Joined> {
        // An error must name the row's place in this batch.
        self.control.run(|job| match self.nan_policy {
            NanPolicy::Raise => check_finite(batch, job),
            NanPolicy::Impute => has_missing(batch, job).map(drop),
        })?;
        let (count, all) = (held.nrows(), concatenate![Axis(0), held, batch]);
        let is_copy =
            |i: usize| i >= COPIES && (i - COPIES..i).all(|before| all.row(before) == all.row(i));
        let new = indices_where(batch.nrows(), |i| self.takes_every_row() || !is_copy(count + i));
        if new.len() == batch.nrows() {
            return Ok(Joined { rows: all, new });
        }
        Ok(Joined { rows: concatenate![Axis(0), held, batch.select(Axis(0), &new)], new })
    }

    /// The fit of some `held` rows and the `batch`. [`Error::TooFewRows`] says that more may mend it.
    pub(crate) fn start_stream(
        &self,
        held: ArrayView2<'_, f64>,
        batch: ArrayView2<'_, f64>,
    ) -> Result<PcaModel> {
        let joined = self.joined(held, batch)?;
        let found = joined.rows.nrows();
        self.fit_first(&joined, batch.nrows())?.ok_or(Error::TooFewRows {
            found,
            needed: found + 1,
            advice: " to start this stream; join its first batches",
        })
    }

    /// The same for the rows that an `earlier` model holds. While they are too few, it stays.
    pub(super) fn restart_stream(
        &self,
        earlier: &PcaModel,
        held: ArrayView2<'_, f64>,
        batch: ArrayView2<'_, f64>,
    ) -> Result<PcaModel> {
        let joined = self.joined(held, batch)?;
        Ok(self.fit_first(&joined, batch.nrows())?.unwrap_or_else(|| {
            let mut model = earlier.clone();
            model.stream.iter_mut().for_each(|stream| stream.first_rows = joined.rows.clone());
            let support = Array1::from_elem(batch.nrows(), false);
            let subgroups = Some(SubgroupModel::of_support(&support));
            PcaModel { support: Some(support), subgroups, warnings: Vec::new(), ..model }
        }))
    }

    /// With the verdicts on a batch of so many rows. `None` if the rows are too few.
    fn fit_first(&self, Joined { rows, new }: &Joined, batch: usize) -> Result<Option<PcaModel>> {
        let n = rows.nrows();
        let mut model = match self.fit(rows.view()) {
            Err(error) if error.is_lack_of_rows() && n < FIRST_ROWS => return Ok(None),
            model => model?,
        };
        let mut stream = model.new_stream()?;
        stream.rows_seen += batch - new.len();
        // With all components of wide rows, their number would grow with the rows for ever.
        if n < FIRST_ROWS.max(10 * model.n_components()).min(5 * FIRST_ROWS) {
            stream.first_rows = rows.clone();
        }
        fn of_batch<T: Copy>(by_row: &mut Array1<T>, new: &[usize], mut all: Array1<T>) {
            let last = by_row.slice(s![by_row.len() - new.len()..]);
            new.iter().zip(last).for_each(|(&i, &value)| all[i] = value);
            *by_row = all;
        }
        let labels = model.subgroups.as_mut().and_then(|found| found.labels.as_mut());
        labels.into_iter().for_each(|all| of_batch(all, new, Array1::from_elem(batch, LONE)));
        model
            .support
            .iter_mut()
            .for_each(|all| of_batch(all, new, Array1::from_elem(batch, false)));
        if 2 * new.len() < batch {
            model.warnings.extend(self.control.run(|job| {
                warn_of_repeats(job);
                Ok(job.take_warnings())
            })?);
        }
        Ok(Some(PcaModel { stream: Some(stream), ..model }))
    }
}
