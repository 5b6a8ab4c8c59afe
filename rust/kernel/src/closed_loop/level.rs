//! The sparse Hermitian matrix that tells how many singular values of T(s) exceed a level γ.
//!
//! With R = s I - A and D = 0,
//!
//! ```text
//! M = [-CᵀC / γ      Rᴴ    ]      |det M| = |det R|² |det (I - Tᴴ T / γ²)|,
//!     [    R      -B Bᵀ / γ]
//! ```
//!
//! and M has one negative eigenvalue for each state, and one for each such singular value. A state and
//! its costate make one *node*, and so one 2×2 pivot. An input that D passes on is a node too, with the
//! equation 0 = w - x, and so is any input or output that would join too many nodes.

use std::array::from_fn;

use super::pattern::Pattern;
use crate::linalg::Complex;
use crate::linalg::block_ldl::{self, Block, LANES, Lanes, WholeInverse};
use crate::linalg::sparse::{Columns, positions};
use crate::network::Sizes;

/// A signal that reaches more nodes than this is cheaper as a node of its own.
const LARGEST_CLIQUE: usize = 24;

/// For each block (i, j) of the lower triangle: CᵀC and B Bᵀ there, then -A at (i, j) and at (j, i).
pub type Forms = Vec<[f64; 4]>;
const SEEN: usize = 0;
const REACHED: usize = 1;
const BELOW: usize = 2;
const ABOVE: usize = 3;

pub struct LevelPattern {
    factor: Columns,
    /// Of each node in the order of elimination; the states come first.
    positions: Vec<usize>,
    states: usize,
    /// An entry of the loop, and the block and the form that it goes into.
    linear: Vec<(u32, u32, u8)>,
    /// Two entries of the loop, and the block and the form that their product goes into.
    quadratic: Vec<(u32, u32, u32, u8)>,
    /// The diagonal block of each signal's node, and the form that has a one there.
    signals: Vec<(usize, usize)>,
    /// The states, the inputs, then the outputs.
    places: Vec<Place>,
    inputs: usize,
}

/// Where a row or a column of the loop has gone.
pub enum Place {
    /// At this position.
    Node(usize),
    /// With each of its entries, and the position of the node at that entry's other end.
    Eliminated { signal: usize, links: Vec<(usize, usize)> },
}

/// One matrix M.
#[derive(Clone, Copy)]
pub struct Lane<'a> {
    pub forms: &'a Forms,
    pub point: Complex,
    pub level: f64,
}

/// An integrator's pivot vanishes at low frequency, unless a partner that it has a loop with goes first.
fn with_integrators_deferred(order: Vec<usize>, links: &Columns, has_pole: &[bool]) -> Vec<usize> {
    let mut keys = Vec::from_iter(positions(&order).into_iter().map(|position| 2 * position));
    let mut is_taken = vec![false; order.len()];
    for &node in order.iter().filter(|&&node| !has_pole[node]) {
        let is_free =
            |&other: &usize| has_pole[other] && !is_taken[other] && links.slot(node, other).is_some();
        if let Some(partner) = links.column(node).iter().copied().filter(is_free).min_by_key(|&k| keys[k]) {
            is_taken[partner] = true;
            keys[node] = keys[node].max(keys[partner] + 1);
        }
    }
    let mut order = order;
    order.sort_by_key(|&node| keys[node]);
    order
}

