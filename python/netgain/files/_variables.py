"""What a .mat or .npz file holds, before any of it is loaded."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import Array

_MOST_LISTED = 30
_LONGEST_NAME = 80
#: How MATLAB's model objects are described.
_MODEL_OBJECTS = tuple(f"{name} object" for name in ("ss", "tf", "zpk", "uss", "genss", "idss", "sparss"))


@dataclass(frozen=True)
class Variable:
    #: With dots for the fields of a struct.
    name: str
    #: Its shape or its kind, for messages.
    description: str
    #: None unless it holds real numbers that can be loaded.
    shape: tuple[int, ...] | None = None
    load: Callable[[], Any] | None = None
    #: For a list of strings.
    load_texts: Callable[[], list[str]] | None = None

    @classmethod
    def of_numbers(cls, name: str, shape: tuple[int, ...], load: Callable[[], Any]) -> "Variable":
        size = "×".join(map(str, shape)) or "a number"
        if max((math.prod(shape), *shape)) * 8 > limits.FILE_BYTES:
            return cls(name, f"{size}, above the limit of {limits.FILE_BYTES >> 20} MB")
        return cls(name, size, shape, load)

    @property
    def is_model_object(self) -> bool:
        return self.description in _MODEL_OBJECTS

    def read(self) -> Array:
        if self.load is None:
            raise InputError(f"{self.name}: is not a real matrix that can be read ({self.description})")
        try:
            value = self.load()
        except Exception as error:  # Damage surfaces as almost any exception of zipfile, zlib or NumPy.
            raise InputError(f"{self.name}: is damaged or truncated ({error})") from None
        return check.finite_array(value, self.name)

    def read_texts(self) -> list[str]:
        if self.load_texts is None:
            raise InputError(f"{self.name}: is not a list of strings ({self.description})")
        try:
            return self.load_texts()
        except Exception as error:  # As in `read`.
            raise InputError(f"{self.name}: is damaged, or not a list of strings ({error})") from None


def printable(text: str) -> str:
    """A name from a file, in which control characters are harmless."""
    return text if text.isprintable() and len(text) <= _LONGEST_NAME else check.shown(text)


def contents(variables: Mapping[str, Variable]) -> str:
    """The end of a refusal: what the file holds, and what to do about a model that is an object."""
    listed = [f"{printable(name)} ({printable(own.description)})" for name, own in variables.items()]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED:] = [f"and {len(listed) - _MOST_LISTED} more"]
    words = f"The file holds {', '.join(listed) or 'nothing'}."
    for variable in variables.values():
        if variable.is_model_object:
            return (
                f"{words} Only MATLAB can read such an object; there, run "
                f"[A, B, C, D, E, Ts] = dssdata({printable(variable.name)}); "
                "save('model.mat', 'A', 'B', 'C', 'D', 'E', 'Ts', '-v7')"
            )
    return words
