"""Optima or simulations over a grid of values, or over samples of uncertain ones."""

from tbopt._studies.scan.study import Scan, scan

__all__ = ["Scan", "scan"]
