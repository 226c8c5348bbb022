"""Matrices and vectors from files, in double precision, finite and of bounded size."""
