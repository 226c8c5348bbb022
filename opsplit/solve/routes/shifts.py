"""The least-squares point of sets that do not meet, by shifting each until they do.

At that point the vectors ``d_i = x - P_i x`` are normals that sum to zero. Such lists of normals
form a subspace, usually of very few dimensions: one for each compatibility condition. `d` is the
projection on it of ``x - P_i x`` for any `x`, and the answer is the nearest point of the sets
shifted by `d`. A solve that finds a gap also finds a member of that subspace, so conjugate
directions reach `d` in a few solves, each on the merges and factors of the first.
"""

import math

from ...krylov import GUARD, Evidence, Goal, Task, run_one
from ...spaces import Block, Blocks, Vector
from ...subspaces.forms import Rows
from ..planning.merge import Eliminated
from ..planning.plan import simplified
from ..planning.shares import Share
from ..problem import Problem, Proposal, Verdict
from .inner import Solve


def suits(problem: Problem) -> bool:
    """Tell whether projecting on the sets takes solves, which least squares would nest."""
    has_mass = getattr(problem.space, "mass", None) is not None
    return has_mass or any(isinstance(U, Rows) and U.matrix.iterates for U in problem.plan.given)


def propose(solve: Solve, problem: Problem, goal: Goal, best: Verdict) -> Task[Proposal]:
    """Shift the sets and solve again, for as long as that halves the gap."""
    merged, family, X = problem.merged, problem.family, problem.space
    assert merged is not None
    Z, x = Blocks([X] * len(family)), X.cast(best.x, goal.x0)
    points = []
    for P in family.affine:
        points.append((yield P, x))
    shifts, last, previous = Z.combine((0.0, points)), None, math.inf
    # A set that is itself empty stands for its least-squares points, so its gap says nothing.
    direction = None if family.worst().gaps else _imbalance(merged, x)
    while True:
        if direction and last:
            direction = Z.update((1.0, direction), (-Z.dot(last, direction), last))
        if direction and (size := Z.norm(direction)):
            last = Z.update((1 / size, direction))
            step = Z.dot(last, Z.combine((1.0, [x] * len(family)), (-1.0, points)))
            shifts, points = (Z.update((1.0, each), (step, last)) for each in (shifts, points))
        forms = [U.containing(point) for U, point in zip(merged.plan.given, points, strict=True)]
        plan = simplified(forms, X, memo=merged.plan.memo)
        shifted = Problem(plan, X, merged.options, problem.pulse)
        found = yield from solve(
            shifted, goal._replace(rtol=goal.rtol * GUARD, atol=goal.atol * GUARD)
        )
        problem.count(shifted.calls)
        x = X.cast(found.x, goal.x0)
        if not found.seems_apart or goal.halted or not found.gap < previous / 2:
            break
        direction, previous = _imbalance(shifted, x), found.gap
    gradient = X.norm(X.combine(*[(1.0, d) for d in shifts]))
    error = found.error + goal.guarded(gradient / found.sigma, found.sigma)
    if found.seems_apart or not error <= goal.acceptable:
        return Proposal(x)
    return Proposal(x, Evidence(1.0, 0.0, True, Z.norm(shifts)), least_error=error)


def _imbalance(problem: Problem, x: Vector) -> Block | None:
    """Give a normal to each set as given, all of which sum to zero, from a least-squares point."""
    X, plan = problem.space, problem.plan
    if problem.is_alone:
        (U,) = plan.solved
        rows = U.rows if isinstance(U, Eliminated) else U
        if not (isinstance(rows, Rows) and rows.side and rows.side.repair):
            return None
        shares = [Share([X.combine((0.0, x))], rows.side.repair.outside[None])]
    elif problem.terms and problem.terms.is_summed:
        shares = run_one(problem.terms.shares(x))
    else:
        return None
    normals = [
        each.vectors(U)[0] for U, each in zip(plan.given, plan.passed_back(shares), strict=True)
    ]
    return [X.cast(normal, x) for normal in normals]
