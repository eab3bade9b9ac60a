//! Reduction of centred rows to coordinates in the space that they span.
//!
//! Householder QR perturbs each row only in proportion to its own length, so clean rows stay
//! exact beside sentinels. A Gram matrix would drown them.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::householder as reflectors;
use faer::linalg::solvers::Qr;
use faer::{Conj, Mat, MatMut, MatRef, Par, reborrow::*};

use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::linalg::{
    failed, gram, is_plainly_definite, large_gram, large_product, row_blocks, scale_rows,
    transposed,
};
use crate::math::order::median;
use crate::math::subset::gather_rows;
use crate::math::vector::{norm, row_norms};

/// Reflections that are applied together, as one matrix product.
const PANEL: usize = 32;
/// Up to this many columns a row, a few passes over the rows cost less than their QR does.
const MOST_UNREDUCED: usize = 12;
/// Spread below this share of a typical row's length is round-off.
const RELATIVE_NOISE: f64 = 1e-13;

/// faer's QR, one panel at a time so that it runs in parallel and can be cancelled.
struct PanelQr {
    panels: Vec<Qr<f64>>,
}

impl PanelQr {
    /// The factorisation of a tall matrix, and its square factor R.
    fn new(mut tall: Mat<f64>, job: &Job) -> Result<(Self, Mat<f64>)> {
        let mut panels = Vec::new();
        for block in blocks(tall.ncols(), PANEL) {
            let panel = tall.get(block.start.., block.clone()).qr();
            reflect(&panel, true, tall.get_mut(block.start.., block.start..), job)?;
            panels.push(panel);
        }
        Ok((Self { panels }, tall.subrows(0, tall.ncols()).to_owned()))
    }

    fn apply_q(&self, columns: &mut Mat<f64>, job: &Job) -> Result<()> {
        let mut panels = self.panels.iter().enumerate().rev();
        panels
            .try_for_each(|(i, panel)| reflect(panel, false, columns.get_mut(i * PANEL.., ..), job))
    }
}

fn reflect(panel: &Qr<f64>, transposed: bool, columns: MatMut<'_, f64>, job: &Job) -> Result<()> {
    let (basis, factor) = (panel.Q_basis(), panel.Q_coeff());
    job.fill(row_blocks(columns.transpose_mut(), PANEL), |_, piece| {
        let scratch = reflectors::apply_block_householder_sequence_on_the_left_in_place_scratch::<
            f64,
        >(basis.nrows(), factor.nrows(), PANEL);
        let apply = if transposed {
            reflectors::apply_block_householder_sequence_transpose_on_the_left_in_place_with_conj
        } else {
            reflectors::apply_block_householder_sequence_on_the_left_in_place_with_conj
        };
        let mut memory = MemBuffer::new(scratch);
        apply(basis, factor, Conj::No, piece.transpose_mut(), Par::Seq, MemStack::new(&mut memory));
        Ok(())
    })
}

/// An orthonormal basis of the rows' span, never stored as a p x p matrix for wide data.
pub(crate) struct Span {
    columns: usize,
    /// Wide data: from p columns to n.
    reflections: Option<PanelQr>,
    /// Dependent rows or columns: from there to the rank.
    rotation: Option<Mat<f64>>,
    /// The length below which a placed row or a spread is round-off.
    pub noise: f64,
}

impl Span {
    /// The whole space, and the rows' lengths with the typical one.
    fn whole(rows: MatRef<'_, f64>, noise: f64) -> (Self, Vec<f64>, f64) {
        let lengths = row_norms(rows);
        let nonzero: Vec<f64> = lengths.iter().copied().filter(|&length| length > noise).collect();
        let typical = if nonzero.is_empty() { 1.0 } else { median(&nonzero) };
        let noise = noise + RELATIVE_NOISE * typical;
        (Self { columns: rows.ncols(), reflections: None, rotation: None, noise }, lengths, typical)
    }

