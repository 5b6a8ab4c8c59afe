"""The start for a large network: constant gains that are tuned for the hardest α, then scheduled."""

import math
from dataclasses import replace

import numpy as np

from ..._errors import Stopped
from ..._types import Array
from ...analysis._breeding import DRAWN_PER_DECADE
from ...analysis._profile import frequency_lattice
from .._archive import Archive
from .._climbing import climb_count
from .._descent import within_limit
from .._exchange import State, exchange
from .._goal import Goal
from .._run import Run
from .._samples import Samples
from .._searches import BY_FREQUENCY, SWEEPING, fresh_points
from ..steps._barrier import RETUNING, TUNING, BarrierStepper, Pace
from ._multistart import SIZES
from ._scheduling import scheduled
from ._stabilize import dampen, random_start, stabilize, stabilized
from ._together import at_patterns, moved_together

#: While no start is stable, so many are tried.
_MOST_STARTS, _MOST_SPARSE_STARTS = 12, 3
#: Given gains that are worse than this times the lower bound are no better a start than an H₂ design.
_FAR_FROM_TUNED = 2.0
#: A gain that has reached the limit leaves it only slowly, so tuning runs again from this share of all gains.
_RELEASED = 0.9
#: Each such run ends in another local optimum. Fewer gains have few of those, and more take too long.
_MORE_RELEASES, _WORTH_MORE_RELEASES = 3, range(200, 1000)
#: Gains tuned for one α are fragile if another is worse by this factor. Those that take their place have far
#: to go unless they come within the second.
_FRAGILE, _NEARLY_TUNED = 1.3, 1.1
#: A mesh's sample takes more flops than this for each state. Tuning it is slow, and so is tried second.
_MESH_FLOPS = 4000
#: Within this share of the tuned value, the simpler guess is taken.
_AS_GOOD = 3e-4
#: Gains that have far to go start with so many scattered α for each climb, at zero and so many frequencies.
_SCATTERED_PER_CLIMB, _DRAWN = 2, 3
#: A sparse loop's scenarios each try all its neighbourhoods at once, and cost more, so it has this many.
_SPARSE_SCATTERED = 24


def _resolved(run: Run, gains: Array) -> Samples:
    alpha = run.goal.bound.alpha
    frequencies = run.problem.network.frequencies(gains, alpha, 0.0, run.runner.stop) or [0.0]
    return Samples.at(alpha[None], np.array([*frequencies, math.inf]))


def _tuned_from(run: Run, gains: Array, pace: Pace) -> State:
    alone = replace(run, goal=Goal(run.goal.bound), archive=Archive(run.rng))
    first = State(gains, _resolved(run, gains), alone.values(gains, run.goal.bound.alpha[None]).top)
    status, last = exchange(alone, first, BarrierStepper(pace), SWEEPING)
    best = alone.archive.leader
    assert best is not None
    return State(best.coefficients, last.samples, best.value, status == "converged")


def _is_at_the_limit(run: Run, gains: Array) -> bool:
    return run.problem.network.largest_gain(gains) > _RELEASED * (run.problem.gain_limit or math.inf)


def _released(run: Run, state: State) -> list[State]:
    states = [state]
    for _ in range(_MORE_RELEASES if len(run.problem.layout.gains) in _WORTH_MORE_RELEASES else 1):
        last = states[-1].coefficients
        is_stable = math.isfinite(run.values(_RELEASED * last, run.goal.bound.alpha[None]).top)
        if not (_is_at_the_limit(run, last) and is_stable):
            break
        states.append(_tuned_from(run, _RELEASED * last, RETUNING))
    return states[1:]


def _origins(run: Run, given: Array | None, restarts: int) -> list[tuple[Array, Pace]]:
    """Gains that are well damped at the hardest α, each with the pace at which it is tuned."""
    hardest, origins = run.goal.bound.alpha[None], []
    if given is not None and run.values(given, hardest).top < _FAR_FROM_TUNED * run.goal.bound.value:
        origins.append((given, RETUNING))
    most = _MOST_SPARSE_STARTS if run.problem.network.is_sparse else _MOST_STARTS
    for index in range(len(origins), max(restarts, most)):
        if origins and index >= restarts:
            break
        size = SIZES[index % len(SIZES)] if index else 0.0
        item = (random_start(run.problem, size, run.rng), hardest, True)
        gains, is_stable = run.runner.map(stabilize, run.problem, [item])[0]
        run.offer(gains, "stabilize", math.inf, 1)
        if is_stable:
            damped = run.runner.map(dampen, run.problem, [(gains, hardest)])[0]
            origins.append((within_limit(run.problem, damped), TUNING))
    return origins


