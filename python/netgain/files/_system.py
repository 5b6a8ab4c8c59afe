"""Files with the matrices of a plain system, or of a plant."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks as check
from .._errors import InputError
from .._types import Array, PathName
from ._arrays import SUFFIXES, read_variables
from ._disk import as_path
from ._documents import read_document
from ._naming import Match, Role
from ._table import is_list, table
from ._variables import Variable, contents

#: Past this condition number of E, with its rows and columns scaled, E⁻¹ A keeps under six digits.
_MOST_CONDITION = 1e10
#: MATLAB's sample time for discrete time at no particular rate.
_UNSPECIFIED = -1

_SAMPLE_TIME = Role(("dt", "Ts", "SampleTime", "sample_time", "Tsample"))
_DESCRIPTOR = Role(("E",), ("states", "states"))
_SYSTEM = [
    Role(("A",), ("states", "states"), required=True),
    Role(("B",), ("states", "inputs"), required=True),
    Role(("C",), ("outputs", "states"), required=True),
    Role(("D",), ("outputs", "inputs")),
    _DESCRIPTOR,
    _SAMPLE_TIME,
]
_SOME_FEEDTHROUGH = "D[12wuyz]{0,2}"
_PLANT = [
    Role(("A",), ("states", "states"), required=True),
    Role(("Bw", "B1"), ("states", "disturbances"), required=True),
    Role(("Bu", "B2"), ("states", "controls"), required=True),
    Role(("Cz", "C1"), ("outputs", "states"), required=True),
    Role(("Cy", "C2"), ("measurements", "states"), perhaps="C"),
    Role(("Dzw", "D11"), ("outputs", "disturbances"), perhaps=_SOME_FEEDTHROUGH),
    Role(("Dzu", "D12"), ("outputs", "controls"), perhaps=_SOME_FEEDTHROUGH),
    Role(("Dyw", "D21"), ("measurements", "disturbances"), perhaps=_SOME_FEEDTHROUGH),
    Role(("Dyu", "D22"), ("measurements", "controls")),
    _DESCRIPTOR,
    _SAMPLE_TIME,
]
#: COMPleib has B1 and C1 for w and z, and these for u and y.
_UNNUMBERED = {"Bu": "B", "Cy": "C", "Dyu": "D"}
#: As MATLAB's models name them. Those at the inputs and outputs leave a norm as it is.
_INNER_DELAYS = ("internaldelay", "iodelay")
_ALL_DELAYS = (*_INNER_DELAYS, "inputdelay", "outputdelay")


@contextmanager
def _listing(variables: Mapping[str, Variable]) -> Iterator[None]:
    """Adds what the file holds to any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}. {contents(variables)}") from None


def _check_no_delay(match: Match, delays: Collection[str]) -> None:
    for name, variable in match.scope.items():
        if name.lower() in delays and variable.read().any():
            raise InputError(f"{variable.name}: a delay cannot be read; replace it by a Padé approximation")


def _sample_time(value: object, place: str) -> float:
    array = check.finite_array(value, place)
    if array.size != 1:
        raise InputError(f"{place}: a sample time is one number, but this has shape {array.shape}")
    return 1.0 if array.item() == _UNSPECIFIED else check.number(array.item(), place, least=0)


def _is_identity(E: Array) -> bool:
    return np.array_equal(np.atleast_2d(E), np.eye(len(np.atleast_2d(E))))


@np.errstate(all="ignore")
def divided(E: Array, matrices: Mapping[str, Any], place: str) -> dict[str, Array]:
    """E⁻¹ times each matrix, of which one is A."""
    E = np.atleast_2d(check.finite_array(E, place))
    given = {name: check.finite_array(matrix, name) for name, matrix in matrices.items()}
    shape = np.atleast_2d(given["A"]).shape
    if E.shape != shape or shape != (len(E), len(E)):
        raise InputError(f"{place}: a descriptor matrix is square like A, but has shape {E.shape}")
    # Equations and states may have any units, which say nothing about the rank.
    rows = np.abs(E).max(axis=1, keepdims=True)
    columns = np.abs(E / rows).max(axis=0, keepdims=True)
    scaled = E / rows / columns
    if not np.isfinite(scaled).all() or not np.linalg.cond(scaled) < _MOST_CONDITION:
        raise InputError(
            f"{place}: the descriptor matrix is singular, or nearly so; eliminate the algebraic states first"
        )
    result = {}
    for name, matrix in given.items():
        if matrix.ndim < 2 and matrix.size % len(E) == 0:
            matrix = matrix.reshape(len(E), -1)
        if matrix.ndim != 2 or len(matrix) != len(E):
            raise InputError(f"{name}: has shape {matrix.shape}, but must have {len(E)} rows")
        result[name] = check.finite_array(np.linalg.solve(scaled, matrix / rows) / columns.T, f"E⁻¹ {name}")
    return result


