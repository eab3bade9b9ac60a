//! When axes lie closer to their own rows than to new ones.

/// Whether a fit's own rows are too few to stand in for new ones.
pub fn needs_held_out(rows: usize, dimension: usize) -> bool {
    rows >= 4 && !are_plenty(rows, dimension)
}

/// Whether a fit to so many rows holds for new ones.
pub fn are_plenty(rows: usize, dimension: usize) -> bool {
    rows >= 10 * dimension
}

/// Whether components with these `variances` reach so far into flat noise that even plenty of rows
/// lie closer to them than new ones do. The rows' mean squared distance from them is `residual`.
pub fn overfits(variances: &[f64], residual: f64, (rows, dimension): (usize, usize)) -> bool {
    let (kept, left) = (variances.len() as f64, (dimension - variances.len()) as f64);
    // Equal variances come out between (1 - this)^2 and (1 + this)^2 (Marchenko and Pastur), so
    // the mean of the later ones is never far below the one before them.
    let error = (dimension as f64 / rows as f64).sqrt();
    let is_noise = |last: &f64| last * left * (1.0 - error).powi(2) < residual * (1.0 + error);
    // Each such component takes about `error` too much, and the residuals vary by sqrt(2 left).
    left > 0.0 && variances.last().is_some_and(is_noise) && kept * error > 0.4 * left.sqrt()
}
