//! The thread pool, fixed chunks, cancellation and fork safety. Only this file names rayon.
//!
//! The calling thread takes its share of every job, and is the only one that polls the host for
//! an interrupt. A job started inside another runs on the thread that started it.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

const POLL_EVERY: Duration = Duration::from_millis(40);

static THREADS: AtomicUsize = AtomicUsize::new(0);
static POOL: AtomicPtr<Pool> = AtomicPtr::new(std::ptr::null_mut());
static POLL: OnceLock<fn() -> Result<()>> = OnceLock::new();

thread_local! {
    static SERIAL: Cell<bool> = const { Cell::new(false) };
    static POLLED: Cell<Option<Instant>> = const { Cell::new(None) };
    /// On a pool thread, the flag that cancels the job it is working on.
    static CANCEL: RefCell<Option<Arc<AtomicBool>>> = const { RefCell::new(None) };
}

/// The helper threads of one process. Whoever holds the lock has the use of them.
struct Pool {
    process: u32,
    helpers: Mutex<Option<rayon::ThreadPool>>,
}

/// A forked child inherits neither the threads nor a usable lock, so it abandons its parent's
/// pool and starts another.
fn pool() -> &'static Pool {
    let process = std::process::id();
    // SAFETY: the pointer is null or comes from `Box::leak`, and is never freed.
    if let Some(pool) = unsafe { POOL.load(Ordering::Acquire).as_ref() }
        && pool.process == process
    {
        return pool;
    }
    let pool = Box::leak(Box::new(Pool { process, helpers: Mutex::new(None) }));
    POOL.store(pool, Ordering::Release);
    pool
}

pub fn set_threads(count: usize) {
    THREADS.store(count, Ordering::Relaxed);
}

pub fn threads() -> usize {
    if THREADS.load(Ordering::Relaxed) == 0 {
        let named = ["RAYON_NUM_THREADS", "OMP_NUM_THREADS"].iter().find_map(|name| {
            let first = std::env::var(name).ok()?.split(',').next()?.trim().parse().ok();
            first.filter(|&count: &usize| count > 0)
        });
        set_threads(
            named.or(std::thread::available_parallelism().map(usize::from).ok()).unwrap_or(1),
        );
    }
    THREADS.load(Ordering::Relaxed)
}

/// Installs the host's check for an interrupt.
pub fn set_poll(poll: fn() -> Result<()>) {
    POLL.get_or_init(|| poll);
}

/// Fails if the job has been interrupted. Long loops call this, and it is cheap.
pub fn checkpoint() -> Result<()> {
    match CANCEL.with_borrow(|flag| flag.as_ref().map(|flag| flag.load(Ordering::Relaxed))) {
        Some(true) => Err(Error::Cancelled),
        Some(false) => Ok(()),
        None => {
            let now = Instant::now();
            if POLLED.get().is_some_and(|last| now - last < POLL_EVERY) {
                return Ok(());
            }
            POLLED.set(Some(now));
            POLL.get().map_or(Ok(()), |poll| poll())
        }
    }
}

/// Runs `job` with everything that it starts kept on this thread.
pub fn serially<T>(job: impl FnOnce() -> T) -> T {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            SERIAL.set(self.0);
        }
    }
    let _restore = Restore(SERIAL.replace(true));
    job()
}

/// Calls `task` on each item with its index, on every thread.
pub fn for_each<T: Send>(
    items: &mut [T],
    task: impl Fn(usize, &mut T) -> Result<()> + Sync,
) -> Result<()> {
    let count = items.len();
    let mut queue = items.iter_mut().enumerate();
    // A pool that is busy with another caller's job is not waited for.
    if count > 1
        && !SERIAL.get()
        && threads() > 1
        && let Ok(mut helpers) = pool().helpers.try_lock()
    {
        let wanted = threads() - 1;
        if helpers.as_ref().is_none_or(|pool| pool.current_num_threads() != wanted) {
            *helpers = rayon::ThreadPoolBuilder::new().num_threads(wanted).build().ok();
        }
        if let Some(helpers) = helpers.as_ref() {
            let queue = Mutex::new(queue);
            let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
            let step = || next().map(|(index, item)| task(index, item));
            return share(helpers, wanted.min(count - 1), &step);
        }
    }
    queue.try_for_each(|(index, item)| checkpoint().and_then(|()| task(index, item)))
}

/// Repeats `step` on this thread and on `count` helpers until it runs out of work or fails.
fn share(
    helpers: &rayon::ThreadPool,
    count: usize,
    step: &(dyn Fn() -> Option<Result<()>> + Sync),
) -> Result<()> {
    let cancel = Arc::new(AtomicBool::new(false));
    let failure = OnceLock::new();
    let record = |outcome: Result<()>| {
        if let Err(error) = outcome {
            failure.get_or_init(|| error);
            cancel.store(true, Ordering::Relaxed);
        }
    };
    let drain = || {
        while !cancel.load(Ordering::Relaxed)
            && let Some(outcome) = serially(step)
        {
            record(outcome.and_then(|()| checkpoint()));
        }
    };
    let (finished, waiting) = std::sync::mpsc::channel::<()>();
    helpers.in_place_scope(|scope| {
        for _ in 0..count {
            let (finished, cancel, drain) = (finished.clone(), cancel.clone(), &drain);
            scope.spawn(move |_| {
                CANCEL.set(Some(cancel));
                drain();
                drop(finished);
            });
        }
        drop(finished);
        drain();
        // Helpers usually finish within microseconds, and sleeping would cost more than that.
        let patience = Instant::now() + Duration::from_micros(200);
        while waiting.try_recv() == Err(std::sync::mpsc::TryRecvError::Empty) {
            if Instant::now() > patience {
                let _ = waiting.recv_timeout(POLL_EVERY);
                record(checkpoint());
            }
            std::hint::spin_loop();
        }
    });
    failure.into_inner().map_or(Ok(()), Err)
}

/// The results of `task` on `0..count`, handed out `grain` indices at a time.
pub fn map<T: Send>(
    count: usize,
    grain: usize,
    task: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let grain = grain.max(1);
    let mut groups: Vec<Vec<T>> = (0..count.div_ceil(grain)).map(|_| Vec::new()).collect();
    for_each(&mut groups, |group, results| {
        let indices = group * grain..count.min((group + 1) * grain);
        *results = indices.map(&task).collect::<Result<_>>()?;
        Ok(())
    })?;
    Ok(groups.into_iter().flatten().collect())
}

/// `range` in consecutive pieces of at most `length`.
pub fn pieces(range: Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(length).map(move |start| start..range.end.min(start + length))
}

/// A division of rows that does not depend on the thread count. Sums over the chunks, added in
/// order, are therefore the same to the bit on any number of threads.
#[derive(Clone, Copy)]
pub struct Chunks {
    rows: usize,
    length: usize,
}

impl Chunks {
    /// At most `most` chunks, of about `least` rows or more.
    pub fn new(rows: usize, least: usize, most: usize) -> Self {
        let count = (rows / least.max(1)).clamp(1, most);
        Self { rows, length: rows.div_ceil(count).next_multiple_of(256).max(1) }
    }

    pub fn count(self) -> usize {
        self.rows.div_ceil(self.length).max(1)
    }

    pub fn range(self, index: usize) -> Range<usize> {
        index * self.length..self.rows.min((index + 1) * self.length)
    }
}
