"""The judge of ``A x = b``: it measures the residual of each proposal, and alone gives the error.

It returns an `Outcome`, or the attempt that is to go on. That is a new one if the fault lies with
the preconditioner, with the right side, or with how the digits of the matrix were read.
"""

import math

import numpy as np

from ..causes import Cause, Reason
from ..krylov import Outcome, State, Task
from ..spaces import EPS, NEAR_FLOOR, Array, is_single
from .attempt import LEAST_ASSUMED, Attempt, Proposal
from .reading.rank import ILL_CONDITIONED

#: A point that a failed preconditioner left is given up if its residual has grown by this factor.
#: A sound one minimises another norm, and can raise the plain one by a thousand.
DIVERGED = 1e4
#: A preconditioner that magnifies rounding by more moves the point where no residual shows it.
LARGEST_GAIN = 1e-7 / EPS

Verdict = Outcome | Attempt


def judge(attempt: Attempt, proposal: Proposal) -> Task[Verdict]:
    """Measure a proposal, and judge it by the kind of evidence that it has."""
    x, previous = proposal.x, attempt.size
    if proposal.state and not proposal.state.gain <= LARGEST_GAIN:
        attempt.system.selector.drop(attempt.used, "it magnifies rounding too much")
        return attempt.renewed()
    if proposal.y is not None and attempt.goal.wants_multiplier:
        attempt.y = attempt.y - proposal.y
    attempt.goal.start_from(x)
    attempt.x, attempt.r = x, attempt.residual((yield attempt.rows.forward, x))
    attempt.size = attempt.rows.codomain.norm(attempt.r)
    if attempt.system.qr:
        return _of_factor(attempt)
    if proposal.fit_error is not None:
        return _of_fit(attempt, proposal.fit_error)
    if proposal.drift is not None and (verdict := _of_network(attempt, proposal.drift, previous)):
        return verdict
    return _of_iteration(attempt, proposal, previous)


def _of_factor(attempt: Attempt) -> Verdict:
    """Judge the point of a QR factor, which is backward stable."""
    qr, goal = attempt.system.qr, attempt.goal
    assert qr is not None
    rounding = max(qr.slack * goal.scale, NEAR_FLOOR * attempt.floor())
    if attempt.size > rounding and attempt.side and attempt.side.mend(attempt):
        return attempt.renewed()
    error, cause = max(qr.noise, goal.eps) * goal.scale, _named(qr.condition)
    if not attempt.size <= max(rounding, attempt.cutoff * goal.scale) * math.sqrt(attempt.r.size):
        error, cause = math.inf, Reason.NEARLY_DEPENDENT(goal.scale / attempt.size)
    if isinstance(verdict := _concluded(attempt, error, cause, qr.condition), Outcome):
        goal.step(attempt.x, verdict.error)
        return verdict._replace(steps=goal.tracker.steps)
    return verdict


def _of_fit(attempt: Attempt, error: float) -> Verdict:
    """Judge a least-squares solution, whose image then stands for the right side."""
    side, goal = attempt.side, attempt.goal
    assert side is not None
    attempt.may_suspect = False
    if goal.halted:
        return goal.outcome(attempt.x, max(error, goal.tracker.error))
    if error <= goal.acceptable / 2:
        return goal.outcome(attempt.x, error)._replace(gaps=(side.fitted(attempt.r, error),))
    if error < math.inf or attempt.size > side.clear_defect:
        side.mend(attempt)
    return attempt.renewed()


def _of_network(attempt: Attempt, drift: float, previous: float) -> Verdict | None:
    """Judge by the flow through a spanning forest, which bounds the error. None if it fails to."""
    network, goal, Y = attempt.network, attempt.goal, attempt.rows.codomain
    assert network is not None
    outside = network.unreachable(attempt.r)
    is_unbalanced = Y.norm(outside) > NEAR_FLOOR * attempt.floor() and not goal.halted
    if is_unbalanced and attempt.side and attempt.side.mend(attempt):
        return attempt.renewed()
    inside = np.subtract(attempt.r, outside, out=outside)
    bound = network.error_bound(inside) + drift if goal.tolerance else math.inf
    if bound <= goal.tolerance and not (is_unbalanced and attempt.side):
        return _concluded(attempt, bound, None, attempt.condition())
    attempt.bound = bound if Y.norm(inside) < previous / 2 else None
    return None


def _of_iteration(attempt: Attempt, proposal: Proposal, previous: float) -> Verdict:
    """Judge by the residual and the condition. Runs go on while each halves the residual."""
    goal, size, floor, state = attempt.goal, attempt.size, attempt.floor(), proposal.state
    attempt.first = size if previous == math.inf else attempt.first
    goal.report(attempt.x, error := _error(attempt, proposal) + goal.eps / 2 * goal.scale)
    if not size <= DIVERGED * attempt.first and not attempt.system.inspector.is_sound(attempt.used):
        return attempt.renewed()
    if (
        size <= attempt.enough()
        or goal.halted
        or (proposal.has_reached and error <= goal.tolerance)
    ):
        return _at_the_end(attempt, error)
    if attempt.is_outdated:
        return attempt.renewed(attempt.x)
    attempt.is_suspect = proposal.is_suspect
    if not state or proposal.is_suspect:
        return attempt
    if size <= NEAR_FLOOR * floor:
        return _at_the_end(attempt, error) if size > previous / 2 else attempt
    if _is_along_cutoff(attempt, state):
        error = state.gradient / attempt.sigma**2 + floor * attempt.condition()
        return _unless_poor(attempt, error, Reason.RANK_TOLERANCE(attempt.rows.cutoff))
    return _stalled(attempt) if size > previous / 2 or state.exhausted else attempt


