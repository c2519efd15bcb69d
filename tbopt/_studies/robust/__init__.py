"""One policy for many draws of the parameters."""

from tbopt._studies.robust.study import robust

__all__ = ["robust"]
