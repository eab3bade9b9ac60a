//! The numbers and the switches that decide which rows are the clean majority, by the step that uses
//! them. Tolerances for round-off, sizes of blocks and the pursuit's weights stand in the steps.
//!
//! Try a change on `benches/real_tables.py` and `benches/accuracy.py`. The numbers for small samples
//! have no effect there, and `tests/test_majority.py` has the cases that need them.

use crate::axes::overfit;

/// What a fit does with the groups of rows that are separate from the main population.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subgroups {
    /// Leaves out those that lie far from it, and small ones behind a wide gap. It warns if one of
    /// them has 5% of the rows.
    #[default]
    Auto,
    /// Takes them for data, so that only lone outliers are left out.
    Keep,
    /// Leaves them all out, up to half of the rows.
    Drop,
}

option_names!(Subgroups, "subgroups", {
    "auto" => Self::Auto, "keep" => Self::Keep, "drop" => Self::Drop
});

/// What follows from a table's shape and from the user's options.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    /// The fewest of the searched rows that are kept: over half, and as many as the user asks.
    pub least: usize,
    /// The same of all rows, if only a sample is searched.
    pub least_of_all: usize,
    /// The share of the rows that may be left out although they are neither far nor behind a gap.
    /// A user's cap raises it, so a cap of one half is not the same as none.
    pub allowance: f64,
    /// At least as many columns as rows. Each distance then averages over so many columns that ties
    /// in them make no gaps, and that a handful of rows tell its spread.
    pub is_wide: bool,
    /// [`Self::MANY_COLUMNS`] dimensions or more. Only a subset's leading axes are then found, and
    /// only roughly.
    pub has_many_columns: bool,
    /// More than [`Self::MOST_AXES`] dimensions, which the sketch reduces to so many.
    pub compresses: bool,
    pub subgroups: Subgroups,
    /// Whether the rows are those of one subgroup.
    pub is_of_part: bool,
    /// The most that the rows can span.
    pub dimension: usize,
}

/// How plain a gap has to be.
pub struct Evidence {
    /// The width of the emptiest stretch, where the members' median is at 0 and their limit at 1.
    pub window: f64,
    /// An equally wide stretch behind it has this many times its rows, ...
    pub contrast: f64,
    /// ... and on top of that so many rows, ...
    pub least_rows: f64,
    /// ... or this share of all rows if that is more.
    pub least_share: f64,
}

impl Plan {
    /// For `n` searched rows out of a `total`, in `p` columns that vary. The user may `cap` the
    /// share of the rows that is left out.
    pub fn new(
        (n, p): (usize, usize),
        total: usize,
        cap: Option<f64>,
        subgroups: Subgroups,
    ) -> Self {
        // A sample may hold more than its share of outliers, and must not be made to keep them.
        let four_errors = |share: f64| 4.0 * (share * (1.0 - share) / n as f64).sqrt();
        let lenient = cap.map(|share| if n < total { share + four_errors(share) } else { share });
        let dimension = p.min(n - 1);
        Self {
            least: Self::least_kept(n, lenient),
            least_of_all: Self::least_kept(total, cap),
            // The tails of real tables hold up to about 15% of their rows.
            allowance: cap.unwrap_or(0.0).max(0.15),
            is_wide: p >= n,
            has_many_columns: dimension >= Self::MANY_COLUMNS,
            compresses: dimension > Self::MOST_AXES,
            subgroups,
            is_of_part: false,
            dimension,
        }
    }

    /// Whether the user's cap says that over a quarter of the rows may be errors. Rows beyond the limits
    /// are then not put down to a longer tail, to a gap by chance, or to another population.
    pub fn expects_many_errors(&self) -> bool {
        self.allowance > 0.25
    }

    /// For `n` of the rows, which keep their coordinates.
    pub fn for_part(self, n: usize, columns: usize) -> Self {
        let Self { has_many_columns, compresses, dimension, .. } = self;
        Self {
            has_many_columns,
            compresses,
            dimension,
            is_of_part: true,
            ..Self::new((n, columns), n, None, self.subgroups)
        }
    }

    /// The most rows that are searched. They give a share of outliers to within half a percent, and
    /// support every axis even if half of them are outliers.
    pub fn sample_rows(columns: usize) -> usize {
        8192.max(10 * columns)
    }

    /// The fewest of `n` rows that are kept when at most `fraction` of them may be left out.
    pub fn least_kept(n: usize, fraction: Option<f64>) -> usize {
        // The nudge keeps 0.29 * 100 from rounding down to 28.
        let most = (fraction.unwrap_or(0.5) * n as f64 * (1.0 + 1e-12)) as usize;
        (n - most).max(n / 2 + 1)
    }
}

