//! Runs a kernel without the GIL, and turns whatever stops it into a Python exception.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use matdecorr_core::{Error, Monitor, Runner};
use pyo3::exceptions::{
    PyKeyboardInterrupt, PyMemoryError, PyRuntimeError, PyTypeError, PyValueError,
};
use pyo3::prelude::*;

use crate::arrays::count;

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Invalid(_) => PyValueError::new_err(message),
        Error::OutOfMemory { .. } => PyMemoryError::new_err(message),
        Error::Threads(_) => PyRuntimeError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(message),
    }
}

/// The GIL is taken back now and then, to run signal handlers and to call `progress`.
pub fn run<R: Send>(
    py: Python<'_>,
    threads: i64,
    progress: Option<Py<PyAny>>,
    kernel: impl FnOnce(Runner) -> matdecorr_core::Result<R> + Send,
) -> PyResult<R> {
    let threads = count("threads", threads, 1)?;
    if progress.as_ref().is_some_and(|progress| !progress.bind(py).is_callable()) {
        return Err(PyTypeError::new_err("progress must be callable or None"));
    }
    let notify = |py: Python<'_>, fraction: f64| -> PyResult<()> {
        py.check_signals()?;
        progress.iter().try_for_each(|progress| progress.call1(py, (fraction,)).map(drop))
    };
    let result = py.detach(|| {
        let raised = Cell::new(None);
        let report = |fraction| {
            // There is no attaching while the interpreter shuts down under a daemon thread.
            let outcome = Python::try_attach(|py| notify(py, fraction));
            outcome.is_none_or(|outcome| outcome.map_err(|error| raised.set(Some(error))).is_ok())
        };
        let monitor = Monitor::new(&report);
        let outcome =
            catch_unwind(AssertUnwindSafe(|| kernel(Runner::new(threads).monitored(&monitor))));
        match (raised.take(), outcome) {
            (Some(error), _) => Err(error),
            (None, Ok(result)) => result.map_err(exception),
            (None, Err(panic)) => {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
                Err(PyRuntimeError::new_err(format!("internal error in matdecorr: {cause}")))
            }
        }
    })?;
    notify(py, 1.0)?;
    Ok(result)
}
