"""Labels of any kind as consecutive integer codes."""

import math
import sys
from collections import defaultdict
from functools import reduce
from itertools import count
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..spaces import Array
from ..spaces.inputs import has_masked

CODE = np.uint32
_EXPECTED = "expected numbers, text or dates"


class Groups(NamedTuple):
    """Each entry's group, from zero, and the size of each group. No group is empty."""

    codes: Array
    counts: Array
    #: The label of each group, unless they are in order: a list, an array or a `_Named`.
    labels: Any = None

    def sorted(self, values: Array) -> Array:
        """One for each group along the last axis, by label. Unlike ones stay as they first came."""
        if self.labels is None:
            return values
        try:
            if isinstance(self.labels, _Named):
                return values[..., self.labels.argsort()]
            return values[..., _argsort(self.labels)]
        except TypeError:
            return values[..., np.argsort(np.unique(self.codes, return_index=True)[1])]


def encode(labels: Any) -> tuple[Groups, tuple[int, ...]]:
    """The groups of equal labels, flattened, and the shape of the labels."""
    if parts := _factorized(labels):
        return _of_parts(parts, labels.shape), labels.shape
    array, missing = _read(labels)
    if array.ndim == 0:
        raise TypeError(f"labels is {labels!r:.60}; expected an array, with a label for each entry")
    _check_size(array.shape)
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


class _Part(NamedTuple):
    """Labels, or one component of them, as indices into their distinct values."""

    #: Negative where the label is missing.
    codes: Array
    #: An index or an extension array of pandas.
    names: Any


class _Named(NamedTuple):
    """The label of each group, in parts that compare as the entries of a tuple do."""

    parts: list[_Part]

    def argsort(self) -> Array | list[int]:
        """The groups in the order of their labels. Raises `TypeError` if these have none."""
        try:
            ranks = [np.argsort(names.argsort()).take(codes) for codes, names in self.parts]
        except (TypeError, NotImplementedError):  # the values at fault may never be compared
            columns = (names.take(codes).tolist() for codes, names in self.parts)
            return _argsort(list(zip(*columns, strict=True)))
        return np.lexsort(ranks[::-1])


def _argsort(labels: Any) -> list[int]:
    return sorted(range(len(labels)), key=labels.__getitem__)


def _factorized(labels: Any) -> list[_Part]:
    """Labels from pandas, coded by pandas itself. Empty for those that NumPy should read.

    NumPy would make a Python object of each entry of a type that it lacks.
    """
    if not hasattr(labels, "isna") or (pd := sys.modules.get("pandas")) is None:
        return []
    if isinstance(labels, pd.DataFrame):
        dtypes = set(labels.dtypes)
    elif isinstance(labels, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        dtypes = {labels.dtype}
    else:
        return []
    if len(dtypes) != 1 or (
        isinstance(dtype := dtypes.pop(), np.dtype) and dtype.kind not in "OmM"
    ):
        return []
    if labels.ndim == 1:
        return _parts(pd, labels)
    stacked = pd.concat([column for _, column in labels.items()], ignore_index=True)
    by_rows = np.arange(labels.size).reshape(labels.shape[::-1]).T.ravel()
    return [_Part(codes.take(by_rows), names) for codes, names in _parts(pd, stacked)]


def _parts(pd: ModuleType, labels: Any) -> list[_Part]:
    """Pairs and intervals are split, since pandas would hash an object for each of those too."""
    if isinstance(labels, pd.MultiIndex):
        coded = list(zip(labels.codes, labels.levels, strict=True))
    elif isinstance(column := getattr(labels, "array", labels), pd.arrays.IntervalArray):
        return _parts(pd, column.left) + _parts(pd, column.right)
    elif isinstance(column, pd.Categorical):
        coded = [(column.codes, column.categories)]
    else:
        try:
            coded = [column.factorize()]
        except (TypeError, NotImplementedError) as error:
            raise TypeError(
                f"labels of dtype {labels.dtype} cannot be compared ({error}); {_EXPECTED}"
            ) from error
    return [_by_value(pd, codes, names) for codes, names in coded]


def _by_value(pd: ModuleType, codes: Array, names: Any) -> _Part:
    """A part whose names compare as their values do, and not as the type that holds them."""
    if names.dtype.kind == "f":  # nullable types can hold a NaN, and Arrow's tell -0.0 from 0.0
        names = pd.Index(names.to_numpy(float, na_value=np.nan))
    if names.dtype.kind == "f" or (not isinstance(names, pd.MultiIndex) and names.isna().any()):
        merged, names = names.factorize()  # which also drops a missing name, as a level may have
        codes = np.append(merged, -1).take(codes)
    if isinstance(names.dtype, pd.CategoricalDtype):  # it sorts by the order of its categories
        names = names.astype(names.dtype.categories.dtype)
    return _Part(codes, names)


def _of_parts(parts: list[_Part], shape: tuple[int, ...]) -> Groups:
    """The groups of entries that agree in every part."""
    _check_size(shape)
    _refuse(reduce(np.minimum, [part.codes for part in parts]) < 0, shape)
    groups = _of_integers(parts[0].codes)
    for codes, names in parts[1:]:
        groups = _of_integers(groups.codes * np.uint64(len(names)) + codes.astype(np.uint64))
    member = np.empty(groups.counts.size, np.intp)
    member[groups.codes] = np.arange(groups.codes.size)
    return groups._replace(labels=_Named([_Part(codes[member], names) for codes, names in parts]))


def _read(labels: Any) -> tuple[Array, Array | None]:
    """An array that is equal where the labels are, and their mask if they have one."""
    if isinstance(labels, np.ma.MaskedArray) and np.ma.is_masked(labels):
        return labels.data, np.ma.getmaskarray(labels)
    if isinstance(labels, list | tuple) and labels and np.ndim(labels[0]) and has_masked(labels):
        return _read(np.ma.array(labels))
    try:
        array = np.asarray(labels)
    except ValueError as error:
        raise ValueError(f"labels is not a rectangular array: {error}") from error
    if isinstance(labels, list | tuple) and array.dtype.kind in "fSU":
        # NumPy would turn NaN among text into "nan", and round large integers among floats.
        array = np.array(labels, object)
    return array, None


def _check_size(shape: tuple[int, ...]) -> None:
    if not 0 < math.prod(shape) <= np.iinfo(CODE).max:
        raise ValueError(f"labels has shape {shape}; expected 1 to 2³² - 1 entries")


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
        raise TypeError(f"labels has an {error}; {_EXPECTED}") from error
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
