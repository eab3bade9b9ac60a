//! The first model, in which the columns are independent, and what a table must hold for any.

use ndarray::{Array2, ArrayView2};

use super::moderation::{LEAST_COLUMNS, moderate, widths};
use super::{CellModel, CellRules};
use crate::control::Job;
use crate::error::{Error, Result, WarningKind};
use crate::math::order::{
    at_rank_in_place, indices_where, median, median_in_place, sort, to_deviations,
};
use crate::message::{Message, message};
use crate::scale::MAD_FACTOR;
use crate::table::Ties;
use crate::table::Value;

/// A column with fewer cells in the sample is read whole.
const ENOUGH_CELLS: usize = 256;
/// As in the search for the majority: beside a value that most rows share, others are bad if they
/// are over so many standard deviations of the widest column away.
const SMALL_STEP: f64 = 4.0;
/// The same for columns whose units say nothing, or with many such values.
const SENTINEL_STEP: f64 = 1e9;

/// A column is rare if it has fewer than so many values, and under this share of the fullest one's.
/// Two values give no spread beside a slope, and five often put it so low that new rows are flagged.
/// Only the first rule holds for a column whose missing cells are known to be low.
const RARE: [(usize, f64); 2] = [(3, 0.5), (6, 0.3)];
/// The share of a normal sample's information on its spread that the median deviation uses.
const MAD_EFFICIENCY: f64 = 0.37;

/// What the user has asked of the cells.
pub struct Options {
    pub standardize: bool,
    pub repairs: bool,
    /// The columns that the components need.
    pub least_columns: usize,
    /// As in [`CellRules`].
    pub detection_limits: Vec<Option<f64>>,
}

pub struct Start {
    pub model: CellModel,
    pub rules: CellRules,
    /// Whether the columns' noise levels can be compared, and are enough to learn from.
    pub shares_unit: bool,
    /// Whether objects pass through the columns, as in a video.
    pub has_objects: bool,
    /// The specimens for each row: below 1 if the rows are replicates of many.
    pub independence: f64,
    /// For a column with censored cells, a guess of its standard deviation; else infinity.
    pub censored_spreads: Vec<f64>,
    /// The values of each discrete column in increasing order; none for the others.
    pub levels: Vec<Vec<f64>>,
}

#[derive(Default)]
struct Column {
    center: f64,
    /// The median of the deviations that are not zero.
    typical: f64,
    least_spread: f64,
    /// At the centre.
    ties: Ties,
    levels: Vec<f64>,
    /// The cells below the detection limit.
    too_low: usize,
    /// How far the lowest value lies above that limit; NaN without one.
    clearance: f64,
    /// The share of the cells that have no value.
    missing: f64,
}

impl Column {
    /// The `values` that so many `rows` have.
    fn of(values: Vec<f64>, rows: usize, limit: Option<f64>) -> Self {
        let too_low =
            limit.map_or(0, |limit| values.iter().filter(|&&value| value < limit).count());
        let clearance = values.iter().copied().fold(f64::MAX, f64::min) - limit.unwrap_or(f64::NAN);
        let missing = 1.0 - values.len() as f64 / rows as f64;
        if values.is_empty() {
            Self::default()
        } else {
            Self { too_low, clearance, missing, ..Self::of_values(values) }
        }
    }

    fn of_values(mut values: Vec<f64>) -> Self {
        let middle = (values.len() - 1) / 2;
        let median = at_rank_in_place(&mut values, middle);
        let Some(pile) = pile_beside(median, &mut values) else {
            return Self::about(median, values);
        };
        let (central, piled) = (Self::about(median, values.clone()), Self::about(pile, values));
        Self {
            least_spread: central.least_spread.max(piled.least_spread),
            levels: piled.levels,
            ..central
        }
    }

