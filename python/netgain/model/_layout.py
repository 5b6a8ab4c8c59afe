"""Which coefficients a strategy has, and the kernel's network built on them.

A dynamic controller is a static gain on a plant with its states added: they come last among the
states, their derivatives last among the controls, and they themselves last among the measurements.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from .. import _checks as check
from .. import _kernel
from .. import _limits as limits
from .._errors import InputError
from .._types import Array
from ._parameters import ParameterSet
from ._plant import Sizes, offsets
from ._subsystems import Model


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
        own = model.sizes
        self.order = sum(subsystem.order for subsystem in model.subsystems)
        check.integer(
            own.states + self.order, "the number of states, with the controllers'", 1, limits.STATES
        )
        self.sizes = Sizes(
            own.states + self.order,
            own.disturbances,
            own.controls + self.order,
            own.outputs,
            own.measurements + self.order,
        )
        self.blocks = self._blocks(model, parameters)
        self.count = max(block.span.stop for block in self.blocks)
        self.network = self._network(model, parameters)

    @cached_property
    def places(self) -> tuple[list[int], list[int]]:
        """The rows and the columns of the permitted entries of K."""
        return [gain[0] for gain in self.gains], [gain[1] for gain in self.gains]

    def _blocks(self, model: Model, parameters: ParameterSet) -> list[Block]:
        owned = {
            subsystem.name: parameters.lookup.indices(subsystem.parameters, "")
            for subsystem in model.subsystems
        }
        needs = [expression.parameters for expression in self.expressions]
        by_first: dict[int | None, list[int]] = {}
        for term, needed in enumerate(needs):
            by_first.setdefault(needed[0] if needed else None, []).append(term)
        ends = zip(
            *(
                accumulate([getattr(subsystem, key) for subsystem in model.subsystems])
                for key in ("controls", "measurements", "order")
            ),
            strict=True,
        )
        blocks: list[Block] = []
        count = size = 0
        for k, (subsystem, (controls, measurements, order)) in enumerate(
            zip(model.subsystems, ends, strict=True)
        ):
            known = {index for name in subsystem.knows for index in owned[name]}
            terms = sorted(
                term
                for first in (None, *known)
                for term in by_first.get(first, ())
                if known.issuperset(needs[term])
            )
            inner = range(order - subsystem.order, order)
            rows = [
                *range(controls - subsystem.controls, controls),
                *(model.sizes.controls + i for i in inner),
            ]
            columns = [
                *range(measurements - subsystem.measurements, measurements),
                *(model.sizes.measurements + i for i in inner),
            ]
            follows = k in model.sharing[1:]
            blocks.append(Block(rows, columns, terms, blocks[model.sharing[0]].first if follows else count))
            count = max(count, blocks[k].span.stop)
            size += len(rows) * len(columns) * max(len(terms), 1)
            check.integer(size, "strategy: the number of coefficients", 0, limits.COEFFICIENTS)
        return blocks

    def _network(self, model: Model, parameters: ParameterSet) -> _kernel.Network:
        fixed, formulas = [], []
        for name, entries in model.entries.items():
            top, left = offsets(self.sizes, name)
            for (i, j), entry in entries.items():
                if not isinstance(entry, float):
                    formulas.append((top + i, left + j, entry))
                elif entry:
                    fixed.append((top + i, left + j, entry))
        own, first_measurement, first_control = (
            model.sizes,
            offsets(self.sizes, "Cy")[0],
            offsets(self.sizes, "Bu")[1],
        )
        for i in range(self.order):
            fixed += [
                (own.states + i, first_control + own.controls + i, 1.0),
                (first_measurement + own.measurements + i, own.states + i, 1.0),
            ]
        #: Row, column, first coefficient and subsystem of each permitted entry of K.
        self.gains = sorted(
            (row, column, block.first + (i * len(block.columns) + j) * len(block.terms), k)
            for k, block in enumerate(self.blocks)
            for i, row in enumerate(block.rows)
            for j, column in enumerate(block.columns)
        )
        region = (parameters.lower, parameters.upper, parameters.inequalities, parameters.center)
        return _kernel.Network(
            self.sizes,
            self.order,
            fixed,
            formulas,
            self.expressions,
            [block.terms for block in self.blocks],
            self.gains,
            region,
        )
