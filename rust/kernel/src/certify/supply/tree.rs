//! The closed loop cut into pieces, each with a few rows, variables and parameters, joined in a tree.
//!
//! The variables are the states, then the disturbances. A disturbance that only adds a constant multiple of
//! itself to one state's equation is no variable: that equation bounds it. The tree is that of an elimination
//! in the order of least degree, so the pieces that have any one variable are connected.

use crate::closed_loop::Summand;
use crate::expression::{Expression, Number};
use crate::linalg::sparse::{Columns, positions};
use crate::network::Network;

/// Rows with the same parameters stay together up to this many variables, so that they see one value of them.
const LARGEST_GROUP: usize = 12;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// With the sum of the squares of the coefficients of the disturbances that it bounds.
    State {
        index: usize,
        disturbed: f64,
    },
    /// A disturbance that is a variable.
    Input(usize),
    Output,
}

#[derive(Clone)]
pub struct Row {
    pub role: Role,
    /// A variable, and the loop's entry that multiplies it.
    pub entries: Vec<(usize, usize)>,
}

#[derive(Clone, Default)]
pub struct Piece {
    pub rows: Vec<Row>,
    /// These two are ascending. Only parameters that vary are listed.
    pub variables: Vec<usize>,
    pub parameters: Vec<usize>,
    /// The children's, then its own. A link has the number of the piece below it.
    pub sides: Vec<Side>,
}

#[derive(Clone)]
pub struct Side {
    pub link: usize,
    /// The link's supply is added below and subtracted above.
    pub sign: f64,
    /// Of the link's variables, among the piece's.
    pub places: Vec<usize>,
}

impl Piece {
    pub fn place(&self, variable: usize) -> usize {
        self.variables.partition_point(|&other| other < variable)
    }

    fn absorb(&mut self, other: Piece) {
        self.variables = union(&self.variables, &other.variables);
        self.parameters = union(&self.parameters, &other.parameters);
        self.rows.extend(other.rows);
    }
}

fn union(a: &[usize], b: &[usize]) -> Vec<usize> {
    let mut all = [a, b].concat();
    all.sort_unstable();
    all.dedup();
    all
}

fn common(a: &[usize], b: &[usize]) -> Vec<usize> {
    a.iter().copied().filter(|x| b.binary_search(x).is_ok()).collect()
}

fn are_nested(a: &[usize], b: &[usize]) -> bool {
    common(a, b).len() == a.len().min(b.len())
}

/// The loop's entries as functions of α, in any arithmetic.
pub struct Entries<'a> {
    network: &'a Network,
    coefficients: &'a [f64],
    summands: Vec<Vec<Summand>>,
    formulas: Vec<Option<&'a Expression>>,
}

impl<'a> Entries<'a> {
    pub fn new(network: &'a Network, coefficients: &'a [f64]) -> Entries<'a> {
        let mut formulas = vec![None; network.plant.places.len()];
        network.plant.varying.iter().for_each(|(entry, formula)| formulas[*entry] = Some(formula));
        Entries { network, coefficients, summands: network.pattern().summands(), formulas }
    }

    /// A gain's basis functions, with their coefficients unless those are zero.
    fn law(&self, gain: usize) -> impl Iterator<Item = (&'a Expression, f64)> {
        let controller = &self.network.controller;
        let gain = controller.gains[gain];
        let terms = controller.term_lists[gain.terms].iter().zip(&self.coefficients[gain.first..]);
        terms.filter(|term| *term.1 != 0.0).map(|(&term, &weight)| (&controller.basis[term], weight))
    }

    fn expressions(&self, entry: usize) -> Vec<&'a Expression> {
        let of = |summand: &Summand| match *summand {
            Summand::Plant(own) => Vec::from_iter(self.formulas[own]),
            Summand::Feedback { drive, gain, sensor } => {
                let plant = self.formulas[drive].into_iter().chain(self.formulas[sensor]);
                plant.chain(self.law(gain).map(|term| term.0)).collect()
            }
        };
        self.summands[entry].iter().flat_map(of).collect()
    }

    /// In discrete time, that of A itself.
    pub fn value<T: Number>(&self, entry: usize, alpha: &impl Fn(usize) -> T, tape: &mut Vec<T>) -> T {
        let plant = |own: usize, tape: &mut Vec<T>| match self.formulas[own] {
            Some(formula) => formula.evaluate(alpha, tape),
            None => T::constant(self.network.plant.constants[own]),
        };
        let mut total = T::constant(0.0);
        for summand in &self.summands[entry] {
            total = total.plus(&match *summand {
                Summand::Plant(own) => plant(own, tape),
                Summand::Feedback { drive, gain, sensor } => {
                    let term = |(term, weight): (&Expression, f64)| {
                        term.evaluate(alpha, tape).times(&T::constant(weight))
                    };
                    let law = self.law(gain).map(term).reduce(|sum, term| sum.plus(&term));
                    let Some(law) = law else { continue };
                    plant(drive, tape).times(&law).times(&plant(sensor, tape))
                }
            });
        }
        total
    }

    /// Of an entry that is one of the plant's numbers.
    fn constant(&self, entry: usize) -> Option<f64> {
        match self.summands[entry][..] {
            [Summand::Plant(own)] if self.formulas[own].is_none() => Some(self.network.plant.constants[own]),
            _ => None,
        }
    }
}

