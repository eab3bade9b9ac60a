//! The products of a table's columns with each other, or of its rows, from blocks that stay in the cache.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatMut, MatRef, Par, reborrow::ReborrowMut};

use super::products::{Float, PARTS, added};
use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::linalg::{mirror_lower, row_blocks};
use crate::math::vector::{add_scaled, column, vectorized};
use crate::memory::threads;
use crate::parallel;

/// The length of a block: enough for the kernels to run at full speed.
const DEPTH: usize = 512;
/// From this order on, the threads share one result, and each takes a panel of it.
const SHARED_FROM: usize = 480;
const PANEL: usize = 96;

/// The values that a Gram matrix of this `order` takes in memory.
pub(crate) fn gram_footprint(order: usize) -> f64 {
    let sharing = if order < SHARED_FROM { threads().min(PARTS) } else { 1 };
    (sharing * (3 * order + 2 * DEPTH) + order) as f64 * order as f64
}

/// Which side of a table is multiplied with itself, and how long the two are.
#[derive(Clone, Copy)]
pub(super) enum Side {
    /// A buffer has a column for each row of a block.
    Columns { rows: usize, columns: usize },
    /// A buffer has a column for each row, with its cells in a block of columns.
    Rows { rows: usize, columns: usize },
}

impl Side {
    /// The order of the result, and the length of each of its sums.
    fn sizes(self) -> (usize, usize) {
        match self {
            Self::Columns { rows, columns } => (columns, rows),
            Self::Rows { rows, columns } => (rows, columns),
        }
    }

    fn buffer<F: Float>(self, depth: usize) -> Mat<F> {
        let (height, width) = match self {
            Self::Columns { columns, .. } => (columns, depth),
            Self::Rows { rows, .. } => (depth, rows),
        };
        // The kernels multiply the padding too, which must not be subnormal.
        let mut buffer = Mat::zeros(height.next_multiple_of(16), width);
        buffer.truncate(height, width);
        buffer
    }

    /// The filled part, with a row for each row of the result.
    fn factor<F: Float>(self, buffer: &Mat<F>, depth: usize) -> MatRef<'_, F> {
        match self {
            Self::Columns { .. } => buffer.get(.., ..depth),
            Self::Rows { .. } => buffer.get(..depth, ..).transpose(),
        }
    }

    /// Adds up the table's rows in a `factor`, if it has whole ones.
    fn add_rows<F: Float>(self, sums: &mut [f64], factor: MatRef<'_, F>) {
        if let Self::Columns { .. } = self {
            vectorized!(for at in 0..factor.ncols() {
                let pairs = sums.iter_mut().zip(column(factor, at));
                pairs.for_each(|(sum, &cell)| *sum += Into::<f64>::into(cell));
            });
        }
    }
}

fn add_lower<F: Float>(lower: MatMut<'_, F>, factor: MatRef<'_, F>) {
    let (half, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    let (one, right) = (F::of(1.0), factor.transpose());
    triangular::matmul(lower, half, Accum::Add, factor, full, right, full, one, Par::Seq);
}

/// The Gram matrix of a `side`, and for the columns also the sum of the rows. `load` puts a block
/// into a buffer.
pub(super) fn gram_of<F: Float>(
    side: Side,
    load: impl Fn(Range<usize>, &mut Mat<F>) + Sync,
    job: &Job,
) -> Result<(Mat<f64>, Vec<f64>)> {
    let (order, length) = side.sizes();
    let of_part = |part: Range<usize>| {
        let (mut lower, mut sums) = (Mat::<F>::zeros(order, order), vec![0.0; order]);
        let mut buffer = side.buffer(DEPTH.min(part.len()));
        for block in blocks(part.len(), DEPTH) {
            job.check()?;
            load(part.start + block.start..part.start + block.end, &mut buffer);
            side.add_rows(&mut sums, side.factor(&buffer, block.len()));
            add_lower(lower.as_mut(), side.factor(&buffer, block.len()));
        }
        Ok((lower, sums))
    };
    let merged = |(lower, mut sums): (Mat<F>, Vec<f64>), more: (Mat<F>, Vec<f64>)| {
        add_scaled(&mut sums, 1.0, &more.1);
        (added(lower, more.0), sums)
    };
    // A thread that reads only its own rows is faster, but needs a result of its own.
    let (lower, sums) = match order < SHARED_FROM || length >= 64 * order {
        true => job.reduce(0..length, length.div_ceil(PARTS).max(DEPTH), &of_part, &merged)?,
        false => by_panels(side, &load, job)?,
    };
    let mut gram = F::in_double(lower);
    mirror_lower(&mut gram);
    Ok((gram, sums))
}

/// Each block is loaded while the one before it is multiplied.
fn by_panels<F: Float>(
    side: Side,
    load: &(impl Fn(Range<usize>, &mut Mat<F>) + Sync),
    job: &Job,
) -> Result<(Mat<F>, Vec<f64>)> {
    let (order, length) = side.sizes();
    let (mut lower, mut sums) = (Mat::<F>::zeros(order, order), vec![0.0; order]);
    let [mut ready, mut next] = [(); 2].map(|()| side.buffer::<F>(DEPTH.min(length)));
    let mut depth = 0;
    for block in blocks(length, DEPTH).chain(std::iter::once(length..length)) {
        let factor = side.factor(&ready, depth);
        let panels = row_blocks(lower.as_mut(), PANEL).into_iter().enumerate().rev();
        let multiply = |_, (index, mut panel): (usize, MatMut<'_, F>)| {
            let (first, height) = (index * PANEL, panel.nrows());
            let (these, earlier) = (factor.subrows(first, height), factor.subrows(0, first));
            let left = panel.rb_mut().subcols_mut(0, first);
            matmul(left, Accum::Add, these, earlier.transpose(), F::of(1.0), Par::Seq);
            add_lower(panel.subcols_mut(first, height), these);
            Ok(())
        };
        let load_next = || {
            load(block.clone(), &mut next);
            side.add_rows(&mut sums, side.factor(&next, block.len()));
        };
        parallel::join(load_next, || job.fill(panels, multiply)).1?;
        (ready, next, depth) = (next, ready, block.len());
    }
    Ok((lower, sums))
}
