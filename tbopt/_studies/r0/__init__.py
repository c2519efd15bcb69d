"""The basic reproduction number."""

from tbopt._studies.r0.study import NextGeneration, ReproductionNumber, r0

__all__ = ["NextGeneration", "ReproductionNumber", "r0"]
