"""String stability of a platoon: does a disturbance on the leader grow as it travels back?

What is reported comes from a full sweep at one α, with exact delays. The kernel only finds that α.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Alpha, Array
from ..model._compiled import Compiled
from ..model._goals import STRING
from ..model._problem import Problem, compiled
from ..model._strategy import Strategy, coefficients_for
from ..parallel._executor import Executor
from ..parallel._runner import Runner
from ._chain import Chain
from ._delays import REMEDY, ExactPairs
from ._gap_gains import Peaks, Sweep
from ._gap_search import ROUNDING, UNBOUNDED, finalists, sample_points
from ._landscape import MET, Landscape, Quantity
from ._search import maximize
from ._survey import growth
from ._worst_case import generator

SIGNALS = {"speed": "speeds", "gap": "gap errors"}
_MOST_NAMED = 12
#: Besides the patterns, for the gap errors of a [cacc].
_RANDOM_POINTS = 24


@dataclass(frozen=True)
class StringStability:
    """The result of `string_stability`."""

    #: The highest of `gains`; infinite if the loop is unstable.
    value: float
    #: At `parameters`, from each speed or gap error to the next: the peak quotient, and its frequency.
    gains: Array
    frequencies: Array
    #: Whether no gain was found to exceed 1. Over the parameter set that is a search, not a proof.
    stable: bool
    #: The α that was given, or the worst that the search found.
    parameters: Array = field(default_factory=lambda: np.zeros(0))
    #: The index of `value` in `gains`: from vehicle `pair` + 1, or from the gap behind it, to the next.
    pair: int = 0
    message: str = field(default="", repr=False)
    #: "speed" or "gap".
    signal: str = "gap"


def _naming(problem: Compiled, alpha: Array, pair: int) -> str:
    """All of α, or on a long platoon the parameters of the pair's three vehicles."""
    parameters = problem.parameters
    if len(alpha) <= _MOST_NAMED:
        return parameters.describe(alpha)
    names = [name for subsystem in problem.subsystems[pair : pair + 3] for name in subsystem.parameters]
    named = ", ".join(f"{name} = {alpha[parameters.lookup.index(name, '')]:.6g}" for name in names)
    return f"{named}, and {len(alpha) - len(names)} more"


def _peaks(problem: Compiled, coefficients: Array, alpha: Array, signal: str) -> Peaks | None:
    """None if the loop is unstable."""
    if not problem.platoon:
        pairs = ExactPairs(problem, coefficients, alpha)
        return pairs.peaks(signal) if pairs.is_stable() else None
    chain = Chain(problem.whole, problem.platoon, coefficients)
    loop = chain.at(alpha)
    return Sweep(chain, loop, signal).peaks() if loop.is_stable() else None


def speed_gains(problem: Compiled, coefficients: Array, alpha: Array, frequencies: Array) -> Array:
    """Each pair's, with a row for each frequency."""
    if not problem.platoon:
        return ExactPairs(problem, coefficients, alpha).samples(frequencies, "speed")[0]
    chain = Chain(problem.whole, problem.platoon, coefficients)
    loop = chain.at(alpha)
    return Sweep(chain, loop, "speed").samples(loop, frequencies)[0]


