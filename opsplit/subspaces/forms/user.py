"""A user's projector, and the tests of whether a map is one."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import itemgetter, truediv
from typing import Any

import numpy as np

from ...krylov import Accuracy, Aim, Projected, Projection, Pulse
from ...spaces import Array, Arrays, Block, Vector, Vectors, smallest
from ...threads import cached
from .base import Form

#: A probe passes a defect up to this, or up to so many roundings in single precision.
LARGEST_DEFECT, LARGEST_ROUNDINGS = 1e-5, 3e3
#: Defects up to so many roundings are those of the probe's own arithmetic.
OWN_ROUNDINGS = 200
#: Data this many times smaller than the probes get a test of their own.
SMALL_DATA = 16.0
#: So do data this many times larger than the probes. They may change by this share when scaled
#: down and back, which allows for an inner solve with an absolute tolerance.
LARGE_DATA, RESCALED = 2.0, 3e-3
#: A defect of linearity or idempotence under this is that of an inner solve, not of the formula.
INEXACT = 3e-2

CONJUGATES = (
    "{} is declared in a real space, so it gets the real and imaginary parts of a complex vector "
    "in turn, but it treats a whole one differently; declare it in Euclidean(shape, complex)"
)
_CAUSES = {
    "linearity": (
        "it is not linear",
        "an offset (write U.through(point) for an affine set), clipping, thresholding, "
        "normalising, or state kept between calls",
    ),
    "complex linearity": (
        "it is not linear over the complex numbers",
        "a conjugate or a real part of the argument. If that is meant, as for Hermitian matrices, "
        "project and rate take it as it is; to check it, write it for x.view(float)",
    ),
    "idempotence": (
        "it is not idempotent: P(P(x)) differs from P(x)",
        "a basis that is not orthonormal, a missing normalisation, or a loose inner solve",
    ),
    "self-adjointness": (
        "it is not self-adjoint in its space: <P(x), y> differs from <x, P(y)>",
        "an oblique projector, a missing conjugate, or one that ignores the space's weights",
    ),
}


@dataclass
class Checks:
    """What tests on seeded vectors have shown of a function. Each is made once in its life."""

    #: The `repr` of its subspace. Kept, since describing a weighted space reads all the weights.
    name: str = ""
    #: Its relative error, for each precision in which it has been probed.
    defects: dict[float, float] = field(default_factory=dict)
    #: Whether a real projector is known to extend to complex vectors part by part.
    extends: bool = False
    #: The norm of the probes; and the error on much smaller vectors, by precision and ratio.
    size: float = 0.0
    absolute: dict[tuple[float, float], float] = field(default_factory=dict)
    #: The norm and the largest entry up to which it is taken to be linear. Zero until probed.
    reach: tuple[float, float] = (0.0, 0.0)

    def extend_reach(self, norm: float, entry: float) -> None:
        self.reach = max(self.reach[0], norm), max(self.reach[1], entry)


class UserProjector(Form):
    #: The projector, if it was given as an explicit matrix.
    matrix: Any = None
    is_users = True

    def __init__(self, space: Vectors, function: Any, checks: Checks) -> None:
        """`function` is a method of the subspace."""
        super().__init__(space)
        self.function, self._checks = function, checks

    @cached
    def _name(self) -> str:
        self._checks.name = self._checks.name or repr(self.function.__self__)
        return f"the projector of {self._checks.name}"

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        X, checks, name = self.space, self._checks, self._name
        if not checks.extends and isinstance(X, Arrays) and X.splits(block[0]):
            if X.conjugates(self.function):
                raise ValueError(CONJUGATES.format(name))
            checks.extends = True
        points = [X.call(self.function, x, name) for x in block]
        defect = checks.defects.get(X.eps(block[0]))
        return Projection(points, Accuracy(defect)) if defect else Projection(points)

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        if self.matrix is None or np.result_type(self.matrix.dtype, Z).kind != Z.dtype.kind:
            return super().project_columns(Z, aim)
        noise = self._checks.defects.get(self.space.eps(Z), 0.0)
        return Projected((self.matrix @ Z).astype(Z.dtype, copy=False), Accuracy(noise))

    def probe(self, eps: float, rtol: float = 0.0) -> int:
        """Three calls, which show a fault in any of the properties, but not in which."""
        limit, known = max(LARGEST_DEFECT, LARGEST_ROUNDINGS * eps, rtol), self._checks.defects
        if known.get(eps, math.inf) <= limit:
            return 0
        X, rng = self.space, np.random.default_rng(0)
        x, y = X.smooth_random(rng, eps), X.smooth_random(rng, eps)
        Px, Py = self.project([x, y]).points
        (mixed,) = self.project([X.combine((1.0, Px), (-0.7, y))]).points
        mixed = X.update((1.0, mixed), (-1.0, Px), (0.7, Py))
        defect = max(X.norm(mixed) / X.norm(x), _asymmetry(X, x, y, Px, Py))
        if is_suspect := not defect <= limit:
            check_properties(self, self._checks.name, x, y, limit / 10, is_complex=False)
        known[eps] = min(defect, limit) if defect > OWN_ROUNDINGS * eps else 0.0
        self._checks.size, entry = _extent(X, x)
        self._checks.extend_reach(LARGE_DATA * self._checks.size, LARGE_DATA * entry)
        return 6 if is_suspect else 3

    def probe_on(self, starts: Callable[[], Iterable[Vector]]) -> int:
        """Clipping is linear on the probes if they stay within its bounds, but not on larger data.

        The start itself is used, since anything larger may overflow or defeat an inner solve.
        """
        X, checks = self.space, self._checks
        if not all(checks.reach):
            return 0

        def excess(x: Vector) -> tuple[float, Vector]:
            return max(map(truediv, _extent(X, x), checks.reach)), x

        times, x = max(map(excess, starts()), key=itemgetter(0))
        if not 1 < times < math.inf:
            return 0
        t, (size, entry) = 2.0 ** -math.ceil(math.log2(times)), _extent(X, x)
        # The small one first, since an inner solve may start from its last solution.
        small, Px = self.project([X.combine((t, x)), x]).points
        defect = X.norm(X.update((1.0, small), (-t, Px))) / (t * size)
        inexact = checks.defects.get(X.eps(x), 0.0) * max(1.0, checks.size / (t * size))
        if defect > (limit := max(RESCALED, 10 * inexact)):
            raise ValueError(
                f"{checks.name} is not an orthogonal projector: linearity fails on the start, "
                f"where P(t x) differs from t P(x). The relative defect is {defect:.1e}, above "
                f"{limit:.1e}. The usual cause is clipping, or an inner solve that loses its "
                "accuracy on large data"
            )
        checks.extend_reach(size, entry)
        return 2

    def has_defect(self, eps: float) -> bool:
        return bool(self._checks.defects.get(eps))

    def absolute_error(self, eps: float, scale: float) -> tuple[float, int]:
        """Scaling by a power of two is exact, so only an absolute tolerance inside can show it."""
        checks, X = self._checks, self.space
        if not math.sqrt(smallest(eps)) < scale < checks.size / SMALL_DATA:
            return 0.0, 0
        t = SMALL_DATA ** math.floor(math.log(scale / checks.size, SMALL_DATA) + 0.5)
        if calls := 2 * ((eps, t) not in checks.absolute):
            x = X.smooth_random(np.random.default_rng(0), eps)
            Px, small = self.project([x, X.combine((t, x))]).points
            error = X.norm(X.update((1.0, small), (-t, Px)))
            checks.absolute[eps, t] = (
                error if error > OWN_ROUNDINGS * eps * t * checks.size else 0.0
            )
        return checks.absolute[eps, t], calls

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserProjector) and self.function == other.function

    def __hash__(self) -> int:
        return id(self._checks)


def check_properties(P: Form, label: str, x: Any, y: Any, limit: float, is_complex: bool) -> None:
    X = P.space

    def defect(argument: Vector, expected: Vector) -> float:
        (image,) = P.project([argument]).points
        return X.norm(X.update((1.0, image), (-1.0, expected))) / X.norm(x)

    def require(name: str, size: float) -> None:
        if not size <= limit:
            fault, cause = _CAUSES[name]
            if size < INEXACT and name in ("linearity", "idempotence"):
                fault = "it is inexact"
                cause = "an inner solve: make that tighter, or ask for a looser rtol"
            raise ValueError(
                f"{label} is not an orthogonal projector: {name} fails, so {fault}. "
                f"The relative defect is {size:.1e}, above {limit:.1e}. The usual cause is {cause}"
            )

    Px, Py = P.project([x, y]).points
    require("linearity", defect(X.combine((2.5, x), (-0.7, y)), X.combine((2.5, Px), (-0.7, Py))))
    if is_complex and not isinstance(x, list):
        require("complex linearity", defect(1j * x, 1j * Px))
    require("idempotence", defect(Px, Px))
    require("self-adjointness", _asymmetry(X, x, y, Px, Py))


def _extent(X: Vectors, x: Vector) -> tuple[float, float]:
    """The norm, and the largest entry where there are entries. Clipping may depend on either."""
    norm = X.norm(x)
    return norm, X.largest(x) if isinstance(X, Arrays) else norm


def _asymmetry(X: Vectors, x: Vector, y: Vector, Px: Vector, Py: Vector) -> float:
    """Relative to the inner product of random vectors, so that dimension does not dilute it."""
    left, right = X.dot(Px, y), X.dot(x, Py)
    typical = X.norm(x) * X.norm(y) / math.sqrt(X.size or 1)
    return abs(left - right) / max(typical, abs(left), abs(X.dot(x, y)))
