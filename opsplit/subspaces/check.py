"""Testing whether a map is an orthogonal projector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..spaces import ArraySpace, Space, Vector
from .base import ClosedSet, Subspace, listed

_CAUSES = {
    "linearity": (
        "it is not linear",
        "an offset (write U.through(point) for an affine set), clipping, thresholding, "
        "normalising, or state kept between calls",
    ),
    "complex linearity": (
        "it is not linear over the complex numbers",
        "a conjugate or a real part of the argument",
    ),
    "idempotence": (
        "it is not idempotent: P(P(x)) differs from P(x)",
        "a basis that is not orthonormal, a missing normalisation, or a loose inner solve",
    ),
    "self-adjointness": (
        "it is not self-adjoint in its space: <P(x), y> differs from <x, P(y)>",
        "an oblique projector, a missing conjugate, or one that ignores the space's weights",
    ),
}


def check_projector(U: Any, *, rtol: float | None = None, trials: int = 3) -> None:
    """Check on random vectors that `U` is an orthogonal projector in its space.

    The checks are of shape, dtype, linearity, idempotence and self-adjointness.

    Parameters
    ----------
    U
        A subspace; for an affine one, its direction is checked.
    rtol
        The largest relative defect allowed. By default the root of the space's rounding error.
    trials
        The number of random pairs.

    Raises
    ------
    ValueError
        Naming the property that fails, the size of the defect and the usual cause.
    """
    (P,) = (V.direction for V in listed([U], "U"))
    rng = np.random.default_rng(0)
    for _ in range(trials):
        x, y = P.space._trial(rng), P.space._trial(rng)
        limit = math.sqrt(P.space._eps(x)) if rtol is None else rtol
        if P._is_custom and isinstance(P.space, ArraySpace) and P.space._local:
            _check_dtype(P, P.space, x)
        _check_properties(P, x, y, limit, complex_field=P.space.dtype.kind == "c")


def probe(U: ClosedSet, eps: float) -> int:
    """Check each user's projector in `U`, once for each precision `eps`, and note its accuracy.

    Returns the number of calls made: three for each.
    """
    calls = sum(probe(part, eps) for part in U._parts)
    if not (isinstance(U, Subspace) and U._is_custom) or eps in U._errors:
        return calls
    X, rng = U.space, np.random.default_rng(0)
    x, y = X._trial(rng, eps), X._trial(rng, eps)
    Px, Py = U._apply([x, y])
    (mixed,) = U._apply([X._combine((1.0, Px), (-0.7, y))])
    mixed = X._update((1.0, mixed), (-1.0, Px), (0.7, Py))
    defect = max(X._norm(mixed) / X._norm(x), _asymmetry(X, x, y, Px, Py))
    if not defect <= (limit := max(1e-5, 3e3 * eps)):
        _check_properties(U, x, y, limit / 10, complex_field=False)
        calls += 3
    U._record(eps, defect if defect > 200 * eps else eps)
    return calls + 3


def _check_properties(P: Subspace, x: Vector, y: Vector, limit: float, complex_field: bool) -> None:
    X = P.space

    def defect(argument: Vector, expected: Vector) -> float:
        return X._norm(X._update((1.0, P._apply([argument])[0]), (-1.0, expected))) / X._norm(x)

    def require(name: str, size: float) -> None:
        if not size <= limit:
            fault, cause = _CAUSES[name]
            raise ValueError(
                f"{P!r} is not an orthogonal projector: {name} fails, so {fault}. "
                f"The relative defect is {size:.1e}, above {limit:.1e}. The usual cause is {cause}"
            )

    Px, Py = P._apply([x, y])
    require("linearity", defect(X._combine((2.5, x), (-0.7, y)), X._combine((2.5, Px), (-0.7, Py))))
    if complex_field and not isinstance(x, list):
        require("complex linearity", defect(1j * x, 1j * Px))
    require("idempotence", defect(Px, Px))
    require("self-adjointness", _asymmetry(X, x, y, Px, Py))


def _asymmetry(X: Space, x: Vector, y: Vector, Px: Vector, Py: Vector) -> float:
    """Relative to the inner product of random vectors, so that dimension does not dilute it."""
    left, right = X._dot(Px, y), X._dot(x, Py)
    typical = X._norm(x) * X._norm(y) / math.sqrt(X.size or 1)
    return abs(left - right) / max(typical, abs(left), abs(X._dot(x, y)))


def _check_dtype(P: Subspace, X: ArraySpace, x: Vector) -> None:
    P._apply([x])  # checks the shape, and that the values are finite and in the field
    found = np.asarray(P._project(x.reshape(X.dims).copy())).dtype
    if found.kind not in "fc" or np.finfo(found).eps > X._eps(x):
        raise ValueError(
            f"{P!r} returned dtype {found}; expected {X.dtype}. "
            "The usual cause is a buffer or a cast of another type"
        )
    if X.dtype.kind == "c" and found.kind != "c" and P._apply([x])[0].any():
        raise ValueError(
            f"{P!r} returned dtype {found}; expected {X.dtype}. "
            "The usual cause is a real buffer, which drops the imaginary part"
        )
