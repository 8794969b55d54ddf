//! The thread pool, fixed chunks, cancellation and fork safety. Only this file names rayon.
//!
//! The calling thread takes its share of every job, and is the only one that polls the host for
//! an interrupt. A job started inside another runs on the thread that started it.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::error::{Error, Result, room_for};

const POLL_EVERY: Duration = Duration::from_millis(40);

static THREADS: AtomicUsize = AtomicUsize::new(0);
static POOL: AtomicPtr<Pool> = AtomicPtr::new(std::ptr::null_mut());
static POLL: OnceLock<fn() -> Result<()>> = OnceLock::new();

thread_local! {
    /// The finished and total tasks of the outermost tracked job.
static PROGRESS: RefCell<Option<(Arc<AtomicUsize>, usize)>> = const { RefCell::new(None) };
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
            let next = || lock(&queue).next();
            let step = || next().map(|(index, item)| task(index, item));
            return share(helpers, wanted.min(count - 1), &step);
        }
    }
    queue.try_for_each(|(index, item)| checkpoint().and_then(|()| task(index, item)))
}

/// Lets helpers into a job for as long as its caller is there to wait for them.
#[derive(Default)]
struct Gate {
    /// Twice the number of helpers inside, plus one once the gate is shut.
    state: AtomicUsize,
    cancel: Arc<AtomicBool>,
}

/// Shuts the gate and waits for those inside, however the caller leaves.
struct Closing<'a>(&'a Gate, &'a dyn Fn());

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        self.0.state.fetch_or(1, Ordering::AcqRel);
        // Helpers usually finish within microseconds, and sleeping would cost more than that.
        let patience = Instant::now() + Duration::from_micros(300);
        while self.0.state.load(Ordering::Acquire) != 1 {
            if Instant::now() > patience {
                std::thread::park_timeout(POLL_EVERY);
                self.1();
            }
            std::hint::spin_loop();
        }
    }
}

/// Repeats `step` on this thread and on `count` helpers until it runs out of work or fails. A
/// helper that has not begun by then, because its core is busy, is not waited for.
fn share(
    helpers: &rayon::ThreadPool,
    count: usize,
    step: &(dyn Fn() -> Option<Result<()>> + Sync),
) -> Result<()> {
    let (gate, failure) = (Arc::new(Gate::default()), OnceLock::new());
    let record = |outcome: Result<()>| {
        if let Err(error) = outcome {
            failure.get_or_init(|| error);
            gate.cancel.store(true, Ordering::Relaxed);
        }
    };
    let drain = || {
        while !gate.cancel.load(Ordering::Relaxed) {
            let caught = catch_unwind(AssertUnwindSafe(|| serially(step)));
            let Some(outcome) = caught.unwrap_or(Some(Err(Error::Unsupported("internal error"))))
            else {
                break;
            };
            record(outcome.and_then(|()| checkpoint()));
        }
    };
    let poll = || record(checkpoint());
    let closing = Closing(&gate, &poll);
    // SAFETY: a helper uses this only while inside the gate, and `closing`, which is dropped
    // before anything that it borrows, waits for every such helper to leave.
    let lent =
        unsafe { std::mem::transmute::<&(dyn Fn() + Sync), &'static (dyn Fn() + Sync)>(&drain) };
    for _ in 0..count {
        let (gate, caller) = (gate.clone(), std::thread::current());
        helpers.spawn(move || {
            let enter = |state: usize| (state & 1 == 0).then_some(state + 2);
            if gate.state.fetch_update(Ordering::AcqRel, Ordering::Acquire, enter).is_ok() {
                CANCEL.set(Some(gate.cancel.clone()));
                lent();
                gate.state.fetch_sub(2, Ordering::AcqRel);
                caller.unpark();
            }
        });
    }
    drain();
    drop(closing);
    failure.into_inner().map_or(Ok(()), Err)
}

/// Sets each slot to the result of `task` on its index, handing out `per_task` indices at a time.
/// Helpers only write here: growing a vector on one can take the calling thread's allocator lock.
pub fn fill<T: Send>(
    slots: &mut [T],
    per_task: usize,
    task: impl Fn(usize) -> Result<T> + Sync,
) -> Result<()> {
    let per_task = per_task.max(1);
    for_each(&mut slots.chunks_mut(per_task).collect::<Vec<_>>(), |group, slots| {
        let mut indexed = (group * per_task..).zip(slots.iter_mut());
        indexed.try_for_each(|(index, slot)| task(index).map(|result| *slot = result))
    })
}

/// The results of `task` on `0..count`, as by [`fill`].
pub fn map<T: Send>(
    count: usize,
    per_task: usize,
    task: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    if count <= per_task {
        return (0..count).map(task).collect();
    }
    room_for(count, 2 * size_of::<Option<T>>().div_ceil(8))?;
    let mut slots: Vec<Option<T>> = (0..count).map(|_| None).collect();
    fill(&mut slots, per_task, |index| task(index).map(Some))?;
    Ok(slots.into_iter().map_while(|slot| slot).collect())
}

/// [`map`], for tasks that a user would count. The host reads how far it has got from [`progress`].
pub fn tracked<T: Send>(
    count: usize,
    per_task: usize,
    task: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    if count <= per_task || PROGRESS.with_borrow(Option::is_some) {
        return map(count, per_task, task);
    }
    let done = Arc::new(AtomicUsize::new(0));
    PROGRESS.set(Some((done.clone(), count)));
    let results = map(count, per_task, |index| {
        task(index).inspect(|_| _ = done.fetch_add(1, Ordering::Relaxed))
    });
    PROGRESS.set(None);
    results
}

pub fn progress() -> Option<(usize, usize)> {
    PROGRESS
        .with_borrow(|job| job.as_ref().map(|(done, count)| (done.load(Ordering::Relaxed), *count)))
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

/// No lock guards anything that a panic could leave half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Fills a cell without holding its lock, which an interrupt or a fork could otherwise strand.
pub fn cached<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => compute().map(|value| cell.get_or_init(|| value)),
    }
}
