//! Runs a kernel's tasks on several threads, with progress reports and cancellation.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::pool::with_pool;
use crate::{Error, Path, Result};

/// Below this many floating-point operations, waking a thread costs more than it saves.
const PARALLEL_FLOPS: f64 = 1e7;
const REPORT_INTERVAL: Duration = Duration::from_millis(50);
const PAUSE: Duration = Duration::from_micros(200);
/// How many finished partial results may wait for an earlier one, for each thread.
const BACKLOG: usize = 3;
const COUNTED_AT_ONCE: usize = 1 << 16;

/// A callback that hears the fraction done now and then, and returns whether to go on.
pub struct Monitor<'a> {
    report: &'a dyn Fn(f64) -> bool,
    interval: Duration,
    last: Cell<Instant>,
    /// Rounding where two stages meet must not move the bar backwards.
    reached: Cell<f64>,
}

impl<'a> Monitor<'a> {
    pub fn new(report: &'a dyn Fn(f64) -> bool) -> Self {
        Self::every(REPORT_INTERVAL, report)
    }

    pub(crate) fn every(interval: Duration, report: &'a dyn Fn(f64) -> bool) -> Self {
        Self { report, interval, last: Cell::new(Instant::now()), reached: Cell::new(0.0) }
    }

    fn go_on(&self, fraction: f64) -> bool {
        if self.last.get().elapsed() < self.interval {
            return true;
        }
        self.reached.set(fraction.clamp(self.reached.get(), 1.0));
        let go_on = (self.report)(self.reached.get());
        self.last.set(Instant::now());
        go_on
    }
}

/// The threads and the instruction set that a kernel may use, and the stretch of the progress bar
/// that it fills.
///
/// The calling thread is one of the workers, and the only one that calls the monitor.
#[derive(Clone, Copy)]
pub struct Runner<'a> {
    threads: usize,
    path: Path,
    monitor: Option<&'a Monitor<'a>>,
    start: f64,
    span: f64,
}

/// Lets a long task notice that it should stop.
pub(crate) struct Watch<'a> {
    stopped: &'a AtomicBool,
    go_on: &'a dyn Fn() -> bool,
}

impl Watch<'_> {
    pub fn check(&self) -> Result<()> {
        if self.stopped.load(SeqCst) || !(self.go_on)() {
            return Err(Error::Interrupted);
        }
        Ok(())
    }
}

/// Runs a closure even when the thread unwinds.
struct OnExit<F: Fn()>(F);

