//! Exact reduction of any plant to a regular one without stable zeros, which has the same J*.
//!
//! A control that costs nothing sets the state that it drives at will, so that state becomes a
//! control, and the order drops (Copeland and Safonov; Stoorvogel). Once the others have cancelled
//! what they reach of z, the modes that z does not see are the plant's zeros. A stable one drops out.
//! One on the imaginary axis does too, and leaves a bound at its frequency (Scherer).
//! Cost: a few eliminations of order n.

use std::ops::Range;

use nalgebra::DMatrix;

use super::OpenLoop;
use super::tableau::Tableau;
use super::traced::Traced;
use crate::Result;
use crate::linalg::dense::from_blocks;
use crate::linalg::krylov::largest_singular_value;
use crate::linalg::schur::Schur;
use crate::linalg::vector::largest_magnitude;
use crate::linalg::{Complex, Matrix};
use crate::system::System;

/// A mode that no control reaches counts as undamped below this damping.
const UNDAMPED_MODE: f64 = 1e-12;
/// A zero does below this one, as rounding splits a double one by about a tenth of it.
const UNDAMPED_ZERO: f64 = 1e-7;
/// A control this much faster than A gets a state of its own, so that its square drowns no other.
const FAST: f64 = 1e2;

/// The columns are the states, w, and the controls.
#[derive(Clone)]
pub struct Reduction {
    tableau: Tableau,
    disturbances: usize,
}

impl Reduction {
    /// The plant should be in its natural units, in which the pivots are chosen.
    pub fn new(OpenLoop { system, bu, dzu }: &OpenLoop) -> Reduction {
        let System { a, b, c, d } = system;
        let stacked = from_blocks(&[&[a, b, bu], &[c, d, dzu]]);
        Reduction { tableau: Tableau::new(&stacked, a.nrows()), disturbances: b.ncols() }
    }

    pub fn check_stop(&self) -> Result<()> {
        crate::stop::check_if_large(self.tableau.states)
    }

    fn controls(&self) -> Range<usize> {
        self.tableau.states + self.disturbances..self.tableau.cells.ncols()
    }

    /// The largest entries of A and of C.
    fn sizes(&self) -> (f64, f64) {
        let size = |rows| largest_magnitude(self.tableau.values(rows, 0..self.tableau.states).as_slice());
        (size(0..self.tableau.states), size(self.tableau.outputs()))
    }

    pub fn plant(&self) -> OpenLoop {
        let (tableau, n) = (&self.tableau, self.tableau.states);
        let columns = [0..n, n..n + self.disturbances, self.controls()];
        let [a, b, bu] = columns.clone().map(|columns| tableau.values(0..n, columns));
        let [c, d, dzu] = columns.map(|columns| tableau.values(tableau.outputs(), columns));
        OpenLoop { system: System { a, b, c, d }, bu, dzu }
    }

    pub fn is_stabilizable(&self) -> Result<bool> {
        let mut staircase = self.tableau.clone();
        let unreached = staircase.unreached(self.controls());
        Ok(staircase.modes(&unreached)?.iter().all(|mode| mode.re < -UNDAMPED_MODE * mode.norm()))
    }

    /// The least gain from w to z at infinite frequency.
    pub fn floor(&self) -> f64 {
        let (mut tableau, n) = (self.tableau.clone(), self.tableau.states);
        tableau.cancel(self.controls(), n..n + self.disturbances);
        largest_singular_value(&tableau.values(tableau.outputs(), n..n + self.disturbances))
    }

    /// The least gain from w to z at one frequency, with no regard to stability.
    pub fn least_gain(&self, frequency: f64) -> f64 {
        let (Tableau { cells, states: n }, copies) = (&self.tableau, if frequency == 0.0 { 1 } else { 2 });
        // Real and imaginary parts alternate. The frequency is only as exact as a zero's damping.
        let spread = frequency * UNDAMPED_ZERO / Traced::NOISE;
        let cells = DMatrix::from_fn(copies * cells.nrows(), copies * cells.ncols(), |i, j| {
            match (i / copies, j / copies) {
                place if i % copies == j % copies => cells[place],
                (row, column) if row == column && row < *n => {
                    Traced::rough(if i < j { frequency } else { -frequency }, spread, 0)
                }
                _ => Traced::default(),
            }
        });
        let mut tableau = Tableau { cells, states: copies * n };
        let given = copies * n..copies * (n + self.disturbances);
        let mut free = Vec::from_iter((0..tableau.cells.ncols()).filter(|j| !given.contains(j)));
        let (rate, sight) = self.sizes();
        let leverage = Some(sight / rate.max(frequency)).filter(|x| x.is_normal()).unwrap_or(1.0);
        // Each state's equation takes up the free signal that does least besides.
        for row in 0..tableau.states {
            if tableau.is_stopped() {
                return 0.0;
            }
            let whole = |j: usize| {
                tableau.size(row..tableau.states, j).max(tableau.size(tableau.outputs(), j) / leverage)
            };
            let size =
                |place: usize| (tableau.cells[(row, free[place])].size() / whole(free[place])).max(0.0);
            let Some(place) = (0..free.len()).max_by(|&a, &b| size(a).total_cmp(&size(b))) else { break };
            if size(place) > 0.0 {
                let pivot = free.remove(place);
                for j in free.iter().copied().chain(given.clone()) {
                    tableau.add_column(j, -(tableau.cells[(row, j)] / tableau.cells[(row, pivot)]), pivot);
                }
            }
        }
        let mut rest = tableau.select(&[], given.clone().chain(free));
        rest.cancel(given.len()..rest.cells.ncols(), 0..given.len());
        largest_singular_value(&rest.values(rest.outputs(), 0..given.len()))
    }

