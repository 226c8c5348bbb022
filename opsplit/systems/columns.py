"""The projection of many columns on a null space, by one solve with a factor for them all."""

import math

import numpy as np

from ..krylov import Accuracy, Projection, default_rtol
from ..spaces import EPS, NEAR_FLOOR, Array
from .dense import DenseSystem
from .matrix import Matrix
from .residual import Residual

#: About the fewest plain steps that a column takes.
STEPS = 30
#: The error of all columns is seen in so many random sums of them, within the margin but for one
#: time in ten thousand.
PROBES, MARGIN = 4, 10


def has_factor(matrix: Matrix, count: int) -> bool:
    """Whether it has one that serves so many columns, once any that they pay for is built."""
    if not matrix.K.shape[0] or isinstance(system := matrix.system, DenseSystem):
        return True
    if not (matrix.explicit and Residual.suits(system)):
        return False
    system.selector.invest(STEPS * count)
    return system.selector.current.exact


def project_columns(matrix: Matrix, Z: Array, rtol: float) -> Projection | None:
    """To `rtol` or to rounding, relative to each column. None where they need a solve each."""
    X, limit = matrix.space, default_rtol(matrix.space.eps(Z))
    if not (matrix.K.shape[0] and has_factor(matrix, Z.shape[1])):
        return None
    if isinstance(system := matrix.system, DenseSystem):
        P = system.basis @ (system.covectors @ Z)
        P = np.subtract(Z, P, out=P).astype(Z.dtype, copy=False)
        return Projection([P], Accuracy(system.noise)) if system.noise <= limit else None

    rows, solve, rng = system.rows, system.selector.current.apply, np.random.default_rng(0)
    assert solve is not None
    sums = rng.standard_normal((Z.shape[1], PROBES)) / X.column_norms(Z).clip(1e-300)[:, None]
    generic = X.random(rng, EPS).astype(np.result_type(Z, float))  # it shows the condition
    P, previous = Z, math.inf
    while True:
        step = rows.KH @ np.array(solve((rows.K @ P).T)).T
        step = step if X.weights is None else step / X.weights[:, None]
        P = np.subtract(P, step, out=step)
        probes = list(np.ascontiguousarray((P @ sums).T))
        (_, *exact), accuracy, _ = matrix.project([generic, *probes])
        error = max(X.norm(p - q) for p, q in zip(probes, exact, strict=True))
        noise = max(accuracy.noise, EPS)
        if accuracy.miss or not error < previous / 2:
            return None
        if error <= NEAR_FLOOR * noise * math.sqrt(Z.shape[1]):
            return Projection(
                [P.astype(Z.dtype, copy=False)], Accuracy(max(noise, error / math.sqrt(Z.shape[1])))
            )
        if MARGIN * error <= rtol:
            return Projection(
                [P.astype(Z.dtype, copy=False)], Accuracy(MARGIN * error / math.sqrt(Z.shape[1]))
            )
        previous = error
