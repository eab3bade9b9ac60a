//! Each scale against its definition.

mod common;

use common::*;
use ndarray::Axis;
use proptest::prelude::*;
use robpp::Error;
use robpp::scale::{MScale, Mad, MadStar, Qn, Rho, Scale, Sn, StdDev};

fn close(ours: f64, expected: f64, tolerance: f64) -> bool {
    (ours - expected).abs() <= tolerance * expected
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn scales_equal_their_definitions(kind in 0..5usize, n in 2..260usize, seed: u64) {
        let values = draw(KINDS[kind], n, 1, seed).column(0).to_vec();
        let of = |scale: &dyn Scale| scale.estimate(&values).unwrap();
        prop_assert_eq!(of(&Qn::new().finite_correction(false)), 2.21914 * naive_qn(&values));
        prop_assert_eq!(of(&Sn::new().finite_correction(false)), 1.1926 * naive_sn(&values));
        prop_assert!(close(of(&Mad), 1.482602218506 * median(&deviations(&values)), 1e-11));
        let star = deviations(&values)[((n + 3).div_ceil(2)).min(n) - 1];
        prop_assert!(close(of(&MadStar::new(3)), 1.482602218506 * star, 1e-11));
        let deviation = ndarray::aview1(&values).std(1.0);
        prop_assert!(close(of(&StdDev), deviation, 1e-10));
        // The constants are the papers', to the digits that they give.
        let huber = naive_m(&values, |u| u, 0.5) / 1.041;
        prop_assert!(close(of(&MScale::default()), huber, 2e-4));
        let biweight = naive_m(&values, |u| 1.0 - (1.0 - u).powi(3), 0.25) / 2.937;
        prop_assert!(close(of(&MScale::new(Rho::Biweight, 0.25).unwrap()), biweight, 2e-4));
    }

    #[test]
    fn robust_scales_resist_sentinels_and_follow_units(n in 9..120usize, seed: u64) {
        let clean = draw(Kind::Normal, n, 1, seed).column(0).to_vec();
        let spoil = |far: f64| {
            let value = |(i, &value): (usize, &f64)| if i < n / 3 { far * (1.0 - 0.001 * i as f64) } else { value };
            clean.iter().enumerate().map(value).collect::<Vec<_>>()
        };
        let tiny: Vec<f64> = clean.iter().map(|value| -1e-200 * value).collect();
        for scale in [&Qn::new() as &dyn Scale, &Sn::new(), &Mad, &MScale::default()] {
            let of = |values: &[f64]| scale.estimate(values).unwrap();
            prop_assert!(close(of(&spoil(-1.7e308)), of(&spoil(-1e9)), 1e-12));
            prop_assert!(close(of(&tiny), 1e-200 * of(&clean), 1e-12));
        }
    }
}

#[test]
fn qn_is_exact_past_four_billion_pairs() {
    // Among 0, 1, ..., n - 1 the gap d occurs n - d times.
    let n = 300_000u64;
    let rank = (n / 2 + 1) * (n / 2) / 2;
    assert!(rank > 1 << 32);
    let gap = (1..n).find(|d| d * n - d * (d + 1) / 2 >= rank).unwrap();
    let values: Vec<f64> = (0..n).map(|i| (i * 7919 % n) as f64).collect();
    let qn = Qn::new().finite_correction(false);
    assert_eq!(qn.estimate(&values), Ok(2.21914 * gap as f64));
    // Ten equally common values: 10% of the pairs tie, and 28% are at most 1 apart.
    let tied: Vec<f64> = values.iter().map(|value| value % 10.0).collect();
    assert_eq!(qn.estimate(&tied), Ok(2.21914));
}

#[test]
fn lanes_are_scaled_one_by_one_and_bad_values_are_placed() {
    let mut data = draw(Kind::Normal, 30, 4, 0);
    let by_row = Qn::new().along_axis(data.view(), Axis(1)).unwrap();
    assert_eq!(Ok(by_row[7]), Qn::new().estimate(&data.row(7).to_vec()));
    data[(5, 2)] = f64::INFINITY;
    let error = Mad.along_axis(data.view(), Axis(0)).unwrap_err();
    assert!(matches!(error, Error::NonFinite { row: 5, column: 2, .. }));
    assert!(matches!(Mad.estimate(&[]), Err(Error::TooFewRows { .. })));
}
