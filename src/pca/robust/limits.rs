//! How far the rows that belong with a set may lie from it.

use std::borrow::Cow;

use super::gap::{first_gap, raise_positions};
use super::large::BLOCK;
use super::outline::{Lead, Measures, Outline, SEARCH_DEPTH};
use super::roots::law_of_roots;
use super::rule::excess;
use super::sample::Sample;
use crate::control::Job;
use crate::error::Result;
use crate::math::distributions::rough_t_quantile;
use crate::math::order::{argsort, at_rank_in_place, indices_where, median, median_in_place, pick};
use crate::math::vector::largest_magnitude;
use crate::parallel::{self, Share};

/// The probability that a normal row exceeds one limit of the core, and of the final set.
const CORE_TAIL: f64 = 2e-4;
const FINAL_TAIL: f64 = 3e-5;
/// How many steps from the median to the 90% quantile a tail reaches, on a logarithmic scale.
const TAIL_STEPS: f64 = 2.3;
/// The same for the plain distance, when it alone decides.
const PLAIN_STEPS: f64 = 1.8;
/// A row within this many times the median plain distance is never far.
const NEAR: f64 = 3.0;
/// Student's margin for a handful of rows would let anything in. Wide rows average over so many
/// columns that this one is safe.
const WIDE_MARGIN: f64 = 6.0;
/// With m members, a limit is at least 1 + this / m times their typical square, as a few can agree
/// closely by chance.
const LEAST_EXCESS: f64 = 5.0;
/// Among this many members or fewer, one outlier widens the spread enough to hide in it.
const FEW_MEMBERS: usize = 12;

/// All rows of a sample as some of them see them.
pub struct View<'a> {
    sample: &'a Sample,
    pub members: Vec<usize>,
    /// For each member its number of replicates, and zero for the other rows.
    copies: Vec<f64>,
    pub outline: Outline,
    pub measures: Measures,
    lead: Lead,
    /// Squares up to this are round-off.
    floor: f64,
}

/// The median of a measure over the members, and how far its tail reaches.
#[derive(Clone, Copy)]
struct Tail {
    middle: f64,
    limit: f64,
}

impl Tail {
    fn of(mut squares: Vec<f64>, steps: f64, floor: f64) -> Self {
        // The largest is passed over, so that a lone outlier cannot set its own limit.
        let rank = (9 * squares.len() / 10).min(squares.len().saturating_sub(2));
        let middle = median_in_place(&mut squares).max(floor);
        let upper = at_rank_in_place(&mut squares, rank).max(middle);
        Self { middle, limit: middle * (upper / middle).powf(steps) }
    }
}

impl<'a> View<'a> {
    /// An `earlier` view of the same sample hands on its sums and its room.
    pub fn new(
        sample: &'a Sample,
        members: Vec<usize>,
        depth: usize,
        earlier: Option<Self>,
        job: &Job,
    ) -> Result<Self> {
        let rows = sample.searched();
        let (mut lead, room) = earlier.map(|view| (view.lead, view.measures)).unwrap_or_default();
        let outline = Outline::after(&mut lead, rows, &members, depth, sample.noise, job)?;
        let copies = sample.replicates.copies_among(&members, rows.nrows());
        let measures = outline.measures(rows, &copies, members.len(), room, job)?;
        let widest = outline.axes.variances.first().map_or(0.0, |variance| variance.sqrt());
        let floor = (8.0 * sample.noise + 1e-9 * widest).max(1e-100).powi(2);
        Ok(Self { sample, members, copies, outline, measures, lead, floor })
    }

    /// The limits if the members were normal.
    pub fn core_limits(&self) -> Vec<f64> {
        parallel::map(self.measures.len(), self.share(), self.normal_limit(CORE_TAIL, false))
            .collect()
    }

    /// The limits that the members' own tails give, drawn in to a gap that `least` rows precede.
    pub fn tail_limits(&self, least: usize, allowance: f64) -> Vec<f64> {
        let tails = self.tails();
        let gap = self.gap(&tails, &self.shallow_measures(), least, allowance);
        tails.iter().zip(gap).map(|(tail, gap)| tail.limit.min(gap)).collect()
    }

    /// Limits that refuse only rows that are far in plain distance or lie behind a gap.
    pub fn outer_limits(&self, least: usize, allowance: f64) -> Vec<f64> {
        let tails = self.tails();
        let mut limits = self.gap(&tails, &self.shallow_measures(), least, allowance);
        limits[0] = limits[0].min(self.gap(&tails, &[0], least, allowance)[0]);
        // Ties put rows on a plane by nature. Without them, nothing is further apart than a row
        // that leaves one.
        for (limit, tail) in limits.iter_mut().zip(&tails) {
            if tail.middle <= self.floor && !self.sample.tied {
                *limit = tail.limit;
            }
        }
        limits[0] = limits[0].min(self.plain_limit(&limits));
        limits
    }

