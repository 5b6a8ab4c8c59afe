"""Descent for large networks, where dozens of singular values tie and exact steps stall.

The steps minimize a Schatten norm over a few frequencies, whose order rises in stages. New peaks
grow between the samples, so each stage is judged by the exact norm: its peaks join the samples,
and a stage that made things worse is undone.
"""

import math
import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array
from ..analysis._landscape import ABSCISSA, COST
from ..model._problem import Problem
from ..parallel._executor import Allowance
from ..parallel._runner import Runner
from ._descent import Descent, Stage, descend

#: The sweep for new peaks spans these multiples of the plant's rate.
_SWEEP = np.geomspace(1e-3, 1e2, 101)
_FIRST_SAMPLES = _SWEEP[20:81:10]
_MOST_NEW_SAMPLES = 4
#: Samples closer than this, relatively, are one.
_SAME_FREQUENCY = 0.03
_MOST_ATTEMPTS = 8
DEBUG = os.environ.get("NG_DEBUG")

Samples = dict[bytes, list[float]]


def _inspect(
    problem: Problem,
    coefficients: Array,
    alpha: Array,
    known: list[float],
    sharpness: float,
    allowance: Allowance,
) -> tuple[float, float, list[float]]:
    """The exact norm, the highest gain at the known frequencies, and the frequencies to use next."""
    network, threads = problem._network, allowance.threads
    value, *_, peak = network.evaluate(
        COST.for_kernel(problem), coefficients, alpha[None], 1, allowance.stop
    )[0]
    if math.isinf(value):
        peak = network.evaluate(ABSCISSA.for_kernel(problem), coefficients, alpha[None], 1, allowance.stop)[
            0, 3
        ]
    sweep = network.units(alpha)[0] * _SWEEP
    gains, seen = (
        network.response(coefficients, alpha, sweep, threads),
        network.response(coefficients, alpha, known, threads).max(),
    )
    rising = np.flatnonzero(
        (gains > np.r_[np.inf, gains[:-1]])
        & (gains >= np.r_[gains[1:], 0])
        & (gains > seen * (1 + 0.3 / sharpness))
    )
    new = sweep[rising[np.argsort(-gains[rising])]][:_MOST_NEW_SAMPLES].tolist()
    if value > seen * (1 + 0.1 / sharpness):
        new = [peak, *(frequency for frequency in new if abs(frequency - peak) > 4 * _SAME_FREQUENCY * peak)]
    kept = [old for old in known if all(abs(old - frequency) > _SAME_FREQUENCY * old for frequency in new)]
    return value, seen, sorted({*kept, *new})


def _stage(
    problem: Problem, item: tuple[Stage, Array, Array, Samples], allowance: Allowance
) -> tuple[Descent, float, Samples]:
    """The outcome with its exact value, the value on the samples alone, and the next samples."""
    stage, start, scenarios, samples = item
    first = [0.0, *(problem._network.units(scenarios[0])[0] * _FIRST_SAMPLES)]
    known = [samples.get(alpha.tobytes()) or next(iter(samples.values()), first) for alpha in scenarios]
    pairs = [(index, frequency) for index, own in enumerate(known) for frequency in own]
    outcome = (
        descend(problem, replace(stage, samples=pairs), start, scenarios, allowance)
        if stage.iterations
        else Descent(start, math.nan, 0, False)
    )
    values, seen, frequencies = zip(
        *(
            _inspect(problem, outcome.coefficients, alpha, own, stage.sharpness, allowance)
            for alpha, own in zip(scenarios, known, strict=True)
        ),
        strict=True,
    )
    divisors = np.array(stage.divisors or [1.0])
    renewed = {alpha.tobytes(): own for alpha, own in zip(scenarios, frequencies, strict=True)}
    return outcome._replace(value=float(np.max(values / divisors))), float(np.max(seen / divisors)), renewed


class Smoother:
    """Keeps each scenario's frequencies from one call to the next."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._samples: Samples = {}

    def descend(
        self,
        problem: Problem,
        base: Stage,
        start: Array,
        scenarios: Array,
        schedule: list[tuple[int, int]],
        report: Callable[[Descent], None],
    ) -> Descent:
        """`schedule` has the order and the iterations of each stage."""

        def run(coefficients: Array, sharpness: int, iterations: int) -> tuple[Descent, float]:
            stage = replace(
                base,
                objective="sampled",
                sharpness=sharpness,
                iterations=iterations,
                tolerance=0.01 / sharpness,
                patience=10,
                target=-math.inf,
            )
            outcome, sampled, self._samples = self._runner.map(
                _stage, problem, [(stage, coefficients, scenarios, self._samples)]
            )[0]
            if DEBUG:
                print(
                    "   ",
                    sharpness,
                    iterations,
                    outcome[1:],
                    sampled,
                    [len(x) for x in self._samples.values()],
                    flush=True,
                )
            return outcome, sampled

        best = current = run(start, schedule[0][0], 0)[0]
        for sharpness, iterations in schedule:
            for _ in range(_MOST_ATTEMPTS):
                outcome, sampled = run(current.coefficients, sharpness, iterations)
                # Smoothing itself may cost this much at first, and later stages win it back.
                if outcome.value < current.value * (1 + 2 / sharpness):
                    current = outcome
                else:
                    iterations = max(iterations // 2, 5)
                if current.value < best.value:
                    best = current
                    report(best)
                if best.value <= base.target:
                    return best
                if outcome.value <= sampled * (1 + 1 / sharpness):
                    break
        return best
