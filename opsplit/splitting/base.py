"""What every splitting offers."""

from abc import ABC
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pylops import LinearOperator

from .. import arguments
from ..krylov import run
from ..notices import notify
from ..spaces import Arrays, Blocks, SpaceLike, Stack, Vector, vectors_of
from ..subspaces import AffineSubspace, ClosedSet, Subspace
from ..subspaces.base import AnySet, as_forms, form_of, set_of
from ..subspaces.forms import Family
from ..threads import cached
from .conditions import listed
from .engine import Engine
from .fixed_points import FixedPoints
from .layout import Layout, block_shape
from .operators import relaxed_operator, shadow_operator
from .rate import Rate, Spectrum
from .real_view import over_its_field
from .resolvents import Proximal, is_resolvent, resolvent_map
from .scheme import Scheme, Tables


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a splitting: `governing` is ``z_k`` and `shadow` is ``M z_k``."""

    governing: Any
    shadow: Any


class Splitting(ABC):  # noqa: B024
    """A splitting of `n` sets, by a given `Scheme` or a subclass's. Building one computes nothing.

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
    scheme
        The tables to run. `Ryu`, `MalitskyTam` and `DouglasRachford` have their own. If they fail
        `Scheme.check`, `lift` and `iterate` warn, and the other members are still exact.
    """

    #: A subclass with a scheme of its own defines this, as a static method.
    _tables: Tables
    #: The number of sets, if only one is possible.
    _count: int | None = None

    def __init__(
        self,
        subspaces: Iterable[AnySet | Proximal | Callable[[Any], Any]],
        space: SpaceLike | None = None,
        *,
        tau: float = 1.0,
        scheme: Scheme | None = None,
    ) -> None:
        if not isinstance(subspaces, Iterable):
            raise TypeError(f"subspaces is {subspaces!r:.60}; expected a list of subspaces")
        self.subspaces = tuple(subspaces)
        n = len(self.subspaces)
        if n < 2 or n != (self._count or n):
            raise ValueError(f"subspaces has {n} members; expected {self._count or 'two or more'}")
        if hasattr(self, "_tables"):
            if scheme is not None:
                raise TypeError(
                    f"{type(self).__name__} has its own scheme; pass yours to Splitting"
                )
        elif isinstance(scheme, Scheme):
            self._scheme = scheme._tables(n)
        else:
            raise TypeError(
                f"scheme is {scheme!r:.60}; expected a Scheme. Or use Ryu or MalitskyTam"
            )
        self._tau = arguments.number("tau", tau, "a positive number", lambda t: 0 < t < np.inf)
        for i, U in enumerate(self.subspaces):
            if not isinstance(U, ClosedSet) and not is_resolvent(U):
                raise TypeError(
                    f"subspaces[{i}] is of type {type(U).__name__}; expected a subspace or a "
                    "resolvent. Wrap a linear projector in Projector, or a matrix in NullSpace "
                    "or Range"
                )
        self._space = None if space is None else vectors_of(space)
        if sets := [U for U in self.subspaces if isinstance(U, ClosedSet)]:
            # Resolvents are filled in, so that a mismatch is reported at its own index.
            forms, shared = as_forms(
                U if isinstance(U, ClosedSet) else sets[0] for U in self.subspaces
            )
            if any(U.columns for U in forms):
                raise ValueError(
                    "subspaces has data with columns; expected those of one problem. "
                    'project(..., method="ryu") takes columns'
                )
            given, self._space = self._space, (self._space or shared).join(shared)
            if self._space is None:
                raise ValueError(f"space is {given}, but the subspaces are in {shared}")

    @cached
    def scheme(self) -> Scheme:
        """The tables that this splitting runs."""
        return self._scheme

    @property
    def operator(self) -> LinearOperator:
        """``T``; for affine sets, its linear part."""
        return relaxed_operator(self._linear("operator"), self._lifted, 1.0)

    @property
    def shadow(self) -> LinearOperator:
        """``M``; for affine sets, its linear part."""
        return shadow_operator(self._linear("shadow"), self._lifted)

    def relaxed(self, relaxation: float) -> LinearOperator:
        """``T_λ = (1 - λ) I + λ T``; for affine sets, its linear part."""
        relaxation = arguments.fraction("relaxation", relaxation)
        return relaxed_operator(self._linear("relaxed"), self._lifted, relaxation)

    def fixed_points(self) -> Subspace | AffineSubspace:
        """``Fix T``, which is affine if a set is. It is projected on by iterative least squares."""
        family = self._family("fixed_points")
        return set_of(FixedPoints(self._scheme._tables, family.forms, family.space, self._lifted))

    def rate(self, relaxation: float = 0.5, *, maxiter: int = 100) -> Rate:
        """The spectral radius and the operator norm of ``T_λ - P_FixT``, to within 1e-5.

        Both come from products with `T` and its adjoint, by ARPACK, or by a short Arnoldi run if
        that exhausts the spectrum. Storage is about 50 lifted vectors. Affine sets have the rate
        of their directions. The space must be `Euclidean` or `Weighted`. A scheme that expands
        has figures above 1, whose accuracy is relative.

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
        relaxation = arguments.fraction("relaxation", relaxation)
        return self._spectrum.rate(relaxation, arguments.whole("maxiter", maxiter, least=1))

    def best_relaxation(self, *, maxiter: int = 100) -> float:
        """The λ in [0.01, 0.99] with the least spectral radius, to within about 1e-3.

        It costs up to twenty spectral radii; `maxiter` and the errors are those of `rate`.
        """
        self._family("best_relaxation")
        return self._spectrum.best_relaxation(arguments.whole("maxiter", maxiter, least=1))

    def lift(self, x0: Vector) -> Any:
        """A start whose shadows tend to the projection of `x0`: ``n - 1`` multiples of it.

        `x0` is one vector, or `k` of them as ``(*dims, k)``. The blocks are along a new first axis.
        """
        conditions = self._scheme._conditions
        _warn(conditions.shadows, conditions.lift)
        X = self._space or Arrays(np.shape(x0))
        block, store = X.load(x0, "x0")
        lifted = [store([X.combine((weight, x)) for x in block]) for weight in self._scheme.lift]
        return np.stack(lifted) if isinstance(lifted[0], np.ndarray) else lifted

    def iterate(self, z0: Vector, relaxation: float = 0.5) -> Iterator[Step]:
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
        relaxation, n = arguments.fraction("relaxation", relaxation), len(self.subspaces)
        X = self._space or Arrays(block_shape(z0, n - 1))
        layout = Layout(X, z0, n)
        maps = [resolvent_map(U, X, i, self._tau) for i, U in enumerate(self.subspaces)]
        conditions = self._scheme._conditions
        expansion = conditions.expansion if relaxation >= conditions.safe_relaxation else ""
        _warn(conditions.shadows, conditions.normals, expansion, self._unequal_weights())
        return _steps(Engine(self._scheme, X, maps), layout, relaxation)

    def _unequal_weights(self) -> str:
        """What the weights of the normals do to resolvents. A set's normal cone ignores them."""
        weights = self._scheme._conditions.weights
        resolvents = [not isinstance(U, ClosedSet) for U in self.subspaces]
        if weights is None or not any(resolvents):
            return ""
        if np.allclose(weights[resolvents] / weights[resolvents][0], 1, rtol=1e-9, atol=0):
            return ""
        return (
            "the limit is a zero of Σ w_i A_i, where A_i is the operator of resolvent i and "
            f"w = {listed(weights)}. For the plain sum, give the resolvent of each A_i / w_i"
        )

    @cached
    def _scheme(self) -> Scheme:
        n = len(self.subspaces)
        scheme = self._tables(n)
        return scheme._tables(n)  # which checks that it is for so many sets

    @cached
    def _lifted(self) -> Stack:
        assert self._space is not None
        return Stack([self._space] * (len(self.subspaces) - 1))

    @cached
    def _spectrum(self) -> Spectrum:
        family = over_its_field(self._family("rate"))
        return Spectrum(self._scheme, family, Stack([family.space] * (len(family) - 1)))

    def _family(self, member: str) -> Family:
        for i, U in enumerate(self.subspaces):
            if not isinstance(U, ClosedSet):
                raise TypeError(
                    f"{member} needs linear or affine subspaces, but subspaces[{i}] is a general "
                    "resolvent, which only iterate takes. Wrap a linear projector in Projector"
                )
        assert self._space is not None
        sets: Any = self.subspaces
        return Family(list(map(form_of, sets)), self._space, strict=True)

    def _linear(self, member: str) -> Engine:
        family = self._family(member)
        return Engine(self._scheme, family.space, family.linear)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.subspaces)} sets>"


def _warn(*faults: str) -> None:
    for fault in filter(None, faults):
        notify(f"in this scheme, {fault}")


def _steps(engine: Engine, layout: Layout, relaxation: float) -> Iterator[Step]:
    lifted, columns = Blocks([engine.space] * (len(engine.P) - 1)), layout.columns
    while True:
        shadows = run(map(engine.shadow, columns))
        step = Step(layout.store(columns), layout.store(shadows))
        columns = [
            lifted.update((relaxation, engine.consume(engine.scheme.D, x)), (1.0, z))
            for z, x in zip(columns, shadows, strict=True)
        ]
        yield step
