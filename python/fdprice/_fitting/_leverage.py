"""Fits the leverage that gives Heston's model the option prices of a local volatility."""

import itertools
import math
from typing import Any

import numpy as np

from fdprice import _core
from fdprice._engine import _run
from fdprice._fitting._local_vol import LocalVolFit
from fdprice._fitting._quotes import OptionQuotes
from fdprice._forward._chain import ForwardMethod
from fdprice._forward._density import build_model_request
from fdprice._inputs._checks import Floats
from fdprice.models._heston import Heston
from fdprice.models._leverage import LeverageTable
from fdprice.models._volatility import LocalVolTable
from fdprice.protocol import level

# The leverage is piecewise constant on about this many intervals, uniform in the square root of
# time. Each adds an event date to every later solve, so the count is as low as the fit allows.
_INTERVAL_COUNT = 30
# The grid is planned for options at this tolerance, as a fraction of the spot.
_GRID_TOLERANCE = 1e-6
_BASIS_POINT = 1e-4
# The maximum difference between a quote's volatility under the leverage and under the local
# volatility.
_MAX_VOL_ERROR = 3 * _BASIS_POINT
# The volatility tolerance of the prices that check it. True errors are about a fifth of the
# estimates.
_CHECK_TOL = 4 * _BASIS_POINT
# Each correction costs as much as the first fit, and reduces the difference about fivefold.
_MAX_CORRECTIONS = 2
# A correction shifts a quote by at most this fraction of its time value.
_MAX_SHIFT = 0.5


class LeverageFit:
    """Heston's model, with the leverage that gives it the option prices of a local volatility.

    The quotes are repriced under the result. If they differ by more than `_MAX_VOL_ERROR`, as can
    happen far from the Feller condition, the local volatility is refitted to quotes shifted by the
    differences.
    """

    model: Heston
    failure: str
    prices: Floats
    """The quotes' prices under `model`."""

    def __init__(
        self, heston: Heston, quotes: OptionQuotes, table: Any, prices: Floats, smoothing: float
    ) -> None:
        """`prices` are those of `quotes` under the local volatility `table`."""
        self._heston, self._quotes, self._local_prices = heston, quotes, prices
        self._vol_error = math.inf
        targets = quotes
        for _ in range(_MAX_CORRECTIONS):
            if not self._try_local_vol(table) or self._vol_error <= _MAX_VOL_ERROR:
                break
            limits = _MAX_SHIFT * (targets.time_values - targets.min_premiums)
            shifts = np.clip(prices - self.prices, -limits, limits)
            targets = targets.replace_prices(targets.prices + shifts, targets.quoted.half_spreads)
            local = LocalVolFit(targets, smoothing)
            local.run_search()
            table = local.build_model().vol
        else:
            self._try_local_vol(table)
        self.failure = (
            f"the leverage leaves volatilities up to {self._vol_error / _BASIS_POINT:.1f} bp "
            "from those of the local volatility: a lower sigma, or a rho nearer to zero, is "
            "easier to fit"
        ) * (self._vol_error > _MAX_VOL_ERROR)

    def _try_local_vol(self, table: Any) -> bool:
        """Fit a leverage to the local volatility `table`. If it is the best so far, store the model
        and return True."""
        quotes = self._quotes
        model = self._heston.replace(leverage=fit_leverage(self._heston, table, quotes.threads))
        prices = price_under_heston(model, quotes)
        # `vegas` has a lower bound, so a quote with little vega is compared by price.
        vegas = quotes.compute_price_tolerances(1.0)
        vol_error = float(np.max(np.abs(prices - self._local_prices) / vegas))
        if not vol_error < self._vol_error:
            return False
        self.model, self.prices, self._vol_error = model, prices, vol_error
        return True


class _VerificationMethod(ForwardMethod):
    _for_fitting = True


def price_under_heston(model: Heston, quotes: OptionQuotes) -> Floats:
    tol = quotes.compute_price_tolerances(_CHECK_TOL)
    return np.asarray(
        _run.price_trade(
            quotes.options, model, tol, _VerificationMethod(), (), quotes.threads
        ).value
    )


def fit_leverage(heston: Heston, local: LocalVolTable, threads: int | None) -> LeverageTable:
    """Return `local`, a stepped table, over the square root of the mean variance given the spot."""
    request = build_model_request(
        heston.replace(leverage=None).dynamics(), _GRID_TOLERANCE, None, threads
    )
    nodes, times, flat_variances = _core.fit_leverage(
        request, local._evaluate_at(level(0)), _build_times(local.times)
    )
    spots = _merge_spots(np.array(local.spots), nodes)
    rows = np.searchsorted(local.times[:-1], (times + np.append(0, times[:-1])) / 2)
    local_vols = np.array([np.interp(spots, local.spots, row) for row in local.vols])[rows]
    variances = [np.interp(spots, nodes, row) for row in flat_variances.reshape(len(times), -1)]
    return LeverageTable(spots, times, local_vols / np.sqrt(variances), stepped=True)


def _build_times(expiries: tuple[float, ...]) -> list[float]:
    """Return the ends of the leverage's time intervals, which include `expiries`."""
    times = []
    for start, end in itertools.pairwise((0.0, *expiries)):
        count = math.ceil(
            _INTERVAL_COUNT * (math.sqrt(end) - math.sqrt(start)) / math.sqrt(expiries[-1])
        )
        times += [*np.linspace(math.sqrt(start), math.sqrt(end), count + 1)[1:-1] ** 2, end]
    return times


def _merge_spots(spots: Floats, nodes: Floats) -> Floats:
    """Return the union of `spots` and those `nodes` more than half a cell from every spot."""
    padded = np.concatenate([[-np.inf], spots, [np.inf]])
    above = np.searchsorted(padded, nodes)
    gaps = np.minimum(padded[above] - nodes, nodes - padded[above - 1])
    return np.union1d(spots, nodes[gaps > np.gradient(nodes) / 2])
