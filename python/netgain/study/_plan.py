"""A study file, and the cases that it stands for."""

import copy
import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from ..analysis._certificate import seconds_allowed
from ..analysis._landscape import OBJECTIVES
from ..files._documents import to_json
from ..files._table import Names, check_version, is_list, items, mapping, table, text, within
from ..model import _cacc, _compiled, _plant, _platoon, _subsystems
from ..model._compiled import Compiled
from ..model._problem import Problem, compiled, load_problem
from ..synthesis._design import METHODS

FORMAT_VERSION = 1
_KEYS = (
    "format_version",
    "name",
    "problem",
    "sweep",
    "objectives",
    "seeds",
    "method",
    "time_limit",
    "certify",
    "ratio",
    "minimal_headway",
)
#: The column that a study with this key has, after the others.
HEADWAY = "minimal_headway"
#: The table's own columns, after those of the swept keys.
COLUMNS = (
    "objective",
    "seed",
    "value",
    "lower_bound",
    "ratio",
    "largest_gain",
    "seconds",
    "status",
    "message",
    "file",
)

Place = tuple[str | int, ...]


@dataclass(frozen=True)
class Case:
    #: The value of each swept key.
    settings: dict[str, Any]
    #: The changes to the base problem.
    changes: dict[Place, Any]
    #: Arguments of the design, and `ratio`.
    options: dict[str, Any]
    #: Equal for cases that would give the same design.
    digest: str
    #: The index of each swept key's value, then of the objective and the seed.
    position: tuple[int, ...]

    @property
    def name(self) -> str:
        named = self.settings | {key: self.options[key] for key in ("objective", "seed")}
        return ", ".join(f"{key} = {check.shown(value)}" for key, value in named.items())

    @property
    def file_name(self) -> str:
        label = "-".join(
            str(value) for value in (*self.settings.values(), self.options["objective"], self.options["seed"])
        )
        return f"case-{re.sub('[^A-Za-z0-9_.]+', '-', label).strip('-.')[:60]}-{self.digest}.json"

    @property
    def unfinished_name(self) -> str:
        return f"unfinished-{self.file_name}"


def changed(source: Mapping[str, Any], changes: Mapping[Place, Any]) -> dict[str, Any]:
    """Copies only the tables on the way to each change."""
    result = dict(source)
    for place, value in changes.items():
        parent: Any = result
        for key in place[:-1]:
            # A basis and a degree exclude each other.
            parent[key] = {} if key == "strategy" else copy.copy(parent[key])
            parent = parent[key]
        parent[place[-1]] = value
    return result


def _places(problem: Compiled) -> dict[str, Place]:
    """What can be swept: each key by its dotted path, and by its last part where that is free."""
    source = problem.source
    places: list[Place] = [
        ("gain_limit",),
        ("constraints",),
        ("goals",),
        *(("strategy", key) for key in _compiled.STRATEGY_KEYS),
    ]
    places += [("platoon", key) for key in _platoon.KEYS] if "platoon" in source else []
    places += [("cacc", key) for key in _cacc.KEYS] if "cacc" in source else []
    places += [("dt",)] if "plant" in source else []
    places += [(group, name) for group in ("constants", "parameters") for name in source.get(group, ())]
    places += [("plant", name) for name in _plant.WRITTEN] if "plant" in source else []
    named = {str(place[-1]): place for place in reversed(places) if place[-1] not in COLUMNS} | {
        ".".join(map(str, place)): place for place in places
    }
    for k, subsystem in enumerate(source.get("subsystems", ())):
        for key in _subsystems.KEYS[1:]:
            named[f"subsystems.{subsystem['name']}.{key}"] = ("subsystems", k, key)
    for k, aim in enumerate(problem.aims):
        named |= {f"goals.{aim.name}.{key}": ("goals", k, key) for key in aim.table.keys() - {"name", "kind"}}
    if len(source.get("subsystems", ())) == 1:
        named.setdefault("order", ("subsystems", 0, "order"))
    return named


