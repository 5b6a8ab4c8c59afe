//! Measures of stability and their gradients in A, as signals for the chain rule.

use crate::Result;
use crate::gramian::Gramians;
use crate::linalg::band::BandResolvent;
use crate::linalg::graph::Bandwidth;
use crate::linalg::krylov::generic_vector;
use crate::linalg::vector::{complex_dot, length, scale};
use crate::linalg::{Complex, Matrix, power_of_two};
use crate::network::Network;
use crate::norm::response::Signals;
use crate::poles::Poles;
use crate::system::{System, Time};

/// Just this far off a pole, inverse iteration converges at once and cannot overflow.
const BESIDE: f64 = 1e-13;
/// Stands in for z = 0, which has no logarithm.
const DEADBEAT: f64 = 1e-100;

pub struct Pole {
    pub value: Complex,
    /// Its eigenvectors, with dλ = costateᴴ dA state; `None` if it is defective.
    pub signals: Option<Signals>,
}

/// The poles of a loop's A, which in discrete time are log z.
pub struct Spectrum {
    pub poles: Vec<Complex>,
    /// In the units of `scaled`.
    eigenvalues: Vec<Complex>,
    scaled: Matrix,
    scales: Vec<f64>,
    time: Time,
}

impl Spectrum {
    pub fn new(a: Matrix, time: Time) -> Result<Spectrum> {
        let n = a.nrows();
        Spectrum::of(System { a, ..System::zeros(n, 0, 0) }, time)
    }

    fn of(mut system: System, time: Time) -> Result<Spectrum> {
        let scales = system.balance_states();
        let rate = power_of_two(system.a.amax());
        let scaled = system.a / rate;
        let eigenvalues = Poles::of(&scaled)?.values;
        let pole = |value: &Complex| match (time, value * rate) {
            (Time::Continuous, pole) => pole,
            (Time::Discrete, step) if (step + 1.0).norm() < DEADBEAT => libm::log(DEADBEAT).into(),
            (Time::Discrete, step) => Complex::new(step.re + 1.0, step.im + 0.0).ln(),
        };
        Ok(Spectrum { poles: eigenvalues.iter().map(pole).collect(), eigenvalues, scaled, scales, time })
    }

    pub fn signals(&self, index: usize) -> Option<Signals> {
        let a = &self.scaled;
        let mut resolvent = BandResolvent::new(a, Bandwidth::of(a));
        resolvent.factor(self.eigenvalues[index] + BESIDE);
        let (mut state, mut costate) = (generic_vector(a.nrows(), 0), generic_vector(a.nrows(), 1));
        for _ in 0..2 {
            resolvent.solve(&mut state);
            resolvent.solve_adjoint(&mut costate);
            for vector in [&mut state, &mut costate] {
                let factor = 1.0 / length(vector);
                scale(vector, factor);
            }
        }
        let mut overlap = complex_dot::<true>(&costate, &state);
        if self.time == Time::Discrete {
            overlap *= self.poles[index].exp();
        }
        for (i, scale) in self.scales.iter().enumerate() {
            state[i] *= scale / overlap;
            costate[i] /= scale;
        }
        state.iter().all(|x| x.is_finite()).then(|| Signals { state, costate, ..Default::default() })
    }
}

/// Minus infinity for a system without states.
pub fn rightmost_pole(system: System, time: Time) -> Result<Pole> {
    let spectrum = Spectrum::of(system, time)?;
    let poles = &spectrum.poles;
    Ok(match (0..poles.len()).max_by(|&a, &b| poles[a].re.total_cmp(&poles[b].re)) {
        Some(index) => Pole { value: poles[index], signals: spectrum.signals(index) },
        None => Pole { value: f64::NEG_INFINITY.into(), signals: None },
    })
}

/// A bound on the rightmost real part, from tests of whether all poles are left of a shift.
pub fn bracket_abscissa(rate: f64, is_left_of: impl Fn(f64) -> Result<bool>) -> Result<f64> {
    /// In units of the rate. Bisection on the logarithm ends within about 4 %.
    const RANGE: (f64, f64) = (1e-12, 1e6);
    const BISECTIONS: usize = 10;
    let sign = if is_left_of(0.0)? { -1.0 } else { 1.0 };
    let (mut near, mut far) = (RANGE.0 * rate, RANGE.1 * rate);
    for _ in 0..BISECTIONS {
        let middle = (near * far).sqrt();
        *(if is_left_of(sign * middle)? == (sign > 0.0) { &mut far } else { &mut near }) = middle;
    }
    Ok(if sign > 0.0 { far } else { -near })
}

/// The squared H₂ norm from and to all states in their natural units, for an A that is already shifted.
/// It is smooth, and finite exactly if that is stable. Passes the gradient of its logarithm to `add`.
pub fn energy(a: Matrix, network: &Network, shift: f64, mut add: impl FnMut(&Signals, f64)) -> Result<f64> {
    let (n, scales) = (a.nrows(), &network.units().states);
    let scaled = a.map_with_location(|i, j, x| if i == j { x } else { x * scales[j] / scales[i] });
    let Some(gramians) = Gramians::new(scaled, network.plant.time)? else { return Ok(f64::INFINITY) };
    let reach = gramians.reach(&Matrix::identity(n, n));
    let sight = gramians.advanced(&gramians.sight(&Matrix::identity(n, n))).transpose();
    let (energy, factor) = (reach.trace(), network.shifting(shift).0);
    // The gradient is 2 sight · reach, column by column.
    for j in 0..n {
        let state = (0..n).map(|i| Complex::from(reach[(i, j)] * scales[i])).collect();
        let costate = (0..n).map(|i| Complex::from(sight[(i, j)] / scales[i])).collect();
        add(&Signals { state, costate, ..Default::default() }, 2.0 * factor / energy);
    }
    Ok(if energy > 0.0 { energy } else { f64::INFINITY })
}

/// For a loop as `ClosedLoop` holds it.
pub fn is_stable(mut system: System, time: Time) -> Result<bool> {
    if time == Time::Discrete {
        system.balance_states();
        (0..system.states()).for_each(|i| system.a[(i, i)] += 1.0);
    } else {
        system.balance();
    }
    Ok(Poles::in_time(&system.a, time)?.stable)
}
