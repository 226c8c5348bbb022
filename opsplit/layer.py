"""A projection and its derivatives on NumPy arrays: the core of `opsplit.torch` and `opsplit.jax`.

The projection is linear in the start and the data together. So its derivative is the same map on
their changes, and the adjoint of that is one more projection. For a cotangent `g`, and the space's
matrix `M`, project ``M⁻¹ g`` on the direction. The point gives the gradient in the start, and the
multipliers those in the data. These maps are each other's derivatives, to any order.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from .krylov import Aim, Projected, Projection, Pulse
from .result import Result, error_for
from .solve import project
from .solve.call import Watchers
from .solve.nearest import nearest
from .solve.options import Options
from .spaces import EPS, Array, Arrays, Block
from .spaces.inputs import as_array
from .spaces.matrices import filled
from .subspaces import AffineSubspace, Sets
from .subspaces.base import (
    Layout,
    affine_members,
    as_forms,
    check_count,
    form_of,
    layout_of,
    listed,
    members,
    renewed,
)
from .subspaces.forms import Coordinates, Form, Memo
from .systems import solve_mass

Shape = tuple[int, ...]

#: The arguments of `project` that a layer does not take, each with the reason.
_REFUSED = {
    "throw": "a solve that fails always raises",
    "max_gap": "a point that is only nearly feasible has no such gradient",
    "multipliers": "the layer returns the point alone",
}


class Layer:
    """It keeps its merges and factors for all its solves."""

    def __init__(self, subspaces: Sets, options: dict[str, Any]) -> None:
        self._sets = members(listed(subspaces))
        self._forms, X = as_forms(self._sets)
        if not (isinstance(X, Arrays) and X.is_whole):
            raise TypeError(f"the space is {X}; a layer needs a space of whole arrays")
        if any(U.columns for U in self._forms):
            raise ValueError("subspaces has data with columns; pass a batch of data to the layer")
        for name in options.keys() & _REFUSED.keys():
            raise TypeError(f"a layer takes no {name}: {_REFUSED[name]}")
        call = inspect.signature(project).bind(None, None, **options)
        call.apply_defaults()
        self._options = Options(**{k: v for k, v in call.arguments.items() if k in Options._fields})
        self._watchers = Watchers(*map(call.arguments.__getitem__, Watchers._fields))
        self._options.checked(EPS, self._watchers.callback)
        self.space, self._memo = X, Memo()
        self._affine = affine_members(self._sets)
        self._layouts = list(map(layout_of, self._affine))
        self._directions = list(map(_direction, self._sets))

    def flattened(self, xp: Any, x0: Any, data: Sequence[Any]) -> tuple[list[Any], Shape]:
        """With one batch shape and a flat last axis, by the library `xp`; and the final shape."""
        if data:
            check_count(self._affine, data, "the layer")
        X, shapes = self.space, [tuple(each.shape) for each in (x0, *data)]
        samples = [_sample(shapes[0], (X.dims, (X.size,)), None, "x0")]
        own = shapes[0][: len(shapes[0]) - len(samples[0])]
        for i, (shape, layout) in enumerate(zip(shapes[1:], self._layouts, strict=False)):
            samples.append(_sample(shape, layout.shapes, own, f"data[{i}]"))
        batches = [
            whole[: len(whole) - len(one)] for whole, one in zip(shapes, samples, strict=True)
        ]
        try:
            batch = np.broadcast_shapes(*batches)
        except ValueError:
            raise ValueError(
                f"x0 and the data have the batch shapes {batches}; expected one"
            ) from None
        lengths = [math.prod(sample) for sample in samples]
        flat = [a.reshape((*b, n)) for a, b, n in zip((x0, *data), batches, lengths, strict=True)]
        for i, layout in enumerate(self._layouts[: len(data)], 1):
            lengths[i] = lengths[i] if samples[i] else layout.shapes[-2][0]  # a scalar fills it
        arrays = [xp.broadcast_to(a, (*batch, n)) for a, n in zip(flat, lengths, strict=True)]
        return arrays, (*batch, *samples[0])

    def point(self, x0: Array, data: Sequence[Array]) -> Array:
        """Here and below, each array has a row for each sample."""
        return self._solve(x0, self._with(data) if data else self._forms, self._options).x

    def change(self, x0: Array, data: Sequence[Array]) -> Array:
        """That of the point, for these changes. An `atol` is in the units of points alone.

        With redundant constraints, changes that cancel leave rounding of no consistent pattern,
        and of no size to judge it by. So it is the change of the least-squares point.
        """
        forms = self._with(data) if data else self._directions
        return self._solve(x0, forms, self._options._replace(atol=0.0, least_squares=True)).x

    def gradients(self, g: Array, lengths: Sequence[int]) -> list[Array]:
        """In the start, and in data of these lengths if there are any."""
        X, options = self.space, self._options._replace(atol=0.0, multipliers=bool(lengths))
        g = as_array(g, "the gradient that reaches the layer")
        found = self._solve(np.array(solve_mass(X, list(g)), g.dtype), self._directions, options)
        gradients = [self._lowered(found.x)]
        pairs = zip(self._sets, found.multipliers or (), strict=False)
        own = [y.T for U, y in pairs if isinstance(U, AffineSubspace)]
        for y, length, layout in zip(own, lengths, self._layouts, strict=False):
            y = np.atleast_2d(y) if layout.is_side else self._lowered(np.atleast_2d(y))
            if layout.mask is not None:
                y = y * layout.mask if length == X.size else y[:, layout.mask]
            gradients.append(y)
        return gradients

    def _lowered(self, rows: Array) -> Array:
        X = self.space
        return X.times_mass(rows) if X.mass is None else X.times_mass(rows.T).T

    def _with(self, data: Sequence[Array]) -> list[Form]:
        return list(map(form_of, renewed(self._sets, map(_as_given, data, self._layouts))))

    def _solve(self, rows: Array, forms: list[Form], options: Options) -> Result:
        """Its point has rows too."""
        x0 = rows[0] if len(rows) == 1 else rows.T
        result = nearest(x0, forms, self.space.holding(rows), options, self._watchers, self._memo)
        if not result.converged:
            raise error_for(result)
        return replace(result, x=result.x.T.reshape(rows.shape))


def _sample(shape: Shape, shapes: Sequence[Shape], batch: Shape | None, name: str) -> Shape:
    """Which of the shapes of one sample ends this one. `batch` is that of the start."""
    fits = [
        each for each in shapes if shape[len(shape) - len(each) :] == each and (each or not shape)
    ]
    if not fits:
        expected = " or ".join(map(str, dict.fromkeys(filter(None, shapes))))
        raise ValueError(f"{name} has shape {shape}; expected {expected}, after any batch axes")
    likely = [each for each in fits if shape[: len(shape) - len(each)] in (batch, ())]
    if len(set(map(math.prod, likely))) > 1:
        raise ValueError(
            f"{name} has shape {shape}, which may be one whole vector or values for each sample; "
            f"give whole vectors, with the batch axes {batch}"
        )
    return max(likely or fits, key=len)


def _as_given(rows: Array, layout: Layout) -> Array:
    """As `with_data` takes it. What all samples share is solved for once."""
    if layout.mask is not None and rows.shape[1] != layout.mask.size:
        rows = filled(np.zeros((layout.mask.size, len(rows)), rows.dtype), layout.mask, rows.T).T
    return rows[0] if (rows[-1] == rows[0]).all() and (rows == rows[0]).all() else rows.T


def _direction(U: Any) -> Form:
    form = form_of(U)
    is_moved = not (form.is_linear or layout_of(U).is_side or isinstance(form, Coordinates))
    return _Unmerged(form.direction) if is_moved else form.direction


class _Unmerged(Form):
    """The direction of a set that a point moves. Like that set, it merges with no other."""

    def __init__(self, form: Form) -> None:
        super().__init__(form.space, [form])

    def project(self, block: Block, pulse: Pulse = None) -> Projection:
        return self.parts[0].project(block, pulse)

    def project_columns(self, Z: Array, aim: Aim) -> Projected:
        return self.parts[0].project_columns(Z, aim)


class Slot(NamedTuple):
    """The last axis and the dtype of an argument."""

    length: int
    dtype: np.dtype[Any]


@dataclass(frozen=True)
class Map:
    """One of a layer's three maps, on arrays with any one batch shape and a flat last axis."""

    layer: Layer
    #: For the start and any data. They are the arguments, or for the gradients the results.
    slots: tuple[Slot, ...]
    kind: Literal["point", "change", "gradients"] = "point"

    @property
    def results(self) -> tuple[Slot, ...]:
        return self.slots if self.kind == "gradients" else self.slots[:1]

    def derivative(self, in_data: bool) -> Map:
        """Unless the data change, it takes the first argument alone."""
        if self.kind == "gradients":
            return self
        return Map(self.layer, self.slots if in_data else self.slots[:1], "change")

    def adjoint(self) -> Map:
        """Of a derivative, in the real parts of Euclidean inner products."""
        return replace(self, kind="change" if self.kind == "gradients" else "gradients")

    def __call__(self, *arrays: Any) -> list[Array]:
        batch = tuple(arrays[0].shape[:-1])
        first, *data = (np.asarray(a).reshape(math.prod(batch), a.shape[-1]) for a in arrays)
        if not len(first):
            found = [np.zeros((0, slot.length)) for slot in self.results]
        elif self.kind == "gradients":
            found = self.layer.gradients(first, [slot.length for slot in self.slots[1:]])
        else:
            found = [(self.layer.point if self.kind == "point" else self.layer.change)(first, data)]
        return [
            np.ascontiguousarray(a if dtype.kind == "c" else a.real, dtype).reshape(*batch, length)
            for a, (length, dtype) in zip(found, self.results, strict=True)
        ]
