"""Checks of the scalar arguments of public functions."""

import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any


class CountError(TypeError, ValueError):
    """A count is not an integer, or not the one needed. Callers catch either kind."""


def whole(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise CountError(f"{name} is {value!r:.60}; expected a whole number")
    if value < least:
        bound = f"at least {least}" if least else "not negative"
        raise ValueError(f"{name} is {value}; expected a whole number, {bound}")
    return int(value)


def number(name: str, value: Any, expected: str, accept: Callable[[float], bool]) -> float:
    """`expected` describes the numbers that `accept` passes."""
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise TypeError(f"{name} is {value!r:.60}; expected {expected}")
    if not accept(float(value)):
        raise ValueError(f"{name} is {value}; expected {expected}")
    return float(value)


def tolerance(name: str, value: Any) -> float:
    return number(name, value, "a finite number, not negative", lambda t: 0 <= t < math.inf)


def fraction(name: str, value: Any) -> float:
    return number(name, value, "a number in (0, 1), ends excluded", lambda t: 0 < t < 1)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r:.60}; expected one of {choices}")
    return value
