"""From users' functions to working vectors, and back to chebfuns."""

from itertools import pairwise
from numbers import Number
from typing import Any

import numpy as np

from ..extras import require
from ..spaces import Array
from . import series
from .fitting import approximate, unresolved
from .piecewise import Piecewise, resolution, snapped

chebpy = require("chebpy", "chebfun")
Chebfun = require("chebpy.chebfun", "chebfun").Chebfun
Bndfun = require("chebpy.bndfun", "chebfun").Bndfun
Chebtech = require("chebpy.chebtech", "chebfun").Chebtech


def columns(x: Any, name: str) -> list[Any] | None:
    """The members of a collection of functions, or None if `x` is not a collection."""
    if isinstance(x, chebpy.Quasimatrix):
        x = x.columns
    if not isinstance(x, list | tuple):
        return None
    if not x:
        raise ValueError(f"{name} is empty; expected at least one function")
    if len(x) > 1 and all(isinstance(f, Number) for f in x):
        raise TypeError(
            f"{name} is a list of numbers; expected functions. "
            "chebpy.equifun makes one from equally spaced samples"
        )
    return list(x)


def read(f: Any, breakpoints: Array, name: str) -> Piecewise:
    """A chebfun as it is, a constant, or a callable approximated between the breakpoints."""
    if isinstance(f, Chebfun):
        edges = _edges_of(f, breakpoints, name)
        wide = np.diff(edges) > 2 * resolution(edges)  # narrower pieces are rounding errors
        edges = np.concatenate([edges[:1], edges[1:][wide][:-1], edges[-1:]])
        pieces = [_series_of(piece, name) for piece in f.funs[wide]]
    elif isinstance(f, Number):
        edges, pieces = breakpoints[[0, -1]], [np.array([f])]
    elif callable(f):
        edges, pieces = breakpoints, approximate(f, breakpoints, name)
    else:
        raise TypeError(
            f"{name} is of type {type(f).__name__}; expected a chebfun, a callable or a constant"
        )
    if not all(np.isfinite(piece).all() for piece in pieces):
        raise ValueError(f"{name} has NaN or infinite values; expected finite ones")
    pieces = [series.trimmed(piece) for piece in pieces]
    dtype = complex if any(map(np.iscomplexobj, pieces)) else float
    coefficients = np.zeros((len(pieces), max(map(len, pieces))), dtype)
    for row, piece in zip(coefficients, pieces, strict=True):
        row[: piece.size] = piece
    return Piecewise(edges, coefficients)


def write(f: Piecewise, preferred: Array) -> Any:
    """A new chebfun. Its breakpoints are the `preferred` ones, where they differ by rounding."""
    intervals = [chebpy.utilities.Interval(*ends) for ends in pairwise(snapped(f.edges, preferred))]
    pairs = zip(map(series.trimmed, f.coefficients), intervals, strict=True)
    return Chebfun([Bndfun(Chebtech(piece, interval), interval) for piece, interval in pairs])


def _edges_of(f: Any, breakpoints: Array, name: str) -> Array:
    edges, ends = np.array(f.breakpoints, float), breakpoints[[0, -1]]
    if not edges.size or not np.abs(edges[[0, -1]] - ends).max() <= resolution(ends):
        found = f"is on {edges[[0, -1]].tolist()}" if edges.size else "is empty"
        raise ValueError(
            f"{name} {found}; expected a function on {ends.tolist()}. "
            "To cut a function off, multiply it by chebpy.pwc: restrict shrinks its domain"
        )
    edges[[0, -1]] = ends
    return edges


def _series_of(piece: Any, name: str) -> Array:
    if type(piece) is Bndfun and type(piece.onefun) is Chebtech:
        if piece.size == 2 ** chebpy.UserPreferences().maxpow2 + 1:  # where chebpy gives up
            raise unresolved(name, piece.size, *piece.support)
        return piece.coeffs
    return approximate(piece, np.array(piece.support), name)[0]  # trigonometric or mapped