def _numbers(value: Any, place: str) -> Any:
    """Names the entry that is not a number."""
    if not is_list(value):
        return check.number(value, place)
    return [
        entry if type(entry) is float else _numbers(entry, f"{place}[{k + 1}]")
        for k, entry in enumerate(value)
    ]


def _explicit(system: dict[str, Any], sources: Mapping[str, str]) -> dict[str, Any]:
    if "dt" in system:
        system["dt"] = _sample_time(system["dt"], sources.get("dt", "dt"))
    if "E" in system:
        system |= divided(system.pop("E"), {name: system[name] for name in "AB"}, sources.get("E", "E"))
    return system


def read_system(path: PathName, dt: float | None = None) -> tuple[dict[str, Any], list[str]]:
    """The arguments of `hinf_norm`, and the variables they are from. `dt` replaces the file's."""
    override = {} if dt is None else {"dt": dt}
    if as_path(path).suffix.lower() not in SUFFIXES:
        given = table(read_document(path), "", ("A", "B", "C", "D", "E", "dt", "Ts"), "ABC")
        if "dt" in given and "Ts" in given:
            raise InputError("give 'dt' or 'Ts', not both")
        system = {"dt" if name == "Ts" else name: _numbers(value, name) for name, value in given.items()}
        if system.get("E") == []:
            del system["E"]
        return _explicit(system, {}) | override, []
    variables = read_variables(path)
    with _listing(variables):
        match = Match(variables, [role for role in _SYSTEM if role.names[0] not in override])
        _check_no_delay(match, _INNER_DELAYS)
        return _explicit(match.arrays, match.sources) | override, list(match.sources.values())


def _plant_roles(variables: Mapping[str, Variable], given: Collection[str]) -> list[Role]:
    names = {name.rpartition(".")[2] for name in variables}
    roles = [role for role in _PLANT if role.names[0] not in given]
    if {"B", "B1", "C1"} <= names and not {"Bu", "B2"} & names:
        for k, role in enumerate(roles):
            if role.names[0] in _UNNUMBERED and not names.intersection(role.names):
                roles[k] = replace(role, names=(*role.names, _UNNUMBERED[role.names[0]]))
    return roles


def _check_no_whole_feedthrough(match: Match, given: Collection[str]) -> None:
    """A D that has all the blocks in one fits none of the roles."""
    whole = match.scope.get("D")
    if whole is None or whole.shape is None or len(whole.shape) != 2 or min(whole.shape) < 2:
        return
    if not any(name.startswith("D") for name in (*match.sources, *given)) and whole.read().any():
        raise InputError(f"{whole.name} may be the plant's feedthrough; save its blocks as Dzw, Dzu and Dyw")


def read_plant_file(path: PathName, given: Collection[str]) -> dict[str, Any]:
    """The matrices of a plant, other than those that are `given` elsewhere, and "dt" if it has that."""
    variables = read_variables(path)
    with _listing(variables):
        match = Match(variables, _plant_roles(variables, given))
        _check_no_delay(match, _ALL_DELAYS)
        _check_no_whole_feedthrough(match, given)
        plant, sources = match.arrays, match.sources
        timing = {"dt": _sample_time(plant.pop("dt"), sources["dt"])} if "dt" in plant else {}
        if "Dyu" in plant and not plant["Dyu"].any():
            del plant["Dyu"]
        if "E" in plant and _is_identity(plant["E"]):
            del plant["E"]
        matrices = {
            name: matrix.reshape(1, 1) if matrix.size == 1 else matrix for name, matrix in plant.items()
        }
        return matrices | timing
