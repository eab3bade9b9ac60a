//! What a model keeps of the subgroups that its fit found, and where new rows lie among them.

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis};

use super::majority::region::{LONE, Place, Region, places, places_in};
use super::majority::{Plan, Rule};
use crate::axes::SubsetPca;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, to_array, to_matrix};
use crate::math::order::argsort_descending;
use crate::math::vector::times;
use crate::memory::{reserve, threads};
use crate::store::{Allowed, check_part};
use crate::table::{Placement, Table, Value, check_columns};

/// A set of at least 2% of the rows, and at least 5, that a nearly empty stretch parts from the main
/// population along some direction.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Subgroup {
    /// What its rows have in [`PcaModel::subgroup_labels`](crate::PcaModel::subgroup_labels): 1 for
    /// the largest subgroup, 2 for the next, and so on.
    pub label: i32,
    /// How many rows it has.
    pub size: usize,
    /// Whether those are in the fit.
    pub used: bool,
    /// The width of that stretch, as a multiple of the range of the rows before it.
    pub gap: f64,
    /// Its mean less the main population's, in the data's units.
    pub shift: Array1<f64>,
    /// Up to five columns that set it apart, by their shift over the two populations' spreads.
    pub columns: Vec<usize>,
}

/// The columns that set a subgroup apart, if their shifts have these `sizes`.
pub(crate) fn largest_columns(sizes: &[f64]) -> Vec<usize> {
    const NAMED: usize = 5;
    let mut columns = argsort_descending(sizes);
    let largest = sizes[columns[0]];
    columns.truncate(NAMED);
    columns.retain(|&j| sizes[j] >= largest / 2.0);
    columns
}

/// A [`Region`] in the data's columns. The rows are placed by the model's `origin` and `multipliers`.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct StoredRegion {
    pub label: i32,
    pub direction: Array1<f64>,
    pub threshold: f64,
    pub mean: Array1<f64>,
    pub variances: Array1<f64>,
    /// As rows.
    pub axes: Array2<f64>,
    pub limits: Array1<f64>,
}

impl StoredRegion {
    pub fn new(
        Region { direction, threshold, rule: Rule { pca, limits }, label, .. }: Region,
    ) -> Self {
        Self {
            label,
            direction: direction.into(),
            threshold,
            mean: pca.mean.into(),
            variances: pca.axes.variances.into(),
            axes: to_array(pca.axes.directions.transpose()),
            // Not every stored format has infinity.
            limits: limits.into_iter().map(|limit| limit.min(f64::MAX)).collect(),
        }
    }

    /// Only its place is known, and not its fate.
    fn region(&self) -> Region {
        let axes =
            Axes { variances: self.variances.to_vec(), directions: to_matrix(self.axes.t()) };
        let rule = Rule {
            pca: SubsetPca { mean: self.mean.to_vec(), axes },
            limits: self.limits.to_vec(),
        };
        let (direction, threshold, label) = (self.direction.to_vec(), self.threshold, self.label);
        Region {
            direction,
            threshold,
            rule,
            label,
            is_used: true,
            has_outliers: true,
            has_regular_rows: true,
        }
    }

