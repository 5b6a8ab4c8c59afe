"""Margins by which the steps keep the samples of some frequencies below the others.

Where a band has far more summits than the store can hold, those that the steps have not seen stay above
those that they have. Lowering the whole band by that gap costs less than it takes off the highest summit.
"""

import numpy as np

from ..._types import Array
from ...analysis._breeding import bands_of
from ...analysis._landscape import Points

_MOST_MARGIN = 0.01
#: A search that finds a band low may have been unlucky, so a margin falls by only this share of that
#: shortfall, which counts up to the second.
_RELEASE, _MOST_SHORTFALL = 0.1, 0.005


class Margins:
    def __init__(self) -> None:
        self._of_band: dict[float, float] = {}

    def learn(self, found: Points, level: float, rate: float) -> None:
        """Each margin rises by `rate` times its band's excess over the level."""
        bands = bands_of(found.frequencies)
        for band in {*bands.tolist(), *self._of_band}:
            excess = found.values[bands == band].max(initial=0) / level - 1
            change = rate * excess if excess > 0 else _RELEASE * max(excess, -_MOST_SHORTFALL)
            self._of_band[band] = float(np.clip(self._of_band.get(band, 0) + change, 0, _MOST_MARGIN))

    def at(self, frequencies: Array) -> list[float]:
        return [self._of_band.get(band, 0.0) for band in bands_of(frequencies).tolist()]
