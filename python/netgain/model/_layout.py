"""Which coefficients a strategy has, and the kernel's network built on them."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

from .. import _checks as check
from .. import _kernel
from .. import _limits as limits
from .._errors import InputError
from .._types import Array
from ._parameters import ParameterSet
from ._subsystems import Model
from ._wiring import Wiring

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Block:
    """One subsystem's part of K. Its coefficients are stored by row, column, then term."""

    rows: list[int]
    columns: list[int]
    terms: list[int]
    first: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.rows), len(self.columns), len(self.terms)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.rows) * len(self.columns) * len(self.terms))

    def of(self, coefficients: Array) -> Array:
        """Its own coefficients, in its shape."""
        return coefficients[self.span].reshape(self.shape)


class Layout:
    def __init__(self, model: Model, parameters: ParameterSet, basis: tuple[str, ...]) -> None:
        self.basis = basis
        self.expressions = [
            parameters.parse(term, f"strategy.basis[{k + 1}]") for k, term in enumerate(basis)
        ]
        self.term_index: dict[str, int] = {}
        for k, expression in enumerate(self.expressions):
            if self.term_index.setdefault(expression.fingerprint, k) != k:
                raise InputError(f"strategy.basis: {check.shown(basis[k])} is given twice")
        order = sum(subsystem.order for subsystem in model.subsystems)
        check.integer(
            model.sizes.states + order, "the number of states, with the controllers'", 1, limits.STATES
        )
        wiring = Wiring(model)
        self.order, self.sizes = wiring.order, wiring.sizes
        self.blocks = self._blocks(model, parameters, wiring)
        self.count = max(block.span.stop for block in self.blocks)
        #: The row, the column, the first coefficient and the subsystem of each permitted entry of K.
        self.gains: list[tuple[int, int, int, int]] = []
        #: By row and column, for the gains that have any.
        self.bounds: dict[tuple[int, int], tuple[float, float]] = {}
        for k in range(len(self.blocks)):
            self._add_gains(model, k)
        self.gains.sort()
        self.network = self._network(model, parameters, wiring)

    @cached_property
    def places(self) -> tuple[list[int], list[int]]:
        """The rows and the columns of the permitted entries of K."""
        return [gain[0] for gain in self.gains], [gain[1] for gain in self.gains]

    def _blocks(self, model: Model, parameters: ParameterSet, wiring: Wiring) -> list[Block]:
        owned = {
            subsystem.name: parameters.lookup.indices(subsystem.parameters, "")
            for subsystem in model.subsystems
        }
        needs = [expression.parameters for expression in self.expressions]
        by_first: dict[int | None, list[int]] = {}
        for term, needed in enumerate(needs):
            by_first.setdefault(needed[0] if needed else None, []).append(term)
        blocks: list[Block] = []
        knowledge = [
            sorted({index for name in own.knows for index in owned[name]}) for own in model.subsystems
        ]
        count = size = 0
        for k, (rows, columns) in enumerate(zip(wiring.rows, wiring.columns, strict=True)):
            known, leader = set(knowledge[k]), model.sharing.get(k, k)
            if leader == k:
                candidates = (term for first in (None, *known) for term in by_first.get(first, ()))
                block = Block(
                    rows, columns, sorted(t for t in candidates if known.issuperset(needs[t])), count
                )
            else:
                names = [[parameters.names[index] for index in knowledge[own]] for own in (leader, k)]
                terms = self._renamed(blocks[leader].terms, names, parameters, model.subsystems[k].name)
                block = Block(rows, columns, terms, blocks[leader].first)
            blocks.append(block)
            count = max(count, block.span.stop)
            size += len(rows) * len(columns) * max(len(block.terms), 1)
            check.integer(size, "strategy: the number of coefficients", 0, limits.COEFFICIENTS)
        return blocks

    def _renamed(
        self, terms: list[int], names: list[list[str]], parameters: ParameterSet, name: str
    ) -> list[int]:
        """The same basis functions of another subsystem's parameters, taken in order."""
        if len(names[0]) != len(names[1]):
            raise InputError(
                f"same_as: {name!r} knows another number of parameters than the one whose law it uses"
            )
        own, result = dict(zip(*names, strict=True)), []
        for term in terms:
            formula = re.sub(r"\w+", lambda word: own.get(word[0], word[0]), self.basis[term])
            index = self.term_index.get(parameters.parse(formula, "same_as").fingerprint)
            if index is None:
                raise InputError(
                    f"strategy.basis: lacks {check.shown(formula)}, which the law of {name!r} needs"
                )
            result.append(index)
        return result

    def _add_gains(self, model: Model, k: int) -> None:
        block = self.blocks[k]
        low, high = (own.tolist() for own in model.bounds[k]) if k in model.bounds else (None, None)
        for i, row in enumerate(block.rows):
            for j, column in enumerate(block.columns):
                ends = (low[i][j], high[i][j]) if low and high else UNBOUNDED
                if math.isnan(ends[0]):
                    continue
                self.gains.append(
                    (row, column, block.first + (i * len(block.columns) + j) * len(block.terms), k)
                )
                if ends != UNBOUNDED:
                    self.bounds[row, column] = ends
                if -ends[0] != ends[1] and "1" not in (self.basis[term] for term in block.terms):
                    raise InputError(
                        "strategy.basis: needs the function '1', "
                        f"for the bounds of {model.subsystems[k].name!r}"
                    )

    def _network(self, model: Model, parameters: ParameterSet, wiring: Wiring) -> _kernel.Network:
        fixed, formulas = [], []
        for (i, j), entry in wiring.entries.items():
            if not isinstance(entry, float):
                formulas.append((i, j, entry))
            elif entry:
                fixed.append((i, j, entry))
        return _kernel.Network(
            self.sizes,
            self.order,
            bool(model.dt),
            fixed,
            formulas,
            self.expressions,
            [block.terms for block in self.blocks],
            [(gain, self.bounds.get(gain[:2], UNBOUNDED)) for gain in self.gains],
            self.count,
            (parameters.lower, parameters.upper, parameters.inequalities, parameters.center),
        )
