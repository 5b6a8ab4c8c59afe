"""A platoon's closed loop as a band matrix, built at each α without any dense matrix.

The states run from the last vehicle to the leader, each controller's beside its vehicle's. So the
leader's speed, which is disturbed, comes last, and elimination works from the tail to the head.
"""

from collections.abc import Sequence

import numpy as np

from .. import _kernel
from .._errors import InputError
from .._types import Array
from ..model._compiled import Compiled
from ..model._parameters import ParameterSet
from ..model._platoon import Platoon
from ._band import Band, sums_by

#: The step of a difference quotient, as a share of a parameter's range.
_STEP = 1e-7
#: Each round halves the exponent of an imbalance.
_BALANCING_ROUNDS = 8


class _Formulas:
    """Expressions in α, evaluated together."""

    def __init__(self, expressions: Sequence[_kernel.Expression], parameters: ParameterSet) -> None:
        self._parameters = parameters
        # The kernel evaluates a list of expressions as the basis of a network, here an empty one.
        region = (parameters.lower, parameters.upper, (), parameters.center)
        self.at = _kernel.Network((1, 1, 1, 1, 1), 0, False, (), (), expressions, (), (), 0, region).basis
        users: dict[int, list[int]] = {index: [] for index in parameters.varying.tolist()}
        for k, expression in enumerate(expressions):
            for index in filter(users.__contains__, expression.parameters):
                users[index].append(k)
        # Parameters that share no expression are stepped at once.
        groups: list[dict[int, int]] = []
        for index, own in users.items():
            group = next((group for group in groups if group.keys().isdisjoint(own)), None)
            if group is None:
                groups.append(group := {})
            group |= dict.fromkeys(own, index)
        self._groups = [np.array(list(group.items())).T for group in groups if group]

    def gradient(self, alpha: Array, weights: Array) -> Array:
        """Of the weighted sum of the expressions, in the shares of the ranges."""
        values, shares = self.at(alpha), self._parameters.shares(alpha)
        steps, gradient = np.where(shares < 0.5, _STEP, -_STEP), np.zeros(len(alpha))
        moved = self._parameters.at(shares + steps)
        for users, owners in self._groups:
            point = alpha.copy()
            point[owners] = moved[owners]
            changes = (self.at(point) - values) * weights
            gradient += sums_by(owners, changes[users], len(alpha))
        return gradient / steps


class Chain:
    """Each entry of A is a sum of terms: a number times two formulas, of the plant and of the basis."""

    def __init__(self, problem: Compiled, platoon: Platoon, coefficients: Array) -> None:
        self.problem, self.platoon, self.coefficients = problem, platoon, coefficients
        model, layout = problem.model, problem.layout
        self.size = layout.sizes.states
        inner = np.arange(layout.order)
        vehicles = np.r_[
            np.searchsorted(platoon.speeds, np.arange(platoon.states), "right") - 1,
            inner // max(platoon.table["order"], 1),
        ]
        places = np.empty(self.size, np.intp)
        places[np.argsort(vehicles, kind="stable")] = np.arange(self.size)[::-1]
        #: The vehicle of each state, and the states of the speeds and the gaps.
        self.vehicles = np.sort(vehicles)[::-1]
        self.speeds, self.gaps = places[platoon.speeds], places[platoon.gaps]
        self.headways = np.array(platoon.each["headway"])

        expressions = [*layout.expressions, problem.parameters.parse("1", "")]
        one = len(expressions) - 1

        def factored(entry: float | _kernel.Expression) -> tuple[float, int]:
            if isinstance(entry, float):
                return entry, one
            expressions.append(entry)
            return 1.0, len(expressions) - 1

        # In a platoon, each control drives one state, and each measurement is one state.
        driven = {
            control: (state, *factored(entry)) for (state, control), entry in model.entries["Bu"].items()
        }
        sensed = dict(model.entries["Cy"].keys())
        for extra in range(layout.order):
            driven[model.sizes.controls + extra] = (platoon.states + extra, 1.0, one)
            sensed[model.sizes.measurements + extra] = platoon.states + extra
        parts = [np.array([(i, j, *factored(entry), one) for (i, j), entry in model.entries["A"].items()])]
        for block in layout.blocks:
            values = block.of(coefficients)
            i, j, k = np.nonzero(values)
            rows, numbers, formulas = np.array([driven[row] for row in block.rows])[i].T
            columns = np.array([sensed[column] for column in block.columns])[j]
            terms = np.array(block.terms)[k]
            parts.append(np.column_stack([rows, columns, numbers * values[i, j, k], formulas, terms]))
        table = np.vstack(parts)
        self._numbers = table[:, 2]
        rows, columns, self._plant, self._basis = table[:, [0, 1, 3, 4]].astype(np.intp).T
        self._rows, self._columns = places[rows], places[columns]
        self._formulas = _Formulas(expressions, problem.parameters)
        self._balance()

    def _balance(self) -> None:
        """Gives the forces and the controllers' states units like those of the speeds and the gaps.

        A force in newtons would be taken as a pivot for its size alone, and a vehicle's faint response
        would then be a difference of the strong ones ahead.
        """
        own = np.ones(self.size, bool)
        own[self.speeds] = own[self.gaps] = False
        for _ in range(_BALANCING_ROUNDS):
            sizes = np.abs(self._values(self.problem.parameters.center)) * (self._rows != self._columns)
            into, out_of = sums_by(self._rows, sizes, self.size), sums_by(self._columns, sizes, self.size)
            coupled = own & (into > 0) & (out_of > 0)
            units = np.zeros(self.size, np.intp)
            # Half of the step that evens them out, as all states move at once.
            units[coupled] = np.round((np.log2(into[coupled]) - np.log2(out_of[coupled])) / 4)
            self._numbers = np.ldexp(self._numbers, units[self._columns] - units[self._rows])

    @np.errstate(over="ignore", invalid="ignore")
    def _values(self, alpha: Array) -> Array:
        formulas = self._formulas.at(alpha)
        values = self._numbers * formulas[self._plant] * formulas[self._basis]
        if not np.isfinite(values).all():
            raise InputError(
                f"the closed loop is undefined or infinite{self.problem.parameters.where(alpha)}"
            )
        return values

    def at(self, alpha: Array) -> Band:
        return Band(self.size, self._rows, self._columns, self._values(alpha))

    def gradient(self, alpha: Array, in_entries: Array) -> Array:
        """From slopes in the entries of `at(alpha)` to slopes in the shares of the ranges."""
        formulas, slopes = self._formulas.at(alpha), in_entries * self._numbers
        weights = sums_by(self._plant, slopes * formulas[self._basis], len(formulas))
        weights += sums_by(self._basis, slopes * formulas[self._plant], len(formulas))
        return self._formulas.gradient(alpha, weights)
