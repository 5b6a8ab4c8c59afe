"""All goals of a problem over α: each is one or more terms, and each term has a landscape."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from .._errors import InputError, Stopped
from .._types import Array
from ..model._compiled import Compiled
from ..model._goals import H2, HINF, MARGIN, POLES, Aim
from ..parallel._runner import Runner
from ._landscape import COST, RATIO, Landscape, Points, Quantity
from ._search import maximize_in_time


@dataclass(frozen=True)
class Term:
    channel: Compiled
    quantity: Quantity
    #: The goal's index, and for a margin the control's. None for the norm of the problem that is worked on.
    key: tuple[int, int] | None = None
    #: What the quantity is divided by. A hard term then holds up to 1.
    scale: float = 1.0
    is_hard: bool = False

    @property
    def goal(self) -> int:
        return self.key[0] if self.key else 0


def is_plain(problem: Compiled) -> bool:
    """Whether all that is asked is one H∞ norm, as low as can be."""
    return all(aim.kind == HINF and aim.bound is None for aim in problem.aims) and len(problem.aims) <= 1


def growth(problem: Compiled, bound: float) -> Quantity:
    assert problem.convoy
    return Quantity("growth", bound, (problem.convoy.corner, 0.0))


def _measure(problem: Compiled, aim: Aim, objective: Quantity) -> tuple[Quantity, float]:
    if aim.kind == HINF:
        return (objective, 1.0) if aim.bound is None else (COST, aim.bound)
    if aim.kind == H2:
        return Quantity("h2"), aim.bound or 1.0
    if aim.kind == MARGIN:
        return COST, 1 / aim.table["disk"]
    if aim.kind == POLES:
        # The kernel counts discrete time in samples.
        period, limits = problem.dt or 1.0, {"decay": 0.0, "damping": 0.0, "frequency": math.inf} | aim.table
        return Quantity(
            "poles", limits["decay"] * period, (limits["damping"], limits["frequency"] * period)
        ), 1.0
    return growth(problem, aim.bound or 1.0), 1.0


def terms_of(problem: Compiled, objective: Quantity = COST) -> list[Term]:
    """The hard ones first."""
    if not problem.aims:
        return [Term(problem, objective)]
    if objective == RATIO and [aim.kind for aim in problem.aims if aim.bound is None] != [HINF]:
        raise InputError(
            "objective: the ratio is that of one soft H∞ goal, and this problem has not just one"
        )
    terms = []
    for index, aim in enumerate(problem.aims):
        quantity, scale = _measure(problem, aim, objective)
        for control in range(problem.whole.model.sizes.controls if aim.kind == MARGIN else 1):
            channel = problem.channel(index, control)
            terms.append(Term(channel, quantity, (index, control), scale, aim.bound is not None))
    return sorted(terms, key=lambda term: not term.is_hard)


@dataclass(frozen=True)
class Survey:
    """The landscapes of some terms under the same gains. Its points say which term they are of."""

    terms: list[Term]
    coefficients: Array
    runner: Runner

    def for_gains(self, coefficients: Array) -> "Survey":
        return replace(self, coefficients=coefficients)

    def landscape(self, index: int) -> Landscape:
        term = self.terms[index]
        return Landscape(term.channel, self.coefficients, term.quantity, self.runner)

    @property
    def landscapes(self) -> Iterable[Landscape]:
        return map(self.landscape, range(len(self.terms)))

    def tagged(self, index: int, points: Points) -> Points:
        """From the points of a term's own landscape."""
        term, count = self.terms[index], len(points)
        labels = np.full(count, index), np.full(count, term.is_hard)
        return Points(points.alphas, points.values / term.scale, points.frequencies, *labels)

    def each(self, work: Callable[[Landscape], Points]) -> Points:
        return reduce(add, (self.tagged(k, work(landscape)) for k, landscape in enumerate(self.landscapes)))

    def at(self, points: Array) -> Points:
        return self.each(lambda landscape: landscape.at(points))

    def search(
        self, rng: np.random.Generator, *, thorough: bool, hints: Callable[[int], Array | None]
    ) -> tuple[Points, bool]:
        """As far as the time allows, and whether that is all. Raises `Stopped` if a term has no point."""
        if len(self.terms) == 1:
            found, is_whole = maximize_in_time(self.landscape(0), rng, thorough=thorough, hints=hints(0))
            return self.tagged(0, found), is_whole
        known, is_whole = self.at(self.terms[0].channel.parameters.center[None]), False
        with suppress(Stopped):
            for index, landscape in enumerate(self.landscapes):
                found, is_whole = maximize_in_time(landscape, rng, thorough=thorough, hints=hints(index))
                known += self.tagged(index, found)
                if math.isinf(found.top):
                    break
            return known.ranked(), is_whole
        return known.ranked(), False
