"""The model behind a `[platoon]` table. `docs/platoons.md` has its equations."""

from typing import Any

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from ..files._table import is_list, table
from ._convoy import Convoy, nonnegative, one_or_each, read_ranges
from ._parameters import Entries, ParameterSet
from ._plant import SHAPES, Sizes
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
#: The values that may be uncertain, and the start of their parameters' names.
_UNCERTAIN = {"mass": "m", "drag": "drag", "efficiency": "efficiency"}


class Platoon(Convoy):
    key = "platoon"
    ranged = tuple(_UNCERTAIN)

    def __init__(self, value: object) -> None:
        given = DEFAULTS | table(value, "platoon", KEYS, ["vehicles"])
        super().__init__(given, least_states=2)
        count, plain = self.vehicles, self.table
        self.each: dict[str, list[Any]] = {}
        for key in _UNCERTAIN:
            self.each[key], plain[key] = read_ranges(given[key], count, f"platoon.{key}")
        check.number(min(low for low, _ in self.each["mass"]), "platoon.mass", above=0)
        for key, length in (
            ("lag", count),
            ("headway", count - 1),
            ("gap_weight", count - 1),
            ("control_weight", count),
        ):
            self.each[key] = one_or_each(given[key], length, f"platoon.{key}", nonnegative)
            plain[key] = self.each[key] if is_list(given[key]) else self.each[key][0]
        for key in ("ahead", "behind"):
            plain[key] = check.integer(given[key], f"platoon.{key}", 0, limits.STATES)
        self.table = {key: plain[key] for key in KEYS}
        # Each vehicle's speed, then its force if that lags, then the gap behind it.
        self._speeds: list[int] = []
        self.gaps, states = [], 0
        for lag in self.each["lag"]:
            self._speeds.append(states)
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

    @property
    def speeds(self) -> list[int]:
        return self._speeds

    @property
    def inner(self) -> range:
        first, last = (max(self.table[side], self.radius, 1) for side in ("ahead", "behind"))
        return range(first, self.vehicles - last)

    def sharing(self) -> dict[int, int]:
        sharing = super().sharing()
        known = (j for i in sharing for j in self.window(i, self.radius, self.radius))
        if len({tuple(self._names(j)) for j in known}) > 1:
            raise InputError(
                "platoon.shared_gains: needs the same kinds of uncertain parameter in every vehicle"
            )
        return sharing

    def model(self, parameters: ParameterSet) -> Model:
        count, speeds, gaps = self.vehicles, self.speeds, self.gaps
        views = [self.window(i, self.table["ahead"], self.table["behind"]) for i in range(count)]
        check.integer(
            sum(2 * len(view) - 1 for view in views),
            "platoon: the number of measurements",
            0,
            limits.MEASUREMENTS,
        )
        names = self.names(range(count))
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
            known = self.window(i, self.radius, self.radius)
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
        return Model(
            sizes, entries, tuple(subsystems), tuple(labels), self.sharing(), {"x": self._state_names()}
        )

    def _state_names(self) -> list[str]:
        names = {speed + 1: f"force{i + 1}" for i, speed in enumerate(self.speeds)}
        names |= {speed: f"v{i + 1}" for i, speed in enumerate(self.speeds)}
        names |= {gap: self.gap_name(i) for i, gap in enumerate(self.gaps)}
        return [names[state] for state in range(self.states)]
