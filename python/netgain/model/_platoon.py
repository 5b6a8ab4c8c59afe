"""The model behind a `[platoon]` table. `docs/platoons.md` has its equations."""

from collections.abc import Callable
from typing import Any

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from ..files._table import interval, is_list, items, table
from ._parameters import ParameterSet
from ._plant import SHAPES, Entries, Sizes
from ._subsystems import Model, Subsystem

DEFAULTS: dict[str, Any] = {
    "mass": (0.5, 1.0),
    "drag": 0.1,
    "efficiency": 1.0,
    "lag": 0.0,
    "headway": 0.0,
    "gap_weight": 1.0,
    "control_weight": 1.0,
    "ahead": 1,
    "behind": 1,
    "information": "local",
    "shared_gains": False,
    "order": 0,
}
KEYS = ("vehicles", *DEFAULTS)
#: How many vehicles away the parameters are known.
_RADII = {"none": -1, "local": 0, "limited": 1, "full": limits.STATES}
#: The values that may be uncertain, and the start of their parameters' names.
_UNCERTAIN = {"mass": "m", "drag": "drag", "efficiency": "efficiency"}


def _one_or_each(value: object, count: int, place: str, read: Callable[[object, str], Any]) -> list[Any]:
    if not is_list(value):
        return [read(value, place)] * count
    listed = items(value, place)
    if len(listed) != count:
        raise InputError(
            f"{place}: expected one value or a list of {count}, but found {len(listed)} "
            "entries (if you wrote a decimal comma, use a point)"
        )
    return [read(entry, f"{place}[{k + 1}]") for k, entry in enumerate(listed)]


def _range(value: object, place: str) -> tuple[float, float]:
    return interval(value if is_list(value) else [value, value], place)


def _nonnegative(value: object, place: str) -> float:
    return check.number(value, place, least=0)


