"""The basic reproduction number."""

from tbopt._steady.reproduction.generation import NextGeneration

__all__ = ["NextGeneration"]
