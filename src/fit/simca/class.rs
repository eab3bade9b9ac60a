//! The choice of one class's rows.

use crate::select::groups::SubgroupModel;
use ndarray::{Array1, ArrayView2};

use super::model::Density;
use crate::axes::Accuracy;
use crate::axes::Moments;
use crate::control::Job;
use crate::diagnostics::Subspace;
use crate::error::{Error, Result};
use crate::fit::Components;
use crate::fit::automatic::above_average;
use crate::fit::specimens::{HeldOut, Specimens};
use crate::limits::DistanceLaw;
use crate::math::linalg::to_array;
use crate::math::order::{argsort, indices_where, median, pick, smallest};
use crate::math::vector::{mean, mean_and_deviation};
use crate::model::PcaModel;
use crate::select::majority::Plan;

/// With fewer, a class has no spread left once a row is held out.
pub const FEWEST_ROWS: usize = 3;
/// The share of a class's rows that its search starts from.
const CORE_SHARE: f64 = 0.7;
/// A class of this many specimens has all of the limits below doubled, as few show too little spread.
const FEW_ROWS: f64 = 4.0;
/// Limits on a row's deviation. Within this one, it is fitted as well as most of the class's rows are.
const CENTRAL: f64 = 0.5;
/// Within this one, it stays whatever another class makes of it.
const INNER: f64 = 1.3;
/// Within this one, it is typical of a class, which may then claim it from another.
const TYPICAL: f64 = 2.0;
/// Within this one, a class takes it in. A wider limit would let foreign rows creep in.
const STRICT: f64 = 2.7;
/// The same where the other classes show that the labels are right.
const LENIENT: f64 = 4.0;
/// Beyond this one, it has no say even in the class's limits.
const GROSS: f64 = 7.0;
/// Other classes may claim this share of the rows though all labels are right.
const CLAIMED_SHARE: f64 = 0.1;
/// A class's own tail may put this share of its rows beyond the strict limit.
const LONG_TAIL: f64 = 0.15;
/// It usually puts this share there.
const USUAL_TAIL: f64 = 0.03;
/// So many specimens can show a further axis.
const ROWS_AN_AXIS: usize = 4;
/// A tail's mean lies under so many of its standard deviations from its start; an exponential one's, 1.
/// The second is for a tail that spreads more widely than the kept rows do, which no pile does.
const THINNING: [f64; 2] = [1.4, 1.7];
/// A row is no part of a tail if the ratio of its distances is this many standard deviations too high.
const ASKEW: f64 = 3.0;

/// Of one row by one class.
#[derive(Clone, Copy)]
pub struct Judgement {
    pub log_likelihood: f64,
    /// Whether the row is near enough for the class to claim it.
    pub is_typical: bool,
}

/// Another class, as one class sees it.
pub trait Rival {
    fn class(&self) -> usize;

    /// The rows that it claims, with their log-likelihoods under it. They have these `likelihoods` under
    /// the class whose label they bear, and stay there if they `are_inner`.
    fn claims(&self, likelihoods: &[f64], are_inner: &[bool]) -> Vec<(usize, f64)>;
}

pub struct Class {
    table: Specimens,
    components: Components,
    /// The components of the search.
    count: usize,
    pub kept: Vec<usize>,
    found: HeldOut,
}

impl Class {
    /// With the rows of its core.
    pub fn new(table: Specimens, components: Components, seed: u64, job: &Job) -> Result<Self> {
        let n = table.rows.nrows();
        let all = Vec::from_iter(0..n);
        if table.count(&all) < FEWEST_ROWS {
            let advice = "; the replicates of a specimen count once";
            return Err(Error::TooFewRows {
                found: table.count(&all),
                needed: FEWEST_ROWS,
                advice,
            });
        }
        let mut kept =
            table.majority(&all, crate::select::majority::Subgroups::Auto, seed, job)?.used;
        if table.count(&kept) < FEWEST_ROWS {
            kept = all;
        }
        let count = count_for(&table, &kept, components, job)?;
        let found = table.held_out(&kept, count, job)?;
        let mut class = Self { table, components, count, kept, found };
        for _ in 0..2 {
            class.keep(
                smallest(&class.deviations(), (CORE_SHARE * n as f64).ceil() as usize),
                job,
            )?;
        }
        Ok(class)
    }

