"""Chebyshev series for a callable, checked away from the points that they were fitted at.

Nothing depends on the units of the interval or of the values, or on chebpy's preferences.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..extras import require
from ..spaces import EPS, Array
from ..spaces.inputs import plain
from . import series
from .piecewise import resolution

standard_chop = require("chebpy.algorithms", "chebfun").standard_chop

#: The lengths tried.
LENGTHS = [2**power for power in range(5, 17)]
#: Each fit is checked at so many points for the whole interval, and at no fewer than the least.
#: In the middle of a piece they are 1/5,000 of the interval apart.
CHECKS, LEAST_CHECKS = 8000, 200
#: A series may end in noise of up to ``tol^(2/3)`` in each coefficient, and so many add up.
NOISE_SUM = 30


def approximate(f: Callable[[Array], Any], edges: Array, name: str) -> list[Array]:
    """One series for each piece, accurate relative to the function's largest value on any."""
    pieces = [partial(_sample, f, name, a, b, resolution(edges)) for a, b in pairwise(edges)]
    shares = np.diff(edges) / (edges[-1] - edges[0])
    checks = [
        sample(max(LEAST_CHECKS, round(CHECKS * s)) | 1)
        for sample, s in zip(pieces, shares, strict=True)
    ]
    scale, fits = max(np.abs(values).max() for values in checks), []
    for sample, values, (a, b) in zip(pieces, checks, pairwise(edges), strict=True):
        # Far from zero, the points themselves are rounded by more.
        if (
            fit := _fit(sample, values, scale, EPS * max(1.0, max(abs(a), abs(b)) / (b - a)))
        ) is None:
            raise unresolved(name, LENGTHS[-1], a, b)
        fits.append(fit)
    return fits


def unresolved(name: str, count: int, a: float, b: float) -> ValueError:
    return ValueError(
        f"{name} is not resolved by {count} points on [{a:g}, {b:g}]; expected a smooth function "
        "between breakpoints. Put one at each jump or kink"
    )


def _fit(sample: Callable[[int], Array], checks: Array, scale: float, tol: float) -> Array | None:
    for length in LENGTHS:
        values = sample(length)
        scale = max(scale, size := np.abs(values).max())
        if size <= tol * scale:
            fit = np.zeros(1, values.dtype)
        else:
            fit = series.coefficients(values / size)
            if (kept := standard_chop(fit, tol=min(tol * scale / size, 0.5))) >= length:
                continue
            fit = size * fit[:kept]
        if checks.size < 2 * fit.size:
            checks = sample(2 * length + 1)
        if (
            np.abs(series.values(fit, checks.size) - checks).max()
            <= NOISE_SUM * tol ** (2 / 3) * scale
        ):
            return fit
    return None


def _sample(
    f: Callable[[Array], Any], name: str, a: float, b: float, margin: float, count: int
) -> Array:
    """Inside the piece by the rounding of its ends, since a jump may sit anywhere within that."""
    t = series.nodes(count)
    t = np.clip((b * (1 + t) + a * (1 - t)) / 2, a + margin, b - margin)
    try:
        values = f(t)
    except (TypeError, ValueError) as error:
        error.add_note(f"{name} was called with an array of points; see numpy.vectorize.")
        raise
    values = plain(values, f"the output of {name}")
    if values.shape not in ((), t.shape) or values.dtype.kind not in "biufc":
        raise ValueError(
            f"{name} returned shape {values.shape} and dtype {values.dtype} "
            f"for {t.size} points; expected one number for each"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has NaN or infinite values; expected finite ones")
    return np.broadcast_to(values, t.shape).astype(np.result_type(values, float))
