//! The gradient and the Gauss-Newton Hessian, in the gains, of a Schatten norm of T at one frequency.
//!
//! With L and R the closed loop's maps from u to z and from w to y, dT = L dK R. The second
//! derivative of T is left out: it makes the Hessian indefinite, and the steps short. The power
//! f = tr Gᵠ of G = Tᴴ T has, in G's eigenvectors (Daleckii and Krein),
//! d²f / q = Σ λᵢᵠ⁻¹ d²Gᵢᵢ + Σ |dGᵢⱼ|² (λᵢᵠ⁻¹ - λⱼᵠ⁻¹) / (λᵢ - λⱼ).
//! Cost: one Hermitian eigenvalue problem, and gains² for each pair with an eigenvalue near the top.

use crate::Result;
use crate::closed_loop::ClosedLoop;
use crate::linalg::dense::{block, complex_product, from_blocks, gram_of, hermitian_eigen, outer};
use crate::linalg::vector::{length, scale};
use crate::linalg::{Complex, ComplexMatrix, Matrix};
use crate::network::{Network, Scenario, Sizes};
use crate::norm::response::{Realization, Response};
use crate::system::System;

/// An eigenvalue with a smaller part in f adds nothing to its curvature.
const NEGLIGIBLE_PART: f64 = 1e-3;
/// Eigenvalues this close, times the order, would lose their difference quotient to rounding.
const TIE: f64 = 1e-6;

/// Once the other singular values have this share of a power, they have only its square of the next.
const ALONE: f64 = 1e-6;

/// Sums over the samples of one scenario, with p = 2 q.
pub struct Derivatives {
    /// Σ share · df / (p f)
    pub gradient: Vec<f64>,
    /// Σ share · d²f / (p f), in the lower triangle.
    pub hessian: Matrix,
}

/// log (Σ σᵖ) / p from the eigenvalues of G, in ascending order.
fn log_schatten(squares: &[f64], order: f64) -> f64 {
    let top = squares.last().map_or(0.0, |&top| top).max(f64::MIN_POSITIVE);
    let total: f64 = squares.iter().map(|square| libm::pow(square.max(0.0) / top, 0.5 * order)).sum();
    0.5 * libm::log(top) + libm::log(total.max(1.0)) / order
}

/// The same from T, for an order that is a power of two. Squaring G is several times faster than its eigenvalues.
fn log_schatten_of(transfer: &ComplexMatrix, order: f64) -> f64 {
    let (mut power, mut exponent, mut logarithm) = (gram_of(transfer), 2.0, 0.0);
    loop {
        // The sum of σ^exponent, over the scale that `logarithm` stands for.
        let total = power.trace().re;
        logarithm += libm::log(total.max(f64::MIN_POSITIVE)) / exponent;
        if exponent >= order || !total.is_normal() {
            return logarithm;
        }
        scale(power.as_mut_slice(), 1.0 / total);
        let next = length(power.as_slice()).powi(2);
        if 2.0 * exponent >= order || 1.0 - next < ALONE {
            return logarithm + libm::log(next) / (2.0 * exponent);
        }
        (power, exponent) = (gram_of(&power), 2.0 * exponent);
    }
}

/// The logarithm of the norm at each frequency.
pub fn values(closed: &ClosedLoop, frequencies: impl Iterator<Item = f64>, order: f64) -> Result<Vec<f64>> {
    let realization = Realization::new(&closed.dense())?;
    let mut response = Response::new(&realization);
    Ok(frequencies.map(|frequency| log_schatten_of(&response.matrix(frequency), order)).collect())
}

/// The closed loop from (w, u) to (z, y).
fn opened(network: &Network, scenario: &Scenario, gains: &[f64]) -> Result<System> {
    let Sizes { states: n, disturbances: m, controls, outputs: p, measurements } = network.plant.sizes;
    let (System { a, b, c, d }, plant) =
        (ClosedLoop::new(network, scenario, gains.to_vec())?.dense(), network.plant.stacked(&scenario.plant));
    let [bu, dzu] = [(0, n), (n, p)].map(|(first, count)| block(&plant, (first, n + m), (count, controls)));
    let [cy, dyw] = [(0, n), (n, m + controls)]
        .map(|(first, count)| block(&plant, (n + p, first), (measurements, count)));
    let (b, c, d) =
        (from_blocks(&[&[&b, &bu]]), from_blocks(&[&[&c], &[&cy]]), from_blocks(&[&[&d, &dzu], &[&dyw]]));
    Ok(System { a, b, c, d })
}

/// `samples` has frequencies with their shares.
pub fn derivatives(
    network: &Network,
    scenario: &Scenario,
    gains: &[f64],
    samples: &[(f64, f64)],
    order: f64,
) -> Result<Derivatives> {
    let realization = Realization::new(&opened(network, scenario, gains)?)?;
    let mut response = Response::new(&realization);
    let mut total =
        Derivatives { gradient: vec![0.0; gains.len()], hessian: Matrix::zeros(gains.len(), gains.len()) };
    for &(frequency, share) in samples {
        total.add(network, &response.matrix(frequency), share, order)?;
    }
    Ok(total)
}

