"""The nearest point in an intersection."""

from .monitor import Progress
from .nearest import project

__all__ = ["Progress", "project"]
