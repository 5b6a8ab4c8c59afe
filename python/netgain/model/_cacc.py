"""The model behind a `[cacc]` table. `docs/platoons.md` has its equations.

The model is that of Ploeg, van de Wouw and Nijmeijer (2014). The leader's states are its command u and its
acceleration a. Each follower also has its gap error e and the difference dv of speeds, so no position drifts.
"""

import math
from typing import Any, NamedTuple

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from ..files._table import table
from ._channels import realized
from ._convoy import Convoy, nonnegative, read_ranges
from ._parameters import Entries, Entry, ParameterSet
from ._plant import SHAPES, Sizes
from ._subsystems import Model, Subsystem

DEFAULTS: dict[str, Any] = {
    "lag": 0.1,
    "headway": 1.0,
    "link": True,
    "link_delay": 0.0,
    "actuator_delay": 0.0,
    "gap_weight": 1.0,
    "control_weight": 1.0,
    "information": "local",
    "shared_gains": False,
    "order": 0,
}
KEYS = ("vehicles", *DEFAULTS, "pade")
#: In radians: the error of a delay's phase at the loop's bandwidth.
_PHASE_ERROR = 2e-5
_HIGHEST_PADE = 8
#: So many more states make an approximant's error negligible beside the former one.
_FINER = 3
#: Stands in for the gain limit in the estimate of that bandwidth.
_USUAL_GAIN = 4.0

#: A signal as a sum of states, each with its factor.
_Signal = dict[int, float]


class Vehicle(NamedTuple):
    """Its states. The leader has no error and no difference."""

    error: int
    difference: int
    acceleration: int
    command: int


class Approximant(NamedTuple):
    """Of a delay: den(-s delay) / den(s delay)."""

    #: The state that takes the input, and the state that is delayed.
    first: int
    source: int
    delay: float
    den: list[int]


def _pade_order(angle: float) -> int:
    """The least whose error is small enough where the delay turns the phase by this angle."""
    for order in range(1, _HIGHEST_PADE):
        constant = math.factorial(order) ** 2 / math.factorial(2 * order) / math.factorial(2 * order + 1)
        if constant * min(angle, 1e3) ** (2 * order + 1) <= _PHASE_ERROR:
            return order
    return _HIGHEST_PADE


class _Builder:
    def __init__(self) -> None:
        self.entries: dict[str, Entries] = {name: {} for name in SHAPES}
        self.names: list[str] = []
        self.approximants: list[Approximant] = []

    def state(self, name: str) -> int:
        self.names.append(name)
        return len(self.names) - 1

    def delayed(self, state: int, delay: float, order: int, name: str) -> _Signal:
        """Adds the states of a Padé approximant."""
        if not order:
            return {state: 1.0}
        den = [math.comb(order, k) * math.perm(2 * order - k, order - k) for k in range(order, -1, -1)]
        A, _, (C,), ((D,),) = realized([(-1) ** (order - k) * own for k, own in enumerate(den)], den)
        own = [self.state(f"{name}_{k + 1}") for k in range(order)]
        for i, row in zip(own, A, strict=True):
            self.entries["A"] |= {(i, j): entry / delay for j, entry in zip(own, row, strict=True) if entry}
        self.entries["A"][own[0], state] = 1 / delay
        self.approximants.append(Approximant(own[0], state, delay, den))
        return {state: D} | {j: entry for j, entry in zip(own, C, strict=True) if entry}


