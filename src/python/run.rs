//! Running work without the GIL, while Ctrl-C and progress bars stay alive.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use ndarray::ArrayView2;
use numpy::{IntoPyArray, PyArray, ToPyArray};
use pyo3::prelude::*;

use super::convert::copied;
use super::model::Model;
use crate::control::{Control, Job, Progress, run_here};
use crate::error::{Error, Result};
use crate::memory::reserve;
use crate::model::PcaModel;
use crate::parallel::lock;
use crate::scatter::Given;
use crate::table::Rows;

/// The package's `Run` tuple.
#[derive(FromPyObject)]
pub struct Run {
    pub threads: Option<usize>,
    pub seed: u64,
    pub progress: Option<Py<PyAny>>,
}

/// Lets Python act on Ctrl-C, and `show` the progress.
pub fn report(py: Python<'_>, show: Option<&Py<PyAny>>, progress: Progress) -> PyResult<()> {
    let Progress { stage, done, total } = progress;
    py.check_signals()?;
    show.iter().try_for_each(|show| show.call1(py, (stage, done, total)).map(drop))
}

type ScatterFit<'a> = dyn FnMut(ArrayView2<'_, f64>, Option<usize>) -> Result<Given> + 'a;

impl Run {
    pub const ONE_THREAD: Self = Self { threads: Some(1), seed: 0, progress: None };

    /// For the estimators, which run themselves under a [`Control`].
    pub fn with_control<T: Send>(
        self,
        py: Python<'_>,
        work: impl FnOnce(Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let raised = Arc::new(Mutex::new(None));
        let (slot, show) = (raised.clone(), self.progress);
        let callback = move |progress| {
            let outcome = Python::attach(|py| report(py, show.as_ref(), progress));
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
            let model: Option<PyRef<'_, Model>> = found.getattr("model")?.extract()?;
            let weights = Some(found.getattr("weights")?).filter(|weights| !weights.is_none());
            let weights =
                weights.map(|all| copied::<ndarray::Ix1>(&all, "weights_")).transpose()?;
            let ours = model.as_ref().map(|model| model.scatter()).transpose()?;
            Ok(Given {
                location: copied(&found.getattr("location")?, "location_")?,
                covariance: copied(&found.getattr("covariance")?, "covariance_")?,
                weights: weights.map(|all| all.to_vec()),
                warnings: ours.map(|model| model.warnings.clone()).unwrap_or_default(),
                has_robust_size: ours.is_some_and(|model| model.has_robust_size()),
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

    pub fn fit<M: Into<crate::file::Model>>(
        self,
        py: Python<'_>,
        work: impl FnOnce(Control) -> Result<M> + Send,
    ) -> PyResult<Model> {
        self.with_control(py, |control| Ok(Model(work(control)?.into())))
    }

    pub fn with_job<T: Send>(
        self,
        py: Python<'_>,
        work: impl FnOnce(&Job) -> Result<T> + Send,
    ) -> PyResult<T> {
        self.with_control(py, |control| control.run(work))
    }

    /// [`Self::with_job`] for work that gives an array.
    pub fn array<'py, A: IntoPyArray + Send>(
        self,
        py: Python<'py>,
        work: impl FnOnce(&Job) -> Result<A> + Send,
    ) -> PyResult<Bound<'py, PyArray<A::Item, A::Dim>>> {
        Place::Pool(self).array(py, work)
    }

    pub fn unless_brief(self, is_brief: bool) -> Place {
        if is_brief { Place::Here } else { Place::Pool(self) }
    }

    pub fn for_rows(self, model: &PcaModel, rows: Rows<'_>) -> Place {
        self.unless_brief(model.is_brief(rows.nrows()))
    }
}

/// Where some work runs. A few rows stay on the calling thread.
pub enum Place {
    Here,
    Pool(Run),
}

impl Place {
    pub fn array<'py, A: IntoPyArray + Send>(
        self,
        py: Python<'py>,
        work: impl FnOnce(&Job) -> Result<A> + Send,
    ) -> PyResult<Bound<'py, PyArray<A::Item, A::Dim>>> {
        let found = match self {
            Self::Here => py.detach(|| run_here(work))?,
            Self::Pool(run) => run.with_job(py, work)?,
        };
        Ok(found.into_pyarray(py))
    }
}
