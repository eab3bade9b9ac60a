//! Which p-values stand when many rows are tested at once.

use ndarray::ArrayView1;

use crate::error::{Result, check_probability};
use crate::math::order::sort;

/// The largest p-value that Benjamini and Hochberg's procedure accepts; negative if there is none.
pub(crate) fn discovery_threshold(p_values: ArrayView1<'_, f64>, fdr: f64) -> Result<f64> {
    check_probability("fdr", fdr)?;
    let mut small: Vec<f64> = p_values.iter().copied().filter(|&p| p <= fdr).collect();
    sort(&mut small);
    let count = p_values.iter().filter(|p| !p.is_nan()).count() as f64;
    let last = small.iter().enumerate().rfind(|&(i, &p)| p * count <= fdr * (i + 1) as f64);
    Ok(last.map_or(-1.0, |(_, &p)| p))
}
