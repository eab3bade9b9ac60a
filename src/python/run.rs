//! Running work without the GIL, while Ctrl-C and progress bars stay alive.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::control::{Control, Job, Progress, lock, run_here};
use crate::error::{Error, Result};

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Internal(_) | Error::Cancelled => PyRuntimeError::new_err(error.to_string()),
            _ => PyValueError::new_err(error.to_string()),
        }
    }
}

/// The package's `Run` tuple.
#[derive(FromPyObject)]
pub struct Run {
    threads: Option<usize>,
    pub seed: u64,
    progress: Option<Py<PyAny>>,
}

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
