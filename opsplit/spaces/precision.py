"""Floating-point precisions: of data, and of the arithmetic in a space."""

from typing import Any

import numpy as np

from .arithmetic import Vector

EPS, SINGLE_EPS, HALF_EPS = (float(np.finfo(char).eps) for char in "dfe")
#: A model of rounding gives its typical size. Up to so many times that may still be rounding.
NEAR_FLOOR = 30


class Precision:
    dtype: np.dtype[Any] = np.dtype(np.float64)

    def eps(self, x: Vector) -> float:
        """The relative rounding error of arithmetic on `x`."""
        return float(np.finfo(self.dtype).eps)

    def rounding_gain(self, x: Vector) -> float:
        """By how much the norm of rounding errors in `x` can exceed ``eps * ‖x‖``."""
        return 1.0

    def cast(self, x: Vector, like: Vector) -> Vector:
        """`x` in the precision of `like`, possibly `x` itself."""
        return x

    def widen(self, x: Vector) -> Vector:
        """`x` in double precision, if the space is; possibly `x` itself."""
        return x


def is_single(eps: float) -> bool:
    return eps > 1e-10


def smallest(eps: float) -> float:
    """The least norm by which a vector of this precision can be divided."""
    return 1e-38 if is_single(eps) else 1e-307


def rank_cutoff(eps: float, noise: float = 0.0) -> float:
    """The singular value below which an operator of norm one counts as singular.

    Rounding in a long computation may take the last quarter of the digits.
    """
    return max(eps**0.75, NEAR_FLOOR * noise)


def working_dtype(dtype: Any, name: str) -> np.dtype[Any]:
    """Single or double precision, real or complex. Integers and booleans become double."""
    dtype = np.dtype(dtype)
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.char in "efdFD":
        return np.dtype("f" if dtype.char == "e" else dtype.char)
    raise TypeError(
        f"{name} has dtype {dtype}; expected real or complex numbers in single or double precision"
    )


def data_eps(data: Any) -> float:
    """The rounding of data given in single or half precision, or zero.

    Numbers that need at most half of the digits are taken as exact, and so are whole numbers that
    half precision holds exactly.
    """
    if not isinstance(data, np.ndarray) or data.dtype.char not in "efF":
        return 0.0
    if data.dtype.char == "e":
        data = np.ascontiguousarray(data)
        whole = (data == np.rint(data)) & (np.abs(data) <= 2048)
        return HALF_EPS if (data.view(np.uint16) & 0x1F)[~whole].any() else 0.0
    rounded = (np.ascontiguousarray(data).view(np.uint32) & 0xFFF).any()
    return SINGLE_EPS if rounded else 0.0
