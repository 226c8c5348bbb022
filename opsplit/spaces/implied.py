"""The space that a subspace's data implies, reconciled with the one that the user gave."""

import math
from functools import singledispatch
from typing import Any

import numpy as np

from .arrays import Arrays, euclidean
from .public import vectors_of
from .vectors import Vectors


@singledispatch
def space_of(data: Any) -> Vectors | None:
    """The space that data of a special type implies. Such spaces register their types here."""
    return None


def array_space(space: Any, dims: tuple[int, ...], dtype: Any, source: str) -> Arrays:
    """The space of a subspace whose data, `source`, implies `dims` and `dtype`."""
    if space is None:
        if 0 in dims:
            raise ValueError(f"{source} implies vectors of shape {dims}; expected no empty axis")
        return euclidean(dims, dtype)
    space, dtype = vectors_of(space), np.dtype(dtype)
    if not isinstance(space, Arrays):
        raise TypeError(f"space is {space}; {source} needs a space of arrays{space.advice}")
    flat = (space.size,)
    if math.prod(dims) != space.size or (space.dims != dims and flat not in (dims, space.dims)):
        raise ValueError(f"{source} implies vectors of shape {dims}, but space is {space}")
    return space.like(dims if space.dims == flat else space.dims, space.dtype).holding(dtype)
