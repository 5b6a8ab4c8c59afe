"""The variables of a .mat file of version 5 to 7, and the fields of its structs.

SciPy's reader trusts the sizes in a file, and damaged ones can crash it. So the framing is read
here, and SciPy sees one checked numeric matrix at a time.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

from .. import _limits as limits
from .._errors import InputError
from ._variables import Variable

_HEADER_BYTES = 128
#: The version and the byte order at the end of a header of version 7.3.
_HDF5_MARKS = (b"\0\2IM", b"\2\0MI")
#: A variable's class, shape and name lie within so many of its first bytes.
_START_BYTES = 512
#: No more is unpacked of one matrix, or of all structs together.
_MOST_UNPACKED = 2 * limits.FILE_BYTES
#: Structs within structs are looked into to this depth.
_DEEPEST = 4

# The types of elements.
_TEXT, _MATRIX, _COMPRESSED = 1, 14, 15
_NUMERIC_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_ENCODINGS = {2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16"}
# The classes of variables. An opaque one is an object of a newer kind, which has no shape.
_CELL, _STRUCT, _OBJECT, _CHARACTERS, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17
_NUMERIC_CLASSES = range(5, 16)
_OTHER_CLASSES = {_CHARACTERS: "text", 16: "function"}
_COMPLEX_FLAG = 0x800

_Data: TypeAlias = bytes | memoryview


def _text(data: _Data) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")


def _unpacked(data: _Data, most: int) -> memoryview:
    """The body of a compressed variable, or its start."""
    return memoryview(zlib.decompressobj().decompress(data, most))[8:]


class _Reader:
    def __init__(self, header: bytes) -> None:
        self._header = header
        self._order = "<" if header[-2:] == b"IM" else ">"
        self._room = _MOST_UNPACKED

    def elements(self, content: _Data, padded: bool = True) -> Iterator[tuple[int, _Data]]:
        """The type and the data of each element."""
        at = 0
        while at < len(content):
            kind, size = struct.unpack_from(self._order + "II", content, at)
            if kind >> 16:
                yield kind & 0xFFFF, content[at + 4 : at + 8][: kind >> 16]
                at += 8
                continue
            yield kind, content[at + 8 : at + 8 + size]
            at += 8 + size + (-size % 8 if padded else 0)

    def _parts(self, body: _Data) -> Iterator[_Data]:
        """The data of a variable's elements, of which no more may be asked for than there are."""
        yield from (data for _, data in self.elements(body))
        raise ValueError("a variable ends too early")

    def variables(
        self, start: _Data, unpack: Callable[[], _Data] | None = None, field: str = "", depth: int = 0
    ) -> Iterator[Variable]:
        """One variable, or the fields of a struct. `start` is all of it, unless `unpack` gives that."""
        body = unpack or (lambda: start)
        parts = self._parts(start)
        (attributes,) = struct.unpack_from(self._order + "I", next(parts))
        kind = attributes & 0xFF
        dimensions = b"" if kind == _OPAQUE else next(parts)
        shape = struct.unpack(f"{self._order}{len(dimensions) // 4}I", dimensions)
        own_name = _text(next(parts))
        name = field or own_name
        if not name:
            # The nameless variable has the insides of the file's objects.
            return
        if kind in (_OBJECT, _OPAQUE):
            if kind == _OPAQUE:
                next(parts)  # The type system comes before the class.
            yield Variable(name, f"{_text(next(parts))} object")
        elif kind == _STRUCT and math.prod(shape) == 1 and depth < _DEEPEST:
            yield from self._fields(name, body, depth)
        elif kind == _STRUCT:
            yield Variable(name, "struct" if math.prod(shape) == 1 else "array of structs")
        elif kind == _CELL:
            yield Variable(name, "cell array", load_texts=lambda: self._texts(body()))
        elif kind not in _NUMERIC_CLASSES:
            yield Variable(name, _OTHER_CLASSES.get(kind, "of an unknown kind"))
        elif attributes & _COMPLEX_FLAG:
            yield Variable(name, "complex")
        else:
            yield Variable.of_numbers(name, shape, lambda: self._numbers(body(), sparse=kind == _SPARSE))

    def _fields(self, name: str, body: Callable[[], _Data], depth: int) -> Iterator[Variable]:
        if depth == 0:
            content = body() if self._room > 0 else b""
            self._room -= len(content) + 8
            if self._room <= 0:
                yield Variable(name, "struct, too large to look into")
                return
        else:
            content = body()
        parts = islice(self._parts(content), 3, None)
        (width,) = struct.unpack(self._order + "I", next(parts))
        names = next(parts)
        if not names:
            yield Variable(name, "struct without fields")
            return
        for at, data in zip(range(0, len(names), width), parts, strict=False):
            field = f"{name}.{_text(names[at : at + width])}"
            if data:
                yield from self.variables(data, field=field, depth=depth + 1)
            else:
                yield Variable.of_numbers(field, (0, 0), list)

    def _texts(self, body: _Data) -> list[str]:
        texts = []
        for _, cell in islice(self.elements(body), 3, None):
            (_, flags), _, _, (kind, data) = islice(self.elements(cell), 5)
            if struct.unpack_from(self._order + "I", flags)[0] & 0xFF != _CHARACTERS:
                raise ValueError("a cell is not text")
            encoding = _ENCODINGS[kind].replace("16", "16-le" if self._order == "<" else "16-be")
            texts.append(bytes(data).decode(encoding))
        return texts

    def _numbers(self, body: _Data, *, sparse: bool) -> Any:
        import scipy.io

        count = 6 if sparse else 4
        elements = list(islice(self.elements(body), count + 1))
        if len(elements) != count or len(elements[0][1]) != 8:
            raise ValueError("its parts are not those of a matrix")
        # The field of a struct has no name of its own.
        elements[2] = (_TEXT, b"matrix")
        if any(kind not in _NUMERIC_TYPES for kind, _ in elements):
            raise ValueError("a part is not numeric")
        framed = b"".join(
            struct.pack(self._order + "II", kind, len(data)) + data + bytes(-len(data) % 8)
            for kind, data in elements
        )
        file = io.BytesIO(self._header + struct.pack(self._order + "II", _MATRIX, len(framed)) + framed)
        with warnings.catch_warnings(action="ignore"):
            matrix = scipy.io.loadmat(file)["matrix"]
        if sparse:
            matrix = matrix.tocsc()
            matrix.check_format(full_check=True)
        return matrix


def mat_variables(content: bytes) -> Iterator[Variable]:
    header = content[:_HEADER_BYTES]
    if header.startswith(b"MATLAB 7.3") or header[-4:] in _HDF5_MARKS:
        raise InputError(
            "is a .mat file of version 7.3, which netgain does not read; in MATLAB, load it "
            "and run save('model.mat', '-v7')"
        )
    if header[-2:] not in (b"IM", b"MI"):
        raise InputError(
            "is not a .mat file of version 5 to 7; in MATLAB or Octave, save it with the option -v7"
        )
    reader = _Reader(header)
    for kind, data in reader.elements(memoryview(content)[_HEADER_BYTES:], padded=False):
        if kind == _COMPRESSED:
            yield from reader.variables(
                _unpacked(data, _START_BYTES), partial(_unpacked, data, _MOST_UNPACKED)
            )
        elif kind == _MATRIX:
            yield from reader.variables(data)
        else:
            raise ValueError("an element is not a variable")
