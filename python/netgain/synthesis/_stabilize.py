"""From any gains to ones that stabilize a set of scenarios."""

import numpy as np

from .._types import Array
from ..analysis._landscape import ABSCISSA, COST
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._descent import Stage, descend

_MOST_SHIFTS = 40
#: The first shift lies this far right of the poles, in units of the plant's rate.
_FIRST_CLEARANCE = 0.1
#: Below this clearance the shifts have stalled at a boundary.
_LEAST_CLEARANCE = 1e-7
#: The energy does not count the controls, so only a high price keeps the gains moderate.
_ENERGY_PRICE = 1.0


def random_start(problem: Compiled, size: float, rng: np.random.Generator) -> Array:
    """Random gains of `size` natural units, all but constant in α."""
    layout, center = problem.layout, problem.parameters.center
    rate, units = problem.network.units(center)
    basis, own = problem.network.basis(center), problem.model.sizes
    coefficients = np.zeros(layout.count)
    for (row, column, first, k), unit in zip(layout.gains, units, strict=True):
        terms = layout.blocks[k].terms
        usable = [place for place, term in enumerate(terms) if basis[term] != 0]
        if not usable:
            continue
        place = min(usable, key=lambda place: len(layout.expressions[terms[place]].parameters))
        gain = size * unit * rng.standard_normal()
        if row >= own.controls or column >= own.measurements:
            # A controller's states start stable and coupled, as uncoupled ones have no gradient.
            is_pole = row - own.controls == column - own.measurements
            gain = -rate * rng.lognormal() if is_pole else gain + 0.1 * unit * rng.standard_normal()
        coefficients[first + place] = gain / basis[terms[place]]
    return coefficients


def stabilize(
    problem: Compiled, coefficients: Array, scenarios: Array, allowance: Allowance, *, smooth: bool = True
) -> tuple[Array, float]:
    """The gains reached, and the real part of their rightmost pole; negative on success.

    The smooth way lowers the energy of A - shift I while the shift follows the poles down to zero.
    The other way, which also takes over where that stalls, pushes the rightmost pole itself.
    """
    network = problem.network

    def abscissa(gains: Array) -> float:
        return float(
            network.evaluate(
                ABSCISSA.for_kernel(problem), gains, scenarios, allowance.threads, allowance.stop
            )[:, 0].max()
        )

    def is_stable(gains: Array) -> bool:
        return bool(
            np.isfinite(
                network.evaluate(
                    COST.for_kernel(problem), gains, scenarios, allowance.threads, allowance.stop
                )[:, 0]
            ).all()
        )

    rate, rightmost = network.units(scenarios[0])[0], abscissa(coefficients)
    if rightmost < -_LEAST_CLEARANCE * rate:
        return coefficients, rightmost
    shift = rightmost + _FIRST_CLEARANCE * max(rate, rightmost)
    for _ in range(_MOST_SHIFTS if smooth else 0):
        stage = Stage(
            "energy", shift=shift, iterations=20, tolerance=1e-2, patience=4, gain_price=_ENERGY_PRICE
        )
        coefficients = descend(problem, stage, coefficients, scenarios, allowance).coefficients
        rightmost = abscissa(coefficients)
        if shift == 0 or not shift - rightmost > _LEAST_CLEARANCE * rate:
            break
        shift = max(rightmost + 0.2 * (shift - rightmost), 0.0)
    if not rightmost < -_LEAST_CLEARANCE * rate:
        stage = Stage(
            "abscissa", iterations=400, tolerance=1e-7, patience=40, target=-1e-3 * rate, gain_price=0.0
        )
        coefficients, rightmost, *_ = descend(problem, stage, coefficients, scenarios, allowance)
    # The norm's own test decides for a pole that is within rounding of the axis.
    return coefficients, rightmost if rightmost >= 0 or is_stable(coefficients) else 0.0
