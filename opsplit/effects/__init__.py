"""Removing the means of one or several groupings, as in fixed-effects models. It knows no sets.

`labels` turns labels into groups, and `means` handles one grouping. For several, start with
`schur`, which states the equations, and then `refinement`, which solves them.
"""

from .labels import Groups, encode
from .means import Means, indicator
from .refinement import Refinement
from .schur_matrix import SchurMatrix
