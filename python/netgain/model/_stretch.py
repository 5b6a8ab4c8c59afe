"""A platoon's strategy on a platoon of another length."""

import numpy as np

from .._errors import InputError
from .._types import Array
from ._compiled import Compiled


def is_other_length(own: Compiled, problem: Compiled) -> bool:
    return bool(
        own.convoy
        and problem.convoy
        and own.convoy.key == problem.convoy.key
        and own.convoy.vehicles != problem.convoy.vehicles
    )


def stretched(own: Compiled, coefficients: Array, problem: Compiled, place: str) -> Array:
    """The ends keep their laws. An inner vehicle takes that of the one as far along the other platoon."""
    assert own.convoy and problem.convoy
    old, new = own.convoy.inner, problem.convoy.inner
    if not (old and new) or (old.start, own.convoy.vehicles - old.stop) != (
        new.start,
        problem.convoy.vehicles - new.stop,
    ):
        raise InputError(
            f"{place}: is for another length, so both platoons need the same 'ahead', 'behind' and "
            "'information', and a vehicle whose view no end cuts"
        )
    along = np.linspace(old.start, old.stop - 1, len(new)).round().astype(int).tolist()
    sources = [*range(old.start), *along, *range(old.stop, own.convoy.vehicles)]
    result = np.zeros(problem.layout.count)
    for block, source in zip(problem.layout.blocks, sources, strict=True):
        given = own.layout.blocks[source]
        if given.shape != block.shape:
            raise InputError(
                f"{place}: is for another length, so both platoons need the same basis and order"
            )
        result[block.span] = coefficients[given.span]
    return result
