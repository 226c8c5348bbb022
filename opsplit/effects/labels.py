"""Labels of any kind as consecutive integer codes."""

from collections import defaultdict
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..spaces import Array
from ..spaces.inputs import has_masked

CODE = np.uint32


class Groups(NamedTuple):
    """Each entry's group, from zero, and the size of each group. No group is empty."""

    codes: Array
    counts: Array


def encode(labels: Any) -> tuple[Groups, tuple[int, ...]]:
    """The groups of equal labels, flattened, and the shape of the labels."""
    array, missing = _read(labels)
    if array.ndim == 0:
        raise TypeError(f"labels is {labels!r:.60}; expected an array, with a label for each entry")
    if not 0 < array.size <= np.iinfo(CODE).max:
        raise ValueError(f"labels has shape {array.shape}; expected 1 to 2³² - 1 entries")
    flat, kind = array.ravel(), array.dtype.kind
    if missing is None and kind in "fcmM":
        missing = np.isnan(flat)
    _refuse(missing, array.shape)
    if kind in "OT":
        groups = _of_objects(flat.tolist(), array.shape)
    elif kind in "biumM":
        groups = _of_integers(flat if kind in "iu" else flat.astype(np.int64))
    elif kind == "f" and (whole := _whole(flat)) is not None:
        groups = _of_integers(whole)
    elif kind in "SU":
        groups = _of_text(flat)
    else:
        _refuse(flat != flat, array.shape)  # records with a NaN
        groups = _by_sorting(flat)
    return groups, array.shape


def _read(labels: Any) -> tuple[Array, Any]:
    """An array that is equal where the labels are, and a mask of missing ones if they have one."""
    if isinstance(labels, np.ma.MaskedArray) and np.ma.is_masked(labels):
        return labels.data, labels.mask
    if isinstance(labels, list | tuple) and labels and np.ndim(labels[0]) and has_masked(labels):
        return _read(np.ma.array(labels))
    if hasattr(labels, "factorize") and getattr(labels.dtype, "kind", "O") in "OTU":
        # Text or categories from pandas, which hashes them faster than a dict does.
        column = getattr(labels, "array", labels) if labels.dtype == "category" else labels
        codes = np.asarray(column.codes if labels.dtype == "category" else column.factorize()[0])
        if not hasattr(labels, "levels"):  # a MultiIndex does not flag missing parts
            return codes, codes < 0
    if hasattr(labels, "isna") and not isinstance(getattr(labels, "dtype", None), np.dtype):
        return np.asarray(labels), np.asarray(labels.isna())
    try:
        array = np.asarray(labels)
    except ValueError as error:
        raise ValueError(f"labels is not a rectangular array: {error}") from error
    if isinstance(labels, list | tuple) and array.dtype.kind in "fSU":
        # NumPy would turn NaN among text into "nan", and round large integers among floats.
        array = np.array(labels, object)
    return array, None


def _refuse(missing: Any, shape: tuple[int, ...]) -> None:
    if missing is not None and missing.any():
        index = tuple(int(i) for i in np.unravel_index(np.argmax(missing), shape))
        raise ValueError(
            f"labels has a missing value at index {index} ({np.count_nonzero(missing)} in all); "
            "expected a label for each entry. Drop those entries, or give them a label of their own"
        )


def _whole(values: Array) -> Array | None:
    """Floats as integers, if that is what they are."""
    if not -(2.0**62) < float(values.min()) <= float(values.max()) < 2.0**62:
        return None
    whole = values.astype(np.int64)
    return whole if np.array_equal(whole, values) else None


def _of_integers(values: Array) -> Groups:
    """By counting, unless the range is much larger than the data."""
    low, high = values.min(), values.max()
    if int(high) - int(low) > 4 * values.size + 1000:
        return _by_sorting(values)
    if low or values.dtype != np.intp:
        values = np.subtract(values, low, dtype=np.intp, casting="unsafe")
    counts = np.bincount(values)
    if counts.all():
        return Groups(values.astype(CODE), counts)
    used = counts > 0
    return Groups((np.cumsum(used) - 1).astype(CODE).take(values), counts[used])


def _by_sorting(values: Array) -> Groups:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return Groups(codes.astype(CODE), counts)


def _of_text(values: Array) -> Groups:
    """Sort hashes, which is quicker than sorting text, and check that none collided."""
    characters: Array = values.view(np.uint32 if values.dtype.kind == "U" else np.uint8)
    characters = characters.reshape(values.size, -1)
    multipliers = np.random.default_rng(0).integers(2**64, size=characters.shape[1], dtype="u8")
    groups = _of_integers(np.einsum("ij,j->i", characters, multipliers))
    member = np.empty(groups.counts.size, values.dtype)
    member[groups.codes] = values
    return groups if np.array_equal(member.take(groups.codes), values) else _by_sorting(values)


def _of_objects(values: list[Any], shape: tuple[int, ...]) -> Groups:
    code_of: dict[Any, int] = defaultdict(count().__next__)
    try:
        codes = np.fromiter(map(code_of.__getitem__, values), np.intp, len(values))
    except TypeError as error:
        raise TypeError(f"labels has an {error}; expected numbers, text or dates") from error
    if missing := [code for label, code in code_of.items() if _is_missing(label)]:
        _refuse(np.isin(codes, missing), shape)
    return Groups(codes.astype(CODE), np.bincount(codes))


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas's NA is neither equal nor unequal to itself
        return True
