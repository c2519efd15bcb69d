"""The disease-free and endemic states, and the bifurcation diagram."""

from tbopt._studies.equilibria.results import Equilibria
from tbopt._studies.equilibria.study import equilibria

__all__ = ["Equilibria", "equilibria"]