    /// Fits these rows, unless they are too few.
    pub fn keep(&mut self, rows: Vec<usize>, job: &Job) -> Result<()> {
        if self.table.count(&rows) >= FEWEST_ROWS {
            self.kept = rows;
        }
        self.found = self.table.held_out(&self.kept, self.count, job)?;
        Ok(())
    }

    /// As a function of the two squared distances: by how many standard deviations the larger lies
    /// above those of the kept rows, on the scale of cube roots.
    fn deviation(&self) -> impl Fn([f64; 2]) -> f64 {
        self.deviation_on(f64::cbrt)
    }

    fn deviation_on(&self, scale: fn(f64) -> f64) -> impl Fn([f64; 2]) -> f64 {
        let laws = self.found.squares.each_ref().map(|squares| {
            let (location, spread) =
                mean_and_deviation(&Vec::from_iter(self.kept.iter().map(|&i| scale(squares[i]))));
            DistanceLaw { location, spread, rows: self.kept.len() }
        });
        let allowance =
            1.0 + FEW_ROWS / self.table.count(&Vec::from_iter(0..self.table.rows.nrows())) as f64;
        move |squares| {
            let deviations = squares.iter().zip(laws).filter(|(_, law)| law.spread > 0.0);
            deviations
                .map(|(square, law)| (scale(*square) - law.location) / law.spread / allowance)
                .fold(f64::MIN, f64::max)
        }
    }

    fn own_squares(&self) -> impl Iterator<Item = [f64; 2]> {
        self.found.squares[0].iter().zip(&self.found.squares[1]).map(|(&a, &b)| [a, b])
    }

    /// Of the class's own rows, when they are held out.
    fn deviations(&self) -> Vec<f64> {
        self.own_squares().map(self.deviation()).collect()
    }

    fn density(&self) -> Density {
        let unit = self.table.reduction.coordinates.unit;
        let mean_squares = self.found.squares.each_ref().map(|all| mean(&pick(all, &self.kept)));
        let columns = self.table.reduction.coordinates.placement.origin.len();
        Density::new(&self.found.pca.axes.variances, mean_squares, columns, unit)
    }

    /// What this class makes of every row of the `data`.
    pub fn judge(&self, data: ArrayView2<'_, f64>, job: &Job) -> Result<Vec<Judgement>> {
        let (reduction, pca) = (&self.table.reduction, &self.found.pca);
        let directions =
            to_array(reduction.directions(pca.axes.directions.as_ref(), job)?.transpose());
        let placement = &reduction.coordinates.placement;
        let center = placement.restore(&reduction.point(&pca.mean, job)?);
        let scales =
            Vec::from_iter(placement.multipliers.iter().map(|multiplier| 1.0 / multiplier));
        let [center, scales, variances] =
            [&center, &scales, &pca.axes.variances].map(|values| ndarray::aview1(values));
        let subspace = Subspace::new(center, Some(scales), directions.view(), variances, Some(&[]));
        let [score, orthogonal, ..] = subspace.measures(data, job)?;
        let (deviation, density) = (self.deviation(), self.density());
        let of_row = |(a, b): (&f64, &f64)| Judgement {
            log_likelihood: density.log_at([a * a, b * b]),
            is_typical: deviation([a * a, b * b]) <= TYPICAL,
        };
        Ok(score.iter().zip(&orthogonal).map(of_row).collect())
    }

