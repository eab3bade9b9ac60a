//! Where the used rows lie, which is all that a model needs to judge new ones.
//!
//! The fit keeps a far row if kept rows lead to it, but no model holds those rows. So a new row is a
//! gross error if it is far, and over twice as far out as a ball and a box about the used rows reach.

use ndarray::Array1;

use crate::control::Job;
use crate::error::Result;
use crate::math::order::{indices_where, pick};
use crate::math::vector::{largest_magnitude, sum_of};
use crate::parallel::{self, Share};
use crate::select::gross::{TRUSTED, Verdicts};
use crate::store::{Allowed, check_part};
use crate::table::{AnyRows, Peak, Placed, Placement, Table, root_of};

/// The share of a far row's distance that must lie beyond the used rows.
pub(crate) const GAP: f64 = 0.5;
/// A reach is rounded up to so many steps in each doubling, so that it gives no row's value away.
const STEPS: f64 = 4.0;
/// The largest groups of errors that are looked for again, and the fewest rows that such a one has.
const MOST_SPOTS: usize = 8;
const SPOT_ROWS: usize = 3;
/// Further far classes share the last reach.
const MOST_REACHES: usize = 8;
/// A spot reaches this many times as far as its own rows do.
const MARGIN: f64 = 1.5;

/// A ball about a group of errors that lies among the used rows, as rows of zeros can.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Spot {
    /// In the data's units.
    pub center: Array1<f64>,
    pub radius: f64,
}

/// A ball about the origin and a box, which both hold some used rows.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Reach {
    pub radius: f64,
    pub low: Array1<f64>,
    pub high: Array1<f64>,
}

/// All distances are of the placed rows, `(x - origin) * multipliers`.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Envelope {
    pub origin: Array1<f64>,
    pub multipliers: Array1<f64>,
    /// That of the bulk, and those of any classes far from it.
    pub reaches: Vec<Reach>,
    pub spots: Vec<Spot>,
}

fn rounded_up(value: f64) -> f64 {
    let steps = STEPS * value.abs().min(Peak::LARGEST).log2();
    match value > 0.0 {
        true => (steps.ceil() / STEPS).exp2(),
        false => -(steps.floor() / STEPS).exp2(),
    }
}

impl Reach {
    /// Of these `rows`, of which the farthest has this `length`.
    fn of(data: AnyRows<'_>, (rows, ruler): Placed<'_>, length: f64, job: &Job) -> Result<Self> {
        let ends = data.by_column(rows, job, |cells, zeros| {
            let start = if zeros > 0 { (0.0, 0.0) } else { (f64::MAX, f64::MIN) };
            cells.iter().fold(start, |(low, high), &cell| (cell.min(low), cell.max(high)))
        })?;
        let placed = |j: usize, end: f64| (end - ruler.origin[j]) * ruler.multipliers[j];
        Ok(Self {
            radius: rounded_up(length),
            low: Array1::from_shape_fn(ends.len(), |j| -rounded_up(-placed(j, ends[j].0))),
            high: Array1::from_shape_fn(ends.len(), |j| rounded_up(placed(j, ends[j].1))),
        })
    }

    /// Whether each of these `rows`, which have these `lengths`, lies over twice as far out.
    fn are_beyond(
        &self,
        data: AnyRows<'_>,
        (rows, ruler): Placed<'_>,
        lengths: &[f64],
    ) -> Vec<bool> {
        let outside = |j: usize, value: f64| {
            let placed = (value - ruler.origin[j]) * ruler.multipliers[j];
            (placed - self.high[j]).max(self.low[j] - placed).max(0.0).powi(2)
        };
        // What the zeros add, which a sparse row does not store.
        let is_sparse = matches!(data, AnyRows::Sparse(_));
        let of_zeros = Vec::from_iter(
            (0..self.low.len()).map(|j| if is_sparse { outside(j, 0.0) } else { 0.0 }),
        );
        let all_zeros = sum_of(&of_zeros, |square| square);
        let gap = |i: usize| {
            let (mut stored, mut zeros) = (0.0, all_zeros);
            data.for_cells(i, |j, value| {
                (stored, zeros) = (stored + outside(j, value), zeros - of_zeros[j])
            });
            root_of(stored + if zeros > 1e-12 * all_zeros { zeros } else { 0.0 })
        };
        let is_beyond =
            |at: usize| self.radius.min(lengths[at] - gap(rows[at])) < GAP * lengths[at];
        parallel::map(rows.len(), Share::AtLeast(256), is_beyond).collect()
    }
}

