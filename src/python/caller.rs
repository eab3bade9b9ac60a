//! Work whose calls to Python are made by the thread that started it.
//!
//! A library's current device and stream belong to that thread, and only it can be interrupted.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};

use pyo3::prelude::*;

use super::run::{Run, report};
use crate::control::{Control, guard};
use crate::error::{Error, Result};

type Errand = Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send>;

/// It sends `None` when the work has ended, since its callback may outlive that.
#[derive(Clone)]
pub struct Caller(Sender<Option<Errand>>);

impl Caller {
    /// After one has raised an exception, all are cancelled.
    pub fn call<T: Send + 'static>(
        &self,
        errand: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, answer) = channel();
        let errand: Errand = Box::new(move |py| errand(py).map(|found| drop(sender.send(found))));
        self.0.send(Some(errand)).ok().and_then(|()| answer.recv().ok()).ok_or(Error::Cancelled)
    }

    /// Runs `work` on another thread, and makes its calls until it ends.
    pub fn serve<T: Send>(
        py: Python<'_>,
        run: Run,
        work: impl FnOnce(Self, Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (sender, errands) = channel();
        let (caller, show) = (Self(sender.clone()), Arc::new(run.progress));
        let callback = move |progress| {
            let show = show.clone();
            let shown = caller.call(move |py| report(py, (*show).as_ref(), progress));
            shown.map_or(ControlFlow::Break(()), ControlFlow::Continue)
        };
        let control = Control { threads: run.threads, callback: Some(Arc::new(callback)) };
        py.detach(|| {
            std::thread::scope(|scope| {
                let worker = scope.spawn(move || {
                    let outcome = guard(|| work(Self(sender.clone()), control));
                    drop(sender.send(None));
                    outcome
                });
                let served = errands
                    .into_iter()
                    .map_while(|errand| errand)
                    .try_for_each(|errand: Errand| Python::attach(errand));
                let outcome =
                    worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                served.and_then(|()| Ok(outcome?))
            })
        })
    }
}