def _is_along_cutoff(attempt: Attempt, state: State) -> bool:
    """Tell whether the residual lies along singular values that count as zero.

    For ``t = C r``, the ratio ``‖A* t‖ / ‖t‖`` is at most ``gradient * size / residual²``.
    """
    size, cutoff = attempt.size, attempt.cutoff
    if not (state.exhausted and state.residual > 0 and attempt.rows.rounding.rcond != 0):
        return False
    slope = state.gradient / state.residual * (size / state.residual)
    return size <= cutoff * attempt.goal.scale and slope <= 2 * cutoff


def _error(attempt: Attempt, proposal: Proposal) -> float:
    """Estimate the error that the measured residual stands for."""
    size, floor, condition, state = (
        attempt.size,
        attempt.floor(),
        attempt.condition(),
        proposal.state,
    )
    if state and proposal.has_reached and attempt.used.apply and size > NEAR_FLOOR * floor:
        hidden = size / LEAST_ASSUMED if size > attempt.goal.tolerance * LEAST_ASSUMED else size
        return max(state.residual / attempt.sigma, hidden, floor * condition)
    is_near_floor = not attempt.goal.halted and size <= NEAR_FLOOR * floor
    if size > attempt.enough() and not (state and (proposal.has_reached or is_near_floor)):
        return size * max(condition, 1 / LEAST_ASSUMED)
    return max(size, floor / 2) * condition


def _at_the_end(attempt: Attempt, error: float) -> Verdict:
    """Judge a point whose residual is as small as it will get."""
    A, cause = attempt.rows, _named(attempt.condition())
    if not cause and is_single(A.noise):
        cause = (Reason.INEXACT_PRODUCTS if A.rounding.product_error else Reason.SINGLE_PRODUCTS)(
            A.noise
        )
    return _unless_poor(attempt, error, cause)


def _unless_poor(attempt: Attempt, error: float, cause: Cause | None) -> Verdict:
    condition = attempt.condition()
    if condition > ILL_CONDITIONED and error > attempt.goal.acceptable and _is_dropped(attempt):
        return attempt.renewed()
    return _concluded(attempt, error, cause, condition)


def _stalled(attempt: Attempt) -> Verdict:
    """Judge a residual well above rounding that no run reduces."""
    if _is_dropped(attempt, is_excused=attempt.b is not None):
        return attempt.renewed(attempt.x if attempt.size <= attempt.first else None)
    condition = attempt.goal.scale / attempt.size
    if other := _reread(attempt, condition):
        return other
    if attempt.side and attempt.side.mend(attempt):
        return attempt.renewed()
    return _concluded(attempt, math.inf, Reason.NEARLY_DEPENDENT(condition), condition)


def _is_dropped(attempt: Attempt, is_excused: bool = False) -> bool:
    """Put a poor solution down to the preconditioner, unless that is cleared.

    Only a right side that may be outside the range excuses an inexact one: a factor may do better.
    """
    system, used = attempt.system, attempt.used
    if attempt.goal.halted or used.apply is None:
        return False
    if used.exact or is_excused:
        return not system.inspector.is_sound(used)
    system.selector.drop(used, "it falls short of the accuracy needed")
    return True


def _reread(attempt: Attempt, condition: float) -> Attempt | None:
    """Begin again if the small singular values prove to be the last digits of the entries."""
    goal = attempt.goal
    if condition <= ILL_CONDITIONED or goal.halted or attempt.is_trial or attempt.system.qr:
        return None
    other = attempt.system.reread(condition, goal.tracker.steps)
    return attempt.renewed(system=other) if other else None


def _concluded(attempt: Attempt, error: float, cause: Cause | None, condition: float) -> Verdict:
    """Add the errors that no residual shows: those of the rows and of a repaired right side."""
    goal, rows, side, repair = attempt.goal, attempt.rows, attempt.side, attempt.repair
    if (off := rows.adjoint_error * condition * goal.scale) > error:
        error, cause = error + off, Reason.ADJOINT(rows.adjoint_error)
    if rows.grading is not None and not attempt.is_trial and attempt.system.hides_rank:
        error, cause = math.inf, Reason.HIDDEN_RANK()
    elif other := _reread(attempt, condition):
        return other
    if side and repair:
        is_rough = (added := repair.error + repair.residual * condition) > goal.acceptable / 2
        if is_rough and error < math.inf and not goal.halted and side.refine(attempt):
            return attempt.renewed()
        error += added
    y: Array | None = rows.scale * attempt.y if goal.wants_multiplier else None
    goal.report(attempt.x, error)
    gaps = (repair.gap,) if repair else ()
    return Outcome(attempt.x, error, goal.tracker.steps, cause, gaps, None, condition, y)


def _named(condition: float) -> Cause | None:
    return Reason.NEARLY_DEPENDENT(condition) if condition > ILL_CONDITIONED else None
