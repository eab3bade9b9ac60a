//! A table on a device, on disk or in Dask's chunks, whose products Python has computed there.
//!
//! The rules read a few rows many times. Those are fetched once, and their products are taken here.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use faer::{Mat, MatRef};
use ndarray::{Array2, ArrayView2, Axis, aview1, concatenate, s};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::caller::Caller;
use super::run::Run;
use crate::control::{Control, Job};
use crate::error::Result;
use crate::math::linalg::{to_array, to_matrix};
use crate::math::vector::largest_magnitude;
use crate::memory::reserve;
use crate::parallel::lock;
use crate::table::{Dense, Peak, Placed, Placement, Powers, Squares, Table, check_by_lengths};

/// The most rows, and cells, that are fetched for a product. The gross errors' panel has fewer rows.
const FEW: (usize, usize) = (4096, 1 << 24);

/// The package's `RemoteRows`.
#[derive(FromPyObject)]
pub struct RemoteRows {
    shape: (usize, usize),
    is_single: bool,
    multiplies_in_single: bool,
    product: Py<PyAny>,
}

impl RemoteRows {
    pub fn run<T: Send>(
        self,
        py: Python<'_>,
        run: Run,
        work: impl FnOnce(&dyn Table, Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        Caller::serve(py, run, |caller, control| {
            let none = Held { places: HashMap::new(), cells: Array2::zeros((0, self.shape.1)) };
            let (is_double, held) = (!self.multiplies_in_single, &Mutex::new(Arc::new(none)));
            work(&Remote { rows: &Arc::new(self), caller: &caller, held, is_double }, control)
        })
    }
}

/// The rows that have been fetched, and the place of each among them.
struct Held {
    places: HashMap<usize, usize>,
    cells: Array2<f64>,
}

#[derive(Clone, Copy)]
struct Remote<'a> {
    rows: &'a Arc<RemoteRows>,
    caller: &'a Caller,
    held: &'a Mutex<Arc<Held>>,
    is_double: bool,
}

fn as_column(values: &[f64]) -> Array2<f64> {
    aview1(values).insert_axis(Axis(1)).to_owned()
}

impl Remote<'_> {
    /// The package's product of this `name`, of some placed rows, their `weights` if it has any, and
    /// further `factors`.
    fn ask(
        &self,
        name: &'static str,
        (rows, placement): Placed<'_>,
        weights: Option<Array2<f64>>,
        factors: Vec<Array2<f64>>,
    ) -> Result<Array2<f64>> {
        let (source, rows, placement) = (self.rows.clone(), rows.to_vec(), placement.clone());
        // These come before their unit is known, or are those of gross errors, so they may overflow.
        let is_double = self.is_double || rows.len() <= FEW.0 && name != "cells";
        self.caller.call(move |py| {
            let placed =
                (placement.origin.into_pyarray(py), placement.multipliers.into_pyarray(py));
            let factors = Vec::from_iter(factors.into_iter().map(|all| all.into_pyarray(py)));
            let weights = weights.map(|all| all.into_pyarray(py));
            let request = (name, rows.into_pyarray(py), placed, weights, factors, is_double);
            let found: PyReadonlyArray2<'_, f64> =
                source.product.bind(py).call1(request)?.extract()?;
            Ok(found.as_array().as_standard_layout().into_owned())
        })
    }

    fn fetch(&self, rows: &[usize]) -> Result<Array2<f64>> {
        self.ask("cells", (rows, &Placement::none(0)), None, Vec::new())
    }

    fn are_few(&self, count: usize) -> bool {
        count <= FEW.0 && count * self.dim().1 <= FEW.1
    }

    /// Does the `work` on a table here, with the places of the `rows` in it, if they are few.
    fn here<T>(
        &self,
        rows: &[usize],
        work: impl FnOnce(&dyn Table, &[usize]) -> Result<T>,
    ) -> Option<Result<T>> {
        let held = self.are_few(rows.len()).then(|| self.hold(rows))?;
        Some(held.and_then(|held| {
            work(
                &Dense::new(held.cells.view()),
                &Vec::from_iter(rows.iter().map(|i| held.places[i])),
            )
        }))
    }

    fn hold(&self, rows: &[usize]) -> Result<Arc<Held>> {
        let mut held = lock(self.held);
        let mut missing =
            Vec::from_iter(rows.iter().copied().filter(|i| !held.places.contains_key(i)));
        if !missing.is_empty() {
            let mut kept = held.cells.nrows();
            if !self.are_few((kept + missing.len()) / 2) {
                (kept, missing) = (0, rows.to_vec());
            }
            reserve(((kept + 3 * missing.len()) * self.dim().1) as f64)?;
            let mut places = if kept > 0 { held.places.clone() } else { HashMap::new() };
            places.extend(missing.iter().copied().zip(kept..));
            let more = self.fetch(&missing)?;
            let cells = concatenate![Axis(0), held.cells.slice(s![..kept, ..]), more];
            *held = Arc::new(Held { places, cells });
        }
        Ok(held.clone())
    }
}