impl Derivatives {
    fn add(&mut self, network: &Network, maps: &ComplexMatrix, share: f64, order: f64) -> Result<()> {
        let Sizes { disturbances: m, controls, outputs: p, measurements, .. } = network.plant.sizes;
        let part = |corner, shape| -> ComplexMatrix { maps.view(corner, shape).into() };
        let transfer = part((0, 0), (p, m));
        let (squares, vectors) = hermitian_eigen(&gram_of(&transfer))?;
        // In units of the Schatten norm, f = 1.
        let unit = libm::exp(-log_schatten(&squares, order));
        let squares: Vec<f64> = squares.iter().map(|square| square.max(0.0) * unit * unit).collect();
        let powers: Vec<f64> = squares.iter().map(|&square| libm::pow(square, 0.5 * order - 1.0)).collect();
        let leading = powers.partition_point(|&power| power < NEGLIGIBLE_PART)..m;
        let effect = part((0, m), (p, controls)) * Complex::from(unit);
        let outputs = complex_product(&transfer, &vectors) * Complex::from(unit);
        // dGᵢⱼ = left[i, a] right[b, j] + conj(left[j, a] right[b, i]) for the gain from b to a.
        let left = complex_product(&outputs.adjoint(), &effect);
        let right = complex_product(&part((p, 0), (measurements, m)), &vectors);
        let weighted = right.map_with_location(|_, i, x| x * (share * powers[i]));
        let (sensed, driven) = (complex_product(&weighted, &right.adjoint()), gram_of(&effect));
        let places: Vec<_> =
            network.controller.gains.iter().map(|gain| (gain.control, gain.measurement)).collect();
        for (column, &(a, b)) in places.iter().enumerate() {
            self.gradient[column] += (0..m).map(|i| (weighted[(b, i)] * left[(i, a)]).re).sum::<f64>();
            for (row, &(c, d)) in places.iter().enumerate().skip(column) {
                self.hessian[(row, column)] += (driven[(a, c)] * sensed[(d, b)]).re;
            }
        }
        let pairs: Vec<_> = leading.flat_map(|i| (0..=i).map(move |j| (i, j))).collect();
        let (left, mut changes) = (left.transpose(), Matrix::zeros(places.len(), 2 * pairs.len()));
        for (&(i, j), target) in pairs.iter().zip(changes.as_mut_slice().chunks_exact_mut(2 * places.len())) {
            let gap = squares[i] - squares[j];
            let quotient = if gap * order > TIE {
                (powers[i] - powers[j]) / gap
            } else {
                (0.5 * order - 1.0) * powers[i] / squares[i]
            };
            let factor = (share * quotient * if i == j { 0.5 } else { 1.0 }).sqrt();
            let [left_i, left_j] = [i, j].map(|k| &left.as_slice()[k * controls..]);
            let [right_i, right_j] = [i, j].map(|k| &right.as_slice()[k * measurements..]);
            let (real, imaginary) = target.split_at_mut(places.len());
            for ((&(a, b), real), imaginary) in places.iter().zip(real).zip(imaginary) {
                let change = (left_i[a] * right_j[b] + (left_j[a] * right_i[b]).conj()) * factor;
                (*real, *imaginary) = (change.re, change.im);
            }
        }
        self.hessian += outer(&changes, &changes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::hermitian_eigenvalues;
    use crate::linalg::scatter;
    use crate::network::example::random_network;

    #[test]
    fn derivatives_match_differences_along_the_tangent_of_t() {
        for (seed, order) in [(1, 4.0), (2, 16.0), (3, 128.0)] {
            let network = random_network(seed, true, 3.0);
            let (scenario, frequency) = (network.scenario(&[0.3, -0.2]).unwrap(), 0.7);
            let gains =
                |length: f64| (0..4).map(|k| 0.3 * scatter(k) + length * scatter(k + 9)).collect::<Vec<_>>();
            let transfer = |length: f64| {
                let realization =
                    Realization::new(&ClosedLoop::new(&network, &scenario, gains(length)).unwrap().dense())
                        .unwrap();
                Response::new(&realization).matrix(frequency)
            };
            let (step, tangent) = (1e-4, (transfer(1e-5) - transfer(-1e-5)) / Complex::from(2e-5));
            let [before, here, after] = [-step, 0.0, step].map(|length| {
                let moved = transfer(0.0) + &tangent * Complex::from(length);
                log_schatten(&hermitian_eigenvalues(&gram_of(&moved)).unwrap(), order)
            });
            assert!((log_schatten_of(&transfer(0.0), order) - here).abs() < 1e-12);
            let (slope, bend) =
                ((after - before) / (2.0 * step), (after - 2.0 * here + before) / (step * step));
            let found = derivatives(&network, &scenario, &gains(0.0), &[(frequency, 1.0)], order).unwrap();
            let direction = |k: usize| scatter(k + 9);
            let entry = |k: usize| found.hessian[((k / 4).max(k % 4), (k / 4).min(k % 4))];
            let curvature: f64 = (0..16).map(|k| direction(k / 4) * entry(k) * direction(k % 4)).sum();
            assert!(((0..4).map(|k| found.gradient[k] * direction(k)).sum::<f64>() - slope).abs() < 1e-7);
            assert!((curvature - order * slope * slope - bend).abs() < 1e-3 * curvature, "order {order}");
        }
    }
}
