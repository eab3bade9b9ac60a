//! Ratings, counts and 0/1 columns, whose gaps must not be taken for a border with outliers.

use faer::{ColMut, Mat, MatRef};

use crate::control::Job;
use crate::math::linalg::column_mut;
use crate::math::order::{argsort, median_in_place, sort};
use crate::math::random::{Purpose, normal, stream};
use crate::math::vector::{column, project, squared_row_norms, vectorized};
use crate::message::{Message, message};
use crate::parallel::{self, Share};
use crate::scale::{MAD_FACTOR, is_balanced};

/// A column whose middle value holds most rows is coarse only if its step is at most this many
/// standard deviations of the widest column. With a larger step, the others are outliers.
/// Standardising makes the step of a 0/1 column with a tenth of ones 3.3.
const SMALL_STEP: f64 = 4.0;
/// The blur's standard deviation, in steps: two normal laws that are two apart have one mode.
const BLUR: f64 = 0.5;
/// A column's draws, which a longer column uses again. So many have their law to a few percent.
const DRAWS: usize = 1024;
/// The most that round-off makes of a ratio of one.
const ROUNDED: f64 = 1.0 + 1e-12;

struct Coarse {
    index: usize,
    step: f64,
    /// The rows at its middle value.
    count: usize,
}

/// Whether a tenth of the rows, but not all, share a column's middle value.
pub fn has_ties(rows: MatRef<'_, f64>) -> bool {
    (0..rows.ncols()).any(|j| tied_middle(column(rows, j)).is_some())
}

/// The middle value and its count, if a tenth of the values are equal to it, but not all.
/// The values are placed about their median, so the least that is not negative is the middle one.
fn tied_middle(values: &[f64]) -> Option<(f64, usize)> {
    // Adding zero clears the sign of -0; the bits of the values that keep theirs are the largest.
    let bits = vectorized!(values.iter().fold(u64::MAX, |least, v| least.min((v + 0.0).to_bits())));
    let middle = f64::from_bits(bits);
    let tied = vectorized!(values.iter().filter(|&&value| value == middle).count());
    (2.max(values.len() / 10)..values.len()).contains(&tied).then_some((middle, tied))
}

/// A column whose middle value is tied.
struct Tied {
    index: usize,
    middle: f64,
    /// The rows at that value, and all rows.
    count: usize,
    length: usize,
    /// The two middle ones of all rows' distances from it.
    halfway: [f64; 2],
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
        let ((middle, count), length) = (tied_middle(values)?, values.len());
        let mut deviations: Vec<f64> = values.iter().map(|value| (value - middle).abs()).collect();
        sort(&mut deviations);
        let (mut halfway, mut steps, mut first) = ([0.0; 2], Vec::new(), count);
        while let Some(&size) = deviations.get(first) {
            // A step up and a step down are the same, also in units that round them apart.
            let rows = count_up_to(&deviations[first..], size * ROUNDED + 2.0 * noise);
            for (target, rank) in halfway.iter_mut().zip([(length - 1) / 2, length / 2]) {
                if first <= rank {
                    *target = size;
                }
            }
            if rows > 1 {
                steps.push(Step { size, rows });
            }
            first += rows;
        }
        Some(Self { index, middle, count, length, halfway, steps })
    }

    /// `None` if the median lies between the middle value and the one below.
    fn median_deviation(&self) -> Option<f64> {
        (self.middle == 0.0).then(|| self.halfway[0].midpoint(self.halfway[1]))
    }

    fn is_mostly_one_value(&self) -> bool {
        2 * self.count > self.length
    }

    /// Its step is the widest of the common ones, as outliers can lie between the others. Those
    /// beyond most rows, or beyond `small` if most rows tie, may be the outliers' own.
    fn coarse(&self, small: f64) -> Option<Coarse> {
        let reach = if self.is_mostly_one_value() { small } else { self.halfway[1] };
        let steps = || self.steps.iter().take_while(|step| step.size <= reach);
        let most = steps().map(|step| step.rows).max()?;
        let step = steps().filter(|step| 2 * step.rows >= most).last()?.size;
        Some(Coarse { index: self.index, step, count: self.count })
    }
}

/// How many of the `sorted` values are within the `bound`, as the first is. It is quick for few.
fn count_up_to(sorted: &[f64], bound: f64) -> usize {
    let mut beyond = 1;
    while sorted.get(beyond).is_some_and(|&value| value <= bound) {
        beyond *= 2;
    }
    1 + sorted[1..beyond.min(sorted.len())].partition_point(|&value| value <= bound)
}

