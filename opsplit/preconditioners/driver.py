"""Conjugate gradients with a preconditioner that a `Selector` may replace on the way."""

from collections.abc import Callable
from typing import Any

from ..krylov import BlockMap, State, Task, cg
from ..spaces import Vector, Vectors

#: Gets the gradients so far and the one aimed at, as `Selector.has_replaced` does.
Selection = Callable[[list[float], float], bool]


def selected_cg(
    X: Vectors,
    A: BlockMap,
    x: Vector,
    r: Vector,
    shortfall: Callable[[State], float],
    has_replaced: Selection,
    **options: Any,
) -> Task[State]:
    """Run `cg`, with these `options`, until it is done or its preconditioner has been replaced.

    After each step, `shortfall` gives the factor by which the error must still fall, or zero to
    stop. The selector sets that against the price of a better preconditioner. If it builds one,
    or drops this one, the run ends, and the caller starts another from the true residual.
    """
    gradients: list[float] = []

    def stop(state: State) -> bool:
        if (factor := shortfall(state)) <= 1:
            return True
        gradients.append(state.gradient)
        return has_replaced(gradients, state.gradient / factor)

    return cg(X, A, x, r, stop, **options)


def ratio(error: float, aim: float) -> float:
    """The factor by which an error exceeds its aim, which may be zero."""
    return error / aim if aim else float("inf") if error else 0.0
