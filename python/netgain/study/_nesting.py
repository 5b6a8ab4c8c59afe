"""Which cases of a study start from which.

A case contains another if it allows every strategy of that one: it has more information, a larger basis, a
higher order or a higher gain limit, and is otherwise the same. The choice rests on the study alone, so
that no result depends on the executor.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from .. import _checks as check
from .._errors import InputError
from ..model._platoon import Platoon
from ._plan import Case, Place, Plan

#: A platoon starts from one of at most this share of its length, which costs too little to hold it up,
_SHORTER_SHARE = 0.5
#: and of at least so many vehicles: a shorter one is all ends.
_LEAST_VEHICLES = 8
#: Every pair of values is compared in a sweep of sets, so a longer one is left independent.
_MOST_SETS = 300

#: Stands for a swept value. One allows more than another if it is greater.
Freedom = float | frozenset[str]


@dataclass
class Origins:
    """By their digests."""

    #: The cases that it contains, with none between.
    contained: list[str] = field(default_factory=list)
    #: For a case that contains none: the same with fewer vehicles.
    shorter: str | None = None

    @property
    def all(self) -> list[str]:
        return [self.shorter] if self.shorter else self.contained


def _number(value: object) -> float:
    return check.number(value, "")


def _names(value: Any) -> frozenset[str]:
    return frozenset(str(name).replace(" ", "") for name in (value if isinstance(value, list) else [value]))


_FREEDOMS: dict[str, Callable[[Any], Freedom]] = {
    "gain_limit": lambda value: math.inf if value is None else _number(value),
    "information": lambda value: Platoon({"vehicles": 2, "information": value}).radius,
    "shared_gains": lambda value: not check.flag(value, ""),
    **dict.fromkeys(("degree", "order", "ahead", "behind"), _number),
    **dict.fromkeys(("basis", "knows", "measures"), _names),
}


def _measured(values: Sequence[Any], measure: Callable[[Any], Any]) -> dict[int, Any]:
    """By index, without the values that are invalid."""
    measures = {}
    for index, value in enumerate(values):
        try:
            measures[index] = measure(value)
        except InputError:
            continue
    return measures


def _next_below(place: Place, values: Sequence[Any]) -> dict[int, list[int]]:
    """For each swept value, those that allow less, with none between."""
    if place[0] in ("constants", "parameters", "goals") or place[-1] not in _FREEDOMS:
        return {}
    freedoms = _measured(values, _FREEDOMS[str(place[-1])])
    if not any(isinstance(freedom, frozenset) for freedom in freedoms.values()):
        alike: dict[float, list[int]] = {}
        for index in sorted(freedoms, key=freedoms.__getitem__):
            alike.setdefault(freedoms[index], []).append(index)
        levels = list(alike.values())
        return {index: lower for lower, level in pairwise(levels) for index in level}
    if len(freedoms) > _MOST_SETS:
        return {}
    below = {k: {other for other in freedoms if freedoms[other] < own} for k, own in freedoms.items()}
    return {k: sorted(own.difference(*(below[other] for other in own))) for k, own in below.items()}


def _next_shorter(values: Sequence[Any]) -> dict[int, int]:
    lengths, shorter = _measured(values, _number), {}
    for index, own in lengths.items():
        if fitting := [k for k in lengths if _LEAST_VEHICLES <= lengths[k] <= _SHORTER_SHARE * own]:
            shorter[index] = max(fitting, key=lengths.__getitem__)
    return shorter


def origins_of(plan: Plan) -> dict[str, Origins]:
    origins = {case.digest: Origins() for case in plan.cases}
    if plan.cases[0].options["method"] != "auto" or plan.has_headway:
        # Algorithm 1 is run as the paper has it, and a search for a headway has starts of its own.
        return origins
    digests = {case.position: case.digest for case in plan.cases}

    def neighbour(case: Case, axis: int, index: int) -> str:
        return digests[(*case.position[:axis], index, *case.position[axis + 1 :])]

    axes = list(enumerate(zip(plan.places, plan.sweep.values(), strict=True)))
    below = {axis: _next_below(place, values) for axis, (place, values) in axes}
    shorter = {
        axis: _next_shorter(values)
        for axis, (place, values) in axes
        if place in (("platoon", "vehicles"), ("cacc", "vehicles"))
    }
    for digest, case in {case.digest: case for case in plan.cases}.items():
        own = origins[digest]
        for axis, indices in below.items():
            own.contained += [neighbour(case, axis, k) for k in indices.get(case.position[axis], ())]
        # A later key may override this one, as a degree does a basis.
        own.contained = [other for other in own.contained if other != digest]
        for axis, index in shorter.items():
            if not own.contained and case.position[axis] in index:
                own.shorter = neighbour(case, axis, index[case.position[axis]])
    return origins
