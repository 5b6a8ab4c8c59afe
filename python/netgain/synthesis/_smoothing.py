"""Descent for large networks, where dozens of singular values tie and exact steps stall.

The steps minimize a Schatten norm over a few frequencies, whose order rises in stages. New peaks
grow between the samples, so each stage is judged by the exact norm: its peaks join the samples,
and a stage that made things worse is undone.

Such a design is flat over frequency, and a parameter far from its scenario can lift any part of
it. There are too many such points to add them all. So each frequency of the first scenario is
weighted by how much worse another α can make it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import Stopped
from .._types import Array
from ..analysis._landscape import COST, Points
from ..analysis._profile import frequency_lattice, worst_by_frequency
from ..analysis._search import place, random_shares
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._descent import Descent, Stage, descend
from ._progress import Job

#: Frequencies in each decade: of the first samples, the sweep for new peaks, and the weights.
_SAMPLED, _SWEPT, _WEIGHTED = 2, 24, 6
#: The lowest frequencies above zero start without samples, as they say the same as zero does.
_FLAT = slice(1, 4)
_MOST_NEW_SAMPLES = 4
#: Samples closer than this, relatively, are one.
_SAME_FREQUENCY = 0.03
_MOST_ATTEMPTS = 6
#: Weights drift as the gains move, so they get up to this much extra,
_MOST_EXTRA = 0.06
#: unless their frequencies hold more than this share of the objective, which makes extra costly.
_CHEAP_SHARE = 0.1


@dataclass(frozen=True)
class Samples:
    #: For each scenario, by the bytes of its α.
    frequencies: dict[bytes, list[float]] = field(default_factory=dict)
    #: Frequencies and the first scenario's weights there.
    weights: tuple[Array, Array] = field(default_factory=lambda: (np.zeros(1), np.ones(1)))
    #: The first scenario's frequencies in the last stage, and their shares of the objective.
    shares: tuple[Array, Array] = field(default_factory=lambda: (np.zeros(1), np.ones(1)))


def _next_frequencies(
    problem: Compiled,
    coefficients: Array,
    alpha: Array,
    known: list[float],
    weight: Callable[[Array], Array],
    sharpness: float,
    allowance: Allowance,
) -> tuple[float, float, list[float]]:
    """The exact norm, the factor by which the samples fall short, and the frequencies to use next."""
    network = problem.network
    # This heeds no stop, so that a stage that was cut short still counts.
    value, *_, peak = network.evaluate(
        COST.for_kernel(problem), coefficients, alpha[None], 1, allowance.stop
    )[0]
    sweep = np.union1d(
        frequency_lattice(problem, coefficients, alpha, _SWEPT), [peak] if np.isfinite(peak) else []
    )
    gains, sampled = (
        network.response(coefficients, alpha, own, allowance.threads) * weight(own)
        for own in (sweep, np.array(known))
    )
    rising = np.flatnonzero(
        (gains > np.r_[0, gains[:-1]])
        & (gains >= np.r_[gains[1:], 0])
        & (gains > sampled.max() * (1 + 0.1 / sharpness))
    )
    new = sweep[rising[np.argsort(-gains[rising])]][:_MOST_NEW_SAMPLES].tolist()
    kept = [old for old in known if all(abs(old - frequency) > _SAME_FREQUENCY * old for frequency in new)]
    return value, max(gains.max(), value) / sampled.max() if value else 1.0, sorted({*kept, *new})


def _stage(
    problem: Compiled, item: tuple[Stage, Array, Array, Samples], allowance: Allowance
) -> tuple[Descent, float, Samples]:
    """The outcome with its exact value, the factor by which the samples fell short, and the next ones."""
    stage, start, scenarios, samples = item
    first = (
        next(iter(samples.frequencies.values()), None)
        or np.delete(frequency_lattice(problem, start, scenarios[0], _SAMPLED), _FLAT).tolist()
    )
    known = [samples.frequencies.get(alpha.tobytes(), first) for alpha in scenarios]
    weights: list[Callable[[Array], Array]] = [
        lambda own: np.interp(own, *samples.weights),
        *[np.ones_like] * (len(scenarios) - 1),
    ]
    divisors = np.array(stage.divisors or np.ones(len(scenarios)))
    triples = [
        (k, frequency, divisors[k] / weight)
        for k, own in enumerate(known)
        for frequency, weight in zip(own, weights[k](np.array(own)), strict=True)
    ]
    outcome = descend(problem, replace(stage, samples=triples), start, scenarios, allowance)
    inspected = (
        _next_frequencies(problem, outcome.coefficients, *own, stage.sharpness, allowance)
        for own in zip(scenarios, known, weights, strict=True)
    )
    values, shortfalls, frequencies = zip(*inspected, strict=True)
    relative = np.array(values) / divisors
    shortfall = max(
        own
        for own, value in zip(shortfalls, relative, strict=True)
        if value >= relative.max() or value == relative[0]
    )
    renewed = {alpha.tobytes(): own for alpha, own in zip(scenarios, frequencies, strict=True)}
    shares = (np.array(known[0]), np.resize(outcome.shares, len(known[0])))
    return (
        outcome._replace(value=float(relative.max())),
        shortfall,
        replace(samples, frequencies=renewed, shares=shares),
    )


def lower_energy(problem: Compiled, item: tuple[Array, Array], allowance: Allowance) -> Array:
    """An H₂ design is well damped throughout, which the first samples need."""
    stage = Stage("energy", focus=100.0, iterations=150, tolerance=3e-3, patience=8, gain_price=1e-3)
    return descend(problem, stage, *item, allowance).coefficients


class Smoother:
    """Keeps the samples from one call to the next. The first scenario must stay the same."""

    def __init__(self, job: Job, *, weighted: bool) -> None:
        self._job, self._weighted = job, weighted and len(job.problem.parameters.varying) > 0
        self._samples = Samples()
        self._worst: Points | None = None

    def _reweigh(self, coefficients: Array, alpha: Array) -> None:
        problem = self._job.problem
        frequencies, earlier = frequency_lattice(problem, coefficients, alpha, _WEIGHTED), self._worst
        own = problem.network.response(coefficients, alpha, frequencies, 1)

        def starts(frequency: float) -> Array:
            fresh = np.vstack(
                [alpha, place(problem, random_shares(1, len(problem.parameters.varying), self._job.rng))]
            )
            return (
                fresh
                if earlier is None
                else np.vstack([fresh, earlier.alphas[np.argmin(np.abs(earlier.frequencies - frequency))]])
            )

        self._worst = worst = worst_by_frequency(
            self._job.landscape(coefficients), frequencies, list(map(starts, frequencies))
        )
        # Far down the roll-off the scenario's gain says nothing of the others'.
        growth = np.clip(worst.values / np.maximum(own, 0.5 * own.max() or 1.0), 1, None)
        sampled, shares = self._samples.shares
        nearby = np.array(
            [
                shares[(sampled >= frequency / 2) & (sampled <= 2 * frequency)].sum()
                for frequency in frequencies
            ]
        )
        extra = np.minimum(
            np.maximum(growth, np.maximum(np.r_[growth[1:], 1], np.r_[1, growth[:-1]])) - 1, _MOST_EXTRA
        ) * (nearby < _CHEAP_SHARE)
        self._samples = replace(self._samples, weights=(frequencies, growth * (1 + extra)))

    def descend(
        self, base: Stage, start: Array, scenarios: Array, schedule: list[tuple[int, int]]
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
            outcome, shortfall, self._samples = self._job.runner.map(
                _stage, self._job.problem, [(stage, coefficients, scenarios, self._samples)]
            )[0]
            return outcome, shortfall

        current = run(start, schedule[0][0], 0)[0]
        for sharpness, iterations in schedule:
            if self._weighted:
                self._reweigh(current.coefficients, scenarios[0])
                run(current.coefficients, sharpness, 0)
            for _ in range(_MOST_ATTEMPTS):
                outcome, shortfall = run(current.coefficients, sharpness, iterations)
                # Smoothing and weights may cost this much at first, and later stages win it back.
                if outcome.value < current.value * (1 + 3 / sharpness + base.averaging):
                    current = outcome
                    self._job.offer(current.coefficients, current.value, "smoothing", len(scenarios))
                else:
                    iterations = max(2 * iterations // 3, 5)
                if self._job.runner.stop.due:
                    raise Stopped
                if current.value <= base.target:
                    return current
                if shortfall <= 1 + 1 / sharpness:
                    break
        return current
