//! Where a subgroup lies, and the label that this gives any row.

use faer::{ColRef, MatRef};

use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::order::{indices_where, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::times;
use crate::parallel::{self, Share};
use crate::select::majority::rule::Rule;
use crate::select::majority::speed::BLOCK;
use crate::table::{Placed, Table};

/// The label of a row that belongs to no population. The main one has 0, and subgroups count from 1.
pub(crate) const LONE: i32 = -1;

#[derive(Clone)]
pub(crate) struct Region {
    /// The subgroup's rows have products above the `threshold` with this.
    pub direction: Vec<f64>,
    pub threshold: f64,
    /// It tells them from other rows on that side.
    pub rule: Rule,
    /// Rows that are too few to be a subgroup get 0 if they are used, and else [`LONE`].
    pub label: i32,
    pub is_used: bool,
    /// Whether it has rows that the main rule refuses.
    pub has_outliers: bool,
    /// Whether it has rows that the main rule keeps.
    pub has_regular_rows: bool,
}

impl Region {
    /// Of a row behind its threshold.
    fn has(&self, is_regular: bool, is_within: bool) -> bool {
        if is_regular { self.has_regular_rows } else { is_within && self.has_outliers }
    }
}

#[cfg(feature = "python")]
impl Region {
    /// Its numbers, its direction and its rule.
    pub fn to_lists(&self) -> Vec<Vec<f64>> {
        let numbers = vec![
            self.threshold,
            self.label.into(),
            self.is_used.into(),
            self.has_outliers.into(),
            self.has_regular_rows.into(),
        ];
        [numbers, self.direction.clone()].into_iter().chain(self.rule.to_lists()).collect()
    }

    /// The reverse of [`Self::to_lists`].
    pub fn from_lists(lists: &[Vec<f64>]) -> Self {
        let (numbers, direction, rule) =
            (&lists[0], lists[1].clone(), Rule::from_lists(&lists[2..]));
        let [is_used, has_outliers, has_regular_rows] = [2, 3, 4].map(|place| numbers[place] > 0.0);
        let (threshold, label) = (numbers[0], numbers[1] as i32);
        Self { direction, threshold, rule, label, is_used, has_outliers, has_regular_rows }
    }
}

/// The region that a row lies behind, or of several the one whose rule suits it best.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub region: usize,
    pub is_within: bool,
}

pub(crate) fn places(regions: &[Region], rows: MatRef<'_, f64>) -> Vec<Option<Place>> {
    let of_region = |Region { direction, threshold, rule, .. }: &Region| {
        let along = times(rows, direction);
        let behind = indices_where(along.len(), |i| along[i] > *threshold);
        let excess = rule.excess(gather_rows(rows, &behind).as_ref());
        (behind, excess)
    };
    nearest(rows.nrows(), regions.iter().map(of_region))
}

/// [`places`] for some rows of a table that is known by its products.
pub(crate) fn places_in(
    regions: &[Region],
    table: &dyn Table,
    rows: Placed<'_>,
    job: &Job,
) -> Result<Vec<Option<Place>>> {
    let of_region = |Region { direction, threshold, rule, .. }: &Region| {
        let along = table.projections(rows, ColRef::from_slice(direction).as_mat(), job)?;
        let behind = indices_where(along.len(), |i| along[(i, 0)] > *threshold);
        let excess = rule.excess_in(table, (&pick(rows.0, &behind), rows.1), job)?;
        Ok((behind, excess))
    };
    Ok(nearest(rows.0.len(), regions.iter().map(of_region).collect::<Result<Vec<_>>>()?))
}

/// Of `n` rows, from those that lie behind each region and their excess over its limits.
fn nearest(
    n: usize,
    regions: impl IntoIterator<Item = (Vec<usize>, Vec<f64>)>,
) -> Vec<Option<Place>> {
    let (mut places, mut least) = (vec![None; n], vec![f64::INFINITY; n]);
    for (region, (behind, excess)) in regions.into_iter().enumerate() {
        for (i, excess) in behind.into_iter().zip(excess) {
            if places[i].is_none() || excess < least[i] {
                (places[i], least[i]) = (Some(Place { region, is_within: excess <= 1.0 }), excess);
            }
        }
    }
    places
}

/// [`places`] over blocks of rows in parallel.
pub(crate) fn large_places(regions: &[Region], rows: MatRef<'_, f64>) -> Vec<Option<Place>> {
    let blocks = Vec::from_iter(blocks(rows.nrows(), BLOCK));
    let of_block = |index: usize| places(regions, rows.get(blocks[index].clone(), ..));
    parallel::map(blocks.len(), Share::AtLeast(1), of_block).flatten().collect()
}

/// The label of a row at this `place`, which `is_regular` by the main rule; and whether it is used.
pub(crate) fn verdict(regions: &[Region], place: Option<Place>, is_regular: bool) -> (i32, bool) {
    match place.map(|place| (&regions[place.region], place.is_within)) {
        Some((holder, is_within)) if holder.has(is_regular, is_within) => {
            (holder.label, holder.is_used)
        }
        _ if is_regular => (0, true),
        _ => (LONE, false),
    }
}
