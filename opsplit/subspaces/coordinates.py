"""Subspaces that fix some entries."""

from typing import Any, cast

import numpy as np

from ..spaces import Array, Arrays, SpaceLike, Vector, array_space, space_of, vectors_of
from ..spaces.inputs import as_array, as_mask, plain
from ..spaces.labels import Axis, check_order, vector_axes
from ..spaces.precision import SINGLE_EPS, data_eps
from .base import AffineSubspace, Described, Layout, Subspace
from .forms import Coordinates


class Support(Described):
    """The vectors that are zero outside a mask.

    Masking is not orthogonal under a full mass matrix, so there the projector solves with the
    block of the matrix that the mask selects.

    Parameters
    ----------
    mask
        Boolean, in the shape of a vector: true where entries are free.
    space
        By default Euclidean.
    """

    def __init__(self, mask: Vector, space: SpaceLike | None = None) -> None:
        free, X = _read_mask(mask, space)
        super().__init__(Coordinates(X, free))
        self._axes = vector_axes(mask, "mask")

    def complement(self) -> Subspace:
        form = self._as_form().complement()
        other = Support.of(form) if isinstance(form, Coordinates) else super().complement()
        other._axes = self._axes
        return other


class FixedValues(AffineSubspace):
    """The vectors with ``x[mask] == values``.

    Parameters
    ----------
    mask
        Boolean, in the shape of a vector: true where entries are fixed.
    values
        One for each true entry, one for all, or a whole vector, which is read only at the mask.
        A last axis of `k` gives values for each column of the start.
    space
        By default Euclidean.
    """

    _linear = Support

    def __init__(self, mask: Vector, values: Vector, space: SpaceLike | None = None) -> None:
        fixed, X = _read_mask(mask, space)
        self._keep(_with_values(Coordinates(X, ~fixed), values))
        self._fixed_axes = vector_axes(mask, "mask")
        self._axes = self._labelled(values)

    def _labelled(self, data: Vector) -> tuple[Axis, ...]:
        own, fixed = vector_axes(data, "values"), ~cast(Coordinates, self._as_form()).free
        for role, _, index in self._fixed_axes if own and len(self._fixed_axes) == 1 else ():
            check_order([Axis(role, "mask[mask].index", index[fixed]), own[0]])
        return self._fixed_axes + own

    def _parallel(self, data: Vector) -> Coordinates:
        return _with_values(cast(Coordinates, self._as_form()).direction, data)

    def _layout(self) -> Layout:
        X, fixed = (form := cast(Coordinates, self._as_form())).space, ~form.free
        return Layout((X.dims, (X.size,), (int(fixed.sum()),), ()), fixed)


def _with_values(direction: Coordinates, values: Vector) -> Coordinates:
    X = direction.space
    point = X.ranks.agreeing(lambda: _scatter(~direction.free, X.unwrap(values), X))
    half = X.is_whole and getattr(values, "dtype", None) == np.float16
    given = data_eps(point.astype(np.float16)) if half else 0.0
    return direction.parallel(point, max(given, SINGLE_EPS * X.ranks.any(data_eps(point) > 0)))


def _read_mask(mask: Any, space: Any) -> tuple[Array, Arrays]:
    X = space_of(mask) if space is None else vectors_of(space)
    if isinstance(X, Arrays):
        mask = X.ranks.agreeing(lambda: as_mask(X.unwrap(mask)))
        return mask.ravel(), array_space(X, X.whole_shape(mask), float, "mask")
    mask = as_mask(mask) if X is None else np.ones(1)  # any other space is refused
    return mask.ravel(), array_space(X, mask.shape, float, "mask")


def _scatter(fixed: Array, values: Any, space: Arrays) -> Array:
    """The vector that has the values at the mask, and zeros elsewhere; or a row for each column."""
    shape, count = np.shape(values), int(fixed.sum())
    shapes = space.dims, fixed.shape, (count,)
    columns = () if shape in shapes else shape[-1:]
    if shape and (shape[: len(shape) - len(columns)] not in shapes or 0 in columns):
        raise ValueError(
            f"values has shape {shape}; expected ({count},), one for each true entry of mask, "
            f"or a scalar, or {space.dims}; or for k starts, ({count}, k)"
        )
    if shape[: len(shape) - len(columns)] in shapes[:2]:
        values = np.ma.asarray(values) if np.ma.is_masked(values) else plain(values, "values")
        values = values.reshape(-1, *columns)
        if len(values) != fixed.size:
            values = values[space.own_part(np.arange(space.size))]
        values = values[fixed]
    values = as_array(values, "values")
    point = np.zeros((*columns, fixed.size), values.dtype)
    point[..., fixed] = values.T
    return point[0] if columns == (1,) else point
