//! Any element of the subdifferential of J, also where peaks or singular values tie.

use super::Network;
use super::sensitivity::Sensitivity;
use crate::Result;
use crate::linalg::Complex;
use crate::norm::response::Response;
use crate::norm::swept::Swept;

/// Σ weight · the gradient of |uᴴ T(jω)|, over the given (ω, u, weight), in the coefficients and
/// in α. Each u is a unit vector in the leading eigenspace at a peak, where the gain is `value`.
pub fn subgradient(
    network: &Network,
    coefficients: &[f64],
    alpha: &[f64],
    value: f64,
    directions: &[(f64, Vec<Complex>, f64)],
) -> Result<(Vec<f64>, Vec<f64>)> {
    let scenario = network.scenario(alpha)?;
    let closed = network.close(coefficients, &scenario)?;
    let Swept { realization, scaling, .. } = closed.swept(0.0)?;
    let mut response = Response::new(&realization);
    let mut sensitivity = Sensitivity::new(network, &scenario, &closed.gains);
    for (frequency, output, weight) in directions {
        response.select_output(frequency / scaling.time, output, value / scaling.gain());
        let mut signals = response.signals();
        scaling.restore(&mut signals);
        sensitivity.add(&signals, *weight);
    }
    let mut gradient = vec![0.0; network.coefficient_count];
    let to_parameters = sensitivity.to_parameters(Some(coefficients));
    network.add_to_coefficients(&scenario, &sensitivity.into_gains(), 1.0, &mut gradient);
    Ok((gradient, to_parameters))
}
