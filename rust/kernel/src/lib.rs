//! The numerical kernel of netgain: norms, centralized optima, closed loops over parameters,
//! descent and certificates. It knows nothing of Python.

pub mod certify;
pub mod closed_loop;
pub mod descent;
pub mod expression;
pub mod goal;
mod gramian;
pub mod lanes;
pub mod linalg;
pub mod network;
pub mod norm;
pub mod optimum;
mod poles;
pub mod search;
mod stability;
mod stop;
pub mod system;
pub mod threads;

pub use netgain_matrices::{Error, Result};
pub use stop::Stop;