    fn about(center: f64, mut values: Vec<f64>) -> Self {
        let count = values.len();
        let deviations = values.iter().map(|value| (value - center).abs().min(f64::MAX));
        let mut deviations: Vec<f64> = deviations.filter(|&deviation| deviation > 0.0).collect();
        let ties = Ties { value: center, count: count - deviations.len(), rows: count };
        if deviations.is_empty() {
            return Self { center, ties, ..Self::default() };
        }
        let step = deviations.iter().copied().fold(f64::MAX, f64::min);
        let (mut least_spread, mut levels) = (step / 2.0, Vec::new());
        let typical = if !ties.are_many() {
            median_in_place(&mut deviations)
        } else {
            // The ties shrink every robust scale, while the other values lie as far out as ever.
            let typical = to_deviations(&mut deviations);
            let weight = (2.0 * ties.count as f64 / count as f64).min(1.0).powi(2);
            least_spread = least_spread.max(weight * (typical / 2.0 + median(&deviations)));
            sort(&mut values);
            values.dedup();
            levels = values;
            typical
        };
        Self { center, typical, least_spread, ties, levels, ..Self::default() }
    }
}

/// A value other than the `median` that over a quarter of the cells share, such as the zeros of a
/// dose. One that is far from the rest is a code for bad cells, and does not count.
fn pile_beside(median: f64, values: &mut [f64]) -> Option<f64> {
    /// In standard deviations of the rest.
    const NEAR: f64 = 3.0;
    let count = values.len();
    // So many equal values reach a quartile.
    let quartiles = [count / 4, count - 1 - count / 4].map(|rank| at_rank_in_place(values, rank));
    let cells = |pile: &f64| values.iter().filter(|&value| value == pile).count();
    let pile = quartiles.into_iter().filter(|&pile| pile != median).max_by_key(cells)?;
    if cells(&pile) <= 2.max(count / 4) {
        return None;
    }
    let mut rest: Vec<f64> = values.iter().copied().filter(|&value| value != pile).collect();
    let center = to_deviations(&mut rest);
    ((pile - center).abs() <= NEAR * MAD_FACTOR * median_in_place(&mut rest)).then_some(pile)
}

/// The columns with too few values to learn from, unless the components need them.
fn rare_among(columns: &[Column], rules: &CellRules, least_columns: usize) -> Vec<usize> {
    let fullest = columns.iter().map(|column| column.ties.rows).max().unwrap_or(0) as f64;
    let rare_below = |most: usize| {
        indices_where(columns.len(), |j| {
            let count = columns[j].ties.rows;
            let is_rare =
                |&(least, share): &(usize, f64)| count < least && (count as f64) < share * fullest;
            let known = if rules.detection_limit(j).is_some() { 1 } else { RARE.len() };
            count < most && RARE[..known].iter().any(is_rare)
        })
    };
    let rare = rare_below(usize::MAX);
    if columns.len() - rare.len() < least_columns { rare_below(2) } else { rare }
}

fn warn_of_rare(rare: &[usize], columns: &[Column], job: &Job) {
    for (are_empty, what) in
        [(true, "there is no value in "), (false, "there are too few values in ")]
    {
        let left_out_columns = Vec::from_iter(
            rare.iter().copied().filter(|&j| (columns[j].ties.rows == 0) == are_empty),
        );
        if !left_out_columns.is_empty() {
            let outcome = "; such a column gets no loading, its values have no say in any score or \
                           distance, and its imputed cells are only placeholders. Drop it, or fit again \
                           when it has more values";
            job.warn(
                WarningKind::RareColumn,
                message![what, Message::columns(&left_out_columns), outcome],
            );
        }
    }
}

