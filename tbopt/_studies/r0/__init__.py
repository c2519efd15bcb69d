"""The basic reproduction number, with its sensitivities."""

from tbopt._studies.r0.study import ReproductionNumber, r0, r0_along

__all__ = ["ReproductionNumber", "r0", "r0_along"]
