"""A problem's `goals`: what is minimized, and what must hold for every α."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from ..files._table import Names, is_list, items, mapping, table, text

HINF, H2, POLES, MARGIN, STRING = "hinf", "h2", "poles", "margin", "string_stability"
_NORM_KEYS = ("inputs", "outputs", "weight", "bound")
_KEYS = {
    HINF: _NORM_KEYS,
    H2: _NORM_KEYS,
    POLES: ("decay", "damping", "frequency"),
    MARGIN: ("disk",),
    STRING: ("bound",),
}
#: A disk of this size is the whole right half plane of gains.
_LARGEST_DISK = 2.0
#: What an output may name, in the order in which names are looked up.
_OBSERVED = ("z", "u", "y", "x")


@dataclass(frozen=True)
class Aim:
    """One goal, as it was asked for."""

    name: str
    kind: str
    #: Its keys, in plain values.
    table: dict[str, Any]
    #: The indices of its disturbances, and the kind and the index of each of its outputs.
    inputs: tuple[int, ...] = ()
    outputs: tuple[tuple[str, int], ...] = ()

    @property
    def bound(self) -> float | None:
        """None if it is soft. A margin must be at least its bound, and all others at most."""
        if self.kind in (HINF, H2):
            return self.table.get("bound")
        return self.table.get("disk", self.table.get("bound", 1.0))


def _polynomial(value: Any, place: str) -> list[float]:
    listed = items(value, place) if is_list(value) else [value]
    check.integer(len(listed), f"{place}: the number of coefficients", 1, limits.DEGREE + 1)
    coefficients = np.trim_zeros([check.number(entry, place) for entry in listed], "f")
    if not len(coefficients):
        raise InputError(f"{place}: is zero")
    return list(coefficients)


def _fraction(system: Any, dt: float, place: str) -> dict[str, Any]:
    """Of a python-control or SciPy system."""
    own = getattr(system, "dt", None)
    transfer = system.to_tf() if hasattr(system, "to_tf") else system
    num, den = (check.finite_array(part, place).squeeze() for part in (transfer.num, transfer.den))
    if num.ndim > 1 or getattr(system, "ninputs", 1) * getattr(system, "noutputs", 1) > 1:
        raise InputError(
            f"{place}: a weight has one input and one output; give each output a goal of its own"
        )
    if np.size(den) > 1 and (bool(own) != bool(dt) or (own and own is not True and own != dt)):
        raise InputError(f"{place}: has the sample time {own or 0}, but the plant has {dt:g}")
    return {"num": num.tolist(), "den": den.tolist()}


def _weight(value: Any, dt: float, place: str) -> float | dict[str, list[float]]:
    if hasattr(value, "den") or hasattr(value, "to_tf"):
        value = _fraction(value, dt, place)
    if not isinstance(value, Mapping):
        return check.number(value, place, above=0)
    given = table(value, place, ("num", "den"), ("num", "den"))
    num, den = (_polynomial(given[key], f"{place}.{key}") for key in ("num", "den"))
    if len(num) > len(den):
        raise InputError(f"{place}: is improper, as num has a higher degree than den; add a fast pole")
    for pole in np.roots(den):
        if not (abs(pole) < 1 if dt else pole.real < 0):
            shown = f"{pole.real + 0:.4g}" if pole.imag == 0 else f"{pole:.4g}"
            where = "inside the unit circle" if dt else "a little to the left, as in 1 / (s + 0.001)"
            raise InputError(f"{place}: is unstable, with a pole at {shown}; move it {where}")
    return {"num": num, "den": den}


def _chosen(value: object, names: list[str], kind: str, place: str) -> list[int]:
    listed, lookup = [value] if isinstance(value, str) else items(value, place), Names(names, kind)
    # Of equal names, the first counts.
    indices = [names.index(names[lookup.index(name, place)]) for name in listed]
    if not indices or len(set(indices)) < len(indices):
        raise InputError(f"{place}: expected some signals, each once, but found {check.shown(value)}")
    return indices


def _norm_aim(name: str, given: dict[str, Any], signals: dict[str, list[str]], dt: float, place: str) -> Aim:
    inputs = list(range(len(signals["w"])))
    if "inputs" in given:
        inputs = _chosen(given["inputs"], signals["w"], "input signal", f"{place}.inputs")
        given["inputs"] = [signals["w"][k] for k in inputs]
    outputs = [("z", k) for k in range(len(signals["z"]))]
    if "outputs" in given:
        observed = [(kind, k) for kind in _OBSERVED for k in range(len(signals[kind]))]
        names = [signals[kind][k] for kind, k in observed]
        chosen = _chosen(given["outputs"], names, "output signal", f"{place}.outputs")
        outputs = [observed[k] for k in chosen]
        given["outputs"] = [names[k] for k in chosen]
    if "weight" in given:
        given["weight"] = _weight(given["weight"], dt, f"{place}.weight")
    if "bound" in given:
        given["bound"] = check.number(given["bound"], f"{place}.bound", above=0)
    return Aim(name, given["kind"], given, tuple(inputs), tuple(outputs))


def _check_limits(given: dict[str, Any], place: str) -> None:
    """Of the kinds that are always hard. Also makes their values plain."""
    kind = given["kind"]
    for key in filter(given.__contains__, _KEYS[kind]):
        given[key] = check.number(given[key], f"{place}.{key}", least=0)
    if kind == POLES:
        if not any(given.get(key) for key in _KEYS[kind]):
            raise InputError(f"{place}: give a 'decay', a 'damping' or a 'frequency' above 0")
        if given.get("damping", 0) > 1:
            raise InputError(f"{place}.damping: must be at most 1, but is {given['damping']:g}")
        if not given.get("frequency", math.inf) > given.get("decay", 0):
            raise InputError(f"{place}.frequency: must be above the decay, or the region is empty")
    if kind == MARGIN and not 0 < given.get("disk", 0) <= _LARGEST_DISK:
        raise InputError(f"{place}.disk: give a disk margin above 0 and at most {_LARGEST_DISK:g}")
    if kind == STRING and given.get("bound", 1) < 1:
        raise InputError(f"{place}.bound: must be at least 1, as neighbours' speeds are equal at rest")


def read_goals(value: object, signals: dict[str, list[str]], dt: float) -> tuple[Aim, ...]:
    """One table may stand for the list, and a kind's name for its table."""
    listed = [value] if isinstance(value, Mapping | str) else items(value, "goals")
    check.integer(len(listed), "the number of goals", 0, limits.GOALS)
    aims: dict[str, Aim] = {}
    for k, entry in enumerate(listed):
        place = f"goals[{k + 1}]"
        own = {"kind": entry} if isinstance(entry, str) else mapping(entry, place)
        everything = table(own, place, {"name", "kind"}.union(*_KEYS.values()), ["kind"])
        kind = check.choice(everything["kind"], f"{place}.kind", _KEYS)
        given = table(everything, f"{place}, of kind {kind!r}", ("name", "kind", *_KEYS[kind])) | {
            "kind": kind
        }
        name = f"{kind} {k + 1}" if kind in aims else kind
        if "name" in given:
            name = given["name"] = text(given["name"], f"{place}.name")
        if name in aims:
            raise InputError(f"{place}.name: {name!r} is used twice")
        if kind in (HINF, H2):
            aims[name] = _norm_aim(name, given, signals, dt, place)
        else:
            _check_limits(given, place)
            aims[name] = Aim(name, kind, given)
    return tuple(aims.values())
