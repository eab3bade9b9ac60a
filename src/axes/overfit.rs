//! When axes lie closer to their own rows than to new ones.

/// How much a row at this `squared_score` distance draws a fit to so many `rows` towards itself.
#[inline(always)]
pub fn leverage(squared_score: f64, rows: usize) -> f64 {
    let rows = rows.max(2) as f64;
    // The bound keeps an infinite distance times no weight from being NaN.
    1.0 / rows + squared_score.min(f64::MAX) * (1.0 / (rows - 1.0))
}

/// The two squared distances of one of so many fitted `rows`, from a fit to the others.
pub fn as_if_left_out(squared_score: f64, squared_orthogonal: f64, rows: usize) -> (f64, f64) {
    let share = 1.0 - leverage(squared_score, rows).min(0.5);
    (squared_score / share, squared_orthogonal / (share * share))
}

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