/// The rows, which are placed about their medians, with each coarse value blurred over its step.
/// It is for the search alone. `None` if no column is coarse.
pub fn smoothed(
    rows: MatRef<'_, f64>,
    in_data: &[usize],
    noise: f64,
    job: &Job,
) -> Option<Mat<f64>> {
    let tied: Vec<Tied> =
        parallel::map(rows.ncols(), Share::AtLeast(1), |j| Tied::of(rows, j, noise))
            .flatten()
            .collect();
    let least_step =
        tied.iter().filter_map(|column| Some(column.steps.first()?.size)).reduce(f64::min)?;
    let spread = |j: usize| {
        let known = tied.iter().find(|column| column.index == j).and_then(Tied::median_deviation);
        let deviations = || Vec::from_iter(column(rows, j).iter().map(|value| value.abs()));
        MAD_FACTOR * known.unwrap_or_else(|| median_in_place(&mut deviations()))
    };
    // Only a column of mostly one value is compared with the widest.
    let compared = if tied.iter().any(Tied::is_mostly_one_value) { rows.ncols() } else { 0 };
    let widest = parallel::map(compared, Share::AtLeast(1), spread).fold(0.0, f64::max);
    let small = ROUNDED * SMALL_STEP * if widest > 0.0 { widest } else { least_step };
    let columns: Vec<Coarse> = tied.iter().filter_map(|column| column.coarse(small)).collect();
    let at_medians = squared_row_norms(rows).iter().filter(|&&s| s == 0.0).count();
    if columns.is_empty() || 2 * at_medians > rows.nrows() {
        return None;
    }
    let n = rows.nrows();
    if columns.iter().any(|column| !is_balanced(column.count, n)) {
        let mostly_one_value = columns.iter().filter(|column| 2 * column.count > n);
        let indices: Vec<usize> = mostly_one_value.map(|column| in_data[column.index]).collect();
        job.warn_of_ties(message![
            "over half of the rows share one value in ",
            Message::columns(&indices),
            match indices.len() {
                1 => "; its steps are small, so it is taken as a coarse measurement",
                _ => "; their steps are small, so they are taken as coarse measurements",
            },
            ". That suits counts, ratings and pixels; if the other values are errors, correct them \
             or drop such columns",
        ]);
    }
    Some(blurred(rows, &columns))
}

/// The noise is dealt out by the rows' values, so that their order has no say.
fn blurred(rows: MatRef<'_, f64>, columns: &[Coarse]) -> Mat<f64> {
    let (n, p) = rows.shape();
    let draws = |purpose: Purpose, task: usize, count: usize| {
        let mut rng = stream(0, purpose, task);
        Vec::from_iter((0..count).map(|_| normal(&mut rng)))
    };
    let order = || {
        let mut keys = vec![0.0; n];
        project(rows, &draws(Purpose::Directions, 1, p), &mut keys);
        argsort(&keys)
    };
    let noise_of = |place: usize| draws(Purpose::Simulation, columns[place].index, n.min(DRAWS));
    let prepare = || {
        let noise = parallel::map(columns.len(), Share::AtLeast(1), noise_of);
        (rows.to_owned(), noise.collect::<Vec<_>>())
    };
    let (order, (mut blurred, noise)) = parallel::join(order, prepare);
    let blur = |index: usize, target: ColMut<'_, f64>| {
        if let Some(place) = columns.iter().position(|column| column.index == index) {
            let (values, spread) = (column_mut(target.as_mat_mut(), 0), BLUR * columns[place].step);
            for (lap, order) in order.chunks(DRAWS).enumerate() {
                // Each column moves on by another length, so rows a lap apart get other noise.
                let (skipped, first) = noise[place].split_at(lap * (place + 1) % DRAWS);
                let (early, late) = order.split_at(first.len().min(order.len()));
                for (draws, order) in [(first, early), (skipped, late)] {
                    draws.iter().zip(order).for_each(|(draw, &i)| values[i] += spread * draw);
                }
            }
        }
    };
    let share = Share::AtLeast(1 + 8192 / n);
    parallel::map_pieces(blurred.col_iter_mut(), share, blur).for_each(drop);
    blurred
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::order::indices_where;

    #[test]
    fn steps_and_middle_deviations_are_those_of_a_plain_count() {
        for (zeros, ones, twos) in (3..12).flat_map(|a| (1..20).map(move |b| (a, b, a * b % 7))) {
            let sizes = [vec![0.0; zeros], vec![1.0; ones], vec![1.5], vec![2.0; twos]].concat();
            let n = sizes.len();
            // The steps down are a little longer, as after a change of units.
            let rows = Mat::from_fn(n, 1, |i, _| sizes[i] * [1.0, -1.0 - 1e-14][i % 2]);
            let tied = Tied::of(rows.as_ref(), 0, 0.0).unwrap();
            let steps = tied.steps.iter().map(|step| (step.size as f32, step.rows));
            let shared = [(1.0, ones), (2.0, twos)].into_iter().filter(|step| step.1 > 1);
            assert!(steps.eq(shared), "{zeros}, {ones}, {twos}");
            let middle = [sizes[(n - 1) / 2] as f32, sizes[n / 2] as f32];
            assert_eq!((tied.count, tied.halfway.map(|size| size as f32)), (zeros, middle));
        }
    }

    #[test]
    fn the_noise_has_half_a_step_in_each_coarse_column_and_is_each_rows_own() {
        let (n, steps) = (5000, [1.0, 0.0, 4.0, 2.0]);
        let columns =
            Vec::from_iter(indices_where(4, |j| steps[j] > 0.0).into_iter().map(|index| Coarse {
                index,
                step: steps[index],
                count: n,
            }));
        let run = |_: &Job| Ok(blurred(Mat::zeros(n, 4).as_ref(), &columns));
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
