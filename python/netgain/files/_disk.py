"""Reading within a size limit, and writing that never leaves half a file."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import PathName


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a file, but found {check.shown(path)}")
    return Path(path)


def read_bytes(path: PathName) -> bytes:
    try:
        with as_path(path).open("rb") as file:
            # A pipe has no size, so the read is capped as well.
            too_large = os.fstat(file.fileno()).st_size > limits.FILE_BYTES
            content = b"" if too_large else file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if too_large or len(content) > limits.FILE_BYTES:
        raise InputError(f"is larger than the limit of {limits.FILE_BYTES >> 20} MB")
    return content


def standard_stream(path: PathName) -> int | None:
    """The descriptor of standard output or error, if `path` is a name for it, as /dev/stdout is."""
    for descriptor in (1, 2):
        with suppress(OSError, ValueError):
            found = Path(path).stat()
            is_null = os.path.samestat(found, Path(os.devnull).stat())
            if not is_null and os.path.samestat(found, os.fstat(descriptor)):
                return descriptor
    return None


def _is_special(target: Path) -> bool:
    """A device or a pipe must be written to, not replaced."""
    return target.exists() and not target.is_file()


def check_writable(path: PathName) -> Path:
    """Fails before the work, where writing would fail after it."""
    target = as_path(path)
    try:
        if target.is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        if not target.parent.is_dir():
            raise InputError(f"{path}: cannot be written: the folder {target.parent} does not exist")
        changed = target if _is_special(target) else Path(os.path.realpath(target)).parent
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    if not standard_stream(target) and not os.access(changed, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")
    return target


@contextmanager
def replacing(path: PathName) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete and on disk."""
    target = check_writable(path)
    try:
        descriptor = standard_stream(target)
        if descriptor or _is_special(target):
            with os.fdopen(os.dup(descriptor), "wb") if descriptor else target.open("wb") as file:
                yield file
            return
        target = target.resolve()
        draft = target.with_name(f".netgain-{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_text(path: PathName, content: str) -> None:
    with replacing(path) as file:
        file.write(content.encode())
