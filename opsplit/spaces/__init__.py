"""Hilbert spaces: the inner product and the vector arithmetic that every solver goes through.

A user's `Space` (in `public`) holds a `Vectors`, which is what the other rooms work with. Start
with `vectors`: it joins three small interfaces, `arithmetic`, `precision` and `ranks`. `arrays`,
`weighted` and `product` implement it.
"""

from .arithmetic import Arithmetic, Block, Term, Vector
from .arrays import Arrays, euclidean
from .covariance import solve_with
from .fused import Array
from .implied import array_space, space_of
from .precision import EPS, NEAR_FLOOR, SINGLE_EPS, data_eps, is_single, rank_cutoff, smallest
from .product import Blocks, Stack
from .public import Euclidean, Shape, Space, SpaceLike, Weighted, as_space, public, vectors_of
from .vectors import Vectors
from .weighted import WeightedArrays
