//! The screened search against an exhaustive one, and the L1-median against its optimality.

mod common;

use common::*;
use ndarray::{Array1, Array2, Axis, s};
use proptest::prelude::*;
use robpp::cpc::Reweight;
use robpp::location::l1_median;
use robpp::{Center, CommonPca, Criterion, ProjectionPursuitPca, ScaleKind, Search};

const SCALES: [ScaleKind; 6] = [
    ScaleKind::Qn,
    ScaleKind::Mad,
    ScaleKind::MadStar,
    ScaleKind::Sn,
    ScaleKind::M,
    ScaleKind::Std,
];

/// Up to a factor that depends on the number of values alone.
fn naive_scale(kind: ScaleKind, values: &[f64], p: usize) -> f64 {
    match kind {
        ScaleKind::Qn => naive_qn(values),
        ScaleKind::Mad => median(&deviations(values)),
        ScaleKind::MadStar => deviations(values)[(values.len() + p).div_ceil(2) - 1],
        ScaleKind::Sn => naive_sn(values),
        ScaleKind::M => naive_m(values, |u| u, 0.5),
        _ => ndarray::aview1(values).std(1.0),
    }
}

/// The first direction through a row that has the largest objective.
fn exhaustive(rows: &Array2<f64>, objective: impl Fn(&[f64]) -> f64) -> Array1<f64> {
    let directions: Vec<Array1<f64>> = (rows.rows().into_iter())
        .filter(|row| row.dot(row) > 1e-14)
        .map(|row| &row / row.dot(&row).sqrt())
        .collect();
    let values: Vec<f64> = directions.iter().map(|d| objective(&rows.dot(d).to_vec())).collect();
    let top = values.iter().copied().fold(0.0, f64::max);
    directions[values.iter().position(|&value| value >= top * (1.0 - 1e-11)).unwrap()].clone()
}

fn is_among(direction: &Array1<f64>, components: &Array2<f64>) -> bool {
    components.dot(direction).iter().any(|cosine| cosine.abs() > 1.0 - 1e-10)
}

/// Whether each of the first `count` directions is the one that an exhaustive search finds.
fn is_exhaustive(mut rows: Array2<f64>, scale: ScaleKind, count: usize) -> bool {
    let p = rows.ncols();
    let pca = ProjectionPursuitPca::new().n_components(count).scale(scale);
    let model = pca.center(Center::Median).fit(rows.view()).unwrap();
    rows -= model.center();
    (0..count).all(|_| {
        let best = exhaustive(&rows, |values| naive_scale(scale, values, p));
        let scores = rows.dot(&best);
        for (mut row, score) in rows.rows_mut().into_iter().zip(scores) {
            row.scaled_add(-score, &best);
            if row.dot(&row) < 1e-22 * score * score {
                row.fill(0.0);
            }
        }
        is_among(&best, model.components())
    })
}

proptest! {
    #![proptest_config(seeded(90))]

    #[test]
    fn screening_never_changes_the_direction(scale in 0..6usize, kind in 0..5usize, n in 20..150usize, p in 3..9usize, seed: u64) {
        prop_assert!(is_exhaustive(draw(KINDS[kind], n, p, seed), SCALES[scale], 2));
    }

    #[test]
    fn near_ties_along_a_dominant_column_go_to_the_best(kind in 0..5usize, n in 100..260usize, power in 1.0..3.0f64, seed: u64) {
        let mut rows = draw(KINDS[kind], n, 5, seed);
        rows.column_mut(1).mapv_inplace(|value| value * 10f64.powf(power));
        prop_assert!(is_exhaustive(rows, ScaleKind::Qn, 1));
    }

    #[test]
    fn updated_products_screen_wide_rows_exactly(mad: bool, kind in 0..5usize, n in 32..60usize, p in 30..200usize, power in 0.0..3.0f64, seed: u64) {
        let mut rows = draw(KINDS[kind], n, p, seed);
        rows.column_mut(1).mapv_inplace(|value| value * 10f64.powf(power));
        let scale = if mad { ScaleKind::Mad } else { ScaleKind::Qn };
        prop_assert!(is_exhaustive(rows, scale, 4));
    }

    #[test]
    fn screening_is_exact_over_groups(scale in 0..6usize, kind in 0..5usize, half in 25..70usize, log: bool, seed: u64) {
        let mut rows = draw(KINDS[kind], 2 * half, 4, seed);
        rows.slice_mut(s![half.., 0]).mapv_inplace(|value| 6.0 * value);
        let groups: Vec<usize> = (0..2 * half).map(|i| i / half).collect();
        let pca = CommonPca::new().n_components(1).scale(SCALES[scale]).search(Search::Observations);
        let pca = pca.criterion(if log { Criterion::Log } else { Criterion::Linear });
        let model = pca.reweight(Reweight::Never).fit(rows.view(), &groups).unwrap();
        rows -= &model.centers().select(Axis(0), &groups);
        let best = exhaustive(&rows, |values| {
            let [a, b] = [&values[..half], &values[half..]].map(|v| naive_scale(SCALES[scale], v, 4));
            if log { (a * b).sqrt() } else { a.hypot(b) }
        });
        prop_assert!(is_among(&best, model.components()));
    }

    #[test]
    fn refinement_never_ends_lower(scale in 0..6usize, kind in 0..5usize, n in 15..50usize, p in 2..20usize, seed: u64) {
        let rows = draw(KINDS[kind], n, p, seed);
        let first = |search| {
            let pca = ProjectionPursuitPca::new().n_components(1).scale(SCALES[scale]).search(search);
            pca.fit(rows.view()).unwrap().explained_variance()[0]
        };
        prop_assert!(first(Search::Refined) >= first(Search::Observations) * (1.0 - 1e-10));
    }

    #[test]
    fn the_l1_median_has_a_zero_subgradient(kind in 0..5usize, n in 1..80usize, p in 2..6usize, thinness in 0..9i32, seed: u64) {
        let mut rows = draw(KINDS[kind], n, p, seed);
        rows.slice_mut(s![.., 1..]).mapv_inplace(|value| value * 0.1f64.powi(thinness));
        let center = l1_median(rows.view()).unwrap();
        let (mut force, mut on_center) = (Array1::zeros(p), 0.0);
        for row in (rows - &center).rows() {
            match row.dot(&row).sqrt() {
                length if length < 1e-14 => on_center += 1.0,
                length => force.scaled_add(1.0 / length, &row),
            }
        }
        prop_assert!(force.dot(&force).sqrt() <= on_center + 1e-6, "{force} against {on_center}");
    }
}

#[test]
fn the_l1_median_lands_on_a_row_and_handles_a_line() {
    // The angle at the first vertex is above 120 degrees.
    let triangle = ndarray::array![[0.25, 0.5], [10.0, 3.0], [-4.0, 1.0]];
    assert_eq!(l1_median(triangle.view()).unwrap(), triangle.row(0));
    let line = ndarray::array![[0.0, 1.0], [1.0, -1.0], [3.0, -5.0], [9.0, -17.0]];
    assert_eq!(l1_median(line.view()).unwrap(), ndarray::array![2.0, -3.0]);
}