def _flattened(sweep: object, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, values in mapping(sweep, "sweep").items():
        if isinstance(values, Mapping):
            yield from _flattened(values, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", values


def _listed(value: object, place: str) -> list[Any]:
    values = items(value, place) if is_list(value) else [value]
    if not values:
        raise InputError(f"{place}: the list is empty")
    return values


def digest_of(value: object) -> str:
    # Whole numbers are read as floats, so that 15 and 15.0 are one case.
    return hashlib.sha256(
        json.dumps(json.loads(to_json(value), parse_int=float), sort_keys=True).encode()
    ).hexdigest()[:16]


class Plan:
    def __init__(self, description: Mapping[str, Any], folder: Path) -> None:
        given = table(description, "", _KEYS, ["problem"])
        check_version(given.get("format_version", 1), FORMAT_VERSION)
        self.name = text(given.get("name") or "Study", "name")
        base = given["problem"]
        with within("problem"):
            self.problem = compiled(
                base
                if isinstance(base, Problem)
                else load_problem(folder / base)
                if isinstance(base, str | Path)
                else Problem(base, _folder=folder)
            )
        known = _places(self.problem)
        names, lookup = list(known), Names(known, "key")
        self.sweep: dict[str, list[Any]] = {}
        for key, values in _flattened(given.get("sweep", {})):
            name = names[lookup.index(key, "sweep")]
            if any(known[other] == known[name] for other in self.sweep):
                raise InputError(f"sweep: the key {name!r} is given twice")
            self.sweep[name] = self._values(values, f"sweep.{key}")
        objectives = [
            check.choice(word, "objectives", OBJECTIVES)
            for word in _listed(given.get("objectives", "worst_case"), "objectives")
        ]
        seeds = [check.integer(seed, "seeds") for seed in _listed(given.get("seeds", 0), "seeds")]
        options = {
            "method": check.choice(given.get("method", "auto"), "method", METHODS),
            "time_limit": seconds_allowed(given.get("time_limit")),
        }
        options |= {
            "certify": check.flag(given.get("certify", False), "certify"),
            "ratio": check.flag(given.get("ratio", True), "ratio"),
        }
        #: Whether each case seeks its least headway, and is the design there.
        self.has_headway = check.flag(given.get(HEADWAY, False), HEADWAY)
        if self.has_headway:
            _cacc.required(self.problem.convoy, f"{HEADWAY} needs a [cacc]")
            if (
                objectives != ["worst_case"]
                or options["method"] != "auto"
                or options["time_limit"]
                or options["certify"]
            ):
                raise InputError(
                    f"{HEADWAY}: takes no other objective or method, no time_limit, and no certify"
                )
            options[HEADWAY] = True
        if options["method"] != "auto" and "ratio" in objectives:
            raise InputError("method: Algorithm 1 minimizes the worst case; use method 'auto' for the ratio")
        axes = [*self.sweep.values(), objectives, seeds]
        check.integer(math.prod(map(len, axes)), "the number of cases", 1, limits.STUDY_CASES)
        self.cases = []
        #: Where each swept key goes in the problem.
        self.places = [known[name] for name in self.sweep]
        for indices in itertools.product(*(range(len(values)) for values in self.sweep.values())):
            settings = {name: self.sweep[name][k] for name, k in zip(self.sweep, indices, strict=True)}
            changes = {known[name]: value for name, value in settings.items()}
            # The order of the parameters matters, and sorting the keys would hide it.
            problem = digest_of(
                [
                    changed(self.problem.source, changes) | {"name": None},
                    list(self.problem.source.get("parameters", ())),
                ]
            )
            for (i, objective), (j, seed) in itertools.product(enumerate(objectives), enumerate(seeds)):
                own = options | {"objective": objective, "seed": seed}
                digest = digest_of([problem, own | {"seed": str(seed)}])
                self.cases.append(Case(settings, changes, own, digest, (*indices, i, j)))

    @staticmethod
    def _values(values: object, place: str) -> list[Any]:
        def refuse(_: str) -> None:
            raise InputError(f"{place}: has a value that is NaN or infinite")

        try:
            return json.loads(
                json.dumps(_listed(values, place), default=lambda value: value.tolist()),
                parse_constant=refuse,
            )
        except (AttributeError, TypeError):
            raise InputError(
                f"{place}: expected numbers, text or lists, but found {check.shown(values)}"
            ) from None
