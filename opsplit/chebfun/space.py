"""Square-integrable functions on an interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, DTypeLike

from ..spaces import Array, Block, Term, Vectors
from ..spaces.precision import EPS, working_dtype
from ..spaces.public import BuiltIn
from . import convert, piecewise
from .piecewise import Piecewise

#: The number of coefficients on each piece of a random function.
_RANDOM_LENGTH = 24


class Functions(Vectors):
    """The vectors of an `L2` space."""

    advice = ". In L2, use Span, OrthogonalTo, SupportedOn, Even or Odd from opsplit.chebfun"

    def __init__(self, breakpoints: Any, dtype: Any) -> None:
        self.breakpoints = _checked_breakpoints(breakpoints)
        self.dtype = np.result_type(working_dtype(dtype, "the space"), float)

    def load(self, x: Any, name: str) -> tuple[Block, Callable[[Block], Any]]:
        members = convert.columns(x, name)
        named = {f"{name}[{i}]": f for i, f in enumerate(members)} if members else {name: x}
        block = [convert.read(f, self.breakpoints, label) for label, f in named.items()]
        if self.dtype.kind == "c":
            block = [f.like(f.coefficients.astype(complex)) for f in block]
        given = [piecewise.union(f.edges, self.breakpoints) for f in block]

        def store(results: Block) -> Any:
            functions = list(map(convert.write, results, given))
            return functions if members else functions[0]

        return block, store

    def store(self, x: Piecewise) -> Any:
        return convert.write(x, self.breakpoints)

    def inner(self, x: Piecewise, y: Piecewise) -> complex:
        return piecewise.inner(x, y).item()

    def norm(self, x: Piecewise) -> float:
        """BLAS scales as it sums, so squares neither overflow nor underflow."""
        return float(scipy.linalg.norm(x.samples(x.length), check_finite=False))

    def combine(self, *terms: Term) -> Piecewise:
        return piecewise.combination([a for a, _ in terms], [x for _, x in terms])

    def copy(self, x: Piecewise) -> Piecewise:
        return x.like(x.coefficients)

    def eps(self, x: Piecewise) -> float:
        """A breakpoint is known only to its last digit, which counts for more far from zero."""
        a, b = self.breakpoints[[0, -1]]
        return float(min(4 * EPS * max(abs(a), abs(b), b - a) / (b - a), 1e-10))

    def smooth_random(self, rng: np.random.Generator, eps: float | None = None) -> Piecewise:
        """Smooth between the breakpoints, so that a projector which resamples can take it."""
        return self._random_on(self.breakpoints, rng)

    def random(self, rng: np.random.Generator, eps: float | None = None) -> Piecewise:
        """With a jump, since a polynomial is orthogonal to most Legendre polynomials."""
        a, b = self.breakpoints[[0, -1]]
        jump = np.array([a + (b - a) / math.e])
        return self._random_on(piecewise.union(self.breakpoints, jump), rng)

    def _random_on(self, edges: Any, rng: np.random.Generator) -> Piecewise:
        parts = 2 if self.dtype.kind == "c" else 1
        coefficients = rng.standard_normal((edges.size - 1, parts * _RANDOM_LENGTH))
        return Piecewise(edges, coefficients.view(self.dtype))

    def call(self, function: Callable[[Any], Any], x: Piecewise, name: str) -> Piecewise:
        if self.dtype.kind != "c" and x.is_complex:
            parts = x.like(x.coefficients.real), x.like(x.coefficients.imag)
            real, imaginary = (self.call(function, part, name) for part in parts)
            return self.combine((1.0, real), (1.0, 1j * imaginary))
        returned = function(self.store(x))
        if not isinstance(returned, convert.Chebfun):
            raise ValueError(f"{name} returned {returned!r:.60}; expected a chebfun")
        y = self.load_one(returned, f"the output of {name}")
        if self.dtype.kind == "c" or not y.is_complex:
            return y
        if self.norm(y.like(y.coefficients.imag)) > math.sqrt(self.eps(x)) * self.norm(x):
            raise ValueError(
                f"{name} returned a complex function in a real space; "
                f"use a complex one, such as L2({self.breakpoints.tolist()}, complex)"
            )
        return y.like(y.coefficients.real)

    def holding(self, x: Piecewise) -> Functions:
        return Functions(self.breakpoints, complex) if x.is_complex else self

    def join(self, other: Vectors) -> Vectors | None:
        """Inner breakpoints and the field may differ."""
        if other == self:
            return self
        if not isinstance(other, Functions):
            return None
        ends, others = self.breakpoints[[0, -1]], other.breakpoints[[0, -1]]
        if np.abs(ends - others).max() > piecewise.resolution(ends):
            return None
        breakpoints = piecewise.union(self.breakpoints, other.breakpoints)
        return Functions(breakpoints, np.result_type(self.dtype, other.dtype))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Functions)
            and self.dtype == other.dtype
            and np.array_equal(self.breakpoints, other.breakpoints)
        )

    def __repr__(self) -> str:
        points = [f"{t:.12g}" for t in self.breakpoints]
        shown = points if len(points) <= 6 else [*points[:2], "...", points[-1]]
        return f"L2([{', '.join(shown)}]{', complex' if self.dtype.kind == 'c' else ''})"


class L2(BuiltIn, holds=Functions):
    """Functions on an interval, with the integral of ``conj(f) g`` as inner product.

    A vector is a `chebpy` function on the interval, with any breakpoints; a callable, which is
    approximated adaptively; or a constant. A list of them stands for columns. Results are
    `chebpy` functions.

    Parameters
    ----------
    breakpoints
        The ends of the interval and, between them, any points where callables may jump or kink.
    dtype
        Pass ``complex`` if a projector of your own makes real functions complex.
    """

    breakpoints: Array

    def __init__(self, breakpoints: ArrayLike = (-1.0, 1.0), dtype: DTypeLike = float) -> None:
        super().__init__(Functions(breakpoints, dtype))


def function_space(space: Any) -> L2:
    if not isinstance(space, L2):
        raise TypeError(f"space is {space!r:.60}; expected an L2 space, such as L2([-1, 1])")
    return space


def _checked_breakpoints(breakpoints: Any) -> Any:
    expected = "expected two or more finite, increasing numbers, such as [-1, 1]"
    points = np.asarray(breakpoints)
    if points.dtype.kind not in "iuf":
        raise TypeError(f"breakpoints is {breakpoints!r:.60}; {expected}")
    points = points.astype(float)
    valid = points.ndim == 1 and points.size > 1 and np.isfinite(points).all()
    if not valid or np.diff(points).min() <= 2 * piecewise.resolution(points):
        raise ValueError(f"breakpoints is {breakpoints!r:.60}; {expected}")
    points.flags.writeable = False
    return points
