"""Operators that are linear over the reals only, such as a real FFT or what `toreal` makes.

The solvers use real scalars, so such a map needs only an adjoint that is right on the vectors that
it gets. What its dtype does not say is which of its two sides are real.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...spaces import Array
from ...spaces.arrays import tried
from ...spaces.matrices import Products, adjoint_of, product, unguarded_product

Map = Callable[[Array], Any]
#: Two results differ, by more than single precision could explain, if they do so by this share.
DIFFERENT = 1e-3
REAL_ONLY = (
    "{} is linear over the reals only, and its adjoint holds only for real vectors, but b, the "
    "start or another set is complex. Make those real: a complex matrix of real unknowns is "
    "np.vstack([A.real, A.imag]), with the data np.r_[b.real, b.imag]. If it is meant for complex "
    "vectors, as a conjugate is, give it a complex dtype. If it should act on the real and "
    "imaginary parts in turn, project those as two columns"
)


def read(A: Any, spans: bool, name: str) -> Any:
    """`A`, or with `spans` its adjoint, as an operator whose dtype is that of its unknowns."""
    K = adjoint_of(A) if spans else A
    is_complex, (m, n) = np.dtype(A.dtype).kind == "c", K.shape
    if isinstance(A, Products) or not (m and n):
        return K
    forward, adjoint = (A.rmatvec, A.matvec) if spans else (A.matvec, A.rmatvec)
    # Only pylops has operators of a real dtype that make complex vectors of real ones.
    if not (is_complex or hasattr(A, "clinear")):
        return _RealToReal(K, forward, name).products()
    if not is_complex and not np.iscomplexobj(forward(np.ones(n))):
        if np.iscomplexobj(adjoint(np.ones(m))):
            return Products(
                K.shape,
                np.result_type(A.dtype, np.complex64),
                partial(_whole, forward),
                partial(_on_real_part, adjoint),
            )
        return _RealToReal(K, forward, name).products()
    if _is_real(tried(adjoint, _random(m))):
        real, to_parts = np.finfo(A.dtype).dtype, _RealToComplex(forward, name).matvec
        return Products((2 * m, n), real, to_parts, partial(_from_parts, adjoint))
    if _is_real(tried(forward, _random(n))):
        return Products(
            K.shape, np.dtype(A.dtype), partial(_whole, forward), partial(_on_real_part, adjoint)
        )
    return K


def parts(y: Array) -> Array:
    """Each entry's real part and then its imaginary one."""
    y = np.ascontiguousarray(y, np.result_type(y, np.complex64))
    return y.view(y.real.dtype)


def joined(y: Array) -> Array:
    y = np.array(y.real, order="C")
    return y.view(np.result_type(y, np.complex64))


class _RealUnknowns:
    """An operator on real vectors. The first complex one shows whether it can take those too."""

    def __init__(self, forward: Map, name: str) -> None:
        self._forward, self._name, self._extends = forward, name, False

    def _admit(self, x: Array) -> None:
        if x.dtype.kind == "c" and not self._extends:
            if not self._takes(_random(len(x))):
                raise ValueError(REAL_ONLY.format(self._name))
            self._extends = True

    def _takes(self, z: Array) -> bool:
        raise NotImplementedError


class _RealToReal(_RealUnknowns):
    """It gets the two parts of a complex vector in turn, unless a whole one would differ."""

    def __init__(self, K: Any, forward: Map, name: str) -> None:
        super().__init__(forward, name)
        self._K = K

    def products(self) -> Products:
        K, adjoint = self._K, partial(unguarded_product, self._K, adjoint=True)
        return Products(
            K.shape, np.dtype(K.dtype), self.matvec, adjoint, takes_columns=True, is_guarded=False
        )

    def matvec(self, x: Array) -> Array:
        self._admit(x)
        return unguarded_product(self._K, x)

    def _takes(self, z: Array) -> bool:
        image, by_parts = tried(self._forward, z, may_cast=False), product(self._K, z)
        return image is None or _is_close(image, by_parts) or _is_close(image, by_parts.real)


class _RealToComplex(_RealUnknowns):
    """Each complex equation is two real ones. It may ignore an imaginary part, and no more."""

    def matvec(self, x: Array) -> Array:
        self._admit(x)
        return parts(_on_real_part(self._forward, x))

    def _takes(self, z: Array) -> bool:
        image = tried(self._forward, z)
        return image is not None and _is_close(image, _on_real_part(self._forward, z))


def _from_parts(adjoint: Map, y: Array) -> Array:
    return np.array(np.real(adjoint(joined(y)))).reshape(-1)


def _whole(function: Map, x: Array) -> Array:
    return np.array(function(x.copy())).reshape(-1)


def _on_real_part(function: Map, x: Array) -> Array:
    return _whole(function, x.real)


def _random(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(2 * size).view(complex)


def _is_real(y: Array | None) -> bool:
    return y is not None and bool(y.any()) and not np.imag(y).any()


def _is_close(a: Array, b: Array) -> bool:
    return bool(np.abs(a - b).max() <= DIFFERENT * np.abs(b).max())
