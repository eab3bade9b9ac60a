//! The rows that have no gross error, for any model that is to be fitted to them.

pub(crate) mod envelope;
mod model;
mod scales;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use ndarray::{Array2, ArrayView2};

use self::envelope::Envelope;
pub use self::model::{GrossErrors, ScreenModel};
use self::scales::Scales;
use super::specimens::check_length;
use crate::axes::CHEAP_CELLS;
use crate::control::{Control, Job};
use crate::error::Result;
use crate::math::order::{indices_where, pick};
use crate::memory::reserve;
use crate::select::Selector;
use crate::select::gross::{self, Bulk, Group, Reason, Verdicts, is_all_nines};
use crate::select::majority::Plan;
use crate::table::{AnyRows, Placement, Subset, Table, check_shape};

/// Finds the gross errors of a table by the rule of [`Pca`](crate::Pca), whatever units its columns
/// have. NaN and infinity have no say, and are left to the model.
///
/// ```
/// let mut data = ndarray::Array2::from_shape_fn((80, 5), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// data.column_mut(0).mapv_inplace(|value| 1e6 * value);
/// data[(3, 2)] = -999.0;
/// let screen = robpp::Screen::new().fit(data.view())?;
/// assert_eq!((&screen.errors()[0].rows, &screen.errors()[0].columns), (&vec![3], &vec![2]));
/// assert_eq!(screen.is_gross(data.view())?, !screen.support());
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Screen {
    max_outlier_fraction: Option<f64>,
    seed: u64,
    pub(crate) control: Control,
}

