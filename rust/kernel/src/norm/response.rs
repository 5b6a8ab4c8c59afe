//! The frequency response T(jω) = C (jω I - A)⁻¹ B + D and its leading singular triples.
//!
//! A is reduced once, to a narrow band if its zeros allow that and else to Hessenberg form, so a
//! frequency costs O(n²) for each input at most. With few inputs T is formed; with many, Lanczos
//! applies it through the resolvent. Nothing allocates from one frequency to the next.

use multiversion::multiversion;

use crate::Result;
use crate::linalg::band::BandResolvent;
use crate::linalg::graph::{Bandwidth, narrow_order, principal};
use crate::linalg::hessenberg::{self, Reflectors};
use crate::linalg::krylov::Lanczos;
use crate::linalg::operator::Operator;
use crate::linalg::resolvent::Resolvent;
use crate::linalg::vector::{complex_dot, length, scale};
use crate::linalg::{Complex, ComplexMatrix, Matrix, ZERO};
use crate::system::{System, point_at};

/// Up to this many inputs, forming T takes fewer solves than Lanczos does.
const EXPLICIT_INPUTS: usize = 10;
/// Relative Lanczos residual. It bounds the error of σ² even in a cluster; apart, that is its square.
pub const EXACT: f64 = 1e-11;
/// Enough to rank frequencies.
pub const ROUGH: f64 = 3e-2;

/// The largest singular value at one frequency, and its derivative there.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub frequency: f64,
    pub gain: f64,
    pub slope: f64,
}

impl Sample {
    pub fn higher(self, other: Sample) -> Sample {
        if other.gain > self.gain { other } else { self }
    }
}

/// Signals of a singular triple T v = σ u: the state x = R B v and the costate y = Rᴴ Cᵀ u, with
/// R the resolvent. Then dσ = Re (y, u)ᴴ [dA dB; dC dD] (x, v).
#[derive(Clone, Default)]
pub struct Signals {
    pub input: Vec<Complex>,
    pub output: Vec<Complex>,
    pub state: Vec<Complex>,
    pub costate: Vec<Complex>,
}

enum Coordinates {
    Given,
    Reordered(Vec<usize>),
    Hessenberg(Reflectors),
}

/// The reduced system, which several `Response`s can share. A dense one never has more inputs than outputs.
pub struct Realization {
    resolvent: Resolvent,
    b: Operator,
    c: Operator,
    d: Operator,
    coordinates: Coordinates,
    transposed: bool,
    /// Unless this is zero, the system is sampled, and its frequencies are warped.
    pub half_period: f64,
    states: usize,
    inputs: usize,
    outputs: usize,
}

impl Realization {
    pub fn new(system: &System) -> Result<Realization> {
        let transposed = system.b.ncols() > system.c.nrows();
        let System { mut a, mut b, mut c, d } = if transposed { system.transposed() } else { system.clone() };
        let (states, inputs, outputs) = (a.nrows(), b.ncols(), c.nrows());
        let cheap = |band: Bandwidth| band.factor_cost(states) <= states * states + 100;
        let mut band = Bandwidth::of(&a);
        let mut coordinates = Coordinates::Given;
        let mostly_zero = || 4 * a.as_slice().iter().filter(|&&x| x != 0.0).count() < a.len();
        if 4 * (band.lower + band.upper) > states && mostly_zero() {
            let order = narrow_order(&a);
            let reordered = principal(&a, &order);
            let narrow = Bandwidth::of(&reordered);
            if cheap(narrow) && narrow.lower + narrow.upper < band.lower + band.upper {
                (a, b, c, band) = (reordered, b.select_rows(&order), c.select_columns(&order), narrow);
                coordinates = Coordinates::Reordered(order);
            }
        }
        if !cheap(band) {
            let q = hessenberg::reduce(&mut a)?;
            let mut c_transposed = c.transpose();
            q.apply_transposed(&mut b);
            q.apply_transposed(&mut c_transposed);
            (c, band, coordinates) =
                (c_transposed.transpose(), Bandwidth::of(&a), Coordinates::Hessenberg(q));
        }
        let [b, c, d] = [b, c, d].map(Operator::new);
        Ok(Realization {
            resolvent: Resolvent::Band(BandResolvent::new(&a, band)),
            b,
            c,
            d,
            coordinates,
            transposed,
            half_period: 0.0,
            states,
            inputs,
            outputs,
        })
    }

    /// From A, B, C and D that have their states in this order.
    pub fn reordered(
        resolvent: Resolvent,
        [b, c, d]: [Operator; 3],
        order: Vec<usize>,
        inputs: usize,
        outputs: usize,
    ) -> Realization {
        let (states, coordinates) = (order.len(), Coordinates::Reordered(order));
        Realization {
            resolvent,
            b,
            c,
            d,
            coordinates,
            transposed: false,
            half_period: 0.0,
            states,
            inputs,
            outputs,
        }
    }

