"""A strategy Γ(α) = Σ G_l η_l(α)."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._errors import InputError
from .._types import Alpha, Array, PathName
from ..files._arrays import check_suffix, write_arrays
from ..files._table import mapping, text
from ._compiled import Compiled
from ._layout import Block
from ._problem import Problem, compiled, public
from ._statespace import statespace
from ._stretch import is_other_length, stretched

#: Past this many entries, `export` lists the nonzero ones, and the gains print only their count.
_MOST_DENSE_ENTRIES = 5_000_000
#: A term below this share of its equation's largest is rounding, and is not printed.
_ROUNDING = 1e-11


class Strategy:
    """The gains of every subsystem, as functions of the parameters that it knows.

    `strategy(alpha)` is K, with u = K y. With dynamic controllers it is [[D, C], [B, A]] of
    dξ/dt = A ξ + B y, u = C ξ + D y; in discrete time the first is the next ξ. A strategy never changes.
    """

    def __init__(self, problem: Problem, _coefficients: Array) -> None:
        self._problem = problem
        self._compiled = compiled(problem)
        self._coefficients = np.array(_coefficients, dtype=float)
        self._coefficients.setflags(write=False)

    @classmethod
    def from_gains(cls, problem: Problem, gains: Mapping[str, ArrayLike]) -> "Strategy":
        """A strategy from the matrix of each basis function; omitted ones are zero.

        >>> problem = Problem.from_matrices([[0]], [[1]], [[1]], [[1]], parameters={"a": (0, 1)})
        >>> Strategy.from_gains(problem, {"1": [[-2]], "a^2": [[4]]})([0.5])
        array([[-1.]])
        """
        form = compiled(problem)
        shape = (form.layout.sizes.controls, form.layout.sizes.measurements)

        def entries() -> Iterator[tuple[str, int, int, float]]:
            for term, given in mapping(gains, "gains").items():
                matrix = np.atleast_2d(check.finite_array(given, f"gains[{term!r}]"))
                if matrix.shape != shape:
                    raise InputError(
                        f"gains[{term!r}]: has shape {matrix.shape}, but must have "
                        f"shape {shape} (controls by measurements)"
                    )
                form.parameters.parse(text(str(term), "gains"), "gains")
                yield from (
                    (str(term), int(i), int(j), matrix[i, j])
                    for i, j in zip(*np.nonzero(matrix), strict=True)
                )

        return cls(problem, from_entries(form, entries()))

    @property
    def problem(self) -> Problem:
        return self._problem

    def __call__(self, alpha: Alpha = ()) -> Array:
        model, layout = self._compiled.model, self._compiled.layout
        K = np.zeros((layout.sizes.controls, layout.sizes.measurements))
        K[layout.places] = layout.network.gains(self._coefficients, self._compiled.parameters.point(alpha))
        if not any(subsystem.controller for subsystem in model.subsystems):
            return K
        m, p = model.sizes.controls, model.sizes.measurements
        whole = np.zeros((m + layout.order, p + layout.order))
        for k, (subsystem, block) in enumerate(zip(model.subsystems, layout.blocks, strict=True)):
            own, pid = K[np.ix_(block.rows, block.columns)], model.pid(k)
            states = [p + row - m for row in block.rows[subsystem.controls :]]
            places = np.ix_(block.rows, block.columns[: subsystem.measurements] + states)
            whole[places] = pid.realized(own, model.dt) if pid else own
        return whole

    @property
    def gains(self) -> Mapping[str, Array]:
        """The matrix of each basis function, as `from_gains` takes them."""
        return _Gains(self)

    @cached_property
    def largest_gain(self) -> float:
        """The largest size of an entry of Γ(α), over the parameters' ranges."""
        return self._compiled.network.largest_gain(self._coefficients)

    def formulas(self, digits: int = 5) -> dict[str, list[str]]:
        """The equations of each subsystem's controller, as text, without terms that are only rounding."""
        model, layout = self._compiled.model, self._compiled.layout
        parameters = self._compiled.parameters
        points = (parameters.lower, parameters.center, parameters.upper)
        sizes = np.abs([layout.network.basis(point) for point in points]).max(axis=0)
        share = min(_ROUNDING, 10.0**-digits)

        def significant(values: Array, terms: list[int]) -> Array:
            # A small coefficient may be that of a large function, and a function may be small only here.
            measures = np.abs(values), np.abs(values) * sizes[terms]
            return values * np.any([own > share * own.max(initial=0) for own in measures], axis=0)

        targets, sources = self._compiled.gain_names

        def total(parts: Iterable[str]) -> str:
            return " + ".join(parts).replace("+ -", "- ") or "0"

        def factor(term: str) -> str:
            return "" if term == "1" else f"*{term}" if re.fullmatch(r"\w+(\^\d+)?", term) else f"*({term})"

        def summands(values: Array, terms: list[int]) -> list[str]:
            pairs = zip(terms, values, strict=True)
            return [f"{value:.{digits}g}{factor(layout.basis[term])}" for term, value in pairs if value]

        def setting(block: Block, kind: str, name: str, i: int, j: int) -> str:
            values = significant(block.of(self._coefficients)[i, j], block.terms)
            law = summands(values, block.terms)
            if kind != "Tf":
                return f"{name} = {total(law)}"
            is_constant = len(law) == 1 and "*" not in law[0]
            return f"{name} = {1 / values.sum():.{digits}g}" if is_constant else f"{name} = 1/({total(law)})"

        def equations(k: int, block: Block) -> list[str]:
            if pid := model.pid(k):
                return [setting(block, *place) for place in pid.named_places()]
            return [equation(block, i) for i in range(len(block.rows))]

        def equation(block: Block, i: int) -> str:
            parts = []
            row = significant(block.of(self._coefficients)[i], block.terms)
            for column, values in zip(block.columns, row, strict=True):
                if law := summands(values, block.terms):
                    parts.append(
                        f"({total(law)})*{sources[column]}" if len(law) > 1 else f"{law[0]}*{sources[column]}"
                    )
            return f"{targets[block.rows[i]]} = {total(parts)}"

        return {model.subsystems[k].name: equations(k, block) for k, block in enumerate(layout.blocks)}

    def closed_loop_matrices(self, alpha: Alpha = ()) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D from w to z."""
        A, B, C, D = self._compiled.network.closed_loop(
            self._coefficients, self._compiled.parameters.point(alpha)
        )
        return A, B, C, D

    def closed_loop(self, alpha: Alpha = ()) -> Any:
        """The loop from w to z, as a python-control `StateSpace`."""
        return self._system(self.closed_loop_matrices(alpha), "w", "z")

    def controller(self, alpha: Alpha = ()) -> Any:
        """The controller from y to u (u = K y, with no minus sign), as a python-control `StateSpace`."""
        K, m, p = self(alpha), self._compiled.model.sizes.controls, self._compiled.model.sizes.measurements
        return self._system((K[m:, p:], K[m:, :p], K[:m, p:], K[:m, :p]), "y", "u")

    def _system(self, matrices: tuple[Array, ...], inputs: str, outputs: str) -> Any:
        named = self._compiled.source.get("signals", {})
        return statespace(matrices, self._compiled.dt, named.get(inputs), named.get(outputs))

    def export(self, path: PathName) -> None:
        """Writes `gains`, `basis` and `parameters` to .npz or .mat; Γ(α) = Σ gains[:, :, l] basis[l].

        Where that array would take 40 MB, the file has its `shape`, and its nonzero `values` with their
        `rows`, `columns` and `terms`, counted from 0 in .npz and from 1 in .mat.
        Constants that the basis uses are in `constant_names` and `constant_values`.
        """
        names = {
            "basis": np.array(self.problem.basis),
            "parameters": np.array(self.problem.parameters, dtype=str),
        }
        words = set(re.findall(r"\w+", " ".join(self.problem.basis)))
        used = {name: value for name, value in self._compiled.parameters.constants.items() if name in words}
        if used:
            names["constant_names"] = np.array(list(used))
            names["constant_values"] = np.array(list(used.values()))
        gains = _Gains(self)
        if math.prod(gains.shape) <= _MOST_DENSE_ENTRIES:
            write_arrays(path, {"gains": np.stack(list(gains.values()), axis=-1)} | names)
            return
        terms, first = {term: k for k, term in enumerate(gains)}, index_base(path)
        entries = list(_entries(self._compiled, self._coefficients))
        places = first + np.array([(i, j, terms[term]) for term, i, j, _ in entries], dtype=int).reshape(
            -1, 3
        )
        listed = dict(zip(("rows", "columns", "terms"), places.T, strict=True))
        values = np.array([entry[3] for entry in entries])
        write_arrays(path, {"shape": np.array(gains.shape), "values": values} | listed | names)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Strategy)
            and self.problem == other.problem
            and np.array_equal(self._coefficients, other._coefficients)
        )

    def __hash__(self) -> int:
        return hash(self.problem)

    def __repr__(self) -> str:
        sizes = self._compiled.layout.sizes
        return (
            f"Strategy(shape={sizes.controls, sizes.measurements}, "
            f"basis_functions={len(self.problem.basis)}, largest_gain={self.largest_gain:.6g})"
        )


class _Gains(Mapping[str, Array]):
    """Builds each matrix on demand, since a long platoon has hundreds that are nearly empty."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self._terms = {term: index for index, term in enumerate(strategy.problem.basis)}
        sizes = strategy._compiled.layout.sizes
        self.shape = (sizes.controls, sizes.measurements, len(self._terms))

    def __getitem__(self, term: str) -> Array:
        index, layout = self._terms[term], self._strategy._compiled.layout
        matrix = np.zeros(self.shape[:2])
        for block in layout.blocks:
            if index in block.terms:
                matrix[np.ix_(block.rows, block.columns)] = block.of(self._strategy._coefficients)[
                    :, :, block.terms.index(index)
                ]
        return matrix

    def __iter__(self) -> Iterator[str]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def __repr__(self) -> str:
        if math.prod(self.shape) > _MOST_DENSE_ENTRIES:
            return f"<{len(self)} matrices of shape {self.shape[:2]}, by basis function>"
        return repr(dict(self))


