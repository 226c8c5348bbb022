"""Chebyshev series on [-1, 1], with their coefficients along the last axis."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..spaces import EPS, Array


@lru_cache(maxsize=64)
def quadrature(count: int) -> Array:
    """The weights of Fejér's first rule, which are positive, and exact below degree `count`."""
    integrals = np.zeros(count)
    integrals[::2] = 2 / (1 - np.arange(0.0, count, 2) ** 2)
    return fft.dct(integrals, 3) / count


def values(coefficients: Array, count: int) -> Array:
    """The values at the `count` nodes of that rule: the roots of a Chebyshev polynomial."""
    return (fft.dct(coefficients, 3, count) + coefficients[..., :1]) / 2


def nodes(count: int) -> Array:
    return np.sin(np.pi * np.arange(count - 1, -count, -2) / (2 * count))


def coefficients(values: Array) -> Array:
    """From the values at as many nodes."""
    result = fft.dct(values, 2) / values.shape[-1]
    result[..., 0] /= 2
    return result


def restricted(series: Array, left: Array, right: Array) -> Array:
    """Each series on its own interval ``[left, right]``, as a series on [-1, 1]."""
    n = series.shape[-1]
    twice_t = (right + left)[:, None] + (right - left)[:, None] * nodes(n)
    b1 = b2 = np.zeros_like(series)
    for k in range(n - 1, 0, -1):  # Clenshaw's recurrence
        b1, b2 = series[..., k, None] + twice_t * b1 - b2, b1
    return coefficients(series[..., :1] + twice_t / 2 * b1 - b2)


def trimmed(coefficients: Array) -> Array:
    """One series without the tail that is below rounding."""
    sizes = np.abs(coefficients)
    return coefficients[: np.flatnonzero(sizes > EPS / 4 * sizes.max()).max(initial=0) + 1]
