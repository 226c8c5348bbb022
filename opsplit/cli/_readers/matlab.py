"""Variables of MATLAB files, read by SciPy once their structure has been checked."""

import io
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io
from scipy import sparse

from opsplit.cli._errors import InputError
from opsplit.cli._readers.matlab_layout import extract_variable, not_numbers
from opsplit.cli._readers.options import ReadOptions
from opsplit.cli._readers.variables import choose_variable


def read_matlab(stream: IO[bytes], name: str, variable: str | None, options: ReadOptions) -> Any:
    """Read a variable, or a field of a struct such as ``Problem.A``."""
    major = scipy.io.matlab.matfile_version(stream)[0]
    if major == 2:
        raise InputError(f"{name}: is a version 7.3 (HDF5) file; save it again with save -v7")
    root, dot, field = (variable or "").partition(".")
    if major == 0:
        shapes = {entry[0]: entry for entry in scipy.io.whosmat(stream)}
        root = choose_variable(shapes, root or None, name)
        _, shape, kind = shapes[root]
        options.check_size(f"{name}:{root}", shape, 0 if kind == "sparse" else None)
        stream.seek(0)
        stream = io.BytesIO(stream.read())  # Unlike a file, this allocates only what it holds.
    else:
        root, checked = extract_variable(stream, name, root or None, options)
        stream = io.BytesIO(checked)
    arrays = dict(_arrays(root, scipy.io.loadmat(stream, variable_names=[root])[root]))
    if not arrays:
        raise InputError(f"{name}:{root}: is not an array of numbers")
    numbers = [path for path, array in arrays.items() if not isinstance(array, bytes)]
    path = choose_variable(
        arrays if dot else numbers or arrays, root + dot + field if dot else None, name
    )
    if isinstance(arrays[path], bytes):
        raise not_numbers(f"{name}:{path}", arrays[path])
    return arrays[path]


def _arrays(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield a variable's numeric arrays, and the classes of its objects, by dotted name."""
    if sparse.issparse(value):
        yield path, value
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        kind = value.item()[-2]
        yield path, kind.encode() if isinstance(kind, str) else kind
    elif isinstance(value, np.ndarray):
        if value.dtype.kind in "biufc":
            yield path, value
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from _arrays(f"{path}.{field}", value[field].item())
