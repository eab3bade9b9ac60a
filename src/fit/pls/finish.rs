//! From the rows' weights to the model: weighted PLS, its errors and its range.

use faer::Mat;
use ndarray::{Array1, Array2, Array3, Axis, aview1};

use super::bend::Bend;
use super::counts::{Bounds, ByCount};
use super::model::PlsModel;
use super::noise_trend;
use super::responses::{Responses, mean_and_variance, mean_of, observed};
use super::search::{TRUSTED_WEIGHT, Verdict};
use super::validation::Errors;
use super::weighted::WeightedFit;
use crate::axes::SubsetPca;
use crate::control::Job;
use crate::error::{Error, Result, WarningKind};
use crate::fit::Components;
use crate::fit::specimens::Specimens;
use crate::math::linalg::{Axes, eigen, gram, product, to_array};
use crate::math::order::{indices_where, pick, sort};
use crate::math::subset::centered_subset;
use crate::math::vector::{column, combine_rows, dominant_index, squared_distances};
use crate::message::{Part, message};
use crate::model::PcaModel;
use crate::table::coinciding;

/// Left-out rows within this many noise deviations may be the good rows' own tail, so they count in
/// the intervals.
const OWN_TAIL: f64 = 4.5;
/// So many components are tried past the best number, as the errors may pause in their fall.
const LEAD: usize = 8;

fn as_columns(fit: &WeightedFit, vector: impl Fn(usize) -> Vec<f64>) -> Mat<f64> {
    let columns = Vec::from_iter((0..fit.components.len()).map(vector));
    Mat::from_fn(columns.first().map_or(0, Vec::len), columns.len(), |i, a| columns[a][i])
}

/// The `weights` are those of the verdict, times any that the user has given.
pub fn model(
    table: &Specimens,
    responses: &Responses,
    (Verdict { weights: trust, misfits }, weights): (Verdict, &[f64]),
    components: Components,
    job: &Job,
) -> Result<PlsModel> {
    job.begin("cross-validation", 0);
    let (training, n) = (responses.training(table), weights.len());
    let (specimens, used) =
        (table.labels(&Vec::from_iter(0..n)), indices_where(n, |i| weights[i] > 0.0));
    let (ByCount { errors, sizes }, count) = if let Components::Count(count) = components {
        (ByCount::up_to(training, &specimens, weights, count, job)?, count)
    } else {
        let Bounds { usual, most } = Bounds::of(table, &used);
        let found = ByCount::past_the_best(training, &specimens, weights, most, LEAD, job)?;
        let rows = trust.iter().sum::<f64>() * table.count(&used) as f64 / used.len() as f64;
        let count = found.best_count(rows, usual);
        (found, count)
    };
    // With missing values, the components' slopes do not give what they explain.
    let (mut fit, mut unexplained) =
        (WeightedFit::new(weights.to_vec(), training.responses), Vec::new());
    training.extend(std::slice::from_mut(&mut fit), count, job, |fits| {
        let square = |j: usize| {
            mean_of(fits[0].residuals.col_as_slice(j), weights, |residual| residual * residual)
        };
        unexplained.push((0..training.responses.ncols()).map(square).sum::<f64>());
    })?;
    match fit.components.len() {
        0 => return Err(coinciding()),
        rank if rank < count && components != Components::Auto => {
            return Err(Error::TooManyComponents {
                requested: count,
                rank,
                what: "the rows that are used",
            });
        }
        _ => {}
    }
    let (k, q) = (fit.components.len(), training.responses.ncols());
    let variances =
        Vec::from_iter((0..q).map(|j| mean_and_variance(column(training.responses, j), weights).1));
    warn_if_weak(&variances, &sizes[k - 1], job);

    let (reduction, units) = (&table.reduction, aview1(&responses.units));
    let unit = reduction.coordinates.unit;
    let in_columns = |vector: &dyn Fn(usize) -> Vec<f64>| {
        Result::Ok(to_array(reduction.directions(as_columns(&fit, vector).as_ref(), job)?.as_ref()))
    };
    let extracted = &fit.components;
    let directions = in_columns(&|a| extracted[a].direction.clone())?;
    let signs = directions
        .map_axis(Axis(0), |direction| direction[dominant_index(&direction.to_vec())].signum());
    let lengths = Array1::from_iter(extracted.iter().map(|component| component.length));
    let loadings = in_columns(&|a| {
        combine_rows(
            training.rows,
            &Vec::from_iter(extracted[a].scores.iter().zip(weights).map(|(a, b)| a * b)),
        )
    })?;
    let slopes = Array2::from_shape_fn((q, k), |(j, a)| extracted[a].slopes[j]);
    let center =
        Vec::from_iter(combine_rows(training.rows, weights).into_iter().map(|sum| sum / fit.total));
    let lengths_of_rows = squared_distances(training.rows, &center);
    let x_shares = loadings.pow2().sum_axis(Axis(0))
        / (fit.total * mean_of(&lengths_of_rows, weights, |length| length));
    let total = variances.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let before = |a: usize| if a == 0 { total } else { unexplained[a - 1] };
    let y_shares = Array1::from_shape_fn(k, |a| (before(a) - unexplained[a]).max(0.0) / total);
    let bend = |j: usize| {
        let [values, misses] = [training.responses, errors[k - 1].residuals.as_ref()]
            .map(|all| pick(column(all, j), &used));
        let bend = Bend::suggested(&values, &misses, &pick(weights, &used));
        bend.map_or(0.0, |bend| bend.sign)
    };
    let in_intervals = indices_where(n, |i| weights[i] > 0.0 || misfits[i] < OWN_TAIL);
    let (residuals, trends) = interval_sizes(&errors[k - 1], responses, &in_intervals);
    let regular = regular_rows(&trust, &used);
    Ok(PlsModel {
        center: reduction.coordinates.placement.restore(&reduction.point(&center, job)?).into(),
        response_center: aview1(&fit.intercepts).to_owned() * units + aview1(&responses.origin),
        vip: importances(&directions, &slopes),
        x_rotations: in_columns(&|a| extracted[a].rotation.clone())? * &lengths * &signs,
        x_loadings: loadings / &lengths * &signs,
        x_weights: directions * &signs,
        y_loadings: slopes / &lengths * &signs / unit * units.insert_axis(Axis(1)),
        score_lengths: lengths * unit,
        total_weight: fit.total,
        rmsecv: Array2::from_shape_fn((sizes.len(), q), |(a, j)| sizes[a][j] * units[j]),
        residuals: residuals * units.insert_axis(Axis(1)),
        noise_trends: Some(trends),
        curvature: Some((0..q).map(bend).collect()),
        response_scale: Some(if responses.are_standardised {
            units.to_owned()
        } else {
            Array1::ones(q)
        }),
        x_shares: Some(x_shares),
        y_shares: Some(y_shares),
        range: range(table, responses, weights, &regular, k, job)?,
        weights: trust.into(),
        warnings: job.take_warnings(),
    })
}