impl LevelPattern {
    pub fn new(pattern: &Pattern, sizes: Sizes) -> LevelPattern {
        let n = sizes.states;
        // Signals count the inputs, then the outputs.
        let mut members = vec![Vec::new(); sizes.disturbances + sizes.outputs];
        let mut passes_through = vec![false; members.len()];
        for (entry, &(i, j)) in pattern.places.iter().enumerate() {
            if j >= n {
                members[j - n].push(entry);
                passes_through[j - n] |= i >= n;
            }
            if i >= n {
                members[sizes.disturbances + i - n].push(entry);
            }
        }
        let own_nodes =
            (0..members.len()).filter(|&k| passes_through[k] || members[k].len() > LARGEST_CLIQUE);
        let own_nodes = Vec::from_iter(own_nodes);
        let node = |index: usize, first_signal: usize| match index.checked_sub(n) {
            None => Some(index),
            Some(k) => own_nodes.binary_search(&(first_signal + k)).ok().map(|place| n + place),
        };
        let ends = |entry: usize| {
            (node(pattern.places[entry].0, sizes.disturbances), node(pattern.places[entry].1, 0))
        };
        let links =
            (0..pattern.places.len()).filter_map(|entry| Some((entry, ends(entry).0?, ends(entry).1?)));
        let links = Vec::from_iter(links);
        let form_of = |signal: usize| if signal < sizes.disturbances { REACHED } else { SEEN };
        let far_ends = |signal: usize| {
            members[signal].iter().filter_map(|&entry| Some((entry, ends(entry).0.or(ends(entry).1)?)))
        };
        let mut products = Vec::new();
        for signal in (0..members.len()).filter(|signal| own_nodes.binary_search(signal).is_err()) {
            let ends = Vec::from_iter(far_ends(signal));
            for (k, &first) in ends.iter().enumerate() {
                products.extend(ends[k..].iter().map(|&second| (first, second, form_of(signal))));
            }
        }
        let mut edges = Vec::from_iter(links.iter().map(|&(_, i, j)| (i, j)));
        let count = n + own_nodes.len();
        let mut has_pole = Vec::from_iter((0..count).map(|node| node >= n));
        edges.iter().for_each(|&(i, j)| has_pole[i] |= i == j);
        let directed = Columns::new(count, edges.iter().copied());
        edges.extend(products.iter().map(|(first, second, _)| (first.1, second.1)));
        // The covariance of what one control reads is wanted too.
        for columns in &pattern.sources {
            let read = || columns.iter().copied().filter(|&j| j < n);
            edges.extend(read().flat_map(|i| read().map(move |j| (i, j))));
        }
        let symmetric = Columns::new(count, edges.iter().flat_map(|&(i, j)| [(i, j), (j, i)]));
        let positions =
            positions(&with_integrators_deferred(symmetric.minimum_degree().0, &directed, &has_pole));
        let factor = block_ldl::filled(count, edges.iter().map(|&(i, j)| (positions[i], positions[j])));
        let place = |signal: usize| match own_nodes.binary_search(&signal) {
            Ok(place) => Place::Node(positions[n + place]),
            Err(_) => {
                let links = far_ends(signal).map(|(entry, node)| (entry, positions[node])).collect();
                Place::Eliminated { signal, links }
            }
        };
        let places = positions[..n].iter().map(|&own| Place::Node(own)).chain((0..members.len()).map(place));
        let mut built = LevelPattern {
            places: places.collect(),
            inputs: sizes.disturbances,
            factor,
            positions,
            states: n,
            linear: Vec::new(),
            quadratic: Vec::new(),
            signals: Vec::new(),
        };
        for (entry, i, j) in links {
            let (row, column, slot) = (built.positions[i], built.positions[j], built.slot(i, j) as u32);
            let sides = [(row >= column, BELOW), (row <= column, ABOVE)].into_iter().filter(|side| side.0);
            built.linear.extend(sides.map(|(_, form)| (entry as u32, slot, form as u8)));
        }
        for ((first, i), (second, j), form) in products {
            built.quadratic.push((first as u32, second as u32, built.slot(i, j) as u32, form as u8));
        }
        for (place, &signal) in own_nodes.iter().enumerate() {
            built.signals.push((built.slot(n + place, n + place), form_of(signal)));
        }
        built
    }

    /// Of the block of two nodes that are linked.
    fn slot(&self, i: usize, j: usize) -> usize {
        let (row, column) = (self.positions[i], self.positions[j]);
        self.factor.slot(row.max(column), row.min(column)).expect("the pattern has every link")
    }

    pub fn nodes(&self) -> usize {
        self.positions.len()
    }

    pub fn place_of_row(&self, row: usize) -> &Place {
        &self.places[if row < self.states { row } else { row + self.inputs }]
    }

    pub fn place_of_column(&self, column: usize) -> &Place {
        &self.places[column]
    }

    /// About the flops of one factorization.
    pub fn cost(&self) -> usize {
        self.factor.starts.windows(2).map(|ends| 32 * (ends[1] - ends[0]).pow(2)).sum()
    }

    pub fn empty_forms(&self) -> Forms {
        vec![[0.0; 4]; self.factor.rows.len()]
    }