def _at(
    problem: Compiled, coefficients: Array, alpha: Array, signal: str, *, searched: bool
) -> StringStability:
    assert problem.convoy
    peaks, verdict = _peaks(problem, coefficients, alpha, signal), f"string stable in its {SIGNALS[signal]}"
    if peaks is None:
        pairs = problem.convoy.vehicles - 1 - (signal == "gap")
        message = f"The platoon is not {verdict}: it is unstable{problem.parameters.where(alpha)}."
        gains, frequencies = np.full(pairs, np.inf), np.full(pairs, np.nan)
        return StringStability(math.inf, gains, frequencies, False, alpha, 0, message, signal)
    pair = int(peaks.gains.argmax())
    value = float(peaks.gains[pair])
    ahead, behind = (
        f"v{k + 1}" if signal == "speed" else problem.convoy.gap_name(k) for k in (pair, pair + 1)
    )
    # Four digits would show a gain just above 1 as 1.
    figure = f"{value:.7g}" if abs(value - 1) < 1e-3 else f"{value:.4g}"
    peak = (
        f"peak gain {figure} from {ahead} to {behind}, at {peaks.frequencies[pair]:.4g} rad/s "
        f"and {_naming(problem, alpha, pair)}"
    )
    grows = value > 1 + (MET if signal == "speed" else ROUNDING)
    if grows:
        message = f"The platoon is not {verdict}: {peak}."
        if value >= UNBOUNDED:
            message += f" At {ahead} the signal all but vanishes there, so the gain may have no bound."
    elif not peaks.complete:
        message = f"Undecided in its {SIGNALS[signal]}, as the sweep ran out of frequencies: {peak}."
    elif searched:
        message = f"The platoon is {verdict} over the set, as searched, not proved: {peak}."
    else:
        message = f"The platoon is {verdict} at this α: {peak}."
    is_stable = not grows and peaks.complete
    return StringStability(value, peaks.gains, peaks.frequencies, is_stable, alpha, pair, message, signal)


def speed_gain(landscape: Landscape, alpha: Array, measure: float) -> tuple[float, str]:
    """The highest gain of the speeds at α, and a sentence if that refutes the kernel's `measure` of it."""
    problem, bound = landscape.problem, landscape.quantity.frequency
    peaks = None if math.isinf(measure) else _peaks(problem, landscape.coefficients, alpha, "speed")
    value = math.inf if peaks is None else float(peaks.gains.max())
    if peaks and not peaks.complete:
        return value, "The second sweep ran out of frequencies, so the gain may be higher."
    if measure <= 1 + MET and value > bound * (1 + MET):
        remedy = "" if problem.platoon else f" {REMEDY}"
        return value, f"A second sweep, with any delays exact, finds {value:.7g}.{remedy}"
    return value, ""


def _worst_for_speeds(problem: Compiled, coefficients: Array, runner: Runner) -> list[Array]:
    """First by the measure that sees a gain begin to exceed 1, and then by the gain itself."""
    landscape = Landscape(problem.string_channel, coefficients, growth(problem, 1.0), runner)
    found = maximize(landscape, generator(0), thorough=True)
    if not 1 < found.top < math.inf:
        return [found.alphas[0]]
    highest = maximize(
        landscape.of(Quantity("growth", 1.0)), generator(0), thorough=True, hints=found.alphas[:4]
    )
    return [highest.alphas[0], found.alphas[0]]


def string_stability(
    problem: Problem,
    strategy: Strategy,
    alpha: Alpha | None = None,
    *,
    signal: str | None = None,
    executor: Executor | None = None,
) -> StringStability:
    """The peak gain from each vehicle's speed, or gap error, to the next, under a disturbance on the leader.

    `signal` is "speed" or "gap". By default it is "gap" for a `platoon` that has no goal of string stability,
    and else "speed". Without `alpha`, the result is that of the worst α that a search of the set finds.
    """
    form = compiled(problem)
    coefficients, convoy = coefficients_for(form, strategy), form.convoy
    usual = "gap" if form.platoon and all(aim.kind != STRING for aim in form.aims) else "speed"
    signal = check.choice(signal or usual, "signal", SIGNALS)
    if convoy is None or (convoy.vehicles < 3 and signal == "gap"):
        raise InputError(
            "problem: string stability needs a platoon, and in the gaps one of three vehicles or more"
        )
    is_searched = alpha is None and len(form.parameters.varying) > 0
    if not is_searched:
        points = [form.parameters.center.copy() if alpha is None else form.parameters.point(alpha)]
    elif signal == "speed":
        points = _worst_for_speeds(form, coefficients, Runner.on(executor))
    elif form.platoon:
        points = finalists(Chain(form, form.platoon, coefficients))
    else:
        points = list(sample_points(form, convoy.vehicles, _RANDOM_POINTS))
    results = (_at(form, coefficients, point, signal, searched=is_searched) for point in points)
    return max(results, key=lambda result: (not result.stable, result.value))
