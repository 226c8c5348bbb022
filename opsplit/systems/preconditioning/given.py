"""A user's preconditioner: an approximate inverse of ``A A*`` for the rows as given."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...notices import notify
from ...preconditioners import Preconditioner, Price, Stage, Stages
from ...spaces import EPS, Array, Arrays, Block
from ...spaces.inputs import as_matrix
from ...spaces.matrices import is_operator, product
from ..reading.real_linear import joined, parts
from ..rows import UnitRows

Solve = Callable[[Array], Array]


def read(C: Any, Y: Arrays) -> Solve:
    """A matrix, an operator or a function, as a checked function of vectors of `Y`."""
    if is_operator(C) or not callable(C):
        if not is_operator(C) and np.ndim(C) != 2:
            raise TypeError(
                f"preconditioner is {C!r:.60}; expected a matrix, an operator or a function"
            )
        C = as_matrix(C, "preconditioner")
        if tuple(C.shape) != (Y.size, Y.size):
            raise ValueError(f"preconditioner has shape {C.shape}; expected {(Y.size, Y.size)}")
        C = partial(product, C) if Y.is_whole else C.matvec
    solve = partial(_call, Y, partial(_flat, C) if Y.is_whole else C)
    r = Y.random(np.random.default_rng(0), EPS)
    if Y.size and not Y.dot(r, solve(r)) > 0:
        raise ValueError(
            "the preconditioner is not positive definite: a random r has rᴴ C r <= 0. "
            "If it solves with a Laplacian whose diagonal is negative, negate it"
        )
    return solve


def read_for_parts(C: Any, size: int) -> Solve:
    """For so many complex equations, each of which is solved as two real ones."""
    return partial(_on_parts, read(C, Arrays(size, complex)))


def _on_parts(solve: Solve, r: Array) -> Array:
    return parts(solve(joined(r))).astype(r.dtype, copy=False)


def _call(Y: Arrays, function: Callable[[Any], Any], r: Array) -> Array:
    """A failure is caught further up, so it must be known in every process by then."""
    return Y.ranks.agreeing(lambda: Y.call(function, r, "the preconditioner"))


def _flat(function: Callable[[Array], Any], r: Array) -> Any:
    return z if (z := function(r)) is None else np.ravel(z)


def stages(solve: Solve, rows: UnitRows, others: Callable[[], Stages]) -> Stages:
    """This one, and only if it fails those that the matrix would have had."""
    if (yield Stage("given preconditioner", Price(0.0), partial(_build, solve, rows))):
        return True
    notify(
        "the given preconditioner fails or does not help, so the solve goes on without it; it "
        'should be linear, symmetric and positive definite. The logger "opsplit" says more'
    )
    return (yield from others())


def _build(solve: Solve, rows: UnitRows) -> Preconditioner:
    """For the rows of unit length, and scaled so that the preconditioned ones have norm one."""
    lengths = rows.lengths()

    def apply(factor: float, block: Block) -> Block:
        return [factor * lengths * solve(lengths * r) for r in block]

    factor = 1 / rows.largest_eigenvalue(partial(apply, 1.0))
    return Preconditioner("preconditioned", partial(apply, factor), is_given=True)
