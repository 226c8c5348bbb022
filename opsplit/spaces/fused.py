"""Vector arithmetic on flat arrays, one cache-sized piece at a time.

Each piece is finished while it is in cache, so a sum of any length is one pass over memory, with
no temporaries. Pieces are also too short for BLAS to start threads, which would spin against
those of the projectors.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from ..extras import Kernels

Array = NDArray[Any]

PIECE = 8192
#: Vectors from this length on do not stay in cache, and gain from a compiled loop.
LONG = 1 << 18
kernels_for = Kernels(__name__, saving=5e-10)
_BLAS = {
    "d": (blas.daxpy, blas.dscal, blas.ddot),
    "f": (blas.saxpy, blas.sscal, blas.sdot),
    "D": (blas.zaxpy, blas.zscal, blas.zdotc),
    "F": (blas.caxpy, blas.cscal, blas.cdotc),
}


def accumulate(out: Array, terms: Sequence[tuple[float, Array]]) -> Array:
    """Set contiguous `out` to the sum of ``a * x``. Only the first `x` may be `out` itself."""
    axpy, scal, _ = _BLAS[out.dtype.char]
    scale, first = terms[0]
    size = out.size
    if 0 < size <= PIECE and first is out:  # the usual case in a small solve, where slicing counts
        if scale != 1:
            scal(scale, out)
        for a, x in terms[1:]:
            axpy(x, out, size, a)
        return out
    if out.size >= LONG and len(terms) > 1:
        twin = kernels_for(out.size * len(terms)).accumulate
        alike = all(x.dtype == out.dtype and x.flags.c_contiguous for _, x in terms)
        if twin is not accumulate and alike:
            return twin(out, terms)
    rest = terms[1:]
    for start in range(0, size, PIECE):
        n = min(PIECE, size - start)
        if first is not out:
            np.multiply(first[start : start + n], scale, out=out[start : start + n])
        elif scale != 1:
            scal(scale, out, n, start)
        for a, x in rest:
            axpy(x[start : start + n], out, n, a, 0, 1, start)
    return out


def inner(x: Array, y: Array, weights: Array | None = None) -> Any:
    """``sum(weights * conj(x) * y)``, with the pieces summed in double precision."""
    if x.dtype != y.dtype:
        dtype = np.result_type(x, y)
        x, y = x.astype(dtype, copy=False), y.astype(dtype, copy=False)
    if x.size >= LONG and weights is None and x.dtype.kind == "f":
        compiled = getattr(kernels_for(x.size), "real_inner", None)
        if compiled:
            return compiled(x, y)
    dot = _BLAS[x.dtype.char][2]
    if 0 < x.size <= PIECE and weights is None:
        return dot(x, y)
    total = 0.0
    for start in range(0, x.size, PIECE):
        piece = slice(start, start + PIECE)
        if weights is None:
            total += dot(x[piece], y[piece])
        else:
            with np.errstate(all="ignore"):  # callers rescale after an overflow
                total += np.vdot(x[piece], weights[piece] * y[piece]).item()
    return total


def all_finite(x: Array) -> bool:
    """Whether a flat array has no NaN or infinity, in one pass and usually with no temporary."""
    return math.isfinite(inner(x, x).real) or bool(np.isfinite(x).all())
