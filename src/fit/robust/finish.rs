//! From the moments of the clean rows to components and cut-offs.

use faer::MatRef;
use ndarray::ArrayView2;

use crate::axes::leave_one_out::with_spare;
use crate::axes::{Accuracy, Moments, SubsetPca, are_few};
use crate::control::Job;
use crate::error::Result;
use crate::fit::Components;
use crate::fit::automatic::{self, Unreduced};
use crate::limits::FittedLimits;
use crate::limits::cross_validated::{Judged, cut_offs};
use crate::limits::held_out::FOLDS;
use crate::math::linalg::is_plainly_definite;
use crate::math::order::{indices_where, pick};
use crate::math::vector::column;
use crate::memory::{Sizes, threads};
use crate::message::{Message, message};
use crate::model::ScaledFit;
use crate::select::majority::{self, Plan, Sample, Subgroups};
use crate::select::{Reduction, Selector};

pub const CLEAN_ROWS: &str = "the rows that are not outliers";

/// The values that the choice of rows in a table of this shape takes in memory, with their
/// `components` and the folds of the limits.
pub fn footprint((n, p): (usize, usize), components: Components) -> f64 {
    let Sizes { column, row, .. } = Sizes::of((n.min(Plan::sample_rows(p)), p));
    let axes = components.count().unwrap_or(p).min(n) as f64 * row;
    let folds = threads().min(FOLDS) as f64 * column * column.min(row);
    Selector::footprint((n, p)) + 3.0 * axes + folds
}

/// How many components to keep.
#[derive(Clone, Copy)]
pub struct Count {
    pub components: Components,
    /// For an outlier detector: one component fewer if they would leave no orthogonal distance.
    /// [`Components::Auto`] then keeps at least one for every three rows beyond two a column, as
    /// minor axes show outliers too once the rows determine them.
    pub leave_room: bool,
}

/// `sample` is the data or a sample of them, and `moments` those of all clean rows.
pub fn finish(
    sample: &Sample,
    members: &[usize],
    moments: Moments<'_>,
    Count { components: asked, leave_room }: Count,
    reduction: &Reduction,
    job: &Job,
) -> Result<ScaledFit> {
    let unreduced = &|directions: MatRef<'_, f64>| reduction.unreduced(directions, job);
    let (components, dimension) = (asked, sample.rows.ncols());
    let (count, total_variance) = (moments.count, moments.total_variance());
    let clean = Clean::for_components(sample, moments, components, job)?;
    let variances = &clean.pca.axes.variances;
    let (axes, columns) = (&clean.pca.axes, sample.columns.len());
    let known = count_without_repeats(sample, members, components, unreduced, job)?;
    let components = components.decided(axes, (count, columns), known, unreduced)?;
    let mut kept = components.choose(variances, total_variance, CLEAN_ROWS)?;
    if leave_room && asked == Components::Auto {
        kept = kept.max(count.saturating_sub(2 * columns) / 3).min(variances.len());
    }
    if leave_room && !sample.plan.is_wide && kept == dimension && kept > 1 {
        kept -= 1;
    }
    let (pca, limits) =
        clean.with_limits((sample, None), members, (kept, count), reduction, job)?;
    ScaledFit { center: pca.mean, axes: pca.axes, total_variance, limits }.expanded(reduction, job)
}

/// The count for [`Components::Auto`], if some of the `members` repeat others. Their common noise
/// would pass for components.
pub fn count_without_repeats(
    sample: &Sample,
    members: &[usize],
    components: Components,
    unreduced: Unreduced<'_>,
    job: &Job,
) -> Result<Option<usize>> {
    if components != Components::Auto {
        return Ok(None);
    }
    let distinct = sample.without_repeats(members);
    if distinct.len() == members.len() || distinct.len() < 2 {
        return Ok(None);
    }
    let moments = Moments::of(sample.rows.as_ref(), &distinct, job)?;
    let axes = Clean::of(sample, moments, sample.rows.ncols(), job)?.pca.axes;
    let shape = (distinct.len(), sample.columns.len());
    (!axes.variances.is_empty()).then(|| automatic::count(&axes, shape, unreduced)).transpose()
}

/// The cut-offs for `kept` components of `count` rows, of which the sample has these `members`. Any
/// `weights` are in the order in which its rows were given.
pub fn limits_of(
    sample: &Sample,
    weights: Option<&[f64]>,
    members: &[usize],
    kept: usize,
    count: usize,
    reduction: &Reduction,
    job: &Job,
) -> Result<FittedLimits> {
    let weights = weights.map(|all| pick(all, &sample.origins));
    let moments = Moments::weighted(sample.rows.as_ref(), members, weights.as_deref(), job)?;
    let clean = Clean::of(sample, moments, kept.min(sample.rows.ncols()), job)?;
    Ok(clean.with_limits((sample, weights.as_deref()), members, (kept, count), reduction, job)?.1)
}

/// The cut-offs for `kept` components of rows that are all used, and are worth a `count` of rows.
pub fn limits_of_all(
    data: ArrayView2<'_, f64>,
    weights: Option<&[f64]>,
    kept: usize,
    count: usize,
    job: &Job,
) -> Result<FittedLimits> {
    let n = data.nrows();
    let (reduction, rows) = Reduction::new(data, &vec![1.0; data.ncols()], None, job)?;
    let plan = Plan::new(rows.shape(), n, None, Subgroups::Keep);
    let sample = majority::prepare(rows, plan, job)?;
    let found = limits_of(&sample, weights, &Vec::from_iter(0..n), kept, count, &reduction, job)?;
    Ok(found.rescaled(reduction.coordinates.unit))
}

