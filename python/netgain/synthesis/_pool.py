"""Scenario exchange by the hundred, for a design that is tight all over a large parameter set.

A design for the ratio, or one for a plant that no schedule makes alike at every α, nearly ties at
thousands of pairs of α and frequency, and bends between any few of them. So Newton's method fits
it to a pool of such pairs, several for each coefficient. Each round climbs from many starts and
adds the summits, and the soft maximum sharpens as the pool comes to hold all that the climbs find.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..analysis._landscape import Points
from ..analysis._profile import frequency_lattice
from ..analysis._search import distinct, place, random_shares
from ._descent import Descent, Stage, gain_price, within_limit
from ._exchange import restabilize, run_stage
from ._progress import Job

#: A Newton step factors a matrix of this order, and takes dense work on the states for each sample.
_MOST_COEFFICIENTS, _MOST_STATES = 1500, 60
#: A sharp start ends in a poor local optimum. The last order costs the value about 0.05 %.
_SOFTEST, _SHARPEST = 32, 1024
#: The design has converged when the search exceeds the pool by less than this share.
_TOLERANCE = 2e-3
#: The first round has far to go; later ones stop early, as the next summits change the task.
_FIRST_STEPS, _STEPS = 25, 6
#: Times the last excess. It keeps the gains from roaming where the pool does not hold them yet.
_DAMPING = 0.1
#: An excess above this means a pole near the axis that no sample saw. Such a round is undone,
_WILD = 0.5
#: and the damping gets a floor, which starts between these and then fades by a factor each round.
_CAUTION, _FADING = (1e-2, 10.0), 1.15
#: The first samples are drawn from so many frequencies in each decade, but for the lowest, which
#: say the same as zero does.
_PER_DECADE, _FLAT = 12, slice(1, 18)
#: In samples for each climb of a round.
_POOL_SIZE = 25
_MOST_ROUNDS = 80


def fits_a_pool(job: Job) -> bool:
    layout = job.problem.layout
    return layout.count <= _MOST_COEFFICIENTS and layout.sizes.states <= _MOST_STATES


class _Pool:
    """Scenarios, and samples: a scenario's index and a frequency, in that order."""

    def __init__(self, job: Job) -> None:
        self._job, self.alphas = job, job.problem.parameters.center[None][:0]
        self._samples = np.zeros((0, 2))

    def add(self, alphas: Array, frequencies: Array) -> None:
        """With a row of frequencies for each scenario."""
        owners = len(self.alphas) + np.arange(len(alphas))
        self.alphas = np.vstack([self.alphas, alphas])
        self.sample(np.repeat(owners, frequencies.shape[1]), frequencies.ravel())

    def sample(self, owners: ArrayLike, frequencies: Array) -> None:
        # An unstable loop has no peak.
        new = np.c_[owners, np.nan_to_num(frequencies, nan=0.0, posinf=math.inf)]
        self._samples = np.unique(np.vstack([self._samples, new]), axis=0)

    def descend(self, start: Array, stage: Stage, most: int) -> Descent:
        """Keeps the `most` samples that matter most afterwards."""
        owners, frequencies = self._samples[:, 0].astype(int), self._samples[:, 1]
        divisors = self._job.divisors(self.alphas)[owners]
        samples = list(zip(owners.tolist(), frequencies.tolist(), divisors.tolist(), strict=True))
        outcome = run_stage(self._job, replace(stage, samples=samples), start, self.alphas)
        if outcome.shares:
            kept = np.sort(np.argsort(-np.array(outcome.shares), kind="stable")[:most])
            used, renumbered = np.unique(owners[kept], return_inverse=True)
            self.alphas, self._samples = self.alphas[used], np.c_[renumbered, frequencies[kept]]
        return outcome

    def follow_peaks(self, coefficients: Array, floor: float) -> Points:
        """The exact values. The peaks above `floor` become samples."""
        exact = self._job.on_scenarios(coefficients, self.alphas)
        risen = np.flatnonzero(exact.values > floor)
        self.sample(risen, exact.frequencies[risen])
        return exact


