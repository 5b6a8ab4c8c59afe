"""The paper's Algorithm 1: projected subgradient ascent in α, then one descent step in the gains.

It has two repairs. The steps μ are counted from 1, since μ₀ is undefined, and a step in the gains
is halved until the loop stays stable, at the current α and at a few corners.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import _checks as check
from .._types import Alpha, Array
from ..analysis._landscape import ABSCISSA
from ..analysis._subgradient import raw_subgradient
from ._descent import within_limit
from ._run import Run
from ._verdict import ENDINGS
from .starts._scattered import first_scenarios
from .starts._stabilize import random_start, stabilized

_MOST_INNER_STEPS = 1000
_MOST_HALVINGS = 60
#: A root has an infinite slope at zero; any large one leads the same way.
_STEEPEST = 1e100
_NO_START = (
    "Algorithm 1 needs gains that stabilize its parameters, and none were found. Use the method 'auto'."
)
_RULE_MET = (
    "Algorithm 1's stopping rule was met: a step changed J by less than {:g}. Its steps shrink anyway, "
    "so that says nothing of an optimum; the method 'auto' often does much better."
)


@dataclass(frozen=True)
class SubgradientMethod:
    """Algorithm 1 with its settings, to pass as `design(method=...)`."""

    #: μ_k = step / k
    step: float = 1.0
    #: The paper's ε and ϵ: the changes of J at which the loop in α, and the one in the gains, end.
    inner_tolerance: float = 1e-2
    outer_tolerance: float = 1e-3
    #: α(0); by default the low end of every range.
    alpha: Alpha | None = None
    iterations: int = 10_000

    def __post_init__(self) -> None:
        for name in ("step", "inner_tolerance", "outer_tolerance"):
            object.__setattr__(self, name, check.number(getattr(self, name), name, above=0))
        object.__setattr__(self, "iterations", check.integer(self.iterations, "iterations", 1))


def design_by_subgradient(run: Run, start: Array | None, method: SubgradientMethod) -> tuple[str, str]:
    """Returns a status and a message, and leaves its last iterate in the run's log."""
    problem = run.problem

    def projected(alpha: Array) -> Array:
        return problem.network.project(alpha[None], True)[0]

    def read(coefficients: Array, alpha: Array) -> tuple[float, Array, Array]:
        run.runner.check()
        value, _, in_gains, in_alpha = raw_subgradient(problem, coefficients, alpha)
        return value, in_gains, in_alpha

    alpha = projected(
        problem.parameters.lower if method.alpha is None else problem.parameters.point(method.alpha)
    )
    guards = first_scenarios(run, alpha[None])
    coefficients = stabilized(run, random_start(problem, 0.0, run.rng) if start is None else start, guards)
    if coefficients is None:
        return "stalled", _NO_START
    value, in_gains, in_alpha = read(coefficients, alpha)
    for k in range(1, method.iterations + 1):
        previous, is_at_rest = value, False
        for tau in range(1, _MOST_INNER_STEPS + 1):
            if math.isinf(value):
                # The paper assumes a stabilizing start, and has no subgradient here.
                guards = np.vstack([guards, alpha])
                coefficients = stabilized(run, coefficients, guards)
                if coefficients is None:
                    return "stalled", _NO_START
                value, in_gains, in_alpha = read(coefficients, alpha)
            before, alpha = value, projected(alpha + method.step / tau * in_alpha.clip(-_STEEPEST, _STEEPEST))
            value, in_gains, in_alpha = read(coefficients, alpha)
            if abs(value - before) <= method.inner_tolerance:
                is_at_rest = True
                break
        # Forbidden gains are not variables, which is the projection onto the graphs.
        for halvings in range(_MOST_HALVINGS):
            trial = within_limit(problem, coefficients - method.step / k / 2**halvings * in_gains)
            reading = read(trial, alpha)
            if math.isfinite(reading[0]) and run.landscape(trial, ABSCISSA).at(guards).top < 0:
                coefficients, (value, in_gains, in_alpha) = trial, reading
                break
        else:
            return "stalled", "No step of Algorithm 1, however short, keeps the loop stable."
        run.offer(coefficients, "subgradient", value, 1)
        if is_at_rest and abs(value - previous) <= method.outer_tolerance:
            return "converged", _RULE_MET.format(method.outer_tolerance)
    return "iteration_limit", ENDINGS["iteration_limit"]
