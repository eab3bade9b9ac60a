//! The search for valleys between the main population and rows that were left out.
//!
//! A group's rows point the same way from the main population's mean, and scattered outliers do not.

use faer::Mat;

use super::valley::{self, Border, Bounds};
use crate::axes::SubsetPca;
use crate::math::linalg::{
    as_row, centered, large_times, product, row, scale_rows, subtract_from_rows,
};
use crate::math::order::{evenly_spaced, indices_where, median, pick};
use crate::math::subset::{centered_subset, gather_rows};
use crate::math::vector::{add_scaled, dot, mean, norm, normalize, row_norms, squared_row_norms};
use crate::select::majority::plan::Plan;
use crate::select::majority::replicates;
use crate::select::majority::sample::Sample;

/// The main population.
pub struct Main<'a> {
    pub sample: &'a Sample,
    pub pca: &'a SubsetPca,
    pub members: &'a [usize],
}

impl Main<'_> {
    /// Up to `count` evenly spaced ones of these rows, about the mean.
    fn some_of(&self, rows: &[usize], count: usize) -> Mat<f64> {
        let rows = pick(rows, &evenly_spaced(rows.len(), count));
        centered(gather_rows(self.sample.searched(), &rows).as_ref(), &self.pca.mean)
    }

    /// The border with most of the `outliers` behind it. It is sought in levelled distance, and then
    /// in plain distance, which suits a group that varies along other axes than the main population.
    pub fn border(&self, outliers: &[usize]) -> Option<Border> {
        self.border_in(outliers, &|rows| self.pca.levelled(rows))
            .or_else(|| self.border_in(outliers, &|rows| rows))
    }

    /// `map` is symmetric and linear, so it takes a direction back as it takes the rows forth.
    fn border_in(&self, outliers: &[usize], map: &dyn Fn(Mat<f64>) -> Mat<f64>) -> Option<Border> {
        let (sample, mut rows) = (self.sample, self.some_of(outliers, Plan::CLUSTER_ROWS));
        // The members that other borders have left may lie far from the mean of them all.
        let members = self.some_of(self.members, Plan::CLUSTER_ROWS);
        let center = Vec::from_iter((0..rows.ncols()).map(|j| mean(members.col_as_slice(j))));
        subtract_from_rows(&mut rows, &center);
        let mut units = map(rows);
        let lengths = row_norms(units.as_ref());
        scale_rows(&mut units, &Vec::from_iter(lengths.iter().map(|l| 1.0 / l.max(1e-100))));
        let pursued = pick(outliers, &evenly_spaced(outliers.len(), Plan::CLUSTER_ROWS));
        let independence =
            replicates::independence(gather_rows(sample.searched(), &pursued).as_ref());
        let border = |(direction, shares): (Vec<f64>, Vec<f64>)| {
            let direction = row(map(as_row(&direction).to_owned()).as_ref(), 0);
            let mut along = large_times(sample.searched(), &direction);
            // Each row is left out of the direction that it is measured along.
            (0..pursued.len()).for_each(|i| along[pursued[i]] -= shares[i] * lengths[i]);
            // Rows that lie much further out than the group could fall into its valley by chance.
            let distance =
                dot(&shares, &pick(&sample.distances, &pursued)) / shares.iter().sum::<f64>();
            let mut near = outliers.to_vec();
            near.retain(|&i| sample.distances[i] <= Plan::BEYOND * distance);
            let middle = median(&pick(&along, self.members));
            let bounds = Bounds {
                before: self.members.len() / 2
                    + 1
                    + near.iter().filter(|&&i| along[i] < middle).count(),
                behind: Plan::least_group(sample.rows.nrows()),
                floor: sample.noise.max(1e-100) * norm(&direction),
                independence,
            };
            let values = [pick(&along, self.members), pick(&along, &near)].concat();
            let mut valley = valley::first(values.clone(), bounds)?;
            // Wide rows have no jitter, so the direction of a code shows the steps of its column.
            let mut kept = self.members.to_vec();
            kept.retain(|&i| along[i] > valley.middle);
            if sample.plan.is_wide && kept.len() > 1 && !self.sees_a_group_in(&kept) {
                let last = kept.iter().map(|&i| along[i]).fold(f64::MIN, f64::max);
                let before = values.iter().filter(|&&value| value <= last).count();
                valley = valley::first(values, Bounds { before, ..bounds })?;
            }
            let behind = near.iter().filter(|&&i| along[i] > valley.middle).count();
            (behind > 0).then_some((Border { direction, valley }, behind))
        };
        let found = cones(&units).into_iter().filter_map(border);
        found.reduce(|a, b| if b.1 > a.1 { b } else { a }).map(|(border, _)| border)
    }

    /// Whether two clusters lie far enough from each other, beside their distance from the main
    /// population, to be two subgroups. Each subgroup can have the same fine structure.
    pub fn sees_apart(&self, clusters: [&[usize]; 2]) -> bool {
        let [first, mut second] = clusters.map(|rows| {
            let rows = self.some_of(rows, Plan::CLUSTER_ROWS);
            Vec::from_iter((0..rows.ncols()).map(|j| mean(rows.col_as_slice(j))))
        });
        let nearer = norm(&first).min(norm(&second));
        add_scaled(&mut second, -1.0, &first);
        norm(&second) > Plan::APART * nearer
    }

    /// Whether these rows lie together, in plain or in levelled distance: their shift from the
    /// main population is large beside their spread, or beside what they have more of it.
    pub fn sees_a_group_in(&self, rows: &[usize]) -> bool {
        let lie_together = |group: &Mat<f64>, main: &Mat<f64>| {
            let (about_mean, shift) =
                centered_subset(group.as_ref(), &Vec::from_iter(0..group.nrows()));
            let count = group.nrows() as f64;
            let spread = mean(&squared_row_norms(about_mean.as_ref())) * count / (count - 1.0);
            let usual = mean(&squared_row_norms(main.as_ref()));
            dot(&shift, &shift) - spread / count >= Plan::least_shift(spread, usual)
        };
        let [group, main] = [rows, self.members].map(|rows| self.some_of(rows, Plan::CLUSTER_ROWS));
        lie_together(&group, &main)
            || lie_together(&self.pca.levelled(group), &self.pca.levelled(main))
    }
}

