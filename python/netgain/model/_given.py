"""Gains that netgain did not design: by subsystem and signal name, or from an exported file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Array, PathName
from ..files._arrays import read_variables
from ..files._table import Names, mapping, text
from ..files._variables import Variable, contents
from ._compiled import Compiled
from ._relative import relative_signals, with_absolute_parameters
from ._strategy import Strategy, from_entries, index_base, strategy_of
from ._terms import terms

#: The table with the law of every vehicle that has none of its own.
_ALL = "all"


class _Gain(NamedTuple):
    subsystem: int
    row: int
    column: int
    #: A number or a formula.
    value: object
    place: str


def _assembled(problem: Compiled, gains: Iterable[_Gain]) -> Strategy:
    """On the problem itself, or on one whose basis also has the functions that the gains use."""
    parameters, layout = problem.parameters, problem.layout
    functions = {fingerprint: layout.basis[k] for fingerprint, k in layout.term_index.items()}
    owners = {name: subsystem.name for subsystem in problem.subsystems for name in subsystem.parameters}
    sums: dict[tuple[str, int, int], float] = defaultdict(float)
    for k, row, column, value, place in gains:
        subsystem = problem.subsystems[k]
        if isinstance(value, str):
            parts = list(terms(text(value, place), parameters, place, layout.term_index))
        else:
            parts = [(check.number(value, place), "1")]
        for number, function in parts:
            expression = parameters.parse(function, place)
            for name in (parameters.names[index] for index in expression.parameters):
                if owners.get(name) not in subsystem.knows:
                    raise InputError(
                        f"{place}: breaks the design graph, as {subsystem.name!r} does not know {name}"
                    )
            if number:
                sums[functions.setdefault(expression.fingerprint, function), row, column] += number
    basis = list(functions.values())
    if len(basis) > len(layout.basis):
        problem = Compiled(problem.unshared_source | {"strategy": {"basis": basis}})
    entries = ((*key, value) for key, value in sums.items() if value)
    return strategy_of(problem, from_entries(problem, entries))


def _once(lookup: Names, given: object, place: str) -> dict[int, tuple[Any, str]]:
    """Each entry with its place, by the index of its name."""
    found: dict[int, tuple[Any, str]] = {}
    for key, entry in mapping(given, place).items():
        index = lookup.index(key, place or "gains")
        if index in found:
            raise InputError(f"{place or 'gains'}: {check.shown(key)} is given twice")
        found[index] = entry, f"{place}.{key}" if place else str(key)
    return found


def _by_row(law: object, targets: list[str], place: str) -> dict[int, tuple[Any, str]]:
    """A subsystem with one control may leave out that control's name."""
    if any(isinstance(entry, Mapping) for entry in mapping(law, place).values()):
        return _once(Names(targets, "control"), law, place)
    if len(targets) != 1 and law:
        raise InputError(f"{place}: give a table of gains for each of its rows: {', '.join(targets[:8])}")
    return {0: (law, place)} if law else {}


def _own_law(problem: Compiled, k: int, law: object, place: str) -> Iterator[_Gain]:
    block = problem.layout.blocks[k]
    if pid := problem.model.pid(k):
        places = list(pid.named_places())
        for index, (value, at) in _once(Names([own[1] for own in places], "gain"), law, place).items():
            kind, _, i, j = places[index]
            if kind == "Tf":
                value = f"1/({value})" if isinstance(value, str) else 1 / check.number(value, at, above=0)
            yield _Gain(k, block.rows[i], block.columns[j], value, at)
        return
    targets, sources = problem.gain_names
    signals = Names([sources[column] for column in block.columns], "measurement of this subsystem")
    for i, (row, at) in _by_row(law, [targets[row] for row in block.rows], place).items():
        for j, entry in _once(signals, row, at).items():
            yield _Gain(k, block.rows[i], block.columns[j], *entry)