def _first_pool(job: Job, coefficients: Array, hardest: Array, count: int) -> _Pool:
    problem, pool, dimension = job.problem, _Pool(job), len(job.problem.parameters.varying)
    lattice = np.delete(frequency_lattice(problem, coefficients, hardest[0], _PER_DECADE), _FLAT)
    ends = np.vstack([hardest, job.missed, place(problem, np.outer([0.0, 1.0], np.ones(dimension)))])
    pool.add(ends, np.tile(lattice[::3], (len(ends), 1)))
    scattered = place(problem, random_shares(count, dimension, job.rng))
    pool.add(scattered, np.c_[np.zeros(count), job.rng.choice(lattice, (count, 3))])
    return pool


def _summits(job: Job, coefficients: Array, exact: Points, climbs: int, sharpness: int) -> Points:
    """From the highest scenarios, from others, and from new points."""
    fresh = place(job.problem, random_shares(climbs // 2, len(job.problem.parameters.varying), job.rng))
    others = exact.alphas[job.rng.integers(len(exact), size=climbs // 4)]
    starts = np.vstack([exact.ranked().alphas[: climbs // 4], others, fresh])
    return distinct(job.problem, job.landscape(coefficients).climb(starts, 0.3, 0.1 / sharpness), climbs)


def design_on_pool(job: Job, coefficients: Array, hardest: Array) -> str | None:
    """A status; None if no gains were found that stabilize the first scenarios."""
    # More coefficients can bend in more places, and more parameters hide more summits.
    climbs = 4 + max(int(0.3 * job.problem.layout.count), 10 * min(len(job.problem.parameters.varying), 10))
    pool = _first_pool(job, coefficients, hardest, 2 * climbs)
    coefficients, stable = restabilize(job, coefficients, pool.alphas)
    if not stable:
        return None
    pool.follow_peaks(coefficients, 0.0)
    sharpness, excess, level, steps, caution = _SOFTEST, 1.0, math.inf, _FIRST_STEPS, 0.0
    tame: Array | None = None
    for _ in range(_MOST_ROUNDS):
        stage = Stage(
            "sampled",
            sharpness=sharpness,
            iterations=steps,
            tolerance=0.02 / sharpness,
            patience=3,
            gain_price=gain_price(job.problem),
            damping=max(_DAMPING * float(np.clip(excess, 1e-6, 0.1)), caution),
        )
        outcome, previous = pool.descend(coefficients, stage, _POOL_SIZE * climbs), level
        coefficients, level, steps = within_limit(job.problem, outcome.coefficients), outcome.value, _STEPS
        job.offer(coefficients, level, "smoothing", len(pool.alphas))
        exact = pool.follow_peaks(coefficients, level * (1 - 1 / sharpness))
        entry = job.remember(coefficients, _summits(job, coefficients, exact, climbs, sharpness), len(exact))
        settled = sharpness == _SHARPEST and abs(level - previous) <= _TOLERANCE / 2 * level
        if settled and entry.found.top <= level * (1 + _TOLERANCE):
            if job.confirm(entry, level * (1 + _TOLERANCE)):
                return "converged"
            entry = job.searched[-1]
        new = entry.found[entry.found.values >= level * (1 - 3 / sharpness)]
        pool.add(new.alphas, new.frequencies[:, None])
        excess = entry.found.top / level - 1 if 0 < level < math.inf else math.inf
        if excess > _WILD:
            caution = float(np.clip(4 * caution, *_CAUTION))
            coefficients, stable = restabilize(job, coefficients if tame is None else tame, pool.alphas)
            if not stable:
                return "stalled"
        else:
            tame, caution = coefficients, caution / _FADING
        if excess < 3 / sharpness:
            sharpness = min(2 * sharpness, _SHARPEST)
        elif excess > 15 / sharpness:
            sharpness = max(sharpness // 2, _SOFTEST)
    return "iteration_limit"
