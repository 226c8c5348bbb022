"""Ryu, Malitsky–Tam and Douglas–Rachford splitting, on one lazy engine.

Start with `schemes`, which has the paper's formulas as tables, and `engine`, which sweeps them.
`base` is what users call; `fixed_points` and `rate` serve it. `scheme` takes a user's own tables,
and `conditions` decides whether they converge.
"""

from .base import Splitting, Step
from .rate import Rate
from .scheme import Scheme
from .schemes import DouglasRachford, MalitskyTam, Ryu
