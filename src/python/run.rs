//! Running work without the GIL, while Ctrl-C and progress bars stay alive.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use ndarray::ArrayView2;
use numpy::ToPyArray;
use pyo3::prelude::*;

use super::convert::{attribute, owned};
use crate::control::{Control, Job, Progress, run_here};
use crate::error::{Error, Result};
use crate::memory::reserve;
use crate::parallel::lock;
use crate::scatter::Given;

/// The package's `Run` tuple.
#[derive(FromPyObject)]
pub struct Run {
    threads: Option<usize>,
    pub seed: u64,
    progress: Option<Py<PyAny>>,
}

type ScatterFit<'a> = dyn FnMut(ArrayView2<'_, f64>, Option<usize>) -> Result<Given> + 'a;

impl Run {
    /// For the estimators, which run themselves under a [`Control`].
    pub fn with_control<T: Send>(
        self,
        py: Python<'_>,
        work: impl FnOnce(Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let raised = Arc::new(Mutex::new(None));
        let (slot, progress) = (raised.clone(), self.progress);
        let callback = move |Progress { stage, done, total }| {
            let outcome = Python::attach(|py| {
                py.check_signals()?;
                progress.iter().try_for_each(|show| show.call1(py, (stage, done, total)).map(drop))
            });
            outcome.map_or_else(
                |error| {
                    *lock(&slot) = Some(error);
                    ControlFlow::Break(())
                },
                ControlFlow::Continue,
            )
        };
        let control = Control { threads: self.threads, callback: Some(Arc::new(callback)) };
        let outcome = py.detach(|| work(control));
        let raised = lock(&raised).take();
        raised.map_or_else(|| Ok(outcome?), Err)
    }

    /// [`Self::with_control`] for work that needs scatter matrices. Python's `fit_scatter` takes rows
    /// and their group, if any, and returns the package's `Scatter` tuple.
    pub fn with_scatter<T: Send>(
        self,
        fit_scatter: &Bound<'_, PyAny>,
        work: impl FnOnce(Control, &mut ScatterFit<'_>) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (py, function, mut raised) = (fit_scatter.py(), fit_scatter.as_unbound(), None);
        let call = |py: Python<'_>, rows: ArrayView2<'_, f64>, group: Option<usize>| {
            let found = function.bind(py).call1((rows.to_pyarray(py), group))?;
            let weights = Some(found.getattr("weights")?).filter(|weights| !weights.is_none());
            Ok(Given {
                location: attribute(&found, "location")?,
                covariance: attribute(&found, "covariance")?,
                weights: weights
                    .map(|w| owned::<ndarray::Ix1>(&w))
                    .transpose()?
                    .map(|w| w.to_vec()),
                warnings: Vec::new(),
            })
        };
        let outcome = self.with_control(py, |control| {
            work(control, &mut |rows, group| {
                reserve(rows.len() as f64)?;
                Python::attach(|py| call(py, rows, group)).map_err(|error| {
                    raised = Some(error);
                    Error::Cancelled
                })
            })
        });
        raised.map_or(outcome, Err)
    }

    /// [`Self::with_job`], unless the work is `brief` and serial.
    pub fn with_job_unless<T: Send>(
        self,
        brief: bool,
        py: Python<'_>,
        work: impl FnOnce(&Job) -> Result<T> + Send,
    ) -> PyResult<T> {
        if brief { Ok(py.detach(|| run_here(work))?) } else { self.with_job(py, work) }
    }

    pub fn with_job<T: Send>(
        self,
        py: Python<'_>,
        work: impl FnOnce(&Job) -> Result<T> + Send,
    ) -> PyResult<T> {
        self.with_control(py, |control| control.run(work))
    }
}
