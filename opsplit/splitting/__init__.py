"""Ryu, Malitsky–Tam and Douglas–Rachford splitting, on one lazy engine."""

from .base import Splitting, Step
from .rate import Rate
from .schemes import DouglasRachford, MalitskyTam, Ryu

__all__ = ["DouglasRachford", "MalitskyTam", "Rate", "Ryu", "Splitting", "Step"]
