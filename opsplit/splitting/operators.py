"""`T`, `T_λ` and `M` as pylops operators on stacked vectors."""

from __future__ import annotations

from collections.abc import Callable

from ..krylov import Task, run
from ..spaces import Block, Stack, Vector
from ..subspaces.operator import SpaceOperator
from .engine import Engine


class Relaxed(SpaceOperator):
    """``T_λ = (1 - λ) I + λ T``."""

    def __init__(self, engine: Engine, lifted: Stack, relaxation: float) -> None:
        super().__init__(lifted.space, lifted.space)
        self._engine, self._lifted, self._relaxation = engine, lifted, relaxation

    def _forward(self, block: Block) -> Block:
        return run(self._step(self._engine.displacement, z) for z in block)

    def _backward(self, block: Block) -> Block:
        return run(self._step(self._engine.displacement_adjoint, z) for z in block)

    def _step(self, displacement: Callable[[Block], Task[Block]], z: Vector) -> Task[Vector]:
        v = self._lifted.join((yield from displacement(self._lifted.split(z))))
        return self._domain._update((self._relaxation, v), (1.0, z))


class Shadow(SpaceOperator):
    """``M``, from `n - 1` blocks to `n`."""

    def __init__(self, engine: Engine, lifted: Stack) -> None:
        self._engine, self._lifted = engine, lifted
        self._shadows = Stack([engine.space] * len(engine.P))
        super().__init__(lifted.space, self._shadows.space)

    def _forward(self, block: Block) -> Block:
        shadows = run(self._engine.shadow(self._lifted.split(z)) for z in block)
        return [self._shadows.join(x) for x in shadows]

    def _backward(self, block: Block) -> Block:
        identity = [{i: 1.0} for i in range(len(self._engine.P))]
        images = run(self._engine.shadow_adjoint(identity, self._shadows.split(u)) for u in block)
        return [self._lifted.join(z) for z in images]