    /// Of the class's own rows, when they are held out.
    pub fn log_likelihoods(&self) -> Vec<f64> {
        let density = self.density();
        self.own_squares().map(|squares| density.log_at(squares)).collect()
    }

    /// For each row that is not near the class's centre, the class that fits it better, if any does.
    fn better_classes(&self, rivals: &[impl Rival]) -> Vec<Option<usize>> {
        let (deviations, likelihoods) = (self.deviations(), self.log_likelihoods());
        let are_inner = Vec::from_iter(deviations.iter().map(|&deviation| deviation <= INNER));
        let mut best = Vec::from_iter(likelihoods.iter().map(|&likelihood| (likelihood, None)));
        for rival in rivals {
            for (i, likelihood) in rival.claims(&likelihoods, &are_inner) {
                if likelihood > best[i].0 {
                    best[i] = (likelihood, Some(rival.class()));
                }
            }
        }
        best.into_iter().map(|(_, class)| class).collect()
    }

    /// The rows to keep next.
    pub fn admitted(&self, rivals: &[impl Rival]) -> Vec<usize> {
        let (deviations, better) = (self.deviations(), self.better_classes(rivals));
        let seems_right = !rivals.is_empty()
            && better.iter().flatten().count() as f64 <= CLAIMED_SHARE * better.len() as f64;
        let cut = if seems_right { LENIENT } else { STRICT };
        let rows = indices_where(better.len(), |i| better[i].is_none() && deviations[i] <= cut);
        if 2 * rows.len() >= better.len() { rows } else { self.kept.clone() }
    }

    /// Whether these left-out `rows` are further kinds of the class's own sample. Those add a few axes,
    /// with which they predict each other, whereas foreign rows of many kinds do not.
    fn are_own_kinds(&self, rows: &[usize], job: &Job) -> Result<bool> {
        let mut all = [&self.kept[..], rows].concat();
        all.sort_unstable();
        let most = (self.count + self.count.min(self.table.count(rows) / ROWS_AN_AXIS))
            .min(self.table.rows.ncols() / 2);
        let [_, orthogonal] = self.table.held_out(&all, most.max(self.count), job)?.squares;
        Ok(self.deviation()([0.0, median(&pick(&orthogonal, rows))]) <= CENTRAL)
    }

    /// The left-out rows that are the class's further kinds, or its long tail.
    fn own_rows(&self, deviations: &[f64], job: &Job) -> Result<Vec<usize>> {
        // A long tail spreads by factors.
        let by_factors = Vec::from_iter(self.own_squares().map(self.deviation_on(f64::ln)));
        let mut rows = indices_where(deviations.len(), |i| {
            deviations[i].min(by_factors[i]) < GROSS && self.kept.binary_search(&i).is_err()
        });
        if rows.is_empty() || self.are_own_kinds(&rows, job)? {
            return Ok(rows);
        }
        // A tail thins out, whereas foreign rows pile up.
        let (mean, spread) = mean_and_deviation(&pick(&by_factors, &rows));
        let first = rows.iter().map(|&i| by_factors[i]).fold(f64::MAX, f64::min);
        let thins_out = mean - first < THINNING[usize::from(spread > 1.0)] * spread;
        // Its rows are like the others but larger, whereas a foreign band adds only to the residual.
        let ratios = Vec::from_iter(self.own_squares().map(|[score, rest]| (rest / score).ln()));
        let (usual, spread) = mean_and_deviation(&pick(&ratios, &self.kept));
        let is_askew = |i: usize| ratios[i] - usual > ASKEW * spread;
        rows.retain(|&i| thins_out && !is_askew(i));
        Ok(rows)
    }

