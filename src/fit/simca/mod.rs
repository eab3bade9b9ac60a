//! Class models: a robust PCA for each class, so that a row can belong to one, several or none.

mod class;
mod model;
mod rivals;

use ndarray::ArrayView2;

use self::class::{Class, FEWEST_ROWS};
pub use self::model::SimcaModel;
use self::rivals::Rivals;
use super::Components;
use super::specimens::{Specimens, check_length};
use crate::control::{Control, Job};
use crate::error::{Error, Result, WarningKind, check_probability};
use crate::math::order::{indices_where, pick};
use crate::memory::{Sizes, reserve, threads};
use crate::message::{Part, message};
use crate::model::PcaModel;
use crate::scale::pooled_scales;
use crate::select::Selector;
use crate::table::{check_finite, check_shape, select_rows};

/// The most times that the classes take in rows and give them up.
const ROUNDS: usize = 4;
/// Every class judges every row, so the time grows with the square of the classes.
const MOST_CLASSES: usize = 1000;

/// Soft independent modelling of class analogies (Wold, 1976) that finds the wrongly labelled rows.
///
/// Each class is the PCA of its own rows, less those that lie far from it when they are held out, and
/// less those that another class fits better. Its limits come from held-out distances too.
///
/// ```
/// use robpp::ndarray::Array2;
///
/// let noise = |i: usize, j: usize| ((i * i + j * j * i) as f64).sin();
/// let data = Array2::from_shape_fn((80, 6), |(i, j)| noise(i, j) + (8 * (i / 40)) as f64);
/// let mut classes = Vec::from_iter((0..80).map(|i| i / 40));
/// classes[3] = 1;
/// let model = robpp::RobustSimca::new().n_components(2).fit(data.view(), &classes)?;
/// assert_eq!(model.better_classes()[3], Some(0));
/// assert_eq!(model.predict(data.view())?[3], 0);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RobustSimca {
    n_components: Components,
    components_by_class: Option<Vec<Components>>,
    standardize: bool,
    level: f64,
    max_outlier_fraction: Option<f64>,
    seed: u64,
    pub(crate) control: Control,
}

impl Default for RobustSimca {
    fn default() -> Self {
        Self {
            n_components: Components::Auto,
            components_by_class: None,
            standardize: false,
            level: 0.95,
            max_outlier_fraction: None,
            seed: 0,
            control: Control::default(),
        }
    }
}

