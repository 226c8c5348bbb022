"""The checked arguments of `project`."""

from __future__ import annotations

from math import pi
from typing import Any, Literal, NamedTuple, get_args

from .. import arguments
from ..krylov import MAXITER, default_rtol

Method = Literal["auto", "cg", "ryu", "malitsky-tam"]


METHODS = get_args(Method)


class Options(NamedTuple):
    """What a solve is asked for. The defaults are those of one that runs inside another."""

    method: str = "auto"
    accelerate: bool = True
    relaxation: Any = None
    rtol: Any = 0.0
    atol: float = 0.0
    maxiter: Any = MAXITER
    min_angle: float | None = None
    max_gap: float | None = None
    multipliers: bool = False
    #: Whether the least-squares point of sets that do not meet is an answer like any other.
    least_squares: bool = False
    #: Whether sets count as meeting if their gap is within the tolerance, however loose that is.
    lenient: bool = False

    def checked(self, eps: float, callback: object) -> Options:
        """With the defaults filled in. `relaxation` becomes None unless the paper's steps run."""
        method, accelerate, relaxation, rtol, atol, maxiter, angle, max_gap, *_ = self
        arguments.choice("method", method, METHODS)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback is {callback!r:.60}; expected a function")
        relaxation = 0.5 if relaxation is None else arguments.fraction("relaxation", relaxation)
        if angle is not None:
            arguments.number("min_angle", angle, "radians in (0, π/2]", lambda t: 0 < t <= pi / 2)
        return self._replace(
            method="ryu" if method == "auto" and not accelerate else method,
            relaxation=None if accelerate else relaxation,
            rtol=default_rtol(eps) if rtol is None else arguments.tolerance("rtol", rtol),
            atol=arguments.tolerance("atol", atol),
            maxiter=MAXITER if maxiter is None else arguments.whole("maxiter", maxiter),
            max_gap=None if max_gap is None else arguments.tolerance("max_gap", max_gap),
        )

    def require_convex(self) -> None:
        """Check that they have a meaning for sets that are not all affine."""
        if self.method == "cg":
            raise ValueError('method is "cg", which needs affine sets; expected any other')
        if self.min_angle is not None:
            raise ValueError("min_angle is given, but only affine sets have one angle; omit it")
