"""Whether a scheme converges to the nearest point, decided from its tables alone.

Set `i` gets ``s_i``, returns the shadow ``x_i``, and removes the normal ``u_i = s_i - x_i``, so
that ``u = B z + (L - I) x``. There are four conditions.

1. *Equal shadows.* ``D x = 0`` just when all ``x_i`` are equal. Then the shadows of a fixed point
   are one point of the intersection.
2. *Lift.* ``B lift + L 1 = 1``. Then ``lift * x`` feeds `x` to every set. So the part of a lifted
   start that lies in the intersection never moves, and the limit, if any, is the nearest point.
3. *Normals.* ``wᵀ B = 0`` for one choice of positive weights `w`, up to a factor. At a fixed point
   ``u = B (z - lift * x)``, and so ``Σ w_i u_i = 0``.
4. *Nonexpansive.* Write `W` for ``diag(w)``. If ``G D = -Bᵀ W`` for a positive definite `G`, then::

       ‖T_λ z‖² - ‖z‖² = -2 λ Σ w_i <x_i, u_i> - λ xᵀ (S - λ K) x,
       S = 2 W - W L - Lᵀ W,        K = Dᵀ G D = -W B D,

   in the norm that `G` gives to the lifted entries. No ``<x_i, u_i>`` is negative, so `T_λ` is
   nonexpansive if `K` is symmetric and ``0 ≤ λ K ≤ S``. Any vectors with ``<x_i, u_i> = 0`` arise
   from some subspaces, so nothing less will do for all of them.

The tables stay sparse, so that a scheme for thousands of sets is checked at once.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import bisect
from scipy.sparse.linalg import norm, splu

from ..preconditioners.fill import SYMMETRIC
from ..spaces import EPS, Array, rank_cutoff
from .table import Table


class Conditions(NamedTuple):
    """For each condition, how it fails, or "" if it holds; and what follows from the tables."""

    #: Those of the third condition, with mean one. None if there are none.
    weights: Array | None
    shadows: str = ""
    lift: str = ""
    normals: str = ""
    expansion: str = ""
    #: `T_λ` is known to be nonexpansive up to this λ, which is at most one.
    safe_relaxation: float = 1.0
    #: Whether `T` is nonexpansive in the norm of the space itself, where `G` is a multiple of `I`.
    is_nonexpansive: bool = True
    #: Whether it also keeps that norm, for any linear sets.
    is_unitary: bool = False


def examine(B: Table, L: Table, D: Table, lift: Sequence[float]) -> Conditions:
    """Test the four conditions, each to within rounding."""
    return _Tables(B.sparse(), L.sparse(), D.sparse()).examine(np.array(lift))


class _Tables:
    def __init__(self, B: Any, L: Any, D: Any) -> None:
        self.B, self.L, self.D, self.n = B, L, D, L.shape[0]
        #: A relative defect up to this is rounding, in the tables or in solves with them.
        self.rounding = rank_cutoff(EPS, self.n * EPS)
        # Its inverse gives the weights and the right lift. Each lifted entry has its own unit.
        self._units = _or_one(norm(B, axis=0))
        bordered = sp.hstack([B @ sp.diags_array(1 / self._units), np.ones((self.n, 1))])
        self._bordered = self._invertible(bordered)

    def examine(self, lift: Array) -> Conditions:
        weights, normals = self._weights()
        found = Conditions(weights, self._shadows(), self._lift(lift), normals)
        if weights is None or found.shadows:  # the fourth condition builds on these
            return found._replace(safe_relaxation=0.0, is_nonexpansive=False)
        return self._with_expansion(found, weights)

    def _shadows(self) -> str:
        sums, sizes = self.D @ np.ones(self.n), abs(self.D) @ np.ones(self.n)
        if (wrong := np.flatnonzero(np.abs(sums) > self.rounding * sizes)).size:
            return (
                f"equal shadows do not make a fixed point: row {wrong[0]} of D sums to "
                f"{sums[wrong[0]]:.3g}; expected 0"
            )
        if not self._invertible((sp.diags_array(1 / _or_one(sizes)) @ self.D)[:, :-1]):
            return (
                "a fixed point can have unequal shadows, since the rows of D are dependent; "
                "expected them to link all the sets"
            )
        return ""

    def _lift(self, lift: Array) -> str:
        ones = np.ones(self.n)
        fed = self.B @ lift + self.L @ ones
        slack = self.rounding * (1 + abs(self.B) @ np.abs(lift) + abs(self.L) @ ones)
        if not (wrong := np.flatnonzero(np.abs(fed - 1) > slack)).size:
            return ""
        fault = (
            "the limit need not be the nearest point: for x in the intersection, lift * x should "
            f"feed x to every set, but set {wrong[0]} gets {fed[wrong[0]]:.13g} times x"
        )
        if not self._bordered:
            return fault
        *right, excess = self._bordered.solve(1 - self.L @ ones)
        if abs(excess) > slack.max():
            return f"{fault}. No lift does that with these B and L"
        return f"{fault}. The lift that does is {listed(right / self._units, 13)}"

    def _weights(self) -> tuple[Array | None, str]:
        fault = "the normals at a fixed point need not sum to zero, with any positive weights w: "
        if not self._bordered:
            return None, fault + "the columns of B are dependent, or combine to a column of ones"
        w = self._bordered.solve(self.n * np.eye(1, self.n, self.n - 1)[0], "T")
        if w.min() <= self.rounding * w.max():
            return None, fault + f"w @ B is zero only for multiples of w = {listed(w)}"
        return (np.ones(self.n) if np.ptp(w) <= self.rounding else w), ""

    def _with_expansion(self, found: Conditions, w: Array) -> Conditions:
        # S and K are scaled by W^(-1/2) on both sides, which gives S a diagonal of twos.
        root, inverse = sp.diags_array(np.sqrt(w)), sp.diags_array(1 / np.sqrt(w))
        feed, K = root @ self.L @ inverse, -root @ self.B @ self.D @ inverse
        S = 2 * sp.eye_array(self.n) - feed - feed.T

        def failing(cause: str, safe: float = 0.0) -> Conditions:
            fault = f"T is not nonexpansive, so the iteration may diverge: {cause}"
            return found._replace(expansion=fault, safe_relaxation=safe, is_nonexpansive=False)

        def is_safe(relaxation: float) -> bool:
            return self._is_semidefinite(S - relaxation * K, _size(S))

        if not (self._are_equal(K, K.T) and self._is_semidefinite(K, _size(K))):
            return failing(
                "D does not match B. Expected D = -G⁻¹ Bᵀ diag(w) for a positive definite G, such "
                f"as a multiple of the identity, where w = {listed(w)}"
            )
        if is_safe(1.0):
            matched = -self.B.T @ sp.diags_array(w)
            is_plain = self._are_equal(self.D / _size(self.D), matched / _size(matched))
            is_unitary = is_plain and self._are_equal(S, K)
            return found._replace(is_nonexpansive=is_plain, is_unitary=is_unitary)
        # Under this, the rounding that is forgiven in S would decide.
        least = min(math.sqrt(self.rounding) * _size(S) / _size(K), 1.0)
        if not (is_safe(0.0) and is_safe(least)):
            return failing(
                "L rules that out for any D. Expected 2 W - W L - Lᵀ W to be positive semidefinite "
                f"and of rank {self.n - 1} or more, where W has the diagonal {listed(w)}"
            )
        safe = math.exp(bisect(lambda t: is_safe(math.exp(t)) - 0.5, math.log(least), 0, xtol=1e-9))
        if not is_safe(safe := float(f"{safe:.8g}")):  # the advice must hold as it is printed
            safe *= 1 - 1e-7
        return failing(
            f"its step is too long. Multiply D by {safe:.8g} or less, or keep the relaxation below "
            "that",
            safe,
        )

    def _invertible(self, A: Any) -> Any:
        """The factor of a square matrix with entries of about one, or None if it is singular."""
        try:
            lu = splu(sp.csc_array(A))
        except RuntimeError:
            return None
        return lu if np.abs(lu.U.diagonal()).min() > self.rounding else None

    def _is_semidefinite(self, A: Any, size: float) -> bool:
        """By the signs of the pivots, once rounding at this size is added to the diagonal."""
        shifted = sp.csc_array((A + A.T) / 2 + self.rounding * size * sp.eye_array(self.n))
        try:
            lu = splu(shifted, **SYMMETRIC)
        except RuntimeError:
            return False
        return np.array_equal(lu.perm_r, lu.perm_c) and bool(lu.U.diagonal().min() > 0)

    def _are_equal(self, A: Any, B: Any) -> bool:
        return _size(A - B) <= self.rounding * _size(A)


def listed(values: Array, digits: int = 4) -> str:
    """Numbers for a message: the first ten, with rounding left out."""
    shown = np.where(np.abs(values) > rank_cutoff(EPS) * np.abs(values).max(), values, 0.0)[:10]
    words = ", ".join(f"{a:.{digits}g}" for a in shown)
    return f"[{words}, ...]" if len(values) > len(shown) else f"[{words}]"


def _size(A: Any) -> float:
    return float(abs(A).max())


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
