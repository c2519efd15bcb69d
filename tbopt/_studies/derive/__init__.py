"""Pontryagin's conditions as formulas, and a test of formulas derived by hand."""

from tbopt._studies.derive.study import Derivation, derive

__all__ = ["Derivation", "derive"]
