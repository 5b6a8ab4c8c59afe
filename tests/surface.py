"""The public surface, as a list of facts. `python tests/surface.py` prints those of the netgain at hand.

`surface.txt` has the released facts, which must all stay true. A new release adds its own.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np

import netgain as ng
from netgain.cli import main
from netgain.cli._arguments import parser

PROTOCOLS = ("__call__", "__len__", "__iter__", "__getitem__", "__enter__", "__exit__")
FILES = {
    "p.toml": "name = 'p'\ngain_limit = 5\nparameters = {a = [0, 1]}\n"
    "[plant]\nA = [['a']]\nBw = [[1]]\nBu = [[1]]\nCz = [[1], [0]]\nDzu = [[0], [1]]",
    "s.toml": "problem = 'p.toml'\nsweep = {gain_limit = [4]}",
    "n.toml": "A = [[-1]]\nB = [[1]]\nC = [[1]]",
}
COMMANDS = (
    "design p.toml -o d.json --certify --export gains.npz --workers 1",
    "ratio d.json --points 2 --csv grid.csv --workers 1",
    "certify d.json --workers 1",
    "study s.toml -o study --workers 1",
    "report study --workers 1",
    "norm n.toml",
    "example",
    "example platoon3",
)


def signature_facts(name, function):
    """A call that worked still works, if the places, the keywords and the defaults stay."""
    needed = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name} takes any {parameter.kind.description} arguments"
            continue
        if parameter.default is parameter.empty:
            needed.append(parameter.name)
        if parameter.name.startswith("_") or parameter.name == "self":
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} in place {place}"
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"{name} takes {parameter.name} by name"
        if parameter.default is not parameter.empty:
            yield f"{name} has the default {parameter.name}={parameter.default!r}"
    yield f"{name} needs only: {' '.join(needed)}".rstrip()


def class_facts(name, kind):
    for base in kind.__mro__[1:-1]:
        if base.__module__ == "builtins" or base.__name__ in ng.__all__:
            yield f"{name} is a {base.__name__}"
    if issubclass(kind, BaseException):
        return
    yield from signature_facts(name, kind)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in sorted({*dir(kind), *fields}):
        if member.startswith("_") and member not in PROTOCOLS:
            continue
        yield f"{name} has {member}"
        if member not in fields and callable(method := getattr(kind, member)):
            yield from signature_facts(f"{name}.{member}", method)


def python_facts():
    for name in ng.__all__:
        yield f"netgain has {name}"
        value = getattr(ng, name)
        yield from (class_facts if inspect.isclass(value) else signature_facts)(name, value)


def command_facts(name, command):
    needed = [action.dest for action in command._actions if action.required]
    yield f"{name} needs only: {' '.join(needed)}".rstrip()
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for verb, own in action.choices.items():
                yield from command_facts(f"{name} {verb}", own)
            continue
        for flag in action.option_strings or [action.dest]:
            kind = getattr(action.type, "__name__", "str")
            yield f"{name} takes {flag}: type {kind}, count {action.nargs}, default {action.default}"
            yield from (f"{name} takes {flag} {choice}" for choice in action.choices or ())


def key_facts(name, value, path=""):
    if isinstance(value, dict):
        for key, entry in value.items():
            yield f"{name} has the key {path}{key}"
            yield from key_facts(name, entry, f"{path}{key}.")
    elif isinstance(value, list):
        for entry in value:
            yield from key_facts(name, entry, path)


def output_facts():
    """Writes to the current folder."""
    for name, content in FILES.items():
        Path(name).write_text(content)
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert main([*command.split(), "--json"]) == 0, command
        yield from key_facts(f"netgain {command.split()[0]} --json", json.loads(output.getvalue()))
    ng.load_problem("p.toml").save("p.json")
    ng.platoon(3).save("platoon.json")
    stored = {
        "a design file": "d.json",
        "a problem file": "p.json",
        "a platoon's file": "platoon.json",
        "a study's table": "study/table.json",
        "a study's case": next(Path("study").glob("case-*.json")),
    }
    for name, path in stored.items():
        yield from key_facts(name, json.loads(Path(path).read_text()))
    for path in ("grid.csv", "study/table.csv"):
        yield from (f"{path} has the column {key}" for key in Path(path).read_text().split()[0].split(","))
    with np.load("gains.npz") as exported:
        yield from (f"an export has {key}, of rank {array.ndim}" for key, array in exported.items())


def facts():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return list(dict.fromkeys([*python_facts(), *command_facts("netgain", parser()), *output_facts()]))


def broken(released, current):
    """The released facts that no longer hold. Needing fewer arguments breaks nothing."""

    def needs(facts):
        parts = (fact.partition(" needs only:") for fact in facts)
        return {name: set(arguments.split()) for name, mark, arguments in parts if mark}

    before, now = needs(released), needs(current)
    lost = [fact for fact in released if " needs only:" not in fact and fact not in current]
    for name, arguments in before.items():
        if name not in now:
            lost.append(f"{name} is gone")
        elif more := now[name] - arguments:
            lost.append(f"{name} now needs {' '.join(sorted(more))}")
    return lost


if __name__ == "__main__":
    print("\n".join(facts()))
