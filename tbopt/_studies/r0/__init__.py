"""The basic reproduction number."""

from tbopt._studies.r0.generation import NextGeneration
from tbopt._studies.r0.study import ReproductionNumber, r0

__all__ = ["NextGeneration", "ReproductionNumber", "r0"]