def index_base(path: PathName) -> int:
    """What the indices in an exported file count from."""
    return int(check_suffix(path) == ".mat")


def _entries(problem: Compiled, coefficients: Array) -> Iterator[tuple[str, int, int, float]]:
    """The term, row, column and value of each nonzero coefficient."""
    for block in problem.layout.blocks:
        values = block.of(coefficients)
        for i, j, k in zip(*np.nonzero(values), strict=True):
            yield problem.basis[block.terms[k]], block.rows[i], block.columns[j], values[i, j, k]


def from_entries(problem: Compiled, entries: Iterable[tuple[str, int, int, float]]) -> Array:
    """The way back from `_entries`, which checks both graphs."""
    layout = problem.layout
    gains = {(row, column): (first, k) for row, column, first, k in layout.gains}
    places = [{term: place for place, term in enumerate(block.terms)} for block in layout.blocks]
    coefficients, indices, given = np.zeros(layout.count), {}, set()
    for term, row, column, value in entries:
        if term not in indices:
            indices[term] = layout.term_index.get(
                problem.parameters.parse(text(term, "gains"), "gains").fingerprint
            )
        index, place = indices[term], f"gains[{term!r}], row {row + 1}, column {column + 1}"
        if index is None:
            raise InputError(
                f"gains[{term!r}]: is not a basis function of the "
                f"problem{check.suggestion(term, layout.basis)}"
            )
        if (row, column) not in gains:
            raise InputError(
                f"{place}: breaks the control graph, as the measurement belongs to another subsystem; "
                "or the controller's form, or an H₂ goal, forbids this gain"
            )
        first, k = gains[row, column]
        if index not in places[k]:
            raise InputError(
                f"{place}: breaks the design graph, as "
                f"{problem.subsystems[k].name!r} does not know all its "
                "parameters"
            )
        if (index, row, column) in given:
            raise InputError(f"{place}: this basis function is given twice")
        given.add((index, row, column))
        if coefficients[first + places[k][index]] not in (0, value):
            raise InputError(f"{place}: differs among subsystems that share their gains")
        coefficients[first + places[k][index]] = value
    if problem.model.sharing and sum(1 for _ in _entries(problem, coefficients)) != len(given):
        raise InputError("gains: they differ among subsystems that share their gains")
    return coefficients


