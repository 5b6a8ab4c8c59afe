//! A system [A B; C D] under Gaussian elimination, which keeps its zeros and finds the hidden ones.

use std::ops::Range;

use nalgebra::DMatrix;

use super::traced::Traced;
use crate::linalg::graph::{irreducible_blocks, principal};
use crate::linalg::{Complex, Matrix, schur};
use crate::system::System;
use crate::{Result, stop};

#[derive(Clone)]
pub struct Tableau {
    pub cells: DMatrix<Traced>,
    /// So many of the first rows and columns are states.
    pub states: usize,
}

impl Tableau {
    pub fn new(matrix: &Matrix, states: usize) -> Tableau {
        let cells = matrix.map_with_location(|i, j, x| Traced::new(x, j * matrix.nrows() + i));
        Tableau { cells, states }
    }

    pub fn transposed(&self) -> Tableau {
        Tableau { cells: self.cells.transpose(), states: self.states }
    }

    /// Eliminations then end early, with a result that means nothing: the solver looks at the stop last.
    pub fn is_stopped(&self) -> bool {
        stop::check_if_large(self.states).is_err()
    }

    pub fn outputs(&self) -> Range<usize> {
        self.states..self.cells.nrows()
    }

    pub fn inputs(&self) -> Range<usize> {
        self.states..self.cells.ncols()
    }

    pub fn values(&self, rows: Range<usize>, columns: Range<usize>) -> Matrix {
        self.cells.view_range(rows, columns).map(|x| x.value)
    }

    /// The largest entry in some rows of a column.
    pub fn size(&self, rows: Range<usize>, column: usize) -> f64 {
        rows.map(|i| self.cells[(i, column)].size()).fold(0.0, f64::max)
    }

    /// Adds columns, whose rows below the given ones are zero. Returns their places.
    pub fn append(&mut self, columns: &DMatrix<Traced>) -> Range<usize> {
        let (rows, first) = self.cells.shape();
        self.cells.resize_mut(rows, first + columns.ncols(), Traced::default());
        self.cells.view_mut((0, first), columns.shape()).copy_from(columns);
        first..self.cells.ncols()
    }

    /// These states, then all outputs and these other columns.
    pub fn select(&self, states: &[usize], inputs: impl IntoIterator<Item = usize>) -> Tableau {
        let rows = Vec::from_iter(states.iter().copied().chain(self.outputs()));
        let columns = Vec::from_iter(states.iter().copied().chain(inputs));
        let cells = DMatrix::from_fn(rows.len(), columns.len(), |i, j| self.cells[(rows[i], columns[j])]);
        Tableau { cells, states: states.len() }
    }

    pub fn add_column(&mut self, target: usize, factor: Traced, source: usize) {
        for i in 0..if factor.is_zero() { 0 } else { self.cells.nrows() } {
            if !self.cells[(i, source)].is_zero() {
                self.cells[(i, target)] = self.cells[(i, target)] + factor * self.cells[(i, source)];
            }
        }
    }

    /// Clears a column in the `open` states but one, by a change of states. That one is closed and returned.
    pub fn align(&mut self, column: usize, open: &mut Vec<usize>) -> Option<usize> {
        if self.is_stopped() {
            return None;
        }
        let size = |place: usize| self.cells[(open[place], column)].size();
        let place =
            (0..open.len()).max_by(|&a, &b| size(a).total_cmp(&size(b))).filter(|&k| size(k) > 0.0)?;
        let pivot = open.remove(place);
        for &row in open.iter() {
            if self.cells[(row, column)].is_zero() {
                continue;
            }
            let factor = self.cells[(row, column)] / self.cells[(pivot, column)];
            for j in 0..self.cells.ncols() {
                if !self.cells[(pivot, j)].is_zero() {
                    self.cells[(row, j)] = self.cells[(row, j)] + -factor * self.cells[(pivot, j)];
                }
            }
            self.cells[(row, column)] = Traced::default();
            self.add_column(pivot, factor, row);
        }
        Some(pivot)
    }

    /// Changes the states to a staircase form. Returns those that these inputs do not reach.
    pub fn unreached(&mut self, inputs: Range<usize>) -> Vec<usize> {
        let mut open = Vec::from_iter(0..self.states);
        // A column that is mostly spent, against its size at first, makes a poor pivot.
        let mut sources = Vec::from_iter(inputs.map(|j| (j, self.size(0..self.states, j))));
        loop {
            let rest = |j: usize| open.iter().map(|&i| self.cells[(i, j)].size()).fold(0.0, f64::max);
            sources.retain(|&(j, _)| rest(j) > 0.0);
            let merits = sources.iter().map(|&(j, size)| rest(j) / size).enumerate();
            let Some((place, _)) = merits.max_by(|a, b| a.1.total_cmp(&b.1)) else { return open };
            let Some(pivot) = self.align(sources.remove(place).0, &mut open) else { return open };
            sources.push((pivot, self.size(0..self.states, pivot)));
        }
    }

    /// The eigenvalues of A on these states. Those that are zero come out exactly so.
    pub fn modes(&self, states: &[usize]) -> Result<Vec<Complex>> {
        let a = Matrix::from_fn(states.len(), states.len(), |i, j| self.cells[(states[i], states[j])].value);
        let mut modes = Vec::with_capacity(states.len());
        for block in irreducible_blocks(&a) {
            let mut own = System { a: principal(&a, &block), ..System::zeros(block.len(), 0, 0) };
            own.balance_states();
            let mut values = schur::eigenvalues(own.a)?;
            values.sort_by(|a, b| a.norm().total_cmp(&b.norm()));
            let members = Vec::from_iter(block.iter().map(|&k| states[k]));
            values[..self.select(&members, []).zero_modes()].fill(0.0.into());
            modes.extend(values);
        }
        Ok(modes)
    }

    /// How many eigenvalues of A are zero: each row that elimination empties has one.
    fn zero_modes(mut self) -> usize {
        let order = self.states;
        loop {
            let mut open = Vec::from_iter(0..self.states);
            let copy = self.append(&self.cells.clone());
            let filled = Vec::from_iter(copy.filter_map(|column| self.align(column, &mut open)));
            if open.is_empty() {
                return order - self.states;
            }
            self = self.select(&filled, []);
        }
    }

    /// The largest output of a column against its effect on the states.
    pub fn cost(&self, column: usize) -> f64 {
        (self.size(self.outputs(), column) / self.size(0..self.states, column)).max(0.0)
    }

    /// Makes the outputs of the `controls` orthogonal, by Gram-Schmidt from the costliest on, and
    /// those of the `others` orthogonal to them. Returns the controls that have no output left.
    pub fn cancel(&mut self, controls: Range<usize>, others: Range<usize>) -> Vec<usize> {
        let mut open = Vec::from_iter(controls);
        while !self.is_stopped() {
            let costliest =
                (0..open.len()).max_by(|&a, &b| self.cost(open[a]).total_cmp(&self.cost(open[b])));
            let Some(place) = costliest.filter(|&place| self.cost(open[place]) > 0.0) else { return open };
            let pivot = open.remove(place);
            let rows = Vec::from_iter(self.outputs().filter(|&i| !self.cells[(i, pivot)].is_zero()));
            let overlap = |cells: &DMatrix<Traced>, j: usize| {
                rows.iter().fold(Traced::default(), |sum, &i| sum + cells[(i, pivot)] * cells[(i, j)])
            };
            let square = overlap(&self.cells, pivot);
            for j in open.iter().copied().chain(others.clone()) {
                self.add_column(j, -(overlap(&self.cells, j) / square), pivot);
            }
        }
        Vec::new()
    }
}
