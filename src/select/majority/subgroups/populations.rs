//! Which subgroups are data by default, whatever the main rule says of their rows.
//!
//! No distance alone tells a population from a batch of errors. But a group is foreign only if there is
//! something for it to be foreign to. So the less the other rows look like one normal population, the
//! further from them it may lie.

use faer::{Mat, MatRef};

use crate::math::distributions::chi2_quantile;
use crate::math::linalg::product;
use crate::math::order::{at_rank_in_place, evenly_spaced, indices_where, median_in_place, pick};
use crate::math::subset::{centered_subset, gather_rows};
use crate::math::vector::{mean_and_deviation, normalize, times};
use crate::select::majority::plan::Plan;
use crate::select::majority::support::Support;

pub struct Group {
    pub rows: Vec<usize>,
    /// Whether the main rule keeps most of them.
    pub is_regular: bool,
    /// The width of the valley before it.
    pub gap: f64,
}

/// A sample of some rows about its mean.
struct Cloud {
    centered: Mat<f64>,
    mean: Vec<f64>,
}

/// How far a point lies from the mean of a [`Cloud`].
#[derive(Clone, Copy)]
struct Shift {
    length: f64,
    /// In distances between two of the cloud's rows.
    in_pairs: f64,
    /// In their standard deviations along the line to the point.
    in_deviations: f64,
}

impl Cloud {
    fn of(rows: MatRef<'_, f64>, members: &[usize]) -> Self {
        let some = pick(members, &evenly_spaced(members.len(), Plan::CLUSTER_ROWS));
        let (centered, mean) = centered_subset(rows, &some);
        Self { centered, mean }
    }

    /// The root mean square distance between two of its rows.
    fn width(&self) -> f64 {
        (2.0 * self.centered.squared_norm_l2() / self.centered.nrows() as f64).sqrt()
    }

    fn shift_to(&self, point: &[f64]) -> Shift {
        let mut line = Vec::from_iter(point.iter().zip(&self.mean).map(|(to, from)| to - from));
        let length = normalize(&mut line);
        let along = mean_and_deviation(&times(self.centered.as_ref(), &line)).1;
        Shift { length, in_pairs: length / self.width(), in_deviations: length / along }
    }
}

/// The groups of a table, beside its main rows.
struct Clusters<'a> {
    rows: MatRef<'a, f64>,
    main: &'a [usize],
    groups: &'a [Group],
    /// Of each group that varies: its mean, and how far that is from the main rows'.
    places: Vec<Option<(Vec<f64>, Shift)>>,
}

impl<'a> Clusters<'a> {
    fn new(rows: MatRef<'a, f64>, main: &'a [usize], groups: &'a [Group]) -> Self {
        let of_main = Cloud::of(rows, main);
        let place = |group: &Group| {
            let cloud = (group.rows.len() > 1).then(|| Cloud::of(rows, &group.rows))?;
            let shift = of_main.shift_to(&cloud.mean);
            (cloud.width() > Plan::LEAST_WIDTH * of_main.width()).then_some((cloud.mean, shift))
        };
        Self { rows, main, groups, places: groups.iter().map(place).collect() }
    }

    /// Whether one of the `others` is about as large as this group, as far out, and as distinct.
    fn has_peer(&self, group: &Group, length: f64, others: &[usize]) -> bool {
        others.iter().any(|&other| {
            let (peer, place) = (&self.groups[other], &self.places[other]);
            place.as_ref().is_some_and(|(_, of_peer)| length <= Plan::PEER_SHIFT * of_peer.length)
                && group.gap <= Plan::PEER_RATIO * peer.gap
                && group.rows.len() as f64 <= Plan::PEER_RATIO * peer.rows.len() as f64
        })
    }

