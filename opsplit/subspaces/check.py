"""Testing whether a map is an orthogonal projector."""

import math

import numpy as np

from .. import arguments
from ..spaces import Arrays, Vector
from .base import AnySet, form_of, listed
from .forms import Form
from .forms.user import UserProjector, check_properties


def check_projector(U: AnySet, *, rtol: float | None = None, trials: int = 3) -> None:
    """Check on random vectors that `U` is an orthogonal projector in its space.

    The checks are of shape, dtype, linearity, idempotence and self-adjointness.

    Parameters
    ----------
    U
        A subspace; for an affine one, its direction is checked.
    rtol
        The largest relative defect allowed. By default the root of the space's rounding error.
    trials
        The number of random pairs, at least one.

    Raises
    ------
    ValueError
        Naming the property that fails, the size of the defect and the usual cause.
    """
    trials = arguments.whole("trials", trials, least=1)
    rtol = None if rtol is None else arguments.tolerance("rtol", rtol)
    direction = listed([U], "U")[0].direction
    P, name, rng = form_of(direction), repr(direction), np.random.default_rng(0)
    X = P.space
    for _ in range(trials):
        x, y = X.smooth_random(rng), X.smooth_random(rng)
        limit = math.sqrt(X.eps(x)) if rtol is None else rtol
        if isinstance(P, UserProjector) and isinstance(X, Arrays) and X.is_whole:
            _check_dtype(P, name, X, x)
        check_properties(P, name, x, y, limit, is_complex=X.dtype.kind == "c" and _is_users(P))


def _check_dtype(P: UserProjector, name: str, X: Arrays, x: Vector) -> None:
    (p,) = P.project([x]).points  # checks the shape, and that values are finite and in the field
    found = np.asarray(P.function(x.reshape(X.dims).copy())).dtype
    fault = f"{name} returned dtype {found}; expected {X.dtype}. The usual cause is"
    if found.kind not in "fc" or np.finfo(found).eps > X.eps(x):
        raise ValueError(f"{fault} a buffer or a cast of another type")
    if X.dtype.kind == "c" and found.kind != "c" and p.any():
        raise ValueError(f"{fault} a real buffer, which drops the imaginary part")


def _is_users(P: Form) -> bool:
    return isinstance(P, UserProjector) or any(map(_is_users, P.parts))