    /// About the multiplications that one frequency takes.
    pub fn cost(&self) -> usize {
        let pass = 2 * self.resolvent.solve_cost() + self.b.cost() + self.c.cost();
        (2 + self.inputs.min(EXPLICIT_INPUTS)) * pass
    }

    fn to_given_coordinates(&self, x: &mut [Complex]) {
        match &self.coordinates {
            Coordinates::Given => {}
            Coordinates::Reordered(order) => {
                let reordered = x.to_vec();
                order.iter().zip(reordered).for_each(|(&i, entry)| x[i] = entry);
            }
            Coordinates::Hessenberg(q) => {
                let mut parts = Matrix::from_fn(x.len(), 2, |i, j| [x[i].re, x[i].im][j]);
                q.apply(&mut parts);
                x.iter_mut().enumerate().for_each(|(i, x)| *x = Complex::new(parts[(i, 0)], parts[(i, 1)]));
            }
        }
    }
}

/// T at one frequency, as a map between vectors.
struct Transfer<'a> {
    of: &'a Realization,
    resolvent: Resolvent,
    at_infinity: bool,
    state: Vec<Complex>,
    costate: Vec<Complex>,
}

impl Transfer<'_> {
    fn tune(&mut self, frequency: f64) {
        self.at_infinity = frequency.is_infinite() && self.of.half_period == 0.0;
        if !self.at_infinity {
            self.resolvent.factor(point_at(frequency, self.of.half_period));
        }
    }

    #[inline(always)]
    fn find_state(&mut self, input: &[Complex]) {
        self.state.fill(ZERO);
        if !self.at_infinity {
            self.of.b.add_product(input, &mut self.state);
            self.resolvent.solve(&mut self.state);
        }
    }

    #[inline(always)]
    fn apply(&mut self, input: &[Complex], output: &mut [Complex]) {
        self.find_state(input);
        output.fill(ZERO);
        self.of.c.add_product(&self.state, output);
        self.of.d.add_product(input, output);
    }

    #[inline(always)]
    fn find_costate(&mut self, output: &[Complex]) {
        self.costate.fill(ZERO);
        if !self.at_infinity {
            self.of.c.add_transposed_product(output, &mut self.costate);
            self.resolvent.solve_adjoint(&mut self.costate);
        }
    }

    #[inline(always)]
    fn apply_adjoint(&mut self, output: &[Complex], input: &mut [Complex]) {
        self.find_costate(output);
        input.fill(ZERO);
        self.of.b.add_transposed_product(&self.costate, input);
        self.of.d.add_transposed_product(output, input);
    }

    /// T, column by column.
    #[inline(always)]
    fn fill(&mut self, matrix: &mut [Complex], unit: &mut [Complex]) {
        let outputs = self.of.outputs;
        for j in 0..self.of.inputs {
            unit.fill(ZERO);
            unit[j].re = 1.0;
            self.apply(unit, &mut matrix[j * outputs..][..outputs]);
        }
    }
}

pub struct Response<'a> {
    transfer: Transfer<'a>,
    lanczos: Lanczos,
    input: Vec<Complex>,
    output: Vec<Complex>,
    /// T and Tᴴ T, if there are few inputs.
    matrix: Vec<Complex>,
    gram: Vec<Complex>,
    /// The frequency whose leading triple is the current one.
    sampled: Option<f64>,
}