/// A limit that is on another scale than the data would spoil every imputed cell.
fn warn_of_limits(columns: &[Column], job: &Job) {
    /// In standard deviations of a column.
    const CLEAR_OF_LIMIT: f64 = 3.0;
    let advice = "; give detection_limit on the scale of the table, such as in logarithms";
    let too_high = indices_where(columns.len(), |j| 2 * columns[j].too_low > columns[j].ties.rows);
    if !too_high.is_empty() {
        let what = "most values lie below the detection limit in ";
        job.warn(WarningKind::Range, message![what, Message::columns(&too_high), advice]);
    }
    let censored =
        || columns.iter().filter(|summary| summary.missing > 0.0 && !summary.clearance.is_nan());
    // A column that few rows have may be switched off in the others.
    let is_far = |summary: &&Column| {
        summary.missing <= 0.5 && summary.clearance > CLEAR_OF_LIMIT * MAD_FACTOR * summary.typical
    };
    let near = censored().count() - censored().filter(is_far).count();
    if censored().count() > 10 * near.max(1) {
        let what =
            "no value comes near the detection limit in nearly all columns with missing cells";
        job.warn(WarningKind::Range, message![what, advice]);
    }
}

/// Moderates the columns' first `noise`, if they share their unit. Returns their widths.
fn borrow_noise(noise: &mut [f64], columns: &[Column], shares_unit: bool) -> Vec<f64> {
    let of_column = |summary: &Column| {
        if summary.typical > 0.0 { summary.ties.rows as f64 - 1.0 } else { f64::MAX }
    };
    let mut freedom = Vec::from_iter(columns.iter().map(of_column));
    if shares_unit {
        let logarithms = Vec::from_iter(noise.iter().map(|noise| 2.0 * noise.ln()));
        let effective =
            Vec::from_iter(freedom.iter().map(|degrees| (MAD_EFFICIENCY * degrees).max(1.0)));
        for (j, (factor, borrowed)) in moderate(&logarithms, &effective).into_iter().enumerate() {
            noise[j] = (noise[j] * factor.sqrt()).min(f64::MAX);
            freedom[j] += borrowed;
        }
    }
    widths(&freedom)
}

impl Start {
    /// From the `sample` rows of the data.
    pub fn of<T: Value>(
        data: ArrayView2<'_, T>,
        sample: &[usize],
        Options { standardize, repairs, least_columns, detection_limits }: Options,
        job: &Job,
    ) -> Result<Self> {
        check_linked(data, job)?;
        let mut rules = CellRules { detection_limits, ..CellRules::default() };
        let finite = |value: T| Some(value.into()).filter(|value: &f64| value.is_finite());
        let mut columns = job.map(data.ncols(), |j| {
            let (cells, limit) = (data.column(j), rules.detection_limit(j));
            let values: Vec<f64> = sample.iter().filter_map(|&i| finite(cells[i])).collect();
            let is_enough = values.len() >= ENOUGH_CELLS || sample.len() == data.nrows();
            let column = is_enough.then(|| Column::of(values, sample.len(), limit));
            let whole = || {
                Column::of(cells.iter().copied().filter_map(finite).collect(), data.nrows(), limit)
            };
            Ok(column.filter(|column| column.typical > 0.0).unwrap_or_else(whole))
        })?;
        warn_of_limits(&columns, job);
        rules.rare_columns = rare_among(&columns, &rules, least_columns);
        warn_of_rare(&rules.rare_columns, &columns, job);
        let mut spreads =
            Vec::from_iter(columns.iter().map(|summary| MAD_FACTOR * summary.typical));
        let usual = if standardize { 0.0 } else { median_in_place(&mut spreads) };
        for &j in &rules.rare_columns {
            // Nearly all of its cells lie below a limit, by about as much as other columns vary.
            let low =
                rules.detection_limit(j).map(|limit| (limit - usual).next_down().max(f64::MIN));
            columns[j] = Column { center: low.unwrap_or(columns[j].center), ..Column::default() };
        }
        let sizes = |tied: bool| {
            let chosen = columns.iter().filter(move |column| column.ties.are_majority() == tied);
            chosen.map(|column| column.typical).filter(|&size| size > 0.0)
        };
        let widest = sizes(false).reduce(f64::max).map(|size| MAD_FACTOR * size);
        let widest = widest.or(sizes(true).reduce(f64::min)).unwrap_or(0.0);
        let constant = indices_where(columns.len(), |j| {
            let Column { ties, typical, .. } = columns[j];
            let step = if standardize || ties.are_balanced() { SENTINEL_STEP } else { SMALL_STEP };
            columns[j].ties.are_majority() && typical > step * widest
        });
        // A few such cells are bad ones like any other.
        let has_many = |&j: &usize| {
            100 * (columns[j].ties.rows - columns[j].ties.count) >= columns[j].ties.rows
        };
        if repairs && constant.iter().any(has_many) {
            job.warn_of_ties(message![
                "over half of the cells share one value in ",
                Message::columns(&constant),
                ", and the others are so far from it that they count as bad cells. If they are \
                 real values, drop such columns or take their logarithms",
            ]);
        }
        for j in constant {
            columns[j] = Column { center: columns[j].center, ..Column::default() };
        }
        let mut noise =
            Vec::from_iter(columns.iter().map(|c| (MAD_FACTOR * c.typical).min(f64::MAX)));
        let shares_unit =
            !standardize && noise.iter().filter(|&&size| size > 0.0).count() >= LEAST_COLUMNS;
        rules.widths = borrow_noise(&mut noise, &columns, shares_unit);
        let mut model = CellModel {
            center: columns.iter().map(|column| column.center).collect(),
            noise: noise.into(),
            loadings: Array2::zeros((columns.len(), 0)),
            least_spread: columns.iter().map(|column| column.least_spread.min(f64::MAX)).collect(),
            repairs,
        };
        let censored_spread = |(j, summary): (usize, &Column)| match rules.detection_limit(j) {
            Some(limit) if summary.missing > 0.0 => {
                let between =
                    (summary.missing * (1.0 - summary.missing)).sqrt() * (summary.center - limit);
                between.hypot(model.noise[j]).max(usual)
            }
            _ => f64::INFINITY,
        };
        let censored_spreads = Vec::from_iter(columns.iter().enumerate().map(censored_spread));
        // Most of a column cannot be missing by chance, so its start must allow for the limit.
        for j in indices_where(columns.len(), |j| columns[j].missing > 0.5 && model.noise[j] > 0.0)
        {
            if let Some(limit) = rules.detection_limit(j).filter(|&limit| limit < model.center[j]) {
                (model.center[j], model.noise[j]) = (limit, censored_spreads[j].min(f64::MAX));
            }
        }
        let levels = columns.into_iter().map(|column| column.levels).collect();
        Ok(Self {
            model,
            rules,
            shares_unit,
            has_objects: false,
            independence: 1.0,
            censored_spreads,
            levels,
        })
    }
}

