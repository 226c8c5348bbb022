"""The solution of ``A x = b`` nearest a start, and solves with a mass matrix. It knows no sets.

Start with `matrix`, which reads a user's matrix and chooses its solver: `dense` for a QR factor, or
`iterative` for LSQR, whose preconditioners `gram` lists. Both work on `rows` of unit length.
`noise` and `rank` decide which small numbers are information.
"""

from .mass import solve_mass
from .matrix import Matrix, Solver, read_matrix
from .reading.rounding import Rounding
from .residual import Residual, Term
from .right_side import RightSide
