"""Reduces an asset and an exchange rate to one factor, by a change of numeraire."""

from fdprice.protocol import Dynamics, Factor, Market, level, maximum, sqrt
from fdprice.protocol._algebra import is_axis
from fdprice.protocol._coordinates import CoordinateTransform, build_monomial_jet
from fdprice.protocol._formula import AXES, Value, depends_on

type Powers = tuple[int, int]
"""The exponents, each 0 or 1, of the foreign spot and of the exchange rate."""


def reduce_to_one_factor(market: Market, spot: Powers, unit: Powers, fixed: Value) -> Market:
    """The market in which one product of the two is the spot, and `fixed` times another is money.

    With N as the numeraire, U drifts by its covariance with N more, and the discount rate is lower
    by the drift of N (Tavella and Randall, 2000, chapter 2).
    """
    observed = market.observe("foreign_spot"), market.observe("fx")
    factors, correlations, discount_rate, events, jumps = market._dynamics._data
    if not (
        len(factors) == 2
        and not jumps
        and all(is_axis(x, i) for i, x in enumerate(observed))
        and all(
            f.domain == "price" and not depends_on(f.drift + f.volatility, AXES) for f in factors
        )
    ):
        raise TypeError(f"contract Translated needs a model like ForeignAsset, not {market._model}")
    if events and (spot != (1, 0) or unit[0]):
        raise ValueError("dividends must be empty for this style: give a dividend_yield")

    asset, fx = factors
    between = asset.volatility * fx.volatility * (correlations[0] if correlations else 0.0)

    def compute_covariance(a: Powers, b: Powers) -> Value:
        own = asset.volatility**2 * (a[0] * b[0]) + fx.volatility**2 * (a[1] * b[1])
        return own + between * (a[0] * b[1] + a[1] * b[0])

    def compute_drift(a: Powers) -> Value:
        return asset.drift * a[0] + fx.drift * a[1] + between * (a[0] * a[1])

    starts = [factor.start for factor in factors]
    start, size = (starts[0] ** a[0] * starts[1] ** a[1] for a in (spot, unit))
    volatility = sqrt(maximum(compute_covariance(spot, spot), 0.0))
    dynamics = Dynamics(
        [Factor(start, compute_drift(spot) + compute_covariance(spot, unit), volatility, "price")],
        discount_rate - compute_drift(unit),
        observables={"spot": level(0)},
    )
    dynamics._events.extend(events)
    transform = CoordinateTransform(
        build_monomial_jet(size * fixed, unit, starts), [build_monomial_jet(start, spot, starts)]
    )
    return Market(dynamics, market._contract, market._model, market._find_calendar, transform)