def _common_law(problem: Compiled, vehicles: Iterable[int], law: object, place: str) -> Iterator[_Gain]:
    """A vehicle at an end goes without the signals that it does not have."""
    views = [relative_signals(problem, k) for k in range(len(problem.subsystems))]
    signals = list(dict.fromkeys(name for view in views for name in view))
    targets = ["u", *(f"dξ{i + 1}/dt" for i in range(problem.subsystems[-1].order))]
    lookup = Names(signals, "signal")
    rows = {i: _once(lookup, *row) for i, row in _by_row(law, targets, place).items()}
    for k in vehicles:
        block = problem.layout.blocks[k]
        columns = dict(zip(views[k], block.columns, strict=True))
        for i, row in rows.items():
            for j, (value, at) in row.items():
                if signals[j] in columns:
                    own = with_absolute_parameters(value, problem, k) if isinstance(value, str) else value
                    yield _Gain(k, block.rows[i], columns[signals[j]], own, f"{at}, for vehicle {k + 1}")


def named_strategy(problem: Compiled, given: object) -> Strategy:
    """From a table for each subsystem. A gain that is left out is zero."""
    names = [subsystem.name for subsystem in problem.subsystems]
    laws = _once(Names(names + [_ALL] * bool(problem.convoy), "subsystem"), given, "")
    if not laws:
        raise InputError("gains: there are none")
    common = laws.pop(len(names), None)
    gains = [gain for k, law in laws.items() for gain in _own_law(problem, k, *law)]
    if common:
        gains += _common_law(problem, (k for k in range(len(names)) if k not in laws), *common)
    return _assembled(problem, gains)


def _listed(variables: Mapping[str, Variable], first: int) -> tuple[tuple[int, ...], Any, Array]:
    """The shape of an exported array, the places of its nonzero entries, and those."""
    if "gains" in variables:
        gains = variables["gains"].read()
        # MATLAB drops a last dimension of one.
        gains = gains[:, :, None] if gains.ndim == 2 else gains
        return gains.shape, np.argwhere(gains), gains[gains != 0]
    shape, values, *indices = (
        variables[name].read().ravel() for name in ("shape", "values", "rows", "columns", "terms")
    )
    if len(shape) != 3 or any(len(own) != len(values) for own in indices):
        raise InputError("shape, values, rows, columns and terms do not fit each other")
    places = np.column_stack(indices) - first
    if ((places < 0) | (places >= shape) | (places % 1 != 0)).any():
        raise InputError(f"rows, columns and terms: must count from {first}, and lie within the shape")
    return tuple(map(int, shape)), places, values


def exported_strategy(problem: Compiled, path: PathName) -> Strategy:
    """From what `Strategy.export` writes."""
    variables = read_variables(path)
    forms = ({"basis", "gains"}, {"basis", "shape", "values", "rows", "columns", "terms"})
    if not any(form <= variables.keys() for form in forms):
        raise InputError(f"expected 'gains' and 'basis', as --export writes them. {contents(variables)}")
    if {"constant_names", "constant_values"} <= variables.keys():
        stored = variables["constant_values"].read().ravel()
        for name, value in zip(variables["constant_names"].read_texts(), stored, strict=False):
            if problem.parameters.constants.get(name) != value:
                raise InputError(f"its basis needs the constant {check.shown(name)} to be {value:.17g}")
    basis = variables["basis"].read_texts()
    shape, places, values = _listed(variables, index_base(path))
    wanted = (problem.layout.sizes.controls, problem.layout.sizes.measurements, len(basis))
    if shape != wanted:
        raise InputError(
            f"gains: has shape {shape}, but must have {wanted} (controls by measurements by basis functions)"
        )
    owners = {(row, column): k for row, column, _, k in problem.layout.gains}
    gains = []
    for (row, column, term), value in zip(places.astype(int).tolist(), values.tolist(), strict=True):
        place = f"gains, row {row + 1}, column {column + 1}"
        if (row, column) not in owners:
            raise InputError(f"{place}: breaks the control graph")
        problem.parameters.parse(text(basis[term], "basis"), "basis")
        gains.append(_Gain(owners[row, column], row, column, f"{value!r}*({basis[term]})", place))
    return _assembled(problem, gains)
