//! One pass of the L1-median's iteration over the rows, in either layout.

use std::ops::Range;

use faer::{Mat, MatRef};
use ndarray::ArrayView2;
use pulp::Simd;

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::row;
use crate::math::vector::{add_scaled, column, dot, sum_of};
use crate::table::Placement;

/// Values in a block, which stays in the second-level cache.
const BLOCK: usize = 1 << 15;
/// With more in a block, a narrow table would be left to one thread.
const MOST_ROWS: usize = 768;

/// What one pass learns at a point. The rows equal to the anchor are kept out of the sums.
pub struct Pull {
    /// The sum of the unit vectors from the point to the rows.
    pub force: Vec<f64>,
    /// The sum of the inverse distances.
    pub stiffness: f64,
    /// How many rows equal the anchor.
    pub anchored: f64,
    /// The least squared distance, and its row.
    pub nearest: (f64, usize),
}

impl Pull {
    fn merge(mut self, other: Self) -> Self {
        add_scaled(&mut self.force, 1.0, &other.force);
        self.stiffness += other.stiffness;
        self.anchored += other.anchored;
        if other.nearest.0 < self.nearest.0 {
            self.nearest = other.nearest;
        }
        self
    }
}

#[derive(Clone, Copy)]
pub enum Rows<'a> {
    /// As the user has them; each is placed as it is read.
    RowMajor(ArrayView2<'a, f64>, &'a Placement),
    /// In a column-major matrix.
    Placed(MatRef<'a, f64>),
}

impl Rows<'_> {
    pub fn shape(self) -> (usize, usize) {
        match self {
            Self::RowMajor(data, _) => data.dim(),
            Self::Placed(rows) => rows.shape(),
        }
    }

    pub fn placed(self, index: usize) -> Result<Vec<f64>> {
        match self {
            Self::RowMajor(data, placement) => {
                let mut placed = Mat::zeros(1, data.ncols());
                placement.place(data, index..index + 1, placed.as_mut())?;
                Ok(row(placed.as_ref(), 0))
            }
            Self::Placed(rows) => Ok(row(rows, index)),
        }
    }

    pub fn pull(self, point: &[f64], anchor: Option<usize>, job: &Job) -> Result<Pull> {
        let (n, p) = self.shape();
        match self {
            Self::RowMajor(data, placement) => {
                let work = |block| pull_by_rows(data, placement, block, point, anchor);
                job.reduce(0..n, (BLOCK / p).max(8), &work, &Pull::merge)
            }
            Self::Placed(rows) => {
                let anchor = anchor.map(|index| row(rows, index));
                let work = |block| Ok(pull_by_columns(rows, block, point, anchor.as_deref()));
                let size = (BLOCK / p).next_multiple_of(128).clamp(128, MOST_ROWS);
                job.reduce(0..n, size, &work, &Pull::merge)
            }
        }
    }
}

#[pulp::with_simd(pull_by_columns = pulp::Arch::new())]
#[inline(always)]
fn pull_by_columns_with<'a, 'b, S: Simd>(
    simd: S,
    rows: MatRef<'b, f64>,
    block: Range<usize>,
    point: &'a [f64],
    anchor: Option<&'a [f64]>,
) -> Pull {
    let (first, rows) = (block.start, rows.get(block, ..));
    let mut squares = vec![0.0; rows.nrows()];
    let (threes, rest) = point.as_chunks::<3>();
    for (index, centers) in threes.iter().enumerate() {
        let values = |k: usize| column(rows, 3 * index + k);
        let values = values(0).iter().zip(values(1)).zip(values(2));
        for (square, ((a, b), c)) in squares.iter_mut().zip(values) {
            let (a, b, c) = (a - centers[0], b - centers[1], c - centers[2]);
            *square = *square + a * a + b * b + c * c;
        }
    }
    for (j, &center) in rest.iter().enumerate() {
        for (square, value) in squares.iter_mut().zip(column(rows, 3 * threes.len() + j)) {
            *square += (value - center) * (value - center);
        }
    }
    // The bits of squares are ordered as they are, and an integer minimum vectorises.
    let least = squares.iter().fold(i64::MAX, |least, square| least.min(square.to_bits() as i64));
    let least = f64::from_bits(least as u64);
    let nearest = (least, first + squares.iter().position(|&square| square == least).unwrap_or(0));
    let mut anchored = 0.0;
    if let Some(anchor) = anchor {
        // Summed in the same order, its copies have this very square.
        let of_anchor = anchor.iter().zip(point).fold(0.0, |sum, (a, b)| sum + (a - b) * (a - b));
        for (i, square) in
            squares.iter_mut().enumerate().filter(|(_, square)| **square == of_anchor)
        {
            if rows.row(i).iter().eq(anchor) {
                (anchored, *square) = (anchored + 1.0, 0.0);
            }
        }
    }
    let mut weights = squares;
    for weight in &mut weights {
        *weight = 1.0 / if *weight > 0.0 { weight.sqrt() } else { f64::INFINITY };
    }
    let mut force = point.to_vec();
    for (j, force) in force.iter_mut().enumerate() {
        *force = weighted_offsets(simd, column(rows, j), point[j], &weights);
    }
    Pull { force, stiffness: sum_of(&weights, |weight| weight), anchored, nearest }
}

