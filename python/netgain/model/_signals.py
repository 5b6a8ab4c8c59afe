"""The names of a problem's signals."""

from .._errors import InputError
from ..files._table import items, table, text
from ._subsystems import Model

_KINDS = {"w": "disturbances", "z": "outputs", "u": "controls", "y": "measurements", "x": "states"}


def _names(value: object, count: int, kind: str) -> list[str]:
    place = f"signals.{kind}"
    names = [text(name, place) for name in ([value] if isinstance(value, str) else items(value, place))]
    if len(names) != count:
        raise InputError(f"{place}: has {len(names)} names, but the plant has {count} {_KINDS[kind]}")
    if len(set(names)) < count:
        raise InputError(f"{place}: the name {max(names, key=names.count)!r} is used twice")
    return names


def read_signals(
    value: object, model: Model, has_sensors: bool
) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """The names that were given, and all names. Without sensors of its own, a measurement is a state."""
    counts = {kind: getattr(model.sizes, word) for kind, word in _KINDS.items()}
    given = {kind: _names(own, counts[kind], kind) for kind, own in table(value, "signals", _KINDS).items()}
    names = {kind: [f"{kind}{k + 1}" for k in range(count)] for kind, count in counts.items()}
    names |= model.signals | {"y": list(model.measurement_names)} | given
    if not has_sensors and "y" not in given:
        names["y"] = [names["x"][state] for _, state in model.entries["Cy"]]
    return given, names
