//! How work runs: threads, progress, cancellation, and the wall that panics do not pass.

use std::cell::RefCell;
use std::fmt;
use std::ops::{ControlFlow, Range};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::thread::available_parallelism;
use std::time::Duration;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result, Warning, WarningKind};
use crate::memory::threads_with_room;
use crate::message::{Message, message};
use crate::parallel::{self, Share, Task, lock, task};

/// To a person, Ctrl-C and a progress bar then answer at once.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// How far a fit has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, in words for a person. The wording may change between releases.
    pub stage: &'static str,
    /// Steps of this stage that are finished.
    pub done: usize,
    /// Steps that this stage has at most.
    pub total: usize,
}

type Callback = Arc<dyn Fn(Progress) -> ControlFlow<()> + Send + Sync>;

/// The thread count and the callback of one computation.
#[derive(Clone, Default)]
pub(crate) struct Control {
    pub threads: Option<usize>,
    pub callback: Option<Callback>,
}

impl fmt::Debug for Control {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Control").field("threads", &self.threads).finish_non_exhaustive()
    }
}

impl Control {
    /// Runs `work` on a private pool while the calling thread serves the callback.
    ///
    /// Python handles signals on its main thread alone, so the callback has to stay there.
    pub fn run<T: Send>(&self, work: impl FnOnce(&Job) -> Result<T> + Send) -> Result<T> {
        self.resume(&Job::default(), work)
    }

    /// [`Self::run`] for one stage of a `job`, whose warnings add up.
    pub fn resume<T: Send>(
        &self,
        job: &Job,
        work: impl FnOnce(&Job) -> Result<T> + Send,
    ) -> Result<T> {
        let mut outcome = None;
        self.serve(job, &mut task(|| work(job), &mut outcome))?;
        outcome.expect("the task has run")
    }

    fn serve(&self, job: &Job, task: Task<'_>) -> Result<()> {
        let mut guarded = || {
            guard(|| {
                task();
                Ok(())
            })
        };
        let Some(callback) = &self.callback else {
            if self.threads.is_none() && rayon::current_thread_index().is_some() {
                return guarded();
            }
            return pool(self.threads)?.install(guarded);
        };
        let poll = || {
            let progress = *lock(&job.progress);
            if job.check().is_ok() && callback(progress).is_break() {
                job.cancelled.store(true, Ordering::Relaxed);
            }
        };
        let (sender, receiver) = channel();
        let outcome = pool(self.threads)?.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(guarded())));
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(outcome) => return outcome,
                    Err(RecvTimeoutError::Timeout) => poll(),
                    Err(lost) => return Err(Error::Internal(lost.to_string())),
                }
            }
        });
        poll();
        job.check().and(outcome)
    }
}

/// Runs `work` on the calling thread, which saves waking another. It must be brief, as it cannot
/// be cancelled, and serial, as rayon would otherwise start its global pool.
pub(crate) fn run_here<T>(work: impl FnOnce(&Job) -> Result<T>) -> Result<T> {
    guard(|| work(&Job::default()))
}

pub(crate) fn guard<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("panic");
        Err(Error::Internal(text.to_owned()))
    })
}

struct CachedPool {
    process: u32,
    threads: Option<usize>,
    pool: Rc<ThreadPool>,
}

/// The calling thread's pool. It is per thread so that no lock can be held across a fork.
fn pool(threads: Option<usize>) -> Result<Rc<ThreadPool>> {
    thread_local!(static CACHE: RefCell<Option<CachedPool>> = const { RefCell::new(None) });
    if threads == Some(0) {
        return Err(Error::parameter("threads", "must be at least 1"));
    }
    CACHE.with_borrow_mut(|cache| {
        let process = std::process::id();
        // A forked child has none of the pool's threads, and dropping it would signal them.
        std::mem::forget(cache.take_if(|cached| cached.process != process));
        if let Some(cached) = cache.as_ref().filter(|cached| cached.threads == threads) {
            return Ok(cached.pool.clone());
        }
        *cache = None;
        let wanted = threads.unwrap_or_else(default_threads);
        let granted = threads_with_room(wanted)?;
        let pool = ThreadPoolBuilder::new()
            .num_threads(granted)
            .build()
            .map_err(|error| Error::Limit(format!("cannot start threads: {error}")))?;
        // A thread's first allocation takes a heap of its own, which must precede any count of room.
        pool.broadcast(|_| drop(std::hint::black_box(Box::new(0))));
        let pool = Rc::new(pool);
        // A later call may find more room.
        *cache = (granted == wanted).then(|| CachedPool { process, threads, pool: pool.clone() });
        Ok(pool)
    })
}

