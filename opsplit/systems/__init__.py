"""The solution of ``A x = b`` nearest a start, and solves with a mass matrix. It knows no sets.

Start with `matrix`, which holds a user's matrix, and the `system` that keeps its factors. A solve
is an `attempt` on `rows` of unit length: `routes.table` picks a route, the route proposes a point,
and `judge` measures it. `reading` decides which small numbers are information.
"""

from .mass import solve_mass
from .matrix import Matrix, Solver, read_matrix
from .reading.rounding import Rounding
from .residual import Residual, Term
from .right_side import RightSide