impl<F: Fn()> Drop for OnExit<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// A poisoned lock means a panic that is already on its way to the caller.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> Runner<'a> {
    pub fn new(threads: usize) -> Self {
        Self { threads: threads.max(1), path: Path::best(), monitor: None, start: 0.0, span: 1.0 }
    }

    pub fn with_path(self, path: Path) -> Self {
        Self { path, ..self }
    }

    pub(crate) fn path(self) -> Path {
        self.path
    }

    pub fn monitored(self, monitor: &'a Monitor<'a>) -> Self {
        Self { monitor: Some(monitor), ..self }
    }

    /// The runner for a stage that takes the work from one fraction to another.
    pub(crate) fn stage(self, from: f64, to: f64) -> Self {
        Self { start: self.start + from * self.span, span: (to - from) * self.span, ..self }
    }

    /// The runner for one of `count` equal stages.
    pub(crate) fn step(self, index: usize, count: usize) -> Self {
        self.stage(index as f64 / count as f64, (index + 1) as f64 / count as f64)
    }

    fn workers(self, tasks: usize, flops: f64) -> usize {
        if flops < PARALLEL_FLOPS { 1 } else { self.threads.min(tasks) }
    }

    /// Runs one task on the calling thread.
    pub(crate) fn alone<R>(self, work: impl FnOnce(&Watch) -> Result<R>) -> Result<R> {
        work(&Watch { stopped: &AtomicBool::new(false), go_on: &|| self.go_on(0.0) })
    }

    fn go_on(self, fraction: f64) -> bool {
        self.monitor.is_none_or(|monitor| monitor.go_on(self.start + self.span * fraction))
    }

    /// Runs `work` on every task. Each thread has a workspace `W` that it reuses.
    pub(crate) fn for_each<T, W: Default>(
        self,
        tasks: impl ExactSizeIterator<Item = T> + Send,
        flops: f64,
        work: impl Fn(&mut W, T, &Watch) -> Result<()> + Sync,
    ) -> Result<()> {
        let count = tasks.len();
        self.drain(tasks, count, flops, work)
    }

    /// Runs `work` on every task and hands the results to `merge` in the order of the tasks.
    pub(crate) fn fold<T: Send, W: Default, R: Send>(
        self,
        tasks: impl Iterator<Item = T> + Clone + Send,
        flops: f64,
        work: impl Fn(&mut W, &T, &Watch) -> Result<R> + Sync,
        merge: impl FnMut(T, R) + Send,
    ) -> Result<()> {
        let count = self.count(tasks.clone())?;
        let backlog = BACKLOG * self.workers(count, flops);
        let merged = AtomicUsize::new(0);
        let waiting = Mutex::new((BTreeMap::new(), merge));
        self.drain(tasks.enumerate(), count, flops, |space, (index, task), watch| {
            while index >= merged.load(SeqCst) + backlog {
                watch.check()?;
                std::thread::sleep(PAUSE);
            }
            let result = work(space, &task, watch)?;
            let (results, merge) = &mut *lock(&waiting);
            results.insert(index, (task, result));
            while let Some((task, result)) = results.remove(&merged.load(SeqCst)) {
                merge(task, result);
                merged.fetch_add(1, SeqCst);
            }
            Ok(())
        })
    }

    /// Pairs of tiles can be so many that even counting them takes seconds.
    fn count(self, mut tasks: impl Iterator) -> Result<usize> {
        self.alone(|watch| {
            tasks.try_fold(0, |count, _| {
                if count % COUNTED_AT_ONCE == 0 {
                    watch.check()?;
                }
                Ok(count + 1)
            })
        })
    }

    fn drain<T, W: Default>(
        self,
        tasks: impl Iterator<Item = T> + Send,
        count: usize,
        flops: f64,
        work: impl Fn(&mut W, T, &Watch) -> Result<()> + Sync,
    ) -> Result<()> {
        let queue = Mutex::new(tasks);
        let done = AtomicUsize::new(0);
        let fraction = || done.load(SeqCst) as f64 / count.max(1) as f64;
        self.share(self.workers(count, flops), &fraction, &|watch| {
            let mut space = W::default();
            loop {
                watch.check()?;
                let Some(task) = lock(&queue).next() else { return Ok(()) };
                work(&mut space, task, watch)?;
                done.fetch_add(1, SeqCst);
            }
        })
    }

    /// Runs `worker` once on each of `workers` threads, and gives the first error.
    fn share(
        self,
        workers: usize,
        fraction: &dyn Fn() -> f64,
        worker: &(dyn Fn(&Watch) -> Result<()> + Sync),
    ) -> Result<()> {
        let stopped = &AtomicBool::new(false);
        let go_on = || self.go_on(fraction());
        let watch = Watch { stopped, go_on: &go_on };
        if workers <= 1 {
            return worker(&watch);
        }
        let outcome = Mutex::new(Ok(()));
        let record = |result: Result<()>| {
            if result.is_err() && !stopped.swap(true, SeqCst) {
                *lock(&outcome) = result;
            }
        };
        let run = |watch: &Watch| {
            let _stop_on_panic = OnExit(|| {
                stopped.fetch_or(std::thread::panicking(), SeqCst);
            });
            record(worker(watch));
        };
        let busy = AtomicUsize::new(workers - 1);
        let caller = std::thread::current();
        with_pool(self.threads - 1, |pool| {
            pool.in_place_scope(|scope| {
                for _ in 1..workers {
                    scope.spawn(|_| {
                        let _sign_off = OnExit(|| {
                            busy.fetch_sub(1, SeqCst);
                            caller.unpark();
                        });
                        run(&Watch { stopped, go_on: &|| true });
                    });
                }
                run(&watch);
                while busy.load(SeqCst) > 0 {
                    std::thread::park_timeout(REPORT_INTERVAL);
                    record(watch.check());
                }
            });
        })?;
        lock(&outcome).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_are_merged_in_order() {
        let mut seen = Vec::new();
        let work = |_: &mut (), &task: &u64, _: &Watch| {
            std::thread::sleep(Duration::from_micros(task * 37 % 300));
            Ok(task)
        };
        Runner::new(4).fold(0..100, 1e9, work, |_, result| seen.push(result)).unwrap();
        assert_eq!(seen, Vec::from_iter(0..100));
    }

    #[test]
    fn the_monitor_stops_endless_tasks() {
        for threads in [1, 3] {
            let monitor = Monitor::new(&|_| false);
            let runner = Runner::new(threads).monitored(&monitor);
            let result = runner.for_each(0..8, 1e9, |_: &mut (), _, watch| {
                loop {
                    watch.check()?;
                    std::thread::sleep(PAUSE);
                }
            });
            assert_eq!(result, Err(Error::Interrupted));
        }
    }

    #[test]
    fn the_monitor_stops_an_endless_list_of_tasks() {
        let monitor = Monitor::new(&|_| false);
        let runner = Runner::new(2).monitored(&monitor);
        let tasks = (0..u64::MAX).map(std::hint::black_box);
        let result = runner.fold(tasks, 1e9, |_: &mut (), _, _| Ok(()), |_, _| ());
        assert_eq!(result, Err(Error::Interrupted));
    }

    #[test]
    fn a_failed_task_gives_its_own_error() {
        let error = Error::Invalid("task 5".into());
        let work = |_: &mut (), &task: &i32, _: &Watch| match task {
            5 => Err(error.clone()),
            _ => Ok(()),
        };
        assert_eq!(Runner::new(3).fold(0..100, 1e9, work, |_, _| ()), Err(error.clone()));
    }

    #[test]
    #[should_panic(expected = "task 5")]
    fn a_panic_reaches_the_caller_without_a_deadlock() {
        let work = |_: &mut (), &task: &i32, _: &Watch| {
            assert!(task != 5, "task 5");
            Ok(())
        };
        let _ = Runner::new(3).fold(0..100, 1e9, work, |_, _| ());
    }
}
