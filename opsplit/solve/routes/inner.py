"""The type of a solve that a route makes inside itself."""

from collections.abc import Callable

from ...krylov import Goal, Task
from ..problem import Problem, Verdict

#: Gives the last verdict on a problem for a goal. It does not ask why sets fail to meet.
Solve = Callable[[Problem, Goal], Task[Verdict]]
