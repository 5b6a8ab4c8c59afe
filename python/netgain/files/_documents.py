"""TOML and JSON files as people save them."""

import codecs
import json
import logging
import math
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import PathName
from ._disk import read_bytes
from ._table import mapping

_ENCODING_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: Strings and comments. Each form also matches where it is left open, so that the scan stays linear.
_QUOTED = re.compile(
    r'''("""(?:\\.|[^\\"]++|"(?!""))*+"{0,5}|\'\'\'(?:[^']++|'(?!''))*+'{0,5}|"(?:\\.|[^"\\\n]++)*+"?|'[^'\n]*+'?|\#[^\n]*+)''',
    re.DOTALL,
)
#: Western words have no such run of characters outside ASCII.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}")
_TYPOGRAPHY = str.maketrans(dict.fromkeys(check.MINUS_SIGNS, "-") | dict.fromkeys("\u00a0\u2009\u202f", " "))


def _check_code_page(content: str, path: PathName) -> None:
    """Windows-1252 reads nearly any bytes, so names in another code page would be garbled unseen."""
    meant = "".join(piece for piece in _QUOTED.split(content) if not piece.startswith("#"))
    words = [word for word in re.findall(r'[^\s"=]+', meant.translate(_TYPOGRAPHY)) if not word.isascii()]
    if garbled := next(filter(_NOT_WESTERN.search, words), None):
        raise InputError(
            f"is not in UTF-8, and as Windows-1252 it has the text {check.shown(garbled)}; "
            "its code page cannot be told, so save it as UTF-8"
        )
    if words:
        logging.getLogger("netgain").warning(
            "%s: is not in UTF-8, so it was read as Windows-1252; if %s is garbled, save it as UTF-8",
            path,
            check.shown(words[0]),
        )


def _decode(content: bytes, path: PathName) -> str:
    marked = [encoding for mark, encoding in _ENCODING_MARKS if content.startswith(mark)]
    wide = ["utf-16-be" if content[0] == 0 else "utf-16-le"] if 0 in content[:2] else []
    for encoding in marked[:1] or wide or ["utf-8", "cp1252"]:
        try:
            decoded = content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeError:
            continue
        if encoding == "cp1252":
            _check_code_page(decoded, path)
        return decoded
    raise InputError("is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def read_text(path: PathName) -> str:
    return _decode(read_bytes(path), path)


def _check_nesting(code: str) -> None:
    """Before parsing, since the parsers recurse on brackets and are quadratic in a dotted key."""
    letters = np.frombuffer(code.encode("ascii", "replace"), np.uint8)
    brackets = letters[np.isin(letters, list(b"[]{}"))]
    depth = np.cumsum(np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1)), dtype=np.int32)
    marks = letters[np.isin(letters, list(b".,=\n"))].tobytes()
    if depth.max(initial=0) > limits.NESTING or b"." * limits.NESTING in marks:
        raise InputError(f"is nested more than {limits.NESTING} deep, which is the limit")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"the key {check.shown(key)} is given twice")
        result[key] = value
    return result


def _plain(code: str) -> str:
    """Mends what lies outside strings: typographic signs, and Greek keys, which TOML wants quoted."""
    return re.sub(
        r"[\w-]++(?=\s*+[=.\]])|[\w-]++()",
        lambda word: word[0] if word[0].isascii() or word[1] is not None else f'"{word[0]}"',
        code.translate(_TYPOGRAPHY),
    )


def read_document(path: PathName) -> Mapping[str, Any]:
    """The top-level table of a TOML or JSON file. Errors leave naming the file to the caller."""
    pieces = _QUOTED.split(_decode(read_bytes(path), path))
    pieces[::2] = [piece if piece.isascii() else _plain(piece) for piece in pieces[::2]]
    _check_nesting("".join(pieces[::2]))
    content = "".join(pieces)
    if not content.strip():
        raise InputError("is empty")
    is_json = content.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        return mapping(
            json.loads(content, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(content), ""
        )
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid {'JSON' if is_json else 'TOML'}: {error}{_hint(content, str(error), is_json)}"
        ) from None


def _hint(content: str, message: str, is_json: bool) -> str:
    if "at end of document" in message or (is_json and content.count("{") > content.count("}")):
        return "; the file seems truncated"
    found = re.search(r"line (\d+),? column (\d+)", message)
    line, column = (content.split("\n")[int(found[1]) - 1], int(found[2])) if found else ("", 0)
    if re.search(r"\d,\d", line[max(column - 3, 0) : column + 2]):
        return f"; {check.DECIMAL_COMMA}"
    return '; use straight quotes (")' if re.search("[“”‘’„]", line) else ""


def _portable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _portable(value.tolist())
    if isinstance(value, Mapping):
        return {key: _portable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_portable(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(value: Any) -> str:
    """Strict JSON, with "inf" for infinity and null for NaN. Long lists stay on one line."""

    def layout(entry: Any, indent: str) -> str:
        inner = indent + "  "
        if isinstance(entry, dict) and entry:
            lines = (f"{inner}{json.dumps(key)}: {layout(item, inner)}" for key, item in entry.items())
            return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
        if isinstance(entry, list) and entry and isinstance(entry[0], dict):
            return "[\n" + ",\n".join(inner + json.dumps(item) for item in entry) + f"\n{indent}]"
        return json.dumps(entry)

    return layout(_portable(value), "") + "\n"


def stored_number(value: object, place: str) -> float:
    """Reads back a number that `to_json` wrote."""
    if value is None:
        return math.nan
    return float(value) if value in ("inf", "-inf", "nan") else check.number(value, place)


def csv_text(value: object) -> str:
    """A cell that no spreadsheet takes for a formula."""
    cell = str(value)
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
