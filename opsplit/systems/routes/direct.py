"""The routes that need no iteration."""

import numpy as np

from ...krylov import Task
from ...spaces.matrices import in_double
from ..attempt import Attempt, Proposal


def by_qr(attempt: Attempt) -> Task[Proposal]:
    """Propose the projection on the null space, plus the solution of least norm."""
    qr, x0 = attempt.system.qr, in_double(attempt.goal.x0)
    assert qr is not None
    x = yield qr.project, x0
    if attempt.b is not None:
        x = x + qr.least_norm(attempt.b)
    return Proposal(x, (yield qr.multipliers, x - x0) if attempt.goal.wants_multiplier else None)


def the_start(attempt: Attempt) -> Task[Proposal]:
    """Propose the point at which the attempt begins. Its residual starts the other routes."""
    yield from ()
    x0 = attempt.goal.x0
    return Proposal(x0.astype(np.result_type(x0, float)) if attempt.x is None else attempt.x)
