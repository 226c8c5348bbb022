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
    #: The label of each group, unless they are in order.
    labels: Any = None

    def sorted(self, values: Array) -> Array:
        """One for each group along the last axis, by label. Unlike ones stay as they first came."""
        if self.labels is None:
            return values
        try:
            return values[..., sorted(range(len(self.labels)), key=self.labels.__getitem__)]
        except TypeError:
            return values[..., np.argsort(np.unique(self.codes, return_index=True)[1])]


def encode(labels: Any) -> tuple[Groups, tuple[int, ...]]:
    """The groups of equal labels, flattened, and the shape of the labels."""
    array, missing, names = _read(labels)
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
    if names is not None:  # a category may be unused
        if len(names) > groups.counts.size:
            names = names[np.bincount(flat, minlength=len(names)) > 0]
        groups = groups._replace(labels=names)
    return groups, array.shape


class _Read(NamedTuple):
    #: Equal where the labels are.
    array: Array
    #: A mask, if the labels have one.
    missing: Any = None
    #: The labels, if `array` holds indices of them.
    names: Array | None = None


def _read(labels: Any) -> _Read:
    if isinstance(labels, np.ma.MaskedArray) and np.ma.is_masked(labels):
        return _Read(labels.data, labels.mask)
    if isinstance(labels, list | tuple) and labels and np.ndim(labels[0]) and has_masked(labels):
        return _read(np.ma.array(labels))
    if hasattr(labels, "factorize") and getattr(labels.dtype, "kind", "O") in "OTU":
        # Text or categories from pandas, which hashes them faster than a dict does.
        column = getattr(labels, "array", labels) if labels.dtype == "category" else labels
        codes, names = (
            (column.codes, column.categories) if labels.dtype == "category" else column.factorize()
        )
        if not hasattr(labels, "levels"):  # a MultiIndex does not flag missing parts
            return _Read(np.asarray(codes), np.asarray(codes) < 0, np.asarray(names))
    if hasattr(labels, "isna") and not isinstance(getattr(labels, "dtype", None), np.dtype):
        return _Read(np.asarray(labels), np.asarray(labels.isna()))
    try:
        array = np.asarray(labels)
    except ValueError as error:
        raise ValueError(f"labels is not a rectangular array: {error}") from error
    if isinstance(labels, list | tuple) and array.dtype.kind in "fSU":
        # NumPy would turn NaN among text into "nan", and round large integers among floats.
        array = np.array(labels, object)
    return _Read(array)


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
    is_exact = np.array_equal(member.take(groups.codes), values)
    return groups._replace(labels=member) if is_exact else _by_sorting(values)


def _of_objects(values: list[Any], shape: tuple[int, ...]) -> Groups:
    code_of: dict[Any, int] = defaultdict(count().__next__)
    try:
        codes = np.fromiter(map(code_of.__getitem__, values), np.intp, len(values))
    except TypeError as error:
        raise TypeError(f"labels has an {error}; expected numbers, text or dates") from error
    if missing := [code for label, code in code_of.items() if _is_missing(label)]:
        _refuse(np.isin(codes, missing), shape)
    return Groups(codes.astype(CODE), np.bincount(codes), list(code_of))


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas's NA is neither equal nor unequal to itself
        return True
