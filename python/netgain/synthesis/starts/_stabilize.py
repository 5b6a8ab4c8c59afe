"""From any gains to ones that stabilize a set of scenarios.

The loop with A - shift I is made well damped, while the shift follows its poles down to zero.
"""

import math

import numpy as np

from ..._types import Array
from ...analysis._landscape import ABSCISSA, Quantity
from ...analysis._search import maximize
from ...model._compiled import Compiled
from ...model._layout import UNBOUNDED
from ...parallel._executor import Allowance
from .._descent import Descent, Effort, Outcome, descend, within_limit
from .._run import Run
from .._samples import Samples

_MOST_SHIFTS = 40
#: Rounds in a row that leave a sparse loop's shift where it is.
_MOST_STALLS = 4
#: In units of the plant's rate: the first shift lies this far right of the poles. Below the second
#: clearance the shifts have stalled, and the third is enough for a pole that is pushed by itself.
_FIRST_CLEARANCE, _LEAST_CLEARANCE, _PUSHED_CLEARANCE = 0.1, 1e-7, 1e-3
#: A slow chain is a forest of resonances, which a sparse loop's few samples must meet from far away.
_FIRST_SPARSE_CLEARANCE = 1.0
#: Each shift keeps this share of the last one's distance from the poles.
_KEPT_CLEARANCE = 0.2
#: The energy does not count the controls, so only a high price keeps the gains moderate.
_ENERGY = Effort(iterations=20, tolerance=1e-2, patience=4, gain_price=1.0)
_PUSH = Effort(iterations=400, tolerance=1e-7, patience=40, gain_price=0.0)
#: A sparse loop's H₂ norm is a barrier with this slack. Signals of the second size expose its hidden modes.
_FAR_ABOVE, _EXPOSURE = 2.0, 0.01
#: The frequencies are chosen anew after so many iterations, until a round gains less than the share given.
_QUADRATURE = Effort(iterations=25, tolerance=3e-3, patience=5, gain_price=1e-3)
_MOST_DAMPING_ROUNDS, _SLOW_DAMPING = 8, 0.1
#: There a shift falls by the first of these factors for which all poles are left of the second times it.
_FALLS = ((0.0, -0.5), (0.3, 0.1), (0.6, 0.4), (0.85, 0.7))
#: A controller's states start with couplings of this size, in natural units.
_COUPLING = 0.1
#: A derivative's filter starts about this much faster than the plant.
_FILTER_RATE = 3.0
#: So many of the α with the rightmost poles join the scenarios of an unstable design.
_MOST_UNSTABLE = 8
#: A sparse loop is first stabilized at so many scenarios, and then at twice as many.
_SPARSE_BATCH = 4


def _within(gain: float, low: float, high: float, rng: np.random.Generator) -> float:
    """Not on a bound, where descent has no gradient."""
    if low < gain < high:
        return gain
    mirrored = 2 * (low if gain <= low else high) - gain
    return mirrored if low < mirrored < high or math.isinf(high - low) else rng.uniform(low, high)


def random_start(problem: Compiled, size: float, rng: np.random.Generator) -> Array:
    """Random gains of `size` natural units, all but constant in α."""
    layout, own = problem.layout, problem.model.sizes
    rate, units, _ = problem.network.units()
    basis = problem.network.basis(problem.parameters.center)
    coefficients = np.zeros(layout.count)
    for (row, column, first, k), unit in zip(layout.gains, units, strict=True):
        terms = layout.blocks[k].terms
        usable = [place for place, term in enumerate(terms) if basis[term] != 0]
        if not usable:
            continue
        place = min(usable, key=lambda place: len(layout.expressions[terms[place]].parameters))
        gain = size * unit * rng.standard_normal()
        subsystem, block = problem.subsystems[k], layout.blocks[k]
        if row >= own.controls or column >= own.measurements:
            # A controller's states start stable and coupled, as uncoupled ones have no gradient.
            state = block.rows.index(row) - subsystem.controls
            if subsystem.controller and state >= 0 and column >= own.measurements:
                gain = min(_FILTER_RATE * rate * rng.lognormal(), 1.0 if problem.dt else math.inf) / (
                    problem.dt or 1
                )
            elif state == block.columns.index(column) - subsystem.measurements and not subsystem.controller:
                gain = math.exp(-rate * rng.lognormal()) if problem.dt else -rate * rng.lognormal()
            else:
                gain += _COUPLING * unit * rng.standard_normal()
        gain = _within(gain, *layout.bounds.get((row, column), UNBOUNDED), rng)
        coefficients[first + place] = gain / basis[terms[place]]
    return coefficients


def _highest(
    problem: Compiled, quantity: Quantity, gains: Array, scenarios: Array, allowance: Allowance
) -> float:
    rows = problem.network.evaluate(
        quantity.for_kernel(problem), gains, scenarios, allowance.threads, allowance.stop
    )
    return float(rows[:, 0].max())


