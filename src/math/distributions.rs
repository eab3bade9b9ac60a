//! The few distribution functions that the estimators need, and a root finder.

use std::cell::RefCell;
use std::collections::VecDeque;

use statrs::function::{beta::beta_reg, erf, gamma};

const KEPT_QUANTILES: usize = 8;

pub fn normal_cdf(x: f64) -> f64 {
    0.5 * erf::erfc(-x / std::f64::consts::SQRT_2)
}

pub fn normal_quantile(level: f64) -> f64 {
    -std::f64::consts::SQRT_2 * erf::erfc_inv(2.0 * level)
}

pub fn chi2_cdf(x: f64, df: f64) -> f64 {
    match x {
        f64::INFINITY => 1.0,
        _ if x > 0.0 => gamma::gamma_lr(df / 2.0, x / 2.0),
        _ => 0.0,
    }
}

/// The upper tail.
pub fn chi2_sf(x: f64, df: f64) -> f64 {
    match x {
        f64::INFINITY => 0.0,
        _ if x > 0.0 => gamma::gamma_ur(df / 2.0, x / 2.0),
        _ => 1.0,
    }
}

pub fn chi2_density(x: f64, df: f64) -> f64 {
    let half = df / 2.0;
    0.5 * ((half - 1.0) * (x / 2.0).ln() - x / 2.0 - gamma::ln_gamma(half)).exp()
}

pub fn chi2_quantile(level: f64, df: f64) -> f64 {
    positive_root(df, |x| chi2_cdf(x, df) - level)
}

/// `E[(X / bound)^power; X <= bound]` for a chi-squared `X`.
pub fn chi2_truncated_moment(power: usize, bound: f64, df: f64) -> f64 {
    let factor: f64 = (0..power).map(|k| (df + 2.0 * k as f64) / bound).product();
    factor * chi2_cdf(bound, df + 2.0 * power as f64)
}

/// The latest answers are kept, as a stream asks the same for each batch.
pub fn f_quantile(level: f64, df1: f64, df2: f64) -> f64 {
    thread_local!(static LATEST: RefCell<VecDeque<([f64; 3], f64)>> = const { RefCell::new(VecDeque::new()) });
    let question = [level, df1, df2];
    LATEST.with_borrow_mut(|latest| {
        let place = latest.iter().position(|(asked, _)| *asked == question);
        let known = place.and_then(|place| latest.remove(place));
        let found = known.unwrap_or_else(|| (question, find_f_quantile(level, df1, df2)));
        latest.truncate(KEPT_QUANTILES - 1);
        latest.push_front(found);
        found.1
    })
}

fn find_f_quantile(level: f64, df1: f64, df2: f64) -> f64 {
    // Past this the incomplete beta function loses more than the limit differs.
    if df2 > 1e5 * df1 {
        return chi2_quantile(level, df1) / df1;
    }
    positive_root(1.0, |x| 1.0 - level - beta_reg(df2 / 2.0, df1 / 2.0, df2 / (df2 + df1 * x)))
}

/// The upper tail.
fn f_sf(x: f64, df1: f64, df2: f64) -> f64 {
    match x {
        _ if df2 > 1e5 * df1 => chi2_sf(x * df1, df1),
        _ if x > 0.0 => beta_reg(df2 / 2.0, df1 / 2.0, df2 / (df2 + df1 * x)),
        _ => 1.0,
    }
}

pub fn t_sf(x: f64, df: f64) -> f64 {
    let half = f_sf(x * x, 1.0, df) / 2.0;
    if x > 0.0 { half } else { 1.0 - half }
}

/// The upper tail of the law of [`hotelling_quantile`].
pub fn hotelling_sf(square: f64, dimension: f64, rows: f64) -> f64 {
    let (k, m) = (dimension, rows);
    f_sf(square * m * (m - k) / (k * (m * m - 1.0)), k, m - k)
}

/// Of a new row's squared distance from the mean and covariance of `rows` others.
pub fn hotelling_quantile(level: f64, dimension: f64, rows: f64) -> f64 {
    let (k, m) = (dimension, rows);
    k * (m * m - 1.0) / (m * (m - k)) * f_quantile(level, k, m - k)
}

pub fn t_quantile(level: f64, df: f64) -> f64 {
    if level == 0.5 {
        return 0.0;
    }
    f_quantile((2.0 * level - 1.0).abs(), 1.0, df).sqrt().copysign(level - 0.5)
}

/// The positive root of an increasing function, by false position with the Illinois rule.
///
/// statrs inverts its distributions by a bisection that is too coarse and too slow here.
pub fn positive_root(guess: f64, function: impl Fn(f64) -> f64) -> f64 {
    let (mut a, mut at_a) = (guess, function(guess));
    let factor = if at_a < 0.0 { 2.0 } else { 0.5 };
    let (mut b, mut at_b) = (a, at_a);
    while at_b != 0.0 && (at_b < 0.0) == (factor > 1.0) && b.is_normal() {
        (a, at_a) = (b, at_b);
        b *= factor;
        at_b = function(b);
    }
    for _ in 0..200 {
        if at_b == 0.0 || !b.is_normal() || (a - b).abs() <= 1e-14 * b {
            break;
        }
        let next = b - at_b * (b - a) / (at_b - at_a);
        let at_next = function(next);
        if (at_next < 0.0) == (at_b < 0.0) {
            at_a /= 2.0;
        } else {
            (a, at_a) = (b, at_b);
        }
        (b, at_b) = (next, at_next);
    }
    b
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_match_r() {
        let cases = [
            (chi2_quantile(0.975, 6.0), 14.449_375_335_447_9),
            (chi2_quantile(0.5, 1.0), 0.454_936_423_119_573),
            (f_quantile(0.95, 3.0, 10.0), 3.708_264_819_046_84),
            (t_quantile(0.975, 10.0), 2.228_138_851_986_27),
            (t_quantile(0.025, 10.0), -2.228_138_851_986_27),
            (normal_quantile(0.975), 1.959_963_984_540_05),
        ];
        for (ours, theirs) in cases {
            assert!((ours / theirs - 1.0).abs() < 1e-10, "{ours} against {theirs}");
        }
    }
}
