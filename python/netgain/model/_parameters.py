"""The parameter set, and the expressions that are written in its names."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .. import _checks as check
from .. import _kernel
from .. import _limits as limits
from .._errors import InputError
from .._types import Alpha, Array
from ..files._table import Names, interval, items, mapping, text, within

Entry: TypeAlias = float | _kernel.Expression
#: The nonzero entries of a matrix, by row and column.
Entries: TypeAlias = dict[tuple[int, int], Entry]

_NAME = re.compile(r"[^\W\d]\w*")
_RESERVED = ("pi", "sin", "cos", "tan", "exp", "log", "sqrt", "tanh")
_COMPARISON = re.compile("(<=|>=|≤|≥|==|=|<|>)")


def _name(key: object, place: str) -> str:
    name = text(key, place)
    if not _NAME.fullmatch(name) or name in _RESERVED:
        raise InputError(
            f"{place}: {check.shown(name)} cannot be a name: use letters, digits and _, "
            f"start with a letter, and avoid {', '.join(_RESERVED)}"
        )
    return name


class ParameterSet:
    """Ranges, cut by the inequalities `rows` α ≤ `limits`."""

    def __init__(self, ranges: object, constants: object, constraints: object) -> None:
        given = mapping(ranges, "parameters")
        check.integer(len(given), "the number of parameters", 0, limits.PARAMETERS)
        self.ranges = {
            _name(key, "parameters"): interval(value, f"parameters.{key}") for key, value in given.items()
        }
        self.names = tuple(self.ranges)
        self.lookup = Names(self.names, "parameter")
        self.lower, self.upper = np.array(list(self.ranges.values()), dtype=float).reshape(-1, 2).T.copy()
        self.constants: dict[str, float] = {}
        for key, value in mapping(constants, "constants").items():
            name = _name(key, "constants")
            if name in self.ranges:
                raise InputError(f"constants.{name}: is a parameter too")
            self.constants[name] = self._constant(value, f"constants.{name}")
        self._scope = _kernel.Scope(
            [(name, *ends) for name, ends in self.ranges.items()], list(self.constants.items())
        )
        self._parsed: dict[str, _kernel.Expression] = {}
        self._formulas: dict[int, str] = {}
        self.constraints = [
            text(entry, f"constraints[{k + 1}]") for k, entry in enumerate(items(constraints, "constraints"))
        ]
        check.integer(len(self.constraints), "the number of constraints", 0, limits.INEQUALITIES)
        self.inequalities = [
            row
            for k, entry in enumerate(self.constraints)
            for row in self._inequalities(entry, f"constraints[{k + 1}]")
        ]
        self.center = self._center()

    def _constant(self, value: object, place: str) -> float:
        """A number, or an expression in earlier constants."""
        if not isinstance(value, str):
            return check.number(value, place)
        formula = check.plain_minus(text(value, place))
        used = [(name, self.constants[name]) for name in _NAME.findall(formula) if name in self.constants]
        with within(f"{place}: {check.shown(value)}"):
            return check.number(_kernel.Scope([], used).parse(formula).constant, "value")

    def parse(self, formula: str, place: str) -> _kernel.Expression:
        if formula not in self._parsed:
            try:
                self._parsed[formula] = self._scope.parse(check.plain_minus(formula))
            except InputError as error:
                unknown = re.fullmatch("unknown name '(.*)'", str(error))
                hint = check.suggestion(unknown[1], [*self.names, *self.constants]) if unknown else ""
                raise InputError(f"{place}: {check.shown(formula)}: {str(error)[:300]}{hint}") from None
            self._formulas[id(self._parsed[formula])] = formula
        return self._parsed[formula]

    def entry(self, formula: str, place: str) -> Entry:
        """A number if it depends on no parameter."""
        expression = self.parse(formula, place)
        return expression if expression.constant is None else expression.constant

    def formula(self, entry: Entry) -> str:
        """In brackets."""
        return f"({entry!r})" if isinstance(entry, float) else f"({self._formulas[id(entry)]})"

    def sum_of_products(self, pairs: Iterable[tuple[Entry, Entry]], place: str) -> Entry:
        constant, summands = 0.0, []
        for first, second in pairs:
            if isinstance(first, float) and isinstance(second, float):
                constant += first * second
            elif first and second:
                summands.append(f"{self.formula(first)} * {self.formula(second)}")
        if not summands:
            return check.number(constant, place)
        return self.entry(" + ".join(summands + [self.formula(constant)] * bool(constant)), place)

    def _inequalities(self, formula: str, place: str) -> list[tuple[Array, float]]:
        pieces = _COMPARISON.split(formula)
        if len(pieces) == 1:
            raise InputError(
                f"{place}: expected an inequality such as 'a + b <= 1', but found {check.shown(formula)}"
            )
        sides = []
        for piece in pieces[::2]:
            form = self.parse(piece.strip(), place).linear_form(len(self.names))
            if form is None:
                raise InputError(f"{place}: {check.shown(piece.strip())} is not linear in the parameters")
            sides.append(np.array(form))
        rows = []
        for left, sign, right in zip(sides, pieces[1::2], sides[1:], strict=False):
            for direction in (
                [1] if sign in ("<", "<=", "≤") else [-1] if sign in (">", ">=", "≥") else [1, -1]
            ):
                difference = check.finite_array(direction * (left - right), place)
                rows.append((difference[1:], float(-difference[0])))
        return rows

    def _center(self) -> Array:
        """The middle of the ranges, or of the largest ball that the inequalities leave room for."""
        width = self.upper - self.lower
        if not self.inequalities:
            return self.lower + 0.5 * width
        from scipy.optimize import linprog

        count = len(width)
        rows = np.array([row * width for row, _ in self.inequalities]).reshape(len(self.inequalities), count)
        room = np.array([bound - row @ self.lower for row, bound in self.inequalities])
        lengths = np.hypot.reduce(rows, axis=1, initial=0)
        scales = np.where(lengths > 0, lengths, 1.0)
        walls = np.vstack([rows / scales[:, None], np.eye(count), -np.eye(count)])
        ball = np.r_[lengths > 0, np.ones(2 * count)]
        found = linprog(
            np.r_[np.zeros(count), -1.0],
            np.c_[walls, ball],
            np.r_[room / scales, np.ones(count), np.zeros(count)],
            bounds=(0, 1),
        )
        if not found.success:
            raise InputError("constraints: no point within the parameters' ranges satisfies them all")
        return np.clip(self.lower + found.x[:-1] * width, self.lower, self.upper)

    @cached_property
    def varying(self) -> Any:
        """The indices of the parameters whose range is more than a point."""
        return np.flatnonzero(self.upper > self.lower)

    @property
    def bounds(self) -> Array:
        """A row (low, high) for each parameter."""
        return np.column_stack([self.lower, self.upper])

    def at(self, shares: Array) -> Array:
        """The points at these shares of each range; exact at both ends."""
        return np.clip(self.lower * (1 - shares) + self.upper * shares, self.lower, self.upper)

    def shares(self, points: Array) -> Array:
        return (points - self.lower) / np.where(self.upper > self.lower, self.upper - self.lower, 1.0)

    def point(self, alpha: Alpha | None) -> Array:
        """α as an array. It may lie outside the set, wherever the plant is defined."""
        values: object = () if alpha is None else alpha
        if isinstance(alpha, Mapping):
            named = {self.lookup.index(name, "alpha"): value for name, value in alpha.items()}
            if missing := [name for index, name in enumerate(self.names) if index not in named]:
                raise InputError(f"alpha: no value for {', '.join(missing[:8])}")
            values = [named[index] for index in range(len(self.names))]
        point = np.atleast_1d(check.finite_array(values, "alpha"))
        if point.shape != (len(self.names),):
            raise InputError(
                f"alpha: expected {len(self.names)} values, one for each "
                f"parameter, but found shape {point.shape}"
            )
        return point.copy()

    def describe(self, point: Array) -> str:
        named = [f"{name} = {value:.6g}" for name, value in zip(self.names, point, strict=True)]
        return (
            ", ".join(named) if len(named) <= 12 else f"{', '.join(named[:10])}, and {len(named) - 10} more"
        )

    def where(self, point: Array) -> str:
        """The end of a sentence about something that happens at a point."""
        return f" at {self.describe(point)}" if self.names else ""
