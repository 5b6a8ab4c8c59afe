"""Asks the proof by supply rates for one level, with no search to stop it first."""

import netgain as ng
from netgain import _kernel
from netgain.model._problem import compiled
from netgain.model._strategy import coefficients_for


def proves_level(strategy, alpha, share, rng):
    """Whether the norm at α, times 1 + share, is proved for the whole box and a band around its peak."""
    problem = compiled(strategy.problem)
    norm = ng.hinf_norm(*strategy.closed_loop_matrices(alpha))
    below, above = abs(share) ** 0.5 * 10 ** rng.uniform(-3, 0, 2)
    band = norm.frequency * (1 - below), norm.frequency * (1 + above) or above, None
    box = problem.parameters.lower.tolist(), problem.parameters.upper.tolist()
    claim = box, band, norm.value * (1 + share), 10 ** rng.uniform(-5, -3)
    reached, *_ = problem.network.prove_stretch(
        coefficients_for(problem, strategy), *claim, _kernel.Stop(None)
    )
    return reached >= band[1]
