//! The limits of the four measures at one level.

/// The values that a good row stays within, each with probability `level`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cutoffs {
    /// For the score distance.
    pub score_distance: f64,
    /// For the orthogonal distance.
    pub orthogonal_distance: f64,
    /// For IML.
    pub iml: f64,
    /// For IMB.
    pub imb: f64,
}

impl Cutoffs {
    /// The larger of two distances as a multiple of its cut-off; NaN for a row that has none.
    pub(crate) fn extremity(&self, score: f64, orthogonal: f64) -> f64 {
        if score.is_nan() {
            return f64::NAN;
        }
        // Without an orthogonal complement the second is 0 / 0.
        let ratio = |distance: f64, cutoff: f64| Some(distance / cutoff).filter(|r| !r.is_nan());
        let ratios =
            [ratio(score, self.score_distance), ratio(orthogonal, self.orthogonal_distance)];
        ratios.into_iter().flatten().fold(0.0, f64::max).min(f64::MAX)
    }
}