def strategy_of(problem: Compiled, coefficients: Array) -> Strategy:
    return Strategy(public(problem.whole), coefficients)


def coefficients_for(
    problem: Compiled, strategy: Strategy, place: str = "strategy", *, is_start: bool = False
) -> Array:
    """The coefficients of a strategy in `problem`, which may allow more than the strategy's own.

    A shared law fits a platoon of any length, and so does any law as a start.
    """
    check.instance(strategy, place, Strategy)
    own = strategy._compiled
    if own is problem or own == problem:
        return strategy._coefficients
    if is_other_length(own, problem) and (is_start or own.model.sharing):
        return stretched(own, strategy._coefficients, problem, place)
    if (
        own.model.measurement_names != problem.model.measurement_names
        or own.layout.sizes[2::2] != problem.layout.sizes[2::2]
    ):
        raise InputError(f"{place}: is for other controls or measurements than the problem has")
    coefficients = from_entries(problem, _entries(own, strategy._coefficients))
    coefficients.setflags(write=False)
    return coefficients


def lifted(problem: Compiled, simpler: Compiled, coefficients: Array) -> Array:
    """From the gains of a problem that stands in for this one, with a smaller basis or fewer vehicles."""
    if is_other_length(simpler, problem) and simpler.source["strategy"] != problem.source["strategy"]:
        fuller = Compiled(simpler.source | {"strategy": problem.source["strategy"]})
        simpler, coefficients = fuller, lifted(fuller, simpler, coefficients)
    return coefficients_for(problem, strategy_of(simpler, coefficients), is_start=True)
