"""A paper's published numbers beside ours. What to compute is data, in problems/published."""

from tbopt._studies.reproduce.study import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
