"""Subspaces given by finitely many functions."""

from typing import Any

import numpy as np

from ..spaces import EPS, Block, public, rank_cutoff, vectors_of
from ..subspaces import Complement, Subspace
from ..subspaces.forms import Form, Formula
from . import convert
from .piecewise import Piecewise, inner, stacked
from .space import L2, function_space


class Span(Subspace):
    """The linear combinations of some functions.

    Parameters
    ----------
    functions
        One or a list: chebfuns, callables or constants, of any scale. They may be dependent.
    space
        An `L2` space; by default that of the first chebfun.

    Attributes
    ----------
    dimension
        The number of independent functions.
    """

    def __init__(self, functions: Any, space: L2 | None = None) -> None:
        X = vectors_of(_inferred_space(functions) if space is None else function_space(space))
        block, _ = X.load(functions, "functions")
        units = stacked([f.like(f.coefficients / (X.norm(f) or 1.0)) for f in block])
        super().__init__(public(X.holding(units)))
        basis, condition = _orthonormal(units)
        self._basis, _ = _orthonormal(basis)  # the first pass is orthonormal only to its condition
        self.dimension = len(self._basis.coefficients)
        self._error = EPS * condition

    def _as_form(self) -> Form:
        """Rounding in nearly dependent functions tilts their span."""
        return Formula(self._domain, self._apply, self._error)

    def _apply(self, block: Block) -> Block:
        Q = self._basis
        return [Q.like(np.tensordot(inner(Q, f), Q.coefficients, 1)) for f in block]


class OrthogonalTo(Complement):
    """The functions orthogonal to some given ones. The parameters are those of `Span`."""

    def __init__(self, functions: Any, space: L2 | None = None) -> None:
        super().__init__(Span(functions, space))


def _orthonormal(functions: Piecewise) -> tuple[Piecewise, float]:
    """A basis and the condition of its source, by an SVD: a Gram matrix would square that."""
    U, s, _ = np.linalg.svd(functions.samples(functions.length), full_matrices=False)
    kept = s > rank_cutoff(EPS) * s.max(initial=0.0)
    mixing = U[:, kept].conj().T / s[kept, None]
    condition = s[0] / s[kept][-1] if kept.any() else 1.0
    return functions.like(np.tensordot(mixing, functions.coefficients, 1)), float(condition)


def _inferred_space(functions: Any) -> L2:
    for f in convert.columns(functions, "functions") or [functions]:
        if isinstance(f, convert.Chebfun) and not f.isempty:
            return L2(f.breakpoints[[0, -1]])
    raise TypeError("functions has no chebfun to take the interval from; pass an L2 space")
