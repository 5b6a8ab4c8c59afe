"""Numeric matrices from .mat files.

SciPy's reader trusts the sizes in a file, and damaged ones can crash it. So each wanted variable's
framing is checked here first, and SciPy sees only those variables.
"""

import io
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import Any

from .. import _limits as limits
from .._errors import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_SPARSE_CLASS, _NUMERIC_CLASSES = 5, range(5, 16)
_COMPLEX_FLAG = 0x800


def _elements(content: bytes, order: str, padded: bool) -> Iterator[tuple[int, bytes]]:
    """The type and the data of each element."""
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(order + "II", content, at)
        if kind >> 16:
            yield kind & 0xFFFF, content[at + 4 : at + 8][: kind >> 16]
            at += 8
            continue
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (-size % 8 if padded else 0)


def read_mat(content: bytes, wanted: Collection[str]) -> dict[str, Any]:
    import scipy.io

    header = content[:_HEADER_BYTES]
    if header.startswith(b"MATLAB 7.3") or header[-2:] not in (b"IM", b"MI"):
        raise InputError("is not a .mat file of version 5 to 7; in MATLAB, save it with the option -v7")
    order, found = "<" if header[-2:] == b"IM" else ">", {}
    for kind, data in _elements(content[_HEADER_BYTES:], order, padded=False):
        if kind == _COMPRESSED:
            # The name comes early, so an unwanted variable costs next to nothing.
            start = zlib.decompressobj().decompress(data, 512)[8:]
        elif kind == _MATRIX:
            start = data
        else:
            raise ValueError("an element is not a variable")
        parts = _elements(start, order, padded=True)
        flags, dimensions, name = next(parts)[1], next(parts)[1], next(parts)[1].decode("latin-1")
        if name.lower() not in wanted:
            continue
        (attributes,), shape = (
            struct.unpack_from(order + "I", flags),
            struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions),
        )
        if attributes & 0xFF not in _NUMERIC_CLASSES or attributes & _COMPLEX_FLAG:
            raise InputError(f"{name}: is not a real matrix")
        if max(math.prod(shape), *shape) * 8 > limits.FILE_BYTES:
            raise InputError(f"{name}: its shape {shape} is above the limit of {limits.FILE_BYTES >> 20} MB")
        body = (
            zlib.decompressobj().decompress(data, 2 * limits.FILE_BYTES)[8:] if kind == _COMPRESSED else data
        )
        elements, sparse = list(_elements(body, order, padded=True)), attributes & 0xFF == _SPARSE_CLASS
        if (
            len(elements) != (6 if sparse else 4)
            or len(flags) != 8
            or any(kind not in _NUMERIC_TYPES for kind, _ in elements)
        ):
            raise ValueError(f"{name} is damaged")
        body = b"".join(
            struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)
            for kind, data in elements
        )
        found[name] = scipy.io.loadmat(
            io.BytesIO(header + struct.pack(order + "II", _MATRIX, len(body)) + body)
        )[name]
        if sparse:
            found[name] = found[name].tocsc()
            found[name].check_format(full_check=True)
    return found