/// Each row as a piece of its own.
fn single_rows(entries: &Entries) -> Vec<Piece> {
    let network = entries.network;
    let (sizes, places) = (network.plant.sizes, &network.pattern().places);
    let n = sizes.states;
    let mut uses = vec![0; n + sizes.disturbances];
    places.iter().for_each(|&(_, j)| uses[j] += 1);
    let role = |index: usize| if index < n { Role::State { index, disturbed: 0.0 } } else { Role::Output };
    let mut rows =
        Vec::from_iter((0..n + sizes.outputs).map(|index| Row { role: role(index), entries: Vec::new() }));
    for (entry, &(i, j)) in places.iter().enumerate() {
        match (&mut rows[i].role, entries.constant(entry)) {
            (Role::State { disturbed, .. }, Some(size)) if j >= n && uses[j] == 1 => {
                *disturbed += size * size;
                uses[j] = 0;
            }
            _ => rows[i].entries.push((j, entry)),
        }
    }
    rows.retain(|row| row.role != Role::Output || !row.entries.is_empty());
    rows.extend(
        (n..uses.len()).filter(|&j| uses[j] > 0).map(|j| Row { role: Role::Input(j), entries: Vec::new() }),
    );
    let piece = |row: Row| {
        let own = match row.role {
            Role::State { index, .. } | Role::Input(index) => vec![index],
            Role::Output => Vec::new(),
        };
        let expressions = row.entries.iter().flat_map(|&(_, entry)| entries.expressions(entry));
        let parameters = expressions.flat_map(|expression| expression.parameters.iter().copied());
        Piece {
            variables: union(&own, &Vec::from_iter(row.entries.iter().map(|entry| entry.0))),
            parameters: union(&Vec::from_iter(parameters.filter(|&i| network.region.width(i) > 0.0)), &[]),
            rows: vec![row],
            sides: Vec::new(),
        }
    };
    rows.into_iter().map(piece).collect()
}

/// Joins the rows that read common variables and have the same parameters, or some of the same.
fn grouped(mut singles: Vec<Piece>, variables: usize) -> Vec<Piece> {
    singles.sort_by_key(|piece| std::cmp::Reverse(piece.parameters.len()));
    let (mut groups, mut readers) = (Vec::<Piece>::new(), vec![Vec::new(); variables]);
    for single in singles {
        let size = |k: usize| union(&groups[k].variables, &single.variables).len();
        let fits = |&k: &usize| {
            let is_small = size(k) <= LARGEST_GROUP.max(groups[k].variables.len());
            !single.parameters.is_empty() && are_nested(&groups[k].parameters, &single.parameters) && is_small
        };
        let near = single.variables.iter().flat_map(|&variable| readers[variable].iter().copied());
        let home =
            near.filter(fits).min_by_key(|&k| size(k) - groups[k].variables.len()).unwrap_or(groups.len());
        single.variables.iter().for_each(|&variable| readers[variable].push(home));
        groups.resize(groups.len().max(home + 1), Piece::default());
        groups[home].absorb(single);
    }
    groups
}

/// Adds a piece without rows for each variable that is eliminated. Returns each piece's parent, which is later.
fn eliminated(pieces: &mut Vec<Piece>, variables: usize) -> Vec<Option<usize>> {
    let pairs = pieces
        .iter()
        .flat_map(|piece| piece.variables.iter().flat_map(|&i| piece.variables.iter().map(move |&j| (i, j))));
    let order = Columns::new(variables, pairs).minimum_degree().0;
    let (at, first) = (positions(&order), pieces.len());
    pieces.resize(first + variables, Piece::default());
    let mut parents = Vec::with_capacity(pieces.len());
    for k in 0..pieces.len() {
        let left = Vec::from_iter(pieces[k].variables.iter().copied().filter(|&v| first + at[v] > k));
        let parent = left.iter().map(|&v| first + at[v]).min();
        parent
            .into_iter()
            .for_each(|parent| pieces[parent].variables = union(&pieces[parent].variables, &left));
        parents.push(parent);
    }
    parents
}

/// The pieces, each before its parent.
pub fn pieces(entries: &Entries) -> Vec<Piece> {
    let sizes = entries.network.plant.sizes;
    let variables = sizes.states + sizes.disturbances;
    let mut pieces = grouped(single_rows(entries), variables);
    let mut parents = eliminated(&mut pieces, variables);
    let mut children = vec![Vec::new(); pieces.len()];
    for k in 0..pieces.len() {
        // A child merges with its parent where that makes neither larger. The largest goes first.
        let mut open: Vec<usize> = std::mem::take(&mut children[k]);
        open.sort_by_key(|&child| pieces[child].variables.len());
        while let Some(child) = open.pop() {
            let (own, other) = (&pieces[k], &pieces[child]);
            if are_nested(&own.variables, &other.variables) && are_nested(&own.parameters, &other.parameters)
            {
                let merged = std::mem::take(&mut pieces[child]);
                pieces[k].absorb(merged);
                let adopted = std::mem::take(&mut children[child]);
                children[k].extend(adopted);
            } else {
                children[k].push(child);
            }
        }
        children[k].iter().for_each(|&child| parents[child] = Some(k));
        parents[k].into_iter().for_each(|parent| children[parent].push(k));
    }
    let kept = Vec::from_iter((0..pieces.len()).filter(|&k| !pieces[k].variables.is_empty()));
    for (link, &k) in kept.iter().enumerate() {
        let Some(parent) = parents[k] else { continue };
        let shared = common(&pieces[k].variables, &pieces[parent].variables);
        for (end, sign) in [(k, 1.0), (parent, -1.0)] {
            let places = shared.iter().map(|&variable| pieces[end].place(variable)).collect();
            pieces[end].sides.push(Side { link, sign, places });
        }
    }
    pieces.retain(|piece| !piece.variables.is_empty());
    pieces
}
