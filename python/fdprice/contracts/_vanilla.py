"""Calls, puts and digitals."""

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._exercise import Exercise, add_option, check_exercise
from fdprice.protocol import Contract, Market, Terms, where


class Vanilla(Record, Contract):
    """A call or a put.

    Each argument may be an array or a Series, for a batch. So may `exercise`, of the two styles.

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years from today, or a date.
        exercise: "european", "american", or the times of a Bermudan option (in years from today, or
            dates), which may also be exercised at expiry.
    """

    kind: Kind
    strike: Number
    expiry: Number
    exercise: Exercise

    def __init__(
        self,
        kind: ArrayLike,
        strike: ArrayLike,
        expiry: TimeLike,
        exercise: TimeLike = "european",
    ) -> None:
        expiry = _checks.check_future_time("expiry", expiry)
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=_checks.check_nonnegative("strike", strike),
            expiry=expiry,
            exercise=check_exercise(exercise, expiry),
        )

    def terms(self, market: Market) -> Terms:
        terms = Terms(market, self.expiry)
        add_option(
            terms, (market.spot - self.strike) * _checks.to_payoff_sign(self.kind), self.exercise
        )
        terms.focus(self.strike)
        return terms


class Digital(Record, Contract):
    """Pays `cash` at expiry if the spot is above the strike (a call) or below it (a put).

    Args:
        kind: "call" or "put".
        strike: In the spot's currency.
        expiry: In years from today, or a date.
        cash: The payment, in the price's currency.
    """

    kind: Kind
    strike: Number
    expiry: Number
    cash: Number

    def __init__(
        self, kind: ArrayLike, strike: ArrayLike, expiry: TimeLike, cash: ArrayLike = 1
    ) -> None:
        self._set_fields(
            kind=_checks.check_kind(kind),
            strike=_checks.check_nonnegative("strike", strike),
            expiry=_checks.check_future_time("expiry", expiry),
            cash=_checks.check_number("cash", cash),
        )

    def terms(self, market: Market) -> Terms:
        terms = Terms(market, self.expiry, scale=np.abs(self.cash) + (self.cash == 0))
        is_call = (_checks.to_payoff_sign(self.kind) + 1) / 2
        pays = where(is_call, market.spot > self.strike, market.spot < self.strike)
        terms.layer().set(terms.expiry, pays * self.cash)
        return terms
