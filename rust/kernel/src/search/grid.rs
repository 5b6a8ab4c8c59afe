//! J and its baseline on a stretch of a regular grid, whose points are never stored.

use std::array::from_fn;
use std::ops::Range;

use super::{Baseline, Measure, Probe};
use crate::lanes::norm::{Start, Systems, norms};
use crate::lanes::optimum::Paths;
use crate::lanes::scenarios::Scenarios;
use crate::lanes::{self, WIDTH};
use crate::network::{Network, Scenario, Sizes};
use crate::optimum::{OpenLoop, Solver};
use crate::system::Time;
use crate::{Result, stop};

/// About the points of one path, along which each starts from the last ones.
const PATH: usize = 63;
/// Of a norm in lanes.
const TOLERANCE: f64 = 1e-9;
/// A chunk does without the lanes once they have failed at so many more points than they have solved.
const MOST_FAILURES: i32 = 3 * WIDTH as i32;

/// The one choice of the fast path.
fn suits_lanes(network: &Network, measure: Measure) -> bool {
    let Sizes { states, disturbances, controls, outputs, .. } = network.plant.sizes;
    matches!(measure, Measure::Ratio(Baseline::Centralized) | Measure::Cost)
        && lanes::is_small(states, disturbances + controls, outputs)
        && disturbances > 0
        && network.plant.time == Time::Continuous
        && network.plant.feedthrough.is_empty()
}

/// Warm starts end at each multiple of this index, so that the results are the same bit for bit
/// however the grid is cut into batches, as long as the cuts fall on such multiples.
pub fn chunk(network: &Network, measure: Measure, axes: &[Vec<f64>]) -> usize {
    if suits_lanes(network, measure) { WIDTH * PATH.next_multiple_of(stride(line(axes))) } else { PATH }
}

fn line(axes: &[Vec<f64>]) -> usize {
    axes.last().map_or(1, Vec::len)
}

/// Paths of whole lines turn together, and a turn in one lane costs all of them more steps.
fn stride(line: usize) -> usize {
    if line <= 2 * PATH { line } else { 1 }
}

/// The indices, each with the number of points before it in its line.
/// Every other line runs backwards, so that each point follows a neighbour.
fn path(indices: Range<usize>, line: usize) -> impl Iterator<Item = (usize, usize)> {
    (indices.start / line..indices.end.div_ceil(line)).enumerate().flat_map(move |(turn, k)| {
        let (start, end) = (indices.start.max(k * line), indices.end.min((k + 1) * line));
        (0..end.saturating_sub(start))
            .map(move |count| (if turn % 2 == 1 { end - 1 - count } else { start + count }, count))
    })
}

fn place(axes: &[Vec<f64>], mut index: usize, alpha: &mut [f64]) {
    for (value, axis) in alpha.iter_mut().zip(axes).rev() {
        (*value, index) = (axis[index % axis.len()], index / axis.len());
    }
}

/// The grid has the values `axes[i]` along parameter i, and the last one changes fastest.
/// Points outside the parameter set get NaN.
pub fn sweep(probe: &mut Probe, axes: &[Vec<f64>], indices: Range<usize>) -> Result<(Vec<f64>, Vec<f64>)> {
    let (mut costs, mut optima) = (vec![f64::NAN; indices.len()], vec![f64::NAN; indices.len()]);
    let mut record = |index: usize, cost: f64, optimum: f64| {
        (costs[index - indices.start], optima[index - indices.start]) = (cost, optimum);
    };
    let (size, mut start) = (chunk(probe.network, probe.measure, axes), indices.start);
    while start < indices.end {
        let end = ((start / size + 1) * size).min(indices.end);
        if suits_lanes(probe.network, probe.measure) {
            in_lanes(probe, axes, start..end, &mut record)?;
        } else {
            one_by_one(probe, axes, start..end, &mut record)?;
        }
        start = end;
    }
    Ok((costs, optima))
}

type Record<'a> = dyn FnMut(usize, f64, f64) + 'a;

fn one_by_one(
    probe: &mut Probe,
    axes: &[Vec<f64>],
    indices: Range<usize>,
    record: &mut Record,
) -> Result<()> {
    let mut alpha = vec![0.0; axes.len()];
    probe.solver = Solver::default();
    for (index, in_line) in path(indices, line(axes)) {
        place(axes, index, &mut alpha);
        if probe.network.region.admits(&alpha) {
            let reading = probe.read(&alpha, in_line)?;
            record(index, reading.cost, reading.optimum);
        }
    }
    Ok(())
}