impl Table for Remote<'_> {
    fn dim(&self) -> (usize, usize) {
        self.rows.shape
    }

    fn precision(&self) -> f64 {
        if self.is_double { f64::EPSILON } else { f32::EPSILON.into() }
    }

    fn resolution(&self) -> f64 {
        if self.rows.is_single { f32::EPSILON.into() } else { f64::EPSILON }
    }

    fn in_double(&self) -> Option<Box<dyn Table + '_>> {
        (!self.is_double).then(|| Box::new(Self { is_double: true, ..*self }) as _)
    }

    fn stored(&self) -> usize {
        self.dim().0 * self.dim().1
    }

    fn footprint(&self, directions: usize, others: usize) -> f64 {
        let (n, p) = self.dim();
        (4 * (directions + 1) * (n + p) + 2 * (others * p).min(FEW.1)) as f64
    }

    fn check_finite(&self, job: &Job) -> Result<()> {
        check_by_lengths(self, &Vec::from_iter(0..self.dim().0), job)
    }

    /// After an exception these are zeros, and the work is cancelled at its next check.
    fn dense(&self, rows: &[usize]) -> Array2<f64> {
        let found = self.here(rows, |table, rows| Ok(table.dense(rows)));
        found
            .unwrap_or_else(|| self.fetch(rows))
            .unwrap_or_else(|_| Array2::zeros((rows.len(), self.dim().1)))
    }

    fn mean(&self, rows: &[usize], job: &Job) -> Result<(Vec<f64>, f64)> {
        self.here(rows, |table, rows| table.mean(rows, job)).unwrap_or_else(|| {
            // About one of the rows, a constant column keeps its exact value.
            let origin = self.dense(&rows[..1]).into_iter().collect();
            let first = Placement { origin, ..Placement::none(self.dim().1) };
            let shares = Array2::from_elem((rows.len(), 1), 1.0 / rows.len() as f64);
            let shift = self.sums((rows, &first), shares.view(), job)?;
            let peaks =
                Vec::from_iter(self.peaks((rows, &first), job)?.iter().map(|peak| peak.value));
            Ok((first.restore(shift.col_as_slice(0)), 2.0 * largest_magnitude(&peaks)))
        })
    }

    fn scores(
        &self,
        rows: Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        self.here(rows.0, |table, some| table.scores((some, rows.1), axes, job)).unwrap_or_else(
            || {
                let found = self.ask("scores", rows, None, vec![to_array(axes)])?;
                Ok((found.slice(s![.., 1..]).to_owned(), found.column(0).to_vec()))
            },
        )
    }

    fn squares(
        &self,
        rows: Placed<'_>,
        axes: MatRef<'_, f64>,
        weights: &Array2<f64>,
        _: &Job,
    ) -> Result<Squares> {
        self.ask("squares", rows, None, vec![to_array(axes), weights.clone()]).map(Squares)
    }

    fn times(
        &self,
        rows: Placed<'_>,
        weights: &[f64],
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        self.here(rows.0, |table, some| table.times((some, rows.1), weights, axes, job))
            .unwrap_or_else(|| {
                Ok(to_matrix(
                    self.ask("times", rows, Some(as_column(weights)), vec![to_array(axes)])?.view(),
                ))
            })
    }

    fn sums(&self, rows: Placed<'_>, weights: ArrayView2<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        self.here(rows.0, |table, some| table.sums((some, rows.1), weights, job)).unwrap_or_else(
            || Ok(to_matrix(self.ask("sums", rows, Some(weights.to_owned()), Vec::new())?.view())),
        )
    }

    fn gram(
        &self,
        rows: Placed<'_>,
        factors: Option<&[f64]>,
        job: &Job,
    ) -> Result<(Mat<f64>, Vec<f64>)> {
        self.here(rows.0, |table, some| table.gram((some, rows.1), factors, job)).unwrap_or_else(
            || {
                let found = self.ask("gram", rows, factors.map(as_column), Vec::new())?;
                Ok((to_matrix(found.slice(s![1.., ..])), found.row(0).to_vec()))
            },
        )
    }

    fn row_gram(&self, rows: Placed<'_>, job: &Job) -> Result<Mat<f64>> {
        self.here(rows.0, |table, some| table.row_gram((some, rows.1), job))
            .unwrap_or_else(|| Ok(to_matrix(self.products(rows, rows.0, job)?.view())))
    }

    fn products(
        &self,
        (rows, placement): Placed<'_>,
        others: &[usize],
        job: &Job,
    ) -> Result<Array2<f64>> {
        let (mut found, step) =
            (Array2::zeros((rows.len(), others.len())), (FEW.1 / self.dim().1).max(1));
        for (mut out, others) in found.axis_chunks_iter_mut(Axis(1), step).zip(others.chunks(step))
        {
            let axes = placement.load(self.dense(others).view(), job)?;
            out.assign(&self.projections((rows, placement), axes.transpose(), job)?);
        }
        Ok(found)
    }

    fn powers(&self, rows: Placed<'_>, weights: &[f64], job: &Job) -> Result<Powers> {
        self.here(rows.0, |table, some| table.powers((some, rows.1), weights, job)).unwrap_or_else(
            || {
                let found = self.ask("powers", rows, Some(as_column(weights)), Vec::new())?;
                Ok([0, 1, 2].map(|power| found.row(power).to_vec()))
            },
        )
    }

    fn peaks(&self, rows: Placed<'_>, job: &Job) -> Result<Vec<Peak>> {
        self.here(rows.0, |table, some| table.peaks((some, rows.1), job)).unwrap_or_else(|| {
            let found = self.ask("peaks", rows, None, Vec::new())?;
            let peak = |row: ndarray::ArrayView1<'_, f64>| Peak {
                column: row[0] as usize,
                value: row[1].clamp(-Peak::LARGEST, Peak::LARGEST),
                rest: row[2].min(Peak::LARGEST.powi(2)),
            };
            Ok(found.rows().into_iter().map(peak).collect())
        })
    }
}
