"""A bond's yield to its maturity and to its calls."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import SAME_DATE
from fdprice.contracts._leg import DatedLeg, Leg

_MAX_ITERATIONS = 100
_STEP_TOLERANCE = 1e-14
# Gauss-Legendre quadrature discounts a continuous coupon to rounding over each yearly period.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


def _count_years(leg: Leg, time: float) -> float:
    """The years to `time` by the leg's day count, summed period by period."""
    paid = np.searchsorted(leg.payments, time + SAME_DATE)
    years = sum(leg.accruals[:paid]) + leg.compute_accrued(time) - leg.compute_accrued(0.0)
    if isinstance(leg, DatedLeg) and leg.edges[0] > 0 and leg.day_counter.frequency is None:
        return years + leg.day_counter.compute_accrual(leg.end.calendar.today, leg.edge_days[0])
    return years + max(leg.edges[0], 0.0)


def _iter_income(bond: Any, leg: Leg, end: float) -> Iterator[tuple[float, float]]:
    """The years to each payment by `end`, other than the last redemption, and its amount."""
    for times, amount in bond._iter_payments():
        yield from ((_count_years(leg, t), amount) for t in times if t < end + SAME_DATE)
    if isinstance(bond.frequency, str):
        changes = [*leg.payments, *bond._coupon_rate.times, *bond._outstanding.times]
        edges = np.unique(np.clip([0.0, *changes], 0.0, end))
        for start, width in zip(edges, np.diff(edges), strict=False):
            amounts = bond._compute_yearly_interest(float(start)) * width / 2 * _GAUSS_WEIGHTS
            yield from zip(start + width / 2 * (1 + _GAUSS_NODES), amounts, strict=True)


def _iter_call_redemptions(bond: Any, leg: Leg) -> Iterator[tuple[float, float]]:
    """The times and dirty prices of the hard calls. An interval gives its ends and coupon dates."""
    for window in bond.calls:
        if window.trigger is None and (span := window._find_remaining_span(bond._last_exercise)):
            first, last = span
            if first < SAME_DATE:
                first = min(window._add_days(0.0, 1), last)
            for time in {first, *(t for t in leg.payments if first < t < last), last}:
                yield time, bond._compute_dirty_price(window.price, time)


def _solve_log_growth(years: Floats, amounts: Floats, prices: Floats) -> Floats:
    """The continuously compounded rate at which the flows are worth each of `prices`.

    The log of the value is convex and decreasing in the rate, so Newton's method converges. It is
    vectorized over `prices`, and its exponents are shifted so that none overflows.
    """
    rates = np.zeros(prices.shape)
    for _ in range(_MAX_ITERATIONS):
        exponents = -rates[..., None] * years
        shift = exponents.max(axis=-1)
        values = amounts * np.exp(exponents - shift[..., None])
        value = values.sum(axis=-1)
        step = (np.log(value / prices) + shift) * value / (values @ years)
        rates = rates + step
        if np.all(np.abs(step) < _STEP_TOLERANCE * (1 + np.abs(rates))):
            break
    return rates


def compute_yield(bond: Any, dirty_prices: Floats, includes_calls: bool) -> Floats:
    """The lowest yield of a single `bond` in years, over its maturity and optionally its calls."""
    leg = bond._build_leg()
    redemptions = [(bond._redemption_time, bond._final_redemption)]
    if not _count_years(leg, bond._redemption_time) > 0:
        raise ValueError("as_of must be before the bond's maturity, for it to have a yield")
    if includes_calls:
        redemptions += _iter_call_redemptions(bond, leg)
    lowest = np.full(dirty_prices.shape, np.inf)
    for time, cash in redemptions:
        if (last := _count_years(leg, time)) > 0:
            years, amounts = np.array([*_iter_income(bond, leg, time), (last, cash)]).T
            lowest = np.minimum(lowest, _solve_log_growth(years, amounts, dirty_prices))
    if isinstance(bond.frequency, str):
        return lowest
    return np.asarray(np.expm1(lowest / bond.frequency) * bond.frequency)