    /// The class's model, and [`Self::better_classes`].
    ///
    /// Limits from the kept rows alone would be too tight, as the class's own tail has been cut off.
    /// So a class with few doubtful rows takes them back, and any other counts the nearest in its limits.
    /// No more than the `cap` of its rows are left out.
    pub fn finish(
        &self,
        rivals: &[impl Rival],
        cap: Option<f64>,
        job: &Job,
    ) -> Result<(PcaModel, Vec<Option<usize>>)> {
        let (deviations, better) = (self.deviations(), self.better_classes(rivals));
        let (n, table) = (better.len(), &self.table);
        let nearest = argsort(&deviations);
        let mut doubtful = nearest.clone();
        doubtful.retain(|i| deviations[*i] < GROSS && self.kept.binary_search(i).is_err());
        let mut restored = Vec::new();
        if better.iter().flatten().count() as f64 <= CLAIMED_SHARE * n as f64 {
            restored = self.own_rows(&deviations, job)?;
            if doubtful.len() as f64 <= LONG_TAIL * n as f64 {
                restored.retain(|&i| deviations[i] >= GROSS);
                restored.append(&mut doubtful);
            }
        }
        let lost_tail = if restored.is_empty() { USUAL_TAIL } else { 0.0 };
        doubtful.truncate((lost_tail * n as f64).ceil() as usize);
        restored.retain(|&i| better[i].is_none() || deviations[i] <= STRICT);
        let mut support = Array1::from_elem(n, false);
        self.kept.iter().chain(&restored).for_each(|&i| support[i] = true);
        let least = cap.map_or(0, |cap| Plan::least_kept(n, Some(cap)));
        let lacking = least.saturating_sub(self.kept.len() + restored.len());
        for i in Vec::from_iter(nearest.into_iter().filter(|&i| !support[i]).take(lacking)) {
            support[i] = true;
        }
        let used = indices_where(n, |i| support[i]);
        let judged = indices_where(n, |i| support[i] || doubtful.contains(&i));
        let count = count_for(table, &used, self.components, job)?;
        let mut model = table.model(&judged, &used, job, |members| {
            let supported = Vec::from_iter(members.iter().copied().filter(|&i| support[i]));
            let is_fold = members.len() < judged.len();
            table.pca(
                &supported,
                count,
                if is_fold { Accuracy::Near } else { Accuracy::Exact },
                job,
            )
        })?;
        self.components.at_most(model.n_components(), "its rows that are not outliers")?;
        model.subgroups = Some(SubgroupModel::of_support(&support));
        model.support = Some(support);
        Ok((model, better))
    }
}

/// How many components the `members` get.
fn count_for(
    table: &Specimens,
    members: &[usize],
    components: Components,
    job: &Job,
) -> Result<usize> {
    if let Components::Count(count) = components {
        return Ok(count);
    }
    // Replicates share their noise, which would pass for components.
    let (labels, mut next) = (table.labels(members), 0);
    let firsts = Vec::from_iter(members.iter().zip(labels).filter_map(|(&i, label)| {
        let is_first = label == next;
        next += usize::from(is_first);
        is_first.then_some(i)
    }));
    let axes = table.pca(&firsts, usize::MAX, Accuracy::Exact, job)?.axes;
    let shape = (firsts.len(), table.reduction.varying_columns());
    let decided = components
        .decided(&axes, shape, None, &|directions| table.reduction.unreduced(directions, job))?;
    let total = Moments::of(table.rows.as_ref(), &firsts, job)?.total_variance();
    let count = decided.choose(&axes.variances, total, "its rows that are not outliers")?;
    if components != Components::Auto {
        return Ok(count);
    }
    // A large component that follows a gap would otherwise count as noise, and blunt the class's limit.
    // Smooth spectra have many small ones, which few specimens do not determine.
    let (count, variances) = (count.max(above_average(&axes.variances, shape)), &axes.variances);
    let is_before_flat_noise = variances.get(count + 2).is_some_and(|later| {
        variances[count - 1] > 4.0 * variances[count] && variances[count] < 2.0 * later
    });
    Ok(count.min((firsts.len() / if is_before_flat_noise { 4 } else { 10 }).max(3)))
}