impl RobustSimca {
    /// With the components that stand out from each class's noise, and a level of 0.95.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components each class keeps.
        n_components: impl Into<Components>,
        /// The same for each class apart, in place of [`Self::n_components`].
        components_by_class: impl Into<Option<Vec<Components>>>,
        /// Whether to divide each column by its Qn within the classes first (default false).
        standardize: bool,
        /// The share of its own new rows that a class should accept.
        level: f64,
        /// The largest share of each class's rows that may be left out, from 0 to 0.5. By default it is
        /// up to half, with a warning above a third.
        max_outlier_fraction: impl Into<Option<f64>>,
    }
    run_setters!();

    /// Fits rows whose `classes` are numbered from 0. There may be only one.
    ///
    /// # Errors
    /// If a value is not finite, the labels are not one a row, a class has fewer than 3 specimens or
    /// a lower rank than the components, there are over 1000 classes, or `level` or
    /// `max_outlier_fraction` is outside its range.
    pub fn fit(&self, data: ArrayView2<'_, f64>, classes: &[usize]) -> Result<SimcaModel> {
        self.fit_specimens(data, classes, None)
    }

    /// [`Self::fit`] where rows with the same value in `groups` are scans of one specimen, and so are
    /// held out together.
    ///
    /// # Errors
    /// As [`Self::fit`].
    pub fn fit_grouped(
        &self,
        data: ArrayView2<'_, f64>,
        classes: &[usize],
        groups: &[usize],
    ) -> Result<SimcaModel> {
        self.fit_specimens(data, classes, Some(groups))
    }

    pub(crate) fn fit_specimens(
        &self,
        data: ArrayView2<'_, f64>,
        labels: &[usize],
        groups: Option<&[usize]>,
    ) -> Result<SimcaModel> {
        let n = data.nrows();
        check_probability("level", self.level)?;
        check_length("class labels", labels.len(), n)?;
        groups.map(|groups| check_length("group labels", groups.len(), n)).transpose()?;
        check_shape(data.dim(), FEWEST_ROWS)?;
        Selector::check_cap(self.max_outlier_fraction)?;
        let members = members_of(labels)?;
        let components =
            self.components_by_class.clone().unwrap_or(vec![self.n_components; members.len()]);
        if components.len() != members.len() {
            let problem = format!("got {} numbers for {} classes", components.len(), members.len());
            return Err(Error::parameter("n_components", problem));
        }
        components
            .iter()
            .try_for_each(|count| count.at_most(data.ncols(), "the data").map(drop))?;
        self.control.run(|job| {
            let Sizes { table, column, .. } = Sizes::of(data.dim());
            let largest = members.iter().map(Vec::len).max().unwrap_or(0);
            let at_work = threads() as f64 * Selector::footprint((largest, data.ncols()));
            reserve(4.0 * table + at_work + column * (40 + 4 * members.len()) as f64)?;
            check_finite(data, job)?;
            let scales = self.scales(data, &members, job)?;
            job.begin("cores of the classes", members.len());
            let mut classes = job.map(members.len(), |c| {
                let (rows, groups) =
                    (select_rows(data, &members[c]), groups.map(|all| pick(all, &members[c])));
                let table = Specimens::new(rows.view(), scales.clone(), groups.as_deref(), job);
                let class =
                    table.and_then(|table| Class::new(table, components[c], self.seed, job));
                job.advance()?;
                class.map_err(|error| error.in_group(c))
            })?;
            job.begin("wrong labels", ROUNDS + 1);
            let mut round = 0;
            let rivals = loop {
                let rivals = Rivals::new(&classes, &members, data, job)?;
                job.advance()?;
                let kept = job.map(classes.len(), |c| Ok(classes[c].admitted(&rivals.of(c))))?;
                if round == ROUNDS
                    || classes.iter().zip(&kept).all(|(class, kept)| class.kept == *kept)
                {
                    break rivals;
                }
                job.fill(classes.iter_mut().zip(kept), |_, (class, kept)| class.keep(kept, job))?;
                round += 1;
            };
            job.begin("limits", 0);
            let found = job.map(classes.len(), |c| {
                let (rivals, cap) = (rivals.of(c), self.max_outlier_fraction);
                let found = job.quietly(|job| classes[c].finish(&rivals, cap, job));
                found.map_err(|error| error.in_group(c))
            })?;
            let model = self.model(found, labels, &members, job);
            let wrong_share = model.left_out_classes.len() as f64 / n as f64;
            let temperature = Some(rivals.temperature(&classes, wrong_share, job)?);
            Ok(SimcaModel { temperature, ..model })
        })
    }

    fn scales(
        &self,
        data: ArrayView2<'_, f64>,
        members: &[Vec<usize>],
        job: &Job,
    ) -> Result<Vec<f64>> {
        if !self.standardize {
            return Ok(vec![1.0; data.ncols()]);
        }
        let tables = Vec::from_iter(members.iter().map(|rows| select_rows(data, rows)));
        pooled_scales(&Vec::from_iter(tables.iter().map(|table| table.view())), job)
    }

    /// From each class's model, and the better class of each of its rows.
    fn model(
        &self,
        found: Vec<(PcaModel, Vec<Option<usize>>)>,
        labels: &[usize],
        members: &[Vec<usize>],
        job: &Job,
    ) -> SimcaModel {
        let n = labels.len();
        let (mut support, mut better_classes, mut classes) =
            (vec![false; n], vec![None; n], Vec::new());
        for (c, ((model, better), rows)) in found.into_iter().zip(members).enumerate() {
            for ((&i, better), &is_used) in
                rows.iter().zip(better).zip(model.support.iter().flatten())
            {
                (support[i], better_classes[i]) = (is_used, better.filter(|_| !is_used));
            }
            let left_out = rows.iter().filter(|&&i| !support[i]).count();
            if 3 * left_out > rows.len()
                && left_out >= FEWEST_ROWS
                && self.max_outlier_fraction.is_none()
            {
                let message = message![
                    Part::Group(c),
                    format!(
                        ": {left_out} of its {} rows were left out, so it may hold two kinds of \
                         sample; check their labels, or split the class",
                        rows.len()
                    )
                ];
                job.warn(WarningKind::Majority, message);
            }
            classes.push(model);
        }
        let left_out_classes = pick(labels, &indices_where(n, |i| !support[i]));
        let (level, warnings) = (self.level, job.take_warnings());
        SimcaModel {
            threads: None,
            classes,
            level,
            support: support.into(),
            better_classes,
            left_out_classes,
            warnings,
            temperature: None,
        }
    }
}

/// The rows of each class.
fn members_of(labels: &[usize]) -> Result<Vec<Vec<usize>>> {
    let last = labels.iter().copied().max().unwrap_or(0);
    if last >= MOST_CLASSES {
        return Err(Error::Limit(format!(
            "there are {} classes, and class models take up to {MOST_CLASSES}; check that y holds \
             classes and no identifiers, or fit the classes in parts",
            last.saturating_add(1)
        )));
    }
    let of_class =
        |c: usize| match indices_where(labels.len(), |i| labels[i] == c) {
            rows if rows.len() >= FEWEST_ROWS => Ok(rows),
            rows => Err(Error::TooFewRows { found: rows.len(), needed: FEWEST_ROWS, advice: "" }
                .in_group(c)),
        };
    (0..=last).map(of_class).collect()
}
