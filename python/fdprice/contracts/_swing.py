"""The right to take one unit on each of many dates, a limited number of times."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._levels import check_observation_dates, drop_past_times
from fdprice.protocol import Contract, Market, Terms, maximum, minimum, steps, where


class Swing(Record, Contract):
    """On each date the holder may buy (a call) or sell (a put) one unit at the strike.

    The gain or the loss is paid at once.

    Args:
        kind: "call" or "put".
        strike: The price of a unit.
        dates: Dates, or years from today. Past ones are ignored, and today's is still to come.
        most: The units that may be taken in all.
        least: The units that must be taken in all, at a loss if need be.
        taken: The units that were taken on past dates.
    """

    kind: Kind
    strike: Number
    dates: tuple[float, ...]
    most: int
    least: int
    taken: int

    def __init__(
        self,
        kind: ArrayLike,
        strike: ArrayLike,
        dates: TimeLike,
        most: int,
        least: int = 0,
        *,
        taken: int = 0,
    ) -> None:
        times = check_observation_dates(dates)
        most = _checks.check_integer("most", most, 0, 10**6)
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=_checks.check_nonnegative("strike", strike),
            dates=times,
            most=most,
            least=_checks.check_integer("least", least, 0, most),
            taken=_checks.check_integer("taken", taken, 0, most),
        )
        possible = self.taken + len(drop_past_times(times))
        rule = f"at most {possible}, the units taken and the dates to come"
        _checks.check_condition("least", self.least, self.least <= possible, rule)

    def terms(self, market: Market) -> Terms:
        dates = drop_past_times(self.dates)
        rights, owed = min(self.most - self.taken, len(dates)), self.least - self.taken
        terms = Terms(market, dates[-1])
        count, swing = terms.state(0, levels=range(max(rights, 1) + 1)), terms.layer()
        gain = (market.spot - self.strike) * _checks.to_payoff_sign(self.kind)
        taking = gain + swing.at(count, minimum(count + 1, max(rights, 1)))
        value = where(count < rights - 0.5, maximum(taking, swing), swing)
        if owed > 0:
            later = steps(dates, [float(n) for n in reversed(range(len(dates)))])
            value = where(count + later < owed - 0.5, taking, value)
        swing.set(dates, value)
        terms.focus(self.strike)
        return terms
