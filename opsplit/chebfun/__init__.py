"""Projections of functions on an interval, with no grid. Needs the ``chebfun`` extra."""

from .restrictions import Even, Odd, SupportedOn
from .space import L2
from .span import OrthogonalTo, Span

__all__ = ["L2", "Even", "Odd", "OrthogonalTo", "Span", "SupportedOn"]
