"""Matrices in NumPy's .npz and MATLAB's .mat files. Nothing is ever unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .. import _checks as check
from .. import _limits as limits
from .._errors import InputError
from .._types import Array, PathName
from ._disk import as_path, read_bytes, replacing
from ._matlab import read_mat

SUFFIXES = (".npz", ".mat")


def check_suffix(path: PathName) -> str:
    suffix = as_path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"the name must end in {' or '.join(SUFFIXES)}")
    return suffix


def _read_npz(content: bytes, wanted: Collection[str]) -> dict[str, Any]:
    found = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name.lower() not in wanted:
                continue
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                shape, _, kind = (
                    np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                )(file)
                if kind.kind not in "biufc":
                    raise InputError(f"{name}: does not hold plain numbers; pickled objects are never loaded")
                if math.prod(shape) * 8 > limits.FILE_BYTES:
                    raise InputError(
                        f"{name}: its shape {shape} is above the limit of {limits.FILE_BYTES >> 20} MB"
                    )
                file.seek(0)
                found[name] = np.lib.format.read_array(file, allow_pickle=False)
    return found


def read_arrays(path: PathName, names: Collection[str]) -> dict[str, Array]:
    """Those of `names` that the file has, in any letter case."""
    suffix, content = check_suffix(path), read_bytes(path)
    wanted = {name.lower() for name in names}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = (_read_npz if suffix == ".npz" else read_mat)(content, wanted)
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as almost any exception of zipfile, zlib or NumPy.
        raise InputError(f"is not a valid {suffix} file, or is truncated ({error})") from None
    folded = {name.lower(): array for name, array in found.items()}
    return {
        name: check.finite_array(found.get(name, folded[name.lower()]), name)
        for name in names
        if name.lower() in folded
    }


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
