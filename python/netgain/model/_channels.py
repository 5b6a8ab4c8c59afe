"""The plant as one goal sees it: other disturbances and outputs around the same controls and measurements."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._errors import InputError
from ._goals import Aim
from ._parameters import Entries, ParameterSet
from ._subsystems import Model

#: For each kind of signal, the matrices with its rows, from x, w and u.
_ROWS = {"z": ("Cz", "Dzw", "Dzu"), "y": ("Cy", "Dyw", "Dyu")}
_DYNAMICS = ("A", "Bw", "Bu")


def _rows(entries: Entries, targets: Iterable[tuple[int, int]]) -> Entries:
    """Each pair has a row, and the one that it becomes."""
    moved = dict(targets)
    return {(moved[i], j): entry for (i, j), entry in entries.items() if i in moved}


def _columns(entries: Entries, kept: Sequence[int]) -> Entries:
    places = {column: k for k, column in enumerate(kept)}
    return {(i, places[j]): entry for (i, j), entry in entries.items() if j in places}


def selected(model: Model, inputs: Sequence[int], outputs: Sequence[tuple[str, int]]) -> Model:
    entries = dict(model.entries)
    entries.update((name, {}) for name in _ROWS["z"])
    for kind, sources in _ROWS.items():
        targets = [(index, k) for k, (own, index) in enumerate(outputs) if own == kind]
        for name, source in zip(_ROWS["z"], sources, strict=True):
            entries[name] |= _rows(model.entries.get(source, {}), targets)
    for k, (kind, index) in enumerate(outputs):
        if kind not in _ROWS:
            entries["Cz" if kind == "x" else "Dzu"][k, index] = 1.0
    for name in ("Bw", "Dzw", "Dyw"):
        entries[name] = _columns(entries.get(name, {}), inputs)
    sizes = model.sizes._replace(disturbances=len(inputs), outputs=len(outputs))
    return replace(model, sizes=sizes, entries=entries)


def realized(num: Sequence[float], den: Sequence[float]) -> list[list[list[float]]]:
    """A, B, C and D of a proper fraction, in companion form."""
    order = len(den) - 1
    below, above = np.divide(den, den[0]), np.r_[np.zeros(len(den) - len(num)), num] / den[0]
    A = np.eye(order, k=-1)
    A[:1] = -below[1:]
    return [
        A.tolist(),
        np.eye(order, 1).tolist(),
        [(above - above[0] * below)[1:].tolist()],
        [[above[0].item()]],
    ]


def _weighted(model: Model, weight: float | dict[str, list[float]], parameters: ParameterSet) -> Model:
    """Each output gets a copy of the weight, whose states come last."""
    fraction = weight if isinstance(weight, dict) else {"num": [weight], "den": [1.0]}
    A, _, (C,), ((D,),) = realized(fraction["num"], fraction["den"])
    order, (states, _, _, outputs, _) = len(A), model.sizes
    entries = {name: dict(own) for name, own in model.entries.items()}
    for dynamics, name in zip(_DYNAMICS, _ROWS["z"], strict=True):
        if order:
            entries[dynamics] |= _rows(entries[name], ((k, states + k * order) for k in range(outputs)))
        scaled = {
            place: parameters.sum_of_products([(D, entry)], "") for place, entry in entries[name].items()
        }
        entries[name] = {place: entry for place, entry in scaled.items() if entry}
    for k in range(outputs):
        first = states + k * order
        entries["A"] |= {(first + i, first + j): A[i][j] for i, j in np.argwhere(A).tolist()}
        entries["Cz"] |= {(k, first + j): C[j] for j in range(order) if C[j]}
    return replace(model, sizes=model.sizes._replace(states=states + order * outputs), entries=entries)


def norm_channel(model: Model, aim: Aim, parameters: ParameterSet) -> Model:
    channel = selected(model, aim.inputs, aim.outputs)
    return _weighted(channel, aim.table["weight"], parameters) if "weight" in aim.table else channel


def margin_channel(model: Model, control: int) -> Model:
    """From a disturbance d on one control to u + d / 2: S - 1/2, whose norm is 1 / the disk margin."""
    output: dict[str, Entries] = {"Cz": {}, "Dzw": {(0, 0): 0.5}, "Dzu": {(0, control): 1.0}}
    entries = model.entries | output
    for name, source in (("Bw", "Bu"), ("Dyw", "Dyu")):
        entries[name] = _columns(model.entries.get(source, {}), [control])
    return replace(model, sizes=model.sizes._replace(disturbances=1, outputs=1), entries=entries)


def without_feedthrough(model: Model, aim: Aim, parameters: ParameterSet) -> Model:
    """Forbids the gains that would pass w straight to an H₂ goal's outputs."""
    entries = norm_channel(model, aim, parameters).entries
    place = f"goals: {aim.name!r} has feedthrough, so its H₂ norm is infinite"
    remedy = "Give it a strictly proper weight, or other signals"
    if entries["Dzw"]:
        raise InputError(f"{place}: Dzw is not zero from its inputs to its outputs. {remedy}")
    felt, disturbed = {j for _, j in entries["Dzu"]}, {i for i, _ in entries["Dyw"]}
    bounds, control, measurement = dict(model.bounds), 0, 0
    for k, subsystem in enumerate(model.subsystems):
        rows = [i for i in range(subsystem.controls) if control + i in felt]
        columns = [j for j in range(subsystem.measurements) if measurement + j in disturbed]
        control += subsystem.controls
        measurement += subsystem.measurements
        if not (rows and columns):
            continue
        low, high = (own.copy() for own in model.bounds_of(k))
        direct = np.ix_(rows, columns)
        is_needed = (low[direct] > 0).any() or (high[direct] < 0).any()
        if subsystem.controller or is_needed or len(rows) * len(columns) == low.size:
            raise InputError(
                f"{place}: the gains of {subsystem.name!r} pass w from Dyw straight to Dzu. "
                f"{remedy}, or give that subsystem an 'order'"
            )
        low[direct] = high[direct] = np.nan
        bounds[k] = low, high
    return replace(model, bounds=bounds)