/// Refuses a table with no value, and columns with values that no chain of rows links with the others.
fn check_linked<T: Value>(data: ArrayView2<'_, T>, job: &Job) -> Result<()> {
    fn root(parents: &mut [usize], mut j: usize) -> usize {
        while parents[j] != j {
            (parents[j], j) = (parents[parents[j]], parents[j]);
        }
        j
    }
    let p = data.ncols();
    let (mut parents, mut seen, mut parts) = (Vec::from_iter(0..p), vec![false; p], p);
    for row in data.rows() {
        job.check()?;
        let mut first = None;
        for j in (0..p).filter(|&j| row[j].into().is_finite()) {
            let column_root = root(&mut parents, j);
            let first = *first.get_or_insert(column_root);
            parts -= usize::from(column_root != first);
            (parents[column_root], seen[j]) = (first, true);
        }
        if parts == 1 && first.is_some() {
            return Ok(());
        }
    }
    match parts - seen.iter().filter(|&&is_seen| !is_seen).count() {
        0 => return Err(Error::EmptyColumn { column: 0, columns: Vec::from_iter(0..p) }),
        1 => return Ok(()),
        _ => {}
    }
    let roots: Vec<usize> = (0..p).map(|j| root(&mut parents, j)).collect();
    let mut sizes = vec![0; p];
    roots.iter().for_each(|&root| sizes[root] += 1);
    let least =
        roots.iter().rev().filter(|&&root| seen[root]).min_by_key(|&&root| sizes[root]).copied();
    Err(Error::Unlinked { columns: indices_where(p, |j| Some(roots[j]) == least) })
}