    /// Which groups have a peer among the rest, or lie near to it. The rest is the main rows, the regular
    /// groups, and those that have been reached.
    fn reached(&self, is_near: impl Fn(&Group, Shift) -> bool) -> Vec<bool> {
        let count = self.groups.len();
        let mut reached = vec![false; count];
        loop {
            let is_next = |index: usize| {
                let Some((mean, from_main)) =
                    self.places[index].as_ref().filter(|_| !reached[index])
                else {
                    return false;
                };
                let others = indices_where(count, |i| {
                    i != index && (reached[i] || self.groups[i].is_regular)
                });
                let rest =
                    self.main.iter().chain(others.iter().flat_map(|&i| &self.groups[i].rows));
                let shift = || Cloud::of(self.rows, &Vec::from_iter(rest.copied())).shift_to(mean);
                self.has_peer(&self.groups[index], from_main.length, &others)
                    || is_near(&self.groups[index], shift())
            };
            let next = indices_where(count, is_next);
            if next.is_empty() {
                return reached;
            }
            next.into_iter().for_each(|index| reached[index] = true);
        }
    }
}

/// Whether each of the `groups` is a population, beside the `main` rows.
pub fn among(groups: &[Group], main: &[usize], support: &Support) -> Vec<bool> {
    if main.len() < 2 || groups.is_empty() {
        return vec![false; groups.len()];
    }
    let (rows, n) = (support.sample.rows.as_ref(), support.regular.len() as f64);
    let clusters = Clusters::new(rows, main, groups);
    let is_in_line = |shift: Shift| shift.in_deviations <= Plan::NEAR_DEVIATIONS;
    // A valley along a minor axis parts no clusters.
    let is_within_main = |index: usize| {
        let place = clusters.places[index].as_ref();
        groups[index].is_regular
            && place.is_some_and(|(_, shift)| shift.in_pairs < Plan::WITHIN_MAJORITY)
    };
    let rows_in = |counts: &dyn Fn(usize) -> bool| {
        (0..groups.len())
            .filter(|&index| counts(index))
            .map(|index| groups[index].rows.len())
            .sum::<usize>()
    };
    let (main_rows, main_width) =
        (main.len() + rows_in(&is_within_main), Cloud::of(rows, main).width());
    // Classes of one size and spread may lie at any distance.
    let is_like_main = |group: &Group| {
        let is_alike = |a: f64, b: f64| a <= Plan::ALIKE * b && b <= Plan::ALIKE * a;
        is_alike(group.rows.len() as f64, main_rows as f64)
            && is_alike(Cloud::of(rows, &group.rows).width(), main_width)
    };
    let near = clusters.reached(|group, shift| {
        shift.in_pairs <= Plan::AMONG_CLUSTERS || is_in_line(shift) || is_like_main(group)
    });
    let others = rows_in(&|index| near[index] && !is_within_main(index));
    if main_rows <= others {
        return near;
    }
    let is_skewed = is_skewed(main, support);
    clusters.reached(|group, shift| {
        let share = group.rows.len() as f64 / n;
        let is_beside =
            shift.in_pairs <= Plan::BESIDE_MAJORITY && group.gap <= Plan::GAP_PER_SHARE * share;
        is_skewed && share >= Plan::LARGE_SUBGROUP && (is_beside || is_in_line(shift))
    })
}

/// Whether the `main` rows are plainly skewed along the leading axes of the main rule. That is judged by
/// their median and their outer deciles, which a group's strays hardly move.
fn is_skewed(main: &[usize], Support { sample, rule, .. }: &Support) -> bool {
    /// Of that skewness in normal rows, times their number.
    const VARIANCE: f64 = 1.075;
    let axes = rule.pca.axes.directions.as_ref();
    let count = axes.ncols().min(Plan::LEADING_AXES);
    let mut scores = product(gather_rows(sample.searched(), main).as_ref(), axes.subcols(0, count));
    let skewness = |j: usize| {
        let values = scores.col_as_slice_mut(j);
        let [low, high] = [main.len() / 10, main.len() - 1 - main.len() / 10]
            .map(|rank| at_rank_in_place(values, rank));
        (low + high - 2.0 * median_in_place(values)) / (high - low).max(f64::MIN_POSITIVE)
    };
    let squares: f64 = (0..count).map(skewness).map(|value| value * value).sum();
    let by_chance = || {
        VARIANCE / sample.replicates.count(main) as f64
            * chi2_quantile(Plan::SKEWED_LEVEL, count as f64)
    };
    count > 0 && squares > by_chance()
}
