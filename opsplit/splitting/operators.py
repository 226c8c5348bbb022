"""`T`, `T_λ` and `M` as pylops operators on stacked vectors."""

from collections.abc import Callable
from functools import partial

from ..krylov import Task, run
from ..spaces import Block, Stack, Vector
from ..subspaces.operator import SpaceOperator
from .engine import Engine

Sweep = Callable[[Vector], Task[Vector]]


def relaxed(displacement: Sweep, lifted: Stack, relaxation: float, z: Vector) -> Task[Vector]:
    """``T_λ z = z + λ (T z - z)``, or the same for the adjoint."""
    v = yield from _stacked(displacement, lifted, lifted, z)
    return lifted.space.update((relaxation, v), (1.0, z))


class TaskOperator(SpaceOperator):
    """A map and its adjoint, each given as a task on one vector."""

    def __init__(self, X: Stack, Y: Stack, forward: Sweep, backward: Sweep) -> None:
        super().__init__(X.space, Y.space)
        self._sweeps = forward, backward

    def _apply_map(self, block: Block, adjoint: bool = False) -> Block:
        return run(map(self._sweeps[adjoint], block))


def relaxed_operator(engine: Engine, lifted: Stack, relaxation: float) -> TaskOperator:
    moves = engine.displacement, engine.displacement_adjoint
    return TaskOperator(lifted, lifted, *[partial(relaxed, f, lifted, relaxation) for f in moves])


def shadow_operator(engine: Engine, lifted: Stack) -> TaskOperator:
    """``M``, from `n - 1` blocks to `n`."""
    shadows = Stack([engine.space] * len(engine.P))
    adjoint = partial(engine.shadow_adjoint, [{i: 1.0} for i in range(len(engine.P))])
    forward = partial(_stacked, engine.shadow, lifted, shadows)
    return TaskOperator(lifted, shadows, forward, partial(_stacked, adjoint, shadows, lifted))


def _stacked(sweep: Sweep, X: Stack, Y: Stack, z: Vector) -> Task[Vector]:
    return Y.join((yield from sweep(X.split(z))))
