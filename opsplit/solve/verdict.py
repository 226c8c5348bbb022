"""The judgement that every method ends with."""

import math
from collections.abc import Sequence

from ..krylov import Fit, Gap, Goal, Outcome, data_slack, is_gap
from ..subspaces.forms import Family
from ..subspaces.forms.base import inexact

#: An angle under this is named as the cause.
SMALL_ANGLE = 1e-2
#: Linear sets meet, so a gap between them is rounding if it is within this factor of that.
LINEAR_GAP = 1e3


def verdict(fit: Fit, family: Family, goal: Goal, drift: float = 0.0) -> Outcome:
    """The outcome for a point whose true distances were measured. `drift` is as in `State`."""
    error, cause = fit.error + drift, ""
    if fit.sigma < SMALL_ANGLE:
        cause = f"the sets meet at an angle near {fit.sigma:.0e}"
    cause = inexact(family.noise(goal.eps), goal.eps) or cause
    if fit.gap and family.is_linear:
        is_noise = fit.gap <= LINEAR_GAP * family.floor(goal)
        error = max(error, goal.guarded(fit.gap, fit.sigma) if is_noise else math.inf)
        cause = "an angle is too small to resolve, or a projector is not orthogonal"
    is_apart = not family.is_linear and _is_apart(fit.gap, family, goal)
    found = goal.outcome(fit.x, error, cause, fit.gap if is_apart else 0.0)
    found = found._replace(distances=tuple(fit.distances), miss=family.worst().miss)
    return _with_residuals(found, [seen.gaps for seen in family.accuracies()], goal)


def verdict_alone(found: Outcome, goal: Goal) -> Outcome:
    """For one form, whose own error stands for the distance to it."""
    return _with_residuals(found._replace(gaps=(), distances=(found.error,)), [found.gaps], goal)


def _with_residuals(found: Outcome, gaps: Sequence[Sequence[Gap]], goal: Goal) -> Outcome:
    """Add each set's own least-squares residual to its distance. An empty set meets no other."""
    residuals = [Gap.total(each, goal.scale, 0.0) for each in gaps]
    distances = tuple(map(math.hypot, found.distances, residuals))
    is_apart = found.gaps or any(Gap.total(each, goal.scale, goal.acceptable) for each in gaps)
    gap = (Gap(math.hypot(*distances)),) if is_apart else ()
    return found._replace(distances=distances, gaps=gap)


def _is_apart(gap: float, family: Family, goal: Goal) -> bool:
    """Whether a gap that cannot be closed is more than the tolerance or rounding forgives."""
    tolerated = min(goal.acceptable, math.sqrt(goal.eps) * goal.scale)
    rounded = data_slack(family.combined.data_eps) * max(goal.scale, family.combined.magnitude)
    return is_gap(gap, max(tolerated, rounded), goal.scale, goal.eps, goal.acceptable)
