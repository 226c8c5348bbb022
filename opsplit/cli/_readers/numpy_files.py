"""NumPy's npy and npz files, and SciPy's sparse npz files. Nothing is unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from opsplit.cli._errors import InputError
from opsplit.cli._readers.options import ReadOptions
from opsplit.cli._readers.variables import choose_variable

_SPARSE_PARTS = ("data", "indices", "indptr", "row", "col", "coords", "offsets")


def read_npy(stream: IO[bytes], name: str, options: ReadOptions) -> NDArray[Any]:
    """Read one array, checking its header first."""
    shape, fortran, dtype = _read_header(stream, name)
    options.check_size(name, shape)
    size = math.prod(shape) * dtype.itemsize
    data = stream.read(size)
    if len(data) < size:
        raise InputError(f"{name}: is truncated: its data ends after {len(data)} of {size} bytes")
    if stream.read(1):  # Reading to the end also verifies the checksum of a compressed file.
        raise InputError(f"{name}: more data follows its {size} bytes; save one array in a file")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C").copy("K")


def read_npz(stream: IO[bytes], name: str, variable: str | None, options: ReadOptions) -> Any:
    """Read the named array, or else the sparse matrix or the only array."""
    try:
        archive = zipfile.ZipFile(stream)
    except zipfile.BadZipFile:
        raise InputError(f"{name}: is truncated: the index at its end is missing") from None
    with archive:
        members = [member[:-4] for member in archive.namelist() if member.endswith(".npy")]
        if not members and archive.namelist():
            raise InputError(
                f"{name}: is a zip archive, or a spreadsheet other than xlsx; unpack it, or "
                "export the numbers as CSV"
            )
        if variable is None and {"format", "shape", "data"} <= set(members):
            _check_sparse_parts(archive, members, name, options)
            stream.seek(0)
            return sparse.load_npz(stream)
        variable = choose_variable(members, variable, name)
        with archive.open(f"{variable}.npy") as member:
            return read_npy(member, f"{name}:{variable}", options)


def _read_header(
    stream: IO[bytes], name: str, kinds: str = "biufc"
) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        first = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0(stream) if first else npy.read_array_header_2_0(stream)
    except ValueError:
        raise InputError(f"{name}: its npy header is truncated or damaged") from None
    dtype = header[2]
    if dtype.hasobject:
        raise InputError(
            f"{name}: holds pickled Python objects, which are never loaded; save an array of "
            "numbers, or a sparse matrix with scipy.sparse.save_npz"
        )
    if dtype.kind not in kinds or dtype.itemsize > 32:
        raise InputError(f"{name}: holds values of type {dtype}; expected numbers")
    return header


def _check_sparse_parts(
    archive: zipfile.ZipFile, members: list[str], name: str, options: ReadOptions
) -> None:
    """Check the size and type of everything that ``load_npz`` is about to read."""
    stored = 0
    for part in members:
        if part not in (*_SPARSE_PARTS, "format", "shape", "_is_array"):
            continue
        kinds = {"data": "biufc", "format": "SU", "_is_array": "b"}.get(part, "iu")
        with archive.open(f"{part}.npy") as member:
            size = math.prod(_read_header(member, f"{name}:{part}", kinds)[0])
        if part == "data":
            stored = size
        else:  # Row pointers are one more than the rows, and coordinates come in pairs.
            options.check_size(f"{name}:{part}", [size // 2])
    with archive.open("shape.npy") as member:
        shape = read_npy(member, f"{name}:shape", options)
    options.check_size(name, shape.ravel().tolist(), stored)