class Cacc(Convoy):
    key = "cacc"
    ranged = ("lag",)

    def __init__(self, value: object, gain_limit: float | None) -> None:
        given = DEFAULTS | table(value, "cacc", KEYS, ["vehicles"])
        super().__init__(given, least_states=4)
        self.lags, self.table["lag"] = read_ranges(given["lag"], self.vehicles, "cacc.lag")
        shortest = check.number(min(low for low, _ in self.lags), "cacc.lag", above=0)
        self.headway = self.table["headway"] = check.number(given["headway"], "cacc.headway", above=0)
        self.table["link"] = check.flag(given["link"], "cacc.link")
        for key in ("link_delay", "actuator_delay", "gap_weight", "control_weight"):
            self.table[key] = nonnegative(given[key], f"cacc.{key}")
        if "pade" in given:
            self.table["pade"] = check.integer(given["pade"], "cacc.pade", 1, 2 * _HIGHEST_PADE)
        #: In rad/s: where the stiffest loop that the gain limit allows crosses over, or the headway's corner.
        self.bandwidth = max(math.sqrt((gain_limit or _USUAL_GAIN) / shortest), 1 / self.headway)
        #: Both are known once the model is built.
        self.states: list[Vehicle] = []
        self.approximants: list[Approximant] = []

    def pade(self, key: str) -> int:
        """The order of one of the delays."""
        delay = self.table[key] if self.table["link"] or key != "link_delay" else 0
        return self.table.get("pade", _pade_order(self.bandwidth * delay)) if delay else 0

    @property
    def finer_pade(self) -> int:
        """An order at which the errors of the present ones show."""
        return min(max(self.pade("link_delay"), self.pade("actuator_delay")) + _FINER, 2 * _HIGHEST_PADE)

    def ranges(self) -> dict[str, tuple[float, float]]:
        return {f"lag{i + 1}": ends for i, ends in enumerate(self.lags)}

    @property
    def inner(self) -> range:
        return range(max(self.radius, 1), self.vehicles - max(self.radius, 0))

    @property
    def speeds(self) -> list[int]:
        # Accelerations have the speeds' ratios.
        return [vehicle.acceleration for vehicle in self.states]

    @property
    def corner(self) -> float:
        return 1 / self.headway

    def _add_vehicle(self, built: _Builder, i: int, parameters: ParameterSet) -> Vehicle:
        error, difference = (built.state(f"{stem}{i + 1}") if i else -1 for stem in ("e", "dv"))
        own = Vehicle(error, difference, built.state(f"a{i + 1}"), built.state(f"u{i + 1}"))
        delay, rate = self.table["actuator_delay"], check.number(1 / self.headway, "cacc.headway")
        drive = built.delayed(own.command, delay, self.pade("actuator_delay"), f"actuator{i + 1}")

        def over_lag(factor: float) -> Entry:
            return parameters.entry(f"{factor!r} / lag{i + 1}", "cacc.lag")

        entries = built.entries
        entries["A"] |= {(own.acceleration, j): over_lag(factor) for j, factor in drive.items()}
        entries["A"] |= {
            (own.acceleration, own.acceleration): over_lag(-1.0),
            (own.command, own.command): -rate,
        }
        if i:
            entries["Bu"][own.command, i - 1] = rate
            entries["Bw"][own.acceleration, i] = over_lag(1.0)
        else:
            entries["Bw"][own.command, 0] = rate
        return own

    def model(self, parameters: ParameterSet, *, with_link_delay: bool = True) -> Model:
        count, built = self.vehicles, _Builder()
        entries, states = built.entries, [self._add_vehicle(built, 0, parameters)]
        labels: list[str] = []
        for i in range(1, count):
            ahead = states[-1]
            if self.table["link"]:
                order = self.pade("link_delay") * with_link_delay
                heard = built.delayed(ahead.command, self.table["link_delay"], order, f"link{i + 1}")
            states.append(own := self._add_vehicle(built, i, parameters))
            rate = {own.difference: 1.0, own.acceleration: -self.headway}
            measured = {f"e{i + 1}": {own.error: 1.0}, f"de{i + 1}": rate}
            if self.table["link"]:
                measured[f"u{i}"] = heard
            entries["A"] |= {(own.error, j): factor for j, factor in rate.items()}
            entries["A"] |= {
                (own.difference, ahead.acceleration): 1.0,
                (own.difference, own.acceleration): -1.0,
            }
            entries["Cz"][i - 1, own.error] = self.table["gap_weight"]
            entries["Cz"][count + i - 2, own.command] = self.table["control_weight"]
            for label, signal in measured.items():
                entries["Cy"] |= {(len(labels), j): factor for j, factor in signal.items()}
                labels.append(label)
        check.integer(len(built.names), "cacc: the number of states, with the delays'", 1, limits.STATES)
        if with_link_delay:
            self.states, self.approximants = states, built.approximants
        followers = range(2, count + 1)
        signals = {
            "w": ["command", *(f"w{i}" for i in followers)],
            "z": [f"{stem}{i}" for stem in ("e", "u") for i in followers],
            "u": [f"q{i}" for i in followers],
            "x": built.names,
        }
        sizes = Sizes(len(built.names), count, count - 1, 2 * count - 2, len(labels))
        return Model(sizes, entries, self._subsystems(), tuple(labels), self.sharing(), signals)

    def _subsystems(self) -> tuple[Subsystem, ...]:
        def subsystem(i: int) -> Subsystem:
            controls, reads, order = (1, 2 + self.table["link"], self.table["order"]) if i else (0, 0, 0)
            seen, known = (self.window(i, 1, 0), self.window(i, self.radius, self.radius)) if i else ((), ())
            return Subsystem(
                self.name(i), controls, reads, order, (f"lag{i + 1}",), self.names(seen), self.names(known)
            )

        return tuple(map(subsystem, range(self.vehicles)))


def required(convoy: Convoy | None, purpose: str) -> Cacc:
    if not isinstance(convoy, Cacc):
        raise InputError(f"problem: {purpose}")
    return convoy
