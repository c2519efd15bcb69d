"""The basic reproduction number."""

from tbopt._steady.reproduction.generation import NextGeneration, uncontrolled_r0

__all__ = ["NextGeneration", "uncontrolled_r0"]
