"""Matrices and vectors from files, in double precision, finite and of bounded size."""

from opsplit.cli._readers.arrays import read_matrix, read_vector
from opsplit.cli._readers.formats import split_variable
from opsplit.cli._readers.options import ReadOptions

__all__ = ["ReadOptions", "read_matrix", "read_vector", "split_variable"]
