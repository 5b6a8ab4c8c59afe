//! Proof that the loop is stable at one α, by a Lyapunov function for each irreducible block of A.
//!
//! The candidate is the sum of a series that doubles in each step (Smith, 1968). The work is dense: some
//! sixty products of the block's order.

use super::super::enclosure::{Enclosure, is_positive};
use super::tree::Entries;
use crate::expression::Number;
use crate::expression::taylor::Taylor;
use crate::linalg::dense::{self, inner, product, symmetrize};
use crate::linalg::{Matrix, power_of_two};
use crate::network::Network;
use crate::system::{System, Time};
use crate::{Result, stop};

const MAX_DOUBLINGS: usize = 60;
/// Once no row or column of the power adds up to this, the rest of the series does not matter.
const FADED: f64 = 0.1;
/// Smaller entries would slow the products down, as subnormal numbers.
const NEGLIGIBLE: f64 = 1e-100;

fn flushed(mut matrix: Matrix) -> Matrix {
    matrix.as_mut_slice().iter_mut().filter(|x| x.abs() < NEGLIGIBLE).for_each(|x| *x = 0.0);
    matrix
}

/// An X under which A's motion loses about |x|², if A is stable.
fn candidate(a: &Matrix, time: Time) -> Result<Option<Matrix>> {
    let identity = Matrix::identity(a.nrows(), a.nrows());
    let (mut power, mut sum) = (a.clone(), identity.clone());
    if time == Time::Continuous {
        let Some(inverse) = dense::inverse(&(a - &identity)).map(flushed) else { return Ok(None) };
        (sum, power) = (inner(&inverse, &inverse) * 2.0, inverse * 2.0 + identity);
    }
    for _ in 0..MAX_DOUBLINGS {
        stop::check()?;
        let sizes = power.abs();
        if sizes.row_sum().max().max(sizes.column_sum().max()) < FADED {
            symmetrize(&mut sum);
            return Ok(Some(sum));
        }
        sum = flushed(inner(&power, &flushed(product(&sum, &power))) + sum);
        power = flushed(product(&power, &power));
    }
    Ok(None)
}

pub fn is_stable(network: &Network, coefficients: &[f64], alpha: &[f64]) -> Result<bool> {
    let (entries, time, tape) = (Entries::new(network, coefficients), network.plant.time, &mut Vec::new());
    for block in network.blocks() {
        let value = |&(entry, _): &(usize, _)| entries.value(entry, &|i| Taylor::constant(alpha[i]), tape);
        let (values, n) = (Vec::from_iter(block.entries.iter().map(value)), block.order);
        let mut system = System::zeros(n, 0, 0);
        block.entries.iter().zip(&values).for_each(|(&(_, place), value)| system.a[place] = value.center);
        let scales = system.balance_states();
        // The slow poles set the number of doublings, so the Cayley map is centered below the fast ones.
        let rate = if time == Time::Continuous { power_of_two(system.a.amax() / n as f64) } else { 1.0 };
        let mut a = Enclosure::constant(Matrix::zeros(n, n));
        for (&(_, (i, j)), value) in block.entries.iter().zip(&values) {
            a.set((i, j), &value.times(&Taylor::constant(scales[j] / scales[i] / rate)));
        }
        let Some(storage) = candidate(&a.center, time)?.map(Enclosure::constant) else { return Ok(false) };
        let loss = match time {
            Time::Continuous => Enclosure::constant(-&storage.center).times(&a).doubled_symmetric(),
            Time::Discrete => storage.clone().minus(&a.inner(&storage.times(&a))),
        };
        if ![loss, storage].iter().all(|form| form.is_positive() || is_positive(form)) {
            return Ok(false);
        }
    }
    Ok(true)
}
