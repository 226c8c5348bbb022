"""A user's own projector."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import ArraySpace, as_space
from ..spaces.arrays import array_space, space_of
from ..spaces.inputs import as_matrix, is_operator, product
from .base import Subspace


class Projector(Subspace):
    """The range of an orthogonal projector that you supply.

    Parameters
    ----------
    function_or_operator
        A function of one vector of the space, a square matrix, or a SciPy or pylops operator. A
        function may work in place, return its argument or reuse a buffer. One solve never calls it
        from two threads.
    space
        The space in which it is orthogonal; inferred for a matrix or an operator.
    """

    def __init__(self, function_or_operator: Any, space: Any = None) -> None:
        P = function_or_operator
        space = getattr(P, "space", space_of(P)) if space is None else as_space(space)
        arrays = space is None or (isinstance(space, ArraySpace) and space._local)
        if isinstance(P, Subspace):
            self._function = P.project
        elif arrays and (is_operator(P) or sp.issparse(P) or isinstance(P, np.ndarray)):
            P = as_matrix(P, "the projector")
            if P.shape[0] != P.shape[1]:
                raise ValueError(f"the projector has shape {P.shape}; expected a square one")
            space = array_space(space, getattr(P, "dims", P.shape[1:]), P.dtype, "the projector")
            self._function = partial(_multiply, P)
        elif not callable(P) and not is_operator(P):
            raise TypeError(f"the projector is {P!r:.60}; expected a function or an operator")
        elif space is None:
            raise TypeError("a function needs its space, as in Projector(function, x0.shape)")
        else:
            self._function = P.matvec if is_operator(P) else P
        super().__init__(space)

    def _project(self, x: Any) -> Any:
        return self._function(x)

    def __repr__(self) -> str:
        name = getattr(self._function, "__name__", "...")
        return f"<Projector({name}) in {self.space!r}>"


def _multiply(P: Any, x: Any) -> Any:
    return product(P, x.ravel()) if is_operator(P) else P @ x.ravel()
