//! Cooperative cancellation. Work runs under `Stop::watch`, and its long loops call `check`, however deep
//! in the linear algebra they are.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::{Error, Result};

/// Below this order a whole decomposition takes milliseconds, and a look at the clock would show.
const LARGE_ORDER: usize = 64;

thread_local! {
    static WATCHED: RefCell<Stop> = RefCell::default();
}

/// The stop that this thread works under.
pub fn watched() -> Stop {
    WATCHED.with_borrow(Stop::clone)
}

pub fn check() -> Result<()> {
    WATCHED.with_borrow(Stop::check)
}

/// For a step of work on a matrix of this order.
#[inline(always)]
pub fn check_if_large(order: usize) -> Result<()> {
    if order < LARGE_ORDER { Ok(()) } else { check() }
}

#[derive(Clone, Default)]
pub struct Stop {
    requested: Arc<AtomicBool>,
    deadline: Option<Instant>,
    parent: Option<Box<Stop>>,
}

impl Stop {
    /// A stop that is due when this one is, when it is requested itself, or after `seconds`.
    pub fn child(&self, seconds: Option<f64>) -> Stop {
        let wait = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok());
        let own = wait.and_then(|wait| Instant::now().checked_add(wait));
        let deadline = own.into_iter().chain(self.deadline).min();
        Stop { requested: Arc::default(), deadline, parent: Some(Box::new(self.clone())) }
    }

    pub fn watch<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(Stop);
        impl Drop for Restore {
            fn drop(&mut self) {
                WATCHED.set(std::mem::take(&mut self.0));
            }
        }
        let _outer = Restore(WATCHED.replace(self.clone()));
        work()
    }

    pub fn request(&self) {
        self.requested.store(true, Ordering::Relaxed);
    }

    pub fn requested(&self) -> bool {
        self.requested.load(Ordering::Relaxed) || self.parent.as_ref().is_some_and(|p| p.requested())
    }

    pub fn seconds_left(&self) -> Option<f64> {
        self.deadline.map(|end| end.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    pub fn due(&self) -> bool {
        self.requested() || self.deadline.is_some_and(|end| Instant::now() >= end)
    }

    pub fn check(&self) -> Result<()> {
        if self.due() { Err(Error::Stopped) } else { Ok(()) }
    }
}