class Platoon:
    def __init__(self, value: object) -> None:
        given = DEFAULTS | table(value, "platoon", KEYS, ["vehicles"])
        count = self.vehicles = check.integer(
            given["vehicles"], "platoon.vehicles", 2, (limits.STATES + 1) // 2
        )
        self.each: dict[str, list[Any]] = {}
        plain: dict[str, Any] = {"vehicles": count}
        for key in _UNCERTAIN:
            entry, place = given[key], f"platoon.{key}"
            common = not is_list(entry) or (len(entry) == 2 and not any(map(is_list, entry)))
            ranges = self.each[key] = (
                [_range(entry, place)] * count if common else _one_or_each(entry, count, place, _range)
            )
            listed = [list(ends) for ends in ranges]
            plain[key] = listed if not common else listed[0] if is_list(entry) else ranges[0][0]
        check.number(min(low for low, _ in self.each["mass"]), "platoon.mass", above=0)
        for key, length in (
            ("lag", count),
            ("headway", count - 1),
            ("gap_weight", count - 1),
            ("control_weight", count),
        ):
            self.each[key] = _one_or_each(given[key], length, f"platoon.{key}", _nonnegative)
            plain[key] = self.each[key] if is_list(given[key]) else self.each[key][0]
        for key in ("ahead", "behind", "order"):
            plain[key] = check.integer(given[key], f"platoon.{key}", 0, limits.STATES)
        information = given["information"]
        if isinstance(information, str) and not information.strip().isdecimal():
            plain["information"] = check.choice(information, "platoon.information", _RADII)
        else:
            plain["information"] = check.integer(information, "platoon.information")
        self.radius: int = _RADII.get(plain["information"], plain["information"])
        plain["shared_gains"] = check.flag(given["shared_gains"], "platoon.shared_gains")
        self.table = plain
        # Each vehicle's speed, then its force if that lags, then the gap behind it.
        self.speeds, self.gaps, states = [], [], 0
        for lag in self.each["lag"]:
            self.speeds.append(states)
            states += 2 if lag else 1
            self.gaps.append(states)
            states += 1
        self.states = self.gaps.pop()

    def _names(self, i: int) -> dict[str, str]:
        """A vehicle's parameters. Its mass is always one, so that α starts with m1 … mN."""
        return {
            key: f"{stem}{i + 1}"
            for key, stem in _UNCERTAIN.items()
            if key == "mass" or len(set(self.each[key][i])) > 1
        }

    def ranges(self) -> dict[str, tuple[float, float]]:
        return {
            self._names(i)[key]: self.each[key][i]
            for key in _UNCERTAIN
            for i in range(self.vehicles)
            if key in self._names(i)
        }

    def _window(self, i: int, ahead: int, behind: int) -> range:
        return range(max(i - ahead, 0), min(i + behind + 1, self.vehicles))

    @property
    def inner(self) -> range:
        """The vehicles that see and know as much as any can, as the ends do not cut their view."""
        first, last = (max(self.table[side], self.radius, 1) for side in ("ahead", "behind"))
        return range(first, self.vehicles - last)

    def _sharing(self) -> tuple[int, ...]:
        if not self.table["shared_gains"]:
            return ()
        inner = self.inner
        if self.table["information"] == "full":
            raise InputError(
                "platoon.shared_gains: under full information no two vehicles "
                "know alike; give a radius as 'information'"
            )
        if len({tuple(self._names(j)) for i in inner for j in self._window(i, self.radius, self.radius)}) > 1:
            raise InputError(
                "platoon.shared_gains: needs the same kinds of uncertain parameter in every vehicle"
            )
        return tuple(inner)

    def model(self, parameters: ParameterSet) -> Model:
        count, speeds, gaps = self.vehicles, self.speeds, self.gaps
        views = [self._window(i, self.table["ahead"], self.table["behind"]) for i in range(count)]
        check.integer(
            sum(2 * len(view) - 1 for view in views),
            "platoon: the number of measurements",
            0,
            limits.MEASUREMENTS,
        )
        names = [f"vehicle {i + 1}" for i in range(count)]
        entries: dict[str, Entries] = {name: {} for name in SHAPES}
        subsystems: list[Subsystem] = []
        labels: list[str] = []
        for i, (speed, view) in enumerate(zip(speeds, views, strict=True)):
            own = self._names(i)
            mass, drag, efficiency = (own.get(key, f"({self.each[key][i][0]!r})") for key in _UNCERTAIN)
            entries["A"][speed, speed] = parameters.parse(f"-{drag} / {mass}", "platoon.drag")
            traction = parameters.parse(f"{efficiency} / {mass}", "platoon.efficiency")
            if lag := self.each["lag"][i]:
                rate = check.number(1 / lag, "platoon.lag: its reciprocal")
                entries["A"] |= {(speed, speed + 1): traction, (speed + 1, speed + 1): -rate}
                entries["Bu"][speed + 1, i] = rate
            else:
                entries["Bu"][speed, i] = traction
            entries["Bw"][speed, 2 * i] = 1.0
            entries["Dzu"][count - 1 + i, i] = self.each["control_weight"][i]
            if i < count - 1:
                weight = self.each["gap_weight"][i]
                entries["A"] |= {(gaps[i], speed): 1.0, (gaps[i], speeds[i + 1]): -1.0}
                entries["Bw"][gaps[i], 2 * i + 1] = 1.0
                entries["Cz"] |= {
                    (i, gaps[i]): weight,
                    (i, speeds[i + 1]): check.number(-weight * self.each["headway"][i], "platoon.headway"),
                }
            for j in view:
                seen = [(speeds[j], f"v{j + 1}")] + ([(gaps[j], self.gap_name(j))] if j < view[-1] else [])
                for state, label in seen:
                    entries["Cy"][len(labels), state] = 1.0
                    labels.append(label)
            known = self._window(i, self.radius, self.radius)
            subsystems.append(
                Subsystem(
                    names[i],
                    1,
                    2 * len(view) - 1,
                    self.table["order"],
                    tuple(own.values()),
                    tuple(names[j] for j in view),
                    tuple(names[j] for j in known),
                )
            )
        sizes = Sizes(self.states, 2 * count - 1, count, 2 * count - 1, len(labels))
        return Model(sizes, entries, tuple(subsystems), tuple(labels), self._sharing())

    def gap_name(self, i: int) -> str:
        return f"d{i + 1}{'_' if self.vehicles > 9 else ''}{i + 2}"