    /// Eliminates the controls that cost nothing. Returns whether there were any.
    pub fn eliminate_free_controls(&mut self) -> bool {
        let mut singular = false;
        loop {
            let free = self.tableau.cancel(self.controls(), 0..0);
            if free.is_empty() {
                return singular;
            }
            singular = true;
            let mut kept = Vec::from_iter(0..self.tableau.states);
            let driven = Vec::from_iter(free.iter().filter_map(|&j| self.tableau.align(j, &mut kept)));
            let inputs = self.tableau.inputs().filter(|j| !free.contains(j)).chain(driven);
            self.tableau = self.tableau.select(&kept, inputs);
        }
    }

    /// The controls whose loop is at least `factor` times as fast as A, the fastest first.
    fn faster_than(&self, factor: f64) -> Vec<usize> {
        let (tableau, (rate, sight)) = (&self.tableau, self.sizes());
        let least = sight / rate / factor;
        let mut fast = Vec::from_iter(self.controls().filter(|&j| tableau.cost(j) < least));
        fast.sort_by(|&a, &b| tableau.cost(a).total_cmp(&tableau.cost(b)));
        fast
    }

    /// An easier plant: the controls that are `factor` times as fast as A are free, and the outputs
    /// in which they appear do not count. `None` if there are no such controls.
    pub fn with_cheap_controls_free(&self, factor: f64) -> Option<Reduction> {
        let (mut easier, cheap) = (self.clone(), self.faster_than(factor));
        let (tableau, n) = (&mut easier.tableau, self.tableau.states);
        // With nothing but their outputs, copies of them remove those from z.
        let outputs = tableau
            .cells
            .select_columns(&cheap)
            .map_with_location(|i, _, x| if i < n { Traced::default() } else { x });
        let copies = tableau.append(&outputs);
        tableau.cancel(copies.clone(), 0..copies.start);
        *tableau = tableau.select(&Vec::from_iter(0..n), n..copies.start);
        easier.eliminate_free_controls();
        (!cheap.is_empty()).then_some(easier)
    }

    /// Lets the controls, none of which is free, cancel what they reach of z.
    pub fn cancel(&mut self) {
        let mut open = Vec::from_iter(0..self.tableau.states);
        for control in self.faster_than(FAST) {
            self.tableau.align(control, &mut open);
        }
        self.tableau.cancel(self.controls(), 0..self.controls().start);
    }

    /// The same plant with z and its derivatives for states, which is how high gain sees it.
    pub fn in_output_states(&self) -> Reduction {
        let mut dual = self.tableau.transposed();
        dual.unreached(dual.inputs());
        Reduction { tableau: dual.transposed(), ..*self }
    }

    /// Drops the states that no signal moves, which are stable if the plant is stabilizable.
    pub fn drop_idle_states(&mut self) {
        let tableau = &self.tableau;
        let (mut idle, mut sources) = (Vec::from_iter(0..tableau.states), Vec::from_iter(tableau.inputs()));
        while let Some(source) = sources.pop() {
            sources.extend(idle.extract_if(.., |&mut i| !tableau.cells[(i, source)].is_zero()));
        }
        let moved = Vec::from_iter((0..tableau.states).filter(|i| !idle.contains(i)));
        self.tableau = tableau.select(&moved, tableau.inputs());
    }

    /// After `cancel`: drops the zeros that are not unstable. Returns the frequencies of those on the axis.
    pub fn drop_zeros(&mut self) -> Result<Vec<f64>> {
        let n = self.tableau.states;
        let mut dual = self.tableau.select(&Vec::from_iter(0..n), []).transposed();
        let outputs = dual.inputs();
        let identity = dual.append(&Tableau::new(&Matrix::identity(n, n), n).cells);
        let unseen = dual.unreached(outputs);
        let zeros = dual.modes(&unseen)?;
        let margin = |zero: &Complex| UNDAMPED_ZERO * zero.norm();
        let unstable = zeros.iter().filter(|zero| zero.re > margin(zero)).count();
        if unstable < zeros.len() {
            // The rows span the unseen motions, and the states' matrix is the transpose of theirs.
            let motions = dual.select(&unseen, identity);
            let basis = leftmost_motions(&motions, zeros.len() - unstable)?;
            let inputs = self.tableau.inputs();
            let mut kept = Vec::from_iter(0..n);
            for column in self.tableau.append(&basis) {
                self.tableau.align(column, &mut kept);
            }
            self.tableau = self.tableau.select(&kept, inputs);
        }
        let on_axis = zeros.iter().filter(|zero| zero.re.abs() <= margin(zero) && zero.im >= 0.0);
        let mut frequencies = Vec::from_iter(on_axis.map(|zero| zero.im));
        frequencies.dedup();
        Ok(frequencies)
    }
}

/// A basis of the motions with the `count` leftmost modes.
fn leftmost_motions(motions: &Tableau, count: usize) -> Result<DMatrix<Traced>> {
    let k = motions.states;
    let mut basis = Tableau { cells: motions.cells.columns_range(motions.inputs()).transpose(), states: 0 };
    if count == k {
        return Ok(basis.cells);
    }
    let mut schur = Schur::new(motions.values(0..k, 0..k).transpose())?;
    let mut parts = Vec::from_iter(schur.eigenvalues.iter().map(|mode| mode.re));
    parts.sort_by(f64::total_cmp);
    let count = schur.move_first(|mode| mode.re <= parts[count - 1]);
    for (j, column) in basis.append(&DMatrix::from_element(0, count, Traced::default())).enumerate() {
        for i in 0..k {
            basis.add_column(column, Traced::rough(schur.vectors[(i, j)], 1.0, j * k + i), i);
        }
    }
    Ok(basis.cells.columns(k, count).into())
}
