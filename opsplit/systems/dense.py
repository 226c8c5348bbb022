"""The orthogonal factor of a small or dense system."""

import math
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from scipy.linalg import svd

from ..spaces import EPS, NEAR_FLOOR, SINGLE_EPS, Array, Block, WeightedArrays
from ..spaces.matrices import filled
from . import qr
from .mass import solve_mass
from .reading.rounding import warn
from .rows import CUTOFF, UnitRows

#: In half precision, singular values are rounding only if those above are this many times larger.
HALF_GAP = 10


class QR:
    """Holds a `basis` V of the normals, and `covectors` Wᴴ: ``x - V Wᴴ x`` is the projection."""

    def __init__(self, rows: UnitRows) -> None:
        self.rows, X, K = rows, rows.domain, rows.whitened()
        eps, sensitivity = rows.rounding.eps, 1.0
        #: The combinations of the rows that stand for them all, if singular values were cut off.
        self._combinations: Array | None = None
        #: A relative residual up to this is rounding.
        self.slack = 2 * NEAR_FLOOR * max(rows.noise, min(eps, SINGLE_EPS))
        if (rows.rounding.rcond or 0.0) >= EPS or eps > SINGLE_EPS:
            self._combinations, sensitivity = _leading_combinations(rows)
            K, eps, self.slack = self._combinations @ K, EPS, max(self.slack, rows.cutoff)
            lengths = np.linalg.norm(K, axis=1, keepdims=True)
            K /= lengths
            self._combinations /= lengths
        graded = rows.grading is not None and self._combinations is None
        Q, self._R, self._kept, condition = qr.factor(K.conj().T, eps, graded)
        self.condition = max(condition, sensitivity)
        #: How far each independent row is from those before it.
        self.pivots = np.abs(self._R.diagonal())
        V = W = Q
        if rows.root is not None:
            V, W = Q / rows.root[:, None], Q * rows.root[:, None]
        if X.mass is not None and Q.size and rows.dual:
            times = (
                cast(WeightedArrays, X).times_mass_closely if sp.issparse(X.mass) else X.times_mass
            )
            MV = np.array([times(v) for v in V.T.copy()], np.result_type(V, X.mass.dtype)).T
            W = np.linalg.solve(V.conj().T @ MV, MV.conj().T).conj().T
        elif X.mass is not None and Q.size:
            V = np.array(solve_mass(X, list(W.T.copy()))).T
            V = np.linalg.solve((W.conj().T @ V).T, V.T).T
        self.basis, self.covectors = V, W.conj().T
        self.noise = EPS * self.condition

    def project(self, block: Block, shift: Any = None) -> Block:
        """Project on the null space, moved by any `shift` that is orthogonal to it."""
        x = block[0] if len(block) == 1 else np.array(block).T
        p = x - self.basis.dot(self.covectors.dot(x))
        p = (p if shift is None else (p.T + shift).T).astype(x.dtype, copy=False)
        return [p] if len(block) == 1 else list(np.ascontiguousarray(p.T))

    def multipliers(self, normals: Block) -> Block:
        """Find the `y` for which each normal is ``A* y``, by the adjoint of `least_norm`.

        Dual rows have no `b`. Their adjoint takes `y` to the basis times ``R y``.
        """
        if self.rows.dual:
            coefficients = self.covectors @ np.array(normals).T
        else:
            loads = np.array(list(map(self.rows.domain.times_mass, normals)))
            coefficients = (loads.conj() @ self.basis).conj().T
        y = qr.solve_triangular(self._R, coefficients)
        if self._combinations is None:
            y = filled(np.zeros((self.rows.scale.size, len(normals)), y.dtype), self._kept, y)
        else:
            y = self._combinations[self._kept].conj().T @ y
        return list(y.T)

    def least_norm(self, b: Array) -> Array:
        """Solve the independent rows for the point nearest zero."""
        reduced = b if self._combinations is None else self._combinations @ b
        return self.basis.dot(qr.solve_triangular(self._R, reduced[self._kept], adjoint=True))


def _leading_combinations(rows: UnitRows) -> tuple[Array, float]:
    """The left singular vectors that are not rounding, as rows, and the condition of that choice.

    `rcond` speaks of the matrix as given. Half precision rounds each row relative to its own size.
    """
    rounding, (m, n) = rows.rounding, rows.K.shape
    unscale = 1 / rows.scale if rounding.rcond else 1 / np.linalg.norm(rows.K, axis=1).clip(1e-300)
    U, values, _ = svd(rows.K * unscale[:, None], full_matrices=False)
    threshold = rounding.threshold if rounding.rcond else rounding.eps * (1 + math.sqrt(m / n)) / 2
    rank = int(np.count_nonzero(values > threshold))
    is_cut = not rounding.rcond and 0 < rank < values.size
    if is_cut and values[rank - 1] < HALF_GAP * max(values[rank], threshold / 2):
        warn("the rank is unclear in half precision; the matrix is taken as exact", threshold / 10)
        rank = int(np.count_nonzero(values > CUTOFF))
    return U[:, :rank].conj().T * unscale, float(values[0] / values[rank - 1]) if rank else 1.0
