"""An option whose holder may lock in its intrinsic value once."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._exercise import add_right
from fdprice.protocol import Contract, Market, Terms, maximum


class Shout(Record, Contract):
    """Pays at expiry the larger of its intrinsic values then and at the holder's one shout.

    Once shouted it is the gain that is locked in, and a `Vanilla` struck at that day's spot.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: A date, or years from today.
    """

    kind: Kind
    strike: Number
    expiry: Number

    def __init__(self, kind: ArrayLike, strike: ArrayLike, expiry: TimeLike) -> None:
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=_checks.check_nonnegative("strike", strike),
            expiry=_checks.check_future_time("expiry", expiry),
        )

    def terms(self, market: Market) -> Terms:
        terms = Terms(market, self.expiry)
        spot, today, sign = (
            market.spot,
            market.today(market.spot),
            _checks.to_payoff_sign(self.kind),
        )
        gain = (spot - self.strike) * sign
        discount, restruck = terms.layer(), terms.layer()
        discount.set(terms.expiry, 1.0)
        if market.is_scale_free:
            # An option at the money is in proportion to the spot, so one strike serves for all.
            restruck.set(terms.expiry, maximum((spot - today) * sign, 0.0))
            at_the_money = restruck.at(spot, today) * (spot / today)
            terms.focus(today, pinned=True)
        else:
            strike = terms.state(today, positive=True, copies_spot=True)
            strike.move(terms.expiry, spot)  # after the payoff, only to set the grid's range
            restruck.set(terms.expiry, maximum((spot - strike) * sign, 0.0))
            at_the_money = restruck.at(strike, spot)
        terms.as_underlying()
        add_right(terms, maximum(gain, 0.0), gain * discount + at_the_money, "american")
        terms.focus(self.strike)
        return terms
