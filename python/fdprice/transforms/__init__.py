"""The choice of coordinates and of where the nodes go, for `FiniteDifference(axes=...)`."""

from fdprice.transforms._axis import Axis, Concentration, Dirichlet, Neumann, Pin

__all__ = ["Axis", "Concentration", "Dirichlet", "Neumann", "Pin"]
