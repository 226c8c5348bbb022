"""The checked arguments of `project`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from .. import policy
from ..splitting.base import checked_relaxation
from .route import METHODS, SPLITTINGS


@dataclass(frozen=True)
class Options:
    method: str
    #: None unless the paper's iteration is to run.
    relaxation: float | None
    rtol: float
    atol: float
    maxiter: int
    #: A lower bound on the singular values of the stacked ``I - P_i``.
    bound: float | None

    @classmethod
    def checked(
        cls,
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
        if not isinstance(method, str) or method not in METHODS:
            raise ValueError(f"method is {method!r}; expected one of {METHODS}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback is {callback!r:.60}; expected a function")
        relaxation = 0.5 if relaxation is None else checked_relaxation(relaxation)
        if method == "auto" and not accelerate:
            method = "ryu"
        return cls(
            method,
            relaxation if method in SPLITTINGS and not accelerate else None,
            policy.default_rtol(eps) if rtol is None else _number("rtol", rtol, Real),
            _number("atol", atol, Real),
            policy.MAXITER if maxiter is None else int(_number("maxiter", maxiter, Integral)),
            _bound(min_angle),
        )


def _number(name: str, value: Any, kind: type) -> float:
    expected = "a whole number" if kind is Integral else "a finite number"
    if isinstance(value, bool) or not isinstance(value, kind):
        raise TypeError(f"{name} is {value!r:.60}; expected {expected}")
    number: Any = value
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} is {value}; expected {expected}, not negative")
    return float(number)


def _bound(min_angle: float | None) -> float | None:
    """The root of ``1 - cos θ``."""
    if min_angle is None:
        return None
    if not 0 < _number("min_angle", min_angle, Real) <= math.pi / 2:
        raise ValueError(f"min_angle is {min_angle}; expected radians in (0, π/2]")
    return math.sqrt(2) * math.sin(min_angle / 2)