/// The distinct directions that many of the `units` point in, each with those rows' shares in it.
fn cones(units: &Mat<f64>) -> Vec<(Vec<f64>, Vec<f64>)> {
    let seeds = evenly_spaced(units.nrows(), Plan::CONE_STARTS);
    let mut weights = Mat::from_fn(units.nrows(), seeds.len(), |i, j| f64::from(i == seeds[j]));
    let mut directions = Mat::new();
    for step in 0..=Plan::PURSUIT_STEPS {
        if step > 0 {
            // A row has no say in its own weight.
            weights = product(units.as_ref(), directions.as_ref()) - weights;
            faer::zip!(&mut weights)
                .for_each(|faer::unzip!(cosine)| *cosine = cosine.max(0.0).powi(3));
        }
        directions = product(units.transpose(), weights.as_ref());
        for j in 0..seeds.len() {
            let length = normalize(directions.col_as_slice_mut(j)).max(1e-100);
            weights.col_as_slice_mut(j).iter_mut().for_each(|weight| *weight /= length);
        }
    }
    let cosine = |a: usize, b: usize| dot(directions.col_as_slice(a), directions.col_as_slice(b));
    let is_new = |j: usize| cosine(j, j) > 0.0 && (0..j).all(|earlier| cosine(earlier, j) < 0.99);
    let cone = |j: usize| (directions.col_as_slice(j).to_vec(), weights.col_as_slice(j).to_vec());
    indices_where(seeds.len(), is_new).into_iter().map(cone).collect()
}
