"""CG and LSQR, written once for every space, and their error estimates.

Start with `tasks`, which explains why solvers are generators, and then `cg`. Every solver in the
package takes a `goal` and returns an `outcome`. `nested` turns one into a projector for another.
"""

from .cg import cg
from .goal import GUARD, MAXITER, Goal, Pulse, Tracker, default_rtol
from .least_squares import Evidence, Fit, LeastSquares
from .lsqr import lsqr
from .nested import EXACT, Accuracy, Aim, Projected, Projection, project_by_solving, project_each
from .outcome import Gap, Miss, Outcome, data_slack, is_gap
from .paired import Paired, traced_lsqr
from .state import State
from .tasks import BlockMap, Task, run, run_one
