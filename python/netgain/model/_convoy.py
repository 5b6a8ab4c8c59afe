"""What the two models of a string of vehicles, `[platoon]` and `[cacc]`, have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from ..files._table import interval, is_list, items
from ._parameters import ParameterSet
from ._subsystems import Model

#: How many vehicles away the parameters are known.
_RADII = {"none": -1, "local": 0, "limited": 1, "full": limits.STATES}


def one_or_each(value: object, count: int, place: str, read: Callable[[object, str], Any]) -> list[Any]:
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


def nonnegative(value: object, place: str) -> float:
    return check.number(value, place, least=0)


def read_ranges(value: Any, count: int, place: str) -> tuple[list[tuple[float, float]], Any]:
    """Each vehicle's range, and the value in plain numbers. A list of two numbers is one range for all."""
    if is_list(value) and (len(value) != 2 or any(map(is_list, value))):
        ranges = one_or_each(value, count, place, _range)
        return ranges, [list(ends) for ends in ranges]
    ends = _range(value, place)
    return [ends] * count, list(ends) if is_list(value) else ends[0]


class Convoy(ABC):
    #: Of its table in a problem file.
    key: str
    #: Its keys that take a range.
    ranged: tuple[str, ...]

    def __init__(self, given: dict[str, Any], least_states: int) -> None:
        key, information = self.key, given["information"]
        most = (limits.STATES + 1) // least_states
        self.vehicles = check.integer(given["vehicles"], f"{key}.vehicles", 2, most)
        if isinstance(information, str) and not information.strip().isdecimal():
            information = check.choice(information, f"{key}.information", _RADII)
        else:
            information = check.integer(information, f"{key}.information")
        self.radius: int = _RADII.get(information, information)
        #: In plain values.
        self.table: dict[str, Any] = {
            "vehicles": self.vehicles,
            "order": check.integer(given["order"], f"{key}.order", 0, limits.STATES),
            "information": information,
            "shared_gains": check.flag(given["shared_gains"], f"{key}.shared_gains"),
        }

    @abstractmethod
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of the parameters, by name."""

    @abstractmethod
    def model(self, parameters: ParameterSet) -> Model:
        """Its first disturbance acts on the leader."""

    @property
    @abstractmethod
    def inner(self) -> range:
        """The vehicles that see and know as much as any can, as the ends do not cut their view."""

    @property
    @abstractmethod
    def speeds(self) -> list[int]:
        """A state of each vehicle. Their ratios are those of the speeds."""

    @property
    def corner(self) -> float:
        """In rad/s: below about this, the string follows its leader as one."""
        return 1.0

    @staticmethod
    def name(i: int) -> str:
        return f"vehicle {i + 1}"

    def gap_name(self, i: int) -> str:
        return f"d{i + 1}{'_' if self.vehicles > 9 else ''}{i + 2}"

    def names(self, vehicles: Iterable[int]) -> tuple[str, ...]:
        return tuple(map(self.name, vehicles))

    def window(self, i: int, ahead: int, behind: int) -> range:
        return range(max(i - ahead, 0), min(i + behind + 1, self.vehicles))

    def sharing(self) -> dict[int, int]:
        if not self.table["shared_gains"]:
            return {}
        if self.table["information"] == "full":
            raise InputError(
                f"{self.key}.shared_gains: under full information no two vehicles "
                "know alike; give a radius as 'information'"
            )
        return dict.fromkeys(self.inner, self.inner.start)
