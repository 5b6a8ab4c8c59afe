//! Eight small problems at a time, one in each SIMD lane.
//!
//! A small problem alone waits on divisions, roots and short loops; eight of one shape share those waits.
//! Nothing here is a last resort. Each answer is confirmed with an error estimate, and a lane in any doubt
//! gets none, so that the caller takes it to the general code. No operation is fused or reordered, so the
//! bits are the same on every processor.

mod climb;
mod eigenvalues;
mod hermitian;
pub mod norm;
mod number;
pub mod optimum;
mod response;
mod riccati;
pub mod scenarios;
mod stack;

pub use number::WIDTH;

/// Past these sizes eight problems leave the cache, and the general code can use sparsity.
const MOST_STATES: usize = 20;
const MOST_SIGNALS: usize = 32;

pub fn is_small(states: usize, inputs: usize, outputs: usize) -> bool {
    (1..=MOST_STATES).contains(&states) && [inputs, outputs].iter().all(|x| (1..=MOST_SIGNALS).contains(x))
}
