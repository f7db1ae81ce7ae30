"""A strip of leveraged forward purchases with a knock-out."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._levels import check_observation_dates, drop_past_times
from fdprice.protocol import Contract, Market, Terms, minimum, where


class Accumulator(Record, Contract):
    """On each date the holder buys one unit at `strike`, or `leverage` units if the spot is below.

    The gain or the loss is paid at once. The contract ends, with no purchase, on the first date on
    which the spot is at or above `barrier`.

    Args:
        strike: The price of a unit, in the spot's currency.
        dates: Dates, or years from today. Past ones are ignored, and today's is still to come.
        barrier: A level above `strike`, in the spot's currency.
        leverage: The number of units bought on a date with the spot below `strike`.
    """

    strike: Number
    dates: tuple[float, ...]
    barrier: Number
    leverage: Number

    def __init__(
        self, strike: ArrayLike, dates: TimeLike, barrier: ArrayLike, *, leverage: ArrayLike = 2
    ) -> None:
        self._set_fields(
            strike=_checks.check_positive("strike", strike),
            dates=check_observation_dates(dates),
            barrier=_checks.check_positive("barrier", barrier),
            leverage=_checks.check_nonnegative("leverage", leverage),
        )
        _checks.check_condition("barrier", self.barrier, self.barrier > self.strike, "above strike")

    def terms(self, market: Market) -> Terms:
        terms, dates = Terms(market, self.dates[-1]), drop_past_times(self.dates)
        gain = market.spot - self.strike
        purchase = gain + minimum(gain, 0.0) * (self.leverage - 1.0)
        layer = terms.layer()
        layer.set(dates, where(market.spot >= self.barrier, 0.0, layer + purchase))
        terms.focus(self.strike, pinned=True, dates=len(dates))
        return terms
