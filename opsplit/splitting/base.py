"""What every splitting offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from pylops import LinearOperator

from ..krylov import run
from ..spaces import Blocks, Euclidean, Stack, as_space
from ..subspaces import AffineSubspace, ClosedSet, Subspace
from ..subspaces.base import as_sets
from ..subspaces.family import Family
from .engine import Engine, Scheme
from .fixed_points import AffineFixedPoints, FixedPoints
from .layout import Layout, block_shape
from .operators import Relaxed, Shadow
from .rate import Rate, Spectrum
from .resolvents import is_resolvent, resolvent_map


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a splitting: `governing` is ``z_k`` and `shadow` is ``M z_k``."""

    governing: Any
    shadow: Any


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def checked_relaxation(relaxation: Any) -> float:
    if not _is_number(relaxation):
        raise TypeError(f"relaxation is {relaxation!r:.60}; expected a number in (0, 1)")
    if not 0 < float(relaxation) < 1:
        raise ValueError(f"relaxation is {relaxation}; expected a number in (0, 1), ends excluded")
    return float(relaxation)


class Splitting(ABC):
    """A splitting of `n` sets. Building one computes nothing.

    A lifted vector is ``n - 1`` vectors: an array of shape ``(n - 1, *dims)``, or a list where
    vectors are not arrays. The operators take it stacked, first block first.

    Parameters
    ----------
    subspaces
        Two or more linear or affine subspaces of one space. For `lift` and `iterate` alone, any
        may instead be the resolvent of a monotone operator: a function, or an object with
        ``prox(x, tau)``. The limit is then a solution, and not the nearest one.
    space
        Inferred from the subspaces, or else from the start.
    tau
        The step given to each ``prox``.
    """

    #: The number of sets, if only one is possible.
    _count: int | None = None

    def __init__(self, subspaces: Iterable[Any], space: Any = None, *, tau: float = 1.0) -> None:
        if not isinstance(subspaces, Iterable):
            raise TypeError(f"subspaces is {subspaces!r:.60}; expected a list of subspaces")
        self.subspaces = tuple(subspaces)
        n = len(self.subspaces)
        if n < 2 or n != (self._count or n):
            raise ValueError(f"subspaces has {n} members; expected {self._count or 'two or more'}")
        if not _is_number(tau):
            raise TypeError(f"tau is {tau!r:.60}; expected a positive number")
        if not 0 < float(tau) < np.inf:
            raise ValueError(f"tau is {tau}; expected a positive number")
        self._tau = tau
        self._sets = [U for U in self.subspaces if isinstance(U, ClosedSet)]
        for i, U in enumerate(self.subspaces):
            if not isinstance(U, ClosedSet) and not is_resolvent(U):
                raise TypeError(
                    f"subspaces[{i}] is of type {type(U).__name__}; expected a subspace or a "
                    "resolvent. Wrap a linear projector in Projector, or a matrix in NullSpace "
                    "or Range"
                )
        self._space = None if space is None else as_space(space)
        if self._sets:
            # Resolvents are filled in, so that a mismatch is reported at its own index.
            filled = [U if isinstance(U, ClosedSet) else self._sets[0] for U in self.subspaces]
            shared = as_sets(filled)[1]
            self._space = shared if self._space is None else self._space._join(shared)
            if self._space is None:
                raise ValueError(f"space is {as_space(space)}, but the subspaces are in {shared}")

    @staticmethod
    @abstractmethod
    def _tables(n: int) -> Scheme:
        """The scheme for `n` sets."""

    @property
    def operator(self) -> LinearOperator:
        """``T``; for affine sets, its linear part."""
        return Relaxed(self._linear("operator"), self._lifted, 1.0)

    @property
    def shadow(self) -> LinearOperator:
        """``M``; for affine sets, its linear part."""
        return Shadow(self._linear("shadow"), self._lifted)

    def relaxed(self, relaxation: float) -> LinearOperator:
        """``T_λ = (1 - λ) I + λ T``; for affine sets, its linear part."""
        return Relaxed(self._linear("relaxed"), self._lifted, checked_relaxation(relaxation))

    def fixed_points(self) -> Subspace | AffineSubspace:
        """``Fix T``, which is affine if a set is. It is projected on by iterative least squares."""
        family = self._family("fixed_points")
        kind = FixedPoints if family.is_linear else AffineFixedPoints
        return kind(self._scheme, family, self._lifted)

    def rate(self, relaxation: float = 0.5, *, maxiter: int = 100) -> Rate:
        """The spectral radius and the operator norm of ``T_λ - P_FixT``, to within 1e-5.

        Both come from products with `T` and its adjoint, by ARPACK, or by a short Arnoldi run if
        that exhausts the spectrum. Storage is about 50 lifted vectors. Affine sets have the rate
        of their directions. The space must be `Euclidean` or `Weighted`.

        Parameters
        ----------
        relaxation
            λ, in (0, 1).
        maxiter
            The most restarts of ARPACK.

        Raises
        ------
        NotConvergedError
            If an eigenvalue, or a projection on ``Fix T``, does not converge.
        """
        relaxation = checked_relaxation(relaxation)
        self._family("rate")
        return self._spectrum.rate(relaxation, maxiter)

    def best_relaxation(self, *, maxiter: int = 100) -> float:
        """The λ in [0.01, 0.99] with the least spectral radius, to within about 1e-3.

        It costs up to twenty spectral radii; `maxiter` and the errors are those of `rate`.
        """
        self._family("best_relaxation")
        return self._spectrum.best_relaxation(maxiter)

    def lift(self, x0: Any) -> Any:
        """A start whose shadows tend to the projection of `x0`: ``n - 1`` multiples of it.

        `x0` is one vector, or `k` of them as ``(*dims, k)``. The blocks are along a new first axis.
        """
        X = self._space or Euclidean(np.shape(x0))
        block, store = X._load(x0, "x0")
        lifted = [store([X._combine((weight, x)) for x in block]) for weight in self._scheme.lift]
        return np.stack(lifted) if isinstance(lifted[0], np.ndarray) else lifted

    def iterate(self, z0: Any, relaxation: float = 0.5) -> Iterator[Step]:
        """The endless steps of ``z_{k+1} = (1 - λ) z_k + λ T z_k``, from ``k = 0``.

        Parameters
        ----------
        z0
            ``n - 1`` vectors: a list, an array of shape ``(n - 1, *dims)``, or that array flat.
            One more axis at the end holds independent starts. It is never modified.
        relaxation
            λ, in (0, 1).

        Yields
        ------
        Step
            ``z_k`` and its `n` shadows, as new memory in the layout of `z0`.
        """
        relaxation, n = checked_relaxation(relaxation), len(self.subspaces)
        X = self._space or Euclidean(block_shape(z0, n - 1))
        layout = Layout(X, z0, n)
        maps = [resolvent_map(U, X, i, self._tau) for i, U in enumerate(self.subspaces)]
        return _steps(Engine(self._scheme, X, maps), layout, relaxation)

    @cached_property
    def _scheme(self) -> Scheme:
        return self._tables(len(self.subspaces))

    @cached_property
    def _lifted(self) -> Stack:
        assert self._space is not None
        return Stack([self._space] * (len(self.subspaces) - 1))

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self._scheme, self._family("rate"), self._lifted)

    def _family(self, member: str) -> Family:
        for i, U in enumerate(self.subspaces):
            if not isinstance(U, ClosedSet):
                raise TypeError(
                    f"{member} needs linear or affine subspaces, but subspaces[{i}] is a general "
                    "resolvent, which only iterate takes. Wrap a linear projector in Projector"
                )
        assert self._space is not None
        return Family(self._sets, self._space)

    def _linear(self, member: str) -> Engine:
        family = self._family(member)
        return Engine(self._scheme, family.space, family.linear)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.subspaces)} sets>"


def _steps(engine: Engine, layout: Layout, relaxation: float) -> Iterator[Step]:
    lifted, columns = Blocks([engine.space] * (len(engine.P) - 1)), layout.columns
    while True:
        shadows = run(map(engine.shadow, columns))
        step = Step(layout.store(columns), layout.store(shadows))
        columns = [
            lifted._update((relaxation, engine.consume(engine.scheme.D, x)), (1.0, z))
            for z, x in zip(columns, shadows, strict=True)
        ]
        yield step
