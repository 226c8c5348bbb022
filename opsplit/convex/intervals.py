"""Reading lower and upper limits."""

import math
from typing import Any

import numpy as np

from ..spaces import Array
from ..spaces.inputs import plain
from ..spaces.precision import data_eps, working_dtype
from .forms import Interval


def read_interval(lower: Any, upper: Any) -> tuple[Interval, float]:
    """Give private copies in double precision, and the rounding of the limits as given."""
    (low, low_eps), (high, high_eps) = _read(lower, "lower", -np.inf), _read(upper, "upper", np.inf)
    try:  # one of them may have a last axis of columns
        pair = np.broadcast_arrays(*_aligned(low, high))
    except ValueError:
        if low.size != high.size:
            raise ValueError(
                f"lower has shape {low.shape}, and upper {high.shape}; expected one shape"
            ) from None
        pair = low.ravel(), high.ravel()
    if (crossed := pair[0] > pair[1]).any():
        at = tuple(np.argwhere(crossed)[0].tolist())
        raise ValueError(
            f"lower is {pair[0][at]} and upper is {pair[1][at]}{_place(at)}; "
            "expected lower <= upper"
        )
    return (low, high), max(low_eps, high_eps)


def fitted(interval: Interval, dims: tuple[int, ...], entry: str) -> Interval:
    """Make each limit a scalar, or flat, or a row for each column, for vectors of these dims."""
    lower, upper = (
        _fitted(limit, name, dims, entry)
        for limit, name in zip(interval, ("lower", "upper"), strict=True)
    )
    if len({len(limit) for limit in (lower, upper) if limit.ndim > 1}) > 1:
        raise ValueError(
            f"lower has {len(lower)} columns, and upper {len(upper)}; expected as many"
        )
    return lower, upper


def columns_of(interval: Interval) -> int:
    """Count the columns that fitted limits have data for. Zero means that they serve any."""
    return max(len(limit) if limit.ndim > 1 else 0 for limit in interval)


def _read(limit: Any, name: str, none: float) -> tuple[Array, float]:
    array = plain(none if limit is None else limit, name)
    if array.dtype == object:
        array = plain(np.where(array == None, none, array), name)  # noqa: E711
    if working_dtype(array.dtype, name).kind == "c":
        raise TypeError(f"{name} is complex; limits need real numbers, which have an order")
    if (is_bad := np.isnan(array) | (array == -none)).any():
        at = tuple(np.argwhere(is_bad)[0].tolist())
        raise ValueError(
            f"{name} is {array[at]}{_place(at)}; expected a number, or {none} or None for no limit"
        )
    return np.array(array, float), data_eps(array)


def _aligned(low: Array, high: Array) -> Interval:
    if low.ndim and high.shape[:-1] == low.shape:
        return low[..., None], high
    return (low, high[..., None]) if high.ndim and low.shape[:-1] == high.shape else (low, high)


def _fitted(limit: Array, name: str, dims: tuple[int, ...], entry: str) -> Array:
    size = math.prod(dims)
    if limit.size == 1:
        return limit.reshape(())
    if limit.shape in (dims, (size,)):
        return limit.reshape(size)
    if limit.shape[:-1] in (dims, (size,)) and limit.shape[-1]:
        rows = np.ascontiguousarray(limit.reshape(size, -1).T)
        return rows[0] if len(rows) == 1 else rows
    if limit.ndim == len(dims) and all(k in (1, n) for k, n in zip(limit.shape, dims, strict=True)):
        return np.broadcast_to(limit, dims).reshape(size)
    raise ValueError(
        f"{name} has shape {limit.shape}; expected a scalar, or {dims} with one limit for each "
        f"{entry}, or ({', '.join(map(str, dims))}, k) for k starts"
    )


def _place(at: tuple[int, ...]) -> str:
    return f" at index {at[0] if len(at) == 1 else at}" if at else ""
