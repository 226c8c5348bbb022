"""The vectors that are constant within groups."""

from numpy.typing import ArrayLike

from ..effects import encode, indicator
from ..spaces import SpaceLike, array_space
from ..spaces.labels import vector_axes
from ..systems import read_matrix
from .base import Described
from .forms import GroupMeans, Span


class GroupConstant(Described):
    """The vectors that are constant within each group: projecting takes group means.

    Its complement removes a fixed effect, and `project` removes several at once. The means are
    weighted in a weighted space. Under a full mass matrix the projector solves for them.

    Parameters
    ----------
    labels
        One for each entry, in the shape of a vector: numbers, booleans, text, dates, categories
        or other hashable objects. None may be missing.
    space
        By default Euclidean.
    """

    def __init__(self, labels: ArrayLike, space: SpaceLike | None = None) -> None:
        groups, shape = encode(labels)
        self._axes = vector_axes(labels, "labels")
        X = array_space(space, shape, float, "labels")
        if not X.is_whole:
            raise TypeError(f"space is {X}; labels need a space of whole arrays")
        if X.mass is None:
            super().__init__(GroupMeans(X, groups))
        else:
            matrix = read_matrix(indicator(groups), X, spans=True)
            matrix.arranged = groups.sorted
            super().__init__(Span(matrix))
