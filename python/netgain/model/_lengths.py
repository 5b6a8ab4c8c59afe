"""Simpler problems that stand in for a string of vehicles that are all alike."""

from typing import Any

from ._compiled import Compiled

#: A short string has so many inner vehicles. One with more than the second number is long.
_SHORT, _LONG = 3, 6
#: The best law for a norm changes with the length, so a very long string is reached by this factor at a time.
_STAGE = 5


def _is_uniform(problem: Compiled) -> bool:
    """Whether nothing in it names a vehicle or a signal."""
    convoy, source = problem.convoy, problem.source
    if not convoy or convoy.table["information"] == "full" or not convoy.inner:
        return False

    def is_common(key: str, value: Any) -> bool:
        return not isinstance(value, list) or (key in convoy.ranged and not isinstance(value[0], list))

    is_named = any({"inputs", "outputs"} & aim.table.keys() for aim in problem.aims)
    is_free = not ({"constraints", "signals"} & source.keys() or "basis" in source["strategy"] or is_named)
    return is_free and all(is_common(*setting) for setting in convoy.table.items())


def with_settings(problem: Compiled, **settings: Any) -> Compiled:
    assert problem.convoy
    return Compiled(problem.source | {problem.convoy.key: problem.convoy.table | settings})


def is_long(problem: Compiled) -> bool:
    return bool(problem.convoy and _is_uniform(problem) and len(problem.convoy.inner) > _LONG)


def with_one_law(problem: Compiled) -> Compiled:
    """With shared gains, if its vehicles are alike."""
    is_possible = _is_uniform(problem) and not problem.model.sharing
    return with_settings(problem, shared_gains=True) if is_possible else problem


def shortened(problem: Compiled, *, by_stages: bool = False) -> Compiled | None:
    """With a few inner vehicles under one law, or a share of very many, if they are alike."""
    convoy = problem.convoy
    if not (convoy and _is_uniform(problem) and len(convoy.inner) > _SHORT):
        return None
    share = len(convoy.inner) // _STAGE
    inner = share if by_stages and share > _LONG else _SHORT
    return with_settings(problem, vehicles=convoy.vehicles - len(convoy.inner) + inner, shared_gains=True)
