"""Rows as a term of an outer iteration: ``A* C (b - A x)``, with no solve of their own.

For any positive definite `C`, that vanishes where ``A x = b``. With the inverse of ``A A*`` it is
the step to the projection, and here `C` is whatever preconditioner the rows have.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..preconditioners import Preconditioner, Selector, Stages, dense_cholesky, step_seconds
from ..spaces import Array
from ..threads import Once
from .preconditioning.gram import LARGE_SHIFT
from .preconditioning.soundness import Inspector
from .rows import OperatorRows, UnitRows
from .system import System

#: The modelled cost of an operator's products, as entries for each row and column.
OPERATOR_ENTRIES = 10
#: An operator's Gram matrix may be formed if a solve with it costs at most so many of its steps.
GRAM_STEPS = 8


class Term(NamedTuple):
    """``weight A* C``, for one preconditioner `C`. The weight gives ``A* C A`` a norm near one."""

    rows: UnitRows
    used: Preconditioner
    weight: float
    #: By how much the term magnifies a residual of rounding.
    amplification: float


class Residual:
    """What all outer iterations on one system share.

    A few nearly dependent rows would each slow the outer iteration. So with `may_form`, an operator
    of few rows gets a factor of its Gram matrix once that pays.
    """

    def __init__(self, system: System, may_form: bool) -> None:
        self.rows, self.inspector = (rows := system.rows), system.inspector
        #: Whether this package chooses the preconditioner, so that a projection is cheap too.
        self.is_explicit = not isinstance(rows, OperatorRows)
        m, n = rows.K.shape
        step = step_seconds(OPERATOR_ENTRIES * (m + n), m + n)
        if may_form and rows.domain.is_whole and step_seconds(m * m, 0) <= GRAM_STEPS * step:
            self.inspector = Inspector(rows, Selector(partial(_stages, rows, step), step))
        self.selector = self.inspector.selector
        self._norm_square: Once[float] = Once()

    def term(self) -> Term:
        """Give the term for the preconditioner now selected."""
        if (used := self.selector.current).apply is None:
            weight = 1 / self._norm_square.get(self.rows.largest_eigenvalue)
            return Term(self.rows, used, weight, math.sqrt(weight))
        # This package's factor of an operator is all that will ever see below its shift.
        norm, step = self.inspector.response(used)
        return Term(self.rows, used, 1.0, norm if used.shift and not self.is_explicit else step)


def _stages(rows: UnitRows, step: float) -> Stages:
    m = rows.K.shape[0]

    def form() -> Array:
        return np.array([rows.forward(rows.adjoint([e]))[0] for e in np.eye(m, dtype=rows.dtype)]).T

    if rows.noise > LARGE_SHIFT / m:
        return False
    return bool((yield dense_cholesky.stage(form, m, LARGE_SHIFT, forming=m * step)))
