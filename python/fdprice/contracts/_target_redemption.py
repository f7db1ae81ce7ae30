"""A strip of leveraged forwards that ends once its gains reach a target."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._levels import check_observation_dates, drop_past_times
from fdprice.protocol import (
    SAME_DATE,
    Contract,
    Formula,
    Layer,
    Market,
    State,
    Terms,
    Value,
    maximum,
    minimum,
    where,
)

# The gains that are read extend beyond zero and the remaining target by this fraction of it. That
# bounds the state's grid, and keeps the kinks of the bounds clear of the reads that count.
_GRID_MARGIN = 0.3


class TargetRedemptionForward(Record, Contract):
    """Each date pays the spot's gain over `strike`, or costs `leverage` times its loss.

    It ends on the date on which the gains add up to `target`. Losses do not count toward that.

    Args:
        strike: In the spot's currency.
        dates: Dates, or years from today. Past ones are ignored, and today's is still to come.
        target: The sum of the gains that ends the contract, in the spot's currency.
        leverage: The multiple of a loss that is paid, a pure number.
        final: What the date that reaches `target` pays: its gain in "full", the gain "capped" at
            what was left of `target`, or "none".
        accumulated: The sum of the gains on past dates, in the spot's currency.
    """

    strike: Number
    dates: tuple[float, ...]
    target: Number
    leverage: Number
    final: str
    accumulated: Number

    def __init__(
        self,
        strike: ArrayLike,
        dates: TimeLike,
        target: ArrayLike,
        *,
        leverage: ArrayLike = 1,
        final: str = "full",
        accumulated: ArrayLike = 0,
    ) -> None:
        self._set_fields(
            strike=_checks.check_positive("strike", strike),
            dates=check_observation_dates(dates),
            target=_checks.check_positive("target", target),
            leverage=_checks.check_nonnegative("leverage", leverage),
            final=_checks.check_choice("final", final, ("full", "capped", "none")),
            accumulated=_checks.check_nonnegative("accumulated", accumulated),
        )
        is_alive = self.accumulated < self.target
        _checks.check_condition("accumulated", self.accumulated, is_alive, "below target")

    def terms(self, market: Market) -> Terms:
        terms, dates = Terms(market, self.dates[-1]), drop_past_times(self.dates)
        gains, tarf = terms.state(0.0), terms.layer()  # the gains count from today
        today = dates[:1] if dates[0] < SAME_DATE else ()
        tarf.set(dates[len(today) :], self._build_fixing_value(market.spot, tarf, gains, gains))
        if today:
            tarf.set(today, self._build_fixing_value(market.spot, tarf, gains, 0.0))
        return terms

    def _build_fixing_value(self, spot: Formula, tarf: Layer, state: State, gains: Value) -> Value:
        """The value just before a date, with `gains` so far.

        The end of the contract is added as a correction, and not nested as a third case. That
        continues the value smoothly to gains above the target, which interpolation also reads.
        """
        gain, remaining = spot - self.strike, self.target - self.accumulated
        margin = _GRID_MARGIN * remaining
        position = minimum(maximum(gain + gains, -margin), remaining + margin)
        after_gain = gain + tarf.at(state, position)
        final = {"full": gain, "capped": remaining - gains, "none": 0.0}[self.final]
        without_end = where(spot > self.strike, after_gain, tarf + gain * self.leverage)
        return without_end + where(gain + gains >= remaining, final - after_gain, 0.0)
