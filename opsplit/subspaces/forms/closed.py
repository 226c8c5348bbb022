"""What the solvers know of any closed set, whether it is a subspace or only convex."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

from ...causes import Cause, Reason
from ...krylov import Goal, Outcome, Projection, Pulse
from ...spaces import Array, Block, Vector, Vectors
from .memo import Memo

#: A projector's error of over so many roundings is named as the cause of a stall.
NOISY = 1e5


def inexact(noise: float, eps: float) -> Cause | None:
    """Name a projector's relative error as a cause, if it is far above rounding."""
    return Reason.INEXACT(noise) if noise > NOISY * eps else None


class Closed:
    """A closed convex set in a space, with its projector.

    It keeps factors, but nothing of the vectors that it has projected. It may have data for each of
    several `columns`, along a first axis. It is then not projected on as a whole: `solve` takes a
    goal for each column, and `column` gives the set of one.
    """

    is_linear = False
    #: Whether projecting runs no user code, and frees the GIL for long enough to use a thread.
    threaded = False
    #: Where to keep what is merged with it, if it is one of a series with new data.
    memo: Memo | None = None
    #: The length of its multiplier, which `solve` then finds. None if that is the normal itself.
    order: int | None = None

    def __init__(self, space: Vectors, parts: Sequence[Closed] = ()) -> None:
        """`parts` are the forms whose projectors this one calls."""
        self.space, self.parts = space, tuple(parts)
        #: The size of the data that places an affine set, if it can exceed that of the answer.
        self.magnitude: float = max([0.0] + [part.magnitude for part in parts])
        #: The rounding of that data, relative to its size, if it was given in low precision.
        self.data_eps: float = max([0.0] + [part.data_eps for part in parts])
        #: By how much the set itself is in doubt. Smaller angles to other sets mean nothing.
        self.uncertainty: float = max([0.0] + [part.uncertainty for part in parts])
        #: Zero if its data serve any number.
        self.columns: int = max([0] + [part.columns for part in parts])

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        """Project working vectors, into new ones, as accurately as rounding allows.

        Pass `pulse` on to any solve that this takes.
        """
        raise NotImplementedError

    def distance(self, x: Vector) -> float | None:
        """Measure the distance from `x`, if that is far cheaper than projecting it."""
        return None

    def solve(self, goals: list[Goal]) -> list[Outcome]:
        """Project each goal's start, to its tolerance."""
        if self.columns:
            return [self.column(j).solve([goal])[0] for j, goal in enumerate(goals)]
        points, accuracy, _ = self.project([goal.x0 for goal in goals], goals[0].tracker.pulse)
        noise, miss, gaps, _ = accuracy.agreed(self.space.ranks)
        X, outcomes = self.space, []
        # A probe's error is that on random vectors. A second projection shows that on these.
        again = self.project(points).points if self.has_defect(goals[0].eps) else None
        for j, (goal, x) in enumerate(zip(goals, points, strict=True)):
            goal.step(x, 0.0)
            size = max(goal.scale, self.magnitude)
            moved = X.norm(X.update((1.0, again[j]), (-1.0, x))) if again and size else 0.0
            error = max(max(noise, goal.eps) * size, moved)
            cause = inexact(error / size if moved else noise, goal.eps)
            outcomes.append(goal.outcome(x, error, cause)._replace(gaps=gaps, miss=miss))
        return outcomes

    @property
    def gauge(self) -> Vectors:
        """The space in whose norm its own solves take their scale."""
        return self.space

    def column(self, j: int) -> Self:
        """With the data of one column."""
        return self

    def normals(self, y: Array) -> Block:
        """For a multiplier in each row of `y`."""
        raise NotImplementedError

    def shown(self, y: Array, is_flat: bool, has_axis: bool) -> Any:
        """The same multipliers as the user gets them. None if the user gets the normals."""
        return None

    @property
    def method(self) -> str:
        """What `Result.method` says when this is projected on alone."""
        return self.parts[-1].method if self.parts else "projector"

    def leaves(self) -> Sequence[Closed]:
        """List the sets, as the user gave them, whose intersection it is."""
        return [self]

    @property
    def is_users(self) -> bool:
        """Whether it calls a projector of the user's."""
        return any(part.is_users for part in self.parts)

    def probe(self, eps: float, rtol: float = 0.0) -> int:
        """Check each user's projector in it, at a precision and a tolerance. Counts the calls."""
        return sum(part.probe(eps, rtol) for part in self.parts)

    def has_defect(self, eps: float) -> bool:
        """Whether probes have shown a user's projector in it to be inexact, beyond rounding."""
        return any(part.has_defect(eps) for part in self.parts)

    def probe_on(self, starts: Callable[[], Iterable[Vector]]) -> int:
        """After `probe`, test the users' projectors that act on these starts. Returns the calls."""
        parts = self.parts if self.is_linear else ()
        return sum(part.probe_on(starts) for part in parts if part.space == self.space)

    def absolute_error(self, eps: float, scale: float) -> tuple[float, int]:
        """Of a user's projector in it on vectors of this norm, and the calls made to find that."""
        found = [part.absolute_error(eps, scale) for part in self.parts]
        return max([0.0] + [error for error, _ in found]), sum(calls for _, calls in found)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.space!r}>"