impl Screen {
    /// It may leave out up to half of the rows.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// As in [`RobustPca::max_outlier_fraction`](crate::RobustPca::max_outlier_fraction).
        max_outlier_fraction: impl Into<Option<f64>>,
    }
    run_setters!();

    /// Judges dense or sparse rows. They are copied only if a value is not finite.
    ///
    /// # Errors
    /// If there is no row or no column, or `max_outlier_fraction` is outside its range.
    pub fn fit<'a>(&self, data: impl Into<AnyRows<'a>>) -> Result<ScreenModel> {
        let data = data.into();
        self.fit_classes(data, Array2::zeros((data.dim().0, 0)).view())
    }

    /// [`Self::fit`] for a classifier. Each column of `classes` has the rows' classes in one of its
    /// outputs. A class that would lose most of its rows is judged by itself, and so is never lost.
    ///
    /// # Errors
    /// As [`Self::fit`], or if the two tables differ in length.
    pub fn fit_classes<'a>(
        &self,
        data: impl Into<AnyRows<'a>>,
        classes: ArrayView2<'_, usize>,
    ) -> Result<ScreenModel> {
        let data = data.into();
        let (n, p) = data.dim();
        check_shape((n, p), 1)?;
        check_length("class labels", classes.nrows(), n)?;
        Selector::check_cap(self.max_outlier_fraction)?;
        self.control.run(|job| {
            reserve(gross::footprint(&*data.table()) + 4.0 * n as f64 + 12.0 * p as f64)?;
            let sample = Bulk::sample(n, self.seed);
            let scales = Scales::of(data, &sample, job)?;
            data.when_finite((&scales.medians, false), job, |data| {
                let table = data.table();
                let double = table.in_double().filter(|_| n * p <= CHEAP_CELLS);
                let table = double.as_deref().unwrap_or(&*table);
                let mut verdicts = self.verdicts(table, &scales, job)?;
                let far_classes = self.keep_classes(table, &scales, classes, &mut verdicts, job)?;
                let model = ScreenModel {
                    kept_for_class: far_classes.concat(),
                    errors: self.errors(table, &verdicts, job)?,
                    envelope: Envelope::of(data, table, &verdicts, &sample, far_classes, job)?,
                    support: verdicts.used.into(),
                    warnings: job.take_warnings(),
                    threads: None,
                };
                model.check().map(|()| model)
            })
        })
    }

    fn verdicts(&self, table: &dyn Table, scales: &Scales, job: &Job) -> Result<Verdicts> {
        let ((n, p), Scales { medians, scales }) = (table.dim(), scales);
        let least = Plan::least_kept(n, self.max_outlier_fraction);
        Ok(gross::find_in_units(table, scales, least, self.seed, job)?.unwrap_or_else(|| {
            let multipliers = scales.iter().map(|scale| 1.0 / scale / (p as f64).sqrt()).collect();
            Verdicts::of_good_rows(n, Placement { origin: medians.clone(), multipliers })
        }))
    }

    /// Errors strike all classes alike. So a class that loses most of its rows is unlike the others, and
    /// only its own rows can tell what is wrong in it. Plain errors come back only to a class that has no other rows.
    /// Returns the rows that each such class has got back.
    fn keep_classes(
        &self,
        table: &dyn Table,
        scales: &Scales,
        classes: ArrayView2<'_, usize>,
        Verdicts { used, groups, .. }: &mut Verdicts,
        job: &Job,
    ) -> Result<Vec<Vec<usize>>> {
        let mut restored = Vec::new();
        if groups.is_empty() {
            return Ok(restored);
        }
        let mut is_marked = vec![false; used.len()];
        for group in groups.iter().filter(|group| is_plain_error(group.reason)) {
            group.rows.iter().for_each(|&i| is_marked[i] = true);
        }
        for labels in classes.columns() {
            let mut members = BTreeMap::<usize, Vec<usize>>::new();
            labels
                .iter()
                .enumerate()
                .for_each(|(i, &class)| members.entry(class).or_default().push(i));
            for rows in members.into_values() {
                let kept = rows.iter().filter(|&&i| used[i]).count();
                if 2 * kept < rows.len() {
                    let alone = self.verdicts(&Subset::new(table, &rows), scales, job)?;
                    let back = pick(
                        &rows,
                        &indices_where(rows.len(), |at| {
                            alone.used[at] && !used[rows[at]] && (kept == 0 || !is_marked[rows[at]])
                        }),
                    );
                    back.iter().for_each(|&i| used[i] = true);
                    restored.push(back);
                }
            }
        }
        groups.iter_mut().for_each(|group| group.rows.retain(|&i| !used[i]));
        groups.retain(|group| !group.rows.is_empty());
        groups.sort_by_key(|group| Reverse(group.rows.len()));
        Ok(restored)
    }

    /// Also warns of those that may be data.
    fn errors(
        &self,
        table: &dyn Table,
        verdicts: &Verdicts,
        job: &Job,
    ) -> Result<Vec<GrossErrors>> {
        let (n, Verdicts { used, groups, ruler }) = (table.dim().0, verdicts);
        let selector = Selector { cap: self.max_outlier_fraction, ..Selector::default() };
        let kept = used.iter().filter(|&&is_used| is_used).count();
        selector.warn(&[], kept, n, "", || Selector::REMEDIES.into(), job);
        let of_group = |group: &Group| {
            let mut rows = group.rows.clone();
            rows.sort_unstable();
            let peaks = table.peaks((&rows, ruler), job)?;
            let columns = Vec::from_iter(peaks.into_iter().map(|peak| peak.column));
            selector.warn_if_doubtful(group, &commonest(&columns), n, job);
            Ok(GrossErrors { reason: group.reason, rows, columns })
        };
        groups.iter().map(of_group).collect()
    }
}

fn is_plain_error(reason: Reason) -> bool {
    match reason {
        Reason::Unit { .. } | Reason::Equal { value: Some(_) } => true,
        Reason::Column { value, .. } => value.is_some_and(is_all_nines),
        _ => false,
    }
}

/// The different `columns`, by how often they occur.
fn commonest(columns: &[usize]) -> Vec<usize> {
    let mut counts = BTreeMap::<usize, usize>::new();
    columns.iter().for_each(|&j| *counts.entry(j).or_default() += 1);
    let mut distinct = Vec::from_iter(counts.keys().copied());
    distinct.sort_by_key(|j| Reverse(counts[j]));
    distinct
}