def _tune(run: Run, origins: list[tuple[Array, Pace]]) -> State:
    """The best for the hardest α alone."""
    states = []
    for gains, pace in origins:
        states.append(_tuned_from(run, gains, pace))
        states += _released(run, states[-1]) if pace == TUNING else []
    return min(states, key=lambda state: state.level)


def _frozen(run: Run, simple: Run, coefficients: Array) -> Array:
    """The constant gains that equal these at the hardest α."""
    if simple is run:
        return coefficients
    frozen = np.zeros(simple.problem.layout.count)
    places = [first for _, _, first, _ in simple.problem.layout.gains]
    frozen[places] = run.problem.network.gains(coefficients, run.goal.bound.alpha)
    return frozen


def _schedules(run: Run, simple: Run, tuned: Array) -> list[Array]:
    constant = run.lifted(simple.problem, tuned)
    if simple is run or run.goal.is_tight_everywhere or not run.problem.is_basic:
        return [constant]
    varying = scheduled(run.problem, constant, run.goal.bound.alpha, run.rng)
    return [constant, within_limit(run.problem, varying)]


def _together(run: Run, simple: Run, origin: Array) -> State:
    state = moved_together(simple, origin)
    return replace(state, coefficients=run.lifted(simple.problem, state.coefficients))


def _guess(run: Run, given: Array | None, restarts: int) -> State | None:
    simple, network = run.with_constant_gains(), run.problem.network
    is_robust = len(run.problem.parameters.varying) > 0 and not run.goal.is_tight_everywhere
    origins, together = (
        _origins(simple, None if given is None else _frozen(run, simple, given), restarts),
        None,
    )
    if not origins:
        return None
    if is_robust and network.sample_cost > _MESH_FLOPS * run.problem.layout.sizes.states:
        together = _together(run, simple, origins[0][0])
        if together.level <= _NEARLY_TUNED * run.goal.floor:
            return together
    try:
        tuned = _tune(simple, origins)
    except Stopped:
        if run.log.latest and run.log.latest[0] is simple.problem:
            run.log.latest = run.problem, _schedules(run, simple, run.log.latest[1])[-1]
        raise
    states = [replace(tuned, coefficients=gains) for gains in _schedules(run, simple, tuned.coefficients)]
    run.offer(states[-1].coefficients, "smoothing", tuned.level, 1)
    if not is_robust:
        return states[0]
    if given is not None:
        states.append(replace(tuned, coefficients=given, is_settled=False))
    # Gains need depend on α only where that pays.
    worst = [max(BY_FREQUENCY.find(run, state).top, tuned.level * (1 + _AS_GOOD)) for state in states]
    best, level = states[int(np.argmin(worst))], min(worst)
    if level <= _FRAGILE * tuned.level:
        return best
    together = together or _together(run, simple, origins[0][0])
    if together.level < level:
        best, level = together, together.level
    return replace(best, is_far=level > _NEARLY_TUNED * tuned.level)


def tuned_start(run: Run, given: Array | None, restarts: int | None) -> State | None:
    hardest = run.goal.bound.alpha[None]
    gains = None if given is None else stabilized(run, given, hardest)
    if gains is not None and run.goal.is_tight_everywhere:
        state: State | None = State(gains, _resolved(run, gains), math.inf)
    else:
        state = _guess(run, gains, restarts or 1)
    if state is None:
        return None
    samples = state.samples + at_patterns(run, state.coefficients)
    is_far = state.is_far or run.goal.is_tight_everywhere
    if is_far:
        is_few = run.problem.network.is_sparse and not run.goal.is_tight_everywhere
        count = _SPARSE_SCATTERED if is_few else _SCATTERED_PER_CLIMB * climb_count(run)
        lattice = frequency_lattice(run.landscape(state.coefficients), hardest[0], DRAWN_PER_DECADE)
        scattered = fresh_points(run, count)
        samples += Samples.at(scattered, np.c_[np.zeros(count), run.rng.choice(lattice, (count, _DRAWN))])
    gains = stabilized(run, state.coefficients, samples.scenarios)
    if gains is None:
        return None
    level = run.values(gains, samples.scenarios).top
    is_as_tuned = level <= state.level * (1 + BarrierStepper.tolerance) and not is_far
    if state.is_settled and is_as_tuned:
        return State(gains, samples, state.level, is_settled=True)
    return State(gains, samples, level, is_far=is_far)
