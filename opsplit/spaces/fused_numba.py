"""Sums and products of long vectors, each in one loop that reads all its streams at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numba import njit

_kernel = njit(nogil=True, cache=True)


def accumulate(out: Any, terms: Sequence[tuple[float, Any]]) -> Any:
    """As `fused.accumulate`, for two or more contiguous terms of the dtype of `out`."""
    real = out.real.dtype
    flat = [part for a, x in terms for part in (real.type(a), x.view(real))]
    target, scale, rest = out.view(real), flat[0], flat[2:]
    if terms[0][1] is not out:
        (_set_two, _set_three, _set_four)[min(len(terms), 4) - 2](target, *flat[:8])
        scale, rest = real.type(1), flat[8:]
    while rest:
        (_add_one if len(rest) == 2 else _add_two)(target, scale, *rest[:4])
        scale, rest = real.type(1), rest[4:]
    return out


@njit(nogil=True, cache=True, fastmath={"reassoc", "contract"})
def real_inner(x: Any, y: Any) -> float:
    total = 0.0
    for start in range(0, x.size, 8192):  # in pieces, so that rounding does not grow with the size
        a, b, piece = x[start : start + 8192], y[start : start + 8192], 0.0
        for i in range(a.size):
            piece += float(a[i]) * b[i]
        total += piece
    return total


@_kernel
def _set_two(out: Any, a: float, x: Any, b: float, y: Any) -> None:
    for i in range(out.size):
        out[i] = a * x[i] + b * y[i]


@_kernel
def _set_three(out: Any, a: float, x: Any, b: float, y: Any, c: float, z: Any) -> None:
    for i in range(out.size):
        out[i] = a * x[i] + b * y[i] + c * z[i]


@_kernel
def _set_four(
    out: Any, a: float, x: Any, b: float, y: Any, c: float, z: Any, d: float, w: Any
) -> None:
    for i in range(out.size):
        out[i] = a * x[i] + b * y[i] + c * z[i] + d * w[i]


@_kernel
def _add_one(out: Any, scale: float, a: float, x: Any) -> None:
    for i in range(out.size):
        out[i] = scale * out[i] + a * x[i]


@_kernel
def _add_two(out: Any, scale: float, a: float, x: Any, b: float, y: Any) -> None:
    for i in range(out.size):
        out[i] = scale * out[i] + a * x[i] + b * y[i]