    /// As [`Self::reduce`], for work that needs only more than `count` dimensions. It leaves the
    /// rows as they are if a few of them show those, and the reduction would not repay its cost.
    pub fn reduce_for(
        count: usize,
        rows: Mat<f64>,
        noise: f64,
        job: &Job,
    ) -> Result<(Self, Mat<f64>)> {
        let (n, columns) = rows.shape();
        if (n..=MOST_UNREDUCED * n).contains(&columns) && 8 * count <= n {
            let (span, lengths, typical) = Self::whole(rows.as_ref(), noise);
            let probes: Vec<usize> = (0..=count).map(|i| i * n / (count + 1)).collect();
            let mut probed = gather_rows(rows.as_ref(), &probes);
            let weights: Vec<f64> = probes.iter().map(|&i| 1.0 / lengths[i].max(typical)).collect();
            scale_rows(&mut probed, &weights);
            if is_plainly_definite(
                gram(probed.transpose()),
                span.noise / typical * (n as f64).sqrt(),
            ) {
                return Ok((span, rows));
            }
        }
        Self::reduce(rows, noise, job)
    }

    /// The span, and the rows' coordinates in it. `noise` is the round-off that they came with.
    pub fn reduce(mut rows: Mat<f64>, noise: f64, job: &Job) -> Result<(Self, Mat<f64>)> {
        let (n, columns) = rows.shape();
        let (mut span, lengths, typical) = Self::whole(rows.as_ref(), noise);
        let noise = span.noise;
        // Far rows count as typical ones when the rank is judged.
        let weights: Vec<f64> = lengths.iter().map(|length| 1.0 / length.max(typical)).collect();
        let tolerance = noise / typical * (n as f64).sqrt();
        let weighted = |rows: MatRef<'_, f64>| {
            let mut rows = rows.to_owned();
            scale_rows(&mut rows, &weights);
            rows
        };
        if columns >= n {
            let tall = transposed(rows.as_ref());
            drop(rows);
            let (reflections, factor) = PanelQr::new(tall, job)?;
            span.reflections = Some(reflections);
            rows = factor.transpose().to_owned();
            // Centring usually costs one dimension, and it is the last.
            if n > 1 && norm(weighted(rows.subcols(n - 1, 1)).col_as_slice(0)) <= tolerance {
                rows.truncate(n, n - 1);
            }
        }
        let balanced = weighted(rows.as_ref());
        // This spares most data the singular value decomposition.
        if !is_plainly_definite(large_gram(balanced.as_ref(), job)?, tolerance) {
            let factor = PanelQr::new(balanced, job)?.1;
            let svd = job.decompose(factor.nrows(), move || factor.svd().map_err(failed))?;
            let rank = svd.S().column_vector().iter().filter(|&&value| value > tolerance).count();
            if rank < rows.ncols() {
                let rotation = svd.V().subcols(0, rank).to_owned();
                rows = large_product(rows.as_ref(), rotation.as_ref(), job)?;
                span.rotation = Some(rotation);
            }
        }
        Ok((span, rows))
    }

    /// Vectors given as columns in the span's coordinates, in those of the original columns.
    pub fn expand(&self, vectors: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let rotated = match &self.rotation {
            Some(rotation) => large_product(rotation.as_ref(), vectors, job)?,
            None => vectors.to_owned(),
        };
        let Some(reflections) = &self.reflections else { return Ok(rotated) };
        let mut full = Mat::zeros(self.columns, vectors.ncols());
        full.rb_mut().subrows_mut(0, rotated.nrows()).copy_from(&rotated);
        reflections.apply_q(&mut full, job)?;
        Ok(full)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::linalg::product;
    use crate::math::random::normal_matrix;

    #[test]
    fn rows_come_back_from_their_span_to_their_own_precision() {
        for (n, p, rank) in [(70, 200, 70), (70, 200, 5), (90, 40, 40), (90, 40, 33)] {
            let factors = (normal_matrix(n, rank, 0), normal_matrix(rank, p, 1));
            let mut rows = product(factors.0.as_ref(), factors.1.as_ref());
            let sizes: Vec<f64> = (0..n).map(|i| if i % 9 == 0 { 1e25 } else { 1.0 }).collect();
            scale_rows(&mut rows, &sizes);
            let restored = Control::default().run(|job| {
                let (span, reduced) = Span::reduce(rows.clone(), 0.0, job)?;
                assert_eq!(reduced.shape(), (n, rank));
                span.expand(reduced.transpose(), job)
            });
            let errors = row_norms((&rows - restored.unwrap().transpose()).as_ref());
            assert!(errors.iter().zip(sizes).all(|(error, size)| error / size < 1e-11));
        }
    }
}