/// Each lane has a path through its own part of the indices.
fn in_lanes(probe: &Probe, axes: &[Vec<f64>], indices: Range<usize>, record: &mut Record) -> Result<()> {
    let (network, line) = (probe.network, line(axes));
    let length = indices.len().div_ceil(WIDTH).next_multiple_of(stride(line));
    let cut = |lane: usize| (indices.start + lane * length).min(indices.end);
    let mut paths: [_; WIDTH] = from_fn(|lane| path(cut(lane)..cut(lane + 1), line));
    let (mut costs, mut optima) = (Costs::default(), Optima::new(network));
    let mut evaluator = Scenarios::new(network);
    for _ in 0..length.min(indices.len()) {
        stop::check()?;
        let points = paths.each_mut().map(Iterator::next);
        let scenarios = evaluator.at(|lane, alpha| {
            points[lane].is_some_and(|(index, _)| {
                place(axes, index, alpha);
                network.region.admits(alpha)
            })
        })?;
        let cost = costs.next(probe, &scenarios)?;
        let optimum = match probe.measure {
            Measure::Cost => [f64::NAN; WIDTH],
            _ => optima.next(network, &scenarios, points.map(|point| point.map_or(0, |point| point.1)))?,
        };
        for (lane, point) in points.iter().enumerate() {
            point.iter().for_each(|point| record(point.0, cost[lane], optimum[lane]));
        }
    }
    Ok(())
}

#[derive(Default)]
struct Costs {
    starts: [Option<Start>; WIDTH],
    failures: i32,
}

impl Costs {
    fn next(&mut self, probe: &Probe, scenarios: &[Option<&Scenario>; WIDTH]) -> Result<[f64; WIDTH]> {
        let Sizes { states, disturbances, outputs, .. } = probe.network.plant.sizes;
        let close = |scenario| probe.network.close(probe.coefficients, scenario);
        let mut peaks = [None; WIDTH];
        if self.failures < MOST_FAILURES {
            let mut systems = Systems::zeros(states, disturbances, outputs);
            for (lane, scenario) in scenarios.iter().enumerate() {
                let Some(scenario) = *scenario else { continue };
                close(scenario)?.triplets().for_each(|(i, j, entry)| systems.set(lane, (i, j), entry));
            }
            peaks = norms(systems, scenarios.map(|own| own.is_some()), self.starts, TOLERANCE);
        }
        let mut costs = [f64::NAN; WIDTH];
        for (lane, scenario) in scenarios.iter().enumerate() {
            let Some(scenario) = *scenario else { continue };
            self.failures += if peaks[lane].is_some() { -1 } else { 1 };
            self.starts[lane] = peaks[lane].map(|peak| peak.place);
            costs[lane] = match peaks[lane] {
                Some(peak) => peak.value,
                None => close(scenario)?.norm()?.value,
            };
        }
        Ok(costs)
    }
}

struct Optima {
    paths: Paths,
    /// For the points that the lanes leave, with the number of its lane's last points that each has solved.
    solvers: [(Solver, usize); WIDTH],
    is_started: bool,
    failures: i32,
}

impl Optima {
    fn new(network: &Network) -> Optima {
        let paths = Paths::new(network.plant.sizes.states - network.plant.order);
        Optima { paths, solvers: Default::default(), is_started: false, failures: 0 }
    }

    fn next(
        &mut self,
        network: &Network,
        scenarios: &[Option<&Scenario>; WIDTH],
        in_line: [usize; WIDTH],
    ) -> Result<[f64; WIDTH]> {
        let plant = &network.plant;
        if !self.is_started
            && let Some(first) = scenarios.iter().flatten().next()
        {
            // One solve from cold serves all lanes, if they are near enough.
            let mut solver = Solver::default();
            let level = solver.optimum(plant, &first.plant, 0)?.value;
            let seed = solver.seed(plant, &first.plant, level);
            (0..WIDTH).for_each(|lane| self.paths.restart(lane, seed.as_ref()));
            self.is_started = true;
        }
        let (uses_lanes, mut levels) = (self.failures < MOST_FAILURES, [None; WIDTH]);
        if uses_lanes {
            levels =
                self.paths.follow(|lane| scenarios[lane].map(|own| OpenLoop::of(plant, &own.plant)), in_line);
        }
        let mut optima = [f64::NAN; WIDTH];
        for (lane, scenario) in scenarios.iter().enumerate() {
            let (solver, solved) = &mut self.solvers[lane];
            let in_line = in_line[lane].min(std::mem::take(solved));
            let Some(scenario) = scenario else { continue };
            if let Some(level) = levels[lane] {
                (optima[lane], self.failures) = (level, self.failures - 1);
                continue;
            }
            optima[lane] = solver.optimum(plant, &scenario.plant, in_line)?.value;
            (*solved, self.failures) = (in_line + 1, self.failures + 1);
            if uses_lanes {
                self.paths.restart(lane, solver.seed(plant, &scenario.plant, optima[lane]).as_ref());
            }
        }
        Ok(optima)
    }
}
