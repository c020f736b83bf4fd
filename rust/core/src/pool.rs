//! Rayon pools that survive `fork` and concurrent callers.
//!
//! Each calling thread keeps its own pools. So there is no lock that a fork could copy while it
//! is held, and a short call never queues behind another thread's long one.

use std::cell::RefCell;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

struct Pool {
    /// The process that started the threads, and their number.
    key: (u32, usize),
    threads: Option<ThreadPool>,
}

impl Drop for Pool {
    fn drop(&mut self) {
        // A forked child has none of the threads, and waking them could block on their locks.
        if self.key.0 != std::process::id() {
            std::mem::forget(self.threads.take());
        }
    }
}

thread_local! {
    static IDLE: RefCell<Option<Pool>> = const { RefCell::new(None) };
}

/// Lends a pool of `size` threads. A nested call, from a progress callback, gets another.
pub fn with_pool<R>(size: usize, work: impl FnOnce(&ThreadPool) -> R) -> Result<R> {
    let key = (std::process::id(), size);
    let kept = IDLE.take().filter(|pool| pool.key == key);
    let threads = match kept.and_then(|mut pool| pool.threads.take()) {
        Some(threads) => threads,
        None => ThreadPoolBuilder::new()
            .num_threads(size)
            .thread_name(|index| format!("matdecorr-{index}"))
            .build()
            .map_err(|error| Error::Threads(error.to_string()))?,
    };
    let result = work(&threads);
    IDLE.set(Some(Pool { key, threads: Some(threads) }));
    Ok(result)
}

#[cfg(test)]
mod tests {
    use std::thread::{ThreadId, current};

    use super::*;

    fn worker(pool: &ThreadPool) -> ThreadId {
        pool.install(|| current().id())
    }

    #[test]
    fn a_pool_is_kept_until_its_size_changes() {
        assert_eq!(with_pool(1, worker), with_pool(1, worker));
        assert_eq!(with_pool(3, ThreadPool::current_num_threads), Ok(3));
    }

    #[test]
    fn a_nested_call_gets_other_threads() {
        let (outer, inner) = with_pool(1, |pool| (worker(pool), with_pool(1, worker))).unwrap();
        assert_ne!(outer, inner.unwrap());
    }
}
