"""Maps between spaces, as pylops operators."""

from typing import Any

import numpy as np
import scipy.sparse.linalg
from pylops import LinearOperator

from ..spaces import Arrays, Block, Vectors
from ..spaces.inputs import plain
from ..systems import solve_mass

SMALL_TRACE = 100


class SpaceOperator(LinearOperator):
    """A linear map that has an adjoint in the inner products of its spaces.

    pylops's ``.H`` is the Euclidean adjoint, so it is ``M A* M⁻¹`` for the adjoint ``A*`` in
    spaces with the matrix `M`. Where vectors are not arrays, only ``@`` applies.
    """

    def __init__(self, domain: Vectors, codomain: Vectors) -> None:
        self._domain, self._codomain = domain, codomain
        dims, dimsd = (getattr(X, "dims", (1,)) for X in (domain, codomain))
        LinearOperator.__init__(self, dtype=domain.dtype, dims=dims, dimsd=dimsd)

    def _apply_map(self, block: Block, adjoint: bool = False) -> Block:
        """The map on working vectors, or its adjoint in the spaces."""
        raise NotImplementedError

    def dot(self, x: Any) -> Any:
        if np.isscalar(x) or isinstance(x, LinearOperator | scipy.sparse.linalg.LinearOperator):
            return super().dot(x)
        X = self._domain
        if isinstance(X, Arrays) and X.is_whole:
            x = plain(x, "x")
            if not {x.shape, x.shape[:-1]} & {X.dims, (X.size,)}:
                X.load(x, "x")  # raises, with both shapes
            return super().dot(x)
        block, store = X.load(x, "x")
        images = X.ranks.agreeing(lambda: self._apply_map(block))
        if self._codomain is X:
            return store(images)
        stored = [self._codomain.store(y) for y in images]
        return stored[0] if len(stored) == 1 else stored

    def matvec(self, x: Any) -> Any:
        return super().matvec(plain(x, "x"))

    def rmatvec(self, x: Any) -> Any:
        return super().rmatvec(plain(x, "x"))

    def cond(self, *args: Any, **options: Any) -> Any:
        """pylops's own divides by the least eigenvalue, which for a projector is usually zero."""
        try:
            return super().cond(*args, **options)
        except ZeroDivisionError:
            return np.inf

    def trace(self, neval: Any = None, method: Any = None, *args: Any, **options: Any) -> Any:
        """Exact up to the size at which pylops's default has samples enough."""
        is_small = neval is None and method is None and self.shape[0] <= SMALL_TRACE
        return super().trace(neval, "explicit" if is_small else method, *args, **options)

    def tosparse(self) -> Any:
        """pylops's own fails on a single entry."""
        return scipy.sparse.csr_matrix(self.todense()) if 1 in self.shape else super().tosparse()

    def _matvec(self, x: Any) -> Any:
        return self._apply_map([self._domain.load_one(x.reshape(-1), "x")])[0]

    def _rmatvec(self, x: Any) -> Any:
        return self._euclidean_adjoint([self._codomain.load_one(x.reshape(-1), "x")])[0]

    def _matmat(self, X: Any, pool: Any = None) -> Any:
        return np.array(self._apply_map(_columns(self._domain, X))).T

    def _rmatmat(self, X: Any, pool: Any = None) -> Any:
        return np.array(self._euclidean_adjoint(_columns(self._codomain, X))).T

    def _euclidean_adjoint(self, block: Block) -> Block:
        X, Y = self._domain, self._codomain
        if not (isinstance(X, Arrays) and isinstance(Y, Arrays)):
            raise TypeError(f"the Euclidean adjoint needs a space of arrays, not {X}")
        dtype = block[0].dtype
        raised = [y.astype(dtype, copy=False) for y in solve_mass(Y, block)]
        return [X.times_mass(x).astype(dtype, copy=False) for x in self._apply_map(raised, True)]


def _columns(space: Vectors, X: Any) -> Block:
    """The columns of a matrix, even if its shape happens to be that of one vector."""
    X = plain(X, "X")
    return space.load(X.reshape(*getattr(space, "dims", (-1,)), X.shape[1]), "X")[0]