impl Envelope {
    /// Of finite `data`, which are that `table`. The rows of the `sample` stand for the near ones, and
    /// those of the `far_classes` are used for their class's sake alone.
    pub fn of(
        data: AnyRows<'_>,
        table: &dyn Table,
        Verdicts { used, groups, ruler }: &Verdicts,
        sample: &[usize],
        mut far_classes: Vec<Vec<usize>>,
        job: &Job,
    ) -> Result<Self> {
        let mut is_in_bulk = used.clone();
        far_classes.iter().flatten().for_each(|&i| is_in_bulk[i] = false);
        let bulk = indices_where(used.len(), |i| is_in_bulk[i]);
        let lengths = table.lengths((&bulk, ruler), job)?;
        let mut outer = pick(&bulk, &indices_where(bulk.len(), |at| lengths[at] > TRUSTED));
        outer.extend(sample.iter().filter(|&&i| is_in_bulk[i]));
        let mut reaches = vec![Reach::of(data, (&outer, ruler), largest_magnitude(&lengths), job)?];
        let others = far_classes.split_off(far_classes.len().min(MOST_REACHES - 2)).concat();
        for rows in far_classes.iter().chain([&others]).filter(|rows| !rows.is_empty()) {
            let length = largest_magnitude(&table.lengths((rows, ruler), job)?);
            reaches.push(Reach::of(data, (rows, ruler), length, job)?);
        }
        let (origin, multipliers) = (ruler.origin.clone().into(), ruler.multipliers.clone().into());
        let mut envelope = Self { origin, multipliers, reaches, spots: Vec::new() };
        let large = groups.iter().take(MOST_SPOTS).filter(|group| group.rows.len() >= SPOT_ROWS);
        for group in large {
            let are_gross = envelope.are_gross(data, table, &group.rows, job)?;
            let missed = pick(&group.rows, &indices_where(are_gross.len(), |at| !are_gross[at]));
            if missed.len() >= SPOT_ROWS {
                let members = indices_where(used.len(), |i| used[i]);
                envelope.spots.extend(envelope.spot(table, &missed, &members, job)?);
            }
        }
        Ok(envelope)
    }

    /// Unless the used rows, which are these `members`, leave no room for most of the `group`.
    fn spot(
        &self,
        table: &dyn Table,
        group: &[usize],
        members: &[usize],
        job: &Job,
    ) -> Result<Option<Spot>> {
        let about = self.about(table.mean(group, job)?.0);
        let lengths = table.lengths((group, &about), job)?;
        let nearest = table.lengths((members, &about), job)?.into_iter().fold(f64::MAX, f64::min);
        // Equal rows need some room too, for round-off.
        let radius = (MARGIN * largest_magnitude(&lengths) + 0.01).min(GAP * nearest);
        let within = lengths.iter().filter(|&&length| length < radius).count();
        Ok((2 * within > lengths.len()).then(|| Spot { center: about.origin.into(), radius }))
    }

    fn about(&self, origin: Vec<f64>) -> Placement {
        Placement { origin, multipliers: self.multipliers.to_vec() }
    }

    pub fn check(&self) -> Result<()> {
        let p = self.origin.len().max(1);
        let spots = self.spots.iter().map(|spot| &spot.center);
        let ends = self.reaches.iter().flat_map(|reach| [&reach.low, &reach.high]);
        let mut parts = [&self.origin, &self.multipliers].into_iter().chain(ends).chain(spots);
        parts.try_for_each(|part| check_part("the envelope", part.view(), &[p], Allowed::Any))
    }

    /// For these `rows` of finite `data`, which are that `table`.
    pub fn are_gross(
        &self,
        data: AnyRows<'_>,
        table: &dyn Table,
        rows: &[usize],
        job: &Job,
    ) -> Result<Vec<bool>> {
        let ruler = self.about(self.origin.to_vec());
        let lengths = table.lengths((rows, &ruler), job)?;
        let mut far = indices_where(rows.len(), |at| lengths[at] > TRUSTED);
        for reach in &self.reaches {
            let are_beyond =
                reach.are_beyond(data, (&pick(rows, &far), &ruler), &pick(&lengths, &far));
            far = pick(&far, &indices_where(far.len(), |place| are_beyond[place]));
        }
        let mut are_gross = vec![false; rows.len()];
        far.into_iter().for_each(|at| are_gross[at] = true);
        for Spot { center, radius } in &self.spots {
            let lengths = table.lengths((rows, &self.about(center.to_vec())), job)?;
            are_gross
                .iter_mut()
                .zip(lengths)
                .for_each(|(is_gross, length)| *is_gross |= length < *radius);
        }
        Ok(are_gross)
    }
}