/// Step 1: ties and replicates.
impl Plan {
    /// The jitter's standard deviation, in steps of the column. It just fills the gaps between them.
    pub const JITTER: f64 = 0.5;
    /// If most rows share a value, a step of over this many times the widest column's spread is no
    /// rounding: the rows that take it are outliers.
    pub const SMALL_STEP: f64 = 4.0;
    /// Replicates lie this many times closer to each other than to any other row.
    pub const ISOLATION: f64 = 3.0;
    /// This share of the rows must have replicates, as a few pairs are close by chance.
    pub const REPLICATED_SHARE: f64 = 1.0 / 3.0;
    /// The rows that must show that share before all pairs of rows are compared.
    pub const PROBES: usize = 12;

    /// The most rows of one specimen among `n`. A larger set is a cluster.
    pub fn most_replicates(n: usize) -> usize {
        32.min(n / 6)
    }

    /// Replicates stop mattering once the specimens are so many that a fit holds for new ones.
    pub fn replicates_matter(specimens: usize, dimension: usize) -> bool {
        overfit::needs_held_out(specimens, dimension)
    }
}

/// Step 2, and the axes and distances of every subset.
impl Plan {
    /// Fewer would be faster, but miss more of the clusters that lie near.
    pub const SKETCH_ROWS: usize = 768;
    /// The axes of a subset, unless it [`Self::uses_all_axes`], and the columns of the sketch.
    /// Outliers beyond them still show in the residual.
    pub const MOST_AXES: usize = 20;
    /// From here an exact PCA of each subset would double the time of a fit, and soon do far worse.
    pub const MANY_COLUMNS: usize = 96;
    /// Specimens for each axis, which keep a member's leverage low.
    const SPECIMENS_PER_AXIS: usize = 4;
    /// A further residual is measured where the variance has fallen to this share. Between axes of
    /// like variance it would tell nothing new, and only add false alarms.
    pub const FALL: f64 = 0.6;
    /// A member whose leverage is within this of 1 makes an axis alone.
    pub const OWNS_AXIS: f64 = 0.01;

    /// The axes that half of these specimens support.
    pub fn axis_count(&self, specimens: usize) -> usize {
        ((specimens / 2 + 1) / Self::SPECIMENS_PER_AXIS).min(if self.is_of_part {
            Self::CLUSTER_AXES
        } else {
            Self::MOST_AXES
        })
    }
}

/// Step 3: the core.
impl Plan {
    /// For the outlyingness: the directions, and the rows that give each its median and spread.
    /// With a quarter as many, starts are no longer clean.
    pub const DIRECTIONS: usize = 128;
    /// The steps that improve a start or a cut. It need not converge, as the growth follows.
    pub const TRIAL_STEPS: usize = 3;
    /// By then a normal core stands still, and one with outliers in it has taken in the others.
    /// A growth that goes on for longer loses no more members.
    pub const GROWTH_STEPS: usize = 8;
    /// A subset has settled when no more than this share of the rows go in or out.
    pub const SETTLED: f64 = 0.005;
    /// The probability that a normal row exceeds one limit of the core.
    pub const CORE_TAIL: f64 = 2e-4;
    /// A cut is sought from so many axes, and from as many directions through rows.
    pub const CUT_STARTS: usize = 6;
    /// A cut is a start if this share of the variance across it lies between its sides. That is
    /// 2 / pi for normal rows, and 0.84 if a tenth of them lie 8 standard deviations away.
    pub const CLEAN_CUT: f64 = 0.75;
}

/// Step 4: tails and gaps.
impl Plan {
    /// The quantile that gives a tail its length. The rows beyond it may be outliers.
    pub const TAIL_QUANTILE: f64 = 0.9;
    /// On a logarithmic scale, a tail reaches this many times the way from the median to there.
    pub const TAIL_REACH: f64 = 2.3;
    /// No tail ends before a normal one has fallen to this probability.
    pub const FINAL_TAIL: f64 = 3e-5;
    /// Enough to leave out [`Self::behind_fair_gap`] rows.
    pub const FAIR_GAP: Evidence =
        Evidence { window: 0.175, contrast: 8.0, least_rows: 3.0, least_share: 0.02 };
    /// Enough to leave out half. The populations of real tables often pass the fair test, and
    /// seldom this one.
    pub const STRONG_GAP: Evidence =
        Evidence { window: 0.28, contrast: 30.0, least_rows: 5.0, least_share: 0.05 };

