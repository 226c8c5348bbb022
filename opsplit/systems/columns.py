"""Many columns of ``A x = b`` at once, by refinement with a factor on whole matrices."""

import math

import numpy as np

from ..krylov import Accuracy, Aim, Projected, data_slack, default_rtol
from ..spaces import EPS, NEAR_FLOOR, Array
from .attempt import FACTOR_ROUNDING
from .matrix import Matrix

#: About the fewest plain steps that a column takes.
STEPS = 30


def has_factor(matrix: Matrix, count: int) -> bool:
    """Tell whether it has a factor, once any that so many columns pay for has been built."""
    if not matrix.K.shape[0] or (system := matrix.system).qr:
        return True
    if not (matrix.explicit and system.is_plain):
        return False
    system.selector.invest(STEPS * count)
    return system.selector.current.exact


def project_columns(
    matrix: Matrix, b: Array | None, data_eps: float, Z: Array, aim: Aim
) -> Projected | None:
    """Project each column, for one right side or a row of `b` each. None unless all succeed.

    The error of a column is its measured residual, times the condition. That residual must be
    small enough to be forgiven if it is a gap: a real one is for the judge of a single column.
    """
    if not (matrix.K.shape[0] and has_factor(matrix, Z.shape[1])):
        return None
    system, X = matrix.system, matrix.space
    (condition, noise), rows, qr = system.conditioning(aim.pulse), system.rows, system.qr
    solve = None if qr else system.selector.current.apply
    if not (noise <= default_rtol(X.eps(Z)) and (qr or solve)):
        return None
    B, norms = None if b is None else np.atleast_2d(rows.scale * b).T, rows.codomain.column_norms
    P, Y, scales, sizes = Z, None, X.column_norms(Z), np.full(Z.shape[1], np.inf)
    if qr:
        P = Z - qr.basis @ (qr.covectors @ Z) + (0.0 if B is None else qr.least_norm(B))
        Y = np.transpose(qr.multipliers(list((Z - P).T))) if aim.wants_multiplier else None
    rounding, starts = qr.slack if qr else FACTOR_ROUNDING * 2 * rows.noise, scales
    # A factor magnifies what lies outside the range, and only `A*` annihilates that.
    share = 0.0 if aim.wants_multiplier else max(math.sqrt(EPS), data_slack(data_eps))
    forgiven = math.inf if B is None else share * norms(B)
    while True:
        R, previous = rows.K @ P if B is None else rows.K @ P - B, sizes
        if P is not Z:
            sizes, scales = norms(R), starts if B is None else np.maximum(starts, X.column_norms(P))
            enough = np.minimum(aim.rtol / 2 / condition * scales, forgiven)
            if not (sizes < previous / 2)[sizes > np.maximum(rounding * scales, enough)].any():
                break
        if solve is None:
            break
        step = np.array(solve(list(R.T))).T
        move = rows.KH @ step if X.weights is None else rows.KH @ step / X.weights[:, None]
        P, Y = np.subtract(P, move, out=move), step if Y is None else Y + step
    errors = sizes * (sizes > rounding * scales) * condition + (
        0.0 if qr or Y is None else EPS * norms(Y)
    )
    noise = max(noise, float(np.max(errors / scales.clip(1e-300))))
    is_forgiven = (sizes <= np.maximum(NEAR_FLOOR * rounding * scales, forgiven)).all()
    if not (is_forgiven and noise <= max(aim.rtol, default_rtol(max(X.eps(Z), data_eps)))):
        return None
    y = Y.T * rows.scale if aim.wants_multiplier and Y is not None else None
    return Projected(P.astype(Z.dtype, copy=False), Accuracy(noise), y)
