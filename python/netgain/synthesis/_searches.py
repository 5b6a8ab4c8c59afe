"""Ways for a round of the exchange to look for worse samples."""

import numpy as np

from .._types import Array
from ..analysis._landscape import Points
from ..analysis._profile import climb_by_frequency, frequency_lattice, peaks
from ..analysis._shares import distinct, place, random_shares
from ._exchange import Search, State
from ._run import Run
from ._samples import Samples

#: Peaks above this share of the norm become samples, as the next step may lift them to it.
_PEAK_SHARE = 0.5
#: Frequencies in each decade at which α is climbed.
_PER_DECADE = 5
#: So many of the scenarios that mattered most, and of the new ones, are swept for peaks.
_SWEPT = 3


def fresh_points(run: Run, count: int) -> Array:
    return place(run.problem, random_shares(count, len(run.problem.parameters.varying), run.rng))


def _sample(run: Run, state: State) -> Points:
    def hints(term: int) -> Array:
        own = state.samples.points.of_term(term)
        return np.vstack([Samples(own or state.samples.points).scenarios, *run.archive.missed])

    found, _ = run.survey(state.coefficients).search(run.rng, thorough=False, hints=hints)
    run.runner.check()
    return found


def _sweep(run: Run, state: State) -> Points:
    return peaks(run.landscape(state.coefficients), state.samples.scenarios, _PEAK_SHARE)


def _by_frequency(run: Run, state: State) -> Points:
    landscape, known = run.landscape(state.coefficients), state.samples.points.ranked()
    leading = distinct(run.problem, known, _SWEPT).alphas
    found = peaks(landscape, np.vstack([leading, *run.archive.missed]), _PEAK_SHARE)
    if np.isinf(found.top):
        return found
    frequencies = frequency_lattice(landscape, leading[0], _PER_DECADE, run.rng.random())

    def starts(frequency: float) -> Array:
        is_near = np.abs(known.frequencies - frequency) <= frequency / 2
        return np.vstack([known.alphas[np.argmax(is_near)], fresh_points(run, 1)])

    climbed = climb_by_frequency(landscape, frequencies, [starts(frequency) for frequency in frequencies])
    found += climbed + peaks(landscape, distinct(run.problem, climbed, _SWEPT).alphas, _PEAK_SHARE)
    return landscape.at(found.ranked().alphas[:1]) + found


SAMPLING = Search("samples and climbs in the parameters", _sample)
SWEEPING = Search("a sweep for peaks", _sweep, is_complete=True)
BY_FREQUENCY = Search("climbs in the parameters at each frequency", _by_frequency)
