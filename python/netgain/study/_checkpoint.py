"""The best gains of a design that is under way, as a design file that claims no value for them."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from .._errors import InputError
from .._types import Array
from ..files._documents import to_json
from ..model._compiled import Compiled
from ..model._problem import compiled
from ..model._strategy import coefficients_for, lifted, strategy_of
from ..synthesis._result import Design, from_document, to_document

UNFINISHED = "unfinished"
#: A design is saved at most this often, and saving takes at most the second's share of its time.
SAVE_SECONDS, _SAVE_SHARE = 2.0, 0.02
#: A design that goes on has at least this share of its time limit, as it must still find its value.
_LEAST_TIME_SHARE = 0.25


@dataclass(frozen=True)
class Saved:
    """What a design goes on from."""

    gains: Array
    #: Of the runs before.
    seconds: float

    @classmethod
    def read(cls, problem: Compiled, document: Mapping[str, Any]) -> "Saved | None":
        """None if it is damaged, or if going on from it would skip starts that have not been tried."""
        try:
            design = from_document(document)
        except InputError:
            return None
        if compiled(design.problem) != problem or any(
            step.stage == "multistart" for step in design.history[-1:]
        ):
            return None
        return cls(coefficients_for(problem, design.strategy), design.seconds)

    def time_left(self, limit: float | None) -> float | None:
        return None if limit is None else max(limit - self.seconds, _LEAST_TIME_SHARE * limit)

    def completed(self, design: Design) -> Design:
        message = f"{design.message} It went on from the gains saved after {self.seconds:.0f} s."
        return replace(design, seconds=self.seconds + design.seconds, message=message)


class Saver:
    """Is offered the gains after each step of a design, and now and then hands a file's text to `write`."""

    def __init__(
        self,
        problem: Compiled,
        options: Mapping[str, Any],
        earlier: Saved | None,
        write: Callable[[str], None],
        interval: float,
    ) -> None:
        self._problem, self._options, self._write, self._interval = problem, options, write, interval
        self._began = time.monotonic() - (earlier.seconds if earlier else 0.0)
        self._next = time.monotonic() + interval

    def __call__(self, problem: Compiled, gains: Array, stage: str) -> None:
        """`problem` is the design's own, or a simpler one that stands in for it."""
        now = time.monotonic()
        if now < self._next or self._options["method"] != "auto":
            return
        seconds = now - self._began
        design = Design(
            strategy=strategy_of(self._problem, lifted(self._problem, problem, gains)),
            value=math.nan,
            lower_bound=math.nan,
            worst_parameters=self._problem.parameters.center,
            status=UNFINISHED,
            message="The best gains so far of a design. They may be unstable for some parameters.",
            objective=self._options["objective"],
            method="auto",
            seed=self._options["seed"],
            seconds=seconds,
            history=(),
        )
        # A design file may not lack its values, and null would count as that.
        step = {"stage": stage, "value": "nan", "scenarios": 0, "seconds": seconds}
        self._write(to_json(to_document(design) | {"value": "nan", "lower_bound": "nan", "history": [step]}))
        self._next = now + max(self._interval, (time.monotonic() - now) / _SAVE_SHARE)