/// The centre is taken off each value: near a row, taking it off the sum would cancel.
#[inline(always)]
fn weighted_offsets<S: Simd>(simd: S, values: &[f64], center: f64, weights: &[f64]) -> f64 {
    const SUMS: usize = 4;
    let whole = values.len() - values.len() % (SUMS * S::F64_LANES);
    let [vectors, factors] = [values, weights].map(|all| S::as_simd_f64s(&all[..whole]).0);
    let (centers, mut sums) = (simd.splat_f64s(center), [simd.splat_f64s(0.0); SUMS]);
    for (values, weights) in vectors.chunks_exact(SUMS).zip(factors.chunks_exact(SUMS)) {
        for k in 0..SUMS {
            sums[k] = simd.mul_add_e_f64s(simd.sub_f64s(values[k], centers), weights[k], sums[k]);
        }
    }
    let sum = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
    let rest = values[whole..].iter().zip(&weights[whole..]);
    rest.fold(simd.reduce_sum_f64s(sum), |sum, (value, weight)| sum + (value - center) * weight)
}

#[pulp::with_simd(pull_by_rows = pulp::Arch::new())]
#[inline(always)]
fn pull_by_rows_with<'a, 'b, S: Simd>(
    simd: S,
    data: ArrayView2<'b, f64>,
    placement: &'a Placement,
    rows: Range<usize>,
    point: &'a [f64],
    anchor: Option<usize>,
) -> Result<Pull> {
    let p = point.len();
    let values = &data.to_slice().expect("row-major data")[rows.start * p..rows.end * p];
    let anchor = anchor.and_then(|index| data.row(index).to_slice());
    let (origin, point) = (padded(simd, &placement.origin), padded(simd, point));
    let (zero, multiplier) = (simd.splat_f64s(0.0), simd.splat_f64s(placement.multipliers[0]));
    let (mut force, mut offset) = (vec![zero; point.len()], point.clone());
    let (mut stiffness, mut anchored, mut nearest) = (0.0, 0.0, (f64::INFINITY, 0));
    for (row, index) in values.chunks_exact(p).zip(rows) {
        let (whole, rest) = S::as_simd_f64s(row);
        let mut squares = zero;
        for (k, (offset, (&origin, &point))) in
            offset.iter_mut().zip(origin.iter().zip(&point)).enumerate()
        {
            let value = if k < whole.len() { whole[k] } else { simd.partial_load_f64s(rest) };
            *offset = simd.sub_f64s(simd.mul_f64s(simd.sub_f64s(value, origin), multiplier), point);
            squares = simd.mul_add_e_f64s(*offset, *offset, squares);
        }
        let mut square = simd.reduce_sum_f64s(squares);
        if !Placement::is_near(square) {
            let pulled = placement.pull_in(data.row(index), index)?.0;
            (offset, square) = (padded(simd, &pulled), dot(&pulled, &pulled));
        }
        if square < nearest.0 {
            nearest = (square, index);
        }
        if anchor.is_some_and(|anchor| anchor[0] == row[0] && anchor == row) {
            anchored += 1.0;
        } else if square > 0.0 {
            let weight = 1.0 / square.sqrt();
            stiffness += weight;
            for (force, &offset) in force.iter_mut().zip(&offset) {
                *force = simd.mul_add_e_f64s(simd.splat_f64s(weight), offset, *force);
            }
        }
    }
    let force = pulp::bytemuck::cast_slice(&force)[..p].to_vec();
    Ok(Pull { force, stiffness, anchored, nearest })
}

/// As vectors, of which the last is filled up with zeros.
#[inline(always)]
fn padded<S: Simd>(simd: S, values: &[f64]) -> Vec<S::f64s> {
    let (whole, rest) = S::as_simd_f64s(values);
    let mut vectors = whole.to_vec();
    if !rest.is_empty() {
        vectors.push(simd.partial_load_f64s(rest));
    }
    vectors
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::linalg::to_array;
    use crate::math::random::normal_matrix;

    #[test]
    fn both_layouts_feel_the_same_pull() {
        for (n, p) in [(5, 2), (77, 9), (1500, 50)] {
            let mut rows = normal_matrix(n, p, 0);
            // The anchor has a copy, and a mirror image that is as far from the origin.
            let anchor = rows.row(n - 1).to_owned();
            rows.row_mut(0).copy_from(&anchor);
            rows.row_mut(1).copy_from(-&anchor);
            let data = to_array(rows.as_ref());
            let placement = Placement { origin: vec![0.0; p], multipliers: vec![1.0; p] };
            for point in [vec![0.0; p], row(rows.as_ref(), n - 2), vec![0.3; p]] {
                let layouts =
                    [Rows::Placed(rows.as_ref()), Rows::RowMajor(data.view(), &placement)];
                let [a, b] = layouts.map(|rows| {
                    Control::default().run(|job| rows.pull(&point, Some(n - 1), job)).unwrap()
                });
                assert_eq!((a.anchored, b.anchored, a.nearest.1), (2.0, 2.0, b.nearest.1));
                assert!((a.stiffness - b.stiffness).abs() < 1e-10);
                assert!(a.force.iter().zip(&b.force).all(|(a, b)| (a - b).abs() < 1e-10));
            }
        }
    }
}
