"""Fourier integrals of functions that may decay slowly, by an adaptive rule of Filon's kind.

On each panel the function, with its mean phase rate removed, is expanded in Legendre polynomials,
whose products with exp(i w u) integrate exactly. So the cost does not grow with the frequency, and
panel widths can double until even a tail like 1 / u^2 is negligible. SciPy's `quad` would evaluate
the function one point at a time, and again for each frequency.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
lazy from scipy.special import spherical_jn

from fdprice._inputs._checks import Floats
from fdprice.analytic._characteristic import Complexes

type Integrand = Callable[[Floats], Complexes]

_ORDER = 24
_POINTS, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_COEFFICIENTS = (
    _WEIGHTS[:, None] * legendre.legvander(_POINTS, _ORDER - 1) * (np.arange(_ORDER) + 0.5)
)
_DEGREES = np.arange(_ORDER)

_OCTAVES = 44  # 1 / u^2 has 1e-13 left beyond 2^43
_PANEL_ERROR = 1e-13
_MAX_PANELS = 50_000


def _compute_moments(w: Floats) -> Complexes:
    """The integral of each Legendre polynomial times exp(i w x), over x from -1 to 1."""
    phases = np.where(w < 0, -1j, 1j)[:, None] ** _DEGREES
    return np.asarray(2 * phases * spherical_jn(_DEGREES, np.abs(w)[:, None]))


def _estimate_phase_rates(f: Integrand, centres: Floats, half_widths: Floats) -> Floats:
    """Return the derivative of the phase of `f` at each of `centres`."""
    rate = np.zeros_like(centres)
    # The short step cannot alias a whole period, and the long step then removes its rounding error.
    for max_step in (1e-2, 1e2):
        step = np.minimum(half_widths, max_step)
        phase_change = f(centres + step) * np.conj(f(centres - step)) * np.exp(-2j * rate * step)
        rate += np.angle(phase_change) / (2 * step)
    return rate


def integrate_fourier(f: Integrand, frequencies: Floats) -> Floats:
    """The real part of the integral of f(u) exp(i w u) over u > 0, for each frequency w."""
    edges = np.append(0.0, 2.0 ** np.arange(_OCTAVES))
    centres, half_widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    totals = np.zeros_like(frequencies)
    while centres.size:
        if centres.size > _MAX_PANELS:
            raise ValueError(
                "characteristic must be smooth or decay, but its Fourier integral did not "
                "converge: give the model some diffusion, or its jumps some spread"
            )
        rates = _estimate_phase_rates(f, centres, half_widths)
        offsets = np.outer(half_widths, _POINTS)
        samples = f(centres[:, None] + offsets) * np.exp(-1j * rates[:, None] * offsets)
        areas = half_widths[:, None] * (samples @ _TO_COEFFICIENTS)
        is_unresolved = np.abs(areas[:, -3:]).max(axis=1) > _PANEL_ERROR
        done = ~is_unresolved & areas.any(axis=1)
        for i, w in enumerate(frequencies):
            panels = np.sum(
                areas[done] * _compute_moments((w + rates[done]) * half_widths[done]), axis=1
            )
            totals[i] += np.sum(panels * np.exp(1j * w * centres[done])).real
        centres, half_widths = centres[is_unresolved], half_widths[is_unresolved] / 2
        centres, half_widths = (
            np.append(centres - half_widths, centres + half_widths),
            np.tile(half_widths, 2),
        )
    return totals