/// The PCA of the clean rows.
struct Clean {
    pca: SubsetPca,
    /// Whether it has fewer axes than so many rows should span.
    is_deficient: bool,
}

/// From so many columns on, each fold's decomposition is worth avoiding.
const COSTLY_FOLDS: usize = 256;

impl Clean {
    /// [`Self::of`], with the further axes that stand in for folds where those cost little.
    fn for_components(
        sample: &Sample,
        mut moments: Moments<'_>,
        components: Components,
        job: &Job,
    ) -> Result<Self> {
        let (shape @ (count, dimension), noise) =
            ((moments.count, sample.rows.ncols()), sample.noise);
        let wanted = components.at_most(dimension, CLEAN_ROWS)?;
        if dimension < COSTLY_FOLDS || are_few(wanted, shape) {
            return Self::of(sample, moments, wanted, job);
        }
        if let Components::Fraction(share) = components
            && (count < 4 * dimension || is_plainly_definite(moments.covariance(job)?, noise))
            && let Some(pca) = moments.pca_reaching(share, noise, job)?
        {
            return Ok(Self { pca, is_deficient: false });
        }
        let Self { pca, is_deficient } =
            Self::of(sample, moments, with_spare(wanted).min(dimension), job)?;
        let is_short = count >= 4 * dimension || pca.axes.variances.len() < wanted;
        Ok(Self { pca, is_deficient: is_deficient && is_short })
    }

    fn of(sample: &Sample, mut moments: Moments<'_>, mut wanted: usize, job: &Job) -> Result<Self> {
        let (count, dimension, noise) = (moments.count, sample.rows.ncols(), sample.noise);
        // Only with enough rows for each column does a lack of rank say something about the rows.
        if count >= 4 * dimension && !is_plainly_definite(moments.covariance(job)?, noise) {
            wanted = dimension;
        }
        let pca = moments.pca(wanted, noise, Accuracy::Exact, job)?;
        Ok(Self { is_deficient: pca.axes.variances.len() < wanted.min(count - 1), pca })
    }

    /// With `kept` axes, and their cut-offs.
    fn with_limits(
        self,
        (sample, weights): (&Sample, Option<&[f64]>),
        members: &[usize],
        (kept, count): (usize, usize),
        reduction: &Reduction,
        job: &Job,
    ) -> Result<(SubsetPca, FittedLimits)> {
        let Self { mut pca, is_deficient } = self;
        let rank = pca.axes.variances.len();
        if is_deficient {
            warn_of_exact_fit(sample, members, &pca, job);
        }
        let (rows, found) = (sample.rows.as_ref(), kept.min(rank));
        let has_spare = rank >= with_spare(found).min(rows.ncols()).min(count - 1);
        let further = (has_spare
            && rows.ncols() >= COSTLY_FOLDS
            && weights.is_none()
            && count >= members.len())
        .then(|| pca.clone());
        pca.axes = pca.axes.truncated(kept);
        let refit = |members: &[usize]| {
            Moments::weighted(rows, members, weights, job)?.pca(
                found,
                sample.noise,
                Accuracy::Near,
                job,
            )
        };
        let (replicates, further) = (&sample.replicates, further.as_ref());
        let judged = Judged { rows, members, replicates, floor: 8.0 * sample.noise, further };
        let mut limits = cut_offs(judged, &pca, count, job, refit)?;
        if (is_deficient
            || (reduction.lacks_constants() && rank == rows.ncols() && !sample.plan.is_wide))
            && kept >= rank
        {
            limits = limits.into_round_off();
        }
        Ok((pca, limits))
    }
}

/// Dependent columns are no news, but clean rows that lie flat while one row in a hundred does not
/// are. Fewer such rows are outliers like any other.
fn warn_of_exact_fit(sample: &Sample, members: &[usize], pca: &SubsetPca, job: &Job) {
    let (rows, noise) = (sample.rows.as_ref(), sample.noise);
    let squares = pca.project(rows).squared_orthogonal;
    let round_off = members.iter().map(|&i| squares[i]).fold(noise * noise, f64::max);
    if 100 * squares.iter().filter(|&&square| square > 1e4 * round_off).count() >= squares.len() {
        let rank = pca.axes.variances.len();
        let is_constant = |j: usize| {
            let values = column(rows, j);
            let first = values[members[0]];
            members.iter().all(|&i| values[i] == first) && values.iter().any(|&v| v != first)
        };
        // The columns of wide rows are not the data's.
        let constant = indices_where(rows.ncols(), |j| !sample.plan.is_wide && is_constant(j));
        let constant = pick(&sample.columns, &constant);
        job.warn_of_ties(message![
            format!("exact fit: the rows that were kept lie in a subspace of dimension {rank}"),
            match constant.is_empty() {
                true => Message::default(),
                false => message![", as they do not vary in ", Message::columns(&constant)],
            },
            "; every row outside it counts as an outlier. If good rows can lie outside it, drop the \
             columns that seldom vary, or lower max_outlier_fraction",
        ]);
    }
}