/// As rayon counts them.
fn default_threads() -> usize {
    let set = std::env::var("RAYON_NUM_THREADS").ok().and_then(|count| count.parse().ok());
    set.filter(|&count| count > 0).unwrap_or_else(|| available_parallelism().map_or(1, usize::from))
}

/// What running work sees of its [`Control`].
#[derive(Default)]
pub(crate) struct Job {
    cancelled: Arc<AtomicBool>,
    progress: Mutex<Progress>,
    warnings: Mutex<Vec<Warning>>,
}

impl Job {
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Runs a side computation, whose progress and warnings are not the user's concern.
    pub fn quietly<T>(&self, work: impl FnOnce(&Self) -> T) -> T {
        work(&Self { cancelled: self.cancelled.clone(), ..Self::default() })
    }

    pub fn begin(&self, stage: &'static str, total: usize) {
        *lock(&self.progress) = Progress { stage, done: 0, total };
    }

    pub fn advance(&self) -> Result<()> {
        let mut progress = lock(&self.progress);
        progress.done = progress.total.min(progress.done + 1);
        self.check()
    }

    pub fn warn(&self, kind: WarningKind, message: impl Into<Message>) {
        let warning = Warning::new(kind, message.into());
        let mut warnings = lock(&self.warnings);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// Ties are one matter, so what each stage has to say of them makes one warning.
    pub fn warn_of_ties(&self, finding: impl Into<Message>) {
        let mut warnings = lock(&self.warnings);
        let earlier = warnings.iter().position(|warning| warning.kind == WarningKind::ExactFit);
        let parts = match earlier.map(|place| warnings.remove(place)) {
            Some(earlier) => message![earlier.parts, ". Also, ", finding.into()],
            None => finding.into(),
        };
        warnings.push(Warning::new(WarningKind::ExactFit, parts));
    }

    pub fn warn_not_converged(&self, what: &str, limit: usize) {
        let message = format!(
            "{what} stopped at its limit of {limit} steps before converging, so the result is \
             that of its last step. Compare it with a fit to slightly different rows before \
             relying on it"
        );
        self.warn(WarningKind::Convergence, message);
    }

    /// The warnings so far, in an order that does not depend on the threads.
    pub fn take_warnings(&self) -> Vec<Warning> {
        let mut warnings = std::mem::take(&mut *lock(&self.warnings));
        warnings.sort_by(|a, b| a.message.cmp(&b.message));
        warnings
    }

    /// Runs a decomposition of a matrix of this order, which cannot be interrupted. A large one
    /// gets a thread that is left to finish alone if the job is cancelled.
    pub fn decompose<T: Send + 'static>(
        &self,
        order: usize,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if order < 400 {
            return work();
        }
        let (sender, receiver) = channel();
        std::thread::spawn(move || drop(sender.send(work())));
        loop {
            match receiver.recv_timeout(POLL_INTERVAL) {
                Ok(outcome) => return outcome,
                Err(RecvTimeoutError::Timeout) => self.check()?,
                Err(lost) => return Err(Error::Internal(lost.to_string())),
            }
        }
    }

    /// `work` for each index in parallel. Of several errors the one of lowest index is returned.
    pub fn map<T: Send>(
        &self,
        count: usize,
        work: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let checked = |index| self.check().and_then(|()| work(index));
        parallel::map(count, Share::AtLeast(1), checked).collect()
    }

    /// As [`Self::map`], for work that fills the numbered `pieces` of an output.
    pub fn fill<P: Send>(
        &self,
        pieces: impl IntoIterator<Item = P>,
        work: impl Fn(usize, P) -> Result<()> + Sync,
    ) -> Result<()> {
        let checked = |index, piece| self.check().and_then(|()| work(index, piece));
        parallel::map_pieces(pieces, Share::AtLeast(1), checked).collect()
    }

    /// Merges `work` over blocks of a range, along a tree that the threads have no say in.
    pub fn reduce<T: Send>(
        &self,
        range: Range<usize>,
        block: usize,
        work: &(impl Fn(Range<usize>) -> Result<T> + Sync),
        merge: &(impl Fn(T, T) -> T + Sync),
    ) -> Result<T> {
        let Some(middle) = parting(&range, block) else {
            self.check()?;
            return work(range);
        };
        let (left, right) = parallel::join(
            || self.reduce(range.start..middle, block, work, merge),
            || self.reduce(middle..range.end, block, work, merge),
        );
        Ok(merge(left?, right?))
    }
}

/// Where [`Job::reduce`] parts a range, unless it is one block.
pub(crate) fn parting(range: &Range<usize>, block: usize) -> Option<usize> {
    (range.len() > block).then(|| range.start + range.len().div_ceil(block) / 2 * block)
}

/// Consecutive ranges of at most `size` that cover `0..count`.
pub(crate) fn blocks(count: usize, size: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).step_by(size).map(move |start| start..count.min(start + size))
}
