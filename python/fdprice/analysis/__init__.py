"""Analysis of schemes: stencils, spectra, stability, distortion and convergence."""

from fdprice.analysis._convergence import Study, convergence
from fdprice.analysis._fourier import Distortion, distortion, largest_stable_step, von_neumann
from fdprice.analysis._operator import Operator, operator
from fdprice.analysis._schemes import amplification
from fdprice.analysis._weights import weights

__all__ = [
    "Distortion",
    "Operator",
    "Study",
    "amplification",
    "convergence",
    "distortion",
    "largest_stable_step",
    "operator",
    "von_neumann",
    "weights",
]
