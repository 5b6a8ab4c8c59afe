"""Which variables of a .mat or .npz file are the matrices of a model.

Such a file is often a whole workspace, so other variables are left alone. But none that may be part
of the model is passed over: what has one clear meaning is read, and the rest is refused.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._errors import InputError
from .._types import Array
from ._variables import Variable

#: Short names in lower case, which as often stand for a damping, a gap, an error or a settling time.
_EVERYDAY = re.compile(r"[a-z]\d*|ts")

#: The top level of a file or one of its structs: each variable by the last part of its name.
Scope: TypeAlias = dict[str, Variable]


@dataclass(frozen=True)
class Role:
    """A part of a model."""

    #: Its usual names, of which the first is netgain's.
    names: tuple[str, ...]
    #: What counts its rows and its columns; None for numbers.
    sizes: tuple[str, str] | None = None
    required: bool = False
    #: A pattern of names that may mean this part, and may as well not.
    perhaps: str = ""

    @property
    def is_feedthrough(self) -> bool:
        return self.names[0].startswith("D")

    def exact(self, scope: Scope) -> list[Variable]:
        return [scope[name] for name in self.names if name in scope]

    def alike(self, scope: Scope) -> list[Variable]:
        """The numbers that have one of its names in another letter case."""
        folded = [name.lower() for name in self.names]
        return [
            variable
            for name, variable in scope.items()
            if name.lower() in folded and name not in self.names and variable.shape is not None
        ]


def _last_name(variable: Variable) -> str:
    return variable.name.rpartition(".")[2]


def _is_everyday(variable: Variable) -> bool:
    return bool(_EVERYDAY.fullmatch(_last_name(variable)))


def _scopes(variables: Mapping[str, Variable]) -> dict[str, Scope]:
    scopes: dict[str, Scope] = {"": {}}
    for name, variable in variables.items():
        holder, _, own = name.rpartition(".")
        scopes.setdefault(holder, {})[own] = variable
    return scopes


def _lacking(scope: Scope, roles: Iterable[Role]) -> list[Role]:
    return [role for role in roles if role.required and not role.exact(scope) + role.alike(scope)]


def _holder(variables: Mapping[str, Variable], roles: list[Role]) -> str:
    """The name of the struct that holds the model, which is empty for the top level."""
    scopes = _scopes(variables)
    top, required = scopes[""], [role for role in roles if role.required]
    # Where the caller has all that is required, any other part marks the model.
    holders = [
        name
        for name, scope in scopes.items()
        if not _lacking(scope, roles) and any(role.exact(scope) + role.alike(scope) for role in roles)
    ]
    if "" in holders:
        if all(role.exact(top) for role in required):
            return ""
        rivals = len(holders) > 1 or any(variable.is_model_object for variable in variables.values())
        loose = [variable for role in required if not role.exact(top) for variable in role.alike(top)]
        if rivals and len(loose) == len(required) and all(own.shape in ((), (1, 1)) for own in loose):
            # Numbers called a, b and c, beside a real model.
            holders.remove("")
    if len(holders) > 1:
        places = " and ".join(name or "the top level" for name in holders[:3])
        raise InputError(f"there is more than one model, in {places}; save only one of them")
    if holders or not required:
        return holders[0] if holders else ""
    lacking = min((_lacking(scope, roles) for scope in scopes.values()), key=len) or required
    named = [role.names[0] + "".join(f" (or {name})" for name in role.names[1:2]) for role in lacking]
    raise InputError(f"no model was found: {', '.join(named)} {'is' if len(named) == 1 else 'are'} missing")


class Match:
    """The variables that play each role, under the roles' first names."""

    def __init__(self, variables: Mapping[str, Variable], roles: list[Role]) -> None:
        self.arrays: dict[str, Array] = {}
        #: The name in the file of each of `arrays`.
        self.sources: dict[str, str] = {}
        self._sizes: dict[str, int] = {}
        holder, scopes = _holder(variables, roles), _scopes(variables)
        self.scope = scopes[holder]
        for role in roles:
            if role.required:
                self._take(role, role.exact(self.scope) or role.alike(self.scope))
        self._lower_case = any(_is_everyday(variables[name]) for name in self.sources.values())
        optional = [role for role in roles if not role.required]
        for role in optional:
            self._take(role, self._clear_candidates(role))
        for role in optional:
            if role.names[0] not in self.sources:
                self._check_nothing_is_lost(role, scopes[""] if holder else {})

    def _clear_candidates(self, role: Role) -> list[Variable]:
        exact, alike = role.exact(self.scope), role.alike(self.scope)
        if not self._lower_case:
            return exact or [variable for variable in alike if not _is_everyday(variable)]
        # Beside a, b and c, the name d is as good as D, and a wrong shape is an error to report.
        fitting = exact + [variable for variable in alike if self._fits(role, variable)]
        return fitting or (alike if role.is_feedthrough else [])

    def _take(self, role: Role, candidates: list[Variable]) -> None:
        if not candidates:
            return
        first, *others = candidates
        array = first.read()
        for other in others:
            if not np.array_equal(np.atleast_2d(array), np.atleast_2d(other.read())):
                raise InputError(
                    f"{first.name} and {other.name} differ, and either may be {role.names[0]}; keep only one"
                )
        self.sources[role.names[0]] = first.name
        if not role.required and self._says_nothing(role, array):
            return
        self.arrays[role.names[0]] = array
        if role.sizes and array.ndim == 2:
            self._sizes = dict(zip(role.sizes, array.shape, strict=True)) | self._sizes

    def _says_nothing(self, role: Role, array: Array) -> bool:
        """MATLAB writes [] for a part that is absent, and 0 for a feedthrough of any shape."""
        if array.size != 1 or role.sizes is None or not role.is_feedthrough:
            return array.size == 0
        return not array.any() and [self._sizes.get(kind) for kind in role.sizes] != [1, 1]

    def _fits(self, role: Role, variable: Variable) -> bool:
        if variable.shape is None or len(variable.shape) > 2:
            return False
        count = int(np.prod(variable.shape))
        if role.sizes is None:
            return count == 1
        wanted = [self._sizes.get(kind) for kind in role.sizes]
        if len(variable.shape) < 2:
            return None in wanted or count == np.prod(np.array(wanted))
        return all(size in (None, own) for size, own in zip(wanted, variable.shape, strict=True))

    def _check_nothing_is_lost(self, role: Role, outside: Scope) -> None:
        """Refuses a variable that may play a role which nothing else plays."""
        suspects = role.alike(self.scope) + role.exact(outside)
        if role.perhaps:
            suspects += [own for name, own in self.scope.items() if re.fullmatch(role.perhaps, name)]
        for variable in suspects:
            if variable.name in self.sources.values() or not self._fits(role, variable):
                continue
            if variable.read().any():
                remedy = "move it into the struct" if variable in outside.values() else "rename it so"
                raise InputError(
                    f"{variable.name} may or may not be the model's {role.names[0]}; "
                    f"{remedy} if it is, and leave it out if not"
                )
