//! What the calling thread does while it waits: hears Ctrl-C, and shows progress.

use std::cell::Cell;
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use crate::error::Result;
use crate::parallel;

const QUIET: Duration = Duration::from_secs(2);

#[derive(Default)]
enum Watch {
    #[default]
    Idle,
    Since(Instant),
    Showing(Py<PyAny>),
    Silent,
}

thread_local!(static WATCH: Cell<Watch> = const { Cell::new(Watch::Idle) });

pub fn poll() -> Result<()> {
    let attached = |py: Python| {
        let mut watch = WATCH.take();
        match &watch {
            Watch::Idle => watch = Watch::Since(Instant::now()),
            Watch::Since(start) if start.elapsed() > QUIET => {
                let bar = py
                    .import("elratio._display.progress")?
                    .call_method1("Waiting", (QUIET.as_secs_f64(),))?;
                watch = Watch::Showing(bar.unbind());
            }
            Watch::Showing(bar) => drop(bar.call_method1(py, "show", (parallel::progress(),))?),
            _ => {}
        }
        WATCH.set(watch);
        py.check_signals()
    };
    Ok(Python::try_attach(attached).unwrap_or(Ok(()))?)
}

/// Shows nothing until the present computation ends, because Python draws its bar.
pub fn silence() {
    WATCH.set(Watch::Silent);
}

/// Runs a computation without the GIL, and on this thread alone if it `calls_back`.
pub fn run<T: Send>(
    py: Python,
    calls_back: bool,
    job: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    let result = py.detach(|| if calls_back { parallel::serially(job) } else { job() });
    if let Watch::Showing(bar) = WATCH.take() {
        bar.call_method0(py, "close")?;
    }
    Ok(result?)
}
