"""The dot test. A wrong adjoint would give a point that is feasible but not the nearest.

For `x` and `y` whose entries have random signs and a size near one, ``<A x, y> - <x, Aᴴ y>`` is
about the Frobenius norm of the adjoint's error. So one wrong entry shows at its own size, whatever
the dimension, while rounding grows only as the root of that.
"""

import math
from typing import Any

import numpy as np

from ...spaces import EPS, NEAR_FLOOR, SINGLE_EPS, Arrays, is_single
from .rounding import Rounding

#: An error above this in an operator with unit rows, or above this share of it, is refused. A
#: smaller one enters the error estimate.
LARGEST_ERROR, LARGEST_SHARE = 1e-3, 1e-7
#: In single precision, rounding must be told from a wrong entry with less room.
SINGLE_MARGIN = 8


class WrongAdjoint(ValueError):
    """An operator has failed the dot test, by this `share` of its products."""

    share = 0.0


def check_adjoint(
    K: Any, X: Arrays, Y: Arrays, noise: float, known: Rounding
) -> tuple[float, float]:
    """The rounding of the products, given that of the forward one; and the adjoint's error."""
    rng, defect, size, kept = np.random.default_rng(1), 0.0, 0.0, None
    Z = Y.holding(K)
    for _ in range(2):
        x, y = X.signs(rng), Z.signs(rng)
        try:
            back = K.rmatvec(y)
        except NotImplementedError as missing:
            raise TypeError("A is an operator with no adjoint; expected an rmatvec") from missing
        image = K.matvec(x)
        defect, size = max(defect, abs(Y.dot(image, y) - Y.dot(x, back))), max(size, Y.norm(image))
        del x, image
        kept = kept or (y, back)
    if not math.isfinite(defect):
        raise ValueError("the adjoint of A returned NaN or inf; expected finite values")
    if kept and defect > NEAR_FLOOR * noise * size:  # an adjoint may round to the operator's dtype
        rounding = (
            Y.norm(K.rmatvec(y + 0.7 * kept[0]) - back - 0.7 * kept[1]) / Y.norm(back) / 2
            if Y.norm(back)
            else 0.0
        )
        noise = max(noise, min(rounding, NEAR_FLOOR * SINGLE_EPS))
    is_rounded = is_single(max(noise, known.eps)) and not known.product_error
    margin = SINGLE_MARGIN * max(noise, SINGLE_EPS) if is_rounded else NEAR_FLOOR * max(noise, EPS)
    if defect <= margin * size:  # a kernel in single precision may be rounded one way for each
        return noise if defect <= NEAR_FLOOR * noise * size else defect / size, 0.0
    if defect > min(LARGEST_ERROR, LARGEST_SHARE * size):
        error = WrongAdjoint(
            f"the adjoint of A fails the dot test, with a defect of {defect:.1e} of a row, or "
            f"{defect / (size or 1.0):.1e} of the whole; expected rmatvec to be the conjugate "
            "transpose of matvec"
        )
        error.share = defect / (size or 1.0)
        raise error
    return noise, defect
