"""`project`: plan, propose, judge.

Start with `nearest`, which has the arguments, and `call`, which runs one solve. `planning` replaces
the given forms by fewer and cheaper ones, and so poses a `problem`. `routes.table` picks the routes
that propose points for it, and `judge` measures each. `normals` then finds the multipliers.
"""

from .monitor import Progress
from .nearest import project
