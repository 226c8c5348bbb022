"""What is known of the errors in a matrix, and the warning where that is too little."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...notices import notify
from ...spaces import Arrays
from ...spaces.inputs import as_array
from ...spaces.matrices import Products, in_double, is_operator, product
from ...spaces.precision import EPS, working_dtype


@dataclass(frozen=True, eq=False)
class Rounding:
    """What is known of the errors in a matrix."""

    #: The relative error of each entry.
    eps: float = EPS
    #: As the user gave it. None leaves the decision to this package.
    rcond: float | None = None
    #: `rcond` times the norm of the matrix: singular values up to this are rounding.
    threshold: float = 0.0
    #: The size, relative to its row, up to which an entry has been seen to stand for zero.
    noise: float = 0.0
    #: By how much the null space itself is in doubt, where that limits what it meets.
    uncertainty: float = 0.0
    #: The relative error of an operator's products, if it is known beforehand.
    product_error: float = 0.0
    #: The matrices as given, whose digits may show that they were rounded.
    originals: tuple[Any, ...] = ()
    #: The operators as given, if it is made of any.
    operators: tuple[Any, ...] = ()
    #: Whether its small rows are no news to the user, as when this package made the matrix.
    derived: bool = False

    @classmethod
    def of_operator(cls, K: Any, space: Arrays, rcond: float | None) -> Rounding:
        eps = float(np.finfo(working_dtype(K.dtype, "A")).eps)
        threshold = rcond * norm(K, space) if rcond else 0.0
        return cls(eps if rcond is None else EPS, rcond, threshold, operators=(K,) * space.is_whole)

    @classmethod
    def of_stack(cls, parts: Sequence[Rounding]) -> Rounding:
        """For matrices of one kind, each scaled so that its threshold is its `rcond`."""
        return replace(
            parts[0],
            threshold=max(each.rcond or 0.0 for each in parts),
            uncertainty=max(each.uncertainty for each in parts),
            noise=max(each.noise for each in parts),
            product_error=max(each.product_error for each in parts),
            originals=tuple(K for each in parts for K in each.originals),
            operators=tuple(K for each in parts for K in each.operators),
        )


def norm(K: Any, space: Arrays) -> float:
    """The largest singular value: of a large matrix, to a few per cent, by power iteration."""
    if not is_operator(K) and K.shape[0] * K.shape[1] * min(K.shape) <= 1e8:
        return float(np.linalg.norm(in_double(as_array(K, "A")), 2))
    spaces = K.spaces if isinstance(K, Products) else None
    X, Y = spaces or (Arrays(space.size), Arrays(K.shape[0]))
    x, size = X.random(np.random.default_rng(0), EPS), 0.0
    for _ in range(20):
        x = x / X.norm(x)
        y = product(K, x)
        if not (size := Y.norm(y)):
            break
        x = product(K, y / size, adjoint=True)
    return size


def warn(finding: str, level: float) -> None:
    """Say what is ambiguous, and which `rcond` would read it as rounding."""
    rcond = 10.0 ** math.ceil(math.log10(max(level, EPS)) + 1)
    notify(f"{finding}. Pass rcond={rcond:.0e} if that is rounding, or rcond=0 if it is exact")
