"""A model fitted to data, with intervals and draws."""

from tbopt._studies.fit.results import Fit
from tbopt._studies.fit.study import fit

__all__ = ["Fit", "fit"]