    /// At the density that follows it, a gap would hold all the rows behind it, or so many. The long tail of a
    /// small table has narrower ones by chance, which must not cost it half of its rows.
    pub const ROWS_IN_GAP: usize = 25;

    /// A quarter of `n` rows, or as many as the user allows for.
    pub fn behind_fair_gap(&self, n: usize) -> usize {
        (self.allowance.max(0.25) * n as f64) as usize
    }

    /// Whether a core of so many specimens judges rows along all axes. That finds a gross error in
    /// a column of small units, which the residual from [`Self::MOST_AXES`] would drown.
    pub fn uses_all_axes(&self, specimens: usize) -> bool {
        !self.has_many_columns
            && !self.is_of_part
            && specimens >= Self::SPECIMENS_PER_AXIS * self.dimension
    }
}

/// Step 5: the check for a collapse.
impl Plan {
    /// A row within this many times the median plain distance is never far.
    pub const NEAR: f64 = 3.0;
    /// [`Self::TAIL_REACH`] for the plain distance, when it alone decides.
    pub const PLAIN_REACH: f64 = 1.8;
}

/// Far cells, which are found before the steps and count in step 6.
impl Plan {
    /// The cells of a normal table that lie beyond their bounds by chance.
    pub const CHANCE_CELLS: f64 = 0.01;
    /// The degrees of freedom that each row gives a median deviation.
    pub const MAD_EFFICIENCY: f64 = 0.37;
}

/// Step 7: subgroups.
impl Plan {
    /// Rows beyond this many times the median distance hold codes such as 1e30, and are no population.
    /// Beside them, the others' variances would have only a few digits.
    pub const CODES: f64 = 1e6;
    /// The most that one search finds. A table with more has no main population to speak of.
    pub const MOST_GROUPS: usize = 10;
    /// The least share of the rows in a subgroup that is not left out in silence.
    pub const LARGE_SUBGROUP: f64 = 0.05;
    /// The share of the rows at either end that does not count towards their range.
    pub const RANGE_TRIM: f64 = 0.01;
    /// That range of normal rows, in standard deviations.
    pub const NORMAL_RANGE: f64 = 4.65;
    /// However many the rows are, no valley is narrower than this share of their range.
    pub const LEAST_VALLEY: f64 = 0.15;
    /// A valley may hold this share of the rows behind it.
    pub const STRAYS: f64 = 0.1;
    /// By default a subgroup that the steps above have kept is left out if it is small, and its
    /// valley is this much wider than chance explains.
    pub const WIDE_VALLEY: f64 = 0.4;
    /// If they have refused most of it, this is enough for the rest to go too.
    pub const PLAIN_VALLEY: f64 = 0.2;
    /// The share of the mean variance that is added to each axis before whitening. It keeps the
    /// rounding in a nearly dependent column from passing for groups.
    pub const RIDGE: f64 = 4e-4;
    /// The starts of the pursuit that point to far rows. Most point to the furthest.
    pub const FAR_STARTS: usize = 16;
    /// The axes that a large group is first sought along.
    pub const LEADING_AXES: usize = 16;
    /// The steps of each pursuit. More of them, or more starts, find hardly any further groups.
    pub const PURSUIT_STEPS: usize = 5;
    /// The rows that stand for those behind one valley, or for those left out.
    pub const CLUSTER_ROWS: usize = 256;
    /// The axes along which such rows are searched for further valleys, and for outliers.
    pub const CLUSTER_AXES: usize = 6;
    /// Two subgroups behind one valley lie this share of the nearer one's shift apart.
    pub const APART: f64 = 0.75;
    /// Outliers beyond this many times a group's distance have no say in its valley.
    pub const BEYOND: f64 = 2.0;
    /// The rows left out that a direction is sought from.
    pub const CONE_STARTS: usize = 12;

    /// The fewest of `n` rows that make a subgroup: 2%, and a handful.
    pub fn least_group(n: usize) -> usize {
        n.div_ceil(50).max(5)
    }

    /// The widest valley that one population leaves among `all` specimens, with so many `behind` it
    /// and `strays` in it. The nearer half of those behind it are spread over `nearer_half`. Both
    /// widths are in ranges of the rows before it.
    pub fn valley_by_chance([all, behind, strays]: [f64; 3], nearer_half: f64) -> f64 {
        // In an exponential tail neighbours lie this far apart, and the search finds 8 times that.
        let spacing = 1.0 / (behind * (all / behind).ln());
        // A valley has to be emptier than what follows it, or every long tail would have one.
        let following = 2.0 * nearer_half / behind;
        Self::LEAST_VALLEY + 8.0 * spacing + strays * following
    }

