//! Jitter for discrete columns: ratings, counts and 0/1 values, whose steps would pass for gaps.

use faer::{ColMut, Mat, MatRef};

use super::plan::Plan;
use super::speed;
use crate::math::linalg::column_mut;
use crate::math::order::{argsort, median_in_place, sort};
use crate::math::random::{Purpose, normal, stream};
use crate::math::vector::{column, largest_magnitude, project, squared_row_norms};
use crate::parallel::{self, Share};
use crate::scale::MAD_FACTOR;
use crate::table::Ties;

/// The most that round-off makes of a ratio of one.
const ROUNDED: f64 = 1.0 + 1e-12;

/// Whether some column is [`Tied`].
pub fn has_ties(rows: MatRef<'_, f64>) -> bool {
    (0..rows.ncols()).any(|j| many_ties(column(rows, j)).is_some())
}

/// The rows with normal noise in each discrete column; `None` if there is none, or if most rows
/// coincide.
pub fn jittered(rows: MatRef<'_, f64>, noise: f64) -> Option<Mat<f64>> {
    let (n, p) = rows.shape();
    let tied = Vec::from_iter(parallel::map(p, Share::AtLeast(1), |j| Tied::of(rows, j, noise)));
    let spread = |j: usize| {
        MAD_FACTOR * median_in_place(&mut Vec::from_iter(column(rows, j).iter().map(|v| v.abs())))
    };
    let spreads = Vec::from_iter(parallel::map(p, Share::AtLeast(1), spread));
    let is_mostly_zeros = 2 * spreads.iter().filter(|&&spread| spread == 0.0).count() > p;
    let cells = if is_mostly_zeros { cell_sizes(rows) } else { Vec::new() };
    let [small_cell, cell] =
        [10, 2].map(|part| cells.get(cells.len() / part).copied().unwrap_or(0.0));
    let usual = match largest_magnitude(&spreads) {
        // Among measured cells, the least value that rows share may be the outliers' own.
        0.0 => tied
            .iter()
            .flatten()
            .flat_map(|column| column.steps.first())
            .fold(cell, |least, step| least.min(step.size)),
        widest => widest,
    };
    let small = ROUNDED * Plan::SMALL_STEP * usual;
    let mut steps = Vec::from_iter(tied.iter().map(|column| column.as_ref()?.step(small)));
    let at_medians = squared_row_norms(rows).iter().filter(|&&square| square == 0.0).count();
    if 2 * at_medians > n {
        return None;
    }
    // Among zeros, having a cell at all is a step, however finely its value is measured. But noise that
    // drowned the smaller rows would hide how long the tail is.
    for (step, column) in steps.iter_mut().zip(&tied) {
        let filled = column.as_ref().map_or(0.0, |column| column.typical.min(small_cell));
        if filled > Plan::SMALL_STEP * step.unwrap_or(0.0) {
            *step = Some(filled);
        }
    }
    steps.iter().any(Option::is_some).then(|| with_noise(rows, &steps))
}

/// The size of the cells that are not zero, for each row that has any; in increasing order.
fn cell_sizes(rows: MatRef<'_, f64>) -> Vec<f64> {
    let mut counts = vec![0.0; rows.nrows()];
    for j in 0..rows.ncols() {
        let cells = counts.iter_mut().zip(column(rows, j));
        cells.for_each(|(count, &value)| *count += f64::from(value != 0.0));
    }
    let filled = squared_row_norms(rows).into_iter().zip(counts).filter(|(_, count)| *count > 0.0);
    let mut sizes = Vec::from_iter(filled.map(|(sum, count)| (sum / count).sqrt()));
    sort(&mut sizes);
    sizes
}

/// If many of the `values` are equal to the middle one, but not all.
fn many_ties(values: &[f64]) -> Option<Ties> {
    Some(Ties::of_centred(values)).filter(|ties| ties.are_many() && !ties.are_all())
}

/// A column in which many rows, but not all, have the middle value.
struct Tied {
    ties: Ties,
    /// The median distance from it.
    halfway: f64,
    /// The median of those above zero.
    typical: f64,
    /// The distances above zero that several rows share, in increasing order.
    steps: Vec<Step>,
}

struct Step {
    size: f64,
    rows: usize,
}