def _stabilize_dense(
    problem: Compiled, gains: Array, scenarios: Array, allowance: Allowance, smooth: bool
) -> Array:
    rate, rightmost = problem.network.units()[0], _highest(problem, ABSCISSA, gains, scenarios, allowance)
    if rightmost < -_LEAST_CLEARANCE * rate:
        return gains
    shift = rightmost + _FIRST_CLEARANCE * max(rate, rightmost)
    for _ in range(_MOST_SHIFTS if smooth else 0):
        gains = descend(
            problem, (Descent("energy", _ENERGY, scenarios, [shift]), gains), allowance
        ).coefficients
        rightmost = _highest(problem, ABSCISSA, gains, scenarios, allowance)
        if shift == 0 or not shift - rightmost > _LEAST_CLEARANCE * rate:
            break
        shift = max(rightmost + _KEPT_CLEARANCE * (shift - rightmost), 0.0)
    if rightmost < -_LEAST_CLEARANCE * rate:
        return gains
    push = Descent("abscissa", _PUSH._replace(target=-_PUSHED_CLEARANCE * rate), scenarios)
    return descend(problem, (push, gains), allowance).coefficients


def _lower_quadrature(
    problem: Compiled, gains: Array, scenarios: Array, shift: float, allowance: Allowance
) -> Outcome:
    """Far above the singular values, the barrier is the sum of their squares, and here an H₂ norm."""
    samples = []
    for k, alpha in enumerate(scenarios):
        lattice = np.array(problem.network.frequencies(gains, alpha, shift, allowance.stop) or [0.0, 1.0])
        samples += [
            (k, frequency, width**-0.5)
            for frequency, width in zip(lattice, np.gradient(lattice), strict=True)
        ]
    descent = Descent("barrier", _QUADRATURE, scenarios, (samples, _FAR_ABOVE, shift, _EXPOSURE))
    return descend(problem, (descent, gains), allowance)


def dampen(problem: Compiled, item: tuple[Array, Array], allowance: Allowance) -> Array:
    """From stable gains towards an H₂ design, which has no resonance that a few samples would miss."""
    gains, scenarios = item
    score = math.inf
    for _ in range(_MOST_DAMPING_ROUNDS):
        outcome = _lower_quadrature(problem, gains, scenarios, 0.0, allowance)
        gains = outcome.coefficients
        if math.isclose(outcome.score, score, rel_tol=_SLOW_DAMPING):
            break
        score = outcome.score
    return gains


def _stabilize_sparse(problem: Compiled, gains: Array, scenarios: Array, allowance: Allowance) -> Array:
    rate = problem.network.units()[0]

    def is_left_of(shift: float) -> bool:
        return _highest(problem, Quantity("instability", shift), gains, scenarios, allowance) == 0

    if is_left_of(-_LEAST_CLEARANCE * rate):
        return gains
    rightmost = _highest(problem, ABSCISSA, gains, scenarios, allowance)
    shift = rightmost + _FIRST_SPARSE_CLEARANCE * max(rate, rightmost)
    stalls = 0
    for _ in range(_MOST_SHIFTS):
        gains = _lower_quadrature(problem, gains, scenarios, shift, allowance).coefficients
        fall = next((fall for fall, border in _FALLS if is_left_of(border * shift)), 1.0)
        shift, stalls = fall * shift, stalls + 1 if fall == 1 else 0
        if shift == 0 or stalls == _MOST_STALLS:
            break
    return gains


def stabilize(problem: Compiled, item: tuple[Array, Array, bool], allowance: Allowance) -> tuple[Array, bool]:
    """The gains reached, and whether they stabilize. Unless it is asked to be smooth, a dense loop only
    has its rightmost pole pushed.
    """
    gains, scenarios, smooth = item
    if problem.network.is_sparse:
        gains = _stabilize_sparse(problem, gains, scenarios, allowance)
    else:
        gains = _stabilize_dense(problem, gains, scenarios, allowance, smooth)
    return gains, _highest(problem, Quantity("instability"), gains, scenarios, allowance) == 0


def stabilized(run: Run, coefficients: Array, scenarios: Array) -> Array | None:
    """Within the limit. Gains that stabilize already stay as they are, however slow a pole."""
    coefficients, held = within_limit(run.problem, coefficients), np.zeros(len(scenarios), bool)
    # Each scenario of a sparse loop costs hundreds of factorizations, and a few usually stand for all.
    batch = _SPARSE_BATCH if run.problem.network.is_sparse else len(scenarios)
    while (unstable := run.landscape(coefficients, Quantity("instability")).at(scenarios).values > 0).any():
        if held[unstable].all():
            return None
        held[np.flatnonzero(~held)[np.argsort(~unstable[~held], kind="stable")[: max(batch, held.sum())]]] = (
            True
        )
        gains, is_stable = run.runner.map(stabilize, run.problem, [(coefficients, scenarios[held], True)])[0]
        run.offer(gains, "stabilize", math.inf, int(held.sum()))
        coefficients = within_limit(run.problem, gains)
        if not is_stable or held.all():
            return coefficients if is_stable else None
    return coefficients


def recover(run: Run, failed: Array, start: Array, samples: Samples) -> tuple[Array, Samples] | None:
    """Gains from `start` that stabilize the samples, which now include where `failed` is most unstable."""
    if start is failed and not run.problem.network.is_sparse:
        poles = run.landscape(failed, ABSCISSA)
        rightmost = maximize(
            poles, run.rng, thorough=False, hints=poles.at(samples.scenarios).ranked().alphas[:1]
        )
        samples += rightmost[rightmost.values >= 0][:_MOST_UNSTABLE]
    gains = stabilized(run, start, samples.scenarios)
    return None if gains is None else (gains, samples)
