"""The form of the vectors that a matrix takes into a convex set."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from ..krylov import Pulse
from ..spaces import Array, Arrays, Block, WeightedArrays
from ..spaces.matrices import in_double, is_operator, product
from ..spaces.precision import data_eps
from ..subspaces.forms import Closed
from ..systems import Matrix, solve_mass
from .forms import Beyond, Convex, Interval, Limits, beyond


class Inverse(Convex):
    """The vectors with ``A x`` in `image`. Its distance is that of ``A x`` from the image.

    Its multiplier `y` is a normal of the image, and its own normal is ``A* y``.
    """

    space: Arrays

    def __init__(self, X: Arrays, matrix: Matrix, image: Closed) -> None:
        super().__init__(X, [image])
        self.matrix, self.image, self.order, K = matrix, image, matrix.K.shape[0], matrix.K
        self.key, self.magnitude = (matrix, getattr(image, "key", None)), 0.0
        if not is_operator(K):
            self.data_eps = max(self.data_eps, data_eps(K if isinstance(K, np.ndarray) else K.data))

    def distance(self, x: Array) -> float:
        return beyond(self.image, product(self.matrix.K, in_double(x)), None).distance

    def limits(self) -> Limits | None:
        matrix, X = self.matrix, self.space
        if not matrix.explicit and isinstance(X, WeightedArrays):  # to probe its rows in that norm
            matrix = Matrix(matrix.K, X, rounding=matrix.rounding)
        return limits_of(matrix, cast(Convex, self.image).bounds)

    def column(self, j: int) -> Inverse:
        return Inverse(self.space, self.matrix, self.image.column(j)) if self.columns else self

    def multiplier(self, y: Array, z: Array) -> Array:
        return y

    def normals(self, y: Array) -> Block:
        return solve_mass(self.space, [product(self.matrix.K, each, adjoint=True) for each in y])

    def shown(self, y: Array, is_flat: bool, has_axis: bool) -> Any:
        return self.matrix.stored(y, is_flat, has_axis)


@beyond.register(Inverse)
def _(U: Inverse, x: Array, pulse: Pulse) -> Beyond:
    found = beyond(U.image, product(U.matrix.K, x), pulse)
    return found._replace(gradient=U.normals(found.gradient[None])[0].astype(x.dtype, copy=False))


def limits_of(matrix: Matrix, rows: Interval) -> Limits:
    """Put limits on a matrix. An operator is probed for its scale, and its adjoint is tested."""
    if matrix.explicit or not matrix.K.shape[0]:
        return Limits(matrix.K, rows)
    probed = matrix.system.rows
    return Limits(matrix.K, rows, scale=probed.scale, noise=max(probed.noise, probed.adjoint_error))
