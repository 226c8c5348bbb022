"""Krylov solvers, written once against `Space`, and their error estimates."""

from .cg import cg
from .goal import Goal
from .lsqr import lsqr
from .refine import LeastSquares
from .state import State
from .tasks import BlockMap, Task, run, run_one

__all__ = ["BlockMap", "Goal", "LeastSquares", "State", "Task", "cg", "lsqr", "run", "run_one"]