impl<'a> Response<'a> {
    pub fn new(of: &'a Realization) -> Response<'a> {
        let explicit = if of.inputs <= EXPLICIT_INPUTS { of.inputs } else { 0 };
        let zeros = |count| vec![ZERO; count];
        let (state, costate) = (zeros(of.states), zeros(of.states));
        Response {
            transfer: Transfer { of, resolvent: of.resolvent.clone(), at_infinity: false, state, costate },
            lanczos: Lanczos::new(of.inputs),
            input: zeros(of.inputs),
            output: zeros(of.outputs),
            matrix: zeros(explicit * of.outputs),
            gram: zeros(explicit * explicit),
            sampled: None,
        }
    }

    /// The largest singular value, to a Lanczos residual of `tolerance`.
    pub fn gain(&mut self, frequency: f64, tolerance: f64) -> f64 {
        largest_square(self, frequency, tolerance).abs().sqrt()
    }

    pub fn sample(&mut self, frequency: f64) -> Sample {
        self.sample_to(frequency, EXACT)
    }

    pub fn sample_to(&mut self, frequency: f64, tolerance: f64) -> Sample {
        let square = largest_square(self, frequency, tolerance);
        if !(square > 0.0) {
            return Sample { frequency, gain: square.abs(), slope: 0.0 };
        }
        select(self, square);
        self.sampled = Some(frequency);
        // dT/dω = -j C R² B, so dσ/dω = Im yᴴ x.
        let mut turn = complex_dot::<true>(&self.transfer.costate, &self.transfer.state);
        if self.transfer.of.half_period > 0.0 {
            turn = if frequency.is_finite() { turn / self.warp(frequency).powi(2) } else { ZERO };
        }
        let slope = turn.im;
        Sample { frequency, gain: square.sqrt(), slope }
    }

    /// Of the state and the costate in the last sample.
    pub fn lengths(&self) -> (f64, f64) {
        (length(&self.transfer.state), length(&self.transfer.costate))
    }

    /// The point of a warped frequency is jω over this.
    fn warp(&self, frequency: f64) -> Complex {
        Complex::new(1.0, -frequency * self.transfer.of.half_period)
    }

    /// log det (jω I - A), or that of the polynomial in jω whose roots stand for a sampled system's poles.
    pub fn log_det(&mut self, frequency: f64) -> Complex {
        self.sampled = None;
        self.transfer.tune(frequency);
        let own = self.transfer.resolvent.log_det();
        if self.transfer.of.half_period == 0.0 {
            return own;
        }
        own + self.warp(frequency).ln() * self.transfer.of.states as f64
    }

    /// Makes the triple with this left singular vector the current one.
    pub fn select_output(&mut self, frequency: f64, output: &[Complex], gain: f64) {
        self.sampled = None;
        let Response { transfer, input, output: own_output, .. } = self;
        transfer.tune(frequency);
        if transfer.of.transposed {
            input.iter_mut().zip(output).for_each(|(v, u)| *v = u.conj());
        } else {
            transfer.apply_adjoint(output, input);
            scale(input, 1.0 / gain);
        }
        transfer.apply(input, own_output);
        scale(own_output, 1.0 / gain);
        transfer.find_costate(own_output);
    }

    /// The current triple, in the coordinates of the system given.
    pub fn signals(&self) -> Signals {
        let Transfer { of, state, costate, .. } = &self.transfer;
        let [mut input, mut output, mut state, mut costate] =
            [&self.input, &self.output, state, costate].map(Vec::clone);
        of.to_given_coordinates(&mut state);
        of.to_given_coordinates(&mut costate);
        if of.transposed {
            (input, output, state, costate) = (output, input, costate, state);
            [&mut input, &mut output, &mut state, &mut costate]
                .into_iter()
                .flatten()
                .for_each(|x| *x = x.conj());
        }
        Signals { input, output, state, costate }
    }

    /// The leading triple at a frequency where the gain is not zero.
    pub fn signals_at(&mut self, frequency: f64) -> Signals {
        if self.sampled != Some(frequency) {
            self.sample(frequency);
        }
        self.signals()
    }

    pub fn matrix(&mut self, frequency: f64) -> ComplexMatrix {
        let of = self.transfer.of;
        let mut matrix = ComplexMatrix::zeros(of.outputs, of.inputs);
        self.sampled = None;
        self.transfer.tune(frequency);
        fill(&mut self.transfer, matrix.as_mut_slice(), &mut self.input);
        if of.transposed { matrix.transpose() } else { matrix }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn largest_square(response: &mut Response, frequency: f64, tolerance: f64) -> f64 {
    let Response { transfer, lanczos, input, output, matrix, gram, sampled } = response;
    *sampled = None;
    transfer.tune(frequency);
    if gram.is_empty() {
        return lanczos.largest(tolerance, |x, y| {
            transfer.apply(x, output);
            transfer.apply_adjoint(output, y);
        });
    }
    let (m, p) = (input.len(), output.len());
    transfer.fill(matrix, input);
    for j in 0..m {
        for i in 0..=j {
            let entry = complex_dot::<true>(&matrix[i * p..][..p], &matrix[j * p..][..p]);
            (gram[j * m + i], gram[i * m + j]) = (entry, entry.conj());
        }
    }
    lanczos.largest(tolerance, |x, y| {
        y.iter_mut().enumerate().for_each(|(j, y)| *y = complex_dot::<true>(&gram[j * m..][..m], x));
    })
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn fill(transfer: &mut Transfer, matrix: &mut [Complex], unit: &mut [Complex]) {
    transfer.fill(matrix, unit);
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn select(response: &mut Response, square: f64) {
    let Response { transfer, lanczos, input, output, .. } = response;
    lanczos.eigenvector(square, input);
    transfer.apply(input, output);
    scale(output, 1.0 / square.sqrt());
    transfer.find_costate(output);
}