    /// Whether a subgroup of this `size` may be left out by default, although the steps above have
    /// kept it, if so many of the `n` rows are then `left_out` in all.
    pub fn is_small(&self, size: usize, left_out: usize, n: usize) -> bool {
        size as f64 <= (self.allowance * n as f64).ceil() && left_out <= self.behind_fair_gap(n)
    }

    /// The least squared shift of rows that lie together, from their mean squared distance from their
    /// own mean and that of the main population. Scattered outliers have a far larger spread.
    pub fn least_shift(spread: f64, usual: f64) -> f64 {
        (0.2 * spread).max(4.0 * (spread - 1.5 * usual))
    }

    /// The most rows and axes of the pursuit. Those are all axes unless they are dear: a group that
    /// matters to a PCA adds variance, and so lies along the leading ones. The rows are enough for
    /// the least subgroup to show along them.
    pub fn pursuit_shape(&self) -> (usize, usize) {
        let axes = if self.has_many_columns { 32 } else { self.dimension };
        (1024.max(20 * axes), axes)
    }

    /// With fewer specimens for each axis, any rows could be parted from the others.
    pub fn pursuit_axes(specimens: usize) -> usize {
        (specimens / 5).max(1)
    }

    /// The directions that go on after this step of the pursuit.
    pub fn pursuit_starts(step: usize) -> usize {
        (16 >> step).max(4)
    }
}

/// Step 7: which subgroups are populations.
impl Plan {
    /// A group that is narrower than this share of the main rows is a code, or rows of zeros.
    pub const LEAST_WIDTH: f64 = 0.1;
    /// A group lies at most this many times as far from the main rows as its peer.
    pub const PEER_SHIFT: f64 = 1.5;
    /// It is at most this many times as large, and its valley this many times as wide.
    pub const PEER_RATIO: f64 = 3.0;
    /// Up to so many of the other rows' standard deviations along its line, or about one and a half
    /// times their range, a group is near.
    pub const NEAR_DEVIATIONS: f64 = 7.5;
    /// A regular group within so many distances between two main rows counts towards their majority.
    pub const WITHIN_MAJORITY: f64 = 0.5;
    /// Where no cluster is a majority, a group is also near within so many distances between two rows.
    /// Clusters that are all equally far apart have up to 1.2.
    pub const AMONG_CLUSTERS: f64 = 2.0;
    /// It may lie at any distance if its size and its width are within this factor of the main rows'.
    pub const ALIKE: f64 = 1.3;
    /// The pair distances beside a skewed majority, ...
    pub const BESIDE_MAJORITY: f64 = 1.2;
    /// ... unless its valley is wider than this many times its share of the rows.
    pub const GAP_PER_SHARE: f64 = 25.0;
    /// The probability that normal rows do not count as skewed.
    pub const SKEWED_LEVEL: f64 = 0.999;
}

/// Step 8: the far tail.
impl Plan {
    /// The stretches of tail beyond the limits, ...
    pub const STRETCHES: usize = 3;
    /// ... each this long, where the members' median is at 0 and their limit at 1.
    pub const STRETCH: f64 = 0.25;

    /// The fewest of `n` rows in a stretch that show a tail. Fewer are stray outliers.
    pub fn least_in_stretch(n: usize) -> usize {
        n.div_ceil(200).max(Self::FEW_ROWS + 1)
    }
}

/// Step 9: the passes.
impl Plan {
    /// Limits that refuse too many rows are raised in steps of 2^(1 / this).
    pub const BINS_PER_DOUBLING: f64 = 8.0;
}

/// Small samples, of up to about 20 rows.
impl Plan {
    /// The most standard deviations that a wide row's limit allows. Student's margin for a handful
    /// of rows would let anything in.
    pub const WIDE_MARGIN: f64 = 6.0;
    /// With m members, a limit is at least 1 + this / m times their typical square, as a few can
    /// agree closely by chance.
    pub const LEAST_MARGIN: f64 = 5.0;
    /// Up to so many members the furthest is passed over, or it would widen its own limit.
    pub const FEW_MEMBERS: usize = 12;
    /// So many rows are no sign of a collapse or of a cluster, whatever their share.
    pub const FEW_ROWS: usize = 2;
}