impl Tied {
    fn of(rows: MatRef<'_, f64>, index: usize, noise: f64) -> Option<Self> {
        let values = column(rows, index);
        let ties @ Ties { value: middle, count, .. } = many_ties(values)?;
        let mut deviations = Vec::from_iter(values.iter().map(|value| (value - middle).abs()));
        sort(&mut deviations);
        let (mut steps, mut rest) = (Vec::new(), &deviations[count..]);
        while let Some(&size) = rest.first() {
            // A step up and a step down are the same, also in units that round them apart.
            let rows = rest.iter().take_while(|&&d| d <= size * ROUNDED + 2.0 * noise).count();
            if rows > 1 {
                steps.push(Step { size, rows });
            }
            rest = &rest[rows..];
        }
        let typical = deviations[(count + values.len()) / 2];
        Some(Self { ties, halfway: deviations[values.len() / 2], typical, steps })
    }

    /// The widest of the common steps, as outliers can lie between the others. Those beyond most of
    /// the rows, or beyond `small` if most rows tie, may be the outliers' own.
    fn step(&self, small: f64) -> Option<f64> {
        let reach = if self.ties.are_majority() { small } else { self.halfway };
        let steps = || self.steps.iter().take_while(|step| step.size <= reach);
        let most = steps().map(|step| step.rows).max()?;
        Some(steps().filter(|step| 2 * step.rows >= most).last()?.size)
    }
}

/// The noise is dealt out by the rows' values, so that their order has no say.
pub fn with_noise(rows: MatRef<'_, f64>, steps: &[Option<f64>]) -> Mat<f64> {
    let (n, p) = rows.shape();
    let (mut rng, mut keys) = (stream(0, Purpose::Directions, 1), vec![0.0; n]);
    project(rows, &Vec::from_iter((0..p).map(|_| normal(&mut rng))), &mut keys);
    let (order, mut jittered) = parallel::join(|| argsort(&keys), || rows.to_owned());
    let add_noise = |j: usize, target: ColMut<'_, f64>| {
        if let Some(step) = steps[j] {
            let (values, mut rng) =
                (column_mut(target.as_mat_mut(), 0), stream(0, Purpose::Simulation, j));
            order.iter().for_each(|&i| values[i] += Plan::JITTER * step * normal(&mut rng));
        }
    };
    parallel::map_pieces(jittered.col_iter_mut(), speed::share(n), add_noise).for_each(drop);
    jittered
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::{Control, Job};

    #[test]
    fn steps_are_those_of_a_plain_count() {
        for (zeros, ones, twos) in (3..12).flat_map(|a| (1..20).map(move |b| (a, b, a * b % 7))) {
            let sizes = [vec![0.0; zeros], vec![1.0; ones], vec![1.5], vec![2.0; twos]].concat();
            let n = sizes.len();
            // The steps down are a little longer, as after a change of units.
            let rows = Mat::from_fn(n, 1, |i, _| sizes[i] * [1.0, -1.0 - 1e-14][i % 2]);
            let tied = Tied::of(rows.as_ref(), 0, 0.0).unwrap();
            let steps = tied.steps.iter().map(|step| (step.size as f32, step.rows));
            let shared = [(1.0, ones), (2.0, twos)].into_iter().filter(|step| step.1 > 1);
            assert!(steps.eq(shared), "{zeros}, {ones}, {twos}");
            assert_eq!((tied.ties.count, tied.halfway as f32), (zeros, sizes[n / 2] as f32));
        }
    }

    #[test]
    fn the_noise_has_half_a_step_in_each_discrete_column_and_is_each_rows_own() {
        let (n, steps) = (5000, [1.0, 0.0, 4.0, 2.0]);
        let given = steps.map(|step| (step > 0.0).then_some(step));
        let run = |_: &Job| Ok(with_noise(Mat::zeros(n, 4).as_ref(), &given));
        let noise = Control::default().run(run).unwrap();
        let covariance = noise.transpose() * &noise / n as f64;
        for (a, b) in (0..4).flat_map(|a| (0..4).map(move |b| (a, b))) {
            let size = steps[a] * steps[b] / 4.0;
            assert!((covariance[(a, b)] - size * f64::from(a == b)).abs() <= 0.1 * size);
        }
        let mut lengths = squared_row_norms(noise.as_ref());
        sort(&mut lengths);
        assert!(lengths.windows(2).all(|pair| pair[0] < pair[1]));
    }
}
