"""The scale of an answer, where a few heavy weights would make it say nothing about the rest."""

from ..notices import notify
from .arithmetic import Vector
from .vectors import Vectors

#: The other entries are accurate enough within so many times their own tolerance.
MARGIN = 10


def light_share(X: Vectors, x0: Vector) -> float:
    """Give the share of a norm that is not due to the heaviest weights."""
    X, light = X.rough, X.light
    return 1.0 if light is None or not (size := X.norm(x0)) else min(1.0, X.norm(x0 * light) / size)


def check_light_entries(X: Vectors, x0: Vector, x: Vector, error: float, rtol: float) -> None:
    """Warn if an error that is small beside the whole is not small beside the lighter entries."""
    if (light := X.light) is None:
        return
    rest = max(X.rough.norm(x0 * light), X.rough.norm(x * light))
    if error > MARGIN * rtol * rest > 0:
        at, count = int(light.argmin()), int((~light).sum())
        subject = f"entry {at}" + f" and {count - 1} more" * (count > 1)
        notify(
            f"the weight of {subject} sets the scale of the tolerance, so the other entries may be "
            f"off by {error / rest:.0e} of their size. If such an entry must not move, give it an "
            "ordinary weight and add FixedValues"
        )
