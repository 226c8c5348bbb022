"""Many columns by one solve with a factor: on a null space, or each with its own right side."""

import math
from typing import Any

import numpy as np

from ..krylov import (
    Accuracy,
    Goal,
    Outcome,
    Projection,
    Task,
    Tracker,
    data_slack,
    default_rtol,
    run,
)
from ..spaces import EPS, NEAR_FLOOR, Array
from ..spaces.arrays import SHORT_COLUMNS
from .attempt import FACTOR_ROUNDING
from .dense import DenseSystem
from .iterative import IterativeSystem
from .matrix import Matrix
from .residual import Residual
from .right_side import RightSide
from .rows import UnitRows

#: About the fewest plain steps that a column takes.
STEPS = 30
#: The error of all columns is seen in so many random sums of them, within the margin but for one
#: time in ten thousand.
PROBES, MARGIN = 4, 10
#: From so many columns on, a block repays the one more solve that finds the condition.
BLOCK = 8


def has_factor(matrix: Matrix, count: int) -> bool:
    """Whether it has one that serves so many columns, once any that they pay for is built."""
    if not matrix.K.shape[0] or isinstance(system := matrix.system, DenseSystem):
        return True
    if not (matrix.explicit and Residual.suits(system)):
        return False
    system.selector.invest(STEPS * count)
    return system.selector.current.exact


def project_columns(matrix: Matrix, Z: Array, rtol: float) -> Projection | None:
    """To `rtol` or to rounding, relative to each column. None where they need a solve each."""
    X, limit = matrix.space, default_rtol(matrix.space.eps(Z))
    if not (matrix.K.shape[0] and has_factor(matrix, Z.shape[1])):
        return None
    if isinstance(system := matrix.system, DenseSystem):
        P = system.basis @ (system.covectors @ Z)
        P = np.subtract(Z, P, out=P).astype(Z.dtype, copy=False)
        return Projection([P], Accuracy(system.noise)) if system.noise <= limit else None

    rows, solve, rng = system.rows, system.selector.current.apply, np.random.default_rng(0)
    assert solve is not None
    sums = rng.standard_normal((Z.shape[1], PROBES)) / X.column_norms(Z).clip(1e-300)[:, None]
    generic = X.random(rng, EPS).astype(np.result_type(Z, float))  # it shows the condition
    P, previous = Z, math.inf
    while True:
        step = _adjoint(rows, np.array(solve((rows.K @ P).T)).T)
        P = np.subtract(P, step, out=step)
        probes = list(np.ascontiguousarray((P @ sums).T))
        (_, *exact), accuracy, _ = matrix.project([generic, *probes])
        error = max(X.norm(p - q) for p, q in zip(probes, exact, strict=True))
        noise = max(accuracy.noise, EPS)
        if accuracy.miss or not error < previous / 2:
            return None
        if error <= NEAR_FLOOR * noise * math.sqrt(Z.shape[1]):
            return Projection(
                [P.astype(Z.dtype, copy=False)], Accuracy(max(noise, error / math.sqrt(Z.shape[1])))
            )
        if MARGIN * error <= rtol:
            return Projection(
                [P.astype(Z.dtype, copy=False)], Accuracy(MARGIN * error / math.sqrt(Z.shape[1]))
            )
        previous = error


def _adjoint(rows: UnitRows, Y: Array) -> Array:
    weights = rows.domain.weights
    return rows.KH @ Y if weights is None else rows.KH @ Y / weights[:, None]


def solve_columns(
    matrix: Matrix, sides: RightSide | Array | None, data_eps: float, goals: list[Goal]
) -> list[Outcome]:
    """For one right side, or a row of `sides` for each goal. What a block leaves goes alone."""
    X, system, settled = matrix.space, matrix.system, {}
    is_plain = X.mass is None and not matrix.dual and X.size <= SHORT_COLUMNS
    if len(goals) >= BLOCK and is_plain and isinstance(system, IterativeSystem):
        b = sides.b if isinstance(sides, RightSide) else sides
        if has_factor(matrix, len(goals)):
            settled = _by_factor(matrix, system, b, data_eps, goals)

    def alone(j: int) -> Task[Outcome]:
        if sides is None:
            return (yield from system.solve(None, goals[j]))._replace(gaps=())
        side = sides if isinstance(sides, RightSide) else RightSide(matrix, sides[j], data_eps)
        return (yield from side.solve_one(goals[j]))

    rest = [j for j in range(len(goals)) if j not in settled]
    settled.update(zip(rest, run(map(alone, rest)), strict=True))
    return [settled[j] for j in range(len(goals))]


def _by_factor(
    matrix: Matrix, system: IterativeSystem, b: Array | None, data_eps: float, goals: list[Goal]
) -> dict[int, Outcome]:
    """Refine while that halves a residual. Only one of rounding settles a column.

    That may be the rounding of the data, unless multipliers are wanted: the factor magnifies what
    lies outside the range, and only `A*` annihilates that.
    """
    rows, X, used = system.rows, matrix.space, system.selector.current
    generic = X.holding(rows.dtype).random(np.random.default_rng(0), EPS)
    (shown,) = matrix.solve([Goal(generic, Tracker(X, generic, linear=True))])
    is_usable = used is system.selector.current and shown.error < math.inf and not goals[0].halted
    if used.apply is None or not is_usable:
        return {}
    Z = np.array([goal.x0 for goal in goals], np.result_type(goals[0].x0, float)).T.copy()
    B = 0.0 if b is None else np.atleast_2d(rows.scale * b).T
    starts, previous = X.column_norms(Z), np.full(len(goals), math.inf)
    slack = 0.0 if goals[0].wants_multiplier else data_slack(data_eps)
    in_data = slack and slack * rows.codomain.column_norms(np.asarray(B))
    Y: Any = 0.0
    while True:
        R = rows.K @ Z - B
        sizes, scales = rows.codomain.column_norms(R), np.maximum(starts, X.column_norms(Z))
        is_open = sizes > np.maximum(FACTOR_ROUNDING * 2 * rows.noise * scales, in_data)
        if not (is_open & (sizes < previous / 2)).any():
            break
        step, previous = np.array(used.apply(list(R.T))).T, np.where(sizes < previous / 2, sizes, 0)
        Z -= _adjoint(rows, step)
        Y = Y + step if goals[0].wants_multiplier else Y
    multipliers = np.broadcast_to(np.transpose(Y) * rows.scale, R.T.shape)
    settled = {}
    for j, x in zip(np.flatnonzero(~is_open), np.ascontiguousarray(Z.T[~is_open]), strict=True):
        goal = goals[j]
        error = max(sizes[j], rows.noise * scales[j]) * shown.condition + goal.eps * scales[j]
        if error <= goal.atol + max(goal.rtol, goal.acceptable_rtol) * scales[j]:
            goal.step(x, error)
            y = multipliers[j] if goal.wants_multiplier else None
            settled[int(j)] = Outcome(x, error, 1, condition=shown.condition, multiplier=y)
    return settled