    pub fn forms(&self, entries: &[f64]) -> Forms {
        let mut forms = self.empty_forms();
        for &(entry, slot, form) in &self.linear {
            forms[slot as usize][form as usize] -= entries[entry as usize];
        }
        for &(first, second, slot, form) in &self.quadratic {
            forms[slot as usize][form as usize] += entries[first as usize] * entries[second as usize];
        }
        for &(slot, form) in &self.signals {
            [form, BELOW, ABOVE].into_iter().for_each(|form| forms[slot][form] += 1.0);
        }
        forms
    }

    /// Adds an output and an input of these sizes to a state.
    pub fn expose(&self, forms: &mut Forms, state: usize, output: f64, input: f64) {
        let own = &mut forms[self.factor.starts[self.positions[state]]];
        own[SEEN] += output * output;
        own[REACHED] += input * input;
    }

    /// From a gradient in the forms to the one in the loop's entries.
    pub fn pull_back(&self, entries: &[f64], to_forms: &Forms) -> Vec<f64> {
        let mut to_entries = vec![0.0; entries.len()];
        for &(entry, slot, form) in &self.linear {
            to_entries[entry as usize] -= to_forms[slot as usize][form as usize];
        }
        for &(first, second, slot, form) in &self.quadratic {
            let weight = to_forms[slot as usize][form as usize];
            to_entries[first as usize] += weight * entries[second as usize];
            to_entries[second as usize] += weight * entries[first as usize];
        }
        to_entries
    }

    /// The gradient in an entry of CᵀC is the covariance of two states. One control must read both.
    pub fn covariance(&self, to_forms: &Forms, i: usize, j: usize) -> f64 {
        to_forms[self.slot(i, j)][SEEN] * if i == j { 1.0 } else { 0.5 }
    }

    /// log |det M| of each lane, and whether all its singular values are below the level.
    /// `blocks` is work space, and holds the factors afterwards.
    pub fn factor(&self, lanes: &[Lane; LANES], blocks: &mut Vec<Block>) -> (Lanes, [bool; LANES]) {
        let weights: Lanes = from_fn(|lane| -1.0 / lanes[lane].level);
        let block = |slot: usize| {
            let form = |form: usize| -> Lanes { from_fn(|lane| lanes[lane].forms[slot][form]) };
            let weighted = |x: Lanes| from_fn(|lane| x[lane] * weights[lane]);
            let re = [[weighted(form(SEEN)), form(ABOVE)], [form(BELOW), weighted(form(REACHED))]];
            Block { re, ..Default::default() }
        };
        blocks.clear();
        blocks.extend((0..self.factor.rows.len()).map(block));
        for &position in &self.positions[..self.states] {
            // Only the lower triangle of a pivot is read.
            let pivot = &mut blocks[self.factor.starts[position]];
            pivot.re[1][0] = from_fn(|lane| pivot.re[1][0][lane] + lanes[lane].point.re);
            pivot.im[1][0] = from_fn(|lane| lanes[lane].point.im);
        }
        let spectrum = block_ldl::factor(&self.factor, blocks);
        let is_below = |lane: usize| {
            spectrum.negative[lane] == self.positions.len() && spectrum.log_size[lane].is_finite()
        };
        (spectrum.log_size, from_fn(is_below))
    }

    /// Replaces the factors by what `add_gradient` reads.
    pub fn invert(&self, blocks: &mut [Block]) {
        block_ldl::invert(&self.factor, blocks);
    }

    pub fn invert_whole(&self, blocks: &[Block], inverse: &mut WholeInverse) {
        block_ldl::invert_whole(&self.factor, blocks, inverse);
    }

    /// Adds `weight` times the gradient of a lane's log |det M|; returns that times its slope in log γ.
    pub fn add_gradient(
        &self,
        inverse: &[Block],
        (index, lane): (usize, Lane),
        weight: f64,
        to_forms: &mut Forms,
    ) -> f64 {
        let (mut slope, over_level) = (0.0, -1.0 / lane.level);
        for ends in self.factor.starts.windows(2) {
            for slot in ends[0]..ends[1] {
                let (z, both_triangles) =
                    (&inverse[slot].re, if slot == ends[0] { weight } else { 2.0 * weight });
                let seen = both_triangles * z[0][0][index] * over_level;
                let reached = both_triangles * z[1][1][index] * over_level;
                let own = [seen, reached, both_triangles * z[1][0][index], both_triangles * z[0][1][index]];
                to_forms[slot] = from_fn(|form| to_forms[slot][form] + own[form]);
                slope -= seen * lane.forms[slot][SEEN] + reached * lane.forms[slot][REACHED];
            }
        }
        slope
    }
}
