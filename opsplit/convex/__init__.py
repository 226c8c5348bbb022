"""The convex sets that users name, a family a file.

Each checks its arguments, and describes itself in a space by a `Convex` form. Start with `base` for
the sets and `forms` for those, and then `limits`.
"""

from .base import ConvexSet
from .box import Box
from .forms import Common, Convex, Limits
from .inverse import Inverse
from .limits import Bounds, Inequalities
