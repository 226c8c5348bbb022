"""Approximate inverses of Hermitian matrices, and the choice between them.

Start with `base`, which has the interface. Each preconditioner has a file, and a `Stage` says what
it costs and how to build it. `candidates` puts those that suit a matrix in order, and a
`Selector` builds the next one when iterating has become dearer, and drops any that fails.
"""

from .base import IDENTITY, SHIFT, Gram, Preconditioner, Price, Stage, Stages
from .driver import ratio, selected_cg
from .history import History, Kept
from .selection import Selector, is_slow, step_seconds
