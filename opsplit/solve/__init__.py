"""`project`: plan, run, judge.

Start with `nearest`, which has the arguments, and `call`, which makes the result. `plan` replaces
the given forms by fewer and cheaper ones, `route` runs `one_iteration` or one of the `methods` on
them, and `verdict` checks the point.
"""

from .monitor import Progress
from .nearest import project
