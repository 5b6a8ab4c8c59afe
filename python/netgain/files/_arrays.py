"""Matrices in NumPy's .npz and MATLAB's .mat files. Nothing is ever unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import Array, PathName
from ._disk import as_path, read_bytes, replacing
from ._matlab import mat_variables
from ._variables import Variable, contents

SUFFIXES = (".npz", ".mat")


def check_suffix(path: PathName) -> str:
    suffix = as_path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"the name must end in {' or '.join(SUFFIXES)}")
    return suffix


def _npz_array(archive: zipfile.ZipFile, member: str) -> Any:
    with archive.open(member) as file, warnings.catch_warnings(action="ignore"):
        return np.lib.format.read_array(file, allow_pickle=False)


def _npz_texts(archive: zipfile.ZipFile, member: str) -> list[str]:
    return [str(entry) for entry in _npz_array(archive, member).flat]


def _npz_variables(content: bytes) -> Iterator[Variable]:
    archive, npy = zipfile.ZipFile(io.BytesIO(content)), np.lib.format
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        with archive.open(member) as file:
            if name == member and not file.peek(8).startswith(npy.MAGIC_PREFIX):  # type: ignore[attr-defined]
                yield Variable(name, "not an array")
                continue
            old = npy.read_magic(file) == (1, 0)
            shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if kind.kind in "biufc":
            yield Variable.of_numbers(name, shape, partial(_npz_array, archive, member))
        elif kind.kind == "U" and math.prod(shape) * max(kind.itemsize, 8) <= limits.FILE_BYTES:
            yield Variable(name, "not numbers", load_texts=partial(_npz_texts, archive, member))
        elif kind.hasobject:
            yield Variable(name, "pickled, which is never loaded; give np.savez each matrix by name")
        else:
            yield Variable(name, "not numbers")


def read_variables(path: PathName) -> dict[str, Variable]:
    suffix, content = check_suffix(path), read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            each = (_npz_variables if suffix == ".npz" else mat_variables)(content)
            found = list(islice(each, limits.VARIABLES + 1))
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as almost any exception of zipfile, zlib or NumPy.
        raise InputError(f"is not a valid {suffix} file, or is truncated ({error})") from None
    if len(found) > limits.VARIABLES:
        raise InputError(f"has more variables than the limit of {limits.VARIABLES:,}")
    return {variable.name: variable for variable in found}


def read_matrix(path: PathName, name: str) -> Array:
    """By its exact name, or else in any letter case if that leaves no doubt."""
    variables = read_variables(path)
    alike = [name] if name in variables else [own for own in variables if own.lower() == name.lower()]
    if len(alike) != 1:
        trouble = "has several matrices that may be" if alike else "has no matrix"
        raise InputError(f"{trouble} {check.shown(name)}. {contents(variables)}")
    return variables[alike[0]].read()


def write_arrays(path: PathName, arrays: Mapping[str, Any]) -> None:
    suffix = check_suffix(path)
    with replacing(path) as file:
        if suffix == ".npz":
            np.savez_compressed(file, **arrays)
        else:
            import scipy.io

            cells = {
                name: array.astype(object) if array.dtype.kind == "U" else array
                for name, array in arrays.items()
            }
            scipy.io.savemat(file, cells, do_compression=True)
