"""The checked arguments of `project`."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple, get_args

from .. import arguments
from ..krylov import MAXITER, default_rtol

Method = Literal["auto", "cg", "ryu", "malitsky-tam"]


class Options(NamedTuple):
    method: str
    #: None unless the paper's iteration is to run.
    relaxation: float | None
    rtol: float
    atol: float
    maxiter: int
    #: A lower bound on the singular values of the stacked ``I - P_i``.
    bound: float | None


def checked(
    eps: float,
    method: str,
    accelerate: bool,
    relaxation: float | None,
    rtol: float | None,
    atol: float,
    maxiter: int | None,
    callback: Any,
    min_angle: float | None,
) -> Options:
    method = arguments.choice("method", method, get_args(Method))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r:.60}; expected a function")
    relaxation = 0.5 if relaxation is None else arguments.fraction("relaxation", relaxation)
    if min_angle is not None:
        arguments.number(
            "min_angle", min_angle, "radians in (0, π/2]", lambda t: 0 < 2 * t <= math.pi
        )
    return Options(
        "ryu" if method == "auto" and not accelerate else method,
        None if accelerate else relaxation,
        default_rtol(eps) if rtol is None else arguments.tolerance("rtol", rtol),
        arguments.tolerance("atol", atol),
        MAXITER if maxiter is None else arguments.whole("maxiter", maxiter),
        min_angle and math.sqrt(2) * math.sin(min_angle / 2),  # the root of 1 - cos θ
    )
