"""Forms: what a set is mathematically, and so how to project on it and what it merges with.

Each public set describes itself by one of these, and no later room sees anything else of it. Start
with `closed` and `base`. The planner merges `Coordinates`, `Ties`, `Rows`, `Span` and `ZeroMeans`.
The rest are opaque.
"""

from .base import Complement, Form, Formula, Solved, Translate
from .closed import Closed
from .coordinates import Coordinates
from .family import Family
from .means import GroupMeans, ZeroMeans
from .memo import Keep, Memo
from .rows import Rows, Span
from .ties import Link, Ties
from .user import Checks, UserProjector
