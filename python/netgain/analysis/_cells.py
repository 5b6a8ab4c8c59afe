"""The proof by cells of the parameter set. `docs/certificates.md` has the argument."""

import math
from collections.abc import Callable

import numpy as np

from .. import _kernel
from .._errors import Stopped
from .._types import Array
from ..model._compiled import Compiled
from ..parallel._executor import Allowance
from ._landscape import COST, Landscape, Points

#: Looser bounds come first, so that a time limit or Ctrl-C leaves one to report.
EARLIER_GAPS = (10.0, 0.3)
#: Under high gain they are no cheaper, so each gets only so many cells, or this share of a time limit.
_EARLIER_CELLS, _EARLIER_SHARE = 300, 0.1
#: Of modelled work on one core, which bounds the cells.
_MOST_SECONDS = 3600
_TASKS_PER_ROUND = 16
_TASK_SECONDS = 0.15
#: The bound to aim for where the highest value found is zero, as no gap is relative to that.
_TINY_LEVEL = 1e-9

Cell = tuple[list[float], list[float]]


def _prove(
    problem: Compiled, item: tuple[Array, list[Cell], bool, float, float, int], allowance: Allowance
) -> tuple[float, list[Cell], tuple[float, list[float]], int, bool]:
    return problem.network.prove(*item, allowance.stop)


class CellProof:
    def __init__(
        self, landscape: Landscape, found: Points, progress: Callable[[float, float], None] | None
    ) -> None:
        self.landscape, self.best, self.progress = landscape, found[:1], progress
        self.upper, self.examined, self.stalled_at = math.inf, 0, found.alphas[0]
        dimension = len(landscape.problem.parameters.varying)
        #: A model, as a clock would make the result depend on the machine.
        self.cell_seconds = landscape.of(COST).seconds_each * (20 + 15 * dimension**2)

    def _volume(self, cells: list[Cell]) -> float:
        parameters = self.landscape.problem.parameters
        ends = parameters.shares(np.array(cells).reshape(len(cells), 2, len(parameters.names)))[
            :, :, parameters.varying
        ]
        return float((ends[:, 1] - ends[:, 0]).prod(axis=1).sum())

    def try_briefly(self, gap: float) -> bool:
        seconds, most = self.landscape.runner.stop.seconds_left, self.examined + _EARLIER_CELLS
        patience = _kernel.Stop(_EARLIER_SHARE * (seconds or 0))
        return self.reach(gap, lambda: self.examined > most and patience.due) == "certified"

    def run(self, gap: float) -> str:
        is_ratio, problem = self.landscape.quantity.name == "ratio", self.landscape.problem
        if len(problem.parameters.varying) > _kernel.MAX_PROOF_PARAMETERS:
            return "too_many_parameters"
        if is_ratio and problem.dt:
            return "stalled"
        # The ratio's proof gains little from the widest gap.
        for wide in EARLIER_GAPS[is_ratio:]:
            if wide <= 3 * gap or not self.try_briefly(wide):
                break
        return self.reach(gap, lambda: self.examined * self.cell_seconds > _MOST_SECONDS)

    def reach(self, gap: float, gives_up: Callable[[], bool]) -> str:
        """Tries to prove a bound within `gap`; returns a status."""
        landscape, parameters = self.landscape, self.landscape.problem.parameters
        cells: list[Cell] = [(parameters.lower.tolist(), parameters.upper.tolist())]
        # The sliver keeps upper / lower - 1 within the gap after rounding.
        gap *= 1 - 1e-6
        level, budget = _TINY_LEVEL if self.best.top == 0 else 0.0, 16
        most = max(int(_TASK_SECONDS / self.cell_seconds), 1)
        while cells and math.isfinite(self.best.top):
            if landscape.runner.stop.due:
                raise Stopped
            if gives_up():
                return "cell_limit"
            level = max(level, self.best.top * (1 + gap))
            tasks = min(
                len(cells), _TASKS_PER_ROUND * max(1, min(self.examined // (4 * _TASKS_PER_ROUND * most), 64))
            )
            items = [
                (
                    landscape.coefficients,
                    cells[k::tasks],
                    landscape.quantity.name == "ratio",
                    level,
                    gap,
                    min(budget, most),
                )
                for k in range(tasks)
            ]
            levels, left, highest, examined, stalled = zip(
                *landscape.runner.map(_prove, landscape.problem, items), strict=True
            )
            level, budget, cells = max(levels), 4 * budget, [cell for own in left for cell in own]
            self.examined += sum(examined)
            value, alpha = max(highest)
            if value > self.best.top:
                self.best = Points(np.array([alpha]), np.array([value]), np.array([math.nan]))
                self.best = (self.best + landscape.climb(self.best.alphas, 1e-3)).ranked()[:1]
            elif any(stalled):
                self.stalled_at = np.array(left[stalled.index(True)][-1][0])
                return "stalled"
            if self.progress:
                self.progress(gap, 1 - self._volume(cells))
        if math.isfinite(self.best.top):
            self.upper = min(self.upper, level)
        return "certified"
