"""The generators of a group: recognising signed permutations, and measuring other isometries."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..spaces import EPS, NEAR_FLOOR, Array, Arrays, Block
from ..spaces.inputs import as_matrix, plain
from ..spaces.matrices import is_operator
from ..systems import solve_mass
from ..systems.reading.isometry import LARGEST_DEFECT
from .custom import as_function

LONGEST_CYCLE = 1000
#: In a space up to this size, a generator's matrix is formed, which gives its exact adjoint.
FORMED_SIZE = 300


class Generator:
    """An isometry: as ``sign * x[source]`` if it is one of those, and with its adjoint if not."""

    def __init__(self, g: Any, X: Arrays, name: str) -> None:
        self.signed: tuple[Array, Array] | None
        self.adjoint: Callable[[Array], Array]
        self.apply: Callable[[Array], Array]
        self.space, self.name = X, name
        #: Its entries, if they are known.
        self.matrix: Any = None
        #: By how much it misses being an isometry, and its adjoint being exact.
        self.defect = self.adjoint_error = 0.0
        #: Whether it is an isometry of the space whose `cycle` closes to rounding.
        self.closes = False
        is_function = callable(g) and not is_operator(g)
        self.conjugates = is_function and X.dtype.kind != "c" and X.conjugates(g)
        if is_indices(g, X.size):
            self.signed = np.array(g, np.intp).ravel(), np.ones(X.size, np.int8)
            if not _is_permutation(self.signed[0]):
                raise ValueError(f"{name} is not a permutation of 0 to {X.size - 1}")
        else:
            g = g if callable(g) or hasattr(g, "shape") else np.asarray(g)
            self.apply = partial(X.call, as_function(g, X)[0], name=name)
            self.signed = self._as_signed_permutation()
        if self.signed is not None:
            source, sign = self.signed
            self.matrix = sp.csr_array((sign, source, np.arange(X.size + 1)), (X.size, X.size))
            self.apply, self.adjoint = self.matrix.dot, self.matrix.T.dot
        else:
            self._find_adjoint(g)

    def _as_signed_permutation(self) -> tuple[Array, Array] | None:
        X = self.space
        image = self.apply(np.arange(1, X.size + 1).astype(X.result_dtype(np.dtype(float))))
        source = np.minimum(np.rint(np.abs(image)), X.size + 1).astype(np.intp) - 1
        sign = np.sign(image.real).astype(np.int8)
        if not _is_permutation(source):
            return None
        x = X.random(np.random.default_rng(0), 0.0)
        return (source, sign) if np.abs(self.apply(x) - sign * x[source]).max() < 1e-14 else None

    def _find_adjoint(self, g: Any) -> None:
        X, flat = self.space, Arrays(self.space.size)
        x = X.random(np.random.default_rng(0), 0.0)
        image = self.apply(x)
        euclidean, own = (abs(Y.norm(image) / Y.norm(x) - 1) for Y in (flat, X))
        limit = max(LARGEST_DEFECT, float(np.finfo(X.dtype).eps) ** 0.5)
        if min(euclidean, own) > limit:
            raise ValueError(f"{self.name} is not an isometry: it changes a norm by {own:.1e}")
        is_euclidean = euclidean <= max(own, 1e3 * EPS)
        if is_operator(g):
            self.adjoint = g.rmatvec
        elif not callable(g):
            self.matrix = sp.csr_array(as_matrix(g, self.name))
        else:
            self.adjoint_error = self._find_cycle(x, image, min(euclidean, own))
            rounding = NEAR_FLOOR * EPS * self.cycle
            self.closes = max(self.adjoint_error, own) <= rounding
            self.adjoint = self._inverse if is_euclidean else self._lowered_inverse
            if X.size <= FORMED_SIZE and X.dtype.kind != "c":
                self.matrix = sp.csr_array(np.array([self.apply(e) for e in np.eye(X.size)]).T)
        if self.matrix is not None:
            self.adjoint, self.adjoint_error = self.matrix.T.conj().dot, 0.0
        # Errors of either sign cancel in a norm, but not in a vector.
        if is_euclidean:
            back = self.adjoint(image)
        else:
            (back,) = solve_mass(X, [self.adjoint(X.times_mass(image))])
        # The largest error, since a norm would dilute that of a few entries.
        self.defect = float(np.abs(back - x).max() / np.abs(x).max())
        if not self.defect <= 10 * limit:
            raise ValueError(f"{self.name} is not an isometry: g* g is off by {self.defect:.1e}")

    def _find_cycle(self, x: Array, image: Array, stretch: float) -> float:
        """Returns by how much it fails to close, which its change of a norm may excuse."""
        least = float(np.finfo(self.space.dtype).eps) ** 0.5
        for self.cycle in range(1, LONGEST_CYCLE + 1):
            limit = max(least, min(LARGEST_DEFECT, 1e3 * self.cycle * stretch))
            if (miss := float(np.linalg.norm(image - x) / np.linalg.norm(x))) <= limit:
                return miss
            image = self.apply(image)
        raise ValueError(
            f"{self.name} is a function that does not return to the identity within "
            f"{LONGEST_CYCLE} applications; expected an operator with an adjoint in that case"
        )

    def average(self, block: Block) -> Block:
        """The mean of its powers, which is the projector on what it leaves unchanged."""
        X, means = self.space, []
        for x in block:
            total = (image := x.astype(np.result_type(x, float))).copy()
            for _ in range(self.cycle - 1):
                total += (image := self.apply(image))
            means.append(X.cast(total / self.cycle, x))
        return means

    def _inverse(self, x: Array) -> Array:
        for _ in range(self.cycle - 1):
            x = self.apply(x)
        return x

    def _lowered_inverse(self, x: Array) -> Array:
        return self.space.times_mass(self._inverse(solve_mass(self.space, [x])[0]))


def is_indices(g: Any, size: int | None) -> bool:
    if callable(g) or is_operator(g) or sp.issparse(g):
        return False
    g = plain(g, "a generator")
    return g.dtype.kind in "iu" and (g.ndim == 1 or g.size == size)


def _is_permutation(source: Array) -> bool:
    return source.min() == 0 and source.max() == source.size - 1 and np.bincount(source).max() == 1
