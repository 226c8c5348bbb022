"""Sums and products of long vectors, each in one loop that reads all its streams at once."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ..extras import compiled

#: The most vectors that one loop reads. Each number of them is compiled separately.
STREAMS = 4


def accumulate(out: Any, terms: Sequence[tuple[float, Any]]) -> Any:
    """As `fused.accumulate`, for two or more contiguous terms of the dtype of `out`."""
    real = out.real.dtype
    is_set = terms[0][1] is out
    scale = real.type(terms[0][0]) if is_set else None
    for start in range(is_set, len(terms), STREAMS):
        some = terms[start : start + STREAMS]
        views = tuple(x.view(real) for _, x in some)
        for view in views:  # a tuple's members need one type, of which this flag is part
            view.flags.writeable = False
        _sum(out.view(real), scale, tuple(real.type(a) for a, _ in some), views)
        scale = real.type(1)
    return out


@partial(compiled, fastmath={"reassoc", "contract"})
def real_inner(x: Any, y: Any) -> float:
    total = 0.0
    for start in range(0, x.size, 8192):  # in pieces, so that rounding does not grow with the size
        a, b, piece = x[start : start + 8192], y[start : start + 8192], 0.0
        for i in range(a.size):
            piece += float(a[i]) * b[i]
        total += piece
    return total


@compiled
def _sum(out: Any, scale: Any, a: Any, x: Any) -> None:
    """A tuple's length is part of its type, so the inner loop unrolls. None stands for zero."""
    for i in range(out.size):
        total = a[0] * x[0][i] if scale is None else scale * out[i] + a[0] * x[0][i]
        for k in range(1, len(a)):
            total += a[k] * x[k][i]
        out[i] = total