fn warn_if_weak(variances: &[f64], errors: &[f64], job: &Job) {
    for (j, (&variance, error)) in variances.iter().zip(errors).enumerate() {
        if variance > 0.0 && error * error >= variance {
            let message = message![
                "the model predicts ",
                Part::Response(j),
                " no better than its mean does, by cross-validation; check that the reference \
                 values belong to these rows, and that n_components is not too high",
            ];
            job.warn(WarningKind::WeakFit, message);
        }
    }
}

/// Those that set the model's range.
fn regular_rows(weights: &[f64], used: &[usize]) -> Vec<usize> {
    let regular = indices_where(weights.len(), |i| weights[i] >= TRUSTED_WEIGHT);
    if 2 * regular.len() > used.len() { regular } else { used.to_vec() }
}

/// Wold's variable importance in projection: the columns' squared weights, averaged by what each
/// component explains of the responses.
fn importances(directions: &Array2<f64>, slopes: &Array2<f64>) -> Array1<f64> {
    let explained = slopes.pow2().sum_axis(Axis(0));
    let share = directions.nrows() as f64 / explained.sum().max(f64::MIN_POSITIVE);
    (directions.pow2().dot(&explained) * share).sqrt()
}

/// For each response: the sizes of these rows' studentised residuals over their trend, in increasing
/// order, and that trend in the response's own units.
fn interval_sizes(
    errors: &Errors,
    responses: &Responses,
    rows: &[usize],
) -> (Array2<f64>, Array3<f64>) {
    let q = responses.units.len();
    let mut table = Array2::zeros((q, rows.len()));
    let mut trends = Array3::zeros((q, 2, noise_trend::STRETCHES));
    for j in 0..q {
        let of_rows = |value_of: &dyn Fn(usize) -> f64| {
            observed(&Vec::from_iter(rows.iter().map(|&i| value_of(i))))
        };
        let mut sizes = of_rows(&|i| errors.studentised(i, j));
        let predictions = of_rows(&|i| {
            responses.origin[j]
                + responses.units[j] * (responses.values[(i, j)] - errors.residuals[(i, j)])
        });
        let trend = noise_trend::of(&predictions, &sizes);
        sizes
            .iter_mut()
            .zip(predictions)
            .for_each(|(size, at)| *size /= noise_trend::at(trend.view(), at));
        sort(&mut sizes);
        // A response with fewer values repeats them, each as the rank that a new one would pass.
        for (at, out) in table.row_mut(j).iter_mut().enumerate() {
            let rank = ((at + 1) * (sizes.len() + 1)).div_ceil(rows.len() + 1) - 1;
            *out = sizes.get(rank).or(sizes.last()).copied().unwrap_or(0.0);
        }
        trends.index_axis_mut(Axis(0), j).assign(&trend);
    }
    (table, trends)
}

/// The PCA of the `regular` rows within the span of the `count` PLS directions. Its score distance
/// is that of the PLS scores.
fn range(
    table: &Specimens,
    responses: &Responses,
    weights: &[f64],
    regular: &[usize],
    count: usize,
    job: &Job,
) -> Result<PcaModel> {
    let training = responses.training(table);
    table.model(regular, regular, job, |members| {
        let mut fold_weights = weights.to_vec();
        regular.iter().for_each(|&i| fold_weights[i] = 0.0);
        members.iter().for_each(|&i| fold_weights[i] = weights[i]);
        let shares = Vec::from_iter(
            (0..fold_weights.len())
                .map(|i| f64::from(members.binary_search(&i).is_ok()) / members.len() as f64),
        );
        let fit = training.fit(fold_weights, count, job)?;
        let basis = as_columns(&fit, |a| fit.components[a].direction.clone());
        let mean = combine_rows(training.rows, &shares);
        if fit.components.is_empty() {
            return Ok(SubsetPca {
                mean,
                axes: Axes {
                    variances: Vec::new(),
                    directions: Mat::zeros(training.rows.ncols(), 0),
                },
            });
        }
        let scores = centered_subset(product(training.rows, basis.as_ref()).as_ref(), members).0;
        let within = eigen((gram(scores.as_ref()) / (members.len().max(2) - 1) as f64).as_ref())?;
        let floor = table.noise().max(1e-7 * within.variances[0].sqrt());
        let Axes { variances, directions } = within.above(floor);
        Ok(SubsetPca {
            mean,
            axes: Axes { variances, directions: product(basis.as_ref(), directions.as_ref()) },
        })
    })
}
