"""A projection and its derivatives on NumPy arrays: the core of `opsplit.torch` and `opsplit.jax`.

Start at `solves`, which has the mathematics. `maps` offers those solves as functions of whole
batches, which are all that the two libraries see. `arguments` reads what a layer is called with.
"""

from .arguments import as_numbers, flattened
from .maps import Map, Slot
from .solves import Layer
