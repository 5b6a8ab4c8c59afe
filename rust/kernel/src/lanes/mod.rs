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

/// The general code would hide a lane that never answers, so these count the answers too.
#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::norm::{Systems, norms};
    use super::optimum::Paths;
    use super::*;
    use crate::network::example::random_network;
    use crate::optimum::{OpenLoop, Solver};

    fn point(lane: usize, step: usize) -> [f64; 2] {
        [0.1 * lane as f64, 0.1 * step as f64]
    }

    #[test]
    fn most_norms_are_confirmed_and_none_is_false() {
        let mut answers = 0;
        for seed in 0..40 {
            let network = random_network(seed, seed % 2 == 0, 2.0);
            let (mut systems, mut expected) = (Systems::zeros(4, 3, 5), Vec::new());
            for lane in 0..WIDTH {
                let scenario = network.scenario(&point(lane, lane)).unwrap();
                let closed = network.close(&[0.1; 9], &scenario).unwrap();
                closed.triplets().for_each(|(i, j, entry)| systems.set(lane, (i, j), entry));
                expected.push(closed.norm().unwrap().value);
            }
            for (peak, expected) in norms(systems, [true; WIDTH], [None; WIDTH], 1e-10).iter().zip(expected) {
                answers += usize::from(peak.is_some());
                assert!(peak.is_none_or(|peak| (peak.value / expected - 1.0).abs() < 1e-10), "seed {seed}");
            }
        }
        assert!(answers > 30 * WIDTH, "{answers}");
    }

    #[test]
    fn optima_are_followed_whatever_sets_them() {
        // By a pole, at frequency zero, at another frequency: the points, and the answers.
        let mut counts = [[0; 2]; 3];
        for seed in 0..90 {
            let plant = &random_network(seed, false, (seed % 3) as f64).plant;
            let (first, mut solver) = (plant.at(&point(0, 0)).unwrap(), Solver::default());
            let level = solver.optimum(plant, &first, 0).unwrap().value;
            let Some(start) = solver.seed(plant, &first, level) else { continue };
            let cause = if start.z.is_some() { 0 } else { 1 + usize::from(start.frequency > 0.0) };
            let mut paths = Paths::new(4);
            (0..WIDTH).for_each(|lane| paths.restart(lane, Some(&start)));
            for step in 0..4 {
                let values: [_; WIDTH] = from_fn(|lane| plant.at(&point(lane, step)).unwrap());
                let open_loop = |lane: usize| Some(OpenLoop::of(plant, &values[lane]));
                for (level, own) in paths.follow(open_loop, [step; WIDTH]).into_iter().zip(&values) {
                    let expected = Solver::default().optimum(plant, own, 0).unwrap().value;
                    assert!(level.is_none_or(|level| (level / expected - 1.0).abs() < 1e-7), "seed {seed}");
                    counts[cause][0] += 1;
                    counts[cause][1] += usize::from(level.is_some());
                }
            }
        }
        assert!(counts.iter().all(|&[points, answers]| points > 0 && 5 * answers > 4 * points), "{counts:?}");
    }
}
