//! Cooperative cancellation: long loops poll a `Stop` between steps.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::{Error, Result};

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