    fn check(&self, p: usize) -> Result<()> {
        let k = self.variances.len();
        check_part("a subgroup's direction", self.direction.view(), &[p], Allowed::Any)?;
        check_part("a subgroup's mean", self.mean.view(), &[p], Allowed::Any)?;
        check_part("a subgroup's variances", self.variances.view(), &[k], Allowed::NotZero)?;
        check_part("a subgroup's axes", self.axes.view(), &[k, p], Allowed::Any)?;
        let kinds = self.region().rule.pca.ranks().len() + 1;
        check_part("a subgroup's limits", self.limits.view(), &[kinds], Allowed::NotZero)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SubgroupModel {
    /// Of the fitted rows, unless those were seen in chunks.
    pub labels: Option<Array1<i32>>,
    pub groups: Vec<Subgroup>,
    /// Those of the `groups` come first, in their order.
    pub regions: Vec<StoredRegion>,
    /// These two are empty if there are no regions.
    pub origin: Array1<f64>,
    pub multipliers: Array1<f64>,
}

impl SubgroupModel {
    /// With no subgroups: the rows outside the `support` are lone outliers.
    pub fn of_support(support: &Array1<bool>) -> Self {
        let labels = support.mapv(|is_used| if is_used { 0 } else { LONE });
        Self { labels: Some(labels), ..Self::default() }
    }

    pub fn check(&self, p: usize) -> Result<()> {
        let length = [if self.regions.is_empty() { 0 } else { p }];
        check_part("the subgroups' origin", self.origin.view(), &length, Allowed::Any)?;
        check_part("the subgroups' units", self.multipliers.view(), &length, Allowed::NotZero)?;
        self.regions.iter().try_for_each(|region| region.check(p))
    }

    /// Takes these `labels` of the fitted rows, and the sizes that they give. The subgroups are
    /// numbered anew by those, and any that have become too small lose their label.
    pub fn set_labels(&mut self, mut labels: Array1<i32>) {
        for group in &mut self.groups {
            group.size = labels.iter().filter(|&&label| label == group.label).count();
        }
        self.groups.sort_by_key(|group| std::cmp::Reverse(group.size));
        let (least, mut renamed) =
            (Plan::least_group(labels.len()), vec![0; 1 + self.groups.len()]);
        for (label, group) in (1..).zip(&mut self.groups) {
            let unlabelled = if group.used { 0 } else { LONE };
            let label = if group.size >= least { label } else { unlabelled };
            renamed[std::mem::replace(&mut group.label, label) as usize] = label;
        }
        let regions = self.regions.iter_mut().map(|region| &mut region.label);
        for label in labels.iter_mut().chain(regions).filter(|label| **label > 0) {
            *label = renamed[*label as usize];
        }
        self.groups.retain(|group| group.label > 0);
        self.regions.retain(|region| region.label != 0);
        self.regions.sort_by_key(|region| (region.label == LONE, region.label));
        if self.regions.is_empty() {
            *self = Self::default();
        }
        self.labels = Some(labels);
    }

    /// The columns of [`Self::locate`].
    pub fn width(&self) -> usize {
        2 + self.regions.len()
    }

    /// For each row: the label of the region that it lies behind or else 0, whether it is within that
    /// region's limits, and its value along each region's direction less the threshold.
    pub fn locate<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<Array2<f64>> {
        const BLOCK: usize = 128;
        check_columns(data.ncols(), self.origin.len())?;
        let stored: usize =
            self.regions.iter().map(|region| region.axes.len() + 2 * data.ncols()).sum();
        let blocks = 3 * threads() * BLOCK.min(data.nrows()) * data.ncols();
        reserve(data.nrows() as f64 * self.width() as f64 + (stored + blocks) as f64)?;
        let placement =
            Placement { origin: self.origin.to_vec(), multipliers: self.multipliers.to_vec() };
        let regions = Vec::from_iter(self.regions.iter().map(StoredRegion::region));
        let fill = |index: usize, mut out: ArrayViewMut2<'_, f64>| {
            let mut rows = faer::Mat::zeros(out.nrows(), data.ncols());
            placement.place(data, index * BLOCK..index * BLOCK + out.nrows(), rows.as_mut())?;
            for (i, place) in places(&regions, rows.as_ref()).into_iter().enumerate() {
                let found = place.map(|place| (regions[place.region].label, place.is_within));
                let (label, is_within) = found.unwrap_or_default();
                (out[(i, 0)], out[(i, 1)]) = (label.into(), is_within.into());
            }
            for (mut column, region) in out.columns_mut().into_iter().skip(2).zip(&regions) {
                column.assign(
                    &(Array1::from(times(rows.as_ref(), &region.direction)) - region.threshold),
                );
            }
            Ok(())
        };
        let mut table = Array2::zeros((data.nrows(), self.width()));
        job.fill(table.axis_chunks_iter_mut(Axis(0), BLOCK), fill).map(|()| table)
    }

    /// The first two columns of [`Self::locate`], for a table that is known by its products.
    pub fn locate_in(&self, table: &dyn Table, job: &Job) -> Result<Array2<f64>> {
        let (n, p) = table.dim();
        let stored: usize = self.regions.iter().map(|region| 3 * region.axes.len() + 6 * p).sum();
        reserve(table.footprint(1, 0) + stored as f64 + 30.0 * n as f64)?;
        let placement =
            Placement { origin: self.origin.to_vec(), multipliers: self.multipliers.to_vec() };
        let regions = Vec::from_iter(self.regions.iter().map(StoredRegion::region));
        let of_row = |place: Option<Place>| {
            place.map_or([0.0; 2], |place| {
                [regions[place.region].label.into(), place.is_within.into()]
            })
        };
        let places = places_in(&regions, table, (&Vec::from_iter(0..n), &placement), job)?;
        Ok(Vec::from_iter(places.into_iter().map(of_row)).into())
    }
}

/// The rows that a fit uses.
pub(crate) struct Choice {
    /// Of each row.
    pub used: Vec<bool>,
    pub subgroups: SubgroupModel,
}

impl Choice {
    pub fn kept(&self) -> usize {
        self.used.iter().filter(|&&is_used| is_used).count()
    }
}