    /// How far the plain distances reach, of the rows within the `limits`.
    fn plain_limit(&self, limits: &[f64]) -> f64 {
        let before = excess(&self.measures, limits);
        let squares = pick(&self.measures[0], &indices_where(before.len(), |i| before[i] <= 1.0));
        let mut limit = (NEAR * NEAR * median(&self.measures[0])).max(self.floor);
        loop {
            let within: Vec<f64> = squares.iter().copied().filter(|&s| s <= limit).collect();
            if within.is_empty() {
                return limit;
            }
            match Tail::of(within, PLAIN_STEPS, self.floor).limit {
                reach if reach > limit => limit = reach,
                _ => return limit,
            }
        }
    }

    /// Whether the members lie in a subspace that other rows leave.
    pub fn is_flat(&self) -> bool {
        let residuals = &self.measures[self.measures.len() - 2];
        median(&pick(residuals, &self.members)) <= self.floor
            && residuals.iter().any(|&square| square > 1e4 * self.floor)
    }

    /// As the distance from all axes mostly is, if they span the rows.
    fn is_zero(&self, place: usize) -> bool {
        self.measures[place][0] == 0.0 && largest_magnitude(&self.measures[place]) == 0.0
    }

    /// Of the measure at any place.
    fn normal_limit(&self, tail: f64, trim: bool) -> impl Fn(usize) -> f64 + Sync {
        let count = self.sample.replicates.count(&self.members);
        let size = count.max(2) as f64;
        let student = rough_t_quantile(1.0 - tail, size - 1.0) * (1.0 + 1.0 / size).sqrt();
        let rungs = self.outline.rungs();
        move |place: usize| {
            let (squares, rung) = (&self.measures[place], rungs.get(place));
            let (mut marks, mut marked) = (Cow::from(&self.copies), &self.members[..]);
            let ranked;
            if trim && marked.len() > 3 {
                ranked = pick(marked, &argsort(&pick(squares, marked)));
                marked = &ranked[..ranked.len() - 1];
                marks.to_mut()[ranked[marked.len()]] = 0.0;
            }
            let unit = if rung.is_some() { self.floor } else { 1.0 };
            let one = squares[marked[marked.len() / 2]];
            let (center, spread) = match self.is_zero(place) {
                true => (0.0, 0.0),
                false => law_of_roots(squares, &marks, (marked.len(), one), unit),
            };
            let averaged = self.sample.wide && rung.is_some();
            let margin = if averaged { student.min(WIDE_MARGIN) } else { student };
            // That fails where one axis stands above many small ones: its own tail then decides.
            // Part of a sample variance is only what the axis has overfitted.
            let typical = center.powi(4);
            let next = rung.and_then(|&rung| self.outline.axes.variances.get(rung)).unwrap_or(&0.0);
            let along_next = typical + (next - 2.0 * typical / count as f64) * margin * margin;
            let least = typical.max(self.floor) * (1.0 + LEAST_EXCESS / count as f64);
            (center + margin * spread).powi(4).max(along_next).max(least)
        }
    }

    fn tails(&self) -> Vec<Tail> {
        let normal = self.normal_limit(FINAL_TAIL, self.members.len() <= FEW_MEMBERS);
        let tail = |place: usize| {
            let members = if self.is_zero(place) { &self.members[..1] } else { &self.members };
            let own = Tail::of(pick(&self.measures[place], members), TAIL_STEPS, self.floor);
            Tail { limit: own.limit.max(normal(place)).max(1.001 * own.middle), ..own }
        };
        parallel::map(self.measures.len(), self.share(), tail).collect()
    }

    /// Short measures are not worth handing to another thread.
    fn share(&self) -> Share {
        Share::AtLeast(1 + 8192 / self.members.len())
    }

    /// The measures that look no deeper than the search for the core did.
    fn shallow_measures(&self) -> Vec<usize> {
        let mut depths = self.outline.rungs();
        depths.push(self.outline.axes.variances.len());
        indices_where(depths.len(), |place| depths[place] <= SEARCH_DEPTH)
    }

    /// For each measure, where the first gap in the `chosen` ones lies; infinity if there is none.
    ///
    /// A row stands where its worst measure puts it, so a gap has to be empty in all of them.
    fn gap(&self, tails: &[Tail], chosen: &[usize], least: usize, allowance: f64) -> Vec<f64> {
        let chosen = chosen.iter().copied().filter(|&place| tails[place].middle > self.floor);
        let mut positions = vec![0.0; self.measures[0].len()];
        let locate = |block: usize, positions: &mut [f32]| {
            for place in chosen.clone() {
                let Tail { middle, limit } = tails[place];
                let squares = &self.measures[place][block * BLOCK..];
                raise_positions(positions, squares, middle, limit);
            }
        };
        parallel::map_pieces(positions.chunks_mut(BLOCK), Share::AtLeast(2), locate).for_each(drop);
        let mut limits = vec![f64::INFINITY; tails.len()];
        if let Some(gap) = first_gap(&positions, least, allowance) {
            let core = self.core_limits();
            for place in chosen {
                let Tail { middle, limit } = tails[place];
                // A normal tail can have gaps by chance.
                limits[place] = (middle * (limit / middle).powf(gap)).max(core[place]);
            }
        }
        limits
    }
}
